"""Sets runs at their start: at rounded initial values, or at given particles. A run may be lone or a batch."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.indices import element_names
from kompart.compiler.model import Model
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.particles.places import Particles
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.integrator import Integrator
from kompart.runtime.solvers.stop_times import StopTimes


def initial_state(system: OdeSystem, values: Mapping[str, Numeric], batch: tuple[int, ...] = ()) -> Array:
    """As it is written, with counters at zero."""
    packing = system.stoichiometry.states
    return packing.pack({name: values.get(name, np.zeros(shape)) for name, shape in packing.shapes.items()}, batch)


def rounded_state(system: OdeSystem, values: Mapping[str, Numeric], batch: tuple[int, ...] = ()) -> Array:
    """Where no compartment is above 1, the model is in proportions. That is left for the solver to refuse."""
    state = initial_state(system, values, batch)
    return np.where(state.max(axis=0, initial=0) > 1, np.rint(state) + 0.0, state)


def begin(model: Model, integrator: Integrator, times: Array, given: Particles | None) -> StopTimes | None:
    """Takes an integrator whose only time is 0 to the first of the times, and gives its stops up to the last.

    Timed events take their times from the initial values, so even a run from `given` particles is first set at 0.
    """
    solver = integrator.solver
    integrator.run()
    if given is not None:
        put(model, integrator, given)
        # Under other values, a condition may hold that did not.
        solver.extend(times[:1])
        integrator.run()
    solver.extend(times)
    if not solver.system.has_stops:
        return None
    stops = StopTimes(solver.system, solver.memory, integrator.schedule.timing if integrator.schedule else (), True)
    stops.take(solver.values)
    return stops


def put(model: Model, integrator: Integrator, particles: Particles) -> None:
    """Makes the members of an integrator that has begun these particles."""
    memory, structure = integrator.solver.memory, model.structure
    memory.header[slots.TIME], memory.state[:] = particles.time, particles.state
    memory.header[memory.layout.held : memory.layout.state] = particles.held
    if not particles.assigned or integrator.schedule is None:
        return
    del integrator.history[1:]
    initial, given = integrator.history[0][1], dict[str, Numeric]()
    for name, values in particles.assigned.items():
        if model.valuation.sources(name) & structure.assigned_parameters:
            strata = zip(element_names(name, structure.axes(name)), np.ravel(values), strict=True)
            given |= {stratum: value for stratum, value in strata if not np.isnan(value)}
        else:
            defined = np.reshape(initial[name], structure.shape(name) + (-1,) * len(memory.batch))
            given[name] = np.where(np.isnan(values), defined, values)[()]
    integrator.schedule.restore(given)
