"""NLopt's form of Svanberg's method of moving asymptotes, for inequalities and bounds alone."""

import nlopt
import numpy as np

from benchmarks.peers.differences import forward_differences
from benchmarks.peers.preparation import tamed
from benchmarks.problem import Array, Problem


def solve(problem: Problem, step: float | None = None) -> tuple[Array, bool]:
    def objective(x: Array, gradient: Array) -> float:
        if gradient.size:
            gradient[:] = forward_differences(problem, x, step)[0]
        return float(tamed(problem.outputs(x))[0])

    def limits(values: Array, x: Array, jacobian: Array) -> None:
        if jacobian.size:
            jacobian[:] = forward_differences(problem, x, step)[1:]
        values[:] = tamed(problem.outputs(x))[1:]

    solver = nlopt.opt(nlopt.LD_MMA, problem.n)
    solver.set_param("inner_gradients", 0)  # a rejected step then costs one run, and no stencil
    solver.set_lower_bounds(problem.lower)
    solver.set_upper_bounds(problem.upper)
    solver.set_min_objective(objective)
    solver.add_inequality_mconstraint(limits, np.zeros(problem.m - 1))
    solver.set_xtol_abs(1e-8)
    return solver.optimize(problem.start), True
