"""`profile` against lmfit's `conf_interval` on NIST's sets: python -m benchmarks.intervals

Both give 95% intervals by the F-test, for all parameters. Runs are those after the fit. The
difference is the largest at any end, as a share of the length of lmfit's interval.
"""

import argparse

import numpy as np
import pyomo.environ as pyo

import pyomo_trfd as trfd
from benchmarks.problem import Array, Function
from benchmarks.problems import nist
from benchmarks.scale.measurement import Meter
from benchmarks.tables import markdown

SETS = "Misra1a", "DanWood", "Kirby2", "Roszman1", "BoxBOD", "Eckerle4"  # two of each difficulty
LEVEL = 0.95


def by_trfd(residuals: Function, start: Array) -> tuple[Array, int]:
    m, meter = pyo.ConcreteModel(), Meter()
    m.b = pyo.Var(range(len(start)), initialize=dict(enumerate(start.tolist())))
    m.sim = trfd.BlackBox(meter.around(residuals), len(residuals(start)))
    m.misfit = pyo.Objective(expr=(m.sim(m.b) ** 2).sum())
    solver = pyo.SolverFactory("trfd")
    solver.solve(m)
    analysis, fitted = solver.analysis(), meter.runs
    return np.array([analysis.profile(b, LEVEL) for b in m.b.values()]), meter.runs - fitted


def by_lmfit(residuals: Function, start: Array) -> tuple[Array, int]:
    import lmfit

    meter, parameters = Meter(), lmfit.create_params(**{f"b{j}": b for j, b in enumerate(start)})
    minimizer = lmfit.Minimizer(
        meter.around(lambda b: residuals(np.array([p.value for p in b.values()]))), parameters
    )
    result, fitted = minimizer.leastsq(), meter.runs
    found = lmfit.conf_interval(minimizer, result, sigmas=[LEVEL])
    return np.array([(low, high) for (_, low), _, (_, high) in found.values()]), meter.runs - fitted


def row(name: str) -> list[object]:
    x, y, start, _ = nist.read(name)

    def residuals(b: Array) -> Array:
        return nist.MODELS[name](x, *b) - y

    (ours, runs), (theirs, their_runs) = by_trfd(residuals, start), by_lmfit(residuals, start)
    difference = (abs(ours - theirs) / np.diff(theirs)).max()
    return [name, len(start), f"{difference:.2%}", runs, their_runs, f"{runs / their_runs:.2f}"]


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", nargs="+", choices=nist.MODELS, default=SETS)
    rows = map(row, parser.parse_args(argv).sets)
    print(markdown(["set", "n", "difference", "runs", "lmfit's runs", "ratio"], rows))


if __name__ == "__main__":
    main()
