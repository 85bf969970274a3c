"""The equilibria of a large model that can be reached: the disease-free one, and that to which infection settles."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kompart.analysis.blocks import matrix_blocks
from kompart.analysis.equilibria.stability import JacobianBlock, Stability, eigenvalues
from kompart.analysis.large.invasion import places_of
from kompart.analysis.large.operators import Flows
from kompart.analysis.large.rest import come_to_rest
from kompart.analysis.r0.reproduction import Reproduction
from kompart.compiler.indices import element_names
from kompart.diagnostics import error

_LARGEST = 3_000


def reachable_states(result: Reproduction) -> Iterator[tuple[dict[str, float | None], Stability]]:
    """The disease-free state first."""
    roles, at = result.roles, result.own[0]
    structure = roles.structure
    if structure.size > _LARGEST:
        message = f"equilibria are found for at most {_LARGEST:,} compartments, and the model has {structure.size:,}"
        raise error("E003", message, "use 'r0', and a long simulation")
    flows = Flows(structure, structure.flows, at.values)
    packing = flows.stoichiometry.states
    moving = places_of(packing, [name for name in structure.compartments if name not in roles.counters])
    infected = places_of(packing, roles.infected)
    names = [element for name in structure.compartments for element in element_names(name, structure.axes(name))]
    states = [np.nan_to_num(packing.pack(at.disease_free.state))]
    # Where nothing refills the susceptible, an outbreak only ends in another disease-free state.
    if any(name in flow.targets for flow in structure.flows for name in roles.susceptible) or not roles.susceptible:
        start = packing.pack(at.values)
        start[infected] += 1e-6 * start.mean() * (not start[infected].any())
        outcome, end = come_to_rest(flows, start, moving)
        states += [end] * bool(outcome == "settled" and end[infected].max() > 1e-11 * end.max())
    for state in states:
        jacobian = flows.jacobian(state, moving).toarray()
        spectrum = [complex(z) for rows in matrix_blocks(jacobian) for z in eigenvalues(jacobian[np.ix_(rows, rows)])]
        local = Stability(np.empty((0, 0)), (JacobianBlock((), tuple(filter(None, spectrum))),), spectrum.count(0))
        growing = set(np.flatnonzero(flows.derivative(state))) - set(moving)
        yield {name: None if i in growing else float(state[i]) for i, name in enumerate(names)}, local
