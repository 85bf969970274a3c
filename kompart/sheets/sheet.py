"""A file's table, less its titles, notes and empty rows, with each cell knowing its place."""

from __future__ import annotations

import datetime
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from kompart import files, limits
from kompart.diagnostics import Diagnostic, ModelError, error, listing, nearest
from kompart.sheets import dates
from kompart.sheets.cells import EPOCH, Cell, Content, Records, Uncalculated
from kompart.sheets.delimited import commented_header, split_text
from kompart.sheets.numbers import decimal_marks, interpretations
from kompart.sheets.workbook import read_worksheet

__all__ = ["Cell", "Content", "Sheet", "read_sheet"]


class MissingColumnError(ModelError):
    column = ""
    headers: tuple[str, ...] = ()


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: list[list[Cell]]
    delimiter: str
    title: str | None = None
    """The sheet's name in a workbook."""
    notes: tuple[str, ...] = ()
    """Sentences about the reading that the user must be told."""
    epoch: datetime.date = EPOCH
    """The day that the serial number 0 stands for."""
    choices: tuple[str, ...] = ()
    """The titles of a workbook's sheets with data, this one too, if there are several and none was named."""
    above: Sequence[Sequence[Cell]] = ()
    """The rows that were taken for titles. The upper part of a merged header is among them."""
    below: Sequence[Sequence[Cell]] = ()
    """The rows that were taken for notes."""
    header_is_comment: bool = False
    """Whether the first row starts with #, so that it may be a mere remark."""

    @property
    def cited(self) -> str:
        """As a message names it."""
        return f"'{self.name}'" if self.title is None else f"'{self.name}' (sheet '{self.title}')"

    def fault(self, cell: Cell, what: str, remedy: str) -> ModelError:
        """Whatever was expected of a broken formula, the formula is the cause."""
        if isinstance(cell.content, Uncalculated):
            what = f"the formula '{cell.text[:40]}' has no stored value"
            remedy = "open the workbook in Excel or LibreOffice, recalculate it and save it"
        elif cell.is_broken:
            what, remedy = f"a formula has failed with {cell.text}", "mend the formula, or put its value there"
        return error("E006", f"in {self.cited}, {cell.place}: {what}", remedy)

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

    def column(self, name: str) -> int:
        headers = [" ".join(cell.text.split()) for cell in self.rows[0]]
        for fold in (str, str.casefold, _without_hash):
            found = [i for i, header in enumerate(headers) if fold(header) == fold(" ".join(name.split()))]
            if len(found) > 1:
                raise self.fault(self.rows[0][found[1]], f"a second column is called '{name}'", "rename one")
            if found:
                return found[0]
        close = nearest(name, headers)
        remedy = f"did you mean '{close}'?" if close else f"its first row has {listing(filter(None, headers))}"
        failure = MissingColumnError(
            Diagnostic("E006", f"{self.cited} has no column '{name}' on line {self.rows[0][-1].row}", remedy)
        )
        failure.column, failure.headers = name, tuple(filter(None, headers))
        raise failure


def _without_hash(header: str) -> str:
    return header.casefold().lstrip("# ") or header


def read_sheet(path: Path, sheet: str | None = None, *, name: str | None = None) -> Sheet:
    """`sheet` is the title of one in a workbook, and `name` is what messages call the file."""
    name = name or str(path)
    data = files.read_bytes(path, limits.TABLE_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise error("E006", f"'{name}' is an old .xls workbook, or has a password", "save it as .xlsx or .csv")
    if data.startswith(b"PK\x03\x04"):
        found = _from_workbook(data, name, sheet)
    elif sheet is None:
        found = _from_text(files.with_plain_line_ends(files.decode(data, name)[0]), name)
    else:
        raise error("E006", f"'{name}' is no workbook, so it has no sheet '{sheet}'", "leave the sheet out")
    if not found.rows:
        raise error("E006", f"{found.cited} holds no table", "check that it is the right file")
    return found


def _from_workbook(data: bytes, name: str, title: str | None) -> Sheet:
    found = read_worksheet(data, name, title)
    above, rows, below = _table_in(found.records)
    notes = []
    if found.choices:
        why = "is the first" if found.title == found.choices[0] else "was open when the workbook was saved"
        notes.append(f"Of the sheets {listing(found.choices)} in '{name}', '{found.title}' is read, because it {why}.")
    return Sheet(name, rows, "", found.title, tuple(notes), found.epoch, found.choices, above, below)


def _from_text(text: str, name: str) -> Sheet:
    delimiter, records = split_text(text, name)
    above, rows, below = _table_in(records)
    if rows and (header := commented_header(text, delimiter, rows)):
        return Sheet(name, [header, *rows], delimiter, above=above, below=below, header_is_comment=True)
    return Sheet(name, rows, delimiter, above=above, below=below)


def _table_in(records: Records) -> tuple[list[list[Cell]], ...]:
    """The titles, the table and the notes."""
    filled = [(number, row) for number, row in records if any(content != "" for content in row)]

    def count(row: Sequence[Content]) -> int:
        return sum(content != "" for content in row)

    usual = max(Counter(count(row) for _, row in filled).items(), key=lambda item: item[::-1], default=(0, 0))[0]

    def is_remark(position: int) -> bool:
        """A title above the table or a note below it: a row that starts with words, and is too short."""
        row = [Cell(content, 0, 0) for content in filled[position][1] if content != ""]
        lone_corner = len(row) == usual - 1 > 1 and position == 0
        below = filled[1][1] if len(filled) > 1 and position == 0 else []
        # pandas heads one column of values, and not the column of dates or labels beside it.
        if (
            usual == 2
            and len(row) == 1
            and count(below) == 2
            and filled[0][1][len(below) - 1 : len(below)] == [row[0].content]
        ):
            lone_corner = below[-1] != "" and not Cell(below[-1], 0, 0).is_word
        stacked = usual == len(row) == 1 and any(c != "" and Cell(c, 0, 0).is_word for c in below)
        starts_with_words = (
            row[0].is_word and isinstance(row[0].content, str) and not re.match(r"\d+[-/.]\d", row[0].text)
        )
        return starts_with_words and (stacked or (len(row) < min(usual, 3) and not lone_corner))

    titles: Records = []
    notes: Records = []
    while len(filled) > 1 and is_remark(0):
        titles.append(filled.pop(0))
    while len(filled) > 1 and is_remark(-1) and not _follows(filled[-1][1], filled[-2][1]):
        notes.insert(0, filled.pop())
    columns = sorted({i for _, row in filled for i, content in enumerate(row) if content != ""})
    if (
        len(filled) > 1
        and len(filled[0][1]) == len(filled[1][1]) - 1 == len(columns) - 1
        and all(Cell(c, 0, 0).is_word for c in filled[0][1])
        and _has_row_names(filled[1:])
    ):
        # R writes a header with no cell above the rows' names.
        filled[0] = filled[0][0], ["", *filled[0][1]]

    def cells(part: Records) -> list[list[Cell]]:
        return [[Cell(row[i] if i < len(row) else "", number, i + 1) for i in columns] for number, row in part]

    return cells(titles), cells(filled), cells(notes)


def _follows(row: Sequence[Content], previous: Sequence[Content]) -> bool:
    """Whether a short row is the next of a series, as "Week 9" or "May" with a number beside it is."""
    cells = [Cell(content, 0, column) for column, content in enumerate(row) if content != ""]
    names = [cells[0].text, str(previous[cells[0].column]) if cells[0].column < len(previous) else ""]
    are_alike = len({re.sub(r"\d", "", name) for name in names}) == 1
    are_months = all(dates.interpretations(f"1 {name} 2000") or dates.interpretations(name) for name in names)
    return (are_alike or are_months) and any(cell.is_number for cell in cells)


def _has_row_names(rows: Records) -> bool:
    """Otherwise the column with no header is the last, and holds remarks."""
    if not Cell(rows[0][1][-1], 0, 0).is_word:
        return True
    names = [Cell(row[0], 0, 0) for _, row in rows]
    return len({len(row) for _, row in rows}) == 1 and all(name.is_word or name.text.isdecimal() for name in names)
