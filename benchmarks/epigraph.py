"""A problem as a smooth nonlinear program, solved by SciPy's SLSQP.

The peer and the tight reference solve share this; they differ in the Jacobian that they supply.
"""

import warnings

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize

from benchmarks.problem import Array, Function, Problem


def solve_epigraph(
    problem: Problem, outputs: Function, jacobian: Function, tolerance: float, iterations: int
) -> OptimizeResult:
    """Minimise over z = (x, t), where t bounds the pieces of a nonsmooth outer function.

    The `x` of the result is without t.
    """
    n, start = problem.n, problem.start
    first = outputs(start)
    signs, cover = _pieces(problem, first.size)
    t0 = np.where(cover, (signs @ first)[:, None], -np.inf).max(axis=0, initial=-np.inf)
    padding = np.zeros(t0.size)

    def values(z: Array) -> Array:
        return outputs(np.clip(z[:n], problem.lower, problem.upper))

    def slopes(z: Array) -> Array:
        return np.pad(
            jacobian(np.clip(z[:n], problem.lower, problem.upper)), [(0, 0), (0, t0.size)]
        )

    def objective(z: Array) -> float:
        return z[n:].sum() if t0.size else problem.objective(values(z))

    def gradient(z: Array) -> Array:
        if t0.size:
            return np.append(np.zeros(n), padding + 1)
        return 2 * values(z) @ slopes(z) if problem.outer == "squares" else slopes(z)[0].copy()

    def constraint(kind: str, of_outputs: Array, of_z: Array, offset: Array | float = 0) -> dict:
        """of_outputs @ F(x) + of_z @ z + offset, to be nonnegative or zero."""
        return {
            "type": kind,
            "fun": lambda z: of_outputs @ values(z) + of_z @ z + offset,
            "jac": lambda z: of_outputs @ slopes(z) + of_z,
        }

    def rows(kind: str, chosen: Array, sign: int, side: Array) -> dict:
        of_z = np.pad(sign * problem.rows[chosen], [(0, 0), (0, t0.size)])
        return constraint(kind, np.zeros((len(of_z), first.size)), of_z, -sign * side[chosen])

    inequalities, equalities = problem.constraints(np.eye(first.size))
    fixed = problem.row_lower == problem.row_upper
    constraints = [
        constraint("ineq", -signs, np.pad(cover, [(0, 0), (n, 0)])),
        constraint("ineq", -inequalities, np.zeros((len(inequalities), n + t0.size))),
        constraint("eq", equalities, np.zeros((len(equalities), n + t0.size))),
        rows("ineq", np.isfinite(problem.row_lower) & ~fixed, 1, problem.row_lower),
        rows("ineq", np.isfinite(problem.row_upper) & ~fixed, -1, problem.row_upper),
        rows("eq", fixed, 1, problem.row_lower),
    ]
    if problem.curved_rows:  # SciPy differences them itself, which takes no run
        constraints += [{"type": "ineq", "fun": lambda z: -np.array(problem.curved_rows(z[:n]))}]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # overflow at trial points is routine
        result = minimize(
            objective,
            np.append(start, t0),
            jac=gradient,
            method="SLSQP",
            bounds=Bounds(
                np.append(problem.lower, padding - np.inf),
                np.append(problem.upper, padding + np.inf),
            ),
            constraints=constraints,
            options={"ftol": tolerance, "maxiter": iterations},
        )
    result.x = np.clip(result.x[:n], problem.lower, problem.upper)
    return result


def _pieces(problem: Problem, m: int) -> tuple[Array, Array]:
    """The matrices of signs @ F ≤ cover @ t. A smooth outer function needs no t."""
    identity = np.eye(m)
    both_signs = np.vstack([identity, -identity])
    match problem.outer:
        case "l1":
            return both_signs, np.abs(both_signs)
        case "linf":
            return both_signs, np.ones((2 * m, 1))
        case "max":
            return identity, np.ones((m, 1))
    return np.zeros((0, m)), np.zeros((0, 0))
