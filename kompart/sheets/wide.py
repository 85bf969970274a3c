"""A table with a column for each time, turned into one with a row for each."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import pairwise

from kompart.sheets import dates, headers, periods
from kompart.sheets.cells import Cell
from kompart.sheets.request import Measure, Request
from kompart.sheets.rows import Row, Table, is_empty, is_summary, label_key
from kompart.sheets.sheet import Sheet

TIME, VALUE = "(the headers)", "(the cells)"
_SERIALS = range(30_000, 55_000)
"""The numbers that a spreadsheet shows for the dates of 1982 to 2050 once their format is lost."""
_HEADER_ROWS = 4
"""A header of several rows has at most so many."""
_SLIP = 0.8
"""A name that is so much like a row's label is more likely a slip than a name for all the cells."""


@dataclass(frozen=True)
class Wide:
    table: Table
    """Its last two columns are the time and the value."""
    unit: str
    """What the headers are: one of `headers.UNITS`, or empty for dates."""
    measures: list[Measure]


def _time_label(cell: Cell, prefixes: Sequence[str]) -> Cell:
    """Without the X that R puts before a digit, or the observed name, as in cases_2020."""
    if not isinstance(cell.content, str):
        return cell
    text = re.sub(r"^X(?=\d)", "", cell.content)
    for prefix in prefixes:
        text = re.sub(rf"^{re.escape(prefix)}[ _.]+", "", text, flags=re.IGNORECASE)
    return replace(cell, content=text)


def _kind(cell: Cell) -> str:
    """A unit; 'date'; 'number' for a time that names no unit; or empty."""
    if cell.text.isdecimal() and int(cell.text[:9]) in periods.YEARS:
        return "year"
    if found := periods.period(cell.text):
        return found.unit
    if cell.text.isdecimal() and int(cell.text[:9]) in _SERIALS:
        return "date"
    if dates.interpretations(cell.content) or periods.short_month(cell.text):
        return "date"
    return "number" if re.fullmatch(r"m ?\d\d?|\d{1,6}|\d{4}-\d\d", cell.text.lower()) else ""


def is_time(header: Cell) -> bool:
    return bool(_kind(_time_label(header, ())))


def _times_in(row: Row) -> tuple[str, list[int]]:
    kinds = [_kind(cell) for cell in row]
    kind = max(filter(None, kinds), key=kinds.count, default="")
    # Of the weeks 2024-01 to 2024-20, the first twelve look like months.
    if {"month", "number"} <= {k for k, cell in zip(kinds, row, strict=True) if re.match(r"\d{4}-", cell.text)}:
        kinds, kind = ["number" if each == "month" else each for each in kinds], "number"
    columns = [i for i, each in enumerate(kinds) if each == kind]
    if kind in ("year", "number"):
        # A row of data has numbers too, but they do not climb in order.
        numbers = [int(re.sub(r"\D", "", row[i].text)) for i in columns]
        steps = [second - first for first, second in pairwise(numbers)]
        if sum(abs(step) == 1 or step == 7 for step in steps) * 2 <= len(steps):
            return "", []
    return (kind, columns) if kind and len(columns) > 1 else ("", [])


def _years_above(above: Sequence[Sequence[Cell]], columns: Sequence[int]) -> dict[int, Cell]:
    """A year that is written once over its months."""
    for row in reversed(above):
        written = [i for i in columns if row[i].text]
        if columns[0] in written and all(_kind(row[i]) == "year" for i in written):
            return {i: row[max(j for j in written if j <= i)] for i in columns}
    return {}


def without_subheaders(sheet: Sheet) -> Sheet:
    """Where each time heads the same few columns, such as cases and deaths, those become rows with a label."""
    if len(sheet.rows) < 3:
        return sheet
    upper, lower, *body = sheet.rows
    kind, firsts = _times_in(upper)
    width = firsts[1] - firsts[0] if kind else 0
    if width < 2:
        return sheet
    labels = lower[firsts[0] : firsts[0] + width]
    texts = [cell.text for cell in labels]
    if not all(cell.is_word and not _kind(cell) for cell in labels) or len(set(texts)) < width:
        return sheet
    if any([cell.text for cell in lower[i : i + width]] != texts for i in firsts):
        return sheet
    left = range(firsts[0])
    header = [*(upper[i] if upper[i].text else lower[i] for i in left), replace(labels[0], content="subheader")]
    rows = [
        [*row[: firsts[0]], replace(label, row=row[0].row), *(row[i + shift] for i in firsts)]
        for row in body
        for shift, label in enumerate(labels)
    ]
    above = [[*row[: firsts[0]], replace(row[0], content=""), *(row[i] for i in firsts)] for row in sheet.above]
    return replace(sheet, rows=[[*header, *(upper[i] for i in firsts)], *rows], above=above)


def as_long(table: Table, measures: Sequence[Measure], request: Request) -> Wide | None:
    """None unless the times are in the header, and something is observed that is no column."""
    if all(not measure.column or table.has(measure.column) for measure in measures):
        return None
    sheet, prefixes = table.sheet, [measure.column for measure in measures]
    top = [[_time_label(cell, prefixes) for cell in row] for row in sheet.rows[:_HEADER_ROWS]]
    # Only the last row of a header has no merged cells, which are read as empty.
    depth = next((i for i, row in enumerate(top) if all(cell.text for cell in row[len(row) // 2 : -1])), 0)
    while depth + 1 < len(top) and not top[depth + 1][0].text and _times_in(top[depth + 1])[1]:
        depth += 1
    kind, columns = _times_in(top[depth])
    if not columns or (depth and 2 * len(columns) < len(top[depth])):
        return None
    header, upper = top[depth], [*sheet.above, *top[:depth]]
    years = {} if kind == "year" else _years_above(upper, columns)
    names = {
        i: cell if cell.text else next((row[i] for row in reversed(upper) if row[i].text), cell)
        for i, cell in enumerate(header)
        if i not in columns
    }
    names = {i: cell for i, cell in names.items() if i < columns[0] or not is_summary(cell)}
    if kind == "number" and not request.time_unit:
        what = (
            f"the headers from '{header[columns[0]].text}' to '{header[columns[-1]].text}' look like times in no unit"
        )
        raise table.fault(what, "if they are, say which unit, as in --time-unit week", table.header)
    body = sheet.rows[depth + 1 :]
    corner = header[columns[0]]
    long = [[*names.values(), *(replace(corner, content=name) for name in (*(["year"] if years else []), TIME, VALUE))]]
    for row in body:
        labels = [row[i] for i in names]
        long += [[*labels, *([years[i]] if years else []), header[i], row[i]] for i in columns]
    melted = Table(replace(sheet, rows=long), long[1:], notes=table.notes)
    unit = "" if kind in ("date", "number") else kind
    if any(headers.role(name) in headers.UNITS for name in melted.names):
        # A grid has a cell for week 53 of each year, and for 30 February.
        melted.leave_out("no value", lambda row: is_empty(row[-1]))
    cells = [row[i] for row in body for i in names]
    found = _of_cells(table, measures, cells)
    for asked, own in zip(measures, found, strict=True):
        if own.label is None and len(body) > 1 and own.name not in request.indices and not request.where:
            _check_spelling(table, asked.column, cells)
    return Wide(melted, unit, found)


def _check_spelling(table: Table, name: str, labels: Sequence[Cell]) -> None:
    texts = {label_key(cell.text): cell.text for cell in labels if cell.is_word}
    if not headers.is_count(name) and (close := get_close_matches(label_key(name), texts, 1, _SLIP)):
        remedy = f"did you mean '{texts[close[0]]}'? For all the rows, use another name, such as cases"
        raise table.fault(f"no row has the label '{name}'", remedy)


def _of_cells(table: Table, measures: Sequence[Measure], labels: Sequence[Cell]) -> list[Measure]:
    """A name that labels a row stands for that row, and any other for all of the cells."""
    keys = {label_key(cell.text) for cell in labels}
    found = [
        replace(measure, column=VALUE, label=measure.column)
        if measure.label is None and label_key(measure.column) in keys
        else replace(measure, column=VALUE)
        for measure in measures
    ]
    unlabelled = {old.column for old, new in zip(measures, found, strict=True) if new.label is None}
    if len(unlabelled) > 1:
        first, second, *_ = sorted(unlabelled)
        what = f"the columns are times, and neither '{first}' nor '{second}' labels a row"
        raise table.fault(what, "observe each row by its label, as in --observe North=…")
    return found
