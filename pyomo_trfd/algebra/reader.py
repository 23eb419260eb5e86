"""Pyomo expressions to forms."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as E
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from pyomo_trfd.algebra import operations
from pyomo_trfd.algebra.forms import Form, Node, Recursion, unwind
from pyomo_trfd.modeling.functions import unit_huber
from pyomo_trfd.modeling.nodes import Cvar, norm_root, tail_count

_LONG = 30  # terms: a sum of more becomes one node if it is used again and again
_USES = (
    3  # the times that a long sum with other terms than outputs is spelt out, as h may want them
)
_SHOWN_NODES = 60  # a larger expression is abbreviated in messages
_NOT_FINITE = "holds a number that is NaN or infinite. Check its data for gaps and zero divisors."
_JUMPS = "may jump. Use trfd.maximum or trfd.minimum, or solve each case apart."


class Unreadable(Exception):
    """A subexpression that the solver cannot take, and what to write instead."""

    def __init__(self, source: Any, advice: str) -> None:
        super().__init__(f"{show(source)} {advice}")


def show(expression: Any) -> str:
    """The expression as text, or only its outermost operation if that would be long."""
    if getattr(expression, "is_named_expression_type", bool)():
        return f"`{expression.name}`"
    pending, count = [expression], 0
    while pending and count <= _SHOWN_NODES:
        count += 1
        part = pending.pop()
        if type(part) not in native_types and getattr(part, "is_expression_type", bool)():
            pending += part.args
    return f"`{expression.getname()}(...)`" if pending else f"`{expression}`"


def _float(number: Any) -> float:
    try:
        return float(number)
    except (OverflowError, TypeError, ValueError):
        if isinstance(number, complex):  # which gets advice of its own
            raise
        raise Unreadable(f"{number!r:.40}", "is no number that a float can hold.") from None


class Reader:
    """Reads expressions into forms that share their nodes: equal nodes are one object.

    `leaf` reads variables and Params; `call` reads calls to external functions.
    """

    def __init__(
        self,
        leaf: Callable[[Any], Node | float],
        call: Callable[[Any], Recursion[Form]] | None = None,
    ) -> None:
        self._leaf, self._call = leaf, call
        self._nodes: dict[Hashable, Node] = {}
        self._known: dict[int, tuple[Any, Form]] = {}  # holding the expression keeps its id unique
        self._entered: set[int] = set()
        self._uses: dict[int, tuple[Any, int]] = {}
        self._shared: dict[int, Form] = {}

    def read(self, expression: Any) -> Form:
        return unwind(self._form(expression))

    def form(self, expression: Any) -> Recursion[Form]:
        """For `call`, to read its arguments with."""
        return self._form(expression)

    def _form(self, expression: Any) -> Recursion[Form]:
        """Weights are carried down through the linear operations, so sums take linear time."""
        total = Form()
        pending = [(expression, 1.0)]
        while pending:
            part, weight = pending.pop()
            if type(part) in native_types:
                total.constant += weight * _float(part)
            elif not part.is_expression_type():
                leaf = self._leaf(part)
                if isinstance(leaf, Node):
                    total.add_term(leaf, weight)
                else:
                    total.constant += weight * leaf
            elif isinstance(part, E.SumExpression) and (
                part is expression or not self._recurs(part)
            ):
                pending += [(arg, weight) for arg in reversed(part.args)]
            elif isinstance(part, E.NegationExpression):
                pending.append((part.args[0], -weight))
            elif isinstance(part, E.ProductExpression) and type(part.args[0]) in native_types:
                pending.append((part.args[1], weight * _float(part.args[0])))
            else:
                if id(part) not in self._known:
                    self._known[id(part)] = part, (yield self._operation(part))
                total.add(self._reused(part), weight)
        # An infinite constant has its uses, as a bound or in a max. Nothing else does.
        if math.isnan(total.constant) or (total.terms and not total.is_finite):
            raise Unreadable(expression, _NOT_FINITE)
        return total

    def _recurs(self, part: Any) -> bool:
        """Count a use. True from the second on."""
        self._uses[id(part)] = part, (count := self._uses.get(id(part), (None, 0))[1] + 1)
        return count > 1

    def _reused(self, part: Any) -> Form:
        """Spelt out in each of m terms, a mean of m outputs would make the model grow as m²."""
        form = self._known[id(part)][1]
        if len(form.terms) <= _LONG or not (
            isinstance(part, E.SumExpression) or self._recurs(part)
        ):
            return form
        if id(part) not in self._shared:
            linear = all(not node.args or node.op == "identity" for node in form.terms)
            if not (linear or self._uses[id(part)][1] > _USES):
                return form
            whole = form.simulated and not form.kink
            self._shared[id(part)] = self._node("identity", [form], part) if whole else form
        return self._shared[id(part)]

    def _operation(self, part: Any) -> Recursion[Form]:
        if isinstance(part, E.SumExpression):
            return (yield self._form(part))
        if part.is_named_expression_type():
            if part.expr is None:
                raise Unreadable(part, "has no expression. Give it one.")
            if id(part) in self._entered:  # once read it is known, and is not entered again
                raise Unreadable(part, "is defined by itself. Extend it with +=, or use its .expr.")
            self._entered.add(id(part))
            return (yield self._form(part.expr))
        if isinstance(part, E.ExternalFunctionExpression) and self._call:
            return (yield self._call(part))
        if isinstance(part, E.Expr_ifExpression):
            return (yield self._choice(part))
        args = []
        for arg in part.args:
            args.append((yield self._form(arg)))
        if not any(arg.terms for arg in args):
            return Form(self._constant(part, [arg.constant for arg in args]))
        if isinstance(part, MaxExpression | MinExpression):
            return self._extreme(part, args)
        if not all(arg.is_finite for arg in args):
            raise Unreadable(part, _NOT_FINITE)
        if isinstance(part, Cvar):
            if args[0].terms:
                raise Unreadable(part, "has a level that varies. Fix it.")
            return self.cvar(args[1:], tail_count(args[0].constant, len(args) - 1), part)
        if isinstance(part, E.ProductExpression):
            return self._product(args[0], args[1], part)
        if isinstance(part, E.DivisionExpression):
            return self._product(args[0], self._power(args[1], -1.0, part), part)
        if isinstance(part, E.PowExpression):
            if not args[1].terms:
                return self._power(args[0], args[1].constant, part)
            if not args[0].terms and args[0].constant <= 0:
                raise Unreadable(part, "has a variable exponent, so its base must be positive.")
            exponent = self._product(args[1], self._function("log", args[0], part), part)
            return self._function("exp", exponent, part)
        if isinstance(part, E.UnaryFunctionExpression):
            return self._unary(part, args[0])
        if part.is_logical_type() or isinstance(part, E.RelationalExpression):
            raise Unreadable(part, _JUMPS)
        raise Unreadable(part, "is a kind of expression that this solver does not know.")

    def _choice(self, part: Any) -> Recursion[Form]:
        """The branch that an Expr_if takes. Pyomo's own test would run black boxes."""
        condition, then, otherwise = part.args
        relation = isinstance(condition, E.RelationalExpression)
        sides = []
        for side in condition.args if relation else [condition]:
            sides.append((yield self._form(side)))
        if any(side.terms for side in sides):
            raise Unreadable(part, _JUMPS)
        numbers = [side.constant for side in sides]
        holds = self._constant(condition, numbers) if relation else numbers[0]
        return (yield self._form(then if holds else otherwise))

    def _extreme(self, part: Any, args: list[Form]) -> Form:
        sign = 1 if isinstance(part, MaxExpression) else -1
        pieces = [arg.times(sign) for arg in args if sign * arg.constant > -math.inf]
        if not all(piece.is_finite for piece in pieces):
            raise Unreadable(part, _NOT_FINITE)
        return self.maximum(pieces, part).times(sign)

    def _unary(self, part: Any, arg: Form) -> Form:
        name = part.getname()
        if name == "abs":
            return self._node("abs", [arg], part)
        if part._fcn is norm_root:
            return self._node("norm", [arg], part)
        if name == "sqrt":
            return self._power(arg, 0.5, part)
        if name == "log10":
            return self._function("log", arg, part).times(1 / math.log(10))
        ours = name in ("huber", "step", "identity")  # another package's may mean something else
        if part._fcn is unit_huber or (name in operations.FUNCTIONS and not ours):
            return self._function(name, arg, part)
        raise Unreadable(part, "is not smooth. Replace it with a smooth function.")

    @staticmethod
    def _constant(part: Any, args: list[float]) -> float:
        try:
            return float(part._apply_operation(args))
        except (ArithmeticError, TypeError, ValueError) as error:
            raise Unreadable(part, f"cannot be evaluated ({error}).") from error

    def _node(self, op: str, args: Sequence[Form], source: Any, data: Any = None) -> Form:
        key = op, data, *(arg.key() for arg in args)
        if key not in self._nodes:
            self._nodes[key] = Node(op, tuple(args), data, source)
        return Form.of(self._nodes[key])

    def _function(self, name: str, arg: Form, source: Any) -> Form:
        if arg.terms:
            return self._node(name, [arg], source)
        return Form(float(operations.FUNCTIONS[name].value(arg.constant)))

    def _product(self, left: Form, right: Form, source: Any) -> Form:
        if not left.terms:
            return right.times(left.constant)
        if not right.terms:
            return left.times(right.constant)
        # (w e) e is a weighted square, which is how w * e * e arrives.
        node, coefficient = next(iter(right.terms.items()))
        weight = left.terms.get(node, 0.0) / coefficient
        if weight and right.times(weight).key() == left.key():
            return self._power(right, 2.0, source).times(weight)
        return self._node("product", [left, right], source)

    def _power(self, base: Form, exponent: float, source: Any) -> Form:
        if not base.terms:
            return Form(float(np.float64(base.constant) ** exponent))
        if exponent in (0, 1):
            return base if exponent else Form(1.0)
        if exponent % 2 == 0 and not base.constant and (term := base.only_term()):
            node, coefficient = term  # an even power smooths these kinks away
            if node.op == "abs":
                return self._power(node.args[0].times(coefficient), exponent, source)
            if node.op == "norm":
                return self._power(node.args[0].times(coefficient**2), exponent / 2, source)
        return self._node("power", [base], source, exponent)

    def maximum(self, args: Sequence[Form], source: Any) -> Form:
        """The maximum, in one spelling however it was written: max(e, -e) is abs(e)."""
        given = {piece.key(): piece for arg in args for piece in pieces_of(arg)}
        pieces = {}  # each next to its opposite, which is the order that abs gives
        for key, piece in given.items():
            pieces[key] = piece
            if (opposite := piece.times(-1).key()) in given and piece.terms:
                pieces[opposite] = given[opposite]
        varying = [piece for piece in pieces.values() if piece.terms]
        floor = max((piece.constant for piece in given.values() if not piece.terms), default=None)
        if has_opposites(varying) and (floor or 0) <= 0:
            floor = None  # the larger of e and -e is never negative
            if len(varying) == 2:
                return self._node("abs", varying[:1], source)
        kept = varying if floor is None else [*varying, Form(floor)]
        return self._node("max", kept, source) if len(kept) > 1 else kept[0]

    def cvar(self, args: Sequence[Form], count: float, source: Any) -> Form:
        """The mean of the largest `count`. That of one is a maximum, and that of all is smooth."""
        if count == 1:
            return self.maximum(args, source)
        if count < len(args):
            return self._node("cvar", args, source, count)
        total = Form()
        for arg in args:
            total.add(arg, 1 / count)
        return total


def has_opposites(forms: Sequence[Form]) -> bool:
    keys = {form.key() for form in forms}
    return any(form.times(-1).key() in keys for form in forms)


def pieces_of(form: Form) -> list[Form]:
    """Forms whose maximum is this one: two for the abs of something smooth, else itself."""
    if term := form.only_term():
        node, weight = term
        if node.op == "abs" and weight > 0 and not node.args[0].kink:
            return [Form(form.constant).add(node.args[0], sign * weight) for sign in (1, -1)]
    return [form]
