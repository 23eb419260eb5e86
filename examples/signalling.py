"""Fit an SBML model to three experiments, profile two of its rates, and forecast a new dose.

A dose activates a protein, which makes mRNA. Both are measured, each with an unknown scatter. The
measurements are made up: the model at known rates, plus noise. libroadrunner integrates it.
"""

from pathlib import Path

import numpy as np
import pyomo.environ as pyo

import pyomo_trfd as trfd

try:
    import roadrunner
except ImportError as error:
    raise SystemExit(f'{error}. In the checkout, run: pip install ".[examples]"') from None

RATES = {"on": 0.4, "off": 0.25, "make": 3.0, "decay": 0.15}  # the truth, which the fit never sees
SCATTER = {"active": 0.02, "mRNA": 0.5}
TIMES = [0.5, 1, 2, 4, 6, 9, 12, 16]

runner = roadrunner.RoadRunner(str(Path(__file__).with_suffix(".xml")))


def simulate(log_rates, dose):
    """One experiment: a row for each observable, and a column for each time."""
    runner.resetAll()
    runner["dose"] = dose
    for name, value in zip(RATES, 10**log_rates, strict=True):
        runner[name] = value
    return runner.simulate(times=[0, *TIMES], selections=list(SCATTER))[1:].T


random, truth = np.random.default_rng(1), np.log10(list(RATES.values()))
measured = {
    dose: random.normal(simulate(truth, dose), np.c_[list(SCATTER.values())])
    for dose in (0.2, 1.0, 4.0)
}

m = pyo.ConcreteModel()
m.log_rate = pyo.Var(list(RATES), initialize=0, bounds=(-3, 3))
m.log_sigma = pyo.Var(list(SCATTER), initialize=0, bounds=(-3, 3))
m.sim = trfd.BlackBox(simulate, outputs=len(SCATTER) * len(TIMES))


def curves(dose):
    return m.sim(m.log_rate, dose).reshape(len(SCATTER), -1)


m.likelihood = pyo.Objective(  # the negative logarithm of it
    expr=sum(
        (((curve - values) / 10**s) ** 2).sum() / 2 + len(TIMES) * np.log(10) * s
        for dose, data in measured.items()
        for curve, values, s in zip(curves(dose), data, m.log_sigma.values(), strict=True)
    )
)

solver = pyo.SolverFactory("trfd")
results = solver.solve(m)
pyo.assert_optimal_termination(results)
analysis = solver.analysis(errordef=0.5)
print(analysis, end="\n\n")
print("runs of the fit", results.solver.calls["sim"])

for name in ("off", "decay"):
    low, high = 10 ** np.array(analysis.profile(m.log_rate[name]))
    print(f"{name} lies between {low:.3f} and {high:.3f}")

m.late_mRNA = pyo.Expression(expr=curves(10.0)[1, -1])  # at a dose that nobody has measured
value, error = analysis.predict(m.late_mRNA)
low, high = analysis.profile(m.late_mRNA)
print(f"forecast {value:.2f} ± {error:.2f}, between {low:.2f} and {high:.2f}")
analysis.plot("signalling.png")
