"""Rows from `add_runs` that the simulator now contradicts guide the steps, and no claim."""

import numpy as np
import pyomo.environ as pyo
import pytest
from cantilever import LOADS, beam, cantilever, in_sections, solved, watched, x_of
from pytest import approx
from scipy.optimize import least_squares

import pyomo_trfd as trfd
from benchmarks.ordeals import undergo

TIMES, TRUTH = np.linspace(0, 4, 9), np.array([3, 0.7, 0.5])
BLAME = "guide only"


def decay(x):
    return x[0] * np.exp(-x[1] * TIMES) + x[2]


def slopes(x):
    return np.array([decay(x + 1e-30j * e).imag * 1e30 for e in np.eye(3)]).T


DATA = decay(TRUTH) + np.array([0.03, -0.02, 0.04, -0.05, 0.01, 0.02, -0.03, 0.02, -0.01])
FIT = least_squares(lambda x: decay(x) - DATA, TRUTH, xtol=1e-14, ftol=1e-14)
BEST = 2 * FIT.cost
ERRORS = np.sqrt(np.diag(BEST / 6 * np.linalg.inv(FIT.jac.T @ FIT.jac)))


def fit(function=decay, start=1.0, **known):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), initialize=start, bounds=(0, 6))
    m.sim = trfd.BlackBox(function, outputs=len(TIMES), **known)
    m.misfit = pyo.Objective(expr=((m.sim(m.x) - DATA) ** 2).sum())
    return m


def after_last_month(factor, function=decay, **known):
    """With the runs of a whole solve, made when the outputs were `factor` times today's."""
    pyo.SolverFactory("trfd").solve(fit(then := watched(lambda x: factor * decay(x))))
    m = fit(function, start=1.2, **known)
    m.sim.add_runs(then.seen, [factor * decay(x) for x in then.seen])
    return m, then.seen


def at_the_best(m, **options):
    results = pyo.SolverFactory("trfd").solve(m, **options)
    pyo.assert_optimal_termination(results)
    assert ((decay(x_of(m)) - DATA) ** 2).sum() == approx(BEST, rel=1e-6)
    return results.solver


@pytest.mark.parametrize("factor", [1.1, 0.98])
@pytest.mark.parametrize("options", [{}, {"starts": 3}, {"batch_size": 4}], ids=str)
def test_the_true_optimum_is_found_and_the_table_is_named(factor, options):
    assert BLAME in at_the_best(after_last_month(factor)[0], **options).message


def test_a_right_table_is_not_named_saves_runs_and_is_not_repeated():
    m, rows = after_last_month(1.0, function := watched(decay))
    report = at_the_best(m)
    assert BLAME not in report.message and not any(x in rows for x in function.seen)
    assert report.evaluations < at_the_best(fit(start=1.2)).evaluations


def test_a_right_jacobian_is_not_blamed():
    message = at_the_best(after_last_month(1.1, jacobian=slopes)[0]).message
    assert "sim.jacobian[" not in message and BLAME in message


def test_a_stale_row_does_not_let_a_zero_jacobian_pass():
    m = fit(jacobian=lambda x: np.zeros((9, 3)))
    m.sim.add_runs([[2.0, 1.5, 1.0]], [decay(np.array([2.9, 0.7, 0.5]))])
    at_the_best(m)


def test_a_stale_row_does_not_reach_the_target():
    m = fit()
    m.sim.add_runs([[2.0, 1.5, 1.0]], [DATA])
    assert pyo.SolverFactory("trfd").solve(m, target=0.1).solver.evaluations > 1
    assert ((decay(x_of(m)) - DATA) ** 2).sum() <= 0.1


@pytest.mark.parametrize("most", [None, 1])
def test_slightly_stale_rows_do_not_change_the_error_bars(most):
    """After one evaluation the answer is a row, which the analysis must run itself."""
    m, solver = fit(), pyo.SolverFactory("trfd")
    rows = [FIT.x, *FIT.x * np.random.default_rng(0).uniform(0.95, 1.05, (30, 3))]
    m.sim.add_runs(rows, [decay(x) + 0.5 * (DATA - decay(FIT.x)) for x in rows])
    solver.solve(m, max_evals=most)
    assert solver.analysis().standard_errors == approx(ERRORS, rel=0.02)


def test_a_stale_table_of_many_calls():
    m, rows = in_sections(), [(x, load) for x in np.linspace(2, 7, 40) for load in LOADS]
    m.sim.add_runs(rows, [0.8 * load / x**3 for x, load in rows])
    assert BLAME in solved(m).message


def test_a_row_that_looks_feasible_and_is_not():
    m, x = cantilever(), np.full(5, 3.0)
    m.sim.add_runs([x], [[beam(x)[0], 0.9]])
    assert BLAME in solved(m).message


def test_a_row_is_run_again_where_no_input_can_move_and_a_resume_repeats_nothing(tmp_path):
    def solve():
        m = pyo.ConcreteModel()
        m.n = pyo.Var(range(1), domain=pyo.Integers, bounds=(1, 9), initialize=2)
        m.sim = trfd.BlackBox(function := watched(lambda n: (n - 6.2) ** 2 + 1), outputs=1)
        m.cost = pyo.Objective(expr=m.sim(m.n)[0])
        m.sim.add_runs([[n] for n in range(3, 10)], [[(n - 4) ** 2] for n in range(3, 10)])
        results = pyo.SolverFactory("trfd").solve(m, journal=tmp_path / "runs.jsonl")
        pyo.assert_optimal_termination(results)
        assert m.n[0].value == 6 and results.problem.upper_bound == approx(1.04)
        return function.seen

    assert [6] in solve() and solve() == []


def test_the_best_row_is_not_lost_if_the_budget_ends_before_its_check():
    m, _ = after_last_month(1.0)
    report = pyo.SolverFactory("trfd").solve(m, max_evals=1)
    assert report.solver.termination_condition == "maxEvaluations"
    assert report.problem.upper_bound == approx(BEST, rel=1e-6)
    assert "no new run has confirmed" in report.solver.message


def test_integers_may_start_at_a_row_of_a_table_that_is_dismissed_at_once():
    result = undergo(61587, "fit+l1+int+batch+noipopt+table+stale+K=1")
    assert result.optimal and not result.faults, result.summary
