"""The cheapest pipes for a water network, from a catalogue of sizes, with pressures from EPANET.

The junctions are those of Alperovits and Shamir, Water Resources Research 13 (1977), without the
two pipes that close loops. Each pipe's flow is then known, so all designs can be checked by hand.
"""

import tempfile
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

import pyomo_trfd as trfd

try:
    import wntr
except ImportError as error:
    raise SystemExit(f'{error}. In the checkout, run: pip install ".[examples]"') from None

SIZES = [150, 200, 250, 300, 350, 400, 450, 500, 600]  # mm
# For each junction, its height in m and its demand in m³/h. The reservoir is A.
JUNCTIONS = {
    "B": (150, 100), "C": (160, 100), "D": (155, 120),
    "E": (150, 270), "F": (165, 330), "G": (160, 200),
}  # fmt: skip
PIPES = ["AB", "BC", "BD", "CE", "DF", "FG"]
LENGTH, ROUGHNESS, HEAD, LEAST_PRESSURE = 1000, 130, 210, 30


def pressures(diameters):
    """At each junction, in metres of water."""
    net = wntr.network.WaterNetworkModel()
    net.add_reservoir("A", base_head=HEAD)
    for name, (height, demand) in JUNCTIONS.items():
        net.add_junction(name, base_demand=demand / 3600, elevation=height)
    for pipe, mm in zip(PIPES, diameters, strict=True):
        net.add_pipe(pipe, *pipe, length=LENGTH, diameter=mm / 1000, roughness=ROUGHNESS)
    with tempfile.TemporaryDirectory() as folder:
        results = wntr.sim.EpanetSimulator(net).run_sim(str(Path(folder, "net")))
    return results.node["pressure"][list(JUNCTIONS)].to_numpy(float)[0]


def price(mm):
    return LENGTH * 0.01 * mm**1.5


m = pyo.ConcreteModel()
m.sizes = pyo.Set(initialize=SIZES)
m.diameter = pyo.Var(PIPES, domain=m.sizes, initialize=500)
m.network = trfd.BlackBox(pressures, outputs=list(JUNCTIONS))
pressure = m.network(m.diameter)
m.cost = pyo.Objective(expr=sum(price(m.diameter[pipe]) for pipe in PIPES))
m.supply = pyo.Constraint(list(JUNCTIONS), rule=lambda m, j: pressure[j] >= LEAST_PRESSURE)

results = pyo.SolverFactory("trfd").solve(m, tee=True)
pyo.assert_optimal_termination(results)

# The check: all 531,441 designs, by the formula of Hazen and Williams.
designs = dict(zip(PIPES, np.meshgrid(*[SIZES] * len(PIPES), sparse=True), strict=True))
flows = {"AB": 1120, "BC": 370, "BD": 650, "CE": 270, "DF": 530, "FG": 200}
heads, supplied = {"A": HEAD}, True
for pipe, mm in designs.items():
    loss = 10.667 * LENGTH * (flows[pipe] / 3600 / ROUGHNESS) ** 1.852 / (mm / 1000) ** 4.871
    heads[pipe[1]] = heads[pipe[0]] - loss
    supplied = supplied & (heads[pipe[1]] - JUNCTIONS[pipe[1]][0] >= LEAST_PRESSURE)
least = sum(map(price, designs.values()))[supplied].min()

print("\ndiameters        ", *(f"{pipe} {m.diameter[pipe].value}" for pipe in PIPES), sep=" ")
print(f"cost              {pyo.value(m.cost):.0f}")
print(f"least of all      {least:.0f}")
print(f"lowest pressure   {min(map(pyo.value, pressure.values())):.2f} m")
assert np.isclose(pyo.value(m.cost), least, rtol=0.01)
