"""A likelihood-ratio interval: how far one variable can go while the others make up for it.

Each point of the profile is a local solve with a bound on that variable, so that all runs so far
are its data. The root of the objective's rise, being nearly linear, is interpolated.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_trfd.cases.working_set import skipping
from pyomo_trfd.choices.nested import Nested, data_for
from pyomo_trfd.method import local
from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.requests import Ask, Insight, Routine, first_hand
from pyomo_trfd.method.scales import Scales
from pyomo_trfd.method.search import Ending, Search
from pyomo_trfd.problem.assembly import branch_at, continuous, holding
from pyomo_trfd.stopping import Reason

_ACCURACY = 0.02  # of the rise at the ends, for each solve
_NEAR = 0.05  # of its root: from so near, an end is interpolated
_GROWTH = 4.0  # the most by which one solve goes farther than the last
_FARTHEST = 1e4  # times the variable's size or its error: an end beyond is infinite
_SOLVES = 16  # for one end


class Curve(NamedTuple):
    """The least rise of the objective at some values of one variable."""

    values: np.ndarray
    rises: np.ndarray
    threshold: float  # the rise at the ends
    interval: tuple[float, float]


class Profile:
    """`trace` is the move of x that the covariance expects at the upper end."""

    def __init__(
        self, point: Point, insight: Insight | None, j: int, trace: np.ndarray, rise: float
    ) -> None:
        self._point, self._insight, self._j, self._trace = point, insight, j, trace
        self._rise = rise
        self._rises = {float(point.x[j]): 0.0}

    def run(self, search: Search) -> Routine[Curve]:
        options = replace(search.options, accuracy=1e-10, absolute_accuracy=_ACCURACY * self._rise)
        self._search = replace(search, options=options)
        self._point = yield from first_hand(self._point)
        self._scales = (
            self._insight or Insight(Scales.at_start(search.problem, self._point.x))
        ).scales
        low, high = (yield from self._end(-1.0)), (yield from self._end(1.0))
        values, rises = np.array(sorted(self._rises.items())).T
        return Curve(values, rises, self._rise, (low, high))

    def _end(self, side: float) -> Routine[float]:
        x, j, omega = self._point.x, self._j, self._search.problem.omega
        bound = float(omega.upper[j] if side > 0 else omega.lower[j])
        room, first = abs(bound - x[j]), abs(self._trace[j])
        farthest = _FARTHEST * max(first, self._scales.size(x)[j])
        roots, places = {0.0: 0.0}, {0.0: x}  # by the distance
        distance, failed = min(first, room), False
        if not room:
            return bound
        for _ in range(_SOLVES):
            value = bound if distance == room else x[j] + side * distance
            ending = yield from self._solved(side, value, self._start(places, side, distance))
            roots[distance], failed = math.inf, failed or not ending
            if ending and ending.point and ending.reason is not Reason.INFEASIBLE:
                self._rises[value] = rise = ending.point.f - self._point.f
                roots[distance] = math.sqrt(max(rise, 0) / self._rise)
                places[distance] = ending.point.x
            if roots[distance] < 1 and (distance == room or distance > farthest):
                return bound
            inner = max(t for t, root in roots.items() if root < 1)
            outer = min((t for t, root in roots.items() if root >= 1), default=math.inf)
            latest, distance = roots[distance], min(_interpolated(roots, inner, outer), room)
            if abs(latest - 1) < _NEAR or outer - inner < _NEAR / 5 * inner:
                break
        # The data have not objected, as far as the black boxes work.
        if abs(latest - 1) >= _NEAR and (
            math.isinf(outer) or (failed and roots[outer] == math.inf)
        ):
            return bound
        return bound if distance == room else float(x[j] + side * distance)

    def _start(
        self, places: dict[float, np.ndarray], side: float, distance: float
    ) -> list[np.ndarray]:
        """Along the solutions so far and, should that run fail, beside the nearest."""
        near, *others = sorted(places, key=lambda t: abs(t - distance))
        slope = side * self._trace / abs(self._trace[self._j])
        if others:
            slope = (places[near] - places[others[0]]) / (near - others[0])
        return [places[near] + (distance - near) * slope, places[near]]

    def _solved(
        self, side: float, value: float, starts: list[np.ndarray]
    ) -> Routine[Ending | None]:
        """With the variable at this value or beyond. None if no start can be run."""
        search, j, x = self._search, self._j, self._point.x
        omega, held = search.problem.omega, branch_at(search.problem, x)
        ends = [omega.lower.copy(), omega.upper.copy()]
        ends[int(side < 0)][j] = value
        problem = replace(search.problem, omega=replace(omega, lower=ends[0], upper=ends[1]))
        stepper = search.stepper.on(whole := holding(problem, held))
        for start in starts:
            start = whole.omega.clip(np.where(np.arange(len(x)) == j, value, start))
            if (inside := stepper.project(start, self._scales.size(x))) is None:
                return Ending(Reason.INFEASIBLE, "")
            (own,) = yield Ask([inside])
            if own.point and own.point.eligible:
                break
        else:
            return None
        data = data_for(search, own.point, self._insight, problem.integer)
        nested = Nested(search, continuous(problem, held), skipping(local.run), data, self._scales)
        while not isinstance(heard := (yield from nested.until_progress()), Ending):
            pass
        return heard


def _interpolated(roots: dict[float, float], inner: float, outer: float) -> float:
    """The distance at which the root is 1, between those known to be too short and too long."""
    finite = sorted(t for t in roots if roots[t] < math.inf)
    if outer not in finite and (outer < math.inf or len(finite) < 2):
        return (inner + outer) / 2
    a, b = (inner, outer) if outer in finite else finite[-2:]
    nearest = sorted(sorted(finite, key=lambda t: abs(roots[t] - 1))[:2])
    misses = np.array([roots[t] - 1 for t in nearest])
    if np.abs(misses).max() < 2 * _NEAR and np.ptp(misses) > _NEAR / 2:
        a, b = nearest  # a chord from a far end would miss where the profile is lopsided
    last, before = (roots[t] for t in list(roots)[:-3:-1])
    if outer in finite and (last < 1) == (before < 1) and abs(last - 1) > 4 * _NEAR:
        return (inner + outer) / 2  # the chord keeps falling on one side
    if (rise := roots[b] - roots[a]) <= 0:
        return _GROWTH * inner
    straight = a + (1 - roots[a]) / rise * (b - a)
    third = min((t for t in finite if t not in (a, b)), key=lambda t: abs(t - straight), default=a)
    if min(abs(roots[third] - roots[t]) for t in (a, b)) > _NEAR:
        bent = np.polyfit([roots[t] - 1 for t in (a, b, third)], (a, b, third), 2)[-1]
        # Where another variable reaches its bound, the profile has a corner that no parabola fits.
        if abs(bent - straight) < min(abs(straight - a), abs(straight - b)) / 2:
            straight = float(bent)
    return min(straight, _GROWTH * inner or math.inf)
