"""The wide designs and large inversions: their algebra reaches every solver, and their scores."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

from benchmarks import __main__ as command
from benchmarks import requirements, rules
from benchmarks.claims import objection
from benchmarks.inversion_values import gauss_newton
from benchmarks.peers import store, sweep
from benchmarks.peers.preparation import in_prior_modes, prepare, prior_modes
from benchmarks.problem import Problem
from benchmarks.problems import aquifer, knowledge, large
from benchmarks.problems.best_values import best_values
from benchmarks.problems.inversion import inversion, smoothness
from benchmarks.problems.wide_held_out import cutout
from benchmarks.runner import build_model, run_trfd
from benchmarks.seeds import reseeded
from benchmarks.solvers import SOLVERS
from benchmarks.suites import SUITES
from benchmarks.tables import detail_table
from benchmarks.tight import central_differences, merit_at, solve_tightly
from benchmarks.trace import Recorder, Trace

NAMED = {
    problem.name: problem
    for suite in ("wide", "wide-held-out", "large", "large-held-out")
    for problem in SUITES[suite]()
}


def inside_the_disc(x):
    return [x[0] ** 2 + x[1] ** 2 - 2]


@pytest.fixture
def disc():
    """Only the curved row keeps the answer at (−1, −1)."""
    fields = {"lower": -3, "upper": 5, "curved_rows": inside_the_disc, "rules": rules.WIDE}
    return Problem("disc", np.ones((1, 2)).dot, [0.5, 0.25], "first", best=-2, **fields)


@pytest.fixture
def small():
    """A linear inversion with 3 measurements of 8 parameters."""
    matrix = np.random.default_rng(0).standard_normal((3, 8))
    problem = inversion("small", matrix.dot, smoothness([8], 0.2, 1.0), 0.1)
    best = merit_at(problem, gauss_newton(problem, problem.x0))
    return replace(problem, best=best, fixed_span=best)


@pytest.fixture(autouse=True)
def trace_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "FOLDER", tmp_path)


@pytest.mark.parametrize("name", [name for name, p in NAMED.items() if p.prior is not None])
def test_an_inversion_is_scored_by_its_ratio_to_the_best(name):
    problem = NAMED[name]
    assert problem.m < problem.n / 2
    assert problem.goal(0.1) == pytest.approx(1.1 * problem.best)
    assert problem.goal() == pytest.approx(1.01 * problem.best)
    assert merit_at(problem, problem.x0) > 100 * problem.best


@pytest.mark.parametrize(
    ("name", "span"),
    {"farm": 1.06986, "spiral": 0.4596, "bracket": 4.35228, "reactor": 0.051737}.items(),
)
def test_a_wide_design_has_its_span_and_starts_unsolved(name, span):
    problem = NAMED[name]
    assert problem.span == pytest.approx(span, rel=1e-5)
    assert merit_at(problem, problem.x0) > problem.goal(0.1)


def test_a_cost_is_the_mean_over_both_tolerances(disc, small):
    loose_only = Trace(disc, [1] * 5 + [disc.goal(0.1)], 0, "")
    assert loose_only.cost() == pytest.approx((6 / 3 * 100) ** 0.5)
    both = Trace(small, small.best * np.array([9, 1.09, 2, 2, 2, 2, 2, 1.009]), 0, "")
    assert [both.cost(0.1), both.cost(0.01), both.cost()] == pytest.approx([2, 8, 4])
    assert Trace(small, [np.inf], 0, "").cost() == pytest.approx(20 * 9)


@pytest.mark.parametrize("name", ["farm", "sounding-120", "heating-300"])
def test_the_pyomo_model_has_the_rows_and_the_prior(name):
    problem = NAMED[name]
    x = np.random.default_rng(0).uniform(0, 1, problem.n)
    model = build_model(problem, problem.outputs)
    model.x.set_values(dict(enumerate(x)))
    slacks = [row.slack() for row in model.component_data_objects(pyo.Constraint)]
    outputs = problem.outputs(x)
    assert pyo.value(model.objective) == pytest.approx(problem.value(x, outputs))
    assert -min([0, *slacks]) == pytest.approx(problem.violation(x, outputs))
    assert len(slacks) == (55 if name == "farm" else 0)


@pytest.mark.parametrize("by_bounds", [False, True])
def test_scaling_keeps_the_curved_rows_and_they_cost_no_run(disc, by_bounds):
    recorder = Recorder(disc)
    prepared, _ = prepare(disc, recorder, scaled=True, by_bounds=by_bounds)
    assert prepared.violation(prepared.upper, np.zeros(1)) == pytest.approx(48)
    assert len(recorder.merits) == 1


@pytest.mark.parametrize("solver", ["slsqp", "cobyqa", "accelerated"])
def test_a_solver_keeps_to_the_curved_rows(disc, solver):
    assert SOLVERS[solver].run(disc).x == pytest.approx([-1, -1], abs=1e-2)


def test_the_referee_sees_the_curved_rows_and_the_prior(disc, small):
    assert solve_tightly(disc, disc.x0) == pytest.approx([-1, -1], abs=1e-4)
    x = solve_tightly(small, small.x0)
    assert merit_at(small, x) == pytest.approx(small.best)
    assert objection(small, x) is None
    assert "f falls" in objection(small, small.x0)


@pytest.mark.parametrize("solver", ["least_squares", "accelerated"])
def test_the_solve_of_an_inversion_ends_at_its_goal(small, solver):
    trace = SOLVERS[solver].run(small)
    assert (trace.status, trace.runs) == ("minFunctionValue", trace.solved_at())


def test_a_looser_target_overrides_the_goal(small):
    assert run_trfd(small, target=2 * merit_at(small, small.x0)).runs == 1


def test_a_trace_is_kept_for_its_own_algebra(disc, small):
    others = replace(disc, curved_rows=list), replace(small, prior=2 * small.prior)
    assert len({store.path_for(p, "", []) for p in (disc, small, *others)}) == 4


def test_the_modes_of_a_prior_make_it_a_plain_sum_of_squares(small):
    moved = reseeded(small, 1)
    weighted, restore = in_prior_modes(moved, lambda x: x)
    assert np.array_equal(restore(weighted.start), moved.start)
    u = np.arange(8.0)
    assert merit_at(weighted, u) == pytest.approx(merit_at(small, restore(u)))
    assert weighted.value(u, np.zeros(3)) == pytest.approx(u @ u)


def test_only_an_unbounded_inversion_is_swept_in_its_modes(small):
    assert [setting.scaling for setting in sweep.grid(small, [None])] == ["prior", "none"]
    for settings in sweep.grid(replace(small, lower=0), [1]), sweep.grid(small, [1], False):
        assert [setting.scaling for setting in settings] == ["none"]


def test_a_singular_prior_has_finite_modes():
    problem = NAMED["heating-300"]
    assert not (problem.prior @ np.ones(problem.n)).any()
    lengths = np.linalg.norm(prior_modes(problem), axis=0)
    assert lengths[0] == pytest.approx(lengths[1])


def test_a_seed_moves_every_cell_of_a_field():
    first, second = (reseeded(NAMED["pumping-576"], seed).x0 for seed in (1, 2))
    assert first.all() and (first != second).all()
    assert first.std() == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize("shape", [[9], [4, 6]])
def test_a_smoothness_prior_has_the_stated_spread(shape):
    rows = smoothness(shape, 0.15, 0.8)
    assert sparse.issparse(rows)
    assert np.linalg.inv((rows.T @ rows).toarray()).diagonal().mean() == pytest.approx(0.8**2)


def test_the_adjoint_slopes_are_those_of_the_heads():
    log_k = np.random.default_rng(0).normal(0, 0.7, 16)
    differenced = central_differences(lambda x: aquifer.heads(x, cells=7), log_k)
    assert aquifer.head_slopes(log_k, cells=7) == pytest.approx(differenced, abs=1e-8)


@pytest.mark.parametrize("name", ["pumping-144", "pumping-576", "vibration-160"])
def test_stored_inversion_values_can_be_recomputed(name):
    problem = NAMED[name]
    assert merit_at(problem, gauss_newton(problem, problem.x0)) == pytest.approx(problem.best)


def test_gauss_newton_keeps_to_active_bounds(small):
    bounded = replace(small, lower=0)
    x = gauss_newton(bounded, bounded.x0)
    assert x.min() == 0
    assert x == pytest.approx(solve_tightly(bounded, bounded.x0), abs=1e-4)


def test_the_largest_pumping_test_has_a_best_value():
    problem = large.pumping(48)
    assert (problem.n, problem.m) == (2304, 50)
    assert 0 < best_values("large")[problem.name] < 100


def test_the_mesh_covers_the_plate_but_for_its_hole():
    radii = 0.6 + 0.25 * np.cos(np.linspace(0, 6 * np.pi, 24, endpoint=False))
    nodes, triangles = cutout.triangulate(radii)
    areas = abs(np.linalg.det(nodes[triangles[:, 1:]] - nodes[triangles[:, :1]])) / 2
    assert areas.sum() == pytest.approx(4 - np.sin(np.pi / 12) / 2 * radii @ np.roll(radii, 1))


def test_the_command_prints_a_table_for_each_tolerance(small, monkeypatch, capsys):
    monkeypatch.setitem(SUITES, "large", lambda: [small])
    command.main(["--suites", "large", "--solvers", "least_squares", "--details"])
    printed = capsys.readouterr().out
    assert all(head in printed for head in ("large, to 0.1 ", "large, to 0.01", "cost at 1e-02"))


@pytest.mark.parametrize("suite", ["coarse", "coarse-held-out"])
def test_a_twin_is_near_its_simulator_and_the_start_is_unsolved(suite):
    for problem in SUITES[suite]():
        dear, cheap = problem.outputs(problem.x0), problem.cheap(problem.x0)
        assert 0 < np.linalg.norm(cheap - dear) < np.linalg.norm(dear)
        assert problem.rules.scored == (0.01, 0.001)
        assert merit_at(problem, problem.x0) > problem.goal(0.01)


def test_a_useless_twin_gets_only_points_within_the_bounds():
    x = np.arange(1.0, 7)
    twinned = Problem("twinned", np.copy, np.ones(6), "max", best=0, upper=x, cheap=np.copy)
    assert knowledge.with_constant_twin(twinned).cheap(x) == pytest.approx(np.ones(6))
    shuffled = reseeded(knowledge.with_shuffled_twin(twinned), 1).cheap(x)
    assert (shuffled <= x).all() and (shuffled < x).any()


def test_the_errors_of_a_jacobian_are_the_same_at_every_point():
    farm = NAMED["farm"]
    exact, rough = (knowledge.with_jacobian(farm, error).jacobian for error in (0, 0.05))
    assert exact(farm.x0) == pytest.approx(central_differences(farm.outputs, farm.x0), abs=1e-7)
    here, there = (rough(x) / exact(x) for x in (farm.x0, 0.9 * farm.x0))
    assert here == pytest.approx(there) and here.std() == pytest.approx(0.05, rel=0.4)


def test_cheap_runs_and_jacobians_are_counted_apart_from_the_runs():
    (reactor,) = (problem for problem in SUITES["coarse"]() if problem.name == "reactor")
    trace = run_trfd(reseeded(knowledge.with_jacobian(reactor), 1), max_evals=5)
    assert 0 < trace.jacobian_calls <= trace.runs <= 5 < trace.cheap_runs
    assert f"cheap runs, {trace.jacobian_calls} Jacobians" in detail_table({"trfd": [trace]})


def test_the_wide_suites_name_their_simulators(monkeypatch, capsys):
    monkeypatch.setattr(requirements, "find_spec", lambda name: None)
    assert requirements.runnable(["wide", "wide-held-out", "large"]) == ["large"]
    wide, held_out = capsys.readouterr().err.splitlines()
    assert "neuralfoil" in wide and "floris" in held_out
