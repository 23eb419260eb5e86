"""Integer choices, from a subproblem with Ω linearized and tangents in place of what is curved.

HiGHS solves no MIQP or MINLP, so this only proposes: others must rate each choice.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_trfd import matrices
from pyomo_trfd.subproblem.clock import Clock
from pyomo_trfd.subproblem.compiled import NumericProgram
from pyomo_trfd.subproblem.data import Choice
from pyomo_trfd.subproblem.linear import Highs

_TANGENTS = 6.0 / 3.0 ** np.arange(8)  # of a square, in the scaled objective's unit
_FARTHEST = 1e4  # the most ranks that one proposal moves an integer, as the cuts need a bound
_BOX = 1e4  # holds the auxiliary variables until cuts do
_REFINEMENTS = 12  # of the curved rows, for one proposal


class Milp(NamedTuple):
    """What `Highs` reads of a Program."""

    c: np.ndarray
    G: sparse.csr_array
    b: np.ndarray
    equalities: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    clock: Clock


class Master:
    """Its columns are the program's w, the integers' ranks, one above each square, and binaries.

    Unless it is `confined`, it has no limits but the problem's own. Only a projection, whose
    objective cannot fall without end, can do without them.
    """

    def __init__(self, program: NumericProgram, confined: bool = True) -> None:
        self._program, instance = program, program.instance
        self._highs, self._size = Highs(mixed=True), len(program.c)
        self._c, self._integer = program.c, np.zeros(self._size, dtype=bool)
        auxiliary = np.arange(self._size) >= program.n
        boxed = auxiliary & bool(confined and program.compiled.curved_rows)
        self._lower = np.where(boxed, np.maximum(program.lower, -_BOX), program.lower)
        self._upper = program.upper
        self._rows = [(sparse.csr_array(program.G), program.b, program.equalities)]

        self._j = np.flatnonzero(instance.problem.integer)
        self._k = self._ranks(_FARTHEST if confined else np.inf)

        self._roots = _roots(program)
        count = self._roots.shape[0]
        self._first_t = len(self._c)
        self._columns(np.zeros(count), np.full(count, np.inf), cost=1.0)
        for z in (*_TANGENTS, *-_TANGENTS):
            self._touch_squares(np.full(count, z))

    def _ranks(self, farthest: float) -> np.ndarray:
        """A column for the rank of each integer, which is tied to its step."""
        instance, j = self._program.instance, self._j
        x, lengths, omega = instance.x, instance.lengths, instance.problem.omega
        lattice = instance.problem.lattice
        # A projection's instance leaves out the bounds that are far away.
        low = lattice.ranks(np.fmax(x + lengths * instance.lower, omega.lower))
        high = lattice.ranks(np.fmin(x + lengths * instance.upper, omega.upper))
        low = np.ceil(np.fmax(low, lattice.ranks(x) - farthest) - 1e-6)
        high = np.floor(np.fmin(high, lattice.ranks(x) + farthest) + 1e-6)
        k = np.zeros(len(x), dtype=int)
        k[j] = self._columns(low[j], high[j], integer=True)
        even = np.setdiff1d(j, list(lattice.lists))
        offsets = ((lattice.origins - x) / lattice.steps)[even]
        self._add([(even, (lengths / lattice.steps)[even]), (k[even], -1.0)], offsets, equal=True)
        for i, values in lattice.lists.items():
            reachable = (values[int(low[i]) : int(high[i]) + 1] - x[i]) / lengths[i]
            self._climb(i, k[i], reachable)
        return k[j]

    def _climb(self, step: int, rank: int, values: np.ndarray) -> None:
        """Let a step take these values: a binary for each gap says whether it is crossed."""
        gaps, first = np.diff(values), self._lower[rank]
        if not gaps.size or np.allclose(gaps, gaps[0], rtol=1e-9, atol=0):
            gap, offset = gaps.max(initial=0), values[:1].sum()
            self._add_row(np.array([step, rank]), np.array([1, -gap]), offset - gap * first)
            return
        crossed = self._columns(np.zeros(len(gaps)), np.ones(len(gaps)), integer=True)
        self._add([(crossed[1:], 1.0), (crossed[:-1], -1.0)], np.zeros(len(gaps) - 1))
        self._add_row(np.append(step, crossed), np.append(1, -gaps), values[0])
        self._add_row(np.append(rank, crossed), np.append(1, -np.ones(len(gaps))), first)

    def choices(self) -> Iterator[Choice]:
        """Each once, the likeliest first."""
        seen = set()
        while (w := self._solved()) is not None:
            k = np.round(w[self._k]) + 0.0
            if k.tobytes() in seen:  # the cut was lost in HiGHS's tolerance
                return
            seen.add(k.tobytes())
            x = self._program.instance.point(w[: self._program.n])
            x[self._j] = k
            x[self._j] = self._program.instance.problem.lattice.values(x)[self._j]
            yield Choice(x, -float(self._c @ w) * self._program.instance.unit)
            if np.isinf([self._lower[self._k], self._upper[self._k]]).any():
                return  # the cut needs bounds
            self._touch_squares(self._roots @ w[: self._size])
            self._exclude(k)

    @property
    def is_exhausted(self) -> bool:
        """Whether the latest MILP was shown to have no solution, within its limits."""
        return self._highs.infeasible

    def _solved(self) -> np.ndarray | None:
        for _ in range(_REFINEMENTS):
            self._program.clock.check()
            blocks, b, equalities = zip(*self._rows, strict=True)
            for block in blocks:
                block.resize(block.shape[0], len(self._c))
            rows = sparse.vstack(blocks, "csr"), np.concatenate(b), np.concatenate(equalities)
            milp = Milp(self._c, *rows, self._lower, self._upper, self._program.clock)
            solution = self._highs(milp, self._integer)
            if not (solution and self._cut_off(solution.w[: self._size])):
                break
        return solution.w if solution else None

    def _cut_off(self, w: np.ndarray) -> bool:
        """Add tangents of the curved rows that w misses, which are convex. False if none."""
        program, compiled = self._program, self._program.compiled
        if not compiled.curved_rows:
            return False
        for point in (w, w + 1e-3 * (np.arange(len(w)) >= program.n)):  # a norm has no slope at 0
            sweep = compiled.curved_rows.at(np.concatenate([program.T @ point, program.params]))
            slopes = sparse.csr_array(sweep.jacobian(compiled.seed) @ program.T)
            if np.isfinite(sweep.values).all() and np.isfinite(slopes.data).all():
                break
        missed = np.flatnonzero(np.isfinite(sweep.values) & (sweep.values > 1e-4))
        slopes = matrices.finite(slopes[missed])
        self._rows.append((slopes, slopes @ point - sweep.values[missed], missed < 0))
        return bool(missed.size)

    def _touch_squares(self, z: np.ndarray) -> None:
        """t ≥ (r w)² / 2, by its tangent where r w = z."""
        count = len(z)
        gap = sparse.csr_array((count, self._first_t - self._size))
        rows = [matrices.scale_rows(self._roots, z), gap, -sparse.eye_array(count)]
        self._rows.append((sparse.hstack(rows, "csr"), z**2 / 2, np.zeros(count, dtype=bool)))

    def _exclude(self, k: np.ndarray) -> None:
        """Some integer must rise, or some must fall. Off its bounds, that takes a binary."""
        low, high = self._lower[self._k], self._upper[self._k]
        inner = (low < k) & (k < high)
        ends = np.zeros(inner.sum()), np.ones(inner.sum())
        up, down = (self._columns(*ends, integer=True) for _ in range(2))
        self._add([(up, (k + 1 - low)[inner]), (self._k[inner], -1.0)], -low[inner])
        self._add([(down, (high - k + 1)[inner]), (self._k[inner], 1.0)], high[inner])
        row = np.zeros(len(self._c))
        row[up] = row[down] = -1
        row[self._k] = np.where(inner, 0, np.where(k == low, -1, 1))
        limit = np.array([row[self._k] @ k - 1])
        self._rows.append((sparse.csr_array(row[None, :]), limit, np.zeros(1, dtype=bool)))

    def _columns(
        self, lower: np.ndarray, upper: np.ndarray, cost: float = 0.0, integer: bool = False
    ) -> np.ndarray:
        first, count = len(self._c), len(lower)
        self._lower, self._upper = np.append(self._lower, lower), np.append(self._upper, upper)
        self._c = np.append(self._c, np.full(count, cost))
        self._integer = np.append(self._integer, np.full(count, integer))
        return first + np.arange(count)

    def _add_row(self, columns: np.ndarray, values: np.ndarray, b: float) -> None:
        """An equality."""
        row = sparse.csr_array((values, (0 * columns, columns)), shape=(1, len(self._c)))
        self._rows.append((row, np.array([b]), np.ones(1, dtype=bool)))

    def _add(
        self, terms: list[tuple[np.ndarray, np.ndarray | float]], b: np.ndarray, equal: bool = False
    ) -> None:
        """A row for each entry of b, with an entry from each pair of columns and values."""
        columns = np.concatenate([columns for columns, _ in terms])
        values = np.concatenate([np.broadcast_to(values, len(b)) for _, values in terms])
        places = np.tile(np.arange(len(b)), len(terms)), columns
        rows = sparse.csr_array((values, places), shape=(len(b), len(self._c)))
        self._rows.append((rows, b, np.full(len(b), equal)))


def _roots(program: NumericProgram) -> sparse.csr_array:
    """R such that the quadratic term is ½‖R w‖², with no more rows than it needs."""
    compiled = program.compiled
    squares = sparse.csr_array(compiled.squares) @ sparse.csr_array(program.T)
    roots = matrices.scale_rows(squares, np.sqrt(np.maximum(compiled.square_weights, 0)))
    roots = roots[matrices.largest(roots, axis=1) > 0]
    if program.P is None or roots.shape[0] <= len(np.unique(roots.indices)):
        return sparse.csr_array(roots)
    values, vectors = np.linalg.eigh(matrices.to_dense(program.P))
    kept = values > 1e-12 * values[-1]
    return sparse.csr_array(np.sqrt(values[kept])[:, None] * vectors.T[kept])
