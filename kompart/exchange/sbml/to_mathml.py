"""Writes expressions as libSBML's trees of MathML."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from fractions import Fraction
from itertools import pairwise
from typing import Any

from kompart.compiler.expressions.nodes import (
    ONE,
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
from kompart.compiler.expressions.operators import CONDITIONS, OPERATORS
from kompart.compiler.indices import Series
from kompart.exchange.sbml.document import library

_INTEGERS, _DECIMALS = 2**31, 10**15
"""What libSBML holds as an integer, and the digits that it writes of any other number. So 1/7 is written as that."""


def _node(kind: str, *children: Any) -> Any:
    node = library().ASTNode(getattr(library(), f"AST_{kind}"))
    for child in children:
        node.addChild(child)
    return node


def to_mathml(expression: Expression, ids: Mapping[str, str], is_condition: bool = False) -> Any:
    """SBML keeps conditions and numbers apart, so each is turned into the other where it must be."""
    gives_condition = isinstance(expression, Apply) and expression.operator in CONDITIONS
    if gives_condition and not is_condition:
        return to_mathml(Apply("if", (expression, ONE, ZERO)), ids)
    if is_condition and not gives_condition:
        return to_mathml(Apply("!=", (expression, ZERO)), ids, is_condition=True)
    if isinstance(expression, Number):
        exact = expression.value
        if _DECIMALS % exact.denominator and max(exact.numerator, exact.denominator) < _INTEGERS:
            return to_mathml(divide(number(exact.numerator), number(exact.denominator)), ids)
        is_whole = exact.denominator == 1 and exact < _INTEGERS
        node = _node("INTEGER" if is_whole else "REAL")
        node.setValue(int(exact) if is_whole else float(exact))
        return node
    if isinstance(expression, Symbol):
        node = _node("NAME_TIME" if expression == TIME else "NAME")
        node.setName(TIME.name if expression == TIME else ids[expression.name])
        if expression.scale == 1:
            return node
        factor = divide(number(expression.scale.numerator), number(expression.scale.denominator))
        return _node("TIMES", node, to_mathml(factor, ids))
    operator = OPERATORS[expression.operator]
    if operator.sbml is None:
        return _written_out(expression, ids)
    return _node(operator.sbml, *(to_mathml(part, ids, operator.kind == "logic") for part in expression.arguments))


def _written_out(expression: Apply, ids: Mapping[str, str]) -> Any:
    """An operator for which libSBML has no node with the same arguments."""

    def value(part: Expression) -> Any:
        return to_mathml(part, ids)

    def piecewise(pieces: Iterable[tuple[Expression, Expression]], otherwise: Expression) -> Any:
        nodes = (node for then, test in pieces for node in (value(then), to_mathml(test, ids, is_condition=True)))
        return _node("FUNCTION_PIECEWISE", *nodes, value(otherwise))

    match expression:
        case Apply("if", (condition, then, otherwise)):
            return piecewise([(then, condition)], otherwise)
        case Apply("interpolate", (time,), series):
            return piecewise(_pieces(time, series), number(float(series.table.values[1, -1])))
        case Apply("factorial", (x,)):
            return _node("FUNCTION_FACTORIAL", value(Apply("floor", (x,))))
        case Apply("mod", (a, period)):
            return value(add([a, negate(multiply([period, Apply("floor", (divide(a, period),))]))]))
        case Apply("sqrt", (x,)):
            return _node("FUNCTION_ROOT", value(number(2)), value(x))
        case Apply("log10", (x,)):
            return _node("FUNCTION_LOG", value(number(10)), value(x))
    # Strata and their numbers are written out before the export, and accumulations are only in outputs.
    raise NotImplementedError(f"'{expression.operator}' has no form in SBML")


def _pieces(time: Expression, series: Series) -> list[tuple[Expression, Expression]]:
    points = [(Fraction(repr(t)), Fraction(repr(v))) for t, v in series.table.values.T.tolist()]
    pieces: list[tuple[Expression, Expression]] = [(number(points[0][1]), Apply("<", (time, number(points[0][0]))))]
    for (start, level), (end, following) in pairwise(points):
        slope = 0 if series.holds or end == start else (following - level) / (end - start)
        rise = multiply([number(slope), add([time, negate(number(start))])]) if slope else ZERO
        pieces.append((add([number(level), rise]), Apply("<", (time, number(end)))))
    return pieces
