"""Expressions and numbers for reading in a terminal."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextvars import ContextVar

from kompart.compiler.expressions.nodes import Apply, Expression
from kompart.compiler.expressions.printer import Binding, Code, Notation
from kompart.compiler.indices import Variable
from kompart.render.math.digits import LARGEST_ROUNDED, MOST, USUAL, Exact, chosen, rounded
from kompart.render.math.notation import CASES, DERIVED_R0, INTEGRAL, Mathematics, starts_with_number
from kompart.render.words import phrase, separator, term, with_decimal_mark

CALENDAR_UNITS = ("second", "minute", "hour", "day", "week", "month", "year")
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_LARGEST_IN_FULL = 1e12
"""A population is easier to read with all its digits than with a power of ten."""

r0_spelling = ContextVar("r0_spelling", default="R0")
"""Another is set where the derived number stands beside a model's own R0."""


class Readable(Mathematics, Code):
    MINUS = Notation.MINUS
    SIGNS = Notation.SIGNS

    def product(self, factors: Sequence[Expression], written: Sequence[str]) -> str:
        text = written[0]
        for factor, piece in zip(factors[1:], written[1:], strict=True):
            if not (text.endswith(")") and piece.startswith("(")):
                text += " · " if starts_with_number(factor) else " "
            text += piece
        return text

    def number(self, digits: str, power: int) -> str:
        return super().number(with_decimal_mark(digits), power)

    def arguments(self, written: Sequence[str]) -> str:
        return f"{separator()} ".join(written)

    def symbol(self, name: str) -> str:
        return r0_spelling.get() if name == DERIVED_R0 else name

    def power(self, base: str, exponent: Expression) -> str:
        text = self(exponent)
        return base + text.translate(_RAISED) if text.isascii() and text.isdigit() else super().power(base, exponent)

    def sum(self, body: Expression, variable: Variable) -> str:
        return f"Σ_{variable.name}({self(body)})"

    def function(self, call: Apply) -> str:
        if call.operator == INTEGRAL:
            return f"∫₀^{self(call.arguments[1])} {self.at_least(call.arguments[0], Binding.PRODUCT)} dt"
        if call.operator == CASES:
            return f"{{{'; '.join(map(' '.join, self.cases(call)))}}}"
        return f"√({self(call.arguments[0])})" if call.operator == "sqrt" else super().function(call)


readable = Readable()


def figure(value: float | None, digits: int = USUAL) -> str:
    """A number for people, with these digits unless others have been chosen."""
    if value is None:
        return phrase("unknown")
    if chosen.get() is not None:
        is_exact = isinstance(value, Exact | int)
        value, digits = value if is_exact else rounded(value), MOST
        if LARGEST_ROUNDED <= abs(value) < math.inf and not is_exact:
            mantissa, _, power = f"{value:.{MOST - 1}e}".partition("e")
            return with_decimal_mark(f"{mantissa.rstrip('0').rstrip('.')}e{power}")
    elif 10**digits <= abs(value) < _LARGEST_IN_FULL:
        return f"{value:.0f}"
    return with_decimal_mark(f"{value + 0.0:.{digits}g}")


def plural(unit: str) -> str:
    """Of a unit of time. Words of other languages stay as they are."""
    return term(f"{unit}s" if unit in CALENDAR_UNITS else unit.replace("unit of", "units of"))
