"""A trade-off between two objectives, as a series of solves that share their runs.

The ends come first. Each other point minimises the larger of the two objectives' distances from a
place on the chord between the ends, which also reaches the nonconvex parts of a front (Pascoletti
and Serafini, 1984). Each solve pauses after its share of the budget, so that all get their turn.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from pyomo_trfd.choices.descent import descend
from pyomo_trfd.choices.nested import Nested, data_for
from pyomo_trfd.choices.starts import Multistart
from pyomo_trfd.method import local
from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.requests import Insight, Kind, Routine, evaluated
from pyomo_trfd.method.search import Ending, Search
from pyomo_trfd.method.start import first_radius
from pyomo_trfd.stopping import Reason

_END_SHARE = 0.25  # of the budget, before the search for an end pauses
_PLENTY = 10  # times n + 1: the runs that it takes to settle the ends and go on
_DIFFERENCE = 0.02  # in scales: short enough that the first differences serve the claim too
_NEAREST = 3  # points, through which a curve suggests the next
_ROUNDING = 1e-10  # of an objective at the start: an end that tends to zero need come no nearer
_HOPE = 2e-3  # of its extent: an early gain at an end that shows more to be had
_GRACE = 2.0  # on a share, while the iterate is infeasible
_LEAST_SHARE = 2  # times n + 1: the same for any other point
_BOTH = 1e-3  # the weight on the objective that is nearer, lest it be left worse than it need be
_OVERTAKEN = 0.01  # of the front's extent: a run that is so much better restarts a search
_ALIKE = 1e-3  # the same: nearer points are one

Pieces = np.ndarray  # to minimise the largest entry of pieces @ (f₁, f₂, 1)


class Found(NamedTuple):
    point: Point
    values: np.ndarray  # of the two objectives, as they are minimised
    reason: Reason | None  # None if its search was cut short


@dataclass(eq=False)
class _Task:
    pieces: Pieces
    nested: Nested
    ending: Ending | None = None
    latest: Point | None = None  # its iterate
    returned: bool = True  # whether its point is one of the front's

    @property
    def point(self) -> Point | None:
        """Its answer or else its best run, if that is feasible."""
        if not self.ending:
            return self.nested.best()
        return self.ending.point if self.nested.is_feasible(self.ending.point) else None


class Tracer:
    """It outlasts a `Stop`, so that the points so far are not lost.

    `aimed` gives the search with another objective, and `values` the two objectives at a run.
    """

    def __init__(
        self,
        aimed: Callable[[Search, Pieces, np.ndarray | None], Search],
        values: Callable[[Point], np.ndarray],
        count: int,
    ) -> None:
        self._aimed, self._values, self._count = aimed, values, count
        self._tasks: list[_Task] = []
        self._insight: Insight | None = None
        self._low, self._extent, self._blur = np.zeros(2), np.ones(2), np.zeros(2)

    def run(self, search: Search, start: np.ndarray) -> Routine[Ending]:
        self._search = search
        first = yield from evaluated(start)
        local.refuse_if_undefined(search.problem, first or search.evaluations.first)
        first, ends = first or search.evaluations.first, []
        for pieces in np.eye(2, 3)[:, None]:
            # At one end the other objective may be stationary, though it is at its worst.
            best = min(self._best(pieces), first, key=partial(self._level, pieces))
            floor = _ROUNDING * abs(self._level(pieces, first))
            task = self._begun(pieces, best, many=True, absolute_accuracy=floor or None)
            ends.append(task)
            yield from self._advance(task, _END_SHARE * search.budget)
            if not task.point:
                yield from self._advance(task, math.inf)
            if not task.point:
                assert task.ending
                return task.ending
        for k, task in enumerate(ends):
            gained = abs(self._values(search.evaluations.first) - self._at(task))[k]
            self._blur[k] = max(
                3 * (task.ending.accuracy if task.ending else 0), _ROUNDING * gained
            )
        tight = search.budget - search.evaluations.spent < _PLENTY * (search.problem.width + 1)
        if tight and self._spans(ends):  # a few points between are worth more than exact ends
            yield from self._fill()
        for k in range(2):
            if self._spans(ends):
                ends[k] = yield from self._settled(ends[k], k)
        if not tight and self._spans(ends):
            yield from self._fill()
        for task in self._tasks:
            yield from self._advance(task, math.inf if task.returned else 0)
        return self._ending()

    def points(self) -> list[Found]:
        """From the best first objective to the best second, without any that another dominates."""
        found = [
            Found(point, self._values(point), task.ending.reason if task.ending else None)
            for task in self._tasks
            if task.returned and (point := task.point)
        ]
        kept: list[Found] = []
        near = np.maximum(self._blur, _ALIKE / self._count * self._extent * (len(self._tasks) > 2))
        for own in sorted(found, key=lambda other: other.reason is not Reason.OPTIMAL):
            if not any((other.values <= own.values + near).all() for other in kept):
                kept = [other for other in kept if not (own.values <= other.values + near).all()]
                kept.append(own)
        return sorted(kept, key=lambda other: other.values[0])

    def _at(self, task: _Task) -> np.ndarray:
        assert task.point
        return self._values(task.point)

    def _spans(self, ends: list[_Task]) -> bool:
        """Measure the objectives by the ends. False if one end is best in both."""
        first, second = map(self._at, ends)
        low, extent = np.array([first[0], second[1]]), (second - first) * [1, -1]
        if spans := bool((extent > self._blur).all()):
            self._low, self._extent = low, extent
        return spans

    def _scaled(self, pieces: Pieces) -> Pieces:
        """From pieces in objectives that run from 0 to 1 along the front."""
        weights = pieces[:, :2] / self._extent
        return np.column_stack([weights, pieces[:, 2] - weights @ self._low])

    def _settled(self, end: _Task, k: int) -> Routine[_Task]:
        """Many points may be best in one objective, and the end is their best in the other."""
        own, other, one = np.eye(3)[[k, 1 - k, 2]]
        pieces, limit = self._scaled(np.array([other + one, own]))
        task = self._begun(pieces[None], end.point, limit=limit)

        def pays(point: Point | None) -> bool:
            """Beside a smooth end, a loss in its objective gains about twice its root."""
            gain = (self._at(end) - self._values(point)) / self._extent if point else np.zeros(2)
            return gain[1 - k] > _ALIKE + 4 * math.sqrt(max(-gain[k], 0)) or gain[k] > _ALIKE

        # Where the end is unique, the limit leaves next to no room, and the steps would creep.
        yield from self._advance(task, 3 * (self._search.problem.width + 1))
        if pays(task.point) or (task.latest and self._level(pieces[None], task.latest) < 2 - _HOPE):
            yield from self._advance(task, self._share(self._count))
        if not pays(task.point):
            task.returned = False
            return end
        end.returned = False
        return task

    def _fill(self) -> Routine[None]:
        """Each next place halves the widest gap. Where the front has holes, others make up."""
        places, done = list(np.linspace(0, 1, self._count)[1:-1]), [0.0, 1.0]
        while places:
            place = max(places, key=lambda t: min(abs(t - other) for other in done))
            task = yield from self._toward(place)
            yield from self._advance(task, self._share(len(places)))
            places.remove(place)
            done.append(place)
        for task in [task for task in self._tasks if task.returned and len(task.pieces) > 1]:
            best = self._best(task.pieces)
            if (
                not task.point
                or self._level(task.pieces, task.point)
                > self._level(task.pieces, best) + _OVERTAKEN
            ):
                task.returned = False
                yield from self._advance(self._begun(task.pieces), self._share(self._count))
        holes: list[float] = []
        while len(found := self.points()) < self._count and len(holes) < self._count:
            gaps = [(b - a, (a + b) / 2) for a, b in pairwise(self._places(found))]
            if not (gaps := [g for g in gaps if not any(abs(t - g[1]) < g[0] / 4 for t in holes)]):
                break
            holes.append(max(gaps)[1])
            task = yield from self._toward(holes[-1])
            yield from self._advance(task, self._share(self._count))

    def _toward(self, place: float) -> Routine[_Task]:
        """It begins where the nearest points suggest, if that is better than any run so far."""
        search, found = self._search, self.points()
        pieces = np.array([[1, 0, 1 - place], [0, 1, place]]) + np.array([_BOTH, _BOTH, 0])
        places, xs = self._places(found), np.array([other.point.x for other in found])
        near = np.argsort(np.abs(places - place), kind="stable")[:_NEAREST]
        scales = self._insight.scales if self._insight else None
        if len(near) < 2 or not scales or search.problem.has_branches:
            return self._begun(self._scaled(pieces))
        guess = np.polyfit(places[near] - place, xs[near], len(near) - 1)[-1]
        sizes = scales.at(guess)
        if (inside := search.stepper.project(search.problem.omega.clip(guess), sizes)) is None:
            return self._begun(self._scaled(pieces))
        there = yield from evaluated(inside)
        reach = np.abs((xs[near[0]] - inside) / sizes)[search.problem.differenced].max(initial=0)
        best, pieces = self._best(self._scaled(pieces)), self._scaled(pieces)
        # A guess misses curved constraints a little, and is the better start all the same.
        if not (
            there and there.eligible and self._level(pieces, there) < self._level(pieces, best)
        ):
            there = best
        radius = min(max(reach / 2, _DIFFERENCE), first_radius(search))
        return self._begun(pieces, there, initial_radius=radius, difference_step=_DIFFERENCE)

    def _places(self, found: list[Found]) -> np.ndarray:
        """Along the chord."""
        scaled = (np.array([point.values for point in found]) - self._low) / self._extent
        return (scaled[:, 0] - scaled[:, 1] + 1) / 2

    def _share(self, tasks: int) -> float:
        search = self._search
        left = search.budget - search.evaluations.spent
        return max(left / tasks, _LEAST_SHARE * (search.problem.width + 1))

    def _level(self, pieces: Pieces, point: Point) -> float:
        return float(np.nan_to_num(pieces @ [*self._values(point), 1], nan=np.inf).max())

    def _best(self, pieces: Pieces) -> Point:
        return (
            self._search.best(lambda point: self._level(pieces, point))
            or self._search.evaluations.first
        )

    def _begun(
        self,
        pieces: Pieces,
        start: Point | None = None,
        many: bool = False,
        limit: np.ndarray | None = None,
        **options: Any,
    ) -> _Task:
        """From the best run for its objective, unless given a start. The others are its data."""
        search, insight = self._search, self._insight
        start = start or self._best(pieces)
        aimed = self._aimed(search, pieces, limit)
        nested = Nested(
            replace(search, stepper=aimed.stepper, options=replace(search.options, **options)),
            aimed.problem,
            _from_many if many and search.options.starts > 1 else descend,
            data_for(search, start, insight),
            insight.scales if insight else None,
        )
        nested.search.evaluations.recalled = search.evaluations.recalled
        self._tasks.append(_Task(pieces, nested))
        return self._tasks[-1]

    def _advance(self, task: _Task, share: float) -> Routine[None]:
        """Until it ends, or an iteration ends after its share of the runs."""
        search, nested, spent = self._search, task.nested, self._search.evaluations.spent
        while not task.ending and share:
            heard = yield from nested.until_progress()
            assert heard
            if isinstance(heard, Ending):
                task.ending = heard
            elif heard.kind is not Kind.START or len(self._tasks) == 1:
                self._insight, task.latest = heard.insight or self._insight, heard.point
                search.penalty.adopt(nested.search.penalty)
                yield heard._replace(rough=None)  # which would be of another objective
                settled = nested.is_feasible(heard.point)
                if search.evaluations.spent - spent >= share * (1 if settled else _GRACE):
                    return

    def _ending(self) -> Ending:
        found = self.points()
        unproved = [point.reason for point in found if point.reason is not Reason.OPTIMAL]
        message = f"The front has {len(found)} point(s)."
        if unproved:
            message += f" {len(unproved)} of them could not be shown to be optimal."
        return Ending(Reason.STALLED if unproved else Reason.OPTIMAL, message, found[0].point)


def _from_many(search: Search, start: Point) -> Routine[Ending]:
    return Multistart().run(search, start.x)
