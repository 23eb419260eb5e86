"""When the method leans on its priors, and when it puts them aside."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.method.evaluations import Ask, Point, Routine
from pyomo_trfd.method.faults.misfits import examine
from pyomo_trfd.method.frame import frame_at
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.optimality.tolerance import Tolerance
from pyomo_trfd.method.priors import jacobians
from pyomo_trfd.method.priors.cheap import CheapSearch
from pyomo_trfd.method.sampling import differences
from pyomo_trfd.method.scales import Scales
from pyomo_trfd.method.search import Ending, Search
from pyomo_trfd.method.state import State
from pyomo_trfd.method.step import Plan

_KEPT = 0.1  # of the gain at the cheap optimum: if so much is real, its slopes are leant on
_UNEXPLORED = 0.3  # an uncertainty
_DIFFERENCE = 0.03  # in scales
_NEARER = 100.0  # after a check, only a poor step that is so much shorter raises a new suspicion


def lead(
    cheap: CheapSearch,
    search: Search,
    start: Point,
    radius: float,
    method: Callable[[Search, Point], Routine[Ending]],
) -> Routine[State | Point]:
    """Solve the cheap models' problem by `method`, and run its optimum.

    Gives a state there if that run keeps their promise, and else the better point to begin from.
    """
    priors, problem, x = search.priors, search.problem, None
    if not priors.has_cheap.all() or (search.scales and len(search.evaluations.samples) > 1):
        return start
    if priors.lead is not None and len(priors.lead) == len(start.x):
        x = frame_at(search, start, Scales.at_start(problem, start.x).at(start.x)).projected(
            priors.lead
        )
    found = yield from cheap.optimum(method, start.x if x is None else x)
    if not found or (found[0].x == start.x).all():
        return start
    (there,), merit = (yield Ask([found[0].x])), cheap.search.penalty.merit
    if not (there and there.eligible and (gain := merit(start) - merit(there)) > 0):
        return start
    if problem.prior or gain < _KEPT * (merit(cheap.search.evaluations.first) - merit(found[0])):
        return there
    cheap.leaning = True
    return State.at(search, there, radius / 2, found[1])


def take_turn(state: State, plan: Plan, last: str | None) -> Routine[bool]:
    """Make runs that are worth more than a step. `last` is the kind of the last iteration."""
    model, proposal, tolerance = plan
    distance = jacobians.suspicion(model, proposal.multipliers) if last in ("U2", "U3") else 0.0
    if 0 < distance < state.cleared or (last == "G" and state.search.priors.has_jacobians):
        state.cleared = distance / _NEARER or state.cleared
        return not (
            yield from verify(state, model, proposal.multipliers, tolerance, thorough=False)
        )
    if state.cheap and state.cheap.leaning and proposal.predicted <= tolerance.negligible:
        moves = model.surrogate.most_uncertain(_UNEXPLORED, _DIFFERENCE)
        found = yield from differences(model.frame, moves, partial(examine, model))
        return any(difference.samples for difference in found)
    return False


def verify(
    state: State, model: Model, multipliers: np.ndarray, tolerance: Tolerance, thorough: bool = True
) -> Routine[bool]:
    """Test the Jacobians for any error that is more than slight, or that could upset a claim."""
    root, adjoints = math.sqrt(tolerance.relative), jacobians.influences(model, multipliers)
    shared = adjoints * np.count_nonzero(adjoints) ** 0.5
    # In the claim's box.
    allowed = matrices.ratio(tolerance.negligible / (10 * root), shared, np.inf)
    harmless = np.minimum(root / 10 * model.surrogate.terms, allowed)
    if not (held := (yield from jacobians.verify(model, harmless, thorough))):
        state.noise_estimate = None  # wrong slopes have passed for noise
    return held
