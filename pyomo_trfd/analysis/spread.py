"""How errors in the residuals spread to the variables, and which of those the data leave open."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from pyomo_trfd import matrices
from pyomo_trfd.analysis.bends import Bends
from pyomo_trfd.analysis.differences import Slopes
from pyomo_trfd.analysis.limits import Limit
from pyomo_trfd.matrices import Matrix

# A direction is lost if its effect on the residuals is less than:
_SIGNIFICANT = 2.0  # times the error in measuring that effect,
_CANCELLED = 1e-6  # of its variables' effects one by one,
_HOPELESS = 100.0  # or the residuals' scatter, over a move of so many times the variables' sizes.
_ROUNDING = 1e-11  # of the largest singular value, or of a variable's size
# The share of the lost directions in an error, at their strongest, beside that of the others:
_OPEN = 3.0  # with less, it may be the noise in measuring them,
_SURE = 100.0  # and with less than this too, if it takes no more than a slight part in them.
_SLIGHT = 0.03


class Spread(NamedTuple):
    """For residuals of unit variance, the covariance of x is root rootᵀ."""

    root: np.ndarray  # with a column for each direction that the data fix
    lost: np.ndarray  # the same for the others, as long as if each were only just lost
    sizes: np.ndarray  # of the variables

    @property
    def undetermined(self) -> np.ndarray:
        """Whether each variable is."""
        return self.leaves_open(np.eye(len(self.sizes)))

    def leaves_open(self, gradients: np.ndarray) -> np.ndarray:
        """Whether each quantity with a row of these moves with a lost direction."""
        if not self.lost.size:
            return np.zeros(len(gradients), dtype=bool)
        shares, most = self._shares(gradients), self._shares(np.eye(len(self.sizes))).max()
        axes = np.linalg.qr(self.lost / self.sizes[:, None])[0]
        scaled = gradients * self.sizes
        parts = np.linalg.norm(scaled @ axes, axis=1) / (np.linalg.norm(scaled, axis=1) + 1e-300)
        bar = np.where(parts > _SLIGHT / np.sqrt(len(axes)), min(_OPEN, most / 2), _SURE)
        return (shares > 0) & (shares >= bar) & (parts > _CANCELLED)

    def _shares(self, gradients: np.ndarray) -> np.ndarray:
        lost, kept = (np.linalg.norm(gradients @ axes, axis=1) for axes in (self.lost, self.root))
        return lost / (kept + 1e-300)

    def combinations(self) -> np.ndarray:
        """The lost directions as rows, each in few variables, of which one moves by 1."""
        scaled = self.lost * self.undetermined[:, None] / self.sizes[:, None]
        if not scaled.any():
            return np.zeros((0, len(self.sizes)))
        axes = linalg.orth(scaled / (np.linalg.norm(scaled, axis=0) + 1e-300))
        pivots = np.sort(linalg.qr(axes.T, mode="r", pivoting=True)[1][: axes.shape[1]])
        rows = np.linalg.solve(axes[pivots].T, axes.T)
        rows[np.abs(rows) < _SLIGHT / 10] = 0
        return rows * self.sizes / self.sizes[pivots, None]


class Fit(NamedTuple):
    """The residuals around the solution."""

    residuals: np.ndarray
    jacobian: np.ndarray
    picks: Matrix  # d(residuals)/dF
    on_outputs: Matrix  # dF/dy
    inputs: Matrix  # dξ/dx
    slopes: Slopes
    sizes: np.ndarray  # of the variables
    # A likelihood has no residuals, so it gives Jᵀr and the norm of their noise.
    gradient: np.ndarray | None = None
    noise: float | None = None
    bends: Bends | None = None


def spread_of(fit: Fit, limits: list[Limit]) -> Spread:
    """With these limits held."""
    n, J = len(fit.sizes), fit.jacobian * fit.sizes
    normals = np.vstack([np.zeros((0, n)), *(limit.normals for limit in limits)]) * fit.sizes
    lengths = np.linalg.norm(normals, axis=1)
    scales = matrices.ratio(1.0, lengths, 0.0)
    U, strengths, axes = np.linalg.svd(normals * scales[:, None])
    rank = int(np.sum(strengths > _ROUNDING))
    free = axes[rank:].T
    free[np.linalg.norm(free, axis=1) <= _ROUNDING] = 0
    if not free.size:
        return Spread(free, free, fit.sizes)

    noise, each = fit.noise, None
    if noise is None:
        # An error in a constraint's outputs moves the variables, and so reaches the residuals too.
        picks, first = fit.picks, 0
        through = J @ axes[:rank].T / strengths[:rank] @ U[:, :rank].T * scales
        for limit in limits:
            own, first = through[:, first : first + len(limit.normals)], first + len(limit.normals)
            if limit.on_leaves is not None:
                picks = picks - sparse.csr_array(own) @ limit.on_leaves
        each = np.sqrt((picks @ fit.on_outputs).power(2) @ fit.slopes.noise**2)
        noise = float(np.linalg.norm(each))

    faintest = np.median(np.abs(fit.residuals)) / _HOPELESS * np.sqrt(free.shape[1] / n)
    uncertainty = fit.slopes.uncertainty @ (fit.inputs @ np.diag(fit.sizes))
    kept, lost = _split(J, free, noise * uncertainty, faintest)
    if each is not None and noise and lost.size:
        # Loud residuals must not drown what quiet ones show. Truncation, though, grows with slope.
        steepness = np.linalg.norm(J, axis=1)
        each = np.hypot(each, noise * steepness / (np.linalg.norm(steepness) or 1)) + 1e-300
        heard, still_lost = _split(J / each[:, None], lost, np.sqrt(len(J)) * uncertainty, 0.0)
        effects, errors = J @ heard, np.outer(each, np.linalg.norm(uncertainty @ heard, axis=0))
        effects[np.abs(effects) < _SIGNIFICANT * errors] = 0
        R = np.linalg.qr(np.hstack([J @ kept, effects]), "r")
        new = slice(kept.shape[1], None)
        if (
            heard.size
            and (np.abs(np.diag(R)[new]) > faintest * np.linalg.norm(heard, axis=0)).all()
        ):
            kept = linalg.solve_triangular(R, np.hstack([kept, heard]).T, trans="T").T
            lost = (
                _split(J, still_lost, noise * uncertainty, faintest)[1]
                if still_lost.size
                else still_lost
            )
    return Spread(fit.sizes[:, None] * kept, fit.sizes[:, None] * lost, fit.sizes)


def _split(
    J: np.ndarray, free: np.ndarray, uncertainty: np.ndarray, faintest: float
) -> tuple[np.ndarray, np.ndarray]:
    """The `free` directions whose effect counts, each of the effect 1, and the others."""
    effects = np.linalg.norm(J, axis=0)
    floors = np.hypot(_CANCELLED * effects, max(faintest, _ROUNDING * effects.max()) or 1.0)
    least = np.linalg.qr(np.vstack([_SIGNIFICANT * uncertainty, np.diag(floors)]) @ free, "r")

    # In these coordinates, the least effect that counts is 1 in every direction.
    free = linalg.solve_triangular(least, free.T, trans="T").T
    _, effects, axes = np.linalg.svd(J @ free, full_matrices=len(J) < free.shape[1])
    count, directions = int(np.sum(effects > 1)), free @ axes.T
    return directions[:, :count] / effects[:count], directions[:, count:]
