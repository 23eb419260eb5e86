"""The one problem type of all suites."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from benchmarks.rules import CLEAN, Rules

Array = NDArray[np.float64]
Function = Callable[[Array], Array]
Outer = Literal["l1", "max", "linf", "squares", "first", "censored"]

_OUTER_FUNCTIONS: dict[Outer, Callable[[Array], float]] = {
    "l1": lambda outputs: np.abs(outputs).sum(),
    "max": np.max,
    "linf": lambda outputs: np.abs(outputs).max(),
    "squares": lambda outputs: outputs @ outputs,
    "first": lambda outputs: outputs[0],
}


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise outer(function(x)) over lower ≤ x ≤ upper and row_lower ≤ rows @ x ≤ row_upper.

    With the outer function "first", the outputs after the first are constraints: the last
    `equalities` of them must be zero, and the others at most zero. With "censored", the objective
    is Σ |data − max(floors, outputs)|.

    `curved_rows(x)` lists further algebra that must be at most zero. It takes numbers and Pyomo
    variables alike, and costs no solver a run. Nor does a `prior`, which adds |prior @ x|² to
    "squares".

    `function` is the truth, by which progress is judged. Solvers see it through the `fault`, if
    there is one. A job has a `simulator` for them instead, and `function` runs the same simulator
    with as little noise as can be had.

    Only trfd is given `cheap`, a less faithful twin of `function`, and `jacobian`. Their calls are
    not runs.

    The array fields take anything that broadcasts to their shape. `x0` need not be feasible.
    """

    name: str
    function: Function
    x0: Array
    outer: Outer
    best: float = np.nan
    lower: Array = -np.inf
    upper: Array = np.inf
    rows: Array = ()
    row_lower: Array = -np.inf
    row_upper: Array = np.inf
    curved_rows: Callable[[Any], list] | None = None
    prior: sparse.csr_array | None = None
    equalities: int = 0
    fixed_span: float | None = None
    rules: Rules = CLEAN
    fault: Callable[["Problem", Array, Array], Array] | None = None  # of x and the true outputs
    simulator: Function | None = None
    cheap: Function | None = None
    jacobian: Function | None = None
    noise: float = 0.0  # the relative error in what solvers see, for peers that must be told
    seed: int = 0  # of the fault
    scales: Array | None = None  # the variables' sizes where |x| misleads; no solver is told them
    solution: Array | None = None  # a point with the best value; no solver is told it
    integers: tuple[int, ...] = ()  # the indices of the variables that take whole numbers
    floors: Array | None = None  # of the censored loss, as is the next
    data: Array | None = None

    def __post_init__(self) -> None:
        n, k = len(self.x0), len(self.rows)
        object.__setattr__(self, "rows", np.reshape(self.rows, (k, n)))
        shapes = {"x0": n, "lower": n, "upper": n, "rows": (k, n), "row_lower": k, "row_upper": k}
        for field, shape in shapes.items():
            array = np.full(shape, getattr(self, field), dtype=float)
            array.flags.writeable = False
            object.__setattr__(self, field, array)

    @property
    def n(self) -> int:
        return self.x0.size

    @cached_property
    def m(self) -> int:
        return self.observe(self.start).size

    @property
    def start(self) -> Array:
        """`x0` moved inside the bounds."""
        return np.clip(self.x0, self.lower, self.upper)

    @property
    def budget(self) -> int:
        return self.rules.budget * (self.n + 1)

    @cached_property
    def span(self) -> float:
        """The unit in which f − best is measured: |f(x0) − best|, unless one is fixed."""
        return self.fixed_span or abs(self.value(self.x0, self.outputs(self.x0)) - self.best)

    @property
    def swept(self) -> bool:
        """Whether each peer gets the best of several settings."""
        return bool(self.simulator) or self.rules.swept

    def goal(self, tolerance: float | None = None) -> float:
        """The f at or below which the problem is solved, by default to its rules' tolerance."""
        return self.best + (self.rules.tolerance if tolerance is None else tolerance) * self.span

    def outputs(self, x: Array) -> Array:
        """The true outputs. Overflow far from the start gives infinity or NaN, silently."""
        with np.errstate(all="ignore"):
            return np.asarray(self.function(x), dtype=float)

    def observe(self, x: Array) -> Array:
        """The outputs that solvers see."""
        if self.simulator:
            return self.simulator(x)
        outputs = self.outputs(x)
        return self.fault(self, x, outputs) if self.fault else outputs

    def as_run(self, x: Array) -> Array:
        """The point that stands for all those that share one run of the black box with x."""
        return x

    def curved_rows_of(self, restore: Function) -> Callable[[Array], list] | None:
        """`curved_rows` for other variables, which `restore` maps to x."""
        return self.curved_rows and (lambda u: self.curved_rows(restore(u)))

    def objective(self, outputs: Array) -> float:
        with np.errstate(all="ignore"):
            if self.outer == "censored":
                return float(np.abs(self.data - np.maximum(self.floors, outputs)).sum())
            return float(_OUTER_FUNCTIONS[self.outer](outputs))

    def value(self, x: Array, outputs: Array) -> float:
        """The objective with its prior."""
        prior = 0.0 if self.prior is None else self.objective(self.prior @ x)
        return self.objective(outputs) + prior

    def stacked(self) -> "Problem":
        """The same problem with the prior's rows as further outputs."""
        if self.prior is None:
            return self
        return replace(self, function=lambda x: np.r_[self.function(x), self.prior @ x], prior=None)

    def constraints(self, outputs: Array) -> tuple[Array, Array]:
        """The entries (or Jacobian rows) that must be at most zero, and those that must be zero."""
        held = outputs[1:] if self.outer == "first" else outputs[:0]
        split = len(held) - self.equalities
        return held[:split], held[split:]

    def violation(self, x: Array, outputs: Array) -> float:
        """The largest amount by which x misses a bound, a row or a black-box constraint."""
        inequalities, equalities = self.constraints(outputs)
        activity = self.rows @ x
        misses = [self.lower - x, x - self.upper, inequalities, np.abs(equalities)]
        misses += [self.row_lower - activity, activity - self.row_upper]
        misses += [self.curved_rows(x)] if self.curved_rows else []
        return float(np.concatenate(misses).max(initial=0.0))

    def merit(self, x: Array, outputs: Array) -> float:
        """The objective at a feasible point with finite outputs, and infinity at any other."""
        usable = np.isfinite(x).all() and np.isfinite(outputs).all()
        if usable and self.violation(x, outputs) <= self.rules.feasibility:
            return self.value(x, outputs)
        return np.inf
