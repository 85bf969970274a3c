"""The model's own expression tree. NumPy, LLVM and SymPy are three lowerings of it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias, TypeVar

T = TypeVar("T")

FUNCTIONS: dict[str, tuple[int, int | None]] = {
    **dict.fromkeys(("exp", "log", "log10", "sqrt", "abs", "floor", "ceil"), (1, 1)),
    **dict.fromkeys(("sin", "cos", "tan", "tanh"), (1, 1)),
    "min": (2, None),
    "max": (2, None),
    "mod": (2, 2),
    "if": (3, 3),
}
"""The least and the most arguments that each function takes."""

RELATIONS = ("<", "<=", ">", ">=", "==", "!=")
ACCUMULATIONS = ("cumulative", "incidence")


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

    @property
    def names(self) -> frozenset[str]:
        return frozenset((self.name,))


@dataclass(frozen=True)
class Apply:
    """A function, a relation, `+` or `*` of any number of arguments, or one of `neg / ^ and or not pi`.

    A condition is a number: 1 when it holds and 0 when not.
    """

    operator: str
    arguments: tuple[Expression, ...]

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


def add(terms: Iterable[Expression]) -> Expression:
    kept = tuple(part for term in terms for part in operands(term, "+") if part != ZERO)
    return Apply("+", kept) if len(kept) > 1 else kept[0] if kept else ZERO


def multiply(factors: Iterable[Expression]) -> Expression:
    kept = tuple(part for factor in factors for part in operands(factor, "*") if part != ONE)
    return Apply("*", kept) if len(kept) > 1 else kept[0] if kept else ONE


def divide(numerator: Expression, denominator: Expression) -> Expression:
    return numerator if denominator == ONE else Apply("/", (numerator, denominator))


def negate(expression: Expression) -> Expression:
    match expression:
        case Apply("neg", (inner,)):
            return inner
    return Apply("neg", (expression,))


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
        return replacement if expression.scale == 1 else multiply([Number(expression.scale), replacement])
    if isinstance(expression, Number) or not any(name in replacements for name in expression.names):
        return expression
    return Apply(expression.operator, tuple(substitute(part, replacements) for part in expression.arguments))
