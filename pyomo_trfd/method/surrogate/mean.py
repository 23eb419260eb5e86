"""What cheap models and Jacobians foretell of the outputs: the regression's prior mean.

An output with a Jacobian gets its slopes at the centre, and a `CurvatureModel`. Any other gets
ρ times its cheap model's surrogate. The regression fits what is left, so the values overrule both.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.frame import Frame
from pyomo_trfd.method.surrogate.gradients import CurvatureModel, most_runs
from pyomo_trfd.method.surrogate.interface import Evaluated
from pyomo_trfd.problem.derivatives import Derivatives

_SLOPES = (0.3, 10.0)  # the variance of what is left of the slopes, over that of the curvature
_NOISES = (1e-14, 1e-7)  # the same for noise
_RUNS = 8  # whose Jacobians bend one of many calls
_ODDS = (0.0, -2.0, -1.0)  # the logs of the prior odds on a ρ of 1, a fitted one, and 0


class Guides(NamedTuple):
    """What may guide a step, but never a claim."""

    lenient: bool = False  # whether a Jacobian's dropped entries serve as a first guess
    cheap: Any = None  # the surrogate of the cheap models, of the same kind and at the same centre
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
    """For the joint regression of the runs `near`, at the moves S. It is 0 without priors."""

    def __init__(self, frame: Frame, near: list[Point], S: np.ndarray, guides: Guides) -> None:
        m, n = len(frame.point.y), S.shape[1]
        self._slopes, self._cheap = np.zeros((m, n)), guides.cheap
        self._curvature: CurvatureModel | None = None
        self.changes, self.rho = np.zeros((len(near), m)), np.zeros(m)
        self.unknown = np.ones(n, dtype=bool)  # the inputs whose slopes the runs must tell
        self.is_whole = guides.leaning  # whether it has a fair guess at every slope
        given = np.zeros(m, dtype=bool)
        if derivatives := trusted(frame):
            self.unknown = derivatives.unknown_inputs
            given = self._take_jacobians(frame, near, S, guides.lenient)
        if guides.values:
            Y, G = np.array([there.y for there in near]), guides.values(near)
            Y, G = Y - Y[0], G - G[0]
            self.rho = ~given * (
                agreement(S[None, 1:], Y[None, 1:], G[None, 1:])[0] if len(S) > 1 else 1.0
            )
            self.changes += self.rho * G
        self.is_zero = not (given.any() or self.rho.any())

    def _take_jacobians(
        self, frame: Frame, near: list[Point], S: np.ndarray, lenient: bool
    ) -> np.ndarray:
        """Marks the outputs that have any slopes."""
        problem, jacobians = frame.search.problem, []
        rows: list[int] = []
        for k, there in enumerate(near):
            entries = entries_of(frame, there, lenient)
            if entries is not None and len(rows) <= most_runs(S.shape[1], len(there.y)):
                rows.append(k)
                jacobians.append(
                    Derivatives(problem, there.x, there.y, entries).slopes(frame.scales)
                )
        J = np.array(jacobians) * frame.input_scales
        given = (np.nan_to_num(J) != 0).any(axis=(0, 2))
        self._slopes = np.nan_to_num(J[0])
        self.is_whole |= bool(np.isfinite(J[0]).all() and self.unknown.any())
        self._curvature = CurvatureModel(
            S[None, rows[1:]], np.where(given[:, None], J[1:] - J[0], np.nan)[None]
        )
        self.changes = np.array([self.at(s)[0] for s in S])
        return given

    def at(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        change, slopes = self._slopes @ s, self._slopes
        if self._curvature:
            bent, turned = self._curvature.at(s[None])
            change, slopes = change + bent[0], slopes + turned[0]
        if self.rho.any():
            values, sloped = self._cheap.fit.at(s)
            change, slopes = change + self.rho * values, slopes + self.rho[:, None] * sloped
        return change, slopes

    def hessian(self, s: np.ndarray, adjoints: np.ndarray) -> np.ndarray:
        hessian = np.zeros((len(s), len(s)))
        if self._curvature:
            hessian += self._curvature.hessians(s[None], adjoints[None])[0, 0]
        if self.rho.any():
            hessian += self._cheap.fit.hessian(s, self.rho * adjoints)
        return hessian


class Sum:
    """A mean and the regression of the rest, as one fit."""

    def __init__(self, mean: Mean, rest: Any) -> None:
        self._mean, self._rest = mean, rest
        self.slopes = self.at(np.zeros(len(mean.unknown)))[1]

    def at(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (change, slopes), (more, steeper) = self._mean.at(s), self._rest.at(s)
        return change + more, slopes + steeper

    def hessian(self, s: np.ndarray, adjoints: np.ndarray) -> np.ndarray:
        return self._mean.hessian(s, adjoints) + self._rest.hessian(s, adjoints)

    def slope_errors(self, output: int) -> np.ndarray:
        return self._rest.slope_errors(output)


class Means:
    """The same for a quadratic of each call, whose arguments have these `scales`."""

    def __init__(
        self, frame: Frame, evaluations: Sequence[Evaluated], scales: np.ndarray, guides: Guides
    ):
        self._problem, self._scales, self._cheap = frame.search.problem, scales, guides.cheap
        self.rho, self.unknown = np.zeros(len(frame.point.y)), np.ones(len(scales), dtype=bool)
        self._entries = self._changes = None
        if derivatives := trusted(frame):
            self.unknown = derivatives.unknown_arguments
            none = np.full(len(frame.search.priors.dropped), np.nan)
            each = [entries_of(frame, there, guides.lenient) for there in evaluations]
            self._entries = np.array([none if e is None else e for e in [*each, None]])
        if guides.values:
            self._changes = (values := guides.values(evaluations)) - values[0]

    def of(
        self, index: int, rows: np.ndarray, S: np.ndarray, Y: np.ndarray
    ) -> tuple[Any, Any, Any]:
        """For a `Stack` of one of the problem's sites: the changes, slopes and Hessians."""
        arguments, outputs = self._problem.sites[index]
        scales, given = self._scales[arguments], np.zeros(outputs.shape, dtype=bool)
        changes = slopes = hessians = np.zeros(1)
        if self._entries is not None:
            first = np.searchsorted(self._problem.simulation.entries[0], outputs)
            places = first[:, None, :, None] + np.arange(arguments.shape[1])
            J = self._entries[rows[:, :, None, None], places] * scales[:, None, None]
            given, slopes = (np.nan_to_num(J) != 0).any(axis=(1, 3)), np.nan_to_num(J[:, 0])
            order = np.argsort(np.isnan(J[:, 1:]).all(axis=(2, 3)), axis=1, kind="stable")
            calls, order = np.arange(len(S))[:, None], 1 + order[:, : min(S.shape[2] + 2, _RUNS)]
            curvature = CurvatureModel(S[calls, order], J[calls, order] - J[:, :1])
            bent = np.stack([curvature.at(s)[0] for s in S.swapaxes(0, 1)], axis=1)
            changes = S @ slopes.swapaxes(1, 2) + bent
            hessians = curvature.hessians(S[:, 0], np.eye(outputs.shape[1]))
        if self._changes is not None:
            G = self._changes[rows[:, :, None], outputs[:, None]] * (rows >= 0)[:, :, None]
            self.rho[outputs] = rho = ~given * agreement(S[:, 1:], Y[:, 1:], G[:, 1:])
            cheap = self._cheap.quadratics[index]
            scale = (scales / cheap.scales)[:, None]
            changes, sloped = changes + rho[:, None] * G, rho[..., None] * scale
            slopes = slopes + sloped * cheap.slopes
            hessians = hessians + sloped[..., None] * cheap.hessians * scale[:, :, None]
        return changes, slopes, hessians
