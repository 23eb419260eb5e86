"""The values and derivatives of a program with curved rows."""

import functools
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_trfd import matrices
from pyomo_trfd.algebra.tape import Sweep
from pyomo_trfd.matrices import Matrix
from pyomo_trfd.problem.embedded import EmbeddedSweep
from pyomo_trfd.subproblem.compiled import NumericProgram, Solution


class ForIpopt:
    """A program in cyipopt's terms: its rows are at most `upper`, or are equal to it."""

    def __init__(
        self,
        program: NumericProgram,
        start: np.ndarray,
        bounds: tuple[np.ndarray, np.ndarray],
        upper: np.ndarray,
        equal: np.ndarray,
    ) -> None:
        self.program, self.start, (self.floor, self.ceiling) = program, start, bounds
        self.upper, self.equal = upper, equal
        self.alarms: list[BaseException] = []
        self.interrupts: list[Any] = []

    def jacobian_matrix(self, w: np.ndarray) -> Matrix:
        raise NotImplementedError

    def hessian_matrix(self, w: np.ndarray, duals: np.ndarray, weight: float) -> Matrix:
        raise NotImplementedError

    def solution(self, w: np.ndarray, duals: np.ndarray, converged: bool) -> Solution | None:
        raise NotImplementedError

    @functools.cached_property
    def _patterns(self) -> tuple[Any, Any]:
        """Where the derivatives can be nonzero, as seen at the start and at a generic point."""
        spread = np.random.default_rng(0).uniform(0.5, 1, len(self.start) + len(self.upper))
        generic = self.start + 1e-2 * spread[: len(self.start)]
        generic = np.where(generic > self.ceiling, np.maximum(-generic, self.floor), generic)
        duals = spread[len(self.start) :]
        jacobian = abs(self.jacobian_matrix(self.start)) + abs(self.jacobian_matrix(generic))
        hessian = abs(self.hessian_matrix(self.start, duals, 1.0))
        hessian = hessian + abs(self.hessian_matrix(generic, duals, 1.0))
        rows, columns = hessian.nonzero()
        return jacobian.nonzero(), (rows[rows >= columns], columns[rows >= columns])

    def jacobianstructure(self) -> Any:
        return self._patterns[0]

    def hessianstructure(self) -> Any:
        return self._patterns[1]

    def jacobian(self, w: np.ndarray) -> np.ndarray:
        return _gathered(self.jacobian_matrix(w), self._patterns[0])

    def hessian(self, w: np.ndarray, duals: np.ndarray, weight: float) -> np.ndarray:
        try:
            return _gathered(self.hessian_matrix(w, duals, weight), self._patterns[1])
        except BaseException as error:  # cyipopt loses what this one callback raises
            self.alarms.append(error)
            return np.zeros(len(self._patterns[1][0]))

    def intermediate(self, *progress: float) -> bool:
        """Whether Ipopt is to go on."""
        return not (self.alarms or self.interrupts) and self.program.clock.left() > 0


class Callbacks(ForIpopt):
    """Its rows are the linear, the model's curved, and then the links of z to the algebra."""

    def __init__(self, program: NumericProgram) -> None:
        compiled, instance = program.compiled, program.instance
        dense, width = matrices.is_dense(program.T), len(program.c)
        params = matrices.zeros(len(program.params), width, dense)
        self._model_seed = matrices.vstack([program.T, params])
        steps = matrices.diagonal(instance.lengths, dense)
        self._algebra_seed = matrices.hstack(
            [steps, matrices.zeros(program.n, width - program.n, dense)]
        )
        self._latest: tuple[np.ndarray, Sweep | EmbeddedSweep] | None = None
        self._links = program.T[program.curved]
        self._leaves = program.curved - instance.algebra_offset
        self._factors = instance.factors[program.curved]
        self._origin = instance.algebra.at(instance.x).values[self._leaves]
        self._own = compiled.curved_rows.size if compiled.curved_rows else 0

        upper = np.concatenate([program.b, np.zeros(self._own + len(self._leaves))])
        equal = np.concatenate(
            [program.equalities, np.zeros(self._own, bool), np.ones(len(self._leaves), bool)]
        )
        # A row on one variable becomes its bound, which Ipopt never crosses: a 2-norm needs that.
        floor = program.lower.copy()
        G = sparse.csr_array(program.G)
        for row in np.flatnonzero((np.diff(G.indptr) == 1) & ~program.equalities):
            column, entry = G.indices[G.indptr[row]], G.data[G.indptr[row]]
            if column >= program.n + len(self._leaves) and entry < 0:
                floor[column] = max(floor[column], program.b[row] / entry)
        start = np.zeros(width)
        start[program.n :] = np.maximum(0, floor[program.n :] + 1e-2)
        super().__init__(program, start, (floor, program.upper), upper, equal)

    def _own_at(self, w: np.ndarray) -> Sweep | None:
        rows = self.program.compiled.curved_rows
        return rows.at(np.concatenate([self.program.T @ w, self.program.params])) if rows else None

    def _algebra_at(self, w: np.ndarray) -> Sweep | EmbeddedSweep:
        """Ipopt asks several times over at one point."""
        instance, u = self.program.instance, w[: self.program.n]
        if self._latest is None or not np.array_equal(u, self._latest[0]):
            self._latest = u.copy(), instance.algebra.at(instance.x + instance.lengths * u)
        return self._latest[1]

    def curved_entries(self, w: np.ndarray) -> np.ndarray:
        """Of z, as the algebra has them."""
        return self._factors * (self._algebra_at(w).values[self._leaves] - self._origin)

    def curved_slopes(self, w: np.ndarray) -> Matrix:
        slopes = self._algebra_at(w).jacobian(self._algebra_seed)[self._leaves]
        return matrices.scale_rows(slopes, self._factors)

    def row_slopes(self, w: np.ndarray) -> Matrix:
        """Of all rows but the links."""
        own, G = self._own_at(w), self.program.G
        return matrices.vstack([G, own.jacobian(self._model_seed)]) if own else G

    def objective(self, w: np.ndarray) -> float:
        return self.program.value(w)

    def gradient(self, w: np.ndarray) -> np.ndarray:
        return self.program.c + (0 if self.program.P is None else self.program.P @ w)

    def constraints(self, w: np.ndarray) -> np.ndarray:
        rows = [self.program.G @ w]
        if own := self._own_at(w):
            rows.append(own.values)
        if self._leaves.size:
            rows.append(self.curved_entries(w) - self._links @ w)
        return np.concatenate(rows)

    def jacobian_matrix(self, w: np.ndarray) -> Matrix:
        links = [self.curved_slopes(w) - self._links] if self._leaves.size else []
        return matrices.vstack([self.row_slopes(w), *links])

    def hessian_matrix(
        self, w: np.ndarray, duals: np.ndarray, weight: float, clip: bool = False
    ) -> Matrix:
        """Of the Lagrangian. `clip` leaves out where Ω's algebra bends downwards."""
        duals, P = duals[len(self.program.b) :], self.program.P
        parts = [] if P is None else [weight * P]
        if own := self._own_at(w):
            parts.append(matrices.gram(*own.curvature(duals[: self._own], self._model_seed)))
        if self._leaves.size:
            algebra = self._algebra_at(w)
            on_leaves = np.zeros(len(algebra.values))
            on_leaves[self._leaves] = self._factors * duals[self._own :]
            rows, bends = algebra.curvature(on_leaves, self._algebra_seed)
            parts.append(matrices.gram(rows, np.maximum(bends, 0) if clip else bends))
        return sum(parts[1:], parts[0])

    def solution(self, w: np.ndarray, duals: np.ndarray, converged: bool) -> Solution | None:
        linear = len(self.program.b)
        finite = np.isfinite(w).all() and np.isfinite(duals).all()
        return Solution(w, duals[:linear], converged, duals[linear:]) if finite else None


def _gathered(matrix: Matrix, pattern: Any) -> np.ndarray:
    # Ipopt's linear solver can crash on entries that are not finite.
    values = matrix[pattern] if len(pattern[0]) else np.zeros(0)
    return np.nan_to_num(values, posinf=1e20, neginf=-1e20)
