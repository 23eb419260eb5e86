"""A formulation compiled once to arrays, and turned into a program for each instance."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_trfd import matrices
from pyomo_trfd.algebra.forms import Node
from pyomo_trfd.algebra.reader import Reader
from pyomo_trfd.algebra.tape import Tape
from pyomo_trfd.matrices import Matrix
from pyomo_trfd.subproblem.clock import Clock
from pyomo_trfd.subproblem.formulation import Formulation
from pyomo_trfd.subproblem.instance import Instance

_DENSE_ENTRIES = 60_000  # of the rows; up to here dense arithmetic is the faster


class Compiled:
    """The model over v, which is z followed by the auxiliary variables."""

    def __init__(self, formulation: Formulation) -> None:
        m = formulation.model
        variables = [*m.z.values(), *m.auxiliary.values()]
        nodes = {id(c): Node("variable") for c in [*variables, *m.level.values(), *m.gap.values()]}
        inputs = list(nodes.values())
        reader = Reader(lambda leaf: nodes[id(leaf)])
        self.linked, self.size = len(m.z), len(variables)
        self.lower = np.array([-np.inf if v.lb is None else v.lb for v in variables])

        rows = [(reader.read(row.body), row) for row in m.rows.values()]
        linear = [(form, row) for form, row in rows if form.is_affine]
        self.linear_rows: list[Any] = [row for _, row in linear]
        self.other_rows: list[Any] = [row for form, row in rows if not form.is_affine]
        self.equalities = np.array([row.equality for row in self.linear_rows], dtype=bool)
        table = Tape([form for form, _ in linear], inputs).outputs
        self.rows, self.row_params = table.matrix[:, : self.size], table.matrix[:, self.size :]
        self.row_constants = table.constants
        curved = [form for form, _ in rows if not form.is_affine]
        self.curved_rows = Tape(curved, inputs) if curved else None

        # The objective is quadratic, and its Params multiply only its linear terms.
        objective = Tape([reader.read(m.objective.expr)], inputs).at(np.zeros(len(inputs)))
        identity = sparse.eye_array(len(inputs), format="csr")
        self.seed = identity[:, : self.size]
        self.slope = objective.gradient(np.ones(1))[: self.size]
        parts, weights = objective.curvature(np.ones(1), identity)
        self.slope_params = (
            matrices.scale_rows(parts[:, : self.size], weights).T @ parts[:, self.size :]
        )
        self.slope_params.eliminate_zeros()
        squares, weights = objective.curvature(np.ones(1), self.seed)
        self.squares, self.square_weights = squares[weights != 0], weights[weights != 0]
        self.nonlinear = matrices.largest(self.squares, axis=0) > 0
        if self.curved_rows:
            ones = self.curved_rows.at(np.linspace(1, 2, len(inputs)))
            self.nonlinear |= matrices.largest(ones.jacobian(self.seed), axis=0) > 0
        self.dense = (len(linear) + self.squares.shape[0]) * self.size <= _DENSE_ENTRIES
        if self.dense:
            self.rows, self.squares = self.rows.toarray(), self.squares.toarray()


@dataclass
class Solution:
    w: np.ndarray
    duals: np.ndarray  # of the linear rows: not negative on an inequality
    converged: bool
    curved_duals: np.ndarray = field(default_factory=lambda: np.zeros(0))


class NumericProgram:
    """Minimise c·w + ½ wᵀPw subject to G w ≤ b, or = b in `equalities`, and bounds.

    w is u, then the entries of z that stay variables, then the auxiliary variables still in use;
    v = T w. The rest of z is substituted. The nonlinear rows are in `nonlinear.py`.
    """

    def __init__(
        self, compiled: Compiled, instance: Instance, clock: Clock, straighten: bool = False
    ) -> None:
        self.compiled, self.instance, self.clock = compiled, instance, clock
        self.params = np.concatenate([instance.level, instance.gap])
        self.curved = instance.curved[:0] if straighten else instance.curved
        self.is_curved = bool(self.curved.size or compiled.curved_rows)
        dense = compiled.dense and matrices.is_dense(instance.link)

        b = -(compiled.row_params @ self.params + compiled.row_constants)
        self.live = np.flatnonzero(b < np.inf)
        self.rows = compiled.rows[self.live]
        if not dense:
            self.rows = sparse.csr_array(self.rows)
        # Substituting a long link into a square would fill a sparse Hessian.
        lifted = np.zeros(0, dtype=int)
        if not instance.problem.dense:
            long = np.diff(instance.link.indptr) > 1
            lifted = np.flatnonzero(compiled.nonlinear[: compiled.linked] & long)
            lifted = np.setdiff1d(lifted, self.curved)
        used = compiled.nonlinear | (matrices.largest(self.rows, axis=0) > 0)
        auxiliary = compiled.linked + np.flatnonzero(used[compiled.linked :])
        self.lifted = lifted
        self.kept = np.concatenate([self.curved, lifted, auxiliary])
        self.T = _substitution(instance.link, self.kept, compiled.size, dense)

        self.n = len(instance.x)
        self.lower = np.concatenate([instance.lower, compiled.lower[self.kept]])
        self.upper = np.concatenate([instance.upper, np.full(len(self.kept), np.inf)])
        self.G, self.b = self.rows @ self.T, b[self.live]
        self.equalities = compiled.equalities[self.live]
        if lifted.size:
            padding = matrices.zeros(lifted.size, len(self.kept), dense)
            links = matrices.hstack([instance.link[lifted], padding]) - self.T[lifted]
            self.G = matrices.vstack([self.G, links])
            self.b = np.append(self.b, np.zeros(lifted.size))
            self.equalities = np.append(self.equalities, np.ones(lifted.size, dtype=bool))

        self.slope = compiled.slope + compiled.slope_params @ self.params
        self.c = self.slope @ self.T
        squares = (compiled.squares if dense else sparse.csr_array(compiled.squares)) @ self.T
        bent = matrices.entries(squares).any()
        self.P = matrices.gram(squares, compiled.square_weights) if bent else None

    @property
    def kind(self) -> str:
        return "NLP" if self.is_curved else "LP" if self.P is None else "QP"

    def value(self, w: np.ndarray) -> float:
        return float(self.c @ w + (0 if self.P is None else w @ (self.P @ w) / 2))

    def multipliers(self, solution: Solution) -> np.ndarray:
        """The rate of change of the optimal value with each entry of z."""
        compiled, v = self.compiled, self.T @ solution.w
        rates = self.slope + (compiled.square_weights * (compiled.squares @ v)) @ compiled.squares
        rates += solution.duals[: len(self.live)] @ self.rows
        if compiled.curved_rows and solution.curved_duals.size:
            sweep = compiled.curved_rows.at(np.concatenate([v, self.params]))
            rates += sweep.gradient(solution.curved_duals[: compiled.curved_rows.size])[: len(v)]
        return rates[: compiled.linked]


def _substitution(link: Matrix, kept: np.ndarray, size: int, dense: bool) -> Matrix:
    linked, n = link.shape
    columns = np.arange(len(kept))
    if dense:
        T = np.zeros((size, n + len(kept)))
        T[:linked, :n] = link
        T[kept] = 0
        T[kept, n + columns] = 1
        return T
    substituted = np.ones(size)
    substituted[kept] = 0
    padded = matrices.vstack([link, matrices.zeros(size - linked, n, dense=False)])
    own = sparse.csr_array((np.ones(len(kept)), (kept, columns)), shape=(size, len(kept)))
    T = matrices.hstack([matrices.scale_rows(padded, substituted), own])
    T.eliminate_zeros()
    return T
