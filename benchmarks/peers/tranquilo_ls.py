"""Tranquilo for least squares, from the optimagic project.

It is called directly, since optimagic 0.5.3 passes it an argument that it no longer takes. Its mode
for noise is not used: that learns the noise from repeats of a point, which here never differ.
"""

import os

# Every solve has its own process, which would have to compile it afresh.
os.environ.setdefault("NUMBA_DISABLE_JIT", "1")

import numpy as np
from tranquilo.tranquilo import _tranquilo

from benchmarks.peers.preparation import tamed
from benchmarks.peers.setting import first_radius
from benchmarks.problem import Array, Problem


def solve(problem: Problem, step: float | None = None) -> tuple[Array, bool]:
    # Its own default is a tenth of the largest variable, which is no radius at the origin.
    own_radius = step is None and problem.start.any()
    bounded = np.isfinite([problem.lower, problem.upper]).any()
    result = _tranquilo(
        "least_squares",
        fun=lambda x: tamed(problem.outputs(x)),
        x=problem.start,
        lower_bounds=problem.lower.copy() if bounded else None,
        upper_bounds=problem.upper.copy() if bounded else None,
        radius_options=None
        if own_radius
        else {"initial_radius": first_radius(problem, step or 0.1)},
        # It counts repeated points too, so it is the benchmark that ends the budget.
        stopping_max_criterion_evaluations=2 * problem.budget,
        stopping_max_iterations=2 * problem.budget,
    )
    return result["solution_x"], "smaller than tolerance" in (result["message"] or "")
