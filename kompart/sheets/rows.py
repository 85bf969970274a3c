"""The rows of a table that are still in play, and why each of the others was left out."""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import pairwise

from kompart.diagnostics import ModelError, error, listing, nearest
from kompart.sheets import dates, headers
from kompart.sheets.cells import Cell
from kompart.sheets.request import Condition, Measure
from kompart.sheets.sheet import Sheet

Row = list[Cell]

_SUMMARY = re.compile(r"(grand |sub ?)?total|sum\b|jumlah|average|mean\b|rata.rata", re.IGNORECASE)
_WHOLE = re.compile(r"((grand |sub ?)?total|jumlah|all|semua|overall|both)( \w+)?|sum", re.IGNORECASE)
_NOT_REPORTED = ("x", "...", "…", "nr", "n.a.")
_YES, _NO = ("true", "yes", "ya", "benar", "y", "t", "1"), ("false", "no", "tidak", "salah", "n", "f", "0", "")


@lru_cache(maxsize=4096)
def label_key(text: str) -> str:
    """The same for labels that differ in case, spaces, the kind of dash, a last full stop or idle zeros."""
    key = " ".join(dates.plain(text).replace("_", " ").rstrip(".").split())
    if found := re.fullmatch(r"0*(\d+)(\.0*)?", key):
        return found[1]
    return re.sub(r" ?- ?", "-", key).removesuffix(" 00:00:00")


def is_empty(cell: Cell) -> bool:
    return cell.is_missing or cell.text.lower() in _NOT_REPORTED


def is_summary(cell: Cell) -> bool:
    return bool(_SUMMARY.match(cell.text))


def is_whole(cell: Cell) -> bool:
    """Whether a group's label, such as Total or 'all ages', stands for the other groups together."""
    return bool(_WHOLE.fullmatch(cell.text)) and cell.text.lower() not in ("all saints", "all other", "all others")


def quoted(argument: str) -> str:
    """For a command in a message. Double quotes work in every shell."""
    return argument if shlex.quote(argument) == argument else f'"{argument}"'


@dataclass
class Table:
    sheet: Sheet
    rows: list[Row]
    left_out: dict[str, list[int]] = field(default_factory=dict)
    """The lines for each reason."""
    notes: list[str] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return [" ".join(cell.text.split()) for cell in self.sheet.rows[0]]

    def has(self, name: str) -> bool:
        key = " ".join(name.split()).casefold()
        return bool(key) and any(key in (header, header.lstrip("# ")) for header in map(str.casefold, self.names))

    @property
    def header(self) -> list[Row]:
        return self.sheet.rows[:1]

    def fault(self, what: str, remedy: str, rows: Sequence[Row] = ()) -> ModelError:
        """It names the lines of these rows, or else of all that are in play."""
        lines = [row[-1].row for row in rows or self.rows or self.sheet.rows[1:] or self.header]
        if min(lines) == max(lines):
            return error("E006", f"in {self.sheet.cited}, {what} (line {lines[0]})", remedy)
        return error("E006", f"in {self.sheet.cited}, {what} (lines {min(lines)} to {max(lines)})", remedy)

    def texts(self, column: int) -> list[str]:
        """Each once, in the order of the rows."""
        return list(dict.fromkeys(row[column].text for row in self.rows))

    def record(self, reason: str, rows: Iterable[Row]) -> None:
        for row in rows:
            self.left_out.setdefault(reason, []).append(row[-1].row)

    def leave_out(self, reason: str, test: Callable[[Row], bool]) -> None:
        verdicts = [(row, test(row)) for row in self.rows]
        self.record(reason, (row for row, goes in verdicts if goes))
        self.rows = [row for row, goes in verdicts if not goes]

    def is_true(self, cell: Cell) -> bool:
        if cell.text.lower() not in (*_YES, *_NO):
            what = f"'{cell.text[:40]}' is neither true nor false"
            raise self.sheet.fault(cell, what, "write true or false, or 1 or 0")
        return cell.text.lower() in _YES

    def are_answers(self, cells: Iterable[Cell]) -> bool:
        """Whether they say yes and no. A lone F or N may be a sex or a place."""
        texts = {cell.text.lower() for cell in cells}
        is_sure = not texts.isdisjoint(_YES) or any(len(text) > 1 for text in texts)
        return texts <= {*_YES, *_NO} and not texts.isdisjoint(_NO) and is_sure

    def check_thousands(self, cells: Sequence[Cell]) -> None:
        """743 and then 1.127, with no other kind of number, is more likely a rise than a fall."""
        plain = [int(cell.text) for cell in cells if re.fullmatch(r"\d{1,3}", cell.text)]
        if max(plain, default=0) < 100:
            return
        marked = [c for c in cells if isinstance(c.content, str) and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", c.text)]
        if marked and len(plain) + len(marked) == sum(not is_empty(cell) for cell in cells):
            cell = min(marked, key=self.sheet.number)
            if (value := self.sheet.number(cell)) < max(plain) / 10:
                what = f"'{cell.text}' could be {value:g} or {1000 * value:g}, beside whole numbers up to {max(plain)}"
                remedy = "write thousands with no separator, or give a number in this column a fourth decimal"
                raise self.sheet.fault(cell, what, remedy)

    def keep(self, condition: Condition) -> None:
        column, keys = self.sheet.column(condition.column), set(map(label_key, condition.values))
        present = self.texts(column)
        for value in condition.values:
            if label_key(value) not in set(map(label_key, present)):
                close = nearest(value, present)
                remedy = f"did you mean '{close}'?" if close else f"it has {listing(map(repr, present))}"
                among = " of those that are left" if self.left_out else ""
                raise self.fault(f"no row{among} has '{value}' under '{condition.column}'", remedy)
        reason = str(replace(condition, excludes=not condition.excludes))
        self.leave_out(reason, lambda row: (label_key(row[column].text) in keys) == condition.excludes)

    def fill_down(self, columns: Iterable[int]) -> None:
        """A year or a place is often written once, in a merged cell or in the first of its rows."""
        for column in columns:
            if _heads_blocks([row[column] for row in self.rows], self.names[column]):
                for above, row in pairwise(self.rows):
                    if not row[column].text and not any(map(is_summary, row)):
                        row[column] = replace(row[column], content=above[column].content)
                self.notes.append(f"An empty cell under '{self.names[column]}' is read as the one above it.")


def _heads_blocks(cells: Sequence[Cell], header: str) -> bool:
    texts = [cell.text for cell in cells if not is_summary(cell)]
    written = [text for text in texts if text]
    if not texts or not texts[0] or len(written) == len(texts):
        return False
    if headers.role(header) in ("year", "month"):
        return all(first != second for first, second in pairwise(written))
    return 1 < len(written) == len(set(written)) and not any(first and second for first, second in pairwise(texts))


def with_its_header(sheet: Sheet, observed: Sequence[str]) -> Sheet:
    """Finds the header where the shape of the table alone does not show it."""
    first, *rest = sheet.rows
    if len(first) == 1 and sheet.above and dates.interpretations(first[0].content):
        # Over a lone column of dates, the header looks like a title.
        return replace(sheet, rows=[list(sheet.above[-1]), *sheet.rows])
    if not rest or not all(cell.is_word or not cell.text for cell in rest[0]):
        return sheet
    lower = [below if below.text else above for above, below in zip(first, rest[0], strict=True)]
    tables = Table(sheet, []), Table(replace(sheet, rows=[lower, *rest[1:]]), [])
    is_in_upper, is_in_lower = (all(t.has(Measure.named(name, t.has).column) for name in observed) for t in tables)
    return tables[1].sheet if is_in_lower and not is_in_upper else sheet
