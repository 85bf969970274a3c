"""A sheet as rows of headers above rows of values, less the rows that are not wanted."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from kompart.diagnostics import error, listing, nearest
from kompart.sheets.cells import Cell
from kompart.sheets.labels import Axis, is_count, is_numbered, plain_text
from kompart.sheets.sheet import Sheet

Row = Sequence[Cell]

_TOTAL = re.compile(
    r"(?:(?:grand|sub|row|col|column)[ _-]?)?(?:totals?|sums?|jumlah|jml)(?![^\W_]).*"
    r"|all(?: ages)?|overall|semua(?: umur)?|mean|average|rata-rata|Σ",
    re.IGNORECASE | re.DOTALL,
)
_REMARK = re.compile(r"(?:remark|note|comment|source)s?|ket(?:erangan|\.)?|catatan|sumber", re.IGNORECASE)
_ROW_NUMBER = re.compile(r"|#|x|no\.?|nomor|id|index|row(?:[ ._]?names?)?|unnamed: 0|\.\.\.1", re.IGNORECASE)
_KEY = re.compile(r"year|tahun|time|(?:.*[ _])?(?:code|id)|kode.*|locid", re.IGNORECASE)
_YEAR = re.compile(r"(?:19|20)\d\d|2100")
_COLUMN_NUMBER = re.compile(r"[-(\[](\d{1,3})[-)\]]?")
_SAMPLE = 20
"""So many rows show what a column holds."""


def holds_value(cell: Cell) -> bool:
    return cell.is_number or cell.is_broken


def is_total(cell: Cell) -> bool:
    return _TOTAL.fullmatch(cell.text) is not None


def _plain(text: str) -> str:
    return " ".join(text.casefold().lstrip("# ").split()) or text


@dataclass(frozen=True)
class Grid:
    sheet: Sheet
    head: Sequence[Row]
    body: Sequence[Row]
    used: frozenset[int] = frozenset()
    """The columns by which rows were chosen."""

    @cached_property
    def columns(self) -> list[int]:
        return [j for j in range(len(self.sheet.rows[0])) if j not in self.used]

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that hold some value."""
        return [j for j in self.columns if any(holds_value(row[j]) for row in self.body)]

    def header(self, column: int) -> Cell:
        """Its lowest cell that is not empty."""
        cells = [row[column] for row in self.head if row[column].text]
        return cells[-1] if cells else replace((self.head or self.body)[0][column], content="")

    def numbers_rows(self, column: int) -> bool:
        """Whether it is the column of row numbers that R, pandas and statistical offices add."""
        if not self.head or not _ROW_NUMBER.fullmatch(self.header(column).text):
            return False
        cells = [row[column] for row in self.body if row[column].is_number]
        is_headed = column == 0 or self.header(column).text != "" or is_count(cells)
        is_whole = all(plain_text(cell).isdecimal() for cell in cells)
        return is_headed and is_whole

    def is_remark(self, column: int) -> bool:
        """By its header, or because it holds more words than numbers."""
        cells = [row[column] for row in self.body[:_SAMPLE]]
        is_wordy = sum(cell.is_word for cell in cells) > sum(map(holds_value, cells))
        return is_wordy or self.is_headed_as_remark(column)

    def is_headed_as_remark(self, column: int) -> bool:
        return _REMARK.fullmatch(self.header(column).text) is not None

    def is_key(self, column: int) -> bool:
        """Whether its numbers only say which row this is, as a year or a code does."""
        return self.numbers_rows(column) or _KEY.fullmatch(self.header(column).text) is not None

    @cached_property
    def _levels(self) -> list[list[str]]:
        """The headers over each column, from the top. A merged cell has its text in its first column only."""
        levels: list[list[str]] = [[] for _ in self.sheet.rows[0]]
        rows = [*self.sheet.above, *self.head]
        for number, row in enumerate(rows, start=1):
            text = ""
            for column, cell in enumerate(row):
                is_merged = any(lower[column].text for lower in rows[number:])
                text = cell.text or (text if is_merged else "")
                if text:
                    levels[column].append(" ".join(text.split()))
        return levels

    def name(self, column: int) -> str:
        """The shortest by which it can be asked for."""
        levels = self._levels[column]
        names = (" ".join(levels[start:]) for start in reversed(range(len(levels))))
        return next((name for name in names if len(self._called(name)) == 1), self.header(column).text)

    def _called(self, name: str) -> list[int]:
        exact = [j for j in range(len(self._levels)) if self.head and self.head[-1][j].text == name]
        return exact or [
            j
            for j, levels in enumerate(self._levels)
            if any(_plain(" ".join(levels[a:b])) == _plain(name) for b in range(len(levels) + 1) for a in range(b))
        ]

    def called(self, name: str) -> list[int]:
        """The columns under a header, or under an upper and a lower one such as "Male 2023"."""
        if found := self._called(name):
            return found
        names = [own for j in range(len(self._levels)) if (own := self.name(j))]
        close = nearest(name, names)
        remedy = f"did you mean '{close}'?" if close else f"its columns are {listing(names)}"
        raise error("E006", f"{self.sheet.cited} has no column '{name}'", remedy if names else "add a header")

    def column(self, name: str) -> int:
        first, *others = self.called(name)
        if others:
            names = {f"'{self.name(j)}'": j for j in (first, *others)}
            remedy = f"ask for {listing(names, 'or')}" if len(names) > 1 else "rename one"
            raise self.sheet.fault(self.header(others[0]), f"a second column is called '{name}'", remedy)
        return first

    def where(self, name: str, value: str) -> Grid:
        column = self.column(name)
        if kept := [row for row in self.body if _plain(value) in (_plain(row[column].text), plain_text(row[column]))]:
            return replace(self, body=kept, used=self.used | {column})
        values = list(dict.fromkeys(row[column].text for row in self.body))
        close = nearest(value, values)
        remedy = f"did you mean '{close}'?" if close else f"it has {listing(values)}"
        raise self.sheet.fault(self.header(column), f"no row has '{value}' under '{name}'", remedy)


def grid_of(sheet: Sheet, axes: Sequence[Axis], names: Sequence[str] = ()) -> Grid:
    """`names` are those of columns that will be asked for."""

    def has_label(row: Row) -> bool:
        return any(axis.position(cell) is not None for cell in row if not cell.is_number for axis in axes)

    def is_data(row: Row) -> bool:
        is_new = not any(_plain(own[0].text) == _plain(row[0].text) for own in sheet.rows if row[0].is_word)
        return has_label(row) and any(map(holds_value, row)) and is_new and len(axes) == 1

    # A row that is short, since it has no remark, looks like a title or a note.
    rows = [*filter(is_data, sheet.above), *sheet.rows, *filter(is_data, sheet.below)]
    titles = [row for row in sheet.above if not is_data(row)]
    if sheet.header_is_comment:
        is_asked_for = names and not {cell.text for cell in rows[1]} >= set(names)
        if not is_asked_for and (names or not _names_labels(rows[0], axes[-1:])):
            del rows[0]
    top = 0
    while top < len(rows) - 1 and _is_header(rows[top], top, has_label(rows[top])):
        top += 1
    if names and not top:
        top = 1
    head = [row for number, row in enumerate(rows[:top]) if not _numbers_columns(row, number)]
    if not head and titles and sum(has_label([cell]) for cell in titles[-1]) > 1:
        head = [titles.pop()]
    repeats = [[cell.text for cell in row] for row in head]

    def is_note(row: Row) -> bool:
        if any(map(holds_value, row)):
            return False
        return [cell.text for cell in row] in repeats or (any(cell.is_word for cell in row) and not has_label(row))

    body = [row for row in rows[top:] if not is_note(row)] or rows[top:]
    if not body:
        raise error("E006", f"{sheet.cited} has no rows under its header", "check that it is the right file")
    return Grid(replace(sheet, above=titles), head, body)


def _names_labels(row: Row, axes: Sequence[Axis]) -> bool:
    cells = row[1:] or row
    return all(is_numbered(cell) or any(axis.position(cell) is not None for axis in axes) for cell in cells)


def _numbers_columns(row: Row, number: int) -> bool:
    """Statistical offices put (1), (2), (3) under the header, and Excel stores those as -1, -2, -3."""
    marks = [found for cell in row if (found := _COLUMN_NUMBER.fullmatch(plain_text(cell)))]
    are_in_turn = sorted(int(mark[1]) for mark in marks) == list(range(1, len(marks) + 1))
    is_sure = len(marks) > 2 or (len(marks) == 2 and marks[0][0][0] != "-")
    has_values = sum(map(holds_value, row)) > sum(mark[0][0] == "-" for mark in marks)
    is_first = _COLUMN_NUMBER.fullmatch(plain_text(row[0])) is not None
    return are_in_turn and is_sure and not has_values and is_first and (number > 0 or row[0].is_word)


def _is_header(row: Row, number: int, has_label: bool) -> bool:
    values = [cell for cell in row if holds_value(cell)]
    if not values or _numbers_columns(row, number):
        return True
    if len(values) == len(row) or has_label:
        return False
    are_years = all(_YEAR.fullmatch(cell.text) for cell in values) and not holds_value(row[0])
    return are_years or (number == 0 and row[0].text == "" and is_count(values))
