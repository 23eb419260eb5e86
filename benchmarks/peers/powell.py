"""SciPy's two descendants of Powell's methods, COBYQA and COBYLA, which take the same input."""

from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from benchmarks.peers.setting import first_radius
from benchmarks.problem import Array, Problem

_FINAL_RADIUS = 1e-8
_CALLS = 10  # budgets: a step in t alone is no run, so it is the benchmark that ends the budget


def cobyla(problem: Problem, step: float | None = None) -> tuple[Array, bool]:
    options = {"maxiter": _CALLS * problem.budget, "tol": _FINAL_RADIUS}
    if step:
        options["rhobeg"] = first_radius(problem, step)
    return _minimize_pieces(problem, "COBYLA", options)


def cobyqa(
    problem: Problem, final_radius: float = _FINAL_RADIUS, step: float | None = None
) -> tuple[Array, bool]:
    options = {"maxfev": _CALLS * problem.budget, "final_tr_radius": final_radius}
    if step:
        options["initial_tr_radius"] = first_radius(problem, step)
    return _minimize_pieces(problem, "COBYQA", options)


def _minimize_pieces(
    problem: Problem, method: str, options: dict[str, float]
) -> tuple[Array, bool]:
    """Minimax in epigraph form; L1 as it stands, since its epigraph has m more variables."""
    form = _epigraph(problem) if problem.outer in ("max", "linf") else problem
    z, converged = _minimize(form, method, options)
    return z[: problem.n], converged


def _epigraph(problem: Problem) -> Problem:
    def outputs(z: Array) -> Array:
        pieces = problem.outputs(z[:-1])
        if problem.outer == "linf":
            pieces = np.append(pieces, -pieces)
        return np.append(z[-1], pieces - z[-1])

    return replace(
        problem,
        function=outputs,
        outer="first",
        x0=np.append(problem.start, problem.objective(problem.outputs(problem.start))),
        lower=np.append(problem.lower, -np.inf),
        upper=np.append(problem.upper, np.inf),
        rows=np.pad(problem.rows, [(0, 0), (0, 1)]),
    )


def _minimize(problem: Problem, method: str, options: dict[str, float]) -> tuple[Array, bool]:
    constraints = []
    if len(problem.rows):
        constraints.append(LinearConstraint(problem.rows, problem.row_lower, problem.row_upper))
    if problem.curved_rows:
        constraints.append(NonlinearConstraint(problem.curved_rows, -np.inf, 0))
    if problem.outer == "first" and problem.m > 1:
        lower = np.repeat([-np.inf, 0], [problem.m - 1 - problem.equalities, problem.equalities])
        constraints.append(NonlinearConstraint(lambda x: problem.outputs(x)[1:], lower, 0))
    result = minimize(
        lambda x: problem.objective(problem.outputs(x)),
        problem.start,
        method=method,
        bounds=Bounds(problem.lower, problem.upper),
        constraints=constraints,
        options=options,
    )
    return result.x, result.success
