"""A calibration with more parameters than its data can fix, held together by a prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import linalg, sparse

from benchmarks import rules
from benchmarks.problem import Array, Function, Problem


@dataclass(frozen=True, eq=False)
class Misfit:
    """The simulator's misses of seeded synthetic measurements, in units of their error."""

    simulate: Function
    prior: sparse.csr_array
    error: float
    truth: Array | None  # None for a field drawn from the prior

    def __call__(self, x: Array) -> Array:
        return (self.simulate(x) - self._measured) / self.error

    @cached_property
    def _measured(self) -> Array:
        n, truth = self.prior.shape[1], self.truth
        generator = np.random.default_rng(n)
        if truth is None:
            root = linalg.cholesky((self.prior.T @ self.prior).toarray())
            truth = linalg.solve_triangular(root, generator.standard_normal(n))
        exact = self.simulate(truth)
        return exact + generator.normal(0, self.error, exact.shape)


def inversion(
    name: str,
    simulate: Function,
    prior: sparse.csr_array,
    error: float,
    truth: Array | None = None,
    **fields: Any,
) -> Problem:
    """Minimise |misfit(x)|² + |prior @ x|² from x = 0."""
    n = prior.shape[1]
    return Problem(
        name,
        Misfit(simulate, prior, error, truth),
        np.zeros(n),
        "squares",
        prior=prior,
        scales=np.ones(n),  # or no seed would move a start of zero
        rules=rules.LARGE,
        **fields,
    )


def smoothness(shape: Sequence[int], length: float, spread: float) -> sparse.csr_array:
    """Rows that tie each cell to its neighbours, for a field of about this spread and range.

    The cells fill a unit interval or square. The rows are a multiple of 1 − length² · Laplacian.
    """
    laplacian = reduce(sparse.kronsum, [differences(k).T @ differences(k) for k in shape[::-1]])
    rows = sparse.eye_array(laplacian.shape[0]) + length**2 * laplacian
    # The Laplacian's modes are cosines, so the variance needs no inverse.
    waves = [(2 * k * np.sin(np.pi / 2 * np.arange(k) / k)) ** 2 for k in shape]
    variance = np.mean((1 + length**2 * reduce(np.add.outer, waves)) ** -2)
    return sparse.csr_array(rows * variance**0.5 / spread)


def differences(cells: int) -> sparse.csr_array:
    """The slopes between the cells of a unit interval."""
    return sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(cells - 1, cells)).tocsr() * cells
