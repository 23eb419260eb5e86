"""A number that stands for a failure must never be ranked, and a true one never be thrown out."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from fitting import solve
from pytest import approx

import pyomo_trfd as trfd


def hill(sentinel, start=1.0):
    """Least at (3, 2), where it is 1, and a sentinel just beyond."""

    def simulate(a, b):
        return sentinel if a + b > 5.2 else math.hypot(1, a - 3) + math.hypot(1, b - 2) - 1

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), initialize=start, bounds=(0, 10))
    m.box = pyo.ExternalFunction(simulate)
    m.f = pyo.Objective(expr=m.box(m.x[0], m.x[1]))
    return m


@pytest.mark.parametrize("sentinel", [-9999.0, -1e20, -1234.567, -1.7e308])
@pytest.mark.parametrize("feature", ["none", "starts", "integer", "target", "warmstart", "classic"])
def test_a_sentinel_is_never_the_answer(feature, sentinel, tmp_path):
    m, journal = hill(sentinel), tmp_path / "runs.jsonl"
    options = {
        "starts": {"starts": 4},
        "target": {"target": 1.00001},
        "warmstart": {"journal": journal, "warmstart": True},
        "classic": {"method": "classic", "initial_radius": 6},
    }.get(feature, {})
    m.x[0].domain = pyo.Integers if feature == "integer" else pyo.Reals
    if feature == "warmstart":
        solve(hill(sentinel), journal=journal, starts=3)
    solve(m, **options)
    assert m.f() == approx(1, abs=1e-4)


def test_with_several_starts_the_models_own_may_give_the_sentinel():
    solve(m := hill(-9999.0, start=6.0), starts=6)
    assert m.f() == approx(1, abs=1e-4)


def test_the_history_shows_a_sentinel_as_a_failure():
    solver = pyo.SolverFactory("trfd")
    solver.solve(hill(-9999.0), starts=4)
    beyond = [run for run in solver.history.evaluations if run.x.sum() > 5.2]
    assert beyond and all("sentinel" in run.failure and math.isnan(run.objective) for run in beyond)
    assert min(run.best for run in solver.history.evaluations) >= 1


def test_a_sentinel_is_seen_beside_a_far_larger_output():
    def simulate(x):
        return [3e7 + x[0], -999.0 if x[0] > 2.1 else 1 + (x[0] - 2) ** 2]

    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1.0, bounds=(0, 10))
    m.box = trfd.BlackBox(simulate, 2)
    m.f = pyo.Objective(expr=m.box([m.x])[1])
    solve(m, starts=3)
    assert m.f() == approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("function", "best"),
    [(lambda x: -(x[0] ** 4), -1e4), (lambda x: max(-(x[0] ** 5), -1000.0), -1000)],
    ids=["at a bound", "at a cap"],
)
def test_a_true_value_may_be_round(function, best):
    assert trfd.minimize(function, [1.0], outer="identity", bounds=[(0, 10)]).fun == best


def test_the_equal_values_of_a_symmetric_function_are_believed():
    result = trfd.minimize(
        lambda x: 1 + 1e8 * (x[0] - x[1]) ** 2 + (x.sum() - 3) ** 2, [1.0, 1.0], outer="identity"
    )
    assert not any(run.failure for run in result.history.evaluations)


@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize("gain", [1e299, -1e306])
def test_outputs_near_the_largest_float_are_fitted(gain, count):
    t = np.linspace(0, 1, 5)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count), range(2), initialize=1.0, bounds=(0, 4))
    m.box = trfd.BlackBox(lambda x: gain * (x[0] * np.exp(-x[1] * t) - 2 * np.exp(-t / 2)), 5)
    m.f = pyo.Objective(expr=sum(trfd.norm(m.box(list(m.x[i, :])), 1) for i in range(count)))
    results = solve(m, max_evals=100)
    fitted = [v.value for v in m.x.values()] == approx([2, 0.5] * count, abs=1e-5)
    assert fitted or not pyo.check_optimal_termination(results)


def test_a_power_of_ten_at_a_bound_is_no_sentinel():
    """With only the last burner on, its fuel is 10 + 0.9 · 10²."""
    fixed, curvature = [4.0, 2.5, 6.5, 1.0], np.array([0.10, 0.22, 0.06, 0.9])
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("trfd")
    m.on = pyo.Var(range(4), domain=pyo.Binary, initialize=1)
    m.q = pyo.Var(range(4), bounds=(0, 10), initialize=2.5)
    m.fuel = trfd.BlackBox(lambda q: np.round(q + q * q * curvature, 6), outputs=4)
    m.switch = pyo.Constraint(range(4), rule=lambda m, i: m.q[i] <= 10 * m.on[i])
    m.demand = pyo.Constraint(expr=sum(m.q.values()) == 10)
    m.goal = pyo.Objective(expr=m.fuel(m.q).sum() + sum(fixed[i] * m.on[i] for i in range(4)))
    pyo.assert_optimal_termination(solver.solve(m))
    assert not any(evaluation.failure for evaluation in solver.history.evaluations)


def test_nor_is_it_kept_from_being_the_answer():
    m = pyo.ConcreteModel()
    m.x, m.cube = pyo.Var(bounds=(0, 10), initialize=2), pyo.ExternalFunction(lambda x: x**3)
    m.volume = pyo.Objective(expr=m.cube(m.x), sense=pyo.maximize)
    pyo.assert_optimal_termination(solve(m, initial_radius=10))
    assert m.x.value == 10
