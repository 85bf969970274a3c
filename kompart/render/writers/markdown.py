"""Blocks as Markdown for a notebook, which typesets the mathematics."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from typing import assert_never

from kompart.render.blocks import (
    Block,
    Cell,
    Display,
    Equations,
    Figure,
    Heading,
    Listing,
    Matrix,
    Sentence,
    Table,
    in_latex,
    parts_of,
)
from kompart.render.writers.latex import displayed


def of_blocks(blocks: Sequence[Block]) -> str:
    return "\n\n".join(map(_block, blocks))


def _character(character: str) -> str:
    """A notebook looks for the dollar signs of mathematics even among character references."""
    if character == "$":
        return "<span>$</span>"
    return character if character.isalnum() or character in " ,.:" else f"&#{ord(character)};"


def _inline(item: Cell | Sentence) -> str:
    return "".join(
        "".join(map(_character, part)) if isinstance(part, str) else f"${in_latex(part)}$" for part in parts_of(item)
    )


def _block(block: Block) -> str:
    match block:
        case Heading(text, _, number):
            return f"**{_inline(f'{number} {text}' if number else text)}**"
        case Sentence():
            return _inline(block)
        case Equations() | Display() | Matrix():
            return f"$${displayed(block, 'aligned')}$$"
        case Table():
            header, *rows = ("| " + " | ".join(map(_inline, line)) + " |" for line in block.lines)
            body = "\n".join([header, "|---" * len(block.lines[0]) + "|", *rows])
            return f"{_inline(block.caption)}\n\n{body}" if block.caption else body
        case Figure(caption, draw):
            return f"![](data:image/png;base64,{base64.b64encode(draw('png')).decode()})\n\n{_inline(caption)}"
        case Listing(source):
            # Unlike a fence, an indent cannot be ended by anything in the text.
            return "\n".join(f"    {line}" for line in source.splitlines())
        case _:
            assert_never(block)
