"""The log, the history and its picture."""

import csv
import io
import math
import re
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from fitting import DATA, both_methods, decay, fit, model_of, solve
from pytest import approx

import pyomo_trfd as trfd
from pyomo_trfd.reporting import log


def table_of(text):
    return [line for line in text.splitlines() if re.match(r" +(iter|\d+) +(runs|\d+/\d+) ", line)]


@both_methods
def test_the_log_has_an_aligned_row_for_each_iteration(method, capsys, tmp_path):
    solver, m = pyo.SolverFactory("trfd"), fit()
    results = solver.solve(m, method=method, tee=True, logfile=tmp_path / "log")
    text = capsys.readouterr().out
    assert (tmp_path / "log").read_text(encoding="utf-8") == text
    header, *rows = table_of(text)
    assert header.split() == ["iter", "runs", "f", "η", "Δ", "τ", "step"]
    assert {len(row) for row in rows} == {len(header)}
    assert len(rows) == results.solver.iterations + 2
    for row, record in zip(rows, solver.history.iterations, strict=True):
        number, runs, f, *_, kind = row.split()
        assert (int(number), runs, kind) == (
            record.iteration,
            f"{record.evaluations}/300",
            record.kind,
        )
        assert float(f) == approx(record.objective)
    assert f"{len(m.spy.calls)} made, 0 reused from the journal, 0 failed" in text
    assert re.search(r"stopped +optimal", text) and "s in the black boxes" in text


def test_the_log_opens_with_how_the_model_was_read(capsys):
    m = fit()
    m.z, m.t = pyo.Var(initialize=1), pyo.Var()
    m.misfit.expr += m.z**2 + m.t
    m.top = pyo.Constraint(range(7), expr=m.y <= m.t)
    m.tie = pyo.Constraint(expr=m.z == m.x[0])
    m.limit = pyo.Constraint(expr=m.y[0] <= 3)
    solve(m, tee=True, max_evals=1)
    text = " ".join(capsys.readouterr().out.split())
    for part in (
        "3 free, 2 differenced; 1 more read as the max",
        "sim (7 outputs, 1 call)",
        "minimise misfit; outer terms: 7 abs, 1 square, 1 max",
        "2 bounded variables, 1 linear, 1 with a black box",
        "HiGHS",
        "infeas",
    ):
        assert part in text


def test_a_logfile_is_written_as_the_solve_goes_and_nothing_is_printed(tmp_path, capsys):
    path, lengths = tmp_path / "log", []
    solve(
        fit(),
        logfile=path,
        callback=lambda _: lengths.append(len(table_of(path.read_text("utf-8")))),
    )
    assert lengths == list(range(2, len(lengths) + 2))
    assert capsys.readouterr().out == ""


def test_the_log_survives_a_console_without_greek(monkeypatch):
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), encoding="ascii"))
    solve(fit(), tee=True, max_evals=1)
    assert b"Delta" in console.buffer.getvalue()


@pytest.mark.parametrize("terminal", [True, False])
def test_only_a_terminal_shows_the_progress_of_a_slow_jacobian(monkeypatch, terminal):
    class Screen(io.StringIO):
        def isatty(self):
            return terminal

    monkeypatch.setattr(log, "_SLOW", -1)
    monkeypatch.setattr(sys, "stdout", screen := Screen())
    solve(fit(), tee=True, max_evals=4)
    assert ("differences [##########..........] 1/2" in screen.getvalue()) == terminal


@pytest.fixture
def solved():
    """A solve with a constraint, in which the fourth run fails."""
    m = fit(lambda x: decay(x) if len(m.spy.calls) != 4 else 1 / 0)
    m.limit = pyo.Constraint(expr=m.y[0] >= 2.5)
    solver = pyo.SolverFactory("trfd")
    solver.solve(m)
    return m, solver.history


def test_the_history_has_every_run(solved):
    m, history = solved
    runs = history.evaluations
    assert history.variables == ["x[0]", "x[1]"]
    assert [list(run.x) for run in runs] == m.spy.points.tolist()
    assert [run.evaluation for run in runs if run.failure] == [4]
    assert "ZeroDivisionError" in runs[3].failure and math.isnan(runs[3].objective)
    assert runs[0].objective == approx(np.abs(decay([1, 1]) - DATA).sum())
    assert math.isnan(runs[0].best) and runs[0].infeasibility > 0.1
    assert runs[-1].best == approx(pyo.value(m.misfit), rel=1e-5)


def test_the_history_is_that_of_the_last_solve_and_in_the_users_sense():
    m = model_of(lambda x: 5 - x**2, [1.0], 1)
    m.gain = pyo.Objective(expr=m.y[0], sense=pyo.maximize)
    solver = pyo.SolverFactory("trfd")
    solver.solve(fit())
    results = solver.solve(m)
    best = [run.best for run in solver.history.evaluations]
    assert len(best) == len(m.spy.calls) and best == sorted(best)
    assert (best[0], best[-1], results.problem.lower_bound) == approx((4, 5, 5))


def test_csv_keeps_every_digit(solved, tmp_path):
    m, history = solved
    history.to_csv(path := tmp_path / "history.csv")
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert [[float(row["x[0]"]), float(row["x[1]"])] for row in rows] == m.spy.points.tolist()
    assert rows[3]["objective"] == "" and "ZeroDivisionError" in rows[3]["failure"]
    history.to_csv(path, "iterations")
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert [row["kind"] for row in rows] == [record.kind for record in history.iterations]
    with pytest.raises(ValueError, match="table"):
        history.to_csv(path, "runs")


def test_the_picture(solved, tmp_path):
    _, history = solved
    top, middle, bottom = history.plot(tmp_path / "history.png").axes
    assert (tmp_path / "history.png").read_bytes().startswith(b"\x89PNG")
    lines = {line.get_label(): line for line in (*top.lines, *bottom.lines)}
    assert set(lines) == {"each run", "best feasible", "failed", "radius Δ", "η"}
    assert list(lines["failed"].get_xdata()) == [4]
    assert middle.get_ylabel() == "infeasibility"


def test_there_is_no_picture_before_a_run():
    with pytest.raises(ValueError, match="nothing to plot"):
        pyo.SolverFactory("trfd").history.plot()


@pytest.mark.parametrize("table", ["evaluations", "iterations"])
def test_the_columns_of_the_history_are_distinct(table, tmp_path):
    m = fit()
    m.best, m.objective = pyo.Var(initialize=1.0), pyo.Var(initialize=1.0)
    m.misfit.expr += m.best**2 + m.objective**2
    solver = pyo.SolverFactory("trfd")
    solver.solve(m, max_evals=3)
    solver.history.to_csv(tmp_path / "history.csv", table=table)
    header = next(csv.reader((tmp_path / "history.csv").read_text().splitlines()))
    assert len(set(header)) == len(header)
    assert header[-2:] == ["best (2)" if table == "evaluations" else "best", "objective (2)"]


def test_each_run_has_its_outputs_and_the_csv_on_request(solved, tmp_path):
    _, history = solved
    expected = [None if run.failure else decay(run.x).tolist() for run in history.evaluations]
    assert [None if r.failure else r.outputs.tolist() for r in history.evaluations] == expected
    assert history.evaluations[3].outputs is None
    history.to_csv(path := tmp_path / "history.csv")
    plain = path.read_text().splitlines()[0]
    assert plain == "evaluation,objective,infeasibility,best,failure,reused,seconds,x[0],x[1]"
    history.to_csv(path, outputs=True)
    header, *rows = csv.reader(path.read_text().splitlines())
    assert header == [*plain.split(","), *(f"sim[{i}]" for i in range(7))]
    assert [list(map(float, row[9:])) if any(row[9:]) else None for row in rows] == expected
    with pytest.raises(ValueError, match="evaluations"):
        history.to_csv(path, "iterations", outputs=True)


def test_outputs_are_headed_by_box_call_and_name_and_never_by_a_formula(tmp_path):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=3.0)
    m.add_component("=wing", wing := trfd.BlackBox(lambda x: [x, -2 * x], ["lift", "drag"]))
    m.cost = pyo.Objective(expr=wing(m.x)["lift"] ** 2 + wing(m.x + 1)["drag"] ** 2)
    solver = pyo.SolverFactory("trfd")
    solver.solve(m, max_evals=1)
    solver.history.to_csv(path := tmp_path / "history.csv", outputs=True)
    header, row = csv.reader(path.read_text().splitlines())
    assert [cell.split("wing")[1].strip("'") for cell in header[-4:]] == [
        *("[lift]", "[drag]", "#2[lift]", "#2[drag]")
    ]
    assert not any(cell.startswith("=") for cell in header)
    assert list(map(float, row[-4:])) == [3, -6, 4, -8]


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_log_of_a_design_has_the_best_so_far_and_the_most_violated_limit(sense, capsys):
    m = model_of(lambda x: [x.sum(), *(np.array([1, 4]) / x)], [0.9, 1.0], 3, bounds=(0.1, 10))
    m.mass = pyo.Objective(expr=sense * m.y[0], sense=sense)
    m.sag, m.stress = pyo.Constraint(expr=m.y[1] <= 1), pyo.Constraint(expr=m.y[2] <= 1)
    solve(m, tee=True)
    header, first, *_, last = (row.split() for row in table_of(capsys.readouterr().out))
    assert header[-3:] == ["best", "most", "violated"] and first[-2:] == ["-", "stress"]
    assert float(last[-2]) == pytest.approx(5 * sense) and last[-1] == "-"
