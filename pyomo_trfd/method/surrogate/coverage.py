"""Where the runs leave a surrogate's slopes uncertain, and which moves would mend that.

There is one kind for each kind of frame, since each has its own way to choose a move.
"""

import math
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from pyomo_trfd import matrices
from pyomo_trfd.matrices import Matrix
from pyomo_trfd.method.frame import ROOM
from pyomo_trfd.method.surrogate import geometry
from pyomo_trfd.method.surrogate.kernels import MANY_RUNS
from pyomo_trfd.method.surrogate.regression import Regression
from pyomo_trfd.method.surrogate.surrogate import Surrogate

_MOST_UNCERTAIN = 100.0  # in scales
_ALIKE = 0.5  # of the largest uncertainty along a move: calls that have less do not run there

Uncertainties = tuple[np.ndarray, np.ndarray]  # directions as rows, and the uncertainty in each


class Coverage:
    """Of one block, along any directions. The stack that knows least decides.

    Moves and lengths are those of the frame. For what an uncertainty is, see `geometry.certainty`.
    """

    def __init__(self, surrogate: Surrogate) -> None:
        self._surrogate, self._frame, self._stacks = surrogate, surrogate.frame, surrogate.stacks

    @property
    def movable(self) -> np.ndarray | bool:
        """Whether Ω lets each coordinate move, unless the regression has seen to that."""
        return True

    @cached_property
    def _by_geometry(self) -> list[Uncertainties]:
        return [geometry.uncertainties(s.S[0], self._surrogate.basis) for s in self._stacks]

    @property
    def _by_regression(self) -> Uncertainties:
        return _worst([fit.regression.uncertainties for fit in self._surrogate.fits])

    def _of_stacks(self, move: np.ndarray) -> np.ndarray:
        spreads = [np.linalg.norm(sizes * (axes @ move)) for axes, sizes in self._by_geometry]
        return np.array(spreads) / np.linalg.norm(move)

    @property
    def uncertainty(self) -> float:
        """In the least known direction."""
        return float(_worst(self._by_geometry)[1].max(initial=0))

    def uncertainty_along(self, move: np.ndarray) -> float:
        """The largest in any block."""
        return float(self._of_stacks(move).max())

    def uncertain(self, uncertainty: float, length: float) -> list[np.ndarray]:
        """Moves of this length along every direction that has more uncertainty."""
        directions, uncertainties = _worst(self._by_geometry)
        chosen = uncertainties > uncertainty
        return list(length * (self._surrogate.basis.T if chosen.all() else directions[chosen]))

    def lacking(self, move: np.ndarray) -> np.ndarray:
        """The calls that a difference along this move should run."""
        simulation = self._surrogate.problem.simulation
        calls = np.ones(len(simulation.calls), dtype=bool)
        if len(self._stacks) > len(self._surrogate.problem.groups):
            uncertainties = self._of_stacks(move)
            for stack, own in zip(self._stacks, uncertainties, strict=True):
                calls[simulation.owners[0][stack.outputs]] = not own < _ALIKE * uncertainties.max()
        return calls

    @property
    def tau(self) -> float:
        """The uncertainty by which `most_uncertain` decides. It may also count the runs' fit."""
        return float(self._by_regression[1].max(initial=0))

    def most_uncertain(self, uncertainty: float, length: float) -> list[np.ndarray]:
        """The fewest such moves that are worth making before another step.

        By the geometry's uncertainty in place of the regression's, `squares-noisy` is 6% dearer.
        """
        directions, uncertainties = self._by_regression
        return list(length * directions[:1][uncertainties[:1] > uncertainty])

    def around(self, move: np.ndarray, length: float) -> list[np.ndarray]:
        """Differences to take from the end of a move, the most telling first.

        The runs that are under way count as made, since it only matters where runs lie.
        """
        coming = [self._frame.move_to(x) for x, _ in self._frame.search.evaluations.pending]
        each = (np.vstack([stack.S[0], *coming]) - move for stack in self._stacks)
        directions, _ = _worst([geometry.uncertainties(S, self._surrogate.basis) for S in each])
        return list(length * directions)

    def diagonals(self, length: float) -> list[np.ndarray]:
        """Moves that the surrogate needs before it can tell its flattest direction."""
        return []  # a run along that direction tests it, with no other block to mask it

    def error_root(self, length: float) -> Matrix | None:
        """R such that the surrogate may err by a multiple of ‖R s‖² at moves of about this length.

        It is larger along the directions whose slopes are uncertain. None if the runs can fix all
        of the curvature.
        """
        (n, count), fits = self._frame.basis.shape, self._surrogate.fits
        if count * (count + 3) / 2 <= geometry.window(n) or all(fit.is_constant for fit in fits):
            return None
        runs = max(stack.S.shape[1] for stack in self._stacks)
        if runs > MANY_RUNS or self._surrogate.basis.shape[1] < count:
            return self._frame.basis.T  # with many runs, the uncertainties would take long
        directions, uncertainties = self._by_regression
        shares = np.minimum(uncertainties, _MOST_UNCERTAIN) / length
        return (1 + shares[:, None] ** 2) ** 0.25 * directions


class SparseCoverage(Coverage):
    """Of many blocks, along the legs of a stencil."""

    @cached_property
    def movable(self) -> np.ndarray:
        moves = [np.zeros(len(self._origin)), *(move for *_, move in self._legs(ROOM))]
        return np.any(moves, axis=0)

    @cached_property
    def _factors(self) -> list[np.ndarray]:
        unknown = self._surrogate.unknown
        certainties = (
            geometry.certainty(s.S, np.eye(s.S.shape[2]) * unknown[s.coordinates][:, None])
            for s in self._stacks
        )
        return [np.linalg.qr(W)[1].swapaxes(1, 2) for W in certainties]

    def _legs(self, length: float) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """A stencil's moves, each with the blocks' uncertainties and the arguments' moves."""
        legs = ((leg.move, self._along(leg.move, length)) for leg in self._frame.stencil(length))
        return [(move, *found) for move, found in legs if found]

    def _along(self, move: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray] | None:
        surrogate = self._surrogate
        if (x := self._frame.toward(move)) is None:
            return None
        moved = (self._position(x) - self._origin) / surrogate.scales
        moved = moved * (abs(moved) > ROOM * length)
        uncertainties = np.zeros(surrogate.problem.blocks.size)
        for stack, L in zip(self._stacks, self._factors, strict=True):
            s, unknown = moved[stack.coordinates], surrogate.unknown[stack.coordinates]
            spread = np.linalg.norm(np.linalg.solve(L, (s * unknown)[:, :, None]), axis=(1, 2))
            uncertainties[stack.blocks] = matrices.ratio(spread, np.linalg.norm(s, axis=1), 0.0)
        return uncertainties, moved

    def _position(self, x: np.ndarray) -> np.ndarray:
        return self._surrogate.forecast(x, self._frame.point.y).coordinates.values

    @cached_property
    def _origin(self) -> np.ndarray:
        return self._position(self._frame.point.x)

    @cached_property
    def uncertainty(self) -> float:
        return max((float(found.max()) for _, found, _ in self._legs(ROOM)), default=0.0)

    def uncertainty_along(self, move: np.ndarray) -> float:
        found = self._along(move, np.abs(move).max())
        return float(found[0].max()) if found else 0.0

    def uncertain(self, uncertainty: float, length: float) -> list[np.ndarray]:
        """The other calls keep their arguments if they can, and then need no run."""
        of = self._surrogate.problem.blocks.inputs.of
        moves = (move * of(found > uncertainty) for move, found, _ in self._legs(length))
        return [move for move in moves if move.any()]

    most_uncertain = uncertain

    @property
    def tau(self) -> float:
        return self.uncertainty

    def around(self, move: np.ndarray, length: float) -> list[np.ndarray]:
        return [leg.move for leg in self._frame.stencil(length)]

    def diagonals(self, length: float) -> list[np.ndarray]:
        """Among many calls that rise, a run could not show one that falls."""
        d = self._surrogate.problem.widest
        draw = partial(self._frame.random_direction, np.random.default_rng(0))
        return [length * draw() for _ in range(min(d * (d - 1) // 2, d))]

    def error_root(self, length: float) -> None:
        return None


class FieldCoverage(Coverage):
    """While the runs span only some directions, so that no claim can rest on them."""

    @property
    def uncertainty(self) -> float:
        return math.inf

    tau = uncertainty

    def uncertainty_along(self, move: np.ndarray) -> float:
        return math.inf

    def most_uncertain(self, uncertainty: float, length: float) -> list[np.ndarray]:
        return []

    def around(self, move: np.ndarray, length: float) -> list[np.ndarray]:
        return [length * d for d in self.least_known(self._frame.search.batch)]

    def least_known(self, count: int) -> list[np.ndarray]:
        """The directions whose slopes matter most: soft by the algebra, and unknown by the runs."""
        prior, (fit,) = self._surrogate.problem.prior, self._surrogate.fits
        assert prior
        modes = prior.modes[:, : fit.stack.S.shape[1] + 2 * count]
        uncertainties = np.diag((modes**2).sum(axis=0))
        if isinstance(fit.regression, Regression):
            known = fit.regression.known(modes)
            uncertainties -= matrices.gram(known, np.ones(len(known)))
        directions = (modes @ np.linalg.eigh(uncertainties)[1][:, : -count - 1 : -1]).T
        return [self._frame.normalized(direction) for direction in directions]

    def error_root(self, length: float) -> Matrix:
        return sparse.eye_array(len(self._surrogate.scales), format="csr")


def coverage_of(surrogate: Surrogate) -> Coverage:
    problem = surrogate.problem
    kind = SparseCoverage if problem.per_call else FieldCoverage if problem.subspace else Coverage
    return kind(surrogate)


def _worst(each: list[Uncertainties]) -> Uncertainties:
    return max(each, key=lambda found: found[1].max(initial=0))
