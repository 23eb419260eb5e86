"""Spoil the default method's model, and compare what its safeguard then does with `classic`."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.campaign import run_all
from benchmarks.problem import Problem
from benchmarks.runner import run_trfd
from benchmarks.suites import SUITES
from benchmarks.tables import markdown
from benchmarks.trace import Trace, suite_cost
from pyomo_trfd.method.surrogate.regression import Regression

KINDS = ("useless", "boastful")


@contextmanager
def sabotaged(kind: str) -> Iterator[None]:
    """Regressions lose their curvature, and get slopes at random or a million times too large."""
    fit, random = Regression.__init__, np.random.default_rng(0)

    def spoilt(self: Regression, *arguments: Any) -> None:
        fit(self, *arguments)
        for alphas in self._alphas.values():
            alphas.update({c: 0 * alpha for c, alpha in alphas.items()})
        useless = random.standard_normal(self.slopes.shape) * np.abs(self.slopes).mean()
        self.slopes = useless if kind == "useless" else 1e6 * self.slopes

    with mock.patch.object(Regression, "__init__", spoilt):
        yield


def _run(kind: str, problem: Problem) -> Trace:
    with sabotaged(kind):
        return run_trfd(problem)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sabotage", description=__doc__)
    parser.add_argument("--jobs", type=int, default=1, help="problems to solve at a time")
    jobs = parser.parse_args(argv).jobs
    classic = run_all(partial(run_trfd, method="classic"), SUITES["l1"](), jobs, "classic")
    solved = [trace for trace in classic if trace.solved_at()]
    rows = [["classic", f"{suite_cost(solved):.1f}", len(solved), "", ""]]
    for kind in KINDS:
        traces = run_all(partial(_run, kind), [trace.problem for trace in solved], jobs, kind)
        missed = [trace for trace in traces if not trace.solved_at()]
        claims = sum(trace.status == "optimal" for trace in missed)
        names = ", ".join(trace.problem.name for trace in missed)
        rows.append([kind, f"{suite_cost(traces):.1f}", len(traces) - len(missed), names, claims])
    print(markdown(["model", "cost", "solved", "unsolved", "of them `optimal`"], rows))


if __name__ == "__main__":
    main()
