"""NOMAD 4, by Audet, Le Digabel, Rochon Montplaisir and Tribes, with a progressive barrier."""

from typing import Any

import numpy as np
import PyNomad

from benchmarks.problem import Array, Problem

_CONVERGED = 1
_NO_MODELS = ["QUAD_MODEL_SEARCH no", "DIRECTION_TYPE ORTHO 2N", "EVAL_QUEUE_SORT DIR_LAST_SUCCESS"]


def solve(
    problem: Problem, slack: float = 0.9, models: bool = True, step: float | None = None
) -> tuple[Array, bool]:
    def evaluate(point: Any) -> bool:
        values = _objective_and_constraints(
            problem, np.array([point.get_coord(j) for j in range(problem.n)]), slack
        )
        point.setBBO(" ".join(map(repr, values.tolist())).encode())
        return bool(np.isfinite(values).all())

    constraints = _objective_and_constraints(problem, problem.start, slack).size - 1
    # A change of an integer in the algebra alone is no run, so the benchmark ends that budget.
    calls = problem.budget * (10 if problem.integers else 1)
    parameters = [
        "BB_OUTPUT_TYPE OBJ" + " PB" * constraints,
        f"MAX_BB_EVAL {calls}",
        f"LOWER_BOUND {_vector(problem.lower)}",
        f"UPPER_BOUND {_vector(problem.upper)}",
        "DISPLAY_DEGREE 0",
        *([] if models else _NO_MODELS),
    ]
    if step:
        frame = np.minimum(
            step * np.maximum(1, np.abs(problem.start)), problem.upper - problem.lower
        )
        parameters.append(f"INITIAL_FRAME_SIZE {_vector(frame)}")
    if problem.integers:
        kinds = ("I" if j in problem.integers else "R" for j in range(problem.n))
        parameters.append(f"BB_INPUT_TYPE ( {' '.join(kinds)} )")
    result = PyNomad.optimize(evaluate, problem.start.tolist(), [], [], parameters)
    return np.array(result["x_single_best"] or problem.start), result["run_flag"] == _CONVERGED


def solve_with_less_slack(problem: Problem) -> tuple[Array, bool]:
    """It overlooks a miss of about 4e-7, which on top of the usual slack spoils its answer."""
    return solve(problem, slack=0.5)


def solve_without_models(problem: Problem) -> tuple[Array, bool]:
    """Its quadratic models take most of its time, so without them it gets further in its cap."""
    return solve(problem, slack=0.5, models=False)


def _objective_and_constraints(problem: Problem, x: Array, slack: float) -> Array:
    """Constraints get a share of the tolerance, or no mesh point would ever meet an equality."""
    outputs = problem.outputs(x)
    inequalities, equalities = problem.constraints(outputs)
    activity = problem.rows @ x
    below = (problem.row_lower - activity)[np.isfinite(problem.row_lower)]
    above = (activity - problem.row_upper)[np.isfinite(problem.row_upper)]
    misses = np.concatenate([inequalities, equalities, -equalities, below, above])
    return np.append(problem.objective(outputs), misses - slack * problem.rules.feasibility)


def _vector(bounds: Array) -> str:
    return "( " + " ".join(repr(b) if np.isfinite(b) else "-" for b in bounds.tolist()) + " )"
