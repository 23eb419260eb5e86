"""Outputs with few digits, noise and failures, as the methods meet them."""

import zlib

import numpy as np
import pyomo.environ as pyo
import pytest
from fitting import DATA, both_methods, decay, fit, model_of, optimum, solve, values
from scipy.integrate import solve_ivp

import pyomo_trfd as trfd

START = (1.1, 1.3)


def digits(k):
    return lambda y, x: np.array([float(f"{value:.{k - 1}e}") for value in y])


def chance(x):
    """A generator that depends on the point alone, as a simulator's errors do."""
    return np.random.default_rng(zlib.crc32(x.tobytes()))


FAULTS = {
    "4 digits": (digits(4), 1e-3),
    "6 digits": (digits(6), 1e-5),
    "8 digits": (digits(8), 1e-7),
    "10 digits": (digits(10), 1e-8),
    "5 decimals": (lambda y, x: np.round(y, 5), 1e-5),
    "float32": (lambda y, x: y.astype(np.float32), 1e-7),
    "random": (lambda y, x: y * (1 + 1e-6 * chance(x).standard_normal(len(y))), 1e-6),
    "half of them": (lambda y, x: np.where(np.arange(len(y)) % 2, y, np.round(y, 5)), 1e-5),
}


def faulty_fit(name):
    return fit(lambda x: FAULTS[name][0](decay(x), x), START)


def true_misfit(m):
    return np.abs(decay(values(m.x)) - DATA).sum()


@pytest.mark.parametrize("name", FAULTS)
def test_noise_is_found_and_the_answer_is_as_good_as_it_allows(name):
    m = faulty_fit(name)
    optimum(m)
    assert true_misfit(m) <= 1 + 100 * FAULTS[name][1]
    assert len(m.spy.calls) < 100


@pytest.mark.parametrize("name", FAULTS)
def test_classic_is_never_fooled(name):
    m = faulty_fit(name)
    claimed = pyo.check_optimal_termination(solve(m, method="classic"))
    assert true_misfit(m) <= 1 + 100 * FAULTS[name][1] or not claimed


def test_classic_keeps_its_step_and_says_what_to_pass():
    m = faulty_fit("6 digits")
    results = solve(m, method="classic")
    assert m.spy.points[1, 0] - START[0] == pytest.approx(2**-26, rel=1e-6)
    assert results.solver.termination_condition == "minStepLength"
    assert "noise=" in results.solver.message


def test_the_message_states_the_accuracy():
    assert "allows an accuracy of about" in solve(faulty_fit("6 digits")).solver.message
    assert "noise" not in solve(fit()).solver.message


@both_methods
@pytest.mark.parametrize(
    "given", [{"noise": 5e-6}, {"noise": [5e-6] * 7}, {"absolute_noise": 5e-6}], ids=str
)
def test_given_noise_skips_the_search(method, given):
    m = faulty_fit("6 digits")
    optimum(m, method=method, **given)
    assert m.spy.points[1, 0] - START[0] > 1e-3
    assert true_misfit(m) <= 1 + 1e-3


def test_noise_for_the_wrong_number_of_outputs_is_refused_before_any_run():
    m = fit()
    with pytest.raises(ValueError, match="has 2 values; sim has 7 outputs"):
        solve(m, noise=[1e-6, 1e-6])
    assert not m.spy.calls


def test_the_search_costs_clean_outputs_two_runs_at_most():
    automatic, without = fit(), fit()
    optimum(automatic), optimum(without, noise=0)
    assert len(automatic.spy.calls) <= len(without.spy.calls) + 2


def test_the_tolerance_of_an_integrator():
    def integrated(x):
        times = np.linspace(0, 2, 7)
        return solve_ivp(lambda t, y: -x[1] * y, (0, 2), x[:1], t_eval=times, rtol=1e-4).y[0]

    m = fit(integrated, START)
    optimum(m)
    assert values(m.x) == pytest.approx([2, 0.7], rel=1e-3)


def test_a_rounded_constraint_beside_a_clean_objective():
    m = model_of(lambda x: [x.sum(), *digits(6)([1e8 / x.prod()], x)], [3.1, 7.3], 2, (0.1, 50))
    m.mass = pyo.Objective(expr=m.y[0])
    m.stress = pyo.Constraint(expr=m.y[1] <= 2.5e7)
    assert optimum(m) == pytest.approx(4, rel=2e-4)


@both_methods
@pytest.mark.parametrize("seed", range(3))
def test_runs_that_fail_at_random(method, seed):
    def flaky(x):
        if tuple(x) != START and chance(x + seed).random() < 0.25:
            raise RuntimeError("no licence")
        return decay(x)

    m = fit(flaky, START)
    results = solve(m, method=method)
    assert results.solver.failed_evaluations > 0
    assert pyo.check_optimal_termination(results)
    assert true_misfit(m) == pytest.approx(1, abs=1e-7)


@both_methods
def test_a_failed_difference_is_taken_on_the_other_side(method):
    m = fit(lambda x: decay(x) * (np.nan if x[1] > START[1] else 1), START)
    assert optimum(m, method=method) == pytest.approx(1, abs=1e-7)


@both_methods
def test_the_edge_of_a_failing_region_is_not_optimal(method):
    m = model_of(lambda x: x if x[0] < 2 else [np.nan], [1.0], 1)
    m.objective = pyo.Objective(expr=trfd.norm(m.y - 5, 1))
    results = solve(m, method=method)
    assert not pyo.check_optimal_termination(results)
    assert m.x[0].value == pytest.approx(2, abs=1e-4)


@both_methods
def test_a_function_that_fails_everywhere_else_stops_early_with_its_traceback(method):
    m = fit(lambda x: decay(x) if tuple(x) == START else x.tpyo, START)
    results = solve(m, method=method)
    assert results.solver.termination_condition == "error"
    assert "Traceback" in results.solver.message and "tpyo" in results.solver.message
    assert len(m.spy.calls) <= 9


def test_noise_does_not_shrink_a_variable_that_starts_at_zero():
    def noisy(x):
        clean = 5 + (x[0] - 3) ** 2 + 4 * (x[0] + x[1]) ** 2
        return clean * (1 + 1e-4 * chance(x).standard_normal())

    m = model_of(noisy, [0.0, 0.0], 1)
    m.objective = pyo.Objective(expr=m.y[0])
    solve(m)
    assert values(m.x) == pytest.approx([3, -3], abs=0.1)


def test_outputs_too_coarse_to_difference_are_not_optimal_at_the_start():
    m = model_of(lambda x: digits(4)(300 + np.array([x.prod(), x[0] + x[1] ** 2]), x), [1, 0.5], 2)
    m.objective = pyo.Objective(expr=trfd.norm(m.y - [304, 306], 1))
    assert not pyo.check_optimal_termination(solve(m)) or pyo.value(m.objective) < 2


@pytest.mark.parametrize("seed", range(4))
def test_a_noisy_answer_meets_its_limit_or_says_by_how_much_it_misses(seed):
    def cantilever(x):
        tip = (np.array([61, 37, 19, 7, 1]) / x**3).sum()
        return [0.0624 * x.sum(), tip * (1 + 0.005 * chance(x + seed).standard_normal())]

    m = model_of(cantilever, [5.0] * 5, 2, (1, 10))
    m.mass = pyo.Objective(expr=m.y[0])
    m.deflection = pyo.Constraint(expr=m.y[1] <= 1)
    message, miss = solve(m).solver.message, pyo.value(m.y[1]) - 1
    assert (f"deflection by {miss:.3g}" in message) == (miss > 1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_many_noisy_outputs_average_out(seed):
    """The least expected misfit is 0.54, and its scatter 0.03."""
    t, sigma, random = np.linspace(0, 5, 600), 0.03, np.random.default_rng(seed)

    def clean(x):
        return x[0] * np.exp(-x[1] * t) * np.cos(x[2] * t) + x[3]

    def noisy(x):
        return clean(x) + sigma * random.standard_normal(len(t)) - data

    data = clean([1.5, 0.4, 2.2, 0.5])
    result = trfd.minimize(noisy, [1, 0.6, 1.9, 0.3], outer="squares")
    assert not result.success or np.sum((clean(result.x) - data) ** 2) < 0.3 * len(t) * sigma**2


@pytest.mark.parametrize("frequency", [3e3, 1e4, 1e5])
def test_a_fine_ripple_in_exact_outputs_is_not_called_noise(frequency):
    m = model_of(lambda x: 1 + (x - 2) ** 2 + 0.05 * np.sin(frequency * x), [1.0], 1)
    m.objective = pyo.Objective(expr=m.y[0])
    assert "noise" not in solve(m).solver.message
