"""The equilibria of a model with many strata: the disease-free one, and that at which infection comes to rest."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kompart.analysis import spectra
from kompart.analysis.batch import Batch
from kompart.analysis.equilibria.stability import JacobianBlock, Stability, eigenvalues
from kompart.analysis.r0.next_generation import NextGeneration
from kompart.analysis.roles import Roles
from kompart.analysis.steady_state import Outcome, settle
from kompart.analysis.subsystem import Subsystem, flags_of
from kompart.compiler import spans
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.indices import element_names
from kompart.diagnostics import error
from kompart.runtime import matrices
from kompart.runtime.graphs import members_of

_SEED_SHARE = 1e-6
"""The infected of a model that starts with none, as a share of the mean compartment."""
_EXTINCT = 1e-11
"""Infection that ends this far below the largest compartment has died out."""


def reachable_states(roles: Roles, at: NextGeneration) -> Iterator[tuple[dict[str, float | None], Stability]]:
    """The disease-free state first."""
    structure = roles.structure
    if structure.size > spectra.LARGEST_SPECTRUM:
        most = spectra.LARGEST_SPECTRUM
        message = f"equilibria are found for at most {most:,} compartments, and the model has {structure.size:,}"
        raise error("E003", message, "use 'r0', and a long simulation", spans.of_strata(structure))
    batch = Batch(structure, at.values)
    whole = Subsystem(batch, structure.flows, structure.compartments)
    is_counter = flags_of(whole.packing, roles.counters)
    system = Subsystem(batch, structure.flows, [name for name in structure.compartments if name not in roles.counters])
    names = [element for name in structure.compartments for element in element_names(name, structure.axes(name))]
    states = [np.nan_to_num(whole.packing.pack(at.disease_free.state, (1,)))]
    if (endemic := _endemic_state(roles, system)) is not None:
        states.append(whole.packing.pack({**at.values, **system.packing.unpack(endemic)}, (1,)))
    for state in states:
        grows = is_counter & (whole.rhs(state)[:, 0] != 0)
        values = {name: None if grows[place] else float(state[place, 0]) for place, name in enumerate(names)}
        local = _stability(system, state[~is_counter])
        if roles.memory:
            from kompart.analysis.memory.stability import stability_of_strata

            at_state = {**at.values, **whole.packing.unpack(state[:, 0])}
            local = stability_of_strata(roles.memory, at_state, system.moving, local)
        yield values, local


def _endemic_state(roles: Roles, system: Subsystem) -> Array | None:
    is_refilled = any(
        end.name in roles.susceptible and change > 0 for flow in system.flows for end, change in flow.ends
    )
    if roles.susceptible and not is_refilled:
        # An outbreak then only ends in another disease-free state.
        return None
    start, is_infected = system.packing.pack(system.batch.values, (1,)), flags_of(system.packing, roles.infected)
    if not start[is_infected].any():
        start[is_infected] = _SEED_SHARE * start.mean()
    settled = settle(system, start, stable_only=False)
    persists = settled.state[is_infected].max(initial=0) > _EXTINCT * settled.state.max()
    return settled.state if settled.outcomes[0] == Outcome.SETTLED and persists else None


def _stability(system: Subsystem, state: Array) -> Stability:
    jacobian = system.jacobian(state)
    dense = matrices.to_dense(jacobian)[0]
    blocks = members_of(spectra.block_labels(jacobian))
    spectrum = [complex(z) for rows in blocks for z in eigenvalues(dense[np.ix_(rows, rows)])]
    return Stability(np.empty((0, 0)), (JacobianBlock((), tuple(filter(None, spectrum))),), spectrum.count(0))
