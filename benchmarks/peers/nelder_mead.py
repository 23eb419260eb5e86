"""SciPy's Nelder–Mead, with Gao and Han's parameters and an exact penalty for constraints."""

import numpy as np
from scipy.optimize import Bounds, minimize

from benchmarks.peers.preparation import PENALTY, tamed
from benchmarks.problem import Array, Problem


def solve(problem: Problem, step: float | None = None) -> tuple[Array, bool]:
    def penalised(x: Array) -> float:
        outputs = tamed(problem.outputs(x))
        return problem.objective(outputs) + PENALTY * problem.violation(x, outputs)

    # It counts repeated points too, so it is the benchmark that ends the budget. Only the
    # simplex's size stops it, since noisy values never agree.
    options = {"adaptive": True, "xatol": 1e-8, "fatol": np.inf, "maxfev": 2 * problem.budget}
    if step:
        options["initial_simplex"] = _simplex(problem, step)
    bounds = Bounds(problem.lower, problem.upper)
    result = minimize(
        penalised, problem.start, method="Nelder-Mead", bounds=bounds, options=options
    )
    return result.x, result.success


def _simplex(problem: Problem, step: float) -> Array:
    """Each edge goes up if there is room, and else towards the farther bound."""
    start = problem.start
    lengths = step * np.maximum(1, np.abs(start))
    above, below = problem.upper - start, start - problem.lower
    up = (lengths <= above) | (below <= above)
    corners = start + np.diag(np.where(up, lengths, -lengths))
    return np.vstack([start, np.clip(corners, problem.lower, problem.upper)])
