"""Manifold Sampling, by Larson and Menickelly, from IBCDFO, with its outer functions."""

import sys
from typing import Any
from unittest.mock import patch

import numpy as np
from ibcdfo import run_MSP
from ibcdfo.manifold_sampling import (
    create_censored_L1_loss_hfun,
    h_one_norm,
    h_pw_maximum,
    minimize_affine_envelope,
)
from scipy.optimize import OptimizeResult, linprog

from benchmarks.peers.preparation import PENALTY, tamed
from benchmarks.peers.setting import first_radius
from benchmarks.problem import Array, Problem

_SOLVER = sys.modules[run_MSP.__module__]


def solve(problem: Problem, step: float | None = None) -> tuple[Array, bool]:
    def outputs(x: Array) -> Array:
        values = tamed(problem.outputs(x))
        if problem.outer == "first":  # it takes no constraints, but an exact penalty is a maximum
            inequalities, equalities = problem.constraints(values)
            return values[0] + PENALTY * np.concatenate(
                [[0], inequalities, equalities, -equalities]
            )
        return np.append(values, -values) if problem.outer == "linf" else values

    def initialize(*arguments: Any, original: Any = _SOLVER.check_inputs_and_initialize) -> tuple:
        """Its first radius is a constant, and not an option."""
        n, radius, *rest = original(*arguments)
        return n, first_radius(problem, step) if step else radius, *rest

    outer = {"l1": h_one_norm, "squares": _sum_of_squares}.get(problem.outer, h_pw_maximum)
    if problem.outer == "censored":  # it takes finite floors only; no tamed output is this low
        outer = create_censored_L1_loss_hfun(np.maximum(problem.floors, -1e21), problem.data)
    bounds = problem.lower.copy(), problem.upper.copy()
    with (
        patch.object(minimize_affine_envelope, "linprog", _linprog_that_returns),
        patch.object(_SOLVER, "check_inputs_and_initialize", initialize),
    ):
        # It counts repeated points too, so it is the benchmark that ends the budget.
        points, _, _, centre, flag = run_MSP(
            outer, outputs, problem.start, *bounds, 2 * problem.budget, "linprog"
        )
    return points[centre], flag >= 0  # a negative flag is a failure; any other, its stationarity


def _sum_of_squares(z: Array, manifolds: list[str] | None = None) -> tuple:
    """An outer function in its convention, with a single manifold."""
    if manifolds is None:
        return z @ z, 2 * z[:, None], ["0"]
    return np.full(len(manifolds), z @ z), np.tile(2 * z[:, None], len(manifolds))


def _linprog_that_returns(*, options: dict[str, Any], method: str, **lp: Any) -> OptimizeResult:
    """The interior-point method that it asks for can stall for good; simplex then takes over."""
    result = linprog(**lp, method=method, options={**options, "maxiter": 500, "time_limit": 2})
    return result if result.success else linprog(**lp, method="highs-ds", options={"time_limit": 2})
