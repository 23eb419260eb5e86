"""Solve MOPTA08 or STYRENE from several starts, with trfd and with each peer at its best."""

import argparse
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from benchmarks.designs import mopta08, styrene
from benchmarks.peers.isolation import CUT_SHORT, fresh_processes, run_isolated
from benchmarks.peers.setting import Setting
from benchmarks.problem import Problem
from benchmarks.tables import markdown
from benchmarks.trace import Trace


class Design(NamedTuple):
    problem: Callable[[Path, int], Problem]
    mark: int  # the run after which the best value is reported
    unit: float  # in which it is
    differences: list[Setting]  # for the peers that take a Jacobian
    radii: list[Setting]  # for the others


_PEERS = {
    "slsqp": "slsqp:solve",
    "mma": "mma:solve",
    "cobyqa": "powell:cobyqa",
    "nomad": "nomad:solve",
}
DESIGNS = {
    "mopta08": Design(
        mopta08.problem,
        mark=1250,
        unit=1,
        differences=[Setting(units, step) for units in ("none", "bounds") for step in (1e-6, 1e-3)],
        radii=[Setting("bounds", 0.1), Setting("bounds", 0.3)],
    ),
    "styrene": Design(
        styrene.problem,
        mark=300,
        unit=styrene.BEST / 100,
        differences=[Setting("bounds", step) for step in (0.001, 0.01, 0.1)],
        radii=[Setting("bounds", step) for step in (0.03, 0.1, 0.3)],
    ),
}


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.designs", description=__doc__)
    parser.add_argument("design", choices=DESIGNS)
    parser.add_argument("path", type=Path, help="of its executable, or of MOPTA08's checkout")
    solvers = ["trfd", *_PEERS]
    parser.add_argument("--solvers", nargs="+", choices=solvers, default=solvers)
    parser.add_argument("--seeds", nargs="+", type=int, default=range(5), help="of the starts")
    parser.add_argument("--cap", type=float, default=120, help="CPU seconds for a peer's setting")
    given = parser.parse_args(argv)
    if not given.path.exists():
        parser.error(f"{given.path} does not exist")
    design = DESIGNS[given.design]
    problems = [design.problem(given.path, seed) for seed in given.seeds]
    rows = []
    for solver in given.solvers:
        rows.append([solver, *_cells(design, _traces(design, solver, problems, given.cap))])
        print(*rows[-1], sep=" | ", file=sys.stderr)
    header = ["solver", "runs to the goal", f"best after {design.mark:,} runs", "own s a run"]
    print(markdown([*header, "settings", "cut short at"], rows))


def _traces(design: Design, solver: str, problems: list[Problem], cap: float) -> list[Trace]:
    if solver == "trfd":
        from benchmarks.runner import run_trfd  # here, to keep Pyomo out of the peers' processes

        return [run_trfd(problem) for problem in problems]
    with ProcessPoolExecutor(1, fresh_processes()) as host:
        return list(host.map(partial(_at_its_best, design, solver, cap), problems))


def _at_its_best(design: Design, peer: str, cap: float, problem: Problem) -> Trace:
    problem.observe(problem.start)  # the trials are forks, so tables are read only once
    run = partial(run_isolated, f"benchmarks.peers.{_PEERS[peer]}", problem, cap=cap, fork=True)
    settings = design.differences if peer in ("slsqp", "mma") else design.radii
    traces = (replace(run(setting), setting=str(setting)) for setting in settings)
    return min(traces, key=lambda trace: (trace.cost(), trace.gap))


def _cells(design: Design, traces: Sequence[Trace]) -> list[str]:
    """Each lists the starts in order."""
    values = [min(trace.merits[: design.mark], default=np.inf) for trace in traces]
    own = median(trace.own_seconds / max(trace.runs, 1) for trace in traces)
    return [
        ", ".join(str(trace.solved_at() or "none") for trace in traces),
        ", ".join(f"{value / design.unit:.1f}" if value < 1e20 else "none" for value in values),
        f"{own:.3f}",
        "; ".join(dict.fromkeys(trace.setting for trace in traces)),
        ", ".join(str(trace.runs) for trace in traces if trace.status == CUT_SHORT),
    ]
