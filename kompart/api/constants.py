"""Reads a number that is written as arithmetic, such as 1/12, with no model at hand."""

from __future__ import annotations

import math
import re
from fractions import Fraction

from kompart.compiler.expressions.evaluate import Evaluator
from kompart.compiler.expressions.nodes import Apply, Expression, Number
from kompart.compiler.names import Names
from kompart.compiler.resolver import Resolver
from kompart.diagnostics import ModelError, Problems, Source, misuse
from kompart.grammar.parser import parse_expression

_EXACT_BITS = 4096
"""A power that would be longer than this is worked out in floating point."""
_ROUNDING = 1e-15
"""How far, relatively, a function's result may lie from the whole number that it stands for."""
_LIKE_A_DATE = re.compile(r"\d+([-/.])\d+\1\d+\b|\d{4}-\d\d?$")


def _exact(expression: Expression) -> Fraction:
    """Decimals are exact, as they are in a model's algebra, so that 0.1 * 30 is 3."""
    match expression:
        case Number(value):
            return value
        case Apply("neg", (inner,)):
            return -_exact(inner)
        case Apply("+", terms):
            return sum(map(_exact, terms), Fraction(0))
        case Apply("*", factors):
            return math.prod(map(_exact, factors), start=Fraction(1))
        case Apply("/", (numerator, denominator)):
            return _exact(numerator) / _exact(denominator)
        case Apply("^", arguments):
            base, exponent = map(_exact, arguments)
            bits = max(base.numerator.bit_length(), base.denominator.bit_length())
            if exponent.denominator == 1 and bits * abs(exponent) <= _EXACT_BITS:
                return base**exponent.numerator
        case Apply("floor", (inner,)):
            return Fraction(math.floor(_exact(inner)))
        case Apply("ceil", (inner,)):
            return Fraction(math.ceil(_exact(inner)))
    return Fraction(float(Evaluator({}, {})(expression)))


def _value(text: str, purpose: str, kind: str) -> Fraction:
    opening, problems = f"{purpose} takes {kind}, and got '{text[:60]}'", Problems()
    remedy = "write a number, or arithmetic on numbers such as 10*365"
    try:
        expression = Resolver(Names({}), problems).expression(parse_expression(Source(purpose, text)))
        problems.raise_if_failed()
    except ModelError as failure:
        first = failure.diagnostics[0]
        # The remedy for an unknown name is to declare it, and that for syntax speaks of a model's lines.
        reason = f": {first.message}" if first.code in ("E003", "E102", "E201", "E205", "E303") else ""
        raise misuse(opening + reason, remedy) from None
    if expression.names:
        raise misuse(opening, remedy)
    try:
        value = _exact(expression)
        float(value)
    except (ZeroDivisionError, OverflowError, ValueError):
        raise misuse(f"{opening}, which comes to no finite number", "look for a division by zero") from None
    return value


def number(text: str, purpose: str) -> float:
    """`purpose` is what messages call it, such as --step."""
    return float(_value(text, purpose, "a number"))


def whole_number(text: str, purpose: str) -> int:
    value = _value(text, purpose, "a whole number")
    if abs(value - round(value)) > _ROUNDING * abs(value):
        message = f"{purpose} takes a whole number, and '{text[:60]}' is {float(value):.15g}"
        raise misuse(message, "round it, as floor(…) and ceil(…) do")
    return round(value)


def date_or_number(text: str) -> str | float:
    """Arithmetic is worked out. All else stays text, so that 2025-03-01 is never taken for a subtraction."""
    from kompart.sheets.dates import interpretations

    if _LIKE_A_DATE.match(text.strip()) or interpretations(text):
        return text
    try:
        return number(text, "--start")
    except ModelError:
        return text
