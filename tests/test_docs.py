"""The manual's code runs, and its tables say what the code does."""

import ast
import doctest
import re
from dataclasses import fields
from pathlib import Path

import pyomo.environ as pyo
import pytest
from fitting import fit

import pyomo_trfd as trfd
from pyomo_trfd.faces.minimize import _STATUS
from pyomo_trfd.options import _SYNONYMS, Options
from pyomo_trfd.reporting.history import Iteration
from pyomo_trfd.stopping import Reason

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^(<!-- not run:.*\n+)?```python\n((?s:.*?))^```", re.MULTILINE)


def code_of(text):
    """The blocks to run, each padded so that a traceback gives its line in the page."""
    runnable = (block for block in BLOCK.finditer(text) if not block[1])
    return ["\n" * text.count("\n", 0, block.start(2)) + block[2] for block in runnable]


def test_only_marked_blocks_are_left_out():
    text = "```python\na\n```\n<!-- not run: slow -->\n```python\nb\n```\n```python\nc\n```\n"
    assert [code.strip() for code in code_of(text)] == ["a", "c"]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if code_of(page.read_text("utf-8"))], ids=lambda page: page.name
)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    namespace = {"__name__": "__main__"}
    for code in code_of(page.read_text("utf-8")):
        exec(compile(code, page, "exec"), namespace)


DOCSTRINGS = [
    test
    for name in trfd.__all__
    for test in doctest.DocTestFinder().find(
        getattr(trfd, name), extraglobs={"pyo": pyo, "trfd": trfd}
    )
    if test.examples
]


@pytest.mark.parametrize("docstring", DOCSTRINGS, ids=lambda test: test.name)
def test_the_examples_of_a_docstring(docstring, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert not doctest.DocTestRunner(verbose=False).run(docstring).failed


def rows_under(heading, page="options.md"):
    """The cells of every table in the page whose first column has this heading."""
    text = (ROOT / "docs" / page).read_text("utf-8")
    tables = re.findall(rf"^\| {re.escape(heading)} \|.*\n.*\n((?:\|.*\n)+)", text, re.MULTILINE)
    return [row[2:-2].split(" | ") for table in tables for row in table.splitlines()]


def test_every_option_is_listed_with_its_default():
    listed = {
        name.strip("`"): ast.literal_eval(default.strip("`")) if "`" in default else None
        for name, default, _ in rows_under("option")
    }
    assert listed == vars(Options())


def test_every_option_of_ipopt_with_a_meaning_is_listed():
    listed = {
        name: meant.strip("`")
        for names, meant, _ in rows_under("Ipopt's option", "ipopt.md")
        for name in re.findall(r"`(\w+)`", names)
    }
    assert listed == {name: meant for name, (meant, _) in _SYNONYMS.items()}


def test_every_termination_condition_is_listed_with_its_status():
    listed = {row[0].strip("`"): int(row[1]) for row in rows_under("`termination_condition`")}
    assert listed == {reason.value: _STATUS[reason] for reason in Reason}


def test_the_listed_results_columns_and_steps_are_the_real_ones():
    solver = pyo.SolverFactory("trfd")
    report = solver.solve(fit()).solver
    for name, _ in rows_under("`results.solver`"):
        assert isinstance(getattr(report, name.strip("`")), str | int | float | list | dict)
    columns = [row[1].strip("`") for row in rows_under("column")]
    assert [*columns, "x"] == [column.name for column in fields(Iteration)]
    kinds = re.findall(r"`(\w+)`", " ".join(row[0] for row in rows_under("step")))
    assert {record.kind for record in solver.history.iterations} <= set(kinds)


def test_the_checks_use_the_readmes_test_command():
    (command,) = re.findall(r"^python3 .*pytest.*", (ROOT / "README.md").read_text("utf-8"), re.M)
    assert "-c constraints.txt" in command and command in (ROOT / ".ci/run").read_text("utf-8")
