"""Compute and store the best values of a suite: `python -m benchmarks.fit_values peaks`."""

import argparse
from functools import cache

import numpy as np
from scipy.optimize import least_squares

from benchmarks import rules
from benchmarks.epigraph import solve_epigraph
from benchmarks.problem import Array, Problem
from benchmarks.problems import coarse_held_out, jobs, peaks, wide_held_out
from benchmarks.problems.best_values import store_best_values
from benchmarks.tight import around, start_sizes

_PROBLEMS = {
    "peaks": peaks.PROBLEMS,
    "jobs-held-out": jobs.HELD_OUT,
    "wide-held-out": wide_held_out.PROBLEMS,
    "coarse-held-out": coarse_held_out.PROBLEMS,
}
_STEP = 1e-3  # long, since a job's truth may have only seven digits
_SLACK = 1e-5  # of the constraints, for the same reason


def lowest_value(problem: Problem, start: Array) -> float:
    """The least true f that SciPy meets from there, with central differences of the truth."""
    scale = start_sizes(problem)
    lower, upper = (problem.lower - start) / scale, (problem.upper - start) / scale
    gains = np.ones(problem.m)
    size = abs(problem.objective(problem.outputs(start)))
    gains[: 1 if problem.outer == "first" else None] /= size
    values = []

    @cache
    def run(*u: float) -> Array:
        x = start + scale * u
        outputs = problem.outputs(x)
        if problem.violation(x, outputs) <= _SLACK:
            values.append(problem.objective(outputs))
        return outputs

    def jacobian(u: Array) -> Array:
        steps = _STEP * np.eye(u.size)
        ends = zip(np.minimum(u + steps, upper), np.maximum(u - steps, lower), strict=True)
        return np.column_stack([(run(*a) - run(*b)) / (a - b).sum() for a, b in ends])

    zero = np.zeros(problem.n)
    if problem.outer == "squares":
        least_squares(lambda u: run(*u), zero, jacobian, (lower, upper), ftol=1e-12, gtol=None)
    else:
        scaled = around(problem, start, scale)
        solve_epigraph(
            scaled, lambda u: gains * run(*u), lambda u: gains[:, None] * jacobian(u), 1e-7, 100
        )
    return float(np.nanmin(values, initial=np.inf))


def _starts(problem: Problem) -> list[Array]:
    """Its own and another, or three others for a wide design, which may have several optima."""
    count = 3 if problem.rules is rules.WIDE else 1
    shifts = np.random.default_rng(0).uniform(-0.3, 0.3, (count, problem.n)) * start_sizes(problem)
    return [problem.x0, *np.clip(problem.x0 + shifts, problem.lower, problem.upper)]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fit_values", description=__doc__)
    parser.add_argument("suite", choices=list(_PROBLEMS))
    suite = parser.parse_args().suite
    best = {}
    for problem in _PROBLEMS[suite]:
        values = [lowest_value(problem, start) for start in _starts(problem)]
        best[problem.name] = min(values)
        print(f"{problem.name:28}", *(f"{value:22.12g}" for value in values), flush=True)
    store_best_values(suite, best)


if __name__ == "__main__":
    main()
