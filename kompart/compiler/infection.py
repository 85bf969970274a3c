"""Which compartments are infected, and which flows are new infections."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace

from kompart.compiler.equations.canonical import Canonical, canonical, first_order
from kompart.compiler.equations.expansion import Expander
from kompart.compiler.expressions.evaluate import Numeric
from kompart.compiler.expressions.nodes import Apply, walk
from kompart.compiler.invaders import Group, invaders
from kompart.compiler.siphons import Siphons, shrunk, smallest_sets
from kompart.compiler.structure import Flow, Structure


@dataclass(frozen=True)
class Infection:
    structure: Structure
    """The model's own; or, where its flows would mislead, the same equations with their canonical flows."""
    infected: tuple[str, ...]
    transmission: tuple[Flow, ...]
    groups: tuple[tuple[str, ...], ...]
    """If the infected were inferred, the sets among them that each sustain themselves."""


def find_infection(structure: Structure, values: Mapping[str, Numeric]) -> Infection:
    """Equal equations give the same, however they are written. Either part may be empty."""
    found = _in_flows(canonical(structure), values)
    if not found.transmission and not structure.transmission:
        # The flows that were written name no source of the infected, so their equations must tell.
        found = _in_flows(canonical(structure, written_too=True), values, by_birth=True)
    own = in_own_flows(structure, found)
    return own if own and _moves(structure) >= _moves(found.structure) else found


def in_own_flows(structure: Structure, found: Infection) -> Infection | None:
    """The same infection in the flows of the diagram, if its new infections are some of those."""
    if found.structure is structure:
        return found
    own = replace(found, structure=structure, transmission=new_infections(structure, found.infected))
    expand = Expander(structure)
    ours, theirs = (first_order(expand, each.transmission, own.infected) for each in (own, found))
    return own if ours == theirs and _sources(own.transmission) == _sources(found.transmission) else None


def _moves(structure: Structure) -> set[tuple[str, str]]:
    return {(source, target) for flow in structure.flows for source in flow.sources for target in flow.targets}


def _sources(flows: Iterable[Flow]) -> set[str]:
    return {source for flow in flows for source in flow.sources}


def infected_compartments(structure: Structure, values: Mapping[str, Numeric]) -> tuple[str, ...]:
    """Those that the file names, or else those that the structure shows. Possibly none."""
    return structure.infected or find_infection(structure, values).infected


def _in_flows(form: Canonical, values: Mapping[str, Numeric], by_birth: bool = False) -> Infection:
    structure = form.structure
    groups = () if structure.infected else tuple(sorted(map(structure.in_order, set(_inferred(form, values)))))
    infected = structure.infected or structure.in_order(name for group in groups for name in group)
    transmission = new_infections(structure, infected)
    if not structure.transmission:
        transmission = tuple(flow for flow in transmission if not _is_dilution(form, flow, infected))
    if by_birth and not transmission:
        transmission = _births(structure, infected)
    return Infection(structure, infected, transmission, groups)


def _is_dilution(form: Canonical, flow: Flow, infected: Collection[str]) -> bool:
    """A prevalence also rises as births fall with crowding. That gain stands beside its contacts, and is none."""
    if flow.sources or flow in form.contacts or not form.shares.issuperset(flow.targets):
        return False
    causes = form.structure.compartments_in(flow.rate)
    return causes.intersection(infected) == set(flow.targets) and any(c.targets == flow.targets for c in form.contacts)


def _inferred(form: Canonical, values: Mapping[str, Numeric]) -> list[Group]:
    structure = form.structure
    # Imported cases would hide the cycle of infection, so they are left out while looking for it.
    driven = replace(structure, flows=tuple(flow for flow in structure.flows if structure.compartments_in(flow.rate)))
    generic, at_values = Siphons(driven), Siphons(driven, values)
    everything = frozenset(structure.compartments)
    if structure.transmission or not any(flow.recovered for flow in structure.flows):
        return _by_transfer(generic, everything) or _by_transfer(at_values, everything)
    # What loses members even when it is empty, as N does to deaths from infection, is a total of other compartments.
    totals = {source for flow in driven.flows for source in flow.sources if not generic.stops(flow, (source,))}
    for candidates in dict.fromkeys((everything - totals, everything)):
        if groups := _by_transfer(generic, candidates) or _by_transfer(at_values, candidates):
            found = frozenset[str]().union(*groups)
            # Another strain may draw on the same susceptible class. Hosts that crowd each other look alike.
            hosts = {name for name in _sources(new_infections(structure, found)) if _has_contact(structure, [name])}
            pools = (pool for pool in form.pools if not pool.isdisjoint(found) and pool.isdisjoint(hosts))
            rivals = {name for pool in pools for name in pool}.difference(found)
            others = (group for group in smallest_sets(generic, candidates) if not group.isdisjoint(rivals))
            return groups + [group for group in others if _has_contact(structure, group)]
        if groups := invaders(form, generic, candidates, values) or invaders(form, at_values, candidates, values):
            return groups
    return []


def _has_contact(structure: Structure, group: Collection[str]) -> bool:
    return any(_is_contact(structure, flow) for name in group for flow in structure.flows_of[name])


def new_infections(structure: Structure, infected: Collection[str]) -> tuple[Flow, ...]:
    if structure.transmission:
        return tuple(flow for flow in structure.flows if flow.name in structure.transmission)
    entering = [flow for flow in structure.flows if any(name in infected for name in flow.targets)]
    chosen = [flow for flow in entering if any(name not in infected for name in flow.sources)]
    # A paper may leave the susceptible out, as in I' = β (N − I) I. Its infections then come from outside.
    siphons, uninfected = Siphons(structure), set(structure.compartments) - set(infected)
    contacts = [flow for flow in entering if _is_contact(structure, flow)]
    # The vaccinated V in β (N − I − V) I may be infected too, but are not the susceptible class. Hosts that breed are.
    deducted = {name for flow in contacts for name in structure.compartments_in(flow.rate)}
    has_transfers = any(name not in deducted or _has_contact(structure, [name]) for name in _sources(chosen))
    for flow in contacts:
        is_from_others = siphons.stops(flow, set(infected) - set(flow.targets))
        crosses = is_from_others and set(flow.targets) <= structure.compartments_in(flow.rate)
        if not has_transfers or crosses or siphons.stops(flow, uninfected):
            chosen.append(flow)
    return tuple(chosen)


def _is_contact(structure: Structure, flow: Flow) -> bool:
    """Whether it is a gain in an equation that no loss matches, with two factors that depend on the state."""
    if flow.sources or not flow.recovered:
        return False
    rate = structure.inlined_rates[flow]
    products = (part.arguments for part in walk(rate) if isinstance(part, Apply) and part.operator == "*")
    return any(sum(bool(structure.compartments_in(factor)) for factor in factors) > 1 for factors in products)


def _births(structure: Structure, infected: Collection[str]) -> tuple[Flow, ...]:
    """Where nobody is infected by contact, the new infections are the offspring of the infected."""
    siphons = Siphons(structure)
    entering = (flow for flow in structure.flows if not flow.sources and set(flow.targets) <= set(infected))
    return tuple(flow for flow in entering if siphons.stops(flow, infected))


def reachable(start: Iterable[str], successors: Callable[[str], Iterable[str]]) -> set[str]:
    """The start, and all that follows from it."""
    found = set(start)
    waiting = list(found)
    while waiting:
        new = set(successors(waiting.pop())) - found
        found |= new
        waiting.extend(new)
    return found


def _by_transfer(siphons: Siphons, everything: Group) -> list[Group]:
    structure = siphons.structure
    flows = [flow for flow in structure.flows if not structure.transmission or flow.name in structure.transmission]
    found = _needing_themselves(siphons, everything, flows)
    others = [flow for flow in flows if not _is_feeding(structure, flow)]
    if not structure.transmission and len(others) < len(flows):
        # Feeding looks like infection. It is none if the feeder is the host of one, or preys on its cases.
        surely = _needing_themselves(siphons, everything, others)
        found = surely | {
            (food, feeder)
            for food, feeder in found
            if not any(host in feeder or food in cases for host, cases in surely)
        }
    # Tracing moves cases at a rate that looks like infection. Its set holds the true hosts, and so is the larger.
    return [
        names
        for source, names in found
        if not any(host in names and source in others and len(others) < len(names) for host, others in found)
    ]


def _is_feeding(structure: Structure, flow: Flow) -> bool:
    """Whether the rate saturates in its source alone, as Monod's and Holling's do."""
    quotients = (p for p in walk(structure.inlined_rates[flow]) if isinstance(p, Apply) and p.operator == "/")
    return bool(flow.sources) and any(structure.compartments_in(q.arguments[1]) == set(flow.sources) for q in quotients)


def _needing_themselves(siphons: Siphons, everything: Group, flows: Iterable[Flow]) -> set[tuple[str | None, Group]]:
    """Infection is what needs itself to arise: a set that stays empty, though others could flow into it.

    For each flow that stops while its source is full, this finds a smallest such set around its target,
    and keeps it with that source if the target feeds back into that flow. A class that only receives cases, such as the
    recovered or the traced contacts, is in no such set.
    """
    structure = siphons.structure
    found: set[tuple[str | None, Group]] = set()
    for flow in flows:
        sources: tuple[str | None, ...] = flow.sources
        if structure.transmission and not sources:
            sources = (None,)
        for source in sources:
            others = everything - {source}
            if any(known.issuperset(flow.targets) for _, known in found) or not siphons.stops(flow, others):
                continue
            candidates = siphons.staying_empty(others)
            for target in candidates.intersection(flow.targets):
                smallest = shrunk(siphons.staying_empty, structure, candidates, target)
                if not siphons.stops(flow, siphons.staying_empty(smallest - {target})):
                    found.add((source, smallest))
    return found
