"""Two kinds of start from which the steps would meet the equalities in a useless way."""

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.method.evaluations import Ask, Point, Routine
from pyomo_trfd.method.faults.misfits import examine
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.proposal import propose
from pyomo_trfd.method.sampling import differences
from pyomo_trfd.method.state import State, begin_afresh
from pyomo_trfd.problem.slopes import Linear
from pyomo_trfd.subproblem.data import Region

_LEAPS = 3
_TANGENT = 1e-4  # the length of a difference that shows a row's slope at the start, in scales
_VANISHED = 0.05  # of its slope over the first stencil: with less, a row is degenerate
_BOLD = 3.0  # the radius of a step off such rows, which must not land beside them
_RADII = np.logspace(1, 7, 7)  # rows that can be met within the first need no leap
_MET = 1e-3  # of each row's violation
_STAY = 0.5  # of its distance from a bound: what a variable keeps
_SHORT = 1e-2  # the weight on the step's squared length, which picks the shortest


def leave_poor_start(state: State) -> Routine[State]:
    search = state.search
    if search.problem.subspace:  # its slopes are no guide yet
        return state
    if search.penalty.has_margins and not search.evaluations.resumed:
        if landing := (yield from _off_degenerate_rows(state)):
            search.penalty.start_afresh()
            state = yield from begin_afresh(search, landing, state.radius)
        state.seen = len(search.evaluations.samples)
    for _ in range(_LEAPS if search.penalty.has_margins and search.problem.dense else 0):
        if not (landing := (yield from _leap(state.model()))):
            break
        state = yield from begin_afresh(search, landing, state.radius)
    return state


def _off_degenerate_rows(state: State) -> Routine[Point | None]:
    """A step as if the equalities were absent that hold at the start, but have no slope there.

    One like lmtd · log(a / b) = a − b holds wherever a = b, and would keep the steps there.
    """
    search, penalty = state.search, state.search.penalty
    if not (met := penalty.equalities & (state.point.parts[1:] == 0)).any():
        return None
    long = state.model()

    def rises(linear: Linear) -> np.ndarray:
        return search.problem.h.spread(linear.F, abs(linear.A) @ long.frame.scales)[1:]

    found = yield from differences(long.frame, [leg.move for leg in long.frame.stencil(_TANGENT)])
    tangent = long.secant([sample for difference in found for sample in difference.samples])
    if not (degenerate := met & (rises(tangent) < _VANISHED * rises(long.linear))).any():
        return None
    model = state.model()
    penalty.observe(model.linear, state.scales)
    weights = penalty.weights * np.append(True, ~degenerate)
    radius = min(_BOLD, search.options.max_radius)
    x = propose(model, radius, state.multipliers, weights=weights).x
    (sample,) = yield from search.sample(Ask([x]))
    sound = sample.point and sample.point.eligible and not examine(model, sample).any()
    return sample.point if sound else None


def _leap(model: Model) -> Routine[Point | None]:
    """A Newton step onto the equalities, from a start that is far too small to meet them.

    Within a trust region the cheapest way to meet them is to shrink some flow towards zero, where
    they degenerate. Newton's step lets the other variables grow instead, by orders of magnitude.
    """
    search, linear, (x, F, A) = model.search, model.linear, model.linear
    h, omega, scales = search.problem.h, search.problem.omega, model.frame.scales
    now = h(F)[1:]
    weights = np.append(0.0, matrices.ratio(1.0, now + h.spread(F, abs(A) @ scales)[1:], 0.0))
    margins = _STAY * matrices.finite(np.array([x - omega.lower, omega.upper - x]))
    for radius in _RADII:
        hessian_root = np.diag(np.sqrt(_SHORT * _MET) / (radius * scales))
        region = Region(x, radius * scales, margins=margins)
        step = search.stepper.solve(linear, weights, region, hessian_root)
        if weights[1:] @ h(linear.at(step.x))[1:] <= _MET * weights[1:] @ now:
            break
    else:
        return None
    if radius == _RADII[0]:
        return None
    (there,) = yield Ask([step.x])
    tame = np.maximum(h.largest(abs(A) @ np.abs(step.x))[1:], now.max())
    return there if there and there.eligible and (there.parts[1:] <= tame).all() else None
