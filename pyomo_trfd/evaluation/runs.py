"""One run of one box, what came of it, and the simplest place to do it: this process."""

import reprlib
import time
from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple, Protocol

import numpy as np

from pyomo_trfd.errors import BlackBoxError
from pyomo_trfd.evaluation.calls import Arguments, Box, Role, flattened, run

Task = tuple[Box, Arguments]

MAX_FAILURE_LENGTH = 500
_LARGEST_CHEAP = 1e50  # a cheap model that gives more has blown up, and its squares would overflow
POLL_SECONDS = 0.05  # the longest wait before time-outs, deaths and (on Windows) Ctrl-C are seen


class Fate(Enum):
    FINISHED = auto()  # with outputs, or with a failure of its own
    LOST = auto()  # its worker died, which may not be the run's fault
    SKIPPED = auto()  # the deadline had passed when its turn came


class Result(NamedTuple):
    """Either `outputs`, finite unless a Jacobian, or a `failure` of one line and its `error`."""

    outputs: np.ndarray | None
    seconds: float = 0.0
    failure: str | None = None
    error: BaseException | None = None
    fate: Fate = Fate.FINISHED
    jacobian: np.ndarray | None = None  # if the same run gave it
    told: bool = False  # by the user, through `add_runs`
    gaps: tuple[int, ...] = ()  # the outputs that were not finite, if that is the failure
    began: float = 0.0  # by the wall clock of its machine
    turn: int | None = None  # in which an asynchronous solve first saw it

    @classmethod
    def of_error(
        cls, error: BaseException, seconds: float = 0.0, fate: Fate = Fate.FINISHED
    ) -> "Result":
        line = " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")
        if len(line) > MAX_FAILURE_LENGTH:
            half = MAX_FAILURE_LENGTH // 2
            line = f"{line[:half]} ... {line[-half:]}"
        return cls(None, seconds, line, error, fate)


class Run(NamedTuple):
    """When an expensive run took place."""

    began: float
    seconds: float
    failed: bool


def attempt(box: Box, arguments: Arguments) -> Result:
    """Run the box. Whatever goes wrong, short of Ctrl-C, is a failed result."""
    clock, began = time.time(), time.perf_counter()
    gaps: tuple[int, ...] = ()
    try:
        outputs, jacobian = run(box, arguments)
        finite = np.abs(outputs) < (_LARGEST_CHEAP if box.role is Role.CHEAP else np.inf)
        if not finite.all() and box.role is not Role.JACOBIAN:
            index = int(finite.argmin())
            gaps = tuple(np.flatnonzero(~finite).tolist())
            raise BlackBoxError(f"output {box.key(index)!r} is {outputs[index]}")
    except (Exception, SystemExit) as error:
        return Result.of_error(error, time.perf_counter() - began)._replace(gaps=gaps, began=clock)
    return Result(outputs, time.perf_counter() - began, jacobian=jacobian, began=clock)


def is_tabled(task: Task, result: Result) -> bool:
    """Whether the user has added it to a box whose function might now give something else."""
    return result.told and task[0].function is not None


def kind_of(task: Task) -> tuple:
    """What runs must share to be compared: the box, the length of the call and its strings."""
    return task[0], *(item if isinstance(item, str) else None for item in flattened(task[1]))


def numbers_of(task: Task) -> np.ndarray:
    return np.array([item for item in flattened(task[1]) if not isinstance(item, str)], dtype=float)


def describe(task: Task) -> str:
    """The call as one could type it, at full precision, with long arrays cut short."""
    box, arguments = task
    brief = reprlib.Repr()
    brief.maxlist, brief.maxstring, brief.maxother = 50, 200, 50
    shown = (list(map(float, a)) if isinstance(a, tuple) else a for a in arguments)
    return f"{box.name}({', '.join(map(brief.repr, shown))})"


class Runner(Protocol):
    """A place where runs happen. Waiting is apart from collecting so that Ctrl-C loses none."""

    def has_room(self) -> bool:
        """Whether to start another run now."""

    def start(self, task: Task, deadline: float | None) -> None:
        """Take a task. If it has to queue, it is skipped once the deadline has passed."""

    def wait(self, seconds: float = POLL_SECONDS) -> None:
        """Get its tasks going, and block for at most so long until there may be one to collect."""

    def now(self) -> float:
        """In seconds."""
        return time.perf_counter()

    def collect(self) -> Iterator[tuple[Task, Result]]:
        """Hand over the runs that have ended, each once, without blocking."""

    def stop(self) -> list[Task]:
        """Abandon every run and end every process. Returns the tasks known not to have begun."""


class InProcess(Runner):
    """Runs one task at a time, here, so that debuggers and side effects work as usual."""

    def __init__(self) -> None:
        self._task: Task | None = None
        self._result: Result | None = None

    def has_room(self) -> bool:
        return self._task is None

    def start(self, task: Task, deadline: float | None) -> None:
        self._task = task

    def wait(self, seconds: float = POLL_SECONDS) -> None:
        if self._task is not None:
            self._result = attempt(*self._task)

    def collect(self) -> Iterator[tuple[Task, Result]]:
        if self._task is not None and self._result is not None:
            ended = self._task, self._result
            self._task = self._result = None
            yield ended

    def stop(self) -> list[Task]:
        self._task = self._result = None
        return []
