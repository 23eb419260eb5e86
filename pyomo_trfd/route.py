"""Which regression and which form of the subproblem a problem gets, and the limits of size."""

import math
from dataclasses import replace

import numpy as np

from pyomo_trfd.errors import UnsupportedModelError
from pyomo_trfd.options import Options
from pyomo_trfd.problem.modes import prior_of
from pyomo_trfd.problem.triple import Problem
from pyomo_trfd.subproblem.nonlinear import import_cyipopt

MAX_DIFFERENCED = 2_000
MAX_REGULARISED = 5_000  # the same, if the algebra says which directions matter
MAX_JACOBIAN_ENTRIES = 10_000_000
MAX_INTEGERS = 1_000
MAX_NONLINEAR_INTEGERS = 50  # each pair of them is a swap to rate, and perhaps to run

_MANY_CALLS = 2  # times the inputs of the widest call: with more inputs in all, runs are saved
_MANY_INPUTS = 3
_MANY_RESIDUALS = 5
_MUCH_ALGEBRA = 20  # curved rows, or variables under curved algebra, which take time


def routed(problem: Problem, options: Options) -> Problem:
    """The problem, marked with the regression and the subproblem that cost least for it.

    The choice decides runs and time, and nothing else: every guard and feature works with each.
    """
    _check_integers(problem)
    problem = replace(problem, skips=True) if options.skip_calls else problem
    if options.method == "accelerated":
        per_call = _has_many_calls(problem)
        curved = per_call and bool(problem.F.layers or problem.omega.curved.size)
        full_space = (curved or _has_much_algebra(problem)) and _can_embed(problem, options)
        entries = problem.n * problem.simulation.outputs
        fits = problem.n <= MAX_REGULARISED and entries <= MAX_JACOBIAN_ENTRIES
        sloped = all(call.box.jacobian for call in problem.simulation.calls) and fits_whole(problem)
        prior = prior_of(problem) if fits and not (per_call or sloped) else None
        problem = replace(problem, per_call=per_call, full_space=full_space, prior=prior)
    if not (problem.per_call or problem.prior or fits_whole(problem)):
        advice = "Fix some variables, thin the outputs, or use a solver with gradients."
        if _has_many_calls(problem):
            advice = "The limits would apply to one call alone with the default method."
        raise UnsupportedModelError(
            f"The model is too large: {problem.n:,} differenced variables and {_terms(problem):,} "
            f"outputs or terms. The limits are {MAX_DIFFERENCED:,} such variables and "
            f"{MAX_JACOBIAN_ENTRIES:,} entries in their Jacobian. The default method takes "
            f"{MAX_REGULARISED:,} variables if the objective penalises their roughness. {advice}"
        )
    return problem


def _check_integers(problem: Problem) -> None:
    count = int(problem.integer.sum())
    nonlinear = count - int(problem.linear_integers.sum()) if count else 0
    if count > MAX_INTEGERS or nonlinear > MAX_NONLINEAR_INTEGERS:
        raise UnsupportedModelError(
            f"The model has too many choices: {count:,} integer variables, {nonlinear:,} of them "
            "in a black box's arguments or in nonlinear algebra. The limits are "
            f"{MAX_INTEGERS:,} and {MAX_NONLINEAR_INTEGERS:,}. Fix some, or make them continuous."
        )


def fits_whole(problem: Problem) -> bool:
    return problem.n <= MAX_DIFFERENCED and problem.n * _terms(problem) <= MAX_JACOBIAN_ENTRIES


def _terms(problem: Problem) -> int:
    return max(problem.simulation.outputs, problem.h.size)


def _has_many_calls(problem: Problem) -> bool:
    hessians = [s.outputs.shape[1] * s.coordinates.shape[1] ** 2 for s in problem.sites]
    many = problem.n >= max(_MANY_CALLS * problem.widest, _MANY_INPUTS)
    return many and max(hessians) <= MAX_JACOBIAN_ENTRIES


def _has_much_algebra(problem: Problem) -> bool:
    curved = ~problem.exact
    curved[problem.differenced] = False
    algebra = len(problem.omega.curved) + int(curved.sum())
    return _residuals(problem) >= _MANY_RESIDUALS or algebra >= max(_MUCH_ALGEBRA, 2 * problem.n)


def _residuals(problem: Problem) -> int:
    """The equalities with a black box that no variable of the algebra can balance."""
    rows, leaves = problem.row_nodes[problem.h.even[problem.row_nodes]], problem.F.outputs
    balancing = leaves.magnitudes[:, : len(problem.start)] @ problem.exact.astype(float)
    return int(np.sum(balancing[rows] == 0))


def _can_embed(problem: Problem, options: Options) -> bool:
    """Some options speak of the linearized subproblem, and Ipopt cannot follow a kink's switch."""
    linear = options.subsolver or options.stationarity_tol or options.epsilon
    box = options.trust_region_norm in ("auto", math.inf)
    return bool(box and not linear and not problem.turns and import_cyipopt())
