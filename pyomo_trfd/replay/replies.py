"""Which run answers a request to a box without a function, if none has exactly its inputs.

People round the inputs, and a CSV file may lose their last bits. Like the backlog, this looks at
the records in order, so that its findings stay as they are when more are added.
"""

from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal

import numpy as np

from pyomo_trfd.evaluation.runs import Task, kind_of, numbers_of

_NEAR = 0.05  # of an input's size: a run that is farther off answers nothing, unless by rounding
_MARGIN = 2.5  # on the largest deviation so far: the most that is expected of the next


class _Answered:
    """The known runs of one box with the same strings, and how finely their inputs were set."""

    def __init__(self) -> None:
        self.runs: dict[Task, np.ndarray] = {}
        self.sizes: np.ndarray | float = 0.0
        self._digits = 0  # the most significant ones in any input
        self._last: np.ndarray | float = np.inf  # the finest last digit in each
        self._off: np.ndarray | float = 0.0  # the largest deviation in each, unless by rounding
        self._share = 0.0  # the same as a share, in any
        self.is_coarse = self._rounded = False

    def add(self, run: Task, wanted: Task) -> None:
        told, asked = numbers_of(run), numbers_of(wanted)
        self.runs[run], self.sizes = told, np.maximum(self.sizes, np.abs(told))
        digits, last = _spelling(told)
        self._digits = max(self._digits, digits)
        self._last, off = np.minimum(self._last, last), np.abs(told - asked)
        self._rounded |= bool(off.any() and (off < last).all())
        self.is_coarse |= bool(off.any())
        if not (off < last).all():
            self._off = np.maximum(self._off, off)
            self._share = max(self._share, (off / (self.sizes + 1e-300)).max())

    def rounds(self, asked: np.ndarray, told: np.ndarray) -> np.ndarray:
        """Whether each input is the wanted one, rounded to the finest decimal in it so far.

        Whole numbers are too common in tables of earlier runs to say anything.
        """
        last = np.minimum(self._last, _spelling(told)[1])
        last = np.where(np.isinf(last), last.min(initial=np.inf), last)  # a zero shows no digit
        return (last < 1) & (np.abs(told - asked) <= 0.501 * last)

    def alike(self, wanted: Task, runs: dict[Task, np.ndarray]) -> Task | None:
        """One of the runs that the wanted one might turn into, when its inputs are set."""
        if not (self.is_coarse and runs):
            return None
        asked = numbers_of(wanted)
        grains = [_MARGIN * np.maximum(self._off, self._share * np.abs(asked)) + 1e-300]
        if self._rounded:
            grains.append(10 ** (np.floor(np.log10(np.abs(asked) + 1e-300)) + 1 - self._digits))
            grains.append(np.minimum(self._last, _NEAR * np.maximum(self.sizes, np.abs(asked))))
        gaps = np.abs(np.array(list(runs.values())) - asked) / np.max(grains, axis=0)
        gaps = gaps.max(axis=1, initial=0)
        return list(runs)[gaps.argmin()] if gaps.min() < 1 else None


def _spelling(numbers: np.ndarray) -> tuple[int, np.ndarray]:
    """The most significant digits in any, and the value of each one's last digit."""
    spelt = [Decimal(repr(number)).normalize().as_tuple() for number in numbers.tolist()]
    last = np.array([10.0 ** int(s.exponent) if any(s.digits) else np.inf for s in spelt])
    return max((len(s.digits) for s in spelt), default=0), last


class Replies:
    def __init__(self) -> None:
        self._answered: dict[tuple, _Answered] = defaultdict(_Answered)
        # A reply that repeats a known run leaves no record, so only the order of the rows shows it.
        self.echoes: dict[Task, Task] = {}

    @property
    def are_coarse(self) -> bool:
        """Whether some have come back with other inputs."""
        return any(known.is_coarse for known in self._answered.values())

    def remember(self, runs: Iterable[Task]) -> None:
        """Runs that have answered nothing may still do so."""
        for run in (run for run in runs if run[0].is_elsewhere):
            self._answered[kind_of(run)].runs[run] = numbers_of(run)

    def distinct(self, wanted: list[Task]) -> list[Task]:
        """Without those that might come back as an earlier one of them."""
        kept: dict[tuple, dict[Task, np.ndarray]] = defaultdict(dict)
        for task in wanted:
            if not self._answered[kind := kind_of(task)].alike(task, kept[kind]):
                kept[kind][task] = numbers_of(task)
        return [task for task in wanted if task in kept[kind_of(task)]]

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
                known = self._answered[kind_of(task)]
                if task not in pairs and (run := known.alike(task, known.runs)):
                    pairs[task] = run
            if not (left := [task for task in wanted if task not in pairs]):
                return pairs
            for run in others:
                if min(gaps := [self._gap(task, run) for task in left]) <= _NEAR:
                    pairs[task := left[int(np.argmin(gaps))]] = run
                    self._answered[kind_of(run)].add(run, task)
                    break
            else:
                if not (echoed := next(filter(self._is_echoed, left), None)):
                    return pairs
                pairs[echoed] = self.echoes[echoed]
                self._answered[kind_of(echoed)].add(pairs[echoed], echoed)

    def _is_echoed(self, wanted: Task) -> bool:
        """Whether the row in its place is a rounding of it, to a decimal digit or half of one."""
        run = self.echoes.get(wanted)
        if not run or kind_of(run) != kind_of(wanted):
            return False
        told = numbers_of(run)
        last = _spelling(told)[1]
        halves = np.isclose(np.abs(told) / last % 10, 5)
        return bool(
            (np.abs(told - numbers_of(wanted)) <= last * np.where(halves, 2.51, 0.501)).all()
        )

    def _gap(self, wanted: Task, run: Task) -> float:
        if kind_of(wanted) != kind_of(run):
            return np.inf
        asked, told, known = numbers_of(wanted), numbers_of(run), self._answered[kind_of(run)]
        gaps = np.abs(told - asked) / (np.maximum(np.abs(asked), known.sizes) + 1e-300)
        if gaps.max(initial=0) > _NEAR and (known.rounds(asked, told) | (gaps <= _NEAR)).all():
            return _NEAR
        return float(gaps.max(initial=0))
