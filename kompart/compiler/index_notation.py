"""A stratified model's equations with their indices kept."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from kompart.compiler.expressions.nodes import (
    ZERO,
    Apply,
    Expression,
    Number,
    Symbol,
    add,
    free_variables,
    index_value,
    multiply,
    negate,
    summed,
)
from kompart.compiler.indices import Subscript, Variable, own_variables, variables_in
from kompart.compiler.structure import Flow, Structure


def renamed(expression: Expression, new: Mapping[Variable, Subscript]) -> Expression:
    def moved(subscripts: tuple[Subscript, ...]) -> tuple[Subscript, ...]:
        return tuple(
            replace(new[s.variable], offset=new[s.variable].offset + s.offset)
            if s.variable and s.variable in new
            else s
            for s in subscripts
        )

    match expression:
        case Symbol():
            return replace(expression, subscripts=moved(expression.subscripts))
        case Apply("data", _, found):
            return replace(expression, detail=replace(found, subscripts=moved(found.subscripts)))
        case Apply("at", (Apply("over", (body,), variables),), subscripts):
            return renamed(body, dict(zip(variables, moved(subscripts), strict=True)))
        case Apply("sum", (body,), variable):
            incoming = variables_in(new[free] for free in free_variables(expression) if free in new)
            fresh = variable
            while fresh.name in (other.name for other in incoming):
                fresh = replace(fresh, name=fresh.name + "2")
            return Apply("sum", (renamed(body, {**new, variable: Subscript.of(fresh)}),), fresh)
        case Apply(_, arguments):
            return replace(expression, arguments=tuple(renamed(argument, new) for argument in arguments))
    return expression


def written_in_full(structure: Structure, expression: Expression) -> Expression:
    """With each `let` written out at the subscripts that it is used with."""
    inlined = structure.inlined(expression)
    return renamed(inlined, {}) if structure.indices else inlined


def rhs(structure: Structure, compartment: str) -> Expression:
    """The right-hand side of a compartment's equation, at its own indices: its gains, and then its losses."""
    own = own_variables(structure.axes(compartment))
    gains, losses = [], []
    for flow in structure.flows_of[compartment]:
        ends = [(end, change) for end, change in flow.ends if end.name == compartment]
        for end, change in ends:
            term = _at_own_indices(flow, end, multiply([Number(abs(change)), flow.rate]), own)
            if change > 0:
                gains.append(term)
            else:
                losses.append(negate(term))
    return add(gains + losses)


def _at_own_indices(flow: Flow, end: Symbol, amount: Expression, own: tuple[Variable, ...]) -> Expression:
    new: dict[Variable, Subscript] = {}
    conditions: list[Expression] = []
    for variable, subscript in zip(own, end.subscripts, strict=True):
        if subscript.variable and subscript.variable not in new:
            new[subscript.variable] = Subscript(variable.index, variable, -subscript.offset)
        else:
            place = renamed(index_value(subscript), new)
            conditions.append(Apply("==", (index_value(Subscript.of(variable)), place)))
    # Where an end falls off its index, the flow is left out.
    reaches = {
        (new[s.variable].variable, new[s.variable].offset + s.offset)
        for other, _ in flow.ends
        for s in other.subscripts
        if s.variable in new
    }
    for variable, reach in sorted(((v, r) for v, r in reaches if v and r), key=lambda pair: (pair[0].name, pair[1])):
        if abs(reach) >= len(variable.index):
            return ZERO
        edge = Subscript(variable.index, None, len(variable.index) - reach if reach > 0 else -reach - 1)
        conditions.append(Apply("<" if reach > 0 else ">", (index_value(Subscript.of(variable)), index_value(edge))))
    term = renamed(
        summed(
            multiply([amount, *flow.masks(set(flow.variables) - set(new))]), [v for v in flow.variables if v not in new]
        ),
        new,
    )
    if not conditions:
        return term
    return Apply("if", (Apply("and", tuple(conditions)) if len(conditions) > 1 else conditions[0], term, ZERO))
