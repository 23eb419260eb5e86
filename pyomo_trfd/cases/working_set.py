"""A search that runs only the working calls at each point, and looks at the others now and then.

The method solves a reduced problem. When a look shows that a skipped call matters, the working
calls are chosen anew, and the method goes on from there with all the runs so far.

An ending stands only at a point where every call has run, and where the pieces that were left out
are inactive. The reduced problem lies below the whole one and equals it there, so a local minimum
of the one is a local minimum of the other. What is foretold of skipped calls has no part in that.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_trfd.cases.choice import Choice, largest
from pyomo_trfd.cases.families import families_of
from pyomo_trfd.cases.ledger import Ledger
from pyomo_trfd.cases.reduced_search import ReducedSearch
from pyomo_trfd.cases.schedule import Schedule, distance
from pyomo_trfd.method.evaluations import Point, Sample
from pyomo_trfd.method.requests import Ask, Consult, Insight, Kind, Progress, Rough, Routine, relay
from pyomo_trfd.method.search import Ending, Search
from pyomo_trfd.method.start import first_radius
from pyomo_trfd.method.stencil import first_step
from pyomo_trfd.stopping import Reason, Stop

Method = Callable[[Search, Point], Routine[Ending]]

# After so many sweeps' worth of runs comes a sweep, lest Ctrl-C find no answer but the start.
# Each interval is twice the last.
_SWEEPS = 4.0
_ASTRAY = 100.0  # in scales: only a sweep so far out can show that the problem is unbounded
_SLIGHT = 0.1  # of the claimed accuracy: what the pieces that were left out may add
_WAY = 0.5  # of the way since the last look: the least radius of the next search
_GUESSES = 3  # searches with stand-ins
_DIFFERENCE = 0.05  # of the radius: short ones for the calls that join serve the claim too
_SHORTEST = 1e-3  # of those, since six digits must show it


def skipping(method: Method) -> Method:
    """The method, on some of the calls if the options and the model allow that."""

    def run(search: Search, start: Point) -> Routine[Ending]:
        if not (families := families_of(search.problem) if search.problem.skips else []):
            return method(search, start)
        return _WorkingSet(search, Choice(search.problem, families, start), start).run(method)

    return run


class _WorkingSet:
    def __init__(self, search: Search, choice: Choice, start: Point) -> None:
        self._search, self._choice, self._ledger = search, choice, Ledger(search)
        self._start = self._swept = start  # the latter is the last complete iterate
        self._next_sweep, self._interval = search.evaluations.spent + _SWEEPS, _SWEEPS
        self._guesses = _GUESSES
        self._insight = Insight(search.scales) if search.scales else None
        self._inner: ReducedSearch | None = None
        self._radius: float | None = None  # with which the next would go on

    def run(self, method: Method) -> Routine[Ending]:
        search, choice = self._search, self._choice
        sample = self._ledger.at(((search.evaluations.resumed and search.best()) or self._start).x)
        while True:
            choice.revise(sample, guess=self._guesses > 0)
            inner, start = self._reduced((yield from self._foothold(sample)))
            found = yield from self._followed(method, inner, start)
            if isinstance(found, Ending):
                return found
            sample = found

    def _foothold(self, sample: Sample) -> Routine[Sample]:
        """This point if the working calls work there, or else a good one at which they do."""
        working, ranked = self._choice.working, []
        if self._inner and (inner := self._inner.search):
            ranked = sorted((p for p in inner.evaluations.points if p.eligible), key=inner.rank)
        ever_worse = (ranked[2**k - 1] for k in range(1, len(ranked).bit_length()))
        for x in (sample.x, *(point.x for point in ever_worse), self._swept.x, self._start.x):
            sample = yield from self._ledger.run(x, working)
            if not sample.entry.status[working].any():
                return sample
        raise Stop(Reason.STALLED, "Some of the cases now fail at the start. Start elsewhere.")

    def _reduced(self, sample: Sample) -> tuple[ReducedSearch, Point]:
        """A search with all runs of the working calls as its data, and its start."""
        search, ledger, insight = self._search, self._ledger, self._insight
        reduction, excluded = self._choice.reduction(sample), insight.excluded if insight else {}
        options = search.options
        if self._radius and not (insight and insight.noise_estimate):  # noise needs long moves
            radius = min(max(self._radius, 2 * options.min_radius), first_radius(search))
            length = min(max(_DIFFERENCE * self._radius, _SHORTEST), first_step(search))
            options = replace(options, initial_radius=radius, difference_step=length)
        inner = ReducedSearch(search, reduction, options, insight and insight.scales)
        inner.search.evaluations.resumed = search.evaluations.resumed and not self._inner
        first = ledger.at(self._start.x)  # from which the method measures its progress
        sound = (s for s in ledger.samples if not np.all(excluded.get(s.entry, False)))
        data = list({s.entry: s for s in (first, sample, *sound)}.values())
        taken = inner.take((s, ledger.is_inside(s) or s is sample) for s in data)
        self._inner, start = inner, taken[sample is not first].point
        assert start
        return inner, start

    def _followed(
        self, method: Method, inner: ReducedSearch, start: Point
    ) -> Routine[Ending | Sample]:
        """Up to an ending that stands, or to a point at which the calls must be chosen anew."""
        routine, schedule = method(inner.search, start), Schedule(inner.search, start)
        first = self._radius is None
        while True:
            try:
                heard = yield from relay(routine, lambda request: self._served(inner, request))
            except Stop as stop:
                if stop.reason is Reason.TIME:
                    raise
                heard = Ending(stop.reason, stop.message)
            point = heard.point or inner.search.best() or start
            self._learn(inner, point, heard.insight)
            if isinstance(heard, Ending):
                return (yield from self._confirmed(inner, heard, point))
            self._radius = float(np.fmax(heard.radius, _WAY * distance(heard, schedule.looked.x)))
            if first or heard.kind is not Kind.START:
                yield self._shown(inner, heard)
            if sample := (yield from self._look_if_due(inner, heard, schedule)):
                return sample

    def _learn(self, inner: ReducedSearch, point: Point, insight: Insight | None = None) -> None:
        inner.share_findings(self._choice.pieces.rival_rows, point)
        if insight:
            scales, excluded, noise = inner.insight(insight)
            _, before, earlier = self._insight or Insight(scales)
            self._insight = Insight(scales, {**before, **excluded}, noise or earlier)

    def _shown(self, inner: ReducedSearch, heard: Progress) -> Progress:
        """With a complete point, as everything above expects."""
        point, (_, entry, whole) = heard.point, self._ledger.at(heard.point.x)
        heard = heard._replace(point=whole or self._swept, insight=self._insight)
        if self._choice.working.all():
            return heard
        violation = float(inner.search.penalty.violations(point).max(initial=0))
        rough = Rough(point.x, entry.y, point.f, violation, inner.reduction.is_relaxation)
        return heard._replace(predicted=math.inf, rough=None if whole else rough)

    def _served(self, inner: ReducedSearch, request: Ask | Consult) -> Routine[list]:
        if isinstance(request, Consult):
            return (yield from inner.consulted(request))
        if not request.xs:
            return []
        masks, whole, own = inner.masks(request), self._search.evaluations, inner.search.evaluations
        under_way = [calls for _, calls in whole.pending if calls is not None]
        yield from self._keep_a_sweep(inner, float(np.mean([*masks, *under_way], axis=1).sum()))
        resumed, reply = whole.resumed, (yield from self._ledger.served(request, masks))
        own.resumed, own.recalled = own.resumed or whole.resumed > resumed, whole.recalled
        news = whole.samples[inner.seen :]
        taken = inner.take((s, self._ledger.is_inside(s)) for s in news)
        by_entry = {sample.entry: mine for sample, mine in zip(news, taken, strict=True)}
        return [sample and by_entry[sample.entry] for sample in reply]

    def _keep_a_sweep(self, inner: ReducedSearch, cost: float) -> Routine[None]:
        """Complete the best point, if the budget would not allow that after a further request."""
        left = self._search.budget - self._search.evaluations.spent + 1e-9
        if left - cost < 1 and (best := inner.search.best()):
            missing = ~self._ledger.ran(best.x)
            if left - cost < missing.mean() <= left:
                self._learn(inner, best)
                yield from self._ledger.run(best.x, missing)

    def _look_if_due(
        self, inner: ReducedSearch, heard: Progress, schedule: Schedule
    ) -> Routine[Sample | None]:
        """Gives the iterate's sample if the calls must be chosen anew there."""
        search, choice, point = self._search, self._choice, heard.point
        guessing, settled = not inner.reduction.is_relaxation, schedule.note(heard)
        if guessing and settled:
            return (yield from self._verified(point))
        if point is schedule.looked or not point.eligible or choice.working.all():
            return None
        target, sample = search.options.target, self._ledger.at(point.x)
        reached = target is not None and point.f <= search.problem.sign * target
        sweep = reached and inner.search.penalty.feasible(point)
        sweep |= search.evaluations.spent >= self._next_sweep
        sweep |= distance(heard, self._swept.x) > _ASTRAY
        if not (sweep or settled or choice.threats(sample).max() > 0):
            return None
        schedule.looked, sample = point, (yield from self._look(point.x, thorough=sweep))
        outdated = sample.entry.failure or choice.is_outdone(sample) or (guessing and sweep)
        return sample if outdated else None

    def _verified(self, point: Point) -> Routine[Sample]:
        """Run the calls that had stand-ins. Gives that point, unless they have only misled."""
        self._guesses, before, excess = self._guesses - 1, self._swept, self._search.penalty.excess
        yield from self._ledger.run(point.x, self._choice.covered)
        sample = yield from self._look(point.x, thorough=False)
        if (there := sample.believed) and there.f > before.f and excess(there) >= excess(before):
            self._guesses, self._swept = 0, before
            self._choice.refer_to(before)
            return self._ledger.at(before.x)
        return sample

    def _look(self, x: np.ndarray, thorough: bool) -> Routine[Sample]:
        """Run the skipped calls in ever larger instalments, the most threatening first.

        It ends when none that is left seems to matter. If it is `thorough`, that must be because
        the point is rejected already: otherwise it runs them all.
        """
        search, choice = self._search, self._choice
        sample = yield from self._ledger.run(x, choice.working)
        size = max(2, (search.batch - 1) * int(choice.working.sum()))
        while not (sample.entry.ran.all() or sample.entry.failure):
            threats = choice.threats(sample)
            calls = largest(threats, ~sample.entry.ran, size)
            if not thorough or choice.is_outdone(sample):
                calls = calls[threats[calls] > 0]
            if not calls.size:
                break
            sample = yield from self._ledger.run(sample.x, np.isin(range(len(threats)), calls))
            size *= 2
        if (point := sample.believed) and point.eligible and point is not self._swept:
            self._swept, self._interval = point, 2 * self._interval
            self._next_sweep = search.evaluations.spent + self._interval
            choice.refer_to(point)
        return sample

    def _confirmed(
        self, inner: ReducedSearch, ending: Ending, point: Point
    ) -> Routine[Ending | Sample]:
        """The reduced search's ending in the whole problem's terms, if it stands."""
        if not (inner.reduction.is_relaxation or ending.reason is Reason.ERROR):
            self._guesses = 0
            return (yield from self._verified(point))
        sample = yield from self._look(point.x, thorough=True)
        if not (ending.reason is Reason.ERROR or self._stands(inner, ending, point, sample)):
            self._choice.must_grow()
            return sample
        proof = ending.certificate and inner.certificate(ending.certificate)
        return ending._replace(point=sample.believed, certificate=proof, insight=self._insight)

    def _stands(self, inner: ReducedSearch, ending: Ending, point: Point, sample: Sample) -> bool:
        """Whether the whole problem is, at this point, what the reduced one took it for."""
        if self._choice.working.all():
            return True
        if not ((whole := sample.believed) and whole.eligible and np.array_equal(whole.x, point.x)):
            return False
        if not inner.search.penalty.feasible(point):  # no further rows can make it feasible nearby
            return not self._choice.is_outdone(sample)
        slack = max(_SLIGHT * ending.accuracy, 1e-13 * abs(point.f))
        return self._search.penalty.feasible(whole) and whole.f <= point.f + slack
