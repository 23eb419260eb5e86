"""What a clever user would write around a solver that cannot skip calls. It is the peer."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from benchmarks.cases.study import Simulator, Study
from benchmarks.problem import Array

ACCURACY = 1e-4

_JOINING = 4  # cases in each round
_BRIEF, _LONG = 3, 100  # times n + 1: the evaluations of a round, before and after the cases settle


def solve(
    study: Study, simulate: Simulator, chosen: Sequence[int] | None = None, **options: Any
) -> tuple[Array, str]:
    m = study.model(simulate, chosen)
    results = pyo.SolverFactory("trfd").solve(m, **{"accuracy": ACCURACY, **options})
    return np.array([v.value for v in m.x.values()]), str(results.solver.termination_condition)


def exchange(study: Study, simulate: Simulator) -> tuple[Array, str]:
    """Solve on a few cases, run all at the answer, add those that matter there, and repeat."""
    total, unit = len(study.cases), len(study.x0) + 1
    if study.kind in ("fit", "mean"):  # every case counts, so a sample only gives a better start
        x, _ = solve(study, simulate, range(0, total, total // 4 + 1), max_evals=4 * unit)
        return solve(replace(study, x0=x), simulate, initial_radius=0.1)
    chosen: set[int] = set()
    x, ended = study.x0, ""
    while True:
        wanted = _worst(study, study.sweep(x, simulate), chosen)
        if (settled := wanted <= chosen) and ended == "optimal":
            return x, ended
        options = {"max_evals": (_LONG if settled else _BRIEF) * unit}
        options["initial_radius"] = 0.1 if chosen else 0.5
        chosen |= wanted
        x, ended = solve(replace(study, x0=x), simulate, sorted(chosen), **options)
        if settled and ended != "optimal":
            return x, ended


def _worst(study: Study, y: Array, chosen: set[int]) -> set[int]:
    """The tail, or the worst case of each output that lies beyond what the chosen cases reach."""
    if study.kind == "tail":
        return set(np.argsort(y[:, 0])[-len(y) // 10 :].tolist())
    level = 1 if study.kind == "limits" else y[list(chosen)].max(initial=-np.inf)
    outputs = [j for j in np.argsort(-y.max(axis=0)) if not chosen or y[:, j].max() > level + 1e-6]
    return set(list(dict.fromkeys(y.argmax(axis=0)[outputs].tolist()))[:_JOINING])
