"""What can be profiled: a variable, which a bound holds, or an expression, which a row holds."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_trfd.algebra.forms import Form
from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.search import Search
from pyomo_trfd.problem.triple import Problem
from pyomo_trfd.reading.model import Reading, aimed_at
from pyomo_trfd.reading.smoothing import SmoothingReader
from pyomo_trfd.reading.solution import smooth_tape
from pyomo_trfd.route import routed

_SHORT = 0.01  # of an interval's half: a solve that misses its value by more has not reached it


@dataclass
class Variable:
    name: str
    estimate: float
    size: float
    bounds: tuple[float, float]
    index: int

    @property
    def key(self) -> Hashable:
        return self.index

    def beyond(self, search: Search, sign: float, value: float, _: float) -> tuple[Problem, Any]:
        """The problem with the quantity at this value or beyond it, and a stepper for that."""
        omega = search.problem.omega
        ends = [omega.lower.copy(), omega.upper.copy()]
        ends[int(sign < 0)][self.index] = value
        omega = replace(omega, lower=ends[0], upper=ends[1])
        return replace(search.problem, omega=omega), search.stepper

    def placed(self, x: np.ndarray, value: float) -> np.ndarray:
        return np.where(np.arange(len(x)) == self.index, value, x)

    def reaches(self, *_: Any) -> bool:
        return True


@dataclass
class Expression:
    name: str
    estimate: float
    size: float
    reading: Reading
    form: Form
    bounds: tuple[float, float] = (-math.inf, math.inf)

    @property
    def key(self) -> Hashable:
        return self.form.key()

    def beyond(
        self, search: Search, sign: float, value: float, width: float
    ) -> tuple[Problem, Any]:
        reading, reader = self.reading, self.reading.calls.reader
        assert isinstance(reader, SmoothingReader)
        limit = Form(sign * value / width).add(reader.smooth(self.form), -sign / width)
        problem = routed(aimed_at(reading, reading.goals[0], [limit]), search.options)
        return problem, search.stepper.anew(problem)

    def placed(self, x: np.ndarray, _: float) -> np.ndarray:
        return x

    def reaches(self, point: Point | None, sign: float, value: float, width: float) -> bool:
        if point is None:
            return False
        (own,) = smooth_tape(self.reading, [self.form]).at(np.append(point.x, point.y)).values
        return bool(sign * (own - value) > -_SHORT * width)


Quantity = Variable | Expression
