"""Errors of priors and likelihoods, forecasts and profiles, against closed forms and SciPy."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from fitting import model_of, values
from pytest import approx
from scipy import optimize, stats

import pyomo_trfd as trfd

T, SIGMA = np.linspace(0, 4, 30), 0.05
DATA = 3 * np.exp(-0.7 * T) + 0.5 + SIGMA * np.random.default_rng(0).standard_normal(30)
QUANTILE = stats.chi2.ppf(0.95, 1)


def decay(x):
    return x[0] * np.exp(-x[1] * T) + x[2]


def slopes(x):
    e = np.exp(-x[1] * T)
    return np.column_stack([e, -x[0] * T * e, np.ones_like(T)])


def errors(jacobian):
    return np.sqrt(np.diag(np.linalg.inv(jacobian.T @ jacobian)))


def chi2(m, y=None):
    return (((m.y[:30] - DATA) / SIGMA) ** 2).sum()


def fit(
    objective=chi2, function=decay, start=(1.0,) * 3, outputs=30, sense=pyo.minimize, **options
):
    m = model_of(function, start, outputs, bounds=options.pop("bounds", (0, 10)))
    m.misfit = pyo.Objective(expr=objective(m), sense=sense)
    solver = pyo.SolverFactory("trfd")
    solver.solve(m, **options)
    return solver, m


def text(analysis):
    return " ".join(str(analysis).split())


def test_a_prior_needs_absolute_sigma_and_says_so_before_any_run():
    solver, m = fit(lambda m: chi2(m) + ((m.x[1] - 0.6) / 0.02) ** 2)
    before = len(m.spy.calls)
    assert solver.analysis().standard_errors is None and len(m.spy.calls) == before
    assert "absolute_sigma=True" in text(solver.analysis())
    analysis = solver.analysis(absolute_sigma=True)
    expected = errors(np.vstack([slopes(values(m.x)) / SIGMA, [0, 50, 0]]))
    assert analysis.standard_errors == approx(expected, rel=1e-3)
    assert "1 of them are a prior" in text(analysis)


def test_in_an_equation_oriented_fit_a_ridge_is_no_datum():
    data = 2 / 1.3 ** np.arange(1, 9) + np.random.default_rng(0).normal(0, 0.02, 8)
    m = pyo.ConcreteModel()
    m.k, m.c = pyo.Var(initialize=0.5), pyo.Var(range(9), initialize=1.0)
    m.rate = pyo.ExternalFunction(lambda k, c: k * c)
    m.balance = pyo.Constraint(
        range(8), rule=lambda m, i: m.c[i] - m.c[i + 1] == m.rate(m.k, m.c[i + 1])
    )
    m.misfit = pyo.Objective(
        expr=sum((m.c[i + 1] - data[i]) ** 2 for i in range(8)) + 0.01 * m.k**2
    )
    (solver := pyo.SolverFactory("trfd")).solve(m)
    assert solver.analysis().standard_errors is None
    i, k, feed = np.arange(1, 9), m.k.value, m.c[0].value
    J = np.vstack([np.column_stack([-i * feed / (1 + k) ** (i + 1), (1 + k) ** -i]), [0.1, 0]])
    for analysis in (solver.analysis(absolute_sigma=True), solver.analysis(errordef=1)):
        assert analysis.standard_errors[:2] == approx(errors(J), rel=0.01)


def unknown_sigma(m):
    m.sigma = pyo.Var(initialize=1, bounds=(1e-4, 10))
    return (((m.y - DATA) / m.sigma) ** 2).sum() / 2 + 30 * pyo.log(m.sigma)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_an_unknown_sigma(sense):
    solver, m = fit(lambda m: sense * unknown_sigma(m), sense=sense)
    before = len(m.spy.calls)
    assert "errordef=0.5" in text(solver.analysis()) and len(m.spy.calls) == before
    sigma = np.std(decay(values(m.x)) - DATA)
    expected = [*errors(slopes(values(m.x)) / sigma), sigma / 60**0.5]
    assert solver.analysis(errordef=0.5).standard_errors == approx(expected, rel=1e-3)
    assert len(m.spy.calls) <= before + 6


def test_correlated_errors():
    precision = np.linalg.inv(SIGMA**2 * 0.6 ** abs(np.subtract.outer(range(30), range(30))))
    solver, m = fit(lambda m: (m.y - DATA) @ precision @ (m.y - DATA))
    expected = errors(np.linalg.cholesky(precision).T @ slopes(values(m.x)))
    assert solver.analysis(errordef=1).standard_errors == approx(expected, rel=1e-3)


def test_counts():
    counts = np.random.default_rng(0).poisson(40 * decay([3, 0.7, 0.5]))
    solver, m = fit(lambda m: (40 * m.y - counts * np.log(40 * m.y)).sum())
    x = values(m.x)
    expected = errors(slopes(x) * (counts**0.5 / decay(x))[:, None])
    assert solver.analysis(errordef=0.5).standard_errors == approx(expected, rel=1e-3)


@pytest.mark.parametrize("digits", [17, 7])
def test_a_black_box_that_returns_the_misfit_itself(digits):
    def whole(x):
        return (((decay(x) - DATA) / SIGMA) ** 2).sum()

    solver, m = fit(lambda m: m.y[0], lambda x: float(f"{whole(x):.{digits}g}"), outputs=1)
    expected = errors(slopes(values(m.x)) / SIGMA)
    assert solver.analysis(errordef=1).standard_errors == approx(expected, rel=0.03)


@pytest.mark.parametrize("errordef", [0, -1, "1", True, np.nan])
def test_a_bad_errordef(errordef):
    with pytest.raises(ValueError, match="errordef must be"):
        fit(max_evals=1)[0].analysis(errordef=errordef)


def test_a_kink_has_no_likelihood_errors_and_costs_no_run():
    def laplace(m):
        m.scale = pyo.Var(initialize=1, bounds=(1e-4, 10))
        return abs(m.y - DATA).sum() / m.scale + 30 * pyo.log(m.scale)

    solver, m = fit(laplace)
    before, plain = len(m.spy.calls), fit(lambda m: abs(m.y - DATA).sum())[1]
    assert values(m.x) == approx(values(plain.x), rel=1e-3)
    assert m.scale.value == approx(plain.misfit() / 30, rel=1e-3)
    assert "smooth" in text(solver.analysis(errordef=0.5)) and len(m.spy.calls) == before


def test_a_weight_of_unknown_sign_on_a_kink_is_refused():
    with pytest.raises(trfd.UnsupportedModelError, match="not smooth"):
        fit(lambda m: abs(m.y - DATA).sum() / m.x[0], bounds=(-1, 10))


def test_a_fit_stopped_beside_the_optimum_has_errors():
    full, _ = fit()
    short, _ = fit(max_evals=len(full.history.evaluations) - 2)
    assert short.analysis().standard_errors == approx(full.analysis().standard_errors, rel=0.01)


@pytest.mark.parametrize("written", ["bound", "row"])
@pytest.mark.parametrize("beyond, counted", [(0.01, "free"), (1.8, "free"), (2.2, "fixed")])
def test_a_limit_is_fixed_only_if_the_free_estimate_is_well_beyond(beyond, counted, written):
    basis = np.column_stack([T**0, T, T**2])
    noise = SIGMA * np.random.default_rng(1).standard_normal(30)
    noise -= basis @ np.linalg.lstsq(basis, noise, rcond=None)[0]
    free = errors(basis / SIGMA)
    data = basis @ [1, 2, -beyond * free[2]] + noise

    def objective(m):
        if written == "row":
            m.x[2].setlb(None)
            m.convex = pyo.Constraint(expr=m.y[0] - 2 * m.y[1] + m.y[2] >= 0)
        return (((m.y - data) / SIGMA) ** 2).sum()

    analysis = fit(objective, lambda x: basis @ x)[0].analysis(absolute_sigma=True)
    expected = free if counted == "free" else [*errors(basis[:, :2] / SIGMA), 0]
    assert analysis.standard_errors == approx(expected, rel=1e-3, abs=1e-8)
    assert f"{'x[2]' if written == 'bound' else 'convex'} {counted}" in text(analysis)


@pytest.mark.parametrize("rho, series", [(0.9, 1), (0.9, 2), (0, 1)])
def test_serial_correlation_is_reported_with_its_factor(rho, series):
    t, noise = np.linspace(0, 4, 600), np.random.default_rng(0).normal(0, 0.02, 600)
    for i in range(series, 600):
        noise[i] += rho * noise[i - series]
    basis = np.column_stack([t**0, t])
    result = trfd.minimize(lambda x: basis @ (x - [1, 2]) - noise, [0.5, 0.5], "squares")
    _, warned, rest = text(result.analysis()).partition(
        f"at lag {series}. The errors may be too small by a factor of "
    )
    assert bool(warned) == bool(rho)
    assert not rho or float(rest[:3]) == approx(((1 + rho) / (1 - rho)) ** 0.5, rel=0.2)


@pytest.mark.parametrize("size, seed", [(1e-4, 1), (1e-4, 5), (1e-3, 4)])
def test_an_error_that_mimics_a_parameter_does_not_make_it_undetermined(size, seed):
    def simulate(x):  # as that of step control does, it moves all outputs together
        error = size * np.sin(20 * x[0] + seed)
        return decay([x[0] * x[3], x[1] * (1 + error), x[2]]).round(5)

    analysis = fit(function=simulate, start=[1.5, 1, 1, 0.9 + seed / 10])[0].analysis()
    assert analysis.undetermined == ["x[0]", "x[3]"]


def test_forecasts_and_derived_quantities_take_no_run():
    def both(x):
        return np.append(decay(x), x[0] * np.exp(-9 * x[1]) + x[2])

    solver, m = fit(function=both, outputs=31)
    x, analysis = values(m.x), solver.analysis(absolute_sigma=True)
    before, J = len(m.spy.calls), slopes(x)
    covariance = SIGMA**2 * np.linalg.inv(J.T @ J)
    late = np.array([np.exp(-9 * x[1]), -9 * x[0] * np.exp(-9 * x[1]), 1])
    m.x.fix(7)
    assert analysis.predict(m.y[30]) == approx(
        (both(x)[30], (late @ covariance @ late) ** 0.5), rel=1e-3
    )
    assert analysis.predict(1 / m.x[1])[1] == approx(covariance[1, 1] ** 0.5 / x[1] ** 2, rel=1e-3)
    curve, band = analysis.predict(m.y[:30].reshape(5, 6))
    assert curve.ravel() == approx(decay(x)) and band.shape == (5, 6)
    assert band.ravel() == approx(np.sqrt(np.diag(J @ covariance @ J.T)), rel=1e-3)
    assert analysis.predict(m.y.max()) == approx((curve[0, 0], band[0, 0]))
    assert analysis.predict(m.x)[1] == approx(analysis.standard_errors)
    assert analysis.predict(3) == (3, 0) and len(m.spy.calls) == before

    m.other = pyo.Var(initialize=1)
    for expression, complaint in (
        (m.sim([1, 2, m.other])[0], "needs other"),
        (m.other, "needs other"),
    ):
        with pytest.raises(ValueError, match=complaint):
            analysis.predict(expression)
    with pytest.raises(ValueError, match="before pickling"):
        pickle.loads(pickle.dumps(analysis)).predict(3)


def product():
    return fit(lambda m: (((m.y - 2 * T) / SIGMA) ** 2).sum(), lambda x: x[0] * x[1] * T, [1.0, 3])


def test_an_undetermined_combination_is_printed_and_spoils_only_what_moves_with_it():
    solver, m = product()
    analysis, (a, b) = solver.analysis(absolute_sigma=True), values(m.x)
    assert analysis.predict(m.x[0] * m.x[1]) == approx((2, SIGMA / np.linalg.norm(T)), rel=1e-3)
    assert analysis.predict(m.x[0] + 2 * m.x[1])[1] == np.inf
    moves = f"x[0] by +1, x[1] by {-b / a:+.3g}", f"x[0] by {-a / b:+.3g}, x[1] by +1"
    assert any(move in text(analysis) for move in moves)
    low, high = analysis.profile(m.x[0])
    assert low == approx((2 - 1.96 * SIGMA / np.linalg.norm(T)) / 10, abs=5e-3) and high == 10


@pytest.mark.parametrize("absolute", [True, False])
def test_a_profile_gives_a_lopsided_interval(absolute, tmp_path):
    early, journal = T < 1, tmp_path / "runs.jsonl"

    def objective(m):
        return (((m.y - DATA)[early] / SIGMA) ** 2).sum()

    def least(rate):
        basis = np.column_stack([np.exp(-rate * T[early]), np.ones(early.sum())])
        return 2 * optimize.lsq_linear(basis / SIGMA, DATA[early] / SIGMA, bounds=(0, 10)).cost

    solver, m = fit(objective, journal=journal)
    x = values(m.x)
    rise = QUANTILE if absolute else stats.f.ppf(0.95, 1, 5) * m.misfit() / 5
    sides = (0.01, x[1]), (x[1], 10)
    expected = [optimize.brentq(lambda k: least(k) - m.misfit() - rise, *side) for side in sides]
    found = solver.analysis(absolute).profile("x[1]")
    assert found == approx(expected, abs=0.01 * np.ptp(expected)) and list(values(m.x)) == list(x)
    assert len(set(m.spy.calls)) == len(m.spy.calls)

    again, other = fit(objective, journal=journal)
    assert again.analysis(absolute).profile(other.x[1]) == found and not other.spy.calls
    *_, panel = again.analysis(absolute).plot(tmp_path / "profile.png").subfigs[1].axes
    assert [line.get_xdata()[0] for line in panel.lines[-2:]] == list(found)


def test_the_profile_of_a_likelihood():
    solver, m = fit(unknown_sigma)

    def excess(ratio):
        return 30 * (ratio**-2 - 1 + 2 * np.log(ratio)) - stats.chi2.ppf(0.9, 1)

    expected = [m.sigma.value * optimize.brentq(excess, *side) for side in ((0.1, 1), (1, 9))]
    assert solver.analysis(errordef=0.5).profile(m.sigma, 0.9) == approx(expected, rel=3e-3)


@pytest.mark.parametrize("bounds, high", [((0, None), np.inf), ((0, 50), 50)])
def test_an_end_that_the_data_do_not_fix(bounds, high):
    def objective(m):
        return ((m.y - 0.05) / 0.1) @ ((m.y - 0.05) / 0.1)

    solver, _ = fit(objective, lambda x: np.exp(-x), [1.0], 1, bounds=bounds)
    expected = -np.log(0.05 + 0.1 * QUANTILE**0.5), high
    assert solver.analysis(absolute_sigma=True).profile("x[0]") == approx(expected, rel=0.01)


def test_a_profile_from_a_bound_with_an_integer_held():
    def objective(m):
        m.x[0].domain = pyo.Integers
        m.x[2].setlb(0.6)
        return chi2(m)

    def least(offset):
        scalar = optimize.minimize_scalar(
            lambda k: (((decay([3, k, offset]) - DATA) / SIGMA) ** 2).sum(), (0.5, 1)
        )
        return scalar.fun

    analysis = fit(objective, start=[3, 1, 1], accuracy=1e-6)[0].analysis(absolute_sigma=True)
    high = optimize.brentq(lambda c: least(c) - least(0.6) - QUANTILE, 0.6, 1)
    assert analysis.profile("x[2]") == approx((0.6, high), abs=0.02 * (high - 0.6))
    for arguments, complaint in (
        (["x[0]"], "an integer"),
        (["x"], "one of the"),
        (["x[1]", 95], "level"),
    ):
        with pytest.raises(ValueError, match=complaint):
            analysis.profile(*arguments)


def test_without_errors_there_is_no_forecast_and_no_profile():
    solver, m = fit(lambda m: abs(m.y - DATA).max())
    for method in (solver.analysis().predict, solver.analysis().profile):
        with pytest.raises(ValueError, match=r"needs standard errors.*not a sum"):
            method(m.x[0])
