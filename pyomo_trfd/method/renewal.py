"""A whole stencil of short differences, once the steps on the old slopes have stopped paying.

With many inputs under simulated constraints, one difference after each poor step mends too little.
The steps then converge on slopes that are out of date, as they did on MOPTA08 at a mass of 232.
"""

import math

from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.feasibility import step_inside
from pyomo_trfd.method.requests import Kind, Routine
from pyomo_trfd.method.sampling import sharpen
from pyomo_trfd.method.state import State
from pyomo_trfd.method.stencil import FIRST_STEP
from pyomo_trfd.method.step import Plan

_ENOUGH = 0.03  # of the gain on these slopes: a step that promises less has stopped paying
_LONGEST = 0.02  # difference, in scales: so few runs cannot learn the curvature along a longer one
# As shares of how far the iterate has travelled on these slopes:
_DIFFERENCE = 0.05
_COLLAPSED = 0.02  # a radius
_STALE = 3.0  # times the length of a difference: a slope that is less uncertain needs none
_LAST = 4  # runs of the budget, which make the iterate feasible, since steps seldom land inside


class Renewal:
    def __init__(self, point: Point) -> None:
        self._point = point  # of the last stencil
        self._length = _LONGEST  # of its differences
        self._closed = False  # whether the last runs have been used

    def if_stale(self, state: State, plan: Plan) -> Routine[Kind | None]:
        search, model, radius = state.search, plan.model, plan.region.radius
        if not search.renews:
            return None
        if 0 < (left := search.budget - search.evaluations.spent) <= _LAST and not self._closed:
            self._closed = True
            yield from step_inside(model)
            return Kind.REFIT
        travel = model.length(self._point.x)
        gained = search.penalty.merit(self._point) - search.penalty.merit(model.point)
        collapsed = radius < _COLLAPSED * max(travel, self._length / _DIFFERENCE / 2)
        if not (collapsed or plan.proposal.predicted < _ENOUGH * gained):
            return None
        length = min(max(_DIFFERENCE * travel, radius * collapsed), _LONGEST)
        self._point, self._length = model.point, max(length, _shortest(plan))
        moves = [leg.move for leg in model.frame.stencil(self._length)]
        moves = [m for m in moves if model.coverage.uncertainty_along(m) > _STALE * self._length]
        if not 0 < len(moves) < left - _LAST:
            return None
        yield from step_inside(model)  # so that each stencil leaves a feasible design to show
        if not (yield from sharpen(model, moves)):
            return None
        search.penalty.let_sink()
        state.region = state.region.renewed(travel)
        return Kind.REFIT


def _shortest(plan: Plan) -> float:
    """A difference, along which the curvature outgrows the confirmed noise."""
    curvature = plan.model.lagrangian(plan.proposal.multipliers).curvature
    return min(math.sqrt(plan.tolerance.noise / max(curvature, 1e-300)), FIRST_STEP)
