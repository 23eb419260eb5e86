"""The bounds and constraints that hold the solution where it is."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_trfd import matrices
from pyomo_trfd.matrices import Matrix
from pyomo_trfd.problem import terms
from pyomo_trfd.problem.outer import Branch, Outer
from pyomo_trfd.problem.slopes import Linear
from pyomo_trfd.problem.triple import TOLERANCE, Problem
from pyomo_trfd.reading.model import Reading
from pyomo_trfd.reading.rows import Row
from pyomo_trfd.reading.solution import Prices

_TOUCHING = 1e-9  # of the variables' sizes
_IDLE = 1e-6  # of the largest price in an epigraph: the rest is an interior-point method's residue


class Limit(NamedTuple):
    """Moves that keep to it are orthogonal to its `normals`, of which a kink has several."""

    name: str
    kind: str  # "lower", "upper", "equality" or "integer"
    component: Any  # the Var or Constraint, if it has one
    normals: np.ndarray  # as rows, in x
    on_leaves: Matrix | None = None  # the same as weights on F, if it holds a black box

    @property
    def is_firm(self) -> bool:
        return self.kind in ("equality", "integer")


def of_omega(
    reading: Reading, x: np.ndarray, sizes: np.ndarray, onward: np.ndarray | None = None
) -> list[Limit]:
    """Those that x touches, or `onward` does: noise leaves an answer a little short of them."""
    problem, places = reading.problem, [x] if onward is None else [x, onward]
    omega, slack = problem.omega, _TOUCHING * sizes
    kinds = np.select(
        [
            problem.integer,
            np.min(places, axis=0) - omega.lower <= slack,
            omega.upper - np.max(places, axis=0) <= slack,
        ],
        ["integer", "lower", "upper"],
        "",
    )
    limits = [
        Limit(problem.names[j], str(kinds[j]), reading.variables[j].data, np.eye(1, len(x), j))
        for j in np.flatnonzero(kinds != "").tolist()
    ]
    sweep = omega.Z.at(x)
    A = matrices.finite(sweep.jacobian(problem.identity))
    values = [omega.Z.at(place).values for place in places]
    reach = abs(A) @ slack + TOLERANCE * sweep.magnitudes()
    for row, weights in _touched(reading.algebraic_rows, omega.g, omega.g.roots, values, reach):
        limits.append(Limit(row.name, _kind(row), row.constraint, matrices.to_dense(weights @ A)))
    return limits


def of_black_boxes(
    reading: Reading, problem: Problem, linear: Linear, sizes: np.ndarray, onward: np.ndarray
) -> list[Limit]:
    rows, values = reading.simulated_rows, [linear.F, linear.at(onward)]
    reach = abs(linear.A) @ (_TOUCHING * sizes) + TOLERANCE * np.abs(linear.F)
    return [
        Limit(row.name, _kind(row), row.constraint, matrices.to_dense(weights @ linear.A), weights)
        for row, weights in _touched(rows, problem.h, problem.row_nodes, values, reach)
    ]


def of_epigraphs(reading: Reading, prices: Prices) -> Iterator[Limit]:
    """The rows that hold their variables up. They are part of h, so they limit no move."""
    none = np.zeros((0, len(reading.variables)))
    for epigraph in reading.epigraphs:
        shares = [abs(prices.duals.get(row.constraint, 0.0)) for row in epigraph.rows]
        for row, share in zip(epigraph.rows, shares, strict=True):
            if share > _IDLE * max(shares):
                yield Limit(row.name, _kind(row), row.constraint, none)


def price_of(limit: Limit, prices: Prices | None, crossed: bool) -> float | None:
    """Those of Ω's equalities are known only if runs have `crossed` them."""
    uncrossed = limit.kind == "equality" and limit.on_leaves is None and not crossed
    if prices is None or uncrossed or limit.kind == "integer":
        return None
    tables = prices.duals, prices.lower if limit.kind == "lower" else prices.upper
    return next((table[limit.component] for table in tables if limit.component in table), None)


def _kind(row: Row) -> str:
    return "equality" if row.equality else "upper" if row.side > 0 else "lower"


def _touched(
    rows: list[Row], outer: Outer, nodes: np.ndarray, places: list[np.ndarray], reach: np.ndarray
) -> Iterator[tuple[Row, Matrix]]:
    """The rows that are at their limit for one of these values of the leaves."""
    values = np.array([outer.nodes(z) for z in places])
    slack = outer.ranges(places[-1], reach)[1] - values[-1]
    below = defaultdict(list)
    for branch in outer.branches:
        below[branch.parent].append(branch)
    for row, node in zip(rows, nodes, strict=True):
        if row.equality or (values[:, node] >= -slack[node]).any():
            yield row, sparse.vstack(_normals(node, below, values[-1], slack), format="csr")


def _normals(
    node: int, below: dict[int, list[Branch]], values: np.ndarray, slack: np.ndarray
) -> list[Matrix]:
    """As weights on the leaves: the node's gradient, and what must stay zero for that to hold."""
    gradient, kinks = sparse.csr_array(([1.0], ([0], [node])), shape=(1, len(values))), []
    for term, _, args in below[node]:
        inner = [_normals(arg, below, values, slack) for arg in args]
        z, near = values[list(args)], slack[list(args)]
        if term is terms.MAX:
            tied = [inner[k] for k in np.flatnonzero(z + near >= z.max() - near[z.argmax()])]
            gradient = gradient + tied[0][0]
            kinks += [first - tied[0][0] for first, *_ in tied[1:]]
            kinks += [kink for _, *rest in tied for kink in rest]
        elif isinstance(term, terms.Tail):
            order = 1 + np.argsort(-z[1:], kind="stable")
            shares, edge = term.shares(len(order)), order[math.ceil(term.count) - 1]
            tied = np.abs(z[order] - z[edge]) <= near[order] + near[edge]
            tail = zip(shares[shares > 0], order, strict=False)
            gradient = sum((share * inner[k][0] for share, k in tail), gradient)
            if np.ptp(shares[tied]):  # ties within the tail make no kink
                kinks += [inner[k][0] - inner[edge][0] for k in order[tied] if k != edge]
            kinks += [kink for k in order[tied | (shares > 0)] for kink in inner[k][1:]]
        elif term.degree == 1 and (np.abs(z) <= near).all():
            kinks += [normal for normals in inner for normal in normals]
        else:  # abs and the 2-norm; only squares of kinks are terms in a row
            partials = z / np.linalg.norm(z) if term.degree == 1 else 2 * z
            gradient = sum((p * n[0] for p, n in zip(partials, inner, strict=True)), gradient)
            kinks += [kink for _, *rest in inner for kink in rest]
    return [gradient, *kinks]
