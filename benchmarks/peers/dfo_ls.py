"""DFO-LS, by Cartis, Fiala, Marteau and Roberts."""

import dfols
import numpy as np

from benchmarks.peers.preparation import tamed
from benchmarks.peers.setting import first_radius
from benchmarks.problem import Array, Problem


def solve(
    problem: Problem, for_noise: bool = False, step: float | None = None
) -> tuple[Array, bool]:
    bounded = np.isfinite([problem.lower, problem.upper]).any()
    result = dfols.solve(
        lambda x: tamed(problem.outputs(x)),
        problem.start,
        bounds=(problem.lower.copy(), problem.upper.copy()) if bounded else None,
        rhobeg=first_radius(problem, step or 0.1),  # 0.1 is its own default
        maxfun=problem.budget,
        objfun_has_noise=for_noise,
        do_logging=False,
    )
    return result.x, result.flag == result.EXIT_SUCCESS


def solve_for_noise(problem: Problem, step: float | None = None) -> tuple[Array, bool]:
    return solve(problem, for_noise=True, step=step)
