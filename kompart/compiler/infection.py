"""Which compartments are infected, and which flows are new infections."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

from kompart.compiler.emptiness import Emptiness
from kompart.compiler.structure import Flow, Structure


def infected_compartments(structure: Structure, values: dict[str, float]) -> tuple[str, ...]:
    """Those that the file names, or else those that the structure shows. Possibly none."""
    if structure.infected:
        return structure.infected
    # Imported cases would hide the cycle of infection, so they are left out while looking for it.
    driven = replace(structure, flows=tuple(f for f in structure.flows if structure.compartments_in(f.rate)))
    return _inferred(Emptiness(driven)) or _inferred(Emptiness(driven, values))


def new_infections(structure: Structure, infected: Collection[str]) -> tuple[Flow, ...]:
    if structure.transmission:
        return tuple(flow for flow in structure.flows if flow.name in structure.transmission)
    return tuple(
        flow
        for flow in structure.flows
        if any(name not in infected for name in flow.sources) and any(name in infected for name in flow.targets)
    )


def reachable(start: Iterable[str], successors: Callable[[str], Iterable[str]]) -> set[str]:
    """The start, and all that follows from it."""
    found = set(start)
    waiting = list(found)
    while waiting:
        new = set(successors(waiting.pop())) - found
        found |= new
        waiting.extend(new)
    return found


def _inferred(emptiness: Emptiness) -> tuple[str, ...]:
    """Infection is what needs itself to arise: a set that stays empty, though others could flow into it.

    For each flow that stops while its source is full, this finds a smallest such set around its target,
    and keeps it if the target feeds back into that flow. A class that only receives cases, such as the
    recovered or the traced contacts, is in no such set.
    """
    structure = emptiness.structure
    everything = set(structure.compartments)
    infected: set[str] = set()
    for flow in structure.flows:
        if structure.transmission and flow.name not in structure.transmission:
            continue
        for source in flow.sources or ((None,) if structure.transmission else ()):
            others = everything - {source}
            if infected.issuperset(flow.targets) or not emptiness.stops(flow, others):
                continue
            candidates = emptiness.staying_empty(others)
            for target in candidates.intersection(flow.targets):
                smallest = _shrunk(emptiness, candidates, target)
                if not emptiness.stops(flow, emptiness.staying_empty(smallest - {target})):
                    infected |= smallest
    return structure.in_order(infected)


def _shrunk(emptiness: Emptiness, empty: frozenset[str], kept: str) -> frozenset[str]:
    structure = emptiness.structure
    # Where either of two could go, the one that others flow from is the host, and goes first.
    hosts = {s for flow in structure.flows if len(structure.compartments_in(flow.rate)) > 1 for s in flow.sources}
    for name in sorted(structure.in_order(empty), key=lambda name: name not in hosts):
        if name in empty and name != kept:
            smaller = emptiness.staying_empty(empty - {name})
            if kept in smaller:
                empty = smaller
    return empty
