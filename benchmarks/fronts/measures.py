"""Hypervolumes, in units in which the reference front spans the unit square."""

from functools import cache

import numpy as np
from scipy.optimize import minimize

from benchmarks.fronts.problems import Conflict
from benchmarks.problem import Array

FEASIBILITY = 1e-6
CORNER = 1.1
_LEVELS = 20  # of each sweep


def nondominated(outputs: Array) -> Array:
    """The objectives of the feasible rows that no other dominates, by rising first objective."""
    pairs = np.unique(outputs[(outputs[:, 2:] <= FEASIBILITY).all(axis=1), :2], axis=0)
    return pairs[pairs[:, 1] < np.minimum.accumulate(np.r_[np.inf, pairs[:, 1]])[:-1]]


def area(pairs: Array, most: int | None = None) -> float:
    """What they dominate below the corner, or what the best subset of `most` does."""
    first, second = (CORNER - nondominated(pairs[(pairs < CORNER).all(axis=1)])).T
    if most is None or len(first) <= most:
        return float(first @ np.diff(second, prepend=0))
    best = first * second  # of the subsets that end at each point
    gains = first * (second - second[:, None])
    gains[np.tril_indices(len(first), -1)] = -np.inf
    for _ in range(most - 1):
        best = (best[:, None] + gains).max(axis=0)
    return float(best.max())


def hypervolume(outputs: Array, reference: Array, most: int | None = None) -> float:
    """As a share of the reference front's."""
    low, span = reference.min(axis=0), np.ptp(reference, axis=0)
    return area((nondominated(outputs) - low) / span, most) / area((reference - low) / span)


def reference_front(problem: Conflict) -> Array:
    """From the known designs. Otherwise SLSQP sweeps both ways, and its points are joined."""
    if problem.path:
        designs = map(problem.path, np.linspace(0, 1, 2001))
        return nondominated(np.array([problem.function(x) for x in designs]))
    outputs = cache(lambda *x: problem.function(np.array(x)))

    def least(goal: int, start: Array, level: float = 1e3) -> Array:
        def slacks(x: Array) -> Array:
            return np.r_[level - outputs(*x)[1 - goal], -outputs(*x)[2:]]

        settings = {"bounds": problem.bounds, "constraints": {"type": "ineq", "fun": slacks}}
        return minimize(lambda x: outputs(*x)[goal], start, method="SLSQP", tol=1e-7, **settings).x

    ends = [least(goal, problem.start) for goal in (0, 1)]
    designs = ends.copy()
    for goal in (0, 1):
        designs.append(ends[goal])
        for level in np.linspace(*(outputs(*ends[k])[1 - goal] for k in (goal, 1 - goal)), _LEVELS):
            designs.append(least(goal, designs[-1], level))
    first, second = nondominated(np.array([outputs(*x) for x in designs])).T
    dense = np.linspace(first[0], first[-1], 2001)
    return np.c_[dense, np.interp(dense, first, second)]
