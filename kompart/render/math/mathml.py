"""Expressions as MathML. A browser shows it as it is, and Typst's and Word's mathematics are made from it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from html import escape
from typing import ClassVar

from kompart.compiler.expressions.nodes import Apply, Expression, Number, Symbol
from kompart.compiler.expressions.printer import Binding, Notation
from kompart.compiler.indices import Stratum, Variable
from kompart.diagnostics import printable
from kompart.grammar.spelling import STAR
from kompart.render.math.notation import (
    CASES,
    DERIVED_R0,
    INDICATOR,
    INTEGRAL,
    Mathematics,
    is_word,
    name_parts,
    starts_with_number,
    subscript_pieces,
)
from kompart.render.math.plain import figure
from kompart.render.math.subscripts import adjoint_parts
from kompart.render.words import separator, with_decimal_mark

THIN_SPACE = '<mspace width="0.17em"/>'
QUAD = '<mspace width="1em"/>'
_FENCES = {"abs": "||", "floor": "⌊⌋", "ceil": "⌈⌉"}


def tag(name: str, *parts: str) -> str:
    return f"<{name}>{''.join(f'<mrow>{part}</mrow>' for part in parts)}</{name}>"


def operator(sign: str) -> str:
    return f"<mo>{escape(sign)}</mo>"


def fenced(inside: str, signs: str = "()") -> str:
    """A space among the signs stands for none."""
    grows = "true" if re.search("<m(frac|table|under|sqrt|subsup)", inside) else "false"
    left, right = (f'<mo stretchy="{grows}">{sign.strip()}</mo>' for sign in signs)
    return f'<mrow class="fenced">{left}<mrow>{inside}</mrow>{right}</mrow>'


def grid(rows: Sequence[Sequence[str]]) -> str:
    return f"<mtable>{''.join(f'<mtr>{_cells(row)}</mtr>' for row in rows)}</mtable>"


def _cells(row: Sequence[str]) -> str:
    return "".join(f"<mtd>{cell}</mtd>" for cell in row)


def _upright(word: str) -> str:
    return f'<mi mathvariant="normal">{escape(printable(word))}</mi>'


def _slanted(word: str) -> str:
    """A browser slants a single letter by itself, and a word only by its style."""
    return f"<mi>{escape(word)}</mi>" if len(word) == 1 else f'<mi class="word">{escape(printable(word))}</mi>'


def _subscript(text: str) -> str:
    def written(piece: str) -> str:
        if piece.isdigit():
            return f"<mn>{piece}</mn>"
        return _slanted(piece) if piece.isalpha() and len(piece) < 3 else _upright(piece.replace("-", "−"))

    return "".join(map(written, re.findall(r"[^\W\d_]+|\d+|.", text)))


class MathML(Mathematics):
    PLUS, MINUS = operator("+"), operator("−")
    SIGNS: ClassVar[dict[str, str]] = {**Notation.SIGNS, "and": "∧", "or": "∨", "not": "¬"}

    def sign(self, name: str) -> str:
        return operator(super().sign(name))

    def number(self, digits: str, power: int) -> str:
        mantissa = f"<mn>{with_decimal_mark(digits.lstrip('-'))}</mn>"
        if digits.startswith("-"):
            mantissa = self.MINUS + mantissa
        if not power:
            return mantissa
        scale = tag("msup", "<mn>10</mn>", self.number(str(power), 0))
        return scale if digits == "1" else mantissa + operator("×") + scale

    def value(self, value: float | None, digits: int = 7) -> str:
        mantissa, _, power = figure(value, digits).partition("e")
        return self.text(mantissa) if value is None else self.number(mantissa, int(power or 0))

    def symbol(self, name: str) -> str:
        if name == DERIVED_R0:
            return tag("msub", _upright("ℛ"), _subscript("0"))
        if name.endswith(STAR):
            return tag("msup", self.symbol(name.removesuffix(STAR)), "<mi>∗</mi>")
        if (adjoint := adjoint_parts(name)) and name_parts(adjoint[1])[1]:
            return tag("msub", *map(self.symbol, adjoint))
        stem = name_parts(name)[0]
        letters = _upright(stem) if re.fullmatch("[Α-Ωℛ]", stem) else _slanted(stem)
        below = [
            f"<mtext>{escape(piece)}</mtext>" if is_verbatim else _subscript(piece)
            for piece, is_verbatim in subscript_pieces(name)
        ]
        return tag("msub", letters, _upright(",").join(below)) if below else letters

    def bracket(self, text: str) -> str:
        return fenced(text)

    def factor(self, expression: Expression) -> str:
        return self.at_least(expression, Binding.PRODUCT)

    def product(self, factors: Sequence[Expression], written: Sequence[str]) -> str:
        text = written[0]
        for before, factor, piece in zip(factors, factors[1:], written[1:], strict=False):
            if starts_with_number(factor):
                text += operator("⋅")
            elif is_word(before) or is_word(factor) or (isinstance(before, Symbol) and Stratum.named(before.name)):
                text += THIN_SPACE
            text += piece
        return text

    def text(self, words: str) -> str:
        return f"<mtext>{escape(printable(words)).replace(' ', chr(0xA0))}</mtext>"

    def sum(self, body: Expression, variable: Variable) -> str:
        return tag("munder", operator("∑"), self.symbol(variable.name)) + self.at_least(body, Binding.PRODUCT)

    def fraction(self, numerator: Expression, denominator: Expression) -> str:
        above = self(numerator)
        if isinstance(denominator, Number) and self.binding(numerator) == Binding.SUM and "<mfrac" in above:
            return tag("mfrac", "<mn>1</mn>", self(denominator)) + fenced(above)
        return tag("mfrac", above, self(denominator))

    def power(self, base: str, exponent: Expression) -> str:
        match exponent:
            case Apply("/", (Number() as top, Number() as degree)):
                return tag("msup", base, self(top) + _upright("/") + self(degree))
        return tag("msup", base, self(exponent))

    def function(self, call: Apply) -> str:
        if call.operator in ("if", CASES):
            return fenced(grid(self.cases(call)).replace("<mtable>", '<mtable class="left">', 1), "{ ")
        name, parts = call.operator, [self(argument) for argument in call.arguments]
        if name == "interpolate":
            parts.append(self.text(call.detail.table.text))
        if name == INDICATOR:
            return tag("msub", '<mn class="bold">1</mn>', parts[0])
        if name == "sqrt":
            return tag("msqrt", parts[0])
        if name in _FENCES:
            return fenced(parts[0], _FENCES[name])
        if name == INTEGRAL:
            body = self.at_least(call.arguments[0], Binding.PRODUCT) + THIN_SPACE + "<mi>d</mi><mi>t</mi>"
            sign = f"<msubsup>{operator('∫')}<mn>0</mn><mrow>{parts[1]}</mrow></msubsup>"
            return f'<mrow class="integral">{sign}<mrow>{body}</mrow></mrow>'
        if name == "log10":
            head = tag("msub", _upright("log"), "<mn>10</mn>")
        else:
            head = _upright("ln" if name == "log" else name)
        return head + fenced(operator(separator()).join(parts))


mathml = MathML()
