"""Which compartments are infected, and which flows are new infections."""

from __future__ import annotations

import random
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from kompart.compiler.equations.canonical import Canonical, canonical, first_order
from kompart.compiler.equations.expansion import Expander
from kompart.compiler.expressions.evaluate import Evaluator, Numeric
from kompart.compiler.expressions.nodes import TIME, Apply, walk
from kompart.compiler.siphons import Siphons
from kompart.compiler.structure import Flow, Structure

_FEW, _ROUNDING = 1e-6, 1e-12
_SATURATED = 0.5
"""A population that grows at less than this share of the rate of a few of its kind is a resident, and no invader."""


@dataclass(frozen=True)
class Infection:
    structure: Structure
    """The model's own; or, where its flows would mislead, the same equations with their canonical flows."""
    infected: tuple[str, ...]
    transmission: tuple[Flow, ...]


def find_infection(structure: Structure, values: Mapping[str, Numeric]) -> Infection:
    """Equal equations give the same, however they are written. Either part may be empty."""
    found = _in_flows(canonical(structure), values)
    if not found.transmission and not structure.transmission:
        # The flows that were written name no source of the infected, so their equations must tell.
        found = _in_flows(canonical(structure, written_too=True), values, by_birth=True)
    if found.structure is structure:
        return found
    own, expand = Infection(structure, found.infected, new_infections(structure, found.infected)), Expander(structure)
    is_alike = first_order(expand, own.transmission, own.infected) == first_order(
        expand, found.transmission, own.infected
    )
    return own if is_alike and _sources(own.transmission) == _sources(found.transmission) else found


def _sources(flows: Iterable[Flow]) -> set[str]:
    return {source for flow in flows for source in flow.sources}


def infected_compartments(structure: Structure, values: Mapping[str, Numeric]) -> tuple[str, ...]:
    """Those that the file names, or else those that the structure shows. Possibly none."""
    return structure.infected or find_infection(structure, values).infected


def _in_flows(form: Canonical, values: Mapping[str, Numeric], by_birth: bool = False) -> Infection:
    structure = form.structure
    infected = structure.infected or _inferred(form, values)
    transmission = new_infections(structure, infected)
    if by_birth and not transmission:
        transmission = _births(structure, infected)
    return Infection(structure, infected, transmission)


def _inferred(form: Canonical, values: Mapping[str, Numeric]) -> tuple[str, ...]:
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
        if found := _by_transfer(generic, candidates) or _by_transfer(at_values, candidates):
            # Another strain may draw on the same susceptible class. Hosts that crowd each other look alike.
            hosts = {name for name in _sources(new_infections(structure, found)) if _has_contact(structure, [name])}
            pools = (pool for pool in form.pools if not pool.isdisjoint(found) and pool.isdisjoint(hosts))
            rivals = {name for pool in pools for name in pool}.difference(found)
            others = (group for group in _smallest_sets(generic, candidates) if not group.isdisjoint(rivals))
            return structure.in_order(set(found).union(*(group for group in others if _has_contact(structure, group))))
        if found := _by_invasion(generic, candidates, values) or _by_invasion(at_values, candidates, values):
            return found
    return ()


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


def _by_transfer(siphons: Siphons, everything: frozenset[str]) -> tuple[str, ...]:
    """Infection is what needs itself to arise: a set that stays empty, though others could flow into it.

    For each flow that stops while its source is full, this finds a smallest such set around its target,
    and keeps it if the target feeds back into that flow. A class that only receives cases, such as the
    recovered or the traced contacts, is in no such set.
    """
    structure = siphons.structure
    found: set[tuple[str | None, frozenset[str]]] = set()
    for flow in structure.flows:
        if structure.transmission and flow.name not in structure.transmission:
            continue
        sources: tuple[str | None, ...] = flow.sources
        if structure.transmission and not sources:
            sources = (None,)
        for source in sources:
            others = everything - {source}
            if any(known.issuperset(flow.targets) for _, known in found) or not siphons.stops(flow, others):
                continue
            candidates = siphons.staying_empty(others)
            for target in candidates.intersection(flow.targets):
                smallest = _shrunk(siphons.staying_empty, structure, candidates, target)
                if not siphons.stops(flow, siphons.staying_empty(smallest - {target})):
                    found.add((source, smallest))
    # Tracing moves cases at a rate that looks like infection. Its set holds the true hosts, and so is the larger.
    return structure.in_order(
        name
        for source, names in found
        if not any(host in names and source in others and len(others) < len(names) for host, others in found)
        for name in names
    )


def _shrunk(
    largest_within: Callable[[Collection[str]], frozenset[str]], structure: Structure, empty: frozenset[str], kept: str
) -> frozenset[str]:
    # Where either of two could go, the one that others flow from is the host, and goes first.
    hosts = {s for flow in structure.flows if len(structure.compartments_in(flow.rate)) > 1 for s in flow.sources}
    for name in sorted(structure.in_order(empty), key=lambda name: name not in hosts):
        if name in empty and name != kept:
            smaller = largest_within(empty - {name})
            if kept in smaller:
                empty = smaller
    return empty


def _smallest_sets(siphons: Siphons, candidates: frozenset[str]) -> list[frozenset[str]]:
    """Those whose equations are all 0 while they are empty, and that hold no smaller such set."""
    structure, everything = siphons.structure, siphons.at_zero(candidates)
    around = {_shrunk(siphons.at_zero, structure, everything, name) for name in everything}
    return sorted((group for group in around if not any(other < group for other in around)), key=structure.in_order)


def _by_invasion(siphons: Siphons, candidates: frozenset[str], values: Mapping[str, Numeric]) -> tuple[str, ...]:
    """Where no flow leads into the infected, they are still a smallest set that stays empty.

    So are hosts, those who live on the infected, and habits that spread. None is given if that leaves it open.
    """
    structure = siphons.structure
    gains = {
        group: [flow for flow in structure.flows if not flow.sources and group.issuperset(flow.targets)]
        for group in _smallest_sets(siphons, candidates)
    }
    groups = [group for group in gains if gains[group]]

    def needs(group: frozenset[str], others: Collection[str]) -> bool:
        return all(siphons.stops(flow, others) for flow in gains[group] if not _is_shedding(structure, flow, group))

    consumers = [group for group in groups if needs(group, candidates - group)]
    if len(consumers) > 1:
        consumers = [
            group for group in consumers if not any(needs(group, other) for other in consumers if other != group)
        ]
        # Two that live on the same host may be strains, or an infection and a predator.
        return structure.in_order(consumers[0]) if len(consumers) == 1 else ()
    if not consumers and len(groups) > 1:
        groups = [group for group in groups if not _is_resident(structure, group, values)]
        groups = [group for group in groups if not _is_a_habit(structure, group)] or groups
    return structure.in_order(name for group in consumers or groups for name in group)


def _is_a_habit(structure: Structure, group: frozenset[str]) -> bool:
    """A share that stays at 1 as it does at 0, as x does in x' = x (1 − x) f. The infected would recover."""
    if len(group) > 1 or structure.indices:
        return False
    [name], draw = group, random.Random(0)
    point = {other: draw.random() for other in (*structure.parameters, *structure.compartments, TIME.name)}
    evaluate = Evaluator(point | {name: 1.0}, structure.lets)
    changes = [float(flow.changes[name]) * evaluate(flow.rate) for flow in structure.flows_of[name]]
    return bool(abs(sum(changes)) <= _ROUNDING * sum(map(abs, changes)))


def _is_shedding(structure: Structure, flow: Flow, group: frozenset[str]) -> bool:
    """A gain in one member of the group that other members alone bring about."""
    causes = structure.compartments_in(flow.rate)
    others = [
        f for f in structure.flows if group.issuperset(f.targets) and not structure.compartments_in(f.rate) <= group
    ]
    return causes <= group - set(flow.targets) and any(not other.sources for other in others)


def _is_resident(structure: Structure, group: frozenset[str], values: Mapping[str, Numeric]) -> bool:
    """Whether it starts so near to its own limit that it cannot be what invades."""
    if structure.indices:
        return False

    def growth(scale: float) -> float:
        state = {name: values[name] * scale if name in group else 0.0 for name in structure.compartments}
        evaluate = Evaluator({**values, **state, TIME.name: 0.0}, structure.lets)
        changes = ((flow, change) for flow in structure.flows for name, change in flow.changes.items() if name in group)
        return float(np.nansum([float(change) * evaluate(flow.rate) for flow, change in changes])) / scale

    return growth(_FEW) > 0 and growth(1) < _SATURATED * growth(_FEW)
