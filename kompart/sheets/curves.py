"""A sheet as one quantity over time, for `interpolate`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from kompart.diagnostics import ModelError, error, listing
from kompart.sheets import groups, headers, time_columns
from kompart.sheets.cells import Cell
from kompart.sheets.labels import plain_text
from kompart.sheets.periods import YEARS
from kompart.sheets.request import Request
from kompart.sheets.rows import Table, is_empty, is_summary
from kompart.sheets.sheet import Sheet
from kompart.sheets.timeline import DAY, Array, Timeline
from kompart.sheets.times import read_times
from kompart.translation.catalogue import translated

_OPTION_OF_FIT = re.compile(r'--(time-unit|time|dates|weeks)\b(?: ("[^"]*"|[\w,]*\w))?')
_ROW_NUMBERS: Sequence[list[str]] = ([], ["no"], ["id"], ["x"], ["index"])


@dataclass(frozen=True)
class Curve:
    timeline: Timeline
    """Rising."""
    values: Array
    """NaN where a row has a time and no value."""
    notes: list[str]


def as_curve(sheet: Sheet, column: str | None, request: Request, *, serials_are_dates: bool) -> Curve:
    """The times are read as `fit` reads them."""
    try:
        return _curve(sheet, column, request, serials_are_dates)
    except ModelError as failure:
        # Once its options are respelled, a remedy fits no template. So it is translated first.
        own = (replace(d, remedy=_OPTION_OF_FIT.sub(_as_option, translated(d.remedy))) for d in failure.diagnostics)
        raise ModelError(*own) from None


def _as_option(found: re.Match[str]) -> str:
    value = (found[2] or "…").strip('"')
    return f'{found[1].replace("-", "_")} = "{value}"'


def _curve(sheet: Sheet, column: str | None, request: Request, serials_are_dates: bool) -> Curve:
    first = sheet.rows[0]
    if column is None and not any(cell.is_word for cell in first[1:] or first):
        sheet = replace(sheet, rows=[[replace(cell, content="") for cell in first], *sheet.rows])
    table = Table(sheet, [list(row) for row in sheet.rows[1:]])
    chosen = _only_values(table, request) if column is None else sheet.column(column)
    for condition in request.where:
        table.keep(condition)
    table.fill_down(i for i, name in enumerate(table.names) if i != chosen and headers.role(name) in ("year", "month"))
    header = [cell.text for cell in sheet.rows[0]]
    table.leave_out("the header again", lambda row: [cell.text for cell in row] == header)
    table.leave_out("a total", lambda row: is_summary(row[0]) and not request.where)
    whole = replace(table, notes=[])
    table.leave_out("no value", lambda row: is_empty(row[chosen]))
    if not table.rows:
        raise sheet.fault(sheet.rows[0][chosen], "this column has no numbers", "fill it in")
    if request.time is None and _starts_with_plain_times(table, chosen, serials_are_dates):
        when, timeline = [0], _plain_times(table, request)
    else:
        table, when, timeline = _found_times(table, whole, chosen, request)
    _check_repeats(table, timeline, when, chosen)
    order = np.argsort(timeline.ends)
    values = np.array([np.nan if is_empty(row[chosen]) else sheet.number(row[chosen]) for row in table.rows])
    timeline = replace(timeline, ends=timeline.ends[order], starts=timeline.starts[order])
    return Curve(timeline, values[order], table.notes)


def _found_times(table: Table, whole: Table, chosen: int, request: Request) -> tuple[Table, list[int], Timeline]:
    """`whole` has the rows with no value too. They are kept if they have times, so that a gap never moves time 0."""
    years = [i for i, name in enumerate(table.names) if headers.role(name) == "year" and i != chosen]
    for row in whole.rows:
        for i in years:
            row[i] = replace(row[i], content=re.sub(r"^(\d)[.,](\d{3})$", r"\1\2", plain_text(row[i])))
    columns = _time_columns(table, chosen, request)
    when = list(columns.roles.values())
    for each in (table, whole):
        each.leave_out("a total", lambda row: any(is_summary(row[i]) for i in when))
    whole.leave_out("no time", lambda row: is_empty(row[chosen]) and any(is_empty(row[i]) for i in when))
    try:
        timeline = read_times(whole, columns, request)
    except ModelError:
        return table, when, read_times(table, columns, request)
    return replace(whole, notes=table.notes + whole.notes), when, timeline


def _only_values(table: Table, request: Request) -> int:
    """The one column of numbers that holds no times."""
    if len(table.names) == 2:
        is_reversed = headers.role(table.names[1]) and not any(row[1].is_number for row in table.rows)
        return 0 if is_reversed and not headers.role(table.names[0]) else 1
    selecting = {table.sheet.column(condition.column) for condition in request.where}
    found = [
        i
        for i, name in enumerate(table.names)
        if i and i not in selecting and not headers.role(name) and any(row[i].is_number for row in table.rows)
    ]
    if len(found) != 1:
        remedy = "name the column to read" + (f": {listing((table.names[i] for i in found), 'or')}" if found else "")
        raise error("E006", f"{table.sheet.cited} does not have just one column of values", remedy)
    return found[0]


def _time_columns(table: Table, chosen: int, request: Request) -> time_columns.TimeColumns:
    if any(table.names):
        return time_columns.find(table, [chosen], request, "", False)
    return time_columns.TimeColumns({"time": 0})


def _starts_with_plain_times(table: Table, chosen: int, serials_are_dates: bool) -> bool:
    """Whether the first column's numbers are the times, with no help from another column."""
    cells, name = [row[0] for row in table.rows], table.names[0]
    if not all(cell.is_number for cell in cells):
        return False
    role = headers.role(name)
    if role == "date":
        return not serials_are_dates
    others = [own for i, own in enumerate(table.names) if i not in (0, chosen) and headers.is_about_time_alone(own)]
    if not others:
        return role not in ("week", "month") or not all(_is_year_and_part(cell) for cell in cells)
    if chosen == 0 or not role:
        return chosen != 0 and headers.words(name) not in _ROW_NUMBERS and not name.startswith("Unnamed")
    steps = np.diff([table.sheet.number(cell) for cell in cells])
    return bool((steps > 0).all() or (steps < 0).all())


def _is_year_and_part(cell: Cell) -> bool:
    return len(cell.text) == 6 and cell.text.isdecimal() and int(cell.text[:4]) in YEARS


def _plain_times(table: Table, request: Request) -> Timeline:
    role = headers.role(table.names[0])
    unit = request.time_unit or (role if role in headers.UNITS else "")
    numbers = [table.sheet.number(row[0]) for row in table.rows]
    are_years = unit == "year" and all(int(number) in YEARS for number in numbers)
    steps = np.diff(numbers)
    if unit in ("week", "month") and (steps > 0).sum() > (steps < 0).sum() == 1 and numbers[-1] < numbers[0]:
        table.notes.append(
            f"'{table.names[0]}' starts again, and no column gives the year, so the rows are sorted by {unit}."
        )
    return replace(Timeline.of_numbers(numbers, unit), is_elapsed=not are_years)


def _check_repeats(table: Table, timeline: Timeline, when: Sequence[int], chosen: int) -> None:
    rows_at: dict[float, list[list[Cell]]] = {}
    for time, row in zip(timeline.ends.tolist(), table.rows, strict=True):
        if not is_empty(row[chosen]):
            rows_at.setdefault(time, []).append(row)
    repeats = {time: rows for time, rows in rows_at.items() if len(rows) > 1}
    if not repeats:
        return
    time, (first, second, *_) = next(iter(repeats.items()))
    what, remedy = f"{'' if timeline.origin else 'the '}{timeline.spelled(time)} comes a second time", "remove one"
    free = [i for i, name in enumerate(table.names) if name and i not in (*when, chosen)]
    for column in groups.telling_columns(table, list(repeats.values()), free)[:1]:
        what += f", since '{table.names[column]}' has {listing(table.texts(column), most=6)}"
        remedy = f'choose one, as in where = "{table.names[column]}={first[column].text}"'
    raise table.sheet.fault(second[when[0]], what, remedy)


def with_years_as_dates(timeline: Timeline) -> Timeline:
    """2020 is the start of that year, and 2020.5 its middle."""

    def moment(year: float) -> datetime:
        start = datetime(int(year), 1, 1)
        return start + (datetime(int(year) + 1, 1, 1) - start) / DAY * (year % 1) * DAY

    return Timeline.of_dates([moment(year) for year in timeline.ends.tolist()])
