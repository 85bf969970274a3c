"""The leading eigenvalue of a matrix, block by irreducible block."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.runtime import matrices
from kompart.runtime.graphs import Graph, members_of
from kompart.runtime.matrices import Matrix, Places

LinearMap: TypeAlias = Callable[[Array], Array]
"""A matrix that is not written out: this multiplies each column by it."""

LARGEST_DENSE_BLOCK = 300
"""Past this size, Arnoldi's method finds one eigenvalue faster than LAPACK finds all."""
LARGEST_SPECTRUM = 3_000
"""Past this size, finding all eigenvalues takes minutes."""
_ARNOLDI_TOLERANCE = 1e-13
_ARNOLDI_VECTORS, _ARNOLDI_RESTARTS = 30, 300
_START_FLOOR = 1e-3
"""Each place has this share of the largest in the first vector, so that no eigenvector is missing from it."""
_COLUMNS_AT_ONCE = 50


def block_labels(matrix: Matrix) -> Places:
    return Graph(matrix.shape[-1], *matrices.nonzero(matrix)).strong_components()


def within_blocks(matrix: Matrix, labels: Places) -> Matrix:
    """Without the entries between blocks. They move no eigenvalue, but make repeated ones lose their digits."""
    if matrices.is_dense(matrix):
        return np.where(labels[:, None] == labels, matrix, 0.0)
    entries = matrix.tocoo()
    kept = labels[entries.row] == labels[entries.col]
    return matrices.assemble([(entries.row[kept], entries.col[kept], entries.data[kept, None])], matrix.shape, 1, True)


def stacked_blocks(matrix: Matrix, blocks: list[Places]) -> Iterator[Array]:
    """These blocks of a sparse matrix, as one dense stack for each size."""
    for size in sorted(set(map(len, blocks))):
        rows = np.concatenate([block for block in blocks if len(block) == size])
        entries = matrix[rows][:, rows].tocoo()
        inside = entries.row // size == entries.col // size
        stack = np.zeros((len(rows) // size, size, size))
        stack[entries.row[inside] // size, entries.row[inside] % size, entries.col[inside] % size] = entries.data[
            inside
        ]
        yield stack


def abscissa(matrix: Matrix, small_blocks_only: bool = False) -> Array:
    """For each member, the largest real part of an eigenvalue; NaN if it was not found."""
    labels = block_labels(matrix)
    if matrices.is_dense(matrix):
        return np.asarray(np.linalg.eigvals(within_blocks(matrix, labels)).real.max(axis=1, initial=-np.inf))
    blocks = members_of(labels)
    small = [rows for rows in blocks if len(rows) <= LARGEST_DENSE_BLOCK]
    found = [np.linalg.eigvals(stack).real.max() for stack in stacked_blocks(matrix, small)]
    if not small_blocks_only:
        large = (matrix[rows][:, rows] for rows in blocks if len(rows) > LARGEST_DENSE_BLOCK)
        found += map(_abscissa_of_block, large)
    return np.array([np.max(found, initial=-np.inf)])


def _abscissa_of_block(block: Matrix) -> float:
    value = arnoldi(block.dot, block.shape[0])[0]
    if np.isnan(value) and block.shape[0] <= LARGEST_SPECTRUM:
        return float(np.linalg.eigvals(block.toarray()).real.max())
    return value


def written_out(multiply: LinearMap, size: int) -> Array:
    parts = np.array_split(np.eye(size), -(-size // _COLUMNS_AT_ONCE), axis=1)
    return np.hstack([multiply(columns) for columns in parts])


def arnoldi(multiply: LinearMap, size: int) -> tuple[float, Array]:
    """The largest real part of an eigenvalue, and the sizes of its vector's entries. NaN if it was not found."""
    from scipy.sparse import linalg

    start = np.abs(multiply(np.ones((size, 1)))[:, 0])
    if not start.any():
        return 0.0, np.ones(size)
    operator = linalg.LinearOperator((size, size), lambda vector: multiply(vector.reshape(-1, 1)), dtype=float)
    try:
        values, vectors = linalg.eigs(
            operator,
            1,
            which="LR",
            v0=start + _START_FLOOR * start.max(),
            ncv=_ARNOLDI_VECTORS,
            tol=_ARNOLDI_TOLERANCE,
            maxiter=_ARNOLDI_RESTARTS,
        )
    except linalg.ArpackError:
        return np.nan, start
    return float(values[0].real), np.abs(vectors[:, 0])
