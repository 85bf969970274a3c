"""A sheet as an array over labelled axes, or as a series over time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from kompart.diagnostics import ModelError, error, listing, nearest
from kompart.sheets.sheet import Cell, Sheet


@dataclass(frozen=True)
class Axis:
    name: str
    labels: Sequence[str]


def _folded(label: str) -> str:
    return "_".join(label.casefold().replace("–", "-").split())


def _positions(sheet: Sheet, cells: Sequence[Cell], axis: Axis) -> list[int]:
    known = {_folded(label): i for i, label in enumerate(axis.labels)} | {
        label: i for i, label in enumerate(axis.labels)
    }
    found = []
    for cell in cells:
        position = known.get(cell.text, known.get(_folded(cell.text)))
        if position is None:
            close = nearest(cell.text, axis.labels)
            remedy = f"did you mean '{close}'?" if close else f"its labels are {listing(axis.labels)}"
            raise sheet.fault(cell, f"'{cell.text[:40]}' is not a label of {axis.name}", remedy)
        found.append(position)
    return found


def _holds_labels(cells: Sequence[Cell], axis: Axis) -> bool:
    return len(cells) > 0 and {_folded(cell.text) for cell in cells} <= set(map(_folded, axis.labels))


def as_array(sheet: Sheet, axes: Sequence[Axis], column: str | None = None) -> NDArray[np.float64]:
    """Labels are matched by name. A table without labels is read by position, and must have just the right shape."""
    rows, shape = sheet.rows, tuple(len(axis.labels) for axis in axes)
    if column is None and sheet.header_is_comment and not any(_holds_labels(rows[0][1:], axis) for axis in axes):
        return as_array(replace(sheet, rows=rows[1:], header_is_comment=False), axes)
    if column is not None:
        chosen = sheet.column(column)
        body = rows[1:]
        labelled = [
            [i for i in range(len(rows[0])) if _holds_labels([row[i] for row in body], axis) and i != chosen]
            for axis in axes
        ]
        if len(axes) == 1 and not labelled[0] and not any(row[0].is_word for row in body):
            return _by_position(sheet, [[row[chosen]] for row in body], shape, axes)
        places: list[int] = []
        for candidates in labelled:
            places.append(next((i for i in candidates if i not in places), len(places)))
        return _long(sheet, [[*(row[i] for i in places), row[chosen]] for row in body], axes)
    is_square = len(axes) == 2 and len(rows[0]) in (shape[1], shape[1] + 1) and len(rows) in (shape[0], shape[0] + 1)
    has_two_labels = len(rows[0]) > 2 and all(row[1].is_word for row in rows[1:])
    if len(axes) == 2 and (len(rows[0]) != 3 or (is_square and not has_two_labels)):
        return _matrix(sheet, axes)
    if (
        len(axes) == 1
        and len(rows) <= 2
        and (len(rows[0]) > 2 or len(rows) == 1 or all(cell.is_word for cell in rows[0]))
        and not (len(rows[0]) == 2 and shape[0] == 1)
    ):
        rows = [list(cells) for cells in zip(*rows, strict=True)]
    body = rows[1:] if rows[0][-1].is_word else rows
    if len(rows[0]) == 1 and len(axes) <= 1:
        return _by_position(sheet, body, shape, axes)
    if len(rows[0]) != len(axes) + 1:
        names = " and ".join(axis.name for axis in axes)
        what = f"the table has {len(rows[0])} columns, where labels of {names} and one column of numbers are expected"
        raise sheet.fault(rows[0][-1], what, 'name the column to read: csv("file", "column")')
    return _long(sheet, body, axes)


def _wrong_shape(sheet: Sheet, body: Sequence[Sequence[Cell]], axes: Sequence[Axis]) -> ModelError:
    wanted = " × ".join(f"{len(axis.labels)} ({axis.name})" for axis in axes) or "one"
    found = f"{len(body)} × {len(body[0])}" if len(axes) > 1 and body else len(body)
    last = body[-1][-1] if body and body[-1] else sheet.rows[-1][-1]
    return sheet.fault(
        last, f"the table ends here with {found} numbers, and {wanted} are needed", "check its rows and columns"
    )


def _by_position(
    sheet: Sheet, body: Sequence[Sequence[Cell]], shape: tuple[int, ...], axes: Sequence[Axis]
) -> NDArray[np.float64]:
    if len(body) != math.prod(shape):
        raise _wrong_shape(sheet, body, axes)
    return np.array([sheet.number(row[0]) for row in body]).reshape(shape)


def _long(sheet: Sheet, body: Sequence[Sequence[Cell]], axes: Sequence[Axis]) -> NDArray[np.float64]:
    """Each row has a label for each axis, and then a number."""
    array = np.full([len(axis.labels) for axis in axes], np.nan)
    places = [_positions(sheet, [row[i] for row in body], axis) for i, axis in enumerate(axes)]
    for row, *place in zip(body, *places, strict=True):
        if not np.isnan(array[tuple(place)]):
            raise sheet.fault(
                row[0], f"'{', '.join(cell.text for cell in row[:-1])}' comes a second time", "remove one"
            )
        array[tuple(place)] = sheet.number(row[-1])
    for gap in np.argwhere(np.isnan(array)):
        labels = ", ".join(axis.labels[i] for axis, i in zip(axes, gap, strict=True))
        raise sheet.fault(sheet.rows[-1][0], f"the table ends here with no number for {labels}", "add it")
    return array


def _matrix(sheet: Sheet, axes: Sequence[Axis]) -> NDArray[np.float64]:
    rows, (down, across) = sheet.rows, axes
    is_labelled = len(rows[0]) == len(across.labels) + 1 and _holds_labels([row[0] for row in rows[1:]], down)
    # The columns of labels at the side, and the rows of them at the top: one or none.
    side = 1 if is_labelled or all(row[0].is_word for row in rows[1:] or rows) else 0
    head = rows[0][side:]
    is_headed = len(rows) == len(down.labels) + 1 and _holds_labels(head, across)
    top = 1 if is_headed or all(cell.is_word for cell in head) else 0
    body = [row[side:] for row in rows[top:]]
    row_order = _positions(sheet, [row[0] for row in rows[top:]], down) if side else list(range(len(body)))
    column_order = _positions(sheet, head, across) if top else list(range(len(head)))
    if top and not side and down == across:
        # With labels on one side of a square table, the other side is surely in the same order.
        row_order = column_order
    elif side and not top and down == across:
        column_order = row_order
    if (len(body), len(head)) != (len(down.labels), len(across.labels)):
        raise _wrong_shape(sheet, body, axes)
    for order, cells in ((row_order, [row[0] for row in rows[top:]]), (column_order, head)):
        if repeated := [cell for i, cell in enumerate(cells) if order.index(order[i]) < i]:
            raise sheet.fault(repeated[0], f"'{repeated[0].text}' comes a second time", "remove one")
    array = np.empty((len(body), len(head)))
    array[np.ix_(row_order, column_order)] = [[sheet.number(cell) for cell in row] for row in body]
    return array


def as_series(sheet: Sheet, column: str | None) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The first column's times, rising, and a column's values. Rows without a value are passed over."""
    if column is None and len(sheet.rows[0]) != 2:
        raise error("E006", f"'{sheet.name}' does not have just two columns", "name the column to read")
    chosen = 1 if column is None else sheet.column(column)
    rows = sheet.rows[1:] if column is not None or sheet.has_header else sheet.rows
    body = [row for row in rows if not row[chosen].is_missing]
    if not body:
        raise sheet.fault(sheet.rows[0][chosen], "this column has no numbers", "fill it in")
    by_time: dict[float, float] = {}
    for row in body:
        if (time := sheet.number(row[0])) in by_time:
            raise sheet.fault(row[0], f"the time {time:g} comes a second time", "remove one")
        by_time[time] = sheet.number(row[chosen])
    times, values = np.array(sorted(by_time.items())).T
    return times, values
