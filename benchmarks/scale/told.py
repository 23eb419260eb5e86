"""Runs that the user tells: a long table of them, and a late round of those made elsewhere."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_trfd as trfd
from benchmarks.scale.measurement import Measurement, Meter

_INPUTS, _REACH = 10, 2.0


def _valley(x: np.ndarray) -> float:
    """Rosenbrock's chain as one output, which takes well over 500 runs."""
    return float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))


def _model(function: Callable | None) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(_INPUTS), initialize=-1.2, bounds=(-_REACH, _REACH))
    m.valley = trfd.BlackBox(function, outputs=1)
    m.cost = pyo.Objective(expr=m.valley(m.x)[0])
    return m


def solve_from_table(rows: int) -> Measurement:
    """Loading lasts to the end of the first iteration. The runs and time are those after it."""
    inputs = np.random.default_rng(0).uniform(-_REACH, _REACH, (rows, _INPUTS))
    outputs, meter = [[_valley(x)] for x in inputs], Meter()
    m, marks = _model(meter.around(_valley)), []

    def mark(record: Any = None) -> None:
        marks.append((meter.runs, time.process_time() - meter.seconds))

    mark()
    m.valley.add_runs(inputs, outputs)
    report = pyo.SolverFactory("trfd").solve(m, max_evals=300, callback=mark).solver
    mark()
    (_, started), (first_runs, loaded), *_, (runs, ended) = marks
    outcome = f"{report.termination_condition}; loaded in {loaded - started:.2f} s"
    return Measurement(runs - first_runs, ended - loaded, outcome)


def late_round(runs: int, batch_size: int) -> Measurement:
    """An ordinary solve writes the journal that the earlier rounds would have left."""
    with tempfile.TemporaryDirectory() as folder:
        options, meter = {"journal": Path(folder, "runs.jsonl"), "batch_size": batch_size}, Meter()
        meter.solve(_model(meter.around(_valley)), callback=lambda _: meter.runs >= runs, **options)
        started = time.process_time()
        m = _model(None)
        report = pyo.SolverFactory("trfd").solve(m, **options).solver
        seconds = time.process_time() - started
    outcome = (
        f"{report.termination_condition}; {report.reused_evaluations} replayed, "
        f"{len(m.valley.wanted)} wanted"
    )
    return Measurement(meter.runs, seconds, outcome)
