"""One local solve of a continuous problem: the way into Ω, and the method that suits."""

from types import ModuleType

import numpy as np

from pyomo_trfd.method import classic, loop
from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.requests import Routine
from pyomo_trfd.method.scales import Scales
from pyomo_trfd.method.search import Ending, Search
from pyomo_trfd.problem.triple import Problem
from pyomo_trfd.stopping import Reason, Stop, listed
from pyomo_trfd.subproblem.data import Stepper

METHODS: dict[str, ModuleType] = {"accelerated": loop, "classic": classic}

_GUESSED = 1e4  # how much more readily a variable without a value is moved into Ω
_MOST_GIVE = 1e6  # beyond which the projection is too ill-conditioned


def run(search: Search, point: Point) -> Routine[Ending]:
    return METHODS[search.options.method].run(search, point)


def refuse_if_undefined(problem: Problem, start: Point) -> None:
    if not start.eligible:
        undefined = problem.h.largest(~np.isfinite(problem.leaves(start.x, start.y).values))
        name = [problem.objective_name, *problem.row_names][int(np.argmax(undefined))]
        raise ValueError(
            f"The algebra of {name} is undefined at the start, or overflows. Initialize the "
            "variables where it is defined, and bound them to stay there."
        )


def feasible_start(
    problem: Problem, stepper: Stepper, keep_inputs: bool = False
) -> np.ndarray | Ending:
    """The start, projected onto Ω. With `keep_inputs`, what reaches no black box gives way."""
    omega = problem.omega
    x = omega.clip(problem.lattice.nearest(problem.start))
    scales = Scales.at_start(problem, x)
    yielding = keep_inputs & scales.algebraic & ~problem.integer
    give = np.where(problem.unset, _GUESSED, 1) * np.where(yielding, _GUESSED, 1)
    ease = scales.size(x) * np.minimum(give / give.min(initial=np.inf), _MOST_GIVE)
    try:
        projected = stepper.enter(x, ease)
    except Stop as stop:
        return Ending(stop.reason, stop.message)
    if projected is not None:
        return projected
    missed = [name for name, out in zip(omega.names, omega.missed(x), strict=True) if out]
    point = "integer point" if problem.integer.any() else "point"
    if omega.convex:
        empty = "appears to be empty" if omega.curved.size else "is empty"
        verdict = (
            f"The feasible set {empty}: no {point} was found that meets the algebra and bounds."
        )
    else:
        verdict = f"No {point} near the start meets the algebraic constraints (locally infeasible)."
    advice = "Relax them" if omega.convex else "Relax them, or start elsewhere"
    return Ending(Reason.INFEASIBLE, f"{verdict} The start violates {listed(missed)}. {advice}.")
