"""The way to an ending: verdicts, and the runs that they take."""

import math
from enum import Enum, auto
from functools import partial

import numpy as np

from pyomo_trfd.method import step
from pyomo_trfd.method.evaluations import Point, Routine
from pyomo_trfd.method.faults import jumps
from pyomo_trfd.method.faults.misfits import examine, set_aside_lone_misfits
from pyomo_trfd.method.faults.noise import SIGMAS
from pyomo_trfd.method.faults.noise_line import estimate_noise
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.optimality import endings, restart, verdict
from pyomo_trfd.method.optimality.probes import REACH, Probes
from pyomo_trfd.method.optimality.tolerance import Tolerance, tolerance_of
from pyomo_trfd.method.optimality.verdict import NeedsPoints, NotStationary, Stationary
from pyomo_trfd.method.priors import guidance
from pyomo_trfd.method.proposal import Proposal
from pyomo_trfd.method.sampling import differences
from pyomo_trfd.method.search import Ending, Search
from pyomo_trfd.method.state import State, begin_afresh
from pyomo_trfd.subproblem.data import Step

_EXACTING = 0.01  # on the gain that is worth a step, while some row is missed at all
_HEAVIER = 10.0  # on the weights, if they have let the method leave the feasible set for good
_CHECK_RADIUS = 1e-3  # where another method has ended, no long step is expected
_CHECK_ROUNDS = 4  # times n + 4: the iterations that its check may take
_BLUNT = 10.0  # times the length of a suitable difference: too much uncertainty for a dual


class Outdated(Enum):
    """There are new runs, or a new iterate, so the model must be fitted again."""

    MODEL = auto()


def is_due(model: Model, proposal: Proposal, tolerance: Tolerance) -> bool:
    """Whether there seems to be nothing left to gain."""
    penalty, missed = model.search.penalty, model.point.parts[1:]
    wanted, excused = tolerance.wanted, 0.0
    if missed.any():
        # Rows are met as exactly as steps can meet them, though the merit function hardly cares,
        # unless the user is content with few digits.
        wanted *= 1 if tolerance.is_loose and penalty.feasible(model.point) else _EXACTING
        # But no step mends what is noise.
        by_noise = penalty.explained(model.point, SIGMAS * model.suspected)
        excused = float(penalty.weights[1:] @ np.minimum(missed, by_noise))
    slight = proposal.predicted <= max(wanted, tolerance.suspected, excused)
    return slight or verdict.at_floor(model, tolerance)


def conclude(
    state: State, model: Model, multipliers: np.ndarray
) -> Routine[Ending | NotStationary | Outdated]:
    search, lost, state.multipliers = state.search, partial(examine, model), multipliers
    if _suspects_noise(model, multipliers):
        state.noise_estimate = yield from estimate_noise(model, multipliers)
        if suspects := jumps.behind_false_noise(model, state.noise_estimate):
            yield from jumps.bisect(model, suspects)
        return Outdated.MODEL
    finding = verdict.judge(model, multipliers)
    if isinstance(finding, NotStationary):
        return finding
    if isinstance(finding, NeedsPoints):
        known = {s.x.tobytes() for s in search.evaluations.samples if s.entry not in state.outliers}
        found = yield from differences(model.frame, finding.moves, lost)
        news = any(s.x.tobytes() not in known for d in found for s in d.samples)
        return Outdated.MODEL if news else NotStationary(0.0)
    if finding.hessian_root is None:  # h can go no lower, so there is nothing to confirm
        state.idle = []
    elif objection := (yield from _confirm(state, model, finding)):
        return objection
    return (yield from _ending(state, model, finding))


def _confirm(
    state: State, model: Model, finding: Stationary
) -> Routine[NotStationary | Outdated | None]:
    """The next of the tests that go beyond the model. None once all have passed around here."""
    point, tolerance = state.point, finding.tolerance

    def is_here(earlier: Point | None) -> bool:
        gap = math.inf if earlier is None else finding.merit(earlier) - finding.merit(point)
        return abs(gap) <= 2 * tolerance.clear

    if state.dismiss_guides() or set_aside_lone_misfits(model):  # no claim may rest on those
        return Outdated.MODEL
    if model.search.priors.has_jacobians and not is_here(state.verified):
        held = yield from guidance.verify(state, model, finding.proof.multipliers, tolerance)
        state.verified = point if held else None
    elif not is_here(state.surveyed) and (moves := model.surrogate.diagonals(REACH)):
        state.surveyed = point
        yield from differences(model.frame, moves, partial(examine, model))
    elif not is_here(state.probed):
        if (probes := Probes(model, finding)).blinded:
            return NotStationary(0.0)
        if (yield from probes.confirm()):
            restored = yield from probes.restored()
            state.admit(model)
            state.point, state.probed, state.idle = restored or point, point, probes.idle
    elif tolerance.is_noisy and not is_here(state.looked):
        yield from restart.look(state, model, margin=tolerance.clear)
    else:
        return None
    return Outdated.MODEL


def _ending(state: State, model: Model, finding: Stationary) -> Routine[Ending | Outdated]:
    """The claim, unless some run is clearly better than the iterate."""
    search, point, tolerance, merit = state.search, state.point, finding.tolerance, finding.merit
    best = search.best(merit, model.data) or point
    abandoned = not finding.weights[0] and search.penalty.feasible(best)
    rated = model.noisy.any() and best in model.near  # and found to be luck
    if abandoned or (merit(point) - merit(best) > 2 * tolerance.clear and not rated):
        search.penalty.weights[1:] *= _HEAVIER if abandoned else 1
        state.point = best
        return Outdated.MODEL
    lucky = tolerance.noise >= tolerance.wanted or state.idle or merit(best) >= merit(point)
    answer = point if lucky else best
    if not finding.weights[0]:
        return endings.infeasible(search, answer)
    if search.penalty.excused(answer):  # a run on the feasible side is worth a little of f
        level = [p for p in model.near if p.eligible and p.f <= point.f + tolerance.negligible]
        answer = next((p for p in level if not search.penalty.excused(p)), answer)
    certificate = yield from _certificate(state, model, finding)
    idle = [search.problem.names[j] for j in state.idle]
    return endings.optimal(answer, tolerance, idle, certificate)


def check(search: Search, point: Point) -> Routine[Ending | Point | None]:
    """Judge where another method has ended. Gives a clearly lower point, if it finds one.

    That method's runs are too close together to tell anything.
    """
    state = yield from begin_afresh(search, point, _CHECK_RADIUS, alone=True)
    for _ in range(_CHECK_ROUNDS * (search.problem.n + 4)):
        model, proposal, tolerance = yield from step.plan(state)
        if search.penalty.merit(point) - search.penalty.merit(state.point) > 2 * tolerance.clear:
            return state.point
        finding = yield from conclude(state, model, proposal.multipliers)
        if isinstance(finding, Ending):
            return finding._replace(insight=state.insight)
        if isinstance(finding, NotStationary):
            yield from step.take(state, model, proposal, tolerance)
        state.admit(model)
    return None


def _suspects_noise(model: Model, multipliers: np.ndarray) -> bool:
    """Whether the regression sees noise that would matter, and that no recent line has tried."""
    search, latest = model.search, model.noise_estimate
    if search.noise.complete or not (model.suspected > 2 * model.noise).any():
        return False
    if latest and len(search.evaluations.samples) - latest.evaluations <= 2 * (
        search.problem.width + 2
    ):
        return False
    tolerance = tolerance_of(model, verdict.weights_for(model), multipliers)
    matters = tolerance.suspected > 2 * tolerance.negligible and not verdict.at_floor(
        model, tolerance
    )
    return matters or not search.penalty.feasible(model.point)


def _certificate(state: State, model: Model, finding: Stationary) -> Routine[Step | None]:
    """The proof again, with sharp slopes in every direction if duals are wanted.

    They need the slopes across Ω's equalities, so here alone may runs leave Ω.
    """
    search = model.search
    if not search.duals or finding.hessian_root is None:
        return finding.proof.with_slopes(search.problem, model.linear)

    across = state.model(across=True)
    if search.problem.omega.equalities.any():
        while not (
            yield from guidance.verify(state, across, finding.proof.multipliers, finding.tolerance)
        ):
            across = state.model(across=True)
    moves = across.surrogate.uncertain(_BLUNT * finding.length, finding.length)
    found = yield from differences(across.frame, moves, partial(examine, across))
    if any(np.isnan(difference.y).any() for difference in found):
        endings.warn_of_missing_duals()
        return None
    linear = state.model(across=True).linear
    step = search.stepper.solve(linear, finding.weights, finding.region, finding.hessian_root)
    return step.with_slopes(search.problem, linear)
