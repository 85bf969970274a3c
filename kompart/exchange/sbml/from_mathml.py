"""Reads SBML's MathML as expressions, with its functions inlined."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from kompart import limits
from kompart.compiler.expressions.nodes import (
    ONE,
    TIME,
    ZERO,
    Apply,
    Expression,
    divide,
    number,
)
from kompart.diagnostics import past_limit
from kompart.exchange.sbml.document import SbmlDocument, library
from kompart.exchange.sbml.functions import UNDEFINED, Namer, applied


def _arguments(node: Any) -> list[Any]:
    """libSBML reads a long sum or product as a chain of pairs, which is too deep to follow by recursion."""
    is_chained, later = node.getType() in (library().AST_PLUS, library().AST_TIMES), []
    while is_chained and node.getNumChildren() == 2 and node.getChild(0).getType() == node.getType():
        later.append(node.getChild(1))
        node = node.getChild(0)
    return [*map(node.getChild, range(node.getNumChildren())), *reversed(later)]


def ids_in(node: Any) -> set[str]:
    """Those that stand in a tree of MathML."""
    found, waiting = set(), [node]
    while waiting:
        if (part := waiting.pop()).getType() == library().AST_NAME:
            found.add(part.getName())
        waiting.extend(map(part.getChild, range(part.getNumChildren())))
    return found


class MathReader:
    def __init__(
        self,
        document: SbmlDocument,
        symbols: Mapping[str, Expression],
        named: Namer,
        rate_of: Callable[[Expression, Any], Expression],
    ) -> None:
        """`symbols` has what each id stands for in mathematics, and `rate_of` gives the derivative of one of those."""
        self._named, self._rate_of = named, rate_of
        self._document, self._symbols, self._sbml = document, symbols, library()
        self._count = 0

    def read(self, element: Any, local: Mapping[str, Expression] | None = None) -> Expression:
        if element.getMath() is None:
            raise self._document.refusal(f"<{element.getElementName()}> without mathematics", element)
        expression = self._read(element.getMath(), local or {}, element, ())
        if UNDEFINED.name in expression.names:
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
            raise past_limit(f"with its functions inlined, '{self._document.name}' {passed}")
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
            return UNDEFINED
        if node.isNumber() or kind == sbml.AST_NAME_AVOGADRO:
            return self.number(node.getValue(), element)
        constants: dict[int, Expression] = {
            sbml.AST_NAME_TIME: TIME,
            sbml.AST_CONSTANT_TRUE: ONE,
            sbml.AST_CONSTANT_FALSE: ZERO,
            sbml.AST_CONSTANT_E: Apply("exp", (ONE,)),
            sbml.AST_CONSTANT_PI: number(math.pi) if "pi" in self._symbols else Apply("pi", ()),
        }
        if kind in constants:
            return constants[kind]
        if kind == sbml.AST_FUNCTION_DELAY:
            raise refusal("the function 'delay'", element)
        children = _arguments(node)
        if kind == sbml.AST_FUNCTION_RATE_OF and len(children) == 1:
            return self._rate_of(self._read(children[0], local, element, calls), element)
        if kind == sbml.AST_FUNCTION:
            return self._inlined(node.getName(), children, local, element, calls)
        name = node.getOperatorName() if node.isOperator() else node.getName()
        result = applied(name or "", [self._read(child, local, element, calls) for child in children], self._named)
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
