"""`skip_calls`: many calls of one box, of which only some run at each point."""

import math
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from fitting import Spy, both_methods, solve, values

import pyomo_trfd as trfd
from benchmarks import ordeals
from benchmarks.cases import command, tuning
from pyomo_trfd.cases.likeness import Likeness

K = 40
ANGLES = np.linspace(0, 2 * np.pi, K, endpoint=False)
# The largest x + y in a polygon around the unit disc lies between two of its sides.
TILT = np.array([math.cos(ANGLES[5] + 0.05), math.sin(ANGLES[5] + 0.05)])
CORNER = np.linalg.solve(np.c_[np.cos(ANGLES[5:7]), np.sin(ANGLES[5:7])], [1, 1])


def side(x, angle):
    """It is 1 on the polygon's side at this angle, and grows outwards."""
    return np.exp(x[0] * np.cos(angle) + x[1] * np.sin(angle) - 1)


def polygon(function=side, angles=ANGLES, start=(-0.3, 0.2), **known):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), initialize=dict(enumerate(start)), bounds=(-3, 3))
    m.spy = Spy(function)
    m.sim = trfd.BlackBox(function and m.spy, outputs=1, **known)
    m.limit = pyo.Constraint(range(len(angles)), rule=lambda m, k: m.sim(m.x, angles[k])[0] <= 1)
    m.gain = pyo.Objective(expr=TILT[0] * m.x[0] + TILT[1] * m.x[1], sense=pyo.maximize)
    return m


def skipping(m, **options):
    """The solver and its report, for a solve that repeats no run and completes its answer."""
    solver = pyo.SolverFactory("trfd")
    report = solver.solve(m, skip_calls=True, **options).solver
    assert max(Counter(m.spy.calls).values(), default=1) == 1
    answer = solver.history.iterations[-1].x
    (row,) = (row for row in solver.history.evaluations if np.array_equal(row.x, answer))
    assert np.isfinite(row.outputs).all()
    return solver, report


def assert_at_the_corner(m, report, accuracy=1e-5):
    assert report.termination_condition == "optimal", report.message
    assert values(m.x) == pytest.approx(CORNER, abs=accuracy)


@both_methods
def test_it_finds_the_same_answer_for_far_fewer_runs(method):
    plain, m = polygon(), polygon()
    message = solve(plain, method=method).solver.message
    assert "skip_calls=True would probably have saved many runs" in message
    _, report = skipping(m, method=method)
    assert_at_the_corner(m, report)
    assert len(m.spy.calls) < len(plain.spy.calls) / 2
    assert report.calls == {"sim": len(m.spy.calls)}
    assert report.evaluations == math.ceil(len(m.spy.calls) / K)
    assert "Of the 40 cases, 2 govern: sim#6 (0.7854), sim#7 (0.9425)." in report.message


def test_a_model_without_cases_gets_no_hint_and_the_same_runs():
    plain, m = polygon(angles=ANGLES[5:6]), polygon(angles=ANGLES[5:6])
    assert "skip_calls" not in solve(plain).solver.message
    skipping(m)
    assert m.spy.calls == plain.spy.calls


@pytest.mark.parametrize("odd", [0, 17, 25])
def test_a_case_that_nothing_foretells_is_found_before_the_claim(odd):
    def with_a_surprise(x, angle):
        """It is the least of all at the start, and holds x[1] to 0.5."""
        return math.exp(30 * (x[1] - 0.5)) if angle == ANGLES[odd] else side(x, angle)

    m = polygon(with_a_surprise)
    _, report = skipping(m)
    across = np.min((1 - 0.5 * np.sin(ANGLES[1:9])) / np.cos(ANGLES[1:9]))
    assert report.termination_condition == "optimal"
    assert values(m.x) == pytest.approx([across, 0.5], abs=1e-5)


def test_the_same_holds_for_a_piece_of_a_maximum():
    def distance(x, k):
        return 9 * x[0] - 1 if k == 20 else (x[0] - 1 - k / 100) ** 2

    m = pyo.ConcreteModel()
    m.x, m.spy = pyo.Var([0], initialize=-1), Spy(distance)
    m.sim = trfd.BlackBox(m.spy, outputs=1)
    m.worst = pyo.Objective(expr=trfd.maximum(m.sim(m.x, k)[0] for k in range(31)))
    assert skipping(m)[1].termination_condition == "optimal"
    assert m.x[0].value == pytest.approx(np.roots([1, -11.6, 2.69]).min())  # (x − 1.3)² = 9x − 1


def test_the_history_the_log_and_the_plot_show_what_was_skipped(capsys, tmp_path):
    m = polygon()
    solver, _ = skipping(m, tee=True)
    rows = solver.history.evaluations
    assert sum(np.isfinite(row.outputs).sum() for row in rows) == len(m.spy.calls)
    partial = [row for row in rows if np.isnan(row.outputs).any()]
    assert partial and not any(row.failure for row in rows)
    assert all(math.isnan(row.infeasibility) for row in partial)
    assert [row.objective for row in partial] == pytest.approx([TILT @ row.x for row in partial])
    assert " >0.0e+00 " in capsys.readouterr().out
    legend = solver.history.plot(tmp_path / "cases.png").axes[-1].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["sim#6 (0.7854)", "sim#7 (0.9425)"]
    assert "2 govern" in str(solver.analysis())


def test_an_objective_that_needs_skipped_calls_is_nan_and_the_log_marks_its_bound(capsys):
    study, solver = tuning.STUDIES["ladder"], pyo.SolverFactory("trfd")
    solver.solve(study.model(), skip_calls=True, max_evals=3, tee=True)
    bounds = [line.split()[2] for line in capsys.readouterr().out.splitlines() if "/3 " in line]
    records = solver.history.iterations
    assert any(math.isnan(record.objective) for record in records)
    for shown, record in zip(bounds, records, strict=True):
        assert shown.startswith(">") == math.isnan(record.objective)
        assert float(shown.lstrip(">")) <= study.sweep(record.x).max() * (1 + 1e-9)


@pytest.mark.parametrize("most", [1, 2, 4])
def test_the_budget_counts_sweeps_and_keeps_one_for_the_answer(most):
    study, spy = tuning.STUDIES["ladder"], Spy(tuning.ladder)
    m = study.model(spy)
    m.spy = spy
    _, report = skipping(m, max_evals=most)
    assert report.termination_condition == "maxEvaluations"
    assert report.evaluations <= most and len(spy.calls) <= most * 64
    assert pyo.value(m.cost) == study.sweep(values(m.x)).max()
    assert pyo.value(m.cost) < (0.6 if most == 4 else 1.63)  # it starts at 1.627


def test_a_target_is_reached_only_by_a_complete_point():
    m = polygon()
    _, report = skipping(m, target=0.9)
    assert report.termination_condition == "minFunctionValue"
    assert TILT @ values(m.x) >= 0.9 and side(values(m.x), ANGLES).max() <= 1 + 1e-6


def test_ctrl_c_gives_a_complete_point():
    def interrupted(x, angle):
        if len(m.spy.calls) > K + 15:
            raise KeyboardInterrupt
        return side(x, angle)

    m = polygon(interrupted)
    assert skipping(m)[1].termination_condition == "userInterrupt"
    assert side(values(m.x), ANGLES).max() <= 1


@pytest.mark.parametrize("fault", ["raises", -9999.0, 1e20])
def test_a_skipped_case_that_breaks_down_at_the_corner_keeps_the_answer_away(fault):
    def brittle(x, angle):
        if angle != ANGLES[30] or x[0] < 0.5:
            return side(x, angle)
        return fault if fault != "raises" else 1 / 0

    m = polygon(brittle)
    skipping(m, max_evals=15)
    assert m.x[0].value < 0.5 and side(values(m.x), ANGLES).max() <= 1 + 1e-6


def test_a_sentinel_is_seen_in_a_case_that_has_been_skipped_for_long():
    study = tuning.STUDIES["ladder"]

    def brittle(x, case):
        broken = (case == study.cases[21]).all() and abs(x - study.x0).max() > 0.05
        return np.full(14, -9999.0) if broken else tuning.ladder(x, case)

    m = study.model(brittle)
    solve(m, skip_calls=True, max_evals=10)
    assert abs(values(m.x) - study.x0).max() <= 0.05


def decays(function=None, count=12):
    """A fit of y = a exp(−b t), whose data are exact for a = 2 and b = 0.7."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), initialize=1, bounds=(0.1, 5))
    m.spy = Spy(function or (lambda x, t: x[0] * math.exp(-x[1] * t)))
    m.sim = trfd.BlackBox(m.spy, outputs=1)
    times, scatter = np.linspace(0, 3, count), np.random.default_rng(0).normal(0, 0.01, count)
    misses = [
        m.sim(m.x, t)[0] - 2 * math.exp(-0.7 * t) + e for t, e in zip(times, scatter, strict=True)
    ]
    m.misfit = pyo.Objective(expr=sum(miss**2 for miss in misses))
    return m


def test_a_difference_that_fails_in_one_case_is_repeated_for_that_case_alone():
    def fails_once(x, t):
        return 1 / 0 if t == 1 and tuple(x) > (1, 1) and x[1] == 1 else x[0] * math.exp(-x[1] * t)

    m = decays(fails_once, count=4)
    assert skipping(m)[1].termination_condition == "optimal"
    backwards = [t for x, t in m.spy.calls if x[0] < 1 and x[1] == 1]
    assert backwards == [1]


def test_a_fit_has_the_same_errors_and_profile_as_without():
    found = []
    for skip in (False, True):
        m, solver = decays(count=30), pyo.SolverFactory("trfd")
        pyo.assert_optimal_termination(solver.solve(m, skip_calls=skip))
        runs, analysis = len(m.spy.calls), solver.analysis()
        found.append([*values(m.x), *analysis.standard_errors, *analysis.profile(m.x[1]), runs])
    assert found[1][:-1] == pytest.approx(found[0][:-1], rel=1e-3)
    assert found[1][-1] < found[0][-1]


def test_the_prices_are_those_of_the_corner():
    m = polygon()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert_at_the_corner(m, skipping(m)[1])
    expected = np.zeros(K)
    expected[5:7] = np.linalg.solve(np.array([np.cos(ANGLES[5:7]), np.sin(ANGLES[5:7])]), TILT)
    assert [m.dual[row] for row in m.limit.values()] == pytest.approx(expected, abs=1e-3)


def test_workers_make_the_same_runs_and_a_journal_repeats_none(tmp_path):
    serial, parallel, journal = polygon(), polygon(), tmp_path / "runs.jsonl"
    skipping(serial)
    with ThreadPoolExecutor(4) as threads:
        skipping(parallel, executor=threads, journal=journal)
    assert sorted(parallel.spy.calls) == sorted(serial.spy.calls)

    journal.unlink()
    skipping(polygon(), journal=journal)
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[: 1 + K + 23]))
    assert_at_the_corner(resumed := polygon(), skipping(resumed, journal=journal)[1])
    assert resumed.spy.calls == serial.spy.calls[K + 23 :]


@pytest.mark.parametrize("first", [False, True])
def test_a_journal_serves_a_solve_with_the_other_setting(first, tmp_path):
    before, after, journal = polygon(), polygon(), tmp_path / "runs.jsonl"
    solve(before, skip_calls=first, journal=journal, max_evals=3)
    assert_at_the_corner(after, solve(after, skip_calls=not first, journal=journal).solver)
    assert not set(before.spy.calls) & set(after.spy.calls)


@pytest.mark.parametrize("digits", [17, 9])
def test_the_runs_may_be_made_elsewhere(digits):
    m, made = polygon(None, ANGLES[:12], start=(0.5, 0.6)), 0
    while (report := solve(m, skip_calls=True, accuracy=1e-5).solver).message.count("elsewhere"):
        rows = [
            [float(f"{v:.{digits}g}") for v in row[:2]] + [row[2]]
            for row in map(list, m.sim.wanted)
        ]
        m.sim.add_runs(rows, [[side(row, row[2])] for row in rows])
        made += len(rows)
    assert_at_the_corner(m, report, 1e-3)
    assert made < 7 * 12


def test_cheap_models_and_jacobians_run_only_for_the_working_cases():
    def slopes(x, angle):
        return side(x, angle) * np.array([[math.cos(angle), math.sin(angle), math.nan]])

    for name, function in (("cheap", lambda x, angle: 1.1 * side(x, angle)), ("jacobian", slopes)):
        m = polygon(**{name: (spy := Spy(function))})
        assert_at_the_corner(m, skipping(m)[1])
        assert 0 < len({angle for _, angle in spy.calls}) < K / 2


def test_a_case_brings_the_calls_that_feed_it():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), initialize=0.1, bounds=(-3, 3))
    m.spy = Spy(lambda x, angle: np.log(side(x, angle)))
    m.first, m.second = trfd.BlackBox(m.spy, outputs=1), trfd.BlackBox(np.exp, outputs=1)
    m.limit = pyo.Constraint(
        range(K), rule=lambda m, k: m.second(m.first(m.x, ANGLES[k])[0])[0] <= 1
    )
    m.gain = pyo.Objective(expr=TILT[0] * m.x[0] + TILT[1] * m.x[1], sense=pyo.maximize)
    _, report = skipping(m)
    assert_at_the_corner(m, report)
    assert report.calls["first"] < 8 * K


def test_integers_and_many_starts():
    m = polygon()
    m.count = pyo.Var(domain=pyo.Integers, bounds=(-5, 5), initialize=0)
    m.tie = pyo.Constraint(expr=4 * m.x[0] == m.count)
    _, report = skipping(m, starts=2)
    heights = {
        k: np.min((1 - k / 4 * np.cos(ANGLES[1:20])) / np.sin(ANGLES[1:20])) for k in range(5)
    }
    best = max(heights, key=lambda k: TILT @ [k / 4, heights[k]])
    assert report.termination_condition == "optimal"
    assert values(m.x) == pytest.approx([best / 4, heights[best]], abs=1e-5)


def test_a_trade_off_runs_along_the_polygon():
    m = polygon()
    m.gain.deactivate()
    m.aims = pyo.Objective(range(2), rule=lambda m, j: m.x[j], sense=pyo.maximize)
    front = pyo.SolverFactory("trfd").tradeoff(m, m.aims, points=4, skip_calls=True, accuracy=1e-6)
    assert len(front) == 4
    assert [side(point.x, ANGLES).max() for point in front] == pytest.approx([1] * 4, abs=1e-5)


def test_limits_that_contradict_each_other_are_infeasible():
    m = polygon(lambda x, angle: 5 * side(x, angle))
    assert skipping(m)[1].termination_condition == "infeasible"


def test_an_open_polygon_is_unbounded():
    m = polygon(lambda x, angle: np.cos(angle) * x[0] + np.sin(angle) * x[1], ANGLES[18:33])
    m.x.setub(None)
    assert solve(m, skip_calls=True).solver.termination_condition == "unbounded"


@pytest.mark.parametrize("kind", ["labels", "texts", "one constant never differs"])
def test_constants_that_say_nothing_do_no_harm(kind):
    order = np.random.default_rng(0).permutation(K)
    names = {"labels": order.tolist(), "texts": [f"case {k}" for k in order]}
    names = names.get(kind) or [np.array([angle, 7.0]) for angle in ANGLES]
    angles = {str(name): angle for name, angle in zip(names, ANGLES, strict=True)}
    angles |= {str(float(k)): angle for k, angle in zip(order, ANGLES, strict=True)}
    plain, m = polygon(), polygon(lambda x, name: side(x, angles[str(name)]), names)
    solve(plain)
    assert_at_the_corner(m, skipping(m)[1])
    assert len(m.spy.calls) < len(plain.spy.calls)


def test_the_likeness_learns_which_constant_matters():
    rng = np.random.default_rng(0)
    loads, seeds = rng.uniform(0, 3, 60), rng.integers(1e6, size=60)
    before, after = np.sin(loads)[:, None], np.cos(0.8 * loads)[:, None]
    known = np.where(np.arange(60)[:, None] < 8, after, np.nan)
    errors = [
        np.abs(Likeness(arguments, before).foretold(known) - after).mean()
        for arguments in (np.c_[loads, seeds], seeds[:, None])
    ]
    assert errors[0] < 0.01 and errors[1] > 0.1


@pytest.mark.parametrize(
    ("name", "most"),
    [("jib", 1.5), ("ladder", 1.5), ("regulator", 4.3), ("dampers", 4.0), ("batches", 2.9)],
)
def test_no_study_is_dearer_than_by_hand(name, most):
    study = command.study_of(name)
    runs, solved = command.measure(study, command.METHODS["skip_calls"])
    assert solved and runs <= most * len(study.cases) * (len(study.x0) + 1)


def test_inactive_cases_cost_little_more_than_three_sweeps():
    few, many = (
        command.measure(command.study_of(name), command.METHODS["skip_calls"])
        for name in ("ladder", "ladder-640")
    )
    assert many[1] and many[0] - 3 * 640 <= 2 * few[0]


def test_the_benchmark_runs_its_peer(capsys):
    command.main(["ladder-labels", "--seeds", "1", "--methods", "by-hand"])
    assert "unsolved" not in capsys.readouterr().out


@pytest.mark.parametrize(
    ("seed", "name"),
    [
        (0, "cases+skip+ineq+noise+resume"),
        (1, "cases+skip+cvar+digits+duals+analysis"),
        (2, "cases+skip+max+ineq+wall+batch"),
        (3, "cases+skip+squares+flaky+table+stale"),
        (4, "cases+skip+max+int+wrong+noipopt"),
        (5, "cases+skip+ineq+partly+twin+K=8"),
        (6, "sites+skip+ineq+flaky"),
        (26, "cases+skip+algint+flaky+starts+batch+table+K=48"),  # the better neighbour's run fails
    ],
)
def test_an_ordeal(seed, name):
    result = ordeals.undergo(seed, name)
    assert result.solved and not result.faults, result.summary


@pytest.mark.parametrize("options", [{"skip_calls": True}, {"starts": 2}], ids=str)
def test_a_price_above_one_is_right_where_nested_searches_made_the_steps(options):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=9, bounds=(1, 20))
    m.sim = trfd.BlackBox(lambda x, load: load / x, outputs=1)
    m.cost = pyo.Objective(expr=m.x)
    m.limit = pyo.Constraint(expr=trfd.maximum(m.sim(m.x, k / 10)[0] for k in range(11)) <= 0.2)
    solver = pyo.SolverFactory("trfd")
    pyo.assert_optimal_termination(solver.solve(m, **options))
    # The cost is 1 / limit.
    assert float(str(solver.analysis()).split()[-1]) == pytest.approx(-25, rel=1e-3)
