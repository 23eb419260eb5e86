"""What the methods say when they stop by themselves."""

import logging
import traceback

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.faults.advice import advice_on
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.optimality.tolerance import Tolerance
from pyomo_trfd.method.search import Ending, Search
from pyomo_trfd.stopping import NOT_SHOWN, Reason, listed
from pyomo_trfd.subproblem.data import Step


def infeasible(search: Search, point: Point) -> Ending:
    message = (
        "The constraints cannot be met nearby (locally infeasible). The least violating point "
        f"misses {search.penalty.misses(point)}. Relax them, or start elsewhere."
    )
    return Ending(Reason.INFEASIBLE, message, point)


def optimal(
    point: Point, tolerance: Tolerance, idle: list[str], certificate: Step | None
) -> Ending:
    message = "The point is feasible, and stationary as far as the differences can tell."
    cause = "The outputs carry noise, which" if tolerance.is_noisy else "The tolerance"
    message += f" {cause} allows an accuracy of about {tolerance.accuracy:.1e} in the objective."
    if idle:
        message += f" These variables have no effect here, and may be on a plateau: {listed(idle)}."
    return Ending(Reason.OPTIMAL, message, point, certificate, tolerance.accuracy)


def explored(search: Search) -> str:
    """For the message of a solve that may have stopped before it has looked in every direction."""
    if not (search.problem.prior and (points := search.evaluations.points)):
        return ""
    moves = np.array([point.inputs for point in points]) - points[0].inputs
    moves = matrices.scale_columns(moves, matrices.ratio(1.0, np.abs(moves).max(axis=0), 0.0))
    count, n = np.linalg.matrix_rank(moves, tol=1e-8), search.problem.n
    return f" The runs have explored {count:,} of the {n:,} directions."


def hopeless(search: Search) -> Ending | None:
    """For a black box that has worked at the start and nowhere else."""
    first = search.evaluations.first.entry
    entries = [sample.entry for sample in search.evaluations.samples]
    of_output, of_argument = search.problem.simulation.owners
    for entry in (entry for entry in entries if search.problem.apart or not entry.failure):
        if np.isin(
            of_argument[entry.arguments != first.arguments], of_output[np.isfinite(entry.y)]
        ).any():
            return None
    if not (failures := [entry.outcome for entry in entries if entry.outcome.failure]):
        return None
    error = failures[-1].error
    trace = "".join(traceback.format_exception(error)) if error else ""
    message = "Every run but the first has failed. Correct the black box."
    return Ending(Reason.ERROR, f"{message}\n{failures[-1].failure}\n{trace}")


def warn_of_missing_duals() -> None:
    logging.getLogger("pyomo_trfd").warning(
        "There are no duals: they need runs just outside the constraints, and those failed."
    )


def stalled(search: Search, noise: float, model: Model | None = None) -> Ending:
    """`noise` is relative to the outputs' size, and 0 if none was found."""
    failed, classic = len(search.evaluations.failures), search.options.method == "classic"
    advice = "Check that the black boxes are smooth there, and solve again from this point."
    if model and (at_fault := advice_on(model)):
        advice = at_fault
    elif noise and classic:
        advice = f'The outputs are noisy: pass noise={noise:.0e}, or use method="accelerated".'
    elif noise:
        advice = f"The outputs carry noise of about {noise:.0e} of their size, or are not smooth."
    elif failed:
        advice = f"{failed} runs failed: bound the variables to where the black boxes work."
    elif classic:
        advice = 'Scale the model, or use method="accelerated".'
    return Ending(Reason.STALLED, f"{NOT_SHOWN} {advice}")
