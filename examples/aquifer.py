"""Find an aquifer's conductivity in 576 cells from 75 drawdowns, in fewer runs than it has cells.

The data cannot fix so many parameters, so the objective also penalises roughness. That term is
algebra, from which the solver learns which directions to try first. The data are synthetic.
"""

import numpy as np
import pyomo.environ as pyo
from scipy import sparse
from scipy.sparse.linalg import splu

import pyomo_trfd as trfd

try:
    import matplotlib.pyplot as plt
except ImportError as error:
    raise SystemExit(f'{error}. In the checkout, run: pip install ".[examples]"') from None

SIDE, ERROR = 24, 0.003  # cells along the square, and the standard deviation of a drawdown
CELLS = np.arange(SIDE**2).reshape(SIDE, SIDE)
WELLS, PUMPS = CELLS[2::5, 2::5].ravel(), CELLS[[5, 9, 19], [5, 19, 10]]
STEP, ALONG = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(SIDE - 1, SIDE)), np.eye(SIDE)
FACES = sparse.vstack([sparse.kron(STEP, ALONG), sparse.kron(ALONG, STEP)]).tocsr()
RIVER = 2.0 * np.isin(CELLS, CELLS[[0, -1]]).ravel()  # it holds the level along two sides


def flow(log_k):
    """The drawdown in every cell, as a function of what is pumped from each."""
    between = sparse.diags_array(np.exp(abs(FACES) @ log_k / 2))
    return splu((FACES.T @ between @ FACES + sparse.diags_array(RIVER)).tocsc()).solve


def unit_rates(cells):
    return 1.0 * (CELLS.reshape(-1, 1) == cells)


def drawdowns(log_k):
    return flow(log_k)(unit_rates(PUMPS))[WELLS].ravel()


north, east = np.mgrid[0 : 1 : SIDE * 1j, 0 : 1 : SIDE * 1j].reshape(2, -1)
channel = np.exp(-(((north - 0.25 - 0.5 * east) / 0.16) ** 2))
truth = 1.2 * channel - 1.2 * np.exp(-((north - 0.78) ** 2 + (east - 0.25) ** 2) / 0.04)
measured = drawdowns(truth) + np.random.default_rng(0).normal(0, ERROR, len(WELLS) * len(PUMPS))
ROUGHNESS = 6 * FACES.T @ FACES  # how far each cell is from the mean of its neighbours

m = pyo.ConcreteModel()
m.log_k = pyo.Var(range(SIDE**2), initialize=0)
m.aquifer = trfd.BlackBox(drawdowns, outputs=len(measured))
m.misfit = pyo.Expression(expr=(((m.aquifer(m.log_k) - measured) / ERROR) ** 2).sum())
rows = (
    sum(a * m.log_k[j] for j, a in zip(r.indices, r.data, strict=True)) for r in ROUGHNESS.tocsr()
)
m.objective = pyo.Objective(expr=m.misfit + sum(row**2 for row in rows))
results = pyo.SolverFactory("trfd").solve(m, max_evals=200, tee=True)
found = np.array([variable.value for variable in m.log_k.values()])

# The check is Gauss-Newton's method, with the exact slopes that this simulator happens to allow.
best = np.zeros(SIDE**2)
for _ in range(15):
    by_well, by_pump = (FACES @ flow(best)(unit_rates(cells)) for cells in (WELLS, PUMPS))
    by_face = np.einsum("fw,fp,f->wpf", by_well, by_pump, -np.exp(abs(FACES) @ best / 2))
    slopes = by_face.reshape(len(measured), -1) @ abs(FACES) / 2
    J = np.vstack([slopes / ERROR, ROUGHNESS.toarray()])
    residuals = np.append((drawdowns(best) - measured) / ERROR, ROUGHNESS @ best)
    best -= 0.7 * np.linalg.solve(J.T @ J, J.T @ residuals)

print(f"\nobjective after {results.solver.evaluations} runs  {pyo.value(m.objective):.2f}")
print(f"objective with exact slopes  {residuals @ residuals:.2f}")

figure, panels = plt.subplots(1, 2, figsize=(7, 3.2), layout="constrained")
for axes, field, title in zip(panels, (truth, found), ("true", "found in 200 runs"), strict=True):
    image = axes.imshow(field.reshape(SIDE, SIDE), origin="lower", cmap="RdBu", vmin=-1.4, vmax=1.4)
    axes.plot(WELLS % SIDE, WELLS // SIDE, "k.", markersize=4, label="gauge")
    axes.plot(PUMPS % SIDE, PUMPS // SIDE, "kv", label="pump")
    axes.set(title=title, xticks=[], yticks=[])
figure.colorbar(image, label="logarithm of the conductivity")
figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
figure.savefig("aquifer.png")
print("Saved aquifer.png")

assert pyo.value(m.objective) < 1.05 * (residuals @ residuals)
