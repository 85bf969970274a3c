"""Matrices that are dense or sparse, behind the same few functions.

A dense matrix is an array by member of a batch, row and column. A sparse one is SciPy's, and has one member. Both take
`@`, `+`, `-` and `abs`. A vector is an array by place and member. SciPy is imported only for a sparse matrix.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kompart.compiler.expressions.evaluate import Array

Matrix: TypeAlias = Any
Places: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Entries: TypeAlias = tuple[Places, Places, Array]
"""Rows, columns, and values by entry and member. No cell comes twice."""


def is_dense(matrix: Matrix) -> bool:
    return isinstance(matrix, np.ndarray)


def assemble(parts: Sequence[Entries], shape: tuple[int, int], members: int, sparse: bool) -> Matrix:
    """The sum of the parts."""
    if not sparse:
        matrix = np.zeros((members, *shape))
        for rows, columns, values in parts:
            matrix[:, rows, columns] += values.T
        return matrix
    from scipy.sparse import csr_array

    if members != 1:
        raise ValueError("a sparse matrix has one member")
    kept = [(rows[used], columns[used], v[used, 0]) for rows, columns, v in parts if (used := v[:, 0] != 0).any()]
    if not kept:
        return csr_array(shape)
    rows, columns, values = map(np.concatenate, zip(*kept, strict=True))
    return csr_array((values, (rows, columns)), shape)


def diagonal_matrix(values: Array, sparse: bool) -> Matrix:
    places = np.arange(len(values))
    return assemble([(places, places, values)], (len(values), len(values)), values.shape[1], sparse)


def to_dense(matrix: Matrix) -> Array:
    return np.asarray(matrix if is_dense(matrix) else matrix.toarray()[None])


def of_members(matrix: Matrix, chosen: Flags | Places) -> Matrix:
    """At least one must be chosen. A matrix with one member serves all."""
    return matrix[chosen] if is_dense(matrix) and len(matrix) > 1 else matrix


def rows_of(matrix: Matrix, rows: Places | slice) -> Matrix:
    return matrix[:, rows] if is_dense(matrix) else matrix[rows]


def columns_of(matrix: Matrix, columns: Places | slice) -> Matrix:
    return matrix[:, :, columns] if is_dense(matrix) else matrix[:, columns]


def transposed(matrix: Matrix) -> Matrix:
    return matrix.transpose(0, 2, 1) if is_dense(matrix) else matrix.T.tocsr()


def diagonal(matrix: Matrix) -> Array:
    return np.asarray(np.diagonal(matrix, axis1=1, axis2=2).T if is_dense(matrix) else matrix.diagonal()[:, None])


def times(matrix: Matrix, vectors: Array) -> Array:
    """Each member times its own vector; or, if there is one member, that times every vector."""
    if not is_dense(matrix):
        return np.asarray(matrix @ vectors)
    if len(matrix) == 1:
        return np.asarray(matrix[0] @ vectors)
    return np.asarray(np.einsum("mij,jm->im", matrix, vectors))


def finite(values: Array) -> Array:
    """With 0 for what is not."""
    return np.where(np.isfinite(values), values, 0.0)


def mapped(matrix: Matrix, function: Callable[[Array], Any]) -> Matrix:
    """With a function that leaves 0 as 0 applied to each entry."""
    if is_dense(matrix):
        return np.asarray(function(matrix), dtype=float)
    result = matrix.copy()
    result.data = np.asarray(function(result.data), dtype=float)
    result.eliminate_zeros()
    return result


def masked(matrix: Matrix, rows: Flags | None = None, columns: Flags | None = None) -> Matrix:
    """Zero outside these rows and columns, which are flagged by place and member, whatever stood there."""
    if is_dense(matrix):
        matrix = matrix if rows is None else np.where(rows.T[:, :, None], matrix, 0.0)
        return matrix if columns is None else np.where(columns.T[:, None, :], matrix, 0.0)
    entries = matrix.tocoo()
    kept = np.ones(entries.nnz, dtype=bool)
    for flags, places in ((rows, entries.row), (columns, entries.col)):
        if flags is not None:
            kept &= flags[places, 0]
    return assemble([(entries.row[kept], entries.col[kept], entries.data[kept, None])], matrix.shape, 1, sparse=True)


def rescaled(matrix: Matrix, scales: Array) -> Matrix:
    """The same square matrix in other units: each entry times its column's scale, over its row's."""
    if is_dense(matrix):
        return matrix * (scales.T[:, None, :] / scales.T[:, :, None])
    result = matrix.tocsr(copy=True)
    rows = np.repeat(np.arange(result.shape[0]), np.diff(result.indptr))
    result.data *= scales[result.indices, 0] / scales[rows, 0]
    return result


def without_rounding(matrix: Matrix, floor: Matrix) -> Matrix:
    """Zero where an entry is no larger than the floor's."""
    if is_dense(matrix):
        return np.where(np.abs(matrix) <= floor, 0.0, matrix)
    return matrix.multiply(abs(matrix) > floor).tocsr()


def largest(matrix: Matrix) -> Array:
    """Each member's largest entry, or 0 if none is positive. NaN if any entry is."""
    if is_dense(matrix):
        return np.asarray(matrix.max(axis=(1, 2), initial=0))
    return np.array([matrix.data.max(initial=0)])


def row_sums(matrix: Matrix) -> Array:
    return np.asarray(matrix.sum(axis=2).T if is_dense(matrix) else matrix.sum(axis=1)[:, None])


def nonzero(matrix: Matrix) -> tuple[Places, Places]:
    """The rows and columns of the cells that are not zero in some member, row by row."""
    rows, columns = np.nonzero((matrix != 0).any(axis=0)) if is_dense(matrix) else matrix.sorted_indices().nonzero()
    return rows, columns


def solver(matrix: Matrix) -> Callable[[Array], Array]:
    """Solves matrix · x = b, pairing members and vectors as `times` does. A singular member gives NaN."""
    if is_dense(matrix):
        if len(matrix) == 1:
            return lambda right: solved(matrix, right[None])[0]
        return lambda right: solved(matrix, right.T[:, :, None])[:, :, 0].T
    from scipy.sparse.linalg import splu

    try:
        factors = splu(matrix.tocsc())
    except RuntimeError:
        return lambda right: np.full_like(right, np.nan)
    return lambda right: np.asarray(factors.solve(right))


def solved(matrices: Array, right: Array) -> Array:
    """For dense matrices, with a matrix on the right for each member. A singular member gives NaN."""
    try:
        return np.asarray(np.linalg.solve(matrices, right))
    except np.linalg.LinAlgError:
        is_singular = (np.linalg.slogdet(matrices)[0] == 0)[:, None, None]
        regular = np.where(is_singular, np.eye(matrices.shape[1]), matrices)
        return np.where(is_singular, np.nan, np.linalg.solve(regular, right))
