"""DFO-LS, by Cartis, Fiala, Marteau and Roberts."""

import dfols
import numpy as np

from benchmarks.peers.preparation import tamed
from benchmarks.peers.setting import first_radius
from benchmarks.problem import Array, Problem


def solve(
    problem: Problem,
    for_noise: bool = False,
    step: float | None = None,
    options: dict | None = None,
) -> tuple[Array, bool]:
    problem = problem.stacked()
    bounded = np.isfinite([problem.lower, problem.upper]).any()
    result = dfols.solve(
        lambda x: tamed(problem.outputs(x)),
        problem.start,
        bounds=(problem.lower.copy(), problem.upper.copy()) if bounded else None,
        rhobeg=first_radius(problem, step or 0.1),  # 0.1 is its own default
        maxfun=problem.budget,
        user_params=options,
        objfun_has_noise=for_noise,
        do_logging=False,
    )
    return result.x, result.flag == result.EXIT_SUCCESS


def solve_for_noise(problem: Problem, step: float | None = None) -> tuple[Array, bool]:
    return solve(problem, for_noise=True, step=step)


def solve_growing(problem: Problem, step: float | None = None) -> tuple[Array, bool]:
    """It takes its first step after 30 directions, and not after n."""
    np.random.seed(problem.seed)  # noqa: NPY002 (it draws its directions from the global state)
    return solve(problem, step=step, options={"growing.ndirs_initial": min(30, problem.n)})
