"""Three studies on real simulators, which were first solved after `skip_calls` had been tuned."""

import re
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from benchmarks.cases.study import Study
from benchmarks.problem import Array
from benchmarks.problems.jobs import ngspice

# A portal frame of two bays and two storeys, in Pynite. x is the sides of the square sections of
# the outer and inner columns and of the beams, on each storey. A case is the factors on the live
# load of each beam, and on the wind.

_BAYS, _STOREYS = (0.0, 7.0, 12.0), (0.0, 4.0, 7.5)  # m
_COLUMNS = [(f"{i}{j}", f"{i}{j + 1}", 3 * j + i % 2) for j in (0, 1) for i in range(3)]
_BEAMS = [(f"{i}{j}", f"{i + 1}{j}", 3 * j - 1) for j in (1, 2) for i in range(2)]
_LENGTHS = np.array([8.0, 4.0, 12.0, 7.0, 3.5, 12.0])  # of all members of each section
_STRENGTH, _DRIFT = 15e3, 0.012  # kPa, m


def frame(x: Array, case: Array) -> Array:
    """The stress in each member and the drift of the roof, as shares of their limits."""
    from Pynite import FEModel3D

    model = FEModel3D()
    model.add_material("concrete", E=30e6, G=12.5e6, nu=0.2, rho=25)
    for (i, across), (j, up) in product(enumerate(_BAYS), enumerate(_STOREYS)):
        model.add_node(f"{i}{j}", across, up, 0)
        model.def_support(f"{i}{j}", j == 0, j == 0, True, True, True, j == 0)
    for k, side in enumerate(x):
        model.add_section(str(k), A=side**2, Iy=side**4 / 12, Iz=side**4 / 12, J=side**4 / 7)
    for start, end, section in _COLUMNS + _BEAMS:
        model.add_member(start + end, start, end, "concrete", str(section))
    for (start, end, section), live in zip(_BEAMS, case, strict=False):
        load = -(12 + 25 * x[section] ** 2 + 18 * live)
        model.add_member_dist_load(start + end, "FY", load, load)
    for node, force in (("01", 45), ("02", 25)):
        model.add_node_load(node, "FX", force * case[4])
    model.analyze_linear(check_stability=False)
    stresses = []
    for start, end, section in _COLUMNS + _BEAMS:
        member, side = model.members[start + end], x[section]
        for place in (0, member.L()):
            bending = np.hypot(member.moment("Mz", place), 1) / (side**3 / 6)
            stresses.append((bending + member.axial(place) / side**2) / _STRENGTH)
    return np.array([*stresses, (model.nodes["02"].DX["Combo 1"] / _DRIFT) ** 2])


# A common-emitter stage, in ngspice, which prints six or seven digits. x is its two bias resistors,
# its collector resistor and its two emitter resistors, in kΩ. A case is the transistor's current
# gain, the temperature and the supply.

_NETLIST = """\
Common-emitter stage
.model q npn is=1e-14 bf={5} vaf=80 rb=50 xtb=1.5
.temp {6}
VCC vcc 0 {7}
VIN in 0 AC 1
RS in source 600
CIN source base 1
R1 vcc base {0}k
R2 base 0 {1}k
RC vcc out {2}k
RE emitter tap {3}k
RB tap 0 {4}k
CE tap 0 1
COUT out load 1
RL load 0 10k
Q1 out base emitter q
.options reltol=1e-8
.control
op
let level = v(out)
let supply = -1e3 * i(VCC)
print level supply
ac lin 1 1k 1k
let gain = mag(v(load))
print gain
quit
.endc
.end
"""


def stage(x: Array, case: Array) -> Array:
    """The misses of a gain of 20 and of an output at half the supply, and the current drawn."""
    printed = ngspice.run(_NETLIST.format(*x, *case))
    found = dict(re.findall(r"^(\w+)\s*=\s*(\S+)", printed, re.MULTILINE))
    level, supply, gain = (float(found.get(name, "nan")) for name in ("level", "supply", "gain"))
    misses = np.array([(gain / 20 - 1) / 0.1, (level / case[2] - 0.55) / 0.05])
    return np.r_[misses, -misses, supply / 3]


# Hydrogen's ignition in Cantera. x is the logarithms of factors on three rates. A case is a shock
# tube's temperature, pressure and share of oxygen, and its output the logarithm of the delay.

_REACTIONS = ["H + O2 <=> O + OH", "H + O2 + AR <=> HO2 + AR", "H2 + O <=> H + OH"]
_RISE, _SCATTER = 200, 0.03  # K, and of a delay


def shot(x: Array, case: Array) -> Array:
    import cantera as ct

    gas, (kelvin, atm, oxygen) = _gas(), case
    for equation, logarithm in zip(_REACTIONS, x, strict=True):
        gas.set_multiplier(np.exp(logarithm - 1), gas.reaction_equations().index(equation))
    gas.TPX = kelvin, atm * ct.one_atm, f"H2:4, O2:{oxygen}, AR:{96 - oxygen}"
    reactor = ct.IdealGasReactor(gas, clone=False)
    network = ct.ReactorNet([reactor])
    network.rtol, network.atol = 1e-7, 1e-14
    times, rises = [0.0], [0.0]
    while rises[-1] < _RISE:
        times.append(network.step())
        rises.append(reactor.T - kelvin)
    return np.log([np.interp(_RISE, rises[-2:], times[-2:])]) / _SCATTER


@cache
def _gas() -> Any:
    import cantera as ct

    return ct.Solution("h2o2.yaml", transport_model=None)


@cache
def studies() -> dict[str, Study]:
    array = np.array
    combinations = array(
        [(*live, wind) for live in product((0, 1), repeat=4) for wind in (-1, 0, 1)]
    )
    corners = array(list(product((80, 150, 300), (-20, 27, 60, 85), (11, 12, 13))))
    shots = array(list(product(np.linspace(1000, 1400, 5), (1, 3, 8), (2, 6))))
    measured = array([shot(array([1.35, 0.65, 0.5]), case) for case in shots])
    measured += np.random.default_rng(5).normal(size=measured.shape)
    # The best values are those of SciPy's SLSQP and least_squares, with all the cases.
    found = [
        Study("frame", "limits", frame, combinations, np.full(6, 0.55), np.full(6, 0.15),
              np.full(6, 0.8), 6.62050, cost=lambda x: _LENGTHS @ x**2),
        Study("stage", "worst", stage, corners, array([60, 15, 3.3, 0.1, 1]),
              array([10, 2, 0.5, 0.01, 0.1]), array([300, 60, 12, 0.5, 5]), 0.535158),
        Study("shots", "fit", shot, shots, np.ones(3), np.full(3, -0.6), np.full(3, 2.6), 20.979,
              data=measured),
    ]  # fmt: skip
    return {study.name: study for study in found}
