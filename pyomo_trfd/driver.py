"""The one place where a method's requests are served, and where a solve ends."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from pyomo_trfd.evaluation.archive import Archive
from pyomo_trfd.evaluation.calls import Role
from pyomo_trfd.evaluation.demand import Demand, Pace, Ticket
from pyomo_trfd.evaluation.gate import Gate, Unanswered
from pyomo_trfd.evaluation.outcome import Outcome, Status
from pyomo_trfd.method.evaluations import Point, Sample, entered
from pyomo_trfd.method.requests import SPARE, Ask, Consult, Insight, Progress, Routine, T
from pyomo_trfd.method.search import Ending, Search
from pyomo_trfd.replay.past import Past
from pyomo_trfd.replay.points import answered
from pyomo_trfd.replay.recall import Recall
from pyomo_trfd.stopping import Reason, Stop, check_time

_DIVERGED = 1e20  # times the size of a variable; the fifth power of it for f
_MOST_IDLE = 2000  # requests and iterations in a row without a run
_MOST_CHEAP = 100  # times n + 1, for each start: the points at which the cheap models are asked


class Reached(Stop):
    def __init__(self, point: Point) -> None:
        super().__init__(Reason.TARGET, "A feasible run has reached the target.")
        self.ending = Ending(self.reason, self.message, point)


class Driver:
    """Runs a method until it ends, or the budget, the time or the user ends it.

    `listener` hears of each iteration, and returns True to stop.
    """

    def __init__(
        self,
        search: Search,
        gate: Gate,
        past: Past,
        archive: Archive,
        deadline: float,
        listener: Callable[[Progress], bool],
    ) -> None:
        self.search, self._gate, self._past, self._archive = search, gate, past, archive
        self._deadline, self._listener = deadline, listener
        self.progress: Progress | None = None  # the latest
        self.request: Any = None  # the method's latest
        self.insight: Insight | None = None
        self.batches: list[list[float]] = []  # the seconds of the runs of each
        self._inside: dict[Ticket, bool] = {}  # whether the point of each open one lies in Ω
        self._samples: dict[Ticket, Sample] = {}  # of those that have settled during a request
        self._recall: Recall | None = None  # if recorded runs that nobody asks for become data
        self._cheap_archive = Archive(search.problem.simulation)
        self._cheap_left = _MOST_CHEAP * (search.problem.n + 1) * search.options.starts

    def drive(
        self, method: Callable[[Search, np.ndarray], Routine[Ending]], start: np.ndarray
    ) -> Ending:
        search = self.search
        if search.options.method == "accelerated":
            self._recall = Recall(search, self._past, self._gate, self._archive, self._deadline)
        try:
            if self._recall and search.options.warmstart:
                start = self._recall.best_start(start)
            if search.asynchronous and (search.options.warmstart or self._past.begins_at(start)):
                self._gate.count_the_journal()
            return self.follow(method(search, start))
        except Reached as reached:
            return reached.ending
        except Stop as stop:
            ending = Ending(stop.reason, stop.message)
            if self._recall and search.asynchronous and search.evaluations.samples:
                with suppress(Stop):  # the journal's runs are paid for, and may hold the best
                    list(self._recall.catch_up())
        except KeyboardInterrupt:
            ending = Ending(Reason.INTERRUPT, "Interrupted by Ctrl-C.")
        if self.progress and self.progress.point.entry.dismissed:  # no own run has taken its place
            search.priors.table.reinstate()
        return ending

    def best(self) -> Point | None:
        """The best run or, where noise hides the difference, the iterate."""
        search, latest = self.search, self.progress
        best = search.best()
        if best and latest and search.penalty.feasible(latest.point):
            return latest.point if latest.point.f - best.f < 4 * latest.noise else best
        return best

    def follow(self, method: Routine[T], request: Any = None) -> T:
        """Serve its requests, from one that is still open. Whatever ends it early raises `Stop`."""
        idle, gate = 0, self._gate
        try:
            self.request = request or next(method)
            while idle < _MOST_IDLE:
                spent, reply = gate.budget.spent, self._served(self.request)
                idle += not isinstance(self.request, Consult)
                idle *= gate.budget.spent == spent
                with gate.scheduler.minded():
                    self.request = method.send(reply)
        except StopIteration as finished:
            if pending := self.search.evaluations.pending:  # so that none is lost
                with suppress(Stop):
                    self._evaluate(Ask.of(pending))
            return finished.value
        finally:
            if gate.open:
                gate.abandon()
            self._keep_settled(watched=False)
        raise Stop(
            Reason.STALLED,
            "The steps go on without needing a run, and do not converge. Scale the model, or "
            "solve again from this point.",
        )

    def _served(self, request: Ask | Consult | Progress) -> list | None:
        if isinstance(request, Progress):
            with self._gate.scheduler.minded():
                self._hear(request)
            return None
        if isinstance(request, Consult):
            return self._consult(request)
        return self._evaluate(request) if request.xs else []

    def _evaluate(self, ask: Ask) -> list[Sample | None]:
        search, problem, gate = self.search, self.search.problem, self._gate
        if search.priors.table.dismissed:
            gate.store.dismiss_table()
        masks = [mask if mask is None else problem.with_feeders(mask) for mask in ask.masks]
        away = problem.simulation.is_elsewhere
        xs = answered(search, self._past, ask.xs, masks) if away else ask.xs
        tickets = [gate.ticket(x, calls) for x, calls in zip(xs, masks, strict=True)]
        for ticket, x, asked in zip(tickets, xs, ask.xs, strict=True):
            if x is asked:
                self._inside[ticket] = ask.inside or not problem.omega.missed(x).any()
            else:  # its inputs came back rounded
                self._inside[ticket] = problem.admits(x, search.options.feasibility_tol)
        runs, self._samples = len(gate.scheduler.runs), {}
        try:
            gate.evaluate(_demand(ask, tickets, gate.pace), self._keep_settled)
        except Unanswered as unanswered:
            raise self._past.ask_for(unanswered.tasks) from None
        self._inside = {ticket: self._inside[ticket] for ticket in gate.open}
        search.evaluations.pending = [(t.passage.x, t.passage.calls) for t in gate.open]
        search.evaluations.spent = gate.budget.spent
        self.batches.append([run.seconds for run in gate.scheduler.runs[runs:]])
        for sample in self._recall.catch_up() if self._recall else ():
            self._watch(sample)
        return [self._samples.get(ticket) for ticket in tickets]

    def _keep_settled(self, watched: bool = True) -> None:
        """Add their samples to the search, also those that an earlier request has left."""
        search, settled = self.search, self._gate.settled
        while settled:
            ticket, first = settled.popleft(), not search.evaluations.samples
            assert ticket.outcome
            x, inside = ticket.passage.x, self._inside[ticket] or first
            entry = entered(search.problem, self._archive, x, ticket.outcome)
            search.priors.table.note(entry)
            self._samples[ticket] = search.evaluations.add(search.problem, x, entry, inside)
            if watched:
                self._watch(self._samples[ticket])

    def _consult(self, request: Consult) -> list[Any]:
        check_time(self._deadline)
        problem = self.search.problem
        if request.role is Role.JACOBIAN:  # no run could test a slope in an integer
            found = self._gate.jacobians(request.xs, request.calls)
            return [np.where(problem.stepwise, np.nan, J) for J in found]
        xs = request.xs[: self._cheap_left]
        self._cheap_left -= len(xs)
        emulator = self._recall and self._recall.emulator
        outcomes = (
            list(map(emulator.outcome, xs))
            if emulator
            else self._gate.cheap_outcomes(xs, request.calls)
        )
        for _ in request.xs[len(xs) :]:
            outcomes.append(Outcome.of(problem.simulation, failure="the cheap runs are used up"))
        for outcome in (outcome for outcome in outcomes if not outcome.failure):
            outcome.y[~self.search.priors.has_cheap] = 0
            outcome.status[slice(None) if request.calls is None else request.calls] = Status.OK
        pairs = zip(request.xs, outcomes, strict=True)
        return [entered(problem, self._cheap_archive, x, outcome) for x, outcome in pairs]

    def _watch(self, sample: Sample) -> None:
        search, target, point = self.search, self.search.options.target, sample.point
        if target is None or not (point and point.f <= search.problem.sign * target):
            return
        if sample.entry.outcome.tabled:  # only the solve's own runs can show it
            return
        if search.penalty.feasible(point) and not self._archive.stands_out(point.entry):
            raise Reached(point)

    def _hear(self, progress: Progress) -> None:
        self.progress, self.insight = progress, progress.insight or self.insight
        if self._listener(progress):
            raise Stop(Reason.INTERRUPT, "The callback asked to stop.")
        check_time(self._deadline)
        _check_divergence(self.search, progress.point)


def _demand(ask: Ask, tickets: list[Ticket], pace: Pace) -> Demand:
    """Unless the pace is asynchronous, every point is waited for."""
    if not pace.asynchronous:
        return Demand([[ticket] for ticket in tickets])
    wants: dict[int, list[Ticket]] = {}
    for want, ticket in zip(ask.wants, tickets, strict=True):
        wants.setdefault(want, []).append(ticket)
    spare = wants.pop(SPARE, [])
    return Demand(list(wants.values()), spare, ask.patient)


def _check_divergence(search: Search, point: Point) -> None:
    problem, start, x = search.problem, search.evaluations.first, point.x
    omega = problem.omega
    unlimited = np.where(x > start.x, omega.upper == math.inf, omega.lower == -math.inf)
    scales = np.fmax(np.abs(start.x), np.fmax(problem.given_scales, 1))
    travel = unlimited * np.abs(x - start.x) / scales
    plunged = travel.any() and point.f < -(_DIVERGED**5) * max(abs(start.f), 1)
    if not (plunged or (travel > _DIVERGED).any()):
        return
    # Far enough out, a relative tolerance would hide any contradiction between the rows.
    near = (p for p in search.evaluations.points if (np.abs(p.x) <= 100 * scales).all())
    sound = any((p.parts[1:] <= search.options.feasibility_tol * p.sizes).all() for p in near)
    falling = point.f < -10 * abs(start.f) and search.penalty.feasible(point)
    raise Stop(
        Reason.UNBOUNDED if falling and sound else Reason.STALLED,
        f"The objective keeps improving as {problem.names[int(travel.argmax())]} grows without "
        "limit. Bound the variables.",
    )
