"""The lightest cooling fin that carries off enough heat, from a fine mesh and a coarse one.

The fin's thickness is given at eight stations, and scikit-fem finds its temperatures. The coarse
mesh is passed as `cheap=`. It guides the search, and the answer rests on the fine one. Then
`tradeoff` shows what more heat would cost in metal.
"""

from functools import partial

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import minimize

import pyomo_trfd as trfd

try:
    import matplotlib  # noqa: F401 (for the front's plot)
    import skfem
    from skfem.models import laplace, mass, unit_load
except ImportError as error:
    raise SystemExit(f'{error}. In the checkout, run: pip install ".[examples]"') from None

LENGTH, STATIONS = 100.0, np.linspace(0, 1, 8)  # mm, and shares of it
CONDUCTIVITY, FILM, EXCESS = 0.2, 5e-5, 60.0  # W/mm K of aluminium, W/mm² K in a draught, K
DUTY, MOST = 0.33, 0.45  # W for each mm of width
START, THINNEST, THICKEST = 4.0, 0.2, 10.0  # mm
WEIGHTS = LENGTH / 7 * np.array([0.5, 1, 1, 1, 1, 1, 1, 0.5])  # of the trapezoidal rule


def heat(thickness, along=112, across=12):
    """What the fin gives off, from a mesh of its upper half."""
    square = skfem.MeshTri.init_tensor(np.linspace(0, 1, along + 1), np.linspace(0, 1, across + 1))
    s, t = square.p
    mesh = skfem.MeshTri(
        np.array([LENGTH * s, t * np.interp(s, STATIONS, thickness) / 2]), square.t
    )
    wetted = square.facets_satisfying(lambda p: (p[0] == 1) | (p[1] == 1))
    element = skfem.ElementTriP1()
    body, face = skfem.Basis(mesh, element), skfem.FacetBasis(mesh, element, facets=wetted)
    matrix = CONDUCTIVITY * laplace.assemble(body) + FILM * mass.assemble(face)
    excess = skfem.solve(*skfem.condense(matrix, x=EXCESS * (s == 0), D=np.flatnonzero(s == 0)))
    return 2 * FILM * unit_load.assemble(face) @ excess


coarse = partial(heat, along=7, across=1)


def build(cheap):
    m = pyo.ConcreteModel()
    m.thickness = pyo.Var(range(len(STATIONS)), initialize=START, bounds=(THINNEST, THICKEST))
    m.fin = trfd.BlackBox(heat, outputs=1, cheap=cheap)
    m.area = pyo.Objective(expr=sum(w * m.thickness[i] for i, w in enumerate(WEIGHTS)))
    m.duty = pyo.Constraint(expr=m.fin(m.thickness)[0] >= DUTY)
    return m


def design(label, cheap=None):
    m = build(cheap)
    results = pyo.SolverFactory("trfd").solve(m, accuracy=1e-5, tee=bool(cheap))
    pyo.assert_optimal_termination(results)
    calls = results.solver.calls
    runs = f"{calls['fin']} fine and {calls.get('fin.cheap', 0)} coarse runs"
    return pyo.value(m.area), f"{label:16}{pyo.value(m.area):.3f} mm², {runs}"


alone, first = design("fine mesh alone")
guided, second = design("both meshes", cheap=coarse)

# The check is SLSQP, with finite differences on the fine mesh.
check = minimize(
    WEIGHTS.dot,
    np.full(len(STATIONS), START),
    method="SLSQP",
    bounds=[(THINNEST, THICKEST)] * len(STATIONS),
    constraints={"type": "ineq", "fun": lambda thickness: 100 * (heat(thickness) - DUTY)},
    options={"eps": 1e-6},
)
print("", first, second, f"{'by SLSQP':16}{check.fun:.3f} mm²", sep="\n")

assert np.allclose([alone, guided], check.fun, rtol=1e-4)

m = build(coarse)
m.heat = pyo.Objective(expr=m.fin(m.thickness)[0], sense=pyo.maximize)
m.enough = pyo.Constraint(expr=m.heat.expr <= MOST)
front = pyo.SolverFactory("trfd").tradeoff(m, [m.area, m.heat], points=5, accuracy=1e-4)
print("", front, "", sep="\n")
front.plot("fin.png")
print("Saved fin.png")

# In Schmidt's theory of thin fins, the best one's temperature falls linearly, by the share `fall`.
areas, heats = np.array([point.objectives for point in front]).T
fall = 2 - heats / (FILM * LENGTH * EXCESS)
theory = 2 * FILM * LENGTH**3 / CONDUCTIVITY * (1 / (2 * fall) - 1 / 3)
for label, values in ("areas", areas), ("by theory", theory), ("heats", heats):
    print(f"{label:16}" + "".join(f"{value:<9.4g}" for value in values))

assert np.allclose(areas, theory, rtol=0.02)
