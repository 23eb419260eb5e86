"""What cheap models and Jacobians foretell of the outputs: the regression's prior mean.

An output with a Jacobian gets its slopes at the centre, and a `CurvatureModel`. Any other gets
ρ times its cheap model's surrogate. The regression fits what is left, so the values overrule both.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyomo_trfd.method.frame import Frame
from pyomo_trfd.method.surrogate.gradients import CurvatureModel, most_runs
from pyomo_trfd.method.surrogate.stack import Evaluated, Stack, gathered
from pyomo_trfd.problem.derivatives import Derivatives

_SLOPES = (0.3, 10.0)  # the variance of what is left of the slopes, over that of the curvature
_NOISES = (1e-14, 1e-7)  # the same for noise
_RUNS = 8  # whose Jacobians bend one of many calls
_ODDS = (0.0, -2.0, -1.0)  # the logs of the prior odds on a ρ of 1, a fitted one, and 0


class Guides(NamedTuple):
    """What may guide a step, but never a claim."""

    lenient: bool = False  # whether a Jacobian's dropped entries serve as a first guess
    cheap: Any = None  # the surrogate of the cheap models, at the same centre
    values: Callable[[Sequence[Evaluated]], np.ndarray] | None = None  # their outputs there
    leaning: bool = False  # whether the cheap models' slopes stand where no run says otherwise


UNGUIDED = Guides()


def entries_of(frame: Frame, there: Evaluated, lenient: bool) -> np.ndarray | None:
    """Those of its Jacobians that may be used."""
    if (entries := there.entry.jacobian) is None or not frame.search.priors.has_jacobians:
        return None
    return entries if lenient else np.where(frame.search.priors.dropped, np.nan, entries)


def trusted(frame: Frame) -> Derivatives | None:
    """The derivatives at the centre on which a claim may rest, once runs have borne them out."""
    point, entries = frame.point, entries_of(frame, frame.point, lenient=False)
    return None if entries is None else Derivatives(frame.search.problem, point.x, point.y, entries)


def agreement(S: np.ndarray, Y: np.ndarray, G: np.ndarray) -> np.ndarray:
    """ρ for each call and output, such that Y − ρ G is the likeliest. A move of 0 is padding."""
    used, P = np.abs(S).sum(axis=2) > 0, S @ S.swapaxes(1, 2)
    size = np.abs(Y).max(axis=1, keepdims=True, initial=0) + 1e-300
    both = np.concatenate([Y / size, np.clip(G / size, -1e50, 1e50)], axis=2) * used[..., None]
    count, eye, squares = used.sum(axis=1)[:, None], np.eye(S.shape[1]), (S * S).sum(axis=2)
    rhos, scores = [], []
    for slope, nu in ((slope, nu) for slope in _SLOPES for nu in _NOISES):
        K = slope * P + P**2 * (1 + 0.3 * P) + nu * (used[:, :, None] & used[:, None])
        own = 1e-3 * squares**4 + 1e-12 * np.einsum("caa->ca", K) + nu + ~used
        L = np.linalg.cholesky(K + own[..., None] * eye)
        y, g = np.split(np.linalg.solve(L, both), 2, axis=2)
        fitted = np.clip((y * g).sum(axis=1) / ((g * g).sum(axis=1) + 1e-300), 0, 2)
        volume = np.log(np.einsum("caa->ca", L)).sum(axis=1, keepdims=True)
        for rho, odds in zip((1 + 0 * fitted, fitted, 0 * fitted), _ODDS, strict=True):
            misfit = ((y - rho[:, None] * g) ** 2).sum(axis=1) + 1e-300
            too_few = (count < 3) & (rho is fitted)
            rhos.append(rho)
            scores.append(np.where(too_few, -np.inf, odds - count * np.log(misfit) / 2 - volume))
    shares = np.exp(scores - np.max(scores, axis=0))
    return (shares * rhos).sum(axis=0) / shares.sum(axis=0)


class Mean:
    """Of a stack, with its axes. It is 0 without priors.

    `sloped` says whether the centre has Jacobians, and `cheap` has the cheap models' outputs at the
    stack's evaluations.
    """

    def __init__(
        self, frame: Frame, stack: Stack, guides: Guides, sloped: bool, cheap: np.ndarray | None
    ) -> None:
        self._frame, self._stack, S, Y = frame, stack, stack.S, stack.Y
        self._slopes: np.ndarray | None = None
        self._curvature: CurvatureModel | None = None
        self.changes: np.ndarray | float = 0.0  # at the stack's runs
        self.rho = np.zeros(stack.outputs.shape)
        self.is_whole = guides.leaning  # whether it has a fair guess at every slope
        given = self._take_jacobians(guides.lenient) if sloped else self.rho > 0
        if cheap is not None:
            self._cheap = guides.cheap.fits[stack.group]
            self._stretch = stack.scales / self._cheap.stack.scales
            self._columns = np.searchsorted(self._cheap.stack.outputs[0], stack.outputs[0])
            G = gathered(cheap - cheap[0], stack.rows, stack.outputs)
            self.rho = ~given * (agreement(S[:, 1:], Y[:, 1:], G[:, 1:]) if S.shape[1] > 1 else 1.0)
            self.changes = self.changes + self.rho[:, None] * G
        self.is_zero = not (given.any() or self.rho.any())

    def _take_jacobians(self, lenient: bool) -> np.ndarray:
        """Those of the centre and the nearest runs. Marks the outputs that have any slopes."""
        frame, stack, (blocks, _, d) = self._frame, self._stack, self._stack.S.shape
        entries = [*(entries_of(frame, there, lenient) for there in stack.evaluations), None]
        lacking = np.array([found is None for found in entries])[stack.rows]
        per_call, outputs = frame.search.problem.per_call, stack.outputs.shape[1]
        most = min(d + 2, _RUNS) if per_call else most_runs(d, outputs)
        count = min(1 + most, (~lacking).sum(axis=1).max())
        runs = np.arange(blocks)[:, None], np.argsort(lacking, axis=1, kind="stable")[:, :count]
        rows, J = stack.rows[runs], np.full((blocks, count, outputs, d), np.nan)
        for k in np.unique(rows).tolist():
            if (found := entries[k]) is not None:
                own = np.nonzero(rows == k)
                J[own] = self._jacobians(stack.evaluations[k], found)[own[0]]
        J *= stack.scales[:, None, None]
        given, self._slopes = (np.nan_to_num(J) != 0).any(axis=(1, 3)), np.nan_to_num(J[:, 0])
        if not per_call and np.isfinite(J[:, 0]).all() and (derivatives := trusted(frame)):
            self.is_whole |= bool(derivatives.unknown_inputs.any())
        turns = np.where(given[:, None, :, None], J[:, 1:] - J[:, :1], np.nan)
        self._curvature = CurvatureModel(stack.S[runs][:, 1:], turns)
        self.changes = np.stack([self.at(S)[0] for S in stack.S.swapaxes(0, 1)], axis=1)
        return given

    def _jacobians(self, there: Evaluated, entries: np.ndarray) -> np.ndarray:
        """In each block's coordinates, before they are scaled."""
        problem, outputs = self._frame.search.problem, self._stack.outputs
        if not problem.per_call:
            derivatives = Derivatives(problem, there.x, there.entry.y, entries)
            return derivatives.slopes(self._frame.scales)[outputs]
        first = np.searchsorted(problem.simulation.entries[0], outputs)
        return entries[first[:, :, None] + np.arange(self._stack.S.shape[2])]

    def at(self, S: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        change, slopes = np.zeros(self.rho.shape), np.zeros((*self.rho.shape, S.shape[1]))
        if self._curvature and self._slopes is not None:
            bent, turned = self._curvature.at(S)
            change, slopes = (self._slopes @ S[:, :, None])[:, :, 0] + bent, self._slopes + turned
        if self.rho.any():
            values, sloped = (a[:, self._columns] for a in self._cheap.at(S * self._stretch))
            change = change + self.rho * values
            slopes = slopes + self.rho[:, :, None] * sloped * self._stretch[:, None]
        return change, slopes

    def hessians(self, S: np.ndarray, adjoints: np.ndarray) -> np.ndarray:
        """For each block, of each row of its adjoints times its outputs."""
        hessians = np.zeros((*adjoints.shape[:2], S.shape[1], S.shape[1]))
        if self._curvature:
            hessians += self._curvature.hessians(S, adjoints)
        if self.rho.any():
            weights = np.zeros((*adjoints.shape[:2], self._cheap.stack.outputs.shape[1]))
            weights[:, :, self._columns] = self.rho[:, None] * adjoints
            stretch = self._stretch[:, None, :, None] * self._stretch[:, None, None]
            hessians += self._cheap.hessians(S * self._stretch, weights) * stretch
        return hessians
