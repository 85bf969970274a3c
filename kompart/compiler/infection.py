"""Which compartments are infected, and which flows are new infections."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

from kompart.compiler.expressions.nodes import Apply, walk
from kompart.compiler.siphons import Siphons
from kompart.compiler.structure import Flow, Structure


def infected_compartments(structure: Structure, values: dict[str, float]) -> tuple[str, ...]:
    """Those that the file names, or else those that the structure shows. Possibly none."""
    if structure.infected:
        return structure.infected
    # Imported cases would hide the cycle of infection, so they are left out while looking for it.
    driven = replace(structure, flows=tuple(f for f in structure.flows if structure.compartments_in(f.rate)))
    generic = Siphons(driven)
    return _inferred(generic, ()) or _inferred(Siphons(driven, values), ()) or _inferred(generic, _unsourced(generic))


def new_infections(structure: Structure, infected: Collection[str]) -> tuple[Flow, ...]:
    if structure.transmission:
        return tuple(flow for flow in structure.flows if flow.name in structure.transmission)
    entering = [flow for flow in structure.flows if any(name in infected for name in flow.targets)]
    chosen = [flow for flow in entering if any(name not in infected for name in flow.sources)]
    # A paper may leave the susceptible out, as in I' = β (N − I) I. Its infections then come from outside.
    siphons = Siphons(structure)
    uninfected = set(structure.compartments) - set(infected)
    for flow in [flow for flow in entering if _is_contact(structure, flow)]:
        crosses = siphons.stops(flow, set(infected) - set(flow.targets)) and set(
            flow.targets
        ) <= structure.compartments_in(flow.rate)
        if all(other.recovered and not other.sources for other in chosen) or crosses or siphons.stops(flow, uninfected):
            chosen.append(flow)
    return tuple(chosen)


def _is_contact(structure: Structure, flow: Flow) -> bool:
    """Whether it is a gain in an equation that no loss matches, with two factors that depend on the state."""
    if flow.sources or not flow.recovered:
        return False
    rate = structure.inlined(flow.rate)
    products = (part.arguments for part in walk(rate) if isinstance(part, Apply) and part.operator == "*")
    return any(sum(bool(structure.compartments_in(factor)) for factor in factors) > 1 for factors in products)


def _unsourced(siphons: Siphons) -> list[Flow]:
    """Such gains, less the births of a host: one that another gain needs, and that does not need that one."""
    flows = [flow for flow in siphons.structure.flows if _is_contact(siphons.structure, flow)]
    return [
        flow
        for flow in flows
        if not any(siphons.stops(other, flow.targets) and not siphons.stops(flow, other.targets) for other in flows)
    ]


def reachable(start: Iterable[str], successors: Callable[[str], Iterable[str]]) -> set[str]:
    """The start, and all that follows from it."""
    found = set(start)
    waiting = list(found)
    while waiting:
        new = set(successors(waiting.pop())) - found
        found |= new
        waiting.extend(new)
    return found


def _inferred(siphons: Siphons, unsourced: Collection[Flow]) -> tuple[str, ...]:
    """Infection is what needs itself to arise: a set that stays empty, though others could flow into it.

    For each flow that stops while its source is full, this finds a smallest such set around its target,
    and keeps it if the target feeds back into that flow. A class that only receives cases, such as the
    recovered or the traced contacts, is in no such set.
    """
    structure = siphons.structure
    everything = set(structure.compartments)
    found: set[tuple[str | None, frozenset[str]]] = set()
    for flow in structure.flows:
        if structure.transmission and flow.name not in structure.transmission:
            continue
        for source in flow.sources or ((None,) if structure.transmission or flow in unsourced else ()):
            others = everything - {source}
            if any(known.issuperset(flow.targets) for _, known in found) or not siphons.stops(flow, others):
                continue
            candidates = siphons.staying_empty(others)
            for target in candidates.intersection(flow.targets):
                smallest = _shrunk(siphons, candidates, target)
                if not siphons.stops(flow, siphons.staying_empty(smallest - {target})):
                    found.add((source, smallest))
    # Tracing moves cases at a rate that looks like infection. Its set holds the true hosts, and so is the larger.
    return structure.in_order(
        name
        for source, names in found
        if not any(host in names and source in others and len(others) < len(names) for host, others in found)
        for name in names
    )


def _shrunk(siphons: Siphons, empty: frozenset[str], kept: str) -> frozenset[str]:
    structure = siphons.structure
    # Where either of two could go, the one that others flow from is the host, and goes first.
    hosts = {s for flow in structure.flows if len(structure.compartments_in(flow.rate)) > 1 for s in flow.sources}
    for name in sorted(structure.in_order(empty), key=lambda name: name not in hosts):
        if name in empty and name != kept:
            smaller = siphons.staying_empty(empty - {name})
            if kept in smaller:
                empty = smaller
    return empty
