"""A peer's best setting for one problem, chosen with hindsight from a grid of scalings and steps.

One fixed setting would measure our guess, and not the peer. Only the best setting's runs are
charged, although a user would have to pay for the search too.
"""

import pkgutil
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.peers.isolation import fresh_processes, run_isolated
from benchmarks.peers.setting import Scaling, Setting
from benchmarks.problem import Problem
from benchmarks.trace import Trace

Steps = Sequence[float | None]

# The likeliest come first, since a good result shortens all later trials.
DIFFERENCES: Steps = (1e-2, 1e-3, 3e-2, 3e-3, 1e-1, 1e-4, 1e-6)
RADII: Steps = (None, 0.3, 0.1, 1.0, 0.03)


def grid(problem: Problem, steps: Steps, rescale: bool = True) -> list[Setting]:
    scalings = _scalings(problem) if rescale else ["none"]
    return [Setting(scaling, step) for step in steps for scaling in scalings]


def _scalings(problem: Problem) -> list[Scaling]:
    finite = np.isfinite([problem.lower, problem.upper])
    if problem.prior is not None:  # the variables of a field share one unit
        return ["none"] if finite.any() else ["prior", "none"]
    return ["start", "bounds", "none"] if finite.all() else ["start", "none"]


def run_at_its_best(
    entry_point: str, problem: Problem, steps: Steps, cap: float, rescale: bool = True
) -> Trace:
    """The whole solve with the setting that costs least.

    If none solves the problem, that is the one that comes nearest, or on a job the first.
    """
    settings = grid(problem, steps, rescale)
    with ProcessPoolExecutor(1, fresh_processes()) as host:
        return replace(
            host.submit(_sweep, entry_point, problem, settings, cap).result(), problem=problem
        )


def _sweep(entry_point: str, problem: Problem, settings: list[Setting], cap: float) -> Trace:
    # The trials are forks of this process, so imports and measurements are paid for only once.
    pkgutil.resolve_name(entry_point)
    problem.observe(problem.start)
    problem.goal()

    run = partial(run_isolated, entry_point, problem, cap=cap, fork=True)
    if not problem.simulator:
        # With two tolerances, a setting that reaches the tighter one later may still cost less.
        traces = (replace(run(setting), setting=str(setting)) for setting in settings)
        return min(traces, key=lambda trace: (trace.cost(), trace.gap))

    best, limit = settings[0], problem.budget
    for setting in settings:
        if (solved := run(setting, trial_runs=limit).solved_at()) and solved <= limit:
            best, limit = setting, solved - 1
    return replace(run(best), setting=str(best))
