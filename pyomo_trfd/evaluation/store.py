"""Every finished run, by its box and arguments: the cache, and the journal behind it."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from pyomo_trfd.evaluation.budget import Usage
from pyomo_trfd.evaluation.calls import Box, Role, Simulation, flattened
from pyomo_trfd.evaluation.interrupts import uninterrupted
from pyomo_trfd.evaluation.journal import Journal
from pyomo_trfd.evaluation.passage import Passage
from pyomo_trfd.evaluation.runs import Result, Task, is_tabled


class Store:
    """A solve and the analyses after it share one, and so repeat none of one another's runs."""

    def __init__(
        self,
        simulation: Simulation,
        journal: str | os.PathLike[str] | None = None,
        retry_failed: bool = False,
    ) -> None:
        self.simulation, self.path, self._retry_failed = simulation, journal, retry_failed
        self.results: dict[Task, Result] = {}
        self.recorded: dict[Task, Result] = {}  # what the journal and the user had at the opening
        self.places: dict[Task, int] = {}  # of those, in their order
        self.reached: dict[Box, float] = {}  # the last place that a point has used
        self.unused: dict[Task, str] = {}  # by any point, with their origin: "journal" or "run"
        self.nothing_new = False  # whether every run that the user told was known already
        # An asynchronous solve looks for finished runs in turns, and replays a journal by them.
        self.turn = 0
        self.held: deque[Task] = deque()  # recorded runs whose turn has yet to come
        self.released: list[Task] = []  # those whose turn has come, until the backlog takes them
        self._table: list[Task] = []
        self._aliases: dict[Task, Task] = {}
        self._journal: Journal | None = None
        self._working: set[Box] = set()
        self._unrecorded: dict[Task, Result] = {}

    def sharing(self, simulation: Simulation) -> "Store":
        """For other calls. Each of the two knows the runs of the other."""
        other = Store(simulation, self.path, self._retry_failed)
        other.results, other._working = self.results, self._working
        return other

    @contextmanager
    def opened(
        self,
        told: Mapping[Task, Result] = {},
        awaited: Callable[[Task], bool] = lambda _: False,
        in_turns: bool = False,
    ) -> Iterator["Store"]:
        """Take in the journal, and the runs that the user has `told`, which join it.

        Of the runs that were known before, only the `awaited` ones count as unused. `in_turns`
        holds back the runs that an asynchronous solve has recorded.
        """
        self._journal = None if self.path is None else Journal(self.path, self.simulation)
        try:
            recorded = dict(self._journal.recorded) if self._journal else {}
            news = {t: result for t, result in told.items() if _is_news(result, recorded.get(t))}
            self._take(recorded | news, awaited, in_turns)
            self.nothing_new = bool(told) and not news
            self._record(news)
            yield self
        finally:
            with uninterrupted():
                if self._journal:
                    self._journal.close()

    def _take(
        self, recorded: dict[Task, Result], awaited: Callable[[Task], bool], in_turns: bool
    ) -> None:
        kept = {
            task: result
            for task, result in recorded.items()
            if result.outputs is not None or not self._retry_failed
        }
        timed = (t for t, result in kept.items() if in_turns and result.turn is not None)
        self.held, self.released = deque(t for t in timed if t not in self.results), []
        for task in self.held:
            del kept[task]
        new = (task for task in kept if task not in self.results or awaited(task))
        self.unused = {task: "journal" for task in new if task[0].role is Role.EXPENSIVE}
        results, self.recorded, self.reached = kept | self.results, recorded, {}
        self.results.clear()  # in place, since stores may share it
        self.results.update(results)
        self._table = [task for task, result in self.results.items() if is_tabled(task, result)]
        self.places = {task: place for place, task in enumerate(recorded)}

    def end_turn(self, awaited: bool) -> None:
        """Release the held runs of this turn. If one is `awaited` and there is none, release all:
        the solve has left the path that the journal records.
        """
        count = len(self.released)
        while self.held and (self.recorded[self.held[0]].turn or 0) <= self.turn:
            self._release()
        while self.held and awaited and len(self.released) == count:
            self.turn, count = max(self.turn, self.recorded[self.held[0]].turn or 0), count + 1
            self._release()
        self.turn += 1

    def _release(self) -> None:
        self.released.append(task := self.held.popleft())
        self.results[task], self.unused[task] = self.recorded[task], "journal"

    def dismiss_table(self) -> None:
        """The rows that the user has added to a box with a function no longer answer for it."""
        own = self._journal.own if self._journal else {}
        for task in self._table:
            del self.results[task]
            self.unused.pop(task, None)
            if task in own:
                self.results[task], self.unused[task] = own[task], "journal"
        self._table = []

    def add(self, runs: Mapping[Task, Result]) -> None:
        """Of one execution. They are on the disk when this returns, unless they may be a typo."""
        self.results |= runs
        task, result = next(iter(runs.items()))
        if task[0].role is Role.EXPENSIVE:
            self.unused[task] = "run"
        # A box that has never worked most often has a typo, which must not outlive its correction.
        if result.outputs is None and not self.has_worked(task[0]):
            self._unrecorded |= runs
        else:
            self._record(runs)

    @property
    def at_start(self) -> bool:
        """Whether no point has succeeded yet."""
        return not self._working

    def has_worked(self, box: Box) -> bool:
        return box in self._working

    def vouch_for(self, boxes: Iterable[Box]) -> None:
        """They work, so their failures are no typos, and go into the journal."""
        self._working.update(boxes)
        real = [task for task in self._unrecorded if self.has_worked(task[0])]
        self._record({task: self._unrecorded.pop(task) for task in real})

    def _record(self, runs: Mapping[Task, Result]) -> None:
        if self._journal:
            self._journal.append(runs)

    def equate(self, task: Task, run: Task) -> None:
        """Let a known run stand for a task whose arguments it has nearly."""
        if task not in self.results:
            self.results[task], self._aliases[task] = self.results[run], run

    def is_spent(self, task: Task) -> bool:
        """Whether some point has used its run."""
        return task in self.results and self._aliases.get(task, task) not in self.unused

    def use(self, passage: Passage) -> Usage:
        """Mark its runs as used."""
        made, reused, seconds = 0, 0, 0.0
        for task in (self._aliases.get(task, task) for task in passage.used):
            if origin := self.unused.pop(task, None):
                place = self.places.get(task, math.inf)  # a new run comes after all records
                self.reached[task[0]] = max(self.reached.get(task[0], -1), place)
                made, reused = made + (origin == "run"), reused + (origin == "journal")
                seconds += self.results[task].seconds if origin == "run" else 0.0
        return Usage(made, reused, seconds)

    def passage(self, x: np.ndarray, calls: np.ndarray | None = None) -> Passage:
        """The point, or those of its calls, as far as the known runs take it."""
        passage = Passage(self.simulation, x, calls is not None, calls)
        passage.advance(self.results)
        return passage

    def calls_known(self, x: np.ndarray) -> np.ndarray:
        """A mask of those whose runs at x are."""
        calls = np.zeros(len(self.simulation.calls), dtype=bool)
        for _ in self.simulation.stages:
            calls = np.array([task in self.results for task in self.passage(x, calls).tasks()])
        return calls

    def outputs(self, task: Task) -> np.ndarray | None:
        """None if the run has failed or is not known."""
        return self.results[task].outputs if task in self.results else None

    def known(self, x: np.ndarray) -> dict[Task, np.ndarray]:
        """The finished outputs of each call at x."""
        passage = self.passage(x)
        found = {task: self.outputs(task) for task in (*passage.used, *passage.needs())}
        return {task: y.copy() for task, y in found.items() if y is not None}

    def inputs_of(self, box: Box) -> list[list[float | str]]:
        """Of its known runs, in order."""
        return [flattened(arguments) for other, arguments in self.results if other is box]


def _is_news(told: Result, recorded: Result | None) -> bool:
    """A failure does not undo a run that has worked."""
    if recorded is None or told.outputs is None:
        return recorded is None
    return recorded.outputs is None or not np.array_equal(told.outputs, recorded.outputs)
