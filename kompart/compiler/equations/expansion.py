"""Multiplies expressions out into monomials, so that terms can be compared however they were written."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

from kompart.compiler.expressions.nodes import (
    Apply,
    Expression,
    Number,
    Symbol,
    add,
    divide,
    multiply,
    negate,
    operands,
    substitute,
    without_indices,
)
from kompart.compiler.index_notation import renamed
from kompart.compiler.structure import Structure

Monomial: TypeAlias = frozenset[tuple[int, int]]
"""The number and the power of each atom: a name, a function's value, or a sum that stays whole."""
Polynomial: TypeAlias = dict[Monomial, Fraction]

UNIT: Monomial = frozenset()
_MOST_MONOMIALS = 500


@dataclass(frozen=True)
class Atom:
    written: Expression
    compartments: frozenset[str]


def combined(first: Monomial, second: Monomial, power: int = 1) -> Monomial:
    powers = dict(first)
    for atom, exponent in second:
        powers[atom] = powers.get(atom, 0) + exponent * power
    return frozenset(item for item in powers.items() if item[1])


def divides(small: Monomial, large: Monomial) -> bool:
    powers = dict(large)
    return small != large and all(powers.get(atom, 0) * n >= n * n for atom, n in small)


def total(polynomials: Iterable[Mapping[Monomial, Fraction]]) -> Polynomial:
    result: Polynomial = {}
    for polynomial in polynomials:
        for monomial, coefficient in polynomial.items():
            result[monomial] = result.get(monomial, Fraction(0)) + coefficient
    return {monomial: coefficient for monomial, coefficient in result.items() if coefficient}


class Expander:
    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.atoms: list[Atom] = []
        self._numbers: dict[Hashable, int] = {}

    def __call__(self, expression: Expression, born_into: str | None = None) -> Polynomial:
        """In μN, a population that holds `born_into` stays whole: it is births, and not everyone's deaths."""
        structure = self.structure
        match expression:
            case Number(value):
                return {UNIT: value} if value else {}
            case _ if born_into and born_into in self.population(expression):
                return self._atom(("population", self.population(expression)), expression)
            case Symbol(name) if (
                name in structure.lets
                and name not in structure.scales
                and structure.inlined(expression).names & {*structure.compartments}
            ):
                return self(renamed(substitute(expression, {name: structure.lets[name]}), {}), born_into)
            case Symbol(name):
                return self._atom(expression, expression)
            case Apply("+", terms):
                return total(self(term, born_into) for term in terms)
            case Apply("neg", (inner,)):
                return {monomial: -coefficient for monomial, coefficient in self(inner, born_into).items()}
            case Apply("*", factors):
                alone = sum(bool(structure.compartments_in(factor)) for factor in factors) == 1
                product: Polynomial = {UNIT: Fraction(1)}
                for factor in factors:
                    product = self._times(product, self(factor, born_into if alone else None), factor)
                return product
            case Apply("/", (top, bottom)):
                above = self(top, None if structure.compartments_in(bottom) else born_into)
                for factor in operands(bottom, "*"):
                    above = self._times(above, self._power(factor, -1), factor)
                return above
            case Apply("^", (base, Number(power))) if power in range(1, 10):
                return self._power(base, int(power))
        return self._atom(
            (expression.operator, expression.detail, *(frozenset(self(part).items()) for part in expression.arguments)),
            expression,
        )

    def population(self, expression: Expression) -> frozenset[str]:
        """Its members, if it is a plain sum of compartments."""
        terms = [
            part
            for term in operands(without_indices(self.structure.inlined(expression)), "+")
            for part in operands(term, "+")
        ]
        names = frozenset(
            term.name for term in terms if isinstance(term, Symbol) and term.name in self.structure.compartments
        )
        return names if len(names) == len(terms) > 1 else frozenset()

    def _atom(self, key: Hashable, written: Expression, power: int = 1) -> Polynomial:
        if key not in self._numbers:
            self._numbers[key] = len(self.atoms)
            self.atoms.append(Atom(written, self.structure.compartments_in(written)))
        return {frozenset({(self._numbers[key], power)}): Fraction(1)}

    def _power(self, base: Expression, power: int) -> Polynomial:
        expanded = self(base)
        if len(expanded) != 1:
            return self._atom(frozenset(expanded.items()), base, power)
        [(monomial, coefficient)] = expanded.items()
        return {combined(UNIT, monomial, power): coefficient**power}

    def _times(self, first: Polynomial, second: Polynomial, written: Expression) -> Polynomial:
        if len(first) * len(second) > _MOST_MONOMIALS and len(second) > 1:
            second = self._power(written, 1)
        return total({combined(a, b): x * y} for a, x in first.items() for b, y in second.items())

    def cancelled(self, polynomial: Polynomial) -> Polynomial:
        """Over a common denominator, γ I (S + I) / (S + I) is two monomials. This makes it γ I again."""
        for atom in sorted({atom for monomial in polynomial for atom, power in monomial if power < 0}):
            whole, parts = frozenset({(atom, 1)}), self(self.atoms[atom].written)
            while len(parts) > 1 and (change := self._one_cancellation(polynomial, whole, parts)):
                polynomial = total([polynomial, change])
        return polynomial

    def _one_cancellation(self, polynomial: Polynomial, whole: Monomial, parts: Polynomial) -> Polynomial:
        first = next(iter(parts))
        for monomial in polynomial:
            if divides(combined(UNIT, whole, -1), monomial) and divides(first, monomial):
                rest = combined(monomial, first, -1)
                amounts = [polynomial.get(combined(rest, part), 0) / size for part, size in parts.items()]
                if all(amount * amounts[0] > 0 for amount in amounts):
                    amount = min(amounts, key=abs)
                    return {combined(rest, whole): amount} | {combined(rest, p): -amount * n for p, n in parts.items()}
        return {}

    def state_part(self, monomial: Monomial) -> Monomial:
        return frozenset(item for item in monomial if self.atoms[item[0]].compartments)

    def state_degree(self, monomial: Monomial) -> int:
        return sum(max(0, power) for _, power in self.state_part(monomial))

    def written(self, polynomial: Mapping[Monomial, Fraction]) -> Expression:
        """With what all monomials share taken out: σ I − q σ I is (1 − q) σ I."""
        powers = [dict(monomial) for monomial in polynomial]
        lowest = {atom: min((p.get(atom, 0) for p in powers), key=abs) for atom in powers[0]}
        shared = frozenset(item for item in lowest.items() if item[1])
        if len(polynomial) == 1 or not shared:
            return add(
                self._term(monomial, coefficient)
                for monomial, coefficient in sorted(polynomial.items(), key=lambda item: item[1] < 0)
            )
        bracket = self.written(
            {combined(monomial, shared, -1): coefficient for monomial, coefficient in polynomial.items()}
        )
        return self._term(shared, Fraction(1), bracket)

    def _term(self, monomial: Monomial, coefficient: Fraction, *leading: Expression) -> Expression:
        def order(item: tuple[int, int]) -> tuple[bool, int]:
            return bool(self.atoms[item[0]].compartments), item[0]

        def raised(atom: int, power: int) -> Expression:
            base = self.atoms[atom].written
            return base if power == 1 else Apply("^", (base, Number(Fraction(power))))

        size = abs(coefficient)
        top, bottom = (size, Fraction(1)) if 10**30 % size.denominator == 0 else map(Fraction, size.as_integer_ratio())
        above, below = (
            [raised(a, n * side) for a, n in sorted(monomial, key=order) if n * side > 0] for side in (1, -1)
        )
        term = divide(multiply([Number(top), *leading, *above]), multiply([Number(bottom), *below]))
        return negate(term) if coefficient < 0 else term
