"""Models with many calls or much algebra. The expected values are POUNCE's, an Ipopt clone's."""

import re
from functools import partial

import numpy as np
import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401
import pytest
from fitting import Spy, solve, values
from pytest import approx

import pyomo_trfd as trfd
from benchmarks.ordeals.judge import without_ipopt
from benchmarks.problems.equations import (
    Hide,
    algebra,
    brachistochrone,
    collocation,
    flowsheet,
    many_calls,
)

pytestmark = pytest.mark.ipopt


def twin_of(build):
    twin = build(algebra)
    twin.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.assert_optimal_termination(pyo.SolverFactory("pounce").solve(twin))
    return twin


def optimal(m, **options):
    report = solve(m, **options).solver
    assert report.termination_condition == "optimal", report.message
    return report


def chain(wrap, count=8):
    """One call feeds another, and the arguments are expressions."""

    def inner(a, b):
        return pyo.exp(a / 2) + a * b

    def outer(c, d):
        return (c - 2) ** 2 + pyo.cosh(d - c / 3)

    m = pyo.ConcreteModel()
    f, g = wrap(m, inner), wrap(m, outer)
    m.u = pyo.Var(range(count), range(2), initialize=0.5, bounds=(-2, 2))
    calls = (g(f(m.u[i, 0], m.u[i, 1] + i / 9), pyo.exp(m.u[i, 1])) for i in range(count))
    m.goal = pyo.Objective(expr=sum(calls))
    return m


def blends(wrap, count=6):
    """Fractions that sum to one, a limit on each blend, and a budget for them all."""

    def cost(a, b, c):
        return (a - 0.7) ** 2 + 2 * (b - 0.5) ** 2 + pyo.exp(c) + a * b

    def strength(a, b, c):
        return a + 2 * b + 4 * c + a * c

    m = pyo.ConcreteModel()
    f, g, m.blends = wrap(m, cost), wrap(m, strength), pyo.RangeSet(0, count - 1)
    m.u = pyo.Var(m.blends, range(3), initialize=1 / 3, bounds=(0, 1))
    m.whole = pyo.Constraint(m.blends, rule=lambda m, i: sum(m.u[i, :]) == 1)
    m.strong = pyo.Constraint(m.blends, rule=lambda m, i: g(*m.u[i, :]) >= 1.6 + i / 5)
    m.budget = pyo.Constraint(expr=sum(m.u[:, 1]) <= 0.2 * count)
    m.goal = pyo.Objective(expr=sum(f(*m.u[i, :]) for i in m.blends))
    return m


MODELS = {
    "collocation": (partial(collocation, elements=5), 40 * 30),
    "many calls": (partial(many_calls, count=200), 40 * 200),
    "flowsheet": (partial(flowsheet, stages=20), 200),
    "plain flowsheet": (lambda wrap: flowsheet(algebra, stages=30), 0),
    "brachistochrone": (brachistochrone, 0),
    "chain": (chain, 60 * 16),
    "blends": (blends, 60 * 12),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_optimum_is_that_of_the_algebra_written_out(name):
    build, most = MODELS[name]
    m = build(hide := Hide())
    optimal(m)
    assert hide.calls <= most
    assert pyo.value(m.goal) == approx(pyo.value(twin_of(build).goal), rel=2e-6)


def jitter(level):
    random = np.random.default_rng(0)
    return lambda value: value * (1 + level * random.standard_normal())


@pytest.mark.parametrize("name", ["collocation", "many calls", "flowsheet", "blends"])
@pytest.mark.parametrize("fault", ["six digits", "noise"])
def test_with_noise_the_stated_accuracy_is_true(name, fault):
    build = MODELS[name][0]
    m = build(Hide(jitter(1e-5) if fault == "noise" else lambda value: float(f"{value:.5e}")))
    report, twin = optimal(m), twin_of(build)
    stated, best = float(re.search(r"about (\S+)", report.message)[1]), pyo.value(twin.goal)
    for variable in twin.component_data_objects(pyo.Var):
        variable.set_value(m.find_component(variable.name).value)
    assert abs(pyo.value(twin.goal) - best) <= stated <= 2e-3 * abs(best)
    assert report.evaluations <= 100


def test_duals_are_those_of_the_algebra_written_out():
    m, twin = blends(Hide()), twin_of(blends)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    optimal(m)
    for row in twin.component_data_objects(pyo.Constraint):
        assert m.dual[m.find_component(row.name)] == approx(twin.dual[row], abs=1e-3)


def test_no_run_breaks_a_bound_or_a_linear_row():
    spies = []

    def spied(m, function):
        spies.append(Spy(function))
        m.add_component(function.__name__, box := trfd.BlackBox(spies[-1], 1))
        return lambda *arguments: box(*arguments)[0]

    optimal(blends(spied))
    points = np.vstack([spy.points for spy in spies])
    assert points.min() >= 0 and points.sum(axis=1) == approx(1, abs=1e-10)


def sites(function, start, count=12, bounds=(None, None), outputs=1):
    m = pyo.ConcreteModel()
    m.u = pyo.Var(
        range(count), range(len(start)), initialize=lambda m, i, j: start[j], bounds=bounds
    )
    m.f = trfd.BlackBox(function, outputs)
    m.y = np.array([m.f(list(m.u[i, :])) for i in range(count)])
    return m


@pytest.mark.parametrize(
    ("function", "start", "best"),
    [
        (lambda u: 2 + u @ u - 3 * u[0] * u[1] + (u**4).sum(), (0, 0), 1.875),
        (lambda u: np.cos(3 * u[0]), (0,), np.cos(3)),
        (lambda u: u[0] ** 3, (0,), -1),
    ],
    ids=["saddle", "maximum", "inflection"],
)
def test_a_point_that_only_looks_stationary_is_left(function, start, best):
    m = sites(function, start, bounds=(-1, 1))
    m.goal = pyo.Objective(expr=m.y.sum() / 12)
    optimal(m)
    assert pyo.value(m.goal) == approx(best, abs=1e-6)


@pytest.mark.parametrize("p", [1, 2, np.inf])
def test_each_norm_of_many_calls(p):
    """Both outputs of a call cannot be 0: they are nearest to it at u = 1, where each is 1."""
    m = sites(lambda u: [np.exp(u[0] - 1), np.exp(1 - u[0])], (0.3,), outputs=2)
    m.goal = pyo.Objective(expr=trfd.norm(m.y.ravel(), p))
    optimal(m)
    assert pyo.value(m.goal) == approx(np.linalg.norm(np.ones(24), p), rel=1e-6)


def test_a_square_system_and_one_without_a_solution():
    m = sites(lambda u: u[0] ** 2 + 1, (1.0,))
    m.level = pyo.Param(initialize=2.0, mutable=True)
    m.rows = pyo.Constraint(range(12), rule=lambda m, i: m.y[i, 0] == m.level + i)
    assert optimal(m).evaluations < 30
    assert values(m.u) == approx(np.sqrt(1 + np.arange(12)), rel=1e-5)
    m.level = 0.5
    assert solve(m).solver.termination_condition == "infeasible"


@pytest.mark.parametrize("beyond", [np.nan, 1e20])
def test_calls_that_fail_beside_the_path(beyond):
    m = sites(
        lambda u: (u[0] - 1) ** 2 + np.exp(u[1] - u[0]) - u[1] if u[0] < 1.7 else beyond, (1.6, 0.5)
    )
    m.goal = pyo.Objective(expr=m.y.sum() / 12)
    optimal(m)
    assert values(m.u) == approx(np.full(24, 1.5), abs=1e-3)


def test_plain_algebra_without_a_bound_is_not_optimal():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(30), initialize=1.0)
    m.goal = pyo.Objective(expr=sum(pyo.sqrt(1 + x * x) - 2 * x for x in m.x.values()))
    assert solve(m).solver.termination_condition == "unbounded"


def test_a_journal_resumes_without_repeating_a_call(tmp_path):
    whole, parts = Hide(), Hide()
    optimal(many_calls(whole, 20))
    solve(many_calls(parts, 20), journal=tmp_path / "runs.jsonl", max_evals=9)
    optimal(many_calls(parts, 20), journal=tmp_path / "runs.jsonl")
    assert parts.calls == whole.calls


@pytest.mark.parametrize("name", ["collocation", "many calls", "chain", "blends"])
def test_without_ipopt_each_call_still_has_its_own_model(name):
    build, most = MODELS[name]
    with without_ipopt():
        optimal(m := build(hide := Hide()))
    assert hide.calls <= most
    assert pyo.value(m.goal) == approx(pyo.value(twin_of(build).goal), rel=2e-6)
