"""The Routh-Hurwitz table, for any degree."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Literal

_CANCELLED = Fraction(1, 10**10)


@dataclass(frozen=True)
class RouthTable:
    rows: tuple[tuple[float, ...], ...]
    """From the highest power down."""
    repairs: dict[int, Literal["zero row", "zero pivot"]]
    """By the row's position."""
    right: int
    """Roots with a positive real part."""
    on_axis: int


def routh_table(coefficients: Sequence[float]) -> RouthTable:
    """The coefficients run from the highest power down, and the first is not zero."""
    exact = [Fraction(coefficient) for coefficient in coefficients]
    degree = len(exact) - 1
    rows = [exact[::2]]
    repairs: dict[int, Literal["zero row", "zero pivot"]] = {}
    for position in range(1, degree + 1):
        row = exact[1::2] if position == 1 else _next_row(rows[-2], rows[-1])
        if not any(row):
            # The row above holds the roots that are symmetric about zero; its derivative tells where they lie.
            repairs[position] = "zero row"
            row = [entry * (degree - position + 1 - 2 * i) for i, entry in enumerate(rows[-1][: len(row)])]
        elif row[0] == 0:
            # Multiplying the row by 1 + (−z²)ᵏ, which is positive on the imaginary axis, changes no count.
            # Unlike a small ε in place of the zero, this is also right when roots lie on that axis.
            repairs[position] = "zero pivot"
            zeros = next(i for i, entry in enumerate(row) if entry)
            row = [
                entry + (-1) ** zeros * later
                for entry, later in zip(row, row[zeros:] + [Fraction(0)] * zeros, strict=True)
            ]
        rows.append(row)
    changes = [(a[0] > 0) != (b[0] > 0) for a, b in pairwise(rows)]
    symmetric = min((position for position, repair in repairs.items() if repair == "zero row"), default=degree + 1)
    on_axis = degree - symmetric + 1 - 2 * sum(changes[symmetric - 1 :])
    return RouthTable(tuple(tuple(map(float, row)) for row in rows), repairs, sum(changes), on_axis)


def _next_row(upper: list[Fraction], lower: list[Fraction]) -> list[Fraction]:
    row = []
    for above, below in zip(upper[1:], [*lower[1:], Fraction(0)], strict=False):
        entry = above - upper[0] * below / lower[0]
        # The coefficients are rounded, so what has all but cancelled is zero.
        row.append(entry if abs(entry) > _CANCELLED * abs(above) else Fraction(0))
    return row
