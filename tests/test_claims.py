"""`optimal` and `infeasible` must be true, however the problem is posed."""

import re
from itertools import groupby

import numpy as np
import pyomo.environ as pyo
import pytest
from fitting import both_methods, model_of, optimum, solve, values

import pyomo_trfd as trfd
from benchmarks.ordeals import undergo
from pyomo_trfd.method.optimality.check import OptimalityCheck
from pyomo_trfd.method.requests import Kind


def smooth(function, start, bounds=(None, None)):
    m = model_of(function, start, 1, bounds)
    m.objective = pyo.Objective(expr=m.y[0])
    return m


def l1(function, start, bounds=(None, None)):
    m = model_of(function, start, len(function(np.array(start, dtype=float))), bounds)
    m.objective = pyo.Objective(expr=trfd.norm(m.y, 1))
    return m


TRAPS = {
    "maximum": (lambda: smooth(lambda x: np.cos(x[0]), [0.0]), -1),
    "inflection": (lambda: smooth(lambda x: x[0] ** 3, [0.0], (-1, 1)), -1),
    "saddle": (lambda: l1(lambda x: [x[0] * x[1] - 1], [0.0, 0.0]), 0),
    "plateau": (lambda: l1(lambda x: [np.exp(-x[0]) - 0.5], [30.0]), 0),
    "tiny start": (lambda: l1(lambda x: [x[0] - 3, x[1] - 2], [1e-9, 1.0]), 0),
    "huge variable": (lambda: l1(lambda x: [x[0] - 2, 1e-9 * x[1] - 1], [1.0, 1.0]), 0),
    "huge variable from 0": (lambda: l1(lambda x: [1e-9 * x[0] - 1], [0.0]), 0),
    "tiny variable from 0": (lambda: l1(lambda x: [np.exp(1e7 * x[0]) - 2], [0.0]), 0),
    "far target": (lambda: l1(lambda x: [1e-9 * (x[0] - 1e9)], [1.0]), 0),
    "tiny outputs": (lambda: l1(lambda x: [1e-11 * (x[0] ** 2 - 4), 1e-11], [1.0]), 1e-11),
    "huge start": (lambda: smooth(lambda x: (x[0] - 3) ** 2 + 1, [1e9]), 1),
    "tiny variable from 1": (lambda: smooth(lambda x: 1 + (1e9 * x[0] - 2) ** 2, [1.0]), 1),
    "slope of a plateau": (lambda: l1(lambda x: [np.tanh(x[0] - 1)], [25.0]), 0),
    "steep at a bound": (lambda: smooth(lambda x: 1e8 * x[0] + (x[1] - 3) ** 2, [2, 1], (0, 5)), 0),
    "narrow valley": (
        lambda: smooth(lambda x: 1e8 * (x[0] - x[1]) ** 2 + (x.sum() - 10) ** 2, [1.0, 1.0]),
        0,
    ),
    "narrow bounds": (lambda: smooth(lambda x: (x[0] - 1000.3) ** 2, [1000.9], (1000, 1001)), 0),
}


@pytest.mark.parametrize("trap", TRAPS)
def test_the_default_method_gets_past(trap):
    build, best = TRAPS[trap]
    assert optimum(build()) == pytest.approx(best, rel=1e-6, abs=0 if best else 1e-7)


@pytest.mark.parametrize("trap", TRAPS)
def test_classic_may_fall_short_but_then_says_so(trap):
    build, best = TRAPS[trap]
    m = build()
    claimed = pyo.check_optimal_termination(solve(m, method="classic"))
    reached = pyo.value(m.objective) == pytest.approx(best, rel=1e-6, abs=0 if best else 1e-7)
    assert reached or not claimed


@pytest.mark.parametrize("offset", [1e3, 1e6, 1e9])
def test_a_constant_in_the_output_hides_nothing(offset):
    m = smooth(lambda x: offset + (x[0] - 3) ** 2 + (x[1] + x[0]) ** 2, [1.0, 1.0])
    optimum(m)
    assert values(m.x) == pytest.approx([3, -3], abs=1e-3 + 30 * np.sqrt(np.spacing(offset)))


@both_methods
def test_a_kink_inside_the_black_box_is_not_taken_for_the_minimum(method):
    m = smooth(lambda x: 10 * abs(x[0] - x[1]) + (x[0] + x[1] - 8) ** 2 / 10, [1.0, 1.0])
    claimed = pyo.check_optimal_termination(solve(m, method=method))
    assert pyo.value(m.objective) < 1e-6 or not claimed


@both_methods
def test_a_variable_without_effect_stays_where_it_is(method):
    m = l1(lambda x: [x[0] - 3, x[0] - 4, x[0] - 9], [1.0, 7.0])
    assert optimum(m, method=method) == pytest.approx(6)
    assert values(m.x) == pytest.approx([4, 7])


def test_a_distant_feasible_set_is_not_called_infeasible():
    m = model_of(lambda x: [x[0], 1e9 - x[0]], [1.0], 2)
    m.objective = pyo.Objective(expr=m.y[0])
    m.far = pyo.Constraint(expr=m.y[1] <= 0)
    assert optimum(m) == pytest.approx(1e9, rel=1e-6)


def test_a_penalty_that_starts_too_light_does_not_run_away():
    # Hock and Schittkowski 29: the cubic objective outgrows any fixed weight.
    m = model_of(lambda x: [-x.prod(), x**2 @ [1, 2, 4]], [1.0, 1.0, 1.0], 2)
    m.objective = pyo.Objective(expr=m.y[0])
    m.size = pyo.Constraint(expr=m.y[1] <= 48)
    assert optimum(m) == pytest.approx(-16 * np.sqrt(2), rel=1e-7)
    assert np.abs(m.spy.points).max() < 50


def constrained(function, start, bounds=(None, None), equality=False):
    """Minimise the first output, with the second at most zero, or zero."""
    m = model_of(function, start, 2, bounds)
    m.objective = pyo.Objective(expr=m.y[0])
    m.row = pyo.Constraint(expr=m.y[1] == 0 if equality else m.y[1] <= 0)
    return m


DEGENERATE = {
    "cusp": (lambda x: [-x[0], x[1] ** 2 - (1 - x[0]) ** 3], [-2.0, 2.0], False, -1),
    "tiny start": (lambda x: [x**2 @ [1, 2], 1 - x @ x], [1e-9, 1e-9], False, 1),
    "tiny variable": (lambda x: [1e6 * x[0] + x[1], 1 - 1e6 * x.prod()], [1.0, 2.0], False, 2),
    "complementarity": (lambda x: [((x - 1) ** 2).sum(), x.prod()], [2.0, 0.5], True, 1),
}


@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_constraints_lead_to_no_wrong_claim(name):
    function, start, equality, best = DEGENERATE[name]
    m = constrained(function, start, (None if name == "cusp" else 0, None), equality)
    results = solve(m)
    assert results.solver.termination_condition != "infeasible"
    if pyo.check_optimal_termination(results):
        assert pyo.value(m.objective) == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_low_accuracy_does_not_loosen_feasibility(seed):
    rng = np.random.default_rng(seed)
    centre, normal = rng.standard_normal((2, 3))

    def function(x):
        return [((x - centre) ** 2).sum(), 1 + np.sin(normal @ (x - centre)) / 2 - (x - centre)[0]]

    m = constrained(function, rng.standard_normal(3))
    optimum(m, accuracy=1e-3)
    assert pyo.value(m.y[1]) <= 1e-6


@pytest.mark.parametrize(("size", "start"), [(1e-8, None), (1, 1e9), (1e8, None)])
def test_a_variable_that_copies_an_output_may_start_anywhere(size, start):
    m = model_of(lambda x: size * (x @ x + 1), [1.0, 3.0], 1)
    m.z = pyo.Var(initialize=start)
    m.objective = pyo.Objective(expr=m.z / size)
    m.copy = pyo.Constraint(expr=m.z == m.y[0])
    m.row = pyo.Constraint(expr=m.x[0] + m.x[1] >= 2)
    assert optimum(m) == pytest.approx(3, rel=1e-6)


@both_methods
def test_a_huge_value_between_bounds_is_not_unbounded(method):
    m = smooth(lambda x: -np.exp(x[0]), [1.0], (0, 100))
    assert optimum(m, method=method) == pytest.approx(-np.exp(100))


def test_contradictory_rows_are_not_unbounded():
    m = model_of(lambda x: [x.sum(), x.sum()], [1.0, 2.0], 2)
    m.objective = pyo.Objective(expr=m.x[0])
    m.rows = pyo.Constraint([0, 1], rule=lambda m, i: m.y[i] == 1 + i / 1000)
    assert solve(m).solver.termination_condition in ("infeasible", "minStepLength")


def test_a_start_far_outside_an_exponential_row_is_projected():
    m = smooth(lambda x: -x[0], [200.0])
    m.row = pyo.Constraint(expr=pyo.exp(m.x[0]) <= np.e)
    assert optimum(m) == pytest.approx(-1)


def test_a_step_that_x_cannot_hold_proves_nothing():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), initialize=1e9)
    m.sim = trfd.BlackBox(lambda u: np.exp(u) - 3, 1)
    m.objective = pyo.Objective(expr=m.sim(m.x[0] - m.x[1])[0] ** 2)
    assert not pyo.check_optimal_termination(solve(m)) or pyo.value(m.objective) < 1e-9


@both_methods
def test_an_exact_huber_fit_is_optimal(method):
    A = np.random.default_rng(0).standard_normal((7, 2))
    m = model_of(lambda x: A @ (x - [-0.35, 0.94]), [3e-10, 1e-9], 7)
    m.objective = pyo.Objective(expr=trfd.huber(m.y, 0.5).sum())
    assert optimum(m, method=method) < 1e-15


@both_methods
def test_a_solution_at_the_origin_is_optimal(method):
    m = model_of(lambda x: x, [1.0, -2.0, 3.3, 7.0], 4)
    m.objective = pyo.Objective(expr=trfd.norm(m.y, np.inf))
    assert optimum(m, method=method) < 1e-12


@both_methods
def test_hock_and_schittkowski_71(method):
    m = model_of(
        lambda x: [x[0] * x[3] * x[:3].sum() + x[2], x.prod(), x @ x], [1, 5, 5, 1], 3, (1, 5)
    )
    m.objective = pyo.Objective(expr=m.y[0])
    m.product = pyo.Constraint(expr=m.y[1] >= 25)
    m.sphere = pyo.Constraint(expr=m.y[2] == 40)
    assert optimum(m, method=method) == pytest.approx(17.0140173, rel=1e-6)


def stated(results):
    return float(re.search(r"accuracy of about (\S+) in", results.solver.message)[1])


@pytest.mark.parametrize("falling", [0, 20, 29])
def test_a_claim_does_not_depend_on_the_order_of_many_flat_variables(falling):
    m = smooth(lambda x: (x - 2) ** 2 + 2, [1.0])
    m.z = pyo.Var(range(30), bounds=(-1, 1), initialize=0.0)
    m.objective.expr += sum((-1 if j == falling else 1) * m.z[j] ** 4 for j in m.z)
    assert optimum(m) == pytest.approx(1)


def test_nor_on_that_of_many_flat_variables_that_share_an_input():
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(initialize=1.0), pyo.Var(range(30), bounds=(-1, 1), initialize=0.0)
    m.box = pyo.ExternalFunction(lambda x, total: (x - 2) ** 2 + 2 + 0 * total)
    flat = sum((-1 if j == 29 else 1) * m.z[j] ** 4 for j in m.z)
    m.f = pyo.Objective(expr=m.box(m.x, sum(m.z.values())) + flat)
    assert optimum(m) == pytest.approx(1)


@pytest.mark.parametrize("constant", [1000, -1000])
@pytest.mark.parametrize("outer", [lambda r: sum(r**2), lambda r: trfd.maximum([*r, *-r]) ** 2])
def test_a_constant_in_the_objective_does_not_loosen_the_accuracy(outer, constant):
    times, accuracies = np.linspace(0, 2, 8), []
    data = 3 * np.exp(-0.7 * times) + 1e-3 * np.cos(9 * times)
    for term in (0, constant):
        m = model_of(lambda x: x[0] * np.exp(-x[1] * times) - data, [10.0, 0.2], 8)
        m.objective = pyo.Objective(expr=term + outer(m.y))
        accuracies.append(stated(solve(m)))
    assert accuracies[1] <= max(10 * accuracies[0], 100 * np.spacing(1000.0))


@pytest.mark.parametrize("slopes", [None, lambda x: [2 * (x - [1, 2])]], ids=["values", "slopes"])
def test_an_equality_whose_terms_both_reach_zero_is_met(slopes):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(2), initialize=3.0), pyo.Var(initialize=1.0)
    m.f = trfd.BlackBox(lambda x: [((x - [1, 2]) ** 2).sum()], outputs=1, jacobian=slopes)
    m.c = pyo.Constraint(expr=m.f(m.x)[0] == m.y)
    m.o = pyo.Objective(expr=m.y)
    assert optimum(m) == pytest.approx(0, abs=1e-9)
    assert values(m.x) == pytest.approx([1, 2], abs=1e-4)


def test_the_infeasibility_of_a_row_with_a_limit_of_zero_follows_its_violation():
    m, solver = model_of(lambda x: x - 1, [9.0], 1), pyo.SolverFactory("trfd")
    m.row, m.objective = pyo.Constraint(expr=m.y[0] <= 0), pyo.Objective(expr=-m.x[0])
    solver.solve(m)
    missed = [e for e in solver.history.evaluations if e.outputs[0] > 0.1]
    factors = [e.infeasibility / e.outputs[0] for e in missed]
    assert len(missed) > 2 and factors == pytest.approx([factors[0]] * len(missed))


def test_no_iteration_is_repeated_without_a_run_or_a_change(monkeypatch):
    """The check here always asks for another iteration, and makes no run."""

    def idle(self, state, plan):
        yield from ()
        return Kind.REFIT

    monkeypatch.setattr(OptimalityCheck, "now", idle)
    solver = pyo.SolverFactory("trfd")
    solver.solve(smooth(lambda x: 1 + ((x - 2) ** 2).sum(), [1.0] * 4))
    rows = [(r.evaluations, r.radius, r.kind) for r in solver.history.iterations]
    assert "G" in {kind for *_, kind in rows}
    assert max(len(list(same)) for _, same in groupby(rows)) <= 2


def test_a_far_less_violating_run_is_not_put_down_to_noise():
    result = undergo(60787, "heaters+max+noise+resume+K=1")
    assert not result.faults, result.summary
