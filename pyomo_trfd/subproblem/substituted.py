"""A curved program without its curved entries of z, which are computed from the step instead.

That is the model as its author wrote it. With an equality for each of those entries, Ipopt's line
search can take hundreds of iterations where this takes ten.
"""

import numpy as np
from scipy import sparse

from pyomo_trfd import matrices
from pyomo_trfd.matrices import Matrix
from pyomo_trfd.subproblem.callbacks import Callbacks, ForIpopt
from pyomo_trfd.subproblem.compiled import NumericProgram, Solution


class Substituted(ForIpopt):
    """Its variables v are the program's w, less those entries."""

    def __init__(self, program: NumericProgram) -> None:
        self._whole = whole = Callbacks(program)
        self._z = slice(program.n, program.n + len(program.curved))
        self._rows = len(whole.upper) - len(program.curved)
        self._kept = np.delete(np.arange(len(program.c)), self._z)
        self._latest: tuple[np.ndarray, np.ndarray] | None = None
        self._chain: Matrix | None = None
        self._identity = sparse.eye_array(len(program.c), format="csr")[:, self._kept]
        limits = whole.upper[: self._rows], whole.equal[: self._rows]
        bounds = whole.floor[self._kept], program.upper[self._kept]
        super().__init__(program, whole.start[self._kept], bounds, *limits)

    def _w(self, v: np.ndarray) -> np.ndarray:
        if self._latest is None or not np.array_equal(v, self._latest[0]):
            w = np.zeros(len(self.program.c))
            w[self._kept] = v
            w[self._z] = self._whole.curved_entries(w)
            self._latest, self._chain = (v.copy(), w), None
        return self._latest[1]

    def _dw(self, v: np.ndarray) -> Matrix:
        w = self._w(v)
        if self._chain is None:
            slopes = self._whole.curved_slopes(w)[:, self._kept]
            ends = self._identity[: self._z.start], self._identity[self._z.stop :]
            self._chain = matrices.vstack([ends[0], slopes, ends[1]])
        return self._chain

    def _links(self, w: np.ndarray, duals: np.ndarray, weight: float) -> np.ndarray:
        """The duals, followed by those that the equalities for z would have had."""
        slope = weight * self._whole.gradient(w) + duals @ self._whole.row_slopes(w)
        return np.concatenate([duals, slope[self._z]])

    def objective(self, v: np.ndarray) -> float:
        return self._whole.objective(self._w(v))

    def gradient(self, v: np.ndarray) -> np.ndarray:
        return np.nan_to_num(
            self._whole.gradient(self._w(v)) @ self._dw(v), posinf=1e20, neginf=-1e20
        )

    def constraints(self, v: np.ndarray) -> np.ndarray:
        return self._whole.constraints(self._w(v))[: self._rows]

    def jacobian_matrix(self, v: np.ndarray) -> Matrix:
        return self._whole.row_slopes(self._w(v)) @ self._dw(v)

    def hessian_matrix(self, v: np.ndarray, duals: np.ndarray, weight: float) -> Matrix:
        w, dw = self._w(v), self._dw(v)
        return dw.T @ (self._whole.hessian_matrix(w, self._links(w, duals, weight), weight) @ dw)

    def solution(self, v: np.ndarray, duals: np.ndarray, converged: bool) -> Solution | None:
        w = self._w(v)
        return self._whole.solution(w, self._links(w, duals, 1.0), converged)
