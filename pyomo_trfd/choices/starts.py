"""Searches from many starts, side by side. Those that can find nothing new are dropped."""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_trfd.choices.descent import descend
from pyomo_trfd.choices.nested import Nested
from pyomo_trfd.choices.screening import screened
from pyomo_trfd.choices.spread import Sampler
from pyomo_trfd.method import local
from pyomo_trfd.method.evaluations import Point, Sample
from pyomo_trfd.method.requests import Ask, Kind, Progress, Routine, evaluated, relay
from pyomo_trfd.method.search import Ending, Search
from pyomo_trfd.stopping import Reason

_ABREAST = 4  # searches under way, unless a batch has room for more
_NEEDED = 15  # times n + 1: the budget that each search under way needs
_SCALE = 0.2  # of a side of the box: the size of a variable at a spread start
_MERGED = 0.05  # of the box: a search this near to a better one is following it
_SAME = 1e-2  # of the box: minima that are nearer are one
_FINISHED = 3  # the best so many minima are found in full, whatever their value
_SETTLED = 0.03  # of its distance from the best: a search that promises no more will not get there
_PATIENCE = 2  # such iterations in a row

# Searches, each with its latest request and the reply so far.
_Courses = dict[Routine[None], tuple[Ask | None, list[Sample | None]]]


@dataclass(eq=False)
class _Entrant:
    nested: Nested
    start: Point
    latest: Progress | None = None
    settled: int = 0  # iterations in a row that promised too little to matter
    ending: Ending | None = None

    @property
    def point(self) -> Point:
        if self.ending and self.ending.point:
            return self.ending.point
        return self.latest.point if self.latest else self.start

    @property
    def feasible(self) -> bool:
        return self.nested.search.penalty.feasible(self.point)

    def merit(self, point: Point) -> float:
        return self.nested.search.penalty.merit(point)

    def rank(self) -> tuple[bool, float]:
        if not self.feasible:
            return True, self.nested.search.penalty.excess(self.point)
        return False, self.ending.level if self.ending else self.point.f


class Multistart:
    """The whole of a solve. It outlasts a `Stop`, so that its minima are not lost."""

    def __init__(self) -> None:
        self._entrants: list[_Entrant] = []
        self._dropping = True  # not the last searches, of which one must end

    def run(self, search: Search, start: np.ndarray) -> Routine[Ending]:
        if search.options.starts == 1:
            point = yield from evaluated(start)
            assert point  # the gate raises otherwise
            local.refuse_if_undefined(search.problem, point)
            return (yield from descend(search, point))

        self._search = search
        self._spread = Sampler(search.problem, search.stepper, start, search.options.seed)
        waiting = yield from screened(search, self._spread, start)
        under_way: _Courses = {}
        while waiting or under_way:
            waiting = [sample for sample in waiting if not sample.entry.sentinel]
            while waiting and len(under_way) < self._width():
                under_way[self._course(self._launched(waiting.pop(0), start))] = None, []
            heard = self._leader().latest
            under_way = yield from self._round(under_way)
            yield from self._reported(heard)
            if not (waiting or under_way):
                yield from search.drain()  # what the dropped searches have left
                waiting, self._dropping = self._overlooked(), False
        return self._ending()

    def others(self, answer: Point) -> list[Ending]:
        """The endings at other distinct feasible points, best first."""
        ended = self._distinct([entrant for entrant in self._entrants if entrant.ending])
        return [r.ending for r in ended if r.ending and not self._are_one(r.point, answer)]

    def _width(self) -> int:
        search = self._search
        affordable = int(search.budget - search.evaluations.spent) // (
            _NEEDED * (search.problem.n + 1)
        )
        return max(min(max(_ABREAST, search.batch), affordable), 1)

    def _launched(self, sample: Sample, start: np.ndarray) -> _Entrant:
        assert sample.point
        search = self._search
        scales = None if sample.x is start else self._spread.scales(sample.x, _SCALE)
        # Only idle workers take the rest of an asynchronous batch, so it needs no sharing out.
        share = 1 if search.asynchronous else search.options.starts
        outer = replace(search, batch=max(search.batch // share, 1))
        nested = Nested(outer, search.problem, descend, [sample], scales)
        self._entrants.append(_Entrant(nested, sample.point))
        return self._entrants[-1]

    def _course(self, entrant: _Entrant) -> Routine[None]:
        """Its search, until that ends or is dropped."""
        while isinstance(heard := (yield from entrant.nested.until_progress()), Progress):
            entrant.latest = heard
            spare = self._dropping and entrant is not self._leader()
            if spare and (self._follows(entrant) or self._is_beaten(entrant)):
                return
        entrant.ending = heard

    def _round(self, courses: _Courses) -> Routine[_Courses]:
        """One batch with what each still asks for. Gives those that go on."""
        going: _Courses = {}
        for course, (ask, reply) in courses.items():
            if ask and ask.unserved(reply):
                going[course] = ask, reply
            elif ask := (yield from relay(course, until=Ask, reply=reply if ask else None)):
                going[course] = ask, [None] * len(ask.xs)
        places, asks = [], []
        for ask, reply in going.values():
            assert ask
            left = ask.unserved(reply) if any(reply) else range(len(reply))
            left = [k for k in left if not reply[k]]
            places += [(reply, k) for k in left]
            asks.append(ask.part(left))
        for (reply, k), sample in zip(places, (yield Ask.joined(asks)), strict=True):
            reply[k] = sample
        return going

    def _leader(self) -> _Entrant:
        return min(self._entrants, key=_Entrant.rank)

    def _reported(self, heard: Progress | None) -> Routine[None]:
        """A row of the log for each round: the leader's own, or that others were at work."""
        leader = self._leader()
        self._search.penalty.adopt(leader.nested.search.penalty)
        if latest := leader.latest:
            news = latest is not heard and latest.kind is not Kind.START
            yield latest._replace(
                kind=latest.kind if news else Kind.OTHER_STARTS, point=leader.point
            )

    def _follows(self, entrant: _Entrant) -> bool:
        """Whether another search is near here, and lower."""
        point, integer, place = entrant.point, self._search.problem.integer, self._spread.place
        better = [
            other.x
            for other in (rival.point for rival in self._entrants)
            if entrant.merit(other) < entrant.merit(point) and (other.x == point.x)[integer].all()
        ]
        distances = np.abs(place(np.reshape(better, (-1, len(point.x)))) - place(point.x))
        return bool((distances < _MERGED).all(axis=1).any())

    def _is_beaten(self, entrant: _Entrant) -> bool:
        """Whether it is settling, well above several known minima."""
        assert entrant.latest
        merit = entrant.merit(entrant.point)
        minima = self._distinct([r for r in self._entrants if r.ending or r.settled >= _PATIENCE])
        ahead = [r.point.f for r in minima if r.point.f < merit]
        slight = len(ahead) >= _FINISHED and entrant.latest.predicted < _SETTLED * (
            merit - ahead[0]
        )
        entrant.settled = entrant.settled + 1 if slight else 0
        return entrant.settled >= _PATIENCE

    def _overlooked(self) -> list[Sample]:
        """The best run of all, if it is clearly below every ending: a journal's, perhaps."""
        search = self._search
        ended = [entrant.rank() for entrant in self._entrants if entrant.ending]
        best, begun = search.best(), [entrant.start for entrant in self._entrants]
        lower = best and search.penalty.feasible(best) and all((False, best.f) < r for r in ended)
        if ended and (not lower or best in begun):
            return []
        return [sample for sample in search.evaluations.samples if sample.point is best]

    def _distinct(self, entrants: list[_Entrant]) -> list[_Entrant]:
        """The feasible ones, best first."""
        kept: list[_Entrant] = []
        for entrant in sorted(entrants, key=_Entrant.rank):
            if entrant.feasible and not any(self._are_one(entrant.point, k.point) for k in kept):
                kept.append(entrant)
        return kept

    def _are_one(self, first: Point, second: Point) -> bool:
        apart = np.abs(self._spread.place(first.x) - self._spread.place(second.x))
        alike = (first.x == second.x)[self._search.problem.integer].all()
        return bool(alike and apart.max(initial=0) < _SAME)

    def _ending(self) -> Ending:
        winner = min((entrant for entrant in self._entrants if entrant.ending), key=_Entrant.rank)
        assert winner.ending
        self._search.penalty.adopt(winner.nested.search.penalty)
        account = f"It is the best from {len(self._entrants)} starts"
        if winner.ending.reason is Reason.OPTIMAL:
            account += ", and a better one may lie elsewhere"
        return winner.ending._replace(message=f"{winner.ending.message} {account}.")
