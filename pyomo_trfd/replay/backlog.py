"""Recorded runs that no point has used, and the moment at which each becomes data.

That moment depends only on the records up to it. So a solve that replays a longer journal takes
the same path, which is what lets runs be made elsewhere, one round after another.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterator

from pyomo_trfd.evaluation.calls import Box
from pyomo_trfd.evaluation.runs import Task
from pyomo_trfd.evaluation.store import Store


class Backlog:
    """Of a store that has just been opened."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._queues: dict[Box | None, deque[Task]] = defaultdict(deque)
        for task in store.unused:
            self._queues[_queue_of(task[0])].append(task)

    def is_unused(self, task: Task) -> bool:
        return self._store.unused.get(task) == "journal"

    def unused(self) -> list[Task]:
        return list(filter(self.is_unused, self._store.unused))

    def ahead(self, box: Box) -> Iterator[Task]:
        """The runs of a box without a function that the path has yet to reach, in order."""
        return filter(self.is_unused, self._queues.get(box, ()))

    def awaits(self, task: Task) -> bool:
        """Whether a run that was made elsewhere may yet answer a request."""
        box = _queue_of(task[0])
        return bool(box and self.is_unused(task) and self._store.places[task] > self._reached(box))

    def take(self, all_at_once: bool = False) -> list[Task]:
        """Those that the path has passed over, and next to them those that it never asked for."""
        store, taken = self._store, []
        for key, queue in self._queues.items():
            reached = math.inf if all_at_once else self._reached(key)
            while queue and (
                store.places[queue[0]] <= reached or (key is None and store.recorded[queue[0]].told)
            ):
                taken.append(queue.popleft())
        if not store.held:  # whatever a replay in turns has left over
            taken, store.released = taken + store.released, []
        return list(filter(self.is_unused, taken))

    def _reached(self, queue: Box | None) -> float:
        places = (place for box, place in self._store.reached.items() if _queue_of(box) is queue)
        return max(places, default=-1)


def _queue_of(box: Box) -> Box | None:
    """Runs made elsewhere are told box by box, so only each box's own order says anything."""
    return box if box.is_elsewhere else None
