"""The part that each compartment and flow plays in an invasion by the infection."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from kompart.analysis.blocks import connected_components
from kompart.compiler.infection import infected_compartments, new_infections, reachable
from kompart.compiler.model import Model
from kompart.compiler.siphons import Siphons
from kompart.compiler.structure import Flow, Structure
from kompart.diagnostics import error, listing


@dataclass(frozen=True, eq=False)
class Roles:
    structure: Structure
    infected: tuple[str, ...]
    transmission: tuple[Flow, ...]
    susceptible: tuple[str, ...]
    origins: Mapping[str, tuple[str, ...]]
    """For each compartment that only infection leads to, the susceptible ones that its members came from."""
    populations: tuple[tuple[str, ...], ...]
    """Groups of compartments between which individuals move."""
    counters: frozenset[str]
    """Compartments on which no rate depends."""


def find_roles(model: Model) -> Roles:
    structure, values = model.structure, model.valuation.numbers
    infected = infected_compartments(structure, values)
    if not infected:
        message = "cannot tell which compartments are infected: no set of them needs itself in order to fill"
        raise error("E401", message, "name them, as in 'infected E, I'")
    transmission = new_infections(structure, infected)
    if not transmission:
        message = f"no flow leads from an uninfected compartment into {listing(infected, 'or')}"
        remedy = "check the 'infected' line, or name the flows that infect: 'transmission infection'"
        raise error("E401", message, remedy)
    for flow in transmission:
        if set(flow.targets).isdisjoint(infected):
            message = f"the flow {flow} is named as transmission, but leads into no infected compartment"
            raise error("E401", message, "take it out of 'transmission', or add its target to 'infected'", flow.span)

    transfers = [pair for flow in structure.flows for pair in _transfers(flow, infected)]
    populations = tuple(map(tuple, connected_components(structure.compartments, transfers)))
    entries = [source for source, target in transfers if source not in infected and target in infected]
    after = _only_after_infection(structure, infected, set(entries), populations, values)
    origins = {}
    for name in structure.in_order(after):
        upstream = reachable([name], lambda at: (s for s, target in transfers if target == at and at in after))
        origins[name] = structure.in_order(upstream - after)
    counters = frozenset(structure.compartments) - structure.rate_names
    return Roles(
        structure, infected, transmission, structure.in_order(set(entries) - after), origins, populations, counters
    )


def _transfers(flow: Flow, infected: tuple[str, ...]) -> list[tuple[str, str]]:
    """Who becomes whom. In `T + V -> I` the cell does, and the virus is only used up; `I -> 50 V` is no move."""
    sources = [name for name in flow.sources if name not in infected] or flow.sources
    return [(s, target) for s in sources for target in flow.targets if flow.changes[target] == -flow.changes[s]]


def _only_after_infection(
    structure: Structure,
    infected: tuple[str, ...],
    entries: set[str],
    populations: tuple[tuple[str, ...], ...],
    values: Mapping[str, float],
) -> frozenset[str]:
    siphons = Siphons(structure)
    feeds: dict[str, set[str]] = {name: set() for name in structure.compartments}
    for flow in structure.flows:
        for cause in flow.sources or structure.compartments_in(flow.rate):
            feeds[cause].update(flow.targets)
    # Contact tracing moves the uninfected, but only where there is infection.
    provoked = [target for flow in structure.flows if siphons.stops(flow, infected) for target in flow.targets]
    downstream = reachable([*infected, *provoked], feeds.__getitem__)
    after = siphons.staying_empty(downstream, infected)
    for population in populations:
        # Where immunity wanes, infection also leads to the susceptible, who were nonetheless there first.
        susceptible = entries.intersection(population)
        if susceptible <= after:
            downstream -= {name for name in susceptible if np.any(values[name])} or susceptible
    return siphons.staying_empty(downstream, infected)
