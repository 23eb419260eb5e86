"""A tapered cantilever of length 10, by its depths at evenly spaced stations."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from benchmarks.problem import Array

_ELASTICITY = 1e4 / 0.91 * np.array([[1, 0.3, 0], [0.3, 1, 0], [0, 0, 0.35]])
_GAUSS = (-(3**-0.5), 3**-0.5)
_GAUGES = np.linspace(0.3, 9, 8)


def plane_stress(depths: Array, deep: int = 3) -> tuple[float, Array]:
    """The tip's drop and the stresses along one edge, with `deep` four-node elements across."""
    along = 6 * len(depths)
    xs = np.linspace(0, 10, along + 1)
    depth = np.interp(xs, np.linspace(0, 10, len(depths)), depths)
    ys = depth[:, None] * np.linspace(-0.5, 0.5, deep + 1)
    nodes = np.stack(np.broadcast_arrays(xs[:, None], ys), 2)
    index = np.arange(nodes.size // 2).reshape(along + 1, deep + 1)
    corners = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], 2)
    corners = corners.reshape(-1, 4)
    freedoms = (2 * corners[:, :, None] + [0, 1]).reshape(-1, 8)
    elements = nodes.reshape(-1, 2)[corners]

    strains = (_strain(elements, r, s) for r in _GAUSS for s in _GAUSS)
    blocks = sum(b.swapaxes(1, 2) @ _ELASTICITY @ b * area for b, area in strains)
    places = freedoms.repeat(8, 1).ravel(), np.tile(freedoms, 8).ravel()
    stiffness = sparse.coo_array((blocks.ravel(), places)).tocsc()
    load, moves, held = np.zeros(nodes.size), np.zeros(nodes.size), 2 * (deep + 1)
    load[2 * index[-1] + 1] = 1 / (deep + 1)
    moves[held:] = splu(stiffness[held:, held:]).solve(load[held:])
    stress = (_ELASTICITY @ _strain(elements, 0, -1)[0] @ moves[freedoms][:, :, None])[::deep, 0, 0]
    return load @ moves, np.interp(_GAUGES, (xs[1:] + xs[:-1]) / 2, stress)


def beam(depths: Array) -> tuple[float, Array]:
    """The same by Euler and Bernoulli's theory."""
    xs = np.linspace(0, 10, 201)
    depth = np.interp(xs, np.linspace(0, 10, len(depths)), depths)
    drop = (12 * (10 - xs) ** 2 / (1e4 * depth**3)).mean() * 10
    return drop, np.interp(_GAUGES, xs, 6 * (10 - xs) / depth**2)


def bracket(x: Array, analyse: Callable[[Array], tuple[float, Array]] = plane_stress) -> Array:
    """A multiple of its area, then the limits on its drop and its stresses."""
    drop, stress = analyse(x)
    return np.r_[(x[1:] + x[:-1]).sum() / 18, drop / 0.025 - 1, stress / 7 - 1]


def _strain(elements: Array, r: float, s: float) -> tuple[Array, Array]:
    """Each element's strains per move of its corners at the point (r, s), and its area there."""
    shapes = np.array([[s - 1, 1 - s, 1 + s, -1 - s], [r - 1, -1 - r, 1 + r, 1 - r]]) / 4
    jacobians = shapes @ elements
    slopes = np.linalg.solve(jacobians, np.broadcast_to(shapes, (len(elements), 2, 4)))
    strains = np.zeros((len(elements), 3, 8))
    strains[:, 0, ::2] = strains[:, 2, 1::2] = slopes[:, 0]
    strains[:, 1, 1::2] = strains[:, 2, ::2] = slopes[:, 1]
    return strains, np.linalg.det(jacobians)[:, None, None]
