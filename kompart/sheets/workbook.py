"""The rows of one sheet of an .xlsx workbook."""

from __future__ import annotations

import datetime
import io
import re
import sys
import traceback
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

from kompart.diagnostics import error, listing, nearest
from kompart.sheets.cells import Cell, Content, Records, Uncalculated, check_size

_BYTES_PER_CELL = 100
"""More than a cell's XML takes, so that a small archive that unpacks to a huge one is refused unread."""
_FIRST_ROWS = 50
"""A sheet with no numbers in so many rows is a cover or a page of notes."""
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_CALCULATE_ON_OPENING = re.compile(rb"fullCalcOnLoad=.(?:1|true)")


@dataclass(frozen=True)
class Worksheet:
    title: str
    records: Records
    epoch: datetime.date
    choices: tuple[str, ...]
    """The sheets that hold data, if there are several and none was asked for."""


def read_worksheet(data: bytes, name: str, title: str | None) -> Worksheet:
    """Without a title, the sheet that was open when it was saved; if that holds no data, the first that does."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _Workbook(data, name).worksheet(title)
    except Exception as failure:
        # A damaged file makes the libraries raise errors of any type. One that arose in Kompart is no such damage.
        *_, (innermost, _) = traceback.walk_tb(failure.__traceback__)
        if innermost.f_globals.get("__name__", "").startswith("kompart."):
            raise
        message = f"'{name}' is not an .xlsx workbook that can be read"
        raise error("E006", message, "save it as .xlsx or .csv") from failure


def _content(value: object) -> Content:
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        # A cell can hold a whole number that is too large for a float.
        return float(value) if abs(value) <= sys.float_info.max else str(value)
    return value if isinstance(value, datetime.date) else str(value).strip()


def _folded(title: str) -> str:
    return " ".join(title.casefold().split())


class _Workbook:
    def __init__(self, data: bytes, name: str) -> None:
        self._data, self._name = data, name
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        check_size(sum(part.file_size for part in self._archive.infolist()) // _BYTES_PER_CELL, name)
        self._values = self._opened(data_only=True)

    def _opened(self, *, data_only: bool) -> Any:
        from openpyxl import load_workbook

        return load_workbook(io.BytesIO(self._data), read_only=True, data_only=data_only)

    def worksheet(self, title: str | None) -> Worksheet:
        choices = []
        if title is None:
            visible = [sheet.title for sheet in self._values.worksheets if sheet.sheet_state == "visible"]
            choices = [found for found in visible if len(visible) == 1 or self._holds_data(found)]
            if not visible:
                raise error("E006", f"'{self._name}' holds no table", "check that it is the right file")
            active = getattr(self._values.active, "title", None)
            title = str(active if active in choices else (choices or visible)[0])
        else:
            title = self._named(title)
        several = tuple(choices) if len(choices) > 1 else ()
        return Worksheet(title, self._records(title), self._values.epoch.date(), several)

    def _named(self, title: str) -> str:
        titles: list[str] = [sheet.title for sheet in self._values.worksheets]
        for fold in (str, _folded):
            if found := [known for known in titles if fold(known) == fold(title)]:
                return found[0]
        close = nearest(title, titles)
        sheets = listing(titles)
        remedy = f"did you mean '{close}'? Its sheets are {sheets}" if close else f"its sheets are {sheets}"
        raise error("E006", f"'{self._name}' has no sheet '{title}'", remedy)

    def _rows(self, book: Any, title: str, *, values_only: bool = True) -> Iterator[tuple[Any, ...]]:
        sheet, cells = book[title], 0
        # Some programs state a wrong size.
        sheet.reset_dimensions()
        for row in sheet.iter_rows(values_only=values_only):
            check_size(cells := cells + len(row), self._name)
            yield row

    def _holds_data(self, title: str) -> bool:
        """A cover may have one number, such as a year, and two dates, such as the ends of a period."""
        numbers = dates = 0
        for row in islice(self._rows(self._values, title), _FIRST_ROWS):
            cells = [Cell(_content(value), 0, 0) for value in row if value is not None]
            numbers += sum(cell.is_number for cell in cells)
            dates += sum(isinstance(cell.content, datetime.date) for cell in cells)
            if numbers > 1 or dates > 2:
                return True
        return False

    def _mentions(self, pattern: re.Pattern[bytes], part: str) -> bool:
        return any(pattern.search(self._archive.read(name)) for name in self._archive.namelist() if part in name)

    def _records(self, title: str) -> Records:
        if not self._mentions(_FORMULA, "sheet"):
            rows = [list(map(_content, row)) for row in self._rows(self._values, title)]
            return list(enumerate(rows, start=1))
        stored = list(self._rows(self._values, title, values_only=False))
        rows = [[_content(cell.value) for cell in row] for row in stored]
        formulas = {
            (i, j): str(getattr(cell.value, "text", cell.value))
            for i, row in enumerate(self._rows(self._opened(data_only=False), title, values_only=False))
            for j, cell in enumerate(row)
            if cell.data_type == "f"
        }
        # XlsxWriter, and so pandas, stores 0 for every formula, and asks the spreadsheet to calculate them.
        are_placeholders = all(rows[i][j] == 0 for i, j in formulas) and self._mentions(
            _CALCULATE_ON_OPENING, "workbook"
        )
        for (i, j), text in formulas.items():
            # A formula that came to an empty text has the type "str".
            if are_placeholders or (stored[i][j].value is None and stored[i][j].data_type != "str"):
                rows[i][j] = Uncalculated(text)
        return list(enumerate(rows, start=1))
