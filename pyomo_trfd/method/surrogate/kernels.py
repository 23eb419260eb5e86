"""The priors on the curved part of an output: polynomial kernels without constant or slope."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

MANY_RUNS = 200  # beyond, few kernels are tried
MANY_INPUTS = 33  # from which so many runs are fewer than six stencils

_DEGREES = np.arange(2, 7)
# c, by which each degree weighs less than the last: typical, nearly quadratic and wavy outputs.
DECAYS = (0.03, 1e-5, 2.0)
_SLOPED_DECAYS = (1e-4, 1e-3, 1e-2, 0.1)  # the same, from degree 1 on
SEPARABLE = (30.0, 1e4)  # weights on curvature along the axes: most of it, and nearly all
_REMAINDER = 0.01  # what no term explains, relative to the quintic's variance


class Shape:
    """Where curvature is expected: along `metric`, and with the weight `separable` along the axes.

    Its term of degree p is (sᵀ metric t)^p + separable · Σ (s_j t_j)^p.
    """

    def __init__(self, S: np.ndarray, metric: np.ndarray | None, separable: float) -> None:
        self._T, self._separable = S if metric is None else S @ metric, separable
        self._r2 = (S * (S if separable else self._T)).sum(axis=1)
        self._runs = S
        if separable:
            self._S = _powers(S)[2:]

    def kernels(self, decays: Sequence[float]) -> list["Kernel"]:
        terms = _powers(self._T @ self._runs.T)[2:]
        for term, powers in zip(terms, self._S, strict=True) if self._separable else ():
            term += self._separable * (powers @ powers.T)
        kernels = [Kernel(self, c, np.tensordot(_weights(c), terms, 1)) for c in decays]
        for _, c, matrix in kernels:
            matrix.flat[:: len(matrix) + 1] += _remainder(self._r2, c)
        return kernels

    def at(
        self, s: np.ndarray, alphas: Mapping[float, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """g(s) and its Jacobian, given the weights α of the runs' kernels for each c."""
        along, axes = _powers(self._T @ s), _powers(s)[:, None, :]
        value, slopes = 0, 0
        for c, alpha in alphas.items():
            weights = _weights(c)
            k = weights @ along[2:]
            gradients = ((weights * _DEGREES) @ along[1:-1])[:, None] * self._T
            if self._separable:
                terms = (self._separable * weights)[:, None, None] * axes[1:-1] * self._S
                k = k + terms.sum(axis=0) @ s
                gradients += np.tensordot(_DEGREES, terms, 1)
            value, slopes = value + k @ alpha, slopes + alpha.T @ gradients
        return np.asarray(value), np.asarray(slopes)

    def hessian(
        self, s: np.ndarray, alphas: Mapping[float, np.ndarray], adjoints: np.ndarray
    ) -> np.ndarray:
        """Of adjoints · g."""
        factors = _second_derivatives(alphas, adjoints)
        hessian = (self._T.T * self._summed(s, factors)) @ self._T
        if self._separable:
            axes = np.einsum("pk,pkj,pj->j", factors, self._S, _powers(s)[:-2])
            hessian.flat[:: len(s) + 1] += self._separable * axes
        return hessian

    def run_weights(
        self, s: np.ndarray, alphas: Mapping[float, np.ndarray], adjoints: np.ndarray
    ) -> np.ndarray:
        return self._summed(s, _second_derivatives(alphas, adjoints))

    def _summed(self, s: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Over the degrees, for each run."""
        return (factors * _powers(self._T @ s)[:-2]).sum(axis=0)


class Kernel(NamedTuple):
    shape: Shape
    c: float
    matrix: np.ndarray  # the covariance of g at the runs


def kernels_for(S: np.ndarray, metrics: Sequence[np.ndarray], freedom: int) -> list[Kernel]:
    """The first is plain. `freedom` counts the runs that the slopes leave over to choose by."""
    if not freedom or len(S) > MANY_RUNS:
        # For a move of all n inputs, the plain term is n times the separable one.
        weights = (0, 2.0 * S.shape[1])[: 1 + freedom]
        return [kernel for w in weights for kernel in Shape(S, None, w).kernels(DECAYS[:1])]
    # The scales may be far too large, so that the outputs bend within the runs' own spread.
    narrow = 1 / np.median((S * S).sum(axis=1))
    more = (*DECAYS, narrow) if narrow > 5 * max(DECAYS) else DECAYS
    plain = [(None, 0.0, more), (None, SEPARABLE[0], more), (None, SEPARABLE[1], DECAYS)]
    families = [*plain, *((metric, 0.0, DECAYS) for metric in metrics)]
    return [k for metric, weight, c in families for k in Shape(S, metric, weight).kernels(c)]


def sloped_kernels(S: np.ndarray) -> list[Kernel]:
    """Of A s + √c g, with slopes of variance 1: for runs that are too few to fix them."""
    shape, products = Shape(S, None, 0.0), S @ S.T
    kernels = []
    for c in _SLOPED_DECAYS:
        matrix = products + c * products**2 * np.polyval(_weights(c)[::-1], products)
        matrix.flat[:: len(S) + 1] *= 1 + 1e-11
        kernels.append(Kernel(shape, c, matrix))
    return kernels


def plain_kernel(products: np.ndarray, c: float) -> np.ndarray:
    """For a stack of runs' inner products, with the same curvature in every direction."""
    matrix = products**2 * np.polyval(_weights(c)[::-1], products)
    np.einsum("crr->cr", matrix)[:] += _remainder(np.einsum("crr->cr", products), c)
    return matrix


def _second_derivatives(alphas: Mapping[float, np.ndarray], adjoints: np.ndarray) -> np.ndarray:
    """The factor on each degree's term for each run, in the Hessian of adjoints · g."""
    factors = np.sum([np.outer(_weights(c), a @ adjoints) for c, a in alphas.items()], axis=0)
    return factors * (_DEGREES * (_DEGREES - 1))[:, None]


def _remainder(squares: np.ndarray, c: float) -> np.ndarray:
    """It counts as each run's own error, so that far runs weigh little."""
    return _REMAINDER * c**3 * squares**5 + 1e-13 * squares**2


def coefficients(c: float) -> np.ndarray:
    """Of the plain kernel as a polynomial in s·t, lowest degree first."""
    return np.append([0.0, 0.0], _weights(c))


@cache
def _weights(c: float) -> np.ndarray:
    return np.where(_DEGREES > 4, 0.5, 1.0) * c ** (_DEGREES - 2)


def _powers(array: np.ndarray) -> np.ndarray:
    """From the zeroth to the highest degree."""
    powers = np.empty((_DEGREES[-1] + 1, *array.shape))
    powers[0] = 1
    for p in range(1, len(powers)):
        np.multiply(powers[p - 1], array, out=powers[p])
    return powers
