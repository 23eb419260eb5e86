"""Tight solves that share no code with trfd and spare no runs: the benchmark's referee."""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.epigraph import solve_epigraph
from benchmarks.problem import Array, Function, Problem

_STEP = 1e-6  # of the central differences, in scaled variables


def start_sizes(problem: Problem) -> Array:
    if problem.scales is not None:
        return problem.scales
    return np.where(problem.x0 == 0, 1, np.abs(problem.x0))


def sizes(problem: Problem, x: Array) -> Array:
    """|x_j|, but at least a thousandth of its size at the start, unless it has a fixed scale."""
    if problem.scales is not None:
        return problem.scales
    return np.maximum(np.abs(x), 1e-3 * start_sizes(problem))


def merit_at(problem: Problem, x: Array) -> float:
    return problem.merit(x, problem.outputs(x))


def around(problem: Problem, x: Array, scale: Array, radius: float = np.inf) -> Problem:
    """The start, bounds and rows for u, where the point is x + scale · u and |u| ≤ radius."""
    return replace(
        problem,
        x0=np.zeros(problem.n),
        lower=np.maximum((problem.lower - x) / scale, -radius),
        upper=np.minimum((problem.upper - x) / scale, radius),
        rows=problem.rows * scale,
        row_lower=problem.row_lower - problem.rows @ x,
        row_upper=problem.row_upper - problem.rows @ x,
        curved_rows=problem.curved_rows_of(lambda u: x + scale * u),
    )


def descend(problem: Problem, x: Array, scale: Array, radius: float, slack: float = 1e-9) -> Array:
    """The best point that SLSQP meets within radius · scale of x; x itself if none is feasible.

    Feasible means to `slack`, so that descent is not bought with infeasibility.
    """
    problem = problem.stacked()
    outputs = problem.outputs(x)
    if not np.isfinite(outputs).all():
        return x
    gains = _gains(
        problem, outputs, central_differences(lambda u: problem.outputs(x + scale * u), 0 * x)
    )
    met: list[tuple[float, Array]] = []

    def scaled_outputs(u: Array) -> Array:
        return gains * problem.outputs(x + scale * u)

    def noted_outputs(u: Array) -> Array:
        point = np.clip(x + scale * u, problem.lower, problem.upper)
        outputs = problem.outputs(point)
        if np.isfinite(outputs).all() and problem.violation(point, outputs) <= slack:
            met.append((problem.objective(outputs), point))
        return gains * outputs

    scaled = around(problem, x, scale, radius)
    jacobian = partial(central_differences, scaled_outputs)
    solve_epigraph(scaled, noted_outputs, jacobian, tolerance=1e-14, iterations=200)
    return min(met, key=lambda pair: pair[0], default=(np.inf, x))[1]


def solve_tightly(problem: Problem, x: Array, rounds: int = 30) -> Array:
    """A local solution: `descend` again and again, rescaling each time, until it gains nothing."""
    x = np.clip(x, problem.lower, problem.upper)
    for _ in range(rounds):
        before = merit_at(problem, x)
        radius = 1.0 if np.isfinite(before) else np.inf  # the feasible set may be far away
        x = descend(problem, x, np.maximum(sizes(problem, x), start_sizes(problem)), radius)
        x = descend(problem, x, sizes(problem, x), 0.1)
        if merit_at(problem, x) >= before - 1e-12 * abs(before):
            break
    return x


def _gains(problem: Problem, outputs: Array, jacobian: Array) -> Array:
    """Factors that bring the outputs near 1, since SLSQP's tolerances are absolute."""
    reach = np.maximum(np.abs(outputs), 1e-3 * np.nan_to_num(np.abs(jacobian)).max(axis=1))
    if problem.outer != "first":  # one factor for all, or the objective would change
        size = (
            max(abs(outputs.max()), 1e-6 * reach.max()) if problem.outer == "max" else reach.max()
        )
        reach = np.full_like(reach, size)
    return 1 / np.where(reach > 0, reach, 1)


def central_differences(function: Function, u: Array) -> Array:
    steps = _STEP * np.eye(u.size)
    with np.errstate(all="ignore"):
        return np.column_stack([function(u + s) - function(u - s) for s in steps]) / (2 * _STEP)
