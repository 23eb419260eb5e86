"""A trade-off between objectives, as a series of solves that share their runs.

The ends come first, one for each objective. Each other point minimises the largest of the
objectives' distances from a place between the points so far, which also reaches the nonconvex
parts of a front (Pascoletti and Serafini, 1984). Each solve pauses after its share of the budget,
so that all get their turn.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.choices import places
from pyomo_trfd.choices.descent import descend
from pyomo_trfd.choices.nested import Nested, data_for
from pyomo_trfd.choices.starts import Multistart
from pyomo_trfd.method import local
from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.requests import Insight, Kind, Routine, evaluated
from pyomo_trfd.method.search import Ending, Search
from pyomo_trfd.method.start import first_radius
from pyomo_trfd.stopping import Reason

_ENDS_SHARE = 0.5  # of the budget, before the searches for the ends pause
_PLENTY = 10  # times n + 1: the runs that it takes to settle the ends and go on
_DIFFERENCE = 0.02  # in scales: short enough that the first differences serve the claim too
_ROUNDING = 1e-10  # of an objective at the start: an end that tends to zero need come no nearer
_HOPE = 2e-3  # of its extent: an early gain at an end that shows more to be had
_GRACE = 2.0  # on a share, while the iterate is infeasible
_LEAST_SHARE = 2  # times n + 1: the same for any other point
# The weight on the objectives that are nearer, lest one be left worse than it need be. On an edge
# of a wider front nothing else holds them, so it must stand out from a loose accuracy.
_BOTH, _ALL = 1e-3, 5e-3
_OVERTAKEN = 0.01  # of the front's extent: a run that is so much better restarts a search
_FLAT = 0.2  # of what the gain from the start suggests: a slight extent
_ALIKE = 1e-3  # the same: nearer points are one

Pieces = np.ndarray  # to minimise the largest entry of pieces @ (f₁, f₂, …, 1)


class Found(NamedTuple):
    point: Point
    values: np.ndarray  # of the objectives, as they are minimised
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

    `aimed` gives the search with another objective, and `values` the `width` objectives at a run.
    """

    def __init__(
        self,
        aimed: Callable[[Search, Pieces, np.ndarray | None], Search],
        values: Callable[[Point], np.ndarray],
        width: int,
        count: int,
    ) -> None:
        self._aimed, self._values, self._width, self._count = aimed, values, width, count
        self._tasks: list[_Task] = []
        self._insight: Insight | None = None
        self._low, self._extent, self._blur = np.zeros(width), np.ones(width), np.zeros(width)

    def run(self, search: Search, start: np.ndarray) -> Routine[Ending]:
        self._search = search
        first = yield from evaluated(start)
        local.refuse_if_undefined(search.problem, first or search.evaluations.first)
        first, ends = first or search.evaluations.first, []
        for pieces in np.eye(self._width, self._width + 1)[:, None]:
            # At one end another objective may be stationary, though it is at its worst.
            best = min(self._best(pieces), first, key=partial(self._level, pieces))
            floor = _ROUNDING * abs(self._level(pieces, first))
            task = self._begun(pieces, best, many=True, absolute_accuracy=floor or None)
            ends.append(task)
            yield from self._advance(task, _ENDS_SHARE / self._width * search.budget)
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
        for k in range(self._width):
            if self._spans(ends):
                ends[k] = yield from self._settled(ends[k], k)
        if not tight and self._spans(ends):
            yield from self._fill()
        for task in self._tasks:
            is_wanted = not task.point or any(task.point is f.point for f in self.points())
            yield from self._advance(task, math.inf if task.returned and is_wanted else 0)
        return self._ending()

    def points(self) -> list[Found]:
        """In the order of the first objective, without any that another dominates."""
        found = [
            Found(point, self._values(point), task.ending.reason if task.ending else None)
            for task in self._tasks
            if task.returned and (point := task.point)
        ]
        kept: list[Found] = []
        near = np.maximum(
            self._blur, _ALIKE / self._count * self._extent * (len(self._tasks) > self._width)
        )
        for own in sorted(found, key=lambda other: other.reason is not Reason.OPTIMAL):
            if not any((other.values <= own.values + near).all() for other in kept):
                kept = [other for other in kept if not (own.values <= other.values + near).all()]
                kept.append(own)
        if self._width > 2 and kept:
            scaled = np.array([other.values for other in kept]) / self._extent
            kept = [kept[k] for k in places.thinned(scaled, self._count)]
        return sorted(kept, key=lambda other: tuple(other.values))

    def _at(self, task: _Task) -> np.ndarray:
        assert task.point
        return self._values(task.point)

    def _spans(self, tasks: list[_Task], whole: bool = False) -> bool:
        """Measure the objectives by these points. False if one of them is best in all.

        Unless they are known to span the `whole` front, a slight extent is not believed.
        """
        values = np.array([self._at(task) for task in tasks if task.point])
        low, extent = values.min(axis=0), np.ptp(values, axis=0)
        if (values <= low + self._blur).all(axis=1).any():
            return False
        # Three or more ends may all be best in one objective, though it is worse between them.
        gained = np.nan_to_num(np.abs(self._values(self._search.evaluations.first) - low))
        usual = gained * min(matrices.ratio(extent, gained, 0.0).max(), 1)
        slight = (self._width > 2) * (_ALIKE if whole else _FLAT) * usual
        flat = extent <= np.maximum(self._blur, slight)
        self._low, self._extent = low, np.where(flat, np.where(usual > 0, usual, 1.0), extent)
        return True

    def _scaled(self, pieces: Pieces) -> Pieces:
        """From pieces in objectives that run from 0 to 1 along the front."""
        weights = pieces[:, :-1] / self._extent
        return np.column_stack([weights, pieces[:, -1] - weights @ self._low])

    def _settled(self, end: _Task, k: int) -> Routine[_Task]:
        """Many points may be best in one objective, and the end is their best in the others."""
        own = np.eye(self._width + 1)[k]
        pieces, limit = self._scaled(np.array([1 - own, own]))
        task = self._begun(pieces[None], end.point, limit=limit)
        level = pieces @ [*self._at(end), 1]

        def pays(point: Point | None) -> bool:
            """Beside a smooth end, a loss in its objective gains about twice its root."""
            if not point:
                return False
            gain = (self._at(end) - self._values(point)) / self._extent
            excused = 4 * math.sqrt(max(-gain[k], 0) * (self._width - 1))
            return gain.sum() - gain[k] > _ALIKE + excused or gain[k] > _ALIKE

        # Where the end is unique, the limit leaves next to no room, and the steps would creep.
        yield from self._advance(task, 3 * (self._search.problem.width + 1))
        if pays(task.point) or (
            task.latest and self._level(pieces[None], task.latest) < level - _HOPE
        ):
            yield from self._advance(task, self._share(self._count))
        if not pays(task.point):
            task.returned = False
            return end
        end.returned = False
        return task

    def _fill(self) -> Routine[None]:
        """Each next place lies in the widest gap. Where the front has holes, others make up."""
        if self._width > 2:
            yield from self._find_corners()
        planned = places.along_chord(self._count) if self._width == 2 else []
        for k, place in enumerate(planned):
            yield from self._advance(
                (yield from self._toward(place)), self._share(len(planned) - k)
            )
        tried: list[np.ndarray] = []
        if not planned:
            yield from self._fill_gaps(tried)
        for task in [task for task in self._tasks if task.returned and len(task.pieces) > 1]:
            best = self._best(task.pieces)
            if (
                not task.point
                or self._level(task.pieces, task.point)
                > self._level(task.pieces, best) + _OVERTAKEN
            ):
                task.returned = False
                yield from self._advance(self._begun(task.pieces), self._share(self._count))
        yield from self._fill_gaps(tried)

    def _find_corners(self) -> Routine[None]:
        """Where all objectives but one are at their best. The ends alone may span only an edge."""
        first = self._search.evaluations.first
        for k in range(self._width):
            if (left := self._count - len(self.points())) > 0:
                pieces = np.delete(self._pieces(np.zeros(self._width)), k, axis=0)
                # An end may be stationary for it too, so it begins at the start.
                task = self._begun(self._scaled(pieces), first if first.eligible else None)
                yield from self._advance(task, self._share(left))
                self._spans([t for t in self._tasks if t.returned], whole=k == self._width - 1)

    def _fill_gaps(self, tried: list[np.ndarray]) -> Routine[None]:
        for _ in range(self._count):
            left = self._count - len(found := self.points())
            if left <= 0 or (place := places.emptiest(self._places(found), tried)) is None:
                return
            tried.append(place)
            share = self._share(self._count if self._width == 2 else left)
            yield from self._advance((yield from self._toward(place)), share)

    def _pieces(self, place: np.ndarray) -> Pieces:
        weights = np.eye(self._width) + (_BOTH if self._width == 2 else _ALL)
        return np.column_stack([weights, 1 - place])

    def _toward(self, place: np.ndarray) -> Routine[_Task]:
        """It begins where the nearest points suggest, if that is better than any run so far."""
        search, found, pieces = self._search, self.points(), self._pieces(place)
        scales = self._insight.scales if self._insight else None
        if len(found) < 2 or not scales or search.problem.has_branches:
            return self._begun(self._scaled(pieces))
        xs = np.array([other.point.x for other in found])
        guess, nearest = places.suggested(self._places(found), xs, place)
        sizes = scales.at(guess)
        if (inside := search.stepper.project(search.problem.omega.clip(guess), sizes)) is None:
            return self._begun(self._scaled(pieces))
        there = yield from evaluated(inside)
        reach = np.abs((xs[nearest] - inside) / sizes)[search.problem.differenced].max(initial=0)
        best, pieces = self._best(self._scaled(pieces)), self._scaled(pieces)
        # A guess misses curved constraints a little, and is the better start all the same.
        if not (
            there and there.eligible and self._level(pieces, there) < self._level(pieces, best)
        ):
            there = best
        radius = min(max(reach / 2, _DIFFERENCE), first_radius(search))
        return self._begun(pieces, there, initial_radius=radius, difference_step=_DIFFERENCE)

    def _places(self, found: list[Found]) -> np.ndarray:
        return places.places_of((np.array([f.values for f in found]) - self._low) / self._extent)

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
