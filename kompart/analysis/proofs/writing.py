"""A certificate's rational functions as formulas that a person would print. Nothing here bears on a verdict."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING

from sympy import Add, Mul

from kompart.analysis.algebra.polynomials import sign
from kompart.analysis.algebra.tidy import Tidier, size
from kompart.analysis.parts.named import READABLE, Parts
from kompart.analysis.parts.names import Names
from kompart.analysis.proofs.checker.ratios import Ratio
from kompart.analysis.proofs.search.guide import Guide
from kompart.analysis.proofs.search.tools import as_expression, monomial, part_with_sign
from kompart.compiler.expressions.evaluate import Evaluator
from kompart.compiler.expressions.nodes import (
    ZERO,
    Apply,
    Expression,
    Symbol,
    add,
    is_negated,
    multiply,
    negate,
    substitute,
)
from kompart.compiler.expressions.to_sympy import Formula, Writer, to_sympy
from kompart.diagnostics import ModelError, NoFormulaError
from kompart.grammar.spelling import STAR

if TYPE_CHECKING:
    from kompart.analysis.model_analysis import ModelAnalysis

_FEW, _SOMEWHAT_LONGER, _SMALL_WHOLE = 1e-3, 1.6, 9
_MOST_TERMS = 3 * READABLE
"""A polynomial with more does not become readable, however its parts are named."""


def parts_of_model(analysis: ModelAnalysis) -> Parts:
    try:
        return analysis.parts
    except ModelError:
        return Parts(analysis.model.structure)


class Scribe:
    def __init__(self, analysis: ModelAnalysis, guide: Guide, other: Scribe | None = None) -> None:
        """It shares the names that it makes up with the other."""
        self._analysis, self.guide, self.system = analysis, guide, guide.system
        self.structure, self.parts = guide.system.structure, parts_of_model(analysis)
        self._plain = Writer(self.structure)
        taken = (*self.structure.quantities, *guide.point, *(part.name for part in self.parts.all))
        self._names: Names = other._names if other else Names(taken)
        self._given: dict[object, list[str]] = other._given if other else {}
        self._uses_parts = True
        self._factors: dict[Ratio, Formula] = {}
        self._known: dict[tuple[Ratio, bool], Expression] = {}
        self.renamed: dict[str, str] = {}
        """Symbols of the certificates that are printed under other names."""

    def fresh(self, key: object, patterns: Sequence[str], labels: Sequence[str] = ("",)) -> list[Symbol]:
        """Names that the model does not use. The same key gets the same ones again."""
        if key not in self._given:
            self._given[key] = self._names.family(patterns, labels)
        return list(map(Symbol, self._given[key]))

    def total(self, weights: Mapping[str, Ratio]) -> tuple[Symbol, Expression | None]:
        """The name of a weighted total, and its definition unless it is one compartment."""
        system = self.system
        form = system.field.sum(weight * system.x[name] for name, weight in weights.items())
        if form in system.x.values():
            return Symbol(next(iter(weights))), None
        is_plain = all(weight == system.field.one for weight in weights.values())
        for name, written in self.structure.lets.items() if is_plain else ():
            if self.structure.inlined(written) in (add(map(Symbol, order)) for order in _orders(written, weights)):
                return Symbol(name), written
        suffixes = {name[1:].lstrip("_") for name in weights}
        own = (
            [f"N_{suffixes.pop()}"]
            if len(suffixes) == 1 and "" not in suffixes and len(self.guide.populations) > 1
            else []
        )
        return self.fresh(self.linear(form), [*own, "N", "P", "T", "M"])[0], self.linear(form)

    @cached_property
    def _point(self) -> dict[str, float]:
        """Sums are turned to be positive there. Each compartment exceeds its endemic value, so S − S* stays so."""
        point = dict.fromkeys(self.system.states, _FEW) | {name + STAR: _FEW / 10 for name in self.system.states}
        return point | self.guide.point

    def _at_point(self, names: Iterable[str]) -> dict[str, float]:
        return {name: self._point.get(name, 1.0) for name in names}

    @cached_property
    def _tidy(self) -> Tidier:
        def value_of(formula: Formula) -> float:
            expression = self._plain(formula)
            return float(Evaluator(self._at_point(expression.names), {})(expression))

        tidy = Tidier(value_of)
        for part in self.parts.all:
            tidy(part.formula.sympy)
        return tidy

    def _leaf(self, name: str) -> Expression:
        return Symbol(self.renamed.get(name, name))

    def _functions(self, expression: Expression) -> Expression:
        written = {name: function.written for name, function in self.system.functions.items()}
        return substitute(self._in_order(expression), written)

    def _in_order(self, expression: Expression) -> Expression:
        """In each product, the compartments and their starred values stand last, in the order of the model."""
        if not isinstance(expression, Apply):
            return expression
        parts, states = list(map(self._in_order, expression.arguments)), self.system.states

        def place(factor: Expression) -> int:
            name = factor.name.removesuffix(STAR) if isinstance(factor, Symbol) else ""
            return states.index(name) if name in states else -1

        return replace(expression, arguments=tuple(sorted(parts, key=place) if expression.operator == "*" else parts))

    def plain(self, ratio: Ratio) -> Expression:
        """In the parameters alone."""
        return self._written(ratio, with_parts=False)

    def __call__(self, ratio: Ratio) -> Expression:
        """Through the named parts."""
        return self._written(ratio, self._uses_parts)

    @contextmanager
    def in_parameters(self) -> Iterator[None]:
        """Within it, no formula is written through the named parts."""
        self._uses_parts = False
        try:
            yield
        finally:
            self._uses_parts = True

    def _written(self, ratio: Ratio, with_parts: bool) -> Expression:
        if (ratio, with_parts) not in self._known:
            self._known[ratio, with_parts] = self._write(ratio, with_parts)
        return self._known[ratio, with_parts]

    def _write(self, ratio: Ratio, with_parts: bool) -> Expression:
        factored = as_expression(ratio, self._leaf)
        if not ratio.names or any(len(factor.top) > _MOST_TERMS for factor, _ in ratio.factors):
            return self._functions(factored)

        def tidied() -> Expression:
            formula = self._formula(ratio)
            return self.parts.rewrite(formula).expression if with_parts else self._plain(formula)

        try:
            return self._functions(self._analysis.budget.run(tidied))
        except NoFormulaError:
            return self._functions(factored)

    def _formula(self, ratio: Ratio) -> Formula:
        if not ratio:
            return to_sympy(ZERO)
        number, factors = Ratio(ratio.field, ratio.field.one.top * ratio.top.leading_coefficient()), []
        for factor, power in ratio.factors:
            turn = Fraction(math.lcm(*(coefficient.denominator for coefficient, _ in factor.terms)))
            turn = turn if turn <= _SMALL_WHOLE else Fraction(1)
            turn *= -1 if factor.value(self._at_point(factor.names)) < 0 else 1
            if factor not in self._factors:
                self._factors[factor] = self._factor(factor * turn)
            number *= turn**-power
            factors.append(self._factors[factor] ** power)
        return Mul(to_sympy(as_expression(number)), *factors)

    def _factor(self, polynomial: Ratio) -> Formula:
        """Gathered by compartment, or else by p and 1 − p, where that shows its sign and is not much longer."""
        plain = self._tidy(to_sympy(as_expression(polynomial, self._leaf)))
        moving = [name for name in polynomial.field.names if name in polynomial.names and name not in self.guide.point]
        if moving and len(polynomial.top) > len(parts := polynomial.by_monomial(moving)) > 1:
            terms = (self._formula(c * monomial(polynomial.field, moving, powers)) for powers, c in parts.items())
            return _unless_longer(Add(*terms), plain)
        if sign(polynomial.top) or len(polynomial.top) <= 2:
            return plain
        has_a_sign = self.system.region(self.guide.written_assumptions).sign(polynomial)
        if has_a_sign and (forms := list(self._by_share(polynomial))):
            return _unless_longer(min(forms, key=size), plain)
        gains, losses = (self._formula(part_with_sign(polynomial, side)) for side in (1, -1))
        return min((plain, gains + losses), key=size)

    def _by_share(self, polynomial: Ratio) -> Iterator[Formula]:
        for name in self._shares:
            if len(ends := polynomial.coefficients(name)) == 2 and ends[0] + ends[1]:
                share = to_sympy(Symbol(name))
                yield (1 - share) * self._formula(ends[0]) + share * self._formula(ends[0] + ends[1])

    @cached_property
    def _shares(self) -> list[str]:
        assumed, symbol = self.guide.written_assumptions, self.system.field.symbol
        return [name for name in self.guide.parameters if 1 - symbol(name) in assumed]

    def is_short(self, *ratios: Ratio) -> bool:
        """Whether they are worth trying to print."""
        unwritten = {name for name, f in self.system.functions.items() if f.kind != "constant" and f.exponent is None}
        return all(ratio.size <= 4 * _MOST_TERMS and not ratio.holds(unwritten) for ratio in ratios)

    def times(self, coefficient: Ratio, *factors: Expression) -> Expression:
        """With the coefficient's sign in front."""
        written = self(coefficient)
        if is_negated(written):
            return negate(multiply([negate(written), *factors]))
        if isinstance(written, Apply) and written.operator == "+" and all(map(is_negated, written.arguments)):
            return negate(multiply([add(map(negate, written.arguments)), *factors]))
        return multiply([written, *factors])

    def linear(self, ratio: Ratio) -> Expression:
        """A polynomial in the compartments, term by term, with the gains first."""
        states = self.system.states
        if ratio.denominator.holds(self.system.variables):
            return self(ratio)
        parts = sorted(ratio.by_monomial(states).items(), key=lambda item: (sum(item[0]) > 0, [-n for n in item[0]]))
        terms = (
            self.times(c, self._plain(to_sympy(as_expression(monomial(ratio.field, states, p))))) for p, c in parts
        )
        return summed(terms)

    def through_total(self, ratio: Ratio, weights: Mapping[str, Ratio], total: Symbol) -> Expression:
        """A polynomial in the compartments, with their weighted total in place of one of them if that is shorter."""
        system = self.system
        whole = system.field.sum(weight * system.x[name] for name, weight in weights.items())
        forms = {
            name: ratio.at({name: (system.x[name] * (weight + 1) - whole) / weight}) for name, weight in weights.items()
        }
        name = min(forms, key=lambda name: forms[name].size)
        if forms[name].size >= ratio.size:
            return self.linear(ratio)
        return substitute(self.linear(forms[name]), {name: total})

    def inequality(self, positive: Ratio, relation: str = ">") -> Expression:
        """With the terms of each sign on their own side: μ + m2 > m1, and p < 1."""
        write = self.linear if positive.holds(self.system.states) else self.plain
        turn = -1 if sign(positive.bottom) < 0 else 1
        gains, losses = (part_with_sign(positive.numerator * turn, side) * side for side in (1, -1))
        if not gains or not losses:
            return Apply(relation, (write(positive), ZERO))
        if not gains.names or (losses.holds(self.system.states) and not gains.holds(self.system.states)):
            return Apply(relation.replace(">", "<"), (write(losses), write(gains)))
        return Apply(relation, (write(gains), write(losses)))


def _unless_longer(written: Formula, plain: Formula) -> Formula:
    return plain if size(written) > _SOMEWHAT_LONGER * size(plain) else written


def _orders(written: Expression, weights: Mapping[str, Ratio]) -> list[list[str]]:
    """The compartments as a `let` has them, if it is their plain sum."""
    names = [term.name for term in getattr(written, "arguments", ()) if isinstance(term, Symbol)]
    return [names] if sorted(names) == sorted(weights) else []


def summed(terms: Iterable[Expression]) -> Expression:
    return add(sorted(terms, key=is_negated))
