"""Writes a node that is constant in time as an expression of the language."""

from __future__ import annotations

from collections import Counter
from fractions import Fraction

from kompart.compiler.expressions.nodes import Apply, Expression, Number, Symbol, add, divide, multiply, negate
from kompart.inference.identifiability.circuit import Node

_DECIMAL_PLACES = 20
"""A number with more is written as a fraction, so that it stays exact."""


def written(node: Node) -> Expression:
    terms = sorted(node.terms.items(), key=lambda term: (term[1] < 0, _first_variables(term[0])))
    return add(_term(part, weight) for part, weight in terms)


def _first_variables(node: Node) -> list[int]:
    if node.kind == "variable":
        return [node.position]
    return sorted(position for part in node.arguments for position in _first_variables(part))


def _term(node: Node, weight: Fraction) -> Expression:
    size = abs(weight)
    is_decimal = 10**_DECIMAL_PLACES % size.denominator == 0
    above: list[Expression] = [Number(size if is_decimal else Fraction(size.numerator))]
    below: list[Expression] = [] if is_decimal else [Number(Fraction(size.denominator))]
    for factor, power in sorted(_powers(node).items(), key=lambda item: (item[0].kind != "variable", item[0].position)):
        if power and factor.kind != "one":
            base = _factor(factor)
            raised = base if abs(power) == 1 else Apply("^", (base, Number(Fraction(abs(power)))))
            (above if power > 0 else below).append(raised)
    term = divide(multiply(above), multiply(below))
    return negate(term) if weight < 0 else term


def _powers(node: Node) -> Counter[Node]:
    powers: Counter[Node] = Counter()
    for factor in node.factors:
        if factor.kind == "inverse":
            powers.subtract(_powers(factor.arguments[0]))
        else:
            powers[factor] += 1
    return powers


def _factor(node: Node) -> Expression:
    if node.kind == "variable":
        return Symbol(node.name)
    if node.kind == "sum":
        return written(node)
    if node.as_power is None:
        return Apply(node.kind, tuple(map(written, node.arguments)))
    base, exponent = node.as_power
    if exponent.exact == Fraction(1, 2):
        return Apply("sqrt", (written(base),))
    return Apply("^", (written(base), written(exponent)))
