"""The worked iteration of docs/methods.md: print its numbers, and draw its picture.

python -m benchmarks.iteration docs/images/iteration.png
"""

import sys
from unittest import mock

import numpy as np
import pyomo.environ as pyo
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

import pyomo_trfd as trfd
from pyomo_trfd.method import loop

TIMES = np.array([0.0, 1.0, 2.0])
MEASURED = np.array([3.0, 1.5, 0.75])


def simulate(x):
    return x[0] * np.exp(-x[1] * TIMES)


def misfit(y):
    return np.abs(y - MEASURED).sum()


def solve():
    """The history, and the model, the proposal and the radius of the first step."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), initialize={0: 2.4, 1: 1.2}, bounds=(0, 10))
    m.sim = trfd.BlackBox(simulate, outputs=3)
    m.misfit = pyo.Objective(expr=trfd.norm(m.sim(m.x) - MEASURED, 1))
    solver = pyo.SolverFactory("trfd")
    with mock.patch.object(loop, "trial_step", wraps=loop.trial_step) as take:
        pyo.assert_optimal_termination(solver.solve(m, tee=True))
    _, plan = take.call_args_list[0].args
    return solver.history, plan.model, plan.proposal, solver.history.iterations[0].radius


def draw(history, model, radius, path):
    points = np.array([record.x for record in history.evaluations])
    start, half = points[0], radius * model.frame.scales
    sizes, rates = np.linspace(0.9, 3.9, 121), np.linspace(0.35, 1.95, 121)
    grid = [[np.array([size, rate]) for size in sizes] for rate in rates]
    panels = {
        "What the solver predicts after 3 runs": lambda x: model.at(x).y,
        "The true objective, and the rest of the solve": simulate,
    }
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    for axes, (title, outputs) in zip((left, right), panels.items(), strict=True):
        values = [[misfit(outputs(x)) for x in row] for row in grid]
        levels = [0.2, 0.5, 1, 1.5, 2, 2.5, 3, 3.5]
        axes.clabel(axes.contour(sizes, rates, values, levels, colors="0.6", linewidths=0.8))
        box = Rectangle(start - half, *2 * half, fill=False, ls="--", label="trust region")
        axes.add_patch(box)
        axes.plot(*start, "ko", label="start")
        axes.plot(*points[1:3].T, "s", color="C0", label="differences")
        axes.annotate("", points[3], start, arrowprops={"arrowstyle": "->", "color": "C3"})
        axes.plot(*points[3], "D", color="C3", label="trial point")
        for number, x in enumerate(points[:4], 1):
            axes.annotate(str(number), x, xytext=(6, 5), textcoords="offset points", weight="bold")
        axes.set(title=title, xlabel="x[0], the amplitude")
    right.plot(*points[4:].T, "*", color="C2", ms=10, label="later runs, and the answer")
    left.set_ylabel("x[1], the rate")
    figure.legend(*right.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.savefig(path, dpi=100)


def main(path):
    history, model, proposal, radius = solve()
    np.set_printoptions(precision=3, suppress=True)
    for record in history.evaluations:
        print(record.evaluation, record.x, record.outputs, f"f = {record.objective:.4g}")
    start, trial = history.evaluations[0], history.evaluations[3]
    gain = start.objective - trial.objective
    print("scales", model.frame.scales, "\nslopes\n", model.slopes)
    print("predicted outputs", model.at(proposal.x).y)
    print(
        f"predicted gain {proposal.predicted:.3f}, true {gain:.3f}: {gain / proposal.predicted:.2f}"
    )
    draw(history, model, radius, path)


if __name__ == "__main__":
    main(sys.argv[1])
