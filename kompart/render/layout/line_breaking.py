"""Makes mathematics fit the page: long sums are broken into lines, and long parts are given names."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

from kompart.compiler.expressions.nodes import (
    ZERO,
    Apply,
    Expression,
    Symbol,
    free_variables,
    multiply,
    negate,
    operands,
)
from kompart.compiler.expressions.operators import RELATIONS
from kompart.compiler.indices import Subscript
from kompart.render.blocks import NOTHING, R0, Cell, Label, Matrix, Summand, in_mathml, relation, typeset
from kompart.render.layout.paper import TEXT_WIDTH
from kompart.render.math import elements
from kompart.render.math import latex as tex
from kompart.render.math import mathml as ml
from kompart.render.math.digits import Exact, chosen, to_digits
from kompart.render.math.notation import name_parts

WIDTH = TEXT_WIDTH - 3
"""Fonts differ, so some room is left."""

_EQUALS = Label(" = ", "=", ml.operator("="))
_INDENT = Label("", r"\quad", ml.QUAD)
# All widths are in em.
_WIDEST_LEFT, _WIDEST_TERM, _WIDEST_INLINE = 12, 30, 22
_WORTH_A_NAME = 3
_EQUALS_SIGN, _INDENTED_SIGN, _MATRIX_MARKS = 1.5, 2.5, 3
"""The room for an equals sign, for an indent with a sign after it, and for a matrix's equals sign and brackets."""
_NAMED_ENTRY = 3.5
"""The width of an entry of a matrix once it has been given a name."""

_STEMS = "qmhgQZΘΞ"
"""For the names of long brackets. None looks like the k of an outflow rate, or the R of a reproduction number."""

Line = tuple[Label, Label]


@lru_cache(maxsize=4096)
def _width_of(markup: str) -> float:
    return elements.width(elements.parsed(markup))


def width(cell: Cell) -> float:
    return _width_of(in_mathml(cell))


def _outer_sums(expression: Expression) -> Iterator[Expression]:
    if not isinstance(expression, Apply):
        return
    for part in expression.arguments:
        if isinstance(part, Apply) and part.operator in ("+", "if"):
            yield part
        else:
            yield from _outer_sums(part)


class LineBreaker:
    """A part keeps its name through the whole article."""

    def __init__(self, taken: Iterable[str], known: Mapping[Expression, Symbol] | None = None) -> None:
        """`known` has the names that the text itself gives to some brackets, which must not get a second one."""
        self._known = known or {}
        stems = {name_parts(name)[0] for name in taken}
        self._stem = next((stem for stem in _STEMS if stem not in stems), "part")
        self._names: dict[Expression, Symbol] = {}
        self._undefined: list[Expression] = []

    def _named(self, part: Expression) -> Symbol:
        if part not in self._names:
            subscripts = tuple(map(Subscript.of, free_variables(part)))
            count = sum(named not in self._known for named in self._names)
            self._names[part] = self._known.get(part) or Symbol(f"{self._stem}{count + 1}", subscripts=subscripts)
            self._undefined.append(part)
        return self._names[part]

    def _with_names(self, expression: Expression) -> Expression:
        if not isinstance(expression, Apply) or not self._names:
            return expression
        parts = (self._names.get(part) or self._with_names(part) for part in expression.arguments)
        renamed = [self._names.get(part, part) for part in parts]
        if expression.operator == "*":
            bracket = next((i for i, part in enumerate(renamed) if len(operands(part, "+")) > 1), len(renamed))
            renamed[bracket:] = sorted(renamed[bracket:], key=self._rank)
        return replace(expression, arguments=tuple(renamed))

    def _entry_with_names(self, entry: Cell) -> Cell:
        return self._names.get(entry) or self._with_names(entry) if isinstance(entry, Expression) else entry

    def _rank(self, factor: Expression) -> int:
        """Named parts come in their order, before the other brackets."""
        return [*self._names.values(), factor].index(factor)

    def _shorter(self, expression: Expression) -> Expression | None:
        """With its widest sum named; or failing that, its widest part."""
        if not isinstance(expression, Apply):
            return None
        sums = [part for part in _outer_sums(expression) if width(part) > _WORTH_A_NAME]
        if sums:
            self._named(max(sums, key=width))
            return self._with_names(expression)
        parts = list(expression.arguments)
        if expression.operator == "*" and len(parts) > 3:
            return multiply([self._named(multiply(parts[: len(parts) // 2])), *parts[len(parts) // 2 :]])
        compound = [
            i for i, part in enumerate(parts) if width(part) > _WORTH_A_NAME * (1 if isinstance(part, Apply) else 4)
        ]
        if not compound:
            return None
        widest = max(compound, key=lambda i: width(parts[i]))
        parts[widest] = self._shorter(parts[widest]) or self._named(parts[widest])
        return replace(expression, arguments=tuple(parts))

    def _within(self, expression: Expression, limit: float) -> Expression:
        while width(expression) > limit and (shorter := self._shorter(expression)):
            expression = shorter
        return expression

    def _pieces(self, cell: Cell, limit: float) -> list[Label]:
        """The terms of a sum, each with its sign."""
        if not isinstance(cell, Expression):
            return [typeset(cell)]
        terms = operands(self._with_names(cell), "+")
        first, *others = (self._within(self._with_names(term), limit) for term in terms)
        if not others:
            return [typeset(first)]
        return [typeset(Summand(term, position == 0)) for position, term in enumerate((first, *others))]

    def inline(self, cell: Cell) -> list[Label]:
        """Pieces between which a line of text may end."""
        if isinstance(cell, Apply) and cell.operator in RELATIONS:
            return [typeset(self._within(self._with_names(cell), _WIDEST_INLINE))]
        pieces = self._pieces(cell, _WIDEST_INLINE)
        whole = sum(pieces, NOTHING)
        return [whole] if width(whole) <= _WIDEST_INLINE / 2 else pieces

    def equations(self, rows: Sequence[Sequence[Cell]], sign: str = "=") -> list[Line]:
        room = WIDTH - max((size for row in rows if (size := width(row[0])) <= _WIDEST_LEFT), default=0)
        lines: list[Line] = []
        for row in rows:
            has_left = width(row[0]) <= _WIDEST_LEFT
            lines.append((typeset(row[0]) if has_left else NOTHING, NOTHING))
            for position, side in enumerate(row):
                if position == 0 and has_left:
                    continue
                # R0 is what a reader comes for, so it stays whole if it can.
                is_whole = row[0] == R0 and width(side) <= room - _EQUALS_SIGN
                pieces = [typeset(side)] if is_whole else self._pieces(side, min(_WIDEST_TERM, room - _INDENTED_SIGN))
                if position:
                    pieces[0] = relation(sign) + pieces[0]
                if lines[-1][1] != NOTHING and width(sum(pieces, lines[-1][1])) > room:
                    lines.append((NOTHING, NOTHING))
                for piece in pieces:
                    if lines[-1][1] != NOTHING and width(lines[-1][1] + piece) > room:
                        lines.append((NOTHING, _INDENT))
                    lines[-1] = lines[-1][0], lines[-1][1] + piece
        return lines

    def matrix(self, matrix: Matrix) -> list[Line] | None:
        """None if it cannot be made to fit."""
        room = WIDTH - width(matrix.name) - _MATRIX_MARKS
        rows = [list(row) for row in matrix.entries]
        if not all(isinstance(entry, Expression) for row in rows for entry in row):
            rows = next((form for form in _ever_shorter(rows) if _width_of_grid(form) <= room), rows)
        elif _width_of_grid(rows) > room:
            rows = [list(map(self._entry_with_names, row)) for row in rows]
        if _width_of_grid(rows, widest=_NAMED_ENTRY) > room:
            return None
        while _width_of_grid(rows) > room:
            widest = max((entry for row in rows for entry in row), key=width)
            if not isinstance(widest, Apply):
                return None
            if any(width(part) > 2 * _WORTH_A_NAME for part in _outer_sums(widest)):
                shorter = self._shorter(widest)
            else:
                is_negative = widest.operator == "neg" and isinstance(widest.arguments[0], Apply)
                shorter = negate(self._named(negate(widest))) if is_negative else self._named(widest)
            rows = [[shorter if e == widest else self._entry_with_names(e) for e in row] for row in rows]
        cells = [[typeset(entry) for entry in row] for row in rows]
        body = Label(
            "",
            tex.matrix([[cell.latex.replace(r"\frac", r"\dfrac") for cell in row] for row in cells]),
            ml.fenced(ml.grid([[cell.mathml for cell in row] for row in cells])),
        )
        return [(typeset(matrix.name), _EQUALS + body)]

    def entries(self, matrix: Matrix) -> list[Line]:
        """Those that are not zero, as many on a line as fit."""
        lines: list[Line] = []
        for left, right in self.equations(_nonzero(matrix)):
            joined = lines[-1][1] + _INDENT + _INDENT + left + right if lines else NOTHING
            if lines and left != NOTHING and width(left + joined) < WIDTH - 2 and width(right) < WIDTH / 3:
                lines[-1] = lines[-1][0], joined
            else:
                lines.append((left, right))
        return lines

    def definitions(self) -> list[Line]:
        """Of the names that have been used since it was last asked."""
        lines: list[Line] = []
        while self._undefined:
            parts, self._undefined = self._undefined, []
            lines += self.equations([(self._names[part], part) for part in parts])
        return lines


def _ever_shorter(rows: list[list[Cell]]) -> Iterator[list[list[Cell]]]:
    """A matrix of numbers with the digits that are chosen, and then with fewer."""
    if chosen.get():
        yield rows
    for digits in (5, 3):
        yield [
            [Exact(to_digits(digits, entry)) if isinstance(entry, float) else entry for entry in row] for row in rows
        ]


def _width_of_grid(rows: Sequence[Sequence[Cell]], widest: float = math.inf) -> float:
    return sum(min(max(map(width, column)), widest) + 1 for column in zip(*rows, strict=True))


def _nonzero(matrix: Matrix) -> list[list[Cell]]:
    name = typeset(matrix.name)
    if not isinstance(matrix.name, Symbol):
        name = Label(name.plain, f"({name.latex})", ml.fenced(name.mathml))
    return [
        [Label("", f"{name.latex}_{{{i},{j}}}", ml.tag("msub", name.mathml, f"<mn>{i},{j}</mn>")), entry]
        for i, row in enumerate(matrix.entries, start=1)
        for j, entry in enumerate(row, start=1)
        if entry not in (ZERO, 0)
    ] or [[name, ZERO]]
