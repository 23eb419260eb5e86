"""Operations that keep dense matrices dense and sparse ones sparse.

SciPy's overhead would dominate the small problems, and dense storage the large ones.
"""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

Matrix = Any  # a 2-D ndarray, or a SciPy sparse array

_FULL_ENOUGH = 0.2  # from this share of nonzeros on, a dense product is the faster


def is_dense(matrix: Matrix) -> bool:
    return isinstance(matrix, np.ndarray)


def to_dense(matrix: Matrix) -> np.ndarray:
    return matrix if is_dense(matrix) else matrix.toarray()


def like(other: Matrix, matrix: np.ndarray) -> Matrix:
    """The matrix, sparse if the other is."""
    return matrix if is_dense(other) else sparse.csr_array(matrix)


def entries(matrix: Matrix) -> np.ndarray:
    return matrix if is_dense(matrix) else matrix.data


def finite(array: Matrix) -> Matrix:
    """The array, changed in place to hold 0 wherever it was infinite or NaN."""
    values = entries(array)
    values[~np.isfinite(values)] = 0
    return array


def diagonal(values: np.ndarray, dense: bool) -> Matrix:
    return np.diag(values) if dense else sparse.diags_array(values, format="csr")


def zeros(rows: int, columns: int, dense: bool) -> Matrix:
    return np.zeros((rows, columns)) if dense else sparse.csr_array((rows, columns))


def scale_rows(matrix: Matrix, factors: np.ndarray) -> Matrix:
    if is_dense(matrix):
        return matrix * factors[:, None]
    scaled = _copied(matrix)
    scaled.data *= np.repeat(factors, np.diff(scaled.indptr))
    return scaled


def scale_columns(matrix: Matrix, factors: np.ndarray) -> Matrix:
    if is_dense(matrix):
        return matrix * factors
    scaled = _copied(matrix)
    scaled.data *= factors[scaled.indices]
    return scaled


def _copied(matrix: Matrix) -> Matrix:
    """By rows. SciPy's own copy checks the format, which takes longer than the arithmetic."""
    if not isinstance(matrix, sparse.csr_array):
        return sparse.csr_array(matrix, copy=True)
    other = copy.copy(matrix)
    other.data, other.indices, other.indptr = (
        other.data.copy(),
        other.indices.copy(),
        other.indptr.copy(),
    )
    return other


def largest(matrix: Matrix, axis: int) -> np.ndarray:
    """The largest magnitude in each column (axis 0) or row (axis 1)."""
    if is_dense(matrix):
        return np.abs(matrix).max(axis=axis, initial=0.0)
    matrix, result = matrix.tocsr(), np.zeros(matrix.shape[1 - axis])
    places = np.repeat(np.arange(len(result)), np.diff(matrix.indptr)) if axis else matrix.indices
    np.maximum.at(result, places, np.abs(matrix.data))
    return result


def vstack(blocks: Sequence[Matrix]) -> Matrix:
    if all(map(is_dense, blocks)):
        return np.concatenate(blocks)
    blocks = [sparse.csr_array(block) if is_dense(block) else block.tocsr() for block in blocks]
    counts = np.concatenate([[0], *(np.diff(block.indptr) for block in blocks)])
    values = np.concatenate([block.data[: block.nnz] for block in blocks])
    columns = np.concatenate([block.indices[: block.nnz] for block in blocks])
    starts = np.cumsum(counts, dtype=columns.dtype)
    return sparse.csr_array((values, columns, starts), (len(counts) - 1, blocks[0].shape[1]))


def hstack(blocks: Sequence[Matrix]) -> Matrix:
    if all(map(is_dense, blocks)):
        return np.concatenate(blocks, axis=1)
    return sparse.hstack([sparse.csr_array(block) for block in blocks], format="csr")


def gram(rows: Matrix, weights: np.ndarray) -> Matrix:
    """The sum of weight · row rowᵀ or, for a matrix of weights, rowsᵀ weights rows."""
    if weights.ndim == 2:
        return rows.T @ weights @ rows
    if not is_dense(rows):
        used = np.flatnonzero(np.bincount(rows.tocsr().indices))
        if rows.nnz > _FULL_ENOUGH * rows.shape[0] * len(used):
            spread = sparse.eye_array(rows.shape[1], format="csr")[used]
            return spread.T @ sparse.csr_array(gram(rows[:, used].toarray(), weights)) @ spread
    return rows.T @ scale_rows(rows, weights)


def rank_ones(rows: Matrix, weights: np.ndarray) -> tuple[Matrix, np.ndarray]:
    """Rows with the same `gram`, for a vector of weights."""
    if weights.ndim == 1:
        return rows, weights
    scale = ratio(1.0, np.sqrt(np.abs(weights).max(axis=0, initial=0)), 1.0)
    values, vectors = np.linalg.eigh(finite(weights * np.outer(scale, scale)))
    return like(rows, vectors.T / scale) @ rows, values


def ratio(top: Any, bottom: np.ndarray, otherwise: float) -> np.ndarray:
    """top / bottom where bottom is positive, and `otherwise` elsewhere."""
    positive = bottom > 0
    if positive.all():
        return top / bottom
    return np.where(positive, top / np.where(positive, bottom, 1.0), otherwise)
