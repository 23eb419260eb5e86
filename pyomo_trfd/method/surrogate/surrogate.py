"""The model of the black boxes around a point: a fit for each stack of runs.

The problem's groups say which calls share coordinates. There is either one block of all outputs in
all inputs, or one for each call in its own arguments.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pyomo_trfd import matrices
from pyomo_trfd.matrices import Matrix
from pyomo_trfd.method.evaluations import Point, Sample
from pyomo_trfd.method.faults import noise
from pyomo_trfd.method.faults.outliers import Outliers
from pyomo_trfd.method.frame import Frame
from pyomo_trfd.method.surrogate import geometry
from pyomo_trfd.method.surrogate.fit import Assumptions, Fit
from pyomo_trfd.method.surrogate.forecast import Forecast, Plane
from pyomo_trfd.method.surrogate.kernels import MANY_RUNS
from pyomo_trfd.method.surrogate.mean import UNGUIDED, Guides, Mean, trusted
from pyomo_trfd.method.surrogate.stack import Data, Evaluated, Stack, position_of

# For the metrics of the outputs' gradients and of the Lagrangian's Hessian: the weight of the past,
# and the least curvature that each leaves to other directions.
_MEMORY = np.array([0.9, 0.7])[:, None, None]
_LEAST_CURVATURE = (2e-3, 1e-7)
_QUIET = 0.25  # the share of a box's calls whose measured noise may be low by chance


class WeightedSum(NamedTuple):
    """Of a weighted sum of the outputs."""

    curvature: float  # what its prior expects
    noise: float
    # A likely error in its slope in x, and the size of that error for each unit of length.
    draw: Callable[[np.random.Generator], tuple[np.ndarray, float]]


class Surrogate:
    """It never changes.

    `metrics` holds running means of aaᵀ over the outputs' gradients a, and of the Lagrangian's
    Hessian: curvature tends to lie along them.
    """

    def __init__(
        self,
        frame: Frame,
        samples: Sequence[Sample],
        outliers: Outliers,
        noise_estimate: noise.NoiseEstimate | None = None,
        metrics: np.ndarray | None = None,
        guides: Guides = UNGUIDED,
    ) -> None:
        self.frame, self.problem, self._running = frame, frame.search.problem, metrics
        self._data = data = Data(frame, samples, outliers)
        self.stacks, self.scales, y = data.stacks, data.scales, frame.point.y
        self.least, most = self._noise_limits(noise_estimate)  # as far as known without a fit

        self.unknown = np.ones(len(self.scales), dtype=bool)  # the slopes that only runs can tell
        if given := trusted(frame):
            self.unknown = (
                given.unknown_arguments if self.problem.per_call else given.unknown_inputs
            )
        basis = None if self.problem.per_call or self.problem.subspace else self.basis
        assumed = Assumptions(self.least, most, self.unknown, basis, self._metrics())
        cheap = guides.values(data.evaluations) if guides.values else None
        self.fits = [
            Fit(frame, stack, Mean(frame, stack, guides, bool(given), cheap), assumed)
            for stack in self.stacks
        ]

        self.noise = self.least.copy()  # as the fits suspect it
        self.curvature = np.zeros(len(y))  # of each output, by its prior
        self.rho = np.zeros(len(y))  # the factor on each output's cheap model
        self.terms = np.abs(y)  # the size of what each output is computed from
        for fit, stack in zip(self.fits, self.stacks, strict=True):
            outputs, slopes = stack.outputs, np.abs(fit.slopes / stack.scales[:, None])
            self.noise[outputs] = np.maximum(fit.rest.noise, self.least[outputs])
            self.curvature[outputs], self.rho[outputs] = fit.rest.curvature, fit.rho
            self.terms[outputs] += (slopes @ np.abs(stack.centre)[:, :, None])[:, :, 0]

        width = self.problem.width
        whole = data.whole[: geometry.window(width) + width + 2]
        # The centre and the points that it can rate, and what it takes for noise in their outputs.
        self.near = [p for k in whole if isinstance(p := data.evaluations[k], Point)]
        self.errors = self._errors()[whole]

    def _noise_limits(self, estimate: noise.NoiseEstimate | None) -> tuple[np.ndarray, np.ndarray]:
        declared, y = self.frame.search.noise, self.frame.point.y
        nearest, spans = np.zeros((noise.WITNESSES, len(y))), np.zeros(len(y))
        for stack in self.stacks:
            Y = stack.Y.swapaxes(0, 1)
            nearest[: len(Y), stack.outputs] = Y[: noise.WITNESSES]
            spans[stack.outputs] = np.abs(Y).max(axis=0)
        # The first stencil's steps are not round, so neither are clean outputs there.
        witnesses = np.vstack([self._data.earliest(self.problem.width + 1), nearest])
        least, most = noise.limits(declared, estimate, y, witnesses, spans)
        for outputs in () if declared.complete else self._alike:
            least[outputs] = _with_shared_digits(least[outputs], y[outputs])
        return least, most

    @property
    def _alike(self) -> list[np.ndarray]:
        """The outputs of each box whose calls are blocks of their own, with a row for each."""
        return [stack.outputs for stack in self.stacks if len(stack.blocks) > 1]

    def _errors(self) -> np.ndarray:
        """A call that has not moved errs as at the centre. Elsewhere an unknown error is 0."""
        changes = self._data.changes
        errors = np.zeros((len(changes) + 1, changes.shape[1]))  # the last row is for padding
        for fit, stack in zip(self.fits, self.stacks, strict=True):
            if len(stack.blocks) > 1:
                still = ~changes[:, stack.outputs].any(axis=2, keepdims=True)
                errors[:-1, stack.outputs] = still * fit.rest.errors[:, 0]
            errors[stack.rows[:, :, None], stack.outputs[:, None]] = fit.rest.errors
        return errors

    @cached_property
    def basis(self) -> np.ndarray:
        """For one block: orthonormal columns that span the open directions with unknown slopes."""
        basis, unknown = self.frame.basis, self.unknown
        if unknown.all() or len(basis) == basis.shape[1] or not unknown.any():
            return basis if unknown.all() else np.eye(len(basis))[:, unknown]
        return basis @ linalg.orth(basis[unknown].T) if basis.size else basis

    @property
    def _has_metrics(self) -> bool:
        if self.problem.per_call or self.problem.subspace:
            return False
        return max(stack.S.shape[1] for stack in self.stacks) <= MANY_RUNS

    def _metrics(self) -> list[np.ndarray]:
        if self._running is None or not self._has_metrics:
            return []
        scaled = self._running * np.outer(self.scales, self.scales)
        return [
            floor * np.eye(len(metric)) + metric / (np.linalg.eigvalsh(metric)[-1] + 1e-300)
            for metric, floor in zip(scaled, _LEAST_CURVATURE, strict=True)
        ]

    def next_metrics(self, adjoints: np.ndarray) -> np.ndarray | None:
        """What it hands on to the next surrogate."""
        if not (self._has_metrics and (A := self.slopes).any()):
            return self._running
        A = matrices.scale_rows(A, matrices.ratio(1.0, np.linalg.norm(A, axis=1), 0.0))
        hessian = self.hessian(np.zeros(len(self.scales)), adjoints)
        values, vectors = np.linalg.eigh(matrices.finite(hessian))
        values = np.abs(values) / (np.abs(values).max() + 1e-300)
        latest = np.array([A.T @ A, (vectors * values) @ vectors.T])
        latest = matrices.finite(latest / np.outer(self.scales, self.scales))
        return latest if self._running is None else _MEMORY * self._running + (1 - _MEMORY) * latest

    def forecast(self, x: np.ndarray, level: np.ndarray) -> Forecast:
        """`level` is y at the centre."""
        return Forecast(self.problem, self.fits, x, level)

    def place(self, stack: Stack, there: Evaluated) -> np.ndarray:
        """A run's move in each of a stack's blocks."""
        return stack.place(position_of(self.problem, there))

    @cached_property
    def tangent(self) -> Matrix:
        """d(coordinates)/dx."""
        point = self.frame.point
        return self.forecast(point.x, point.y).coordinate_slopes(self.problem.identity)

    def weighted_sum(self, adjoints: np.ndarray, movable: np.ndarray | bool) -> WeightedSum:
        """The blocks' shares add up, since each shifts an optimum of its own.

        `movable` marks the coordinates in which an error can matter.
        """
        sums = [fit.of_sum(adjoints) for fit in self.fits]
        roots = [rest.slope_errors for rest in sums]
        if len(roots) > len(self.problem.groups):  # the errors of one block's stacks may conspire
            sizes = np.array([np.linalg.norm(root) for root in roots]) + 1e-300
            roots = [r * np.sqrt(sizes.sum() / s) for r, s in zip(roots, sizes, strict=True)]
        movable = np.broadcast_to(movable, len(self.scales))

        def draw(rng: np.random.Generator) -> tuple[np.ndarray, float]:
            errors, size = np.zeros(len(self.scales)), 0.0
            for stack, root in zip(self.stacks, roots, strict=True):
                signs = rng.choice([-1, 1], (len(root), 1, root.shape[1]))
                error = (signs @ root)[:, 0] * movable[stack.coordinates]
                errors[stack.coordinates] += error
                size += float(np.abs(error).max(axis=1, initial=0).sum())
            return errors / self.scales @ self.tangent, size

        curvature = sum(rest.curvature.sum() for rest in sums)
        return WeightedSum(curvature, sum(rest.noise.sum() for rest in sums), draw)

    def pooled(self, noise: np.ndarray) -> np.ndarray:
        """Each output's noise, raised to what the other blocks of its box show.

        It counts as absolute or as relative, whichever differs less between them.
        """
        pooled, y = noise.copy(), np.abs(self.frame.point.y)
        for outputs in self._alike:
            own, sizes = noise[outputs], y[outputs]
            shares = matrices.ratio(own, sizes, 0.0)
            (level, high), (share, large) = (
                np.quantile(values, [_QUIET, 1 - _QUIET], axis=0) for values in (own, shares)
            )
            floor = np.where(large * level < high * share, share * sizes, level)
            pooled[outputs] = np.maximum(own, floor)
        return pooled

    # The rest is for one block, at a move s of the frame.

    @cached_property
    def slopes(self) -> np.ndarray:
        return self.at(np.zeros(len(self.scales)))[1]

    def at(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outputs' changes, and their slopes there."""
        change, slopes = np.zeros(len(self.noise)), np.zeros((len(self.noise), len(s)))
        for fit in self.fits:
            change[fit.stack.outputs], slopes[fit.stack.outputs] = fit.at(s[None])
        return change, slopes

    def hessian(self, s: np.ndarray, adjoints: np.ndarray) -> np.ndarray:
        """Of adjoints · y."""
        parts = [fit.hessians(s[None], adjoints[fit.stack.outputs][:, None]) for fit in self.fits]
        return np.sum(parts, axis=0)[0, 0]

    def slope_errors(self, output: int) -> np.ndarray:
        """The principal axes of an output's error in slope, as rows of one standard deviation."""
        fit = next(fit for fit in self.fits if output in fit.stack.outputs)
        return fit.regression.slope_errors(int(np.searchsorted(fit.stack.outputs[0], output)))


def secant(frame: Frame, samples: Sequence[Sample]) -> Matrix:
    """dy/dx from the runs of one stencil alone."""
    problem, point = frame.search.problem, frame.point
    planes = [
        Plane(stack, (np.linalg.pinv(stack.S, geometry.RANK) @ stack.Y).swapaxes(1, 2))
        for stack in Data(frame, samples, Outliers(problem)).stacks
    ]
    return Forecast(problem, planes, point.x, point.y).slopes(problem.identity)


def _with_shared_digits(least: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A call whose few runs do not show the last digit prints as the others of its box do."""
    shares = matrices.ratio(least, np.abs(y), 0.0)
    typical = np.quantile(shares, 1 - _QUIET, axis=0, method="lower")
    return np.where(shares < noise.CLEAN * noise.EPS, np.maximum(least, typical * np.abs(y)), least)
