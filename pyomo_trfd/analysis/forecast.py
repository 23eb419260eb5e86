"""What the solve's own runs say of the outputs around its solution."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_trfd.method.faults.misfits import examine
from pyomo_trfd.method.frame import Frame
from pyomo_trfd.method.runs import Insight, Point, Runs, Sample
from pyomo_trfd.method.search import Search
from pyomo_trfd.method.state import model_around
from pyomo_trfd.method.surrogate.joint import Joint
from pyomo_trfd.method.surrogate.regression import Constant, Regression
from pyomo_trfd.method.units import Units
from pyomo_trfd.subproblem.stepper import PyomoStepper

_CLEANEST = 1e-12  # of an output's size: few simulators are exact to their last bits


class Forecast(NamedTuple):
    search: Search
    units: Units
    frame: Frame
    fit: Regression | Constant  # in the frame's coordinates
    sizes: np.ndarray  # of the outputs, or of their changes over a unit
    noise: np.ndarray  # suspected noise counts too: it costs little to allow for too much
    rejects: Callable[[Point], bool]  # whether a run is wild


def forecast(search: Search, point: Point, insight: Insight | None, runs: list[Sample]) -> Forecast:
    search = _holding_integers(search, point, runs)
    insight = insight or Insight(Units.at_start(search.problem, search.runs.first.x))
    model = model_around(search, point, insight)
    frame, sizes = Frame(search, point, model.frame.units), np.abs(point.y) + model.steepness(1)
    noise = np.maximum.reduce([model.noise, model.suspected, _CLEANEST * sizes])
    # The runs of many small calls are too few for one regression in all inputs.
    fit = (
        model.surrogate.fit if isinstance(model.surrogate, Joint) else Constant(frame.basis, noise)
    )

    def rejects(there: Point) -> bool:
        return bool(examine(model, Sample(there.x, there.entry, there)).any())

    return Forecast(search, insight.units, frame, fit, sizes, noise, rejects)


def _holding_integers(search: Search, point: Point, samples: list[Sample]) -> Search:
    """A search that cannot move them, and knows only the runs that share their values."""
    problem, omega = search.problem, search.problem.omega
    runs = Runs([other for other in samples if (other.x == point.x)[problem.integer].all()])
    if not problem.integer.any():
        return replace(search, runs=runs)
    lower, upper = (np.where(problem.integer, point.x, end) for end in (omega.lower, omega.upper))
    omega, none = replace(omega, lower=lower, upper=upper), np.zeros_like(problem.integer)
    problem = replace(problem, omega=omega, integer=none)
    return replace(search, problem=problem, stepper=PyomoStepper(problem), runs=runs)
