"""A cheap twin saves runs, and a bad one changes neither the answer nor much of the cost."""

import logging

import numpy as np
import pyomo.environ as pyo
import pytest
from cantilever import LIGHTEST, beam, cantilever, coarse, in_sections, runs, solved, watched, x_of
from pytest import approx

import pyomo_trfd as trfd


@pytest.fixture(scope="module")
def alone():
    return runs(cantilever())


def test_it_saves_runs_and_keeps_to_the_bounds(alone):
    report = solved(cantilever(cheap=(cheap := watched(coarse))), max_evals=int(0.7 * alone))
    assert report.calls == {"sim": report.evaluations, "sim.cheap": len(cheap.seen)}
    assert report.evaluations < len(cheap.seen) == len(set(map(tuple, cheap.seen))) <= 600
    assert np.min(cheap.seen) >= 1 and np.max(cheap.seen) <= 10


BAD = {
    "shuffled": lambda x: beam(x[::-1]),
    "constant": lambda x: [1.0, 0.0],
    "failing": lambda x: beam(x) if x[4] > 4 else 1 / 0,
    "negated": lambda x: -beam(x),
    "sentinel": lambda x: beam(x) if x[4] > 3 else [-9999, -9999],
    "noisy": lambda x: beam(x) * (1 + 0.01 * np.sin(1e9 * x.sum())),
}


@pytest.mark.parametrize("kind", BAD)
def test_a_bad_one_does_little_harm(kind, alone):
    assert runs(cantilever(cheap=BAD[kind])) < 1.5 * alone


def test_one_that_never_works_is_named_and_not_recorded(tmp_path, alone):
    journal = tmp_path / "runs.jsonl"
    report = solved(cantilever(cheap=lambda x: x.typo), journal=journal)
    assert "sim.cheap always failed" in report.message and "typo" in report.message
    assert report.evaluations == alone > report.calls["sim.cheap"]
    assert "cheap" not in journal.read_text()


def test_its_early_failures_are_recorded_once_it_has_worked(tmp_path):
    start = x_of(cantilever())
    cheap = watched(lambda x: 1 / 0 if (x == start).all() else coarse(x))
    for _ in range(2):
        solved(cantilever(cheap=cheap), journal=tmp_path / "runs.jsonl")
    assert 1 < len(cheap.seen) == len(set(map(tuple, cheap.seen)))


def test_one_without_a_minimum_is_left():
    result = trfd.minimize(
        lambda x: np.exp(x).sum() - x.sum(), [1.0, 2], "identity", cheap=lambda x: -x @ x
    )
    assert result.success and result.fun == approx(2)


def test_its_runs_are_replayed_from_the_journal(tmp_path):
    whole, parts = watched(beam), watched(beam)
    solved(cantilever(whole, cheap=coarse))
    cheap, journal = watched(coarse), tmp_path / "runs.jsonl"
    pyo.SolverFactory("trfd").solve(cantilever(parts, cheap=cheap), journal=journal, max_evals=5)
    solved(cantilever(parts, cheap=cheap), journal=journal)
    assert parts.seen == whole.seen and len(cheap.seen) == len(set(map(tuple, cheap.seen)))
    assert solved(cantilever(), journal=journal).reused_evaluations > 0  # it opens without the twin


def test_it_shares_the_workers():
    report = solved(cantilever(cheap=coarse), workers=2, batch_size=2)
    assert report.calls["sim.cheap"] > report.evaluations


def test_it_serves_a_model_of_many_calls():
    twinned = in_sections(cheap=lambda x, load: 0.9 * load / (x + 0.1) ** 3)
    assert runs(twinned) < runs(in_sections())


def test_only_some_boxes_need_one():
    m = cantilever(cheap=coarse)
    m.other = trfd.BlackBox(lambda x: 0.0624 * x.sum(), outputs=1)
    m.mass.set_value(m.other(m.x)[0])
    assert set(solved(m).calls) == {"sim", "sim.cheap", "other"}


@pytest.mark.parametrize("options", [{"accuracy": 1e-5}, {"accuracy": 1e-3, "starts": 2}])
def test_with_an_integer(options):
    def model(**known):
        m = cantilever(**known)
        m.x[4].domain = pyo.Integers
        pyo.assert_optimal_termination(pyo.SolverFactory("trfd").solve(m, **options))
        return x_of(m)

    assert model(cheap=coarse) == approx(model(), rel=3e-2)


def test_classic_ignores_it_with_a_warning(caplog):
    with caplog.at_level(logging.WARNING, "pyomo_trfd"):
        report = solved(cantilever(cheap=lambda x: 1 / 0), method="classic")
    assert "ignores cheap models and Jacobians: sim" in caplog.text and set(report.calls) == {"sim"}


def test_the_rule_of_trustregion_gives_one(caplog):
    def solve(rule):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(6), initialize=1.0, bounds=(0, 5))
        m.f = pyo.ExternalFunction(lambda *x: sum(np.cosh(v - j / 2) for j, v in enumerate(x)))
        m.cost = pyo.Objective(expr=m.f(*m.x.values()))
        report = pyo.SolverFactory("trfd").solve(m, [], rule).solver
        assert report.termination_condition == "optimal" and m.cost() == approx(6)
        return report

    def bowl(component, call):
        assert component.name == "cost"
        return sum((call.arg(j) - j / 2 - 0.02) ** 2 / 2 for j in range(6))

    guided, plain = solve(bowl), solve(None)
    assert guided.evaluations < 0.7 * plain.evaluations and guided.calls["f.cheap"]
    assert solve(lambda component, call: call.typo).evaluations == plain.evaluations
    assert "ignores ext_fcn_surrogate_map_rule for f" in caplog.text


def test_minimize_takes_one():
    def run(**known):
        result = trfd.minimize(
            lambda x: beam(x) * [1, LIGHTEST], np.full(5, 5.0), "max", [(1, 10)] * 5, **known
        )
        assert result.success and result.fun == approx(LIGHTEST)
        return result.nfev

    assert run(cheap=lambda x: coarse(x) * [1, LIGHTEST]) < 0.8 * run()


def test_it_must_be_a_function():
    with pytest.raises(TypeError, match="cheap must be a function"):
        trfd.BlackBox(beam, 2, cheap=0.01)


@pytest.mark.parametrize("factor", [1e300, 1e45, 1e-300])
def test_one_that_blows_up_or_vanishes_does_no_harm(factor):
    report = solved(cantilever(cheap=lambda x: factor * beam(x)))
    assert ("sim.cheap always failed" in report.message) == (factor > 1e100)


def test_the_step_to_its_optimum_keeps_to_max_radius():
    m = pyo.ConcreteModel()
    m.x, function = pyo.Var(range(2), initialize=1.0), watched(lambda x: x - [50, 2])
    m.box = trfd.BlackBox(function, outputs=2, cheap=lambda x: x - [49, 2])
    m.f = pyo.Objective(expr=sum(m.box(m.x) ** 2))
    pyo.SolverFactory("trfd").solve(m, max_radius=0.1, max_evals=3)
    assert np.max(function.seen) < 2
