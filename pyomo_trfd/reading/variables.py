"""Variables and Params: which are free, and their bounds, starts and scales."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core import Suffix, value
from pyomo.core.base.suffix import SuffixFinder

from pyomo_trfd.algebra.forms import Node
from pyomo_trfd.algebra.reader import Unreadable
from pyomo_trfd.errors import UnsupportedModelError
from pyomo_trfd.reading.domains import domain_of, narrowed

_NO_BOUND = 1e15  # a width beyond this says nothing of where a variable belongs
_NO_NUMBER = ArithmeticError, RuntimeError, TypeError, ValueError  # what Pyomo or `float` raises


class Variables:
    """Gives each free variable its node, and everything else its value."""

    def __init__(self) -> None:
        self._read: dict[int, Node | float] = {}
        self.nodes: list[Node] = []
        self.pinned: list[tuple[Any, float]] = []
        self.contradiction: str | None = None

    def read(self, leaf: Any) -> Node | float:
        if leaf.is_indexed():
            raise Unreadable(leaf, "is indexed by an expression. Index it by a constant.")
        if not leaf.is_variable_type():
            return _number(leaf)
        if id(leaf) not in self._read:
            self._read[id(leaf)] = self._variable(leaf)
        return self._read[id(leaf)]

    def _variable(self, variable: Any) -> Node | float:
        if not variable.is_numeric_type():
            if not variable.fixed:
                raise Unreadable(variable, "is a Boolean variable. Fix it, and solve each case.")
            return _number(variable)
        node = Node("variable", data=variable, source=variable)
        try:
            lower, upper = bounds_of(node)
        except _NO_NUMBER as error:
            raise Unreadable(variable, f"has bounds that cannot be evaluated: {error}") from None
        if variable.fixed:
            number = _number(variable)
            if not is_rounding(max(lower - number, number - upper), abs(number)):
                self.contradiction = f"{variable.name} is fixed at {number}, outside its bounds"
            return number
        if not lower <= upper:
            self.contradiction = f"the lower bound of {variable.name} is above its upper bound"
            if not variable.is_continuous():
                kind = "integer" if variable.is_integer() else "value of its domain"
                self.contradiction = f"there is no {kind} within the bounds of {variable.name}"
        if lower == upper:
            self.pinned.append((variable, lower))
            return float(lower)
        self.nodes.append(node)
        return node


def _number(leaf: Any) -> float:
    if not callable(leaf):
        raise Unreadable(leaf, f"is a {type(leaf).__name__}, which has no value. Expand it first.")
    if math.isnan(number := _real(leaf)):
        raise Unreadable(leaf, "is constant but has no numeric value. Give it one.")
    return number


def _real(thing: Any) -> float:
    """The value as a float, or NaN if it is none."""
    try:
        number = value(thing, exception=False)
        return math.nan if isinstance(number, str) else float(number)
    except _NO_NUMBER as error:
        if "complex" in str(error):  # which gets advice of its own
            raise
        return math.nan


def is_rounding(excess: float, size: float) -> bool:
    """Whether constants break a limit by no more than values from another solver would."""
    return excess <= 1e-8 * size + 1e-14


def bounds_of(variable: Node) -> tuple[float, float]:
    data = variable.data
    domain = None if data.fixed and not data.is_integer() else domain_of(data)
    lower, upper = data.bounds
    lower = -math.inf if lower is None else float(lower)
    upper = math.inf if upper is None else float(upper)
    return narrowed(domain, lower, upper)


def start_of(variable: Node) -> float:
    """Its value or, without one, zero if that is inside the bounds, else a point that is."""
    given = variable.data.value
    if given is not None:
        if isinstance(given, complex) or not math.isfinite(_real(given)):
            raise ValueError(f"{variable.data.name} starts at {given}. Give it a finite value.")
        return float(given)
    lower, upper = bounds_of(variable)
    if lower < 0 < upper:
        return 0.0
    if upper - lower < _NO_BOUND:
        return (lower + upper) / 2
    return lower + 1 if lower >= 0 else upper - 1


def scales_of(model: Any, components: Sequence[Any]) -> np.ndarray:
    """The sizes that the scaling_factor Suffix gives, and NaN where it gives none."""
    scales = np.full(len(components), np.nan)
    suffixes = (model.model() or model).component_objects(Suffix, active=True)
    if any(suffix.local_name == "scaling_factor" for suffix in suffixes):
        finder = SuffixFinder("scaling_factor")
        for index, component in enumerate(components):
            if component is not None and (factor := finder.find(component)) is not None:
                if isinstance(factor, complex) or not 0 < abs(_real(factor)) < math.inf:
                    raise UnsupportedModelError(
                        f"The scaling_factor of {component.name} is {factor}. It must be a finite "
                        "number, and not zero."
                    )
                scales[index] = 1 / abs(_real(factor))
    return scales
