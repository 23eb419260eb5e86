"""The one place where a method's runs are made, and where a solve ends."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_trfd.evaluation.archive import Archive
from pyomo_trfd.evaluation.gate import UNFINISHED, Gate, Outcome
from pyomo_trfd.evaluation.runs import Task
from pyomo_trfd.method import recall
from pyomo_trfd.method.runs import Ask, Insight, Point, Progress, Routine, Runs, Sample, T
from pyomo_trfd.method.search import Ending, Search
from pyomo_trfd.stopping import Reason, Stop

_DIVERGED = 1e20  # times the size of a variable; the fifth power of it for f
_MOST_IDLE = 2000  # requests and iterations in a row without a run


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
        self._replaying = False  # whether the runs so far are the journal's

    def drive(
        self, method: Callable[[Search, np.ndarray], Routine[Ending]], start: np.ndarray
    ) -> Ending:
        self._replaying = self.search.options.method == "accelerated"
        try:
            if self._replaying and self.search.options.warmstart:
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
        gate, runs = self._gate, self.search.runs
        if self._replaying and runs.samples and (tasks := gate.left_over(ask.xs)):
            self._recall(tasks)
        first, calls = len(runs.samples), sum(gate.calls.values())

        def keep(x: np.ndarray, outcome: Outcome) -> Sample:
            inside = ask.inside or not self.search.problem.omega.missed(x).any()
            return _kept(self.search, self._archive, x, outcome, inside)

        outcomes = gate.evaluate(ask.xs, lambda x, outcome: self._watch(keep(x, outcome)))
        for k, (outcome, x) in enumerate(zip(outcomes, ask.xs, strict=True)):
            if first + k == len(runs.samples):  # it was salvaged from a batch that was cut short
                keep(x, outcome)
        runs.spent = gate.spent
        self.batches.append(sum(gate.calls.values()) - calls)
        return [None if s.entry.sentinel else s.point for s in runs.samples[first:]]

    def _watch(self, sample: Sample) -> None:
        search, target, point = self.search, self.search.options.target, sample.point
        if target is None or not (point and point.f <= search.problem.sign * target):
            return
        if search.penalty.feasible(point) and not self._archive.stands_out(point.entry):
            raise Reached(point)

    def _recall(self, tasks: list[Task]) -> None:
        """The path has left the journal's, whose other runs become data.

        If it began elsewhere, the user's start stands, and they cannot become the answer.
        """
        search, gate, start = self.search, self._gate, self.search.runs.samples[0].x
        self._replaying, search.runs.resumed = False, gate.begins_at(start)
        for x, arguments, y in recall.candidates(search, gate, tasks, start):
            self._check_time()
            if outcome := gate.recall(x):
                inside = search.runs.resumed and search.problem.admits(x)
                self._watch(_kept(search, self._archive, x, outcome, inside))
            elif search.problem.sitewise:  # a model of each call needs no whole point
                entry = self._archive.add(UNFINISHED, arguments, y)
                search.runs.add(search.problem, x, entry, inside=False)

    def _best_recorded(self, start: np.ndarray) -> np.ndarray:
        search, gate = replace(self.search, runs=Runs()), self._gate
        archive = Archive(search.problem.simulation)
        for x, *_ in recall.candidates(search, gate, gate.unused(), start):
            if time.monotonic() >= self._deadline:
                break
            if np.isfinite(y := gate.outputs(x)).all():
                outcome = Outcome(y, None, "journal", 0.0)
                _kept(search, archive, x, outcome, search.problem.admits(x))
        best = search.best()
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


def _kept(
    search: Search, archive: Archive, x: np.ndarray, outcome: Outcome, inside: bool
) -> Sample:
    """Every run passes the archive's screen here, before anything can rank it."""
    problem, y = search.problem, outcome.partial if outcome.y is None else outcome.y
    y = np.full(problem.simulation.outputs, np.nan) if y is None else y
    arguments = problem.arguments.at(np.concatenate([x, y])).values
    return search.runs.add(problem, x, archive.add(outcome, arguments, y), inside)


def _check_divergence(search: Search, point: Point) -> None:
    problem, start, x = search.problem, search.runs.first, point.x
    omega = problem.omega
    unlimited = np.where(x > start.x, omega.upper == math.inf, omega.lower == -math.inf)
    units = np.fmax(np.abs(start.x), np.fmax(problem.scales, 1))
    travel = unlimited * np.abs(x - start.x) / units
    plunged = travel.any() and point.f < -(_DIVERGED**5) * max(abs(start.f), 1)
    if not (plunged or (travel > _DIVERGED).any()):
        return
    # Far enough out, a relative tolerance would hide any contradiction between the rows.
    near = (p for p in search.runs.points if (np.abs(p.x) <= 100 * units).all())
    sound = any((p.parts[1:] <= search.options.feasibility_tol * p.sizes).all() for p in near)
    falling = point.f < -10 * abs(start.f) and search.penalty.feasible(point)
    raise Stop(
        Reason.UNBOUNDED if falling and sound else Reason.STALLED,
        f"The objective keeps improving as {problem.names[int(travel.argmax())]} grows without "
        "limit. Bound the variables.",
    )
