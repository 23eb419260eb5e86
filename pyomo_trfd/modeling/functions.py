"""The outer functions that Pyomo lacks."""

import math
from numbers import Real
from typing import Any

from pyomo.core import expr as E
from pyomo.core.expr.numvalue import NumericValue

from pyomo_trfd.modeling.expressions import expression_array, is_many, members
from pyomo_trfd.modeling.nodes import (
    Cvar,
    Huber,
    Maximum,
    Minimum,
    PlainHuber,
    tail_count,
    two_norm,
)


def maximum(expressions: Any, *more: Any) -> Any:
    """The largest of some expressions.

    Parameters
    ----------
    expressions, *more
        One iterable, array or indexed component of expressions or numbers, or several single
        ones: `maximum([e, 0])` and `maximum(e, 0)` are the same. For the larger in each entry
        of a black box's array, use `numpy.maximum(y, 0)`.

    Returns
    -------
    A Pyomo expression. It is convex: minimise it, or bound it from above.

    Examples
    --------
    >>> pyo.value(trfd.maximum([1, 3, 2]))
    3
    """
    return Maximum(_operands("maximum", expressions, *more))


def minimum(expressions: Any, *more: Any) -> Any:
    """The smallest of some expressions.

    Parameters
    ----------
    expressions, *more
        As for `maximum`.

    Returns
    -------
    A Pyomo expression. It is concave: maximise it, or bound it from below.
    """
    return Minimum(_operands("minimum", expressions, *more))


def cvar(expressions: Any, level: Any) -> Any:
    """The conditional value at risk: the mean of the largest share 1 - `level` of some expressions.

    Parameters
    ----------
    expressions
        An iterable, array or indexed component of expressions or numbers.
    level : number or Param
        At least 0, which gives the mean of all, and below 1. The share need not be a whole number
        of the expressions: the smallest in it then counts in part.

    Returns
    -------
    A Pyomo expression. It is convex: minimise it, or bound it from above.

    Examples
    --------
    >>> pyo.value(trfd.cvar([1, 5, 3, 2], level=0.5))
    4.0
    """
    operands = _operands("cvar", expressions)
    number = isinstance(level, Real) and not isinstance(level, bool)
    if not (number or (isinstance(level, NumericValue) and level.is_fixed())):
        raise TypeError(f"trfd.cvar needs a number or Param as its level, not {level!r:.60}")
    if (known := E.value(level, exception=False)) is not None:
        tail_count(known, len(operands))
    return Cvar((float(level) if number else level, *operands))


def norm(expressions: Any, p: float | str = 2) -> Any:
    """The p-norm of some expressions.

    Parameters
    ----------
    expressions
        An iterable, array or indexed component of expressions or numbers.
    p : {1, 2, math.inf, "inf"}

    Returns
    -------
    A Pyomo expression. It is convex: minimise it, or bound it from above.

    Examples
    --------
    >>> pyo.value(trfd.norm([3, -4]))
    5.0
    """
    operands = _operands("norm", expressions)
    if p == 1:
        return sum(abs(e) for e in operands)
    if p == 2:
        return two_norm(operands)
    if p in (math.inf, "inf"):
        return maximum(abs(e) for e in operands)
    raise ValueError(f"trfd.norm takes p = 1, 2 or math.inf, not {p!r}")


def huber(expression: Any, delta: Any = 1.0) -> Any:
    """Huber's loss: e²/2 where |e| ≤ delta, and delta (|e| - delta/2) beyond.

    Parameters
    ----------
    expression
        An expression, or a collection of them.
    delta : positive number or Param
        In the units of the expression, if that has any.

    Returns
    -------
    A Pyomo expression, or an array of them for a collection.

    Examples
    --------
    >>> pyo.value(trfd.huber([1, 5], delta=2).sum())
    8.5
    """
    if is_many(expression):
        return expression_array([huber(e, delta) for e in members(expression)])
    width = E.value(delta, exception=False) if E.is_fixed(delta) else math.nan
    if width is not None and not 0 < width < math.inf:
        raise ValueError(f"trfd.huber needs a positive number or Param as delta, not {delta}")
    kind = PlainHuber if isinstance(delta, Real) else Huber
    return delta**2 * kind((expression / delta,), "huber", unit_huber)


def _operands(name: str, first: Any, *more: Any) -> tuple[Any, ...]:
    given = [first, *more] if more else members(first)
    if not given:
        raise ValueError(f"trfd.{name} needs at least one expression")
    if any(map(is_many, given)):
        # To a NumPy user maximum(y, 0) has many values, and to a Python user one.
        each = f", or np.{name}(y, e) for one in each entry of y" * (name in ("maximum", "minimum"))
        raise TypeError(
            f"trfd.{name} takes one flat collection. Write trfd.{name}([*y, e]) for a single "
            f"expression{each}."
        )
    return tuple(e for part in given for e in members(part))


def unit_huber(e: float) -> float:
    return e * e / 2 if abs(e) <= 1 else abs(e) - 0.5
