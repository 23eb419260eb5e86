"""Steps before a full stencil, for a calibration whose algebra says which directions matter.

A few differences and a few steps take turns, until there has been a difference for each input.
The steps are the loop's own, on a surrogate whose slopes have a Gaussian prior, so that they are
zero wherever nothing is known. Only the claim must wait.
"""

from dataclasses import replace

import numpy as np

from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.frame import Frame, frame_at
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.requests import Kind, Routine
from pyomo_trfd.method.sampling import differences, screened_differences
from pyomo_trfd.method.scales import Scales
from pyomo_trfd.method.search import Search
from pyomo_trfd.method.start import begin_afresh
from pyomo_trfd.method.state import State
from pyomo_trfd.method.step import Plan
from pyomo_trfd.method.surrogate.coverage import FieldCoverage
from pyomo_trfd.problem.prior import Prior, SpatialField

_STEPS = 3  # the most in one turn
_DIFFERENCES = 4  # the fewest in one turn
_GROWTH = 0.1  # of the differences so far: those of the next turn, so that the turns are few
_SLIGHT = 1e-3  # of the merit function: a step that promises less ends the turn
_SHARE = 0.03  # of the radius, or of a guess at a scale: the length of a difference
_LENGTHS = (1e-3, 0.03, 0.15)  # the least, the most for clean outputs, and the most for noisy ones
_FELT = 0.3  # of what a soft mode does to the misfits
_UNEXPLORED = 100.0  # an uncertainty
_AGREE = 3.0  # guesses at a scale that are within this factor


class Exploration:
    """It gives the state a search whose problem is `subspace`, and in the end the whole one."""

    def __init__(self, search: Search) -> None:
        self._whole = search
        self._made = 0  # differences
        self._steps = 0  # that have taken runs since the last of them
        self._evaluations = 0  # of the search, when it last looked

    def begin(self, start: Point, radius: float) -> Routine[State | None]:
        """None if a whole stencil suits better. Else only the inputs outside the fields get one."""
        whole, sizes, prior = self._whole, start.x.copy(), self._whole.problem.prior
        if not prior or len(whole.evaluations.samples) > whole.problem.n:
            return None
        problem = replace(whole.problem, subspace=True)
        search = replace(whole, problem=problem, stepper=whole.stepper.on(problem))
        for field in prior.fields:
            sizes[problem.selection[field.inputs]] = field.sizes
        scales = whole.scales or Scales.at_start(problem, sizes)
        for field in () if whole.scales else prior.fields:
            scales = yield from _sized(search, start, scales, field)
        if (yield from _needs_every_direction(frame_at(search, start, scales.at(start.x)), prior)):
            return None
        state = yield from begin_afresh(search, start, radius, scales)
        yield from self._widen(state, model := state.model())
        state.accept_best(model)
        return state

    def grow_subspace(self, state: State, plan: Plan) -> Routine[Kind | None]:
        """Make differences in new directions, if they are worth more than a step."""
        model, proposal, tolerance = plan.model, plan.proposal, plan.tolerance
        if not model.problem.subspace:
            return None
        before, self._evaluations = self._evaluations, len(state.search.evaluations.samples)
        self._steps += self._evaluations > before
        least = max(tolerance.wanted, tolerance.suspected / 10)
        if self._steps:
            merit = abs(state.search.penalty.merit(state.iterate))
            least = max(least, tolerance.suspected, _SLIGHT * merit)
        # A step that overshoots on the model is shortened without a run.
        slight = (proposal.predicted or proposal.linear_decrease) <= least
        poor = state.last is Kind.SHRUNK and self._evaluations > before
        if not (slight or poor or self._steps >= _STEPS):
            return None
        yield from self._widen(state, model)
        return Kind.REFIT

    def _widen(self, state: State, model: Model) -> Routine[None]:
        search, length = state.search, _length(state, model)
        assert isinstance(model.coverage, FieldCoverage)
        count = max(_DIFFERENCES, search.batch, int(_GROWTH * self._made))
        moves = [length * direction for direction in model.coverage.least_known(count)]
        if not self._made:  # two runs along one line tell noise from slopes
            moves.append(moves[0] / 10)
        yield from screened_differences(model, moves)
        self._made, state.region = self._made + count, state.region.at_least(length)
        if self._made >= search.problem.n:
            state.search = self._whole
            whole = state.model()
            moves = whole.coverage.uncertain(_UNEXPLORED, length)
            yield from screened_differences(whole, moves)
        self._steps, self._evaluations = 0, len(search.evaluations.samples)


def _needs_every_direction(frame: Frame, prior: Prior) -> Routine[bool]:
    """Whether a rough mode moves the misfits almost as much as a soft one, and more than the prior.

    The data then fix the rough modes too, and steps without those would be wasted.
    """
    problem, start = frame.search.problem, frame.point
    modes = prior.modes[:, :2].sum(axis=1), prior.modes[:, problem.n // 2 :][:, :2].sum(axis=1)
    soft, rough = yield from differences(frame, [_SHARE * frame.normalized(m) for m in modes])
    if not (soft.samples and rough.samples):
        return False
    before = problem.leaves(start.x, start.y).values
    by_soft, by_rough, by_prior = (
        np.linalg.norm(problem.leaves(x, y).values - before)
        for x, y in ((start.x, soft.y), (start.x, rough.y), (rough.samples[0].x, start.y))
    )
    return bool(by_rough > max(_FELT * by_soft, by_prior))


def _length(state: State, model: Model) -> float:
    """Of a difference: a share of the radius, unless noise would hide that."""
    adjoints, (least, most, noisy) = np.abs(model.adjoints(state.multipliers)), _LENGTHS
    noise, curvature = (
        np.linalg.norm(adjoints * level) for level in (model.suspected, model.surrogate.curvature)
    )
    balance = min(np.sqrt(noise / (curvature or np.inf)), noisy)
    return float(max(balance, np.clip(_SHARE * state.region.radius, least, most)))


def _sized(search: Search, start: Point, scales: Scales, field: SpatialField) -> Routine[Scales]:
    """A field's scale is the median of three guesses, of which any one may be far off.

    They are its size at the start, its spread by the prior, and the move that would change the
    misfits entirely. The last takes a run, so it is found only if the others disagree.
    test_the_units_of_the_field_do_not_matter needs it.
    """
    problem, (low, high) = search.problem, sorted([1.0, field.spread])
    variables = np.isin(np.arange(len(start.x)), problem.selection[field.inputs]) & ~scales.given
    if high < _AGREE * low or not variables.any():
        return scales
    frame, direction = frame_at(search, start, scales.at(start.x)), np.zeros(problem.n)
    direction[field.inputs] = field.soft
    misfits, factor, length = problem.leaves(start.x, start.y).values, low, 0.0
    while _SHARE**2 * factor > length:  # so short a difference may have shown only noise
        length = _SHARE * factor
        (found,) = yield from differences(frame, [length * frame.normalized(direction)])
        change = problem.leaves(start.x, found.y).values - misfits
        if not (found.samples and np.isfinite(change).all()):
            break
        share = np.linalg.norm(change) / (np.linalg.norm(misfits[change != 0]) or np.inf)
        factor = float(np.clip(length * found.shares[0] / (share or _SHARE**3), low, high))
    return scales.resized(np.where(variables, factor, 1.0), start.x)
