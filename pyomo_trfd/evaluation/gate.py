"""The gate that every black-box run passes: it decides what runs, and keeps the accounts."""

import logging
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from pyomo_trfd.errors import BlackBoxError
from pyomo_trfd.evaluation.backlog import Backlog
from pyomo_trfd.evaluation.calls import Box, MisshapenJacobianError, Role, Simulation, flattened
from pyomo_trfd.evaluation.interrupts import uninterrupted
from pyomo_trfd.evaluation.journal import Journal
from pyomo_trfd.evaluation.passage import Passage, stages_of
from pyomo_trfd.evaluation.replies import Replies
from pyomo_trfd.evaluation.runs import Fate, InProcess, Result, Runner, Task, describe
from pyomo_trfd.stopping import Reason, Stop

logger = logging.getLogger("pyomo_trfd")

UNUSED = "which the model does not use. Leave that output out, or return any finite number for it"


class Outcome(NamedTuple):
    """What came of one point."""

    y: np.ndarray | None  # all calls' outputs; None if a run failed
    failure: str | None  # one line: which box, and the cause
    source: str  # "run", "journal" (first use of recorded runs) or "cache" (a free repeat)
    seconds: float  # time in the black boxes for this point, in this solve
    error: BaseException | None = None  # behind the failure
    partial: np.ndarray | None = None  # after a failure: y, with NaN for the calls that gave none


UNFINISHED = Outcome(None, None, "cache", 0.0)


class Gate:
    """Evaluates points within a budget, and runs no box twice with the same arguments.

    A point is charged to the budget if it is the first to use some run, whether that run is new
    or comes from the journal. Points are charged in order, so the accounts do not depend on how
    many workers there are or on where an earlier solve was killed.

    Until a point has succeeded, only `tries` of them may fail. A gate knows the runs of an
    `earlier` one, and charges nothing for them. If it is `persistent`, a point's other calls are
    still made after one has failed. Runs that the user has `told` join the journal's.

    Leaving the context ends every process that the gate started, and closes the journal.
    """

    def __init__(
        self,
        simulation: Simulation,
        *,
        max_evals: int,
        deadline: float | None = None,
        eval_timeout: float | None = None,
        workers: int = 1,
        executor: Executor | None = None,
        journal: str | os.PathLike[str] | None = None,
        retry_failed: bool = False,
        progress: Callable[[int, int], None] | None = None,
        tries: int = 1,
        earlier: "Gate | None" = None,
        persistent: bool = False,
        told: Mapping[Task, Result] = {},
    ) -> None:
        self.evaluations = 0  # points at which a box ran, failed and interrupted ones too
        self.reused = 0  # points that the journal answered
        self._recalled = 0  # those of them that nobody asked for, which cost nothing
        self.failed = 0  # points that ran and failed
        self.calls = {box.name: 0 for box in simulation.boxes}
        self.seconds = 0.0  # inside or waiting for black boxes
        self.wanted: dict[Task, None] = {}  # of the boxes whose runs are made elsewhere
        self.useless: dict[str, str | None] = {}  # why each aid fails, or None once it has worked

        self._simulation = simulation
        self._stages = stages_of(simulation)
        self._max_evals = max_evals
        self._deadline = deadline
        self._progress = progress
        self._at_start = earlier is None  # until a point has succeeded
        self._tries = tries
        self._persistent = persistent
        self._unrecorded: dict[Task, Result] = {}
        self._runner = _runner(simulation, workers, executor, eval_timeout)
        self._journal = None if journal is None else Journal(journal, simulation)
        self._recorded = recorded = dict(self._journal.recorded) if self._journal else {}
        news = {t: result for t, result in told.items() if _is_news(result, recorded.get(t))}
        recorded |= news
        self._nothing_new = bool(told) and not news
        self._results = {
            task: result
            for task, result in recorded.items()
            if result.outputs is not None or not retry_failed
        }
        unused = [task for task in self._results if task[0].role is Role.EXPENSIVE]
        self._aliases: dict[Task, Task] = earlier._aliases if earlier else {}
        self.replies: Replies = earlier.replies if earlier else Replies()
        if earlier:
            unused = [t for t in unused if t not in earlier._results or earlier.backlog.awaits(t)]
            self._results |= earlier._results
        self._uncharged = dict.fromkeys(unused, "journal")  # and "run", as they arrive
        self.backlog: Backlog = Backlog(recorded, self._uncharged)
        self._under_way: dict[Task, Passage] = {}
        self._lost_once: set[Task] = set()
        # Swapping the signal handler would double the cost of a plain serial point.
        plain = journal is None and isinstance(self._runner, InProcess)
        self._uninterrupted = nullcontext if plain else uninterrupted
        try:
            self._record(news)
        except BaseException:
            self.__exit__()
            raise

    def __enter__(self) -> "Gate":
        return self

    def __exit__(self, *exception: object) -> None:
        with uninterrupted():
            try:
                self._runner.stop()
            finally:
                if self._journal:
                    self._journal.close()

    @property
    def spent(self) -> int:
        """Of the budget."""
        return self.evaluations + self.reused - self._recalled

    def evaluate(
        self,
        points: Sequence[np.ndarray],
        watch: Callable[[np.ndarray, Outcome], None] = lambda x, outcome: None,
    ) -> Iterator[Outcome]:
        """Yield the outcome of each point, in order. The points run as one batch.

        If the budget, the deadline or Ctrl-C cuts the batch short, what has finished is yielded
        first, with `UNFINISHED` in any gap, and then `Stop` or `KeyboardInterrupt` is raised.
        `watch` sees each outcome at once, and may cut the batch short by raising `Stop`.
        """
        batch = [self._point(x) for x in points]
        outcomes: list[Outcome] = []
        try:
            self._run(batch, outcomes, watch)
        except BaseException:
            with uninterrupted():
                self._salvage(batch, outcomes)
            raise
        finally:
            yield from outcomes

    def cheap_outcomes(self, points: Sequence[np.ndarray]) -> list[Outcome]:
        """Of the cheap models, as one batch. They cost none of the budget."""
        twins = self._simulation.cheap
        assert twins
        batch = [Passage(twins, stages_of(twins), x, persistent=False) for x in points]
        self._consult(batch)
        return [
            Outcome(None, p.failure[1].failure, "run", 0.0, partial=p.y)
            if p.failure
            else Outcome(p.y, None, "run", 0.0)
            for p in batch
        ]

    def jacobians(self, points: Sequence[np.ndarray]) -> list[np.ndarray]:
        """At points that have run, in the order of `Simulation.entries`. NaN where unknown."""
        each = [self._advanced(x, self._results).tasks() for x in points]
        asked = [
            (box.jacobian, arguments)
            for tasks in each
            for box, arguments in tasks
            if box.jacobian
            and box.jacobian.function
            and self.recorded((box, arguments)) is not None
        ]
        self._consult([Passage.of_one(task) for task in dict.fromkeys(asked)])
        return [self._gathered(tasks) for tasks in each]

    def _gathered(self, tasks: list[Task]) -> np.ndarray:
        parts = [np.zeros(0)]
        for call, (box, arguments) in zip(self._simulation.calls, tasks, strict=True):
            given = self.recorded((box.jacobian, arguments)) if box.jacobian else None
            if given is None:
                parts.append(np.full(box.outputs * len(call.varying), np.nan))
            else:
                columns = call.columns(arguments)
                parts.append(given.reshape(box.outputs, -1)[:, columns].ravel())
        return np.concatenate(parts)

    def _consult(self, batch: list[Passage]) -> None:
        try:
            self._start_runs(batch)
            while self._under_way:
                self._wait()
                self._start_runs(batch)
        except BaseException:
            with uninterrupted():
                self._salvage([], [])
            raise
        for point in batch:
            point.advance(self._results)
            if not point.finished:
                raise self._out_of(Reason.TIME)
            for task in point.used:
                result, name = self._results[task], task[0].name
                if isinstance(result.error, MisshapenJacobianError):
                    raise result.error
                if result.outputs is not None or name not in self.useless:
                    self.useless[name] = result.failure
        self._record_failures()

    def known(self, x: np.ndarray) -> dict[Task, np.ndarray]:
        """The finished outputs of each call at x. Runs nothing."""
        point = self._advanced(x, self._results)
        results = {task: self._results.get(task) for task in (*point.used, *point.needs())}
        return {
            task: result.outputs.copy()
            for task, result in results.items()
            if result is not None and result.outputs is not None
        }

    def outputs(self, x: np.ndarray) -> np.ndarray:
        """y at x, with NaN from the first call that has not run or has failed."""
        return self._advanced(x, self._results).y

    def tasks(self, x: np.ndarray) -> list[Task]:
        """Each call at x. Its arguments hold NaN if they depend on a run that is not known."""
        return self._advanced(x, self._results).tasks()

    def begins_at(self, x: np.ndarray) -> bool:
        """Whether the first run that a solve wrote into the journal belongs to x."""
        own = (t for t, r in self._recorded.items() if t[0].role is Role.EXPENSIVE and not r.told)
        return next(own, None) in self._advanced(x, self._recorded).used

    def is_told(self, x: np.ndarray) -> bool:
        return any(self._results[task].told for task in self._advanced(x, self._results).used)

    def match_replies(self, points: Sequence[np.ndarray]) -> dict[Task, Task]:
        """The runs made elsewhere that answer for these points' next calls, with other inputs."""
        batch = [self._advanced(x, self._results) for x in points]
        pairs: dict[Task, Task] = {}
        tasks = dict.fromkeys(task for point in batch for task in (*point.used, *point.needs()))
        for box in dict.fromkeys(box for box, _ in tasks if not box.function):
            own = [task for task in tasks if task[0] is box]
            exact = [task for task in own if self.backlog.is_unused(task)]
            wanted = [task for task in own if task not in self._results]
            pairs |= self.replies.match(exact, wanted, self.backlog.ahead(box))
        return pairs

    def inputs_of(self, box: Box) -> list[list[float | str]]:
        """Of its known runs, in order."""
        return [flattened(arguments) for other, arguments in self._results if other is box]

    def recorded(self, task: Task) -> np.ndarray | None:
        """The outputs of a run, unless it has failed or is not known."""
        return self._results[task].outputs if task in self._results else None

    def equate(self, task: Task, run: Task) -> None:
        """Let a known run stand for a task whose arguments it has nearly."""
        if task not in self._results:
            self._results[task], self._aliases[task] = self._results[run], run

    def passed_over(self) -> list[Task]:
        """Take the recorded runs that the path has left behind."""
        self.replies.remember(tasks := self.backlog.take())
        return tasks

    def recall(self, x: np.ndarray) -> Outcome | None:
        """The outcome at x, free of charge, if the journal has it and it has not been used."""
        point = self._advanced(x, self._results)
        if not point.finished or self._is_free(point):
            return None
        self._recalled += 1
        return self._settle(point)

    def _advanced(self, x: np.ndarray, results: Mapping[Task, Result]) -> Passage:
        point = self._point(x)
        point.advance(results)
        return point

    def _point(self, x: np.ndarray) -> Passage:
        # A failure at the start is most often a typo, which every other call would repeat.
        return Passage(self._simulation, self._stages, x, self._persistent and not self._at_start)

    def _run(
        self, batch: list[Passage], outcomes: list[Outcome], watch: Callable[..., None]
    ) -> None:
        """Append each point's outcome as it is settled, until all are or nothing more may run."""
        while True:
            while len(outcomes) < len(batch) and self._can_settle(batch[len(outcomes)]):
                outcomes.append(self._settle(batch[len(outcomes)]))
                watch(batch[len(outcomes) - 1].x, outcomes[-1])
                if self._progress:
                    self._progress(len(outcomes), len(batch))
            # A point costs at most one evaluation, so this many cannot overdraw the budget.
            # The start goes alone: if it fails, the rest would be wasted.
            width = min(self._budget_left(), 1 if self._at_start else len(batch))
            self._start_runs(batch[len(outcomes) : len(outcomes) + width])
            if not self._under_way:
                break
            self._wait()
        if self.wanted:
            self.wanted = dict.fromkeys(self.replies.distinct(list(self.wanted)))
            raise self._waiting()
        if len(outcomes) < len(batch):
            raise self._out_of(Reason.TIME if self._budget_left() else Reason.BUDGET)

    def _wait(self) -> None:
        began = time.perf_counter()
        try:
            self._runner.wait()
        finally:
            self.seconds += time.perf_counter() - began
        with self._uninterrupted():
            self._collect()

    def _start_runs(self, points: list[Passage]) -> None:
        """Fill the runner, earliest point first."""
        deadline = None if self._at_start else self._deadline
        if deadline is not None and time.monotonic() >= deadline:
            return
        for point in points:
            if not self._runner.has_room():
                return
            point.advance(self._results)
            # Its other calls wait for these, which may come back with other inputs.
            if away := [t for t in point.needs() if not t[0].function and t not in self._results]:
                self.wanted |= dict.fromkeys(away)
                continue
            for task in point.needs():
                if task in self._results:
                    if self._results[task].outputs is None and not point.persistent:
                        break  # the point will fail here at the latest
                elif task in self._under_way:
                    if self._under_way[task] is not point:
                        break  # should that run fail, this point must not have cost anything
                elif not self._runner.has_room():
                    return
                else:
                    with self._uninterrupted():
                        self._runner.start(task, deadline)
                        self._under_way[task] = point
                        self._count_run(task, point, +1)

    def _collect(self) -> None:
        for task, result in self._runner.collect():
            point = self._under_way.pop(task)
            if isinstance(result.error, KeyboardInterrupt):
                raise result.error
            if result.fate is Fate.SKIPPED:
                self._count_run(task, point, -1)
                self._deadline = -np.inf  # the worker's clock may be ahead of ours
            elif result.fate is Fate.LOST and task not in self._lost_once:
                self._lost_once.add(task)  # the point still needs it, so it will start again
                logger.info("%s was lost, and will run again: %s", describe(task), result.failure)
            else:
                self._keep(task, self._explained(task[0], result))

    def _explained(self, box: Box, result: Result) -> Result:
        needed = self._simulation.needed
        if box.role is not Role.EXPENSIVE or not result.gaps or needed is None:
            return result
        if any((box, k) in needed for k in result.gaps):
            return result
        return result._replace(failure=f"{result.failure}, {UNUSED}")

    def _keep(self, task: Task, result: Result) -> None:
        (box, arguments), runs = task, {task: result._replace(jacobian=None)}
        if box.jacobian and result.jacobian is not None:
            runs[box.jacobian, arguments] = Result(result.jacobian)
            self.calls[box.jacobian.name] += 1
        self._results |= runs
        # A failure at the start is most often a typo, which must not outlive its correction.
        if box.role is Role.EXPENSIVE:
            self._uncharged[task] = "run"
        if result.outputs is None and not self._has_worked(box):
            self._unrecorded |= runs
        else:
            self._record(runs)

    def _has_worked(self, box: Box) -> bool:
        return (
            not self._at_start
            if box.role is Role.EXPENSIVE
            else self.useless.get(box.name, "") is None
        )

    def _record_failures(self) -> None:
        """Those that have turned out to be no typo."""
        real = [task for task in self._unrecorded if self._has_worked(task[0])]
        self._record({task: self._unrecorded.pop(task) for task in real})

    def _record(self, runs: Mapping[Task, Result]) -> None:
        if self._journal:
            self._journal.append(runs)

    def _count_run(self, task: Task, point: Passage, change: int) -> None:
        self.calls[task[0].name] += change
        point.runs_begun += change

    def _budget_left(self) -> int:
        return max(self._max_evals - self.spent, 0)

    def _can_settle(self, point: Passage) -> bool:
        point.advance(self._results)
        return point.finished and (self._budget_left() > 0 or self._is_free(point))

    def _is_free(self, point: Passage) -> bool:
        return not any(self._aliases.get(task, task) in self._uncharged for task in point.used)

    def _settle(self, point: Passage) -> Outcome:
        """Charge a finished point for the runs that it is the first to use."""
        source, seconds = "cache", 0.0
        for task in (self._aliases.get(task, task) for task in point.used):
            if origin := self._uncharged.pop(task, None):
                self.backlog.reach(task)
            if origin == "run":
                source = "run"
                seconds += self._results[task].seconds
            elif origin == "journal" and source == "cache":
                source = "journal"
        self.evaluations += source == "run"
        self.reused += source == "journal"
        point.runs_begun = 0
        if point.failure is None:
            self._at_start = False
            self._record_failures()
            return Outcome(point.y, None, source, seconds)

        task, result = point.failure
        self.failed += source == "run"
        if source != "cache" or task not in self._results:
            logger.info("%s failed at x = %s: %s", describe(task), point.x.tolist(), result.failure)
        self._tries -= 1
        if self._at_start and self._tries < 1:
            raise self._failed_start(task, result) from result.error
        failure = f"{task[0].name}: {result.failure}"
        return Outcome(None, failure, source, seconds, result.error, point.y)

    def _salvage(self, batch: list[Passage], outcomes: list[Outcome]) -> None:
        """After a batch was cut short: keep what has finished, and abandon the rest."""
        try:
            if self._under_way:
                self._collect()
        finally:
            for task in self._runner.stop():
                self._count_run(task, self._under_way[task], -1)
            self._under_way.clear()
            for point in batch[len(outcomes) :]:
                if point.runs_begun and self._can_settle(point):
                    outcomes.append(self._settle(point))
                else:
                    self.evaluations += point.runs_begun > 0
                    outcomes.append(UNFINISHED)
            while outcomes and outcomes[-1] is UNFINISHED:
                outcomes.pop()

    def _failed_start(self, task: Task, result: Result) -> BlackBoxError:
        message = (
            f"Black box '{task[0].name}' failed at the starting point, in {describe(task)}.\n"
            f"{result.failure}\n"
        )
        if not task[0].function:
            return BlackBoxError(f"{message}Start where it works, or add that run with outputs.")
        if self._recorded.get(task) is result:
            return BlackBoxError(f"{message}Pass retry_failed=True to run it again.")
        return BlackBoxError(f"{message}Correct the function, or start where it works.")

    def _waiting(self) -> Stop:
        names = " and ".join(dict.fromkeys(f"{box.name}.wanted" for box, _ in self.wanted))
        return Stop(
            Reason.WAITING,
            f"{len(self.wanted)} run(s) must be made elsewhere. Their inputs are in {names}. "
            "Give the results to add_runs, and ask again."
            + " Every run that was added was known already."
            * self._nothing_new,
        )

    def _out_of(self, reason: Reason) -> Stop:
        resume = (
            "the journal will replay the runs made so far"
            if self._journal
            else "with journal=... the next solve would reuse the runs of this one"
        )
        if reason is Reason.BUDGET:
            return Stop(
                Reason.BUDGET,
                f"The budget of {self._max_evals} evaluations is spent. "
                f"Raise max_evals to go on; {resume}.",
            )
        return Stop(Reason.TIME, f"The time is up. Raise time_limit to go on; {resume}.")


def _is_news(told: Result, recorded: Result | None) -> bool:
    """A failure does not undo a run that has worked."""
    if recorded is None or told.outputs is None:
        return recorded is None
    return recorded.outputs is None or not np.array_equal(told.outputs, recorded.outputs)


def _runner(
    simulation: Simulation, workers: int, executor: Executor | None, eval_timeout: float | None
) -> Runner:
    boxes: list[Box] = [box for box in simulation.boxes if box.function]
    if executor is not None:
        if eval_timeout is not None:
            raise ValueError(
                "eval_timeout cannot be used with executor=, whose runs the solver cannot end. "
                "Use Program(..., timeout=...), a time-out in your function, or workers=."
            )
        if workers > 1:
            raise ValueError("Give workers= or executor=, not both.")
        from pyomo_trfd.evaluation.executor import OnExecutor

        return OnExecutor(executor, boxes)
    if workers > 1 or eval_timeout is not None:
        from pyomo_trfd.evaluation.workers import Workers  # importing loky takes a while

        return Workers(workers, boxes, eval_timeout)
    return InProcess()
