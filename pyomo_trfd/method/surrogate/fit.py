"""The fit of one stack: a prior mean, and a regression of what that leaves."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_trfd.method.frame import Frame
from pyomo_trfd.method.surrogate import batched
from pyomo_trfd.method.surrogate.batched import Quadratics
from pyomo_trfd.method.surrogate.mean import Mean
from pyomo_trfd.method.surrogate.regression import RIDGE, Constant, Regression
from pyomo_trfd.method.surrogate.stack import Stack

_LEANING = 2.0  # a ridge: a fair guess errs less in its slopes than in its curvature
_LOUDEST = 1e8  # times the centre's: the most noise that a run with larger outputs is granted


class Assumptions(NamedTuple):
    """What all fits of a surrogate take for granted."""

    least: np.ndarray  # noise of each output
    most: np.ndarray
    unknown: np.ndarray  # whether only runs can tell the slopes in each coordinate
    basis: np.ndarray | None  # of those directions, for one block; None for Gaussian slopes
    metrics: Sequence[np.ndarray]  # along which curvature is to be expected


class Single:
    """The regression of a single block, with the axes that `Quadratics` has."""

    def __init__(self, regression: Regression | Constant) -> None:
        self.regression = regression
        self.slopes, self.errors = regression.slopes[None], regression.errors[None]
        self.noise, self.curvature = regression.noise[None], regression.curvature[None]

    def at(self, S: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        change, slopes = self.regression.at(S[0])
        return change[None], slopes[None]

    def hessians(self, S: np.ndarray, adjoints: np.ndarray) -> np.ndarray:
        return self.regression.hessian(S[0], adjoints[0, 0])[None, None]

    @property
    def slope_errors(self) -> np.ndarray:
        return self.regression.slope_errors(0)[None]


class Fit:
    """The axes are block, output and coordinate. S holds one move for each block."""

    def __init__(self, frame: Frame, stack: Stack, mean: Mean, assumed: Assumptions) -> None:
        self.stack, self.rho = stack, mean.rho
        self._frame, self._assumed = frame, assumed
        self._left = (stack.Y - mean.changes)[:, 1:]
        self._ridge = _LEANING if mean.is_whole else RIDGE
        limits = assumed.least[stack.outputs], assumed.most[stack.outputs]
        self.rest = rest = self._regressed(self._left, *limits)
        self._terms: list[Mean | Single | Quadratics] = [rest]
        if not mean.is_zero:  # thousands of calls are forecast often, and must be quick
            self._terms = [rest.plus(mean)] if isinstance(rest, Quadratics) else [mean, rest]
        self.slopes = rest.slopes if mean.is_zero else self._summed(stack.S[:, 0])[1]
        self.is_constant = mean.is_zero and stack.S.shape[1] == 1

    @property
    def regression(self) -> Regression | Constant:
        """Of a single block."""
        assert isinstance(self.rest, Single)
        return self.rest.regression

    def at(self, S: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outputs' changes, and their slopes there."""
        return self._summed(S) if S.any() else (np.zeros(self.slopes.shape[:2]), self.slopes)

    def hessians(self, S: np.ndarray, adjoints: np.ndarray) -> np.ndarray:
        """For each block, of each row of its adjoints times its outputs."""
        first, *others = (term.hessians(S, adjoints) for term in self._terms)
        return sum(others, first)

    def of_sum(self, adjoints: np.ndarray) -> Single | Quadratics:
        """A regression of each block's weighted sum, in which the errors add up as they do."""
        weights, limits = adjoints[self.stack.outputs], []
        for noise in (self._assumed.least, self._assumed.most):
            errors = weights * np.where(weights != 0, noise[self.stack.outputs], 0)
            limits.append(np.array([[math.hypot(*own[own != 0])] for own in errors]))
        return self._regressed(self._left @ weights[:, :, None], *limits)

    def _summed(self, S: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (change, slopes), *others = (term.at(S) for term in self._terms)
        for more, steeper in others:
            change, slopes = change + more, slopes + steeper
        return change, slopes

    def _regressed(self, Y: np.ndarray, least: np.ndarray, most: np.ndarray) -> Single | Quadratics:
        search, S, (*_, unknown, basis, metrics) = self._frame.search, self.stack.S, self._assumed
        if search.problem.per_call:
            flat, free = unknown[self.stack.coordinates], not search.noise.complete
            return batched.fit(S[:, 1:], Y, flat, least, free)
        if not (Y.shape[1] and (basis is None or self._frame.basis.size)):
            return Single(Constant(np.zeros((S.shape[2], 0)) if basis is None else basis, least[0]))
        settings = least[0], most[0], self._growth(), self._ridge
        return Single(Regression(S[0, 1:], Y[0], basis, metrics, *settings))

    def _growth(self) -> np.ndarray:
        """Of the noise from the centre to each run, if it is relative."""
        stack, outputs = self.stack, self.stack.outputs[0]
        runs = [stack.evaluations[k] for k in stack.rows[0]]
        whole = len(outputs) == len(self._frame.point.y)
        sizes = np.array([e.peak if whole else np.abs(e.entry.y[outputs]).max() for e in runs])
        return np.clip(sizes[1:] / (sizes[0] or np.inf), 1, _LOUDEST)
