"""In a stochastic run, cumulative(infection) counts jumps. Each flow that is asked for gets a hidden counter."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from fractions import Fraction
from functools import lru_cache

from kompart.compiler.expressions.nodes import (
    ONE,
    TIME,
    Apply,
    Expression,
    Symbol,
    add,
    free_variables,
    multiply,
    substitute,
    summed,
    walk,
)
from kompart.compiler.expressions.operators import ACCUMULATIONS
from kompart.compiler.expressions.printer import code
from kompart.compiler.index_notation import renamed
from kompart.compiler.indices import Subscript
from kompart.compiler.structure import Quantity, Structure
from kompart.diagnostics import Span, argument, error
from kompart.runtime.stochastic.matching import shares_of
from kompart.runtime.stochastic.ties import inflows_of_counters, ties_of

COUNTER = "#"
"""A hidden counter's name goes on with its flow's name, or with the flow's position if its rate was asked for."""


@dataclass(frozen=True, eq=False)
class _Jumping(Structure):
    """With its counters tied to their flows, and with the hidden ones."""

    written: Structure = field(kw_only=True, repr=False)


def in_counts(structure: Structure, shown: Expression, span: Span | None = None) -> Expression:
    """With each integrand rewritten in the counters. `span` is its place, if it stands in the file."""
    if not isinstance(shown, Apply):
        return shown
    if shown.operator not in ACCUMULATIONS:
        return replace(shown, arguments=tuple(in_counts(structure, part, span) for part in shown.arguments))
    written, [integrand] = structure.written if isinstance(structure, _Jumping) else structure, shown.arguments
    if counted := _counted(written, integrand, by_rate=False) or _counted(written, integrand, by_rate=True):
        return replace(shown, arguments=(counted,))
    message = f"a stochastic run counts the jumps of flows, and '{code(integrand)}' does not say which flow to count"
    remedy = "give the flow's whole rate; or name the flow, as in 'infection: S -> I @ …', and use that name"
    raise error("E205", message, remedy, span or argument("the output", code(shown)))


def _is_constant(structure: Structure, part: Expression) -> bool:
    changing = {target.name for event in structure.events for target, _ in event.assignments}
    varying = TIME.name, *structure.compartments, *changing
    return structure.inlined(part).names.isdisjoint(varying) and part.names.isdisjoint(structure.named("flow"))


def _counted(structure: Structure, integrand: Expression, by_rate: bool) -> Expression | None:
    if isinstance(integrand, Symbol) and integrand.name in structure.named("flow"):
        return replace(integrand, name=COUNTER + integrand.name)
    if by_rate and (found := _by_rate(structure, integrand)):
        return found
    match integrand:
        case Symbol(name) if name in structure.lets:
            return _counted(structure, renamed(substitute(integrand, {name: structure.lets[name]}), {}), by_rate)
        case Apply("+" | "neg" | "sum", parts):
            counted = [_counted(structure, part, by_rate) for part in parts]
        case Apply("*" | "/" as operator, parts) if sum(not _is_constant(structure, p) for p in parts) == 1 and (
            operator == "*" or _is_constant(structure, parts[1])
        ):
            counted = [part if _is_constant(structure, part) else _counted(structure, part, by_rate) for part in parts]
        case _:
            return None
    return replace(integrand, arguments=tuple(filter(None, counted))) if all(counted) else None


@lru_cache(maxsize=256)
def _by_rate(structure: Structure, integrand: Expression) -> Expression | None:
    """A counter's own flow repeats another's rate, so it is taken only if no other fits as well."""
    unread = (flows for name, flows in inflows_of_counters(structure).items() if name not in structure.rate_names)
    inflows, replaced = [flow for flows in unread for flow in flows], ties_of(structure).replaced
    pools = [f for f in structure.flows if f not in inflows], [f for f in inflows if f not in replaced]
    fits = filter(None, (shares_of(structure, integrand, free_variables(integrand), pool) for pool in pools))
    steady = [shares for shares in fits if all(_is_constant(structure, share.factor) for share in shares)]
    terms = []
    for share in min(steady, key=lambda shares: any(share.factor != ONE for share in shares), default=()):
        counter = Symbol(f"{COUNTER}{structure.flows.index(share.flow)}", subscripts=tuple(share.places.values()))
        terms.append(summed(multiply([share.factor, counter]), share.summed))
    return add(terms) if terms else None


def counters_in(shown: list[Expression]) -> frozenset[str]:
    symbols = (part for expression in shown for part in walk(expression) if isinstance(part, Symbol))
    return frozenset(symbol.name.removeprefix(COUNTER) for symbol in symbols if symbol.name.startswith(COUNTER))


@lru_cache(maxsize=32)
def with_counters(structure: Structure, counted: frozenset[str]) -> Structure:
    for flow in (*structure.flows, *(move for event in structure.events for move in event.moves)):
        if any(change.denominator != 1 for _, change in flow.ends):
            raise error("E306", f"the flow {flow} moves a fraction of an individual", "use whole numbers", flow.span)
    ties = ties_of(structure)
    if not counted and not ties.gains:
        return structure
    quantities, tallies = dict(structure.quantities), {flow: list[Symbol]() for flow in structure.flows}
    for name in structure.in_order(counted):
        total = structure.lets[name]
        variables = total.detail if isinstance(total, Apply) and total.operator == "over" else ()
        quantities[COUNTER + name] = replace(structure.quantities[name], kind="compartment", name=COUNTER + name)
        for flow in (flow for flow in structure.flows if flow.name == name):
            tallies[flow].append(Symbol(COUNTER + name, subscripts=tuple(map(Subscript.of, variables))))
    for position, flow in enumerate(structure.flows):
        if str(position) in counted:
            name, axes = f"{COUNTER}{position}", tuple(variable.index for variable in flow.variables)
            quantities[name] = Quantity("compartment", name, flow.span, None, axes=axes)
            tallies[flow].append(Symbol(name, subscripts=tuple(map(Subscript.of, flow.variables))))
    flows = tuple(
        part for flow, own in tallies.items() for part in ties.parts(flow, tuple((end, Fraction(1)) for end in own))
    )
    kept = {each.name: getattr(structure, each.name) for each in fields(Structure)}
    return replace(_Jumping(**kept, written=structure), quantities=quantities, flows=flows)
