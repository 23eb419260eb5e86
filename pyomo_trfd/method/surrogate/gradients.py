"""The curved part of the outputs, from how their given slopes change between runs.

It is the regression's prior for g, conditioned on gradients in place of values. As with a
quasi-Newton update, each run fixes the curvature along its move. Many calls are fitted at once:
the axes are call, run, output and coordinate.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from scipy import linalg

from pyomo_trfd.method.surrogate.kernels import DECAYS, SEPARABLE, coefficients
from pyomo_trfd.method.surrogate.regression import NOISE_ODDS, SLIGHT

_ROWS = 500  # gradients' entries in one fit, since its time grows as their cube
_WORK = 2e8  # the same for their square times the outputs
_RUNS = 20  # the most whose gradients are used
_LEAST_RUNS = 10  # so many are used even if they must be projected
_COMMON = 4.0  # the weight on curvature that all directions share


class _Kernel(NamedTuple):
    """φ(s·t) + separable Σ φ(s_j t_j) + common ‖s‖² ‖t‖² / 4, for a polynomial φ."""

    c: float
    separable: float
    nu: float = 0.0  # the variance of the noise in a gradient

    @property
    def common(self) -> float:
        return _COMMON * (1 + self.separable)

    def phi(self, order: int, u: np.ndarray) -> np.ndarray:
        """A derivative of φ."""
        return polynomial.polyval(u, _DERIVATIVES[self.c][order])

    def matrix(self, S: np.ndarray) -> np.ndarray:
        """The covariance of the gradients at the moves S."""
        (calls, runs, d), P = S.shape, S @ S.swapaxes(1, 2)
        K = self.phi(2, P)[:, :, None, :, None] * S.swapaxes(1, 2)[:, None, :, :, None]
        K = K * S[:, :, None, None, :] + self.common * S[..., None, None] * S[:, None, None]
        squares = np.einsum("caa->ca", P)[:, :, None]
        own = self.c**3 * squares**4 / 4 + 1e-10 * squares + self.nu  # far runs weigh little
        alike = (self.phi(1, P) + self.nu + own * np.eye(runs))[..., None]
        if self.separable:
            u = S[:, :, None] * S[:, None]
            alike = alike + self.separable * (self.phi(1, u) + u * self.phi(2, u))
        np.einsum("caibi->cabi", K)[:] += alike
        return K.reshape(calls, runs * d, runs * d)


_DERIVATIVES = {c: [polynomial.polyder(coefficients(c), k) for k in range(4)] for c in DECAYS}


def most_runs(d: int, outputs: int) -> int:
    """How many gradients besides the centre's go into a fit in d coordinates."""
    return int(np.clip(_rows(outputs) // max(d, 1), _LEAST_RUNS, min(_RUNS, 3 * d + _LEAST_RUNS)))


def _rows(outputs: int) -> int:
    return int(np.clip(np.sqrt(_WORK / outputs), 2 * _LEAST_RUNS**2, _ROWS))


class CurvatureModel:
    """D holds the changes of the Jacobians at the moves S: NaN if unknown, or for padding."""

    def __init__(self, S: np.ndarray, D: np.ndarray) -> None:
        self._shape, self._axes = (len(S), *D.shape[2:]), None
        self._alphas: dict[_Kernel, np.ndarray] = {}
        given = np.isfinite(D).any(axis=(1, 3), keepdims=True)  # outputs that have any
        known = (np.isfinite(D) | ~given).all(axis=2) & given.any(axis=2)
        known &= S.any(axis=2, keepdims=True)
        D = np.where(known[:, :, None] & given, D, 0.0)
        if (rank := _rows(D.shape[2]) // max(S.shape[1], 1)) < S.shape[2] and D.any():
            self._axes = axes = _leading(S, D, rank)
            S, D = S @ axes, D @ axes[:, None]
            known = np.broadcast_to(known.any(axis=2, keepdims=True), S.shape)
        self._S = S
        if D.any():
            self._fit(D, known.reshape(len(S), -1))

    def _fit(self, D: np.ndarray, known: np.ndarray) -> None:
        """Each output averages the kernels by their likelihood over all calls."""
        S, size = self._S, np.abs(D).max(axis=(1, 3)) + 1e-300
        Z = D.swapaxes(2, 3).reshape(len(S), -1, D.shape[2]) / size[:, None]
        voters, count = Z.any(axis=1), known.sum(axis=1, keepdims=True)

        def fitted(kernel: _Kernel) -> tuple[np.ndarray, np.ndarray]:
            K = kernel.matrix(S) * (known[:, :, None] & known[:, None])
            np.einsum("cii->ci", K)[:] += ~known
            alpha, volume = _solved(K, Z)
            misfit = np.maximum((alpha * Z).sum(axis=1), 1e-200)
            score = -count * np.log(misfit) / 2 - volume[:, None] + NOISE_ODDS * (kernel.nu > 0)
            return alpha, (score * voters).sum(axis=0)

        weights = (0.0,) if self._axes is not None else (0.0, *SEPARABLE)
        fits = {k: fitted(k) for k in (_Kernel(c, weight) for c in DECAYS for weight in weights)}
        if S.shape[1] > 2:  # at a distance ℓ, noise equals the change of a gradient if ν = ℓ²
            best = max(fits, key=lambda kernel: fits[kernel][1].sum())
            lengths = np.linalg.norm(S, axis=2)[S.any(axis=2)]
            for length in np.geomspace(lengths.min() / 3, np.median(lengths) / 3, 2):
                kernel = best._replace(nu=length**2 * (1 + best.separable))
                fits[kernel] = fitted(kernel)
        scores = np.array([score for _, score in fits.values()])
        shares = np.exp(scores - scores.max(axis=0))
        for (kernel, (alpha, _)), share in zip(fits.items(), shares / shares.sum(0), strict=True):
            if (share * voters).max() > SLIGHT:
                alpha = (alpha * size[:, None] * share).reshape(*S.shape, -1)
                key = kernel._replace(nu=0.0)
                self._alphas[key] = self._alphas.get(key, 0) + alpha

    def at(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """g and its Jacobian, for one move in each call."""
        S, s = self._S, self._projected(s)
        p, u = np.einsum("cbj,cj->cb", S, s), S * s[:, None]
        value, slopes = np.zeros(self._shape[:2]), np.zeros((*self._shape[:2], s.shape[1]))
        for kernel, alpha in self._alphas.items():
            along, shared = np.einsum("cbjo,cj->cbo", alpha, s), np.einsum("cbjo,cbj->co", alpha, S)
            first = second = kernel.phi(1, p)[..., None]
            if kernel.separable:
                first = first + kernel.separable * kernel.phi(1, u)
                second = first + kernel.separable * u * kernel.phi(2, u)
            value += np.einsum("cbjo,cbj->co", alpha, first * s[:, None])
            value += kernel.common * shared * (s * s).sum(axis=1, keepdims=True) / 2
            slopes += np.einsum("cbjo,cbj->coj", alpha, np.broadcast_to(second, S.shape))
            slopes += (kernel.phi(2, p)[..., None] * along).swapaxes(1, 2) @ S
            slopes += kernel.common * shared[..., None] * s[:, None]
        return value, slopes if self._axes is None else slopes @ self._axes.swapaxes(1, 2)

    def hessians(self, s: np.ndarray, adjoints: np.ndarray) -> np.ndarray:
        """For each call, of each row of its adjoints times g."""
        S, s = self._S, self._projected(s)
        p, u, d = np.einsum("cbj,cj->cb", S, s), S * s[:, None], s.shape[1]
        total = np.zeros((*adjoints.shape[:2], d, d))
        for kernel, alpha in self._alphas.items():
            a = alpha @ adjoints.swapaxes(1, 2)[:, None]
            a = np.moveaxis(a, 3, 1)  # call, row, run, coordinate
            third = (kernel.phi(3, p)[:, None] * np.einsum("crbj,cj->crb", a, s))[..., None]
            half = (kernel.phi(2, p)[:, None, :, None] * a + third * S[:, None] / 2).swapaxes(2, 3)
            half = half @ S[:, None]
            diagonal = kernel.common * np.einsum("crbj,cbj->cr", a, S)[..., None]
            if kernel.separable:
                bent = S * (2 * kernel.phi(2, u) + u * kernel.phi(3, u))
                diagonal = diagonal + kernel.separable * np.einsum("crbj,cbj->crj", a, bent)
            total += half + half.swapaxes(2, 3) + diagonal[..., None] * np.eye(d)
        if self._axes is None:
            return total
        return self._axes[:, None] @ total @ self._axes[:, None].swapaxes(2, 3)

    def _projected(self, s: np.ndarray) -> np.ndarray:
        return s if self._axes is None else np.einsum("cj,cjr->cr", s, self._axes)


def _leading(S: np.ndarray, D: np.ndarray, rank: int) -> np.ndarray:
    """Orthonormal axes that span the moves, and then most of the gradients' changes."""
    rows = D.reshape(len(D), -1, D.shape[3])[:, :: 1 + D.shape[2] // _RUNS]
    rows = np.concatenate([S, rows], axis=1)
    rows = rows / (np.linalg.norm(rows, axis=2, keepdims=True) + 1e-300)
    rows[:, : S.shape[1]] *= 1e3
    return np.linalg.svd(rows, full_matrices=False)[2][:, :rank].swapaxes(1, 2)


def _solved(K: np.ndarray, Z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """K⁻¹ Z, and half of the log of K's determinant."""
    w = np.einsum("cii->ci", K)[:, :, None] ** -0.5  # distances span many decades: equilibrate
    K *= w * w.swapaxes(1, 2)
    np.einsum("cii->ci", K)[:] += 1e-14 * K.shape[1]
    L = np.linalg.cholesky(K)
    if len(K) == 1:
        alpha = linalg.cho_solve((L[0], True), (Z * w)[0], check_finite=False)[None]
    else:
        alpha = np.linalg.solve(K, Z * w)
    return alpha * w, np.log(np.einsum("cii->ci", L) / w[..., 0]).sum(axis=1)
