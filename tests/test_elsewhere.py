"""Runs that a queue or a laboratory makes, round after round."""

import numpy as np
import pyomo.environ as pyo
import pytest
from cantilever import (
    LIGHTEST,
    beam,
    cantilever,
    coarse,
    in_sections,
    slopes,
    solved,
    watched,
    x_of,
)
from pytest import approx
from test_stale_runs import decay, fit

import pyomo_trfd as trfd

WAITING = pyo.TerminationCondition.resourceInterrupt


def by_post(build, function=beam, back=lambda wanted: wanted, rounds=60, **options):
    """Each round builds the model anew, as a script that is started again would."""
    made, news = [], []
    for _ in range(rounds):
        m = build()
        start = x_of(m)
        m.sim.add_runs(news, [function(x) for x in news])
        report = pyo.SolverFactory("trfd").solve(m, **{"batch_size": 6, **options}).solver
        if report.termination_condition != WAITING:
            assert not len(m.sim.wanted)
            return m, made, report
        assert list(x_of(m)) == list(start) and "sim.wanted" in report.message
        news = back(m.sim.wanted)
        made += news.tolist()
    raise AssertionError("no end")


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "runs.jsonl"


def away():
    return cantilever(None)


def integral(function):
    m = cantilever(function)
    m.x[4].domain = pyo.Integers
    for j in range(3):
        m.x[j].fix(6 - 0.7 * j)
    return m


@pytest.mark.parametrize(
    "build, options",
    [
        (cantilever, {}),
        (lambda f: cantilever(f, jacobian=slopes, cheap=coarse), {"accuracy": 1e-4}),
        (integral, {"accuracy": 1e-3}),
        (cantilever, {"starts": 2, "batch_size": 12, "accuracy": 1e-3}),
        (cantilever, {"method": "classic", "max_evals": 30}),
    ],
)
def test_they_are_those_of_an_ordinary_solve(build, options, journal):
    plain = build(function := watched(beam))
    ended = pyo.SolverFactory("trfd").solve(plain, **{"batch_size": 6, **options}).solver
    m, made, report = by_post(lambda: build(None), journal=journal, **options)
    assert made == function.seen and m.mass() == plain.mass()
    assert report.termination_condition == ended.termination_condition


def test_they_may_come_back_in_part_and_in_any_order(journal):
    solved(cantilever(function := watched(beam)), batch_size=6)
    _, made, _ = by_post(away, back=lambda wanted: wanted[::-1][:4], journal=journal)
    assert sorted(made) == sorted(function.seen)


ROUNDINGS = {
    "4 digits": np.vectorize(lambda v: float(f"{v:.4g}")),
    "2 decimals": lambda v: v.round(2),
    "cut off": lambda v: np.floor(v * 1000) / 1000,
    "single": lambda v: v.astype(np.float32).astype(float),
    "to a grid": lambda v: (v * 200).round() / 200,
    "by hand": lambda v: v * (1 + 1e-4 * np.sin(1e5 * v)),
}


@pytest.mark.parametrize("kind", ROUNDINGS)
def test_their_inputs_may_be_rounded(kind, journal):
    loose = {"accuracy": 1e-3, "feasibility_tol": 1e-3}
    m, made, _ = by_post(away, back=ROUNDINGS[kind], journal=journal, **loose)
    assert m.mass() == approx(LIGHTEST, rel=3e-3) and len(made) == len(set(map(tuple, made))) < 150
    assert x_of(m).tolist() in made  # the answer is a run that was made


def test_rounded_inputs_end_even_if_more_accuracy_is_asked_for_than_they_allow(journal):
    m, made, report = by_post(away, back=ROUNDINGS["2 decimals"], journal=journal, batch_size=12)
    assert "came back rounded" in report.message and len(made) == len(set(map(tuple, made)))
    assert m.mass() == approx(LIGHTEST, rel=3e-3)


def test_a_limit_just_beyond_a_rounded_point_is_met_nearby(journal):
    """The steps aim at (2.001, 2.001), which comes back as the infeasible (2, 2)."""

    def build():
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(2), initialize=5.0, bounds=(1, 10))
        m.sim = trfd.BlackBox(None, outputs=1)
        m.mass = pyo.Objective(expr=m.x[0] + m.x[1])
        m.stiff = pyo.Constraint(expr=m.sim(m.x)[0] <= 2 / 2.001)
        return m

    m, _, _ = by_post(build, lambda x: [sum(1 / x)], ROUNDINGS["2 decimals"], journal=journal)
    assert 4.002 < m.mass() < 4.05


def test_lost_last_bits_change_nothing(journal):
    plain = solved(cantilever(), batch_size=6)
    _, made, report = by_post(away, back=lambda v: np.nextafter(v, 0), journal=journal)
    assert report.termination_condition == "optimal" and len(made) <= 1.3 * plain.evaluations


def test_a_failed_run_is_not_asked_for_again(journal):
    def function(x):
        return beam(x) if int(1e6 * x[0]) % 5 != 1 else [np.nan, np.nan]

    m, made, _ = by_post(away, function, journal=journal, accuracy=1e-4)
    assert m.mass() == approx(LIGHTEST, rel=1e-3) and len(made) == len(set(map(tuple, made)))
    assert any(np.isnan(function(np.array(x))[0]) for x in made)


def test_a_table_may_come_first(journal):
    m, table = away(), np.random.default_rng(0).uniform(2, 7, (100, 5))
    m.sim.add_runs(table, [beam(x) for x in table])
    pyo.SolverFactory("trfd").solve(m, journal=journal)
    m, made, report = by_post(away, journal=journal)
    assert m.mass() == approx(LIGHTEST) and report.reused_evaluations == 100 + len(made)


def test_many_calls_of_one_box(journal):
    def section(row):
        return row[1] / row[0] ** 3

    m, _, _ = by_post(lambda: in_sections(function=None), section, journal=journal)
    assert m.mass() == approx(LIGHTEST)


def chained(first, second):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), initialize=1.0)
    m.first, m.second = trfd.BlackBox(first, 2), trfd.BlackBox(second, 3)
    m.cost = pyo.Objective(expr=(m.second(m.first(m.x)) ** 2).sum())
    return m


def misfit(y):
    return np.append(y - [2, 4], y[0] - y[1])


def serve(m):
    for box, function in ((m.first, np.exp), (m.second, misfit)):
        box.add_runs(box.wanted, [function(row) for row in box.wanted])


@pytest.mark.parametrize("first", [None, watched(np.exp)])
def test_one_box_may_feed_another_and_an_analysis_waits_too(first, journal):
    m, solver = chained(first, None), pyo.SolverFactory("trfd", journal=first and journal)
    while solver.solve(m, batch_size=3).solver.termination_condition == WAITING:
        serve(m)
    assert np.exp(x_of(m)) == approx([8 / 3, 10 / 3], rel=1e-3)
    for _ in range(2 if first else 4):
        with pytest.raises(trfd.BlackBoxError, match="must be made elsewhere"):
            solver.analysis()
        serve(m)
    errors = np.sqrt(4 / 3 * 2 / 3) / np.exp(x_of(m))
    assert solver.analysis().standard_errors == approx(errors, rel=1e-3)
    assert not first or len(first.seen) == len(set(map(tuple, first.seen)))


def test_minimize_takes_such_a_box():
    box = trfd.BlackBox(None, outputs=3)
    while (result := trfd.minimize(box, [0.0], batch_size=2)).status == 10:
        box.add_runs(box.wanted, box.wanted - [1, 2, 7])
    assert result.success and result.x == approx([2])


@pytest.mark.parametrize(
    "known, options, complaint",
    [
        ({"cheap": coarse}, {}, "repeat those of sim.cheap. Pass journal"),
        ({}, {"retry_failed": True}, "retry_failed"),
        ({}, {"warmstart": True}, "warmstart"),
    ],
)
def test_what_would_repeat_runs_is_refused(known, options, complaint):
    with pytest.raises(ValueError, match=complaint):
        pyo.SolverFactory("trfd").solve(cantilever(None, **known), **options)


def test_a_value_needs_a_run():
    with pytest.raises(trfd.BlackBoxError, match="no function, and no run"):
        away().mass()


def test_a_profile_goes_on_from_round_to_round_and_equals_the_direct_one():
    def fitted(function):
        m, solver = fit(function), pyo.SolverFactory("trfd")
        while solver.solve(m).solver.termination_condition == WAITING:
            m.sim.add_runs(m.sim.wanted, [decay(x) for x in m.sim.wanted])
        return m, solver

    m, solver = fitted(direct := watched(decay))
    count, interval = len(direct.seen), solver.analysis().profile(m.x[1])
    (m, solver), made = fitted(None), []
    while len(made) < len(direct.seen) - count:
        with pytest.raises(trfd.BlackBoxError, match="must be made elsewhere"):
            solver.analysis().profile(m.x[1])
        made += m.sim.wanted.tolist()
        m.sim.add_runs(m.sim.wanted, [decay(x) for x in m.sim.wanted])
    assert solver.analysis().profile(m.x[1]) == interval and made == direct.seen[count:]
