"""Curved programs as a sequence of QPs, for those too large for SLSQP when Ipopt is missing."""

import copy
from collections.abc import Callable

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.subproblem.callbacks import Callbacks
from pyomo_trfd.subproblem.compiled import NumericProgram, Solution

_ITERATIONS = 50
_TOLERANCE = 1e-9  # on what the next QP promises, with the violation priced in
_TO_APEX = 0.99  # of the way; a 2-norm's row is undefined at the apex itself
_MEMORY = 0.1  # of a dual: a row that goes slack for one step keeps some of its curvature
_HALVINGS = 30


def solve_sequentially(
    program: NumericProgram, solve_qp: Callable[[NumericProgram], Solution | None]
) -> Solution | None:
    """Newton's method on the optimality conditions, with a line search on an exact penalty."""
    calls, linear = Callbacks(program), len(program.b)
    convex = program.instance.problem.omega.convex
    apex = np.isfinite(calls.floor)
    apex[: program.n] = False
    apex[program.n :] &= program.compiled.nonlinear[program.kept]

    def merit(w: np.ndarray) -> tuple[float, float]:
        """The penalty function, and the penalty in it."""
        excess = calls.constraints(w) - calls.upper
        penalty = float(prices @ np.where(calls.equal, np.abs(excess), np.maximum(excess, 0)))
        return program.value(w) + penalty, penalty

    w, found = calls.start, None
    prices, weights = np.zeros(len(calls.upper)), np.where(calls.equal, 0.0, 0.5)
    for _ in range(_ITERATIONS):
        qp = copy.copy(program)  # in the step from w
        qp.c, qp.P = calls.gradient(w), calls.hessian_matrix(w, weights, 1.0, clip=not convex)
        qp.G, qp.b = calls.jacobian_matrix(w), calls.upper - calls.constraints(w)
        qp.lower, qp.upper = (calls.floor - w) * np.where(apex, _TO_APEX, 1), program.upper - w
        qp.equalities = calls.equal
        if not all(np.isfinite(matrices.entries(part)).all() for part in (qp.P, qp.G, qp.b)):
            break
        if (step := solve_qp(qp)) is None:
            break
        duals = step.duals
        prices = np.maximum(1.5 * np.abs(duals) + 1e-6, prices / 2)
        before, penalty = merit(w)
        promise = penalty - qp.c @ step.w
        if step.converged and promise <= _TOLERANCE:
            return Solution(w + step.w, duals[:linear], True, duals[linear:])
        for length in 0.5 ** np.arange(_HALVINGS):
            if merit(w + length * step.w)[0] <= before - 1e-4 * length * promise:
                break
        else:
            break
        w = w + length * step.w
        weights = np.where(np.abs(duals) > _MEMORY * np.abs(weights), duals, _MEMORY * weights)
        found = Solution(w, duals[:linear], False, duals[linear:])
    return found
