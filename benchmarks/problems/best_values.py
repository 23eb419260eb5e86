"""The lowest known objective values, kept in `best_values.csv`.

Those of `l1`, `squares` and `minimax` are the lowest published, or found by any solver tried from
the problem's start. `python -m benchmarks.stress_values` computes those of `stress`, and
`python -m benchmarks.fit_values` those of `peaks`, and of the held-out jobs and designs.
`python -m benchmarks.inversion_values` computes those of the inversions. Those of `censored` and
`censored-held-out` are the lowest that a solver found in `python -m benchmarks.choices censored`.
"""

import csv
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from benchmarks.problem import Problem

_PATH = Path(__file__).with_suffix(".csv")


def best_values(suite: str) -> dict[str, float]:
    return {name: float(value) for row_suite, name, value in _rows() if row_suite == suite}


def with_best_values(suite: str, problems: Iterable[Problem]) -> list[Problem]:
    best = best_values(suite)
    return [replace(problem, best=best[problem.name]) for problem in problems]


def store_best_values(suite: str, best: dict[str, float]) -> None:
    rows = [row for row in _rows() if row[0] != suite]
    rows += [[suite, name, repr(value)] for name, value in best.items()]
    with _PATH.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([["suite", "problem", "best"], *rows])


def _rows() -> list[list[str]]:
    with _PATH.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))[1:]
