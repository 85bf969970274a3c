"""The model's own expression tree. NumPy, LLVM and SymPy are three lowerings of it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

from kompart.compiler.indices import DataTable, Lookup, Subscript, Variable, variables_in

T = TypeVar("T")


@dataclass(frozen=True)
class Number:
    value: Fraction

    @cached_property
    def rounded(self) -> float:
        return float(self.value)

    @property
    def names(self) -> frozenset[str]:
        return frozenset()


@dataclass(frozen=True)
class Symbol:
    """Time, or a declared name in the spelling of its declaration."""

    name: str
    scale: Fraction = Fraction(1)
    """What turns the name's value, which is in its declared unit, into the model's unit of time.

    Numbers take it in. Formulas leave it out, since a symbol there stands for the quantity in any unit.
    """
    subscripts: tuple[Subscript, ...] = ()
    """One for each index of the name. One that falls off the end of its index gives 0."""

    @property
    def names(self) -> frozenset[str]:
        return frozenset((self.name,))


@dataclass(frozen=True)
class Apply:
    """An operator from the table in `operators.py`, with its arguments.

    A condition is a number: 1 when it holds and 0 when not. These operators have a `detail`:

    sum          a Variable: adds its argument over that
    over         Variables: the whole array of its argument, as the definition of a stratified name
    at           Subscripts: one element of an `over`, where such a definition has taken a name's place
    data         a Lookup: one of some fixed numbers
    interpolate  a Series
    """

    operator: str
    arguments: tuple[Expression, ...]
    detail: Any = None

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset().union(*(argument.names for argument in self.arguments))


Expression: TypeAlias = Number | Symbol | Apply

TIME = Symbol("t")
EFFECTIVE = Symbol("Rt")
"""In an output, the effective reproduction number, unless the model has its own `Rt`."""
ZERO = Number(Fraction(0))
ONE = Number(Fraction(1))


def number(value: float | Fraction) -> Expression:
    """A float is taken as the decimal that it prints as, so that 0.1 is 1/10."""
    exact = Fraction(repr(float(value))) if isinstance(value, float) else Fraction(value)
    return Number(exact) if exact >= 0 else negate(Number(-exact))


def operands(expression: Expression, operator: str) -> tuple[Expression, ...]:
    """The terms of a sum or the factors of a product; anything else is its own single operand."""
    if isinstance(expression, Apply) and expression.operator == operator:
        return expression.arguments
    return (expression,)


def _joined(operator: str, parts: Iterable[Expression], neutral: Expression) -> Expression:
    kept = tuple(operand for part in parts for operand in operands(part, operator) if operand != neutral)
    if len(kept) > 1:
        return Apply(operator, kept)
    return kept[0] if kept else neutral


def add(terms: Iterable[Expression]) -> Expression:
    return _joined("+", terms, ZERO)


def multiply(factors: Iterable[Expression]) -> Expression:
    return _joined("*", factors, ONE)


def divide(numerator: Expression, denominator: Expression) -> Expression:
    return numerator if denominator == ONE else Apply("/", (numerator, denominator))


def negate(expression: Expression) -> Expression:
    match expression:
        case Apply("neg", (inner,)):
            return inner
    return Apply("neg", (expression,))


def is_negated(expression: Expression) -> bool:
    """Whether it is written with a minus in front. That says nothing of its value."""
    return isinstance(expression, Apply) and expression.operator == "neg"


def minus_first(expression: Expression) -> Expression:
    """`-μ * τ` is read as a product with −μ in it. This gives the minus to the whole product or fraction."""
    match expression:
        case Apply("*" | "/" as operator, (first, *others)) if is_negated(signed := minus_first(first)):
            parts = (negate(signed), *others)
            return negate(multiply(parts) if operator == "*" else Apply("/", parts))
    return expression


def fold(
    expression: Expression,
    leaf: Callable[[Number | Symbol], T],
    apply: Callable[[str, Sequence[T]], T],
) -> T:
    """Computes upward from the leaves."""
    if isinstance(expression, Apply):
        return apply(expression.operator, [fold(part, leaf, apply) for part in expression.arguments])
    return leaf(expression)


def walk(expression: Expression) -> Iterator[Expression]:
    """Every part, the inner before the outer."""
    if isinstance(expression, Apply):
        for argument in expression.arguments:
            yield from walk(argument)
    yield expression


def substitute(expression: Expression, replacements: Mapping[str, Expression]) -> Expression:
    if isinstance(expression, Symbol):
        replacement = replacements.get(expression.name)
        if replacement is None:
            return expression
        if expression.subscripts:
            replacement = Apply("at", (replacement,), expression.subscripts)
        return replacement if expression.scale == 1 else multiply([Number(expression.scale), replacement])
    if isinstance(expression, Number) or not any(name in replacements for name in expression.names):
        return expression
    return replace(expression, arguments=tuple(substitute(part, replacements) for part in expression.arguments))


def lookup(table: DataTable, subscripts: Iterable[Subscript]) -> Expression:
    return Apply("data", (), Lookup(table, tuple(subscripts)))


def index_value(subscript: Subscript) -> Expression:
    return lookup(subscript.index.numbers, [subscript])


def is_at(places: Mapping[Variable, int]) -> Expression:
    tests = tuple(
        Apply("==", (index_value(Subscript.of(variable)), index_value(Subscript(variable.index, None, position))))
        for variable, position in places.items()
    )
    return tests[0] if len(tests) == 1 else Apply("and", tests)


def summed(body: Expression, variables: Iterable[Variable]) -> Expression:
    for variable in reversed(list(variables)):
        body = Apply("sum", (body,), variable)
    return body


def over(body: Expression, variables: Sequence[Variable]) -> Expression:
    return Apply("over", (body,), tuple(variables)) if variables else body


def free_variables(expression: Expression) -> tuple[Variable, ...]:
    match expression:
        case Symbol(subscripts=subscripts) | Apply("at", _, subscripts) | Apply("data", _, Lookup(_, subscripts)):
            return variables_in(subscripts)
        case Apply(operator, arguments, detail) if operator != "over":
            found = (variable for argument in arguments for variable in free_variables(argument))
            return tuple(dict.fromkeys(variable for variable in found if operator != "sum" or variable != detail))
    return ()


def without_indices(expression: Expression) -> Expression:
    """As if there were one stratum, for questions about an expression's form alone."""
    match expression:
        case Symbol():
            return replace(expression, subscripts=())
        case Apply("sum" | "over" | "at", (body,)):
            return without_indices(body)
        case Apply("data" | "interpolate"):
            return Number(Fraction(3, 7))
        case Apply(_, arguments):
            return replace(expression, arguments=tuple(map(without_indices, arguments)))
    return expression
