"""Runs in worker processes and on executors: the same results, whatever dies on the way."""

import json
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import traceback
import types
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pyomo.environ as pyo
import pytest
from distributed import Client, LocalCluster
from fitting import optimum
from pyomo.contrib.pynumero.interfaces import external_grey_box as grey
from test_gate import chain, cut_short, evaluate, one_box, opened, sources, throw
from test_program import HANG_WITH_CHILD, alive, pids_in, python, wait_until

from pyomo_trfd.errors import BlackBoxError
from pyomo_trfd.stopping import Reason, Stop

# The functions that go to workers are closures, so that no worker has to import the tests.


def descendants():
    """Less the resource trackers, which Python starts once and keeps until it exits."""
    pids = alive(child.pid for child in psutil.Process().children(recursive=True))
    return {pid for pid in pids if "resource_tracker" not in str(psutil.Process(pid).cmdline())}


@pytest.fixture
def no_process_left():
    before = descendants()
    yield
    assert descendants() <= before


@pytest.fixture(scope="module")
def dask():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as c,
    ):
        yield c.get_executor()


def accounts(**options):
    """Everything that a caller sees of batches with stages, repeats, failures and a budget."""
    simulation = chain(lambda a: 1 / a, lambda b: b**0.5, lambda c: c / 3)
    batches = np.random.default_rng(0).integers(0, 9, size=(4, 10, 2))
    with opened(simulation, max_evals=20, **options) as gate:
        outcomes = evaluate(gate, (1, 1), *batches[0]) + evaluate(gate, *batches[1])
        outcomes += cut_short(gate, Stop, *batches[2], *batches[3])[0]
    seen = [(o.y.tobytes(), o.failure, o.source) for o in outcomes]
    return seen, gate.budget.evaluations, gate.budget.failed


def test_workers_and_threads_match_the_serial_run(no_process_left):
    serial = accounts()
    assert serial[1] == 20
    assert serial[2] > 0
    assert accounts(workers=2) == serial
    with ThreadPoolExecutor(4) as threads:
        assert accounts(executor=threads) == serial
        assert threads.submit(abs, -1).result() == 1


def test_a_crash_costs_only_its_own_run_and_is_tried_once_more(tmp_path, no_process_left):
    def simulate(x):
        name = tmp_path / str(int(x[0]))
        first = not name.exists()
        name.touch()
        if x[0] == 2 or (x[0] == 3 and first):
            os._exit(7)
        while x[0] == 1 and not (tmp_path / "4").exists():  # under way through every crash
            time.sleep(0.01)
        return x

    with opened(one_box(simulate), max_evals=5, workers=2) as gate:
        outcomes = evaluate(gate, 0, 1, 2, 3, 4)
    assert [o.failure or o.y[0] for o in outcomes] == [
        *(0, 1, "f: BlackBoxError: its process exited with code 7", 3, 4)
    ]
    assert (gate.budget.evaluations, gate.budget.failed, gate.scheduler.calls) == (5, 1, {"f": 7})


def test_a_time_out_ends_a_programs_tree_and_the_solve_goes_on(tmp_path, no_process_left):
    hang = python(HANG_WITH_CHILD, tmp_path / "pids", write=lambda folder, x: None)

    def simulate(x):
        import tempfile

        tempfile.tempdir = str(tmp_path)
        return hang(x) if x[0] == 2 else x

    with opened(one_box(simulate), max_evals=9, eval_timeout=2) as gate:
        _, late, good = evaluate(gate, 1, 2, 3)
        assert len(pids_in(tmp_path / "pids")) == 2
        assert not alive(pids_in(tmp_path / "pids"))
    assert "eval_timeout = 2 s" in late.failure
    assert (good.y[0], gate.scheduler.calls) == (3, {"f": 3})


def test_errors_come_back_with_their_tracebacks(no_process_left):
    class Awkward(Exception):
        def __init__(self, code, stage):
            super().__init__(f"code {code} in {stage}")

    def simulate(x):
        if x[0] == 3:
            raise Awkward(4, "meshing")  # pickles, but does not unpickle
        return {1: 1}[int(x[0])]

    with opened(one_box(simulate), max_evals=9, eval_timeout=60) as gate:
        error = evaluate(gate, 1, 2)[1].error
        assert isinstance(error, KeyError)
        assert "in simulate" in "".join(traceback.format_exception(error))
        assert evaluate(gate, 3)[0].failure == "f: Awkward: code 4 in meshing"


def test_ctrl_c_keeps_what_finished_and_kills_the_rest(tmp_path, no_process_left):
    solver, journal = os.getpid(), tmp_path / "runs.jsonl"

    def simulate(x):
        if x[0] == 4:  # begins only once 3 has been collected
            os.kill(solver, signal.SIGINT)
        if x[0] in (2, 4):
            time.sleep(99)
        return x

    before = descendants()
    with opened(one_box(simulate), max_evals=9, workers=2, journal=journal) as gate:
        outcomes, _ = cut_short(gate, KeyboardInterrupt, 1, 2, 3, 4, 5)
        assert descendants() <= before
    assert [o.y.tolist() for o in outcomes] == [[1], [3]]
    assert (gate.budget.evaluations, gate.budget.failed) == (4, 0)
    with opened(one_box(lambda x: x), max_evals=9, journal=journal) as gate:
        assert sources(evaluate(gate, 1, 2, 3, 4)) == ["journal", "run", "journal", "run"]


UNGUARDED_SCRIPT = """
import os, re, subprocess, sys
import numpy as np
from pyomo_trfd.evaluation.calls import Box, Call, Simulation
from pyomo_trfd.evaluation.demand import Demand
from pyomo_trfd.evaluation.gate import Gate
from pyomo_trfd.evaluation.store import Store

def hang():
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(99)"])
    with open("pids", "w") as file:
        print(os.getpid(), child.pid, file=file)
    re.match("(a*)*b", "a" * 99)  # never lets go of the GIL

simulation = Simulation([Call(Box("f", hang, 1), 0, slice(0, 1), 0)], lambda x, y: [()])
with Gate(Store(simulation), max_evals=9, workers=2) as gate:
    gate.evaluate(Demand([[gate.ticket(np.zeros(1), None)]]))
"""


def test_no_process_outlives_a_killed_solver(tmp_path):
    (tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    with subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path) as solver:
        try:
            wait_until(lambda: pids_in(tmp_path / "pids"))
            family = [child.pid for child in psutil.Process(solver.pid).children(recursive=True)]
        finally:
            solver.kill()
    assert set(pids_in(tmp_path / "pids")) <= set(family)
    wait_until(lambda: not alive(family))


def test_a_function_that_cannot_be_pickled_is_refused_except_by_threads():
    lock = threading.Lock()
    simulation = one_box(lambda x: lock.locked())
    with pytest.raises(BlackBoxError, match="'f' cannot be sent to another process"):
        opened(simulation, max_evals=9, workers=2).__enter__()
    for kind in (ThreadPoolExecutor, type("Subclass", (ThreadPoolExecutor,), {})):
        with kind(1) as threads, opened(simulation, max_evals=9, executor=threads) as gate:
            assert evaluate(gate, 1)[0].y[0] == 0


def test_a_function_that_workers_cannot_import_is_reported(monkeypatch, no_process_left):
    module = types.ModuleType("only_here")
    monkeypatch.setitem(sys.modules, "only_here", module)
    with opened(one_box(lambda x: module.f(x)), max_evals=9, eval_timeout=60) as gate:
        _, error = cut_short(gate, BlackBoxError, 1)
    assert "No module named 'only_here'" in str(error)
    assert gate.budget.evaluations == 0


@pytest.mark.parametrize("option", [{"eval_timeout": 1}, {"workers": 2}])
def test_options_that_an_executor_cannot_honour_are_refused(option):
    with ThreadPoolExecutor(1) as threads, pytest.raises(ValueError, match="executor="):
        opened(one_box(abs), max_evals=9, executor=threads, **option).__enter__()


def test_queued_runs_are_skipped_after_the_deadline(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "time", lambda: clock[-1])

    def simulate(x):
        if x[0] == 2:
            wait_until(lambda: gate.scheduler.calls["f"] == 4)
            clock.append(1e6)
        return x

    options = {"max_evals": 9, "deadline": time.monotonic() + 1e3}
    with ThreadPoolExecutor(1) as one, opened(one_box(simulate), executor=one, **options) as gate:
        outcomes, stop = cut_short(gate, Stop, 1, 2, 3, 4)
    assert (sources(outcomes), stop.reason) == (["run", "run"], Reason.TIME)
    assert (gate.budget.evaluations, gate.scheduler.calls) == (2, {"f": 2})


def test_a_function_can_interrupt_from_another_thread():
    simulation = one_box(lambda x: throw(KeyboardInterrupt()) if x[0] == 2 else x)
    with ThreadPoolExecutor(1) as one, opened(simulation, max_evals=9, executor=one) as gate:
        assert sources(cut_short(gate, KeyboardInterrupt, 1, 2)[0]) == ["run"]


def test_a_lost_run_goes_again_alone():
    class BlamesBystanders(ThreadPoolExecutor):
        """Loses the run at 2 and, as Dask does, the one sent after it while it is pending."""

        crash = None

        def submit(self, function, job):
            if job.arguments == ((2.0,),):
                self.crash = super().submit(lambda: time.sleep(0.2) or throw(OSError("died")))
                return self.crash
            if self.crash and not self.crash.done():
                return super().submit(self.crash.result)
            return super().submit(function, job)

    with BlamesBystanders(2) as pool, opened(one_box(abs), max_evals=9, executor=pool) as gate:
        assert [o.failure for o in evaluate(gate, 1, 2, 3)] == [None, "f: OSError: died", None]


def test_a_broken_executor_stops_the_solve_and_blames_no_point(tmp_path):
    simulation = one_box(lambda x: os._exit(1) if x[0] == 2 else x)
    journal = tmp_path / "runs.jsonl"
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        opened(simulation, max_evals=9, executor=pool, journal=journal) as gate,
    ):
        outcomes, stop = cut_short(gate, Stop, 1, 2, 3)
    assert (sources(outcomes), stop.reason) == (["run"], Reason.ERROR)
    assert "failure" not in journal.read_text()


def test_dask_matches_the_serial_run(dask):
    assert accounts(executor=dask) == accounts()


def test_dask_answers_no_run_from_an_earlier_solve(dask):
    simulation = one_box(lambda x: int.from_bytes(os.urandom(6), "big"))
    answers = set()
    for _ in range(3):
        with opened(simulation, max_evals=9, executor=dask) as gate:
            answers.add(evaluate(gate, 1)[0].y[0])
    assert len(answers) == 3


def test_dask_counts_the_runs_that_it_cancels_while_they_go_on(dask, tmp_path):
    def simulate(x):
        if x[0]:
            Path(tmp_path, f"run {x[0]}").touch()
            give_up = time.monotonic() + 30
            while not Path(tmp_path, "over").exists() and time.monotonic() < give_up:
                time.sleep(0.01)
        return x

    def interrupt():
        wait_until(lambda: len(list(tmp_path.glob("run *"))) == 2)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    with opened(one_box(simulate), max_evals=9, executor=dask) as gate:
        evaluate(gate, 0)
        threading.Thread(target=interrupt).start()
        try:
            cut_short(gate, KeyboardInterrupt, 1, 2, 3, 4, 5)
        finally:
            (tmp_path / "over").touch()
    assert (gate.budget.evaluations, gate.scheduler.calls) == (3, {"f": 3})


def test_dask_survives_a_killed_worker(dask, tmp_path):
    def simulate(x):
        if x[0] == 3 and not Path(tmp_path, "killed").exists():
            Path(tmp_path, "killed").touch()
            psutil.Process().kill()
        return x

    with opened(one_box(simulate), max_evals=6, executor=dask) as gate:
        assert [o.y[0] for o in evaluate(gate, *range(6))] == list(range(6))
    assert (tmp_path / "killed").exists()
    assert (gate.budget.evaluations, gate.budget.failed) == (6, 0)


def test_workers_start_inside_a_pool(tmp_path):
    script = tmp_path / "script.py"
    script.write_text("""
import multiprocessing
import numpy as np
from pyomo_trfd.evaluation.demand import Demand
from pyomo_trfd.evaluation.gate import Gate
from pyomo_trfd.evaluation.store import Store
from pyomo_trfd.evaluation.calls import Box, Call, Simulation

def square():
    call = Call(Box("f", lambda a: a * a, 1), 1, slice(0, 1), 0)
    store = Store(Simulation([call], lambda x, y: [(3.0,)]))
    with Gate(store, max_evals=1, eval_timeout=60) as gate:
        gate.evaluate(Demand([[ticket := gate.ticket(np.zeros(1), None)]]))
    return ticket.outcome.y[0], multiprocessing.current_process().daemon

if __name__ == "__main__":
    with multiprocessing.Pool(1) as pool:
        print(*pool.apply(square))
""")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert done.stdout.split() == ["9.0", "True"], done.stderr


def test_a_grey_box_on_threads_does_not_race(tmp_path):
    def bowl(x):
        return 1 + (x[0] - 1) ** 2 + (x[1] - 2) ** 2

    class SlowBowl(grey.ExternalGreyBoxModel):
        def input_names(self):
            return ["a", "b"]

        def output_names(self):
            return ["cost"]

        def set_input_values(self, values):
            self.values = np.array(values)

        def evaluate_outputs(self):
            time.sleep(0.005)
            return np.array([bowl(self.values)])

    m = pyo.ConcreteModel()
    m.box = grey.ExternalGreyBoxBlock(external_model=SlowBowl())
    for variable in [*m.box.inputs.values(), *m.box.outputs.values()]:
        variable.set_value(3.0)
    m.cost = pyo.Objective(expr=m.box.outputs["cost"])
    journal = tmp_path / "runs.jsonl"
    with ThreadPoolExecutor(4) as threads:
        assert optimum(m, executor=threads, journal=journal) == pytest.approx(1, abs=1e-5)
    for run in map(json.loads, journal.read_text().splitlines()[1:]):
        assert run["outputs"] == [bowl(np.ravel(run["inputs"]))]
