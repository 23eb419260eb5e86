"""The paper's Step 3: a step from the model, with the penalty's weights raised as it needs."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.matrices import Matrix
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.optimality.tolerance import tolerance_of
from pyomo_trfd.method.region import Damping
from pyomo_trfd.problem.embedded import Embedded
from pyomo_trfd.problem.slopes import Linear
from pyomo_trfd.subproblem.data import Exact, Region, Step

AT_THE_EDGE = 0.9  # of the radius: a longer step is held back by it
_PASSES = 3  # more cost time and gain no runs
_SETTLED = 0.01  # of the predicted decrease: after a pass that gains less, no other follows
_STRAIGHT = 1e-3  # the same, for what the linearization missed


class Proposal(NamedTuple):
    x: np.ndarray
    predicted: float  # the decrease of the merit function that the model predicts
    multipliers: np.ndarray  # of the leaves
    linear_decrease: float = 0.0  # what the first linearization promised, even if the step overshot


def steer(
    model: Model, radius: float, multipliers: np.ndarray, damping: Damping | None = None
) -> Proposal:
    """Raise the penalty's weights, and drop its margins, as far as a step needs. Gives it."""
    while True:
        best = _best(model, model.region(radius), multipliers, None, damping)
        held = model.length(best.x) > AT_THE_EDGE * radius
        if not model.search.penalty.release(model.point, best.predicted, held):
            return _inside(model, best)


def propose(
    model: Model,
    radius: float,
    multipliers: np.ndarray,
    walled: bool = True,
    damping: Damping | None = None,
    weights: np.ndarray | None = None,
) -> Proposal:
    """The step for these weights, or else for the penalty's as they stand."""
    weights = model.search.penalty.weights if weights is None else weights
    return _inside(model, _best(model, model.region(radius, walled), multipliers, weights, damping))


def _best(
    model: Model,
    region: Region,
    multipliers: np.ndarray,
    weights: np.ndarray | None,
    damping: Damping | None,
) -> Proposal:
    """Without `weights`, it steers the penalty's."""
    problem, root = model.problem, model.damping_root(damping) if damping else None
    best = _in_full_space(model, region, multipliers, weights, root) if problem.full_space else None
    if not best:
        best = _linearized(model, region, multipliers, weights, root)
        if problem.row_names and best.linear_decrease > 0 and not best.predicted:
            again = _linearized(model, region, _cautious(model, best, multipliers), weights, root)
            best = again if again.predicted else best
    return best


def _inside(model: Model, best: Proposal) -> Proposal:
    inside = model.frame.projected(best.x) if model.problem.omega.names else None
    return best if inside is None else best._replace(x=inside)


def stationarity(model: Model, radius: float, proposal: Proposal, exactly: bool) -> float:
    """The paper's η. Where a subproblem takes long, the proposal's decrease stands in."""
    if model.costly and not exactly:
        return proposal.predicted / radius
    search = model.search
    step = search.stepper.solve(model.linear, search.penalty.weights, model.region(radius))
    return step.decrease / radius if step.solved else math.nan


def _linearized(
    model: Model,
    region: Region,
    multipliers: np.ndarray,
    given: np.ndarray | None,
    damping_root: Matrix,
) -> Proposal:
    """A few steps of sequential quadratic programming, which bend the step along a valley."""
    penalty, h, x, best = model.search.penalty, model.problem.h, model.point.x, None
    weights = penalty.weights if given is None else given
    damped = damping_root is not None and model.search.renews  # with few inputs, `spiral` is dearer
    for done in range(_PASSES):
        linear, hessian_root = model.expansion(x, multipliers)
        if damping_root is not None:
            hessian_root = matrices.vstack([hessian_root, damping_root])
        solve = _solver(model, linear, region, hessian_root, damped)
        steered = given is None and not done
        step = penalty.steer(linear.F, linear.at, solve, damped) if steered else solve(weights)
        x, multipliers = step.x, step.multipliers
        predicted = model.predicted_decrease(step.x, weights)
        if best is None or predicted > best.predicted:
            linear_decrease = best.linear_decrease if best else step.decrease
            best = Proposal(x, predicted if predicted > 0 else 0.0, multipliers, linear_decrease)
        foretold = weights @ h(model.linear.F) - weights @ h(linear.at(x))
        settled = not step.decrease > _SETTLED * best.predicted
        if (
            settled
            or abs(foretold - predicted) <= _STRAIGHT * predicted
            or not np.isfinite(predicted)
        ):
            break
    assert best is not None
    return best


def _cautious(model: Model, overshot: Proposal, multipliers: np.ndarray) -> np.ndarray:
    """With the full weight on each row that a step has missed, so that all its curvature counts.

    Without it, `bracket` in the suite `coarse` takes over twice the runs.
    """
    problem, x, raised = model.problem, overshot.x, multipliers.copy()
    nodes = problem.h.nodes(problem.leaves(x, model.at(x).y).values)
    bodies, missed = nodes[problem.row_nodes], nodes[problem.h.roots[1:]] > 0
    raised[problem.row_nodes[missed]] = (np.sign(bodies) * model.search.penalty.weights[1:])[missed]
    return raised


def _solver(
    model: Model, linear: Linear, region: Region, hessian_root: Matrix, damped: bool
) -> Callable[[np.ndarray], Step]:
    """The step towards feasibility alone is a yardstick, so it must be as damped as the others."""
    stepper = model.search.stepper
    return lambda weights: stepper.solve(
        linear, weights, region, hessian_root if weights[0] or damped else None
    )


def _in_full_space(
    model: Model,
    region: Region,
    multipliers: np.ndarray,
    given: np.ndarray | None,
    damping_root: Matrix,
) -> Proposal | None:
    """Ipopt's step on the whole algebra. None if Ipopt has failed."""
    search, x, whole = model.search, model.point.x, Embedded(model.problem, model.at)
    # Only the surrogate needs a trust region.
    region = region._replace(radii=np.where(model.scales.algebraic, math.inf, region.radii))
    size = tolerance_of(model, search.penalty.weights, multipliers).wanted / search.options.accuracy

    def solve(weights: np.ndarray) -> Step:
        task = Exact(whole, weights, region, model.frame.scales, size, damping_root)
        return search.stepper.solve_exactly(task)

    if given is None:
        step = search.penalty.steer(model.linear.F, lambda x: whole.at(x).leaves.values, solve)
    else:
        step = solve(given)
    if step.decrease > 0:
        return Proposal(step.x, step.decrease, step.multipliers)
    return Proposal(x, 0.0, step.multipliers) if step.solved else None
