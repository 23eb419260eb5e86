"""Which run starts next, and where. Each that finishes goes into the store."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext

from pyomo_trfd.evaluation.calls import Box, Role, Simulation
from pyomo_trfd.evaluation.interrupts import uninterrupted
from pyomo_trfd.evaluation.passage import Passage
from pyomo_trfd.evaluation.runs import (
    POLL_SECONDS,
    Fate,
    InProcess,
    Result,
    Run,
    Runner,
    Task,
    describe,
)
from pyomo_trfd.evaluation.store import Store

logger = logging.getLogger("pyomo_trfd")

UNUSED = "which the model does not use. Leave that output out, or return any finite number for it"

_LINGER = 0.05  # of a run's time
_MINDING = 0.005  # seconds between looks


class Scheduler:
    def __init__(self, store: Store, runner: Runner, deadline: float | None) -> None:
        self.calls = {box.name: 0 for box in store.simulation.boxes}  # the runs of each
        self.seconds = 0.0  # inside or waiting for black boxes
        self.runs: list[Run] = []
        self._in_turns = False
        self.wanted: dict[Task, None] = {}  # of the boxes whose runs are made elsewhere
        self._store, self._runner, self._deadline = store, runner, deadline
        self._under_way: dict[Task, Passage] = {}
        self._lost_once: set[Task] = set()
        # Swapping the signal handler would double the cost of a plain serial point.
        plain = store.path is None and isinstance(runner, InProcess)
        self._uninterrupted = nullcontext if plain else uninterrupted

    def work(
        self, due: Callable[[], list[Passage]], until: Callable[[], bool] = lambda: False
    ) -> None:
        """Make runs for the points that are `due`, until those need none or the time is up."""
        self._start(due())
        while self._under_way and not until():
            self._look(POLL_SECONDS)
            self._start(due())

    def work_in_turns(self, due: Callable[[], list[Passage]], until: Callable[[], bool]) -> None:
        """The same, but runs may outlast it, and `due` is asked only once in each turn.

        What a solve does then depends only on the turn in which it sees each run. The journal
        records that, and a replay goes by it.
        """
        store, self._in_turns = self._store, True
        self._look(0)
        store.end_turn(awaited=False)
        while True:
            passages = due()
            if not store.held:
                self._start(passages)
                self._runner.wait(0)
            if until() or not (self._under_way or store.held):
                return
            if not store.held:
                self._await_a_run(passages)
            store.end_turn(awaited=True)

    def _await_a_run(self, passages: list[Passage]) -> None:
        """And those that end just after it, lest runs of equal length come in one by one."""
        count = len(self.runs)
        while self._under_way and len(self.runs) == count:
            self._look(POLL_SECONDS)
            self._start(passages)  # a run may have been lost, or a worker have come free
        end = self._runner.now() + _LINGER * max((r.seconds for r in self.runs[count:]), default=0)
        while self._under_way and (left := end - self._runner.now()) > 0:
            self._look(min(left, POLL_SECONDS))

    def _look(self, seconds: float) -> None:
        began = time.perf_counter()
        try:
            self._runner.wait(seconds)
        finally:
            self.seconds += time.perf_counter() - began
        with self._uninterrupted():
            self._collect()

    @contextmanager
    def minded(self) -> Iterator[None]:
        """Let a thread put the runs that end meanwhile into the journal, lest a kill lose them."""
        if not (self._under_way and self._store.path):
            yield
            return
        done = threading.Event()

        def mind() -> None:
            while not done.wait(_MINDING):
                self._collect()

        with ThreadPoolExecutor(1) as thread:
            try:
                minder = thread.submit(mind)
                yield
            finally:
                done.set()
        minder.result()

    def abandon(self) -> None:
        """Keep the runs that have finished, and end the others with their processes."""
        try:
            if self._under_way:
                self._collect()
        finally:
            for task in self._runner.stop():
                self._count(task, self._under_way[task], -1)
            self._under_way.clear()

    def _start(self, passages: list[Passage]) -> None:
        """Fill the runner, earliest point first."""
        results = self._store.results
        deadline = None if self._store.at_start else self._deadline  # the start always runs
        if deadline is not None and time.monotonic() >= deadline:
            return
        for passage in passages:
            if not self._runner.has_room():
                return
            passage.advance(results)
            # Its other calls wait for these, which may come back with other inputs.
            if away := [t for t in passage.needs() if t[0].is_elsewhere and t not in results]:
                self.wanted |= dict.fromkeys(away)
                continue
            for task in passage.needs():
                if task in results:
                    if results[task].outputs is None and not passage.persistent:
                        break  # the point will fail here at the latest
                elif task in self._under_way:
                    if self._under_way[task] is not passage:
                        break  # should that run fail, this point must not have cost anything
                elif not self._runner.has_room():
                    return
                else:
                    with self._uninterrupted():
                        self._runner.start(task, deadline)
                        self._under_way[task] = passage
                        self._count(task, passage, +1)

    def _collect(self) -> None:
        for task, result in self._runner.collect():
            passage = self._under_way.pop(task)
            if isinstance(result.error, KeyboardInterrupt):
                raise result.error
            if result.fate is Fate.SKIPPED:
                self._count(task, passage, -1)
                self._deadline = -math.inf  # the worker's clock may be ahead of ours
            elif result.fate is Fate.LOST and task not in self._lost_once:
                self._lost_once.add(task)  # the point still needs it, so it will start again
                logger.info("%s was lost, and will run again: %s", describe(task), result.failure)
            else:
                self._keep(task, _explained(self._store.simulation, task[0], result))

    def _keep(self, task: Task, result: Result) -> None:
        box, arguments = task
        if box.role is Role.EXPENSIVE:
            began = result.began or time.time() - result.seconds  # a killed run cannot tell
            self.runs.append(Run(began, result.seconds, result.outputs is None))
            result = result._replace(turn=self._store.turn) if self._in_turns else result
        runs = {task: result._replace(jacobian=None)}
        if box.jacobian and result.jacobian is not None:
            runs[box.jacobian, arguments] = Result(result.jacobian)
            self.calls[box.jacobian.name] += 1
        self._store.add(runs)

    def _count(self, task: Task, passage: Passage, change: int) -> None:
        self.calls[task[0].name] += change
        passage.runs_begun += change


def _explained(simulation: Simulation, box: Box, result: Result) -> Result:
    needed = simulation.needed
    if box.role is not Role.EXPENSIVE or not result.gaps or needed is None:
        return result
    if any((box, k) in needed for k in result.gaps):
        return result
    return result._replace(failure=f"{result.failure}, {UNUSED}")


def runner_for(
    simulation: Simulation, workers: int, executor: Executor | None, eval_timeout: float | None
) -> Runner:
    boxes: list[Box] = [box for box in simulation.boxes if not box.is_elsewhere]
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
