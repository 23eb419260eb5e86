"""The recorded runs of a store, as a solve comes upon them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np

from pyomo_trfd.evaluation.calls import Role
from pyomo_trfd.evaluation.passage import Passage
from pyomo_trfd.evaluation.runs import Result, Task
from pyomo_trfd.evaluation.store import Store
from pyomo_trfd.replay.backlog import Backlog
from pyomo_trfd.replay.replies import Replies
from pyomo_trfd.stopping import Reason, Stop

_NOTHING_NEW = (
    " Every run that was added was known already. If the inputs cannot be set so finely, pass a "
    "larger difference_step."
)


class Past:
    """Like its store, it lasts from a solve to the analyses after it."""

    def __init__(self, store: Store) -> None:
        self.store, self.backlog, self.replies = store, Backlog(store), Replies()
        self.wanted: list[Task] = []  # the runs to make elsewhere

    @contextmanager
    def opened(self, told: Mapping[Task, Result], in_turns: bool = False) -> Iterator[None]:
        with self.store.opened(told, self.backlog.awaits, in_turns):
            self.backlog, self.wanted = Backlog(self.store), []
            yield

    def begins_at(self, x: np.ndarray) -> bool:
        """Whether the first run that a solve wrote into the journal belongs to x."""
        recorded, passage = self.store.recorded, Passage(self.store.simulation, x)
        passage.advance(recorded)
        own = (
            t for t, result in recorded.items() if t[0].role is Role.EXPENSIVE and not result.told
        )
        return next(own, None) in passage.used

    def is_told(self, x: np.ndarray) -> bool:
        return any(self.store.results[task].told for task in self.store.passage(x).used)

    def take_passed_over(self, all_at_once: bool = False) -> list[Task]:
        """The recorded runs that the path has left behind since the last time."""
        self.replies.remember(tasks := self.backlog.take(all_at_once))
        return tasks

    def match(
        self, xs: Sequence[np.ndarray], masks: Sequence[np.ndarray | None]
    ) -> dict[Task, Task]:
        """Pair these points' next calls with runs that were made elsewhere, with other inputs."""
        passages = map(self.store.passage, xs, masks)
        pairs: dict[Task, Task] = {}
        tasks = dict.fromkeys(task for p in passages for task in (*p.used, *p.needs()))
        for box in dict.fromkeys(box for box, _ in tasks if box.is_elsewhere):
            own = [task for task in tasks if task[0] is box]
            exact = [task for task in own if self.backlog.is_unused(task)]
            wanted = [task for task in own if task not in self.store.results]
            pairs |= self.replies.match(exact, wanted, self.backlog.ahead(box))
        return pairs

    def ask_for(self, tasks: list[Task]) -> Stop:
        """Note that these runs are wanted. Gives the end of the round."""
        self.wanted = self.replies.distinct(tasks)
        names = " and ".join(dict.fromkeys(f"{box.name}.wanted" for box, _ in self.wanted))
        return Stop(
            Reason.WAITING,
            f"{len(self.wanted)} run(s) must be made elsewhere. Their inputs are in {names}. "
            "Give the results to add_runs, and ask again." + _NOTHING_NEW * self.store.nothing_new,
        )
