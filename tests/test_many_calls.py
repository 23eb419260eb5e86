"""Every guard and feature must hold however many calls a model has, and whatever its algebra."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_trfd as trfd
from benchmarks.ordeals import undergo
from benchmarks.problems.equations import Hide, tank


def solve(m, **options):
    solver = pyo.SolverFactory("trfd")
    return solver.solve(m, **options).solver, solver.history


def calls(count, function, start, bounds):
    """The sum of function(x_i, p_i), with p from 1 to 2."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count), initialize=start, bounds=bounds)
    m.box = pyo.ExternalFunction(function)
    m.f = pyo.Objective(expr=sum(m.box(m.x[i], 1 + i / count) for i in range(count)))
    return m


def bowl(x, p):
    """Least at x = p + 0.5, where it is 1."""
    return math.exp(x - p - 0.5) - (x - p - 0.5)


TRAPS = {
    "saddle": (lambda x: [x[0] * x[1] - 1], [0.0, 0.0]),
    "plateau": (lambda x: [np.tanh(x[0] - 1)], [25.0]),
    "tiny start": (lambda x: [x[0] - 3, x[1] - 2], [1e-9, 1.0]),
    "huge variable": (lambda x: [x[0] - 2, 1e-9 * x[1] - 1], [1.0, 1.0]),
    "tiny variable from 0": (lambda x: [np.exp(min(1e7 * x[0], 700)) - 2], [0.0]),
}


@pytest.mark.parametrize("count", [1, 2, 5, 10])
@pytest.mark.parametrize("trap", TRAPS)
def test_a_trap_is_escaped_however_many_calls_hold_it(trap, count):
    function, start = TRAPS[trap]
    m = pyo.ConcreteModel()
    m.u = pyo.Var(range(count), range(len(start)), initialize=lambda m, i, j: start[j])
    m.box = trfd.BlackBox(function, len(function(np.array(start))))
    outputs = np.concatenate([m.box(list(m.u[i, :])) for i in range(count)])
    m.f = pyo.Objective(expr=trfd.norm(outputs, 1) / count)
    report, _ = solve(m)
    assert m.f() < 1e-6 and "noise" not in report.message, report.message


def test_variables_on_a_plateau_are_moved_or_named():
    m = calls(9, lambda x, p: 1 + (1 / (1 + math.exp(p - x)) - 0.5) ** 2, 25, (-50, 50))
    report, _ = solve(m)
    claimed = report.termination_condition == "optimal" and "plateau" not in report.message
    assert not claimed or m.f() == approx(9, abs=1e-4)


@pytest.mark.parametrize("count", [1, 10])
def test_a_first_difference_below_the_last_digit_is_lengthened(count):
    m = calls(count, lambda x, p: float(f"{1000 + (x - 3 * p) ** 2:.4g}"), 0.2, (0, 10))
    solve(m, target=1001 * count)
    assert m.f() <= 1001 * count


@pytest.mark.parametrize("count", [9, 10])
def test_heaters_with_six_digits_are_feasible(count):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count), initialize=1e-4, bounds=(0, 5))
    m.box = pyo.ExternalFunction(lambda duty: float(f"{300 + 10 * duty:.6g}"))
    m.hot = pyo.Constraint(range(count), rule=lambda m, i: m.box(m.x[i]) >= 320)
    m.f = pyo.Objective(expr=sum(m.x.values()))
    report, _ = solve(m)
    assert report.termination_condition == "optimal" and report.evaluations <= 25
    assert m.f() == approx(2 * count, abs=1e-2)


def test_one_failed_call_loses_that_call_only():
    """Of 60 calls that each fail one time in ten, hardly ever do all work."""
    random, seen = np.random.default_rng(0), set()

    def flaky(x, p):
        if p in seen and random.random() < 0.1:
            raise RuntimeError("no licence")
        seen.add(p)
        return bowl(x, p)

    report, history = solve(calls(60, flaky, 1.0, (0, 5)))
    assert report.termination_condition == "optimal"
    assert history.iterations[-1].objective == approx(60, abs=1e-5)
    assert report.calls["box"] <= 20 * 60


def test_each_call_slides_along_a_wall_of_its_own():
    """On the wall a + 2b = 3 the least value is 0.2."""

    def walled(a, b, _):
        if a + 2 * b > 3:
            raise RuntimeError("diverged")
        return (a - 2) ** 2 + (b - 1) ** 2

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), range(2), initialize=lambda m, i, j: [0.3 + 0.1 * i, 0.5][j])
    m.box = pyo.ExternalFunction(walled)
    m.f = pyo.Objective(expr=sum(m.box(*m.x[i, :], i) for i in range(3)) / 3)
    report, _ = solve(m)
    assert m.f() < 0.25 and "Failed runs bound the answer" in report.message


def test_one_binary_in_the_algebra_costs_little():
    m = calls(30, bowl, 1.0, (0, 5))
    m.k = pyo.Var(domain=pyo.Binary, initialize=0)
    m.room = pyo.Constraint(expr=m.x[0] <= 1 + m.k)
    m.f.expr += 0.01 * m.k
    report, _ = solve(m)
    assert m.f() == approx(30.01, abs=1e-5) and report.evaluations <= 45


def test_warmstart_begins_at_the_best_run_of_many_calls(tmp_path):
    journal = tmp_path / "runs.jsonl"
    solve(calls(12, bowl, 1.0, (0, 5)), journal=journal)
    _, history = solve(calls(12, bowl, 1.0, (0, 5)), journal=journal, warmstart=True)
    assert history.iterations[0].objective == approx(12, abs=1e-4)


def test_a_new_objective_uses_all_of_the_journal(tmp_path):
    def tilted():
        m = calls(40, bowl, 1.0, (0, 5))
        m.f.expr += 0.05 * sum(m.x.values())
        return m

    first, _ = solve(calls(40, bowl, 1.0, (0, 5)), journal=(journal := tmp_path / "runs.jsonl"))
    second, _ = solve(m := tilted(), journal=journal)
    assert second.reused_evaluations == first.evaluations
    assert second.evaluations < solve(tilted())[0].evaluations
    assert m.x[0].value == approx(1.5 + math.log(0.95), abs=1e-3)


def test_a_time_limit_holds_while_a_journal_is_searched(tmp_path):
    solve(calls(20, bowl, 1.0, (0, 5)), journal=(journal := tmp_path / "runs.jsonl"))
    report, history = solve(
        calls(20, bowl, 1.0, (0, 5)), journal=journal, warmstart=True, time_limit=1e-9
    )
    assert report.termination_condition == "maxTimeLimit"
    assert history.iterations[0].objective > 21  # the search for the best run was given up


def test_batches_work_with_spacing_rows_around_one_wide_simulator():
    def points(batch):
        m, n = pyo.ConcreteModel(), 8
        m.x = pyo.Var(range(2 * n), initialize=lambda m, i: 3.0 * (i % n) + 0.1 * i)
        m.box = trfd.BlackBox(lambda x: np.cosh(0.1 * x), outputs=2 * n)
        m.f = pyo.Objective(expr=m.box(m.x).sum())
        m.apart = pyo.ConstraintList()
        for i, j in itertools.combinations(range(n), 2):
            m.apart.add((m.x[i] - m.x[j]) ** 2 + (m.x[n + i] - m.x[n + j]) ** 2 >= 4)
        for i in range(n):
            m.apart.add(m.x[i] ** 2 + m.x[n + i] ** 2 <= 2500)
        return solve(m, max_iter=2, batch_size=batch)[0].evaluations

    assert points(8) >= points(1) + 10


@pytest.mark.parametrize(
    ("weight", "elements", "optimum"), [(800, 20, 4.8645826), (2000, 25, 11.823486)]
)
def test_the_control_of_an_exothermic_tank(weight, elements, optimum):
    """The optima are POUNCE's."""
    m = tank(Hide(), weight, elements)
    assert solve(m, max_evals=40)[0].termination_condition == "optimal"
    assert m.goal() == approx(optimum, rel=1e-6)


COMBINATIONS = {
    "sites+lowsentinel+starts+K=5": 0,
    "sites+lowsentinel+target": 0,
    "sites+lowsentinel+warm": 0,
    "fit+lowsentinel+int": 0,
    "column+int+wall": 0,
    "heaters+digits+squares": 0,
    "heaters+squares+noise+K=22": 285,
    "heaters+l1+digits+flaky+wall+K=7": 419,
    "heaters+squares+algint+digits+flaky+wall+K=1": 107,
    "heaters+noobj+noise+flaky+K=48": 10394,
    "heaters+squares+noise+duals+K=1": 10214,
    "heaters+squares+int+digits+starts+K=43": 10149,
    "sites+noobj+int+loud+K=1": 653,
    "sites+wall+K=51": 1,
    "sites+max+ineq+wall+K=60": 455,
    "sites+sentinel+l1": 0,
    "sites+jump+K=4": 0,
    "sites+int+noise+batch": 0,
    "sites+ineq+digits+resume": 0,
    "sites+failing+max+starts+K=4": 0,
    "sites+infeas+single+K=22": 139,
    "sites+squares+infeas+int+noise+warm+starts+noipopt+K=3": 412,
    "tanks+algint+K=6": 0,
    "tanks+wall+single+noipopt": 0,
    "fit+ineq+noise+int+resume": 0,
}


@pytest.mark.parametrize("name", COMBINATIONS)
def test_features_in_combination(name):
    result = undergo(COMBINATIONS[name], name)
    assert result.solved and not result.faults, result.summary


def test_short_steps_that_add_up_do_not_pass_for_convergence():
    # Without Ipopt, the tanks' balances give many steps that each gain less than the noise.
    result = undergo(20844, "tanks+digits+noipopt+wrong+K=44")
    assert result.optimal and not result.faults, result.summary


def test_noise_that_heavy_weights_magnify_allows_no_claim():
    name = "sites+squares+infeas+algint+loud+failing+batch+noipopt+table+stale+K=17"
    assert not undergo(40039, name, max_evals=120).optimal


def test_calls_with_small_outputs_do_not_borrow_the_absolute_noise_of_large_ones():
    # The noise is relative, and the last tanks' rates are far below the first one's.
    result = undergo(21211, "tanks+squares+loud+noipopt+K=34")
    assert result.solved and "false `optimal`" not in result.faults, result.summary
