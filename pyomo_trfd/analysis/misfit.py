"""The objective read as a misfit to data: its residuals, or why it is none."""

from collections import Counter
from collections.abc import Iterator
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import expr as E
from pyomo.core.expr.numvalue import is_potentially_variable
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_trfd.algebra.forms import Form, Node, nodes_of
from pyomo_trfd.algebra.reader import Reader
from pyomo_trfd.problem import terms
from pyomo_trfd.reading.calls import CallReader, sites_of
from pyomo_trfd.reading.model import Reading
from pyomo_trfd.reading.variables import Variables

_LOSSES = {terms.SQUARE: "squares", terms.NORM: "squares", terms.ABS: "abs", terms.HUBER: "huber"}
_PENALTIES = 2  # for each variable in them, such as size and roughness; more terms are data

NO_SUM = "the objective is not a sum of squares, absolute values or Huber losses"
PENALTY = "a penalty or another term is added to the misfit"
_SWITCHED = "the objective switches between cases"


class Misfit(NamedTuple):
    """A sum of one loss over the residuals factors · F[leaves]."""

    loss: str  # "squares", "abs" or "huber"
    leaves: np.ndarray
    factors: np.ndarray
    priors: np.ndarray  # which of them are in the parameters alone
    rooted: bool  # whether the objective is the root of that sum

    def residuals(self, F: np.ndarray) -> np.ndarray:
        return self.factors * F[self.leaves]

    def thresholds(self, F: np.ndarray) -> np.ndarray:
        """Huber's δ, which is the leaf after each residual."""
        return self.factors * F[self.leaves + 1]


def misfit_of(reading: Reading) -> Misfit | str:
    """The misfit, or why the objective is none. The model must be as it was read."""
    h, forms, root = reading.problem.h, reading.splitter.leaves, reading.splitter.roots[0]
    branches = [branch for branch in h.branches if h.root_of([branch.parent])[0] == 0]
    losses = {_LOSSES.get(branch.term) for branch in branches}
    if not branches or None in losses or any(branch.parent != root for branch in branches):
        return NO_SUM
    sum_of_norms = len(branches) > 1 and any(branch.term is terms.NORM for branch in branches)
    if len(losses) > 1 or sum_of_norms or forms[root].terms:
        return PENALTY
    leaves = {node: leaf for node, leaf in _terms(reading) if forms[leaf].terms}
    residuals = [forms[leaf] for leaf in leaves.values()]
    if any(node.op == "step" for node in nodes_of(residuals)):
        return _SWITCHED
    priors, loss = _penalties(reading, residuals), str(losses.pop())
    if priors.any() and loss != "squares":
        return PENALTY
    counts = _repeats(reading, list(leaves))
    factors = counts ** (-1.0 if loss == "abs" else -0.5)
    repeated = (np.repeat(each, counts) for each in (list(leaves.values()), factors, priors))
    places, factors, priors = repeated
    return Misfit(loss, places, factors, priors, branches[0].term is terms.NORM)


def _terms(reading: Reading) -> Iterator[tuple[Node, int]]:
    """Each square, abs or Huber loss of the objective, with the leaf of its residual."""
    for node, places in reading.splitter.placed.items():
        for branch, _ in places:
            if branch.parent == reading.splitter.roots[0]:
                inside = node.args[0].terms if branch.term is terms.NORM else [node]
                yield from zip(inside, branch.args, strict=False)


def _penalties(reading: Reading, residuals: list[Form]) -> np.ndarray:
    """A few terms that are in the parameters alone, while the others compare a simulation."""
    states = _states(reading) - _parameters(reading)
    alone = np.array([not r.simulated and states.isdisjoint(_variables([r])) for r in residuals])
    direct = list(compress(residuals, alone))
    return alone & (
        len(direct) < len(residuals) and len(direct) <= _PENALTIES * len(_variables(direct))
    )


def _parameters(reading: Reading) -> set[Node]:
    """The variables that many equalities share, and that none of them gives explicitly.

    A state is linear in its balance, or else is in no more rows than most variables are.
    """
    rows = [row.form for row in (*reading.simulated_rows, *reading.algebraic_rows) if row.equality]
    counts = Counter(node for row in rows for node in _reached(row))
    usual = np.median(list(counts.values()) or [0])
    explicit = {node for row in rows for node in row.terms}
    return {node for node, count in counts.items() if count > usual and node not in explicit}


def _reached(form: Form) -> list[Node]:
    """Its variables, with those in the arguments of its calls."""
    return _variables([form, *(arg for site in sites_of([form]) for arg in site.forms)])


def _states(reading: Reading) -> set[Node]:
    """The variables that a chain of equalities ties to a black box's outputs."""
    rows = [row.form for row in (*reading.simulated_rows, *reading.algebraic_rows) if row.equality]
    place = {node: k for k, node in enumerate(reading.variables, len(rows))}
    links = [(i, place[node]) for i, row in enumerate(rows) for node in _variables([row])]
    size = len(rows) + len(place)
    graph = sparse.coo_array((np.ones(len(links)), np.reshape(links, (-1, 2)).T), (size, size))
    _, groups = connected_components(graph, directed=False)
    simulated = {groups[i] for i, row in enumerate(rows) if row.simulated}
    return {node for node, k in place.items() if groups[k] in simulated}


def _variables(forms: list[Form]) -> list[Node]:
    return [node for node in nodes_of(forms) if node.op == "variable"]


def _repeats(reading: Reading, nodes: list[Node]) -> np.ndarray:
    """How often each term is written. Reading merges equal ones, but each is a measurement."""
    summands = list(_summands(reading.objective.expr))
    counts: Counter[int] = Counter()
    if len(summands) > len(nodes):
        calls = CallReader()
        reader = calls.reader = Reader(Variables().read, calls.read)
        reader.read(reading.objective.expr)  # so that equal terms get the sources they had
        tops = {id(e.variable.data): e.value for e in reading.epigraphs if e.value}
        for summand in summands:
            form = tops.get(id(summand)) or reader.read(summand)
            counts.update(id(node.source) for node in form.terms)
    return np.array([max(counts[id(node.source)], 1) for node in nodes])


def _summands(expression: Any) -> Iterator[Any]:
    """What stands beneath the sums, weights and roots."""
    pending = [expression]
    while pending:
        part = pending.pop()
        if not is_potentially_variable(part):
            continue
        if not part.is_expression_type():
            yield part
        elif part.is_named_expression_type() or _is_root(part):
            pending.append(part.args[0])
        elif isinstance(part, E.SumExpression | E.NegationExpression):
            pending += part.args
        elif isinstance(part, E.ProductExpression | E.DivisionExpression) and (
            weights := [arg for arg in part.args if not is_potentially_variable(arg)]
        ):
            pending += part.args if E.value(weights[0]) else []
        else:
            yield part


def _is_root(part: Any) -> bool:
    """Or a power of one, as in norm(r)**2."""
    if isinstance(part, E.PowExpression):
        base, exponent = part.args
        return _is_root(base) or (isinstance(exponent, float) and exponent == 0.5)
    return isinstance(part, E.UnaryFunctionExpression) and part.getname() == "sqrt"
