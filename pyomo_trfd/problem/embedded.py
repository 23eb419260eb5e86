"""F and Ω's rows as functions of x alone, with a model in place of the black boxes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.matrices import Matrix
from pyomo_trfd.problem.slopes import Forecast
from pyomo_trfd.problem.triple import Problem


class Embedded(NamedTuple):
    """Like a `Tape` of the leaves of h followed by those of Ω."""

    problem: Problem
    forecast: Callable[[np.ndarray], Forecast]

    def at(self, x: np.ndarray) -> "EmbeddedSweep":
        return EmbeddedSweep(self.problem, self.forecast(x))


class EmbeddedSweep:
    def __init__(self, problem: Problem, forecast: Forecast) -> None:
        self._forecast, x = forecast, forecast.x
        self.leaves, self.rows = problem.leaves(x, forecast.y), problem.omega.Z.at(x)
        self.values = np.concatenate([self.leaves.values, self.rows.values])
        self._latest: tuple[Matrix, Matrix] | None = None

    def _chained(self, seed: Matrix) -> Matrix:
        """The Jacobian of x and y together. The sweep saves work if it gets the same one again."""
        if self._latest is None or self._latest[0] is not seed:
            self._latest = seed, matrices.vstack([seed, self._forecast.slopes(seed)])
        return self._latest[1]

    def jacobian(self, seed: Matrix) -> Matrix:
        leaves = self.leaves.jacobian(self._chained(seed))
        return matrices.vstack([leaves, self.rows.jacobian(seed)])

    def curvature(self, weights: np.ndarray, seed: Matrix) -> tuple[Matrix, np.ndarray]:
        """As `Sweep.curvature`."""
        forecast = self._forecast
        on_leaves, on_rows = np.split(weights, [len(self.leaves.values)])
        direct = matrices.finite(self.leaves.gradient(on_leaves))[len(forecast.x) :]
        parts = [
            self.leaves.curvature(on_leaves, self._chained(seed)),
            self.rows.curvature(on_rows, seed),
            *(matrices.rank_ones(*p) for p in forecast.curvature(forecast.adjoints(direct), seed)),
        ]
        rows, factors = zip(*parts, strict=True)
        return matrices.vstack(rows), np.concatenate(factors)
