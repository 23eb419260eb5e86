"""The one place where a method's runs are made, and where a solve ends."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_trfd.evaluation.archive import Archive, Entry
from pyomo_trfd.evaluation.calls import Role
from pyomo_trfd.evaluation.gate import UNFINISHED, Gate, Outcome
from pyomo_trfd.evaluation.runs import Task
from pyomo_trfd.method import recall
from pyomo_trfd.method.evaluations import (
    Ask,
    Consult,
    Evaluations,
    Insight,
    Point,
    Progress,
    Routine,
    Sample,
    T,
)
from pyomo_trfd.method.priors.emulator import Emulator
from pyomo_trfd.method.recall import Candidate
from pyomo_trfd.method.search import Ending, Search
from pyomo_trfd.stopping import Reason, Stop

_DIVERGED = 1e20  # times the size of a variable; the fifth power of it for f
_MOST_IDLE = 2000  # requests and iterations in a row without a run
_MOST_CHEAP = 100  # times n + 1, for each start: the points at which the cheap models are asked
_MOST_RECALLED = 400  # recorded points that become data at once, unless a regression takes more
_SPENT = Outcome(None, "the cheap runs are used up", "run", 0.0)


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
        archive: Archive,
        deadline: float,
        listener: Callable[[Progress], bool],
    ) -> None:
        self.search, self._gate, self._deadline, self._listener = search, gate, deadline, listener
        self._archive = archive
        self.progress: Progress | None = None  # the latest
        self.insight: Insight | None = None
        self.batches: list[int] = []  # how many runs each took
        self._recalling = False  # whether recorded runs that nobody asks for become data
        self._emulator: Emulator | None = None
        self._cheap_archive = Archive(search.problem.simulation)
        self._cheap_left = _MOST_CHEAP * (search.problem.n + 1) * search.options.starts

    def drive(
        self, method: Callable[[Search, np.ndarray], Routine[Ending]], start: np.ndarray
    ) -> Ending:
        self._recalling = self.search.options.method == "accelerated"
        try:
            if self._recalling and self.search.options.warmstart:
                start = self._best_recorded(start)
            return self.follow(method(self.search, start))
        except Reached as reached:
            return reached.ending
        except Stop as stop:
            return Ending(stop.reason, stop.message)
        except KeyboardInterrupt:
            return Ending(Reason.INTERRUPT, "Interrupted by Ctrl-C.")

    def best(self) -> Point | None:
        """The best run or, where noise hides the difference, the iterate."""
        search, latest = self.search, self.progress
        best = search.best()
        if best and latest and search.penalty.feasible(latest.point):
            return latest.point if latest.point.f - best.f < 4 * latest.noise else best
        return best

    def follow(self, method: Routine[T]) -> T:
        """Make its runs. Whatever ends it early raises `Stop`."""
        reply, idle = None, 0
        while idle < _MOST_IDLE:
            try:
                request = method.send(reply)
            except StopIteration as finished:
                return finished.value
            spent = self._gate.spent
            if isinstance(request, Consult):
                reply = self._consult(request)
                continue
            if isinstance(request, Ask):
                reply = self._evaluate(request)
            else:
                self._hear(request)
            idle = 0 if self._gate.spent > spent else idle + 1
        raise Stop(
            Reason.STALLED,
            "The steps go on without needing a run, and do not converge. Scale the model, or "
            "solve again from this point.",
        )

    def _evaluate(self, ask: Ask) -> list[Point | None]:
        search, gate, evaluations, xs = self.search, self._gate, self.search.evaluations, ask.xs
        omega, first, calls = (
            search.problem.omega,
            len(evaluations.samples),
            sum(gate.calls.values()),
        )
        if search.problem.simulation.is_elsewhere:
            xs = recall.answered(search, gate, xs)

        def keep(x: np.ndarray, outcome: Outcome) -> Sample:
            if any(x is asked for asked in ask.xs):
                inside = ask.inside or not omega.missed(x).any()
            else:  # its inputs came back rounded
                inside = search.problem.admits(x, search.options.feasibility_tol)
            return _kept(search, self._archive, x, outcome, inside or not evaluations.samples)

        outcomes = gate.evaluate(xs, lambda x, outcome: self._watch(keep(x, outcome)))
        for k, (outcome, x) in enumerate(zip(outcomes, xs, strict=True)):
            # It was salvaged from a batch that was cut short.
            if first + k == len(evaluations.samples):
                keep(x, outcome)
        evaluations.spent = gate.spent
        self.batches.append(sum(gate.calls.values()) - calls)
        samples = evaluations.samples[first:]
        if self._recalling and evaluations.samples and (tasks := gate.passed_over()):
            self._recall(tasks)
        return [None if sample.entry.sentinel else sample.point for sample in samples]

    def _consult(self, request: Consult) -> list[Any]:
        self._check_time()
        problem = self.search.problem
        if request.role is Role.JACOBIAN:  # no run could test a slope in an integer
            return [np.where(problem.stepwise, np.nan, J) for J in self._gate.jacobians(request.xs)]
        xs = request.xs[: self._cheap_left]
        self._cheap_left -= len(xs)
        emulator = self._emulator
        outcomes = list(map(emulator.outcome, xs)) if emulator else self._gate.cheap_outcomes(xs)
        outcomes += [_SPENT] * (len(request.xs) - len(xs))
        for y in (outcome.y for outcome in outcomes if outcome.y is not None):
            y[~self.search.priors.has_cheap] = 0
        entered = zip(request.xs, outcomes, strict=True)
        return [_entered(self.search, self._cheap_archive, x, outcome) for x, outcome in entered]

    def _watch(self, sample: Sample) -> None:
        search, target, point = self.search, self.search.options.target, sample.point
        if target is None or not (point and point.f <= search.problem.sign * target):
            return
        if search.penalty.feasible(point) and not self._archive.stands_out(point.entry):
            raise Reached(point)

    def _recall(self, tasks: list[Task]) -> None:
        """Recorded runs that the path has passed over become data.

        If a journal began elsewhere, the user's start stands, and they cannot become the answer.
        """
        search, gate, start = self.search, self._gate, self.search.evaluations.samples[0].x
        resumed, count = gate.begins_at(start), len(search.evaluations.samples)
        candidates: Iterable[Candidate] = self._checked(
            recall.candidates(search, gate, tasks, start)
        )
        if len(tasks) > (most := max(_MOST_RECALLED, 6 * (search.problem.n + 1))):
            candidates = self._most_useful(list(candidates), most)
        for x, arguments, y in candidates:
            if outcome := gate.recall(x):
                eligible = resumed or gate.is_told(x)
                search.evaluations.resumed |= eligible
                inside = eligible and search.problem.admits(x)
                self._watch(_kept(search, self._archive, x, outcome, inside))
            elif search.problem.per_call:  # a model of each call needs no whole point
                entry = self._archive.add(UNFINISHED, arguments, y)
                search.evaluations.add(search.problem, x, entry, inside=False)
        search.evaluations.recalled |= len(search.evaluations.samples) > count
        if (
            count == 1
            and len(search.evaluations.samples) <= search.problem.n
            and not search.priors.has_cheap.any()
        ):
            self._emulate(tasks, start)

    def _checked(self, candidates: Iterable[Candidate]) -> Iterator[Candidate]:
        for candidate in candidates:
            self._check_time()
            yield candidate

    def _most_useful(self, candidates: list[Candidate], most: int) -> list[Candidate]:
        """The best and those nearest to it, so that a long table does not slow each iteration."""
        known = [(c.x, self._gate.outputs(c.x)) for c in candidates]
        trial = _tried(self.search, known)
        if not (best := trial.best() or self.search.best()):
            return candidates[-most:]
        xs = np.array([c.x for c in candidates])
        distances = np.linalg.norm((xs - best.x) / (np.ptp(xs, axis=0) + 1e-300), axis=1)
        return [candidates[k] for k in np.sort(np.argsort(distances, kind="stable")[:most])]

    def _emulate(self, tasks: list[Task], start: np.ndarray) -> None:
        """Runs with other constants make a cheap model, which holds best around the best one."""
        search, gate = self.search, self._gate
        related = self._checked(recall.candidates(search, gate, tasks, start, related=True))
        known, y = [], gate.outputs(start)
        for candidate in related:
            y = np.where(np.isnan(candidate.y), y, candidate.y)
            known += [(candidate.x, y)] * bool(np.isfinite(candidate.y).any())
        trial = _tried(search, known)
        if best := trial.best() or next(reversed(trial.evaluations.points), None):
            self._emulator = Emulator.around(search.problem, gate, tasks, best.x, best.y)
        if best and self._emulator:
            search.priors.has_cheap = np.ones(len(y), dtype=bool)
            search.priors.lead = best.x

    def _best_recorded(self, start: np.ndarray) -> np.ndarray:
        gate, known = self._gate, []
        for x, *_ in recall.candidates(self.search, gate, gate.backlog.unused(), start):
            if time.monotonic() >= self._deadline:
                break
            known.append((x, gate.outputs(x)))
        best = _tried(self.search, known).best()
        return best.x if best else start

    def _check_time(self) -> None:
        if time.monotonic() >= self._deadline:
            raise Stop(Reason.TIME, "The time is up. Raise time_limit to go on.")

    def _hear(self, progress: Progress) -> None:
        self.progress, self.insight = progress, progress.insight or self.insight
        if self._listener(progress):
            raise Stop(Reason.INTERRUPT, "The callback asked to stop.")
        self._check_time()
        _check_divergence(self.search, progress.point)


def _entered(search: Search, archive: Archive, x: np.ndarray, outcome: Outcome) -> Entry:
    """Every run passes the archive's screen here, before anything can rank it."""
    problem, y = search.problem, outcome.partial if outcome.y is None else outcome.y
    y = np.full(problem.simulation.outputs, np.nan) if y is None else y
    return archive.add(outcome, problem.arguments.at(np.concatenate([x, y])).values, y)


def _kept(
    search: Search, archive: Archive, x: np.ndarray, outcome: Outcome, inside: bool
) -> Sample:
    return search.evaluations.add(search.problem, x, _entered(search, archive, x, outcome), inside)


def _tried(search: Search, known: list[tuple[np.ndarray, np.ndarray]]) -> Search:
    """A search that holds only these x and y, to rank them."""
    search, archive = replace(search, evaluations=Evaluations()), Archive(search.problem.simulation)
    for x, y in known:
        if np.isfinite(y).all():
            _kept(search, archive, x, Outcome(y, None, "journal", 0.0), search.problem.admits(x))
    return search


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
