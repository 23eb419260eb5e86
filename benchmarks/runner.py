"""Solve a problem with trfd, as the Pyomo model that a user would write."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

import pyomo_trfd as trfd
from benchmarks.problem import Function, Problem
from benchmarks.rounds import ByReference, RoundCounter
from benchmarks.trace import Recorder, Tally, Trace

_OBJECTIVES = {
    "l1": lambda y: trfd.norm(y, 1),
    "max": lambda y: trfd.maximum(y),
    "linf": lambda y: trfd.norm(y, math.inf),
    "squares": lambda y: sum(output**2 for output in y),
    "first": lambda y: y[0],
}


def build_model(problem: Problem, function: Function) -> pyo.ConcreteModel:
    """The problem with `function` as its one black box, and its bounds and rows as algebra."""
    model = model_with_variables(problem)
    model.simulator = trfd.BlackBox(function, outputs=problem.m, **_known(problem))
    add_objective_and_constraints(model, problem, model.simulator(model.x))
    return model


def model_with_variables(problem: Problem) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel(problem.name)
    model.x = pyo.Var(range(problem.n))
    for j, variable in model.x.items():
        variable.bounds = _sides(problem.lower[j], problem.upper[j])
        variable.set_value(float(problem.x0[j]), skip_validation=True)
        if j in problem.integers:
            variable.domain = pyo.Binary if variable.bounds == (0, 1) else pyo.Integers
    return model


def add_objective_and_constraints(model: pyo.ConcreteModel, problem: Problem, y: Any) -> None:
    """`y` holds the expressions for the problem's outputs."""
    censored = problem.outer == "censored"
    objective = _censored_loss(problem, y) if censored else _OBJECTIVES[problem.outer](y)
    if problem.prior is not None:
        objective += _squared_rows(problem.prior, model.x)
    model.objective = pyo.Objective(expr=objective)

    inequalities, equalities = problem.constraints(y)
    model.inequalities = pyo.Constraint(
        range(len(inequalities)), rule=lambda _, i: inequalities[i] <= 0
    )
    model.equalities = pyo.Constraint(range(len(equalities)), rule=lambda _, i: equalities[i] == 0)

    @model.Constraint(range(len(problem.rows)))
    def rows(model: pyo.ConcreteModel, i: int) -> Any:
        body = sum(float(a) * model.x[j] for j, a in enumerate(problem.rows[i]) if a)
        lower, upper = _sides(problem.row_lower[i], problem.row_upper[i])
        return body == lower if lower == upper else (lower, body, upper)

    curved = problem.curved_rows(model.x) if problem.curved_rows else []
    model.curved_rows = pyo.Constraint(range(len(curved)), rule=lambda _, i: curved[i] <= 0)


def run_trfd(
    problem: Problem,
    count_rounds: bool = False,
    build: Callable[[Any, Function], pyo.ConcreteModel] = build_model,
    **options: Any,
) -> Trace:
    """Solve in this process. Own time covers `solve`, not the building of the model."""
    recorder = Recorder(problem)
    tallies = {name: Tally(known) for name, known in _known(problem).items()}
    counted = {name: ByReference(tally) for name, tally in tallies.items()}
    model = build(replace(problem, **counted) if counted else problem, ByReference(recorder))
    counter = RoundCounter(recorder, workers=problem.n + 1)
    if count_rounds:
        options["executor"] = counter
    if problem.rules.ends_when_solved:
        options.setdefault("target", problem.goal())
    before = recorder.own_seconds
    results = pyo.SolverFactory("trfd").solve(model, **{"max_evals": problem.budget, **options})
    calls = {name: tally.calls for name, tally in tallies.items()}
    return Trace(
        problem,
        recorder.merits,
        own_seconds=recorder.own_seconds - before - sum(t.seconds for t in tallies.values()),
        status=str(results.solver.termination_condition),
        x=np.array([variable.value for variable in model.x.values()], dtype=float),
        message=str(results.solver.message),
        rounds=counter.rounds,
        cheap_runs=calls.get("cheap", 0),
        jacobian_calls=calls.get("jacobian", 0),
    )


def _known(problem: Problem) -> dict[str, Function]:
    """What the problem has beside its simulator, by the keywords of `BlackBox`."""
    given = {"cheap": problem.cheap, "jacobian": problem.jacobian}
    return {name: function for name, function in given.items() if function}


def _censored_loss(problem: Problem, y: Any) -> Any:
    terms = zip(problem.data.tolist(), problem.floors.tolist(), y, strict=True)
    return sum(abs(d - (trfd.maximum(e, c) if math.isfinite(c) else e)) for d, c, e in terms)


def _squared_rows(matrix: sparse.csr_array, x: pyo.Var) -> Any:
    rows = matrix.tolil()
    return sum(
        sum(a * x[j] for j, a in zip(columns, entries, strict=True)) ** 2
        for columns, entries in zip(rows.rows, rows.data, strict=True)
    )


def _sides(lower: float, upper: float) -> tuple[float | None, ...]:
    return tuple(float(side) if math.isfinite(side) else None for side in (lower, upper))
