"""The joint regression, while the runs span only some of the directions.

The slopes then have a Gaussian prior, so that they are zero wherever nothing is known. Nothing
here has n × n entries.
"""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_trfd import matrices
from pyomo_trfd.matrices import Matrix
from pyomo_trfd.method.surrogate.joint import Joint
from pyomo_trfd.method.surrogate.regression import Regression
from pyomo_trfd.problem.slopes import Curvature

_CURVED = 8  # directions whose curvature a step takes into account


class Subspace(Joint):
    """A `Surrogate` on which no claim can rest."""

    @property
    def _flat(self) -> None:
        return None

    def hessian(self, s: np.ndarray, adjoints: np.ndarray, inner: Matrix) -> Curvature:
        rows, values = np.zeros((_CURVED, len(s))), np.zeros(_CURVED)
        if isinstance(self.fit, Regression):
            axes, places = self._span
            weights = matrices.finite(self.fit.run_weights(s, adjoints))
            found, vectors = np.linalg.eigh(matrices.gram(places.T, weights))
            count = min(len(found), _CURVED)
            rows[:count], values[:count] = (axes @ vectors[:, -count:]).T, found[-count:]
        return matrices.like(inner, rows / self.frame.input_scales) @ inner, values

    @cached_property
    def _span(self) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal axes that span the runs, and each run's coordinates along them."""
        return np.linalg.qr(self.S[1:].T)

    @property
    def uncertainty(self) -> float:
        return math.inf

    tau = uncertainty

    def uncertainty_along(self, move: np.ndarray) -> float:
        return math.inf

    def most_uncertain(self, uncertainty: float, length: float) -> list[np.ndarray]:
        return []

    def around(self, move: np.ndarray, length: float) -> list[np.ndarray]:
        return [length * d for d in self.least_known(self.frame.search.batch)]

    def least_known(self, count: int) -> list[np.ndarray]:
        """The directions whose slopes matter most: soft by the algebra, and unknown by the runs."""
        prior = self.frame.search.problem.prior
        assert prior
        modes = prior.modes[:, : len(self.S) + 2 * count]
        uncertainties = np.diag((modes**2).sum(axis=0))
        if isinstance(self.fit, Regression):
            uncertainties -= matrices.gram(known := self.fit.known(modes), np.ones(len(known)))
        directions = (modes @ np.linalg.eigh(uncertainties)[1][:, : -count - 1 : -1]).T
        return [self.frame.normalized(direction) for direction in directions]

    def error_root(self, length: float) -> Matrix:
        return sparse.eye_array(self.S.shape[1], format="csr")

    def next_metrics(self, adjoints: np.ndarray) -> None:
        return None
