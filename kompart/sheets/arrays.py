"""A sheet as an array over labelled axes."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from kompart.diagnostics import ModelError, listing
from kompart.sheets.grid import Grid, Row, grid_of, holds_value
from kompart.sheets.labels import Axis
from kompart.sheets.layouts import Side, Top, find_sides, find_top, in_order_of_contact, is_sum, stranger, unknown_side
from kompart.sheets.placing import Array, Placer
from kompart.sheets.sheet import Sheet


def as_array(
    sheet: Sheet, axes: Sequence[Axis], column: str | None = None, where: Sequence[tuple[str, str]] = ()
) -> tuple[Array, list[str]]:
    """The array, and what had to be assumed.

    Labels are matched by name. A table without labels is read by position, and must have just the right shape.
    """
    grid = grid_of(sheet, axes, [name for name, _ in where] + ([] if column is None else [column]))
    for name, value in where:
        grid = grid.where(name, value)
    failures = []
    for read in _layouts(grid, axes, column):
        reader = _Reader(grid, axes, column)
        try:
            return read(reader), list(dict.fromkeys(filter(None, reader.notes)))
        except ModelError as failure:
            failures.append(failure)
    raise failures[0]


def _layouts(grid: Grid, axes: Sequence[Axis], column: str | None) -> list[Callable[[_Reader], Array]]:
    """Those that the table may have, the likeliest first. Only labels that are numbers leave more than one."""
    sides = find_sides(grid, axes, grid.numeric[-1:] if column is None else grid.called(column))
    if sides == [None] and column is None and grid.head and len(grid.numeric) > 1:
        sides = [side if side and side.match.by_name else None for side in find_sides(grid, axes, ())]
    long = partial(_Reader.long, sides=sides)
    unheaded = partial(_Reader.wide, across=1, top=None)
    is_matrix = len(axes) == 2 and column is None
    is_worded = any(side and side.column not in grid.numeric for side in sides)
    is_bare = not grid.head or (len(grid.columns) == 1 and len(axes) == 1)
    if is_bare and not is_worded and _has_shape(grid, axes):
        return [unheaded if is_matrix else partial(_Reader.long, sides=[None] * len(axes))]
    layouts: list[Callable[[_Reader], Array]] = [long] if all(sides) else []
    # A column that is asked for by name leaves a row of labels only if there is a second row of headers.
    if column is None or len(grid.head) + len(grid.sheet.above) > 1:
        for across in reversed(range(len(axes))):
            if top := find_top(grid, axes[across]):
                is_sure = column is None and top.match.by_name and any(top.row[j].is_word for j in top.columns)
                layouts.insert(0 if is_sure else len(layouts), partial(_Reader.wide, across=across, top=top))
                break
    if is_matrix and not grid.head and sides[0] and len(grid.body) == len(axes[0]):
        layouts.insert(0, unheaded)
    elif is_matrix and (not layouts or not grid.head):
        layouts.append(unheaded)
    return layouts or [long]


def _has_shape(grid: Grid, axes: Sequence[Axis]) -> bool:
    found, shape = (len(grid.body), len(grid.numeric)), tuple(map(len, axes))
    return found == shape if len(axes) > 1 else 1 in found and math.prod(found) == math.prod(shape)


class _Reader(Placer):
    def long(self, sides: Sequence[Side | None]) -> Array:
        """A label for each index, and one value, in each row. A list needs no labels."""
        grid, axes = self.grid, self.axes
        labelled = [side.column for side in sides if side]
        if not labelled and self.column is None and not grid.head and len(grid.body) == 1 and len(axes) == 1:
            return self._by_position([[grid.body[0][j]] for j in grid.numeric])
        chosen = self._value_column(labelled)
        rows = self._rows(sides, [chosen])
        if not labelled and len(axes) <= 1:
            return self._by_position([[row[chosen]] for row in rows])
        found = [side for side in sides if side]
        if len(found) < len(axes):
            axis = axes[sides.index(None)]
            what = f"no column has the labels of {axis.name}, which are {listing(axis.labels)}"
            raise self.sheet.fault(rows[0][0], what, "give each index a column of labels")
        found, note = in_order_of_contact(grid, axes, found)
        self.notes.append(note)
        values = np.array([[self.sheet.number(row[chosen])] for row in rows])
        return self._placed(rows, found, axes, values)[..., 0]

    def _value_column(self, labelled: Sequence[int]) -> int:
        grid = self.grid
        if self.column is not None:
            return grid.column(self.column)
        found = [j for j in grid.numeric if j not in labelled]
        found = [j for j in found if not grid.is_remark(j)] or found
        found = [j for j in found if not grid.is_key(j)] or found
        if len(found) > 1:
            if self.axes and not labelled and (words := unknown_side(grid, labelled, found)) is not None:
                raise stranger(grid, grid.body[0][words], self.axes[0])
            names = [f'"{name}"' for j in found if (name := grid.name(j))]
            what = f"the table has {len(found)} columns of numbers, and one is needed"
            remedy = 'name the column to read: csv("file", "column")'
            raise self.sheet.fault(grid.header(found[-1]), f"{what}: {listing(names, 'or')}" if names else what, remedy)
        # Where the values are all missing, numbered labels or a year must not be read in their place.
        empty = [j for j in grid.columns if j not in (*labelled, *grid.numeric) and grid.header(j).text]
        empty = [j for j in empty if not grid.is_headed_as_remark(j) and all(row[j].is_missing for row in grid.body)]
        cells = [row[j] for j in found for row in grid.body]
        if not found or (empty and (grid.is_key(found[0]) or any(axis.match(cells) for axis in self.axes))):
            return (empty or [j for j in grid.columns if j not in labelled] or grid.columns)[-1]
        return found[0]

    def wide(self, across: int, top: Top | None) -> Array:
        """One index runs across the columns, and the others down the rows."""
        grid = self.grid = top.grid if top else self.grid
        axis, others = self.axes[across], [axis for i, axis in enumerate(self.axes) if i != across]
        columns = list(top.columns if top else grid.numeric[-len(axis) :])
        if top and self.column is not None:
            columns = self._under(top)
        sides = find_sides(grid, others, columns)
        labelled = [side.column for side in sides if side]
        if top is None:
            columns = [j for j in grid.numeric if j not in labelled and not is_sum(grid.header(j), self.axes)]
            columns = [j for j in columns if not grid.is_remark(j) and not grid.numbers_rows(j)]
        rows = self._rows(sides, columns)
        if top:
            self._check_other_columns(top, axis, [*columns, *labelled], rows)
            order = self._positions([top.row[j] for j in columns], top.match, axis)
        else:
            headers = [header for j in columns if (header := grid.header(j)).text]
            # One word above two columns is a title.
            if len(headers) > 1 or (headers and len(columns) != 2):
                raise stranger(grid, headers[0], axis)
            kept = self._without_total([[row[j] for row in rows] for j in columns], len(axis), "column")
            columns, order = columns[:kept], list(range(kept))
        cells = [[row[j] for j in columns] for row in rows]
        if not labelled and others:
            cells = cells[: self._without_total(cells, len(others[0]), "row")]
        if not top and len(columns) != len(axis):
            raise self._wrong_shape(cells)
        if all(sides):
            found = [side for side in sides if side]
            values = self._placed(rows, found, others, self._numbers(cells))
            if not top and others == [axis]:
                order = self._mirrored(self._positions([row[labelled[0]] for row in rows], found[0].match, axis))
        elif len(others) == 1 and len(cells) == len(others[0]):
            values = self._numbers(cells)
            if top and others == [axis] and top.match.by_name and sorted(order) == list(range(len(axis))):
                values[self._mirrored(order)] = values.copy()
            elif order != sorted(order):
                self.notes.append("the columns are out of order; the rows have no labels, and are taken as they stand")
        else:
            self._check_repeats(rows, [()] * len(rows), labelled, columns, needs_cause=True)
            raise self._wrong_shape(cells)
        if top:
            self._check_columns(top, axis, columns, order)
        array = np.zeros((len(axis), *values.shape[:-1]))
        np.add.at(array, order, np.moveaxis(values, -1, 0))
        return np.moveaxis(array, 0, across)

    def _under(self, top: Top) -> list[int]:
        """Of the labelled columns, those under the header that was named."""
        called = self.grid.called(self.column or "")
        if kept := [j for j in top.columns if j in called]:
            return kept
        raise self.sheet.fault(self.grid.header(called[0]), "the labels head other columns than this", "name no column")

    def _mirrored(self, order: list[int]) -> list[int]:
        """With labels on one side of a square table, the other side is most likely in the same order."""
        if order != sorted(order):
            self.notes.append("only one side has labels, so the other is taken to be in the same order as those")
        return order

    def _check_other_columns(self, top: Top, axis: Axis, known: Sequence[int], rows: Sequence[Row]) -> None:
        """A column of numbers that is no total, code or year may be a group that the model lacks."""
        grid = self.grid
        texts = [j for j in grid.columns if j < min(top.columns) and j not in grid.numeric]
        keys_end = max((*texts, *(j for j in grid.used if j < min(top.columns))), default=0)
        for j in grid.numeric:
            if j in known or j in top.columns or j < keys_end or is_sum(top.row[j], self.axes) or grid.is_key(j):
                continue
            if grid.is_remark(j) or not any(holds_value(row[j]) for row in rows):
                continue
            lines = [[row[k] for row in rows] for k in (*top.columns, j)]
            if top.row[j].text or self._without_total(lines, len(top.columns), "column") == len(lines):
                raise stranger(grid, top.row[j], axis)

    def _check_columns(self, top: Top, axis: Axis, columns: Sequence[int], order: Sequence[int]) -> None:
        cells, seen = [top.row[j] for j in columns], set[object]()
        for cell, position in zip(cells, order, strict=True):
            if (key := cell.text if axis.adds_ages else position) in seen:
                remedy = 'remove one, or name the header above it: csv("file", "header")'
                raise self.sheet.fault(cell, f"'{cell.text}' comes a second time", remedy)
            seen.add(key)
        for position in sorted(set(range(len(axis))) - set(order)):
            raise self.sheet.fault(
                cells[-1], f"the table ends here with no column for {axis.labels[position]}", "add it"
            )
