"""Pumping tests in a square aquifer, by finite volumes."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from benchmarks.problem import Array

_PUMPS = (0.3, 0.3), (0.7, 0.6)
_FACES = (np.s_[:-1, :], np.s_[1:, :]), (np.s_[:, :-1], np.s_[:, 1:])  # the cells on either side

Places = Sequence[tuple[float, float]]


def heads(log_k: Array, cells: int, wells: int = 5, pumps: Places = _PUMPS) -> Array:
    """Drawdowns on a square of wells, in one test for each pump.

    `log_k` holds the log conductivities on a square of pilot points.
    """
    solver, gauge = diffusion(_conductivity(log_k, cells)), _between(wells, cells)
    fields = (solver.solve(source).reshape(cells, cells) for source in _sources(pumps, cells))
    return np.ravel([gauge @ field @ gauge.T for field in fields])


def diffusion(k: Array, sink: float = 0.0) -> SuperLU:
    """The factors of −div(k grad u) + sink · u on the unit square, with u = 0 at two sides."""
    index = np.arange(k.size).reshape(k.shape)
    diagonal, rows, columns, values = np.full(k.shape, sink / k.size), [], [], []
    for a, b in _FACES:
        face = 2 * k[a] * k[b] / (k[a] + k[b])
        diagonal[a] += face
        diagonal[b] += face
        rows.append(index[a].ravel())
        columns.append(index[b].ravel())
        values.append(-face.ravel())
    diagonal[[0, -1]] += 2 * k[[0, -1]]
    places = np.concatenate(rows), np.concatenate(columns)
    upper = sparse.coo_array((np.concatenate(values), places), shape=(k.size, k.size))
    return splu((upper + upper.T + sparse.diags_array(diagonal.ravel())).tocsc())


def head_slopes(log_k: Array, cells: int, wells: int = 5, pumps: Places = _PUMPS) -> Array:
    """The Jacobian of `heads`, from one adjoint field for each well. No solver is told it."""
    k, gauge = _conductivity(log_k, cells), _between(wells, cells)
    solver = diffusion(k)
    fields = solver.solve(_sources(pumps, cells).T).T.reshape(-1, 1, cells, cells)
    adjoints = solver.solve(np.kron(gauge, gauge).T).T.reshape(-1, cells, cells)
    slopes = np.zeros((len(fields), *adjoints.shape))  # by the log conductivity of each cell
    for a, b in _FACES:
        near, far = (..., *a), (..., *b)
        work = (fields[near] - fields[far]) * (adjoints[near] - adjoints[far])
        work *= 2 * k[a] * k[b] / (k[a] + k[b]) ** 2
        slopes[near] -= work * k[b]
        slopes[far] -= work * k[a]
    slopes[:, :, [0, -1]] -= (2 * k * fields * adjoints)[:, :, [0, -1]]
    spread = _between(cells, round(len(log_k) ** 0.5))
    return (spread.T @ slopes @ spread).reshape(-1, len(log_k))


def _conductivity(log_k: Array, cells: int) -> Array:
    side = round(len(log_k) ** 0.5)
    spread = _between(cells, side)
    return np.exp(spread @ np.reshape(log_k, (side, side)) @ spread.T)


def _sources(pumps: Places, cells: int) -> Array:
    return np.array([np.outer(*_hats(pump, cells)).ravel() for pump in pumps])


def _between(points: int, cells: int) -> Array:
    return _hats(tuple((np.arange(points) + 0.5) / points), cells)


@cache
def _hats(points: tuple[float, ...], cells: int) -> Array:
    """Linear interpolation from cell centres to points in (0, 1)."""
    centres = (np.arange(cells) + 0.5) / cells
    return np.array([np.interp(points, centres, unit) for unit in np.eye(cells)]).T
