"""Algorithm 1, step by step."""

import math
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from fitting import model_of, solve

import pyomo_trfd as trfd

TAU = math.sqrt(np.finfo(float).eps)


def rosenbrock(x):
    return [10 * (x[1] - x[0] ** 2), 1 - x[0]]


def cb2(x):
    a, b = x
    return [a**2 + b**4, (2 - a) ** 2 + (2 - b) ** 2, 2 * np.exp(b - a)]


def run(function, start, outer, **options):
    m = model_of(function, start, len(function(np.array(start, dtype=float))))
    m.objective = pyo.Objective(expr=outer(m.y))
    records = []
    results = solve(m, method="classic", callback=records.append, **options)
    return m, records[:-1], results


def l1(y):
    return trfd.norm(y, 1)


def test_a_linear_problem_takes_the_steps_worked_out_by_hand():
    # |x - 10| from 0: the radius doubles from 1, until the step for η fits inside it.
    m, records, results = run(lambda x: x - 10, [0.0], l1)
    assert [r.x[0] for r in records] == pytest.approx([0, 1, 3, 7, 10], abs=1e-6)
    assert [r.radius for r in records] == [1, 2, 4, 8, 16]
    assert records[1].stationarity == pytest.approx(10 / 1000)
    assert m.spy.points[1, 0] == TAU
    assert pyo.check_optimal_termination(results)


@pytest.mark.parametrize("p", [1, pytest.param(2, marks=pytest.mark.ipopt), math.inf])
def test_each_kind_of_iteration_does_what_the_paper_says(p):
    m, records, _ = run(cb2, [2.0, 2.0], trfd.maximum, trust_region_norm=p)
    assert pyo.value(m.objective) == pytest.approx(1.9522245, abs=1e-7)  # Lukšan and Vlček
    assert {r.kind for r in records} >= {"S", "U2", "U3"}
    for before, after in pairwise(records):
        assert after.difference_step * math.sqrt(2) <= after.radius  # Lemma 3.1
        radius, tau = after.radius / before.radius, after.difference_step / before.difference_step
        assert (radius, tau) == {"S": (2, 1), "U2": (0.5, 1), "U3": (0.5, 0.5)}[after.kind]
        if after.kind == "S":
            assert after.objective < before.objective
            assert np.linalg.norm(after.x - before.x, p) <= before.radius * (1 + 1e-6) + 1e-15
        else:
            assert (after.x == before.x).all()
        if before.kind == "U2":  # the Jacobian is kept
            assert after.evaluations - before.evaluations <= 1


def test_u1_halves_tau_and_keeps_the_radius():
    _, records, results = run(rosenbrock, [-1.2, 1.0], l1, epsilon=1.0, max_evals=12)
    assert [r.kind for r in records[1:4]] == ["U1"] * 3
    assert [r.difference_step for r in records[:4]] == [TAU, TAU / 2, TAU / 4, TAU / 8]
    assert {r.radius for r in records} == {1}
    assert results.solver.termination_condition == "maxEvaluations"


@pytest.mark.parametrize(("pieces", "first"), [(3, [-1, 0]), (4, [-1, -1])])
def test_auto_takes_the_infinity_norm_for_a_max_of_many_pieces(pieces, first):
    def planes(x):
        return 2 * x[0] + x[1] - np.arange(pieces)

    _, records, _ = run(planes, [0.0, 0.0], trfd.maximum, max_evals=4)
    assert records[1].x == pytest.approx(first)


@pytest.mark.parametrize("tau", [1e-1, 1e-3, 1e-5])
def test_the_jacobian_is_within_the_papers_bound(tau):
    # ‖A - J‖ ≤ L_J √n τ / 2, where J's Lipschitz constant is 20.
    m, _, _ = run(rosenbrock, [-1.2, 1.0], l1, difference_step=tau, max_evals=3)
    x, *moved = m.spy.points
    assert np.array(moved) - x == pytest.approx(tau * np.eye(2))
    A = np.array([np.subtract(rosenbrock(there), rosenbrock(x)) for there in moved]).T / tau
    assert np.linalg.norm(A - [[24, 10], [-1, 0]], 2) <= 20 * math.sqrt(2) * tau / 2


def test_the_radius_stops_growing_at_its_limit():
    _, records, _ = run(lambda x: x - 100, [0.0], l1, max_radius=4)
    assert max(r.radius for r in records) == 4


def test_the_check_after_thousands_of_runs_ends():
    """Watson's function with 20 variables."""
    powers = (np.arange(1, 30)[:, None] / 29) ** np.arange(20)

    def pieces(x):
        fitted = powers[:, :-1] @ (np.arange(1, 20) * x[1:]) - (powers @ x) ** 2 - 1
        return np.outer([1, -1], np.r_[x[0], x[1] - x[0] ** 2 - 1, fitted]).ravel()

    assert trfd.minimize(pieces, np.zeros(20), outer="max", method="classic").fun < 1e-5
