"""A table from Python's own data."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

import numpy as np

from kompart.diagnostics import misuse
from kompart.sheets import headers
from kompart.sheets.cells import Cell, Content
from kompart.sheets.sheet import Sheet


def sheet_of(columns: Mapping[Any, Iterable[Any]]) -> Sheet:
    """From Python's own data, such as a dictionary of lists or a data frame."""

    def content(value: Any) -> Content:
        if value is None or str(value) in ("nan", "NaT", "<NA>"):
            return ""
        if isinstance(value, int | float | np.number) and not isinstance(value, bool):
            return float(value)
        return value if isinstance(value, date) else str(value)

    try:
        own = [[str(name), *columns[name]] for name in columns]
        records = list(zip(*_times_of_index(columns), *own, strict=True))
    except (TypeError, ValueError, IndexError):
        records = []
    if not records:
        raise misuse("the data must be a file's name, a data frame, or a dictionary of lists of one length")
    records[1:] = [tuple(map(content, row)) for row in records[1:]]
    rows = [[Cell(value, i, j) for j, value in enumerate(row, start=1)] for i, row in enumerate(records, start=1)]
    return Sheet("the data", rows, ",")


def _times_of_index(frame: Any) -> list[list[Any]]:
    """The dates or periods of a data frame's index, as columns, unless it has a column of times."""
    index = getattr(frame, "index", None)
    kind = str(getattr(index, "dtype", ""))
    if index is None or any(headers.role(str(name)) for name in frame):
        return []
    if kind.startswith("period") and all(own.start_time.date() < own.end_time.date() for own in index):
        return [["start date", *index.start_time.date], ["end date", *index.end_time.date]]
    if kind.startswith("period"):
        return [["date", *index.start_time]]
    return [["date", *index]] if kind.startswith("datetime") else []
