"""Whole solves that are killed, interrupted or spread over processes."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pyomo.environ as pyo
import pytest
from test_program import HANG_WITH_CHILD, alive, pids_in, python
from test_workers import dask, no_process_left  # noqa: F401 (fixtures)

import pyomo_trfd as trfd

# Arguments: workers, the log of runs begun, and after which run and what delay to be killed.
SCRIPT = """
import json, os, sys, threading, time
from pathlib import Path
import psutil
import pyomo.environ as pyo
import pyomo_trfd as trfd

workers, log, last, delay = int(sys.argv[1]), Path(sys.argv[2]), *map(float, sys.argv[3:])
solver = os.getpid()

def simulate(x):
    with log.open("a") as file:
        file.write(json.dumps(x.tolist()) + "\\n")
    if len(log.read_text().splitlines()) >= last:
        threading.Timer(delay, psutil.Process(solver).kill).start()
    time.sleep(0.003)
    return [*(10 * (x[1:] - x[:-1] ** 2)), *(1 - x)]

m = pyo.ConcreteModel()
m.x = pyo.Var(range(8), initialize=lambda m, i: -1.2 + 0.1 * i)
m.sim = trfd.BlackBox(simulate, outputs=15)
m.misfit = pyo.Objective(expr=trfd.norm(m.sim(m.x), 1))
options = {"workers": workers, "journal": "runs.jsonl", "max_evals": 100}
results = pyo.SolverFactory("trfd").solve(m, **options)
print(results.solver.termination_condition, [x.value for x in m.x.values()])
"""


def run_script(folder, workers, last=np.inf, delay=0.0):
    """The finished process, and the points at which it began a run."""
    log = folder / f"begun-{len(list(folder.iterdir()))}"
    log.touch()
    command = [sys.executable, "-c", SCRIPT, *map(str, (workers, log, last, delay))]
    # The workers share its output pipes, so this also waits until they are gone.
    process = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    return process, [tuple(json.loads(line)) for line in log.read_text().splitlines()]


def recorded(folder):
    path = folder / "runs.jsonl"
    whole_lines = path.read_text().split("\n")[1:-1] if path.exists() else []
    return [tuple(json.loads(line)["inputs"][0]) for line in whole_lines]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    process, points = run_script(tmp_path_factory.mktemp("unbroken"), workers=1)
    assert (process.returncode, process.stderr) == (0, "")
    return process.stdout, points


@pytest.mark.parametrize("workers", [1, 2])
def test_five_kills_repeat_only_the_runs_under_way(tmp_path, unbroken, workers):
    random = np.random.default_rng(workers)
    for _ in range(5):
        before = set(recorded(tmp_path))
        process, begun = run_script(
            tmp_path, workers, last=random.integers(1, 5), delay=random.uniform(0, 0.006)
        )
        assert process.returncode != 0
        assert "Traceback" not in process.stderr
        assert before.isdisjoint(begun)
        assert len(set(begun) - set(recorded(tmp_path))) <= workers
    before = set(recorded(tmp_path))
    process, begun = run_script(tmp_path, workers)
    answer, points = unbroken
    assert (process.stdout, process.stderr) == (answer, "")
    assert before
    assert before.isdisjoint(begun)
    assert sorted(recorded(tmp_path)) == sorted(points)


def calibration(simulate):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), initialize=lambda m, i: -1.2 + 0.1 * i)
    m.sim = trfd.BlackBox(simulate, outputs=7)
    m.misfit = pyo.Objective(expr=trfd.norm(m.sim(m.x), 1))
    return m


def rosenbrock():
    """A closure, so that no worker has to import the tests."""
    return lambda x: np.array([*(10 * (x[1:] - x[:-1] ** 2)), *(1 - x)])


@pytest.mark.parametrize("method", ["accelerated", "classic"])
def test_workers_and_dask_match_the_serial_solve_bit_for_bit(tmp_path, dask, method):  # noqa: F811
    def solve(name, **options):
        (tmp_path / name).mkdir()
        m = calibration(rosenbrock())
        results = pyo.SolverFactory("trfd").solve(
            m, method=method, max_evals=13, journal=tmp_path / name / "runs.jsonl", **options
        )
        assert results.solver.evaluations == len(recorded(tmp_path / name)) == 13
        return [x.value for x in m.x.values()], sorted(recorded(tmp_path / name))

    assert solve("serial") == solve("workers", workers=2) == solve("dask", executor=dask)


@pytest.mark.usefixtures("no_process_left")
@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_leaves_no_process_and_loads_the_best_point(tmp_path, workers, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))  # a killed worker leaves its run's folder
    journal, pids, residuals = tmp_path / "runs.jsonl", tmp_path / "pids", rosenbrock()
    interrupt = f"os.kill({os.getpid()}, {int(signal.SIGINT)}); time.sleep(99)"
    hang = python(HANG_WITH_CHILD.replace("\ntime.sleep(99)", f"\n{interrupt}"), pids)

    def simulate(x):
        if len(journal.read_text().splitlines()) > 12:
            try:
                (tmp_path / "once").mkdir()
            except FileExistsError:
                time.sleep(99)
            hang(x)
        return residuals(x)

    m = calibration(simulate)
    results = pyo.SolverFactory("trfd").solve(m, workers=workers, journal=journal)
    assert results.solver.termination_condition == pyo.TerminationCondition.userInterrupt
    assert len(pids_in(pids)) == 2
    assert not alive(pids_in(pids))
    misfits = {x: np.abs(residuals(np.array(x))).sum() for x in recorded(tmp_path)}
    assert misfits[tuple(x.value for x in m.x.values())] == min(misfits.values())
