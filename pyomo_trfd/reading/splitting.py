"""Forms split into a convex outer function and the smooth leaves beneath it.

A kink that is used the nonconvex way round becomes the sum of its pieces, each times a gate that is
1 where the piece is active and 0 elsewhere. Terms are homogeneous, so the gate moves down onto
their leaves. h stays convex, and a linear model of the leaves follows the active branch.
"""

import math
from collections import defaultdict
from typing import NamedTuple

from pyomo_trfd.algebra.forms import SELECTIONS, Form, Node, Recursion, nodes_of, unwind
from pyomo_trfd.algebra.reader import Unreadable, has_opposites, show
from pyomo_trfd.algebra.switches import Switchboard, Turn, both, gated
from pyomo_trfd.problem import terms
from pyomo_trfd.problem.outer import Branch, Outer

_MOST_DOUBLINGS = 8
_TOO_DEEP = (
    f"lies under more than {_MOST_DOUBLINGS} levels of abs or squares of kinks that may change "
    "sign. Each level doubles the model."
)
_BURIED = (
    "is not smooth, and {} is not an outer function of it. Only sums, constant "
    "weights, abs, squares, maximum, minimum, cvar, norm and huber may enclose it."
)


class _Place(NamedTuple):
    """Where in a tree a form is added."""

    top: bool = False  # directly to the objective
    gate: Node | None = None
    doublings: int = 0  # how many times it has been taken with both signs

    def doubled(self, node: Node) -> "_Place":
        if self.doublings >= _MOST_DOUBLINGS:
            raise Unreadable(node.source, _TOO_DEEP)
        return self._replace(doublings=self.doublings + 1)


class Splitter:
    """Collects the trees of one `Outer`, and their leaves."""

    def __init__(self) -> None:
        self.leaves: list[Form] = []
        self.roots: list[int] = []
        self.branches: list[Branch] = []
        # Where each term went and with what weights, for the duals of epigraph rows.
        self.placed: dict[Node, list[tuple[Branch, float]]] = defaultdict(list)
        self.turns: list[Turn] = []  # of the kinks that are used the nonconvex way round
        self._switchboard = Switchboard()
        self._forked: set[Node] = set()

    def outer(self) -> Outer:
        return Outer(len(self.leaves), self.roots, self.branches)

    def add_objective(self, form: Form) -> None:
        self.roots.append(unwind(self._node(form, 1.0, _Place(top=True))))

    def add_row(self, form: Form, equality: bool) -> int:
        self.roots.append(self._body(form, equality))
        return self.roots[-1]

    def add_violation(self, form: Form, equality: bool) -> int:
        """Add |form| or max(0, form) as a root, and return the node of the form itself."""
        self.roots.append(root := self._leaf(Form()))
        body = self._body(form, equality)
        if equality:
            self.branches.append(Branch(terms.ABS, root, [body]))
        else:
            self.branches.append(Branch(terms.MAX, root, [body, self._leaf(Form())]))
        return body

    def _body(self, form: Form, equality: bool) -> int:
        assert not (equality and form.kink), "it is read as two inequalities"
        return self._leaf(form) if equality else unwind(self._node(form, 1.0, _Place()))

    def _leaf(self, form: Form) -> int:
        self.leaves.append(form)
        return len(self.leaves) - 1

    def _node(self, form: Form, weight: float, place: _Place) -> Recursion[int]:
        index = self._leaf(Form())
        yield self._add(form, weight, index, place)
        return index

    def _add(self, form: Form, weight: float, parent: int, place: _Place) -> Recursion[None]:
        """Add weight · form to a node.

        Smooth squares are terms at the top of the objective only, where they give Gauss-Newton
        steps. Further down they would turn an LP into an NLP, so there they stay in the leaf.
        """
        smooth = Form(weight * form.constant)
        for node, coefficient in form.terms.items():
            w = weight * coefficient
            squares = _squares_under_root(node) if w > 0 else None
            is_even = node.is_square or node.op == "huber"
            if not (node.kink or squares or (place.top and w > 0 and is_even)):
                smooth.add_term(node, w)
            elif squares:
                args = [(entry, w * c) for entry, c in squares]
                yield self._branch(terms.NORM, node, parent, args, place)
            elif node.op == "abs" and node.args[0].kink and (sign := _sign(node.args[0])):
                yield self._add(node.args[0], w * sign, parent, place)
            elif w < 0 and node.op in SELECTIONS:
                inner = place.doubled(node) if node.op == "abs" else place
                for turn in (yield self._fork(node)):
                    gate = both(place.gate, turn.active)
                    yield self._add(turn.piece, w, parent, inner._replace(gate=gate))
            elif w < 0 and (is_even or _squares_under_root(node)):
                smooth.add((yield self._switched(node)), w)
            elif node.op == "max":
                yield self._branch(terms.MAX, node, parent, [(a, w) for a in node.args], place)
            elif node.op == "cvar":
                args = [(arg, w) for arg in (Form(), *node.args)]
                yield self._branch(terms.tail(node.data), node, parent, args, place)
            elif node.op == "abs" and node.args[0].kink:
                yield self._add(_either_sign(node.args[0]), w, parent, place.doubled(node))
            elif node.op == "abs":
                yield self._branch(terms.ABS, node, parent, [(node.args[0], w)], place)
            elif is_even:
                term = terms.SQUARE if node.is_square else terms.HUBER
                yield self._branch(term, node, parent, [(node.args[0], w**0.5)], place)
            else:
                raise _buried(node)
        self.leaves[parent].add(gated(place.gate, smooth))

    def _branch(
        self,
        term: terms.Term,
        node: Node,
        parent: int,
        args: list[tuple[Form, float]],
        place: _Place,
    ) -> Recursion[None]:
        children, place = [], place._replace(top=False)
        for arg, weight in args:
            if term.even and not arg.kink:
                children.append(self._leaf(gated(place.gate, arg.times(weight))))
            elif sign := _sign(arg) if term.even else 1.0:
                children.append((yield self._node(arg, sign * weight, place)))
            else:
                children.append((yield self._node(_either_sign(arg), weight, place.doubled(node))))
        if term is terms.HUBER:
            children.append(self._leaf(Form(args[0][1])))  # δ
        self.branches.append(Branch(term, parent, children))
        self.placed[node].append((self.branches[-1], args[0][1]))

    def _fork(self, kink: Node) -> Recursion[list[Turn]]:
        turns = yield self._switchboard.turns(kink)
        if kink not in self._forked:
            self._forked.add(kink)
            self.turns += turns
        return turns

    def _switched(self, node: Node) -> Recursion[Form]:
        """A concave norm or square as a part of a leaf, on the active piece of each kink in it."""
        for inner in nodes_of(node.args):
            if inner.op in SELECTIONS:
                yield self._fork(inner)
        return (yield self._switchboard.value(Form.of(node)))


def _either_sign(form: Form) -> Form:
    return Form.of(Node("max", (form, form.times(-1))))


def _squares_under_root(node: Node) -> list[tuple[Form, float]] | None:
    """The entries of a 2-norm with their weights, if this is one."""
    if node.op != "norm" and not (node.op == "power" and node.data == 0.5):
        return None
    (inside,) = node.args
    if inside.constant < 0 or not all(n.is_square and c > 0 for n, c in inside.terms.items()):
        return [(Form.of(Node("power", node.args, 0.5)), 1.0)] if node.op == "norm" else None
    entries = [(n.args[0], math.sqrt(c)) for n, c in inside.terms.items()]
    return entries + [(Form(1.0), math.sqrt(inside.constant))] * (inside.constant > 0)


def _sign(form: Form) -> float:
    """1 or -1, whichever makes the form never negative, or else 0."""
    return next((sign for sign in (1.0, -1.0) if unwind(_least(form.times(sign))) >= 0), 0.0)


def _least(form: Form) -> Recursion[float]:
    """A lower bound that holds whatever values the leaves take."""
    total = form.constant
    for node, coefficient in form.terms.items():
        root_or_even = node.op == "power" and (node.data == 0.5 or node.data % 2 == 0)
        bounds = [0.0] if root_or_even or node.op in ("abs", "norm", "huber", "exp") else []
        if node.op == "max":
            bounds += [0.0] * has_opposites(node.args)
            for piece in node.args:
                bounds.append((yield _least(piece)))
        if node.op == "cvar":
            lows = []
            for piece in node.args:
                lows.append((yield _least(piece)))
            bounds.append(min(lows))
        if coefficient < 0 or not bounds:
            return -math.inf
        total += coefficient * max(bounds)
    return total


def _buried(node: Node) -> Unreadable:
    """The refusal, for the smooth operation that sits right on the kink."""
    while (below := next(n for arg in node.args for n in arg.terms if n.kink)).kink is not below:
        node = below
    return Unreadable(below.source, _BURIED.format(show(node.source)))
