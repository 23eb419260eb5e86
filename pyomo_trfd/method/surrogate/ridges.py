"""Curvature that each output has to itself, where it is steep.

With many inputs, the runs are too few to place the curvature, and a kernel must suit all outputs at
once. But most outputs depend on a few inputs, and bend in those and along their own gradient.
Without this, two of four starts of MOPTA08 miss a mass of 228 in 1,250 runs.
"""

import numpy as np

from pyomo_trfd import matrices

_AXES = 16  # for each output


class Ridges:
    """The squares and then the cubes of a move's components along the axes and the gradients."""

    def __init__(self, slopes: np.ndarray) -> None:
        (m, n), sizes = slopes.shape, np.abs(slopes)
        along = matrices.scale_rows(slopes, matrices.ratio(1.0, np.linalg.norm(slopes, axis=1), 0))
        self._directions = np.vstack([np.eye(n), along])
        axes = np.argsort(-sizes, axis=1)[:, :_AXES]
        sizes = np.take_along_axis(sizes, axes, axis=1)
        own = np.hstack([axes, n + np.arange(m)[:, None]])
        # For each output, the terms that it has, and their standard deviations under the prior.
        self._terms = np.hstack([own, own + n + m])
        self._priors = np.tile(np.hstack([sizes / (sizes[:, :1] + 1e-300), np.ones((m, 1))]), 2)

    def values(self, S: np.ndarray) -> np.ndarray:
        """Of all terms, at each of these moves."""
        T = S @ self._directions.T
        return np.hstack([T * T, T * T * T])

    def of_each(self, table: np.ndarray) -> np.ndarray:
        """From a column for each of all terms, each output's own as rows, times their priors."""
        return table.T[self._terms] * self._priors[..., None]

    def at(self, s: np.ndarray, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each output's sum of its terms times these factors, and its Jacobian."""
        t, (squares, cubes) = self._directions @ s, self._spread(factors)
        return (squares + cubes * t) @ t**2, (2 * squares + 3 * cubes * t) * t @ self._directions

    def hessian(self, s: np.ndarray, factors: np.ndarray, adjoints: np.ndarray) -> np.ndarray:
        t, (squares, cubes) = self._directions @ s, self._spread(factors)
        return self._directions.T * (adjoints @ (2 * squares + 6 * cubes * t)) @ self._directions

    def _spread(self, factors: np.ndarray) -> list[np.ndarray]:
        whole = np.zeros((len(factors), 2 * len(self._directions)))
        np.put_along_axis(whole, self._terms, factors * self._priors, axis=1)
        return np.hsplit(whole, 2)
