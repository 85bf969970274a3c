"""Rewrites differences that lose all their digits near zero, such as 1 − exp(−x), into forms that keep them.

As it is written, that force of infection is exactly 0 once x is below 1e-16, and an infection in a trough would die.
"""

from __future__ import annotations

from dataclasses import replace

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
    operands,
)

_TWO = number(2)


def without_cancellation(expression: Expression) -> Expression:
    """For numbers alone: its conditions are not the model's, and no solver needs to watch them."""
    if not isinstance(expression, Apply):
        return expression
    parts = tuple(map(without_cancellation, expression.arguments))
    if any(part is not argument for part, argument in zip(parts, expression.arguments, strict=True)):
        expression = replace(expression, arguments=parts)
    if expression.operator == "log":
        return _log(parts[0])
    if expression.operator == "+" and len(parts) == 2:
        for first, second in (parts, parts[::-1]):
            if (found := _sum(first, second)) is not None:
                return found
            if (found := _sum(negate(first), negate(second))) is not None:
                return negate(found)
    return expression


def _sum(first: Expression, second: Expression) -> Expression | None:
    is_one = first == ONE
    match second:
        case Apply("neg", (Apply("exp", (exponent,)),)) if is_one:
            return negate(_expm1(exponent))
        case Apply("neg", (Apply("^", (base, power)),)) if is_one and _may_be_near_one(base, power):
            accurate = negate(_expm1(multiply([power, _log(base)])))
            return Apply("if", (Apply(">", (base, ZERO)), accurate, add([first, second])))
        case Apply("neg", (Apply("/", (top, bottom)),)) if is_one and (rest := _besides(top, bottom)):
            return divide(rest, bottom)
        case Apply("tanh", (argument,)) if is_one:
            return _one_plus_tanh(argument)
        case Apply("neg", (Apply("tanh", (argument,)),)) if is_one:
            return _one_plus_tanh(negate(argument))
        case Apply("neg", (Apply("tanh", (b,)),)) if isinstance(first, Apply) and first.operator == "tanh":
            [a] = first.arguments
            low = add([_one_plus_tanh(a), negate(_one_plus_tanh(b))])
            high = add([_one_plus_tanh(negate(b)), negate(_one_plus_tanh(negate(a)))])
            return Apply("if", (Apply("<", (add([a, b]), ZERO)), low, high))
    return None


def _may_be_near_one(base: Expression, power: Expression) -> bool:
    return not isinstance(power, Number) or _besides(ONE, base) is not None


def _besides(term: Expression, total: Expression) -> Expression | None:
    """The rest of a sum that has this term."""
    terms = list(operands(total, "+"))
    if len(terms) < 2 or term not in terms:
        return None
    terms.remove(term)
    return add(terms)


def _expm1(x: Expression) -> Expression:
    return multiply([Apply("tanh", (divide(x, _TWO),)), Apply("+", (Apply("exp", (x,)), ONE))])


def _one_plus_tanh(x: Expression) -> Expression:
    return divide(_TWO, Apply("+", (ONE, Apply("exp", (negate(multiply([_TWO, x])),)))))


def _log(argument: Expression) -> Expression:
    """Of 1 + x, it corrects for the rounding of that sum (Goldberg 1991, theorem 4)."""
    if (x := _besides(ONE, argument)) is None:
        return Apply("log", (argument,))
    total = Apply("+", (ONE, x))
    corrected = multiply([Apply("log", (total,)), divide(x, Apply("+", (total, negate(ONE))))])
    return Apply("if", (Apply("==", (total, ONE)), x, corrected))
