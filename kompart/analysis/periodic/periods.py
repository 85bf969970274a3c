"""Reads the periods of an expression from its form, and finds a period that several share."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from kompart.compiler.expressions.nodes import (
    TIME,
    ZERO,
    Apply,
    Expression,
    Number,
    Symbol,
    add,
    divide,
    multiply,
    negate,
    number,
)
from kompart.compiler.expressions.operators import RELATIONS
from kompart.runtime.pulses.forms import WAVES, has_time, least_common_multiple

MOST_REPEATS = 100
"""Of the longest period in a common one. A week and a year of 365.25 days need 28."""
_WHOLE = 1e-11
"""A ratio of periods that is within this share of a whole number is one, but for rounding."""
_PI = Apply("pi", ())


class PeriodReader:
    """Over a time P that is a multiple of all `periods`, an expression rises by P times its drift.

    So `t` and `floor(t)` drift at the rate 1, and `t - floor(t)` and `cos(t)` do not drift.
    """

    def __init__(self, varying: Collection[str]) -> None:
        """`varying` are the compartments and the parameters that change during a run."""
        self._varying = frozenset((*varying, TIME.name))
        self.periods: list[Expression] = []
        self.drifts: list[Expression] = []
        """What has been read is periodic if all of these are 0."""
        self.has_waves = False
        """Whether time passes through a function that repeats."""

    def read(self, expression: Expression) -> None:
        """Its `let` names have been written out."""
        self._require_none(self.drift(expression))

    def _require_none(self, drift: Expression) -> None:
        if drift != ZERO:
            self.drifts.append(drift)

    def _is_constant(self, expression: Expression) -> bool:
        return self._varying.isdisjoint(expression.names)

    def drift(self, expression: Expression) -> Expression:
        if not has_time(expression):
            return ZERO
        if isinstance(expression, Symbol):
            return Number(expression.scale)
        assert isinstance(expression, Apply)
        match expression:
            case Apply("+", terms):
                return add(map(self.drift, terms))
            case Apply("neg", (inner,)):
                return _negated(self.drift(inner))
            case Apply("*", factors):
                return self._of_product(factors)
            case Apply("/", (top, bottom)) if self._is_constant(bottom):
                drift = self.drift(top)
                return ZERO if drift == ZERO else divide(drift, bottom)
            case Apply("floor" | "ceil", (inner,)):
                if (drift := self.drift(inner)) != ZERO:
                    self.periods.append(divide(number(1), drift))
                return drift
            case Apply("abs", (Apply(wave, (angle,)),)) if wave in WAVES:
                self._repeat(angle, _PI)
            case Apply("^", (Apply(wave, (angle,)), Number(power))) if wave in WAVES and power % 2 == 0:
                self._repeat(angle, _PI)
            case Apply("tan", (angle,)):
                self._repeat(angle, _PI)
            case Apply(wave, (angle,)) if wave in WAVES:
                self._repeat(angle, multiply([number(2), _PI]))
            case Apply("mod", (inner, length)) if self._is_constant(length):
                self._repeat(inner, length)
            case Apply(relation, (left, right)) if relation in RELATIONS:
                self._require_none(add([self.drift(left), _negated(self.drift(right))]))
            case _:
                for argument in expression.arguments:
                    self.read(argument)
        return ZERO

    def _repeat(self, argument: Expression, length: Expression) -> None:
        if (drift := self.drift(argument)) != ZERO:
            self.periods.append(divide(length, drift))
            self.has_waves = True

    def _of_product(self, factors: Sequence[Expression]) -> Expression:
        constants = [factor for factor in factors if self._is_constant(factor)]
        drifts = [self.drift(factor) for factor in factors if not self._is_constant(factor)]
        scaled = [ZERO if drift == ZERO else multiply([*constants, drift]) for drift in drifts]
        if len(scaled) == 1:
            return scaled[0]
        for drift in scaled:
            self._require_none(drift)
        return ZERO


def _negated(drift: Expression) -> Expression:
    return ZERO if drift == ZERO else negate(drift)


def common_period(periods: Sequence[float]) -> float | None:
    """Of a model's seasons and campaigns, if they have one."""
    return least_common_multiple(periods, MOST_REPEATS, _WHOLE)
