"""SciPy's `least_squares`, with its own forward differences, or with longer ones for noise."""

from functools import partial

import numpy as np
from scipy.optimize import least_squares

from benchmarks.peers.differences import forward_differences
from benchmarks.problem import Array, Problem

_INSIDE = 0.1


def solve(
    problem: Problem, tolerance: float = 1e-12, step: float | None = None
) -> tuple[Array, bool]:
    start = problem.start
    if problem.prior is not None:  # from zero on a bound, its first radius would be almost zero
        start = np.clip(start, problem.lower + _INSIDE, problem.upper - _INSIDE)
    problem = problem.stacked()
    result = least_squares(
        problem.outputs,
        start,
        # Its own `diff_step` is relative, so near zero it would difference only the noise.
        jac=partial(forward_differences, problem, step=step)
        if step or problem.noise
        else "2-point",
        bounds=(problem.lower, problem.upper),
        ftol=tolerance,
        xtol=tolerance,
        gtol=tolerance,
        max_nfev=problem.budget,
    )
    return result.x, result.success
