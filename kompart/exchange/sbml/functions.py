"""MathML's functions, written with those of the language."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

from kompart.compiler.expressions.evaluate import Evaluator
from kompart.compiler.expressions.nodes import (
    ONE,
    ZERO,
    Apply,
    Expression,
    Symbol,
    add,
    divide,
    multiply,
    negate,
    number,
)
from kompart.compiler.expressions.operators import OPERATORS

Namer = Callable[[str, Expression], Symbol]
"""Declares a `let` with a name like the given one."""

UNDEFINED = Symbol("(undefined)")
_TWO, _RIGHT_ANGLE = number(2), number(math.pi / 2)
_LONGEST_CHAIN = 8
_BY_ELEMENT = {entry.sbml.rpartition("_")[2].lower(): entry for entry in OPERATORS.values() if entry.sbml}
"""libSBML's name for a kind of node ends in MathML's element, as FUNCTION_LN does in <ln/>."""
_RELATIONS = {element: entry.name for element, entry in _BY_ELEMENT.items() if entry.kind == "relation"}
_SAME = {element: entry.name for element, entry in _BY_ELEMENT.items() if entry.arity == (1, 1)}
_SAME["factorial"] = "factorial"


def _call(name: str, *arguments: Expression) -> Expression:
    return Apply(name, arguments)


def _minus(a: Expression, b: Expression) -> Expression:
    return add([a, negate(b)])


def _truncated(x: Expression) -> Expression:
    return _call("if", _call("<", x, ZERO), _call("ceil", x), _call("floor", x))


_OF_ONE: dict[str, Callable[[Expression], Expression]] = {
    "sinh": lambda x: divide(_minus(_call("exp", x), _call("exp", negate(x))), _TWO),
    "cosh": lambda x: divide(add([_call("exp", x), _call("exp", negate(x))]), _TWO),
    "arcsinh": lambda x: _call("log", add([x, _call("sqrt", add([_call("^", x, _TWO), ONE]))])),
    "arccosh": lambda x: _call("log", add([x, _call("sqrt", _minus(_call("^", x, _TWO), ONE))])),
    "arctanh": lambda x: divide(_call("log", divide(add([ONE, x]), _minus(ONE, x))), _TWO),
}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}


def _joined(operator: str, parts: Sequence[Expression], empty: Expression) -> Expression:
    if len(parts) > 1:
        return Apply(operator, tuple(parts))
    return parts[0] if parts else empty


def _piecewise(parts: Sequence[Expression]) -> Expression:
    pieces = list(zip(parts[::2], parts[1::2], strict=False))
    if len(parts) % 2 and (parts[-1] != UNDEFINED or not pieces):
        return _first_that_holds(pieces, parts[-1])
    # Where SBML has no value this is 0 / 0, so a run that gets there stops and says so.
    return _first_that_holds(pieces, divide(ZERO, pieces[-1][1]))


def _first_that_holds(pieces: Sequence[tuple[Expression, Expression]], otherwise: Expression) -> Expression:
    """Many pieces are split in halves, since a chain of `if` would be nested too deeply."""
    if len(pieces) <= _LONGEST_CHAIN:
        for then, condition in reversed(pieces):
            otherwise = _call("if", condition, then, otherwise)
        return otherwise
    first, second = pieces[: len(pieces) // 2], pieces[len(pieces) // 2 :]
    conditions = [condition for _, condition in first]
    any_holds = conditions[-1] if all(map(_implies, conditions, conditions[1:])) else _call("or", *conditions)
    return _call("if", any_holds, _first_that_holds(first[:-1], first[-1][0]), _first_that_holds(second, otherwise))


def _implies(first: Expression, second: Expression) -> bool:
    """As t < 3 does t < 4, in the rows of a table."""
    match first, second:
        case Apply("<" | "<=", (x, low)), Apply("<" | "<=", (y, high)) if x == y and not (low.names or high.names):
            return value_of(low) < value_of(high)
    return False


def value_of(constant: Expression) -> float:
    return float(Evaluator({}, {})(constant))


def _arctan(x: Expression, named: Namer) -> Expression:
    """Shafer's bound is within 0.007 of the angle. The series of what is left then gives every digit of a float."""
    if not x.names:
        return number(math.atan(value_of(x))) if not math.isnan(value_of(x)) else UNDEFINED
    x = x if isinstance(x, Symbol) else named("arctan_of", x)
    root = _call("sqrt", add([number(25), multiply([number(256 / math.pi**2), _call("^", x, _TWO)])]))
    near = named("arctan_near", divide(multiply([number(8), x]), add([number(3), root])))
    sine, cosine = _call("sin", near), _call("cos", near)
    rest = named("arctan_rest", divide(_minus(multiply([x, cosine]), sine), add([cosine, multiply([x, sine])])))
    third, fifth = (divide(_call("^", rest, number(power)), number(power)) for power in (3, 5))
    return named("arctan", add([near, rest, negate(third), fifth]))


def _arcsin(x: Expression, named: Namer) -> Expression:
    cosine = _call("sqrt", multiply([_minus(ONE, x), add([ONE, x])]))
    return multiply([_TWO, _arctan(divide(x, add([ONE, cosine])), named)])


def applied(name: str, parts: Sequence[Expression], named: Namer) -> Expression | None:
    """None for a function of MathML that the language cannot say."""
    match name, parts:
        case "plus", _:
            return add(parts)
        case "times", _:
            return multiply(parts)
        case "minus", [a]:
            return negate(a)
        case "minus", [a, b]:
            return _minus(a, b)
        case "divide", [a, b]:
            return divide(a, b)
        case "power", [a, b]:
            return _call("^", a, b)
        case "root", [degree, x]:
            return _call("sqrt", x) if degree == _TWO else _call("^", x, divide(ONE, degree))
        case "log", [base, x]:
            return _call("log10", x) if base == number(10) else divide(_call("log", x), _call("log", base))
        case "quotient", [a, b]:
            return _truncated(divide(a, b))
        case "rem", [a, b]:
            return _minus(a, multiply([b, _truncated(divide(a, b))]))
        case "min" | "max", [_, *_]:
            return _joined(name, parts, ZERO)
        case "and" | "or", _:
            truths = parts if len(parts) != 1 else [_call("!=", parts[0], ZERO)]
            return _joined(name, truths, ONE if name == "and" else ZERO)
        case "xor", _:
            return _call("mod", add(_call("!=", part, ZERO) for part in parts), _TWO)
        case "implies", [a, b]:
            return _call("or", _call("not", a), b)
        case "piecewise", [_, *_]:
            return _piecewise(parts)
        case _, [_, _] if name in _RELATIONS and UNDEFINED in parts:
            return ONE if name == "neq" else ZERO
        case _, [_, _, *_] if name in _RELATIONS:
            return _joined("and", [_call(_RELATIONS[name], a, b) for a, b in pairwise(parts)], ONE)
        case _, [x] if name in _SAME:
            return _call(_SAME[name], x)
        case _, [x] if name in _OF_ONE:
            return _OF_ONE[name](x)
        case "arctan", [x]:
            return _arctan(x, named)
        case "arcsin", [x]:
            return _arcsin(x, named)
        case "arccos", [x]:
            return _minus(_RIGHT_ANGLE, _arcsin(x, named))
        case "arccot", [x]:
            # That is arctan(1 / x), with a value at 0 too.
            return _minus(_call("if", _call("<", x, ZERO), negate(_RIGHT_ANGLE), _RIGHT_ANGLE), _arctan(x, named))
        case _, [x] if name in _RECIPROCALS:
            return divide(ONE, applied(_RECIPROCALS[name], [x], named) or UNDEFINED)
        case _, [x] if name.removeprefix("arc") in _RECIPROCALS:
            return applied("arc" + _RECIPROCALS[name.removeprefix("arc")], [divide(ONE, x)], named)
    return None
