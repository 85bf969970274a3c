"""Cancels the sizes of SBML's compartments, which turning concentrations into amounts puts all over a rate."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

from kompart.compiler.expressions.nodes import ONE, Apply, Expression, Symbol, add, divide, is_negated, multiply, negate

Powers = dict[str, int]


def cancelled(expression: Expression, sizes: Collection[str]) -> Expression:
    """V * k * (A / V) * (B / V) comes to k * A * B / V."""
    return _rebuilt(*_split(expression, sizes))


def _rebuilt(rest: Expression, powers: Powers) -> Expression:
    if is_negated(rest):
        return negate(_rebuilt(negate(rest), powers))
    above, below = ([Symbol(name) for name, power in powers.items() for _ in range(sign * power)] for sign in (1, -1))
    return _product([rest, *above], below)


def _product(above: Sequence[Expression], below: Sequence[Expression]) -> Expression:
    """One fraction."""
    sides: tuple[list[Expression], list[Expression]] = [], []
    for side, factors in enumerate((above, below)):
        for factor in factors:
            is_fraction = isinstance(factor, Apply) and factor.operator == "/"
            top, bottom = factor.arguments if isinstance(factor, Apply) and is_fraction else (factor, ONE)
            sides[side].append(top)
            sides[1 - side].append(bottom)
    return divide(multiply(sides[0]), multiply(sides[1]))


def _split(expression: Expression, sizes: Collection[str]) -> tuple[Expression, Powers]:
    if isinstance(expression, Symbol) and expression.name in sizes:
        return ONE, {expression.name: 1}
    if not isinstance(expression, Apply):
        return expression, {}
    operator = expression.operator
    if operator not in ("*", "/", "+", "neg"):
        return replace(expression, arguments=tuple(cancelled(part, sizes) for part in expression.arguments)), {}
    rests, powers = zip(*(_split(part, sizes) for part in expression.arguments), strict=True)
    if operator == "neg":
        return negate(rests[0]), powers[0]
    if operator == "+":
        lowest = {name: min((own.get(name, 0) for own in powers), key=abs) for name in powers[0]}
        common = {name: power for name, power in lowest.items() if power}
        left = ({name: own.get(name, 0) - common.get(name, 0) for name in (*own, *common)} for own in powers)
        return add(map(_rebuilt, rests, left)), common
    total = Counter(powers[0])
    for own in powers[1:]:
        total.update({name: power if operator == "*" else -power for name, power in own.items()})
    negated = [is_negated(rest) for rest in rests]
    plain = [negate(rest) if has_minus else rest for rest, has_minus in zip(rests, negated, strict=True)]
    rest = _product(plain, []) if operator == "*" else _product(plain[:1], plain[1:])
    rest = negate(rest) if sum(negated) % 2 else rest
    return rest, {name: power for name, power in total.items() if power}
