"""Kinks as switches: nodes that are 0 or 1 by which piece is active, and have no slope."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from pyomo_trfd.algebra.forms import SELECTIONS, Form, Node, Recursion
from pyomo_trfd.algebra.reader import Unreadable

_MOST_TAILS = 500


class Turn(NamedTuple):
    """One piece of a kink."""

    piece: Form
    switches: dict[Node, float]  # the values at which it is the active one
    active: Node  # 1 if they have those values, else 0
    gap: Form  # how far it lies below the active piece


class Switchboard:
    def __init__(self) -> None:
        self._turns: dict[Node, list[Turn]] = {}
        self._values: dict[Node, Form] = {}

    def turns(self, kink: Node) -> Recursion[list[Turn]]:
        """The pieces of an abs, a max or a cvar."""
        yield self.value(Form.of(kink))
        return self._turns[kink]

    def value(self, form: Form) -> Recursion[Form]:
        """An equal form without kinks, whose slopes are those of the active pieces."""
        if not form.kink:
            return form
        total = Form(form.constant)
        for node, coefficient in form.terms.items():
            if node.kink and node not in self._values:
                self._values[node] = yield self._node_value(node)
            total.add(self._values[node] if node.kink else Form.of(node), coefficient)
        return total

    def _node_value(self, node: Node) -> Recursion[Form]:
        values = []
        for arg in node.args:
            values.append((yield self.value(arg)))
        if node.op == "norm":
            return Form.of(Node("power", tuple(values), 0.5, node.source))
        if node.op not in SELECTIONS:
            return Form.of(Node(node.op, tuple(values), node.data, node.source))
        pieces = list(node.args)
        if node.op == "abs":
            pieces, values = [*pieces, pieces[0].times(-1)], [*values, values[0].times(-1)]
        if node.op == "cvar":
            pieces, values = _tails(node, pieces), _tails(node, values)
        top, paths = _tournament(values)
        self._turns[node] = [
            Turn(piece, path, _all_at(path), top.times(1).add(value, -1))
            for piece, value, path in zip(pieces, values, paths, strict=True)
        ]
        return top


def _tails(cvar: Node, forms: Sequence[Form]) -> list[Form]:
    """Its value for each choice of which forms are the largest. It is the maximum of those."""
    whole, part = int(cvar.data), cvar.data % 1
    if math.comb(len(forms), whole) * (len(forms) - whole if part else 1) > _MOST_TAILS:
        raise Unreadable(
            cvar.source,
            f"has more than {_MOST_TAILS} possible tails, so it can only be minimised or bounded "
            "from above. The mean of the smallest values is -cvar([-e for e in ...], level).",
        )
    tails = []
    for chosen in combinations(range(len(forms)), whole):
        total = Form()
        for k in chosen:
            total.add(forms[k], 1 / cvar.data)
        last = [form for k, form in enumerate(forms) if k not in chosen] if part else [Form()]
        tails += [total.times(1).add(form, part / cvar.data) for form in last]
    return tails


def _tournament(values: list[Form]) -> tuple[Form, list[dict[Node, float]]]:
    """The largest, and the switches by which each would win. Halving keeps the tape shallow."""
    if len(values) == 1:
        return values[0], [{}]
    half = len(values) // 2
    (left, lefts), (right, rights) = _tournament(values[:half]), _tournament(values[half:])
    switch = Node("step", (left.times(1).add(right, -1),))
    top = Form.of(_product(Form.of(switch), left))
    top.add_term(_product(Form(1.0, {switch: -1.0}), right), 1.0)
    return top, [p | {switch: 1.0} for p in lefts] + [p | {switch: 0.0} for p in rights]


def _all_at(switches: dict[Node, float]) -> Node:
    total = Form(1.0)
    for switch, value in switches.items():
        node = _product(total, Form.of(switch) if value else Form(1.0, {switch: -1.0}))
        total = Form.of(node)
    return node


def _product(left: Form, right: Form) -> Node:
    return Node("product", (left, right))


def both(gate: Node | None, other: Node) -> Node:
    return other if gate is None else _product(Form.of(gate), Form.of(other))


def gated(gate: Node | None, form: Form) -> Form:
    """gate · form, term by term, so that the terms' sizes can still be told."""
    if gate is None:
        return form
    total = Form(0.0, {both(gate, node): c for node, c in form.terms.items()})
    total.add_term(gate, form.constant)
    return total
