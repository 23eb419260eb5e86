"""Awkward units, and points that only look like minima."""

import numpy as np
import pyomo.environ as pyo
import pytest
from fitting import peak, solve
from scipy.linalg import hilbert
from scipy.optimize import least_squares

import pyomo_trfd as trfd


def rosenbrock(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def test_a_faint_peak_is_fitted_from_height_one():
    """A peak 1e-12 high is fitted exactly."""
    t, truth = np.linspace(6558, 6568, 41), [1e-12, 6563.8, 1.3]
    data = peak(t, *truth)
    result = trfd.minimize(lambda x: peak(t, *x) - data, [1, 6563.5, 1], outer="squares")
    assert result.fun < 1e-6 * (data @ data), result.message


def test_a_time_with_a_large_offset_is_fitted():
    """The best misfit is reached, as with COBYQA."""
    epoch = 2458000.5
    t = epoch + np.linspace(-0.2, 0.2, 81)

    def transit(middle, depth):
        return 1 - depth * np.exp(-(((t - middle) / 0.05) ** 4))

    data = transit(epoch, 0.01) + 3e-4 * np.sin(37.0 * np.arange(81) ** 2)
    shifted = least_squares(
        lambda z: transit(epoch - 0.01 + z[0], z[1]) - data, [0.01, 0.01], diff_step=1e-4
    )
    for late in (0.01, -0.015, 0.02):
        result = trfd.minimize(lambda x: transit(*x) - data, [epoch + late, 0.008], outer="squares")
        assert result.fun < 1.05 * (2 * shifted.cost), result.message


def test_a_plateau_is_not_plain_optimal():
    """Variables without effect are named, or it is not `optimal`."""
    t = np.linspace(0, 10, 41)
    data = 1 + peak(t, 3, 5, 0.7)
    start = {"base": 0.5, "height": 1.0, "centre": 100.0, "width": 1.0}
    m = pyo.ConcreteModel()
    m.x = pyo.Var(list(start), initialize=start)
    m.sim = trfd.BlackBox(lambda x: x[0] + peak(t, *x[1:]), len(t))
    m.misfit = pyo.Objective(expr=((m.sim(m.x) - data) ** 2).sum())
    results = solve(m)
    if pyo.check_optimal_termination(results) and pyo.value(m.misfit) > 1e-6:
        assert all(name in results.solver.message for name in ("height", "centre", "width"))


def test_a_start_at_the_minimum_is_optimal():
    """x² from 0 is `optimal`."""
    result = trfd.minimize(lambda x: x[0] ** 2, [0.0], outer="identity")
    assert result.success and result.fun < 1e-12, result.message


def test_solving_again_from_the_solution_is_optimal():
    """A second solve confirms the first."""
    first = trfd.minimize(rosenbrock, [-1.2, 1], outer="identity", max_evals=1000)
    again = trfd.minimize(rosenbrock, first.x, outer="identity")
    assert first.success and again.success and again.fun < 1e-10, again.message


@pytest.mark.parametrize("start", [(0.0, 1.0), (0.0, 10.0)], ids=["usual", "beyond"])
def test_powells_badly_scaled_function_as_one_output(start):
    """It falls to 0, as with Nelder-Mead."""

    def powell(x):
        return (1e4 * x[0] * x[1] - 1) ** 2 + (np.exp(-x).sum() - 1.0001) ** 2

    result = trfd.minimize(powell, start, outer="identity", max_evals=1000)
    assert result.fun < 1e-12, result.message


def test_an_inflection_on_the_way_is_passed():
    """x³ on [-1, 1] falls from 0.5 to -1."""
    result = trfd.minimize(lambda x: x[0] ** 3, [0.5], outer="identity", bounds=[(-1, 1)])
    assert result.fun == pytest.approx(-1), result.message


def test_a_saddle_across_the_axes_is_left():
    """The minimum is 1.875, down the diagonal."""

    def saddle(x):
        a, b = x - 1
        return 2 + a**2 - 3 * a * b + b**2 + a**4 + b**4

    result = trfd.minimize(saddle, [1.0, 1.0], outer="identity")
    assert result.fun == pytest.approx(1.875, abs=1e-4), result.message


def test_an_exact_fit_at_the_origin_ends_though_it_is_ill_conditioned():
    result = trfd.minimize(hilbert(20).dot, np.ones(20), outer="linf")
    assert result.success and result.fun < 1e-9 and result.nfev < 10 * 21


def test_a_narrow_edge_is_not_taken_for_noise():
    """An edge in millimetres, fitted in metres."""
    u = np.linspace(0, 1, 25)

    def misfit(p):
        return p[0] * np.tanh((1e-3 * u - p[1]) / p[2]) - 3 * np.tanh((u - 0.6) / 0.15)

    result = trfd.minimize(misfit, [1, 0, 1], outer="squares")
    assert "noise" not in result.message
    assert not result.success or result.fun < 1e-3, result.message


@pytest.mark.parametrize("width", [0.05, 0.2])
def test_one_narrow_parameter_does_not_freeze_the_others(width):
    t = np.linspace(0, 5, 12)

    def misfit(p):
        if abs(p[2] / 2e-4 - 1) > width:
            raise RuntimeError("no convergence")
        return p[0] * np.exp(-p[1] * t) + 10 * p[2] * t - 3 * np.exp(-0.8 * t)

    assert trfd.minimize(misfit, [1, 1, 2e-4], outer="squares", max_evals=150).fun < 0.01


@pytest.mark.parametrize("amplitude", [-3e-14, 2e-11, 7e-13])
def test_a_tiny_amplitude_is_fitted_or_not_claimed(amplitude):
    t = np.linspace(0, 4, 25)

    def ring(x):
        return x[0] * np.exp(-x[1] * t) * np.sin(x[2] * t)

    data = ring([amplitude, 0.5, 2.4])
    result = trfd.minimize(lambda x: ring(x) - data, [1, 0.35, 2.1], outer="squares")
    assert not result.success or result.fun < 1e-6 * (data @ data)


@pytest.mark.parametrize("n, simulated, least", [(2, True, -1), (2, False, -2), (4, False, -2)])
def test_the_top_of_a_curved_constraint_is_left(n, simulated, least):
    """The start meets the KKT conditions, and no straight line leads down from it."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(n), initialize=lambda m, i: float(i == 0), bounds=(-2, 2))
    m.box = trfd.BlackBox(lambda x: [x[0], x @ x], 2)
    height, square = m.box(m.x)
    square = square if simulated else sum(x**2 for x in m.x.values())
    m.sphere = pyo.Constraint(expr=square == 1 if simulated else square >= 1)
    m.height = pyo.Objective(expr=height)
    pyo.assert_optimal_termination(pyo.SolverFactory("trfd").solve(m))
    assert pyo.value(m.height) == pytest.approx(least, abs=1e-6)
