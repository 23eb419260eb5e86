"""What the solve's own runs say of the outputs around its solution."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_trfd.matrices import Matrix
from pyomo_trfd.method.evaluations import Evaluations, Point, Sample
from pyomo_trfd.method.faults import misfits
from pyomo_trfd.method.frame import Frame
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.priors import jacobians
from pyomo_trfd.method.requests import Ask, Consult, Insight, Routine, first_hand, relay
from pyomo_trfd.method.sampling import differences
from pyomo_trfd.method.scales import Scales
from pyomo_trfd.method.search import Search
from pyomo_trfd.method.state import model_around
from pyomo_trfd.method.stencil import KNOWN, first_step
from pyomo_trfd.method.surrogate.mean import trusted
from pyomo_trfd.method.surrogate.regression import Constant
from pyomo_trfd.method.surrogate.surrogate import Surrogate
from pyomo_trfd.problem.lattice import Lattice
from pyomo_trfd.subproblem.stepper import PyomoStepper

_CLEANEST = 1e-12  # of an output's size: few simulators are exact to their last bits
_SLIGHT = 1e-5  # of that size: an error in a given slope that changes no finding


class Surroundings(NamedTuple):
    search: Search
    scales: Scales
    frame: Frame
    fit: Surrogate | Constant  # in the frame's coordinates
    sizes: np.ndarray  # of the outputs, or of their changes over a scale
    noise: np.ndarray  # suspected noise counts too: it costs little to allow for too much
    model: Model
    slopes: Matrix  # dy/dx
    given: np.ndarray  # the inputs whose slopes come from Jacobians that runs have borne out

    def points_at(self, xs: list[np.ndarray]) -> Routine[list[Point | None]]:
        """Make the runs. None stands for one that fails, or is far off the model."""
        samples = yield from misfits.screened(self.model, Ask(xs, inside=False))
        return [None if self.model.outliers.lost(s.entry).any() else s.point for s in samples]


def surroundings(
    outer: Search, point: Point, insight: Insight | None, evaluations: list[Sample]
) -> Routine[Surroundings]:
    """It takes runs only to replace a table, and to test Jacobians that are untested here."""
    search = _holding_integers(outer, point, evaluations)
    insight = insight or Insight(Scales.at_start(search.problem, search.evaluations.first.x))

    def serve(request: Ask | Consult) -> Routine[list]:
        reply = yield request
        search.evaluations.samples += reply if isinstance(request, Ask) else []
        return reply

    point = yield from relay(first_hand(point), serve)
    yield from search.differentiate([point])
    model = model_around(search, point, insight)
    if search.priors.table.entries:  # the solve may have ended before it had replaced them
        moves = model.coverage.uncertain(KNOWN, first_step(search))
        yield from relay(differences(model.frame, moves), serve)
        model = model_around(search, point, insight)
    if search.priors.has_jacobians and not jacobians.has_passed(model, _SLIGHT):
        across = model_around(search, point, insight, across=True)
        harmless = _SLIGHT * model.surrogate.terms
        while not (yield from relay(jacobians.verify(across, harmless), serve)):
            model = model_around(search, point, insight)
    frame, sizes = Frame(search, point, model.frame.scales), np.abs(point.y) + model.steepness(1)
    noise = np.maximum.reduce([model.noise, model.suspected, _CLEANEST * sizes])
    # The runs of many small calls are too few for one regression in all inputs.
    fit: Surrogate | Constant = Constant(frame.basis, noise)
    given = np.zeros(search.problem.n, dtype=bool)
    if derivatives := trusted(frame):
        given = ~derivatives.unknown_inputs
        fit.slopes = np.nan_to_num(derivatives.slopes(frame.scales)) * frame.input_scales
    if not (search.problem.per_call or all(own.is_constant for own in model.surrogate.fits)):
        fit = model.surrogate
    return Surroundings(
        search, insight.scales, frame, fit, sizes, noise, model, model.slopes, given
    )


def _holding_integers(search: Search, point: Point, samples: list[Sample]) -> Search:
    """A search that cannot move them, and knows only the runs that share their values."""
    problem, omega = search.problem, search.problem.omega
    evaluations = Evaluations(
        [other for other in samples if (other.x == point.x)[problem.integer].all()]
    )
    if not problem.integer.any():
        return replace(search, evaluations=evaluations)
    lower, upper = (np.where(problem.integer, point.x, end) for end in (omega.lower, omega.upper))
    omega = replace(omega, lower=lower, upper=upper)
    problem = replace(problem, omega=omega, lattice=Lattice.none(len(point.x)))
    return replace(search, problem=problem, stepper=PyomoStepper(problem), evaluations=evaluations)
