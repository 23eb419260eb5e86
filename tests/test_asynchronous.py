"""Workers that never wait. Most tests run on a simulated clock, so each order is repeatable."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from fitting import TRUTH, decay, fit, model_of, solve, values

import pyomo_trfd as trfd
from benchmarks import ordeals
from benchmarks.cases import tuning
from benchmarks.clock import command
from benchmarks.clock.problems import PROBLEMS
from benchmarks.clock.simulated import simulated


def timed(m, seed=0, workers=8, sigma=0.7, **options):
    """The solver and its report, for a solve on a simulated clock that repeats no run."""
    solver = pyo.SolverFactory("trfd")
    with simulated(workers, seed, sigma):
        report = solver.solve(m, **{"workers": workers, "asynchronous": True, **options}).solver
    assert max(Counter(m.spy.calls).values(), default=1) == 1
    return solver, report


def valley():
    """Rosenbrock's, with an offset that keeps its least value of 1 off the floor."""
    m = model_of(lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0], np.cosh(x[2] - 2)], [-1.2, 1, 1], 3)
    m.f = pyo.Objective(expr=(m.y**2).sum())
    return m


@pytest.mark.parametrize("seed", range(6))
def test_the_claim_holds_against_every_run_whatever_their_order(seed):
    m = valley()
    solver, report = timed(m, seed, accuracy=1e-6)
    assert report.termination_condition == "optimal"
    assert values(m.x) == pytest.approx([1, 1, 2], abs=1e-2)
    assert len(m.spy.calls) == report.evaluations == len(solver.history.evaluations)
    assert min(row.objective for row in solver.history.evaluations) > pyo.value(m.f) - 1e-5


def test_a_better_run_that_is_still_under_way_at_the_verdict_is_waited_for():
    from benchmarks.clock import simulated as module

    def pitted(x):
        """The first step of the second kind falls into a pit, and takes very long."""
        return [(x[0] - 3) ** 2 + 1 - 5 * (tuple(x) in slow)]

    def length(arguments, *_):
        if len(m.spy.calls) >= 3 and lengths.count(1) == 5 and not slow:
            slow.append(arguments[0])
        lengths.append(1e3 if arguments[0] in slow else 1)
        return lengths[-1] / 100

    slow, lengths, m = [], [], model_of(pitted, [1.0], 1)
    m.f = pyo.Objective(expr=m.y[0])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, "length_of", length)
        _, report = timed(m, max_evals=60)
    assert slow and pitted(np.array(slow[0]))[0] < 0
    assert pyo.value(m.f) <= pitted(np.array(slow[0]))[0], report.message


def test_it_is_sooner_than_rounds_and_no_later_if_the_runs_are_equal():
    def lasted(sigma, **options):
        return sum(
            command.by_simulation(PROBLEMS["chain"], 8, s, sigma, **options)[0] for s in range(3)
        )

    assert lasted(0.7, asynchronous=True) < 0.85 * lasted(0.7, batch_size="auto")
    assert lasted(0, asynchronous=True) <= 1.1 * lasted(0, batch_size="auto")


def test_many_starts_do_not_wait_for_one_another():
    one, eight = (
        command.by_simulation(PROBLEMS["chain"], workers, 0, 0.7, starts=8, asynchronous=True)[0]
        for workers in (1, 8)
    )
    assert eight < 0.25 * one


def test_one_worker_changes_nothing():
    plain, m = fit(), fit()
    solve(plain)
    solve(m, asynchronous=True)
    assert m.spy.calls == plain.spy.calls


@pytest.mark.parametrize("most", [1, 2, 5, 11, 20])
def test_the_budget_is_a_hard_limit_and_every_run_is_kept(most):
    m = valley()
    solver, report = timed(m, max_evals=most)
    assert report.termination_condition == "maxEvaluations"
    assert len(m.spy.calls) == len(solver.history.evaluations) == most


@pytest.mark.parametrize("size", [1, 3])
def test_batch_size_caps_the_points_under_way(size, tmp_path):
    solver, _ = timed(valley(), batch_size=size, max_evals=40)
    runs = solver.history._runs
    assert (
        max(sum(o.began <= r.began < o.began + o.seconds - 1e-9 for o in runs) for r in runs)
        == size
    )


def test_it_is_refused_where_it_cannot_work():
    with pytest.raises(ValueError, match=r"classic.*asynchronous"):
        solve(m := fit(), asynchronous=True, method="classic")
    assert not m.spy.calls
    with pytest.raises(ValueError, match=r"made elsewhere.*asynchronous"):
        trfd.minimize(trfd.BlackBox(None, outputs=1), [1.0], asynchronous=True)


@pytest.mark.parametrize("options", [{}, {"starts": 3, "accuracy": 1e-3}])
def test_a_finished_solve_replays_without_a_run(options, tmp_path):
    first, again, journal = valley(), valley(), tmp_path / "runs.jsonl"
    for m in (first, again):
        m.x.setlb(-3), m.x.setub(3)
        _, report = timed(m, len(first.spy.calls), journal=journal, **options)  # by another clock
    assert not again.spy.calls and report.reused_evaluations == len(first.spy.calls)
    assert values(again.x).tolist() == values(first.x).tolist()


@pytest.mark.parametrize("workers", [8, 3])
@pytest.mark.parametrize("kept", [1, 9, 14, 19])
def test_a_resumed_solve_repeats_nothing_and_keeps_to_the_budget(kept, workers, tmp_path):
    first, second, journal = valley(), valley(), tmp_path / "runs.jsonl"
    timed(first, journal=journal, max_evals=20)
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[: 1 + kept]))
    solver, _ = timed(second, 1, workers, journal=journal, max_evals=20)
    assert not set(first.spy.calls[:kept]) & set(second.spy.calls)
    assert kept + len(second.spy.calls) == 20
    assert len(solver.history.evaluations) == 20


@pytest.mark.parametrize("first", [False, True])
def test_a_journal_serves_a_solve_with_the_other_setting(first, tmp_path):
    before, after, journal = valley(), valley(), tmp_path / "runs.jsonl"
    timed(before, journal=journal, max_evals=15, asynchronous=first)
    _, report = timed(after, journal=journal, asynchronous=not first)
    assert report.termination_condition == "optimal" and report.reused_evaluations == 15
    assert not set(before.spy.calls) & set(after.spy.calls)


def test_a_run_that_ends_while_the_solver_computes_is_journalled_at_once(tmp_path):
    journal, hold, held, seen = tmp_path / "runs.jsonl", threading.Event(), [], []

    def slow_once(x):
        if len(m.spy.calls) == 4 and not held:
            held.append(x.tolist())
            hold.wait(60)
        return decay(x)

    def callback(record):
        if held and not seen and record.iteration:
            hold.set()
            for _ in range(3000):
                lines = journal.read_text().splitlines(keepends=True)[1:]
                if any(json.loads(s)["inputs"] == held for s in lines if s.endswith("\n")):
                    return seen.append(True)
                time.sleep(0.01)
            seen.append(False)
        return None

    with ThreadPoolExecutor(4) as threads:
        m = fit(slow_once)
        solve(m, executor=threads, asynchronous=True, journal=journal, callback=callback)
    assert seen == [True]


SCRIPT = """
import os, signal, sys, time, zlib
from concurrent.futures import ThreadPoolExecutor
import numpy as np
import pyomo_trfd as trfd

def simulate(x):
    time.sleep(0.01 + zlib.crc32(x.tobytes()) % 7 / 200)
    return [10 * (x[1] - x[0] ** 2), 1 - x[0], np.cosh(x[2] - 2)]

def kill(record):
    if record.evaluations > int(sys.argv[1]):
        os.kill(os.getpid(), signal.SIGKILL)

with ThreadPoolExecutor(4) as threads:
    result = trfd.minimize(
        trfd.BlackBox(simulate, outputs=3), [-1.2, 1, 1], "squares", executor=threads,
        asynchronous=True, journal="runs.jsonl", max_evals=22, callback=kill,
    )
print(result.termination_condition)
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_real_kill_and_a_resume(tmp_path):
    ended = [
        subprocess.run([sys.executable, "-c", SCRIPT, limit], cwd=tmp_path, capture_output=True)
        for limit in ("12", "99")
    ]
    assert [process.returncode for process in ended] == [-signal.SIGKILL, 0], ended[1].stderr
    lines = (tmp_path / "runs.jsonl").read_text().splitlines()[1:]
    inputs = [str(json.loads(line)["inputs"]) for line in lines]
    assert len(inputs) == len(set(inputs)) == 22


def test_ctrl_c_while_runs_are_under_way_returns_the_best_point():
    def callback(record):
        if record.iteration == 5:
            raise KeyboardInterrupt

    m = valley()
    solver, report = timed(m, callback=callback)
    assert report.termination_condition == "userInterrupt"
    assert pyo.value(m.f) == pytest.approx(min(row.objective for row in solver.history.evaluations))
    assert report.evaluations > len(m.spy.calls)  # the abandoned runs had begun


def test_real_workers_solve_a_fit_and_its_profile():
    m, solver = model_of(lambda x: decay(x), [1.0, 1.0], 7, (0, 10)), pyo.SolverFactory("trfd")
    m.f = pyo.Objective(expr=((m.y - decay(TRUTH) - 0.01 * np.resize([1, -1], 7)) ** 2).sum())
    pyo.assert_optimal_termination(solver.solve(m, workers=2, asynchronous=True))
    analysis = solver.analysis()
    low, high = analysis.profile(m.x[0])
    assert (high - low) / 2 == pytest.approx(2.571 * analysis.standard_errors[0], rel=0.05)


def test_dask_serves_too():
    from distributed import Client

    with Client(
        processes=False,
        n_workers=1,
        threads_per_worker=3,
        dashboard_address=None,
        host="127.0.0.1",
        protocol="tcp://",
    ) as client:
        pyo.assert_optimal_termination(solve(m := fit(), executor=client, asynchronous=True))
    assert values(m.x) == pytest.approx(TRUTH, abs=1e-6)


def test_a_trade_off():
    m = model_of(lambda x: [(x[0] - 1) ** 2 + x[1] ** 2, (x[0] + 1) ** 2 + x[1] ** 2], [0.3, 1], 2)
    m.aims = pyo.Objective(range(2), rule=lambda m, k: m.y[k])
    with simulated(8):
        front = pyo.SolverFactory("trfd").tradeoff(m, m.aims, 5, workers=8, asynchronous=True)
    assert [sum(np.sqrt(point.objectives)) for point in front] == pytest.approx([2] * 5, abs=1e-3)


def test_skipped_calls():
    study = tuning.STUDIES["ladder"]
    m = study.model()
    with simulated(16):
        results = solve(m, workers=16, asynchronous=True, skip_calls=True, accuracy=1e-4)
    pyo.assert_optimal_termination(results)
    assert pyo.value(m.cost) == pytest.approx(study.best, rel=5e-4)
    assert results.solver.evaluations < 20


@pytest.mark.parametrize(
    ("seed", "name"),
    [
        (0, "fit+async+l1+noise+flaky+resume"),
        (1, "fit+async+squares+int+starts+analysis"),
        (2, "sites+async+ineq+wall+twin+K=3"),
        (3, "fit+async+max+wrong+table+stale+duals"),
        (4, "cases+async+skip+cvar+digits+resume+K=12"),
        (5, "column+async+int+sentinel+target"),
    ],
)
def test_an_ordeal(seed, name):
    result = ordeals.undergo(seed, name)
    assert result.solved and not result.faults, result.summary


def test_the_hint_names_the_option_that_would_help():
    def message(sigma, **options):
        return timed(valley(), 0, 4, sigma, **{"asynchronous": False, **options})[1].message

    assert "asynchronous=True would take less time" in message(0.7, batch_size="auto")
    assert 'batch_size="auto" or asynchronous=True' in message(0.7)
    assert "idle" not in message(0, batch_size="auto") + message(0.7, asynchronous=True)


def test_the_plot_has_a_bar_for_each_run_on_each_worker(tmp_path):
    m = valley()
    solver, _ = timed(m, workers=4, max_evals=20)
    panel = solver.history.plot(tmp_path / "runs.png").axes[-1]
    assert panel.get_ylabel() == "worker" and len(panel.collections) == 4
    assert sum(len(lane.get_paths()) for lane in panel.collections) == 20


def test_a_worker_imports_no_pyomo_until_the_function_does():
    def light(x):
        return [x[0] - 1, float("pyomo" in sys.modules)]

    def nested(x):
        from pyomo.opt import SolverFactory

        import pyomo_trfd  # noqa: F401

        return [x[0] - 1, float("trfd" in SolverFactory)]

    for function, expected in ((light, 0), (nested, 1)):
        result = trfd.minimize(
            trfd.BlackBox(function, outputs=2), [0.0], eval_timeout=60, max_evals=3
        )
        assert {row.outputs[1] for row in result.history.evaluations} == {expected}


def test_the_benchmark_runs_on_both_clocks(capsys):
    command.main(["--workers", "8", "--modes", "asynchronous", "--seeds", "0", "--sleep", "0.002"])
    assert "runs)" in capsys.readouterr().out
