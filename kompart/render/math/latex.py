"""Expressions and text as LaTeX that needs amsmath alone."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import ClassVar

from kompart.compiler.expressions.nodes import ONE, Apply, Expression, Number
from kompart.compiler.expressions.printer import Binding
from kompart.compiler.indices import Variable
from kompart.diagnostics import printable
from kompart.grammar.spelling import GREEK, STAR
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

_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_VARIANTS = {"ε": r"\varepsilon", "φ": r"\varphi"}
GREEK_COMMANDS = {letter: rf"\{name}" for letter, name in GREEK.items()} | _LIKE_LATIN | _VARIANTS
_SPECIAL = {
    "\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "`": r"\textasciigrave{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", '"': "''",
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
}  # fmt: skip
_SIGNS_IN_LABELS = {
    "<": "{<}", ">": "{>}", "|": r"{\vert}", "\\": r"{\backslash}", "[": "{[}", "]": "{]}",
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
}  # fmt: skip
r"""A notebook's MathJax reads no commands within \text, so these stand outside it."""
_COMMANDS = {"log": r"\ln", "log10": r"\log_{10}"} | {
    name: f"\\{name}" for name in ("exp", "sin", "cos", "tan", "tanh", "min", "max")
}
"""The functions for which LaTeX has a command of its own."""
_FENCES = {"abs": ("|", "|"), "floor": (r"\lfloor ", r"\rfloor"), "ceil": (r"\lceil ", r"\rceil")}


def escaped(text: str) -> str:
    """A user's text, which can then only be read as text. Its rarer letters are left to `tex_letters`."""
    # TeX would make one sign of two hyphens, apostrophes or commas.
    pieces = re.split(r"(?<=-)(?=-)|(?<=')(?=')|(?<=,)(?=,)", printable(text))
    return "{}".join("".join(_SPECIAL.get(character, character) for character in piece) for piece in pieces)


def _in_mathematics(word: str) -> str:
    def written(c: str) -> str:
        if c in GREEK_COMMANDS:
            return GREEK_COMMANDS[c] + " "
        if c == "_":
            return r"\_"
        return c if c.isascii() and (c.isalnum() or c in ",+-.") else rf"\text{{{escaped(c)}}}"

    return "".join(map(written, word)).rstrip()


class Latex(Mathematics):
    MINUS, AFTER_TEXT = "-", " "
    SIGNS: ClassVar[dict[str, str]] = {
        "<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne", "and": r"\land", "or": r"\lor", "not": r"\lnot",
    }  # fmt: skip

    def number(self, digits: str, power: int) -> str:
        digits = with_decimal_mark(digits).replace(",", "{,}")
        if not power:
            return digits
        return f"10^{{{power}}}" if digits == "1" else rf"{digits} \times 10^{{{power}}}"

    def value(self, value: float | None, digits: int = 7) -> str:
        mantissa, _, power = figure(value, digits).partition("e")
        return self.text(mantissa) if value is None else self.number(mantissa, int(power or 0))

    def symbol(self, name: str) -> str:
        if name == DERIVED_R0:
            return r"\mathcal{R}_0"
        if name.endswith(STAR):
            return f"{{{self.symbol(name.removesuffix(STAR))}^{{*}}}}"
        if (adjoint := adjoint_parts(name)) and name_parts(adjoint[1])[1]:
            return f"{self.symbol(adjoint[0])}_{{{self.symbol(adjoint[1])}}}"
        stem, subscript = name_parts(name)
        text = _in_mathematics(stem) if len(stem) == 1 else rf"\mathit{{{_in_mathematics(stem)}}}"
        if not subscript:
            return text
        pieces = subscript_pieces(name)
        below = ",".join(self.label(piece) if is_verbatim else _in_mathematics(piece) for piece, is_verbatim in pieces)
        return rf"{text}_{{\mathrm{{{below}}}}}" if re.search("[A-Za-z]{3}", subscript) else f"{text}_{{{below}}}"

    def label(self, label: str) -> str:
        return "".join(
            "".join(map(_SIGNS_IN_LABELS.__getitem__, run)) if are_signs else self.text("".join(run))
            for are_signs, run in groupby(label, _SIGNS_IN_LABELS.__contains__)
        )

    def bracket(self, text: str) -> str:
        return rf"\left({text}\right)" if re.search(r"\\(frac|sqrt|begin|sum|int_)", text) else f"({text})"

    def factor(self, expression: Expression) -> str:
        return self.at_least(expression, Binding.PRODUCT)

    def product(self, factors: Sequence[Expression], written: Sequence[str]) -> str:
        text = written[0]
        for before, factor, piece in zip(factors, factors[1:], written[1:], strict=False):
            gap = r" \, " if is_word(before) or is_word(factor) else " "
            text += (r" \cdot " if starts_with_number(factor) else gap) + piece
        return text

    def text(self, words: str) -> str:
        return rf"\text{{{escaped(words)}}}"

    def sum(self, body: Expression, variable: Variable) -> str:
        return rf"\sum_{{{self.symbol(variable.name)}}} {self.at_least(body, Binding.PRODUCT)}"

    def fraction(self, numerator: Expression, denominator: Expression) -> str:
        if isinstance(denominator, Number) and self.binding(numerator) == Binding.SUM and r"\frac" in self(numerator):
            return rf"\frac{{1}}{{{self(denominator)}}} {self.bracket(self(numerator))}"
        return rf"\frac{{{self(numerator)}}}{{{self(denominator)}}}"

    def power(self, base: str, exponent: Expression) -> str:
        match exponent:
            case Apply("/", (top, Number() as degree)) if top == ONE:
                return f"{base}^{{1/{self(degree)}}}"
        return f"{base}^{{{self(exponent)}}}"

    def function(self, call: Apply) -> str:
        if call.operator in ("if", CASES):
            rows = r" \\ ".join(map(" & ".join, self.cases(call)))
            return rf"\begin{{cases}} {rows} \end{{cases}}"
        operator, parts = call.operator, [self(argument) for argument in call.arguments]
        if operator == "interpolate":
            parts.append(self.text(call.detail.table.text))
        if operator == INDICATOR:
            return rf"\mathbf{{1}}_{{{parts[0]}}}"
        if operator == "sqrt":
            return rf"\sqrt{{{parts[0]}}}"
        if operator in _FENCES:
            return rf"\left{_FENCES[operator][0]}{parts[0]}\right{_FENCES[operator][1]}"
        if operator == INTEGRAL:
            return rf"\int_{{0}}^{{{parts[1]}}} {self.at_least(call.arguments[0], Binding.PRODUCT)} \, dt"
        return _COMMANDS.get(operator, rf"\operatorname{{{operator}}}") + self.bracket(f"{separator()} ".join(parts))


latex = Latex()


def matrix(rows: Sequence[Sequence[str]]) -> str:
    lines = ["  " + " & ".join(row) for row in rows]
    usual = 0.5 if len(rows) > 6 else 1
    gaps = (2.2 if "dfrac" in above + below else usual for above, below in pairwise(lines))
    body = "".join(f"{line} \\\\[{gap}ex]\n" for line, gap in zip(lines, gaps, strict=False)) + lines[-1]
    # pmatrix takes ten columns at most.
    return f"\\left(\\begin{{array}}{{{'c' * len(rows[0])}}}\n{body}\n\\end{{array}}\\right)"
