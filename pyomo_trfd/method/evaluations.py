"""Evaluated points, the record of them all, and how a method asks for more."""

import math
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pyomo_trfd.evaluation.archive import Entry
from pyomo_trfd.evaluation.calls import Role
from pyomo_trfd.method.faults.noise import NoiseEstimate
from pyomo_trfd.method.scales import Scales
from pyomo_trfd.problem.triple import Problem


@dataclass(frozen=True, eq=False)
class Point:
    x: np.ndarray
    y: np.ndarray
    inputs: np.ndarray  # ξ
    parts: np.ndarray  # the objective, then each violation; infinite if the algebra is undefined
    sizes: np.ndarray  # of the terms in each constraint that holds a black box
    inside: bool  # of Ω, and of where the algebra is defined
    entry: Entry

    @property
    def eligible(self) -> bool:
        """As an answer. Whatever ranks points asks this, so that no sentinel can win."""
        return self.inside and not self.entry.sentinel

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
        sizes = parts[1:]
        if problem.row_names:  # in `a <= b` at its limit, the magnitudes add up to twice b
            sizes = np.maximum(sizes, problem.h.largest(sweep.magnitudes())[1:] / 2)
        return cls(x, entry.y, problem.inputs.at(x).values, parts, sizes, inside, entry)


class Sample(NamedTuple):
    x: np.ndarray
    entry: Entry
    point: Point | None  # None unless every call gave outputs


class Evaluations:
    """Every sample of a search, in order. Only whoever makes its runs adds to it."""

    def __init__(self, samples: Sequence[Sample] = ()) -> None:
        self.samples = list(samples)
        self.spent = 0  # of the budget
        self.resumed = False  # whether it holds a journal's runs that may become the answer
        self.recalled = False  # whether it holds any recorded runs that it did not ask for

    def add(self, problem: Problem, x: np.ndarray, entry: Entry, inside: bool) -> Sample:
        whole = entry.outcome.y is not None and not entry.sentinel
        self.samples.append(
            Sample(x, entry, Point.at(problem, x, entry, inside) if whole else None)
        )
        return self.samples[-1]

    @property
    def points(self) -> list[Point]:
        """Those that can be believed."""
        return [point for _, entry, point in self.samples if point and not entry.sentinel]

    @property
    def first(self) -> Point:
        """The point from which progress is measured: the start, unless that gave a sentinel."""
        points = (point for _, entry, point in self.samples if point and not entry.sentinel)
        return next(points, None) or next(s.point for s in self.samples if s.point)

    @property
    def failures(self) -> list[Sample]:
        return [s for s in self.samples if s.entry.failure and s.entry.outcome.source != "cache"]


class Ask(NamedTuple):
    """A batch of points within the bounds. The reply has a Point for each, or None if it failed."""

    xs: Sequence[np.ndarray]
    inside: bool = True  # of Ω, by construction; otherwise the driver checks


class Consult(NamedTuple):
    """The reply has the cheap models' Entry for each point, or its Jacobians."""

    xs: Sequence[np.ndarray]
    role: Role


class Insight(NamedTuple):
    """What a method has learnt besides the runs, with which others can fit a model to them."""

    scales: Scales
    excluded: Mapping[Entry, Any] = {}  # the blocks in which each would mislead a regression
    noise_estimate: NoiseEstimate | None = None


class Progress(NamedTuple):
    """The end of an iteration."""

    kind: str
    point: Point
    eta: float
    radius: float
    tau: float
    noise: float = 0.0  # a smaller difference in f may be luck
    insight: Insight | None = None
    predicted: float = math.inf  # of the step, if the radius did not hold it back


T = TypeVar("T")

# A method, or a part of one. It leaves budget, time and Ctrl-C to the driver.
Routine = Generator[Ask | Consult | Progress, Any, T]
