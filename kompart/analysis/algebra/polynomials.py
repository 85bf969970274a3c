"""Factoring through FLINT, which is many times faster than SymPy with many variables."""

from __future__ import annotations

from typing import Any, TypeAlias

import flint
import sympy as sp

from kompart.compiler.symbolic import Formula

Monomial: TypeAlias = frozenset[tuple[Formula, int]]
Terms: TypeAlias = dict[Monomial, Formula]
"""A polynomial: the rational coefficient of each monomial."""

# FLINT cannot be interrupted, so it only gets what it finishes in a moment.
_MOST_TERMS = 6_000
_MOST_PRODUCTS = 3_000_000
_HIGHEST_POWER = 16
_HIGHEST_DEGREE = 200


class TooLargeError(Exception):
    pass


def _is_small_power(formula: Formula) -> bool:
    return bool(formula.is_Pow and formula.exp.is_Integer and 0 < formula.exp <= _HIGHEST_POWER)


class Polynomial:
    """A formula expanded. What is not a sum, product or whole power, such as exp(x), is a variable."""

    def __init__(self, formula: Formula) -> None:
        found: dict[Formula, None] = {}
        self._find_variables(formula, found, set())
        self._variables = list(found)
        self._context = flint.fmpq_mpoly_ctx.get(("x", max(1, len(found))), "lex")
        self._known: dict[Formula, Any] = dict(zip(found, self._context.gens(), strict=False))
        self._expanded = self._expand(formula)

    def _find_variables(self, formula: Formula, found: dict[Formula, None], seen: set[Formula]) -> None:
        if formula in seen or formula.is_Rational:
            return
        seen.add(formula)
        if formula.is_Add or formula.is_Mul or _is_small_power(formula):
            for argument in formula.args:
                self._find_variables(argument, found, seen)
        else:
            found[formula] = None

    def _expand(self, formula: Formula) -> Any:
        if formula.is_Rational:
            return self._context.constant(flint.fmpq(formula.p, formula.q))
        if formula not in self._known:
            arguments = [formula.base] * int(formula.exp) if formula.is_Pow else formula.args
            result, *others = map(self._expand, arguments)
            for other in others:
                if not formula.is_Add and len(result) * len(other) > _MOST_PRODUCTS:
                    raise TooLargeError
                result = result + other if formula.is_Add else result * other
            if len(result) > _MOST_TERMS or result.total_degree() > _HIGHEST_DEGREE:
                raise TooLargeError
            self._known[formula] = result
        return self._known[formula]

    def _terms(self, polynomial: Any) -> Terms:
        return {
            frozenset((x, int(n)) for x, n in zip(self._variables, powers, strict=False) if n): _rational(coefficient)
            for powers, coefficient in polynomial.terms()
        }

    def terms(self) -> Terms:
        return self._terms(self._expanded)

    def factors(self) -> tuple[Formula, list[tuple[Terms, int]]]:
        """A number, and irreducible polynomials with whole coprime coefficients with their powers."""
        coefficient, found = self._expanded.factor()
        return _rational(coefficient), [(self._terms(factor), int(power)) for factor, power in found]


def _rational(value: Any) -> Formula:
    return sp.Rational(int(value.p), int(value.q))


def written_out(terms: Terms) -> Formula:
    return sp.Add(*(sp.Mul(coefficient, *(x**n for x, n in monomial)) for monomial, coefficient in terms.items()))
