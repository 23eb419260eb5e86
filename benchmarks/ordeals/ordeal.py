"""What the judge must know of a model."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyomo.environ as pyo

from benchmarks.problem import Array

ACCURACY = 1e-8  # the option's default
SOLVED = 1e-5  # of the span, beyond what the noise allows

Run = tuple[float, ...]  # the arguments of one call


class Standing(NamedTuple):
    """Of an answer, by the true function."""

    gap: float  # f less the optimum
    feasible: bool  # as far as the outputs' errors allow
    sentinel: bool = False  # whether a call gives one there
    jumped: bool = False  # whether it lies beyond a jump that may have local optima of its own
    rival: float = 0.0  # the gap of another local optimum, if the answer is next to one


class Ordeal(Protocol):
    """Its figures are in the units of the objective."""

    exact: bool  # whether the outputs have neither noise nor few digits
    details: str  # what the seed drew, if the combination's name does not say
    scales: Array  # of a call's arguments; 0 for one that is a label

    @property
    def optimum(self) -> float | None:
        """None if no point is feasible."""

    @property
    def span(self) -> float:
        """How much there is to gain."""

    @property
    def blur(self) -> float:
        """What the outputs' errors and `accuracy` allow in f."""

    @property
    def allowed(self) -> float:
        """The largest gap that counts as solved."""

    def model(self, box: Callable[..., Any]) -> pyo.ConcreteModel:
        """A fresh one at the start, with black boxes from `Workshop.box`."""

    def observe(self, run: Array) -> Array:
        """What the simulator gives. Raises RuntimeError if it fails."""

    def smooth(self, run: Array) -> Array:
        """The same without noise, failures or sentinels. It takes complex numbers too."""

    def earlier_runs(
        self, rng: np.random.Generator, points: int, near: bool = False
    ) -> Iterator[tuple[Array, Array]]:
        """The arguments and outputs of the calls at random points, some outside the bounds.

        If `near`, they lie within 5% of the scales from the optimum, where there is one.
        """

    def standing(self, m: pyo.ConcreteModel) -> Standing:
        """Of the values of the variables."""

    def leaves_bounds(self, run: Run) -> bool:
        """Or gives an integer a fraction."""

    def leaves_rows(self, point: dict[str, float]) -> bool:
        """Whether these values, by the variables' names, miss a linear row."""
