"""The options `accuracy` and `absolute_accuracy`: a looser one ends sooner, and still holds."""

import re

import numpy as np
import pyomo.environ as pyo
import pytest
from fitting import both_methods, model_of, solve
from test_stale_runs import BEST, ERRORS, fit, slopes

LEAST = 1000.0


def bowl(start=(3.0, -2.0, 1.5)):
    """Its minimum is singular, so that each further digit takes runs."""
    m = model_of(lambda x: [LEAST + np.sum((x - 1) ** 4) + (x[0] - x[1]) ** 2], start, 1)
    m.objective = pyo.Objective(expr=m.y[0])
    return m


def stated(results):
    return float(re.search(r"accuracy of about (\S+)", results.solver.message)[1])


@pytest.mark.parametrize("seed", range(4))
def test_a_looser_absolute_accuracy_ends_sooner_and_within_it(seed):
    start, runs = np.random.default_rng(seed).uniform(2, 4, 3), []
    for accuracy in (0.1, 1e-5):
        results = solve(m := bowl(start), absolute_accuracy=accuracy, accuracy=1e-12)
        pyo.assert_optimal_termination(results)
        assert pyo.value(m.objective) - LEAST <= accuracy == stated(results)
        runs.append(results.solver.evaluations)
    assert runs[0] < 0.8 * runs[1]


@both_methods
def test_the_looser_of_the_two_holds(method):
    solve(plain := bowl(), accuracy=1e-4, method=method)
    solve(both := bowl(), accuracy=1e-4, absolute_accuracy=1e-9, method=method)
    assert both.spy.calls == plain.spy.calls


def test_it_loosens_no_constraint():
    m = model_of(lambda x: [x.sum(), x @ x], [3.0, 1.0], 2)
    m.objective = pyo.Objective(expr=m.y[0])
    m.disc = pyo.Constraint(expr=m.y[1] <= 2)
    pyo.assert_optimal_termination(solve(m, absolute_accuracy=0.5))
    assert pyo.value(m.y[1]) <= 2 + 1e-5 and pyo.value(m.objective) <= -2 + 0.5


def test_it_does_not_pass_a_maximum_for_a_minimum():
    m = model_of(lambda x: [10 * np.cos(x[0])], [0.0], 1)
    m.objective = pyo.Objective(expr=m.y[0])
    pyo.assert_optimal_termination(solve(m, absolute_accuracy=0.1))
    assert pyo.value(m.objective) <= -9.9


@pytest.mark.parametrize(
    ("function", "start"),
    [
        (lambda x: 1e-4 * (x[0] - 300) ** 2, [100.0]),
        (lambda x: 1e-4 * ((x - 300) ** 2).sum(), [1.0, 2.0, 3.0]),
        (lambda x: 1e-2 * abs(x[0] - 3000), [1.0]),
        (lambda x: 1e-5 * (x[0] - 1000) ** 2 + 100 * (x[1] - x[2]) ** 2 + x[2] ** 2, [1, 1, 2]),
    ],
)
def test_nor_a_long_gentle_slope_for_a_plain(function, start):
    """Within a tenth of the variable's size there is less to gain than matters."""
    m = model_of(function, start, 1)
    m.objective = pyo.Objective(expr=m.y[0])
    pyo.assert_optimal_termination(solve(m, absolute_accuracy=1.0))
    assert pyo.value(m.objective) <= 1.0


@pytest.mark.parametrize("value", [0, -1, "tight", np.inf])
def test_it_must_be_a_positive_number(value):
    with pytest.raises(ValueError, match=r"absolute_accuracy.*a positive number"):
        solve(bowl(), absolute_accuracy=value)


def test_two_digits_of_accuracy_do_not_pass_a_multiple_of_the_minimum():
    m, solver = fit(jacobian=lambda x: slopes(x) * [1, 2, 1]), pyo.SolverFactory("trfd")
    pyo.assert_optimal_termination(solver.solve(m, accuracy=1e-2))
    assert pyo.value(m.misfit) < 1.1 * BEST
    assert solver.analysis().standard_errors == pytest.approx(ERRORS, rel=0.1)
