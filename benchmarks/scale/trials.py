"""The trials, by name."""

import resource
import sys
from collections.abc import Callable
from functools import partial

from benchmarks.scale import (
    algebra,
    cases,
    equations,
    files,
    fits,
    history,
    inversions,
    parallel,
    told,
    trustregion,
)
from benchmarks.scale.measurement import Measurement

TRIALS: dict[str, Callable[[], Measurement]] = {
    "dense-200": partial(fits.solve_dense, n=200, m=400),
    "dense-500": partial(fits.solve_dense, n=500, m=1000),
    "series-1000": partial(fits.solve_series, m=1000),
    "series-10000": partial(fits.solve_series, m=10_000),
    "kge-3650": partial(fits.solve_kling_gupta, days=3650),
    "pumping-576": partial(inversions.solve_pumping, side=24),
    "pumping-2304": partial(inversions.solve_pumping, side=48),
    "cases-1000": partial(cases.solve, 1000),
    "cases-1000-fit": partial(cases.solve, 1000, fit=True),
    "build": partial(fits.build_only, n=200, m=10_000),
    "algebra-variables": partial(algebra.solve, sums=False),
    "algebra-sums": partial(algebra.solve, sums=True),
    "journal-300": partial(history.solve_from_journal, count=300),
    **{f"earlier-{rows}": partial(told.solve_from_table, rows) for rows in (100, 1000, 10_000)},
    **{f"elsewhere-batch-{size}": partial(told.late_round, 500, size) for size in (1, 11)},
    "watson-classic": partial(history.solve_watson, n=20),
    "time-limit": fits.solve_against_the_clock,
    **{name: partial(equations.solve, name) for name in equations.MODELS},
    **{
        f"{name}-by-trustregion": partial(equations.solve_by_peer, name)
        for name, (_, freedoms) in equations.MODELS.items()
        if freedoms
    },
    "trustregion-1": partial(trustregion.solve, "example1"),
    "trustregion-2": partial(trustregion.solve, "example2"),
    **{
        f"{kind}-{mebibytes}MiB": partial(files.handle, kind, mebibytes)
        for kind in files.KINDS
        for mebibytes in (6, 60)
    },
    "workers-accelerated": partial(parallel.compare, "accelerated"),
    "workers-classic": partial(parallel.compare, "classic"),
}


def measure(name: str) -> tuple[Measurement, float]:
    """Run a trial. Also return this process's peak memory in MB, the interpreter included."""
    measured = TRIALS[name]()
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return measured, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit / 1e6
