"""The default method: TRFD with a surrogate in place of each Jacobian. See docs/methods.md."""

import math

from pyomo_trfd.method import equalities, step
from pyomo_trfd.method.evaluations import Point, Progress, Routine
from pyomo_trfd.method.faults import jumps
from pyomo_trfd.method.optimality import check, endings, restart
from pyomo_trfd.method.optimality.check import Outdated
from pyomo_trfd.method.optimality.verdict import NotStationary
from pyomo_trfd.method.priors import guidance
from pyomo_trfd.method.priors.cheap import CheapSearch
from pyomo_trfd.method.proposal import AT_THE_EDGE, propose, stationarity
from pyomo_trfd.method.safeguard import Safeguard
from pyomo_trfd.method.search import Ending, Search
from pyomo_trfd.method.state import State, begin, first_radius
from pyomo_trfd.method.stencil import first_step
from pyomo_trfd.method.step import Plan
from pyomo_trfd.method.subspace import Exploration
from pyomo_trfd.options import Options
from pyomo_trfd.problem.triple import Problem

_CREEP = 0.02  # a radius, at which steps that it holds back make little way
_CHALLENGES = 6  # failed steps through a wall, after which it is real
_ROUNDING = 1e-4  # of a gain that matters: a move for less would only outdate the differences
_RESTART = 1e-3  # the most radius that the safeguard's success gives back to the model


def norm(problem: Problem, options: Options) -> float:
    return math.inf if options.trust_region_norm == "auto" else float(options.trust_region_norm)


def run(search: Search, start: Point) -> Routine[Ending]:
    options = search.options
    least_eta = max(options.stationarity_tol or 0, (options.epsilon or 0) / 2)

    # Step 0, and a long first stencil.
    radius = first_radius(search)
    yield Progress("start", start, math.nan, radius, first_step(search))
    exploration, kind = Exploration(search), None
    if resumed := search.evaluations.resumed:
        start = search.best() or start
    cheap = CheapSearch(search) if search.priors.has_cheap.any() else None
    led = (yield from guidance.lead(cheap, search, start, radius, run)) if cheap else start
    if isinstance(led, Point):
        led = (yield from exploration.begin(led, radius)) or (yield from begin(search, led, radius))
    state = led
    if ending := endings.hopeless(search):
        return ending
    if search.evaluations.resumed and not resumed:
        state.point = search.best() or start
    state = yield from equalities.leave_poor_start(state)
    state.cheap, guard = cheap, Safeguard(search, state.point, radius)

    while True:
        # Steps 1 and 3: a surrogate stands in for the Jacobian, and proposes a step.
        model, proposal, tolerance = plan = yield from step.plan(state)
        eta = stationarity(model, state.radius, proposal, exactly=least_eta > 0)
        free = model.length(proposal.x) < AT_THE_EDGE * state.radius
        damped = state.damping.weight > 0
        spent = state.radius <= options.min_radius or eta <= least_eta > 0

        # Step 2: where the step promises next to nothing, end or else sharpen the model.
        finding: Ending | NotStationary | Outdated | None = None
        if model.problem.subspace:
            spent = False
            if (yield from exploration.take_turn(state, plan, poor=kind == "U2")):
                finding = Outdated.MODEL
        elif (yield from guidance.take_turn(state, plan, kind)):
            finding = Outdated.MODEL
        elif spent or check.is_due(model, proposal, tolerance):
            finding = yield from check.conclude(state, model, proposal.multipliers)
        if isinstance(finding, Ending):
            return finding

        # Steps 4 and 5, unless something else is more pressing.
        kind = yield from _iterate(state, guard, plan, finding, spent)
        if kind is None:
            return endings.stalled(search, model.relative_noise, model)
        state.admit(model, _ROUNDING * tolerance.wanted if kind == "U1" else 0.0)
        guard.count(state.point, tolerance.negligible, creeping=not free and state.radius < _CREEP)
        figures = eta, state.radius, math.nan if model.costly else model.surrogate.uncertainty
        outlook = (
            proposal.predicted if free and not (damped or model.problem.subspace) else math.inf
        )
        yield Progress(kind, state.point, *figures, tolerance.noise, state.insight, outlook)


def _iterate(
    state: State,
    guard: Safeguard,
    plan: Plan,
    finding: NotStationary | Outdated | None,
    spent: bool,
) -> Routine[str | None]:
    """Make the runs of one iteration. Gives its kind, or None if nothing is left to try."""
    model, proposal, tolerance = plan
    held = model.is_held(proposal.x, state.radius)
    pinned = (
        held
        and finding is not None
        and max(proposal.predicted, proposal.linear_decrease) <= tolerance.clear
    )
    hopeless = (pinned and state.challenges >= _CHALLENGES) or (spent and guard.has_failed)
    if (hopeless and isinstance(finding, NotStationary)) or guard.has_given_up:
        return None
    if finding is Outdated.MODEL:
        return "U1"
    if suspects := jumps.suspects(model):
        yield from jumps.bisect(model, suspects)
        return "U1"
    if pinned or (held and state.walled >= 2**state.challenges):
        return (yield from step.challenge(state, model))
    if guard.is_creeping and not state.looked:
        yield from restart.look(state, model, margin=guard.gain(state.point))
        return "U1"
    if spent or guard.is_due(state.point, tolerance.negligible):
        state.dismiss_guides()
        state.point = yield from guard.iterate(model, tolerance.negligible)
        state.radius = max(state.radius, min(guard.radius, _RESTART))
        return "G"
    if isinstance(finding, NotStationary) and finding.radius > state.radius:
        state.radius = min(finding.radius, state.search.options.max_radius)
        proposal = propose(model, state.radius, proposal.multipliers, damping=state.damping)
    return (yield from step.take(state, model, proposal, tolerance))
