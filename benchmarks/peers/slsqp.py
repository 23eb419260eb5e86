"""SciPy's SLSQP on the epigraph form. One set of difference points serves all outputs."""

from functools import partial

from benchmarks.epigraph import solve_epigraph
from benchmarks.peers.differences import forward_differences
from benchmarks.peers.preparation import tamed
from benchmarks.problem import Array, Problem


def solve(
    problem: Problem, tolerance: float = 1e-12, step: float | None = None
) -> tuple[Array, bool]:
    result = solve_epigraph(
        problem,
        lambda x: tamed(problem.outputs(x)),
        partial(forward_differences, problem, step=step),
        tolerance=tolerance,
        iterations=problem.budget,
    )
    return result.x, result.success
