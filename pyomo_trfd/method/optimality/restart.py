"""A look from afar, as a new solve from the iterate would take it.

Near the iterate, noise can make a dip that is no minimum, and poor scales can make the steps creep.
Long differences and a few long steps, on a model that knows no other runs, see past both.
"""

from dataclasses import replace

import numpy as np

from pyomo_trfd.method import step
from pyomo_trfd.method.evaluations import Routine
from pyomo_trfd.method.faults.outliers import mark
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.scales import Scales
from pyomo_trfd.method.state import State, begin_afresh, first_radius

_STEPS = 3  # the radius halves after each that fails, so they try as many lengths
_LOUD = 0.01  # in scales: noise that outweighs curvature so far out is helped by far runs


def look(state: State, model: Model, margin: float) -> Routine[None]:
    """If it gains more than the margin, the state starts afresh from there."""
    outer, point, first = state.search, state.point, len(state.search.evaluations.samples)
    problem, bar = outer.problem, outer.penalty.weights @ model.parts(point.x) - margin
    options = replace(outer.options, difference_step=None, initial_radius=None)
    search = replace(outer, options=options, penalty=outer.penalty.copy())
    # A variable that has come near zero need not be small.
    scales = Scales.at_start(
        problem, np.maximum(np.abs(point.x), np.abs(search.evaluations.first.x))
    )
    fresh = yield from begin_afresh(search, point, first_radius(search), scales, alone=True)
    for _ in range(_STEPS):
        own, proposal, tolerance = yield from step.plan(fresh)
        yield from step.take(fresh, own, proposal, tolerance)
        fresh.admit(own)
    if outer.penalty.merit(fresh.point) < bar:
        state.point, state.scales, state.radius = fresh.point, fresh.scales, fresh.radius
        state.noise_estimate = state.metrics = None
        far = np.zeros(problem.blocks.size, dtype=bool)
    else:  # they may lie across a jump, so the model takes them only where noise calls for them
        far = problem.blocks.outputs.largest(model.crossover) < _LOUD
    for sample in search.evaluations.samples[first:]:
        mark(state.outliers.misfits, sample.entry, far | fresh.outliers.of(sample.entry))
    state.seen, state.looked = len(search.evaluations.samples), state.point
