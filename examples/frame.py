"""The least concrete for a portal frame that must stand in 48 load combinations.

Each combination is one finite-element run in Pynite. With `skip_calls`, the solver finds the few
that govern, and runs the others only now and then. The units are kN and metres.
"""

from itertools import product

import numpy as np
import pyomo.environ as pyo

import pyomo_trfd as trfd

try:
    from Pynite import FEModel3D
except ImportError as error:
    raise SystemExit(f'{error}. In the checkout, run: pip install ".[examples]"') from None

COLUMNS, FLOORS = (0, 7, 12), (0, 4, 7.5)
# Each member with its joints and its section. A joint's name is its column and its floor.
MEMBERS = [
    ("00", "01", "lower outer"), ("10", "11", "lower inner"), ("20", "21", "lower outer"),
    ("01", "02", "upper outer"), ("11", "12", "upper inner"), ("21", "22", "upper outer"),
    ("01", "11", "floor"), ("11", "21", "floor"), ("02", "12", "roof"), ("12", "22", "roof"),
]  # fmt: skip
LENGTHS = {
    "lower outer": 8, "lower inner": 4, "floor": 12,
    "upper outer": 7, "upper inner": 3.5, "roof": 12,
}  # fmt: skip
STRENGTH, MAX_DRIFT = 15e3, 0.012
BY_SLSQP = 6.62050  # m³, with all 48 combinations at every point


def analyse(sides, live, wind):
    """The stress at both ends of each member, and the drift of the roof."""
    frame, side = FEModel3D(), dict(zip(LENGTHS, sides, strict=True))
    frame.add_material("concrete", E=30e6, G=12.5e6, nu=0.2, rho=25)
    for (i, x), (j, y) in product(enumerate(COLUMNS), enumerate(FLOORS)):
        frame.add_node(f"{i}{j}", x, y, 0)
        frame.def_support(f"{i}{j}", j == 0, j == 0, True, True, True, j == 0)
    for name, a in side.items():
        frame.add_section(name, A=a**2, Iy=a**4 / 12, Iz=a**4 / 12, J=a**4 / 7)
    for start, end, section in MEMBERS:
        frame.add_member(start + end, start, end, "concrete", section)
    for (start, end, section), factor in zip(MEMBERS[6:], live, strict=True):
        load = -(12 + 25 * side[section] ** 2 + 18 * factor)
        frame.add_member_dist_load(start + end, "FY", load, load)
    frame.add_node_load("01", "FX", 45 * wind)
    frame.add_node_load("02", "FX", 25 * wind)
    frame.analyze_linear(check_stability=False)

    stresses = []
    for start, end, section in MEMBERS:
        member, a = frame.members[start + end], side[section]
        for place in (0, member.L()):  # a least moment of 1 kN m allows for eccentricity
            bending = np.hypot(member.moment("Mz", place), 1) / (a**3 / 6)
            stresses.append(bending + member.axial(place) / a**2)
    return [*stresses, frame.nodes["02"].DX["Combo 1"]]


m = pyo.ConcreteModel()
m.side = pyo.Var(list(LENGTHS), initialize=0.55, bounds=(0.15, 0.8))
m.volume = pyo.Objective(expr=sum(LENGTHS[name] * m.side[name] ** 2 for name in LENGTHS))
m.frame = trfd.BlackBox(analyse, outputs=2 * len(MEMBERS) + 1)
m.strength, m.stiffness = pyo.ConstraintList(), pyo.ConstraintList()
for live, wind in product(product((0, 1), repeat=4), (-1, 0, 1)):
    *stresses, drift = m.frame(m.side, np.array(live), wind)
    m.strength.add(trfd.maximum(stresses) <= STRENGTH)
    m.stiffness.add(abs(drift) <= MAX_DRIFT)

solver = pyo.SolverFactory("trfd")
results = solver.solve(m, skip_calls=True, accuracy=1e-4, tee=True)
pyo.assert_optimal_termination(results)

print(f"\nvolume    {pyo.value(m.volume):.4f} m³")
print(f"by SLSQP  {BY_SLSQP:.4f} m³")
print(f"analyses  {results.solver.calls['frame']}")
solver.history.plot("frame.png")
print("Saved frame.png")
assert abs(pyo.value(m.volume) / BY_SLSQP - 1) < 5e-4
