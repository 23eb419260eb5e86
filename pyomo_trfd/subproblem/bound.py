"""How low a program can go, by the duals of a solution and whatever its solver says.

For any duals of the right sign, the Lagrangian lies below the objective on the feasible set, and
above its own tangent. So the least of that tangent within the bounds is a bound on the optimum.
With rows that are not convex it is the residual of the KKT conditions, in the objective's units.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_trfd import matrices
from pyomo_trfd.subproblem.callbacks import Callbacks
from pyomo_trfd.subproblem.compiled import NumericProgram, Solution

# At the optimum no term has changed by more than the objective's unit, or a row by more than its
# own, so an auxiliary variable need not go farther than this.
_AUXILIARY_RANGE = 2.0


def lower_bounds(program: NumericProgram, solution: Solution) -> Iterator[float]:
    """A cheap bound and then, where there is curvature, one that uses it."""
    w, calls = solution.w, Callbacks(program) if program.is_curved else None
    if calls is None:
        duals, equal, rows = solution.duals, program.equalities, program.G
        excess, lower = rows @ w - program.b, program.lower
    else:
        duals = np.concatenate([solution.duals, solution.curved_duals])
        equal, rows, lower = calls.equal, calls.jacobian_matrix(w), calls.floor
        excess = calls.constraints(w) - calls.upper
    duals = np.where(equal, duals, np.maximum(duals, 0))
    gradient = program.c if program.P is None else program.c + program.P @ w
    level = float((program.c + gradient) @ w / 2 + duals @ excess)
    residual = gradient + duals @ rows
    far = _AUXILIARY_RANGE + np.abs(w)
    far[: program.n] = math.inf
    down, up = np.maximum(lower - w, -far), np.minimum(program.upper - w, far)

    def least(slope: np.ndarray) -> float:
        return float(slope @ np.where(slope > 0, down, up))

    yield level + least(residual)

    # The tangent at a point nearer to the Lagrangian's minimum is flatter.
    hessian = program.P if calls is None else calls.hessian_matrix(w, duals, 1.0)
    if hessian is None or not np.isfinite(matrices.entries(hessian)).all():
        return
    room = np.abs(np.where(residual > 0, down, up))
    damping = (np.abs(residual) + 1e-12) / (room + 1e-12)
    try:
        if matrices.is_dense(hessian):
            back = np.linalg.solve(hessian + np.diag(damping), residual)
        else:
            back = splu(sparse.csc_array(hessian + sparse.diags_array(damping))).solve(residual)
    except (np.linalg.LinAlgError, RuntimeError):  # singular
        return
    bent = hessian @ back
    yield level - abs(float(back @ bent)) / 2 + least(residual - bent)
