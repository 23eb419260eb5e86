"""Intervals and forecasts after hard fits, some of them likenesses of PEtab's problems."""

import math
import re
import time

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import brentq, minimize_scalar

import pyomo_trfd as trfd

SOLVER = pyo.SolverFactory("trfd")
T = np.linspace(0.5, 6, 12)
WIGGLE = np.sin(17.0 * np.arange(12) ** 2)


def test_the_history_names_its_outputs():
    """`outputs` is one unlabelled array, whose order depends on how the objective is written."""

    def first_outputs(estimate_sigma):
        m = pyo.ConcreteModel()
        m.k = pyo.Var(initialize=0.5)
        m.s = pyo.Var(initialize=0.0, bounds=(-5, 5))
        rs = []
        for dose in (1, 2, 3):
            box = trfd.BlackBox(lambda k, dose=dose: dose * np.exp(-k * T[:2]), outputs=2)
            m.add_component(f"c{dose}", box)
            rs += list(box(m.k) - dose * np.exp(-0.7 * T[:2]) - 0.01)
        m.f = pyo.Objective(
            expr=sum(0.5 * (r / 10**m.s) ** 2 + np.log(10) * m.s for r in rs)
            if estimate_sigma
            else sum(r**2 for r in rs)
        )
        solver = pyo.SolverFactory("trfd")
        solver.solve(m, max_evals=2)
        return dict(
            zip(solver.history.output_names, solver.history.evaluations[0].outputs, strict=True)
        )

    assert first_outputs(True) == first_outputs(False)


def test_profile_of_a_laplace_likelihood_with_estimated_scale():
    """PEtab's noiseDistribution=laplace. A likelihood-ratio interval needs no Hessian."""
    m = pyo.ConcreteModel()
    m.k = pyo.Var(initialize=0.5, bounds=(0.01, 5))
    m.b = pyo.Var(initialize=0.1, bounds=(1e-4, 5))
    m.sim = trfd.BlackBox(lambda k: np.exp(-k * T), outputs=12)
    r = m.sim(m.k) - np.exp(-0.7 * T) - 0.02 * WIGGLE
    m.f = pyo.Objective(expr=abs(r).sum() / m.b + 12 * pyo.log(2 * m.b))
    solver = pyo.SolverFactory("trfd")
    pyo.assert_optimal_termination(solver.solve(m))
    low, high = solver.analysis(errordef=0.5).profile(m.k)
    assert 0.6 < low < m.k.value < high < 0.8


def test_profile_tells_of_a_better_fit_that_it_ran():
    """The profile walks through a much better minimum, which voids the estimate."""
    seen = []

    def residuals(x):
        r = np.array([x[0] ** 2 - 1, 0.9 * (x[0] - 1), x[1] - 1, 0.1 * (x[1] - 1.1)]) * [
            1.6,
            1,
            1,
            1,
        ]
        seen.append(r @ r)
        return r

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), initialize={0: -1.0, 1: 1.2}, bounds=(-5, 5))
    m.sim = trfd.BlackBox(residuals, outputs=4)
    m.f = pyo.Objective(expr=(m.sim(m.x) ** 2).sum())
    solver = pyo.SolverFactory("trfd")
    pyo.assert_optimal_termination(solver.solve(m))
    analysis, fitted = solver.analysis(absolute_sigma=True), pyo.value(m.f)
    with pytest.warns(UserWarning, match="better fit"):
        analysis.profile(m.x[0])
    assert min(seen) < fitted - 1 and "Solve again from x[0] = " in " ".join(str(analysis).split())


def test_errors_that_the_curvature_belies_are_marked():
    """Two nearly equal rates, as in Boehm: Gauss-Newton drops the curvature that limits them."""

    def chain(x):
        a, b = 10.0**x
        return a * b * T * np.exp(-b * T) * (np.expm1((b - a) * T) / ((b - a) * T) if a != b else 1)

    data = chain(np.log10([0.69, 0.71])) + 0.002 * WIGGLE
    centre = np.log10([0.69, 0.71])
    J = np.array([(chain(centre + h) - chain(centre - h)) / 2e-5 for h in 1e-5 * np.eye(2)]).T
    data -= J @ np.linalg.lstsq(J, data - chain(centre), rcond=None)[0]  # the minimum is at centre
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), initialize={0: -0.2, 1: -0.1}, bounds=(-3, 3))
    m.sim = trfd.BlackBox(chain, outputs=12)
    m.f = pyo.Objective(expr=0.5 * (((m.sim(m.x) - data) / 0.002) ** 2).sum())
    solver = pyo.SolverFactory("trfd")
    pyo.assert_optimal_termination(solver.solve(m))
    analysis = solver.analysis(errordef=0.5)
    low, high = analysis.profile(m.x[0])
    assert 3.92 * analysis.standard_errors[0] > 3 * (high - low)
    assert "x[0], x[1] to be reliable. Use profile." in " ".join(str(analysis).split())


def beside_a_blow_up(phase=0):
    """As in Crauste: a smooth fit near a finite-time blow-up. x[0] has 12 exact outputs of its own
    (standard error below 0.01). The integrator's 1e-8 error is amplified in other outputs only."""
    gap = 1e-5

    def sim(x):
        room = (
            1
            - x[1] * x[2] ** 0.5 * (1 + 0.1 * (x[0] - 0.7))
            + 1e-8 * np.sin(1e9 * (x @ [1, 2.3, 3.7]) + phase)
        )
        if room <= 0:
            raise RuntimeError("the ODE blows up")
        return np.r_[np.exp(-x[0] * T), -np.log(room) * T / 6, x[2] * T]

    truth = np.array([0.7, 1 - gap, 1.0])
    data = sim(truth) + 0.01 * np.r_[WIGGLE, WIGGLE[::-1], -WIGGLE]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), initialize=dict(enumerate(truth)), bounds=(0.01, 10))
    m.sim = trfd.BlackBox(sim, outputs=36)
    m.f = pyo.Objective(expr=0.5 * (((m.sim(m.x) - data) / 0.01) ** 2).sum())
    return m


def test_a_well_measured_rate_is_not_undetermined_beside_a_blow_up():
    m = beside_a_blow_up()
    solver = pyo.SolverFactory("trfd")
    solver.solve(m)  # whether it can claim the optimum depends on the rounding
    analysis = solver.analysis(errordef=0.5)
    assert not analysis.undetermined
    assert analysis.jacobian[:12, 0] * 0.01 * 2**0.5 == approx(-T * np.exp(-0.7 * T), rel=1e-3)


def test_predict_a_new_condition():
    """A forecast for a dose that was not in the fit, from the same black box."""
    m = pyo.ConcreteModel()
    m.k = pyo.Var(initialize=0.5, bounds=(0.01, 5))
    m.sim = trfd.BlackBox(lambda k, dose: dose * np.exp(-k * T), outputs=12)
    m.f = pyo.Objective(expr=((m.sim(m.k, 1.0) - np.exp(-0.7 * T) - 0.01 * WIGGLE) ** 2).sum())
    solver = pyo.SolverFactory("trfd")
    pyo.assert_optimal_termination(solver.solve(m))
    analysis = solver.analysis()
    np.testing.assert_allclose(
        analysis.predict(m.sim(m.k, 2.0))[1], 2 * analysis.predict(m.sim(m.k, 1.0))[1], rtol=1e-2
    )


def test_an_error_near_a_bound_is_that_of_the_curvature():
    result = trfd.minimize(lambda x: (x[0] - 0.02) ** 2, [0.5], "identity", bounds=[(0, 1)])
    assert result.analysis(errordef=0.5).standard_errors[0] == pytest.approx(0.5**0.5, rel=0.02)


def test_the_near_end_of_a_lopsided_profile():
    s = np.array([0.5, 1, 1.5, 2, 3, 4])
    data = 10 * s / (20 + s) + 0.03 * np.array([0.6, -0.9, 0.4, 0.8, -1.1, 0.5])
    m = pyo.ConcreteModel()
    m.top, m.half = (pyo.Var(bounds=(0.1, 1e4), initialize=v) for v in (8, 15))
    m.sim = trfd.BlackBox(lambda top, half: top * s / (half + s), outputs=6)
    m.misfit = pyo.Objective(expr=sum(((m.sim(m.top, m.half) - data) / 0.1) ** 2))
    SOLVER.solve(m)
    low, _ = SOLVER.analysis(absolute_sigma=True).profile(m.top)

    def least(top):
        def misfit(half):
            return (((top * s / (half + s) - data) / 0.1) ** 2).sum()

        return minimize_scalar(misfit, bounds=(0.1, 1e3), options={"xatol": 1e-9}).fun

    assert low == pytest.approx(
        brentq(lambda top: least(top) - m.misfit() - 3.8415, 1, m.top.value), rel=0.005
    )


def line(function=None, **options):
    """A straight line through data of a known scatter, whose intervals are exact."""
    m, calls = pyo.ConcreteModel(), []

    def simulate(x, shift):
        calls.append((*x, shift))
        return x[0] + x[1] * (T + shift)

    m.x = pyo.Var(range(2), initialize=1.0)
    m.sim = trfd.BlackBox(function or simulate, outputs=12)
    m.f = pyo.Objective(expr=(((m.sim(m.x, 0) - 2 - 0.5 * T - 0.1 * WIGGLE) / 0.1) ** 2).sum())
    solver = pyo.SolverFactory("trfd")
    pyo.assert_optimal_termination(solver.solve(m, **options))
    return m, solver.analysis(absolute_sigma=True), calls


def line_at(t):
    """Its value and standard error there."""
    X, row = np.c_[np.ones(12), T], np.array([1, t])
    best = np.linalg.lstsq(X, 2 + 0.5 * T + 0.1 * WIGGLE, rcond=None)[0]
    return row @ best, 0.1 * math.sqrt(row @ np.linalg.solve(X.T @ X, row))


@pytest.mark.parametrize("shift", [0, 4])
@pytest.mark.parametrize("options", [{}, {"workers": 2, "asynchronous": True}], ids=str)
def test_the_profile_of_an_output_is_that_of_linear_algebra(shift, options):
    m, analysis, _ = line(**options)
    m.last = pyo.Expression(expr=m.sim(m.x, shift)[-1])
    value, error = line_at(T[-1] + shift)
    assert analysis.predict(m.last) == approx((value, error), rel=1e-4)
    ends = analysis.profile(m.last)
    assert ends == approx((value - 1.96 * error, value + 1.96 * error), abs=0.03 * error)
    curve = analysis.profiles["last"]
    assert curve.interval == ends and "Use profile" not in str(analysis)
    assert curve.rises == approx(((curve.values - value) / error) ** 2, abs=0.1)


def test_algebra_and_arrays_can_be_profiled_and_the_old_keyword_stays():
    m, analysis, _ = line()
    low, high = analysis.profile(m.x)
    assert (low[1], high[1]) == analysis.profile(variable="x[1]")
    assert analysis.profile(pyo.exp(m.x[1])) == approx(np.exp([low[1], high[1]]), rel=1e-3)


def test_a_forecast_runs_only_its_own_call_and_keeps_the_runs_in_the_journal(tmp_path):
    def forecast():
        m, analysis, calls = line(journal=tmp_path / "runs.jsonl")
        m.other = trfd.BlackBox(lambda x: calls.append("other") or x[0] + 20 * x[1], outputs=1)
        before = len(calls)
        values, errors = analysis.predict([m.sim(m.x, 4)[-1], m.other(m.x)[0]])
        assert np.c_[values, errors] == approx(np.array([line_at(10), line_at(20)]), rel=1e-4)
        return calls[before:], calls

    new, _ = forecast()
    assert sorted(str(call[-1]) for call in new) == ["4.0"] * 5 + ["r"] * 5
    assert forecast()[1] == []


def test_a_forecast_that_cannot_be_run_names_the_cause():
    m, analysis, _ = line(lambda x, shift: x[0] + x[1] * T * math.sqrt(1 - shift))
    with pytest.raises(trfd.BlackBoxError, match="math domain error"):
        analysis.predict(m.sim(m.x, 4)[0])


def test_a_profile_keeps_to_its_budget_and_goes_on_when_asked_again():
    m, analysis, calls = line()
    before = len(calls)
    with pytest.warns(UserWarning, match="1 more runs were not enough"):
        assert np.isnan(analysis.profile(m.x[0], max_evals=1)).all()
    assert len(calls) == before + 1
    value, error = line_at(0)
    assert analysis.profile(m.x[0]) == approx(
        (value - 1.96 * error, value + 1.96 * error), abs=1e-3
    )
    assert len(set(calls)) == len(calls)
    with pytest.raises(ValueError, match="max_evals"):
        analysis.profile(m.x[0], max_evals=0)


def test_a_profile_keeps_to_the_time_limit_and_shows_its_progress(capsys, monkeypatch):
    m, analysis, _ = line(tee=True, time_limit=1000)
    analysis.profile(m.x[0])
    assert "profile of x[0] at" in capsys.readouterr().out
    now, hours = time.monotonic, iter(range(10**6))
    monkeypatch.setattr(time, "monotonic", lambda: now() + 3600 * next(hours))
    with pytest.warns(UserWarning, match="time_limit"):
        assert np.isnan(analysis.profile(m.x[1])).all()


def test_steps_that_stall_within_a_few_times_the_noise_claim_a_coarser_accuracy():
    """The valley is too thin for the steps. Without that last attempt, under a third claim."""
    # Each of the three series has a parameter of its own.
    noise = 0.01 * np.array([WIGGLE, WIGGLE[::-1], -WIGGLE])
    slopes = [T * np.exp(-0.7 * T), T, T]
    left = (e @ e - (e @ s) ** 2 / (s @ s) for e, s in zip(noise, slopes, strict=True))
    best, claims = sum(left) / 2e-4, 0
    for phase in range(24):
        m = beside_a_blow_up(phase)
        report = SOLVER.solve(m).solver
        if report.termination_condition == "optimal":
            claims += 1
            assert m.f() - best < float(re.search(r"accuracy of about (\S+)", report.message)[1])
    assert claims > 10
