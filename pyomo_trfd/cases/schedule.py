"""When the skipped calls are worth a look."""

import math

import numpy as np

from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.requests import Progress
from pyomo_trfd.method.search import Search

_SETTLED = 0.03  # of the gain since the last look: with less in sight, the steps have settled
_NEWS = 0.01  # of all the gain: less since the last look can have changed nothing
_FAR = 1.0  # in scales: after so long a way, a look is due in any case


class Schedule:
    """Of one reduced search."""

    def __init__(self, search: Search, start: Point) -> None:
        self._search = search
        self.looked = start  # where the last look was
        self._trail: list[tuple[int, Point]] = []  # the iterates, each after so many evaluations
        self._gained = self._in_sight = self._overall = self.travel = 0.0

    def note(self, heard: Progress) -> None:
        search, point, merit = self._search, heard.point, self._search.penalty.merit
        self._trail.append((count := len(search.evaluations.samples), point))
        earlier = [p for made, p in self._trail if made < count - search.problem.width]
        lately = merit(earlier[-1]) - merit(point) if earlier else math.inf
        self._in_sight = min(heard.predicted or math.inf, lately)  # an overshoot promises nothing
        self._gained = merit(self.looked) - merit(point)
        self._overall = abs(merit(search.evaluations.first) - merit(point))
        self.travel = distance(heard, self.looked.x)

    @property
    def has_settled(self) -> bool:
        return self._in_sight < _SETTLED * max(self._gained, _NEWS * self._overall)

    @property
    def is_due(self) -> bool:
        return (self.has_settled and self._gained > _NEWS * self._overall) or self.travel > _FAR


def distance(heard: Progress, x: np.ndarray) -> float:
    """From x to the iterate, in the scales at x."""
    if not heard.insight:
        return 0.0
    scales = heard.insight.scales
    return float((np.abs(heard.point.x - x) / scales.at(x))[~scales.algebraic].max(initial=0))
