"""Two ways to a front with trfd. Their runs are counted outside the solver."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_trfd as trfd
from benchmarks.fronts.measures import FEASIBILITY
from benchmarks.fronts.problems import Conflict
from benchmarks.problem import Array

POINTS = 9
_OPTIONS = {"accuracy": 1e-4, "feasibility_tol": FEASIBILITY}


class _Log:
    def __init__(self, problem: Conflict) -> None:
        self.function, self.outputs = problem.function, []
        self.width = len(problem.function(problem.start))

    def run(self, x: Array) -> Array:
        self.outputs.append(self.function(x))
        return self.outputs[-1]


def _model(problem: Conflict, log: _Log) -> pyo.ConcreteModel:
    m, start, bounds = pyo.ConcreteModel(), problem.start.tolist(), problem.bounds.tolist()
    m.x = pyo.Var(
        range(len(start)), initialize=lambda _, j: start[j], bounds=lambda _, j: tuple(bounds[j])
    )
    m.sim = trfd.BlackBox(lambda x: log.run(x), log.width)
    y = m.sim(m.x)
    m.first, m.second = pyo.Objective(expr=y[0]), pyo.Objective(expr=y[1])
    m.limits = pyo.Constraint(range(2, log.width), rule=lambda _, i: y[i] <= 0)
    return m


def tradeoff(problem: Conflict) -> tuple[Array, Array]:
    """The outputs at the points returned, and those of all runs."""
    m = _model(problem, log := _Log(problem))
    front = pyo.SolverFactory("trfd").tradeoff(m, [m.first, m.second], points=POINTS, **_OPTIONS)
    returned = []
    for point in front:
        point.load()
        returned.append(problem.function(np.array(pyo.value(m.x[:]))))
    return np.reshape(returned, (-1, log.width)), np.array(log.outputs)


def loop(problem: Conflict) -> tuple[Array, Array]:
    """The same for both ends, then even limits on `second`, each from the last solution."""
    m, returned = _model(problem, log := _Log(problem)), []
    with tempfile.TemporaryDirectory() as folder:

        def solve(goal: Any, other: Any) -> float:
            goal.activate()
            other.deactivate()
            pyo.SolverFactory("trfd").solve(m, journal=Path(folder, "runs.jsonl"), **_OPTIONS)
            returned.append(problem.function(np.array(pyo.value(m.x[:]))))
            return returned[-1][1]

        low, high = solve(m.second, m.first), solve(m.first, m.second)
        m.level = pyo.Param(initialize=high, mutable=True)
        m.epsilon = pyo.Constraint(expr=m.second.expr <= m.level)
        for level in np.linspace(high, low, POINTS)[1:-1]:
            m.level = level
            solve(m.first, m.second)
    return np.array(returned), np.array(log.outputs)
