"""The measures of the page, and the article that fills it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias, cast

from kompart.render.blocks import (
    NOTHING,
    Bibliography,
    Cell,
    Display,
    Figure,
    Heading,
    Link,
    Listing,
    Proof,
    Sentence,
    Table,
    Theorem,
    flattened,
)

NO_BREAK = "\u00a0"
FONT_POINTS = 11
TEXT_WIDTH = 41.0
"""In em: an A4 page with margins of 25 mm."""
_TALLEST_FIGURE = 1.2
"""As a share of the text's width, which leaves room for a heading and a caption."""

_LINES_TOGETHER = 4
"""A page may end within a display of several formulas that has more, since moving it whole would leave a gap."""
_LINES_OF_ONE_FORMULA = 16
"""One formula, such as a Hamiltonian, is worth that gap. So many lines of fractions fill about two thirds of a page."""

FittedBlock: TypeAlias = Heading | Sentence | Display | Table | Figure | Listing | Theorem | Proof | Bibliography
"""The blocks that are left once all is fitted to the page: equations and matrices have become displays."""


class TableColumn(NamedTuple):
    width: float
    """In em, without padding."""
    is_numeric: bool
    wraps: bool


class Article(NamedTuple):
    """A whole file. Its blocks are translated, numbered and known to fit the page."""

    title: str
    subtitle: str
    language: str
    blocks: Sequence[FittedBlock]

    @property
    def figures(self) -> list[Figure]:
        return [block for block in flattened(self.blocks) if isinstance(block, Figure)]


def fitted_body(block: Theorem | Proof) -> Sequence[FittedBlock]:
    """Of a block that has been fitted, as its body then has too."""
    return cast("Sequence[FittedBlock]", block.body)


def width_share(figure: Figure) -> float:
    """Its width on the page, as a share of the text's."""
    across, down = (size / (TEXT_WIDTH * FONT_POINTS) for size in figure.points)
    return across / max(1, across, down / _TALLEST_FIGURE)


def tied(parts: Sequence[Cell]) -> list[Cell]:
    """With no end of a line between a word and the number of a link, as in "Table 2"."""
    return [
        f"{part[:-1]}{NO_BREAK}" if isinstance(part, str) and part.endswith(" ") and isinstance(after, Link) else part
        for part, after in zip(parts, [*parts[1:], None], strict=False)
    ]


def breakable(text: str) -> list[str]:
    """Pieces between which a line may end, because a word is too long for one."""
    return re.findall(r".*?\S{24}(?=\S{6})|.+", text, re.DOTALL)


def may_break(display: Display) -> bool:
    """Whether a page may end within it."""
    is_one_formula = all(left == NOTHING for left, _ in display.lines[1:])
    return len(display.lines) > (_LINES_OF_ONE_FORMULA if is_one_formula else _LINES_TOGETHER)
