"""What the form of an expression tells of its course in time. Each `let` in it has been written out."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from kompart.compiler.expressions.differentiate import partials
from kompart.compiler.expressions.nodes import (
    ONE,
    TIME,
    ZERO,
    Apply,
    Expression,
    Number,
    divide,
    multiply,
    negate,
    number,
    substitute,
)
from kompart.compiler.expressions.operators import OPERATORS
from kompart.compiler.indices import Series

WAVES = ("sin", "cos")
GENTLE_DEGREE = 4
"""A polynomial in time and in sine waves has no calm stretch in which to hide a pulse, up to about this degree."""
_PIECEWISE = ("sum", "abs", "min", "max", "mod", "interpolate", "sqrt", "log", "log10")
"""Between their switches, these make nothing steeper than their arguments are."""


def has_time(expression: Expression) -> bool:
    return TIME.name in expression.names


def is_stepped(part: Apply) -> bool:
    """Whether it is constant between its jumps."""
    return OPERATORS[part.operator].continuity == "steps" or (isinstance(part.detail, Series) and part.detail.holds)


def drifting_parts(expression: Expression) -> Iterator[Expression]:
    """Each part that changes with time between switches, the outer before the inner."""
    if has_time(expression) and not (isinstance(expression, Apply) and is_stepped(expression)):
        yield expression
        if isinstance(expression, Apply):
            for argument in expression.arguments:
                yield from drifting_parts(argument)


def has_operator(expression: Expression, *operators: str) -> bool:
    """Whether time passes through one of these."""
    return any(isinstance(part, Apply) and part.operator in operators for part in drifting_parts(expression))


def degree(expression: Expression, loosely: bool = False) -> float:
    """As a polynomial in time, or infinity. `loosely`, it may be one in sine waves too, and only between switches."""
    if not has_time(expression):
        return 0
    match expression:
        case Apply("+" | "neg", arguments):
            return max(degree(argument, loosely) for argument in arguments)
        case Apply("*", arguments):
            return sum(degree(argument, loosely) for argument in arguments)
        case Apply("/", (top, bottom)) if degree(bottom, loosely) == 0:
            return degree(top, loosely)
        case Apply("^", (base, Number(power))) if power > 0 and (loosely or power.denominator == 1):
            return degree(base, loosely) * math.ceil(power)
        case Apply(operator, arguments) if loosely:
            if is_stepped(expression):
                return 0
            inner = max(degree(argument, loosely) for argument in arguments)
            return inner if operator in (*WAVES, *_PIECEWISE, "if") or inner == 0 else math.inf
        case Apply():
            return math.inf
    return 1


def is_gentle(expression: Expression) -> bool:
    return degree(expression, loosely=True) <= GENTLE_DEGREE


def slope(expression: Expression) -> Expression:
    return partials(expression, [TIME.name]).get(TIME, ZERO)


def at_zero(expression: Expression) -> Expression:
    return substitute(expression, {TIME.name: ZERO})


def root(line: Expression) -> Expression:
    return negate(divide(at_zero(line), at_zero(slope(line))))


def factors(expression: Expression) -> list[Expression]:
    """Up to the sign. Each divisor is given as its reciprocal."""
    match expression:
        case Apply("*" | "neg", arguments):
            return [factor for argument in arguments for factor in factors(argument)]
        case Apply("/", (top, bottom)):
            return [*factors(top), *map(_reciprocal, factors(bottom))]
    return [expression]


def _reciprocal(factor: Expression) -> Expression:
    match factor:
        case Apply("/", (_, bottom)):
            return bottom
    return Apply("/", (ONE, factor))


def periods(expression: Expression) -> list[Expression] | None:
    """Those of the waves and the `mod` through which time enters it, or None if it enters in another way too."""
    match expression:
        case _ if not has_time(expression):
            return []
        case Apply("sin" | "cos" | "tan", (line,)) if degree(line) == 1:
            return [divide(multiply([number(2), Apply("pi", ())]), at_zero(slope(line)))]
        case Apply("mod", (line, period)) if degree(line) == 1 and not has_time(period):
            return [divide(period, at_zero(slope(line)))]
        case Apply(_, arguments):
            found: list[Expression] = []
            for inner in map(periods, arguments):
                if inner is None:
                    return None
                found += inner
            return found
    return None


def least_common_multiple(periods: Sequence[float], most_repeats: int, rounding: float) -> float | None:
    """None if it is longer than so many of the longest period. A ratio may miss a whole number by the share given."""
    if not periods or not all(0 < period < math.inf for period in periods):
        return None
    candidates = max(periods) * np.arange(1, most_repeats + 1)
    ratios = candidates[:, None] / np.array(periods)
    fits = np.all(np.abs(ratios - np.rint(ratios)) <= rounding * ratios, axis=1)
    return float(candidates[np.argmax(fits)]) if fits.any() else None
