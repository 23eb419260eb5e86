"""The merit function around a point, with a surrogate in place of the black boxes.

The algebra stays exact: only the outputs y are modelled. A model changes nothing.
"""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_trfd import matrices
from pyomo_trfd.matrices import Matrix
from pyomo_trfd.method.evaluations import Point, Sample
from pyomo_trfd.method.faults import noise, walls
from pyomo_trfd.method.faults.outliers import Outliers
from pyomo_trfd.method.frame import frame_at
from pyomo_trfd.method.region import Damping
from pyomo_trfd.method.scales import Scales
from pyomo_trfd.method.search import Search
from pyomo_trfd.method.surrogate.coverage import coverage_of
from pyomo_trfd.method.surrogate.mean import UNGUIDED, Guides
from pyomo_trfd.method.surrogate.surrogate import Surrogate, WeightedSum, secant
from pyomo_trfd.problem.slopes import Forecast, Linear, convex_hessian_root, linearize
from pyomo_trfd.problem.triple import Problem
from pyomo_trfd.subproblem.data import Region, Step

_COSTLY = 20_000  # entries of the Jacobian, from which a subproblem takes long enough to ration
_NEARBY = 1e-3  # of the variables' sizes: a move that shows the model's curvature
_OUTERMOST = 3  # runs within a radius, which the model must reproduce
_SCATTER = 10.0  # times the noise: what it may miss them by


class Model:
    """A function of the runs, the scales, the noise estimate, and the last surrogate's metrics."""

    def __init__(
        self,
        search: Search,
        point: Point,
        scales: Scales,
        outliers: Outliers,
        metrics: np.ndarray | None = None,
        noise_estimate: noise.NoiseEstimate | None = None,
        across: bool = False,
        guides: Guides = UNGUIDED,
    ) -> None:
        self.noise_estimate, self.outliers = noise_estimate, outliers
        self.search, self.problem, self.point, self.scales = search, search.problem, point, scales
        self.frame = frame = frame_at(search, point, scales.at(point.x), across)
        self.costly = self.problem.full_space or len(point.x) * self.problem.h.size >= _COSTLY
        self.data = [other for other in search.evaluations.points if other.entry not in outliers]
        samples = search.evaluations.samples
        self.surrogate = Surrogate(frame, samples, outliers, noise_estimate, metrics, guides)
        self.coverage = coverage_of(self.surrogate)
        self.near, self.suspected = self.surrogate.near, self.surrogate.noise
        self._errors = self.surrogate.errors * (self.noisy & (2 * self.noise >= self.suspected))
        self._latest: Forecast = self.surrogate.forecast(point.x, point.y - self._errors[0])
        self.centre = self._latest
        self.y = self.centre.y

    def at(self, x: np.ndarray) -> Forecast:
        """A step's end is asked about several times in a row."""
        if x is not self._latest.x:
            self._latest = self.surrogate.forecast(x, self.point.y - self._errors[0])
        return self._latest

    def secant(self, samples: list[Sample]) -> Linear:
        """The paper's F + A d, from the runs of one stencil and nothing else."""
        return linearize(self.problem, self.point.x, self.point.y, secant(self.frame, samples))

    def lagrangian(self, multipliers: np.ndarray) -> WeightedSum:
        """The black boxes' share of it, by a regression of its own."""
        return self.surrogate.weighted_sum(self.adjoints(multipliers), self.coverage.movable)

    @cached_property
    def witnesses(self) -> list[Point]:
        """The earliest points and the nearest, which show what the runs span."""
        return [*self.data[: 2 * (self.problem.width + 1)], *self.near]

    @property
    def explored(self) -> np.ndarray:
        """How far each variable has been moved."""
        return np.ptp([point.x for point in self.witnesses], axis=0)

    def steepness(self, norm: int) -> np.ndarray:
        """How much each output changes over a scale, by this norm of its slopes."""
        result = np.zeros(len(self.y))
        for fit in self.surrogate.fits:
            result[fit.stack.outputs] = np.linalg.norm(fit.slopes, norm, axis=2)
        return result

    @cached_property
    def crossover(self) -> np.ndarray:
        """For each output, the distance at which its curvature outgrows its noise."""
        typical = np.zeros(len(self.y))
        for stack in self.surrogate.stacks:
            typical[stack.outputs] = stack.median(stack.distances, first=1)[:, None]
        balance = matrices.ratio(self.suspected, self.surrogate.curvature, np.inf) ** 0.5
        return np.minimum(balance, typical)

    @cached_property
    def noise(self) -> np.ndarray:
        """The standard deviation of each output, as far as it is declared or confirmed."""
        known = np.maximum(self.surrogate.least, noise.EPS * self.surrogate.terms)
        if self.search.noise.complete:
            return np.maximum(known, self.suspected)
        if not self.noise_estimate:
            return known
        return np.maximum(
            known, self.surrogate.pooled(np.minimum(self.suspected, self.noise_estimate.levels))
        )

    @cached_property
    def noisy(self) -> np.ndarray:
        """Which outputs have more noise than rounding."""
        return self.noise > noise.CLEAN * noise.EPS * self.surrogate.terms

    @property
    def relative_noise(self) -> float:
        """The largest that is confirmed, as a share of its output's size."""
        shares = matrices.ratio(self.noise, self.surrogate.terms, 0.0)
        return float(shares[self.noisy].max(initial=0))

    @cached_property
    def walls(self) -> walls.Walls | None:
        samples = [s for s in self.search.evaluations.samples if not s.entry.dismissed]
        return walls.between(self.surrogate, samples, self.outliers)

    @property
    def jumping(self) -> np.ndarray:
        """Which outputs have been found to jump."""
        crossed = self.noise_estimate.jumped if self.noise_estimate else False
        return self.outliers.jumping | crossed

    def region(self, radius: float, walled: bool = True) -> Region:
        norm = self.search.options.trust_region_norm
        margins = self.search.penalty.margins(self.scales)
        margins[0] = np.fmax(
            margins[0], self.scales.move_limits(self.point.x) - self.problem.omega.lower
        )
        return Region(
            self.point.x,
            radius * self.frame.scales,
            math.inf if norm == "auto" else norm,
            (self.walls.normals, self.walls.offsets) if walled and self.walls else None,
            margins,
        )

    def length(self, x: np.ndarray) -> float:
        """Of the step to x, as the radius measures it."""
        scaled, exact = np.abs(x - self.point.x) / self.frame.scales, self.problem.exact
        if self.problem.full_space:
            return float(scaled[self.problem.differenced].max(initial=0))
        ball = np.linalg.norm(np.append(scaled[~exact], 0), self.region(1, walled=False).norm)
        return float(scaled[exact].max(initial=ball))  # those are under the ∞-norm whatever p is

    @cached_property
    def slopes(self) -> Matrix:
        """dy/dx."""
        return self.centre.slopes(self.problem.identity)

    @cached_property
    def linear(self) -> Linear:
        return linearize(self.problem, self.point.x, self.y, self.slopes)

    def expansion(
        self, x: np.ndarray, multipliers: np.ndarray, branch: Problem | None = None
    ) -> tuple[Linear, Matrix]:
        """F + A d at x, and the convex part of the Lagrangian's Hessian there, as a root."""
        problem, forecast = branch or self.problem, self.centre if x is self.point.x else self.at(x)
        hessian_root = convex_hessian_root(problem, forecast, multipliers, self.frame.scales)
        if forecast is self.centre and not branch:
            return self.linear, hessian_root
        return linearize(problem, x, forecast.y, forecast.slopes(problem.identity)), hessian_root

    def hessian_root(self, multipliers: np.ndarray) -> Matrix:
        return self.expansion(self.point.x, multipliers)[1]

    def damping_root(self, damping: Damping) -> Matrix | None:
        """The damping as a root, like `hessian_root`. None if there is none."""
        if not damping.weight or (error_root := self.coverage.error_root(damping.length)) is None:
            return None
        moves = matrices.scale_rows(self.frame.input_slopes, 1 / self.frame.input_scales)
        return math.sqrt(damping.weight) * matrices.like(moves, error_root @ moves)

    def adjoints(self, multipliers: np.ndarray, at: Forecast | None = None) -> np.ndarray:
        """The multipliers of y that go with those of the leaves."""
        at = at or self.centre
        gradient = self.problem.leaves(at.x, at.y).gradient(multipliers)
        return at.adjoints(matrices.finite(gradient)[len(at.x) :])

    def parts(self, x: np.ndarray, y: np.ndarray | None = None) -> np.ndarray:
        """The objective and each violation, with these outputs or else the surrogate's."""
        return self.problem.h(self.problem.leaves(x, self.at(x).y if y is None else y).values)

    def predicted_decrease(self, x: np.ndarray, weights: np.ndarray) -> float:
        """The decrease of the merit function that it predicts for a step to x."""
        return float(weights @ self.problem.h(self.linear.F)) - float(weights @ self.parts(x))

    def row_bends(self) -> np.ndarray:
        """About how much curvature alone changes each row over the variables' sizes."""
        problem, x = self.problem, self.point.x
        move = _NEARBY * self.scales.magnitude(x) * np.resize([1.0, -0.7, 0.4], len(x))
        sides = (problem.leaves(there, self.at(there).y).values for there in (x + move, x - move))
        F, bent = self.linear.F, matrices.finite(sum(sides) / 2 - self.linear.F) / _NEARBY**2
        return (problem.h.ranges(F, np.abs(bent))[1] - problem.h.nodes(F))[problem.row_nodes]

    def rating(self, k: int) -> float:
        """The merit of the k-th of the near points, without the noise that the model sees in it."""
        there = self.near[k]
        return float(self.search.penalty.weights @ self.parts(there.x, there.y - self._errors[k]))

    def explains(self, radius: float) -> bool:
        """Whether it reproduces the outermost runs within a radius, unless it has broken down."""
        miss, allowed = 0.0, 0.0
        for fit, stack in ((fit, fit.stack) for fit in self.surrogate.fits):
            blocks, count = np.arange(len(stack.blocks)), stack.rows.shape[1]
            last = np.maximum((stack.distances <= radius).sum(axis=1), _OUTERMOST + 1)
            scatter = (self.suspected + self.noise)[stack.outputs]
            for k in (np.minimum(last - 1 - back, count - 1) for back in range(_OUTERMOST)):
                change = stack.Y[blocks, k]
                miss += np.abs(fit.at(stack.S[blocks, k])[0] - change).sum()
                allowed += np.abs(change).sum() / 2 + _SCATTER * scatter.sum()
        return bool(miss <= allowed)

    def tilted(
        self, tilt: np.ndarray, weights: np.ndarray, region: Region, hessian_root: Matrix
    ) -> Step:
        """The step if the merit function had this much more slope in x."""
        h, (x, F, A) = self.problem.h, self.linear
        others = np.ones(len(weights) - 1)
        factors = h.leaf_weights(np.append(weights[0], others))  # the tilt joins the objective
        root = (np.arange(h.size) == h.roots[0])[:, None].astype(float)
        if matrices.is_dense(A):
            extra = root * tilt
        else:
            extra = sparse.csr_array(root) @ sparse.csr_array(tilt[None, :])
        linear = Linear(x, factors * F, matrices.scale_rows(A, factors) + extra)
        return self.search.stepper.solve(linear, np.append(1.0, weights[1:]), region, hessian_root)
