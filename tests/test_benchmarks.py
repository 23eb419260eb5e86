"""The benchmark measures what it says: true optima, honest counts, and the stated cost."""

import itertools
import pickle
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from benchmarks import __main__ as command
from benchmarks import coverage, intervals, requirements, rules, solvers
from benchmarks.claims import objection
from benchmarks.fit_values import lowest_value
from benchmarks.fronts import __main__ as fronts
from benchmarks.fronts import measures
from benchmarks.peers import least_squares, nelder_mead, powell, slsqp, store, sweep
from benchmarks.peers.isolation import CUT_SHORT, run_isolated
from benchmarks.peers.preparation import prepare
from benchmarks.peers.setting import Setting
from benchmarks.problems import minimax, nist, stress
from benchmarks.rounds import ByReference, RoundCounter
from benchmarks.runner import build_model, run_trfd
from benchmarks.scale import equations
from benchmarks.seeds import reseeded
from benchmarks.suites import DEFAULT_SUITES, SUITES
from benchmarks.tables import cost_table, job_table
from benchmarks.tight import merit_at, solve_tightly
from benchmarks.trace import Recorder, Trace, suite_cost


def named(suite, name):
    (problem,) = (problem for problem in SUITES[suite]() if problem.name == name)
    return problem


def each(problems):
    return pytest.mark.parametrize("problem", problems, ids=lambda problem: problem.name)


def cells(table):
    """A Markdown table's rows, each as a dictionary by column."""
    header, _, *rows = ([c.strip() for c in line.split("|")[1:-1]] for line in table.splitlines())
    return [dict(zip(header, row, strict=True)) for row in rows]


@pytest.fixture
def rosenbrock():
    return named("l1", "rosenbrock-2")


@pytest.fixture
def job(rosenbrock):
    """Rosenbrock's function as a job, in ranges of 4 and 8."""
    bounds = {"lower": [-2, -4], "upper": [2, 4]}
    return replace(rosenbrock, simulator=rosenbrock.function, rules=rules.JOB, **bounds)


@pytest.fixture
def trace_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "FOLDER", tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("suite", "size"),
    {"l1": 53, "squares": 53, "scalar": 53, "minimax": 43, "constrained": 15, "stress": 90,
     "design": 29, "peaks": 24, "squares-noisy": 53, "l1-noisy": 53, "minimax-noisy": 41,
     "scalar-noisy": 53}.items(),
)  # fmt: skip
def test_suites_are_complete_and_start_unsolved(suite, size):
    problems = SUITES[suite]()
    assert len({problem.name for problem in problems}) == len(problems) == size
    for problem in problems:
        assert 0 < problem.span < np.inf
        assert merit_at(problem, problem.start) > problem.goal()


@each(SUITES["design"]() + SUITES["constrained"]())
def test_a_tight_solve_reaches_the_published_optimum(problem):
    reached = merit_at(problem, solve_tightly(problem, problem.x0))
    assert reached == pytest.approx(problem.best, abs=1e-7 * problem.span)


def test_stored_minimax_values_agree_with_the_published_ones():
    for stored, published in zip(SUITES["minimax"](), minimax.PROBLEMS, strict=True):
        assert stored.best == pytest.approx(published.best, rel=1e-7, abs=2e-8)


# GAMMA has many local minima; the larger problems would only make the test slow.
@each([p for p in minimax.PROBLEMS if p.n <= 4 and p.name != "GAMMA"])
def test_a_tight_solve_reaches_the_published_minimax_value(problem):
    reached = merit_at(problem, solve_tightly(problem, problem.x0))
    assert reached == pytest.approx(problem.best, rel=1e-7, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "published"),  # by Moré, Garbow and Hillstrom, to six digits
    [
        ("freudenstein_roth-2", 48.9842),
        ("bard-3", 8.21487e-3),
        ("kowalik_osborne-4", 3.07505e-4),
        ("watson-6", 2.28767e-3),
        ("jennrich_sampson-2", 124.362),
        ("brown_dennis-4", 85822.2),
        ("chebyquad-8", 3.51687e-3),
        ("osborne_2-11", 4.01377e-2),
    ],
)
def test_more_wild_functions_have_their_published_least_squares(name, published):
    problem = named("squares", name)
    assert merit_at(problem, solve_tightly(problem, problem.x0)) == pytest.approx(published, 1e-5)
    assert problem.best == pytest.approx(published, 1e-5)


@pytest.mark.parametrize("case", stress.cases()[::15], ids=lambda case: case.problem.name)
def test_stored_stress_values_can_be_recomputed(case):
    problem = named("stress", case.problem.name)
    reached = merit_at(problem, solve_tightly(problem, case.easy_start))
    assert reached == pytest.approx(problem.best, abs=1e-8 * problem.span)


def test_cost_is_the_geometric_mean_with_200_for_an_unsolved_problem(rosenbrock):
    def trace(*merits):
        return Trace(rosenbrock, merits, own_seconds=0, status="")

    assert rosenbrock.span == pytest.approx(6.6)
    solved = trace(6.6, np.inf, 1, 6e-3, 7e-5, 6e-5, 0)
    too_late = trace(*[6.6] * 300, 0)
    assert (solved.solved_at(), solved.solved_at(1e-3), too_late.solved_at()) == (6, 4, None)
    assert suite_cost([solved, too_late]) == pytest.approx((6 / 3 * 200) ** 0.5)


def test_a_repeated_point_is_not_a_run(rosenbrock):
    recorder = Recorder(rosenbrock)
    recorder(np.array([0.0, 1.0]))[:] = np.nan  # a solver may overwrite what it gets
    assert recorder(np.array([-0.0, 1.0])).tolist() == [10, 1]
    recorder(np.ones(2))
    assert recorder.merits == [11, 0]


@pytest.mark.parametrize(
    ("name", "feasible", "infeasible"),
    [
        ("HS6", [1, 1], [1, 1 - 1e-6]),
        ("HS10", [0, 1], [0, 1 + 1e-6]),
        ("HS14", [0, 0.5], [0, 0.5 + 1e-6]),
        ("HS18", [2, 20], [2 - 2e-6, 20]),
    ],
    ids=["equality", "inequality", "row", "bound"],
)
def test_only_feasible_runs_count(name, feasible, infeasible):
    recorder = Recorder(named("design", name))
    recorder(np.array(feasible))
    recorder(np.array(infeasible))
    assert np.isfinite(recorder.merits).tolist() == [True, False]


@pytest.mark.parametrize("suite", ["minimax-6digits", "minimax-noisy"])
def test_noise_is_small_repeatable_and_left_out_of_the_judgement(suite):
    problem, x = named(suite, "CB2"), np.array([np.pi, np.e])
    recorder = Recorder(problem)
    seen = recorder(x)
    assert 0 < np.abs(seen / problem.outputs(x) - 1).max() < 5 * problem.noise
    assert np.array_equal(seen, Recorder(problem)(x))
    assert recorder.merits == [problem.outputs(x).max()]
    assert problem.rules.tolerance == 1e-3


def test_noise_is_uniform_and_fresh_for_each_point_and_seed():
    problem = named("scalar-noisy", "rosenbrock-2")
    points = problem.x0 + 1e-12 * np.arange(1000)[:, None]
    errors = np.array([problem.observe(x) / problem.outputs(x) - 1 for x in points])
    assert errors.std() == pytest.approx(1e-3, rel=0.05)
    assert np.abs(errors).max() <= 3**0.5 * 1e-3
    assert reseeded(problem, 1).observe(problem.x0) != problem.observe(problem.x0)
    assert problem.budget == 50 * 3


def test_scalar_is_squares_with_one_output():
    for scalar, squares in zip(SUITES["scalar"](), SUITES["squares"](), strict=True):
        assert (scalar.m, scalar.best, scalar.span) == (1, squares.best, squares.span)


@each(SUITES["peaks"]()[::5])
def test_stored_peak_values_can_be_recomputed(problem):
    assert lowest_value(problem, problem.x0) == pytest.approx(problem.best, rel=1e-8)
    assert 0.99e-4 < problem.scales[1] / problem.x0[1] < 1.02e-2


@each([named("l1", "helical_valley-3"), named("design", "HS18"), SUITES["peaks"]()[0]])
def test_a_seed_moves_the_start_slightly_and_keeps_the_goal(problem):
    assert reseeded(problem, 0) is problem
    moved = reseeded(problem, 1)
    sizes = np.abs(problem.x0) if problem.scales is None else problem.scales
    assert (np.abs(moved.x0 - problem.x0) <= 0.04 * sizes).all()
    assert np.array_equal(moved.x0, reseeded(problem, 1).x0)
    assert not np.array_equal(moved.x0, reseeded(problem, 2).x0)
    assert np.array_equal(moved.start, moved.x0)
    assert moved.goal() == problem.goal()


@each([named("jobs", name) for name in ("kinetics", "line", "pid", "coating")]
      + [named("jobs-held-out", "ignition")])  # fmt: skip
def test_a_job_is_noisy_repeatable_and_starts_unsolved(problem):
    seen, true = problem.observe(problem.x0), problem.outputs(problem.x0)
    assert np.array_equal(seen, problem.observe(problem.x0))
    assert 0 < abs(problem.objective(seen) - problem.objective(true)) < 0.02 * problem.span
    assert problem.goal() < problem.merit(problem.x0, true) < np.inf


def test_a_job_is_judged_by_its_truth_until_it_is_solved(rosenbrock):
    job = replace(rosenbrock, simulator=np.zeros_like, rules=rules.JOB)
    recorder = Recorder(job)
    assert all(not recorder(np.array(x)).any() for x in ([0, 1], [1, 1], [0, 0]))
    assert recorder.merits == [11, 0, np.inf]
    assert Trace(job, [11], own_seconds=0, status="").cost() == 100


def test_the_table_scores_the_answer_and_takes_means_over_seeds():
    problem = named("l1-noisy", "rosenbrock-2")
    wanders_off = Trace(problem, [1, 1, 0], 0, "other", x=problem.x0, rounds=[1, 2, 2])
    near = np.array([1, 1.005])  # within 1e-2 of the span, but not within 1e-3
    stops_early = Trace(reseeded(problem, 1), [0.05], 0, "optimal", x=near, rounds=[1])
    assert (wanders_off.answer_is_good, stops_early.answer_is_good) == (False, True)
    (row,) = cells(cost_table({"suite": {"solver": [wanders_off, stops_early]}}))
    assert (row["cost"], row["rounds"], row["solved"]) == ("100.50", "101.0", "0.5 of 1")
    assert (row["good answers"], row["optimal (unsolved)"]) == ("0.5", "0.5 (0.5)")


def test_the_best_peer_is_chosen_for_each_job():
    def solved(name, cost):
        job = named("jobs", name)
        return Trace(job, [np.inf] * (cost * (job.n + 1) - 1) + [job.best], 0, "")

    results = {
        "ours": [solved("kinetics", 1), solved("coating", 1)],
        "general": [solved("kinetics", 5), solved("coating", 8)],
        "fitter": [solved("kinetics", 2)],
    }
    *_, fitter, best, which = cells(job_table("jobs", results, ["general", "fitter"]))
    assert list(fitter.values()) == ["fitter", "2.0", "", ""]
    assert list(best.values()) == ["best peer", "2.0", "8.0", "4.0"]
    assert (which["kinetics"], which["coating"]) == ("fitter", "general")


def test_a_batch_takes_as_many_rounds_as_the_workers_need(rosenbrock):
    recorder = Recorder(rosenbrock)
    original = ByReference(recorder)
    shipped = pickle.loads(pickle.dumps(original))
    counter = RoundCounter(recorder, workers=3)
    for batch in ([0], [1, 2, 3, 4], [5, 0, 6, 7], [8]):  # the repeat is free
        for future in [counter.submit(shipped, np.full(2, k)) for k in batch]:
            future.result()
    assert counter.rounds == [1, 2, 2, 2, 3, 4, 4, 4, 5]


def test_counting_rounds_leaves_the_solve_as_it_is(rosenbrock):
    trace = run_trfd(rosenbrock, count_rounds=True, method="classic")
    assert trace.merits == run_trfd(rosenbrock, method="classic").merits
    assert len(trace.rounds) == trace.runs
    assert trace.rounds[:4] == [1, 2, 2, 3]  # the start, a Jacobian and a step


def test_a_tenth_of_the_runs_fail_but_never_the_first():
    problems = SUITES["l1-failures"]()
    assert all(np.isfinite(Recorder(problem)(problem.x0)).all() for problem in problems)
    recorder = Recorder(problems[0])
    failed = [np.isnan(recorder(problems[0].x0 + k)).all() for k in range(1000)]
    assert 70 < sum(failed) < 130
    assert np.isinf(recorder.merits).tolist() == failed


@each([SUITES[suite]()[i] for suite, i in [("l1", 6), ("squares", 6), ("minimax", 0),
       ("constrained", 5), ("constrained", 11), ("design", 13), ("design", 15)]])  # fmt: skip
def test_the_pyomo_model_is_the_problem(problem):
    x = problem.x0 + 0.1
    model = build_model(problem, problem.outputs)
    for variable, value in zip(model.x.values(), x, strict=True):
        variable.set_value(value, skip_validation=True)
    slacks = [row.slack() for row in model.component_data_objects(pyo.Constraint)]
    slacks += [v.value - v.lb for v in model.x.values() if v.has_lb()]
    slacks += [v.ub - v.value for v in model.x.values() if v.has_ub()]
    outputs = problem.outputs(x)
    assert pyo.value(model.objective) == pytest.approx(problem.objective(outputs))
    assert -min([0, *slacks]) == pytest.approx(problem.violation(x, outputs))


def test_trfd_is_counted_inside_the_black_box(rosenbrock):
    points = set()

    def counted(x):
        points.add(tuple(x))
        return rosenbrock.function(x)

    trace = run_trfd(replace(rosenbrock, function=counted))
    assert trace.runs == len(points) >= trace.solved_at()
    assert trace.status == "optimal"
    assert trace.x == pytest.approx([1, 1], abs=1e-4)


def test_the_referee_objects_only_to_false_claims(rosenbrock):
    assert objection(rosenbrock, np.ones(2)) is None
    assert "f falls" in objection(rosenbrock, np.array([0.999, 0.999**2]))
    assert "infeasible" in objection(named("design", "HS6"), np.array([1, 0.9]))


@pytest.mark.parametrize(("suite", "name"), [("l1-noisy", "rosenbrock-2"), ("jobs", "coating")])
def test_with_noise_the_referee_allows_the_stated_accuracy(suite, name):
    problem = named(suite, name)
    message = "The noise allows an accuracy of about {:.0e} in the objective.".format
    assert "f falls" in objection(problem, problem.x0)
    assert "f falls" in objection(problem, problem.x0, message(1e-2))
    assert objection(problem, problem.x0, message(10)) is None


def spin(problem):
    problem.outputs(problem.x0 + 1)
    while True:
        pass


def wander(problem):
    for step in range(10 * problem.budget):
        problem.outputs(problem.x0 + step)


@pytest.mark.parametrize(
    ("peer", "status", "runs"), [(spin, CUT_SHORT, 2), (wander, "maxEvaluations", 300)]
)
def test_a_peer_is_held_to_its_time_and_budget(rosenbrock, peer, status, runs):
    trace = run_isolated(f"{__name__}:{peer.__name__}", rosenbrock, Setting(), cap=0.5)
    assert (trace.status, trace.runs) == (status, runs)
    assert merit_at(rosenbrock, trace.x) == min(trace.merits)


@pytest.mark.parametrize("peer", ["least_squares-scaled", "nelder-mead-scaled"])
def test_a_peer_keeps_to_the_bounds(peer, trace_folder):
    problem = replace(named("squares", "rosenbrock-2"), upper=[0.5, 2], best=0.25)
    trace = solvers.SOLVERS[peer].run(problem)
    assert np.isfinite(trace.merits).all()
    assert trace.answer_is_good


def dawdle(problem, step=None):
    """Only in the unit box does it find the solution, after as many idle runs as its step."""
    for k in range(1, step + 1):
        problem.outputs(problem.start + 1e-3 * k)
    if (problem.upper == 1).all():
        problem.outputs(np.array([3 / 4, 5 / 8]))
    problem.outputs(problem.start - 1e-3)
    return problem.start, True


def test_a_sweep_keeps_the_whole_solve_of_the_best_setting(job):
    trace = sweep.run_at_its_best(f"{__name__}:dawdle", job, [5, 3, 2, 4], cap=30)
    assert (trace.setting, trace.solved_at()) == ("by bounds, 2", 4)
    assert (trace.problem, trace.runs, trace.status) == (job, 5, "optimal")


def test_only_a_bounded_job_is_scaled_by_its_bounds(job):
    assert len(set(sweep.grid(job, sweep.RADII))) == 3 * len(sweep.RADII)
    open_ended = replace(job, upper=[2, np.inf])
    assert list(map(str, sweep.grid(open_ended, [None]))) == [
        "by start, default",
        "unscaled, default",
    ]


def test_a_trial_ends_once_it_has_won_or_lost(job):
    def trial(runs):
        setting = Setting("start", 1e-6)
        return run_isolated("benchmarks.peers.slsqp:solve", job, setting, 30, trial_runs=runs)

    won = trial(job.budget)
    lost = trial(won.runs - 1)
    assert won.solved_at() == won.runs
    assert (lost.solved_at(), lost.runs) == (None, won.runs - 1)


def test_a_hurried_recorder_asks_the_truth_wherever_noise_could_hide_a_solution(job):
    noisy = replace(job, simulator=lambda x: job.function(x) + 0.01 * job.span)
    recorder = Recorder(noisy, hurried=True)
    recorder(job.x0)
    assert noisy.objective(recorder(np.ones(2))) > job.goal()
    assert recorder.merits == [np.inf, 0]


def test_scaling_by_bounds_keeps_the_start_the_bounds_and_the_rows(job):
    job = replace(job, rows=[[1, 2]], row_lower=-np.inf, row_upper=3)
    recorder = Recorder(job)
    boxed, restore = prepare(job, recorder, scaled=True, by_bounds=True)
    boxed.outputs(boxed.start)
    assert len(recorder.merits) == 1
    assert restore(boxed.lower) == pytest.approx(job.lower)
    assert restore(boxed.upper) == pytest.approx(job.upper)
    assert boxed.violation(boxed.upper, np.zeros(2)) == pytest.approx(2 + 2 * 4 - 3)


@pytest.mark.parametrize(
    "solve", [slsqp.solve, least_squares.solve, nelder_mead.solve, powell.cobyla]
)
def test_a_peer_takes_the_step_that_it_is_given(solve):
    moves = []

    def outputs(x):
        moves.append(np.abs(x - 0.5).max())
        return x - 0.25

    problem = replace(named("squares", "rosenbrock-2"), function=outputs, x0=[0.5, 0.5])
    solve(replace(problem, rules=rules.Rules(budget=2)), step=0.07)
    assert next(filter(None, moves)) == pytest.approx(0.07)


def test_every_peer_is_swept_on_the_jobs_and_its_setting_is_kept(job, trace_folder):
    peers = [peer for peer in solvers.SOLVERS.values() if isinstance(peer, solvers.Peer)]
    assert all(peer.steps for peer in peers if "jobs" in peer.suites)
    left_out = {peer.module for peer in peers} - {p.module for p in peers if "jobs" in p.suites}
    assert left_out == {"smoother"}  # it needs a prior

    peer = replace(solvers.SOLVERS["slsqp"], steps=[1e-6])
    trace = peer.run(job)
    *_, setting = cells(job_table("jobs", {"slsqp": [trace]}, ["slsqp"]))
    assert setting[job.name] == trace.setting
    assert trace.setting.endswith(", 1e-06")
    assert replace(peer, steps=[1e-5]).run(job).setting.endswith(", 1e-05")


def test_the_trust_region_peer_is_run_and_counted(monkeypatch):
    def build(wrap):
        def growth(x):
            return pyo.exp(x)

        m = pyo.ConcreteModel()
        m.x, m.y, m.wanted = (pyo.Var(initialize=start) for start in (1.0, 1.0, 2.0))
        m.wanted.fix()
        m.row = pyo.Constraint(expr=m.y == wrap(m, growth)(m.x))
        m.goal = pyo.Objective(expr=3 - (m.y - m.wanted) ** 2, sense=pyo.maximize)
        return m

    monkeypatch.setitem(equations.MODELS, "small", (build, lambda m: [m.x]))
    measured = equations.solve_by_peer("small")
    assert measured.outcome == "f = 3"
    assert measured.runs > 2


def test_a_trace_is_reused_only_for_the_same_problem_and_cap(rosenbrock, trace_folder):
    peer = solvers.SOLVERS["slsqp"]
    first = peer.run(rosenbrock)
    assert first.solved_at()
    assert peer.run(rosenbrock).own_seconds == first.own_seconds
    replace(peer, cap=5).run(rosenbrock)
    peer.run(replace(rosenbrock, lower=-5))
    peer.run(replace(rosenbrock, function=np.sin))
    peer.run(named("l1-failures", rosenbrock.name))
    assert len(list(trace_folder.iterdir())) == 5


def test_the_command_prints_a_table_and_names_a_missing_peer(
    rosenbrock, trace_folder, monkeypatch, capsys
):
    monkeypatch.setitem(SUITES, "l1", lambda: [rosenbrock])
    monkeypatch.setitem(solvers.SOLVERS, "nomad", solvers.Peer(["l1"], "not-installed", "nomad"))
    options = ["--solvers", "classic", "slsqp", "nomad", "--profiles", str(trace_folder)]
    command.main(["--suites", "l1", *options])
    printed = capsys.readouterr()
    assert printed.out.count("1 of 1") == 2
    assert 'pip install ".[benchmarks]"' in printed.err
    assert (trace_folder / "profiles-l1.png").stat().st_size > 0


def test_a_suite_without_its_simulator_is_left_out(monkeypatch, capsys):
    monkeypatch.setattr(requirements, "find_spec", lambda name: None)
    monkeypatch.setenv("PATH", "")
    assert requirements.runnable(["jobs", "l1", "jobs-held-out"]) == ["l1"]
    jobs, held_out = capsys.readouterr().err.splitlines()
    assert "wntr" in jobs and 'pip install ".[benchmarks]"' in jobs
    assert "apt-get install ngspice" in held_out


def test_only_the_held_out_suites_must_be_named():
    held_out = {f"{kind}-held-out" for kind in ("jobs", "wide", "large", "coarse")}
    assert set(SUITES) - set(DEFAULT_SUITES) == {*held_out, "coarse-held-out-alone"}


def test_a_hypervolume_leaves_out_the_dominated_and_the_infeasible():
    outputs = np.array([[0, 1, 0], [1, 0, -1], [0.5, 0.5, 0], [0.6, 0.5, 0], [0, 0, 0.1]])
    assert measures.nondominated(outputs).tolist() == [[0, 1], [0.5, 0.5], [1, 0]]
    assert measures.hypervolume(outputs, outputs[:2, :2]) == pytest.approx(0.46 / 0.21)


def test_the_best_subset_of_a_front_is_that_of_a_full_search():
    pairs = np.sort(np.random.default_rng(0).random((10, 2)), axis=0) * [1, -1] + [0, 1]
    best = max(measures.area(np.array(few)) for few in itertools.combinations(pairs, 4))
    assert measures.area(pairs, most=4) == pytest.approx(best)


def test_the_benchmark_of_fronts_runs(capsys):
    fronts.main(["--problems", "cantilever", "--no-peers"])
    *_, ours, _, _ = capsys.readouterr().out.splitlines()[-1].split("|")
    assert 0.9 < float(ours.split("/")[0]) < 0.947  # the most that 9 points can have


@pytest.mark.parametrize("case", coverage.CASES)
def test_each_case_of_coverage_has_intervals(case):
    assert any(coverage.CASES[case](30, np.random.default_rng(0)).values())


def test_the_benchmark_of_intervals_counts_the_runs_of_profiles():
    x, y, start, _ = nist.read("DanWood")
    ends, runs = intervals.by_trfd(lambda b: nist.MODELS["DanWood"](x, *b) - y, start)
    assert ends.shape == (2, 2) and runs > 0
