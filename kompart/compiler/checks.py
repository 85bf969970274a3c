"""Warnings about things that are allowed, but seldom meant."""

from __future__ import annotations

from collections.abc import Collection

from kompart.compiler.resolver import BROKEN
from kompart.compiler.siphons import Siphons
from kompart.compiler.structure import Structure
from kompart.compiler.values import Valuation
from kompart.diagnostics import Problems, listing


def warn_of_unused_names(structure: Structure, used: Collection[str], problems: Problems) -> None:
    # What a fit has estimated was used by its --observe.
    fitted = structure.scenarios["fitted"].assignments if "fitted" in structure.scenarios else {}
    for name in structure.parameters:
        if name not in used and name not in fitted:
            span = structure.quantities[name].span
            kind = "control" if name in structure.controls else "parameter"
            remedy = "use it in a rate, or remove it if no --observe or --show needs it"
            problems.add("W201", f"the {kind} '{name}' is never used", remedy, span)
    touched = {
        end.name
        for event in structure.events
        for end, _ in (*event.assignments, *(e for m in event.moves for e in m.ends))
    }
    for name, flows in structure.flows_of.items():
        if not flows and name not in touched:
            span = structure.quantities[name].span
            remedy = "add a flow, or make it a parameter if it is constant"
            problems.add("W202", f"no flow enters or leaves '{name}'", remedy, span)


def warn_of_outflows_when_empty(valuation: Valuation, problems: Problems) -> None:
    structure = valuation.structure
    siphons = Siphons(structure, valuation.numbers, zeros=False)
    by_statement: dict[int, list[str]] = {}
    spans = {}
    for flow in structure.flows:
        if not flow.recovered and BROKEN.name not in structure.inlined(flow.rate).names:
            spans[flow.span.start] = flow.span
            drained = [end.name for end, change in flow.ends if change < 0 and siphons.may_overdraw(flow, end.name)]
            by_statement.setdefault(flow.span.start, []).extend(drained)
    for start, drained in by_statement.items():
        if drained:
            message = f"this flow goes on when {listing(drained, 'or')} is empty, and can make it negative"
            remedy = f"a rate is the total flow: multiply it by {drained[0]}, or add 'per capita'"
            problems.add("W203", message, remedy, spans[start])
