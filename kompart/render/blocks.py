"""A result as a sequence of passages, to be written for a terminal, a notebook, LaTeX or a report."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from string import Formatter
from typing import TypeAlias

from kompart.compiler.expressions.nodes import ONE, Apply, Expression, Symbol
from kompart.diagnostics import printable
from kompart.render import tables
from kompart.render.math import latex as tex
from kompart.render.math.latex import latex
from kompart.render.math.mathml import mathml
from kompart.render.math.notation import DERIVED_R0
from kompart.render.math.plain import figure, readable
from kompart.render.words import phrase, separator


@dataclass(frozen=True)
class Label:
    """A fixed piece of notation, such as dS/dt, in each of its forms."""

    plain: str
    latex: str
    mathml: str

    def __add__(self, other: Label) -> Label:
        return Label(self.plain + other.plain, f"{self.latex} {other.latex}".strip(), self.mathml + other.mathml)


Cell: TypeAlias = Expression | Label | float | str | None


@dataclass(frozen=True)
class Sentence:
    parts: tuple[Cell, ...]


@dataclass(frozen=True)
class Equations:
    """In each row, all the sides are equal."""

    rows: Sequence[Sequence[Cell]]


@dataclass(frozen=True)
class Matrix:
    name: Cell
    names: Sequence[str]
    entries: Sequence[Sequence[Cell]]


@dataclass(frozen=True)
class Table:
    header: Sequence[Cell]
    """May be empty."""
    rows: Sequence[Sequence[Cell]]

    @property
    def lines(self) -> list[Sequence[Cell]]:
        return [self.header, *self.rows] if self.header else list(self.rows)


@dataclass(frozen=True)
class Heading:
    text: str


Block: TypeAlias = Heading | Sentence | Equations | Matrix | Table

R0 = Symbol(DERIVED_R0)

_WIDTH = 100
_LATEX_WIDTH = 85


_STANDING: dict[str, Cell] = {
    "R0": R0,
    "below_one": Apply("<", (R0, ONE)),
    "at_one": Apply("==", (R0, ONE)),
    "above_one": Apply(">", (R0, ONE)),
}


def say(template: str, /, **values: Cell | Sentence | Sequence[Cell | Sentence]) -> Sentence:
    """In the language in force. A list among the values becomes 'a, b and c'."""
    parts: list[Cell] = []
    for literal, name, _, _ in Formatter().parse(phrase(template)):
        parts += [literal] * bool(literal)
        if name is not None:
            value = (_STANDING | values)[name]
            items = list(value) if isinstance(value, list | tuple) else [value]
            is_named = all(isinstance(item, Symbol | str) for item in items)
            for position, item in enumerate(items):
                joint = phrase(" and ") if position == len(items) - 1 else ", " if is_named else f"{separator()} "
                parts += [*[joint] * bool(position), *(item.parts if isinstance(item, Sentence) else [item])]
    return Sentence(tuple(parts))


def typeset(cell: Cell) -> Label:
    if isinstance(cell, Label):
        return cell
    markup = (
        mathml(cell)
        if isinstance(cell, Expression)
        else mathml.text(cell)
        if isinstance(cell, str)
        else mathml.value(cell)
    )
    return Label(_plain(cell), _mathematics(cell), markup)


def symbols(names: Sequence[str]) -> list[Cell]:
    return [Symbol(name) for name in names]


def names_in(passage: Block) -> set[str]:
    match passage:
        case Sentence(parts):
            rows: Sequence[Sequence[Cell]] = [parts]
        case Equations(rows=rows) | Matrix(entries=rows) | Table(rows=rows):
            pass
        case _:
            return set()
    return {name for row in rows for cell in row if isinstance(cell, Expression) for name in cell.names}


def _plain(cell: Cell) -> str:
    if isinstance(cell, str):
        return printable(cell)
    if isinstance(cell, Label):
        return cell.plain
    return figure(cell) if cell is None or isinstance(cell, float | int) else readable(cell)


def _mathematics(cell: Cell) -> str:
    if isinstance(cell, str):
        return rf"\text{{{tex.escaped(cell)}}}"
    if isinstance(cell, Label):
        return cell.latex
    return latex.value(cell) if cell is None or isinstance(cell, float | int) else latex(cell)


def _inline(cell: Cell) -> str:
    return tex.escaped(cell) if isinstance(cell, str) else f"${_mathematics(cell)}$"


def _broken(cell: Cell, width: int, in_latex: bool) -> list[str]:
    """A side of an equation as lines, broken between the terms of a long sum."""
    if not isinstance(cell, Expression):
        return [_mathematics(cell) if in_latex else _plain(cell)]
    plain = readable.terms(cell)
    lines, used = [""], 0
    for measured, term in zip(plain, latex.terms(cell) if in_latex else plain, strict=True):
        if used and used + len(measured) > width:
            lines.append("")
            used = 0
        lines[-1] += term
        used += len(measured)
    return lines


def _equation_lines(row: Sequence[Cell], in_latex: bool) -> list[str]:
    """What follows the left side: the first line starts with '=', and so does each that starts a side."""
    width = _LATEX_WIDTH if in_latex else _WIDTH - 10
    together = sum(len(_plain(side)) + 3 for side in row[1:]) <= width
    lines: list[str] = []
    for side in row[1:]:
        first, *rest = _broken(side, width, in_latex)
        if together and lines:
            lines[-1] += f" = {first}"
        else:
            lines += [f"= {first}", *((r"\quad" if in_latex else " ") + line for line in rest)]
    return lines


def as_text(passages: Sequence[Block]) -> str:
    text = ""
    for before, passage in zip([None, *passages], passages, strict=False):
        joined = isinstance(before, Sentence) and (
            isinstance(passage, Sentence) or _plain(before.parts[-1]).endswith(":")
        )
        text += ("" if before is None else "\n" if joined or isinstance(before, Heading) else "\n\n") + _text_of(
            passage, "  " * joined
        )
    return text


def _text_of(passage: Block, indent: str) -> str:
    match passage:
        case Heading(text):
            return f"{text}\n{'-' * len(text)}"
        case Sentence(parts):
            return "".join(map(_plain, parts))
        case Equations(rows):
            lines = [
                (_plain(row[0]) if number == 0 else "", line)
                for row in rows
                for number, line in enumerate(_equation_lines(row, in_latex=False))
            ]
            width = max(len(left) for left, _ in lines)
            return "\n".join(f"{indent}{left.ljust(width)} {line}" for left, line in lines)
        case Matrix(name, names, entries):
            grid = [["", *names], *([row, *map(_plain, cells)] for row, cells in zip(names, entries, strict=True))]
            body = tables.aligned(grid, indent="  ")
            if max(map(len, body.splitlines())) > _WIDTH:
                listed = [
                    (f"[{row}, {column}]", cell)
                    for row, cells in zip(names, entries, strict=True)
                    for column, cell in zip(names, cells, strict=True)
                    if _plain(cell) != "0"
                ]
                return f"{_plain(name)} is zero but for:\n" + _text_of(Equations(listed), "  ")
            return f"{_plain(name)} =\n{body}"
    numeric = [i for i in range(len(passage.lines[0])) if any(isinstance(row[i], float | int) for row in passage.rows)]
    return tables.aligned([list(map(_plain, row)) for row in passage.lines], numeric, indent)


def as_latex(passages: Sequence[Block]) -> str:
    """For the body of a document that uses amsmath."""
    text = ""
    for passage in passages:
        text += ("" if not text else "\n" if isinstance(passage, Equations | Matrix) else "\n\n") + _latex_of(passage)
    return text


def _latex_of(passage: Block) -> str:
    match passage:
        case Heading(text):
            return rf"\subsection*{{{tex.escaped(text)}}}"
        case Sentence(parts):
            return "".join(map(_inline, parts))
        case Equations(rows):
            return tex.aligned(
                [
                    f"{_mathematics(row[0]) if number == 0 else ''} &{line}"
                    for row in rows
                    for number, line in enumerate(_equation_lines(row, in_latex=True))
                ]
            )
        case Matrix(name, _, entries):
            return tex.aligned(
                [f"{_mathematics(name)} &= " + tex.matrix([list(map(_mathematics, row)) for row in entries])]
            )
    header, *body = (" & ".join(map(_inline, row)) + r" \\" for row in passage.lines)
    columns = "l" * len(passage.lines[0])
    return "\n".join(
        [
            rf"\begin{{tabular}}{{{columns}}}",
            r"\hline",
            header,
            *[r"\hline"] * bool(passage.header),
            *body,
            r"\hline",
            r"\end{tabular}",
        ]
    )


def as_markdown(passages: Sequence[Block]) -> str:
    """For a notebook, which typesets the mathematics."""

    def inline(cell: Cell) -> str:
        if not isinstance(cell, str):
            return f"${_mathematics(cell)}$"
        return "".join(
            c if c.isalnum() or c in " ,.:" else "<span>$</span>" if c == "$" else f"&#{ord(c)};" for c in cell
        )

    blocks = []
    for passage in passages:
        if isinstance(passage, Heading):
            blocks.append(f"**{inline(passage.text)}**")
        elif isinstance(passage, Sentence):
            blocks.append("".join(map(inline, passage.parts)))
        elif isinstance(passage, Table):
            header, *body = ("| " + " | ".join(map(inline, row)) + " |" for row in passage.lines)
            blocks.append("\n".join([header, "|---" * len(passage.lines[0]) + "|", *body]))
        else:
            blocks.append(f"$${_latex_of(passage).replace('align*', 'aligned')}$$")
    return "\n\n".join(blocks)
