"""Rewrites a rate as linear in the cases that cause it, with all else as it is at the moment."""

from __future__ import annotations

from dataclasses import replace

from kompart.compiler.expressions.nodes import ZERO, Apply, Expression, Symbol, add, divide, multiply, negate, walk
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
            form = inner(first)
            return (
                ZERO if form == ZERO else negate(form) if operator == "neg" else replace(rate, arguments=(form, *rest))
            )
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
    # Of 1 − exp(−β I), each case gets an equal share.
    drivers = list(dict.fromkeys(part for part in walk(rate) if isinstance(part, Symbol) and part.name in infected))
    if not drivers or not siphons.vanishes(rate, infected):
        return ZERO
    return multiply([add(map(inner, drivers)), divide(rate, add(drivers))])
