"""How alike the cases of a family are, so that the runs of some foretell the others.

Since a reference point, at which all have run, each output has changed by a Gaussian process over
the calls' arguments, plus a multiple of its value there. The outputs at that point say which
arguments matter, and how smoothly. Where they are labels or seeds, none does.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import linalg

from pyomo_trfd import matrices

_REACHES = (0.5, 1.0, 2.0, 4.0, 8.0)  # of the kernel, in standard deviations of an argument
_OWN = (1.0, 0.3, 0.03, 1e-3, 1e-5)  # the share of a case's variance that no other case has
_LEVEL = 100.0  # the variance of what all cases share, over that of the kernel
_SLOPE = 10.0  # the same for the multiple of the reference's value
_SAMPLE = 150  # cases, from which the kernel is chosen
_FEW = 12  # arguments, each of which may get a reach of its own
_MOST_KNOWN = 400  # cases from which the others are foretold


class Likeness:
    """`arguments` has those of each case, and `reference` a row of outputs for each."""

    def __init__(self, arguments: Sequence[Sequence[float | str]], reference: np.ndarray) -> None:
        self._reference, self._z = reference, _standardized(reference)
        self._features = _features(arguments)
        sample = np.unique(np.linspace(0, len(reference) - 1, _SAMPLE).round().astype(int))
        self._weights, self._own = _likeliest(
            self._features[sample], self._z[sample][:, self._z.any(axis=0)]
        )

    def _covariance(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        B = _kernel(self._features[first], self._features[second], self._weights, self._own)
        return B + self._own * (first[:, None] == second) + _LEVEL

    def _weights_of(self, known: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those of the known cases in each case's change, but for the multiple; what the multiple
        adds to each case for each unit; and the weights of the known cases in the multiple.
        """
        factor, z = linalg.cho_factor(self._covariance(known, known)), self._z[known]
        weights = linalg.cho_solve(factor, self._covariance(known, np.arange(len(self._z)))).T
        pull = linalg.cho_solve(factor, z)
        return weights, self._z - weights @ z, pull / (1 / _SLOPE + (z * pull).sum(axis=0))

    def foretold(self, outputs: np.ndarray) -> np.ndarray:
        """The outputs, with their rows of NaN filled in."""
        missing = np.isnan(outputs[:, :1])
        if not (known := np.flatnonzero(~missing)).size:
            return self._reference
        known = known[:: 1 + len(known) // _MOST_KNOWN]
        (weights, left, pull), changes = self._weights_of(known), (outputs - self._reference)[known]
        changes = weights @ changes + left * (pull * changes).sum(axis=0)
        return np.where(missing, self._reference + changes, outputs)

    def shares(self, known: np.ndarray) -> np.ndarray:
        """Of each known case in each case's change. The axes are case, known case, and output."""
        weights, left, pull = self._weights_of(known)
        return weights[:, :, None] + left[:, None] * pull

    def representatives(self, known: np.ndarray, among: np.ndarray, count: int) -> list[int]:
        """So many more cases, each of which tells most about those that are `among` them."""
        among = among[:: 1 + len(among) // _MOST_KNOWN]
        cases = np.concatenate([known, np.setdiff1d(among, known)])
        z, wanted, chosen = self._z[cases], np.isin(cases, among), []
        C = self._covariance(cases, cases) + z @ z.T / z.shape[1]
        for turn in range(min(len(known) + count, len(cases))):
            worth = matrices.ratio((C[wanted] ** 2).sum(axis=0), C.diagonal() - 1e-9, 0.0)
            k = turn if turn < len(known) else int(worth.argmax())
            chosen += [int(cases[k])] * (turn >= len(known))
            C = C - np.outer(C[k], C[k]) / max(C[k, k], 1e-9)
        return chosen


def _likeliest(features: np.ndarray, Z: np.ndarray) -> tuple[np.ndarray, float]:
    """The weight of each argument and the own share, by a search along each in turn."""
    d = features.shape[1]
    if not (d and Z.size):
        return np.zeros(d), 1.0

    @cache
    def misfit(weights: tuple[float, ...], own: float) -> float:
        B = _kernel(features, features, np.array(weights), own) + own * np.eye(len(Z))
        L = np.linalg.cholesky(B + _LEVEL)
        squares = (linalg.solve_triangular(L, Z, lower=True) ** 2).sum(axis=0)
        return len(Z) * np.log(squares).mean() + 2 * np.log(L.diagonal()).sum()

    even = [(1 / (reach * d**0.5),) * d for reach in _REACHES]
    weights, own = min(((w, own) for own in _OWN for w in even), key=lambda h: misfit(*h))
    for j in range(d if 1 < d <= _FEW else 0):
        others = [(*weights[:j], weights[j] * f, *weights[j + 1 :]) for f in (1, 3, 1 / 3, 0)]
        weights = min(others, key=lambda w: misfit(w, own))
    return np.array(weights), min(_OWN, key=lambda share: misfit(weights, share))


def _kernel(first: np.ndarray, second: np.ndarray, weights: np.ndarray, own: float) -> np.ndarray:
    first, second = first * weights, second * weights
    gaps = (first**2).sum(axis=1)[:, None] + (second**2).sum(axis=1) - 2 * first @ second.T
    return (1 - own) * np.exp(-np.maximum(gaps, 0) / 2)


def _standardized(columns: np.ndarray) -> np.ndarray:
    """One that is the same for all cases, to within rounding, becomes zero."""
    columns = columns * matrices.ratio(1.0, np.abs(columns).max(axis=0), 0.0)
    spread = columns.std(axis=0)
    return (columns - columns.mean(axis=0)) * matrices.ratio(1.0, spread * (spread > 1e-12), 0.0)


def _features(arguments: Sequence[Sequence[float | str]]) -> np.ndarray:
    """The arguments that differ between the cases. A text counts for which cases share it."""
    columns: list[np.ndarray] = []
    for given in zip(*arguments, strict=True):
        if any(isinstance(item, str) for item in given):
            texts = np.array([str(item) for item in given])
            kinds, counts = np.unique(texts, return_counts=True)
            columns += [1.0 * (texts == kind) for kind in kinds[counts > 1][:_FEW]]
        else:
            columns.append(np.array(given, dtype=float))
    features = _standardized(np.reshape(columns, (-1, len(arguments))).T)
    return np.unique(features[:, features.any(axis=0)], axis=1)
