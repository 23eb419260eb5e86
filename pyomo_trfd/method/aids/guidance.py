"""When the method leans on its aids, and when it puts them aside."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.method.aids import checks
from pyomo_trfd.method.aids.twin import Twin, E
from pyomo_trfd.method.certify.tolerance import Tolerance
from pyomo_trfd.method.faults.misfits import examine
from pyomo_trfd.method.frame import frame_at
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.runs import Ask, Point, Routine
from pyomo_trfd.method.sampling import differences
from pyomo_trfd.method.search import Ending, Search
from pyomo_trfd.method.state import State, begin
from pyomo_trfd.method.steps import Plan
from pyomo_trfd.method.units import Units

_KEPT = E(
    "KEPT", 0.5
)  # of what the twins' optimum promised: with so much gained, their slopes are leant on
_MEAGRE = E(
    "MEAGRE", 0.03
)  # of the latest gain: a difference is worth more than a step that promises less
_FADE = E("FADE", 0.7)  # on that gain, with each difference
_UNEXPLORED = E("UNEX", 0.3)  # a doubt
_DIFFERENCE = E("DD", 0.01)  # in units


def lead(
    search: Search, start: Point, radius: float, method: Callable[[Search, Point], Routine[Ending]]
) -> Routine[State | None]:
    """Solve the twins' problem by `method`, and run its optimum.

    Gives a state there if that run keeps their promise, and None if there is nothing to lean on.
    """
    aids = search.aids
    if not aids.twinned.any():
        return None
    twin = Twin(search)
    if not aids.twinned.all() or (search.units and len(search.runs.samples) > 1):
        state = yield from begin(search, start, radius)
        state.twin = twin
        return state
    frame = frame_at(search, start, Units.at_start(search.problem, start.x).trust(start.x))
    x = (
        frame.projected(aids.lead)
        if aids.lead is not None and len(aids.lead) == len(start.x)
        else None
    )
    found = yield from twin.optimum(method, start, start.x if x is None else x)
    state = None
    if found and (found[0].x != start.x).any():
        (there,) = yield Ask([found[0].x])
        merit = twin.search.penalty.merit
        if there and there.eligible and (gain := merit(start) - merit(there)) > 0:
            start = there
            promise = merit(twin.search.runs.first) - merit(found[0])
            if gain >= _KEPT * promise and not search.problem.prior:
                state = State.at(search, there, E("R0", 0.25), found[1])
                twin.leaning, state.gain = True, gain * E("G0", 0)
    state = state or (yield from begin(search, start, radius))
    state.twin = twin
    return state


def take_turn(state: State, plan: Plan, poor: bool) -> Routine[bool]:
    """Make runs that are worth more than a step. `poor` is how the last one went."""
    model, proposal, limits = plan
    if poor and 0 < (distance := checks.is_suspect(model, proposal.multipliers)) < state.cleared:
        state.cleared = distance / 100
        return not (
            yield from checks.verify(model, harmless(model, proposal.multipliers, limits), 1)
        )
    if state.twin and state.twin.leaning:
        if proposal.promise <= max(_MEAGRE * state.gain, limits.negligible):
            moves = model.surrogate.most_doubtful(_UNEXPLORED, _DIFFERENCE)
            found = yield from differences(model.frame, moves, partial(examine, model))
            state.gain *= _FADE
            return any(difference.samples for difference in found)
    return False


def harmless(model: Model, multipliers: np.ndarray, limits: Tolerance) -> np.ndarray:
    """For each output, an error in slope that is slight, and that could not upset a claim."""
    root, stakes = math.sqrt(limits.relative), np.abs(model.adjoints(multipliers))
    allowed = matrices.ratio(
        limits.negligible / (10 * root), stakes * np.count_nonzero(stakes) ** 0.5, np.inf
    )
    return np.minimum(root / 10 * model.surrogate.terms, allowed)
