"""Rates as exact ratios of polynomials in the compartments, at one set of values."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any, TypeAlias

import numpy as np

from kompart.analysis.algebra.polynomials import Poly, modest, times
from kompart.compiler.expressions.evaluate import Evaluator
from kompart.compiler.expressions.nodes import Apply, Expression, Symbol
from kompart.diagnostics import NoFormulaError

Ratio: TypeAlias = tuple[Poly, Poly]

_SIMPLE_DENOMINATOR, _ROUNDING = 10**7, 1e-15
"""A float stands for a fraction if that has no larger denominator, and is no further off."""
_HIGHEST_POWER = 8


class ZeroDenominatorError(NoFormulaError):
    def __str__(self) -> str:
        return "it divides by zero"


@lru_cache(maxsize=1024, typed=True)
def _exact(value: float | Fraction) -> Fraction:
    """The simple fraction that a float stands for, so that 1/3 + 2/3 is 1."""
    if not np.isfinite(float(value)):
        raise NoFormulaError("a rate is not finite")
    simple = Fraction(value).limit_denominator(_SIMPLE_DENOMINATOR)
    return simple if abs(simple - Fraction(value)) <= _ROUNDING * abs(float(value)) else Fraction(repr(float(value)))


def cancelled(top: Poly, bottom: Poly) -> Ratio:
    if bottom.is_zero():
        raise ZeroDenominatorError
    if bottom.is_one():
        return modest(top), bottom
    common = modest(top).gcd(modest(bottom)) * bottom.leading_coefficient()
    return top / common, bottom / common


def plus(a: Ratio, b: Ratio) -> Ratio:
    return cancelled(times(a[0], b[1]) + times(b[0], a[1]), times(a[1], b[1]))


def product(a: Ratio, b: Ratio) -> Ratio:
    return cancelled(times(a[0], b[0]), times(a[1], b[1]))


def _refuse(expression: Expression) -> Poly:
    raise NoFormulaError("a rate is not a ratio of polynomials")


class Rationals:
    def __init__(
        self,
        context: Any,
        variables: Mapping[str, Poly],
        compartments: Collection[str],
        values: Mapping[str, float],
        other: Callable[[Expression], Poly] = _refuse,
    ) -> None:
        """A compartment that has no variable is empty. `other` is asked for each part that is not rational."""
        self._context, self._variables, self._compartments = context, variables, frozenset(compartments)
        self._evaluate, self._other = Evaluator(values, {}), other
        self.one = context.constant(1)

    def constant(self, value: float | Fraction) -> Ratio:
        exact = _exact(value)
        return self._context.constant(exact.numerator) / exact.denominator, self.one

    def __call__(self, expression: Expression) -> Ratio:
        match expression:
            case Symbol(name, scale) if name in self._compartments:
                return product(self.constant(scale), (self._variables.get(name, 0 * self.one), self.one))
            case Apply("+" | "*" as operator, parts):
                return reduce(plus if operator == "+" else product, map(self, parts))
            case Apply("neg", (part,)):
                return product(self.constant(-1), self(part))
            case Apply("/", (top, bottom)):
                return product(self(top), self(bottom)[::-1])
            case Apply("if", (condition, then, otherwise)) if self._is_constant(condition):
                return self(then if self._evaluate(condition) else otherwise)
            case Apply("^", (base, power)) if self._is_small_whole(power):
                count = int(self._evaluate(power))
                factor = self(base) if count > 0 else self(base)[::-1]
                return reduce(product, [factor] * abs(count), self.constant(1))
        if self._is_constant(expression):
            return self.constant(float(self._evaluate(expression)))
        return self._other(expression), self.one

    def _is_constant(self, expression: Expression) -> bool:
        return expression.names.isdisjoint(self._compartments)

    def _is_small_whole(self, power: Expression) -> bool:
        return self._is_constant(power) and self._evaluate(power) in range(-_HIGHEST_POWER, _HIGHEST_POWER + 1)
