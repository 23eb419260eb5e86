"""Smooth forms with some of their nodes held at given values, or replaced by other forms."""

from collections.abc import Mapping, Sequence

import numpy as np

from pyomo_trfd.algebra import operations
from pyomo_trfd.algebra.forms import Form, Node, nodes_of

_CANCELLED = 1e-12  # of its terms: what is left of 0.1 · 3 − 0.3 is zero


def substituted(
    forms: Sequence[Form], values: Mapping[Node, float] | Mapping[Node, Form]
) -> list[Form]:
    """Constants are folded, so that n · x is linear once n is held."""
    changed = {
        node: value if isinstance(value, Form) else Form(value) for node, value in values.items()
    }

    def rewritten(form: Form) -> Form:
        if changed.keys().isdisjoint(form.terms):
            return form
        total, size = Form(form.constant), abs(form.constant)
        for node, coefficient in form.terms.items():
            part = changed.get(node) or Form.of(node)
            total.add(part, coefficient)
            size += abs(coefficient * part.constant)
        return total if total.terms or not abs(total.constant) < _CANCELLED * size else Form()

    for node in nodes_of(forms):
        args = tuple(map(rewritten, node.args))
        if node not in changed and args != node.args:
            changed[node] = _applied(node, args)
    return [rewritten(form) for form in forms]


def _applied(node: Node, args: tuple[Form, ...]) -> Form:
    constant = next((arg for arg in args if not arg.terms), None)
    if constant is None:
        return Form.of(Node(node.op, args, node.data, node.source))
    if function := operations.function(node.op, node.data):
        return Form(float(function.value(np.float64(constant.constant))))
    return args[args[0] is constant].times(constant.constant)
