"""The iterations that the loop spends on testing the Jacobians and the cheap models."""

import math

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.optimality.tolerance import Tolerance
from pyomo_trfd.method.priors import jacobians
from pyomo_trfd.method.requests import Kind, Routine
from pyomo_trfd.method.sampling import sharpen
from pyomo_trfd.method.state import State
from pyomo_trfd.method.step import Plan

_UNEXPLORED = 0.3  # an uncertainty
_DIFFERENCE = 0.03  # in scales


def suspect_jacobians(state: State, plan: Plan) -> Routine[Kind | None]:
    """Test them after a poor step. If they pass, the iteration goes on to the next action."""
    model, multipliers = plan.model, plan.proposal.multipliers
    if model.problem.subspace or not state.search.priors.has_jacobians:
        return None
    poor = state.last in (Kind.SHRUNK, Kind.SHARPENED)
    if not (state.last is Kind.SAFEGUARD or (poor and jacobians.are_belied(model, multipliers))):
        return None
    if state.search.priors.table.dismiss():
        return Kind.REFIT
    held = yield from verify_jacobians(state, model, multipliers, plan.tolerance, thorough=False)
    return None if held else Kind.REFIT


def measure_cheap_slopes(state: State, plan: Plan) -> Routine[Kind | None]:
    """Where the steps have come to rest on the cheap models' slopes, measure the least known."""
    cheap, model = state.prior.cheap, plan.model
    if not (cheap and cheap.leaning and plan.proposal.predicted <= plan.tolerance.negligible):
        return None
    moves = model.coverage.most_uncertain(_UNEXPLORED, _DIFFERENCE)
    return Kind.REFIT if (yield from sharpen(model, moves)) else None


def verify_jacobians(
    state: State, model: Model, multipliers: np.ndarray, tolerance: Tolerance, thorough: bool = True
) -> Routine[bool]:
    """Test the Jacobians for any error that is more than slight, or that could upset a claim."""
    root, adjoints = math.sqrt(tolerance.relative), jacobians.influences(model, multipliers)
    shared = adjoints * np.count_nonzero(adjoints) ** 0.5
    # What would not matter within the claim's box.
    allowed = matrices.ratio(tolerance.negligible / (10 * root), shared, np.inf)
    harmless = np.minimum(root / 10 * model.surrogate.terms, allowed)
    if not (held := (yield from jacobians.verify(model, harmless, thorough))):
        state.faults.noise = None  # wrong slopes have passed for noise
    return held
