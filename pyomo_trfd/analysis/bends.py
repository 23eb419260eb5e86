"""Whether the outputs are straight enough for standard errors, which take them to be so.

The central differences give the second derivatives along their directions at no cost. With those,
the objective's rise at the end of a 95% interval is worked out again, the other variables making
up for what they can.
"""

from typing import NamedTuple

import numpy as np

_OFF = 1.5  # a factor on the root of that rise, and so roughly on the interval, that misleads


class Bends(NamedTuple):
    """The residuals r move by J dx + B w, where w = (along dx)² / 2."""

    along: np.ndarray
    pull: np.ndarray  # Bᵀr
    cross: np.ndarray  # JᵀB
    gram: np.ndarray  # BᵀB

    def doubtful(self, root: np.ndarray, rise: float) -> np.ndarray:
        """For each variable, given (JᵀJ)⁻¹ = root rootᵀ and the rise that is expected."""
        lengths = np.linalg.norm(root, axis=1, keepdims=True)
        units = np.divide(root, lengths, out=np.zeros_like(root), where=lengths > 0)
        w = rise * (units @ root.T @ self.along.T) ** 2 / 2
        seen = w @ self.cross.T @ root  # B w in the span of J, of which the others take up all
        own = (seen * units).sum(axis=1)  # but this
        left = ((w @ self.gram) * w).sum(axis=1) - (seen**2).sum(axis=1) + 2 * w @ self.pull
        rises = np.array([(sign * rise**0.5 + own) ** 2 + left for sign in (1, -1)]) / rise
        return (lengths[:, 0] > 0) & ((rises > _OFF**2) | (rises < _OFF**-2)).any(axis=0)
