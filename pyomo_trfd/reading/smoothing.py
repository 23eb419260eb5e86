"""Expressions that hold an `abs` and are smooth all the same, such as q·|q|."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyomo_trfd.algebra.forms import SELECTIONS, Form, Node, Recursion, unwind
from pyomo_trfd.algebra.reader import Reader
from pyomo_trfd.reading.signs import Signs

# The bases that an expression is multiplied by. Each is zero at the kink of its own abs, and so
# hides that kink: q·g(|q|) is smooth.
Zeros = frozenset[Form]


@dataclass
class _Monomial:
    """scale · Π baseⁿ · Π |base|ᵃ, with n a whole number."""

    scale: float = 1.0
    plain: dict[Form, float] = field(default_factory=dict)
    absolute: dict[Form, float] = field(default_factory=dict)

    def __mul__(self, other: "_Monomial") -> "_Monomial":
        plain, absolute = _sum(self.plain, other.plain), _sum(self.absolute, other.absolute)
        return _Monomial(self.scale * other.scale, plain, absolute)

    def __pow__(self, p: float) -> "_Monomial":
        plain, absolute = ({b: p * e for b, e in d.items()} for d in (self.plain, self.absolute))
        return _Monomial(float(np.float64(self.scale) ** p), plain, absolute)

    def __abs__(self) -> "_Monomial":
        return _Monomial(abs(self.scale), {}, _sum(self.plain, self.absolute))


def _sum(first: dict[Form, float], second: dict[Form, float]) -> dict[Form, float]:
    return first | {base: first.get(base, 0) + exponent for base, exponent in second.items()}


class SmoothingReader(Reader):
    """Can also rewrite a form without its false kinks, to one that is equal within the bounds.

    A product is taken apart into its factors, so that q and |q| meet however they were written.
    """

    def __init__(
        self, leaf: Callable[[Any], Node | float], call: Callable[[Any], Recursion[Form]]
    ) -> None:
        super().__init__(leaf, call)
        self._signs = Signs()
        self._smoothed: dict[tuple[Node, Zeros], Form] = {}
        self._factored: dict[Node, _Monomial] = {}
        self._bases: dict[Hashable, Form] = {}

    def form(self, expression: Any) -> Recursion[Form]:
        """A call's argument is no part of h, so there no kink is worth keeping."""
        return (yield self._smooth((yield super().form(expression))))

    def smooth(self, form: Form) -> Form:
        """The form itself, if none of its kinks can go."""
        return unwind(self._smooth(form))

    def _smooth(self, form: Form, zeros: Zeros = frozenset()) -> Recursion[Form]:
        if not form.kink:
            return form
        total = Form(form.constant)
        for node, coefficient in form.terms.items():
            if node.kink and (node, zeros) not in self._smoothed:
                self._smoothed[node, zeros] = yield self._smooth_node(node, zeros)
            total.add(self._smoothed[node, zeros] if node.kink else Form.of(node), coefficient)
        return form if total.terms == form.terms else total

    def _smooth_node(self, node: Node, zeros: Zeros) -> Recursion[Form]:
        args = []
        for arg in node.args:
            args.append((yield self._smooth(arg, zeros)))
        # A power of something smooth stays as it is written, since h may want it as a square.
        if node.op in ("product", "abs") or (
            node.op == "power" and (args[0].kink or node.data < 1)
        ):
            monomial = yield self._factors(Form.of(node))
            splits = not any(node in base.terms for base in monomial.plain)  # √(1 + |q|) does not
            whole = (yield self._expanded(monomial, zeros, node.source)) if splits else None
            if whole is not None:
                return whole
            if splits and node.op != "abs" and not any(arg.kink for arg in args):
                return Form.of(node)  # q / |q| jumps, though each factor passes
        if node.op == "product" and [bool(arg.kink) for arg in args].count(True) == 1:
            kinked, factor = args if args[0].kink else args[::-1]
            if sign := (yield self._signs.of(factor)):
                return (yield self._weighted(kinked, factor.times(sign), node.source)).times(sign)
        return Form.of(node) if args == list(node.args) else self._rebuilt(node, args)

    def _weighted(self, form: Form, factor: Form, source: Any) -> Recursion[Form]:
        """With a factor that is never negative moved inside each kink: |r| / s is |r / s|."""
        total = factor.times(form.constant)
        for node, coefficient in form.terms.items():
            args = []
            for arg in node.args if node.op in SELECTIONS else ():
                args.append((yield self._weighted(arg, factor, source)))
            term = (
                self._rebuilt(node, args) if args else self._product(Form.of(node), factor, source)
            )
            total.add(term, coefficient)
        return total

    def _rebuilt(self, node: Node, args: list[Form]) -> Form:
        if node.op == "product":
            return self._product(args[0], args[1], node.source)
        if node.op == "power":
            return self._power(args[0], node.data, node.source)
        if node.op == "max":
            return self.maximum(args, node.source)
        if node.op == "cvar":
            return self.cvar(args, node.data, node.source)
        if node.op not in ("abs", "norm"):
            return self._function(node.op, args[0], node.source)
        if args[0].terms:
            return self._node(node.op, args, node.source)
        return Form(abs(args[0].constant) ** (1 if node.op == "abs" else 0.5))

    def _factors(self, form: Form) -> Recursion[_Monomial]:
        if not form.terms:
            return _Monomial(form.constant)
        if form.constant or not (term := form.only_term()):
            return self._base(form)
        node, coefficient = term
        if node not in self._factored:
            self._factored[node] = yield self._node_factors(node)
        return _Monomial(coefficient) * self._factored[node]

    def _node_factors(self, node: Node) -> Recursion[_Monomial]:
        if node.op not in ("product", "power", "abs"):
            return self._base(Form.of(node))
        first = yield self._factors(node.args[0])
        if node.op == "product":
            return first * (yield self._factors(node.args[1]))
        if node.op == "abs":
            return abs(first)
        if node.data % 1 == 0:
            return first**node.data
        if not first.absolute:
            return self._base(Form.of(node))
        # A root splits over the absolute values only: the other factors may be negative in pairs.
        rest = Form(first.scale)
        for base, n in first.plain.items():
            rest = self._product(rest, self._power(base, n, node.source), node.source)
        root = self._power(rest, node.data, node.source)
        outside = self._base(root) if root.terms else _Monomial(root.constant)
        return outside * _Monomial(absolute=first.absolute) ** node.data

    def _base(self, form: Form) -> _Monomial:
        """Multiples of each other, such as a - b and k·b - k·a, share one base."""
        pivot = min(form.terms, key=id)
        parts = [*form.terms.items(), (None, form.constant)]
        shape = frozenset((n, float(f"{c / form.terms[pivot]:.13e}")) for n, c in parts)
        base = self._bases.setdefault(shape, form)
        return _Monomial(form.terms[pivot] / base.terms[pivot], {base: 1.0})

    def _expanded(self, monomial: _Monomial, zeros: Zeros, source: Any) -> Recursion[Form | None]:
        """It as a smooth form, with sums multiplied out if need be, as in q·(a + √|q|)."""
        if (whole := (yield self._multiplied(monomial, zeros, source))) is not None:
            return whole
        sums = [
            base
            for base, n in monomial.plain.items()
            if n == 1
            and base not in monomial.absolute
            and len(base.terms) + bool(base.constant) > 1
        ]
        if not sums:
            return None
        chosen = max(sums, key=lambda base: base.kink is not None)
        others = {base: n for base, n in monomial.plain.items() if base is not chosen}
        rest, total = _Monomial(monomial.scale, others, monomial.absolute), Form()
        parts = [Form.of(*term) for term in chosen.terms.items()]
        for part in parts + [Form(chosen.constant)] * bool(chosen.constant):
            factors = yield self._factors(part)
            if (term := (yield self._expanded(rest * factors, zeros, source))) is None:
                return None
            total.add(term)
        return total

    def _multiplied(self, monomial: _Monomial, zeros: Zeros, source: Any) -> Recursion[Form | None]:
        exponents = {
            base: (monomial.plain.get(base, 0), _tidy(monomial.absolute.get(base, 0)))
            for base in monomial.absolute | monomial.plain
        }
        own = {
            b for b, (n, a) in exponents.items() if not b.kink and (n + a > 1 or (n, a) == (1, 0))
        }
        total = Form(1.0)
        for base, (n, a) in exponents.items():
            smooth = yield self._smooth(base, zeros | own)
            factor = (
                None if smooth.kink else (yield self._factor(smooth, n, a, base in zeros, source))
            )
            if factor is None:
                return None
            total = self._product(total, factor, source)
        return total.times(monomial.scale)

    def _factor(
        self, base: Form, n: float, a: float, hidden: bool, source: Any
    ) -> Recursion[Form | None]:
        """baseⁿ·|base|ᵃ, or None if that has a kink that is not hidden, a cusp or a jump."""
        p = float(n + a)
        if a % 2 == 0:
            return self._power(base, p, source)
        # Unlike a plain power, ours have a finite bend at zero, so they serve for any sign.
        if (0 <= p <= 1 or p % 1 == 0 or not base.terms) and (sign := (yield self._signs.of(base))):
            return self._power(base.times(sign), p, source).times(sign**n)
        if 0 <= p < 1 or (p == 1 and not hidden):
            return None
        return self._node("odd_power" if n % 2 else "even_power", [base], source, p)


def _tidy(exponent: float) -> float:
    """A sum of exponents that is whole but for rounding is whole."""
    whole = round(exponent, 0)
    return whole if abs(exponent - whole) < 1e-14 else exponent
