"""Tables: aligned for a terminal, and as CSV and xlsx files."""

from __future__ import annotations

import csv
import errno
import io
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np

from kompart.diagnostics import past_limit, printable

_CELLS_AT_ONCE = 200_000
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_576, 16_384

Sheet = tuple[Sequence[str], Sequence[np.ndarray]]
"""Its header and its columns."""


def aligned(rows: Sequence[Sequence[str]], right: Sequence[int] = (), indent: str = "") -> str:
    """The columns numbered in `right` are flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join((str.rjust if i in right else str.ljust)(cell, widths[i]) for i, cell in enumerate(row))
        for row in rows
    )
    return "\n".join(indent + line.rstrip() for line in lines)


def _rows(columns: Sequence[np.ndarray]) -> Iterator[list[tuple[Any, ...]]]:
    height = max(1, _CELLS_AT_ONCE // len(columns))
    for start in range(0, len(columns[0]), height):
        yield list(zip(*(column[start : start + height].tolist() for column in columns), strict=True))


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def csv_chunks(header: Sequence[str] | None, columns: Sequence[np.ndarray]) -> Iterator[str]:
    """Numbers have all their digits."""
    texts = any(column.dtype.kind in "UO" for column in columns)
    for number, rows in enumerate(_rows(columns)):
        buffer = io.StringIO()
        writer = csv.writer(buffer, lineterminator="\n")
        if number == 0 and header:
            writer.writerow(map(_as_text, header))
        writer.writerows((map(_as_text, row) for row in rows) if texts else rows)
        yield buffer.getvalue()


def write_table(
    stream: BinaryIO,
    ending: str,
    header: Sequence[str],
    columns: Sequence[np.ndarray],
    more_sheets: Mapping[str, Sheet] | None = None,
) -> None:
    """Only a workbook has room for `more_sheets`."""
    if ending == "xlsx":
        _write_xlsx(stream, {"kompart": (header, columns), **(more_sheets or {})})
        return
    for chunk in csv_chunks(header, columns):
        stream.write(chunk.encode())


def _write_xlsx(stream: BinaryIO, sheets: Mapping[str, Sheet]) -> None:
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    for name, (header, columns) in sheets.items():
        _add_sheet(book, name, header, columns)
    # An archive that was half written on a full disk would print a traceback when it is collected.
    archive = io.BytesIO()
    book.save(archive)
    stream.write(archive.getbuffer())


def _add_sheet(book: Any, name: str, header: Sequence[str], columns: Sequence[np.ndarray]) -> None:
    from openpyxl.cell import WriteOnlyCell

    if len(columns[0]) >= _SHEET_ROWS or len(columns) > _SHEET_COLUMNS:
        message = f"a worksheet holds at most {_SHEET_ROWS:,} rows and {_SHEET_COLUMNS:,} columns"
        raise past_limit(message, "write a .csv file, or raise --step")
    sheet = book.create_sheet(name)
    sheet.freeze_panes = "A2"

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value if math.isfinite(value) else None
        text = WriteOnlyCell(sheet, printable(value))
        text.data_type = "s"
        return text

    try:
        sheet.append(list(map(cell, header)))
        for rows in _rows(columns):
            for row in rows:
                sheet.append(list(map(cell, row)))
        sheet.close()
    except Exception as failure:
        # The sheet is in a temporary file. Left open on a full disk, it would print a traceback when it is collected.
        for writer in (sheet._rows, sheet._writer):
            with suppress(Exception):
                writer.close()
        # Where lxml does the writing, the system's error comes as its name alone, such as IO_ENOSPC.
        if str(failure).startswith("IO_") and (number := getattr(errno, str(failure)[3:], None)):
            raise OSError(number, os.strerror(number)) from None
        raise
