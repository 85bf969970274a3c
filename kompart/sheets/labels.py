"""Which of an index's labels a cell stands for."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

from kompart.diagnostics import listing
from kompart.sheets.ages import AgeGroup, age_group, behind_date
from kompart.sheets.cells import Cell
from kompart.sheets.numbers import interpretations

Key = TypeVar("Key")

_NUMBERED = re.compile(r"(x|v|col(?:umn)?|kolom|row|unnamed:|\.\.\.|\[,?|)[ _.]?(\d{1,6}),?\]?", re.IGNORECASE)
"""The names that R, pandas and spreadsheets give to rows and columns that have none."""


def plain_text(cell: Cell) -> str:
    """A whole number in plain digits, however it is written: pandas makes 5.0 of 5, and NumPy 5.000e+00."""
    values = set(interpretations(cell.text).values())
    return f"{min(values):.0f}" if len(values) == 1 and min(values).is_integer() and "%" not in cell.text else cell.text


def folded(label: str) -> str:
    return "_".join(unicodedata.normalize("NFC", label).casefold().replace("–", "-").split())


def _as_in_r(label: str) -> str:
    """As read.csv renames a column."""
    return re.sub(r"\W", ".", label if label[:1].isalpha() else f"X{label}")


def _unique(keys: Iterable[Key]) -> dict[Key, int]:
    """The position of each key that comes once."""
    positions: dict[Key, list[int]] = {}
    for position, key in enumerate(keys):
        positions.setdefault(key, []).append(position)
    return {key: found[0] for key, found in positions.items() if len(found) == 1}


def is_numbered(cell: Cell) -> bool:
    return _NUMBERED.fullmatch(plain_text(cell)) is not None


def is_count(cells: Sequence[Cell]) -> bool:
    """Whether they read 1, 2, 3 or 0, 1, 2."""
    return any(cells and all(plain_text(c) == str(n) for n, c in enumerate(cells, start)) for start in (0, 1))


@dataclass(frozen=True)
class Match:
    """How the cells of one row or column stand for an index's labels."""

    positions: Mapping[str, int]
    """By a cell's text. It lacks the cells that stand for none."""
    by_name: bool = True
    note: str = ""


@dataclass(frozen=True)
class Axis:
    name: str
    labels: Sequence[str]
    adds_ages: bool = False
    """Whether a label stands for all the finer age groups within it."""
    _seen: dict[str, int | None] = field(default_factory=dict, compare=False, repr=False)

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def _spellings(self) -> dict[str, int]:
        known = _unique(map(_as_in_r, self.labels)) | {folded(label): i for i, label in enumerate(self.labels)}
        return known | {label: i for i, label in enumerate(self.labels)}

    @cached_property
    def ages(self) -> dict[AgeGroup, int]:
        """The positions of the labels that are age groups."""
        return {group: i for group, i in _unique(map(age_group, self.labels)).items() if group}

    def position(self, cell: Cell) -> int | None:
        """Of the label that the cell names, in any spelling."""
        text = cell.text
        if text not in self._seen:
            found = self._spellings.get(text, self._spellings.get(folded(text)))
            self._seen[text] = self._by_age(cell) if found is None else found
        return self._seen[text]

    def _by_age(self, cell: Cell) -> int | None:
        found = {self.ages[group] for group in ages_of(cell) if group in self.ages} or self.holders(cell)
        return found.pop() if len(found) == 1 and (self.adds_ages or ages_of(cell) & self.ages.keys()) else None

    def holders(self, cell: Cell) -> set[int]:
        """The labels within whose ages the cell's lie."""
        parts = ages_of(cell) if self.ages else ()
        return {
            i for part in parts for whole, i in self.ages.items() if whole.low <= part.low and part.high <= whole.high
        }

    def match(self, cells: Sequence[Cell]) -> Match | None:
        """None unless they stand for labels. Words may do so in part, but numbers, which could be values, may not."""
        cells = list({cell.text: cell for cell in cells}.values())
        are_numbers = all(cell.is_number for cell in cells)
        if are_numbers and len(cells) != len(self) and not self.adds_ages:
            return None
        if are_numbers and (limits := self._by_lower_limit(cells)):
            return limits
        named = {cell.text: position for cell in cells if (position := self.position(cell)) is not None}
        if len(named) == len(cells) and (not are_numbers or len(set(named.values())) == len(self)):
            return Match(named) if named else None
        if len(cells) == len(self) and (found := self._by_number(cells) or self._by_rising_age(cells)):
            return found
        return Match(named) if any(cell.text in named and not cell.is_number for cell in cells) else None

    def _by_lower_limit(self, cells: Sequence[Cell]) -> Match | None:
        limits = {str(group.low): position for group, position in self.ages.items()}
        if len(limits) < len(self) or limits.keys() != set(map(plain_text, cells)):
            return None
        return Match({cell.text: limits[plain_text(cell)] for cell in cells})

    def _by_number(self, cells: Sequence[Cell]) -> Match | None:
        found = [parts for cell in cells if (parts := _NUMBERED.fullmatch(plain_text(cell)))]
        if len(found) < len(cells) or len({parts[1] for parts in found}) > 1:
            return None
        numbers = [int(parts[2]) for parts in found]
        first = min(numbers)
        # Bare numbers out of order are more likely values. V2 comes first where V1 holds the rows' labels.
        if not (
            sorted(numbers) == list(range(first, first + len(self))) and first <= 2 if found[0][1] else is_count(cells)
        ):
            return None
        return Match({cell.text: number - first for cell, number in zip(cells, numbers, strict=True)}, by_name=False)

    def _by_rising_age(self, cells: Sequence[Cell]) -> Match | None:
        """For labels that state no ages, such as 1..16, or child and adult."""
        if any(group.high > group.low + 1 for group in self.ages) or all(cell.is_number for cell in cells):
            return None
        chain = _chain(cells)
        if chain is None or all(group.high == group.low + 1 for group, _ in chain):
            return None
        pairs = (f"'{cell.text}' for {label}" for (_, cell), label in zip(chain, self.labels, strict=True))
        note = f"the age groups are not the labels of {self.name}, so they are taken in order: {listing(pairs, most=5)}"
        positions = {cell.text: i for i, (_, cell) in enumerate(chain)}
        return Match(positions, note="" if self.labels == tuple(map(str, range(1, len(self) + 1))) else note)

    def first_gap(self, cells: Iterable[Cell]) -> str | None:
        """A label that the finer age groups among the cells do not fill exactly once."""
        distinct = {cell.text: cell for cell in cells}.values()
        for whole, position in self.ages.items():
            chain = _chain([cell for cell in distinct if self.position(cell) == position])
            if not chain or chain[0][0].low != whole.low or whole.high not in (chain[-1][0].high, math.inf):
                return self.labels[position]
        return None


def ages_of(cell: Cell) -> set[AgeGroup]:
    """The age groups that the cell could be."""
    group = age_group(plain_text(cell))
    return {group} if group else behind_date(cell.text)


def _chain(cells: Sequence[Cell]) -> list[tuple[AgeGroup, Cell]] | None:
    """The cells from young to old, if each group starts where the last ends."""
    groups = sorted(
        ((group, i) for i, cell in enumerate(cells) for group in ages_of(cell)), key=lambda g: (g[0].low, -g[0].high)
    )
    chain: list[tuple[AgeGroup, int]] = []
    for group, i in groups:
        if not chain or group.low == chain[-1][0].high:
            chain.append((group, i))
    is_whole = sorted(i for _, i in chain) == list(range(len(cells)))
    return [(group, cells[i]) for group, i in chain] if is_whole else None
