"""One point on its way through the stages of a simulation."""

from collections.abc import Iterator, Mapping
from itertools import compress
from math import isfinite

import numpy as np

from pyomo_trfd.evaluation.calls import Arguments, Call, Simulation
from pyomo_trfd.evaluation.outcome import Outcome, Status
from pyomo_trfd.evaluation.runs import Result, Task, is_tabled


class Passage:
    """Takes up results in the order of the calls, up to the first failure unless `persistent`.

    The order in which they arrived therefore leaves no trace: serial, parallel and resumed
    solves use the same runs and meet the same failure. `calls` marks the only ones to make.
    """

    def __init__(
        self,
        simulation: Simulation,
        x: np.ndarray,
        persistent: bool = False,
        calls: np.ndarray | None = None,
    ) -> None:
        self.x, self.persistent = x, persistent
        self.y = np.full(simulation.outputs, np.nan)
        self.status = np.full(len(simulation.calls), Status.NOT_RUN)
        self.used: list[Task] = []
        self.failure: tuple[Task, Result] | None = None
        self.finished = self.tabled = False
        self.runs_begun = 0
        self._simulation, self.calls = simulation, calls
        self._stages = simulation.stages  # those not yet entered
        if calls is not None:
            self._stages = [[k for k in stage if calls[k]] for stage in self._stages]
        self._ahead: list[tuple[Task, int]] = []  # the rest of this stage, last call first

    @classmethod
    def of_one(cls, task: Task) -> "Passage":
        box, arguments = task
        call = Call(box, len(arguments), slice(None), 0)
        simulation = Simulation([call], lambda x, y: [arguments], length=box.size(arguments))
        return cls(simulation, np.zeros(0))

    def outcome(self, source: str = "run", seconds: float = 0.0) -> Outcome:
        if self.failure is None:
            return Outcome(self.y, self.status, source, seconds, tabled=self.tabled)
        (box, _), result = self.failure
        failure = f"{box.name}: {result.failure}"
        return Outcome(self.y, self.status, source, seconds, failure, result.error, self.tabled)

    def tasks(self) -> list[Task]:
        """Those of all calls, whose arguments may yet hold NaN."""
        calls, arguments = self._simulation.calls, self._simulation.arguments(self.x, self.y)
        return [(call.box, given) for call, given in zip(calls, arguments, strict=True)]

    def asked(self) -> list[Task]:
        """The same, of the calls that it is to make."""
        tasks = self.tasks()
        return tasks if self.calls is None else list(compress(tasks, self.calls))

    def advance(self, results: Mapping[Task, Result]) -> None:
        """Go as far as the known results allow."""
        while not self.finished:
            if not self._ahead:
                self._enter_next_stage()
                continue
            task, index = self._ahead[-1]
            result = results.get(task)
            if result is None:
                return
            self.used.append(task)
            self.tabled |= is_tabled(task, result)
            if result.outputs is None:
                self._fail(index, task, result)
            else:
                self.y[self._simulation.calls[index].outputs] = result.outputs
                self.status[index] = Status.OK
            self._ahead.pop()

    def has_finished(self, results: Mapping[Task, Result]) -> bool:
        self.advance(results)
        return self.finished

    def is_like(self, other: "Passage") -> bool:
        same = np.array_equal(self.x, other.x)
        return same and np.array_equal(np.asarray(self.calls), np.asarray(other.calls))

    def _fail(self, index: int, task: Task, result: Result) -> None:
        self.status[index] = Status.FAILED
        self.failure, self.finished = self.failure or (task, result), not self.persistent

    def needs(self) -> Iterator[Task]:
        """The calls of the present stage that it has yet to take up, in order."""
        return (task for task, _ in reversed([] if self.finished else self._ahead))

    def _enter_next_stage(self) -> None:
        if not self._stages:
            self.finished = True
            return
        arguments = self._simulation.arguments(self.x, self.y)
        ahead = []
        for index in reversed(self._stages[0]):
            call = self._simulation.calls[index]
            task = (call.box, arguments[index])
            if not _finite(arguments[index]):
                error = ValueError("an argument is not finite, so it was not run")
                self._fail(index, task, Result.of_error(error))
            else:
                ahead.append((task, index))
        # Last, so that Ctrl-C above cannot make the point skip a stage.
        self._ahead, self._stages = ahead, self._stages[1:]


def _finite(arguments: Arguments) -> bool:
    for argument in arguments:
        if isinstance(argument, tuple):
            if not all(map(isfinite, argument)):
                return False
        elif not isinstance(argument, str) and not isfinite(argument):
            return False
    return True
