"""The check that a change to the code leaves the runs alone."""

import pytest
from fitting import fit, solve

from benchmarks import same_runs
from pyomo_trfd.method import start


def test_it_passes_the_same_code_and_names_a_solve_that_has_changed(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(same_runs, "solves", lambda: [("decay", lambda: solve(fit()))])
    for action in ("record", "compare"):
        same_runs.main([action, str(tmp_path / "runs.json")])
    assert "make the same runs" in capsys.readouterr().out
    monkeypatch.setattr(start, "FIRST_RADIUS", 0.3)
    with pytest.raises(SystemExit, match=r"decay: \d+ runs"):
        same_runs.main(["compare", str(tmp_path / "runs.json")])
