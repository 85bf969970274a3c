"""Finds where a table has the labels of each index: down a column, across a row, or nowhere."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from kompart.diagnostics import ModelError, listing, nearest
from kompart.sheets.cells import Cell
from kompart.sheets.grid import Grid, Row, holds_value, is_total
from kompart.sheets.labels import Axis, Match, ages_of, folded, is_count, is_numbered

_GROUP = re.compile(r"age.*|group.*|umur|usia|kelompok.*|(?:var|v|x)\d|[ij]|from|to", re.IGNORECASE)
"""Headers under which 1, 2, 3 are groups and not values."""
_PARTICIPANT = re.compile(r"contactor|part(icipant)?(?![a-z])|respondent", re.IGNORECASE)
_FROM = re.compile(r"(?<![a-z])(from|origin|source|dari|asal)(?![a-z])", re.IGNORECASE)
_SURE_COUNT = 3
"""A row that reads 1, 2 could well be values, but one that goes on to 3 numbers the columns."""


@dataclass(frozen=True)
class Side:
    """A column of labels."""

    column: int
    match: Match


@dataclass(frozen=True)
class Top:
    """A row of labels."""

    grid: Grid
    """With that row among its headers."""
    row: Row
    columns: Sequence[int]
    match: Match


def stranger(grid: Grid, cell: Cell, axis: Axis) -> ModelError:
    """The error for a cell that should be a label."""
    close = nearest(cell.text, axis.labels)
    remedy = f"did you mean '{close}'?" if close and not ages_of(cell) else f"its labels are {listing(axis.labels)}"
    if axis.holders(cell):
        remedy += '; to add up the numbers of people in finer age groups, write combine = "sum"'
    what = f"'{cell.text[:40]}' is not a label of {axis.name}" if cell.text else f"a label of {axis.name} is missing"
    return grid.sheet.fault(cell, what, remedy)


def is_label(cell: Cell, axes: Sequence[Axis]) -> bool:
    return any(axis.position(cell) is not None for axis in axes)


def is_sum(cell: Cell, axes: Sequence[Axis]) -> bool:
    return is_total(cell) and not is_label(cell, axes)


def find_sides(grid: Grid, axes: Sequence[Axis], taken: Collection[int]) -> list[Side | None]:
    """Where one index comes twice, the column on the left is the first."""
    sides: list[Side | None] = []
    free = [j for j in grid.columns if j not in taken]
    if len(free) == len(axes):
        in_turn = [_side(grid, axis, j) for axis, j in zip(axes, free, strict=True)]
        headers, names = [folded(grid.header(j).text) for j in free], [folded(axis.name) for axis in axes]
        is_swapped = headers != names and sorted(headers) == sorted(names)
        if all(side and side.match.by_name for side in in_turn) and not is_swapped:
            return in_turn
    for axis in axes:
        found = [side for j in free if (side := _side(grid, axis, j))]
        best = min(found, key=lambda side: _doubts(grid, axis, side), default=None)
        sides.append(best)
        if best:
            free.remove(best.column)
    for axis in axes:
        places = [i for i, other in enumerate(axes) if other == axis and sides[i]]
        in_order = sorted((side for i in places if (side := sides[i])), key=lambda side: side.column)
        for i, side in zip(places, in_order, strict=True):
            sides[i] = side
    return sides


def in_order_of_contact(grid: Grid, axes: Sequence[Axis], sides: list[Side]) -> tuple[list[Side], str]:
    """A contact matrix has a row for each participant. For 'from' and 'to', both orders are in use."""
    if len(axes) != 2 or axes[0] != axes[1]:
        return sides, ""
    first, second = (grid.header(side.column).text for side in sides)
    if _PARTICIPANT.search(second) and not _PARTICIPANT.search(first):
        return sides[::-1], f"'{second}' is read as the first index, and '{first}' as the second"
    if _FROM.search(second) and not _FROM.search(first):
        return sides, f"'{first}' is read as the first index, and '{second}' as the second"
    return sides, ""


def _side(grid: Grid, axis: Axis, column: int) -> Side | None:
    first = [row[column] for row in grid.body[:2]]
    if all(cell.is_number and not is_numbered(cell) and not is_label(cell, [axis]) for cell in first):
        return None
    cells = list({row[column].text: row[column] for row in grid.body}.values())
    cells = [cell for cell in cells if is_label(cell, [axis]) or not (cell.is_missing or is_total(cell))]
    match = axis.match(cells)
    if match is None:
        return None
    if not match.by_name and cells[0].is_number:
        header = grid.header(column).text
        is_named = grid.numbers_rows(column) or _GROUP.fullmatch(header) or folded(header) == folded(axis.name)
        if not (is_named if header or grid.head else _is_sure(cells) and column < len(grid.columns) - 1):
            return None
    return Side(column, match)


def _is_sure(count: Sequence[Cell]) -> bool:
    return len(count) >= _SURE_COUNT or (len(count) > 1 and count[0].text == "0")


def _doubts(grid: Grid, axis: Axis, side: Side) -> tuple[bool, ...]:
    """The weightiest first."""
    return (
        not side.match.by_name,
        len(set(side.match.positions.values())) < len(axis) / 2,
        folded(grid.header(side.column).text) != folded(axis.name),
        grid.numbers_rows(side.column),
        all(text.isdecimal() for text in side.match.positions),
        sum(row[side.column].text in side.match.positions for row in grid.body) < len(grid.body) / 2,
    )


def unknown_side(grid: Grid, taken: Collection[int], values: Sequence[int]) -> int | None:
    """A column left of the values that tells the rows apart in words. To pass it over would be to guess their order."""
    for column in grid.columns:
        cells = [row[column] for row in grid.body]
        is_free = column not in taken and column not in values and values and column < values[0]
        if is_free and all(cell.is_word for cell in cells) and len({cell.text for cell in cells}) > 1:
            return column
    return None


def find_top(grid: Grid, axis: Axis) -> Top | None:
    tops = [_top(grid, axis, row) for row in reversed(grid.head)]
    if not any(tops) and len(grid.body) > 1:
        # Labels that are numbers make their row look like one of values.
        tops.append(_top(replace(grid, head=[*grid.head, grid.body[0]], body=grid.body[1:]), axis, grid.body[0]))
    return max(filter(None, tops), key=lambda top: len(top.match.positions), default=None)


def _top(grid: Grid, axis: Axis, row: Row) -> Top | None:
    named = [j for j in grid.columns if is_label(row[j], [axis])]
    # A label over a column of words is the table's corner.
    named = [j for j in named if j in grid.numeric or not any(own[j].is_word for own in grid.body)]
    headed = [j for j in grid.numeric if row[j].text and not is_sum(row[j], [axis]) and not grid.is_remark(j)]
    options = [named, headed[-len(axis) :]]
    if len({axis.position(row[j]) for j in named}) < len(axis):
        options.reverse()
    for columns in (*options, headed):
        cells = [row[j] for j in columns]
        match = axis.match(cells) if cells else None
        if match is None:
            continue
        is_bare = all(map(holds_value, cells))
        if is_bare and not match.by_name and columns[0] == 0 and not (is_count(cells) and _is_sure(cells)):
            continue
        if not is_bare or len(cells) == len(match.positions):
            return Top(grid, row, columns, match)
    return None
