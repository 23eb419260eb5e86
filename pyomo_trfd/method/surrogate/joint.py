"""One regression of all outputs in all inputs."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import linalg

from pyomo_trfd import matrices
from pyomo_trfd.matrices import Matrix
from pyomo_trfd.method.evaluations import Point, Sample
from pyomo_trfd.method.faults import noise
from pyomo_trfd.method.frame import Frame
from pyomo_trfd.method.surrogate import geometry
from pyomo_trfd.method.surrogate.interface import Stack, WeightedSum
from pyomo_trfd.method.surrogate.kernels import MANY_RUNS
from pyomo_trfd.method.surrogate.mean import UNGUIDED, Guides, Mean, Sum
from pyomo_trfd.method.surrogate.regression import RIDGE, Constant, Regression
from pyomo_trfd.problem.slopes import Curvature, inputs_at, through_inputs

# For the metrics of the outputs' gradients and of the Lagrangian's Hessian: the weight of the past,
# and the least curvature that each leaves to other directions.
_MEMORY = np.array([0.9, 0.7])[:, None, None]
_LEAST_CURVATURE = (2e-3, 1e-7)
_MOST_UNCERTAIN = 100.0  # in scales
_LEANING = 2.0  # a ridge: a fair guess errs less in its slopes than in its curvature
_LOUDEST = 1e8  # times the centre's: the most noise that a run with larger outputs is granted


class Joint:
    """A `Surrogate`. Its `metrics` holds running means of aaᵀ over the outputs' gradients a, and of
    the Lagrangian's Hessian: curvature tends to lie along them.
    """

    def __init__(
        self,
        frame: Frame,
        data: Sequence[Point],
        noise_estimate: noise.NoiseEstimate | None,
        metrics: np.ndarray | None,
        guides: Guides = UNGUIDED,
    ) -> None:
        self.frame, point, search = frame, frame.point, frame.search
        self.near, self.S = geometry.nearest(frame, data)
        self._Y = np.array([other.y - point.y for other in self.near])
        self._running, self._metrics = metrics, []
        if metrics is not None and len(self.S) <= MANY_RUNS:
            self._metrics = [
                floor * np.eye(len(metric)) + metric / (np.linalg.eigvalsh(metric)[-1] + 1e-300)
                for metric, floor in zip(metrics * self._scaling, _LEAST_CURVATURE, strict=True)
            ]
        # The first stencil's steps are not round, so neither are clean outputs there.
        witnesses = [*_earliest(data, search.problem.n + 1), *self.near[: noise.WITNESSES]]
        changes, spans = np.array([p.y - point.y for p in witnesses]), np.abs(self._Y).max(axis=0)
        self.least, self._most = noise.limits(search.noise, noise_estimate, point.y, changes, spans)
        mean = Mean(frame, self.near, self.S, guides)
        self.rho, self._unknown = mean.rho, mean.unknown
        self._left, self._ridge = (self._Y - mean.changes)[1:], _LEANING if mean.is_whole else RIDGE
        self.rest = rest = self._regression(self._left, self.least, self._most)
        self.fit = fit = rest if mean.is_zero else Sum(mean, rest)
        self.noise, self.curvature, self.errors = rest.noise, rest.curvature, rest.errors
        self.terms = np.abs(point.y) + np.abs(fit.slopes / frame.input_scales) @ np.abs(
            point.inputs
        )
        self.stacks = [
            Stack(
                blocks=np.zeros(1, dtype=int),
                outputs=np.arange(len(point.y))[None],
                S=self.S[None],
                Y=self._Y[None],
                evaluations=self.near,
                rows=np.arange(len(self.near))[None],
                slopes=fit.slopes[None],
                place=lambda there: frame.move_to(there.x)[None],
                predict=lambda S: fit.at(S[0])[0][None],
                normal=lambda _, direction: direction / frame.input_scales @ frame.input_slopes,
            )
        ]

    @staticmethod
    def secant(frame: Frame, samples: Sequence[Sample]) -> Matrix:
        """dy/dx from the runs of one stencil alone."""
        centre, points = frame.point, [frame.point, *(s.point for s in samples if s.point)]
        S = frame.coordinates(np.array([point.inputs for point in points]))
        slopes = np.linalg.pinv(S, geometry.RANK) @ np.array([p.y - centre.y for p in points])
        return through_inputs(frame.search.problem, centre.x, slopes.T / frame.input_scales)

    def _regression(
        self, Y: np.ndarray, least: np.ndarray, most: np.ndarray
    ) -> Regression | Constant:
        basis = self._flat
        if not (len(Y) and (basis is None or self.frame.basis.size)):
            return Constant(np.zeros((self.S.shape[1], 0)) if basis is None else basis, least)
        sizes = np.array([other.peak for other in self.near])
        growth = np.clip(sizes[1:] / (sizes[0] or np.inf), 1, _LOUDEST)  # if the noise is relative
        return Regression(self.S[1:], Y, basis, self._metrics, least, most, growth, self._ridge)

    @property
    def _flat(self) -> np.ndarray | None:
        return self._open

    @cached_property
    def _open(self) -> np.ndarray:
        """Orthonormal columns that span the directions whose slopes only runs can tell."""
        basis, unknown = self.frame.basis, self._unknown
        if unknown.all() or len(basis) == basis.shape[1] or not unknown.any():
            return basis if unknown.all() else np.eye(len(basis))[:, unknown]
        return basis @ linalg.orth(basis[unknown].T) if basis.size else basis

    @cached_property
    def _scaling(self) -> np.ndarray:
        return np.outer(self.frame.input_scales, self.frame.input_scales)

    def hessian(self, s: np.ndarray, adjoints: np.ndarray, inner: Matrix) -> Curvature:
        """Of adjoints · y, in whatever `inner` is the inputs' Jacobian in."""
        return inner, self.fit.hessian(s, adjoints) / self._scaling

    def at(self, x: np.ndarray, level: np.ndarray) -> "_Forecast":
        return _Forecast(self, x, level)

    def weighted_sum(self, adjoints: np.ndarray) -> WeightedSum:
        """By a regression of that sum alone, in which the outputs' errors add up as they do."""
        felt = adjoints != 0
        least, most = (math.hypot(*adjoints[felt] * s[felt]) for s in (self.least, self._most))
        fit = self._regression(self._left @ adjoints[:, None], np.array([least]), np.array([most]))
        errors = fit.slope_errors(0)

        def draw(rng: np.random.Generator) -> tuple[np.ndarray, float]:
            error = rng.choice([-1, 1], len(errors)) @ errors
            return self.stacks[0].normal(0, error), float(np.abs(error).max(initial=0))

        return WeightedSum(fit.curvature[0], fit.noise[0], draw)

    def pooled(self, noise: np.ndarray) -> np.ndarray:
        return noise

    @cached_property
    def _uncertainties(self) -> tuple[np.ndarray, np.ndarray]:
        return geometry.uncertainties(self.S, self._open)

    @property
    def uncertainty(self) -> float:
        return float(self._uncertainties[1].max(initial=0))

    def uncertainty_along(self, move: np.ndarray) -> float:
        directions, uncertainties = self._uncertainties
        return float(np.linalg.norm(uncertainties * (directions @ move)) / np.linalg.norm(move))

    def uncertain(self, uncertainty: float, length: float) -> list[np.ndarray]:
        directions, uncertainties = self._uncertainties
        chosen = (
            self._open.T
            if (uncertainties > uncertainty).all()
            else directions[uncertainties > uncertainty]
        )
        return list(length * chosen)

    @property
    def tau(self) -> float:
        return float(self.rest.uncertainties[1].max(initial=0))

    def most_uncertain(self, uncertainty: float, length: float) -> list[np.ndarray]:
        """By the regression's own uncertainty. By the geometry's, `squares-noisy` is 6% dearer."""
        directions, uncertainties = self.rest.uncertainties
        return list(length * directions[:1][uncertainties[:1] > uncertainty])

    def around(self, move: np.ndarray, length: float) -> list[np.ndarray]:
        return list(length * geometry.uncertainties(self.S - move, self._open)[0])

    def diagonals(self, length: float) -> list[np.ndarray]:
        return []  # a run along its flattest direction tests that, with no other block to mask it

    def error_root(self, length: float) -> Matrix | None:
        """It is larger along the directions whose slopes are uncertain."""
        n, count = self.frame.basis.shape
        if count * (count + 3) / 2 <= geometry.window(n) or isinstance(self.fit, Constant):
            return None
        # With many runs, the uncertainties would take long.
        if len(self.S) > MANY_RUNS or self._open.shape[1] < count:
            return self.frame.basis.T
        directions, uncertainties = self.rest.uncertainties
        return (
            1 + (np.minimum(uncertainties, _MOST_UNCERTAIN) / length)[:, None] ** 2
        ) ** 0.25 * directions

    def next_metrics(self, adjoints: np.ndarray) -> np.ndarray | None:
        A = self.fit.slopes
        if not A.any() or len(self.S) > MANY_RUNS:
            return self._running
        A = matrices.scale_rows(A, matrices.ratio(1.0, np.linalg.norm(A, axis=1), 0.0))
        values, vectors = np.linalg.eigh(matrices.finite(self.fit.hessian(self.S[0], adjoints)))
        values = np.abs(values) / (np.abs(values).max() + 1e-300)
        latest = matrices.finite(
            np.array([A.T @ A, (vectors * values) @ vectors.T]) / self._scaling
        )
        return latest if self._running is None else _MEMORY * self._running + (1 - _MEMORY) * latest


class _Forecast:
    def __init__(self, joint: Joint, x: np.ndarray, level: np.ndarray) -> None:
        self._joint, self._problem, self.x = joint, joint.frame.search.problem, x
        self._s = joint.frame.move_to(x)
        change, slopes = joint.fit.at(self._s) if self._s.any() else (0.0, joint.fit.slopes)
        self.y, self._slopes = level + change, slopes / joint.frame.input_scales

    def _seeded(self, slopes: Matrix, seed: Matrix) -> Matrix:
        return slopes if seed is self._problem.identity else slopes @ seed

    def slopes(self, seed: Matrix) -> Matrix:
        return self._seeded(through_inputs(self._problem, self.x, self._slopes), seed)

    def adjoints(self, direct: np.ndarray) -> np.ndarray:
        return direct

    def curvature(self, adjoints: np.ndarray, seed: Matrix) -> list[Curvature]:
        inputs, inner = self._problem.inputs, inputs_at(self._problem, self.x)[1]
        parts = [self._joint.hessian(self._s, adjoints, self._seeded(inner, seed))]
        if inputs.layers:
            parts.append(inputs.at(self.x).curvature(adjoints @ self._slopes, seed))
        return parts


def _earliest(points: Sequence[Point], count: int) -> list[Point]:
    """With different outputs, since a move of the algebra alone shows nothing of their digits."""
    found: dict[bytes, Point] = {}
    for point in points:
        found.setdefault(point.y.tobytes(), point)
        if len(found) == count:
            break
    return list(found.values())
