"""A control that is set to a function of time or of the state, so that a run follows that schedule."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import lru_cache

from kompart.compiler.expressions.nodes import TIME
from kompart.compiler.index_notation import renamed
from kompart.compiler.infection import reachable
from kompart.compiler.structure import Definition, Structure
from kompart.diagnostics import Problems


def with_schedules(
    structure: Structure, definitions: Mapping[str, Definition], assigned: Collection[str], problems: Problems
) -> Structure:
    """Each such control becomes a `let`, and so does each parameter that is defined through one."""
    if not structure.controls and not structure.scheduled:
        return structure

    def sources(name: str) -> set[str]:
        return set(reachable([name], lambda n: definitions[n].expression.names if n in definitions else frozenset()))

    changing = {TIME.name, *structure.compartments}
    lets = {name for name in assigned if name in structure.lets}
    lets |= {name for name in assigned if name in structure.controls and sources(name) & changing}
    if not lets:
        return structure
    scheduled = structure.in_order({*lets, *structure.scheduled})
    lets |= {name for name in structure.parameters if sources(name) & lets}
    for name, prior in structure.priors.items():
        if following := lets.intersection((name, *prior.names)):
            message = f"'{min(following)}' now follows a schedule, so it can neither have a prior nor stand in one"
            problems.add("E212", message, "remove the prior, or give the control a number", prior.span)
    for event in structure.events:
        fixed = [target.name for target, _ in event.assignments]
        if event.kind != "when":
            fixed += [name for part in event.timing for name in structure.inlined(part.expression).names]
        for name in structure.in_order(lets.intersection(fixed)):
            message = f"'{name}' now follows a schedule, so this event can neither set it nor be timed by it"
            problems.add("E204", message, "remove the event, or give the control a number", event.span)
    return _with_lets(structure, tuple((name, definitions[name]) for name in structure.in_order(lets)), scheduled)


@lru_cache(maxsize=8)
def _with_lets(structure: Structure, lets: tuple[tuple[str, Definition], ...], scheduled: tuple[str, ...]) -> Structure:
    """Kept, so that one schedule has one structure, and its machine code is made once."""
    changed = {}
    for name, given in lets:
        # Strata that were not set hold the earlier definition whole, which machine code needs in its own subscripts.
        definition = replace(given, expression=renamed(given.expression, {}))
        changed[name] = replace(structure.quantities[name], kind="let", definition=definition, bounds=None)
    controls = tuple(name for name in structure.controls if name not in changed)
    return replace(structure, quantities={**structure.quantities, **changed}, controls=controls, scheduled=scheduled)
