"""Compute and store the inversions' best values: `python -m benchmarks.inversion_values large`."""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg
from scipy.optimize import nnls

from benchmarks.problem import Array, Function, Problem
from benchmarks.problems import aquifer, large, large_held_out
from benchmarks.problems.best_values import store_best_values
from benchmarks.tight import central_differences

_PROBLEMS: dict[str, Callable[[], list[Problem]]] = {
    "large": lambda: [*large.problems(), large.pumping(48)],
    "large-held-out": large_held_out.problems,
}


def gauss_newton(problem: Problem, x: Array, steps: int = 50) -> Array:
    """A local solution, from steps that are halved until they gain."""
    slopes, stiffness = _slopes(problem), (problem.prior.T @ problem.prior).toarray()

    def value(x: Array) -> float:
        return problem.merit(x, problem.outputs(x))

    for _ in range(steps):
        jacobian, before = slopes(x), value(x)
        gradient = jacobian.T @ problem.outputs(x) + stiffness @ x
        step = _step(jacobian.T @ jacobian + stiffness, gradient, problem.lower - x)
        trials = (np.clip(x + step / 2**k, problem.lower, problem.upper) for k in range(20))
        x = next((trial for trial in trials if value(trial) < before), x)
        if before - value(x) <= 1e-9 * before:
            return x
    raise RuntimeError(f"{problem.name} has not converged in {steps} steps")


def _step(hessian: Array, gradient: Array, least: Array) -> Array:
    """The quadratic's minimum. Either every variable has a lower bound or none has."""
    root = linalg.cholesky(hessian)
    if np.isinf(least).all():
        return -linalg.cho_solve((root, False), gradient)
    wanted = -linalg.solve_triangular(root, gradient, trans="T")
    return least + nnls(root, wanted - root @ least)[0]


def _slopes(problem: Problem) -> Function:
    """Adjoint slopes for a pumping test, where differences would take minutes."""
    simulate, error = problem.function.simulate, problem.function.error
    if getattr(simulate, "func", None) is aquifer.heads:
        return lambda x: aquifer.head_slopes(x, **simulate.keywords) / error
    return partial(central_differences, problem.outputs)


def main() -> None:
    prog = "python -m benchmarks.inversion_values"
    parser = argparse.ArgumentParser(prog=prog, description=__doc__)
    parser.add_argument("suite", choices=list(_PROBLEMS))
    suite = parser.parse_args().suite
    best = {}
    for problem in _PROBLEMS[suite]():
        answers = [gauss_newton(problem, x) for x in (problem.x0, problem.x0 + 0.3)]
        values = [problem.merit(x, problem.outputs(x)) for x in answers]
        best[problem.name] = min(values)
        active = f"{np.sum(answers[0] <= problem.lower + 1e-9)} at a bound"
        print(f"{problem.name:16}", *(f"{value:18.10g}" for value in values), active, flush=True)
    store_best_values(suite, best)


if __name__ == "__main__":
    main()
