"""The default method: TRFD with a surrogate in place of each Jacobian. See docs/methods.md.

It minimises the *merit function*: the objective, plus a weighted violation of each constraint that
holds a black box. Each iteration fits a model of that to the evaluations so far, and finds the
model's best step in the trust region. One *action* then makes the iteration's runs, most often by
trying that step, and the best new point becomes the iterate.

All of these are generators. They yield the points that they want evaluated, and the driver, which
keeps to the budget and the time limit, sends back the results.
"""

import math
from collections.abc import Sequence
from functools import partial

from pyomo_trfd.method import start
from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.faults.actions import WallTest, locate_jump
from pyomo_trfd.method.faults.wide_look import WideLook
from pyomo_trfd.method.feasibility import step_inside
from pyomo_trfd.method.optimality import endings
from pyomo_trfd.method.optimality.check import OptimalityCheck
from pyomo_trfd.method.optimality.restart import Restart
from pyomo_trfd.method.priors.actions import measure_cheap_slopes, suspect_jacobians
from pyomo_trfd.method.renewal import Renewal
from pyomo_trfd.method.requests import Kind, Progress, Routine
from pyomo_trfd.method.safeguard import Safeguard
from pyomo_trfd.method.search import Ending, Search
from pyomo_trfd.method.state import State
from pyomo_trfd.method.stencil import first_step
from pyomo_trfd.method.step import Action, Plan, fit_and_step, longer_step, trial_step
from pyomo_trfd.method.subspace import Exploration
from pyomo_trfd.options import Options
from pyomo_trfd.problem.triple import Problem
from pyomo_trfd.stopping import Reason

# Differences move the iterate only if they gain this share of the wanted accuracy, since a move
# outdates them. test_an_end_at_zero_is_not_chased_into_the_rounding needs that.
_WORTH_A_MOVE = 1e-4
_CHECK_RADIUS = 1e-3  # where another method has ended, no long step is expected
_CHECK_ROUNDS = 4  # times n + 4: the iterations that the check of that point may take
_COARSER = 2.0  # on the noise and the stated accuracy. A line of runs measures it no better
_STALLED = Ending(Reason.STALLED, "")  # unless a wide look helps


def iterate(state: State, actions: Sequence[Action]) -> Routine[tuple[Plan, Ending | None]]:
    """One iteration, whose runs are made by the first of the actions that applies."""
    plan = yield from fit_and_step(state)
    for action in actions:
        outcome = yield from action(state, plan)
        if isinstance(outcome, Ending):
            return plan, outcome
        if outcome:
            least = _WORTH_A_MOVE * plan.tolerance.wanted if outcome is Kind.REFIT else 0.0
            state.accept_best(plan.model, least)
            state.last = outcome
            break
    return plan, None


def run(search: Search, point: Point) -> Routine[Ending]:
    """From an evaluated point that meets the bounds and the algebraic constraints."""
    radius = start.first_radius(search)
    yield Progress(Kind.START, point, radius=radius, tau=first_step(search))
    exploration = Exploration(search)
    state = yield from start.prepare(search, point, exploration.begin, run)  # for cheap models
    if isinstance(state, Ending):
        return state

    wide_look = WideLook()
    while True:
        plan, ending = yield from _descend(state, exploration, wide_look)
        if ending is not _STALLED:
            return ending
        if not (yield from wide_look.rescues(state, plan)):
            if coarser := (yield from _coarser_claim(state, plan)):
                return coarser
            yield from step_inside(plan.model)
            return endings.stalled(search, plan.model.relative_noise, plan.model)


def _descend(
    state: State, exploration: Exploration, wide_look: WideLook
) -> Routine[tuple[Plan, Ending]]:
    """Iterations up to a claim, or until the search has stalled."""
    safeguard = Safeguard(state.search, state.iterate, start.first_radius(state.search))
    walls = WallTest()
    before_stopping = (
        exploration.grow_subspace,  # some directions have had no difference yet
        suspect_jacobians,  # the user's derivatives may have misled the last step
        measure_cheap_slopes,  # the cheap model may hide a slope
        _optimality_check().if_due,  # the step promises next to nothing
    )
    actions = (
        safeguard.if_stuck,  # the last iteration changed nothing
        wide_look.if_due,  # a flag has left the slopes nothing to say
        *before_stopping,
        partial(_give_up, walls, safeguard),  # the optimality check failed, and no step can help
        locate_jump,  # an output seems to jump
        walls.step_through,  # a wall of failed runs holds the step back, perhaps by chance
        Renewal(state.iterate).if_stale,  # with many inputs, the slopes have stopped paying
        safeguard.if_slow,  # progress is too slow, so the paper's algorithm takes over
        longer_step,  # the optimality check saw a gain beyond the region
        trial_step,  # the usual case
    )
    while not safeguard.has_given_up:
        plan, ending = yield from iterate(state, actions)
        if ending:
            return plan, ending
        safeguard.count(state, plan)
        walls.count(plan)
        yield _progress(state, plan)
    plan, ending = yield from iterate(state, before_stopping)  # one last try
    return plan, ending or _STALLED


def _coarser_claim(state: State, plan: Plan) -> Routine[Ending | None]:
    """A gain of a few times the noise forbids a claim, and may yet be too slight for the steps."""
    tolerance, model = plan.tolerance, plan.model
    feasible = state.search.penalty.feasible(state.iterate)
    if not (tolerance.is_noisy and feasible) or model.problem.subspace or model.jumping.any():
        return None
    check = _optimality_check(_COARSER)
    for _ in range(state.search.problem.width + _CHECK_ROUNDS):
        plan, ending = yield from iterate(state, [check.now])
        if ending or plan.objection:
            return ending
        yield _progress(state, plan)
    return None


def check(search: Search, point: Point) -> Routine[Ending | None]:
    """Judge where another method has ended. None if there is no verdict in time.

    If it finds a clearly lower point, it ends `STALLED` there. The other method's runs are too
    close together to tell anything, so they are left out.
    """

    def found_lower(state: State, plan: Plan) -> Routine[Ending | None]:
        yield from ()  # an action is a generator, even if it makes no runs
        gain = search.penalty.merit(point) - search.penalty.merit(state.iterate)
        return (
            Ending(Reason.STALLED, "", state.iterate) if gain > 2 * plan.tolerance.clear else None
        )

    state = yield from start.begin_afresh(search, point, _CHECK_RADIUS, alone=True)
    actions = (found_lower, _optimality_check().now, trial_step)
    for _ in range(_CHECK_ROUNDS * (search.problem.n + 4)):
        _, ending = yield from iterate(state, actions)
        if ending:
            return ending._replace(insight=state.insight)
    return None


def norm(problem: Problem, options: Options) -> float:
    """The p of the trust region."""
    return math.inf if options.trust_region_norm == "auto" else float(options.trust_region_norm)


def _optimality_check(caution: float = 1.0) -> OptimalityCheck:
    return OptimalityCheck(Restart(partial(iterate, actions=[trial_step])), caution)


def _give_up(
    walls: WallTest, safeguard: Safeguard, state: State, plan: Plan
) -> Routine[Ending | None]:
    yield from ()
    hopeless = walls.are_real(plan) or (plan.exhausted and safeguard.has_failed)
    return _STALLED if plan.objection and hopeless else None


def _progress(state: State, plan: Plan) -> Progress:
    model = plan.model
    tau = math.nan if model.costly else model.coverage.tau  # too slow to compute for the log alone
    # Only a step that nothing held back says how much is left to gain.
    free = not (plan.held_back or plan.region.damping.weight or model.problem.subspace)
    predicted = plan.proposal.predicted if free else math.inf
    figures = plan.eta, state.region.radius, tau, plan.tolerance.noise
    return Progress(state.last, state.iterate, *figures, state.insight, predicted)
