"""When the method leans on its aids, and when it puts them aside."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.method.aids import checks
from pyomo_trfd.method.aids.twin import Twin
from pyomo_trfd.method.certify.tolerance import Tolerance
from pyomo_trfd.method.faults.misfits import examine
from pyomo_trfd.method.frame import frame_at
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.runs import Ask, Point, Routine
from pyomo_trfd.method.sampling import differences
from pyomo_trfd.method.search import Ending, Search
from pyomo_trfd.method.state import State
from pyomo_trfd.method.steps import Plan
from pyomo_trfd.method.units import Units

_KEPT = 0.1  # of what the twins' optimum promised: with so much gained, their slopes are leant on
_UNEXPLORED = 0.3  # a doubt
_DIFFERENCE = 0.03  # in units
_NEARER = 100.0  # after a check, only a poor step that is so much shorter raises a new suspicion


def lead(
    twin: Twin,
    search: Search,
    start: Point,
    radius: float,
    method: Callable[[Search, Point], Routine[Ending]],
) -> Routine[State | Point]:
    """Solve the twins' problem by `method`, and run its optimum.

    Gives a state there if that run keeps their promise, and else the better point to begin from.
    """
    aids, problem, x = search.aids, search.problem, None
    if not aids.twinned.all() or (search.units and len(search.runs.samples) > 1):
        return start
    if aids.lead is not None and len(aids.lead) == len(start.x):
        x = frame_at(search, start, Units.at_start(problem, start.x).trust(start.x)).projected(
            aids.lead
        )
    found = yield from twin.optimum(method, start.x if x is None else x)
    if not found or (found[0].x == start.x).all():
        return start
    (there,), merit = (yield Ask([found[0].x])), twin.search.penalty.merit
    if not (there and there.eligible and (gain := merit(start) - merit(there)) > 0):
        return start
    if problem.prior or gain < _KEPT * (merit(twin.search.runs.first) - merit(found[0])):
        return there
    twin.leaning = True
    return State.at(search, there, radius / 2, found[1])


def take_turn(state: State, plan: Plan, last: str | None) -> Routine[bool]:
    """Make runs that are worth more than a step. `last` is the kind of the last iteration."""
    model, proposal, limits = plan
    distance = checks.suspicion(model, proposal.multipliers) if last in ("U2", "U3") else 0.0
    if 0 < distance < state.cleared or (last == "G" and state.search.aids.has_jacobians):
        state.cleared = distance / _NEARER or state.cleared
        return not (yield from verify(state, model, proposal.multipliers, limits, thorough=False))
    if state.twin and state.twin.leaning and proposal.promise <= limits.negligible:
        moves = model.surrogate.most_doubtful(_UNEXPLORED, _DIFFERENCE)
        found = yield from differences(model.frame, moves, partial(examine, model))
        return any(difference.samples for difference in found)
    return False


def verify(
    state: State, model: Model, multipliers: np.ndarray, limits: Tolerance, thorough: bool = True
) -> Routine[bool]:
    """Test the Jacobians for any error that is more than slight, or that could upset a claim."""
    root, stakes = math.sqrt(limits.relative), checks.stakes_of(model, multipliers)
    shared = stakes * np.count_nonzero(stakes) ** 0.5
    allowed = matrices.ratio(limits.negligible / (10 * root), shared, np.inf)  # in the claim's box
    harmless = np.minimum(root / 10 * model.surrogate.terms, allowed)
    if not (held := (yield from checks.verify(model, harmless, thorough))):
        state.audit = None  # wrong slopes have passed for noise
    return held
