"""A likelihood-ratio interval: how far one quantity can go while the variables make up for it.

Each point of the profile is a local solve with a limit on that quantity, so that all runs so far
are its data. The root of the objective's rise, being nearly linear, is interpolated.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pyomo_trfd.analysis.quantities import Quantity
from pyomo_trfd.cases.working_set import skipping
from pyomo_trfd.choices.nested import Nested, data_for
from pyomo_trfd.method import local
from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.requests import Ask, Insight, Routine, evaluated, first_hand
from pyomo_trfd.method.search import Ending, Search
from pyomo_trfd.problem.assembly import branch_at, continuous, holding
from pyomo_trfd.stopping import Reason, Stop

_ACCURACY = 0.02  # of the rise at the ends, for each solve
_BETTER = 3 * _ACCURACY  # of that rise: a fall that the first solve should not have left
_NEAR = 0.05  # of its root: from so near, an end is interpolated
_GROWTH = 4.0  # the most by which one solve goes farther than the last
_FARTHEST = 1e4  # times the quantity's size or its error: an end beyond is infinite
_SOLVES = 16  # for one end


class Curve(NamedTuple):
    """The profile of one quantity, as `Analysis.profiles` holds it.

    Attributes
    ----------
    values : numpy.ndarray
        Those of the quantity at which the fit was repeated, in rising order.
    rises : numpy.ndarray
        By how much the objective is worse at each than at the solution.
    interval : tuple of float
    level, threshold : float
        The confidence level, and the rise at the interval's ends.
    """

    values: np.ndarray
    rises: np.ndarray
    interval: tuple[float, float]
    level: float
    threshold: float


@dataclass
class _Side:
    """The search for one end. Its keys are distances from the estimate."""

    sign: float
    distance: float  # of the next solve
    places: dict[float, np.ndarray]
    roots: dict[float, float] = field(default_factory=lambda: {0.0: 0.0})
    solves: int = 0
    failed: bool = False
    end: float = math.nan


class Profile:
    """It outlasts a `Stop`, so that a later `run` goes on from the solves so far.

    `trace` is the move of x that is expected at the upper end, over which the quantity changes by
    `width`. `report` hears of each value and its rise.
    """

    def __init__(
        self,
        quantity: Quantity,
        point: Point,
        insight: Insight,
        trace: np.ndarray,
        width: float,
        rise: float,
        report: Callable[[float, float], None],
    ) -> None:
        self._quantity, self._point, self._insight = quantity, point, insight
        self._trace, self._width, self._rise, self._report = trace, width, rise, report
        self._rises = {quantity.estimate: 0.0}
        self._sides = [_Side(sign, width, {0.0: point.x}) for sign in (-1.0, 1.0)]
        self._search: Search | None = None

    def run(self, search: Search) -> Routine[None]:
        """The ends take turns, so that a slow one cannot use up the budget of the other."""
        options = replace(search.options, accuracy=1e-10, absolute_accuracy=_ACCURACY * self._rise)
        self._search = search = replace(search, options=options)
        if any(sample.point is self._point for sample in search.evaluations.samples):
            self._point = yield from first_hand(self._point)
        elif point := (yield from evaluated(self._point.x)):
            self._point = point
        else:
            raise Stop(Reason.ERROR, f"The runs for {self._quantity.name} fail at the solution.")
        while sides := [side for side in self._sides if math.isnan(side.end)]:
            for side in sides:
                yield from self._advance(search, side)

    def curve(self, level: float) -> Curve:
        values, rises = np.array(sorted(self._rises.items())).T
        low, high = (side.end for side in self._sides)
        return Curve(values, rises, (low, high), level, self._rise)

    def better(self) -> Point | None:
        """A feasible run that beats the solution, and so voids the interval."""
        search = self._search
        if search and (best := search.best()) and search.penalty.feasible(best):
            return best if best.f < self._point.f - _BETTER * self._rise else None
        return None

    def _advance(self, search: Search, side: _Side) -> Routine[None]:
        """By one solve."""
        quantity, roots = self._quantity, side.roots
        bound = quantity.bounds[side.sign > 0]
        room = abs(bound - quantity.estimate)
        if not (distance := min(side.distance, room)):
            side.end = bound if not room else quantity.estimate
            return
        value = bound if distance == room else quantity.estimate + side.sign * distance
        ending = yield from self._solved(search, side, value, self._starts(side, distance))
        roots[distance], side.failed = math.inf, side.failed or not ending
        if ending and ending.point and ending.reason is not Reason.INFEASIBLE:
            self._rises[value] = rise = ending.point.f - self._point.f
            roots[distance] = math.sqrt(max(rise, 0) / self._rise)
            side.places[distance] = ending.point.x
        self._report(value, self._rises.get(value, math.nan))
        latest, side.solves = roots[distance], side.solves + 1
        farthest = _FARTHEST * max(self._width, quantity.size)
        if latest < 1 and (distance == room or distance > farthest):
            side.end = bound
            return
        inner = max(t for t, root in roots.items() if root < 1)
        outer = min((t for t, root in roots.items() if root >= 1), default=math.inf)
        side.distance = distance = min(_interpolated(roots, inner, outer), room)
        is_near = abs(latest - 1) < _NEAR
        if is_near or outer - inner < _NEAR / 5 * inner or side.solves == _SOLVES:
            # The data have not objected, as far as the black boxes work.
            is_open = math.isinf(outer) or (side.failed and roots[outer] == math.inf)
            at_bound = distance == room or (is_open and not is_near)
            side.end = bound if at_bound else float(quantity.estimate + side.sign * distance)

    def _starts(self, side: _Side, distance: float) -> list[np.ndarray]:
        """Along the solutions so far and, should that run fail, beside the nearest."""
        places = side.places
        near, *others = sorted(places, key=lambda t: abs(t - distance))
        slope = side.sign * self._trace / self._width
        if others:
            slope = (places[near] - places[others[0]]) / (near - others[0])
        return [places[near] + (distance - near) * slope, places[near]]

    def _solved(
        self, search: Search, side: _Side, value: float, starts: list[np.ndarray]
    ) -> Routine[Ending | None]:
        """With the quantity at this value or beyond. None if no start can be run."""
        x, scales = self._point.x, self._insight.scales
        problem, stepper = self._quantity.beyond(search, side.sign, value, self._width)
        whole = holding(problem, held := branch_at(search.problem, x))
        for start in starts:
            start = whole.omega.clip(self._quantity.placed(start, value))
            if (inside := stepper.on(whole).project(start, scales.size(x))) is None:
                return Ending(Reason.INFEASIBLE, "")
            (own,) = yield Ask([inside])
            if own.point and own.point.eligible:
                break
        else:
            return None
        data = data_for(search, own.point, self._insight, problem.integer)
        outer, method = replace(search, stepper=stepper), skipping(local.run)
        nested = Nested(outer, continuous(problem, held), method, data, scales)
        while not isinstance(heard := (yield from nested.until_progress()), Ending):
            pass
        return (
            heard
            if self._quantity.reaches(heard.point, side.sign, value, self._width)
            else Ending(Reason.INFEASIBLE, "")
        )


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
