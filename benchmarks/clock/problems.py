"""Three small fits, whose least value is 0."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import pyomo_trfd as trfd
from benchmarks.problem import Array

_T = np.linspace(0, 3, 40)
_PEAKS = np.array([2, 0.7, 0.3, 1, 1.5, 0.4, 3, 2.3, 0.25])


class Problem(NamedTuple):
    function: Callable[[Array], Array]
    outer: str
    start: Array

    def solve(self, function: Callable[[Array], Array] | None = None, **options: Any) -> Any:
        """To a ten-thousandth of its value at the start."""
        y = self.function(self.start)
        value = {"l1": abs(y).sum(), "max": y.max(), "squares": y @ y}[self.outer]
        options = {"absolute_accuracy": 1e-4 * value, **options}
        if options.get("starts", 1) > 1:
            options["bounds"] = [(v / 2, 2 * v + 0.5) for v in self.start]
        return trfd.minimize(function or self.function, self.start, self.outer, **options)


def _peaks(x: Array) -> Array:
    return sum(a * np.exp(-(((_T - c) / w) ** 2)) for a, c, w in x.reshape(3, 3))


def _chain(x: Array) -> Array:
    return np.r_[3 * (x[1:] - x[:-1] ** 2), 1 - x]


def _poles(x: Array) -> Array:
    error = np.polyval(x[:4], _T) / (1 + _T * np.polyval(x[4:], _T))
    error -= (2 + _T) / (1 + 0.5 * _T + 0.2 * _T**2)
    return np.r_[error, -error]


PROBLEMS = {
    "peaks": Problem(
        lambda x: _peaks(x) - _peaks(_PEAKS),
        "l1",
        np.array([1, 0.5, 0.5, 1.5, 1.4, 0.5, 2, 2.5, 0.5]),
    ),
    "chain": Problem(_chain, "l1", np.full(8, 0.3)),
    "poles": Problem(_poles, "max", np.array([0.5, 0.5, 0.5, 1, 0.5, 1, 1])),
}
