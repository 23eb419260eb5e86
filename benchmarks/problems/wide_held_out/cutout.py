"""The stiffest shape for a hole of given area in a square plate, by its radii at 24 angles.

The plate is clamped at one edge, and sheared or pulled at the opposite one. It is meshed anew for
each run and solved by scikit-fem, so the output jumps wherever the mesh changes.
"""

from typing import Any

import numpy as np
from scipy.spatial import Delaunay, KDTree

from benchmarks.problem import Array
from benchmarks.problems.wide import design

_CORNERS, _CELLS = 24, 10  # of the hole, and along an edge of the plate
_ANGLES = 2 * np.pi * np.arange(_CORNERS) / _CORNERS
_RADIUS = 0.6  # of a round hole of the same area
_MOST_BEND = 0.12  # a second difference of the radii; it keeps out teeth that no mesh resolves
_BENDS = sum(w * np.roll(np.eye(_CORNERS), k, axis=1) for k, w in ((-1, 1), (0, -2), (1, 1)))


def compliance(radii: Array) -> Array:
    """The work of both loads, with quadratic triangles in plane stress."""
    import skfem
    from skfem.models.elasticity import linear_elasticity

    mesh = skfem.MeshTri(*(np.ascontiguousarray(part.T) for part in triangulate(radii)))
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP2()), intorder=2)
    stiffness = linear_elasticity(0.33, 0.385).assemble(basis)
    free = basis.complement_dofs(basis.get_dofs(lambda x: x[0] == -1))
    edge = basis.get_dofs(lambda x: x[0] == 1)
    loads = np.zeros((basis.N, 2))
    for case, (component, force) in enumerate((("u^2", 0.2), ("u^1", 0.4))):
        loads[edge.facet[component], case] = force * 2 / (3 * _CELLS)  # Simpson's weights
        ends = edge.nodal[component]
        loads[ends, case] = force / (3 * _CELLS) / (1 + (abs(basis.doflocs[1, ends]) == 1))
    moves = skfem.solve(stiffness[free][:, free], loads[free])
    return np.array([np.vdot(loads[free], moves)])


def triangulate(radii: Array) -> tuple[Array, Any]:
    """The nodes and triangles, from the outlines and the grid points clear of them."""
    corners = radii[:, None] * np.c_[np.cos(_ANGLES), np.sin(_ANGLES)]
    outline = np.r_[corners, (corners + np.roll(corners, 1, axis=0)) / 2]
    grid = np.reshape(np.meshgrid(*[np.linspace(-1, 1, _CELLS + 1)] * 2), (2, -1)).T
    clear = _outside(grid, corners) & (KDTree(outline).query(grid)[0] > 1 / _CELLS)
    nodes = np.r_[outline, grid[clear | (abs(grid).max(axis=1) == 1)]]
    # A slight shear settles which diagonal cuts each square, or rounding would choose.
    triangles = Delaunay(nodes @ [[1, 0], [2**-10, 1]]).simplices
    return nodes, triangles[_outside(nodes[triangles].mean(axis=1), corners)]


def _outside(points: Array, corners: Array) -> Any:
    sector = np.floor(np.arctan2(points[:, 1], points[:, 0]) / _ANGLES[1]).astype(int)
    side, offset = corners[sector + 1] - corners[sector], points - corners[sector]
    return side[:, 0] * offset[:, 1] < side[:, 1] * offset[:, 0]


def _too_small(radii: Any) -> list:
    area = sum(radii[i] * radii[(i + 1) % _CORNERS] for i in range(_CORNERS))
    return [10 * (1 - area / (_CORNERS * _RADIUS**2))]  # so that the tolerance buys little


DESIGN = design(
    "cutout",
    compliance,
    x0=np.full(_CORNERS, _RADIUS),
    lower=0.25,
    upper=0.88,
    rows=_BENDS,
    row_lower=-_MOST_BEND,
    row_upper=_MOST_BEND,
    curved_rows=_too_small,
    noise=1e-6,
)
