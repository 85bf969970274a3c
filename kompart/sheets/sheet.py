"""A file's table, less its titles, notes and empty rows, with each cell knowing its place."""

from __future__ import annotations

import csv
import datetime
import io
import math
import re
import sys
import traceback
import warnings
import zipfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from kompart import files, limits
from kompart.diagnostics import ModelError, error, listing, nearest
from kompart.sheets.numbers import MISSING, decimal_marks, interpretations

Content = str | float | datetime.date
_DELIMITERS = ("\t", ";", ",", "|")
_REGULAR_ENOUGH = 0.5
"""The share of rows that must be of one width. The others may be titles and notes, so a larger share is no better."""


@dataclass(frozen=True, slots=True)
class Cell:
    content: Content
    row: int
    column: int

    @property
    def text(self) -> str:
        return f"{self.content:.15g}" if isinstance(self.content, float) else str(self.content)

    @property
    def place(self) -> str:
        letters, number = "", self.column
        while number:
            number, letter = divmod(number - 1, 26)
            letters = chr(65 + letter) + letters
        return f"cell {letters}{self.row} (line {self.row}, column {self.column})"

    @property
    def is_number(self) -> bool:
        return isinstance(self.content, float) or bool(interpretations(self.text))

    @property
    def is_missing(self) -> bool:
        return self.text.lower() in MISSING

    @property
    def is_word(self) -> bool:
        return not self.is_number and not self.is_missing


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: list[list[Cell]]
    delimiter: str

    def fault(self, cell: Cell, what: str, remedy: str) -> ModelError:
        return error("E006", f"in '{self.name}', {cell.place}: {what}", remedy)

    @cached_property
    def _marks(self) -> set[str]:
        texts = {c.content for row in self.rows for c in row if isinstance(c.content, str) and not c.content.isdigit()}
        return decimal_marks(texts)

    def number(self, cell: Cell) -> float:
        """Other cells decide whether 1.234 has decimals or thousands; if none does, that is an error."""
        if isinstance(cell.content, float):
            return cell.content
        found = interpretations(cell.text)
        if not found or not all(map(math.isfinite, found.values())):
            what = f"'{cell.text[:40]}' is not a number" if cell.text else "the number is missing"
            raise self.fault(cell, what, "put a number there")
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        # Between commas, a bare point has always been a decimal point.
        marks = self._marks or ({"."} if self.delimiter == "," and "." in cell.text else set())
        if len(marks) != 1:
            what = f"'{cell.text}' could be {listing((f'{value:g}' for value in sorted(found.values())), 'or')}"
            raise self.fault(cell, what, "write thousands with no separator, or give some number a fourth decimal")
        return found[next(iter(marks))]

    @property
    def has_header(self) -> bool:
        """Whether the first row names the columns, as far as its cells show."""
        first = self.rows[0]
        return any(cell.is_word for cell in first[1:] or first)

    def column(self, name: str) -> int:
        headers = [" ".join(cell.text.split()) for cell in self.rows[0]]
        for fold in (str, str.casefold):
            found = [i for i, header in enumerate(headers) if fold(header) == fold(" ".join(name.split()))]
            if len(found) > 1:
                raise self.fault(self.rows[0][found[1]], f"a second column is called '{name}'", "rename one")
            if found:
                return found[0]
        close = nearest(name, headers)
        remedy = f"did you mean '{close}'?" if close else f"its first row has {listing(filter(None, headers))}"
        raise error("E006", f"'{self.name}' has no column '{name}'", remedy)


def read_sheet(path: Path, name: str | None = None) -> Sheet:
    name = name or str(path)
    data = files.read_bytes(path, limits.TABLE_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise error("E006", f"'{name}' is an old .xls workbook, or has a password", "save it as .xlsx or .csv")
    if data.startswith(b"PK\x03\x04"):
        delimiter, records = "", _workbook(data, name)
    else:
        delimiter, records = _delimited(files.with_plain_line_ends(files.decode(data, name)[0]), name)
    rows = _table_in(records)
    if not rows:
        raise error("E006", f"'{name}' holds no table", "check that it is the right file")
    return Sheet(name, rows, delimiter)


Records = list[tuple[int, list[Content]]]


def _check_size(cells: int, name: str) -> None:
    if cells > limits.TABLE_CELLS:
        raise error("E003", f"'{name}' has more than the limit of {limits.TABLE_CELLS:,} cells", "cut it down")


def _visible_sheets(data: bytes, name: str) -> list[list[tuple[object, ...]]]:
    """Their rows as openpyxl gives them."""
    from openpyxl import load_workbook

    sheets = []
    try:
        _check_size(sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) // 100, name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for sheet in load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()
                rows, cells = [], 0
                for row in sheet.iter_rows(values_only=True):
                    _check_size(cells := cells + len(row), name)
                    rows.append(row)
                if sheet.sheet_state == "visible":
                    sheets.append(rows)
    except Exception as failure:
        # A damaged file makes the libraries raise errors of any type. One that arose in Kompart is no such damage.
        *_, (innermost, _) = traceback.walk_tb(failure.__traceback__)
        if innermost.f_globals.get("__name__") == __name__:
            raise
        raise error(
            "E006", f"'{name}' is not an .xlsx workbook that can be read", "save it as .xlsx or .csv"
        ) from failure
    return sheets


def _content(value: object) -> Content:
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        # A cell can hold a whole number that is too large for a float.
        return float(value) if abs(value) <= sys.float_info.max else str(value)
    return value if isinstance(value, datetime.date) else str(value).strip()


def _workbook(data: bytes, name: str) -> Records:
    sheets = [
        [(number, list(map(_content, row))) for number, row in enumerate(rows, start=1)]
        for rows in _visible_sheets(data, name)
    ]
    # A cover sheet may come first.
    with_numbers = (r for r in sheets if sum(c != "" and Cell(c, 0, 0).is_number for _, row in r[:50] for c in row) > 1)
    return next(with_numbers, sheets[0] if sheets else [])


def _delimited(text: str, name: str) -> tuple[str, Records]:
    text = re.sub(r"(?m)^[ \t]*#(?!N/A).*$", "", text)
    stated = re.match(r'\s*"?sep=(.)"?\s*\n', text)
    text = re.sub(r'\A(\s*)"?sep=."?', r"\1", text)

    def split(delimiter: str, part: str) -> Records:
        reader = csv.reader(io.StringIO(part), delimiter=delimiter, skipinitialspace=True)
        return [(reader.line_num, [cell.strip(" \t\u00a0\u200b\ufeff") for cell in row]) for row in reader]

    def regularity(delimiter: str) -> float:
        widths = [len(row) for _, row in split(delimiter, text[:50_000]) if any(row)]
        width, count = max(Counter(widths).items(), key=lambda item: item[::-1], default=(0, 0))
        return min(count / len(widths), _REGULAR_ENOUGH) if width > 1 else 0

    try:
        # Decimal commas make a table look as regular by commas as by semicolons, so a tie goes to the earlier.
        delimiter = stated[1] if stated else max(_DELIMITERS, key=regularity)
        if not stated and not regularity(delimiter):
            spaced = re.sub(r"(?m)^ +| +$", "", text)
            is_grouped = all(interpretations(line) for line in spaced.split("\n")[1:50] if line)
            delimiter, text = (" ", spaced) if regularity(" ") and not is_grouped else (",", text)
        _check_size(text.count(delimiter) + text.count("\n"), name)
        return delimiter, split(delimiter, text)
    except csv.Error as failure:
        raise error("E006", f"'{name}' cannot be read as a table: {failure}", "look for an unclosed quote") from None


def _table_in(records: Records) -> list[list[Cell]]:
    filled = [(number, row) for number, row in records if any(content != "" for content in row)]

    def count(row: Sequence[Content]) -> int:
        return sum(content != "" for content in row)

    usual = max(Counter(count(row) for _, row in filled).items(), key=lambda item: item[::-1], default=(0, 0))[0]

    def is_remark(position: int) -> bool:
        """A title above the table or a note below it: a row that starts with words, and is too short."""
        row = [Cell(content, 0, 0) for content in filled[position][1] if content != ""]
        lone_corner = len(row) == usual - 1 > 1 and position == 0
        below = filled[1][1] if len(filled) > 1 and position == 0 else ()
        stacked = usual == len(row) == 1 and any(c != "" and Cell(c, 0, 0).is_word for c in below)
        starts_with_words = (
            row[0].is_word and isinstance(row[0].content, str) and not re.match(r"\d+[-/.]\d", row[0].text)
        )
        return starts_with_words and (stacked or (len(row) < min(usual, 3) and not lone_corner))

    for position in (0, -1):
        while len(filled) > 1 and is_remark(position):
            del filled[position]
    columns = sorted({i for _, row in filled for i, content in enumerate(row) if content != ""})
    if (
        len(filled) > 1
        and len(filled[0][1]) == len(filled[1][1]) - 1 == len(columns) - 1
        and all(Cell(c, 0, 0).is_word for c in filled[0][1])
    ):
        # R writes a header with no cell above the rows' names.
        filled[0] = filled[0][0], ["", *filled[0][1]]
    return [[Cell(row[i] if i < len(row) else "", number, i + 1) for i in columns] for number, row in filled]
