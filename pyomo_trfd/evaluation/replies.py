"""Which run answers a request to a box without a function, if none has exactly its inputs.

People round the inputs, and a CSV file may lose their last bits. Like the backlog, this looks at
the records in order, so that its findings stay as they are when more are added.
"""

from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal

import numpy as np

from pyomo_trfd.evaluation.runs import Task, kind_of, numbers_of

_NEAR = 0.05  # of an input's size: a run that is farther off answers nothing
_LAST_BITS = 1e-6  # the same: a smaller deviation comes from single precision, or a parser


class _Answered:
    """The runs of one box with the same strings that have answered, and the digits they show."""

    def __init__(self) -> None:
        self._runs: dict[Task, np.ndarray] = {}
        self._digits = 0  # the most significant ones in any input
        self._last: np.ndarray | float = np.inf  # the finest last digit in each
        self._rounded, self._blur = False, 0.0
        self.sizes: np.ndarray | float = 0.0

    def add(self, run: Task, wanted: Task) -> None:
        told, asked = numbers_of(run), numbers_of(wanted)
        self._runs[run], self.sizes = told, np.maximum(self.sizes, np.abs(told))
        spelt = [Decimal(repr(number)).normalize().as_tuple() for number in told.tolist()]
        last = np.array([10.0 ** int(s.exponent) if any(s.digits) else np.inf for s in spelt])
        self._digits = max([self._digits, *(len(s.digits) for s in spelt)])
        self._last, off = np.minimum(self._last, last), np.abs(told - asked)
        self._rounded |= bool(off.any() and (off < last).all())
        if (off <= _LAST_BITS * np.abs(asked)).all():
            self._blur = max(self._blur, 2 * (off / (np.abs(asked) + 1e-300)).max(initial=0))

    def alike(self, wanted: Task) -> Task | None:
        """A run that the wanted one might turn into, when its inputs are rounded in turn."""
        if not (self._rounded or self._blur):
            return None
        asked = numbers_of(wanted)
        grain = self._blur * np.abs(asked) + 1e-300
        if self._rounded:
            by_digits = 10 ** (np.floor(np.log10(np.abs(asked) + 1e-300)) + 1 - self._digits)
            by_column = np.minimum(self._last, _NEAR * self.sizes)
            grain = np.maximum.reduce([grain, by_digits, by_column])
        gaps = (np.abs(np.array(list(self._runs.values())) - asked) / grain).max(axis=1, initial=0)
        return list(self._runs)[gaps.argmin()] if gaps.min() < 1 else None


class Replies:
    def __init__(self) -> None:
        self._answered: dict[tuple, _Answered] = defaultdict(_Answered)

    def match(
        self, exact: list[Task], wanted: list[Task], runs: Iterable[Task]
    ) -> dict[Task, Task]:
        """For a batch of one box, of which the `exact` tasks are known and the `wanted` are not.

        Each of the unused runs in turn answers the nearest request that is left.
        """
        for task in exact:
            self._answered[kind_of(task)].add(task, task)
        pairs: dict[Task, Task] = {}
        others = (run for run in runs if run not in exact)
        while True:
            for task in wanted:
                if task not in pairs and (run := self._answered[kind_of(task)].alike(task)):
                    pairs[task] = run
            if not (left := [task for task in wanted if task not in pairs]):
                return pairs
            for run in others:
                if min(gaps := [self._gap(task, run) for task in left]) <= _NEAR:
                    pairs[task := left[int(np.argmin(gaps))]] = run
                    self._answered[kind_of(run)].add(run, task)
                    break
            else:
                return pairs

    def _gap(self, wanted: Task, run: Task) -> float:
        if kind_of(wanted) != kind_of(run):
            return np.inf
        asked = numbers_of(wanted)
        sizes = np.maximum(np.abs(asked), self._answered[kind_of(run)].sizes) + 1e-300
        return float((np.abs(numbers_of(run) - asked) / sizes).max(initial=0))
