"""An output that only flips between two values, one of which violates a constraint.

It has no slope, so its penalty would never hold a step back. The runs that trip it leave the
regression instead, and make a wall as failed runs do.
"""

import numpy as np

from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.search import Search

_RECURS = 3  # runs with each value, which make a flag of an output whose values are not whole


class Flags:
    """They are found anew from all runs, so an output that takes a third value is cleared."""

    def __init__(self) -> None:
        self.outputs = np.zeros(0, dtype=int)  # their indices in y
        self._worse: dict[int, float] = {}  # the value at which each trips; NaN if neither
        self._trips = np.zeros(0)  # the same, in the order of `outputs`
        self._tolerated: set[int] = set()
        self._suspects: np.ndarray | None = None  # the outputs that have had at most two values
        self._seen = 0  # evaluations

    def count(self, y: np.ndarray) -> int:
        """How many these outputs trip."""
        return len(self._set_in(y))

    def tripped(self, y: np.ndarray) -> list[int]:
        """Those that they trip, and the iterate does not."""
        return [output for output in self._set_in(y) if output not in self._tolerated]

    def tolerate(self, iterate: Point) -> None:
        """A flag that the iterate trips itself is no wall around it."""
        self._tolerated = set(self._set_in(iterate.y))

    def _set_in(self, y: np.ndarray) -> list[int]:
        if not self.outputs.size:  # the usual case, which each model asks about for every run
            return []
        return self.outputs[y[self.outputs] == self._trips].tolist()

    def review(self, search: Search) -> None:
        """Take in the new runs."""
        problem, evaluations = search.problem, search.evaluations
        if self._suspects is None:
            self._suspects = np.arange(problem.simulation.outputs if problem.row_names else 0)
        if not self._suspects.size or self._seen == len(evaluations.samples):
            return
        self._seen, points = len(evaluations.samples), evaluations.points
        if not points:
            return
        Y = np.array([point.y[self._suspects] for point in points])
        ends = np.array([Y.min(axis=0), Y.max(axis=0)])
        counts, constant = (Y[:, None] == ends).sum(axis=0), ends[0] == ends[1]
        flipping = (counts.sum(axis=0) == len(Y)) & ~constant
        # After a stencil, an output that depends on one input has two values too.
        found = flipping & ((ends % 1 == 0).all(axis=0) | (counts >= _RECURS).all(axis=0))
        outputs = self._suspects[found].tolist()
        for output, values in zip(outputs, ends.T[found], strict=True):
            if output not in self._worse:
                self._worse[output] = _worse(search, points[-1], output, values)
        trips = np.array([self._worse[output] for output in outputs])
        self.outputs, self._trips = self._suspects[found][~np.isnan(trips)], trips[~np.isnan(trips)]
        self._suspects = self._suspects[flipping | constant]


def _worse(search: Search, point: Point, output: int, values: np.ndarray) -> float:
    """The value at which the constraints are violated by more. NaN if neither is."""
    problem, own = search.problem, np.arange(len(point.y)) == output
    low, high = (
        problem.h(problem.leaves(point.x, np.where(own, value, point.y)).values)[1:]
        for value in values
    )
    worse = [bool((low > high).any()), bool((high > low).any())]
    return values[worse.index(True)] if sum(worse) == 1 else np.nan
