"""An interior-point method for large programs with a dense Jacobian.

A fit of n variables to m outputs has m rows, each with an auxiliary variable of its own.
Eliminating both leaves one dense n × n system, which BLAS forms in a fraction of the time that a
general solver spends on the same program. The iteration is Mehrotra's predictor-corrector.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse

from pyomo_trfd import matrices
from pyomo_trfd.subproblem.compiled import NumericProgram, Solution

_TOLERANCE = 1e-10
_ITERATIONS = 60
_LARGEST_CORE = 3_000


class _Rows:
    """All inequalities as C w ≤ d: the program's rows, then its lower and upper bounds."""

    def __init__(self, program: NumericProgram, own: np.ndarray, G: sparse.csc_array) -> None:
        self.own, self.core = own, np.setdiff1d(np.arange(G.shape[1]), own)
        self.owner, self.entry = G.indices[G.indptr[own]], G.data[G.indptr[own]]
        self.dense = G[:, self.core].toarray(order="C")
        self.P = np.zeros((len(self.core),) * 2)
        if program.P is not None:
            self.P = matrices.to_dense(program.P[self.core][:, self.core])
        # A variable held between equal bounds gets a sliver of room, which clipping takes back.
        sliver = np.where(program.upper - program.lower < 1e-12, 1e-12, 0)
        lower, upper = np.isfinite(program.lower), np.isfinite(program.upper)
        identity = sparse.eye_array(G.shape[1], format="csr")
        self.bounds = sparse.vstack([-identity[lower], identity[upper]], format="csr")
        self.d = np.concatenate([program.b, -program.lower[lower], (program.upper + sliver)[upper]])
        self.m = G.shape[0]

    def times(self, w: np.ndarray) -> np.ndarray:
        rows = self.dense @ w[self.core]
        rows[self.owner] += self.entry * w[self.own]
        return np.concatenate([rows, self.bounds @ w])

    def transposed_times(self, z: np.ndarray) -> np.ndarray:
        result = z[self.m :] @ self.bounds
        result[self.core] += z[: self.m] @ self.dense
        result[self.own] += self.entry * z[self.owner]
        return result

    def factorized(self, weights: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The solution of (P + Cᵀ diag(weights) C) dw = r, as a function of r."""
        on_rows, diagonal = weights[: self.m].copy(), weights[self.m :] @ abs(self.bounds)
        coupling = on_rows[self.owner] * self.entry
        pivots = diagonal[self.own] + coupling * self.entry
        on_rows[self.owner] *= diagonal[self.own] / pivots
        scaled = self.dense * np.sqrt(on_rows)[:, None]
        system = self.P + scaled.T @ scaled
        system[np.diag_indices_from(system)] *= 1 + 1e-14
        factor = linalg.cho_factor(system + np.diag(diagonal[self.core]), check_finite=False)

        def solve(r: np.ndarray) -> np.ndarray:
            passed = np.bincount(self.owner, coupling * r[self.own] / pivots, self.m)
            dw = np.empty_like(r)
            core = linalg.cho_solve(factor, r[self.core] - passed @ self.dense, check_finite=False)
            dw[self.core] = core
            dw[self.own] = (r[self.own] - coupling * (self.dense @ core)[self.owner]) / pivots
            return dw

        return solve


def solve_condensed(program: NumericProgram) -> Solution | None:
    """None if the program lacks the structure."""
    G = sparse.csc_array(program.G)
    alone = np.diff(G.indptr) == 1
    alone[: program.n] = False
    if program.P is not None:
        alone &= matrices.largest(program.P, axis=0) == 0
    _, first = np.unique(G.indices[G.indptr[:-1][alone]], return_index=True)
    own = np.flatnonzero(alone)[first]
    if program.equalities.any() or G.shape[1] - len(own) > min(2 * program.n + 50, _LARGEST_CORE):
        return None
    try:
        return _iterate(program, _Rows(program, own, G))
    except linalg.LinAlgError:
        return None


def _iterate(program: NumericProgram, C: _Rows) -> Solution | None:
    w = np.zeros(len(program.c))
    slack = np.maximum(C.d, 1.0)
    z = 1 / slack
    for _ in range(_ITERATIONS):
        dual = program.c + C.transposed_times(z)
        dual[C.core] += C.P @ w[C.core]
        primal = C.times(w) + slack - C.d
        gap = slack @ z
        error = max(gap, np.abs(dual).max() / 100, np.abs(primal / (1 + np.abs(C.d))).max())
        if not error > _TOLERANCE:
            break
        program.clock.check()
        solve = C.factorized(z / slack)
        target = -slack * z
        for predicting in (True, False):
            dw = solve(-dual - C.transposed_times((target + z * primal) / slack))
            ds = -primal - C.times(dw)
            dz = (target - z * ds) / slack
            length = 1 / max(1.0, np.max(-ds / slack) / 0.995, np.max(-dz / z) / 0.995)
            if predicting:
                centring = ((slack + length * ds) @ (z + length * dz) / gap) ** 3
                target += centring * gap / len(z) - ds * dz
        w, slack, z = w + length * dw, slack + length * ds, z + length * dz
    return Solution(w, z[: C.m], bool(error <= 10 * _TOLERANCE)) if np.isfinite(error) else None
