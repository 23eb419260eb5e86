"""Coordinates around a point, and the way from a move in them to a point of Ω."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import lsqr, splu

from pyomo_trfd import matrices
from pyomo_trfd.matrices import Matrix
from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.search import Search
from pyomo_trfd.problem.slopes import inputs_at
from pyomo_trfd.problem.triple import ROUNDING, TOLERANCE

_CLOSED = 1e-10  # a direction that keeps less of its square within the equalities has no room
ROOM = 1e-3  # the least share of a move that is worth a run
_MOSTLY = 2 / 3  # of a move: with room for so much, the other side is not tried
_DEFLECTED = 0.3  # of an input's move: if Ω leaves less, it is moved another way too
_YIELDING = 1e3  # how much more readily a projection moves the variables that reach no black box


class Leg(NamedTuple):
    """One evaluation of a stencil."""

    inputs: list[int]  # those whose effects it shows; no two of them share a block
    move: np.ndarray


class Frame:
    """s is the change of the black boxes' inputs ξ, in scales of their size.

    Unless `across`, only the directions that Ω's equalities leave open are used.
    """

    def __init__(self, search: Search, point: Point, scales: np.ndarray, across: bool = False):
        self.search, self._problem, self.across = search, search.problem, across
        self.point, self.scales = point, scales
        self.input_slopes = inputs_at(self._problem, point.x)[1]
        reach = abs(self.input_slopes) @ scales
        self.input_scales = np.where(reach > 0, reach, 1.0)

    def coordinates(self, inputs: np.ndarray) -> np.ndarray:
        return (inputs - self.point.inputs) / self.input_scales

    def move_to(self, x: np.ndarray) -> np.ndarray:
        return self.coordinates(self._problem.inputs.at(x).values)

    def normalized(self, move: np.ndarray) -> np.ndarray:
        """With a length of 1 in each block that it moves."""
        inputs = self._problem.blocks.inputs
        return move * matrices.ratio(1.0, inputs.T.largest(inputs.norms(move)), 0.0)

    def random_direction(self, rng: np.random.Generator) -> np.ndarray:
        return self.normalized(self.basis @ rng.standard_normal(self.basis.shape[1]))

    def stencil(self, length: float) -> list[Leg]:
        """Moves that span the open directions, each as near to an input's axis as it can be."""
        n, k = self.basis.shape
        chosen, directions = np.arange(k), self.basis.T
        if 0 < k < n:
            chosen = np.sort(linalg.qr(self.basis.T, mode="r", pivoting=True)[1][:k])
            directions = self.basis[chosen] @ self.basis.T
            directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        return [Leg([i], length * d) for i, d in zip(chosen.tolist(), directions, strict=True)]

    @property
    def basis(self) -> np.ndarray:
        """Orthonormal columns that span the open directions: the axes, if all are open."""
        return self._directions[0]

    @cached_property
    def _directions(self) -> tuple[np.ndarray, Matrix]:
        """The basis, and the matrix that turns an open move of s into one of x."""
        problem, omega = self._problem, self._problem.omega
        tied = omega.equalities.any() and not self.across
        if problem.inputs_are_variables and not tied:
            return np.eye(problem.n), matrices.scale_columns(problem.selector.T, self.input_scales)
        lift = matrices.to_dense(self.input_slopes).T * np.outer(self.scales, 1 / self.input_scales)
        lengths = np.linalg.norm(lift, axis=0)
        along = lift = lift * matrices.ratio(1.0, lengths, 0.0)
        if tied:
            rows = omega.Z.at(self.point.x).jacobian(problem.identity)
            rows = matrices.finite(rows[omega.g.roots[omega.equalities]])
            along = _in_null_space(matrices.scale_columns(rows, self.scales), lift)
        kept, vectors = np.linalg.eigh(lift.T @ along)
        kept, vectors = kept[kept > _CLOSED], vectors[:, kept > _CLOSED]
        along, moves = along @ vectors / kept, lengths[:, None] * vectors
        basis = np.eye(problem.n) if len(kept) == problem.n else np.linalg.qr(moves)[0]
        return basis, self.scales[:, None] * along @ np.linalg.pinv(moves)

    def toward(self, move: np.ndarray, origin: np.ndarray | None = None) -> np.ndarray | None:
        """The point of Ω that goes farthest along ±move, forwards if it can. None without room."""
        x = self.point.x if origin is None else origin
        omega, start = self._problem.omega, self.move_to(x)
        move, step = self.lifted(move, x)

        def progress(there: np.ndarray | None) -> float:
            if there is None or not move.any():
                return 0.0
            return abs((self.move_to(there) - start) @ move) / (move @ move)

        clipped = [omega.clip(x + step), omega.clip(x - step)]
        slack = TOLERANCE if omega.curved.size else ROUNDING
        sides = [c if self.across or not omega.missed(c, 0, slack).any() else None for c in clipped]
        if max(map(progress, sides)) < 0.5 and not self.across:
            sides[0] = self.projected(x + step)
            sides[1] = self.projected(x - step) if progress(sides[0]) < _MOSTLY else None
        ahead, behind = map(progress, sides)
        return sides[int(_MOSTLY * behind > ahead)] if max(ahead, behind) > ROOM else None

    def lifted(self, move: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The move as it will be tried, and the step in x that makes it."""
        return move, self._directions[1] @ move

    def projected(self, x: np.ndarray, free: np.ndarray | bool = True) -> np.ndarray | None:
        """Onto Ω, by those of the variables that are `free` or reach no black box."""
        ease, j = _YIELDING * self.scales, self._problem.differenced
        ease[j] = (self.scales * free)[j]
        return self.search.stepper.project(x, ease)


class SparseFrame(Frame):
    """For a model of each call. Inputs that share no call move at once, and no basis is formed:
    a projection finds out what Ω leaves open.
    """

    def random_direction(self, rng: np.random.Generator) -> np.ndarray:
        return self.normalized(rng.standard_normal(self._problem.n))

    def stencil(self, length: float) -> list[Leg]:
        """An input that Ω holds back is also moved the other way, and then in a random mixture."""
        legs, n = [], self._problem.n
        mixture = np.random.default_rng(0).uniform(0.5, 1, n) * np.resize([1, -1, -1], n)
        for colour in self._problem.colours:
            left = np.array(colour)
            for shares in (np.ones(n), -np.ones(n), mixture):
                move = np.zeros(n)
                move[left] = length * shares[left]
                if left.size and (x := self.toward(move)) is not None:
                    made = np.abs((move := self.move_to(x))[left]) / length
                    legs += [Leg(left[made > ROOM].tolist(), move)] * bool((made > ROOM).any())
                    left = left[made < _DEFLECTED]
        return legs

    def lifted(self, move: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each variable turns back at its own bound."""
        slopes = matrices.scale_rows(self.input_slopes, 1 / self.input_scales)
        scaled = matrices.scale_columns(slopes, self.scales)
        share = move @ scaled if self._problem.inputs_are_variables else lsqr(scaled, move)[0]
        step = self._problem.omega.inward(x, self.scales * share)
        return slopes @ step, step


class FieldFrame(Frame):
    """For runs that span only some directions. A field's move is as long as its root mean square.

    No basis is formed: a projection finds out what Ω leaves open.
    """

    def __init__(self, search: Search, point: Point, scales: np.ndarray, across: bool = False):
        super().__init__(search, point, scales, across)
        assert search.problem.prior
        self._fields = [field.inputs for field in search.problem.prior.fields]
        for field in self._fields:
            self.input_scales[field] *= np.sqrt(len(field))

    def stencil(self, length: float) -> list[Leg]:
        """Only of the inputs outside the fields."""
        inputs = np.arange(self._problem.n)
        others = np.setdiff1d(inputs, np.concatenate(self._fields)).tolist()
        return [Leg([i], length * (inputs == i)) for i in others]

    def lifted(self, move: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return move, (move * self.input_scales) @ self.input_slopes


def frame_at(search: Search, point: Point, scales: np.ndarray, across: bool = False) -> Frame:
    problem = search.problem
    kind = SparseFrame if problem.per_call else FieldFrame if problem.subspace else Frame
    return kind(search, point, scales, across)


def _in_null_space(rows: Matrix, vectors: np.ndarray) -> np.ndarray:
    """The columns of `vectors`, projected onto the null space of `rows`."""
    rows = matrices.scale_rows(rows, matrices.ratio(1.0, matrices.largest(rows, axis=1), 0.0))
    if matrices.is_dense(rows):
        return vectors - np.linalg.lstsq(rows.T, vectors, rcond=1e-12)[0].T.dot(rows).T
    count, size = rows.shape
    slack = -1e-14 * sparse.eye_array(count)  # rows may be redundant
    system = sparse.block_array([[sparse.eye_array(size), rows.T], [rows, slack]], format="csc")
    return splu(system).solve(np.pad(vectors, [(0, count), (0, 0)]))[:size]
