"""The chain rule: exact derivatives of the algebra, around given slopes of the black boxes.

ξ stands for `problem.inputs`, and `slopes` for dy/dx.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from pyomo_trfd import matrices
from pyomo_trfd.matrices import Matrix
from pyomo_trfd.problem.triple import Problem


class Linear(NamedTuple):
    """The model F + A d of the smooth leaves at x + d."""

    x: np.ndarray
    F: np.ndarray
    A: Matrix

    def at(self, x: np.ndarray) -> np.ndarray:
        return self.F + self.A @ (x - self.x)


Curvature = tuple[Matrix, np.ndarray]  # a part of a Hessian, as the arguments of `matrices.gram`


class Forecast(Protocol):
    """A model of the black boxes at x. Derivatives are with respect to whatever `seed` is."""

    x: np.ndarray
    y: np.ndarray

    def slopes(self, seed: Matrix) -> Matrix: ...

    def adjoints(self, direct: np.ndarray) -> np.ndarray:
        """The rates at which direct · y changes with each output, also by way of later calls."""

    def curvature(self, adjoints: np.ndarray, seed: Matrix) -> list[Curvature]: ...


def through_inputs(problem: Problem, x: np.ndarray, input_slopes: np.ndarray) -> Matrix:
    """dy/dx, from dy/dξ."""
    _, inner = inputs_at(problem, x)
    return matrices.like(inner, input_slopes) @ inner


def linearize(problem: Problem, x: np.ndarray, y: np.ndarray, slopes: Matrix) -> Linear:
    seed, values = matrices.vstack([problem.identity, slopes]), np.concatenate([x, y])
    sweep = problem.F.at(values)
    A = sweep.jacobian(seed)
    if not np.isfinite(matrices.entries(A)).all():
        A = problem.F.at(values + seed @ _nudge(problem, x)).jacobian(seed)
    return Linear(x, sweep.values, A)


def inputs_at(problem: Problem, x: np.ndarray) -> tuple[np.ndarray, Matrix]:
    """ξ and dξ/dx."""
    if problem.inputs_are_variables:
        return x[problem.selection], problem.selector
    sweep = problem.inputs.at(x)
    slopes = sweep.jacobian(problem.identity)
    if not np.isfinite(matrices.entries(slopes)).all():
        slopes = problem.inputs.at(x + _nudge(problem, x)).jacobian(problem.identity)
    return sweep.values, slopes


def convex_hessian_root(
    problem: Problem, forecast: Forecast, multipliers: np.ndarray, scales: np.ndarray
) -> Matrix:
    """L such that LᵀL is the Hessian of multipliers · F, less its negative curvature."""
    x, seed = forecast.x, problem.identity
    sweep = problem.leaves(x, forecast.y)
    direct = matrices.finite(sweep.gradient(multipliers))[len(x) :]
    parts = forecast.curvature(forecast.adjoints(direct), seed)
    if problem.F.layers:
        parts.insert(
            1, sweep.curvature(multipliers, matrices.vstack([seed, forecast.slopes(seed)]))
        )
    parts = [(matrices.finite(rows), matrices.finite(c)) for rows, c in parts]
    if problem.dense:
        return _convex_root(np.sum([matrices.gram(*part) for part in parts], axis=0), scales)
    # Too large for eigenvalues, so each part is made convex by itself.
    return matrices.vstack(
        [
            matrices.scale_rows(rows, np.sqrt(np.maximum(c, 0)))
            if c.ndim == 1
            else sparse.csr_array(_convex_root(c, abs(rows) @ scales)) @ rows
            for rows, c in parts
        ]
    )


def _convex_root(hessian: np.ndarray, scales: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices.finite(hessian * np.outer(scales, scales)))
    return np.sqrt(np.maximum(values, 0))[:, None] * vectors.T * matrices.ratio(1.0, scales, 0.0)


def _nudge(problem: Problem, x: np.ndarray) -> np.ndarray:
    """A move off a point where the algebra has no slope, as sqrt has none at 0."""
    return problem.omega.inward(x, 1e-12 * (1 + np.abs(x)))
