"""The paper's Step 0: from a point to a state whose runs are enough to fit a model."""

from collections.abc import Callable

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.faults import misfits
from pyomo_trfd.method.frame import frame_at
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.optimality import endings
from pyomo_trfd.method.priors.cheap import CheapSearch
from pyomo_trfd.method.proposal import propose
from pyomo_trfd.method.requests import Ask, Routine, evaluated
from pyomo_trfd.method.sampling import differences
from pyomo_trfd.method.scales import Scales
from pyomo_trfd.method.search import Ending, Search
from pyomo_trfd.method.state import STRIDE, State
from pyomo_trfd.method.stencil import KNOWN, FirstStencil, first_step
from pyomo_trfd.problem.slopes import Linear
from pyomo_trfd.subproblem.data import Region

FIRST_RADIUS = 0.5
_KEPT = 0.1  # of the gain at the cheap optimum: if so much is real, its slopes are leant on
_NEWTON_STEPS = 3
_TANGENT = 1e-4  # the length of a difference that shows a row's slope at the start, in scales
_VANISHED = 0.05  # of its slope over the first stencil: with less, a row is degenerate
_BOLD = 3.0  # the radius of a step off such rows, which must not land beside them
_RADII = np.logspace(1, 7, 7)  # rows that can be met within the first need no Newton step
_MET = 1e-3  # of each row's violation
_STAY = 0.5  # of its distance from a bound: what a variable keeps
_SHORT = 1e-2  # the weight on the step's squared length, which picks the shortest


def first_radius(search: Search) -> float:
    usual = STRIDE if search.renews else FIRST_RADIUS
    return search.options.initial_radius or min(usual, search.options.max_radius)


def prepare(
    search: Search,
    start: Point,
    in_subspace: Callable[[Point, float], Routine[State | None]],
    method: Callable[[Search, Point], Routine[Ending]],
) -> Routine[State | Ending]:
    """With a first stencil, unless the cheap models or a subspace can save it.

    The cheap models are solved by `method`.
    """
    radius = first_radius(search)
    if resumed := search.evaluations.resumed:
        start = search.best() or start
    cheap = CheapSearch(search) if search.priors.has_cheap.any() else None
    led = (yield from _led_by(cheap, search, start, radius, method)) if cheap else start
    if isinstance(led, Point):
        led = (yield from in_subspace(led, radius)) or (yield from _begin(search, led, radius))
    if ending := endings.hopeless(search):
        return ending
    if search.evaluations.resumed and not resumed:
        led.iterate = search.best() or start
    state = yield from _leave_poor_start(led)
    state.prior.cheap = cheap
    return state


def _begin(search: Search, start: Point, radius: float) -> Routine[State]:
    """Where an earlier search has left scales and runs, few more are needed."""
    if not (search.scales and len(search.evaluations.samples) > 1):
        return (yield from begin_afresh(search, start, radius, search.scales))
    state = State.at(search, start, radius, search.scales)
    model = yield from state.guided_model()
    moves = model.coverage.uncertain(KNOWN, first_step(search))
    yield from differences(model.frame, moves, screen=model if search.problem.skips else None)
    state.pass_over()
    return state


def begin_afresh(
    search: Search, start: Point, radius: float, scales: Scales | None = None, alone: bool = False
) -> Routine[State]:
    """With a whole first stencil. If `alone`, its models leave out all earlier runs."""
    scales = scales or Scales.at_start(search.problem, start.x).widened()
    state = State.at(search, start, radius, scales)
    outliers, evaluations = state.faults.outliers, search.evaluations
    earlier = [sample.entry for sample in evaluations.samples if sample.point is not start]
    outliers.misfits |= dict.fromkeys(earlier if alone else (), True)
    informed = (evaluations.recalled and not alone) or search.priors.has_jacobians
    known = (yield from state.guided_model()) if informed else None
    state.scales = yield from FirstStencil(search, start, state.scales, outliers).run(known)
    state.pass_over()
    return state


def _led_by(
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
    if not found:
        return start
    travel = np.abs(found[0].x - start.x) / found[1].at(start.x)
    if not 0 < travel[problem.differenced].max(initial=0) <= search.options.max_radius:
        return start
    there, merit = (yield from evaluated(found[0].x)), cheap.search.penalty.merit
    if not (there and there.eligible and (gain := merit(start) - merit(there)) > 0):
        return start
    if problem.prior or gain < _KEPT * (merit(cheap.search.evaluations.first) - merit(found[0])):
        return there
    cheap.leaning = True  # with a stencil instead, the suite `coarse` is 40% dearer
    return State.at(search, there, radius / 2, found[1])


def _leave_poor_start(state: State) -> Routine[State]:
    """There are two kinds from which the steps would meet the equalities in a useless way."""
    search = state.search
    if search.problem.subspace:  # its slopes are no guide yet
        return state
    if search.penalty.has_margins and not search.evaluations.resumed:
        if landing := (yield from _off_degenerate_rows(state)):
            search.penalty.start_afresh()
            state = yield from begin_afresh(search, landing, state.region.radius)
        state.pass_over()
    for _ in range(_NEWTON_STEPS if search.penalty.has_margins and search.problem.dense else 0):
        if not (landing := (yield from _newton_step(state.model()))):
            break
        state = yield from begin_afresh(search, landing, state.region.radius)
    return state


def _off_degenerate_rows(state: State) -> Routine[Point | None]:
    """A step as if the equalities were absent that hold at the start, but have no slope there.

    One like lmtd · log(a / b) = a − b holds wherever a = b, and would keep the steps there, as in
    test_the_exchanger_is_fitted_as_its_algebraic_twin_is.
    """
    search, penalty = state.search, state.search.penalty
    if not (met := penalty.equalities & (state.iterate.parts[1:] == 0)).any():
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
    (sample,) = yield from misfits.screened(model, Ask([x]))
    sound = sample.point and sample.point.eligible and not model.outliers.lost(sample.entry).any()
    return sample.point if sound else None


def _newton_step(model: Model) -> Routine[Point | None]:
    """A Newton step onto the equalities, from a start that is far too small to meet them.

    Within a trust region the cheapest way to meet them is to shrink some flow towards zero, where
    they degenerate. Newton's step lets the other variables grow instead, by orders of magnitude.
    test_the_reactor_keeps_its_flow needs that.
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
    tame = np.maximum(h.largest(abs(A) @ np.abs(step.x))[1:], now.max())
    for end in (step.x, model.frame.projected((x + step.x) / 2)):  # the first may overshoot
        there = None if end is None else (yield from evaluated(end))
        if there and there.eligible and (there.parts[1:] <= tame).all():
            return there
    return None
