"""The curvature of any smooth objective, in the form of a least-squares fit.

Through the algebra it is exact. The outputs' own curvature is left out, as Gauss and Newton leave
it: residuals of either sign weigh it, so it averages to nothing. But where a black box returns the
misfit itself, that curvature is all there is, and runs measure it.
"""

from itertools import combinations

import numpy as np
from scipy import linalg, sparse

from pyomo_trfd import matrices
from pyomo_trfd.algebra.tape import Tape
from pyomo_trfd.analysis.bends import Bends
from pyomo_trfd.analysis.differences import Slopes
from pyomo_trfd.analysis.limits import Limit
from pyomo_trfd.analysis.spread import Fit
from pyomo_trfd.analysis.surroundings import Surroundings
from pyomo_trfd.matrices import Matrix
from pyomo_trfd.method.frame import Frame
from pyomo_trfd.method.requests import Routine

_PROBES = 4  # random patterns of noise, for its size as the objective weighs it
_RISE = 0.01  # of the objective along a move that measures curvature: far less than a χ² of 1,
_AUDIBLE = 1e3  # but so many times the noise
_LONGEST = 0.2  # in scales


def fit_of(
    goal: Tape,
    known: Surroundings,
    slopes: Slopes,
    in_x: Matrix,
    sizes: np.ndarray,
    limits: list[Limit],
) -> Routine[Fit]:
    """One whose JᵀJ is half the Hessian of `goal`. `in_x` is dy/dx."""
    frame, n = known.frame, len(sizes)
    sweep = goal.at(np.append(frame.point.x, frame.point.y))
    seed = np.vstack([np.eye(n), matrices.to_dense(in_x)]) * sizes
    noise = np.random.default_rng(0).choice([-1, 1], (len(slopes.noise), _PROBES))
    noise = np.pad(noise * slopes.noise[:, None], [(n, 0), (0, 0)])
    columns = np.hstack([seed, noise, np.pad(slopes.bends.T, [(n, 0), (0, 0)])])
    rows, factors = map(matrices.finite, sweep.curvature(np.ones(1), columns))
    hessian, gradient = matrices.gram(rows, factors), matrices.finite(sweep.gradient(np.ones(1)))
    plain, bent = _plain_outputs(goal, known), slice(n + _PROBES, None)
    pull = slopes.bends @ (gradient[n:] * ~plain) / 2
    cross, gram = hessian[:n, bent] / sizes[:, None] / 2, hessian[bent, bent] / 2
    heard, hessian = np.abs(hessian.diagonal()[n : n + _PROBES]).mean() / 2, hessian[:n, :n]
    if (adjoints := gradient[n:] * plain).any():
        inputs = matrices.to_dense(frame.input_slopes) * sizes / frame.input_scales[:, None]
        hessian += inputs.T @ (yield from _curvature(known, adjoints)) @ inputs

    # Only along the equalities need it be convex.
    normals = [limit.normals * sizes for limit in limits if limit.is_firm]
    scale = matrices.ratio(1.0, np.sqrt(np.abs(hessian.diagonal())), 1.0)
    free = np.eye(n)
    if normals:
        rows = np.vstack(normals) * scale
        free = linalg.null_space(rows * matrices.ratio(1.0, matrices.largest(rows, 1), 0)[:, None])
    values, axes = np.linalg.eigh(free.T @ (hessian * np.outer(scale, scale)) @ free / 2)
    J = np.sqrt(np.maximum(values, 0))[:, None] * (free @ axes).T / (scale * sizes)
    nothing = sparse.csr_array((0, 0))
    return Fit(
        np.ones(len(J)),
        J,
        nothing,
        nothing,
        frame.input_slopes,
        slopes,
        sizes,
        gradient @ seed / sizes / 2,
        float(np.sqrt(heard)),
        Bends(slopes.along(frame), pull, cross, gram),
    )


def _plain_outputs(goal: Tape, known: Surroundings) -> np.ndarray:
    """Those of the calls in which the objective is linear, or concave as a logarithm is."""
    point, (of_output, _) = known.frame.point, known.search.problem.simulation.owners
    n, m = len(point.x), len(point.y)
    sweep, plain = goal.at(np.append(point.x, point.y)), np.zeros(m, dtype=bool)
    used = sweep.gradient(np.ones(1))[n:] != 0
    moves = np.random.default_rng(0).standard_normal(m) * known.sizes
    for call in np.unique(of_output[used]):
        seed = np.append(np.zeros(n), moves * (of_output == call))[:, None]
        bend = matrices.gram(*map(matrices.finite, sweep.curvature(np.ones(1), seed))).item()
        plain |= (of_output == call) & (bend <= 0)
    return plain


def _three_along(frame: Frame, step: np.ndarray) -> list[np.ndarray]:
    """Moves that stay apart, though a limit is near."""

    def room(move: np.ndarray) -> float:
        x = frame.toward(move)
        return 0.0 if x is None else float(frame.move_to(x) @ move / (move @ move))

    ahead, behind = room(2 * step), room(-2 * step)
    if min(ahead, behind) > 0.99:
        return [step, -step, 2 * step]
    far = 2 * step * (ahead if ahead >= behind else -behind)
    return [far / 3, 2 * far / 3, far]


def _curvature(known: Surroundings, adjoints: np.ndarray) -> Routine[np.ndarray]:
    """The Hessian of adjoints · y in the frame, from a quadratic through about n² + 2n runs."""
    frame, basis = known.frame, known.frame.basis
    guess, axes = np.linalg.eigh(
        basis.T @ known.fit.hessian(np.zeros(len(basis)), adjoints) @ basis
    )
    rise = max(_RISE, _AUDIBLE * np.linalg.norm(adjoints * known.noise))
    lengths = np.minimum(np.sqrt(2 * rise / (np.abs(guess) + 1e-300)), _LONGEST / 2)
    lengths = np.minimum(lengths, 0.02 if not guess.any() else np.inf)
    steps = (basis @ axes * lengths).T
    moves = [move for step in steps for move in _three_along(frame, step)]
    moves += [sign * (a + b) for a, b in combinations(steps, 2) for sign in (1, -1)]
    xs = [x for move in moves if (x := frame.toward(move)) is not None]
    points = [point for point in (yield from known.points_at(xs)) if point]
    along = axes.T @ basis.T / lengths[:, None]
    T = np.reshape([along @ frame.coordinates(point.inputs) for point in points], (-1, len(along)))
    i, j = np.triu_indices(len(along))
    changes = np.array([adjoints @ (point.y - frame.point.y) for point in points])
    terms = np.hstack([T[:, i] * T[:, j], T, T**3])
    half = np.zeros((len(along), len(along)))
    half[i, j] = np.linalg.lstsq(terms, changes, rcond=1e-9)[0][: len(i)]
    return along.T @ (half + half.T) @ along
