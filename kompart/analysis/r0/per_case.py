"""Rewrites a rate as linear in the cases that cause it, with all else as it is at the moment."""

from __future__ import annotations

from dataclasses import replace

from kompart.compiler.expressions.differentiate import partials
from kompart.compiler.expressions.nodes import (
    ONE,
    ZERO,
    Apply,
    Expression,
    Symbol,
    add,
    divide,
    multiply,
    negate,
    substitute,
)
from kompart.compiler.expressions.operators import OPERATORS
from kompart.compiler.siphons import Siphons

CASE = "#"
"""Before an infected compartment's name: the cases whose effect is asked for."""


def per_case(rate: Expression, infected: frozenset[str], siphons: Siphons) -> Expression:
    """β S I / N gives β S #I / N, with the I in N untouched. What goes on without cases is left out."""

    def inner(part: Expression) -> Expression:
        return per_case(part, infected, siphons)

    match rate:
        case Symbol(name):
            return replace(rate, name=CASE + name) if name in infected else ZERO
        case Apply("neg" | "/" | "sum" as operator, (first, *rest)):
            if (form := inner(first)) == ZERO:
                return ZERO
            return negate(form) if operator == "neg" else replace(rate, arguments=(form, *rest))
        case Apply("*", factors):
            driven = (i for i, factor in enumerate(factors) if siphons.vanishes(factor, infected))
            position = next(driven, next((i for i, factor in enumerate(factors) if inner(factor) != ZERO), 0))
            form = inner(factors[position])
            return ZERO if form == ZERO else multiply([form, *factors[:position], *factors[position + 1 :]])
        case Apply("if", (condition, then, otherwise)):
            return Apply("if", (condition, inner(then), inner(otherwise)))
        case Apply("+", terms) if all(siphons.vanishes(t, infected) for t in terms) or not siphons.vanishes(
            rate, infected
        ):
            return add(map(inner, terms))
    return _shared_out(rate, infected, siphons) if siphons.vanishes(rate, infected) else ZERO


def _shared_out(rate: Expression, infected: frozenset[str], siphons: Siphons) -> Expression:
    """A rate such as 1 − exp(−λ) is shared among the cases as λ is. Several such parts count by their slopes."""
    if rate.names.isdisjoint(infected) or not isinstance(rate, Apply):
        return ZERO
    drivers: dict[Expression, Symbol] = {}

    def with_drivers_named(part: Expression) -> Expression:
        if not part.names.isdisjoint(infected) and siphons.vanishes(part, infected):
            return drivers.setdefault(part, Symbol(f"{CASE} {len(drivers)}"))
        if isinstance(part, Apply) and OPERATORS[part.operator].kind != "indexing":
            return replace(part, arguments=tuple(map(with_drivers_named, part.arguments)))
        return part

    named = replace(rate, arguments=tuple(map(with_drivers_named, rate.arguments)))
    meanings = {symbol.name: driver for driver, symbol in drivers.items()}
    slopes = partials(named, meanings) if len(drivers) > 1 else {}
    weights = {driver: substitute(slopes.get(symbol, ONE), meanings) for driver, symbol in drivers.items()}
    total = add(multiply([weight, driver]) for driver, weight in weights.items())
    cases = add(multiply([weight, per_case(driver, infected, siphons)]) for driver, weight in weights.items())
    # A stratum that no case can reach has a rate of 0 over a total of 0.
    return Apply("if", (rate, multiply([cases, divide(rate, total)]), ZERO))
