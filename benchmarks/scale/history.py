"""Solves with many runs behind them: a long journal, and a long solve by `classic`."""

import math
import tempfile
import time
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

import pyomo_trfd as trfd
from benchmarks.scale.measurement import Measurement, Meter


def _bowls(meter: Meter, count: int, tilt: float) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count), initialize=1.0, bounds=(0, 5))
    m.bowl = pyo.ExternalFunction(meter.around(lambda x, p: math.cosh(x - p) + 0.1 * x**3))
    m.cost = pyo.Objective(expr=sum(m.bowl(x, 2 + i / count) + tilt * x for i, x in m.x.items()))
    return m


def solve_from_journal(count: int) -> Measurement:
    """A new objective, with a journal of two earlier ones."""
    with tempfile.TemporaryDirectory() as folder:
        journal, meter = Path(folder, "runs.jsonl"), Meter()
        for tilt in (0.0, -0.5):
            Meter().solve(_bowls(Meter(), count, tilt), journal=journal)
        lines, m = len(journal.read_bytes().splitlines()) - 1, _bowls(meter, count, 0.3)
        started = time.process_time()
        report = pyo.SolverFactory("trfd").solve(m, journal=journal).solver
    seconds = time.process_time() - started - meter.seconds
    outcome = (
        f"{report.termination_condition}; {lines} lines gave {report.reused_evaluations} points"
    )
    return Measurement(meter.runs, seconds, outcome)


def solve_watson(n: int) -> Measurement:
    """By `classic`, whose final check comes after thousands of runs."""
    powers = (np.arange(1, 30)[:, None] / 29) ** np.arange(n)

    def residuals(x: np.ndarray) -> np.ndarray:
        fitted = powers[:, :-1] @ (np.arange(1, n) * x[1:]) - (powers @ x) ** 2 - 1
        return np.r_[x[0], x[1] - x[0] ** 2 - 1, fitted]

    m, meter = pyo.ConcreteModel(), Meter()
    m.x = pyo.Var(range(n), initialize=0.0)
    m.box = trfd.BlackBox(meter.around(residuals), 31)
    y = m.box(m.x)
    m.worst = pyo.Objective(expr=trfd.maximum([*y, *-y]))
    return meter.solve(m, method="classic")
