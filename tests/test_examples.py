"""Each example runs as a user runs it, and prints the figures that docs/examples.md gives."""

import math
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread
from pytest import approx

EXAMPLES = Path(__file__).parents[1] / "examples"


def python(folder, *arguments, **environment):
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env={**os.environ, "PYTHONUTF8": "1", **environment},
        capture_output=True,
        encoding="utf-8",
        timeout=600,
    )


def run(name, folder):
    """What an example prints."""
    process = python(folder, EXAMPLES / f"{name}.py")
    assert process.returncode == 0, process.stdout + process.stderr
    assert "Warning" not in process.stderr
    return process.stdout


def numbers(output, label):
    """The numbers on the last line that starts with this label."""
    line = re.findall(rf"^ *{re.escape(label)} (.*)", output, re.MULTILINE)[-1]
    return [float(number) for number in re.findall(r"\d+\.?\d*", line)]


def is_drawn(path):
    return imread(path)[..., :3].std() > 0.05


def test_quickstart(tmp_path):
    output = run("quickstart", tmp_path)
    assert re.search(r"stopped +optimal", output)
    # The optimum as Nelder-Mead finds it.
    assert numbers(output, "objective") == approx([233.947], abs=1e-3)
    assert numbers(output, "contacts") == approx([2.416], abs=2e-3)
    assert numbers(output, "days_spreading") == approx([1.150], abs=2e-3)
    assert numbers(output, "days_in_bed") == approx([2.496], abs=2e-3)
    assert not any(tmp_path.iterdir())


def test_truss_reaches_one_of_its_two_local_optima(tmp_path):
    output = run("truss", tmp_path)
    found = numbers(output, "weight") + numbers(output, "largest stress")
    assert found in (approx([5060.85, 25], abs=0.02), approx([5076.67, 20.36], abs=0.02))
    assert numbers(output, "largest deflection") == approx([2], abs=1e-4)
    assert is_drawn(tmp_path / "truss.png")


@pytest.mark.ipopt
def test_compressor_takes_the_work_that_slsqp_finds(tmp_path):
    output = run("compressor", tmp_path)
    assert numbers(output, "total work") == approx(numbers(output, "by SLSQP"), abs=0.01)
    assert numbers(output, "runs")[0] < 40


@pytest.mark.ipopt
def test_outliers_spoil_least_squares_but_not_the_one_norm(tmp_path):
    output = run("kinetics", tmp_path)
    assert numbers(output, "1-norm") == approx([1.32, 0.72], abs=0.01)
    assert numbers(output, "least squares") == approx([2.18, 1.19], abs=0.05)
    assert is_drawn(tmp_path / "kinetics.png")


@pytest.mark.system
def test_lowpass_becomes_chebyshevs_and_resumes_from_its_journal(tmp_path):
    output = run("lowpass", tmp_path)
    assert numbers(output, "passband ripple") == approx([0.3193], abs=2e-4)
    assert numbers(output, "stopband loss") == approx([40], abs=1e-3)
    assert is_drawn(tmp_path / "lowpass.png")

    journal = (tmp_path / "lowpass.jsonl").read_bytes()
    assert numbers(run("lowpass", tmp_path), "C1") == numbers(output, "C1")
    assert (tmp_path / "lowpass.jsonl").read_bytes() == journal


@pytest.mark.ipopt
def test_antenna_is_matched_as_well_as_by_slsqp(tmp_path):
    output = run("antenna", tmp_path)
    assert numbers(output, "worst reflection, unmatched") == approx([0.44598], abs=1e-5)
    assert numbers(output, "worst reflection, matched") == approx([0.23152], abs=2e-5)
    assert is_drawn(tmp_path / "antenna.png")


def test_aquifer_is_found_in_fewer_runs_than_it_has_cells(tmp_path):
    output = run("aquifer", tmp_path)
    (exact,) = numbers(output, "objective with exact slopes")
    assert numbers(output, "objective after") == approx([200, exact], rel=0.02)
    assert is_drawn(tmp_path / "aquifer.png")


def test_a_coarse_mesh_saves_fine_runs_and_leaves_the_answer_that_slsqp_finds(tmp_path):
    output = run("two_meshes", tmp_path)
    alone, guided = numbers(output, "fine mesh alone"), numbers(output, "both meshes")
    assert [alone[0], guided[0]] == approx(2 * numbers(output, "by SLSQP"), rel=1e-4)
    assert guided[1] < alone[1] and guided[2] > alone[2] == 0

    areas, heats = numbers(output, "areas"), numbers(output, "heats")
    assert len(areas) == 5 and areas[0] == approx(alone[0], rel=1e-3)
    assert [heats[0], heats[-1]] == approx([0.33, 0.45], rel=1e-3)
    # Schmidt's thin fin
    assert areas == approx([75 / (0.6 - heat) - 500 / 3 for heat in heats], rel=0.02)
    assert is_drawn(tmp_path / "fin.png")


@pytest.mark.parametrize(
    "name", ["truss", "kinetics", "lowpass", "antenna", "aquifer", "two_meshes"]
)
def test_a_missing_extra_gives_the_install_command(name, tmp_path):
    for module in ("matplotlib", "skfem"):
        (tmp_path / f"{module}.py").write_text(f"raise ImportError('No module named {module}')")
    process = python(tmp_path, EXAMPLES / f"{name}.py", PYTHONPATH=str(tmp_path))
    assert process.returncode == 1
    assert 'pip install ".[examples]"' in process.stderr
    assert "Traceback" not in process.stderr


def test_a_missing_ngspice_gives_the_install_command(tmp_path):
    process = python(tmp_path, EXAMPLES / "lowpass.py", PATH=str(tmp_path))
    assert process.returncode == 1
    assert "apt-get install ngspice" in process.stderr
    assert "Traceback" not in process.stderr


def test_pipes_are_the_cheapest_of_all_designs(tmp_path):
    output = run("pipes", tmp_path)
    assert numbers(output, "least of all") == [401937]
    assert numbers(output, "cost") == approx([401937], rel=0.01)
    assert numbers(output, "lowest pressure")[0] >= 30 and not any(tmp_path.iterdir())


def test_frame_reaches_the_volume_of_slsqp_in_few_sweeps(tmp_path):
    output = run("frame", tmp_path)
    assert numbers(output, "volume")[0] == approx(6.6205, rel=5e-4)
    assert numbers(output, "analyses")[0] < 10 * 48
    assert "Of the 48 cases," in output and is_drawn(tmp_path / "frame.png")


def test_signalling_holds_the_true_rates_and_forecast_in_its_intervals(tmp_path):
    output = run("signalling", tmp_path)
    # By the model's closed form: the active share rises at the rate 4.25 towards 4 / 4.25.
    late = 3 * 4 / 4.25 * (1 / 0.15 - math.exp(-0.15 * 16) * (1 / 0.15 + 1 / (4.25 - 0.15)))
    for label, truth in ("off", 0.25), ("decay", 0.15), ("forecast", late):
        low, high = numbers(output, label)[-2:]
        assert 0.7 * truth < low < truth < high < 1.3 * truth
    assert is_drawn(tmp_path / "signalling.png")
