"""The regression of `regression.py`, cut down so that thousands of calls are fitted at once.

Each call has its own fit, in its own arguments. The calls of one box share a level of noise.
"""

from typing import NamedTuple

import numpy as np

from pyomo_trfd.method.faults.noise import SIGMAS
from pyomo_trfd.method.surrogate.geometry import HORIZON
from pyomo_trfd.method.surrogate.kernels import DECAYS, plain_kernel
from pyomo_trfd.method.surrogate.mean import Mean
from pyomo_trfd.method.surrogate.regression import NOISE_ODDS

_CROSSOVERS = np.logspace(-6, -1, 6)  # distances at which noise may equal curvature


class Quadratics(NamedTuple):
    """An output changes by slopes · s + ½ sᵀ bends s. The axes are call, output, and argument."""

    slopes: np.ndarray
    bends: np.ndarray
    noise: np.ndarray  # the standard deviation that the fit sees
    curvature: np.ndarray  # the standard deviation of its prior
    errors: np.ndarray  # what it takes for noise, with the runs before the outputs
    slope_errors: np.ndarray  # rows R such that RᵀR is the covariance of the first output's slopes

    def at(self, S: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        turn = np.einsum("coij,cj->coi", self.bends, S)
        return np.einsum("coi,ci->co", self.slopes + turn / 2, S), self.slopes + turn

    def hessians(self, S: np.ndarray, adjoints: np.ndarray) -> np.ndarray:
        return np.einsum("cro,coij->crij", adjoints, self.bends)

    def plus(self, mean: Mean) -> "Quadratics":
        """With the mean's own expansion at the centre."""
        (calls, outputs, _), centre = self.slopes.shape, np.zeros_like(self.slopes[:, 0])
        each = np.broadcast_to(np.eye(outputs), (calls, outputs, outputs))
        slopes, bends = mean.at(centre)[1], mean.hessians(centre, each)
        return self._replace(slopes=self.slopes + slopes, bends=self.bends + bends)


class _Candidate(NamedTuple):
    score: np.ndarray  # for each output, over all calls
    nu: float
    R: np.ndarray
    parts: tuple[np.ndarray, ...]


def fit(
    S: np.ndarray, Y: np.ndarray, flat: np.ndarray, least: np.ndarray, free: bool
) -> Quadratics:
    """Y[call, run] is the outputs' change at the move S[call, run]; a move of 0 counts for nothing.

    Slopes are fitted in the arguments marked `flat`. The noise is at least `least`, and
    may be more if it is `free`.
    """
    lengths = np.linalg.norm(S, axis=2)
    used, size = lengths > 0, np.abs(Y).max(axis=1, initial=0) + least + 1e-300
    Y, least = Y / size[:, None] * used[:, :, None], least / size
    freedom = np.maximum(used.sum(axis=1) - flat.sum(axis=1), 0)[:, None]
    products, pairs = S @ S.swapaxes(1, 2), used[:, :, None] & used[:, None, :]
    B = S * flat[:, None]
    voters = Y.any(axis=1)  # an output that never changed fits every candidate
    kernels = {c: plain_kernel(products, c) for c in DECAYS}
    exact = (
        lengths[used].min(initial=1) / 100
    ) ** 4  # at a distance ℓ, noise is curvature if ν = ℓ⁴

    def candidate(c: float, nu: float) -> _Candidate:
        """ν is the noise's variance over the kernel's. The centre's noise is in every run."""
        slopes, alpha, misfit, volume, R = _posterior(kernels[c] + nu * pairs, nu + ~used, B, Y)
        variance = np.maximum(misfit / np.maximum(freedom, 1), least**2 / nu) + 1e-200
        if (noisy := nu > exact) and not free:
            variance = np.minimum(variance, (SIGMAS * least) ** 2 / nu + 1e-200)
        score = -(freedom * np.log(variance) + misfit / variance) / 2 - volume[:, None]
        return _Candidate(
            ((score + NOISE_ODDS * noisy) * voters).sum(axis=0),
            nu * noisy,
            R,
            (slopes, alpha, np.sqrt(variance)),
        )

    fits = [candidate(c, exact) for c in DECAYS[: None if freedom.max() > 1 else 1]]
    if least.max() > 1e-10 or (free and freedom.max() > 2):
        ladder = [candidate(DECAYS[0], nu) for nu in _CROSSOVERS**4 if nu > 1e4 * exact]
        if likeliest := max(ladder, key=lambda fit: fit.score.sum(), default=None):
            fits += ladder + [candidate(c, likeliest.nu) for c in DECAYS[1:]]

    chosen, outputs = np.argmax([fit.score for fit in fits], axis=0), np.arange(Y.shape[2])
    slopes, alpha, curvature = (
        np.stack(part)[chosen, :, outputs].swapaxes(0, 1)
        for part in zip(*(fit.parts for fit in fits), strict=True)
    )
    slopes, alpha, curvature = slopes * size[:, :, None], alpha * size[:, :, None], curvature * size
    hessians = 2 * np.einsum("cor,cri,crj->coij", alpha, S, S, optimize=True)
    nu = np.array([fit.nu for fit in fits])[chosen]
    errors = nu[:, None] * np.concatenate([-alpha.sum(axis=2, keepdims=True), alpha], axis=2)
    roots = np.linalg.inv(fits[chosen[0]].R) * curvature[:, :1, None] * flat[:, :, None]
    noise = np.sqrt(nu) * curvature
    return Quadratics(
        slopes, hessians, noise, curvature, errors.swapaxes(1, 2), roots.swapaxes(1, 2)
    )


def _posterior(
    K: np.ndarray, own: np.ndarray, S: np.ndarray, Y: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The slopes, the weights of the runs' kernels, the misfit, the log of the volume, and the
    triangular factor of the slopes' precision.
    """
    calls, runs, d = S.shape
    K = K + own[:, :, None] * np.eye(runs)
    w = np.einsum("crr->cr", K)[:, :, None] ** -0.5  # distances span many decades: equilibrate
    L = np.linalg.cholesky(K * w * w.swapaxes(1, 2) + 1e-13 * np.eye(runs))
    whiten = np.linalg.inv(L) * w.swapaxes(1, 2)
    ridge = np.broadcast_to(np.eye(d) / HORIZON, (calls, d, d))  # an unexplored slope is 0
    Q, R = np.linalg.qr(np.concatenate([whiten @ S, ridge], axis=1))
    V, Q = whiten @ Y, Q[:, :runs]
    explained = Q.swapaxes(1, 2) @ V
    rest = V - Q @ explained
    volume = np.log(np.abs(np.einsum("cii->ci", R))).sum(1) - np.log(
        np.einsum("crr->cr", whiten)
    ).sum(1)
    slopes, alpha = np.linalg.solve(R, explained), whiten.swapaxes(1, 2) @ rest
    return slopes.swapaxes(1, 2), alpha.swapaxes(1, 2), (rest**2).sum(axis=1), volume, R
