"""A quadratic in place of each call, chained through the algebra of the calls' arguments."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_trfd import matrices
from pyomo_trfd.matrices import Matrix
from pyomo_trfd.problem.sites import Sites
from pyomo_trfd.problem.slopes import Curvature
from pyomo_trfd.problem.triple import Problem


class Quadratics(NamedTuple):
    """An output changes by slopes · s + ½ sᵀ hessians s, where s = (arguments − centre) / scales.

    The axes are call, output, and then argument.
    """

    sites: Sites
    centre: np.ndarray
    scales: np.ndarray
    slopes: np.ndarray
    hessians: np.ndarray

    def place(self, arguments: np.ndarray) -> np.ndarray:
        return (arguments[self.sites.arguments] - self.centre) / self.scales

    def at(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outputs' changes, and their slopes in the arguments."""
        turn = np.einsum("coij,cj->coi", self.hessians, s)
        change = np.einsum("coi,ci->co", self.slopes + turn / 2, s)
        return change, (self.slopes + turn) / self.scales[:, None]


class QuadraticForecast:
    """A `Forecast` at x. `level` is y at the quadratics' centres."""

    def __init__(
        self, problem: Problem, quadratics: Sequence[Quadratics], level: np.ndarray, x: np.ndarray
    ) -> None:
        self._problem, self._quadratics, self.x, self.y = problem, quadratics, x, level.copy()
        self._slopes: list[np.ndarray] = []
        for _ in range(problem.stages):  # each pass gets one more stage of calls right
            self.arguments = problem.arguments.at(np.concatenate([x, self.y]))
            self._slopes.clear()
            for q in quadratics:
                change, slopes = q.at(q.place(self.arguments.values))
                self.y[q.sites.outputs] = level[q.sites.outputs] + change
                self._slopes.append(slopes)
        self._latest: tuple[Matrix, Matrix, Matrix] | None = None

    @cached_property
    def _through(self) -> Matrix:
        """dy/d(arguments)."""
        blocks = [
            (slopes, q.sites.outputs[:, :, None], q.sites.arguments[:, None, :])
            for q, slopes in zip(self._quadratics, self._slopes, strict=True)
        ]
        return _scattered(blocks, (len(self.y), self._problem.arguments.size))

    def slopes(self, seed: Matrix) -> Matrix:
        return self._chained(seed)[0]

    def argument_slopes(self, seed: Matrix) -> Matrix:
        return self._chained(seed)[1]

    def _chained(self, seed: Matrix) -> tuple[Matrix, Matrix]:
        if self._latest is None or self._latest[0] is not seed:
            outputs = matrices.zeros(len(self.y), seed.shape[1], matrices.is_dense(seed))
            arguments = seed[:0]
            for _ in range(self._problem.stages):
                arguments = matrices.finite(
                    self.arguments.jacobian(matrices.vstack([seed, outputs]))
                )
                outputs = self._through @ arguments
            self._latest = seed, outputs, arguments
        return self._latest[1:]

    def adjoints(self, direct: np.ndarray) -> np.ndarray:
        total = direct
        for _ in range(self._problem.stages - 1):
            total = direct + self.arguments.gradient(total @ self._through)[len(self.x) :]
        return total

    def curvature(self, adjoints: np.ndarray, seed: Matrix) -> list[Curvature]:
        size = self._problem.arguments.size
        curvatures, blocks = np.zeros(size), []
        for q in self._quadratics:
            places = q.sites.arguments
            hessians = np.einsum("co,coij->cij", adjoints[q.sites.outputs], q.hessians)
            curvatures[places], axes = np.linalg.eigh(matrices.finite(hessians))
            rows = axes.swapaxes(1, 2) / q.scales[:, None]
            blocks.append((rows, places[:, :, None], places[:, None, :]))
        parts = [(_scattered(blocks, (size, size)) @ self.argument_slopes(seed), curvatures)]
        if self._problem.arguments.layers:
            both = matrices.vstack([seed, self.slopes(seed)])
            parts.append(self.arguments.curvature(adjoints @ self._through, both))
        return parts


def _scattered(
    blocks: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray]], shape: tuple[int, int]
) -> Matrix:
    """A sparse matrix from values, rows and columns that broadcast together."""
    if not blocks:
        return sparse.csr_array(shape)
    flat = [[array.ravel() for array in np.broadcast_arrays(*block)] for block in blocks]
    values, rows, columns = map(np.concatenate, zip(*flat, strict=True))
    return sparse.csr_array((values, (rows, columns)), shape=shape)
