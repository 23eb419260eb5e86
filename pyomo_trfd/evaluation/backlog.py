"""Recorded runs that no point has used, and the moment at which each becomes data.

That moment depends only on the records up to it. So a solve that replays a longer journal takes
the same path, which is what lets runs be made elsewhere, one round after another.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping

from pyomo_trfd.evaluation.calls import Box
from pyomo_trfd.evaluation.runs import Result, Task


class Backlog:
    """`unused` is the gate's, and shrinks as points use the runs."""

    def __init__(self, recorded: Mapping[Task, Result], unused: Mapping[Task, str]) -> None:
        self._recorded, self._unused = recorded, unused
        self._places = {task: place for place, task in enumerate(recorded)}
        self._reached: dict[Box | None, float] = defaultdict(lambda: -1)
        self._queues: dict[Box | None, deque[Task]] = defaultdict(deque)
        for task in unused:
            self._queues[_queue_of(task)].append(task)

    def is_unused(self, task: Task) -> bool:
        return self._unused.get(task) == "journal"

    def unused(self) -> list[Task]:
        return [task for task in self._unused if self.is_unused(task)]

    def ahead(self, box: Box) -> Iterator[Task]:
        """The runs of a box without a function that the path has yet to reach, in order."""
        return filter(self.is_unused, self._queues[box])

    def awaits(self, task: Task) -> bool:
        """Whether a run that was made elsewhere may yet answer a request."""
        box = _queue_of(task)
        return bool(box and self.is_unused(task) and self._places[task] > self._reached[box])

    def reach(self, task: Task) -> None:
        """A point has used this run. One that is new comes after all records."""
        queue = _queue_of(task)
        self._reached[queue] = max(self._reached[queue], self._places.get(task, math.inf))

    def take(self) -> list[Task]:
        """Those that the path has passed over, and next to them those that it never asked for."""
        taken = []
        for key, queue in self._queues.items():
            while queue and (
                self._places[queue[0]] <= self._reached[key]
                or (key is None and self._recorded[queue[0]].told)
            ):
                taken.append(queue.popleft())
        return list(filter(self.is_unused, taken))


def _queue_of(task: Task) -> Box | None:
    """Runs made elsewhere are told box by box, so only each box's own order says anything."""
    return None if task[0].function else task[0]
