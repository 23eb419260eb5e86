"""A → B → C in a tube with axial dispersion, by its temperatures at evenly spaced stations."""

import numpy as np
from scipy.linalg import solve_banded

from benchmarks.problem import Array

_CELLS = 120
_REACTIONS = (3.0, 2500), (0.8, 5000)  # the rate at 350 K, and the activation temperature


def reactor(x: Array, peclet: float = 25.0) -> Array:
    """The lost yield of B, then the limits on C and on heat. x is in 100 K above 300 K."""
    kelvin = np.interp((np.arange(_CELLS) + 0.5) / _CELLS, np.linspace(0, 1, len(x)), 300 + 100 * x)
    k1, k2 = (k * np.exp(-e * (1 / kelvin - 1 / 350)) / _CELLS for k, e in _REACTIONS)
    back, bands = _CELLS / peclet, np.zeros((3, _CELLS))
    bands[0, 1:], bands[2, :-1], bands[1] = -back, -1 - back, 1 + 2 * back
    bands[1, [0, -1]] -= back

    def flow(rate: Array, source: Array) -> Array:
        return solve_banded((1, 1), bands + np.outer([0, 1, 0], rate), source)

    a = flow(k1, np.eye(1, _CELLS)[0])
    b = flow(k2, k1 * a)
    return np.array([1 - b[-1], (1 - a[-1] - b[-1]) / 0.22 - 1, (k1 * a).max() * _CELLS / 3 - 1])
