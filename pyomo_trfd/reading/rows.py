"""Constraints, each side as a row of its own."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pyomo.core.expr import RangedExpression, SumExpression

from pyomo_trfd.algebra.forms import Form
from pyomo_trfd.reading.variables import is_rounding


@dataclass(eq=False)
class Row:
    """form ≤ 0, or form = 0. It is `side` times the constraint's body less its bound."""

    name: str
    form: Form
    equality: bool = False
    constraint: Any = None
    side: float = 1.0
    penalised: bool = False  # though it may hold no black box
    label: tuple[Any, str] | None = None  # of a grey box's row, which has no constraint

    def sides(self) -> list["Row"]:
        """An equality with a kink is two inequalities, one of them nonconvex."""
        if not (self.equality and self.form.kink):
            return [self]
        return [
            Row(self.name, self.form.times(sign), False, self.constraint, sign * self.side, True)
            for sign in (1, -1)
        ]

    def contradiction(self, read: Callable[[Any], Form]) -> str | None:
        """What is wrong with the row, if no point at all can meet it."""
        excess = abs(self.form.constant) if self.equality else self.form.constant
        if excess == math.inf:
            return f"{self.name} has an infinite bound on the wrong side"
        if self.form.terms:
            return None
        size = 0.0
        if self.constraint is not None:
            _, body, _ = _bounded(self.constraint)
            parts = body.args if isinstance(body, SumExpression) else [body]
            size = sum(abs(read(part).constant) for part in parts)
        if is_rounding(excess, size):
            return None
        return f"{self.name} has no free variable, and is violated by {excess:.3g}"


def rows_of(constraint: Any, read: Callable[[Any], Form]) -> list[Row]:
    lower, body, upper = _bounded(constraint)
    form = read(body)
    sides = [(upper, 1.0)] if constraint.equality else [(upper, 1.0), (lower, -1.0)]
    bounds = [(read(bound), side) for bound, side in sides if bound is not None]
    equality = constraint.equality or (len(bounds) == 2 and len({b.key() for b, _ in bounds}) == 1)
    return [
        Row(constraint.name, form.times(side).add(bound, -side), equality, constraint, side)
        for bound, side in (bounds[:1] if equality else bounds)
        if equality or side * bound.constant != math.inf
    ]


def _bounded(constraint: Any) -> tuple[Any, Any, Any]:
    """Lower bound, body and upper bound. Pyomo's own reading refuses -t ≤ body ≤ t."""
    relation = getattr(constraint, "expr", None)
    if relation is None:  # a row of a MatrixConstraint
        return constraint.lower, constraint.body, constraint.upper
    if isinstance(relation, RangedExpression):
        return tuple(relation.args)
    return constraint.to_bounded_expression()
