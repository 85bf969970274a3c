"""The part that each compartment and flow plays in an invasion by the infection."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from kompart.analysis.origins import Origins, transfers
from kompart.compiler import spans
from kompart.compiler.infection import find_infection
from kompart.compiler.model import Model
from kompart.compiler.structure import Flow, Structure
from kompart.diagnostics import error, listing
from kompart.runtime.graphs import connected_components

if TYPE_CHECKING:
    from kompart.analysis.memory.linearisation import Memory


@dataclass(frozen=True, eq=False)
class Roles:
    structure: Structure
    """It has the model's equations, but perhaps other flows, and `transmission` is among these."""
    infected: tuple[str, ...]
    transmission: tuple[Flow, ...]
    susceptible: tuple[str, ...]
    origins: Origins
    populations: tuple[tuple[str, ...], ...]
    """Groups of compartments between which individuals move."""
    counters: frozenset[str]
    """Compartments on which no rate depends."""
    inferred_groups: tuple[tuple[str, ...], ...]
    """If the infected were inferred, the sets among them that each sustain themselves."""
    memory: Memory | None = None
    """The delays or the order of the model for which the `structure` stands in."""


def find_roles(model: Model) -> Roles:
    if model.structure.lags:
        return _in_delayed_flows(model)
    values = model.valuation.numbers
    found = find_infection(model.structure, values)
    structure, infected, transmission = found.structure, found.infected, found.transmission
    if not infected:
        message = (
            "cannot tell which compartments are infected: no set of them, or more than one, behaves as an infection"
        )
        raise error("E401", message, "name them, as in 'infected E, I'", structure.span)
    if not transmission:
        message = f"no flow leads from an uninfected compartment into {listing(infected, 'or')}"
        remedy = "check the 'infected' line, or name the flows that infect: 'transmission infection'"
        raise error("E401", message, remedy, spans.of_infection(structure, infected))
    for flow in transmission:
        if set(flow.targets).isdisjoint(infected):
            message = f"the flow {flow} is named as transmission, but leads into no infected compartment"
            raise error("E401", message, "take it out of 'transmission', or add its target to 'infected'", flow.span)

    moves = [(source.name, target.name) for flow in structure.flows for source, target in transfers(flow, infected)]
    populations = tuple(map(tuple, connected_components(structure.compartments, moves)))
    origins = Origins(structure, infected, values)
    counters = frozenset(structure.compartments) - structure.rate_names
    return Roles(structure, infected, transmission, origins.susceptible, origins, populations, counters, found.groups)


def _in_delayed_flows(model: Model) -> Roles:
    """For reading a run. Those in a fixed latent stay count as infected, and each rate keeps its lags."""
    from kompart.analysis.memory.stays import find_stays

    stays = find_stays(model)
    roles = find_roles(stays.ordinary)
    names = set(roles.infected)
    for stay in reversed(stays.found):
        if stay.compartment and not names.isdisjoint(stay.exits[0].targets):
            names.add(stay.compartment)
    infected = model.structure.in_order(names)
    found = find_infection(replace(model.structure, infected=infected), model.valuation.numbers)
    unwritten = [stay.exits[0] for stay in stays.found if stay.compartment is None and not model.structure.transmission]
    arriving = (flow for flow in unwritten if flow in found.structure.flows and not names.isdisjoint(flow.targets))
    transmission = tuple(dict.fromkeys((*found.transmission, *arriving)))
    return replace(roles, structure=found.structure, infected=infected, transmission=transmission)
