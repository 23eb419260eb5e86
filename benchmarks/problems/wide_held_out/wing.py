"""The drag of a wing of 12 m span, by OpenAeroStruct's vortex lattice with viscous drag.

x is the chords in m and the twists in degrees at ten stations each, from the tip to the root, then
the sweep and the angle of attack. The lift is given and the wing must be trimmed. The bending
moment at the root and the lift coefficient of each strip are limited.
"""

from functools import cache
from typing import Any

import numpy as np

from benchmarks.problem import Array
from benchmarks.problems.wide import design

_STATIONS = 10
_LIFT, _BENDING = 6.0, 6.9  # in m² and m³, being divided by the dynamic pressure
_STALL = 0.75
_SPEED, _DENSITY = 50.0, 1.2


def drag(x: Array) -> Array:
    """In dm², being divided by the dynamic pressure. The two equalities come last."""
    model = _model()
    model["wing.chord_cp"], model["wing.twist_cp"] = np.reshape(x[:-2], (2, _STATIONS))
    model["wing.sweep"], model["alpha"] = x[-2:]
    model.run_model()

    area, edges = model["aero.wing.S_ref"].item(), model["wing.mesh"][0, :, 1]
    lifts = model["aero.aero_states.wing_sec_forces"][..., 2].sum(axis=0)
    bending = -lifts @ (edges[1:] + edges[:-1]) / (_DENSITY * _SPEED**2)
    limits = np.r_[bending / _BENDING, model["aero.wing_perf.Cl"] / _STALL] - 1
    lift, pitch = area * model["aero.CL"] / _LIFT - 1, model["aero.CM"][1]
    return np.r_[100 * area * model["aero.CD"], limits, lift, pitch]


@cache
def _model() -> Any:
    import openmdao.api as om
    from openaerostruct.aerodynamics.aero_groups import AeroPoint
    from openaerostruct.geometry.geometry_group import Geometry
    from openaerostruct.meshing.mesh_generator import generate_mesh

    lattice = {"num_x": 2, "num_y": 33, "wing_type": "rect", "symmetry": True}
    surface = {
        "name": "wing",
        "symmetry": True,
        "S_ref_type": "projected",
        "mesh": generate_mesh({**lattice, "span": 12.0, "root_chord": 1.0}),
        "chord_cp": np.ones(_STATIONS),
        "twist_cp": np.zeros(_STATIONS),
        "sweep": 0.0,
        "t_over_c_cp": np.array([0.12]),
        "c_max_t": 0.3,
        "k_lam": 0.05,
        "CL0": 0.0,
        "CD0": 0.0,
        "with_viscous": True,
        "with_wave": False,
    }
    flight = om.IndepVarComp()
    flight.add_output("v", _SPEED, units="m/s")
    flight.add_output("rho", _DENSITY, units="kg/m**3")
    flight.add_output("alpha", 0.0, units="deg")
    flight.add_output("Mach_number", 0.15)
    flight.add_output("re", 3.4e6, units="1/m")
    flight.add_output("cg", [0.4, 0, 0], units="m")

    problem = om.Problem(reports=False)
    group, shared = problem.model, ["v", "rho", "alpha", "Mach_number", "re", "cg"]
    group.add_subsystem("flight", flight, promotes=shared)
    group.add_subsystem("wing", Geometry(surface=surface))
    group.add_subsystem("aero", AeroPoint(surfaces=[surface]), promotes_inputs=shared)
    group.connect("wing.mesh", ["aero.wing.def_mesh", "aero.aero_states.wing_def_mesh"])
    group.connect("wing.t_over_c", "aero.wing_perf.t_over_c")
    problem.setup(derivatives=False)
    return problem


DESIGN = design(
    "wing",
    drag,
    x0=[1.2] * _STATIONS + [1] * _STATIONS + [10, 4],
    lower=[0.2] * _STATIONS + [-8] * _STATIONS + [0, 0],
    upper=[2] * _STATIONS + [8] * _STATIONS + [30, 10],
    equalities=2,
)
