"""The terms of an objective that may be what the controls cost."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace

from kompart.compiler.expressions.nodes import (
    ONE,
    ZERO,
    Apply,
    Expression,
    Number,
    Symbol,
    add,
    free_variables,
    is_negated,
    multiply,
    negate,
    operands,
)
from kompart.compiler.index_notation import renamed
from kompart.compiler.structure import Structure

_ZERO_AT_ZERO = ("neg", "sqrt", "abs", "sin", "tan", "tanh", "sum", "over", "at", "integral")
"""Each gives 0 when its argument is 0."""


def _size(term: Expression) -> Expression:
    return negate(term) if is_negated(term) else term


class _Splitter:
    def __init__(self, structure: Structure, infections: Collection[str]) -> None:
        self._structure, self._infections = structure, infections

    def _has_control(self, expression: Expression) -> bool:
        return not self._structure.inlined(expression).names.isdisjoint(self._structure.controls)

    def _definition(self, name: Symbol) -> Expression:
        written = self._structure.lets[name.name]
        if name.subscripts:
            written = renamed(Apply("at", (written,), name.subscripts), {})
        return multiply([Number(name.scale), written])

    def _at_zero(self, expression: Expression) -> Expression:
        """With every control at 0."""
        if not self._has_control(expression):
            return expression
        if not isinstance(expression, Apply):
            assert isinstance(expression, Symbol)
            return ZERO if expression.name in self._structure.controls else self._at_zero(self._definition(expression))
        operator, parts = expression.operator, tuple(map(self._at_zero, expression.arguments))
        match operator:
            case "+":
                return add(parts)
            case "*":
                return ZERO if ZERO in parts else multiply(parts)
            case "if" if parts[1] == parts[2]:
                return parts[1]
            case "exp" if parts[0] == ZERO:
                return ONE
            case "log" | "log10" if parts[0] == ONE:
                return ZERO
            case _ if parts[0] == ZERO and operator in ("/", "^", *_ZERO_AT_ZERO):
                return ZERO
        return replace(expression, arguments=parts)

    def terms(self, expression: Expression) -> Iterator[Expression]:
        """They add up to what the controls add to the expression, other than through new infections.

        A product of several factors with controls stays whole, for (1 − u)(1 − v) I has no cost u v I in it.
        """
        if not self._has_control(expression):
            return
        match expression:
            case Symbol(name) if name in self._infections:
                return
            case Symbol(name) if name not in self._structure.controls:
                parts = list(self.terms(self._definition(expression)))
                is_whole = len(parts) == 1 and self._at_zero(expression) == ZERO
                yield from [expression] if is_whole else parts
                return
            case Apply("+", parts_):
                yield from (term for part in parts_ for term in self.terms(part))
                return
            case Apply("neg", (inner,)):
                yield from map(negate, self.terms(inner))
                return
            case Apply(_, arguments) if (place := self._linear_place(expression)) is not None:
                for term in self.terms(arguments[place]):
                    whole = _with_argument(expression, place, _size(term))
                    yield negate(whole) if is_negated(term) else whole
                return
        yield add([expression] if (rest := self._at_zero(expression)) == ZERO else [expression, negate(rest)])

    def _linear_place(self, expression: Apply) -> int | None:
        """Of the one argument that holds controls, if the whole is in proportion to it."""
        [place, *others] = [i for i, argument in enumerate(expression.arguments) if self._has_control(argument)]
        is_linear = expression.operator in ("*", "sum", "integral") or (expression.operator == "/" and place == 0)
        return place if is_linear and not others else None


def _with_argument(expression: Apply, place: int, argument: Expression) -> Expression:
    arguments = (*expression.arguments[:place], argument, *expression.arguments[place + 1 :])
    if expression.operator == "sum" and expression.detail not in free_variables(argument):
        return multiply([Number(ONE.value * len(expression.detail.index)), argument])
    return multiply(arguments) if expression.operator == "*" else replace(expression, arguments=arguments)


def terms_with_controls(structure: Structure, infections: Collection[str]) -> tuple[Expression, ...]:
    """Each vanishes when the controls are 0, and is turned so that more is worse. Those that are positive are spending.

    `infections` are the names of the flows that are new infections.
    """
    assert structure.objective is not None
    terms = _Splitter(structure, infections).terms(structure.objective.expression)
    return tuple(terms if structure.objective.sense > 0 else map(negate, terms))


def in_one_integral(terms: Collection[Expression]) -> Expression:
    """Their sum, for showing."""
    inside, outside = list[Expression](), list[Expression]()
    for term in terms:
        match _size(term):
            case Apply("integral", (integrand,)):
                inside += map(negate, operands(integrand, "+")) if is_negated(term) else [integrand]
            case _:
                outside.append(term)
    return add([Apply("integral", (add(inside),)), *outside] if inside else outside)
