"""Interval arithmetic: bounds on an operator's value while its arguments stay within bounds.

The rules are written in the model's own operators, so they serve native code and NumPy alike.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

from kompart.compiler.expressions.operators import OPERATORS

Interval = tuple[Any, Any]
"""Its ends are values of native code, or NumPy's arrays."""
Exact = Callable[[str, Sequence[Any]], Any]


def bounded(operator: str, values: Sequence[Interval], exact: Exact) -> Interval:
    """`exact` applies an operator to plain numbers."""
    return _Rules(exact).bounded(operator, values)


class _Rules:
    def __init__(self, exact: Exact) -> None:
        self._exact = exact
        self._zero = exact("pi", []) * 0
        """Added to one of Python's numbers, it gives a number of the kind that `exact` takes."""

    def _of(self, operator: str, *arguments: Any) -> Any:
        return self._exact(operator, [self._zero + a if type(a) in (int, float) else a for a in arguments])

    def _hull(self, values: Sequence[Any]) -> Interval:
        # A NaN is 0 × ∞ or 0 / 0 at a corner, where the other corners give the extremes.
        clean = [self._of("if", self._of("==", value, value), value, 0) for value in values]
        return self._of("min", *clean), self._of("max", *clean)

    def _product(self, a: Interval, b: Interval) -> Interval:
        return self._hull([x * y for x in _ends(a) for y in _ends(b)])

    def _quotient(self, top: Interval, bottom: Interval) -> Interval:
        """A product with a reciprocal could fall just short of a whole number. A zero has the sign of its side."""
        of, (low, high) = self._of, bottom
        if low is high:
            return self._hull([x / low for x in top])
        is_negative = of("<", low, 0)
        from_above = of("or", of("==", low, 0), of("and", is_negative, of(">", high, 0)))
        from_below = of("and", is_negative, of(">=", high, 0))
        divisors = of("if", from_above, 0, low), of("if", from_below, -self._zero, high)
        return self._hull([x / y for x in _ends(top) for y in divisors])

    def _truth(self, value: Interval) -> Interval:
        of, (low, high) = self._of, value
        return of("or", of(">", low, 0), of("<", high, 0)), of("or", low, high)

    def bounded(self, operator: str, values: Sequence[Interval]) -> Interval:
        of, bounded = self._of, self.bounded
        match operator, values:
            case "sqrt" | "log" | "log10", [(low, high)]:
                # They have no value below 0, which the leeway of an argument may reach.
                return of(operator, of("max", low, of("min", high, 0))), of(operator, high)
            case _ if OPERATORS[operator].rises:
                return of(operator, *(low for low, _ in values)), of(operator, *(high for _, high in values))
            case "*", _:
                return reduce(self._product, values)
            case "neg", [(low, high)]:
                return -high, -low
            case "/", [top, bottom]:
                return self._quotient(top, bottom)
            case "abs", [(low, high)]:
                return of("max", low, -high, 0), of("max", high, -low)
            case "^", [(low, high), power]:
                bases = (low,) if low is high else (low, high, of("min", of("max", low, 0), high))
                return self._hull([of("^", base, exponent) for base in bases for exponent in _ends(power)])
            case "sin" | "cos", [(low, high)]:
                # Their slope is at most 1.
                middle, reach = of(operator, (low + high) * 0.5), (high - low) * 0.5
                return of("max", middle - reach, -1), of("min", middle + reach, 1)
            case "tan", [(low, high)]:
                first, last = of("tan", low), of("tan", high)
                has_pole = of("or", of(">=", high - low, math.pi), of(">", first, last))
                return of("if", has_pole, -math.inf, first), of("if", has_pole, math.inf, last)
            case "mod", [value, period]:
                turns = bounded("floor", [self._quotient(value, period)])
                low, high = bounded("+", [value, bounded("neg", [self._product(turns, period)])])
                return of("max", low, of("min", period[0], 0)), of("min", high, of("max", period[1], 0))
            case "<" | "<=", [a, b]:
                return of(operator, a[1], b[0]), of(operator, a[0], b[1])
            case ">" | ">=", [a, b]:
                return of(operator, a[0], b[1]), of(operator, a[1], b[0])
            case "==", _:
                return bounded("and", [bounded(sign, values) for sign in ("<=", ">=")])
            case "!=", _:
                return bounded("not", [bounded("==", values)])
            case "not", [value]:
                surely, maybe = self._truth(value)
                return 1 - maybe, 1 - surely
            case "if", [condition, then, otherwise]:
                (always, ever), either = self._truth(condition), self._hull([*then, *otherwise])
                low, high = (of("if", always, then[i], of("if", ever, either[i], otherwise[i])) for i in (0, 1))
                return low, high
            case "and", _:
                return bounded("min", list(map(self._truth, values)))
            case "or", _:
                return bounded("max", list(map(self._truth, values)))
        raise TypeError(f"'{operator}' has no bounds from its arguments alone")


def _ends(interval: Interval) -> Sequence[Any]:
    """A constant has only one."""
    return interval[:1] if interval[0] is interval[1] else interval
