"""Sets passages as the blocks of a document."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache

from pygments.token import Comment, Keyword, Name, Number, Operator, String

from kompart.diagnostics import printable
from kompart.render.blocks import Block, Cell, Equations, Heading, Label, Matrix, Sentence, Table, say
from kompart.render.lexer import CmpLexer
from kompart.render.math.line_breaking import WIDTH, Line, LineBreaker, width
from kompart.render.report import document as tree
from kompart.render.words import phrase

_COLOURS = {
    Comment: "6B6B6B",
    Keyword: "00569C",
    String: "006B4F",
    Number: "A64500",
    Name.Label: "7A3A78",
    Operator.Word: "00569C",
}
_LETTER, _PADDING, _NARROWEST_TEXT = 0.5, 1.1, 7.0
_LINES_TOGETHER = 12


class Composer:
    def __init__(self, taken: Iterable[str]) -> None:
        self.blocks: list[tree.Block] = []
        self._fitter = LineBreaker(taken)
        self._section = self._subsection = self._tables = self._figures = 0

    def section(self, title: str) -> None:
        self._section, self._subsection = self._section + 1, 0
        self.blocks.append(tree.Section(str(self._section), title))

    def add(self, *passages: Block) -> None:
        """Sentences that follow each other make one paragraph."""
        words: list[Cell] = []
        for passage in passages:
            if isinstance(passage, Sentence):
                words += [*[" "] * bool(words), *passage.parts]
                continue
            self._paragraph(words)
            words = []
            match passage:
                case Heading(text):
                    self._subsection += 1
                    self.blocks.append(tree.Section(f"{self._section}.{self._subsection}", printable(text)))
                case Equations(rows):
                    self._display(self._fitter.equations(rows))
                case Matrix():
                    if (lines := self._fitter.matrix(passage)) is None:
                        self.add(say("The entries of {name} that are not zero are:", name=passage.name))
                    self._display(lines or self._fitter.entries(passage))
                case Table(header, rows):
                    self.table(None, header, rows)
        self._paragraph(words)

    def add_apart(self, *passages: Block) -> None:
        for passage in passages:
            self.add(passage)

    def _run(self, parts: Iterable[Cell]) -> tree.Run:
        run: list[str | Label] = []
        for part in parts:
            run += [printable(part)] if isinstance(part, str) else self._fitter.inline(part)
        return run

    def _paragraph(self, words: Sequence[Cell]) -> None:
        if words:
            self.blocks.append(tree.Paragraph(self._run(words)))
            self._define(phrase("Here"))

    def _display(self, lines: Sequence[Line]) -> None:
        # A page may end between displays.
        count = -(-len(lines) // _LINES_TOGETHER)
        self.blocks += [
            tree.Display(lines[i * len(lines) // count : (i + 1) * len(lines) // count]) for i in range(count)
        ]
        self._define(phrase("with"))

    def _define(self, opening: str) -> None:
        if lines := self._fitter.definitions():
            self.blocks.append(tree.Paragraph([opening]))
            self._display(lines)

    def table(
        self, caption: Sentence | None, header: Sequence[Cell], rows: Sequence[Sequence[Cell | Sentence]]
    ) -> None:
        """A column that is empty in all rows is left out."""
        kept = [i for i, column in enumerate(zip(*rows, strict=True)) if any(cell != "" for cell in column)]
        lines = [
            [self._run(cell.parts if isinstance(cell := row[i], Sentence) else [cell]) for i in kept]
            for row in ([header, *rows] if header else rows)
        ]
        columns = []
        for i, column in zip(kept, zip(*lines, strict=True), strict=True):
            natural = max(sum(len(p) * _LETTER if isinstance(p, str) else width(p) for p in run) for run in column)
            is_numeric = any(isinstance(row[i], float | int) for row in rows)
            is_text = all(isinstance(p, str) or width(p) < _NARROWEST_TEXT for run in column for p in run)
            columns.append(tree.Column(natural, is_numeric, is_text and natural > _NARROWEST_TEXT))
        columns = _narrowed(columns)
        scale = min(0.92, WIDTH / sum(column.width + _PADDING for column in columns))
        self._tables += caption is not None
        title = (
            self._run(say("Table {number}. {text}", number=str(self._tables), text=caption).parts) if caption else ()
        )
        self.blocks.append(tree.Grid(title, columns, lines[0] if header else (), lines[bool(header) :], scale))
        self._define(phrase("with"))

    def figure(
        self, caption: Sentence, draw: Callable[[str], bytes], points: tuple[float, float], is_plot: bool = True
    ) -> None:
        """`points` is the size that it should have if there is room."""
        self._figures += 1
        title = self._run(say("Figure {number}. {text}", number=str(self._figures), text=caption).parts)
        across, down = (size / (tree.TEXT_WIDTH * tree.FONT_POINTS) for size in points)
        self.blocks.append(tree.Figure(self._figures, title, cache(draw), across / max(1, across, down / 1.2), is_plot))

    def listing(self, source: str) -> None:
        lines: list[list[tuple[str, str]]] = [[]]
        for kind, text in CmpLexer(tabsize=4).get_tokens(source):
            colour = next((_COLOURS[parent] for parent in reversed(kind.split()) if parent in _COLOURS), "000000")
            if text == "\n":
                lines.append([])
            elif lines[-1] and (lines[-1][-1][0] == colour or text.isspace()):
                lines[-1][-1] = lines[-1][-1][0], lines[-1][-1][1] + printable(text)
            else:
                lines[-1].append((colour, printable(text)))
        self.blocks.append(tree.Listing(lines[:-1]))


def _narrowed(columns: Sequence[tree.Column]) -> list[tree.Column]:
    """The widest columns of text give way first."""
    most = max(column.width for column in columns)

    def capped() -> list[tree.Column]:
        return [replace(c, width=min(c.width, most)) if c.wraps else c for c in columns]

    while most > _NARROWEST_TEXT and sum(column.width + _PADDING for column in capped()) > tree.TEXT_WIDTH:
        most = max(_NARROWEST_TEXT, min(most - 0.5, tree.TEXT_WIDTH))
    return [replace(new, wraps=new.width < old.width) for new, old in zip(capped(), columns, strict=True)]
