"""Runs from `add_runs`, and a journal's runs after the model has changed."""

import io
import json
import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from cantilever import LOADS, beam, cantilever, coarse, in_sections, runs, solved, watched, x_of
from pytest import approx

import pyomo_trfd as trfd

TABLE = np.random.default_rng(0).uniform(2, 7, (200, 5))


def with_table(table=TABLE, function=beam, **known):
    m = cantilever(function, **known)
    m.sim.add_runs(table, [beam(x) for x in table])
    return m


def test_a_table_saves_runs_and_none_of_it_is_repeated():
    function = watched(beam)
    report = solved(with_table(np.vstack([np.full(5, 5.0), TABLE]), function))
    assert report.evaluations < 0.7 * runs(cantilever()) and report.reused_evaluations == 201
    assert [5.0] * 5 not in function.seen


def test_it_goes_into_the_journal_once_and_the_path_is_found_again(tmp_path):
    whole, parts, journal = watched(beam), watched(beam), tmp_path / "runs.jsonl"
    solved(with_table(function=whole))
    for most in (1, 4):
        pyo.SolverFactory("trfd").solve(with_table(function=parts), journal=journal, max_evals=most)
    solved(cantilever(parts), journal=journal)
    header, *lines = map(json.loads, journal.read_text().splitlines())
    assert parts.seen == whole.seen and len(lines) == 200 + len(whole.seen)
    assert header["version"] == 1


def test_a_row_may_be_the_answer_unless_it_is_out_of_bounds():
    solved(best := cantilever())
    m = with_table(np.array([x_of(best) * 1.001]))
    pyo.SolverFactory("trfd").solve(m, max_evals=1)
    assert list(x_of(m)) == list(x_of(best) * 1.001)

    cheap = watched(coarse)
    m = with_table(np.array([x_of(best) * 1.001]), cheap=cheap)
    m.x[4].setlb(2.5)
    pyo.assert_optimal_termination(pyo.SolverFactory("trfd").solve(m))
    assert m.x[4].value == approx(2.5) and np.min(cheap.seen, axis=0)[4] >= 2.5


def test_failed_rows_and_sentinels_do_no_harm():
    m, outputs = cantilever(), np.array([beam(x) for x in TABLE])
    outputs[::7, 0], outputs[3::11] = np.nan, -9999
    m.sim.add_runs(TABLE, outputs)
    solved(m)


def test_only_the_most_useful_rows_of_a_long_table_become_data():
    report = solved(with_table(np.random.default_rng(1).uniform(2, 7, (1500, 5))))
    assert report.reused_evaluations == 400 and report.evaluations < 0.7 * runs(cantilever())


def test_rows_serve_each_of_many_calls():
    m, rows = in_sections(), [(x, load) for x in np.linspace(2, 7, 12) for load in LOADS]
    m.sim.add_runs(rows, [load / x**3 for x, load in rows])
    assert runs(m) < runs(in_sections())


def changed(change, **options):
    change(m := cantilever())
    results = pyo.SolverFactory("trfd").solve(m, **options)
    pyo.assert_optimal_termination(results)
    assert m.x[4].value == approx(2.2)
    assert m.mass() == approx(
        0.0624 * (2.2 + (LOADS[:4] ** 0.25).sum() ** (4 / 3) / (1 - 2.2**-3) ** (1 / 3))
    )
    return results.solver.evaluations


@pytest.mark.parametrize("change", [lambda m: m.x[4].fix(2.2), lambda m: m.x[4].setlb(2.2)])
def test_a_journal_still_helps_after_a_variable_is_fixed_or_a_bound_moved(change, tmp_path):
    solved(cantilever(), journal=tmp_path / "runs.jsonl")
    assert changed(change, journal=tmp_path / "runs.jsonl") < 0.75 * changed(change)


def test_so_does_a_table():
    def fix(m):
        m.x[4].fix(2.2)

    def fix_with_table(m):
        m.sim.add_runs(TABLE, [beam(x) for x in TABLE])
        fix(m)

    assert changed(fix_with_table) < changed(fix)


def named_box():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), initialize=1.0)
    m.sim = trfd.BlackBox(None, ["lift", "drag"])
    m.cost = pyo.Objective(expr=m.sim("12", m.x)["drag"])
    return m


FRAME = pd.read_csv(io.StringIO("foil,a,b,note,drag,lift\n12,1,1,ok,0.5,2\n12,2,1,,,\n"))


@pytest.mark.parametrize(
    "outputs",
    [
        FRAME,
        FRAME.convert_dtypes(),
        FRAME.to_dict("list"),
        FRAME.to_dict("records"),
        FRAME.to_records(),
        [[2, 0.5], None],
        [["2", "0.5"], ["", ""]],
        pd.DataFrame([[2, 0.5], [np.nan, 1]]),
    ],
)
@pytest.mark.parametrize("inputs", [FRAME[["foil", "a", "b"]], [["12", "1", "1.0"], ["12", 2, 1]]])
def test_tables_of_every_kind_are_read(inputs, outputs):
    m, solver = named_box(), pyo.SolverFactory("trfd")
    m.sim.add_runs(inputs, outputs)
    assert solver.solve(m, max_evals=1).problem.upper_bound == 0.5


@pytest.mark.parametrize(
    "inputs, outputs, complaint",
    [
        ([["12", 1, 1]], [[2, 0.5], [1, 1]], "1 row.s. of inputs and 2 of outputs"),
        ([["12", 1, 1], ["12", 1]], [[2, 0.5]] * 2, "row 1: it has 2 input.s., and .* with 3"),
        (
            [["12", 1, 1], ["12", 1, 2]],
            [[2, 0.5], [1]],
            "row 1: it has 1 output.s., and the box has 2",
        ),
        ([["12", 1, 1], ["12", np.nan, 2]], [[2, 0.5]] * 2, "row 1: input 1 is nan"),
        ([["12", 1, 1], ["12", "1,5", 2]], [[2, 0.5]] * 2, "row 1: the input '1,5' is not"),
        (
            [["12", 1, 1], ["12", 1, 2]],
            [[2, 0.5], ["crash", 1]],
            "row 1: the output 'crash' is not",
        ),
        ([["12", 1, 1]], [[2, 1j]], "row 0: the output 1j is not a real"),
        ([["12", 1, 1]], pd.DataFrame({"lift": [2], "drug": [1]}), "got no 'drag' among"),
        ([["12", 1, 1]], [{"lift": 2}], "row 0: it has no 'drag'"),
        ("runs.csv", [[2, 0.5]], "needs inputs with a row for each run"),
    ],
)
def test_a_bad_row_is_named_and_nothing_is_added(inputs, outputs, complaint):
    m = named_box()
    with pytest.raises(ValueError, match=complaint):
        m.sim.add_runs(inputs, outputs)
    pyo.SolverFactory("trfd").solve(m)
    assert m.sim.wanted.tolist() == [["12", 1, 1]]


def test_rows_that_are_added_before_any_call_are_checked_by_the_solve():
    m = pyo.ConcreteModel()
    m.x, m.sim = pyo.Var(range(5), initialize=5.0), trfd.BlackBox(function := watched(beam), 2)
    m.sim.add_runs(TABLE[:, :4], TABLE[:, :2])
    m.mass = pyo.Objective(expr=m.sim(m.x)[0])
    with pytest.raises(ValueError, match=r"added to sim.*row 0: it has 4 input"):
        pyo.SolverFactory("trfd").solve(m)
    assert not function.seen


def test_a_clone_and_a_pickle_keep_the_rows():
    m = with_table()
    for copy in (m.clone(), pickle.loads(pickle.dumps(m))):
        assert solved(copy).reused_evaluations == 200
