"""Interval arithmetic in native code: bounds on a rate while the state and time stay within bounds."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import reduce

from kompart.compiler.expressions.operators import OPERATORS
from kompart.runtime.codegen.values import Real

Interval = tuple[Real, Real]
Apply = Callable[[str, Sequence[Real]], Real]


def _hull(values: Sequence[Real]) -> Interval:
    # A NaN is 0 × ∞ or 0 / 0 at a corner, where the other corners give the extremes.
    clean = [value.compare("==", value).select(value, 0) for value in values]
    return reduce(Real.at_most, clean), reduce(Real.at_least, clean)


def _product(a: Interval, b: Interval) -> Interval:
    return _hull([x * y for x in a for y in b])


def _truth(value: Interval) -> Interval:
    low, high = value
    return ((low > 0) | (high < 0)).select(1, 0), (low.compare("!=", 0) | high.compare("!=", 0)).select(1, 0)


def bounded(operator: str, values: Sequence[Interval], exact: Apply) -> Interval:
    """`exact` applies an operator to plain numbers."""
    match operator, values:
        case "sqrt" | "log" | "log10", [(low, high)]:
            # They have no value below 0, which the leeway of an argument may reach.
            return exact(operator, [low.at_least(0)]), exact(operator, [high])
        case _ if OPERATORS[operator].rises:
            return exact(operator, [low for low, _ in values]), exact(operator, [high for _, high in values])
        case "*", _:
            return reduce(_product, values)
        case "neg", [(low, high)]:
            return -high, -low
        case "/", [top, (low, high)]:
            # A product with a reciprocal could fall just short of a whole number. A zero has the sign of its side.
            divisors = low.compare("==", 0).select(0.0, low), ((low < 0) & high.compare("==", 0)).select(-0.0, high)
            straddles = (low < 0) & (high > 0)
            divisors = straddles.select(0.0, divisors[0]), straddles.select(-0.0, divisors[1])
            return _hull([x / y for x in top for y in divisors])
        case "abs", [(low, high)]:
            return low.at_least(-high).at_least(0), high.at_least(-low)
        case "^", [(low, high), power]:
            bases = low, high, low.at_least(0).at_most(high)
            return _hull([exact("^", [base, exponent]) for base in bases for exponent in power])
        case "sin" | "cos", [(low, high)]:
            # Their slope is at most 1.
            middle, reach = exact(operator, [(low + high) * 0.5]), (high - low) * 0.5
            return (middle - reach).at_least(-1), (middle + reach).at_most(1)
        case "tan", [(low, high)]:
            first, last = exact("tan", [low]), exact("tan", [high])
            has_pole = (high - low >= math.pi) | (first > last)
            return has_pole.select(-math.inf, first), has_pole.select(math.inf, last)
        case "mod", [value, period]:
            turns = bounded("floor", [bounded("/", [value, period], exact)], exact)
            low, high = bounded("+", [value, bounded("neg", [_product(turns, period)], exact)], exact)
            return low.at_least(period[0].at_most(0)), high.at_most(period[1].at_least(0))
        case "<" | "<=", [a, b]:
            return exact(operator, [a[1], b[0]]), exact(operator, [a[0], b[1]])
        case ">" | ">=", [a, b]:
            return exact(operator, [a[0], b[1]]), exact(operator, [a[1], b[0]])
        case "==", _:
            return bounded("and", [bounded(sign, values, exact) for sign in ("<=", ">=")], exact)
        case "!=", _:
            return bounded("not", [bounded("==", values, exact)], exact)
        case "not", [value]:
            surely, maybe = _truth(value)
            return 1 - maybe, 1 - surely
        case "if", [condition, then, otherwise]:
            always, ever = (truth > 0 for truth in _truth(condition))
            either = _hull([*then, *otherwise])
            low, high = (always.select(then[i], ever.select(either[i], otherwise[i])) for i in (0, 1))
            return low, high
        case "and", _:
            return bounded("min", list(map(_truth, values)), exact)
        case "or", _:
            return bounded("max", list(map(_truth, values)), exact)
    raise TypeError(f"'{operator}' has no bounds from its arguments alone")
