"""Iterations of Algorithm 1 itself, for whenever the model stops bringing progress."""

import math

import numpy as np

from pyomo_trfd.method import algorithm1
from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.faults.noise import EPS
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.requests import Kind, Routine
from pyomo_trfd.method.sampling import differences
from pyomo_trfd.method.search import Search
from pyomo_trfd.method.state import State
from pyomo_trfd.method.stencil import FIRST_STEP
from pyomo_trfd.method.step import Plan
from pyomo_trfd.subproblem.data import Region

PATIENCE = 6  # times n + 2: the runs in which the model must bring a sufficient decrease
SHARE = 0.1  # of |f|, or of Algorithm 1's last prediction: either is sufficient
_FRUITLESS = 3  # windows without any gain, after which the solve has stalled
_REVIVED = 1e-3  # the most radius that a turn gives back to the model


class Safeguard:
    """It has a τ and a Δ of its own, and takes no slope from the model."""

    def __init__(self, search: Search, point: Point, radius: float) -> None:
        self._search, settings = search, (algorithm1.ALPHA, algorithm1.EPSILON)
        self._paper = algorithm1.Algorithm1(search, math.sqrt(EPS), radius, *settings)
        self._longest = PATIENCE * (search.problem.width + 2)
        self._window = self._longest  # shorter while Algorithm 1 gains faster than the model
        self._fruitless = 0  # windows in a row in which neither gained anything
        self._visited: set[tuple] = set()  # the states after each iteration
        self._is_stuck = False
        self._open_window(point)

    def _open_window(self, point: Point) -> None:
        self._point = point
        self._evaluations, self._iterations = len(self._search.evaluations.samples), 0

    def gain(self, point: Point) -> float:
        """Since the window opened."""
        return self._search.penalty.merit(self._point) - self._search.penalty.merit(point)

    def count(self, state: State, plan: Plan) -> None:
        """Note an iteration. A window that ends with a sufficient decrease opens the next."""
        point, negligible = state.iterate, plan.tolerance.negligible
        self._iterations += 1
        self._is_stuck = state.signature in self._visited
        self._visited.add(state.signature)
        if self._spent >= self._window and not self.is_due(point, negligible):
            self._window, self._fruitless = min(2 * self._window, self._longest), 0
            self._open_window(point)

    @property
    def has_failed(self) -> bool:
        return self._fruitless > 0

    @property
    def has_given_up(self) -> bool:
        """No gain for long, or so many verdicts in a row that it never got its turn."""
        return self._fruitless >= _FRUITLESS or self._iterations > 2 * _FRUITLESS * self._longest

    @property
    def _spent(self) -> float:
        """Rounds of runs in this window; an iteration counts even if it takes none."""
        runs = len(self._search.evaluations.samples) - self._evaluations
        return max(runs / self._search.batch, self._iterations)

    def is_due(self, point: Point, negligible: float) -> bool:
        """Whether a window has ended without a sufficient decrease."""
        before, now = map(self._search.penalty.merit, (self._point, point))
        sufficient = max(SHARE * min(self._paper.predicted, abs(before)), negligible)
        return self._spent >= self._window and not before - now > sufficient

    def if_stuck(self, state: State, plan: Plan) -> Routine[Kind | None]:
        """After an iteration that made no new run, and led back to an earlier state."""
        return (yield from self._take_turn(state, plan)) if self._is_stuck else None

    def if_slow(self, state: State, plan: Plan) -> Routine[Kind | None]:
        due = plan.exhausted or self.is_due(state.iterate, plan.tolerance.negligible)
        return (yield from self._take_turn(state, plan)) if due else None

    def _take_turn(self, state: State, plan: Plan) -> Routine[Kind]:
        if state.search.priors.table.dismiss():
            return Kind.REFIT
        state.prior.dismiss_guides(state.search)
        state.iterate = yield from self._iterate(plan.model, plan.tolerance.negligible)
        state.region = state.region.at_least(min(self._paper.radius, _REVIVED))
        return Kind.SAFEGUARD

    def _iterate(self, model: Model, negligible: float) -> Routine[Point]:
        """Iterations on one Jacobian, until they call for another or promise next to nothing."""
        search, paper, merit = self._search, self._paper, self._search.penalty.merit
        by_model = merit(self._point) - merit(model.point)
        spent, first = self._spent, len(search.evaluations.samples)
        if model.noisy.any():  # a shorter difference would show nothing but the noise
            paper.set_tau(
                max(min(np.median(model.crossover[model.noisy]), FIRST_STEP), math.sqrt(EPS))
            )
        legs = model.frame.stencil(paper.tau)
        found = yield from differences(model.frame, [leg.move for leg in legs])

        def region(radius: float) -> Region:
            own, automatic = model.region(radius), search.options.trust_region_norm == "auto"
            return own._replace(norm=1.0) if automatic else own  # the paper's choice

        paper.take_jacobian(model.secant([s for d in found for s in d.samples]), region)
        kind, point = yield from paper.iterate(model.point, negligible)
        while kind is Kind.SHRUNK and paper.predicted > negligible:
            kind, point = yield from paper.iterate(model.point, negligible)

        gain = merit(model.point) - merit(point)
        faster = gain * spent > by_model * (len(search.evaluations.samples) - first) / search.batch
        longer = min(2 * self._window, self._longest) if gain else self._longest
        self._window = 1 if faster else longer
        self._fruitless = 0 if max(gain, by_model) > negligible else self._fruitless + 1
        self._open_window(point)
        return point
