"""From a fit's findings to its covariance: which limits hold it, and whether it has converged."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from pyomo_trfd.analysis import scatter
from pyomo_trfd.analysis.findings import Findings
from pyomo_trfd.analysis.limits import Limit
from pyomo_trfd.analysis.spread import Fit, Spread, spread_of

_BEYOND = 2.0  # standard errors: a limit that the free estimate passes by more counts as fixed
_LAST_DIGITS = 1e-6  # of a variable's size
_LAGS = 6  # between residuals that may be correlated, as several series may be interleaved
_EVIDENT = 3.0  # times what chance gives such a correlation


class Errors(NamedTuple):
    """The covariance of x is variance · root rootᵀ, for the root of the spread."""

    spread: Spread
    variance: float
    freedom: float  # of that variance: infinite if it is known
    fixed: list[bool]  # for each limit
    offset: float  # of the minimum, in standard errors; NaN if unknown

    def doubtful(self, found: Findings) -> np.ndarray:
        """The variables whose errors the outputs' curvature belies."""
        assert found.fit
        if not (found.fit.bends and 0 < self.variance < math.inf):
            return np.zeros(len(found.x), dtype=bool)
        rise = quantile(0.95) * self.variance
        return found.fit.bends.doubtful(self.spread.root, rise) & ~self.spread.undetermined

    def rise(self, found: Findings, level: float) -> float:
        """Of the objective, at the ends of a likelihood-ratio interval."""
        rise = quantile(level, self.freedom) * self.variance
        if found.loss == "abs":  # its mean curvature is the residuals' density at zero
            return rise / (2 * math.sqrt(self.variance))
        if found.thresholds is not None:
            share = np.mean(np.abs(found.pieces) <= found.thresholds)
            return rise * max(share, np.mean(found.thresholds) / math.sqrt(self.variance) / 2) / 2
        if found.rooted:
            squares = float(found.pieces @ found.pieces)
            return math.sqrt(squares + rise) - math.sqrt(squares)
        return rise


def quantile(level: float, freedom: float = math.inf) -> float:
    """Of χ² with one degree of freedom, or of F if the variance is estimated."""
    known = math.isinf(freedom)
    return float(special.chdtri(1, 1 - level) if known else special.fdtri(1, freedom, level))


def axes_of(found: Findings, errors: Errors | None) -> np.ndarray:
    """Rows that span the moves of x that an analysis considers."""
    if errors:
        return np.hstack([errors.spread.root, errors.spread.lost]).T
    return np.diag(found.sizes)[~np.isnan(found.jacobian).all(axis=0)]


def trace_of(
    found: Findings, errors: Errors | None, gradient: np.ndarray, level: float
) -> np.ndarray:
    """The move of x that is expected at the upper end of the interval of a quantity."""
    scaled = gradient * found.sizes
    size = float(np.linalg.norm(scaled))
    if errors and errors.spread.leaves_open(gradient[None])[0]:
        along = gradient @ errors.spread.lost
        return errors.spread.lost @ along / (along @ along) * size / 4
    if not (errors and (along := gradient @ errors.spread.root).any()):  # or a limit holds it
        return found.sizes * scaled / size / 100
    width = math.sqrt(quantile(level, errors.freedom) * errors.variance)
    return errors.spread.root @ along / np.linalg.norm(along) * width


def errors_of(found: Findings, absolute: bool, errordef: float | None) -> Errors:
    fit, limits = found.fit, found.limits
    assert fit

    def variance(fitted: int, gain: float = 0.0) -> float:
        """`gain` is what the sum of squares would lose at the free estimate."""
        if errordef:
            return errordef * (2 if found.loss == "abs" else 1)
        own = scatter.variance(found.loss, found.pieces, found.thresholds, fitted, absolute)
        spare = found.loss == "squares" and not absolute and own < math.inf
        return max(own - gain / (len(found.pieces) - fitted), 0.0) if spare else own

    held = spread_of(fit, limits)
    gradient, spread_of_score = _score(found, fit)

    def binds(limit: Limit) -> bool:
        free = spread_of(fit, [other for other in limits if other is not limit])
        gain = _gain(gradient, free) - _gain(gradient, held)
        return gain > _BEYOND**2 * (spread_of_score or variance(free.root.shape[1], gain))

    fixed = [limit.is_firm or binds(limit) for limit in limits]
    kept = [limit for limit, keep in zip(limits, fixed, strict=True) if keep]
    spread = held if all(fixed) else spread_of(fit, kept)
    fitted = spread.root.shape[1]
    freedom = math.inf if absolute or errordef else len(found.pieces) - fitted

    # The Gauss-Newton step in standard errors is Bates and Watts's relative offset.
    explained, offset = gradient @ held.root, math.nan
    if found.loss != "abs":
        gain = float(explained @ explained)
        unit = spread_of_score or variance(len(explained), gain)
        offset = (
            math.sqrt(gain / max(len(explained), 1) / (unit or 1e-300))
            if unit < math.inf
            else offset
        )
        if (np.abs(held.root @ explained) <= _LAST_DIGITS * found.sizes).all():
            offset = 0.0  # as after an exact fit
    return Errors(spread, variance(fitted), freedom, fixed, offset)


def _score(found: Findings, fit: Fit) -> tuple[np.ndarray, float]:
    """Jᵀψ for the pulls ψ of the residuals, and their variance unless that is the fit's own."""
    if fit.gradient is not None:
        return fit.gradient, 0.0
    r = fit.residuals
    if found.loss == "squares":
        return r @ fit.jacobian, 0.0
    width = 1e-3 * np.median(np.abs(r)) + 1e-300 if found.thresholds is None else found.thresholds
    pulls = np.clip(r, -width, width)
    return pulls @ fit.jacobian, float(np.mean(pulls**2))


def _gain(gradient: np.ndarray, spread: Spread) -> float:
    """Along a lost direction, as if the data fixed it as well as they might."""
    return float(np.sum((gradient @ spread.root) ** 2) + np.sum((gradient @ spread.lost) ** 2))


def serial(found: Findings, errors: Errors) -> tuple[int, float, float] | None:
    """If the residuals are correlated in their order: at what lag, how much, and the factor by
    which that would widen the errors at most, under a first-order autoregression.
    """
    if not (found.fit and found.loss in ("squares", "abs", "huber") and errors.spread.root.size):
        return None
    data, root = ~found.priors, errors.spread.root
    r, J = found.pieces[data], found.fit.jacobian[data]
    lags = np.arange(1, min(_LAGS, len(r) // 10) + 1)
    if not lags.size or np.abs(r).max() <= _LAST_DIGITS * np.abs(J * found.sizes).max():
        return None
    correlations = np.array([r[lag:] @ r[:-lag] for lag in lags]) / (r @ r)
    lag, rho = int(lags[correlations.argmax()]), float(correlations.max())
    if rho < _EVIDENT / math.sqrt(len(r)):
        return None
    # Each estimate is a weighted sum of the residuals.
    weights = J @ root @ root.T
    earlier = np.zeros_like(weights)
    for i in range(lag, len(r)):
        earlier[i] = rho * (earlier[i - lag] + weights[i - lag])
    plain = (root**2).sum(axis=1)
    counted = (plain > 0) & ~errors.spread.undetermined
    widest = (1 + 2 * (weights * earlier).sum(axis=0)[counted] / plain[counted]).max(initial=1)
    return lag, rho, math.sqrt(widest)
