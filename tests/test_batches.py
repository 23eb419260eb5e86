"""Batches that keep workers busy, and a journal's runs as data."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from cantilever import cantilever, solved
from fitting import Spy, model_of, optimum, solve, values
from pytest import approx

import pyomo_trfd as trfd
from benchmarks.solvers import SOLVERS
from benchmarks.suites import SUITES
from pyomo_trfd.method import loop

START = [0.3, 1.0, 0.7, -0.5]
SOLUTION = approx([1, 1, 1, 1], abs=1e-4)


def valley(start=START, p=1):
    m = model_of(lambda x: [*(10 * (x[1:] - x[:-1] ** 2)), *(1 - x)], start, 7)
    m.misfit = pyo.Objective(expr=trfd.norm(m.y, p))
    return m


def test_the_points_depend_on_the_batch_size_alone():
    serial, parallel, plain = valley(), valley(), valley()
    optimum(serial, batch_size=3), optimum(plain)
    with ThreadPoolExecutor(3) as threads:
        optimum(parallel, batch_size="auto", executor=threads)
    assert set(serial.spy.calls) == set(parallel.spy.calls) != set(plain.spy.calls)
    assert values(serial.x) == SOLUTION


def test_auto_is_at_most_a_stencil_and_one_more():
    given, automatic = valley(), valley()
    solve(given, batch_size=5)
    with ThreadPoolExecutor(16) as threads:
        solve(automatic, batch_size="auto", executor=threads)
    assert set(given.spy.calls) == set(automatic.spy.calls)


def test_batches_take_fewer_rounds():
    problems = [p for p in SUITES["scalar"]() if p.name in ("bdqrtic-8", "helical_valley-3")]
    for problem in problems:
        batched, plain = (SOLVERS[f"accelerated-{k}"].run(problem) for k in ("batch", "parallel"))
        assert batched.rounds[batched.solved_at() - 1] < 0.8 * plain.rounds[plain.solved_at() - 1]


@pytest.mark.parametrize("options", [{"max_evals": 14}, {"method": "classic", "max_evals": 60}])
def test_a_tight_budget_and_classic_make_no_batches(options):
    batched, plain = valley(), valley()
    solve(batched, batch_size=5, **options), solve(plain, **options)
    assert batched.spy.calls == plain.spy.calls


def test_idle_workers_are_pointed_out():
    with ThreadPoolExecutor(8) as threads:
        assert 'batch_size="auto"' in solve(valley(), executor=threads).solver.message
        assert "batch" not in solve(valley(), executor=threads, batch_size=4).solver.message
    assert "batch" not in solve(valley()).solver.message


@pytest.mark.parametrize("batch_size", [1, 4])
@pytest.mark.parametrize("last", [3, 7, 8, 14])
def test_a_solve_resumes_exactly_from_the_middle_of_a_batch(tmp_path, batch_size, last):
    whole, resumed, journal = valley(), valley(), tmp_path / "runs.jsonl"
    solve(whole, batch_size=batch_size, journal=journal)
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[: 1 + last]))
    solve(resumed, batch_size=batch_size, journal=journal)
    assert resumed.spy.calls == whole.spy.calls[last:]


@pytest.mark.parametrize("earlier", [{"method": "classic"}, {"batch_size": 4}], ids=str)
def test_a_journal_of_another_path_loses_nothing(tmp_path, earlier):
    first, second, journal = valley(), valley(), tmp_path / "runs.jsonl"
    best = optimum(first, journal=journal, max_evals=2000, **earlier)
    report = solve(second, journal=journal, max_evals=12).solver
    assert report.termination_condition == "optimal" and pyo.value(second.misfit) <= best
    assert report.reused_evaluations == len(first.spy.calls)
    assert len(second.spy.calls) <= 6 and set(first.spy.calls).isdisjoint(second.spy.calls)


def test_another_objective_goes_on_from_the_best_run(tmp_path):
    optimum(valley(), journal=tmp_path / "runs.jsonl")
    optimum(m := valley(p=np.inf), journal=tmp_path / "runs.jsonl")
    assert values(m.x) == SOLUTION and len(m.spy.calls) <= 5


def two_wells(start):
    m = model_of(lambda x: (x[0] ** 2 - 4) ** 2 + x[0], [start], 1)
    m.cost = pyo.Objective(expr=m.y[0])
    return m


@pytest.mark.parametrize(("warmstart", "well"), [(False, 2), (True, -2)])
def test_another_start_stands_unless_warmstart_asks_for_the_best_run(tmp_path, warmstart, well):
    optimum(two_wells(-3.0), journal=tmp_path / "runs.jsonl")
    optimum(m := two_wells(2.5), journal=tmp_path / "runs.jsonl", warmstart=warmstart)
    assert m.x[0].value == approx(well, abs=0.05)
    assert ((2.5,),) in m.spy.calls or warmstart


def test_runs_are_recalled_through_algebra_and_several_boxes(tmp_path):
    def build():
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(2), initialize=1.0)
        m.z = pyo.Var(initialize=0)
        m.spy = Spy(lambda a, b: [a * b - 3, a - b**2, a + b - 4])
        m.inner, m.outer = trfd.BlackBox(lambda a: a**3, 1), trfd.BlackBox(m.spy, 3)
        m.tie = pyo.Constraint(expr=m.z == 2 * m.x[0])
        y = m.outer(m.inner(2 * m.x[0] - 1)[0], pyo.exp(m.x[1] / 2))
        m.misfit = pyo.Objective(expr=(y**2).sum() + 0.01 * m.z)
        return m

    alone, journal = build(), tmp_path / "runs.jsonl"
    best = optimum(alone, journal=journal, batch_size=3)
    report = solve(m := build(), journal=journal).solver
    assert pyo.value(m.misfit) == approx(best) and m.z.value == approx(2 * m.x[0].value)
    assert report.reused_evaluations > 0.7 * len(alone.spy.calls) and len(m.spy.calls) <= 6


def test_recorded_runs_outside_new_bounds_are_never_the_answer(tmp_path):
    optimum(valley(), journal=tmp_path / "runs.jsonl")
    (m := valley()).x[1].setub(0.5)
    m.x[1].value = 0.5
    (free := valley()).x[3].setub(0.5)
    for model, j in ((m, 1), (free, 3)):
        optimum(model, journal=tmp_path / "runs.jsonl")
        assert model.x[j].value <= 0.5 and model.spy.points[:, j].max() <= 0.5


def test_the_weights_stay_as_they_are_while_a_step_is_tried(monkeypatch):
    trial_step, same = loop.trial_step, []

    def watched(state, plan):
        before = state.search.penalty.weights.copy()
        kind = yield from trial_step(state, plan)
        same.append((state.search.penalty.weights == before).all())
        return kind

    monkeypatch.setattr(loop, "trial_step", watched)
    m = cantilever()
    m.x.set_values(dict.fromkeys(m.x, 1.5))
    solved(m, batch_size=4, initial_radius=0.05)
    assert same and all(same)
