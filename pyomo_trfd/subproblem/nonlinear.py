"""Programs with curved rows, for Ipopt through cyipopt or else for SLSQP."""

import functools
import warnings
from typing import Any

import numpy as np
from scipy import optimize

from pyomo_trfd import matrices
from pyomo_trfd.evaluation.interrupts import uninterrupted
from pyomo_trfd.subproblem.callbacks import Callbacks
from pyomo_trfd.subproblem.compiled import NumericProgram, Solution
from pyomo_trfd.subproblem.substituted import Substituted

_IPOPT_OPTIONS = {
    "tol": 1e-10,
    "acceptable_tol": 1e-8,
    "acceptable_iter": 5,
    "max_iter": 200,
    "bound_relax_factor": 0.0,
    "mu_strategy": "adaptive",
    "sb": "yes",
    "print_level": 0,
    "option_file_name": "",  # keeps a stray ipopt.opt out
}
# Iterations: a model of black boxes is soon replaced, but plain algebra is solved only once.
_ROUGH, _WHOLE = 150, 3000
_SLSQP_COLUMNS = 400  # it is dense, and cubic in this


@functools.cache
def import_cyipopt() -> Any:
    try:
        import cyipopt
    except ImportError:
        return None
    return cyipopt


def solve_with_ipopt(program: NumericProgram) -> Solution | None:
    calls = Substituted(program) if program.instance.embedded else Callbacks(program)
    nlp = import_cyipopt().Problem(
        n=len(calls.start),
        m=len(calls.upper),
        problem_obj=calls,
        lb=calls.floor,
        ub=calls.ceiling,
        cl=np.where(calls.equal, calls.upper, -np.inf),
        cu=calls.upper,
    )
    options = dict(_IPOPT_OPTIONS)
    if embedded := program.instance.embedded:
        options["max_iter"] = _ROUGH if embedded.problem.n else _WHOLE
    for name, value in options.items():
        nlp.add_option(name, value)
    with uninterrupted() as calls.interrupts:  # raised within cyipopt, Ctrl-C could be lost
        w, info = nlp.solve(calls.start)
    if calls.alarms:
        raise calls.alarms[0]
    return calls.solution(w, info["mult_g"], info["status"] in (0, 1))


def solve_with_slsqp(program: NumericProgram) -> Solution | None:
    if len(program.c) > _SLSQP_COLUMNS:
        return None
    calls = Callbacks(program)

    def rows(kind: str, chosen: np.ndarray) -> dict[str, Any]:
        return {
            "type": kind,
            "fun": lambda w: (calls.upper - calls.constraints(w))[chosen],
            "jac": lambda w: -matrices.to_dense(calls.jacobian_matrix(w))[chosen],
        }

    floor = calls.floor + np.where(np.arange(len(calls.floor)) < program.n, 0, 1e-13)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns of clipping to the bounds
        result = optimize.minimize(
            calls.objective,
            calls.start,
            jac=calls.gradient,
            method="SLSQP",
            bounds=optimize.Bounds(floor, program.upper),
            constraints=[rows("eq", calls.equal), rows("ineq", ~calls.equal)],
            callback=lambda w: program.clock.check(),
            options={"maxiter": 200, "ftol": 1e-13},
        )
    w = result.x
    jacobian = matrices.to_dense(calls.jacobian_matrix(w))
    if not np.isfinite(jacobian).all():
        return None
    # SLSQP's status is unreliable both ways, so the optimality conditions decide.
    slack = calls.upper - calls.constraints(w)
    active = calls.equal | (slack < 1e-8)
    identity = np.eye(len(w))
    normals = np.vstack(
        [
            jacobian[active],
            -jacobian[calls.equal],
            identity[program.upper - w < 1e-8],
            -identity[w - floor < 1e-8],
            np.zeros(len(w)),
        ]
    )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # SciPy 1.12 warns of dependent normals
            weights, residual = optimize.nnls(
                normals.T, -calls.gradient(w), maxiter=50 * len(normals)
            )
    except (RuntimeError, ValueError, np.linalg.LinAlgError):
        return None
    duals = np.zeros(len(slack))
    duals[active] = weights[: active.sum()]
    duals[calls.equal] -= weights[active.sum() :][: calls.equal.sum()]
    feasible = np.where(calls.equal, np.abs(slack), -slack).max(initial=0) < 1e-7
    return calls.solution(w, duals, bool(feasible and residual < 1e-5))
