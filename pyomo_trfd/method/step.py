"""A trial step: what the model proposes, its run, and the radius that follows from the result."""

import math
from functools import partial

import numpy as np

from pyomo_trfd.method.damping import Damping
from pyomo_trfd.method.evaluations import Ask, Routine
from pyomo_trfd.method.faults.misfits import examine
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.optimality.tolerance import Tolerance, tolerance_of
from pyomo_trfd.method.proposal import AT_THE_EDGE, Proposal, propose
from pyomo_trfd.method.sampling import completed, differences
from pyomo_trfd.method.state import State

_ALPHA = 0.1  # a step that gains less of its predicted decrease is poor
_GOOD = 0.7  # one that gains more lets the radius grow
_DIFFERENCE = 0.1  # of the radius, or of the step that a batch surrounds
_UNCERTAIN = 2.0  # radii: with more uncertainty, a poor step is blamed on the slopes
_STREAK = 0.5  # of a stencil: after more such steps in a row, the radius is to blame too
_GENTLY = 0.9  # on the radius, where a wall, chance or a jump may be to blame
_ROUNDS = 8  # batches shrink so that the budget lasts for this many more
_AFTER_WILD = 3.0  # what a wild run divides it by
_FALL = 6.0  # the most that one poor step divides the radius by, however short it was
_OTHER = 2.5  # a batch's second step is so much longer if the radius holds the first, else shorter
_REHEARSALS = 4  # the most times that cheap runs try a step
_FOLLOW = 1.5  # times the length of that step: the radius, if it does better


Plan = tuple[Model, Proposal, Tolerance]


def plan(state: State) -> Routine[Plan]:
    """A new model, its step, and the gain below which that would not matter.

    Cheap runs try the step first, until the cheap models' surrogate holds as far as it goes.
    """
    for left in reversed(range(_REHEARSALS)):
        model, proposal, tolerance = found = _planned(state, (yield from state.refit()))
        if not (
            state.cheap and model.surrogate.rho.any() and proposal.predicted > tolerance.negligible
        ):
            break
        share = yield from state.cheap.rehearse(model, proposal)
        if share == 1 or (not left and share > _ALPHA):
            break
        if share < _ALPHA and left < _REHEARSALS - 1:
            state.radius = model.length(proposal.x) / 2
    return found


def _planned(state: State, model: Model) -> Plan:
    proposal = propose(model, state.radius, state.multipliers, damping=state.damping)
    tolerance = tolerance_of(model, state.search.penalty.sufficient(), proposal.multipliers)
    if state.damping.weight and proposal.predicted <= 2 * max(
        tolerance.wanted, tolerance.suspected
    ):
        state.damping = Damping()  # lest it pass for convergence
        proposal = propose(model, state.radius, state.multipliers)
    return model, proposal, tolerance


def take(state: State, model: Model, proposal: Proposal, tolerance: Tolerance) -> Routine[str]:
    """Gives the kind of iteration. The next model is centred on whichever run is best."""
    search, radius, lost = state.search, state.radius, partial(examine, model)
    options, merit, alpha = (
        search.options,
        search.penalty.merit,
        search.options.acceptance_ratio or _ALPHA,
    )
    rho, excused, length, batch = -math.inf, -math.inf, radius, [proposal.x]
    if proposal.predicted > 0:
        length, before = model.length(proposal.x) or radius, search.evaluations.samples[-1]
        batch += _companions(model, proposal, radius, state.damping)
        first, *rest = yield from search.sample(Ask(batch))
        sample = yield from completed(model.frame, first, lost)
        predicted = (
            proposal.predicted
            if sample is first
            else max(model.predicted_decrease(sample.x, search.penalty.weights), 0)
        )
        trial = None if model.outliers.barred(sample.entry).any() else sample.point
        others = [other.point for other in rest]
        if trial is None and not any(others):
            chance = not model.outliers.barred(before.entry).any()
            state.radius = min(radius, length) * (_GENTLY if chance or model.walls else 0.5)
            return "U2"
        if not others and lost(sample).any():
            state.radius = min(radius, length) / _AFTER_WILD
            return "U2"
        gain = merit(state.point) - merit(trial) if trial else -math.inf
        if trial:
            yield from state.differentiate(trial)
            move, good = model.frame.move_to(trial.x), gain >= _GOOD * predicted
            hoped = gain + 2 * tolerance.suspected
            state.damping = state.damping.after(model.surrogate, move, predicted, hoped, good)
        if gain > 0:
            state.multipliers = proposal.multipliers
        # A gain that falls short by the noise alone is a success (Sun and Nocedal, 2023).
        rho, excused = (
            (gain + 2 * noise) / (predicted + 2 * noise or math.inf)
            for noise in (tolerance.noise, tolerance.suspected)
        )
        if others and others[0] and merit(state.point) - merit(others[0]) > max(gain, 0):
            state.multipliers = proposal.multipliers
            state.radius = min(_FOLLOW * model.length(others[0].x), options.max_radius)
            return "S"
    if rho >= _GOOD:
        state.radius = min(max(radius, 2 * length), options.max_radius)
    if rho >= alpha:
        state.streak = 0
        return "S"
    if len(batch) < 3:  # a larger one has held differences
        moves = model.surrogate.most_uncertain(_UNCERTAIN * radius, _DIFFERENCE * radius)
        if any(found.samples for found in (yield from differences(model.frame, moves, lost))):
            state.streak += 1
            if state.streak > _STREAK * (search.problem.width + 1):
                state.radius = radius / 2
            return "U3"
    state.streak = 0
    shorter = max(min(radius, length) / 2, radius / _FALL)
    state.radius = _GENTLY * radius if excused >= alpha else shorter
    return "U2"


def challenge(state: State, model: Model) -> Routine[str]:
    """A step through the walls, which dissolves one if its failures were only chance."""
    assert model.walls
    search = state.search
    reach = search.random().uniform(1, 2) * max(state.radius, model.walls.distance)
    proposal = propose(
        model, min(reach, search.options.max_radius), state.multipliers, walled=False
    )
    (trial,) = yield Ask([proposal.x])
    state.challenges += 1
    return "S" if trial and search.rank(trial) < search.rank(state.point) else "U2"


def _companions(
    model: Model, proposal: Proposal, radius: float, damping: Damping
) -> list[np.ndarray]:
    """The rest of a batch: a step for another radius, and differences around the trial point."""
    search = model.search
    room = min(search.batch, (search.budget - search.evaluations.spent) // _ROUNDS) - 1
    step, length = model.frame.move_to(proposal.x), model.length(proposal.x)
    if room < 1 or not step.any():
        return []
    other = radius * _OTHER if length > AT_THE_EDGE * radius else length / _OTHER
    other = min(other, search.options.max_radius)
    xs = [propose(model, other, proposal.multipliers, damping=damping).x]
    reach = length if model.problem.subspace else np.abs(step).max()
    moves = model.surrogate.around(step, _DIFFERENCE * reach)
    moves = [*moves, *(-move for move in moves)][: room - 1]
    return xs + [x for move in moves if (x := model.frame.toward(move, proposal.x)) is not None]
