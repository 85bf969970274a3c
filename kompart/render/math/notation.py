"""How names and products are set as mathematics, whatever the format."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import groupby
from typing import ClassVar, NamedTuple

from kompart.analysis.parts import named
from kompart.compiler.expressions.nodes import ZERO, Apply, Expression, Number, Symbol, minus_first, multiply
from kompart.compiler.expressions.operators import of_kind
from kompart.compiler.expressions.printer import BINDINGS, Binding, Notation
from kompart.compiler.index_notation import renamed
from kompart.compiler.indices import Stratum
from kompart.diagnostics import printable
from kompart.grammar import spelling
from kompart.render.math.subscripts import stem_and_subscript
from kompart.render.words import phrase

DERIVED_R0 = named.DERIVED_R0

INDICATOR = "indicator"
"""An operator for typeset mathematics alone: 1 where its condition holds, and else 0."""

PART_NUMBER = "R"
"""Another such: the reproduction number of the part whose compartments are its arguments."""

INTEGRAL = "definite"
"""Another: the integral in time of its first argument, from 0 to its second."""

VALUE_AT = "value_at"
"""Another: a name at a time, as in I(T)."""

CASES = "cases"
"""Another: its arguments are values, each followed by the condition under which it holds."""

_WRITTEN_AS_CALLS = frozenset(
    (*of_kind("function", "table", "accumulation", "functional"), INDICATOR, PART_NUMBER, INTEGRAL, CASES)
)


class Mathematics(Notation):
    """What the notations for people share. They refuse an operator that they know nothing of."""

    AFTER_TEXT: ClassVar[str] = ""

    def arranged(self, expression: Expression) -> Expression:
        """As −μ τ, and not (−μ) τ."""
        return minus_first(expression)

    def call(self, call: Apply) -> str:
        match call:
            case Apply("at", (Apply("over"),)):
                return self.at_least(renamed(call, {}), Binding.ATOM)
            case Apply("at", (same_in_all_strata,)):
                return self.at_least(same_in_all_strata, Binding.ATOM)
            case Apply(operator, (name, time)) if operator == VALUE_AT:
                return self(name) + self.bracket(self(time))
            case Apply(operator) if operator in _WRITTEN_AS_CALLS:
                return self.function(call)
        raise TypeError(f"the operator '{call.operator}' has no notation")

    def binding(self, expression: Expression) -> Binding:
        is_integral = isinstance(expression, Apply) and expression.operator == INTEGRAL
        return Binding.PRODUCT if is_integral else super().binding(expression)

    def cases(self, call: Apply) -> list[tuple[str, str]]:
        """Of `if` or of CASES: each value, and the words that say when it holds."""
        parts, word = [self(argument) for argument in call.arguments], self.text(phrase("if") + " ")
        if call.operator == "if":
            return [(parts[1], word + self.AFTER_TEXT + parts[0]), (parts[2], self.text(phrase("otherwise")))]
        return [(value, word + self.AFTER_TEXT + test) for value, test in zip(parts[::2], parts[1::2], strict=True)]

    def function(self, call: Apply) -> str:
        """Its name and then its arguments in brackets, unless a subclass has a sign for it."""
        return Notation.call(self, call)


def name_parts(name: str) -> tuple[str, str]:
    """The stem and subscript of a name as mathematics: `beta_h` gives β and h, `I2` gives I and 2."""
    name = name.removesuffix(spelling.STAR)
    if stratum := Stratum.named(name.removesuffix("₀")):
        stem, subscript = name_parts(stratum.name)
        initial = "0" if name.endswith("₀") else ""
        return stem, ",".join(filter(None, (subscript, *stratum.labels, initial)))
    return stem_and_subscript(name)


class SubscriptPiece(NamedTuple):
    text: str
    is_verbatim: bool
    """Whether it is a label such as "<5" or Москва, which is a user's text and no mathematics."""


def subscript_pieces(name: str) -> list[SubscriptPiece]:
    """The subscript of `name_parts`, cut at the commas around each verbatim label."""
    stratum = Stratum.named(name.removesuffix("₀"))
    if stratum is None:
        subscript = name_parts(name)[1]
        return [SubscriptPiece(subscript, False)] if subscript else []

    def is_verbatim(part: str) -> bool:
        # Without quotes, age-1 is an index and an offset.
        is_mathematics = part in spelling.GREEK or re.fullmatch(r"[A-Za-z0-9]+|\w+[-+]\d+", part)
        return part in stratum.labels and (f'"{part}"' in name or not is_mathematics)

    parts = filter(None, (name_parts(stratum.name)[1], *stratum.labels, "0" if name.endswith("₀") else ""))
    return [SubscriptPiece(printable(",".join(group)), verbatim) for verbatim, group in groupby(parts, is_verbatim)]


def starts_with_number(expression: Expression) -> bool:
    if isinstance(expression, Apply) and expression.operator in ("^", "*", "/"):
        return starts_with_number(expression.arguments[0])
    return isinstance(expression, Number)


def is_word(expression: Expression) -> bool:
    """Whether it needs space around it in a product, as a name of several letters or a function does."""
    if isinstance(expression, Symbol):
        return len(name_parts(expression.name)[0]) > 1
    if isinstance(expression, Apply) and expression.operator == "^":
        return is_word(expression.arguments[0])
    return isinstance(expression, Apply) and expression.operator not in (*BINDINGS, "pi")


def with_indicators(expression: Expression) -> Expression:
    """A term that is there only under a condition, as a product, which takes one line where cases take two."""
    match expression:
        case Apply("if", (condition, then, otherwise)) if otherwise == ZERO:
            return multiply([with_indicators(then), Apply(INDICATOR, (condition,))])
        case Apply(_, arguments):
            return replace(expression, arguments=tuple(map(with_indicators, arguments)))
    return expression
