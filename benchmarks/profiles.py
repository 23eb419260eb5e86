"""Data profiles, as defined by Moré and Wild, SIAM J. Optim. 20(1), 2009."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.problem import Array
from benchmarks.solvers import SOLVERS, Ours, Solver
from benchmarks.tables import SuiteResults, tolerances
from benchmarks.trace import Trace

# Okabe and Ito's palette. A solver has the same colour in every figure.
_COLOURS = {
    "tranquilo": "#332288",
    "accelerated": "#000000",
    "accelerated-parallel": "#555555",
    "accelerated-batch": "#882255",
    "accelerated-noise0": "#999999",
    "classic": "#0072b2",
    "classic-p2": "#56b4e9",
    "slsqp": "#d55e00",
    "least_squares": "#e69f00",
    "dfo-ls": "#009e73",
    "dfo-ls-noise": "#999933",
    "dfo-ls-growing": "#009e73",
    "es-mda": "#cc79a7",
    "nelder-mead": "#cc79a7",
    "cobyla": "#009e73",
    "manifold": "#009e73",
    "cobyqa": "#e69f00",
    "nomad": "#cc79a7",
}
_BUDGETS = np.geomspace(1, 100, 400)


def data_profile(traces: Sequence[Trace], tolerance: float, budgets: Array) -> Array:
    """The share of the problems solved within each budget, in units of n+1 runs."""
    costs = np.array([(t.solved_at(tolerance) or np.inf) / (t.problem.n + 1) for t in traces])
    return (costs <= budgets[:, None]).mean(axis=1)


def draw_profiles(suite: str, results: SuiteResults, path: Path) -> None:
    figure = Figure(figsize=(12, 3.7), layout="constrained")
    shown = tolerances(next(iter(results.values()))[0].problem)
    panels = figure.subplots(1, len(shown), sharey=True)
    for panel, tolerance in zip(panels, shown, strict=True):
        for solver, traces in results.items():
            panel.step(
                _BUDGETS,
                data_profile(traces, tolerance, _BUDGETS),
                where="post",
                label=solver,
                color=_COLOURS[solver.removesuffix("-scaled")],
                linestyle=_line_style(SOLVERS[solver]),
                zorder=3 if solver == "accelerated" else 2,
            )
        panel.set(xscale="log", xlim=(1, 100), ylim=(0, 1.02), xlabel="runs / (n+1)")
        panel.set_title(f"tolerance $10^{{{np.log10(tolerance):.0f}}}$")
        panel.set_xticks([1, 3, 10, 30, 100], ["1", "3", "10", "30", "100"])
        panel.grid(alpha=0.3)
    panels[0].set_ylabel(f"share of {suite} solved")
    handles, labels = panels[0].get_legend_handles_labels()
    columns = min(len(labels), 6)
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def _line_style(solver: Solver) -> str:
    if isinstance(solver, Ours):
        return "solid"
    return "dotted" if solver.scaled else "dashed"
