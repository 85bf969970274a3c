"""Writes expressions as libSBML's trees."""

from __future__ import annotations

from collections.abc import Mapping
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
from kompart.compiler.indices import Series
from kompart.exchange.sbml.document import library

_CONDITIONS = {
    **{
        sign: f"RELATIONAL_{name}"
        for sign, name in zip(("<", "<=", ">", ">=", "==", "!="), ("LT", "LEQ", "GT", "GEQ", "EQ", "NEQ"), strict=True)
    },
    **{word: f"LOGICAL_{word.upper()}" for word in ("and", "or", "not")},
}
_KINDS = {
    "+": "PLUS", "*": "TIMES", "/": "DIVIDE", "neg": "MINUS", "^": "FUNCTION_POWER", "pi": "CONSTANT_PI",
    "log": "FUNCTION_LN", "ceil": "FUNCTION_CEILING",
}  # fmt: skip


def _node(kind: str, *children: Any) -> Any:
    node = library().ASTNode(getattr(library(), f"AST_{kind}"))
    for child in children:
        node.addChild(child)
    return node


def tree(expression: Expression, ids: Mapping[str, str], is_condition: bool = False) -> Any:
    """SBML keeps conditions and numbers apart, so each is turned into the other where it must be."""

    def value(part: Expression) -> Any:
        return tree(part, ids)

    if isinstance(expression, Apply) and expression.operator in _CONDITIONS:
        kind = _CONDITIONS[expression.operator]
        test = _node(kind, *(tree(part, ids, kind.startswith("LOGICAL")) for part in expression.arguments))
        return test if is_condition else _node("FUNCTION_PIECEWISE", value(ONE), test, value(ZERO))
    if is_condition:
        return _node("RELATIONAL_NEQ", value(expression), value(ZERO))
    match expression:
        case Number(exact):
            is_whole = exact.denominator == 1 and exact < 2**31
            node = _node("INTEGER" if is_whole else "REAL")
            node.setValue(int(exact) if is_whole else float(exact))
            return node
        case Symbol(name, scale):
            node = _node("NAME_TIME" if expression == TIME else "NAME")
            node.setName(TIME.name if expression == TIME else ids[name])
            factor = divide(number(scale.numerator), number(scale.denominator))
            return node if scale == 1 else _node("TIMES", node, value(factor))
        case Apply("if", (condition, then, otherwise)):
            return _node("FUNCTION_PIECEWISE", value(then), tree(condition, ids, True), value(otherwise))
        case Apply("interpolate", (time,), series):
            pieces = _pieces(time, series)
            tested = (node for then, condition in pieces for node in (value(then), tree(condition, ids, True)))
            return _node("FUNCTION_PIECEWISE", *tested, value(number(float(series.table.values[1, -1]))))
        case Apply("factorial", (x,)):
            return _node("FUNCTION_FACTORIAL", value(Apply("floor", (x,))))
        case Apply("mod", (a, period)):
            return value(add([a, negate(multiply([period, Apply("floor", (divide(a, period),))]))]))
        case Apply("sqrt" | "log10" as name, (x,)):
            return _node(
                "FUNCTION_ROOT" if name == "sqrt" else "FUNCTION_LOG",
                value(number(2 if name == "sqrt" else 10)),
                value(x),
            )
    return _node(
        _KINDS.get(expression.operator) or f"FUNCTION_{expression.operator.upper()}", *map(value, expression.arguments)
    )


def _pieces(time: Expression, series: Series) -> list[tuple[Expression, Expression]]:
    points = [(float(t), float(v)) for t, v in series.table.values.T]
    pieces: list[tuple[Expression, Expression]] = [(number(points[0][1]), Apply("<", (time, number(points[0][0]))))]
    for (start, level), (end, following) in pairwise(points):
        slope = 0 if series.holds or end == start else (following - level) / (end - start)
        rise = multiply([number(slope), add([time, negate(number(start))])]) if slope else ZERO
        pieces.append((add([number(level), rise]), Apply("<", (time, number(end)))))
    return pieces
