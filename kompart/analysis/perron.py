"""The Perron root: the leading eigenvalue of a matrix with no negative entry off its diagonal.

A general eigenvalue solver can miss it by far when the coupling is lopsided, as along a river. But for any positive x,
the root lies between the least and the greatest of (A x) / x, after Collatz and Wielandt. No value is given here
unless those two bounds meet.
"""

from __future__ import annotations

import numpy as np

from kompart.analysis.spectra import LinearMap, arnoldi
from kompart.compiler.expressions.evaluate import Array
from kompart.runtime import matrices
from kompart.runtime.matrices import Matrix, Places

_MOST_ITERATIONS = 2_000
_BOUNDS_MEET, _SHIFT = 1e-13, 1e-14
"""Against a block's entries: how near the bounds must come, and how far above the upper one a shift lies."""
_CERTAIN = 1e-8
"""How nearly the bounds must meet at a vector from Arnoldi's method."""


@np.errstate(all="ignore")
def perron_root(matrix: Matrix, labels: Places, divisor: Matrix | None = None) -> Array:
    """For each member, of the matrix or of divisor⁻¹ · matrix. Both have no entry between blocks with other labels.

    This is Noda's inverse iteration. Each new vector is taken into the matrices as a change of scale, so the next
    starts from ones again, and no entry under- or overflows however many decades the true vector spans.
    """
    sparse = not matrices.is_dense(matrix)
    ones = np.ones((len(labels), 1 if sparse else len(matrix)))
    if divisor is None:
        divisor, sizes = matrices.diagonal_matrix(ones, sparse), _greatest(np.abs(matrices.diagonal(matrix)), labels)
    else:
        sizes = np.zeros((labels.max() + 1, 1))
    is_open = np.ones(ones.shape[1], dtype=bool)
    for _ in range(_MOST_ITERATIONS):
        ratios = matrices.solver(divisor)(matrices.row_sums(matrix))
        upper, lower = _greatest(ratios, labels), -_greatest(-ratios, labels)
        scale = np.abs(upper) + sizes
        undecided = upper - lower.max(axis=0) > _BOUNDS_MEET * scale
        if not (is_open := undecided.any(axis=0)).any():
            break
        shift = np.where(undecided, upper + _SHIFT * scale, 2 * scale + 1)[labels]
        shifted = matrices.diagonal_matrix(shift, sparse) @ divisor - matrix
        vector = np.where(undecided[labels], np.abs(matrices.solver(shifted)(matrices.row_sums(divisor))), 1.0)
        matrix, divisor = matrices.rescaled(matrix, vector), matrices.rescaled(divisor, vector)
    return np.where(is_open, np.nan, upper.max(axis=0))


def _greatest(values: Array, labels: Places) -> Array:
    """By block and member."""
    found = np.full((labels.max() + 1, values.shape[1]), -np.inf)
    np.maximum.at(found, labels, values)
    return found


@np.errstate(all="ignore")
def perron_pair(multiply: LinearMap, size: int) -> tuple[float, Array]:
    """The root and its vector, of a matrix without negative entries that is not written out. NaN if it is not sure."""
    root, vector = arnoldi(multiply, size)
    # One more product gives the small entries, which Arnoldi's method leaves as noise, their true digits.
    vector = multiply(vector[:, None])
    ratios = multiply(vector) / vector
    leading = np.where(ratios >= root * (1 - _CERTAIN), vector, 0.0)
    is_not_above = not np.any(ratios > root * (1 + _CERTAIN))
    is_not_below = (root == 0 or leading.any()) and np.all(multiply(leading) >= root * (1 - 2 * _CERTAIN) * leading)
    return root if is_not_above and is_not_below else np.nan, vector[:, 0]
