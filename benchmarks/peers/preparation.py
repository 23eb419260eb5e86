"""What a fair user does to a problem before handing it to a peer."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from benchmarks.problem import Array, Function, Problem

PENALTY = 10  # of a violation: enough for an objective and constraints of order 1
_WILD_OUTPUT = 1e20


def prepare(
    problem: Problem, black_box: Function, scaled: bool, by_bounds: bool = False
) -> tuple[Problem, Callable[[Array], Array]]:
    """The problem around `black_box` without its fixed variables, and the map back to all of them.

    If `scaled`, the variables and the objective are measured in units of their size at the start.
    With `by_bounds` as well, each variable runs from 0 to 1 instead. Constraints keep the units in
    which feasibility is judged. A problem with a prior must be unscaled and have no fixed variable.
    """
    start, free = problem.start, problem.lower < problem.upper
    sizes = np.abs(black_box(start))
    units, output_units = np.ones(free.sum()), np.ones(sizes.size)
    if scaled:
        units = _power_of_two(np.abs(start[free]))
        in_objective = slice(1 if problem.outer == "first" else None)
        output_units[in_objective] = _power_of_two(sizes[in_objective].max())

    def restore(u: Array) -> Array:
        x = start.copy()
        x[free] = units * u
        return x

    fixed_part = problem.rows[:, ~free] @ start[~free]
    prepared = replace(
        problem,
        function=lambda u: black_box(restore(u)) / output_units,
        fault=None,
        simulator=None,
        x0=start[free] / units,
        lower=problem.lower[free] / units,
        upper=problem.upper[free] / units,
        rows=problem.rows[:, free] * units,
        row_lower=problem.row_lower - fixed_part,
        row_upper=problem.row_upper - fixed_part,
        curved_rows=problem.curved_rows_of(restore),
    )
    return _in_unit_box(prepared, restore) if by_bounds else (prepared, restore)


def _in_unit_box(problem: Problem, restore: Function) -> tuple[Problem, Function]:
    ranges = problem.upper - problem.lower
    first = (problem.start - problem.lower) / ranges

    def stretched(u: Array) -> Array:
        # Rounding must neither make a second run of the start nor cross a bound.
        return np.clip(problem.start + ranges * (u - first), problem.lower, problem.upper)

    at_lower = problem.rows @ problem.lower
    boxed = replace(
        problem,
        function=lambda u: problem.function(stretched(u)),
        x0=first,
        lower=0,
        upper=1,
        rows=problem.rows * ranges,
        row_lower=problem.row_lower - at_lower,
        row_upper=problem.row_upper - at_lower,
        curved_rows=problem.curved_rows_of(stretched),
    )
    return boxed, lambda u: restore(stretched(u))


def in_prior_modes(problem: Problem, restore: Function) -> tuple[Problem, Function]:
    """The variables become the weights of the prior's modes. The problem must have no bounds."""
    modes = prior_modes(problem)
    first = np.linalg.solve(modes, problem.start)

    def summed(u: Array) -> Array:
        return problem.start + modes @ (u - first)  # so that rounding does not move the start

    weighted = replace(
        problem,
        function=lambda u: problem.function(summed(u)),
        x0=first,
        prior=problem.prior @ modes,
    )
    return weighted, lambda u: restore(summed(u))


def prior_modes(problem: Problem) -> Array:
    """Columns of one standard deviation of the prior, the smoothest first.

    A direction that the prior leaves free gets the length of the longest other one.
    """
    stiffness, axes = np.linalg.eigh((problem.prior.T @ problem.prior).toarray())
    softest = stiffness[stiffness > 1e-12 * stiffness[-1]][0]
    return axes / np.sqrt(np.maximum(stiffness, softest))


def tamed(outputs: Array) -> Array:
    """Failure and overflow as very bad values, for solvers that cannot take NaN."""
    return np.clip(np.nan_to_num(outputs, nan=_WILD_OUTPUT), -_WILD_OUTPUT, _WILD_OUTPUT)


def _power_of_two(sizes: Array) -> Array:
    """The nearest one, so that changing units rounds nothing; 1 for zero."""
    return 2 ** np.round(np.log2(np.where(sizes > 0, sizes, 1)))
