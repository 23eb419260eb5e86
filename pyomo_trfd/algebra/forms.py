"""The one representation of an expression: an affine combination of nodes."""

from __future__ import annotations

import math
from collections.abc import Generator, Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any, TypeVar

T = TypeVar("T")

# A recursive function, written to yield each call and receive its result. See `unwind`.
Recursion = Generator[Any, Any, T]

SELECTIONS = ("abs", "max", "cvar")  # the kinks that choose among pieces
KINKS = (*SELECTIONS, "norm")


class Node:
    """A variable, an output of a black box, or a nonlinear operation on forms.

    `op` is "variable", "output", "product", one of KINKS, or a name in `operations.POWERS` or
    `operations.FUNCTIONS`. `data` is the variable, the call with the output's index, the
    exponent, or how many of the largest pieces a "cvar" is the mean of. `source` is the Pyomo
    expression to show in messages.
    """

    __slots__ = ("args", "data", "depth", "kink", "op", "simulated", "source")

    def __init__(
        self, op: str, args: tuple[Form, ...] = (), data: Any = None, source: Any = None
    ) -> None:
        self.op, self.args, self.data, self.source = op, args, data, source
        children = [node for arg in args for node in arg.terms]
        self.depth: int = max((node.depth + 1 for node in children), default=0)
        self.simulated: bool = op == "output" or any(node.simulated for node in children)
        # The outermost nonsmooth node at or below this one.
        self.kink: Node | None = (
            self if op in KINKS else next((node.kink for node in children if node.kink), None)
        )

    @property
    def is_square(self) -> bool:
        return self.op == "power" and self.data == 2


@dataclass(eq=False, slots=True)
class Form:
    """constant + Σ coefficient · node."""

    constant: float = 0.0
    terms: dict[Node, float] = field(default_factory=dict)

    @classmethod
    def of(cls, node: Node, coefficient: float = 1.0) -> Form:
        return cls(0.0, {node: coefficient})

    def add_term(self, node: Node, coefficient: float) -> None:
        total = self.terms.get(node, 0.0) + coefficient
        if total:
            self.terms[node] = total
        else:
            self.terms.pop(node, None)

    def add(self, other: Form, weight: float = 1.0) -> Form:
        """Add in place, and return self."""
        self.constant += weight * other.constant
        for node, coefficient in other.terms.items():
            self.add_term(node, weight * coefficient)
        return self

    def times(self, weight: float) -> Form:
        return Form().add(self, weight)

    def key(self) -> Hashable:
        return self.constant, frozenset(self.terms.items())

    def only_term(self) -> tuple[Node, float] | None:
        """The node and its coefficient, if there is just one besides the constant."""
        return next(iter(self.terms.items())) if len(self.terms) == 1 else None

    @property
    def kink(self) -> Node | None:
        return next((node.kink for node in self.terms if node.kink), None)

    @property
    def simulated(self) -> bool:
        return any(node.simulated for node in self.terms)

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.constant) and all(map(math.isfinite, self.terms.values()))

    @property
    def is_affine(self) -> bool:
        return not any(node.args for node in self.terms)


def nodes_of(forms: Iterable[Form]) -> list[Node]:
    """Every node beneath the forms, once, in a repeatable order with children first."""
    found = dict.fromkeys(node for form in forms for node in form.terms)
    pending = list(found)
    while pending:
        for arg in pending.pop().args:
            fresh = [node for node in arg.terms if node not in found]
            found.update(dict.fromkeys(fresh))
            pending += fresh
    return sorted(found, key=lambda node: node.depth)


def unwind(call: Recursion[T]) -> T:
    """Run a recursion on the heap, so that nesting is limited by memory alone."""
    stack, result = [call], None
    while stack:
        try:
            stack.append(stack[-1].send(result))
            result = None
        except StopIteration as finished:
            stack.pop()
            result = finished.value
    return result  # type: ignore[return-value]
