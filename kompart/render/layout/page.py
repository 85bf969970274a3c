"""Fits blocks to a page. A part of a formula that gets a name is defined after the block that first uses it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import assert_never

from kompart.compiler.expressions.nodes import Expression, Symbol
from kompart.diagnostics import printable
from kompart.render.blocks import (
    Bibliography,
    Block,
    Cell,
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
    flattened,
    in_plain,
    items_in,
    parts_of,
    say,
)
from kompart.render.layout.line_breaking import WIDTH, Line, LineBreaker, width
from kompart.render.layout.numbering import numbered
from kompart.render.layout.paper import TEXT_WIDTH, Article, FittedBlock, TableColumn
from kompart.render.words import language, phrase

# In em.
_LETTER, _PADDING, _NARROWEST_TEXT, _NARROWING_STEP = 0.5, 1.1, 7.0, 0.5
_BETWEEN_FOLDS = 0.5
_TABLE_SCALE = 0.92
_MOST_FOLDS = 3


def article(
    title: str,
    subtitle: str,
    blocks: Iterable[Block],
    taken: Iterable[str],
    known: Mapping[Expression, Symbol] | None = None,
) -> Article:
    """In the language in force. No part of a formula gets a name like those in `taken`, unless it is `known` by it."""
    counted = numbered(blocks)
    return Article(
        printable(title), printable(subtitle), language.get(), fitted(counted, {*taken, *names_in(counted)}, known)
    )


def fitted(
    blocks: Iterable[Block], taken: Iterable[str], known: Mapping[Expression, Symbol] | None = None
) -> list[FittedBlock]:
    breaker = LineBreaker(taken, known)
    return [piece for block in blocks for piece in _fitted(block, breaker)]


def names_in(blocks: Iterable[Block]) -> set[str]:
    items = [item for block in flattened(blocks) for item in items_in(block)]
    return {name for item in items for part in parts_of(item) if isinstance(part, Expression) for name in part.names}


def _fitted(block: Block, breaker: LineBreaker) -> Iterator[FittedBlock]:
    match block:
        case Heading(text):
            yield replace(block, text=printable(text))
        case Sentence():
            yield _inline(block, breaker)
            yield from _definitions(phrase("Here"), breaker)
        case Equations(rows):
            yield _display(breaker.equations(rows, block.sign), block.number)
        case Matrix(name):
            lines = breaker.matrix(block)
            if lines is None:
                yield from _fitted(say("The entries of {name} that are not zero are:", name=name), breaker)
                lines = breaker.entries(block)
            yield _display(lines, block.number)
        case Table():
            yield _table(block, breaker)
        case Figure(caption, draw):
            yield replace(block, caption=_inline(caption, breaker), draw=cache(draw))
        case Theorem(body) | Proof(body):
            yield replace(block, body=[piece for inner in body for piece in _fitted(inner, breaker)])
        case Display() | Listing() | Bibliography():
            yield block
        case _:
            assert_never(block)
    yield from _definitions(phrase("with"), breaker)


def _inline(item: Cell | Sentence, breaker: LineBreaker) -> Sentence:
    """A line may end between any two of its parts."""
    parts: list[Cell] = []
    for part in parts_of(item):
        if isinstance(part, str | Link):
            parts.append(printable(part) if isinstance(part, str) else part)
        else:
            parts += breaker.inline(part)
    return Sentence(tuple(parts))


def _display(lines: Sequence[Line], number: str = "") -> Display:
    return Display([(left, [right]) for left, right in lines], number)


def _definitions(opening: str, breaker: LineBreaker) -> Iterator[FittedBlock]:
    if lines := breaker.definitions():
        yield Sentence((opening,))
        yield _display(lines)


def _table(table: Table, breaker: LineBreaker) -> Table:
    """A column that is empty in all rows is left out."""
    kept = [i for i, column in enumerate(zip(*table.rows, strict=True)) if any(cell != "" for cell in column)]
    lines = [[_inline(line[i], breaker) for i in kept] for line in table.lines]
    columns = _narrowed(
        [_measured(cells, table.is_numeric(i)) for i, cells in zip(kept, zip(*lines, strict=True), strict=True)]
    )
    scale = min(_TABLE_SCALE, WIDTH / sum(column.width + _PADDING for column in columns))
    caption = _inline(table.caption, breaker) if table.caption else None
    header, rows = (lines[0], lines[1:]) if table.header else ([], lines)
    return _folded(replace(table, header=header, rows=rows, caption=caption, columns=columns, scale=scale))


def _folded(table: Table) -> Table:
    """A long and narrow table would be a strip down the page, so its parts are set side by side."""
    gap, blank = TableColumn(_BETWEEN_FOLDS, False, False), Sentence(())
    each = sum(column.width + _PADDING for column in (*table.columns, gap))
    count = min(_MOST_FOLDS, int(WIDTH // each), len(table.rows) // (len(table.columns) + 1))
    if count < 2 or not table.header or not table.number:
        return table
    height = -(-len(table.rows) // count)
    rows = [*table.rows, *[[blank] * len(table.columns)] * (count * height - len(table.rows))]
    return replace(
        table,
        header=([blank, *table.header] * count)[1:],
        rows=[[cell for row in rows[first::height] for cell in (blank, *row)][1:] for first in range(height)],
        columns=([gap, *table.columns] * count)[1:],
    )


def _width(part: Cell) -> float:
    return len(in_plain(part)) * _LETTER if isinstance(part, str | Link) else width(part)


def _measured(cells: Sequence[Sentence], is_numeric: bool) -> TableColumn:
    natural = max(sum(map(_width, cell.parts)) for cell in cells)
    is_text = all(isinstance(p, str) or _width(p) < _NARROWEST_TEXT for cell in cells for p in cell.parts)
    return TableColumn(natural, is_numeric, is_text and natural > _NARROWEST_TEXT)


def _narrowed(columns: Sequence[TableColumn]) -> list[TableColumn]:
    """The widest columns of text give way first."""
    most = max(column.width for column in columns)

    def capped() -> list[TableColumn]:
        return [c._replace(width=min(c.width, most)) if c.wraps else c for c in columns]

    while most > _NARROWEST_TEXT and sum(column.width + _PADDING for column in capped()) > TEXT_WIDTH:
        most = max(_NARROWEST_TEXT, min(most - _NARROWING_STEP, TEXT_WIDTH))
    return [new._replace(wraps=new.width < old.width) for new, old in zip(capped(), columns, strict=True)]
