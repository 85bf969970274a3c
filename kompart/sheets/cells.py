"""One cell of a table, and what it holds."""

from __future__ import annotations

import datetime
from dataclasses import dataclass

from kompart import limits
from kompart.diagnostics import past_limit
from kompart.sheets.numbers import MISSING, interpretations

Content = str | float | datetime.date
Records = list[tuple[int, list[Content]]]
"""Each row of a file, after the number of its line."""

EPOCH = datetime.date(1899, 12, 30)
"""The day from which most spreadsheets count."""
FORMULA_ERRORS = frozenset(("#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!", "#ERROR!"))
"""#N/A is not among them, since people write it on purpose for a missing value."""


class Uncalculated(str):
    """The text of a formula for which the workbook stores no value."""

    __slots__ = ()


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
        return not self.is_number and not self.is_missing and not self.is_broken

    @property
    def is_broken(self) -> bool:
        """Whether a formula stands here whose value is not known: it was never calculated, or it failed."""
        return isinstance(self.content, Uncalculated) or self.content in FORMULA_ERRORS


def check_size(cells: int, name: str) -> None:
    if cells > limits.TABLE_CELLS:
        raise past_limit(f"'{name}' has more than the limit of {limits.TABLE_CELLS:,} cells", "cut it down")
