"""The blocks of every result and report. `layout/` breaks and numbers them, and `writers/` writes them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from string import Formatter
from typing import TYPE_CHECKING, Literal, TypeAlias

from kompart.compiler.expressions.nodes import ONE, Apply, Expression, Symbol
from kompart.compiler.expressions.printer import Binding, Notation
from kompart.diagnostics import printable
from kompart.render.math.latex import latex
from kompart.render.math.mathml import mathml, operator
from kompart.render.math.notation import DERIVED_R0
from kompart.render.math.plain import figure, readable
from kompart.render.words import phrase, separator

if TYPE_CHECKING:
    from kompart.render.layout.paper import TableColumn


@dataclass(frozen=True)
class Label:
    """A fixed piece of notation, such as dS/dt, in each of its forms."""

    plain: str
    latex: str
    mathml: str

    def __add__(self, other: Label) -> Label:
        return Label(self.plain + other.plain, f"{self.latex} {other.latex}".strip(), self.mathml + other.mathml)


class Summand:
    """One term of a sum that is broken into lines. All but the first carry their sign."""

    def __init__(self, term: Expression, is_first: bool) -> None:
        self.term, self.is_first = term, is_first

    def written(self, notation: Notation) -> str:
        return notation.at_least(self.term, Binding.SUM) if self.is_first else notation.signed(self.term)

    @cached_property
    def plain(self) -> str:
        return self.written(readable)


@dataclass(frozen=True)
class Reference:
    """The number of the block that has this key: "(3)" for equations, and "2" for any other."""

    key: str


@dataclass(frozen=True)
class Citation:
    """Of an entry of `sources.toml`: "[4]" in a report, and "[LaSalle 1976]" in a result."""

    key: str


@dataclass(frozen=True)
class Mention:
    """Words with a reference to a block that may have been left out, and the words for that case."""

    said: Sentence
    otherwise: Sentence | str = ""


Kind: TypeAlias = Literal["section", "equation", "table", "figure", "theorem", "source"]


@dataclass(frozen=True)
class Link:
    """What a reference or a citation becomes once the blocks have their numbers."""

    kind: Kind
    number: str

    @property
    def target(self) -> str:
        return f"{self.kind}-{self.number.replace('.', '-')}"

    @property
    def brackets(self) -> tuple[str, str]:
        return {"equation": ("(", ")"), "source": ("[", "]")}.get(self.kind, ("", ""))

    @property
    def plain(self) -> str:
        return self.number.join(self.brackets)


Cell: TypeAlias = Expression | Label | Summand | Reference | Citation | Mention | Link | float | str | None


@dataclass(frozen=True, eq=False)
class Heading:
    text: str
    level: int = 2
    """1 for a section of a report, and 2 for a part of a section or of a result."""
    number: str = ""
    key: str = ""
    is_appendix: bool = False


@dataclass(frozen=True)
class Sentence:
    """Text with mathematics in it. On a page each is a paragraph, and `paragraphs` joins several into one."""

    parts: tuple[Cell, ...]


@dataclass(frozen=True, eq=False)
class Equations:
    """In each row, all the sides are equal."""

    rows: Sequence[Sequence[Cell]]
    key: str = ""
    number: str = ""
    sign: str = "="
    """Or else one of ≤, <, > and ∼, which then stands between the sides."""


@dataclass(frozen=True, eq=False)
class Display:
    """Mathematics that has been broken into lines. Each has a left side and the pieces that follow, which line up."""

    lines: Sequence[tuple[Cell, Sequence[Cell]]]
    number: str = ""


@dataclass(frozen=True, eq=False)
class Matrix:
    name: Cell
    names: Sequence[str]
    """Of its rows and of its columns. May be empty."""
    entries: Sequence[Sequence[Cell]]
    key: str = ""
    number: str = ""


@dataclass(frozen=True, eq=False)
class Table:
    header: Sequence[Cell | Sentence]
    """May be empty."""
    rows: Sequence[Sequence[Cell | Sentence]]
    caption: Sentence | None = None
    columns: Sequence[TableColumn] = ()
    """Empty until it has been fitted to a page."""
    scale: float = 1.0
    """Of its type, against that of the text."""
    key: str = ""
    number: str = ""

    @property
    def lines(self) -> list[Sequence[Cell | Sentence]]:
        return [self.header, *self.rows] if self.header else list(self.rows)

    def is_numeric(self, column: int) -> bool:
        return any(isinstance(row[column], float | int) for row in self.rows)


@dataclass(frozen=True, eq=False)
class Figure:
    caption: Sentence
    draw: Callable[[str], bytes]
    """Gives a file in svg, pdf or png."""
    points: tuple[float, float]
    """The width and height that it should have if there is room."""
    is_plot: bool = True
    key: str = ""
    number: str = ""


@dataclass(frozen=True, eq=False)
class Listing:
    source: str
    """A model's text."""
    is_numbered: bool = False
    """Whether a page shows the number of each line."""


@dataclass(frozen=True, eq=False)
class Theorem:
    body: Sequence[Block]
    key: str = ""
    title: str = ""
    number: str = ""


@dataclass(frozen=True, eq=False)
class Proof:
    body: Sequence[Block]


@dataclass(frozen=True, eq=False)
class Bibliography:
    """The list of references, with its heading. Numbering fills it with the sources that are cited."""

    keys: Sequence[str] = ()


Block: TypeAlias = (
    Heading | Sentence | Equations | Display | Matrix | Table | Figure | Listing | Theorem | Proof | Bibliography
)

R0 = Symbol(DERIVED_R0)
NOTHING = Label("", "", "")


def relation(sign: str) -> Label:
    return Label(sign, {"≤": r"\le", "∼": r"\sim"}.get(sign, sign), operator(sign))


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
        if literal:
            parts.append(literal)
        if name is not None:
            value = (_STANDING | values)[name]
            parts += (
                parts_of(value) if isinstance(value, str) or not isinstance(value, Sequence) else _enumerated(value)
            )
    return Sentence(tuple(parts))


def _is_clear_beside_comma(item: Cell | Sentence) -> bool:
    """Whether no comma in it or before it could be taken for a decimal comma."""
    if isinstance(item, Apply | Label):
        return "," not in (text := in_plain(item)) and not text[:1].isdigit()
    return isinstance(item, Symbol | str)


def _enumerated(items: Sequence[Cell | Sentence]) -> list[Cell]:
    comma = ", " if separator() == "," or all(map(_is_clear_beside_comma, items)) else f"{separator()} "
    parts: list[Cell] = []
    for position, item in enumerate(items):
        if position:
            parts.append(phrase(" and ") if position == len(items) - 1 else comma)
        parts += parts_of(item)
    return parts


def paragraphs(*blocks: Block) -> list[Block]:
    """With the sentences that follow each other joined into one paragraph."""
    joined: list[Block] = []
    for are_sentences, group in groupby(blocks, lambda block: isinstance(block, Sentence)):
        if are_sentences:
            spaced = [part for block in group if isinstance(block, Sentence) for part in (" ", *block.parts)]
            joined.append(Sentence(tuple(spaced[1:])))
        else:
            joined += group
    return joined


def parts_of(item: Cell | Sentence) -> tuple[Cell, ...]:
    return item.parts if isinstance(item, Sentence) else (item,)


def flattened(blocks: Iterable[Block]) -> Iterator[Block]:
    """Each block, and after a theorem or a proof those of its body."""
    for block in blocks:
        yield block
        if isinstance(block, Theorem | Proof):
            yield from flattened(block.body)


def items_in(block: Block) -> list[Cell | Sentence]:
    match block:
        case Sentence():
            return [block]
        case Equations(rows=rows) | Matrix(entries=rows):
            return [item for row in rows for item in row]
        case Table():
            return [block.caption, *(item for line in block.lines for item in line)]
        case Figure(caption):
            return [caption]
    return []


def symbols(names: Iterable[str]) -> list[Cell]:
    return [Symbol(name) for name in names]


def _expression(cell: Cell) -> Expression:
    if not isinstance(cell, Expression):
        raise TypeError(f"{cell} belongs in a sentence of blocks that have been numbered")
    return cell


def in_plain(item: Cell | Sentence) -> str:
    match item:
        case Sentence(parts):
            return "".join(map(in_plain, parts))
        case str():
            return printable(item)
        case Label() | Summand() | Link():
            return item.plain
        case None | float() | int():
            return figure(item)
    return readable(_expression(item))


def in_latex(cell: Cell) -> str:
    """For mathematics mode."""
    match cell:
        case str():
            return latex.text(cell)
        case Label():
            return cell.latex
        case Summand():
            return cell.written(latex)
        case None | float() | int():
            return latex.value(cell)
    return latex(_expression(cell))


def in_mathml(cell: Cell) -> str:
    match cell:
        case str():
            return mathml.text(cell)
        case Label():
            return cell.mathml
        case Summand():
            return cell.written(mathml)
        case None | float() | int():
            return mathml.value(cell)
    return mathml(_expression(cell))


def typeset(cell: Cell) -> Label:
    return Label(in_plain(cell), in_latex(cell), in_mathml(cell))
