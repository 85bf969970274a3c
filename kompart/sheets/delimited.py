"""The rows of a CSV or TSV file, whatever separates its cells."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence

from kompart.diagnostics import error
from kompart.sheets.cells import FORMULA_ERRORS, Cell, Content, Records, check_size
from kompart.sheets.numbers import interpretations

_DELIMITERS = ("\t", ";", ",", "|")
_REGULAR_ENOUGH = 0.5
"""The share of rows that must be of one width. The others may be titles and notes, so a larger share is no better."""
_COMMENT = re.compile(rf"(?m)^[ \t]*(?!#N/A|{'|'.join(map(re.escape, sorted(FORMULA_ERRORS)))})#.*$")


def _split(delimiter: str, text: str) -> Records:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return [(reader.line_num, [cell.strip(" \t\u00a0\u200b\ufeff") for cell in row]) for row in reader]
    except csv.Error as failure:
        raise csv.Error(f"{failure}, by line {reader.line_num}") from None


def split_text(text: str, name: str) -> tuple[str, Records]:
    """The delimiter and the rows, without the comments."""
    text = _COMMENT.sub("", text)
    stated = re.match(r'\s*"?sep=(.)"?\s*\n', text)
    text = re.sub(r'\A(\s*)"?sep=."?', r"\1", text)

    def regularity(delimiter: str) -> float:
        widths = [len(row) for _, row in _split(delimiter, text[:50_000]) if any(row)]
        width, count = max(Counter(widths).items(), key=lambda item: item[::-1], default=(0, 0))
        return min(count / len(widths), _REGULAR_ENOUGH) if width > 1 else 0

    try:
        # Decimal commas make a table look as regular by commas as by semicolons, so a tie goes to the earlier.
        delimiter = stated[1] if stated else max(_DELIMITERS, key=regularity)
        if not stated and not regularity(delimiter):
            spaced = re.sub(r"(?m)^ +| +$", "", text)
            is_grouped = all(interpretations(line) for line in spaced.split("\n")[1:50] if line)
            delimiter, text = (" ", spaced) if regularity(" ") and not is_grouped else (",", text)
        check_size(text.count(delimiter) + text.count("\n"), name)
        return delimiter, _split(delimiter, text)
    except csv.Error as failure:
        raise error("E006", f"'{name}' cannot be read as a table: {failure}", "look for an unclosed quote") from None


def _kind(cell: Cell) -> str:
    if cell.is_number:
        return "number"
    return "date" if re.search(r"\d[-/. ]|[-/. ]\d", cell.text) else "word"


def _is_data(rows: Sequence[Sequence[Cell]]) -> bool:
    """Whether the first row is of the same make as the next, and so is no header."""
    first, second = rows[0], rows[min(1, len(rows) - 1)]
    pairs = [(_kind(a), _kind(b)) for a, b in zip(first, second, strict=True) if not a.is_missing and not b.is_missing]
    return all(a == b for a, b in pairs) and any(a != "word" for a, _ in pairs)


def commented_header(text: str, delimiter: str, rows: Sequence[Sequence[Cell]]) -> list[Cell] | None:
    """A header that starts with #, as NumPy and gnuplot write it.

    It is the last comment above a table with no other header that has a name for each column.
    """
    if not _is_data(rows):
        return None
    columns = [cell.column for cell in rows[0]]
    above = text.split("\n", rows[0][0].row - 1)[:-1]
    for number, line in reversed(list(enumerate(above, start=1))):
        if not _COMMENT.match(line):
            continue
        names = _names_in(line.strip(" "), delimiter)
        header = [Cell(names[column - 1], number, column) for column in columns if column <= len(names)]
        is_whole = len(header) == len(columns) and not any(names[columns[-1] :])
        # A row of data that someone has commented out holds numbers.
        is_named = all(cell.is_word for cell in header[1:] or header) or names[:1] == ["#"]
        if is_whole and is_named and any(re.search(r"\w", cell.text) for cell in header):
            return header
    return None


def _names_in(line: str, delimiter: str) -> list[Content]:
    # Alone, or in "# of cases", the sign stands for "number" and is part of the name.
    is_name = delimiter != " " and re.match(rf"# *{re.escape(delimiter)}|# of ", line)
    try:
        return _split(delimiter, line if is_name else line.lstrip("# ") + "\n")[0][1]
    except csv.Error:
        return []
