"""SciPy's `least_squares`, with its own forward differences, or with longer ones for noise."""

from functools import partial

from scipy.optimize import least_squares

from benchmarks.peers.differences import forward_differences
from benchmarks.problem import Array, Problem


def solve(
    problem: Problem, tolerance: float = 1e-12, step: float | None = None
) -> tuple[Array, bool]:
    problem = problem.stacked()
    result = least_squares(
        problem.outputs,
        problem.start,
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
