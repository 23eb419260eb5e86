"""Time one worker, workers in rounds, and workers that never wait."""

import argparse
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np

from benchmarks import clock
from benchmarks.clock.problems import PROBLEMS, Problem
from benchmarks.clock.simulated import SIGMA, length_of, simulated
from benchmarks.designs import mopta08
from benchmarks.problem import Array
from benchmarks.runner import run_trfd
from benchmarks.tables import markdown

MODES: dict[str, dict[str, Any]] = {
    "rounds": {"batch_size": "auto"},
    "asynchronous": {"asynchronous": True},
}
_MOVED = 0.01  # of each start, by every seed but 0

Timer = Callable[..., tuple[float, int]]  # of workers, seed, sigma and options: time, and runs


def by_simulation(problem: Problem, workers: int, seed: int, sigma: float, **options: Any) -> Any:
    """The solver's own time does not count."""
    with simulated(workers, seed, sigma) as own:
        result = _moved(problem, seed).solve(workers=workers, **options)
    return own.time, result.nfev


def by_sleeping(
    mean: float, problem: Problem, workers: int, seed: int, sigma: float, **options: Any
) -> Any:
    """On threads, where a run sleeps for `mean` seconds on average."""

    def simulate(x: Array) -> Array:
        time.sleep(mean * length_of((tuple(x.tolist()),), seed, sigma))
        return problem.function(x)

    with ThreadPoolExecutor(workers) as threads:
        began = time.perf_counter()
        result = _moved(problem, seed).solve(simulate, executor=threads, **options)
        return (time.perf_counter() - began) / mean, result.nfev


def to_the_goal(path: Path, workers: int, seed: int, sigma: float, **options: Any) -> Any:
    """MOPTA08 by simulation, up to a feasible mass of 228. The time is infinite if it has none."""
    problem = mopta08.problem(path, seed)
    with simulated(workers, seed, sigma) as own:
        aim = {"target": mopta08.GOAL, "feasibility_tol": 1e-3, "max_evals": 5000}
        trace = run_trfd(problem, workers=workers, **aim, **options)
    return own.time if trace.status == "minFunctionValue" else np.inf, trace.runs


def _moved(problem: Problem, seed: int) -> Problem:
    shares = np.random.default_rng(seed).uniform(-_MOVED, _MOVED, len(problem.start))
    return problem._replace(start=problem.start * (1 + shares * (seed > 0)))


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.clock", description=clock.__doc__)
    add = parser.add_argument
    add("--workers", nargs="+", type=int, default=[1, 8])
    add("--modes", nargs="+", choices=MODES, default=list(MODES))
    add("--seeds", nargs="+", type=int, default=range(10, 18), help="of the starts and the clock")
    add("--sigma", type=float, default=SIGMA, help="the spread of the logarithm of a run's length")
    add("--starts", type=int, default=1)
    add("--sleep", type=float, metavar="SECONDS", help="use the real clock, with this mean run")
    add("--mopta08", type=Path, metavar="PATH", help="solve that, in place of the three fits")
    given = parser.parse_args(argv)
    timed = partial(by_sleeping, given.sleep) if given.sleep else by_simulation
    timers: list[Timer] = [partial(timed, problem) for problem in PROBLEMS.values()]
    timers = [partial(to_the_goal, given.mopta08)] if given.mopta08 else timers
    rows = []
    for workers in given.workers:
        cells = []
        for mode in given.modes[: None if workers > 1 else 1]:
            options = {"starts": given.starts, **MODES[mode]}
            found = [t(workers, s, given.sigma, **options) for t in timers for s in given.seeds]
            lasted, runs = map(geometric_mean, zip(*found, strict=True))
            cells.append(f"{lasted:.1f} ({runs:.0f} runs)")
        rows.append([workers, *cells, *[""] * (len(given.modes) - len(cells))])
        print(*rows[-1], sep=" | ", file=sys.stderr)
    print(markdown(["workers", *given.modes], rows))
