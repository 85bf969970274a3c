"""In a stochastic run, cumulative(infection) counts jumps. Each flow that is asked for gets a hidden counter."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

from kompart.compiler.expressions.nodes import TIME, Apply, Expression, Symbol, substitute, walk
from kompart.compiler.expressions.operators import ACCUMULATIONS
from kompart.compiler.expressions.printer import code
from kompart.compiler.index_notation import renamed
from kompart.compiler.indices import Subscript
from kompart.compiler.structure import Structure
from kompart.diagnostics import Span, argument, error

COUNTER = "#"


def in_counts(structure: Structure, shown: Expression, span: Span | None = None) -> Expression:
    """With each integrand rewritten in the counters. `span` is its place, if it stands in the file."""
    if not isinstance(shown, Apply):
        return shown
    if shown.operator in ACCUMULATIONS:
        return replace(
            shown, arguments=(_counted(structure, shown.arguments[0], span or argument("the output", code(shown))),)
        )
    return replace(shown, arguments=tuple(in_counts(structure, part, span) for part in shown.arguments))


def _counted(structure: Structure, integrand: Expression, span: Span) -> Expression:
    def is_constant(part: Expression) -> bool:
        changing = {target.name for event in structure.events for target, _ in event.assignments}
        return structure.inlined(part).names.isdisjoint(
            (TIME.name, *structure.compartments, *changing)
        ) and part.names.isdisjoint(structure.named("flow"))

    match integrand:
        case Symbol(name) if name in structure.named("flow"):
            return replace(integrand, name=COUNTER + name)
        case Symbol(name) if name in structure.lets:
            return _counted(structure, renamed(substitute(integrand, {name: structure.lets[name]}), {}), span)
        case Apply("+" | "neg" | "sum", parts):
            return replace(integrand, arguments=tuple(_counted(structure, part, span) for part in parts))
        case Apply("*" | "/" as operator, parts) if sum(not is_constant(p) for p in parts) == 1 and (
            operator == "*" or is_constant(parts[1])
        ):
            return replace(
                integrand, arguments=tuple(p if is_constant(p) else _counted(structure, p, span) for p in parts)
            )
    message = f"a stochastic run can count the jumps of named flows, and '{code(integrand)}' is not one"
    raise error("E205", message, "name the flow, as in 'infection: S -> I @ …', and use that name", span)


def counters_in(shown: list[Expression]) -> frozenset[str]:
    symbols = (part for expression in shown for part in walk(expression) if isinstance(part, Symbol))
    return frozenset(symbol.name.removeprefix(COUNTER) for symbol in symbols if symbol.name.startswith(COUNTER))


@lru_cache(maxsize=32)
def with_counters(structure: Structure, counted: frozenset[str]) -> Structure:
    for flow in (*structure.flows, *(move for event in structure.events for move in event.moves)):
        if any(change.denominator != 1 for _, change in flow.ends):
            raise error("E306", f"the flow {flow} moves a fraction of an individual", "use whole numbers", flow.span)
    if not counted:
        return structure
    quantities = dict(structure.quantities)
    flows = list(structure.flows)
    for name in structure.in_order(counted):
        total = structure.lets[name]
        variables = total.detail if isinstance(total, Apply) and total.operator == "over" else ()
        quantities[COUNTER + name] = replace(structure.quantities[name], kind="compartment", name=COUNTER + name)
        end = Symbol(COUNTER + name, subscripts=tuple(map(Subscript.of, variables))), Fraction(1)
        flows = [replace(flow, ends=(*flow.ends, end)) if flow.name == name else flow for flow in flows]
    return replace(structure, quantities=quantities, flows=tuple(flows))
