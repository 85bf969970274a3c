"""Reads SBML's MathML as expressions, with its functions inlined."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any

from kompart import limits
from kompart.compiler.expressions.nodes import (
    ONE,
    TIME,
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
from kompart.diagnostics import error
from kompart.exchange.sbml.document import SbmlDocument, library

_UNDEFINED = Symbol("(undefined)")
_TWO = number(2)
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


def _applied(name: str, parts: Sequence[Expression]) -> Expression | None:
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
        case "piecewise", [then, condition, *rest]:
            # Where SBML has no value this is 0 / 0, so a run that gets there stops and says so.
            otherwise = _applied(name, rest) or _UNDEFINED
            return _call("if", condition, then, divide(ZERO, condition) if otherwise == _UNDEFINED else otherwise)
        case "piecewise", [otherwise]:
            return otherwise
        case _, [_, _] if name in _RELATIONS and _UNDEFINED in parts:
            return ONE if name == "neq" else ZERO
        case _, [_, _, *_] if name in _RELATIONS:
            return _joined("and", [_call(_RELATIONS[name], a, b) for a, b in pairwise(parts)], ONE)
        case _, [x] if name in _SAME:
            return _call(_SAME[name], x)
        case _, [x] if name in _OF_ONE:
            return _OF_ONE[name](x)
        case _, [x] if name in _RECIPROCALS:
            return divide(ONE, _applied(_RECIPROCALS[name], [x]) or _UNDEFINED)
        case _, [x] if name.removeprefix("arc") in _RECIPROCALS:
            return _applied("arc" + _RECIPROCALS[name.removeprefix("arc")], [divide(ONE, x)])
    return None


class MathReader:
    def __init__(self, document: SbmlDocument, symbols: Mapping[str, Expression]) -> None:
        """`symbols` has what each id stands for in mathematics."""
        self._document, self._symbols, self._sbml = document, symbols, library()
        self._count = 0

    def read(self, element: Any, local: Mapping[str, Expression] | None = None) -> Expression:
        if element.getMath() is None:
            raise self._document.refusal(f"<{element.getElementName()}> without mathematics", element)
        expression = self._read(element.getMath(), local or {}, element, ())
        if _UNDEFINED.name in expression.names:
            raise self._document.refusal("an infinite or undefined number", element)
        return expression

    def number(self, value: float, element: Any) -> Expression:
        if not math.isfinite(value):
            raise self._document.refusal("an infinite or undefined number", element)
        return number(value)

    def _read(self, node: Any, local: Mapping[str, Any], element: Any, calls: tuple[str, ...]) -> Expression:
        """An argument of a function is read anew at each use, so that the count is that of the inlined text."""
        sbml, kind, refusal = self._sbml, node.getType(), self._document.refusal
        self._count += 1
        if self._count > limits.EXPANDED_SIZE:
            passed = f"passes the limit of {limits.EXPANDED_SIZE:,} operations"
            raise error("E003", f"with its functions inlined, '{self._document.name}' {passed}")
        if kind == sbml.AST_NAME:
            found = local.get(node.getName()) or self._symbols.get(node.getName())
            if found is None:
                raise self._document.fault(f"'{node.getName()}' is not defined", element)
            return found() if callable(found) else found
        if kind == sbml.AST_RATIONAL:
            return divide(number(node.getNumerator()), number(node.getDenominator()))
        if (
            kind == sbml.AST_REAL_E
            and abs(node.getExponent()) < limits.NUMBER_EXPONENT
            and math.isfinite(node.getReal())
        ):
            return number(Fraction(repr(node.getMantissa())) * Fraction(10) ** node.getExponent())
        if node.isNumber() and math.isnan(node.getValue()):
            return _UNDEFINED
        if node.isNumber() or kind == sbml.AST_NAME_AVOGADRO:
            return self.number(node.getValue(), element)
        constants: dict[int, Expression] = {
            sbml.AST_NAME_TIME: TIME,
            sbml.AST_CONSTANT_TRUE: ONE,
            sbml.AST_CONSTANT_FALSE: ZERO,
            sbml.AST_CONSTANT_E: _call("exp", ONE),
            sbml.AST_CONSTANT_PI: number(math.pi) if "pi" in self._symbols else _call("pi"),
        }
        if kind in constants:
            return constants[kind]
        if kind in (sbml.AST_FUNCTION_DELAY, sbml.AST_FUNCTION_RATE_OF):
            raise refusal(f"the function '{'delay' if kind == sbml.AST_FUNCTION_DELAY else 'rateOf'}'", element)
        children = [node.getChild(i) for i in range(node.getNumChildren())]
        if kind == sbml.AST_FUNCTION:
            return self._inlined(node.getName(), children, local, element, calls)
        name = node.getOperatorName() if node.isOperator() else node.getName()
        result = _applied(name or "", [self._read(child, local, element, calls) for child in children])
        if result is None:
            count = "" if len(children) == 1 else f" of {len(children)} arguments"
            raise refusal(f"the function '{name}'{count}", element)
        return result

    def _inlined(
        self, name: str, given: Sequence[Any], local: Mapping[str, Any], element: Any, calls: tuple[str, ...]
    ) -> Expression:
        function = self._document.model.getFunctionDefinition(name)
        if function is None or function.getBody() is None or function.getNumArguments() != len(given) or name in calls:
            raise self._document.fault(f"the function '{name}' is not defined for this use", element)
        arguments = {
            function.getArgument(i).getName(): lambda node=node: self._read(node, local, element, calls)
            for i, node in enumerate(given)
        }
        return self._read(function.getBody(), arguments, element, (*calls, name))
