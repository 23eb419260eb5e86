"""The subproblem as a Pyomo model."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from pyomo_trfd.problem.outer import Outer
from pyomo_trfd.problem.terms import Argument
from pyomo_trfd.problem.triple import Omega


class Dimensions(NamedTuple):
    """All that sets one formulation apart from another of the same problem."""

    objective: bool  # False for a projection onto Ω
    norm: float
    ball: int  # the variables under a 1- or 2-norm; the ∞-norm is bounds alone
    squares: int  # the rows of the curvature term
    cuts: int = 0


class Formulation:
    """The subproblem in z, the scaled changes of everything that depends on the step.

    z holds, in turn, the leaves of h, the leaves of Ω's rows, the entries of the trust-region
    ball, its cuts, and those of the curvature term. The link z = L u to the scaled step u is the
    data of each solve, with the Params `level` and `gap`: the built-in solvers substitute it into
    the compiled model, and a subsolver gets it as constraints.
    """

    def __init__(self, h: Outer, omega: Omega, shape: Dimensions) -> None:
        sizes = [h.size * shape.objective, omega.g.size, shape.ball, shape.cuts, shape.squares]
        at_h, at_omega, at_ball, at_cut, at_squares, end = np.cumsum([0, *sizes]).tolist()
        m = self.model = pyo.ConcreteModel("subproblem")
        m.z = pyo.Var(range(end), initialize=0.0)
        m.level = pyo.Param(range(at_squares), mutable=True, initialize=0.0)
        m.gap = pyo.Param(range(at_squares), mutable=True, initialize=0.0)
        m.auxiliary = pyo.VarList()
        m.rows = pyo.ConstraintList()

        change = sum(self._changes(h, at_h)) if shape.objective else 0
        curvature = sum(m.z[i] ** 2 for i in range(at_squares, end)) / 2
        m.objective = pyo.Objective(expr=change + curvature)

        rises = self._changes(omega.g, at_omega)
        for root, rise, equality in zip(omega.g.roots, rises, omega.equalities, strict=True):
            excess = rise - m.gap[at_omega + root]
            m.rows.add(excess == 0 if equality else excess <= 0)

        for i in range(at_cut, at_squares):
            self.at_most_zero(m.z[i] - m.gap[i])

        ball = [m.level[i] + m.z[i] for i in range(at_ball, at_cut)]
        if ball and shape.norm == 2:
            self.at_most_zero(sum(entry**2 for entry in ball) - 1)
        elif ball:
            # |e| = e + 2 max(0, -e)
            overshoots = [self.variable(nonnegative=True) for _ in ball]
            for entry, overshoot in zip(ball, overshoots, strict=True):
                self.at_most_zero(-entry - overshoot)
            self.at_most_zero(sum(ball) + 2 * sum(overshoots) - 1)

    def variable(self, nonnegative: bool = False) -> Any:
        variable = self.model.auxiliary.add()
        if nonnegative:
            variable.setlb(0)
        return variable

    def at_most_zero(self, body: Any) -> None:
        self.model.rows.add(body <= 0)

    def _changes(self, outer: Outer, offset: int) -> list[Any]:
        """The change in each root, by way of the epigraphs of its terms."""
        m = self.model
        parts: dict[int, list[Any]] = defaultdict(list)

        def change(node: int) -> Any:
            return sum(parts[node], m.z[offset + node])

        for term, parent, args in reversed(outer.branches):
            arguments = [Argument(change(i), m.level[offset + i], m.gap[offset + i]) for i in args]
            parts[parent].append(term.change(arguments, self))
        return [change(root) for root in outer.roots.tolist()]
