"""Sparse symbolic linear algebra that follows a matrix's blocks."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import TypeAlias

import sympy as sp

from kompart.analysis.algebra.tidy import Tidier
from kompart.analysis.blocks import strong_components
from kompart.compiler.expressions.to_sympy import Formula

Matrix: TypeAlias = Mapping[tuple[str, str], Formula]
"""The entries that are not zero, by the names of their row and column."""


def blocks_of(matrix: Matrix, names: Sequence[str]) -> list[list[str]]:
    """The irreducible blocks, each after those whose columns its rows use."""
    return strong_components({row: [column for column in names if (row, column) in matrix] for row in names})


def determinant(matrix: Matrix, rows: Iterable[str], columns: Iterable[str]) -> Formula:
    """By cofactors, so that the entries stay whole in the result."""

    @cache
    def minor(rows: tuple[str, ...], columns: tuple[str, ...]) -> Formula:
        if not rows:
            return sp.S.One
        return sp.Add(
            *(
                sp.Mul((-1) ** i, matrix[rows[0], column], minor(rows[1:], columns[:i] + columns[i + 1 :]))
                for i, column in enumerate(columns)
                if (rows[0], column) in matrix
            )
        )

    return minor(tuple(rows), tuple(columns))


def solve(matrix: Matrix, names: Sequence[str], right: Mapping[str, Formula], tidy: Tidier) -> dict[str, Formula]:
    """The x with matrix · x = right, without its zeros."""
    solution: dict[str, Formula] = {}
    for block in blocks_of(matrix, names):
        inputs = {
            row: tidy(right.get(row, 0) - sp.Add(*(matrix.get((row, c), 0) * x for c, x in solution.items())))
            for row in block
        }
        if not any(value != 0 for value in inputs.values()):
            continue
        whole = tidy(determinant(matrix, block, block))
        for j, column in enumerate(block):
            terms = [
                (-1) ** (i + j) * value * tidy(determinant(matrix, _without(block, i), _without(block, j)))
                for i, value in enumerate(inputs.values())
                if value != 0
            ]
            if (found := tidy(sp.Add(*terms) / whole)) != 0:
                solution[column] = found
    return solution


def _without(names: Sequence[str], position: int) -> list[str]:
    return [*names[:position], *names[position + 1 :]]
