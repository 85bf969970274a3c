"""What a model must say of its infection to keep its R0, once its equations are written as flows."""

from __future__ import annotations

from dataclasses import replace

from kompart.compiler.infection import Infection, find_infection, in_own_flows
from kompart.compiler.model import Model
from kompart.compiler.structure import Flow, Structure


def infection_in_flows(model: Model) -> Infection:
    """As `r0` finds it. Its structure has the flows to write, among which are all that the user wrote."""
    structure = model.structure
    found = find_infection(structure, model.valuation.numbers)
    if own := in_own_flows(structure, found):
        return own
    if {flow for flow in structure.flows if not flow.recovered} <= set(found.structure.flows):
        return found
    # The new infections are none of the written flows, so no statement could name them. They are found again alike.
    return Infection(structure, structure.infected, (), ())


def must_be_stated(
    model: Model, structure: Structure, infected: set[str], transmission: set[Flow]
) -> tuple[bool, bool]:
    """Whether the infected, and the new infections, would be found otherwise if all of these flows were written."""
    if not transmission:
        return False, False
    written = {replace(flow, recovered=False): flow for flow in structure.flows}
    plain = replace(structure, flows=tuple(written))
    found = find_infection(plain, model.valuation.numbers)
    if set(found.infected) == infected and {written.get(flow) for flow in found.transmission} == transmission:
        return False, False
    # To name the new infections also changes how the infected are looked for.
    named = tuple(replace(flow, name="new" if own in transmission else None) for flow, own in written.items())
    found = find_infection(replace(plain, flows=named, transmission=("new",)), model.valuation.numbers)
    return set(found.infected) != infected, True
