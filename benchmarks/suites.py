"""The suites, by name."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.problem import Array, Outer, Problem
from benchmarks.problems import (
    coarse,
    coarse_held_out,
    constrained,
    engineering,
    faults,
    hock_schittkowski,
    jobs,
    knowledge,
    large,
    large_held_out,
    minimax,
    more_wild,
    peaks,
    stress,
    walls,
    wide,
    wide_held_out,
)
from benchmarks.problems.best_values import with_best_values

_LARGEST_NOISY = 20  # variables


def _more_wild(outer: Outer) -> list[Problem]:
    return with_best_values(outer, [replace(p, outer=outer) for p in more_wild.PROBLEMS])


def _scalar() -> list[Problem]:
    """`squares` with the sum inside the black box, where no solver can see its terms."""
    return [replace(p, function=partial(_summed, p), outer="first") for p in _more_wild("squares")]


def _summed(problem: Problem, x: Array) -> Array:
    return np.array([problem.objective(problem.outputs(x))])


def _noisy(problems: list[Problem]) -> list[Problem]:
    return [faults.with_noise(p) for p in problems if p.n <= _LARGEST_NOISY]


def _minimax() -> list[Problem]:
    return with_best_values("minimax", minimax.PROBLEMS)


def _constrained() -> list[Problem]:
    # A start may be infeasible, so f(x0) − best is no yardstick here or in `design`.
    return [replace(p, fixed_span=max(1.0, abs(p.best))) for p in constrained.PROBLEMS]


def _design() -> list[Problem]:
    problems = hock_schittkowski.PROBLEMS + engineering.PROBLEMS
    return [replace(p, fixed_span=abs(p.best) or 1.0) for p in problems]


def _coarse_held_out() -> list[Problem]:
    return with_best_values("coarse-held-out", coarse_held_out.PROBLEMS)


def scored_by_ratio(suite: str, problems: list[Problem]) -> list[Problem]:
    """A tolerance of 0.1 then means 1.1 times the best.

    An inversion starts so far above its best value that a share of the fall would say little.
    """
    return [replace(p, fixed_span=p.best) for p in with_best_values(suite, problems)]


SUITES: dict[str, Callable[[], list[Problem]]] = {
    "jobs": lambda: list(jobs.PROBLEMS),
    "jobs-held-out": lambda: with_best_values("jobs-held-out", jobs.HELD_OUT),
    "wide": lambda: list(wide.PROBLEMS),
    "wide-held-out": lambda: with_best_values("wide-held-out", wide_held_out.PROBLEMS),
    "wide-jacobian": lambda: [knowledge.with_jacobian(p) for p in wide.PROBLEMS],
    "wide-jacobian-5": lambda: [knowledge.with_jacobian(p, error=0.05) for p in wide.PROBLEMS],
    "coarse": lambda: list(coarse.PROBLEMS),
    "coarse-alone": lambda: [knowledge.alone(p) for p in coarse.PROBLEMS],
    "coarse-constant": lambda: [knowledge.with_constant_twin(p) for p in coarse.PROBLEMS],
    "coarse-shuffled": lambda: [knowledge.with_shuffled_twin(p) for p in coarse.PROBLEMS],
    "coarse-held-out": _coarse_held_out,
    "coarse-held-out-alone": lambda: [knowledge.alone(p) for p in _coarse_held_out()],
    "large": lambda: scored_by_ratio("large", large.problems()),
    "large-held-out": lambda: scored_by_ratio("large-held-out", large_held_out.problems()),
    "l1": lambda: _more_wild("l1"),
    "minimax": _minimax,
    "squares": lambda: _more_wild("squares"),
    "scalar": _scalar,
    "constrained": _constrained,
    "stress": lambda: with_best_values("stress", [case.problem for case in stress.cases()]),
    "design": _design,
    "peaks": lambda: with_best_values("peaks", peaks.PROBLEMS),
    "squares-noisy": lambda: _noisy(_more_wild("squares")),
    "l1-noisy": lambda: _noisy(_more_wild("l1")),
    "minimax-noisy": lambda: _noisy(_minimax()),
    "scalar-noisy": lambda: _noisy(_scalar()),
    "minimax-6digits": lambda: [faults.with_six_digits(p) for p in _minimax()],
    "walls": lambda: list(walls.PROBLEMS),
    "l1-failures": lambda: [faults.with_failures(p) for p in _more_wild("l1")],
}

# A held-out suite runs only when it is named, so that nobody tunes on it in passing.
DEFAULT_SUITES = [name for name in SUITES if "-held-out" not in name]
