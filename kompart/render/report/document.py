"""The document that every format writes. All in it is translated, typeset and known to fit the page."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from kompart.render.blocks import Label

FONT_POINTS = 11
TEXT_WIDTH = 41.0
"""In em: an A4 page with margins of 25 mm."""

Run: TypeAlias = Sequence[str | Label]
"""Text with mathematics in it."""


@dataclass(frozen=True)
class Section:
    number: str
    title: str

    @property
    def level(self) -> int:
        return self.number.count(".") + 1


@dataclass(frozen=True)
class Paragraph:
    parts: Run


@dataclass(frozen=True)
class Display:
    """Lines of mathematics, each in two halves that line up."""

    lines: Sequence[tuple[Label, Label]]


@dataclass(frozen=True)
class Column:
    width: float
    """In em, without padding."""
    is_numeric: bool
    wraps: bool


@dataclass(frozen=True)
class Grid:
    caption: Run
    columns: Sequence[Column]
    header: Sequence[Run]
    """May be empty."""
    rows: Sequence[Sequence[Run]]
    scale: float
    """Of its type, against that of the text."""


@dataclass(frozen=True)
class Figure:
    number: int
    caption: Run
    draw: Callable[[str], bytes]
    """Gives a file in svg, pdf or png."""
    width: float
    """As a share of the text's."""
    is_plot: bool


@dataclass(frozen=True)
class Listing:
    lines: Sequence[Sequence[tuple[str, str]]]
    """Each piece's colour, as six hexadecimal digits, and its text."""


Block: TypeAlias = Section | Paragraph | Display | Grid | Figure | Listing


@dataclass(frozen=True)
class Document:
    title: str
    subtitle: str
    language: str
    blocks: Sequence[Block]

    @property
    def figures(self) -> list[Figure]:
        return [block for block in self.blocks if isinstance(block, Figure)]


def breakable(text: str) -> list[str]:
    """Pieces between which a line may end, because a word is too long for one."""
    return re.findall(r".*?\S{24}(?=\S{6})|.+", text)


def plain(run: Run) -> str:
    return "".join(part if isinstance(part, str) else part.plain for part in run)
