"""Derivatives in SymPy that keep a model's `let`s and conditions as they were written."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from kompart.analysis.algebra.budget import checkpoint
from kompart.analysis.algebra.derivatives import derivative
from kompart.analysis.algebra.tidy import Tidier, size
from kompart.analysis.control.pontryagin.setting import Setting
from kompart.compiler.expressions.nodes import (
    ONE,
    ZERO,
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
    walk,
)
from kompart.compiler.expressions.operators import OPERATORS
from kompart.compiler.expressions.to_sympy import Formula, Writer, symbols_in, to_sympy
from kompart.diagnostics import NoFormulaError


class Term(NamedTuple):
    """Such as β S I and λ_I − λ_S. The adjoints and the multipliers stand in the weight alone."""

    rate: Formula
    weight: Formula


def total(terms: Iterable[Term]) -> Formula:
    return sp.Add(*(term.rate * term.weight for term in terms))


def opposite(terms: Iterable[Term]) -> list[Term]:
    return [Term(-term.rate, term.weight) for term in terms]


def _is_negative(formula: Formula) -> bool:
    """By its looks."""
    return all(term.as_coeff_Mul()[0] < 0 for term in sp.Add.make_args(formula))


def _with_decimals(expression: Expression) -> Expression:
    """SymPy makes I / 4 of 0.25 I, and this turns it back."""
    if not isinstance(expression, Apply):
        return expression
    parts = tuple(map(_with_decimals, expression.arguments))
    if expression.operator == "/":
        above, (divisor, *below) = operands(parts[0], "*"), operands(parts[1], "*")
        if isinstance(divisor, Number) and 100 % divisor.value == 0:
            first, *others = above if isinstance(above[0], Number) else (ONE, *above)
            assert isinstance(first, Number)
            return divide(multiply([Number(first.value / divisor.value), *others]), multiply(below))
    return replace(expression, arguments=parts)


class Calculus:
    """A `let` is a symbol, and so is each part that is not smooth. Derivatives go through both by the chain rule."""

    def __init__(self, setting: Setting) -> None:
        self._setting, self._structure = setting, setting.structure
        self._parts: dict[str, Expression] = {}
        self._symbols: dict[Expression, Symbol] = {}
        self._slopes: dict[tuple[str, str], Formula] = {}
        self._writer = self._new_writer()
        self._tidier = Tidier(lambda formula: float(setting.value(self.write(formula))))
        self._has_decimals = any(
            isinstance(part, Number) and part.value.denominator > 1
            for flow in self._structure.flows
            for part in walk(flow.rate)
        )
        # A control must stand in the open to be solved for, and a flow's name is a word and no symbol.
        self._opened = {
            name
            for name, definition in self._structure.lets.items()
            if setting.controls_in(definition) or self._structure.quantities[name].kind == "flow"
        }

    def _new_writer(self) -> Writer:
        setting = self._setting
        prices = [each.name for each in (*setting.budgets, *setting.caps)] + [each.name for each in setting.constants]
        return Writer(self._structure, (*setting.adjoint_names.values(), *prices, *self._parts))

    def opened(self, expression: Expression) -> Expression:
        """With only those `let`s left that the formulas keep."""
        while names := expression.names & self._opened:
            checkpoint()
            expression = substitute(expression, {name: self._structure.lets[name] for name in names})
        return expression

    def lower(self, expression: Expression) -> Formula:
        return to_sympy(self._smooth(self.opened(expression)))

    def _smooth(self, expression: Expression) -> Expression:
        if not isinstance(expression, Apply):
            return expression
        if OPERATORS[expression.operator].continuity == "smooth":
            return replace(expression, arguments=tuple(map(self._smooth, expression.arguments)))
        if expression not in self._symbols:
            self._symbols[expression] = symbol = Symbol(f"#part {len(self._parts)}")
            self._parts[symbol.name] = expression
            self._writer = self._new_writer()
        return self._symbols[expression]

    def write(self, formula: Formula) -> Expression:
        written = self._writer(formula)
        return substitute(_with_decimals(written) if self._has_decimals else written, self._parts)

    def at(self, formula: Formula, values: Mapping[str, Expression]) -> Formula:
        """The values are in the units in which their names are declared."""
        return self.lower(substitute(self.write(formula), values))

    def terms_at(self, terms: Iterable[Term], values: Mapping[str, Expression]) -> list[Term]:
        return self.grouped(Term(self.at(rate, values), self.at(weight, values)) for rate, weight in terms)

    def derivative(self, formula: Formula, name: str) -> Formula:
        checkpoint()
        inner = ((symbol, self._slope(symbol.name, name)) for symbol in sorted(symbols_in(formula), key=str))
        found = sp.Add(*(derivative(formula, symbol) * slope for symbol, slope in inner if slope != 0))
        # SymPy leaves n uⁿ / u, which has no value at 0.
        has_powers = any(not power.exp.is_Rational for power in found.atoms(sp.Pow))
        return sp.powsimp(found, combine="exp") if has_powers else found

    def _slope(self, of: str, by: str) -> Formula:
        if of == by:
            return sp.S.One
        if (of, by) not in self._slopes:
            found = sp.S.Zero
            if isinstance(part := self._parts.get(of), Apply):
                found = self.lower(self._slope_of_part(part, by))
            elif of in self._structure.lets:
                scale = sp.Rational(self._structure.symbol(of).scale)
                found = self.tidy(scale * self.derivative(self.lower(self._structure.lets[of]), by))
            self._slopes[of, by] = found
        return self._slopes[of, by]

    def _slope_of_part(self, part: Apply, by: str) -> Expression:
        """That of the branch which gives the value."""
        operator = OPERATORS[part.operator]
        if operator.continuity == "steps" or by not in self._structure.inlined(part).names:
            return ZERO
        slopes = [self.write(self.tidy(self.derivative(self.lower(argument), by))) for argument in part.arguments]
        if part.operator == "interpolate" and not part.detail.holds:
            raise NoFormulaError("the slope of a table would be needed, which has no formula")
        if part.operator not in ("min", "max"):
            assert operator.derivative is not None
            return operator.derivative(part, slopes)
        found = slopes[-1]
        for place in reversed(range(len(slopes) - 1)):
            first, *later = part.arguments[place:]
            rival = later[0] if len(later) == 1 else Apply(part.operator, tuple(later))
            if slopes[place] != found:
                wins = Apply("<=" if part.operator == "min" else ">=", (first, rival))
                found = Apply("if", (wins, slopes[place], found))
        return found

    def derivatives(self, terms: Iterable[Term], name: str) -> list[Term]:
        return self.grouped(Term(self.derivative(rate, name), weight) for rate, weight in terms)

    def tidy(self, formula: Formula) -> Formula:
        """Cancelled and factored, if that is shorter."""
        if formula.is_Add:
            with suppress(NoFormulaError):
                return min(formula, self._tidier(formula), key=size)
        return formula

    def cancelled(self, formula: Formula) -> Formula:
        """Also by what a total such as N is made of, so that S + I + R − N goes."""
        found = self._tidier(formula)
        for name in sorted(self._structure.lets.keys() & {symbol.name for symbol in symbols_in(found)}):
            whole = self.lower(self._structure.lets[name]) * sp.Rational(self._structure.symbol(name).scale)
            for part in (part for part in sp.Add.make_args(whole) if part.is_Symbol):
                if part in symbols_in(found) - symbols_in(whole - part):
                    found = min(found, self._tidier(found.xreplace({part: sp.Symbol(name) - whole + part})), key=size)
        return found

    def grouped(self, terms: Iterable[Term], joins_opposites: bool = True) -> list[Term]:
        """Terms with one weight are joined, and then those with one rate."""
        rates: dict[Formula, Formula] = {}
        for rate, weight in terms:
            if joins_opposites and -weight in rates:
                rate, weight = -rate, -weight
            if rate != 0 and weight != 0:
                rates[weight] = rates.get(weight, 0) + rate
        weights: dict[Formula, Formula] = {}
        for weight, whole in rates.items():
            rate = self.tidy(whole)
            rate, signed = (-rate, -weight) if _is_negative(rate) else (rate, weight)
            weights[rate] = weights.get(rate, 0) + signed
        return [Term(rate, weight) for rate, weight in weights.items() if rate != 0 and weight != 0]

    def written(self, terms: Iterable[Term]) -> Expression:
        return add(map(self._written_term, terms))

    def written_ratio(self, top: list[Term], bottom: list[Term]) -> Expression:
        if len(top) != 1 or len(bottom) != 1:
            denominator = _common_denominator([*top, *bottom])
            top, bottom = ([Term(rate * denominator, weight) for rate, weight in side] for side in (top, bottom))
            return divide(self.written(top), self.written(bottom)) if top else ZERO
        common = sp.Mul(*set(sp.Mul.make_args(top[0].rate)).intersection(sp.Mul.make_args(bottom[0].rate)))
        above, below = (self._written_term(Term(rate / common, weight)) for rate, weight in (*top, *bottom))
        numerator, denominators = _as_fraction(above)
        return divide(numerator, multiply([below, *denominators]))

    def _written_term(self, term: Term) -> Expression:
        rate, weight = term
        if weight.is_Number:
            return self.write(rate * weight)
        if _is_negative(rate):
            rate, weight = -rate, -weight
        if _is_negative(weight):
            return negate(self._written_term(Term(rate, -weight)))
        (top, bottom), (above, below) = (_as_fraction(self.write(part)) for part in (rate, weight))
        is_adjoint = not above.names.isdisjoint(self._setting.adjoint_names.values())
        factors = operands(multiply([top, above] if is_adjoint else [above, top]), "*")
        return divide(multiply(sorted(factors, key=lambda factor: bool(factor.names))), multiply([*bottom, *below]))


def _common_denominator(terms: Iterable[Term]) -> Formula:
    """Of the rates, apart from plain numbers."""
    powers: dict[Formula, int] = {}
    for term in terms:
        for base, exponent in (factor.as_base_exp() for factor in sp.Mul.make_args(term.rate)):
            if exponent.is_Integer and exponent < 0 and not base.is_Number:
                powers[base] = max(powers.get(base, 0), -int(exponent))
    return sp.Mul(*(base**power for base, power in powers.items()))


def _as_fraction(expression: Expression) -> tuple[Expression, tuple[Expression, ...]]:
    parts = operands(expression, "/")
    return parts[0], parts[1:]
