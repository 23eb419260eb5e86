"""The judge of the ordeals, tried on a solver that does and says what each test tells it to."""

import math
from collections import Counter
from dataclasses import replace
from importlib import import_module
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_trfd as trfd
from benchmarks.claims import Verdict, gain_again
from benchmarks.ordeals import prepare, undergo
from benchmarks.ordeals.combinations import AWAY, FAMILIES, JACOBIANS, TWINS, Combination, draws
from benchmarks.ordeals.command import main
from benchmarks.ordeals.judge import without_ipopt
from benchmarks.ordeals.plant import NoReference
from benchmarks.ordeals.workshop import Workshop
from benchmarks.problem import Problem
from benchmarks.solvers import SOLVERS
from benchmarks.trace import Trace
from pyomo_trfd.subproblem import nonlinear

SOLVER = type(pyo.SolverFactory("trfd"))
GAIN = 10 * np.random.default_rng(0).uniform(0.6, 1.6)  # of the first heater with the seed 0
BEST = (math.sqrt(GAIN**2 + 80) - GAIN) / 2  # its least input that reaches 320


def says(answer, ending="optimal", stated=1e-6, runs=(), words=""):
    """One solve, which runs the simulator at each of `runs` and leaves every x at `answer`."""

    def solve(solver, m, **options):
        solver.history.variables = [variable.name for variable in m.x.values()]
        solver.history.evaluations = [SimpleNamespace(x=[x] * len(m.x), reused=False) for x in runs]
        for made, x in enumerate([None, *runs]):
            if made:
                m.simulate(0, np.array([x] * len(m.x)))
            if "journal" in options:
                options["journal"].write_text("header\n" + "run\n" * made)
        for variable in m.x.values():
            variable.set_value(answer, skip_validation=True)
        message = f"An accuracy of about {stated:.1e} in the objective. {words}"
        counts = {"evaluations": 1, "reused_evaluations": 0}
        report = SimpleNamespace(termination_condition=ending, message=message, **counts)
        return SimpleNamespace(solver=report)

    return solve


@pytest.fixture
def script(monkeypatch):
    """Sets what the next solves do. They reach the simulator past any cache, as `m.simulate`."""

    def install(*solves):
        queue, functions, box = iter(solves), [], trfd.BlackBox

        def remembered(function, **keywords):
            functions.append((function, keywords))
            return box(function, **keywords)

        def solve(solver, m, **options):
            m.simulate, m.aids = functions[-1]
            return next(queue)(solver, m, **options)

        monkeypatch.setattr(trfd, "BlackBox", remembered)
        monkeypatch.setattr(SOLVER, "solve", solve)

    return install


@pytest.mark.parametrize(
    ("name", "solve", "solved", "faults"),
    [
        ("heaters", says(BEST), True, []),
        ("heaters", says(BEST + 2e-6), True, ["false `optimal`"]),
        ("heaters", says(BEST - 0.1), False, ["false `optimal`"]),
        ("heaters", says(BEST + 0.1, "minStepLength"), False, []),
        ("heaters", says(0.0, "infeasible"), False, ["false `infeasible`"]),
        ("fit+infeas", says(0.2, "infeasible", stated=0), True, []),
        ("fit+infeas", says(0.2), False, ["false `optimal`"]),
        ("heaters+target", says(BEST + 0.005, "minFunctionValue"), True, []),
        ("heaters+target", says(BEST + 0.1, "minFunctionValue"), False, ["false target"]),
        ("heaters+lowsentinel", says(5.0, "minStepLength"), False, ["sentinel answer"]),
        ("heaters", says(BEST, runs=[1.0, 2.0, 1.0]), True, ["repeated run"]),
        ("heaters", says(BEST, runs=[5.001]), True, ["run outside bounds"]),
        ("heaters+int", says(2.0, runs=[1.5]), True, ["run outside bounds"]),
        ("sites", says(1.0, "error", 0, runs=[1.4]), False, ["run outside linear rows"]),
        ("heaters", says(BEST, words="The outputs carry noise."), True, ["noise claimed"]),
        ("heaters+digits", says(BEST, words="The outputs carry noise."), True, []),
        ("heaters", says(BEST, stated=0.1), True, ["accuracy overstated"]),
        ("heaters", says(5.5, "minStepLength"), False, ["answer outside bounds"]),
        ("heaters+elsewhere", says(BEST, "resourceInterrupt"), True, ["bad round"]),
        ("heaters", lambda *_: 1 / 0, False, ["traceback"]),
    ],
)
def test_the_judge_finds_each_fault_and_no_other(script, name, solve, solved, faults):
    script(solve)
    result = undergo(0, f"{name}+K=1")
    assert (result.solved, result.faults) == (solved, faults), result.summary


@pytest.mark.parametrize(
    ("aid", "points", "faults"),
    [
        ("cheap", [1.0, 2.0], []),
        ("cheap", [2.0, 2.0], ["repeated run"]),
        ("cheap", [5.001], ["run outside bounds"]),
        ("jacobian", [1.0], []),
        ("jacobian", [1.0, 1.0], ["repeated run"]),
        ("jacobian", [2.0], ["Jacobian without a run"]),
    ],
)
def test_the_judge_follows_twins_and_jacobians(script, aid, points, faults):
    def solve(solver, m):
        results = says(BEST, runs=[1.0])(solver, m)
        for x in points:
            m.aids[aid](0, np.array([x]))
        return results

    script(solve)
    assert undergo(0, "heaters+twin+jacobian+K=1").faults == faults


def test_a_table_has_bad_rows_and_none_of_its_rows_may_run_again(script):
    ordeal, combination = prepare(0, "heaters+table+K=1")
    table = Workshop(ordeal, combination.words, 0).table
    inside = [run for run in table if not ordeal.leaves_bounds(run)]
    assert 0 < len(inside) < len(table) and np.isnan([*table.values()]).any()
    script(says(BEST, runs=[inside[0][1]]))
    assert undergo(0, str(combination)).faults == ["repeated run"]


@pytest.mark.parametrize("name", ["units", "sites+K=1", "fit+K=3"])
def test_a_right_jacobian_is_that_of_the_simulator(name):
    ordeal, _ = prepare(3, name)
    run, _ = next(ordeal.earlier_runs(np.random.default_rng(0), 9))
    move = 1e-6 * ordeal.scales * np.linspace(1, 2, len(run))
    _, slopes = Workshop(ordeal, ["paired"], 3)._dear(run)
    change = (ordeal.smooth(run + move) - ordeal.smooth(run - move)) / 2
    assert slopes @ move == approx(change, rel=1e-4)


@pytest.mark.parametrize(
    "name", ["fit+twin+gaps+table+resume+K=2", "heaters+squares+jacobian+partly+K=2"]
)
def test_what_a_user_has_reaches_the_real_solver(name):
    result = undergo(1, name)
    assert result.solved and result.optimal and not result.faults, result.summary


def test_a_false_claim_comes_with_its_ratio(script):
    script(says(BEST + 3e-6))
    assert undergo(0, "heaters+K=1").excess == approx(3, rel=1e-3)


@pytest.mark.parametrize(
    ("word", "second", "faults"),
    [
        ("resume", says(BEST, runs=[3.0]), []),
        ("resume", says(BEST, runs=[4.0]), ["resume took another path"]),
        ("warm", says(BEST, runs=[4.0]), []),
        ("warm", says(BEST, runs=[1.0]), ["resume repeated a run"]),
        ("warm", says(BEST + 1), ["false `optimal`"]),
    ],
)
def test_the_judge_follows_a_resumed_solve(script, word, second, faults):
    script(says(BEST, runs=[1.0, 3.0]), second)
    assert undergo(0, f"heaters+{word}+K=1").faults == faults


@pytest.mark.parametrize(("second", "gains"), [(BEST, True), (BEST + 1, False), (0.0, False)])
def test_only_a_feasible_gain_counts_against_the_first_answer(script, second, gains):
    def again(solver, m):
        assert m.x[0].value == BEST + 1
        return says(second)(solver, m)

    script(says(BEST + 1), again)
    faults = undergo(0, "heaters+K=1", again=True).faults
    assert faults == ["false `optimal`", *["gains again"] * gains]


def test_the_claims_check_solves_again_from_the_answer():
    problem = Problem("bowl", lambda x: x - 1, np.array([3.0]), "squares", best=0.0)
    message = "An accuracy of about 1.0e-01 in the objective."
    trace = Trace(problem, [], 0.0, "optimal", np.array([1.5]), message)
    gain = gain_again(SOLVERS["accelerated"], trace)
    assert gain == approx(0.25) and Verdict(trace, None, gain).gains_again
    modest = replace(trace, message=message.replace("1.0e-01", "3.0e-01"))
    assert not Verdict(modest, None, gain).gains_again


def test_a_named_combination_is_solved_and_resumed_by_the_real_solver():
    result = undergo(1, "sites+l1+resume+K=1", again=True)
    assert result.solved and result.optimal and not result.faults, result.summary


def test_moves_of_the_algebra_alone_do_not_hide_that_the_outputs_are_rounded():
    # The constraints fix the answer, so nearly all points share the arguments of their one call.
    result = undergo(20685, "tanks+algint+digits+flaky+batch+analysis+K=1")
    assert result.solved and result.optimal and not result.faults, result.summary


def test_the_draws_cover_every_word_and_size_and_can_be_named():
    drawn = [next(draws(seed)) for seed in range(2000)]
    drawn += [next(draws(seed, cases=True)) for seed in range(500)]
    assert all(Combination.named(str(combination)) == combination for combination in drawn)
    for family, kind in FAMILIES.items():
        assert {*kind.words, *TWINS, *JACOBIANS, "table", "stale"} <= {
            word for c in drawn if c.family == family for word in c.words
        }
    away = [c for c in drawn[:2000] if set(c.words) & set(AWAY)]
    assert 20 < len(away) < 100 and max(c.size for c in away) == 3
    sizes = Counter(c.size for c in drawn[:2000] if FAMILIES[c.family].largest == 60)
    assert (min(sizes), max(sizes)) == (1, 60) and 6 <= np.median([*sizes.elements()]) <= 9


@pytest.mark.parametrize(
    "name", ["pumps", "sites+l1+max", "tanks+int", "fit+noobj+target", "sites+K=0", "units+noise"]
)
def test_a_combination_that_makes_no_sense_is_refused(name):
    with pytest.raises(ValueError, match=name.split("+")[0]):
        Combination.named(name)


def test_a_model_that_is_infeasible_by_chance_is_not_judged():
    with pytest.raises(NoReference):
        prepare(0, "fit+noobj+int+K=1")


def test_ipopt_is_hidden_only_for_a_while():
    before = nonlinear.import_cyipopt()
    with without_ipopt():
        assert nonlinear.import_cyipopt() is None
        with pytest.raises(ImportError):
            import_module("cyipopt")
    assert nonlinear.import_cyipopt() is before


def test_the_command_lists_what_went_wrong_and_counts_slow_solves_apart(script, capsys):
    script(says(BEST), says(0.0, "infeasible"), says(0.0, "maxTimeLimit"))
    main(["heaters+K=1", "--models", "3"])
    lines, table = capsys.readouterr().out.split("\n\n")
    assert [line[:19] for line in lines.splitlines()] == [f"seed {s} heaters+K=1:" for s in (1, 2)]
    counts = dict(map(str.strip, row.split("|")[1:3]) for row in table.splitlines())
    rows = "ordeals", "solved", "unsolved", "out of time", "false `infeasible`"
    assert [counts[row] for row in rows] == ["3", "1", "1", "1", "1"]
