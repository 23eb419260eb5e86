"""A problem's `Prior`, from the eigenvectors of the Hessian of its algebra."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from pyomo_trfd import matrices
from pyomo_trfd.problem.blocks import dependence_of
from pyomo_trfd.problem.prior import Prior, SpatialField
from pyomo_trfd.problem.triple import Problem

_FEWEST = 40  # inputs in fields: with fewer, a whole stencil costs little
_SOFT = 0.05  # the share of the modes that are called soft
_GRADED = 2.5  # a typical mode must be so much stiffer than those


def prior_of(problem: Problem) -> Prior | None:
    """None unless most of the inputs lie in fields, and the algebra prefers some of their modes."""
    if problem.n < _FEWEST or not problem.inputs_are_variables:
        return None
    x = problem.omega.clip(problem.start)
    stiffness, start = _stiffness(problem, x), x[problem.selection]
    groups = _groups(stiffness, start)
    if sum(map(len, groups)) < max(_FEWEST, problem.n / 2):
        return None
    fields, blocks, stiffnesses, logarithms = [], [], [], problem.logarithms[problem.selection]
    for inputs in groups:
        sizes = np.abs(own := start[inputs])
        if not ((own > 0).all() or (own < 0).all()):  # then a value near zero tells no size
            sizes[:] = max(sizes.max(), 1)
        sizes = np.where(logarithms[inputs] > 0, logarithms[inputs], sizes)
        values, vectors = _modes(stiffness[inputs][:, inputs], sizes)
        fields.append(
            SpatialField(inputs, sizes, np.mean(2 / values) ** 0.5, vectors[:, :3].sum(axis=1))
        )
        blocks.append(vectors)
        stiffnesses.append(values / np.median(values))
    values = np.concatenate(stiffnesses)
    if not _GRADED * np.quantile(values, _SOFT) < 1:
        return None
    # An input outside the fields is as free as the softest mode.
    others = np.setdiff1d(np.arange(problem.n), np.concatenate(groups))
    values = np.append(values, np.full(len(others), values.min()))
    order, places = np.argsort(values, kind="stable"), np.argsort(np.concatenate([*groups, others]))
    modes = linalg.block_diag(*blocks, np.eye(len(others)))[np.ix_(places, order)]
    return Prior(fields, modes / np.sqrt(values[order]))


def _stiffness(problem: Problem, x: np.ndarray) -> sparse.csr_array:
    """The Hessian in the inputs of the terms without a black box, with a square for each norm."""
    h, count = problem.h, len(x)
    algebraic = dependence_of(problem.F)[:, count:].sum(axis=1) == 0
    seed = sparse.eye_array(problem.F.inputs, format="csr")[:, problem.selection]
    sweep = problem.leaves(x, np.ones(problem.simulation.outputs))
    parts = [
        (sweep.jacobian(seed), 2.0 * (h.even & algebraic)),
        sweep.curvature(1.0 * (np.arange(h.size) == h.roots[0]), seed),
    ]
    grams = (matrices.gram(matrices.finite(rows), matrices.finite(c)) for rows, c in parts)
    return sparse.csr_array(sum(grams))


def _groups(stiffness: sparse.csr_array, start: np.ndarray) -> list[np.ndarray]:
    """Inputs that it ties together. Those that it holds one by one count if they start alike."""
    held = stiffness.diagonal() > 0
    labels = connected_components(stiffness != 0, directed=False)[1]
    alone = np.bincount(labels)[labels] == 1
    labels[alone] = -1 - np.unique(start[alone], return_inverse=True)[1]
    groups = (np.flatnonzero(held & (labels == label)) for label in np.unique(labels))
    return [group for group in groups if len(group) > 1]


def _modes(stiffness: sparse.csr_array, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A mode that costs nothing, as a shift does to first differences, counts as the next one."""
    scaled = matrices.scale_rows(matrices.scale_columns(stiffness, sizes), sizes).toarray()
    values, vectors = linalg.eigh(scaled, overwrite_a=True, driver="evd")
    costly = values[values > 1e-14 * np.abs(values).max()]
    return np.maximum(values, costly[0] if costly.size else 1.0), vectors
