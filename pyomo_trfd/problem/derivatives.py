"""The calls' own Jacobians at one point, chained through the algebra of their arguments."""

from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_trfd import matrices
from pyomo_trfd.matrices import Matrix
from pyomo_trfd.problem.slopes import inputs_at
from pyomo_trfd.problem.triple import Problem


def by_argument(problem: Problem, entries: np.ndarray) -> Matrix:
    """dy/d(arguments), from numbers in the order of `Simulation.entries`."""
    simulation = problem.simulation
    shape = simulation.outputs, problem.arguments.size
    matrix = sparse.csr_array((entries, simulation.entries), shape=shape)
    matrix.eliminate_zeros()
    return matrix


class Derivatives:
    """The matrices are sparse, so that an unknown entry spreads only to what depends on it."""

    def __init__(self, problem: Problem, x: np.ndarray, y: np.ndarray, entries: np.ndarray) -> None:
        self._problem, self._x, self._entries = problem, x, entries
        through, sweep = by_argument(problem, entries), problem.arguments.at(np.append(x, y))
        identity = sparse.eye_array(len(x), format="csr")
        self._outputs = sparse.csr_array((len(y), len(x)))
        for _ in range(problem.stages):
            self._arguments = sweep.jacobian(matrices.vstack([identity, self._outputs]))
            self._outputs = sparse.csr_array(through @ self._arguments)
        self._unknown = np.zeros(len(x))
        self._unknown[self._outputs.indices[~np.isfinite(self._outputs.data)]] = 1

    @cached_property
    def unknown_inputs(self) -> np.ndarray:
        """Those in which the slope of some output is not given."""
        return abs(inputs_at(self._problem, self._x)[1]) @ self._unknown > 0

    @property
    def unknown_arguments(self) -> np.ndarray:
        """The same, with those that such inputs move."""
        unknown = ~(abs(self._arguments) @ self._unknown == 0)
        unknown[self._problem.simulation.entries[1][np.isnan(self._entries)]] = True
        return unknown

    def slopes(self, scales: np.ndarray) -> np.ndarray:
        """dy/dξ, with NaN where it is not given. `scales` are the variables' sizes."""
        problem, given = self._problem, self._outputs.toarray()
        if problem.inputs_are_variables:
            return np.where(np.isfinite(given), given, np.nan)[:, problem.selection]
        inner = matrices.to_dense(inputs_at(problem, self._x)[1]) * scales
        sizes = matrices.ratio(1.0, np.abs(inner).max(axis=1), 0.0)
        unknown = ~np.isfinite(given) @ (inner != 0).T
        slopes = matrices.finite(given) * scales @ np.linalg.pinv(inner * sizes[:, None]) * sizes
        return np.where(unknown, np.nan, slopes)
