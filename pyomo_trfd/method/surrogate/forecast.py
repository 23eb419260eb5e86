"""The fits at one x, chained through the algebra of their coordinates."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_trfd import matrices
from pyomo_trfd.matrices import Matrix
from pyomo_trfd.method.surrogate.fit import Fit
from pyomo_trfd.method.surrogate.regression import Regression
from pyomo_trfd.method.surrogate.stack import Stack
from pyomo_trfd.problem.slopes import Curvature, inputs_at
from pyomo_trfd.problem.triple import Problem

_CURVED = 8  # directions of a subspace whose curvature a step takes into account


class Plane(NamedTuple):
    """In place of a fit, where only the slopes at the centre are asked for."""

    stack: Stack
    slopes: np.ndarray

    def at(self, S: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (self.slopes @ S[:, :, None])[:, :, 0], self.slopes


class Forecast:
    """As `problem.slopes.Forecast` describes it. `level` is y at the fits' centres."""

    def __init__(
        self,
        problem: Problem,
        fits: Sequence[Fit] | Sequence[Plane],
        x: np.ndarray,
        level: np.ndarray,
    ) -> None:
        self._problem, self._fits, self.x, self.y = problem, fits, x, level.copy()
        # Where calls feed one another's arguments, each pass gets one more stage of them right.
        self._passes = max(problem.stages, 1) if problem.per_call else 1
        for _ in range(self._passes):
            tape, self._moves, self._slopes = problem.coordinates, [], []
            self.coordinates = tape.at(np.concatenate([x, self.y]) if problem.per_call else x)
            for fit in fits:
                stack = fit.stack
                self._moves.append(S := stack.place(self.coordinates.values))
                change, slopes = fit.at(S)
                self.y[stack.outputs] = level[stack.outputs] + change
                self._slopes.append(slopes)
        self._latest: tuple[Matrix, Matrix, Matrix] | None = None

    @cached_property
    def _through(self) -> Matrix:
        """dy/d(coordinates)."""
        shape, stacks = (len(self.y), len(self.coordinates.values)), [f.stack for f in self._fits]
        blocks = [
            (slopes / stack.scales[:, None], stack.outputs[:, :, None], stack.coordinates[:, None])
            for stack, slopes in zip(stacks, self._slopes, strict=True)
        ]
        if self._problem.per_call:
            return _scattered(blocks, shape)
        through = np.empty(shape)
        for slopes, outputs, _ in blocks:
            through[outputs.ravel()] = slopes[0]
        return through

    def slopes(self, seed: Matrix) -> Matrix:
        return self._chained(seed)[0]

    def coordinate_slopes(self, seed: Matrix) -> Matrix:
        return self._chained(seed)[1] if self._problem.per_call else self._input_slopes(seed)

    def _input_slopes(self, seed: Matrix) -> Matrix:
        slopes = inputs_at(self._problem, self.x)[1]
        return slopes if seed is self._problem.identity else slopes @ seed

    def _chained(self, seed: Matrix) -> tuple[Matrix, Matrix]:
        if not self._problem.per_call:
            inner = self._input_slopes(seed)
            return matrices.like(inner, self._through) @ inner, inner
        if self._latest is None or self._latest[0] is not seed:
            outputs = matrices.zeros(len(self.y), seed.shape[1], matrices.is_dense(seed))
            for _ in range(self._passes):
                inner = matrices.finite(self.coordinates.jacobian(matrices.vstack([seed, outputs])))
                outputs = self._through @ inner
            self._latest = seed, outputs, inner
        return self._latest[1:]

    def adjoints(self, direct: np.ndarray) -> np.ndarray:
        total = direct
        for _ in range(self._passes - 1):
            total = direct + self.coordinates.gradient(total @ self._through)[len(self.x) :]
        return total

    def curvature(self, adjoints: np.ndarray, seed: Matrix) -> list[Curvature]:
        parts = [self._own_curvature(adjoints, self.coordinate_slopes(seed))]
        if self._problem.coordinates.layers:
            both = matrices.vstack([seed, self.slopes(seed)]) if self._problem.per_call else seed
            parts.append(self.coordinates.curvature(adjoints @ self._through, both))
        return parts

    def _own_curvature(self, adjoints: np.ndarray, inner: Matrix) -> Curvature:
        """Of the fits: of low rank in a subspace, else a whole matrix, or one for each call."""
        fits = [fit for fit in self._fits if isinstance(fit, Fit)]
        if self._problem.subspace:
            rows, values = _largest_bends(fits[0], self._moves[0][0], adjoints)
            return matrices.like(inner, rows / fits[0].stack.scales) @ inner, values
        hessians = [
            fit.hessians(S, adjoints[fit.stack.outputs][:, None])[:, 0]
            for fit, S in zip(fits, self._moves, strict=True)
        ]
        if not self._problem.per_call:
            scales = fits[0].stack.scales
            return inner, np.sum(hessians, axis=0)[0] / np.outer(scales, scales)
        values, blocks = np.zeros(inner.shape[0]), []
        for stack, hessian in zip((fit.stack for fit in fits), hessians, strict=True):
            places = stack.coordinates
            values[places], axes = np.linalg.eigh(matrices.finite(hessian))
            rows = axes.swapaxes(1, 2) / stack.scales[:, None]
            blocks.append((rows, places[:, :, None], places[:, None]))
        return _scattered(blocks, (len(values), len(values))) @ inner, values


def _largest_bends(fit: Fit, s: np.ndarray, adjoints: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvectors as rows, and their values. Nothing here has n × n entries."""
    rows, values = np.zeros((_CURVED, len(s))), np.zeros(_CURVED)
    if isinstance(regression := fit.regression, Regression):
        axes, places = regression.span
        weights = matrices.finite(regression.run_weights(s, adjoints))
        found, vectors = np.linalg.eigh(matrices.gram(places.T, weights))
        count = min(len(found), _CURVED)
        rows[:count], values[:count] = (axes @ vectors[:, -count:]).T, found[-count:]
    return rows, values


def _scattered(
    blocks: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray]], shape: tuple[int, int]
) -> Matrix:
    """A sparse matrix from values, rows and columns that broadcast together."""
    if not blocks:
        return sparse.csr_array(shape)
    flat = [[array.ravel() for array in np.broadcast_arrays(*block)] for block in blocks]
    values, rows, columns = map(np.concatenate, zip(*flat, strict=True))
    return sparse.csr_array((values, (rows, columns)), shape=shape)
