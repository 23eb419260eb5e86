"""Workers whose runs take no time, but end in the order of a seeded clock."""

import heapq
import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any
from unittest import mock

import numpy as np

from pyomo_trfd.evaluation import gate
from pyomo_trfd.evaluation.calls import Role
from pyomo_trfd.evaluation.runs import POLL_SECONDS, Result, Runner, Task, attempt

SIGMA = 0.7  # the spread of the logarithm of a run's length
_CHEAP = 1e-3  # of a run: the length of a cheap model's run, or of a Jacobian's


def length_of(arguments: Any, seed: int = 0, sigma: float = SIGMA) -> float:
    """Lognormal with a mean of 1. It depends on the arguments alone."""
    draw = np.random.default_rng([seed, zlib.crc32(repr(arguments).encode())]).normal()
    return math.exp(sigma * draw - sigma**2 / 2)


class SimulatedClock(Runner):
    """A box is called when its run ends, so one that is abandoned never is."""

    def __init__(self, workers: int, seed: int = 0, sigma: float = SIGMA) -> None:
        self.time, self._workers, self._seed, self._sigma = 0.0, workers, seed, sigma
        self._under_way: list[tuple[float, int, float, Task]] = []  # a heap, by their ends
        self._order = count()

    def has_room(self) -> bool:
        return len(self._under_way) < self._workers

    def start(self, task: Task, deadline: float | None) -> None:
        length = length_of(task[1], self._seed, self._sigma)
        length *= 1 if task[0].role is Role.EXPENSIVE else _CHEAP
        heapq.heappush(self._under_way, (self.time + length, next(self._order), length, task))

    def wait(self, seconds: float = POLL_SECONDS) -> None:
        if self._under_way:
            self.time = min(self.time + seconds, self._under_way[0][0])

    def now(self) -> float:
        return self.time

    def collect(self) -> Iterator[tuple[Task, Result]]:
        while self._under_way and self._under_way[0][0] <= self.time:
            end, _, length, task = heapq.heappop(self._under_way)
            yield task, attempt(*task)._replace(seconds=length, began=1 + end - length)

    def stop(self) -> list[Task]:
        self._under_way.clear()
        return []


@contextmanager
def simulated(workers: int, seed: int = 0, sigma: float = SIGMA) -> Iterator[SimulatedClock]:
    """Within it, a solve with so many `workers` runs on the clock that it gives."""
    clock = SimulatedClock(workers, seed, sigma)
    with mock.patch.object(gate, "runner_for", lambda *_: clock):
        yield clock
