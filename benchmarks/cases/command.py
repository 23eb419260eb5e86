"""Solve each study from several moved starts, and tabulate the means."""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from statistics import geometric_mean, mean

import numpy as np

from benchmarks import cases
from benchmarks.cases import by_hand, held_out, tuning
from benchmarks.cases.study import Simulator, Study
from benchmarks.problem import Array
from benchmarks.tables import markdown

Method = Callable[[Study, Simulator], tuple[Array, str]]

METHODS: dict[str, Method] = {
    "plain": by_hand.solve,
    "by-hand": by_hand.exchange,
    "skip_calls": partial(by_hand.solve, skip_calls=True),
}
_NEAR = 1e-2  # of the best value: some studies have several local minima within that


def study_of(name: str) -> Study:
    if name.endswith("-labels"):
        return study_of(name.removesuffix("-labels")).labelled()
    if name == "ladder-640":
        return tuning.crowded()
    return tuning.STUDIES.get(name) or held_out.studies()[name]


def measure(study: Study, method: Method) -> tuple[int, bool]:
    """The distinct runs, and whether it ends `optimal` at a feasible point near the best."""
    runs: dict[bytes, Array] = {}

    def simulate(x: Array, case: Array) -> Array:
        if (key := np.append(x, case).tobytes()) not in runs:
            runs[key] = study.simulate(x, case)
        return runs[key].copy()

    x, ended = method(study, simulate)
    y = study.sweep(x)
    feasible = study.limited(y).max(initial=1) <= 1 + 1e-5
    return len(runs), ended == "optimal" and feasible and study.value(x, y) <= study.best * (
        1 + _NEAR
    )


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.cases", description=cases.__doc__)
    others = "frame, stage and shots, which are held out; ladder-640; or any with -labels"
    parser.add_argument("studies", nargs="*", default=list(tuning.STUDIES), help=f"also {others}")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--seeds", nargs="+", type=int, default=range(11, 16), help="of the starts")
    given = parser.parse_args(argv)
    rows, costs = [], []
    for study in map(study_of, given.studies):
        unit, cells, own = len(study.cases) * (len(study.x0) + 1), [], []
        for method in (METHODS[name] for name in given.methods):
            runs, solved = zip(*(measure(study.moved(s), method) for s in given.seeds), strict=True)
            own.append(mean(runs) / unit)
            misses = f", {solved.count(False)} unsolved" * (not all(solved))
            cells.append(f"{own[-1]:.2f} ({mean(runs):,.0f} runs{misses})")
        costs.append(own)
        rows.append([study.name, len(study.x0), len(study.cases), *cells])
        print(*rows[-1], sep=" | ", file=sys.stderr)
    means = [f"{geometric_mean(column):.2f}" for column in zip(*costs, strict=True)]
    print(
        markdown(["study", "n", "K", *given.methods], [*rows, ["geometric mean", "", "", *means]])
    )
