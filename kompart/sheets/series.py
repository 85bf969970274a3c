"""Observations over time, from a table whose times are numbers or dates."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kompart.diagnostics import error, listing, misuse
from kompart.sheets import dates
from kompart.sheets.sheet import Cell, Content, Sheet

_TIME_HEADERS = ("date", "tanggal", "tgl", "t", "time", "waktu", "day", "hari", "week", "minggu", "month", "bulan")
_TOTAL = re.compile(r"(grand )?total|sum\b|jumlah", re.IGNORECASE)
_YES, _NO = ("true", "yes", "ya", "benar", "y", "t", "1"), ("false", "no", "tidak", "salah", "n", "f", "0", "")


@dataclass(frozen=True)
class TimeSeries:
    """In the order of time. A missing value is NaN."""

    sheet: Sheet
    times: NDArray[np.float64]
    """As the table has them; or for dates, in days after `origin`."""
    origin: datetime | None
    order: str
    """That of day, month and year in the dates; empty if they show none."""
    values: dict[str, NDArray[np.float64]]
    cells: dict[str, list[Cell]]


def sheet_of(columns: Mapping[Any, Iterable[Any]]) -> Sheet:
    """From Python's own data, such as a dictionary of lists or a data frame."""

    def content(value: Any) -> Content:
        if value is None or str(value) in ("nan", "NaT", "<NA>"):
            return ""
        if isinstance(value, int | float | np.number) and not isinstance(value, bool):
            return float(value)
        return value if isinstance(value, date) else str(value)

    try:
        records = list(zip(*([str(name), *columns[name]] for name in columns), strict=True))
    except (TypeError, ValueError, IndexError):
        records = []
    if not records:
        raise misuse("the data must be a file's name, a data frame, or a dictionary of lists of one length")
    records[1:] = [tuple(map(content, row)) for row in records[1:]]
    rows = [[Cell(value, i, j) for j, value in enumerate(row, start=1)] for i, row in enumerate(records, start=1)]
    return Sheet("the data", rows, ",")


def read_series(
    sheet: Sheet, columns: Sequence[str], time: str | None, order: str | None, only: str | None
) -> TimeSeries:
    """Rows in which the column `only` is false count as missing."""
    places = {name: sheet.column(name) for name in columns}
    when = _time_column(sheet, places.values()) if time is None else sheet.column(time)
    header = [cell.text for cell in sheet.rows[0]]
    rows = [row for row in sheet.rows[1:] if [cell.text for cell in row] != header]
    rows = [row for row in rows if not all(row[i].is_missing for i in (when, *places.values()))]
    if rows and any(_TOTAL.match(cell.text) for cell in rows[-1][: when + 1]):
        rows.pop()
    if not rows:
        raise error("E006", f"'{sheet.name}' has no rows under its header", "check that it is the right file")
    times, origin, order = _times(sheet, _with_dates(sheet.rows[0][when], [row[when] for row in rows]), order)
    rows = [rows[i] for i in np.argsort(times, kind="stable")]
    flags = None if only is None else sheet.column(only)
    counted = [flags is None or _is_true(sheet, row[flags]) for row in rows]
    cells = {name: [row[place] for row in rows] for name, place in places.items()}
    values = {
        name: np.array(
            [sheet.number(c) if ok and not c.is_missing else np.nan for c, ok in zip(column, counted, strict=True)]
        )
        for name, column in cells.items()
    }
    return TimeSeries(sheet, np.sort(times), origin, order, values, cells)


def _time_column(sheet: Sheet, observed: Iterable[int]) -> int:
    """One that is named for time, or else the first; never a mere row number."""
    taken = set(observed)
    headers = {i: re.split(r"[\W_]", cell.text.lower())[0] for i, cell in enumerate(sheet.rows[0]) if i not in taken}
    named = (i for word in _TIME_HEADERS for i, header in headers.items() if header == word)
    found = next(named, next((i for i, header in headers.items() if header not in ("", "no", "id")), None))
    if found is None:
        raise error("E006", f"'{sheet.name}' has no column of times", "add one, or name it with --time")
    return found


def _with_dates(header: Cell, cells: list[Cell]) -> list[Cell]:
    """A spreadsheet that has lost a column's format shows its dates as days since the end of 1899."""
    if not re.match(r"date|tanggal|tgl", header.text.lower()) or not all(
        re.fullmatch(r"[1-7]\d{4}", c.text) for c in cells
    ):
        return cells
    return [replace(cell, content=date(1899, 12, 30) + timedelta(int(cell.text))) for cell in cells]


def _is_true(sheet: Sheet, cell: Cell) -> bool:
    if cell.text.lower() not in (*_YES, *_NO):
        raise sheet.fault(cell, f"'{cell.text[:40]}' is neither true nor false", "write true or false, or 1 or 0")
    return cell.text.lower() in _YES


def _times(sheet: Sheet, cells: Sequence[Cell], order: str | None) -> tuple[NDArray[np.float64], datetime | None, str]:
    found = [dates.interpretations(cell.content) for cell in cells]
    if not all(found) and not any(days and not cell.is_number for cell, days in zip(cells, found, strict=True)):
        for cell in (cell for cell in cells if not cell.is_number):
            raise sheet.fault(cell, f"'{cell.text[:40]}' is no number or date", "write it as 12, or as 2024-01-31")
        return np.array([sheet.number(cell) for cell in cells]), None, order or ""
    possible = [order] if order else list(dates.ORDERS)
    for cell, days in zip(cells, found, strict=True):
        if days.keys().isdisjoint(possible):
            what = f"'{cell.text[:40]}' is no date"
            if days:
                what += f" in the order {listing(possible, 'or')}"
            raise sheet.fault(cell, what, "write it as the others are, or as 2024-01-31")
        possible = [name for name in possible if name in days]
    # Years of two digits come first only where nothing else fits, or dashes make it as likely.
    possible = [name for name in possible if name != "ymd" or len(possible) == 1 or "-" in cells[0].text]
    for cell, days in zip(cells, found, strict=True):
        if len({days[name] for name in possible}) > 1:
            what = f"'{cell.text}' could be {listing(dict.fromkeys(spelled(days[name]) for name in possible), 'or')}"
            remedy = f"say which comes first, with {listing((f'--dates {name}' for name in possible), 'or')}"
            raise sheet.fault(cell, what, remedy)
    moments = [days[possible[0]] for days in found]
    origin = min(moments)
    return (
        np.array([(moment - origin) / timedelta(days=1) for moment in moments]),
        origin,
        possible[0] if len(possible) == 1 else "",
    )


def spelled(moment: datetime) -> str:
    day = f"{moment.day} {moment:%B} {moment.year}"
    return f"{day} {moment:%H:%M}" if moment.hour or moment.minute else day


def read_date(written: str | float | date, order: str) -> datetime:
    days = dates.interpretations(written)
    found = {days[order]} if order in days else set(days.values())
    if len(found) != 1:
        what = (
            f"could be {listing(sorted(map(spelled, found)), 'or')}" if found else "is no date, as the data's times are"
        )
        raise misuse(f"the start '{written}' {what}", "write it as 2024-01-31")
    return found.pop()
