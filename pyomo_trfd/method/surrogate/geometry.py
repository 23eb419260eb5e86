"""Where the runs lie: which of them go into a regression, and what they leave uncertain."""

import numpy as np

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


def window_of(S: np.ndarray, usable: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """For each block of a stack, the usable runs for its regression: nearest first, then −1.

    The latest of the `counted` runs are among them, lest one that a verdict wants never be.
    """
    d, distances, blocks = S.shape[2], np.linalg.norm(S, axis=2), np.arange(len(S))[:, None]
    latest = counted[:, ::-1].cumsum(axis=1)[:, ::-1] <= d + 1

    def first(rows: np.ndarray, kept: np.ndarray, count: int) -> np.ndarray:
        kept = kept & ((kept.cumsum(axis=1) <= count) | latest[blocks, rows])
        order = np.argsort(~kept, axis=1, kind="stable")[:, : kept.sum(axis=1).max()]
        return np.where(kept, rows, -1)[blocks, order]

    rows = np.argsort(distances, axis=1, kind="stable")
    rows = first(rows, (usable & (distances < HORIZON))[blocks, rows], 3 * window(d))
    close = squared_gaps(S[blocks, rows]) < (DUPLICATES * distances[blocks, rows][:, None]) ** 2
    return first(rows, (rows >= 0) & ~np.triu(close, 1).any(axis=1), window(d))
