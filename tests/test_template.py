"""Input decks, alone and in a solve."""

import os
import random
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_trfd as trfd
from pyomo_trfd.reporting import formats


@pytest.fixture(autouse=True)
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run").mkdir()
    return tmp_path / "run"


def filled(text, *inputs, names=("a",)):
    Path("deck").write_bytes(text if isinstance(text, bytes) else text.encode())
    trfd.Template("deck", names)(Path("run"), *inputs)
    return Path("run/deck").read_bytes()


@pytest.mark.parametrize(
    ("text", "value", "expected"),
    [
        ("{{a}} {{ a }}", np.float64(1 / 3), "0.3333333333333333 0.3333333333333333"),
        ("{{a:12.5e}}|{{a:<6.1f}}|{{a:10.3D}}|{{a:3d}}", -2, "-2.00000e+00|-2.0  |-2.000D+00| -2"),
        ("{{{a}}} {a} {0} {{1, 2}} {{1},{2}} $a %s", 1, "{1.0} {a} {0} {{1, 2}} {{1},{2}} $a %s"),
        ("{{a}}", r"{{a}} \1 $(b)", r"{{a}} \1 $(b)"),
    ],
)
def test_placeholders_are_filled(text, value, expected):
    assert filled(text, value).decode() == expected


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be", "utf-16-le", "utf-32"]
)
def test_the_encoding_and_line_ends_stay(encoding):
    text = "* 20 °C\r\nx {{µ}}\ry {{a}}\n\x1a"
    expected = text.replace("{{µ}}", "1.5").replace("{{a}}", "2.0").encode(encoding)
    assert filled(text.encode(encoding), np.array([1.5]), 2, names=["µ", "a"]) == expected


def test_any_other_bytes_stay():
    rng = random.Random(0)
    for _ in range(50):
        before, after = (rng.randbytes(40).translate(None, b"\0{}") for _ in range(2))
        assert filled(b"*" + before + b"{{a}}" + after, 1) == b"*" + before + b"1.0" + after


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{{b}}", r"Line 2 of deck has \{\{b\}\}"),
        ("{{}}", "Line 2 of deck has a placeholder with none"),
        ("{{a.real}} ", "Line 2 .*not among"),
        ("{{2*a}} ", "Line 2 .*not among"),
        ("{{a:%}}", "Line 2 .*format '%'"),
        ("{{a:99999999f}}", "Line 2 .*format"),
        ("{{a:8.5e}}", "Line 2 .*too wide"),
        ("{{a} x", "Line 2 .*lacks a brace"),
        ("x={a}}", "Line 2 .*lacks a brace"),
        ("{c}", r"has no \{\{c\}\}"),
    ],
)
def test_mistakes_are_caught_before_any_run(text, message):
    Path("deck").write_text(f"{{{{a}}}}\r\n{text}")
    with pytest.raises(ValueError, match=message):
        trfd.Template("deck", ["a", "c"])


@pytest.mark.parametrize(
    ("inputs", "message"),
    [([1000], "Line 1 .*'1000.00' is too wide"), ([1, 2], "1 names.*2 inputs"), ([np.nan], "nan")],
)
def test_inputs_that_do_not_fit_are_refused(inputs, message, run):
    with pytest.raises(ValueError, match=message):
        filled("{{a:6.2f}}", *inputs)
    assert not list(run.iterdir())


def test_a_folder_keeps_its_modes_and_no_link_leads_out_of_the_run(run):
    Path("case/empty").mkdir(parents=True)
    Path("shared").write_text("{{a}}")
    Path("case/link").symlink_to("../shared")
    Path("case/mesh").write_bytes(b"\1\2\0{{b}}")
    Path("case/mesh").chmod(0o751)
    (run / "case").symlink_to("../case")
    template = trfd.Template("case/", "a")
    template(run, 1)
    assert (run / "case/link").read_text() == "1.0"
    assert (run / "case/mesh").read_bytes() == b"\1\2\0{{b}}"
    assert (run / "case/mesh").stat().st_mode & 0o777 == 0o751
    assert (run / "case/empty").is_dir()
    assert not any(path.is_symlink() for path in run.rglob("*"))
    with pytest.raises(ValueError, match="overwrite itself"):
        template(Path(), 1)
    assert Path("shared").read_text() == "{{a}}"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: path.symlink_to(".."), "contains it"),
        (lambda path: path.symlink_to("nothing"), "cannot be read"),
        (os.mkfifo, "neither a file"),
    ],
)
def test_what_cannot_be_copied_is_refused(make, message):
    Path("case").mkdir()
    make(Path("case/odd"))
    with pytest.raises(ValueError, match=message):
        trfd.Template("case", "a")


def model(read=None, outputs=("sum", "gap"), template="case/deck.py", **options):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), initialize=1.0)
    command = [sys.executable, "-SI", "case/deck.py"]
    program = trfd.Program(command, trfd.Template(template, ["a", "b"]), read)
    m.sim = trfd.BlackBox(program, outputs, **options)
    m.y = list(m.sim(m.x).values())
    m.misfit = pyo.Objective(expr=abs(m.y[0] - 5) + abs(m.y[1] - 1))
    return m


@pytest.fixture
def deck():
    Path("case").mkdir()
    Path("case/deck.py").write_text("print('gap =', {{a}} - {{b}}); print('sum =', {{a}} + {{b}})")
    return Path("case/deck.py")


@pytest.mark.parametrize("read", [None, trfd.Labelled(["gap", "sum"])])
def test_outputs_are_matched_by_name(read, deck):
    assert [pyo.value(y) for y in model(read).y] == [2, 0]


def test_positions_keep_their_order_under_named_outputs(deck):
    deck.write_text("print({{a}} - {{b}}, {{a}} + {{b}})")
    assert [pyo.value(y) for y in model(trfd.Table([1, 0]), ["0", "1"]).y] == [2, 0]


def test_names_in_doubt_are_refused(deck):
    with pytest.raises(ValueError, match="'sum' in another place"):
        pyo.value(model(trfd.Labelled(["gap", "sum"]), ["sum", "difference"]).y[0])


def test_a_readers_complaint_fails_the_run(deck, run, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(run))
    with pytest.raises(trfd.BlackBoxError, match=r"code 0, but in out\.csv, .*folder is kept"):
        pyo.value(model(trfd.Table("sum", "out.csv")).y[0])


def test_workers_fill_the_deck_and_the_journal_notices_an_edit(deck):
    solver, m = pyo.SolverFactory("trfd"), model(trfd.Labelled(["gap", "sum"]))
    pyo.assert_optimal_termination(solver.solve(m, workers=2, journal="runs"))
    assert [m.x[0].value, m.x[1].value] == pytest.approx([3, 2])

    journal = Path("runs").read_bytes()
    solver.solve(model(), journal="runs")
    assert Path("runs").read_bytes() == journal

    deck.write_text(deck.read_text() + "  # a remark")
    with pytest.raises(trfd.JournalError, match="is version 'template ") as caught:
        solver.solve(m, journal="runs")
    solver.solve(model(version=str(caught.value).split("'")[-4]), journal="runs")
    assert Path("runs").read_bytes() == journal


@pytest.mark.parametrize(
    ("template", "word"),
    [
        ("link/deck", "real/deck"),
        ("real/deck", "link/deck"),
        ("link", "real/deck"),
        ("real", "link/deck"),
        ("alias", "real/deck"),
        ("real/deck", "alias"),
        ("case", "real/deck"),
    ],
)
def test_a_template_behind_a_link_is_filled(template, word):
    for folder in ("real", "case"):
        Path(folder).mkdir()
    Path("real/deck").write_text("{{a}}")
    for link, target in {"link": "real", "alias": "real/deck", "case/deck": "../alias"}.items():
        Path(link).symlink_to(target)
    show = [sys.executable, "-SIc", "import sys; print(open(sys.argv[1]).read())", word]
    assert trfd.Program(show, trfd.Template(template, "a"))(2.0) == [2]


def test_a_link_to_a_folder_within_the_template_means_its_copy():
    Path("case/inner").mkdir(parents=True)
    Path("case/inner/deck").write_text("{{a}}")
    Path("link").symlink_to("case/inner")
    show = [sys.executable, "-SIc", "import sys; print(open(sys.argv[1] + '/deck').read())"]
    assert trfd.Program([*show, "./link"], trfd.Template("case", "a"))(2.0) == [2]


def for_solve(path, names="a"):
    return trfd.Program(sys.executable, trfd.Template(path, names))._for_solve(None)[0]


def test_what_desktops_and_editors_leave_is_no_part_of_the_deck(run):
    Path("case/.ipynb_checkpoints").mkdir(parents=True)
    Path("case/in.txt").write_text("{{a}}")
    Path("case/mesh.bak").write_text("it has no original")
    assert for_solve("case").write.version == "template 605c0b6e09db"
    litter = [".DS_Store", "._in.txt", "Thumbs.db", "desktop.ini", ".directory", ".in.txt.swp"]
    litter += ["in.txt~", "in.bak", "#in.txt#", "~$in.txt", ".~lock.in.txt#"]
    for name in [*litter, ".ipynb_checkpoints/in.txt"]:
        Path("case", name).write_text("{{a}}")
    Path("case/.#in.txt").symlink_to("nothing")
    deck = for_solve("case").write
    # Journals hold these digests, so they must never change.
    assert (deck.version, deck.former_version) == ("template 605c0b6e09db", "template 4c48ab5a842f")
    deck(run, 1.0)
    assert sorted(path.name for path in (run / "case").iterdir()) == ["in.txt", "mesh.bak"]


@pytest.mark.parametrize(
    ("text", "values", "remark"),
    [
        ("{{a:10.4f}}", [2e-5], "{{a:10.4f}} (line 1 of deck) writes 2e-05 as zero"),
        ("{{a:10.4f}}", [2e-5, 2.2e-5, 1e6], "writes 2e-05 as zero"),
        ("{{a:.2f}}", [1, 1.1, 0.001], "writes 0.001 as zero"),
        ("{{a:.0f}}", [2, 2, 2.2], "too coarse for the step from 2 to 2.2"),
        ("{{a:.1g}}", [300, 330], "too coarse"),
        ("{{a:.4f}}", [1e-3, 1.1e-3, 1.234e-3], "too coarse"),
        ("{{a:.4f}}", [0, 0.1, 1e-17, 0.123456], ""),
        ("{{a:.0f}} {{a:3d}}", [2, 3], ""),
        ("title {{a:.1f}}\n{{a:12.5D}}", [2e-5, 2.2e-5], ""),
        ("{{a:8}}", ["steel", "iron"], ""),
        ("{{a:.1f}}", [], ""),
    ],
)
def test_a_format_that_hides_an_input_is_named(text, values, remark):
    Path("deck").write_text(text)
    said = formats.remark(for_solve("deck").write, [[value] for value in values])
    assert said.startswith(" ") and remark in said if remark else said == ""


@pytest.mark.parametrize(
    ("spec", "start", "most", "ending"),
    [
        ("10.4f", 2e-5, 4e-5, "minStepLength"),
        ("10.5f", 2e-5, None, "minStepLength"),
        ("10.4f", 0, 4e-5, "minStepLength"),
        ("10.6f", 2e-5, None, "optimal"),  # named, but fine enough at the answer
        ("12.5e", 2e-5, None, "optimal"),
    ],
)
def test_no_optimum_is_claimed_on_the_flat_steps_of_a_coarse_format(spec, start, most, ending):
    Path("deck").write_text("{{size:10.4f}} {{rate:" + spec + "}}\n")
    script = '{for (i = 0; i < 6; i++) printf "%.10g\\n", $1 * exp(-$2 * 1e5 * i)}'
    program = trfd.Program(["awk", script, "deck"], trfd.Template("deck", ["size", "rate"]))
    m = pyo.ConcreteModel()
    m.size, m.rate = pyo.Var(initialize=1), pyo.Var(initialize=start, bounds=(most and 0, most))
    m.sim = trfd.BlackBox(program, 6)
    residuals = m.sim(m.size, m.rate) - 3 * np.exp(-0.8 * np.arange(6))
    m.misfit = pyo.Objective(expr=(residuals**2).sum())
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solver = pyo.SolverFactory("trfd").solve(m).solver
    assert solver.termination_condition == ending
    assert (pyo.value(m.misfit) < 1e-6) == (ending == "optimal")  # zero at 3 and 8e-6
    assert ("changes of rate" in solver.message) == (ending != "optimal")


@pytest.mark.parametrize(
    ("spec", "values", "answer", "name"),
    [
        (".1g", [300, 330], {0: 400}, "a"),
        (".1g", [300, 330], {}, ""),  # a constant in each call
        (".0f", [300, 300.2, 301], {0: 300.6}, "a"),  # narrow bounds
        (".4f", [1e-6, 1.1e-6, 0.5], {0: 0.5}, ""),  # the start was lost, but not the answer
        (".4f", [1, 1.00001, 1.1], {0: 1.1}, ""),  # two calls that start nearly alike
        (".4f", [1, 1 + 1e-8], {0: 1}, "a"),  # the program never saw a change
    ],
)
def test_a_format_is_judged_at_the_answer(spec, values, answer, name):
    Path("deck").write_text("{{a:" + spec + "}}")
    assert formats.hidden(for_solve("deck").write, [[v] for v in values], [answer]) == name


def test_a_solve_names_the_format_and_keeps_its_journal_beside_litter(deck):
    deck.write_text("print({{a:.0f}} + {{b}}, {{a:.0f}} - {{b}})")
    program = trfd.Program([sys.executable, "-SI", deck], trfd.Template("case", ["a", "b"]))

    def message():
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(2), initialize=1.0)
        m.sim = trfd.BlackBox(program, 2)
        m.misfit = pyo.Objective(expr=((m.sim(m.x) - [5, 1]) ** 2).sum())
        return pyo.SolverFactory("trfd").solve(m, journal="runs", max_evals=4).solver.message

    assert "{{a:.0f}}" in message()
    Path("case/.DS_Store").write_bytes(b"\0\0\0\1Bud1")
    message()


def test_a_journal_whose_digest_counted_the_litter_still_opens(deck):
    Path("case/.DS_Store").write_bytes(b"\0\0\0\1Bud1")
    digests, solver = for_solve("case", ["a", "b"]).write, pyo.SolverFactory("trfd")
    assert digests.former_version != digests.version
    solver.solve(
        model(template="case", version=digests.former_version), journal="runs", max_evals=3
    )
    journal = Path("runs").read_bytes()
    solver.solve(model(template="case"), journal="runs", max_evals=3)
    assert Path("runs").read_bytes() == journal


def test_nor_is_a_point_of_a_front_claimed_where_a_format_hides_the_steps():
    Path("deck").write_text("{{size:10.4f}} {{rate:10.4f}}\n")
    script = '{printf "%.10g %.10g\\n", $1 ^ 2, ($1 - 2) ^ 2 + (1e5 * $2 - 3) ^ 2}'
    program = trfd.Program(["awk", script, "deck"], trfd.Template("deck", ["size", "rate"]))
    m = pyo.ConcreteModel()
    m.size, m.rate = pyo.Var(initialize=1), pyo.Var(initialize=2e-5, bounds=(0, 4e-5))
    m.sim = trfd.BlackBox(program, 2)
    m.first, m.second = (pyo.Objective(expr=y) for y in m.sim(m.size, m.rate))
    front = pyo.SolverFactory("trfd").tradeoff(m, [m.first, m.second], points=2)
    assert len(front) and all(point.termination_condition != "optimal" for point in front)
