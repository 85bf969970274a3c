"""The spectral radius of a non-negative symbolic matrix, from its structure and never from its eigenvalues."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import sympy as sp

from kompart.analysis.algebra.linear import Matrix, determinant
from kompart.analysis.algebra.tidy import Tidier
from kompart.compiler.expressions.to_sympy import Formula
from kompart.diagnostics import NoFormulaError

_ZERO_SINGULAR_VALUE = 1e-11
"""Of a matrix whose rows and columns are scaled to a largest entry of 1."""


def rank(matrix: Matrix, names: Sequence[str], tidy: Tidier) -> int:
    """At the tidier's typical point."""
    values = np.array([[tidy.value_of(matrix.get((i, j), sp.S.Zero)) for j in names] for i in names])
    for axis in (0, 1, 0, 1):
        values = values / np.abs(values).max(axis=axis, keepdims=True)
    return int(np.linalg.matrix_rank(values, tol=_ZERO_SINGULAR_VALUE))


def irreducible_radius(matrix: Matrix, names: Sequence[str], tidy: Tidier) -> Formula:
    """Rank one gives the trace, a cycle a root, and rank two the larger root of a quadratic."""
    trace = sp.Add(*(matrix.get((name, name), 0) for name in names))
    independent = 1 if len(names) == 1 else rank(matrix, names, tidy)
    if independent == 1:
        return trace
    classes = _cyclic_classes(matrix, names)
    if len(classes) > 1:
        first = min(range(len(classes)), key=lambda position: len(classes[position]))
        classes = classes[first:] + classes[:first]
        inner = irreducible_radius(_once_around(matrix, classes, tidy), classes[0], tidy)
        if inner.is_Add and len(classes[0]) > 1:
            return sp.Pow(inner, sp.Rational(1, len(classes)))
        return tidy.root(inner, len(classes)).formula
    if independent > 2:
        raise NoFormulaError(f"it is a root of a polynomial of degree {independent}")
    if len(names) == 2 and all((name, name) in matrix for name in names):
        i, j = names
        spread, coupling = matrix[i, i] - matrix[j, j], tidy(matrix[i, j] * matrix[j, i])
    else:
        spread, coupling = trace, -sp.Add(*(tidy(determinant(matrix, pair, pair)) for pair in combinations(names, 2)))
    root = tidy.root(coupling, 2).formula * 2 if spread == 0 else sp.sqrt(spread**2 + 4 * coupling)
    return sp.Mul(sp.S.Half, trace + root, evaluate=False)


def _cyclic_classes(matrix: Matrix, names: Sequence[str]) -> list[list[str]]:
    """The groups through which each generation passes in turn; one group if there is no such cycle."""
    level = {names[0]: 0}
    waiting = [names[0]]
    period = 0
    for column in waiting:
        for row in names:
            if (row, column) in matrix:
                if row not in level:
                    level[row] = level[column] + 1
                    waiting.append(row)
                period = math.gcd(period, level[column] + 1 - level[row])
    return [[name for name in names if level[name] % period == step] for step in range(period)]


def _once_around(matrix: Matrix, classes: Sequence[Sequence[str]], tidy: Tidier) -> Matrix:
    product: dict[tuple[str, str], Formula] = {(name, name): sp.S.One for name in classes[0]}
    for before, after in zip(classes, [*classes[1:], classes[0]], strict=True):
        sums = {
            (row, column): sp.Add(*(tidy(matrix.get((row, k), 0) * product.get((k, column), 0)) for k in before))
            for row in after
            for column in classes[0]
        }
        product = {place: value for place, value in sums.items() if value != 0}
    return product
