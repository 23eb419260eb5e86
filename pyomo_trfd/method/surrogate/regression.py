"""One regression over many runs: y(s) − y(0) = A s + g(s) + noise, on bare arrays.

The slopes A have a flat prior, and the curved part g a Gaussian one. Each output averages several
kernels and levels of noise by their marginal likelihood, and all outputs share each factorisation.
"""

import copy
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from pyomo_trfd.method.surrogate.geometry import gaps_between
from pyomo_trfd.method.surrogate.kernels import (
    MANY_INPUTS,
    Kernel,
    Shape,
    kernels_for,
    sloped_kernels,
)
from pyomo_trfd.method.surrogate.ridges import Ridges

_LEVELS = 5  # of noise, tried on one kernel before all the kernels get the likeliest
NOISE_ODDS = -6.0  # the log of the prior odds on noise, which can explain anything
RIDGE = 1e-7  # a direction that no run explores gets slope 0, and an uncertainty of 1 / this
_SAMPLE = 100  # of more outputs, a sample of this size picks the fits that all then choose among
_SLOPED_LEVELS = np.geomspace(1e-6, 0.1, 8) ** 2  # at a distance ℓ, noise equals a slope if ν = ℓ²
_POOLED = 10.0  # outputs: so much of the others' evidence each borrows, while the runs are few
_RIDGED = (1e4, 1e6)  # the variance of an output's ridges, over that of the kernel
SLIGHT = 1e-4  # a fit whose share is below this for every output is dropped


class Posterior:
    """The posterior for one kernel and one level of noise.

    `nu` is the noise's variance over the kernel's, at the centre and then at each run. B holds
    the runs' coordinates in the directions that have a slope, whose prior deviation is 1 / `ridge`.
    """

    def __init__(
        self, kernel: Kernel, nu: np.ndarray, B: np.ndarray, Y: np.ndarray, ridge: float
    ) -> None:
        self.shape, self.c, self.nu, self._ridge = kernel.shape, kernel.c, nu, ridge
        count, k = B.shape
        K = kernel.matrix + nu[0]  # the centre's noise is in every difference
        K.flat[:: count + 1] += nu[1:]
        self._w = K.diagonal()[:, None] ** -0.5  # distances span many decades: equilibrate
        K *= self._w * self._w.T
        for jitter in (1e-14, 1e-11, 1e-6):
            K.flat[:: count + 1] += jitter
            self._L, failed = lapack.dpotrf(K, lower=True)
            if not failed:
                break
        self._U, self._R = B, B[:0]
        if k:  # the QR factors of U beneath the ridge; only R's upper triangle counts
            self._U = self.whitened(B)
            self._R, *self._Q, _ = lapack.dtpqrt(0, min(k, 48), ridge * np.eye(k), self._U)
        self.take(Y)
        # Half the log determinant, which the evidence pays: for all outputs, or for each.
        self.volume = np.log(self._L.diagonal() / self._w[:, 0]).sum()
        self.volume += np.log(np.abs(self._R.diagonal())).sum()
        self.factors: np.ndarray | None = None  # on each output's ridges, if it has them

    def whitened(self, Y: np.ndarray) -> np.ndarray:
        """Combinations of the runs' rows whose errors are independent, and of variance 1."""
        return lapack.dtrtrs(self._L, Y * self._w, lower=True)[0]

    def take(self, Y: np.ndarray) -> None:
        """Fit these outputs."""
        self._rest, self.slopes = self.whitened(Y), np.zeros((len(self._R), Y.shape[1]))
        if self.slopes.size:
            explained = lapack.dtpmqrt(0, *self._Q, self.slopes, self._rest, trans="T")[0]
            self.slopes = lapack.dtrtrs(self._R, explained)[0]
            self._rest -= self._U @ self.slopes
        self.misfit = np.einsum("ij,ij->j", self._rest, self._rest)
        if self._ridge > RIDGE:
            self.misfit += self._ridge**2 * (self.slopes**2).sum(axis=0)

    def with_ridges(self, ridges: Ridges, S: np.ndarray) -> Iterator["Posterior"]:
        """They are fitted to what it leaves over, so they too share its factorisation."""
        terms = copy.copy(self)
        terms.take(ridges.values(S))
        rest, slopes = (ridges.of_each(table) for table in (terms._rest, terms.slopes))
        values, vectors = np.linalg.eigh(rest @ rest.swapaxes(1, 2))
        values = np.maximum(values, 0)
        pull = np.einsum("otu,ot->ou", vectors, np.einsum("otr,ro->ot", rest, self._rest))
        for variance in _RIDGED:
            fit = copy.copy(self)
            fit.factors = factors = np.einsum("otu,ou->ot", vectors, pull / (values + 1 / variance))
            fit._rest = self._rest - np.einsum("otr,ot->ro", rest, factors)
            fit.slopes = self.slopes - np.einsum("oti,ot->io", slopes, factors)
            fit.misfit = (fit._rest**2).sum(axis=0) + (factors**2).sum(axis=1) / variance
            fit.volume = self.volume + np.log1p(variance * values).sum(axis=1) / 2
            yield fit

    def alpha(self) -> np.ndarray:
        """The weight of each run's kernel in g."""
        return lapack.dtrtrs(self._L, self._rest, lower=True, trans=1)[0] * self._w

    def root(self) -> np.ndarray:
        """M such that M Mᵀ is the covariance of the slopes, for a kernel of variance 1."""
        return lapack.dtrtri(np.triu(self._R))[0] if self._R.size else np.zeros((0, 0))


class Regression:
    """The outputs' changes Y at the moves S from a centre, nearest first.

    Slopes are fitted along the columns of `basis`, and a larger `ridge` draws them towards 0. With
    no basis at all they get a Gaussian prior in every direction, at no cost in n × n matrices.
    `metrics` say along which directions curvature is to be expected.

    At the centre, each output's noise is known to have a standard deviation
    from `least` to `most`. At the runs it is the same, or else larger by the factors `growth`.
    """

    def __init__(
        self,
        S: np.ndarray,
        Y: np.ndarray,
        basis: np.ndarray | None,
        metrics: Sequence[np.ndarray],
        least: np.ndarray,
        most: np.ndarray,
        growth: np.ndarray | None = None,
        ridge: float = RIDGE,
    ) -> None:
        self._S, self._sloped = S, basis is None
        self.basis = basis = np.zeros((S.shape[1], 0)) if basis is None else basis
        self.freedom = max(len(S) - basis.shape[1], 0)
        self._count = self.freedom if ridge == RIDGE else len(S)  # of what the evidence rests on
        size = np.abs(Y).max(axis=0) + least + 1e-300  # squares must not overflow
        Y, limits = Y / size, np.array([least / size, most / size]) ** 2
        sample = slice(None, None, 1 + len(size) // _SAMPLE)
        self._data, self._limits = (S @ basis, Y[:, sample], ridge), limits[:, sample]
        kernels = sloped_kernels(S) if self._sloped else kernels_for(S, metrics, self.freedom)
        fits = self._candidates(S, kernels, growth)
        self._plain = fits[0]
        if len(size) >= _SAMPLE:
            backed = self._weighed(fits)[1].mean(axis=1) > 0.02
            fits = [fit for fit, keep in zip(fits, backed, strict=True) if keep or fit is fits[0]]
            self._limits = limits
            for fit in fits:
                fit.take(Y)
        self._ridges, self._factors = None, np.zeros(())
        if (
            1 < len(size) < _SAMPLE
            and basis.shape[1] >= MANY_INPUTS
            and self._count == self.freedom > 0
        ):
            votes = self._weighed(fits)[1].sum(axis=1)
            # The best without noise, since noise may only stand in for the missing ridges.
            bases = [fits[k] for k in sorted({votes[: len(kernels)].argmax(), votes.argmax()})]
            self._ridges = Ridges(bases[-1].slopes.T @ basis.T)
            fits += [fit for base in bases for fit in base.with_ridges(self._ridges, S)]
        variances, shares = self._weighed(fits)
        kept = shares.max(axis=1) > SLIGHT
        self._fits = [fit for fit, keep in zip(fits, kept, strict=True) if keep]
        self._shares, variances = shares[kept] / shares[kept].sum(0), variances[kept]
        self._deviations = np.sqrt(variances) * size

        nus = np.array([fit.nu[:1] for fit in self._fits])
        noisy = (self._shares * (nus > self._plain.nu[0])).sum(axis=0) > 0.5
        weights = np.array([[fit.c if self._sloped else 1.0] for fit in self._fits])
        self.curvature = self._typical(weights**0.5 * self._deviations)  # by each output's prior
        self.noise = np.maximum(noisy * self._typical(nus**0.5 * self._deviations), least)

        slopes = np.zeros((S.shape[1] if self._sloped else basis.shape[1], Y.shape[1]))
        self.errors = np.zeros((1 + len(Y), Y.shape[1]))  # at the centre, then at each run
        self._alphas: dict[Shape, dict[float, np.ndarray]] = {}
        for fit, share in zip(self._fits, self._shares * size, strict=True):
            alpha, shape, c = fit.alpha() * share, fit.shape, fit.c
            self.errors += fit.nu[:, None] * np.vstack([-alpha.sum(axis=0), alpha])
            if self._sloped:
                slopes, alpha = slopes + S.T @ alpha, c * alpha
            else:
                slopes += share * fit.slopes
            if fit.factors is not None:
                self._factors = self._factors + share[:, None] * fit.factors
            alphas = self._alphas.setdefault(shape, {})
            alphas[c] = alphas.get(c, 0) + alpha
        self.slopes = slopes.T if self._sloped else slopes.T @ basis.T

    def _candidates(
        self, S: np.ndarray, kernels: Sequence[Kernel], growth: np.ndarray | None
    ) -> list[Posterior]:
        """The first is plain: no noise, and the same curvature in every direction."""
        distances, even = np.linalg.norm(S, axis=1), np.ones(len(S) + 1)
        gaps = np.append(gaps_between(S), distances)
        closest = gaps[gaps > 0].min()
        # At a distance ℓ, noise equals curvature if ν = ℓ⁴.
        fits = [Posterior(kernel, (closest / 100) ** 4 * even, *self._data) for kernel in kernels]
        least, most = self._limits
        if not (self.freedom > 2 or least.max() > 1e-20) or not most.any():
            return fits
        drowned = np.sum((self._data[1] ** 2 <= 9 * least).all(axis=1))  # in the known noise
        farthest = 3 * distances[min(drowned + 2 * self.basis.shape[1], len(S) - 1)]
        nearest = max(closest / 3, 1e-6 * farthest)
        levels = np.geomspace(nearest, farthest, min(_LEVELS, len(kernels) + 1)) ** 4
        if self._sloped:
            levels = _SLOPED_LEVELS
        profiles = [even]
        if growth is not None and growth.max() >= 3:
            profiles.append(np.append(1, growth) ** 2)
        trusty = kernels[int(self._weighed(fits)[1].sum(axis=1).argmax())]
        ladder = [
            Posterior(trusty, nu * profile, *self._data) for profile in profiles for nu in levels
        ]
        votes = self._weighed(fits + ladder)[1][len(fits) :].sum(axis=1).reshape(len(profiles), -1)
        if votes.sum() < 0.01:
            return fits + ladder
        best = int(votes.sum(axis=1).argmax())
        likeliest = np.exp(votes[best] @ np.log(levels) / votes[best].sum()) * profiles[best]
        return fits + ladder + [Posterior(kernel, likeliest, *self._data) for kernel in kernels]

    def _weighed(self, fits: list[Posterior]) -> tuple[np.ndarray, np.ndarray]:
        """For each fit and output, the likeliest variance of the kernel, and the fit's share."""
        misfits = np.array([fit.misfit for fit in fits]) + 1e-200
        nus = np.array([fit.nu[:1] for fit in fits])
        volumes = np.array([fit.volume + np.zeros(misfits.shape[1]) for fit in fits])
        (least, most), noisy = self._limits, nus > nus[0]
        variances = np.maximum(misfits / max(self._count, 1), least / nus)
        variances = np.where(noisy, np.minimum(variances, most / nus + 1e-200), variances)
        scores = -(self._count * np.log(variances) + misfits / variances) / 2 - volumes
        scores += NOISE_ODDS * noisy
        if self._sloped:
            scores += _POOLED * scores.mean(axis=1, keepdims=True)
        shares = np.exp(scores - scores.max(axis=0))
        return variances, shares / shares.sum(axis=0)

    def _typical(self, values: np.ndarray) -> np.ndarray:
        return np.exp((self._shares * np.log(values + 1e-300)).sum(axis=0))

    def at(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The change in the outputs at s, and their Jacobian there."""
        change, slopes = self.slopes @ s, self.slopes
        for shape, alphas in self._alphas.items():
            bent, turned = shape.at(s, alphas)
            change, slopes = change + bent, slopes + turned
        if self._ridges and self._factors.any():
            bent, turned = self._ridges.at(s, self._factors)
            change, slopes = change + bent, slopes + turned
        return change, slopes

    def hessian(self, s: np.ndarray, adjoints: np.ndarray) -> np.ndarray:
        """Of adjoints · y."""
        parts = [shape.hessian(s, a, adjoints) for shape, a in self._alphas.items()]
        if self._ridges and self._factors.any():
            parts.append(self._ridges.hessian(s, self._factors, adjoints))
        return np.sum(parts, axis=0)

    def run_weights(self, s: np.ndarray, adjoints: np.ndarray) -> np.ndarray:
        """For plain kernels, that Hessian is the sum of these times each run's move squared."""
        return np.sum(
            [shape.run_weights(s, a, adjoints) for shape, a in self._alphas.items()], axis=0
        )

    @cached_property
    def span(self) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal axes that span the runs, and each run's coordinates along them."""
        return np.linalg.qr(self._S.T)

    def known(self, directions: np.ndarray) -> np.ndarray:
        """A root of what the runs take off the Gaussian prior on the slopes along these columns."""
        fit = self._fits[int(self._shares.sum(axis=1).argmax())]
        return fit.whitened(self._S @ directions)

    @cached_property
    def uncertainties(self) -> tuple[np.ndarray, np.ndarray]:
        """Directions as rows, least known first, and each slope's deviation for unit curvature."""
        directions, uncertainties, _ = np.linalg.svd(self._plain.root())
        return (self.basis @ directions).T, uncertainties

    def slope_errors(self, output: int) -> np.ndarray:
        """The principal axes of an output's error in slope, as rows of one standard deviation."""
        weights = (np.sqrt(self._shares) * self._deviations)[:, output]
        roots = np.hstack([w * fit.root() for fit, w in zip(self._fits, weights, strict=True)])
        axes, deviations, _ = np.linalg.svd(roots, full_matrices=False)
        return (self.basis @ axes * deviations).T


class Constant:
    """What stands in for a regression while no run has moved the inputs."""

    def __init__(self, basis: np.ndarray, least: np.ndarray) -> None:
        self.noise, self.curvature, self.errors = least, 0 * least, 0 * least[None, :]
        self.slopes = np.zeros((len(least), len(basis)))
        self.uncertainties = basis.T, np.full(basis.shape[1], 1 / RIDGE)

    def at(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.slopes @ s, self.slopes

    def hessian(self, s: np.ndarray, adjoints: np.ndarray) -> np.ndarray:
        return np.zeros((len(s), len(s)))

    def slope_errors(self, output: int) -> np.ndarray:
        return self.slopes[:0]
