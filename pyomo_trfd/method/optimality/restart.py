"""A look from afar, as a new solve from the iterate would take it.

Near the iterate, noise can make a dip that is no minimum. Long differences and a few long steps, on
a model that knows no other runs, see past it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.faults.outliers import mark
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.requests import Routine
from pyomo_trfd.method.scales import Scales
from pyomo_trfd.method.start import begin_afresh, first_radius
from pyomo_trfd.method.state import State

_STEPS = 3  # the radius halves after each that fails, so they try as many lengths
_LOUD = 0.01  # in scales: noise that outweighs curvature so far out is helped by far runs


class Restart:
    """`step` is an iteration that does nothing but try its step."""

    def __init__(self, step: Callable[[State], Routine[Any]]) -> None:
        self._step = step
        self.latest: Point | None = None  # the iterate after the last restart

    def run(self, state: State, model: Model, margin: float) -> Routine[None]:
        """If it gains more than the margin, the state goes on from there."""
        outer, point, evaluations = state.search, state.iterate, state.search.evaluations
        problem, bar = outer.problem, outer.penalty.weights @ model.parts(point.x) - margin
        options = replace(outer.options, difference_step=None, initial_radius=None)
        search = replace(outer, options=options, penalty=outer.penalty.copy())
        # A variable that has come near zero need not be small.
        scales = Scales.at_start(problem, np.maximum(np.abs(point.x), np.abs(evaluations.first.x)))
        before = len(evaluations.samples)
        fresh = yield from begin_afresh(search, point, first_radius(search), scales, alone=True)
        for _ in range(_STEPS):
            yield from self._step(fresh)
        if outer.penalty.merit(fresh.iterate) < bar:
            state.iterate, state.scales = fresh.iterate, fresh.scales
            state.region = state.region._replace(radius=fresh.region.radius)
            state.faults.noise = state.prior.metrics = None
            far = np.zeros(problem.blocks.size, dtype=bool)
        else:  # they may lie across a jump, so the model takes them only where noise calls for them
            far = problem.blocks.outputs.largest(model.crossover) < _LOUD
        for _, entry, _ in evaluations.samples[before:]:
            mark(state.faults.outliers.misfits, entry, far | fresh.faults.outliers.of(entry))
        state.pass_over()
        self.latest = state.iterate
