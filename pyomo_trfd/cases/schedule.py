"""When the skipped calls are worth a look."""

import math

import numpy as np

from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.requests import Progress
from pyomo_trfd.method.search import Search

_SETTLED = 0.01  # of the gain since the last look: with less in sight, the steps have settled


class Schedule:
    """Of one reduced search."""

    def __init__(self, search: Search, start: Point) -> None:
        self._search = search
        self.looked = start  # where the last look was
        self._trail: list[tuple[int, Point]] = []  # the iterates, each after so many evaluations

    def note(self, heard: Progress) -> bool:
        """Take in an iteration. True if the steps have settled since the last look."""
        search, point, merit = self._search, heard.point, self._search.penalty.merit
        self._trail.append((count := len(search.evaluations.samples), point))
        earlier = [p for made, p in self._trail if made < count - search.problem.width]
        lately = merit(earlier[-1]) - merit(point) if earlier else math.inf
        in_sight = min(heard.predicted or math.inf, lately)  # an overshoot promises nothing
        return in_sight < _SETTLED * (merit(self.looked) - merit(point))


def distance(heard: Progress, x: np.ndarray) -> float:
    """From x to the iterate, in the scales at x."""
    if not heard.insight:
        return 0.0
    scales = heard.insight.scales
    return float((np.abs(heard.point.x - x) / scales.at(x))[~scales.algebraic].max(initial=0))
