"""Evaluated points, and a search's record of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_trfd.evaluation.archive import Archive, Entry
from pyomo_trfd.evaluation.outcome import Outcome
from pyomo_trfd.problem.triple import ROUNDING, Problem

Pending = tuple[np.ndarray, np.ndarray | None]  # a point, and the mask of its calls if it has one


@dataclass(frozen=True, eq=False)
class Point:
    x: np.ndarray
    y: np.ndarray
    inputs: np.ndarray  # ξ
    parts: np.ndarray  # the objective, then each violation; infinite if the algebra is undefined
    sizes: np.ndarray  # of the terms in each constraint that holds a black box
    limit_sizes: np.ndarray  # the same, without what the violation adds to them
    inside: bool  # of Ω, and of where the algebra is defined
    entry: Entry

    @property
    def eligible(self) -> bool:
        """As an answer. Whatever ranks points asks this, so that no sentinel or old row wins."""
        return self.inside and not (self.entry.sentinel or self.entry.dismissed)

    @property
    def f(self) -> float:
        return float(self.parts[0])

    @cached_property
    def peak(self) -> float:
        return float(np.abs(self.y).max(initial=0))

    @classmethod
    def at(cls, problem: Problem, x: np.ndarray, entry: Entry, inside: bool) -> "Point":
        sweep = problem.leaves(x, entry.y)
        parts = problem.h(sweep.values)
        if not (np.isfinite(sweep.values).all() and np.isfinite(parts).all()):
            parts, inside = np.full_like(parts, np.inf), False
        sizes = limit_sizes = parts[1:]
        if problem.row_names:  # in `a <= b` at its limit, the magnitudes add up to twice b
            h, magnitudes = problem.h, sweep.magnitudes()
            sizes = np.maximum(sizes, h.largest(magnitudes)[1:] / 2)
            excess = np.minimum(np.abs(sweep.values), parts[h.root_of(np.arange(h.size))])
            limit_sizes = h.largest(magnitudes - excess * problem.varying)[1:] / 2
            limit_sizes[limit_sizes < ROUNDING * sizes] = 0
        inputs = problem.inputs.at(x).values
        return cls(x, entry.y, inputs, parts, sizes, limit_sizes, inside, entry)


class Sample(NamedTuple):
    """One evaluation. Its entry has the status of each call."""

    x: np.ndarray
    entry: Entry
    point: Point | None  # None unless every call gave outputs

    @property
    def believed(self) -> Point | None:
        """Its point, unless a later run has shown that to be a sentinel."""
        return None if self.entry.sentinel else self.point

    @property
    def place(self) -> bytes:
        """The same for any sample that repeats it."""
        return self.x.tobytes() + self.entry.ran.tobytes()

    @property
    def peak(self) -> float:
        return float(np.fmax.reduce(np.abs(self.entry.y), initial=0))


def entered(problem: Problem, archive: Archive, x: np.ndarray, outcome: Outcome) -> Entry:
    """Every evaluation passes the archive's screen here, before anything can rank it."""
    return archive.add(outcome, problem.arguments.at(np.concatenate([x, outcome.y])).values)


class Evaluations:
    """Every sample of a search, in order. Only whoever makes its runs adds to it."""

    def __init__(self, samples: Sequence[Sample] = ()) -> None:
        self.samples = list(samples)
        self.places = {sample.place for sample in samples}  # a repeat adds none
        self.pending: list[Pending] = []  # under way, in an asynchronous solve
        self.spent: float = 0  # of the budget
        self.resumed = False  # whether it holds a journal's runs that may become the answer
        self.recalled = False  # whether it holds any recorded runs that it did not ask for

    def add(self, problem: Problem, x: np.ndarray, entry: Entry, inside: bool) -> Sample:
        whole = entry.outcome.complete and not entry.sentinel
        self.samples.append(
            Sample(x, entry, Point.at(problem, x, entry, inside) if whole else None)
        )
        self.places.add(self.samples[-1].place)
        return self.samples[-1]

    @property
    def points(self) -> list[Point]:
        """Those that can be believed."""
        return [p for _, entry, p in self.samples if p and not (entry.sentinel or entry.dismissed)]

    @property
    def first(self) -> Point:
        """The point from which progress is measured: the start, unless that gave a sentinel."""
        points = (point for _, entry, point in self.samples if point and not entry.sentinel)
        return next(points, None) or next(s.point for s in self.samples if s.point)

    @property
    def failures(self) -> list[Sample]:
        return [s for s in self.samples if s.entry.failure and s.entry.outcome.source != "cache"]
