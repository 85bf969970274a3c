"""Sparse symbolic linear algebra that follows a matrix's blocks."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import TypeAlias

import sympy as sp

from kompart.analysis.algebra.budget import checkpoint
from kompart.analysis.algebra.tidy import Tidier
from kompart.compiler.expressions.to_sympy import Formula
from kompart.runtime.graphs import strong_components

Matrix: TypeAlias = Mapping[tuple[str, str], Formula]
"""The entries that are not zero, by the names of their row and column."""


def blocks_of(matrix: Matrix, names: Sequence[str]) -> list[list[str]]:
    """The irreducible blocks, each after those whose columns its rows use."""
    needs: dict[str, list[str]] = {row: [] for row in names}
    for row, column in matrix:
        if row in needs:
            needs[row].append(column)
    return strong_components(needs)


def determinant(matrix: Matrix, rows: Iterable[str], columns: Iterable[str]) -> Formula:
    """By cofactors, so that the entries stay whole in the result."""

    @cache
    def minor(rows: tuple[str, ...], columns: tuple[str, ...]) -> Formula:
        checkpoint()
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


def inverse(matrix: Matrix, names: Sequence[str], tidy: Tidier) -> dict[str, dict[str, Formula]]:
    """By column and then row, without its zeros."""
    blocks = blocks_of(matrix, names)
    rows: dict[str, dict[str, Formula]] = {name: {} for name in names}
    for (row, column), entry in matrix.items():
        rows[row][column] = entry
    return {column: _inverse_column(matrix, rows, blocks, column, tidy) for column in names}


def _inverse_column(
    matrix: Matrix, rows: Mapping[str, Mapping[str, Formula]], blocks: Sequence[Sequence[str]], unit: str, tidy: Tidier
) -> dict[str, Formula]:
    solution: dict[str, Formula] = {}
    for block in blocks:
        if unit not in block and not any(column in solution for row in block for column in rows[row]):
            continue
        inputs = {
            row: tidy(
                int(row == unit) - sp.Add(*(entry * solution[c] for c, entry in rows[row].items() if c in solution))
            )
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
