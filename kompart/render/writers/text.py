"""Blocks as text for a terminal."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import assert_never

from kompart.diagnostics import printable
from kompart.render.blocks import (
    Bibliography,
    Block,
    Display,
    Equations,
    Figure,
    Heading,
    Link,
    Listing,
    Matrix,
    Proof,
    Sentence,
    Table,
    Theorem,
    in_plain,
    say,
)
from kompart.render.layout import titles
from kompart.render.layout.numbering import numbered_sparingly
from kompart.render.layout.wrapping import wrapped
from kompart.render.tables import aligned

_WIDTH = 100
_LEFT_SIDE = 10
"""The characters of a line that are kept for the left side of an equation."""
_INDENT = "  "


def of_blocks(blocks: Sequence[Block]) -> str:
    return _body(numbered_sparingly(blocks))


def _body(blocks: Sequence[Block]) -> str:
    """What follows a sentence that ends in a colon is indented below it."""
    written = [_block(first, "") for first in blocks[:1]]
    for before, block in pairwise(blocks):
        if isinstance(before, Sentence) and (isinstance(block, Sentence) or in_plain(before.parts[-1]).endswith(":")):
            written += ["\n", _block(block, _INDENT)]
        else:
            written += ["\n" if isinstance(before, Heading) else "\n\n", _block(block, "")]
    return "".join(written)


def _block(block: Block, indent: str) -> str:
    match block:
        case Heading(text, _, number):
            title = f"{number} {text}" if number else text
            return f"{title}\n{'-' * len(title)}"
        case Sentence():
            return in_plain(block)
        case Equations():
            return _block(wrapped(block, _WIDTH - _LEFT_SIDE), indent)
        case Display(lines):
            halves = [(in_plain(left), "".join(map(in_plain, right))) for left, right in lines]
            width = max(len(left) for left, _ in halves)
            return _with_number("\n".join(f"{indent}{left.ljust(width)} {right}" for left, right in halves), block)
        case Matrix():
            return _with_number(_matrix(block), block)
        case Table():
            numeric = list(filter(block.is_numeric, range(len(block.lines[0]))))
            body = aligned([list(map(in_plain, line)) for line in block.lines], numeric, indent)
            return f"{in_plain(caption)}\n{body}" if (caption := titles.full_caption(block)) else body
        case Figure():
            return in_plain(titles.full_caption(block))
        case Theorem(inner) | Proof(inner):
            first, rest = titles.first_sentence(inner)
            opened = _body([Sentence((f"{titles.opening(block)} {in_plain(first)}".rstrip(),)), *rest])
            return f"{opened} {titles.END_OF_PROOF}" if isinstance(block, Proof) else opened
        case Bibliography():
            return _body(titles.as_plain_blocks(block))
        case Listing(source):
            return "\n".join(indent + printable(line.expandtabs(4)) for line in source.splitlines())
        case _:
            assert_never(block)


def _with_number(text: str, block: Display | Matrix) -> str:
    """At the end of its last line, clear of the longest."""
    if not block.number:
        return text
    *above, last = lines = text.split("\n")
    return "\n".join([*above, f"{last.ljust(max(map(len, lines)))}    {Link('equation', block.number).plain}"])


def _matrix(matrix: Matrix) -> str:
    """One that is too wide is given by its entries."""
    rows = matrix.names or [str(i + 1) for i in range(len(matrix.entries))]
    columns = matrix.names or [str(j + 1) for j in range(len(matrix.entries[0]))]
    lines = [[row, *map(in_plain, cells)] for row, cells in zip(rows, matrix.entries, strict=True)]
    body = aligned([["", *columns], *lines], indent=_INDENT)
    if max(map(len, body.splitlines())) <= _WIDTH:
        return f"{in_plain(matrix.name)} =\n{body}"
    listed = [
        (f"[{row}, {column}]", cell)
        for row, cells in zip(rows, matrix.entries, strict=True)
        for column, cell in zip(columns, cells, strict=True)
        if in_plain(cell) != "0"
    ]
    if not listed:
        return f"{in_plain(matrix.name)} = 0"
    return _body([say("The entries of {name} that are not zero are:", name=matrix.name), Equations(listed)])
