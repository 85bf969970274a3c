"""Expands and factors formulas through FLINT, which is many times faster than SymPy with many variables."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import lru_cache
from itertools import combinations, compress
from typing import Any, TypeAlias

import flint
import sympy as sp

from kompart.analysis.algebra.factoring import whole_factors
from kompart.analysis.algebra.polynomials import Poly, modest, times
from kompart.compiler.expressions.to_sympy import REMEMBERED_FORMULAS, Formula

Monomial: TypeAlias = frozenset[tuple[Formula, int]]
Terms: TypeAlias = dict[Monomial, Formula]
"""A polynomial: the rational coefficient of each monomial."""

_HIGHEST_POWER = 16


def _is_small_power(formula: Formula) -> bool:
    return bool(formula.is_Pow and formula.exp.is_Integer and 0 < formula.exp <= _HIGHEST_POWER)


def _whole_powers(variables: Iterable[Formula]) -> dict[Formula, tuple[Formula, int]]:
    """The exponentials that are powers of others. SymPy turns exp(−x)² into exp(−2 x), which would hide a factor."""
    exponentials = [(x, *x.exp.as_coeff_Mul()) for x in variables if isinstance(x, sp.exp)]
    exponentials.sort(key=lambda each: abs(each[1]))
    found: dict[Formula, tuple[Formula, int]] = {}
    for (base, unit, exponent), (power, multiple, other) in combinations(exponentials, 2):
        degree = multiple / unit
        if exponent == other and degree.is_Integer and 1 < degree <= _HIGHEST_POWER and base not in found:
            found.setdefault(power, (base, int(degree)))
    return found


class Ring:
    """Polynomials in all that some formulas hold. What is no sum, product or whole power is a variable."""

    def __init__(self, formulas: Iterable[Formula], spare: int = 0) -> None:
        """`spare` further variables stand for nothing yet."""
        found: dict[Formula, None] = {}
        seen: set[Formula] = set()
        for formula in formulas:
            self._find_variables(formula, found, seen)
        powers = _whole_powers(found)
        self.variables = [variable for variable in found if variable not in powers]
        self.context = flint.fmpq_mpoly_ctx.get(("x", max(1, len(self.variables) + spare)), "lex")
        self._known: dict[Formula, Poly] = dict(zip(self.variables, self.context.gens(), strict=False))
        self._known |= {power: self._known[base] ** degree for power, (base, degree) in powers.items()}

    def _find_variables(self, formula: Formula, found: dict[Formula, None], seen: set[Formula]) -> None:
        if formula in seen or formula.is_Rational:
            return
        seen.add(formula)
        if formula.is_Add or formula.is_Mul or _is_small_power(formula):
            for argument in formula.args:
                self._find_variables(argument, found, seen)
        else:
            found[formula] = None

    def expand(self, formula: Formula) -> Poly:
        if formula.is_Rational:
            return self.context.constant(flint.fmpq(formula.p, formula.q))
        if formula not in self._known:
            arguments = [formula.base] * int(formula.exp) if formula.is_Pow else formula.args
            result, *others = map(self.expand, arguments)
            for other in others:
                result = result + other if formula.is_Add else times(result, other)
            self._known[formula] = modest(result)
        return self._known[formula]

    def terms(self, polynomial: Poly) -> Terms:
        return {
            frozenset(zip(compress(self.variables, powers), map(int, filter(None, powers)), strict=True)): _rational(c)
            for powers, c in zip(polynomial.monoms(), polynomial.coeffs(), strict=True)
        }


def expanded(formula: Formula) -> Terms:
    ring = Ring([formula])
    return ring.terms(ring.expand(formula))


def factors(formula: Formula) -> tuple[Formula, list[tuple[Terms, int]]]:
    """A number, and irreducible polynomials with whole coprime coefficients, with their powers."""
    ring = Ring([formula])
    polynomial = ring.expand(formula)
    found = whole_factors(polynomial)
    coefficient = polynomial.leading_coefficient() / math.prod(f.leading_coefficient() ** power for f, power in found)
    return _rational(coefficient), [(ring.terms(factor), power) for factor, power in found]


def _rational(value: Any) -> Formula:
    return sp.Rational(int(value.p), int(value.q))


def written_out(terms: Terms) -> Formula:
    return sp.Add(*(_term(coefficient, monomial) for monomial, coefficient in terms.items()))


@lru_cache(maxsize=REMEMBERED_FORMULAS)
def _term(coefficient: Formula, monomial: Monomial) -> Formula:
    return sp.Mul(coefficient, *(x if n == 1 else x**n for x, n in monomial))
