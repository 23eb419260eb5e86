"""A run on the feasible side of an iterate that lies just outside.

Steps aim at the limits themselves. Where they cannot land exactly, as when the inputs are rounded,
the best feasible run may be far worse than the iterate.
"""

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.requests import Routine, evaluated

_ROOM = 2.0 ** np.arange(8)  # times the violation: how far inside each try aims
_REACH = 0.1  # in scales


def step_inside(model: Model) -> Routine[None]:
    """The shortest steps that meet the inequalities with ever more room, until one is feasible."""
    search, problem, F = model.search, model.problem, model.linear.F
    penalty = search.penalty
    if penalty.feasible(model.point) or penalty.violated(model.point)[penalty.equalities].any():
        return
    room = np.zeros(len(F))
    room[problem.row_nodes] = penalty.room(model.point)
    weights, region = np.append(0.0, penalty.weights[1:]), model.region(_REACH)
    # A price on the length, which is slight beside the violation, picks the shortest step.
    root = matrices.diagonal(np.sqrt(weights @ model.point.parts) / region.radii, problem.dense)
    for factor in _ROOM:
        step = search.stepper.solve(
            model.linear._replace(F=F + factor * room), weights, region, root
        )
        if problem.h(model.linear.at(step.x))[1:][~penalty.equalities].any():
            return
        there = yield from evaluated(step.x)
        if there and penalty.feasible(there):
            return
