"""Numbers the headings, the figures and those tables that have a caption."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

from kompart.render.blocks import Block, Figure, Heading, Sentence, Table, say


def numbered(blocks: Iterable[Block]) -> Iterator[Block]:
    """A heading that comes before the first section gets no number."""
    section = subsection = tables = figures = 0
    for block in blocks:
        match block:
            case Heading(level=1):
                section, subsection = section + 1, 0
                yield replace(block, number=str(section))
            case Heading() if section:
                subsection += 1
                yield replace(block, number=f"{section}.{subsection}")
            case Table(caption=Sentence() as caption):
                tables += 1
                yield replace(block, caption=say("Table {number}. {text}", number=str(tables), text=caption))
            case Figure(caption):
                figures += 1
                title = say("Figure {number}. {text}", number=str(figures), text=caption)
                yield replace(block, caption=title, number=figures)
            case _:
                yield block
