"""Expressions and text as LaTeX that pdflatex compiles, with amsmath alone."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise
from typing import ClassVar

from kompart.compiler.expressions.nodes import ONE, Apply, Expression, Number
from kompart.compiler.expressions.printer import Binding
from kompart.compiler.indices import Variable
from kompart.grammar.spelling import GREEK
from kompart.render.math.notation import DERIVED_R0, INDICATOR, Mathematics, is_word, name_parts, starts_with_number
from kompart.render.math.plain import figure
from kompart.render.words import phrase, separator, with_decimal_mark

_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_VARIANTS = {"ε": r"\varepsilon", "φ": r"\varphi"}
_GREEK = {letter: rf"\{name}" for letter, name in GREEK.items()} | _LIKE_LATIN | _VARIANTS
_SPECIAL = {
    "\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
    "…": r"\dots{}", "–": "--", "—": "---", "“": "``", "”": "''", "‘": "`", "’": "'", '"': "''",
    "−": "$-$", "≤": r"$\le$", "≥": r"$\ge$", "×": r"$\times$", "·": r"$\cdot$", "→": r"$\to$", "₀": "$_0$",
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
}  # fmt: skip
_COMMANDS = {"log": r"\ln", "log10": r"\log_{10}"} | {
    name: f"\\{name}" for name in ("exp", "sin", "cos", "tan", "tanh", "min", "max")
}
"""The functions for which LaTeX has a command of its own."""
_FENCES = {"abs": ("|", "|"), "floor": (r"\lfloor ", r"\rfloor"), "ceil": (r"\lceil ", r"\rceil")}


def escaped(text: str) -> str:
    """A user's text, which can then only be read as text."""
    return "".join(_SPECIAL.get(c) or (f"${_GREEK[c]}$" if c in _GREEK else _letter(c)) for c in text)


def _letter(character: str) -> str:
    """pdflatex knows the Latin letters; anything else shows as its code point."""
    if " " <= character <= "~" or ("À" <= character <= "ÿ" and character not in "ÐðÞþ÷"):
        return character
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    if character.isspace():
        return " "
    return plain if plain.isalnum() else f"U+{ord(character):04X}"


def _in_mathematics(word: str) -> str:
    def written(c: str) -> str:
        if c in _GREEK:
            return _GREEK[c] + " "
        if c == "_":
            return r"\_"
        return c if c.isascii() and (c.isalnum() or c in ",+-.") else rf"\text{{{escaped(c)}}}"

    return "".join(map(written, word)).rstrip()


class Latex(Mathematics):
    MINUS = "-"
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
        stem, subscript = name_parts(name)
        text = _in_mathematics(stem) if len(stem) == 1 else rf"\mathit{{{_in_mathematics(stem)}}}"
        if not subscript:
            return text
        below = _in_mathematics(subscript)
        return rf"{text}_{{\mathrm{{{below}}}}}" if re.search("[A-Za-z]{3}", subscript) else f"{text}_{{{below}}}"

    def bracket(self, text: str) -> str:
        return rf"\left({text}\right)" if re.search(r"\\(frac|sqrt|begin|sum)", text) else f"({text})"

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
        operator, parts = call.operator, [self(argument) for argument in call.arguments]
        if operator == "interpolate":
            parts.append(self.text(call.detail.table.text))
        if operator == INDICATOR:
            return rf"\mathbf{{1}}_{{{parts[0]}}}"
        if operator == "sqrt":
            return rf"\sqrt{{{parts[0]}}}"
        if operator in _FENCES:
            return rf"\left{_FENCES[operator][0]}{parts[0]}\right{_FENCES[operator][1]}"
        if operator == "if":
            condition, then, otherwise = parts
            first, last = self.text(phrase("if") + " ") + " " + condition, self.text(phrase("otherwise"))
            return rf"\begin{{cases}} {then} & {first} \\ {otherwise} & {last} \end{{cases}}"
        return _COMMANDS.get(operator, rf"\operatorname{{{operator}}}") + self.bracket(f"{separator()} ".join(parts))


latex = Latex()


def matrix(rows: Sequence[Sequence[str]]) -> str:
    lines = ["  " + " & ".join(row) for row in rows]
    usual = 0.5 if len(rows) > 6 else 1
    gaps = (2.2 if "dfrac" in above + below else usual for above, below in pairwise(lines))
    body = "".join(f"{line} \\\\[{gap}ex]\n" for line, gap in zip(lines, gaps, strict=False)) + lines[-1]
    # pmatrix takes ten columns at most.
    return f"\\left(\\begin{{array}}{{{'c' * len(rows[0])}}}\n{body}\n\\end{{array}}\\right)"
