"""The two halves of an ordinary iteration: plan a step on the model, and try it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pyomo_trfd.method.evaluations import Point, Sample
from pyomo_trfd.method.faults import misfits
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.optimality.tolerance import Tolerance, tolerance_of
from pyomo_trfd.method.optimality.verdict import NotStationary
from pyomo_trfd.method.proposal import AT_THE_EDGE, Proposal, propose, stationarity, steer
from pyomo_trfd.method.region import ALPHA, GOOD, Damping, Trial, TrustRegion
from pyomo_trfd.method.requests import SPARE, Ask, Kind, Routine
from pyomo_trfd.method.sampling import completed, sharpen
from pyomo_trfd.method.search import Ending
from pyomo_trfd.method.state import State

_DIFFERENCE = 0.1  # of the radius, or of the step that a batch surrounds
_UNCERTAIN = 2.0  # radii: if the slopes are more uncertain, a poor step is blamed on them
_ROUNDS = 8  # batches shrink so that the budget lasts for this many more
_OTHER = 2.5  # a batch's second step is so much longer if the radius holds the first, else shorter
_REHEARSALS = 4  # the most for one step. Without, the suite `coarse` is 7% dearer


@dataclass
class Plan:
    """What an iteration knows before it makes a run."""

    model: Model  # the merit function around the iterate, with a surrogate for the black boxes
    region: TrustRegion
    proposal: Proposal  # the model's best step in that region
    # Sizes of a gain: what the options ask for (`wanted`), the `noise` as confirmed and as merely
    # `suspected`, the larger of the first two (`negligible`), and a multiple of that (`clear`).
    tolerance: Tolerance
    eta: float = math.nan  # the paper's η: the linearized model's decrease, over the radius
    exhausted: bool = False  # whether the radius or η is below the limit that the options set
    objection: NotStationary | None = None  # set by the optimality check, if it has failed

    @property
    def held_back(self) -> bool:
        """Whether the step ends at the edge of the region, or at a move limit."""
        model, x = self.model, self.proposal.x
        limited = (AT_THE_EDGE * x < model.scales.move_limits(model.point.x)).any()
        return limited or not model.length(x) < AT_THE_EDGE * self.region.radius


# An action makes an iteration's runs and says what kind it was, or gives None if it does not apply.
Action = Callable[[State, Plan], Routine[Kind | Ending | None]]


def fit_and_step(state: State) -> Routine[Plan]:
    """Fit a model and find its step. With cheap models, their runs may correct both first."""
    for rehearsal in range(1, _REHEARSALS + 1):
        model = yield from state.recentre()
        state.learn(model)  # the only place where the scales and the rows' sizes change
        plan = _planned(state, model)
        if (yield from _passes_rehearsal(state, plan, rehearsal)):
            break
    plan.region = state.region
    options, radius = state.search.options, state.region.radius
    least_eta = max(options.stationarity_tol or 0, (options.epsilon or 0) / 2)
    plan.eta = stationarity(model, radius, plan.proposal, exactly=least_eta > 0)
    small = radius <= options.min_radius or (least_eta > 0 and plan.eta <= least_eta)
    plan.exhausted = small and not model.problem.subspace  # there, directions remain unexplored
    return plan


def _passes_rehearsal(state: State, plan: Plan, rehearsal: int) -> Routine[bool]:
    """Try the step on the cheap models, if there are any that matter. They learn from a miss."""
    cheap, model, proposal = state.prior.cheap, plan.model, plan.proposal
    if not (cheap and model.surrogate.rho.any() and proposal.predicted > plan.tolerance.negligible):
        return True
    borne_out = yield from cheap.rehearse(model, proposal)  # a share of the predicted decrease
    if borne_out < ALPHA and rehearsal > 1:
        state.region = state.region._replace(radius=model.length(proposal.x) / 2)
    return borne_out == 1


def _planned(state: State, model: Model) -> Plan:
    radius, damping = state.region.radius, state.region.damping
    # Unlike `propose`, this also raises the penalty's weights as far as the step needs.
    proposal = steer(model, radius, state.multipliers, damping=damping)
    tolerance = tolerance_of(model, state.search.penalty.sufficient(), proposal.multipliers)
    if damping.weight and proposal.predicted <= 2 * max(tolerance.wanted, tolerance.suspected):
        state.region = state.region._replace(damping=Damping())  # lest it pass for convergence
        proposal = steer(model, radius, state.multipliers)
    return Plan(model, state.region, proposal, tolerance)


def trial_step(state: State, plan: Plan) -> Routine[Kind]:
    """Run the proposed step, take a difference if the slopes misled it, and update the region."""
    radius, model = plan.region.radius, plan.model
    trial, batch = Trial(radius), []  # a step that promises nothing is poor without a run
    if plan.proposal.predicted > 0:
        batch = [plan.proposal.x, *_companions(plan)]
        trial, batch = yield from _tried(state, plan, batch)
    poor = not (trial.accepted or trial.failed or trial.outlier or trial.overtaken is not None)
    # From the third on, a batch's points are differences.
    if poor and len(batch) < 3 and not state.search.renews:
        moves = model.coverage.most_uncertain(_UNCERTAIN * radius, _DIFFERENCE * radius)
        trial = trial._replace(sharpened=(yield from sharpen(model, moves)))
    state.region = state.region.after(trial)
    if trial.accepted or trial.overtaken is not None:
        return Kind.SUCCESS
    return Kind.SHARPENED if trial.sharpened else Kind.SHRUNK


def longer_step(state: State, plan: Plan) -> Routine[Kind | None]:
    """A trial step in a larger region, where the optimality check has seen something to gain."""
    if not (plan.objection and plan.objection.radius > state.region.radius):
        return None
    state.region = region = state.region.at_least(plan.objection.radius)
    proposal = propose(plan.model, region.radius, plan.proposal.multipliers, damping=region.damping)
    return (yield from trial_step(state, replace(plan, region=region, proposal=proposal)))


def _tried(
    state: State, plan: Plan, batch: list[np.ndarray]
) -> Routine[tuple[Trial, list[np.ndarray]]]:
    """Run a batch whose first point is the step. Also gives those of its points that have begun.

    Where the differences around the step may end before it does, the first to end is judged.
    """
    previous = state.search.evaluations.samples[-1]
    reply = yield Ask(batch, serves=[0, SPARE, *[0] * len(batch)][: len(batch)])
    pending = {x.tobytes() for x, _ in state.search.evaluations.pending}
    begun = [x for x, sample in zip(batch, reply, strict=True) if sample or x.tobytes() in pending]
    return (yield from _judged(state, plan, reply, previous)), begun


def _judged(
    state: State, plan: Plan, reply: list[Sample | None], previous: Sample
) -> Routine[Trial]:
    """Compare the step's gain with the prediction."""
    search, model, proposal, tolerance = state.search, plan.model, plan.proposal, plan.tolerance
    length, predicted = model.length(proposal.x) or plan.region.radius, proposal.predicted
    first, others = reply[0], reply[1:]
    if not first:
        first = next(s for s in reply[2:] if s and not s.entry.outcome.failure)
    sample = yield from completed(model, first)
    if sample is not first:  # some of its calls failed, and ran again nearer to the iterate
        predicted = max(model.predicted_decrease(sample.x, search.penalty.weights), 0)
    point, *rivals = (
        None if not s or model.outliers.barred(s.entry).any() else s.point
        for s in (sample, *others)
    )
    if not (point or any(rivals)):
        previous_worked = not model.outliers.barred(previous.entry).any()
        return Trial(length, failed=True, excused=bool(previous_worked or model.walls))
    if not any(others):  # a batch's runs are screened later, all together
        misfits.screen(model, sample)
        if model.outliers.lost(sample.entry).any():
            return Trial(length, outlier=True)

    def gain_at(there: Point | None) -> float:
        merit = search.penalty.merit
        return merit(state.iterate) - merit(there) if there else -math.inf

    gain, second = gain_at(point), rivals[0] if rivals else None
    if point and first is sample and not reply[0]:  # the step itself would miss by about as much
        gain += predicted - model.predicted_decrease(point.x, search.penalty.weights)
    if point:
        yield from state.prior.differentiate(search, point)
        move, good = model.frame.move_to(point.x), gain >= GOOD * predicted
        at_best = gain + 2 * tolerance.suspected  # what noise may explain is no miss
        damping = state.region.damping.after(model.coverage, move, predicted, at_best, good)
        state.region = state.region._replace(damping=damping)
    if max(gain, gain_at(second)) > 0:
        state.multipliers = proposal.multipliers
    if second and gain_at(second) > max(gain, 0):
        return Trial(length, overtaken=model.length(second.x))
    # A gain that falls short by the noise alone is a success (Sun and Nocedal, 2023).
    ratio = (gain + 2 * tolerance.noise) / (predicted + 2 * tolerance.noise or math.inf)
    return Trial(length, ratio, accepted=ratio >= (search.options.acceptance_ratio or ALPHA))


def _companions(plan: Plan) -> list[np.ndarray]:
    """The rest of a batch: a step for another radius, and differences around the trial point."""
    model, region, proposal, search = plan.model, plan.region, plan.proposal, plan.model.search
    room = min(search.batch, int(search.budget - search.evaluations.spent) // _ROUNDS) - 1
    step, length = model.frame.move_to(proposal.x), model.length(proposal.x)
    if room < 1 or not step.any():
        return []
    other = min(region.radius * _OTHER if plan.held_back else length / _OTHER, region.largest)
    xs = [propose(model, other, proposal.multipliers, damping=region.damping).x]
    reach = length if model.problem.subspace else np.abs(step).max()
    moves = model.coverage.around(step, _DIFFERENCE * reach)
    moves = [*moves, *(-move for move in moves)][: room - 1]
    return xs + [x for move in moves if (x := model.frame.toward(move, proposal.x)) is not None]
