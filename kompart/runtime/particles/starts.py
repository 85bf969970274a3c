"""Sets runs at their start: at rounded initial values, or at given particles. A run may be lone or a batch."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.indices import element_names, whole_name
from kompart.compiler.model import Model
from kompart.runtime.matrices import Flags
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.particles.places import Particles
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.integrator import Integrator
from kompart.runtime.solvers.stop_times import StopTimes

_ROUNDING = 1e-9
"""An initial value that is within this share of a whole number is not said to be rounded."""


def initial_state(system: OdeSystem, values: Mapping[str, Numeric], batch: tuple[int, ...] = ()) -> Array:
    """As it is written, with counters at zero."""
    packing = system.stoichiometry.states
    return packing.pack({name: values.get(name, np.zeros(shape)) for name, shape in packing.shapes.items()}, batch)


def is_rounded(state: Array) -> Flags:
    return np.asarray(np.abs(state - np.rint(state)) > _ROUNDING * np.maximum(state, 1))


def rounded_state(
    model: Model,
    system: OdeSystem,
    values: Mapping[str, Numeric],
    varied: Mapping[str, Array],
    batch: tuple[int, ...] = (),
) -> Array:
    """`values` are the model's, once those that are `varied` have been set.

    Where no compartment is above 1, the model is in proportions. That is left for the solver to refuse.
    """
    state = initial_state(system, values, batch)
    whole = np.rint(state)
    if (has_fraction := is_rounded(state)).any():
        in_order = initial_state(system, _rounded_in_order(model, values, varied), batch)
        is_usable = has_fraction.any(axis=0) & (state >= 0) & np.isfinite(in_order)
        whole = _with_totals_kept(system, state, np.where(is_usable, np.maximum(in_order, 0), whole))
    return np.where(state.max(axis=0, initial=0) > 1, whole + 0.0, state)


def _rounded_in_order(model: Model, values: Mapping[str, Numeric], varied: Mapping[str, Array]) -> dict[str, Numeric]:
    """With S = 10 − I, it is I that is rounded, and S follows."""
    valuation, waiting, found = model.valuation, set(model.compartments), dict[str, Numeric]()
    while True:
        free = {name for name in waiting if waiting.isdisjoint(valuation.sources(name))}
        found |= {name: np.rint(values[name]) for name in free}
        if not (waiting := waiting - free):
            return found
        values = valuation.evaluate_batch({k: v for k, v in varied.items() if whole_name(k) not in found}, found)


def _with_totals_kept(system: OdeSystem, state: Array, whole: Array) -> Array:
    """A stratum's population stays as it is if it is whole, as with S = N − a − b, E = a and I = b. The largest of its
    rounded compartments makes up the difference."""
    structure, states = system.structure, system.stoichiometry.states
    for axes in dict.fromkeys(map(structure.axes, states.shapes)):
        places = np.array([range(states.size)[states.part(n)] for n in states.shapes if structure.axes(n) == axes])
        written, own = state[places], whole[places]
        total, has_fraction = written.sum(axis=0), is_rounded(written)
        missing = np.where(has_fraction.any(axis=0) & ~is_rounded(total), np.rint(total) - own.sum(axis=0), 0)
        largest = np.argmax(np.where(has_fraction, written, -np.inf), axis=0)[None]
        before = np.take_along_axis(own, largest, axis=0)
        np.put_along_axis(own, largest, np.where(before + missing >= 0, before + missing, before), axis=0)
        whole[places] = own
    return whole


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
