"""Puts the numbers of a table at the places that their labels name, each place once."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from kompart.diagnostics import ModelError, listing
from kompart.sheets.cells import Cell
from kompart.sheets.grid import Grid, Row
from kompart.sheets.labels import Axis, Match
from kompart.sheets.layouts import Side, is_sum, stranger, unknown_side

Array = NDArray[np.float64]

_ROUNDED_TOTAL = 2e-3
"""How far, relatively, a total with no label may be from its sum, since each number was rounded for print."""


class Placer:
    """What all layouts share. `notes` gathers what had to be assumed."""

    def __init__(self, grid: Grid, axes: Sequence[Axis], column: str | None) -> None:
        self.grid, self.sheet, self.axes, self.column = grid, grid.sheet, axes, column
        self.notes: list[str] = []

    def _rows(self, sides: Sequence[Side | None], values: Sequence[int]) -> list[Row]:
        """Without the totals, and with the label of a merged cell in each of its rows."""
        grid, labelled = self.grid, sorted(side.column for side in sides if side)
        telling = [j for j in grid.columns if j <= max((*labelled, *values[:1]), default=0)]

        def is_total(row: Row) -> bool:
            if labelled and all(row[j].text for j in labelled):
                return any(is_sum(row[j], self.axes) for j in labelled)
            return any(is_sum(row[j], self.axes) for j in telling)

        rows: list[Row] = []
        for row in [row for row in grid.body if not is_total(row)] or grid.body:
            merged = [j for j in labelled[:-1] if rows and not row[j].text]
            rows.append(
                [replace(c, content=rows[-1][j].content) if j in merged else c for j, c in enumerate(row)]
                if merged
                else row
            )
        is_ordered = sides and not any(side and side.match.by_name for side in sides)
        if (
            is_ordered
            and (words := unknown_side(replace(grid, body=rows), labelled, values)) is not None
            and (self.column is None or words == 0 or labelled)
        ):
            raise stranger(grid, rows[0][words], self.axes[0])
        return rows

    def _positions(self, cells: Sequence[Cell], match: Match, axis: Axis) -> list[int]:
        for cell in (cell for cell in cells if cell.text not in match.positions):
            raise stranger(self.grid, cell, axis)
        if axis.adds_ages and (label := axis.first_gap(cells)):
            what = f"the table's age groups do not fill {label} exactly once"
            raise self.sheet.fault(cells[-1], what, "look for one that is missing, or two that overlap")
        self.notes.append(match.note)
        return [match.positions[cell.text] for cell in cells]

    def _numbers(self, cells: Sequence[Row]) -> Array:
        return np.array([[self.sheet.number(cell) for cell in row] for row in cells])

    def _placed(self, rows: Sequence[Row], sides: Sequence[Side], axes: Sequence[Axis], values: Array) -> Array:
        """Each row of the values, at the place that its labels name."""
        labels = [[row[side.column] for row in rows] for side in sides]
        places = [
            self._positions(cells, side.match, axis) for cells, side, axis in zip(labels, sides, axes, strict=True)
        ]
        keys = [
            [c.text for c in cells] if axis.adds_ages else place
            for cells, place, axis in zip(labels, places, axes, strict=True)
        ]
        self._check_repeats(
            rows, list(zip(*keys, strict=True)) or [()] * len(rows), [side.column for side in sides], ()
        )
        if not axes:
            return np.asarray(values[0])
        array, is_given = np.zeros((*map(len, axes), values.shape[1])), np.zeros(tuple(map(len, axes)), dtype=bool)
        np.add.at(array, tuple(places), values)
        is_given[tuple(places)] = True
        for gap in np.argwhere(~is_given):
            missing = ", ".join(axis.labels[i] for axis, i in zip(axes, gap, strict=True))
            raise self.sheet.fault(rows[-1][0], f"the table ends here with no number for {missing}", "add it")
        return array

    def _check_repeats(
        self,
        rows: Sequence[Row],
        keys: Sequence[object],
        labelled: Sequence[int],
        values: Sequence[int],
        *,
        needs_cause: bool = False,
    ) -> None:
        grid, first = self.grid, dict[object, Row]()
        for row, key in zip(rows, keys, strict=True):
            if (earlier := first.setdefault(key, row)) is row:
                continue
            apart = [j for j in grid.columns if j not in (*labelled, *values) and row[j].text != earlier[j].text]
            apart = [
                j for j in apart if grid.name(j) and (row[j].is_word or grid.is_key(j)) and not grid.numbers_rows(j)
            ]
            what = (
                f"'{', '.join(row[j].text for j in labelled)}' comes a second time"
                if labelled
                else "this is a second row"
            )
            if apart:
                name = grid.name(apart[0])
                options = listing(dict.fromkeys(own[apart[0]].text for own in rows))
                remedy = f'choose one, as in where = "{name}={earlier[apart[0]].text}"'
                raise self.sheet.fault(row[(labelled or apart)[0]], f"{what}, since '{name}' has {options}", remedy)
            if not needs_cause:
                raise self.sheet.fault(row[(labelled or [0])[0]], what, "remove one")

    def _without_total(self, lines: Sequence[Row], wanted: int, kind: str) -> int:
        """How many rows or columns to keep. One too many is a total with no label, if it is the sum of the others."""
        if len(lines) != wanted + 1 or wanted < 2 or not all(cell.is_number for line in lines for cell in line):
            return len(lines)
        numbers = self._numbers(lines)
        if not np.allclose(numbers[:-1].sum(axis=0), numbers[-1], rtol=_ROUNDED_TOTAL, atol=0):
            return len(lines)
        self.notes.append(f"the last {kind} is the sum of the others, so it is left out")
        return wanted

    def _by_position(self, cells: Sequence[Row]) -> Array:
        shape = tuple(map(len, self.axes))
        cells = cells[: self._without_total(cells, math.prod(shape), "number")]
        if len(cells) != math.prod(shape):
            raise self._wrong_shape(cells)
        return self._numbers(cells).reshape(shape)

    def _wrong_shape(self, cells: Sequence[Row]) -> ModelError:
        wanted = " × ".join(f"{len(axis)} ({axis.name})" for axis in self.axes) or "one"
        found = f"{len(cells)} × {len(cells[0])}" if len(self.axes) > 1 and cells else len(cells)
        last = cells[-1][-1] if cells and cells[-1] else self.grid.body[-1][-1]
        what = f"the table ends here with {found} numbers, and {wanted} are needed"
        return self.sheet.fault(last, what, "check its rows and columns")
