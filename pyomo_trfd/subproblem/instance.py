"""The numbers of one subproblem, scaled so that a solver's tolerances mean something.

Unscaled, HiGHS takes F = 5e-8 for zero, and Ipopt oversteps a radius of 1e-6 a hundredfold.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.algebra.tape import Tape
from pyomo_trfd.matrices import Matrix
from pyomo_trfd.problem.embedded import Embedded
from pyomo_trfd.problem.outer import Outer
from pyomo_trfd.problem.slopes import Linear
from pyomo_trfd.problem.triple import Problem
from pyomo_trfd.subproblem.data import Region
from pyomo_trfd.subproblem.formulation import Dimensions

_LARGEST_ENTRY = 10.0  # of the link; a unit of u shrinks to keep to it
_FAR = 1e6  # in u, for a projection
_CURVED_FLOOR = 1e-4  # a curved row is never magnified beyond this share of its terms


class Part(NamedTuple):
    """A stretch of z: its link to u, its Params, and the factors that scaled its leaves."""

    link: Matrix
    level: np.ndarray
    gap: np.ndarray
    factors: np.ndarray


@dataclass
class Instance:
    problem: Problem
    shape: Dimensions
    x: np.ndarray  # the point is x + lengths · u
    lengths: np.ndarray
    lower: np.ndarray  # of u
    upper: np.ndarray
    unit: float  # of the objective
    link: Matrix
    level: np.ndarray
    gap: np.ndarray
    factors: np.ndarray
    curved: np.ndarray  # the entries of z that follow Ω's algebra, not the linear link
    embedded: Embedded | None = None  # if the leaves of h follow their algebra too

    @property
    def algebra(self) -> Embedded | Tape:
        """What the curved entries follow."""
        return self.embedded or self.problem.omega.Z

    @property
    def algebra_offset(self) -> int:
        return 0 if self.embedded else self.problem.h.size * self.shape.objective

    def point(self, u: np.ndarray) -> np.ndarray:
        omega = self.problem.omega
        x = omega.clip(self.x + self.lengths * np.clip(u, self.lower, self.upper))
        # Interior-point solvers stop just short of a bound.
        for bound in (omega.lower, omega.upper) if omega.bounded else ():
            near = np.isfinite(bound) & (np.abs(x - bound) <= 1e-11 * np.abs(self.x - bound))
            x = np.where(near, bound, x)
        return x


def step_instance(
    problem: Problem,
    linear: Linear,
    weights: np.ndarray,
    region: Region,
    hessian_root: Matrix | None,
    width: float,
) -> Instance | None:
    """The subproblem for a step, or None if plainly no step can lower the model.

    Near a root of F the region can be 1e15 times the step, which no solver takes. So |u| is
    also held to `width`.
    """
    h, omega, (x, F, A) = problem.h, problem.omega, linear
    below, above = (end - x for end in region.box(omega))
    radii = np.maximum(np.maximum(-below, above), 0)
    reach = abs(A) @ radii
    # The objective's unit is an upper bound on its decrease.
    unit = float(weights @ (h(F) - h.ranges(F, reach)[0][h.roots]))
    if not 1e-290 < unit < math.inf:
        return None
    factors = h.leaf_weights(weights / unit)
    slopes = [matrices.scale_rows(A, factors)]
    if hessian_root is not None:
        slopes.append(hessian_root / math.sqrt(unit))
    steepest = np.maximum.reduce([matrices.largest(slope, axis=0) for slope in slopes])
    lengths = np.minimum(radii, matrices.ratio(_LARGEST_ENTRY, steepest, math.inf))
    confined = radii > width * lengths
    if confined.any():
        radii = np.where(confined, width * lengths, radii)
        below, above, reach = np.maximum(below, -radii), np.minimum(above, radii), abs(A) @ radii

    parts, idle = [outer_part(h, F, A, reach, factors, lengths)], steepest == 0
    if omega.names:
        parts.append(omega_part(problem, x, lengths, radii))
        idle &= matrices.largest(parts[1].link, axis=0) == 0
    in_ball = np.flatnonzero(~problem.exact) if region.norm != math.inf else np.zeros(0, int)
    if in_ball.size:
        inverse = matrices.ratio(1.0, region.radii, 0.0)
        link = matrices.scale_columns(problem.identity[in_ball], lengths * inverse)
        level = ((x - region.centre) * inverse)[in_ball]
        parts.append(Part(link, level, np.zeros_like(level), np.zeros(0)))
    cuts = cut_part(region, x, lengths, radii)
    if cuts.gap.size:
        parts.append(cuts)
        idle &= matrices.largest(cuts.link, axis=0) == 0
    if hessian_root is not None:
        parts.append(curvature_part(matrices.scale_columns(slopes[1], lengths)))
    if idle.any() and not omega.curved.size:  # a variable without effect stays where it is
        below, above = np.where(idle, 0, below), np.where(idle, 0, above)
    squares = 0 if hessian_root is None else hessian_root.shape[0]
    shape = Dimensions(True, region.norm, in_ball.size, squares, cuts.gap.size)
    return assembled(problem, shape, x, lengths, (below, above), unit, parts)


def projection_instance(
    problem: Problem, x: np.ndarray, lengths: np.ndarray, only: np.ndarray | None = None
) -> Instance:
    """The subproblem for the point of Ω nearest to x, expected about `lengths` away.

    `only` marks the rows to meet, if not all.
    """
    omega = problem.omega
    rows = omega_part(problem, x, lengths, _FAR * lengths, inside=False)
    if only is not None:
        matrices.finite(rows.link)
        rows.gap[omega.g.roots[~only]] = np.inf
    shape = Dimensions(False, math.inf, 0, len(x))
    far = np.where(np.abs([omega.lower - x, omega.upper - x]) > _FAR * lengths, np.inf, 0)
    bounds = omega.lower - x - far[0], omega.upper - x + far[1]
    return assembled(
        problem, shape, x, lengths, bounds, 1.0, [rows, curvature_part(problem.identity)]
    )


def assembled(
    problem: Problem,
    shape: Dimensions,
    x: np.ndarray,
    lengths: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
    unit: float,
    parts: list[Part],
) -> Instance:
    lower = np.minimum(matrices.ratio(bounds[0], lengths, 0.0), 0)
    upper = np.maximum(matrices.ratio(bounds[1], lengths, 0.0), 0)
    links, *vectors = zip(*parts, strict=True)
    level, gap, factors = map(np.concatenate, vectors)
    curved = problem.h.size * shape.objective + problem.omega.curved
    link = matrices.vstack(links)
    return Instance(
        problem, shape, x, lengths, lower, upper, unit, link, level, gap, factors, curved
    )


def outer_part(
    outer: Outer,
    z: np.ndarray,
    slopes: Matrix,
    reach: np.ndarray,
    factors: np.ndarray,
    lengths: np.ndarray,
) -> Part:
    signed = np.where(outer.even & (z < 0), -factors, factors)
    level, gap = outer.gaps(signed * z, factors * reach)
    link = matrices.scale_columns(matrices.scale_rows(slopes, signed), lengths)
    return Part(link, level, gap, signed)


def omega_part(
    problem: Problem, x: np.ndarray, lengths: np.ndarray, radii: np.ndarray, inside: bool = True
) -> Part:
    """Ω's rows, each scaled to unit slope. With `inside`, x counts as feasible to the last bit."""
    omega, g = problem.omega, problem.omega.g
    sweep = omega.Z.at(x)
    z, slopes = sweep.values, sweep.jacobian(problem.identity)
    # An infinite slope, as of sqrt at 0, says nothing about the scale.
    matrices.finite(slopes)
    rise, reach = abs(slopes) @ lengths, abs(slopes) @ radii
    is_curved = np.zeros(g.size)
    if omega.curved.size:
        is_curved[omega.curved] = 1
        rise += is_curved * _CURVED_FLOOR * sweep.magnitudes()
        reach[omega.curved] = 1e100
    size = g.spread(z, rise) + np.where(g.largest(is_curved) > 0, np.abs(g(z)), 0)
    factors = g.leaf_weights(matrices.ratio(1.0, size, 1.0))
    part = outer_part(g, z, slopes, reach, factors, lengths)

    slack = -part.level[g.roots]
    if inside:
        slack = np.where(omega.equalities, 0, np.maximum(slack, 0))
    room = (factors * reach)[g.roots]
    out_of_reach = g.plain & np.where(omega.equalities, (slack == 0) & (room == 0), slack > room)
    part.gap[g.roots] = np.where(out_of_reach, np.inf, slack)
    return part


def cut_part(region: Region, x: np.ndarray, lengths: np.ndarray, radii: np.ndarray) -> Part:
    """The region's cuts, padded to a power of two so that few shapes need compiling."""
    normals, offsets = region.cuts or (np.zeros((0, len(x))), np.zeros(0))
    link = matrices.scale_columns(normals, lengths)
    slack = np.maximum(offsets - normals @ (x - region.centre), 0)
    scales = matrices.ratio(1.0, abs(link) @ np.ones(len(x)), 1.0)
    gap = np.where(slack < abs(normals) @ radii, slack * scales, math.inf)
    padding = 2 ** math.ceil(math.log2(len(gap))) - len(gap) if len(gap) else 0
    empty = matrices.zeros(padding, len(x), matrices.is_dense(link))
    link = matrices.vstack([matrices.scale_rows(link, scales), empty])
    gap = np.append(gap, np.full(padding, math.inf))
    return Part(link, np.zeros(len(gap)), gap, np.zeros(0))


def curvature_part(link: Matrix) -> Part:
    return Part(link, np.zeros(0), np.zeros(0), np.zeros(0))
