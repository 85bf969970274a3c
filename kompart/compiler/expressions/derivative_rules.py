"""The derivative of each operator, given the derivatives of its arguments. `operators.py` says whose each rule is."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from kompart.compiler.expressions.nodes import (
    ONE,
    ZERO,
    Apply,
    Expression,
    Number,
    add,
    divide,
    multiply,
    negate,
    number,
)
from kompart.compiler.indices import DataTable, Series

Derivatives: TypeAlias = Sequence[Expression]
"""One for each argument, and not all of them zero."""
Rule: TypeAlias = Callable[[Apply, Derivatives], Expression]

_TWO = number(2)


def _times(*factors: Expression) -> Expression:
    return ZERO if ZERO in factors else multiply(factors)


def _over(numerator: Expression, denominator: Expression) -> Expression:
    return ZERO if numerator == ZERO else divide(numerator, denominator)


def _minus(expression: Expression) -> Expression:
    return ZERO if expression == ZERO else negate(expression)


def _if(condition: Expression, then: Expression, otherwise: Expression) -> Expression:
    return then if then == otherwise else Apply("if", (condition, then, otherwise))


def constant(node: Apply, derivatives: Derivatives) -> Expression:
    """Also for what is constant between its jumps."""
    return ZERO


def linear(node: Apply, derivatives: Derivatives) -> Expression:
    return replace(node, arguments=tuple(derivatives))


def sum_of_terms(node: Apply, derivatives: Derivatives) -> Expression:
    return add(derivative for derivative in derivatives if derivative is not ZERO)


def negation(node: Apply, derivatives: Derivatives) -> Expression:
    return _minus(derivatives[0])


def product(node: Apply, derivatives: Derivatives) -> Expression:
    factors = node.arguments
    return add(_times(*factors[:i], derivative, *factors[i + 1 :]) for i, derivative in enumerate(derivatives))


def quotient(node: Apply, derivatives: Derivatives) -> Expression:
    """Through the quotient itself, since the denominator's square could overflow or underflow."""
    denominator = node.arguments[1]
    return add([_over(derivatives[0], denominator), _minus(_over(_times(node, derivatives[1]), denominator))])


def power(node: Apply, derivatives: Derivatives) -> Expression:
    base, exponent = node.arguments
    lowered = number(exponent.value - 1) if isinstance(exponent, Number) else add([exponent, negate(ONE)])
    raised = base if lowered == ONE else Apply("^", (base, lowered))
    if lowered == ZERO:
        raised = ONE
    # 0 to any positive power is 0, though its logarithm is not finite.
    by_exponent = _if(Apply("==", (node, ZERO)), ZERO, _times(node, Apply("log", (base,))))
    return add([_times(exponent, raised, derivatives[0]), _times(by_exponent, derivatives[1])])


def exp(node: Apply, derivatives: Derivatives) -> Expression:
    return _times(node, derivatives[0])


def log(node: Apply, derivatives: Derivatives) -> Expression:
    return _over(derivatives[0], node.arguments[0])


def log10(node: Apply, derivatives: Derivatives) -> Expression:
    return _over(derivatives[0], _times(node.arguments[0], Apply("log", (number(10),))))


def sqrt(node: Apply, derivatives: Derivatives) -> Expression:
    return _over(derivatives[0], _times(_TWO, node))


def sin(node: Apply, derivatives: Derivatives) -> Expression:
    return _times(Apply("cos", node.arguments), derivatives[0])


def cos(node: Apply, derivatives: Derivatives) -> Expression:
    return _minus(_times(Apply("sin", node.arguments), derivatives[0]))


def tan(node: Apply, derivatives: Derivatives) -> Expression:
    return _times(add([ONE, _times(node, node)]), derivatives[0])


def tanh(node: Apply, derivatives: Derivatives) -> Expression:
    return _times(add([ONE, negate(_times(node, node))]), derivatives[0])


def absolute(node: Apply, derivatives: Derivatives) -> Expression:
    return _if(Apply("<", (node.arguments[0], ZERO)), _minus(derivatives[0]), derivatives[0])


def extreme(node: Apply, derivatives: Derivatives) -> Expression:
    """Of `min` or `max`: that of the first argument that gives the value."""
    result = derivatives[-1]
    for argument, derivative in zip(node.arguments[-2::-1], derivatives[-2::-1], strict=True):
        result = _if(Apply("==", (argument, node)), derivative, result)
    return result


def modulo(node: Apply, derivatives: Derivatives) -> Expression:
    periods = Apply("floor", (divide(*node.arguments),))
    return add([derivatives[0], _minus(_times(periods, derivatives[1]))])


def choice(node: Apply, derivatives: Derivatives) -> Expression:
    return _if(node.arguments[0], derivatives[1], derivatives[2])


def interpolation(node: Apply, derivatives: Derivatives) -> Expression:
    """The slope of a table is a table of steps, which is 0 before the first time and after the last."""
    series: Series = node.detail
    if series.holds:
        return ZERO
    times, values = series.table.values
    slopes = np.array([[np.nextafter(times[0], -np.inf), *times], [0, *np.diff(values) / np.diff(times), 0]])
    return _times(replace(node, detail=Series(DataTable(slopes), holds=True)), derivatives[0])
