"""Where the runs lie: which of them go into a regression, and what they leave uncertain."""

from collections.abc import Sequence

import numpy as np

from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.frame import Frame
from pyomo_trfd.method.surrogate.kernels import MANY_RUNS

_WINDOW = 6  # times n + 1: the runs in one regression
_LEAST_WINDOW = 2.5  # the same for large n, where time counts too
HORIZON = 1e4  # in scales; farther runs say nothing
LAST_BITS = 5e-16  # of a number
STRAY = 1e-9  # in scales: a projection onto Ω may move an input so much by itself
DUPLICATES = 1e-4  # runs closer than this share of their distance from the centre count once
RANK = 1e-6  # of the longest move: a stencil spans no direction in which it reaches less


def certainty(S: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """W such that runs at the moves S leave the uncertainty ‖W⁺ᵀ v‖ along the direction `basis` v.

    That is the error in slope that unit curvature could cause. It is a length, and depends only
    on where the runs are: for the paper's stencil it is τ. S may be a stack, padded with zeros.
    """
    S = S * (np.abs(S) > STRAY)  # a variable that Ω has held still is not explored
    lengths = np.linalg.norm(S, axis=-1, keepdims=True)
    used, lengths = lengths > 0, np.where(lengths > 0, lengths, 1.0)
    # Runs in a like direction and at a like distance err alike, so their difference tells more.
    gaps = squared_gaps(np.concatenate([S / lengths, np.log(lengths)], axis=-1))
    alike = np.exp(-gaps) * (used & used.swapaxes(-1, -2)) + np.eye(S.shape[-2]) * (1e-9 + ~used)
    weighted = np.linalg.solve(np.linalg.cholesky(alike), S / lengths**2 @ basis)
    beyond = np.eye(k := basis.shape[-1]) / HORIZON
    return np.concatenate([weighted, np.broadcast_to(beyond, (*S.shape[:-2], k, k))], axis=-2)


def uncertainties(S: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Directions as rows, least known first, and the uncertainty in each."""
    _, certainties, directions = np.linalg.svd(certainty(S, basis), full_matrices=False)
    return directions[::-1] @ basis.T, 1 / certainties[::-1]


def window(n: int) -> int:
    """How many runs go into a regression in n coordinates."""
    return int(max(min(_WINDOW * (n + 1), MANY_RUNS - 1), _LEAST_WINDOW * (n + 1)))


def squared_gaps(points: np.ndarray) -> np.ndarray:
    """Between each pair of rows, in a stack too."""
    squares = (points**2).sum(axis=-1, keepdims=True)
    return squares + squares.swapaxes(-1, -2) - 2 * points @ points.swapaxes(-1, -2)


def gaps_between(S: np.ndarray) -> np.ndarray:
    """Each is exact to a ten-millionth of the longer move, which is enough to tell duplicates."""
    gaps = np.sqrt(np.maximum(squared_gaps(S), 0))
    np.fill_diagonal(gaps, 0)
    return gaps


def nearest(frame: Frame, data: Sequence[Point]) -> tuple[list[Point], np.ndarray]:
    """The centre and the runs for its regression, nearest first, with their coordinates."""
    n = len(frame.input_scales)
    S = frame.coordinates(np.array([other.inputs for other in data]).reshape(len(data), n))
    # Beside a run that differs in the last bits alone, any noise would look like a huge slope.
    order = window_of(S, LAST_BITS * np.abs(frame.point.inputs) / frame.input_scales + 1e-30)
    return [frame.point, *(data[k] for k in order)], np.vstack([np.zeros(n), S[order]])


def window_of(S: np.ndarray, least: np.ndarray | float) -> np.ndarray:
    """The rows of S for a regression, nearest first. Each exceeds `least` in some coordinate."""
    (total, n), distances = S.shape, np.linalg.norm(S, axis=1)
    order = np.argsort(distances, kind="stable")
    order = order[((np.abs(S) > least).any(axis=1) & (distances < HORIZON))[order]]

    def first(order: np.ndarray, count: int) -> np.ndarray:
        """With the latest runs, lest one that a verdict wants never count."""
        return order[(np.arange(len(order)) < count) | (order >= total - n - 1)]

    order = first(order, 3 * window(n))
    duplicates = np.triu(gaps_between(S[order]) < DUPLICATES * distances[order], 1).any(axis=0)
    return first(order[~duplicates], window(n))
