"""Our own kinds of expression. They are types so that Pyomo's check of units can learn them."""

import math
from collections.abc import Iterable
from typing import Any

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base.units_container import PintUnitExtractionVisitor, UnitsError, units
from pyomo.core.expr.numeric_expr import (
    MaxExpression,
    MinExpression,
    NumericExpression,
    UnaryFunctionExpression,
)


class Maximum(MaxExpression):
    __slots__ = ()


class Minimum(MinExpression):
    __slots__ = ()


class Cvar(NumericExpression):
    """Its first argument is the level."""

    __slots__ = ("_args_",)
    PRECEDENCE = None

    def __init__(self, args: Iterable[Any]) -> None:
        self._args_ = tuple(args)

    @property
    def args(self) -> tuple[Any, ...]:
        return self._args_

    def nargs(self) -> int:
        return len(self._args_)

    def getname(self, *args: Any, **kwds: Any) -> str:
        return "cvar"

    def _to_string(self, values: list[str], verbose: bool, smap: Any) -> str:
        return f"cvar([{', '.join(values[1:])}], {values[0]})"

    def _apply_operation(self, result: list[float]) -> float:
        level, *numbers = result
        count, largest = tail_count(level, len(numbers)), sorted(numbers, reverse=True)
        return sum(min(count - k, 1) * largest[k] for k in range(math.ceil(count))) / count


def tail_count(level: float, size: int) -> float:
    """How many of `size` numbers lie in the tail. Rounding must not make 10 of 9.999…"""
    if not 0 <= level < 1:
        raise ValueError(f"trfd.cvar needs a level of at least 0 and below 1, not {level}")
    return max(round((1 - level) * size, 9), 1.0)


class Huber(UnaryFunctionExpression):
    """Of e / delta, which has no units."""

    __slots__ = ()


class PlainHuber(UnaryFunctionExpression):
    """Of e / delta, where delta is a plain number and so stands for that many of e's units."""

    __slots__ = ()


def two_norm(entries: Iterable[Any]) -> Any:
    return UnaryFunctionExpression((sum(e**2 for e in entries),), "sqrt", norm_root)


def norm_root(squares: float) -> float:
    """A square root by which the reader tells a norm from smooth algebra."""
    return math.sqrt(squares)


def _units_of_extreme(visitor: Any, node: Any, found: list[Any]) -> Any:
    """Zero and infinity are the same in all units, and Pyomo's bounds may omit them too."""
    telling = [
        unit
        for arg, unit in zip(node.args, found, strict=True)
        if not (type(arg) in native_numeric_types and abs(arg) in (0, math.inf))
    ]
    return visitor._get_unit_for_equivalent_children(node, telling or found)


def _units_of_cvar(visitor: Any, node: Any, found: list[Any]) -> Any:
    return _units_of_extreme(visitor, Maximum(node.args[1:]), found[1:])


def _units_of_huber(visitor: Any, node: Any, found: list[Any]) -> Any:
    if not units._equivalent_to_dimensionless(found[0]):
        raise UnitsError(f"In {node}, delta must have the units of the expression.")
    return found[0] ** 0


PintUnitExtractionVisitor.node_type_method_map.update(
    {
        Maximum: _units_of_extreme,
        Minimum: _units_of_extreme,
        Cvar: _units_of_cvar,
        Huber: _units_of_huber,
        PlainHuber: lambda visitor, node, found: found[0] ** 2,
    }
)
