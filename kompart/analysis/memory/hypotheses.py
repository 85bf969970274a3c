"""Refuses a delay model where the ordinary model that stands in for it would have another R0, or other equilibria."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from kompart.analysis.batch import Batch
from kompart.analysis.fixed_stays import LASTING_MISS
from kompart.analysis.memory.linearisation import Memory
from kompart.analysis.memory.stays import Stay
from kompart.analysis.r0.next_generation import NextGeneration
from kompart.analysis.roles import Roles
from kompart.analysis.subsystem import Subsystem
from kompart.compiler.expressions.delays import undelayed
from kompart.compiler.expressions.evaluate import Array, Evaluator, Numeric
from kompart.compiler.expressions.nodes import add
from kompart.compiler.memory import past_value
from kompart.compiler.memory_values import value_of
from kompart.compiler.siphons import Siphons
from kompart.compiler.structure import Flow
from kompart.diagnostics import ModelError, error
from kompart.runtime import matrices

_TRIAL_STATES = 3
_ZERO_SINGULAR_VALUE = 1e-12
"""Of Jacobians whose rows and columns have been scaled to 1."""


def check_stays(memory: Memory, roles: Roles) -> None:
    """Each stay must belong to F or to V as a whole."""
    infected, now = set(roles.infected), memory.stays.now
    for stay in (stay for stay in memory.stays.found if not stay.lags):
        if infected.isdisjoint([stay.compartment, *stay.exits[0].targets]):
            continue
        entries = [now[flow] for flow in stay.entries]
        is_mixed = len({infected.issuperset(flow.sources) for flow in entries}) > 1
        # Where the susceptible are not written, the flows are paired afresh, which may undo the stay.
        is_undone = stay.compartment in (*infected, *roles.susceptible) and entries[0] not in roles.transmission
        if is_mixed or (is_undone and not entries[0].sources):
            raise _no_split(stay.exits[0])


def check_r0(memory: Memory, roles: Roles, at: NextGeneration) -> None:
    structure = memory.model.structure
    state = {name: np.nan_to_num(value) for name, value in at.disease_free.state.items()}
    batch = Batch(roles.structure, {**at.values, **state})
    for flow in memory.stays.unexplained:
        if set(flow.sources).isdisjoint(roles.infected):
            continue
        system = Subsystem(batch, [memory.stays.now[flow]], roles.infected)
        # γ I(t − τ) is an outflow like any other, only late. Where S is not written, an infection too reads I alone.
        has_susceptible = all(infection.sources for infection in roles.transmission)
        is_outflow = structure.compartments_in(flow.rate) == {*flow.sources} and (system.is_linear or has_susceptible)
        if not is_outflow and matrices.largest(abs(system.gradient(np.zeros((system.packing.size, 1)))))[0] != 0:
            raise _no_split(flow)
    _check_totals(memory, batch.values, behind_r0(memory, roles), at.values)


def behind_r0(memory: Memory, roles: Roles) -> list[str]:
    """The compartments through which the history may move the disease-free state."""
    structure = memory.model.structure
    if structure.disease_free or not is_delayed_without_infection(memory, roles):
        return []
    absent = {*roles.origins.after_infection, *roles.counters}
    return [name for name in structure.compartments if name not in absent]


def is_delayed_without_infection(memory: Memory, roles: Roles) -> bool:
    siphons, flows = Siphons(memory.model.structure), memory.model.structure.flows
    return any(memory.is_delayed(flow) and not siphons.stops(flow, roles.origins.after_infection) for flow in flows)


def check_equilibria(memory: Memory, roles: Roles, values: Mapping[str, Numeric]) -> None:
    stays = {stay.compartment for stay in memory.stays.found}
    names = [name for name in roles.structure.compartments if name not in roles.counters or name in stays]
    _check_totals(memory, values, names, values)


def _no_split(flow: Flow) -> ModelError:
    message = f"it cannot be told whether the delayed flow {flow} carries new infections or moves the infected"
    remedy = "write a fixed stay as a flow in from a compartment, and a flow out at a share of its rate a lag earlier"
    return error("E404", message, remedy, flow.span)


def depends_on_history(memory: Memory) -> ModelError:
    message = "the equilibria depend on the history, because a conserved total includes those who are in a delay"
    remedy = "give those in the delay a compartment with one way out, or add births and deaths with a survival factor"
    return error("E404", message, remedy, memory.model.structure.first_delay()[1])


def _check_totals(
    memory: Memory, state: Mapping[str, Numeric], names: Sequence[str], start: Mapping[str, Numeric]
) -> None:
    """A sum that is conserved only while the lags are read now holds an integral over the past as well."""
    if not names:
        return
    complete = [stay for stay in memory.stays.complete if stay.compartment in names]
    for stay in complete:
        _check_start(memory, stay, start)
    random, shape = np.random.default_rng(0), memory.model.structure.shape
    size = max(float(np.max(state[name])) for name in names) or 1.0
    trials = [
        memory.slopes({**state, **{name: size * random.uniform(0.1, 1, shape(name)) for name in names}}, names)
        for _ in range(_TRIAL_STATES)
    ]
    slopes = np.nan_to_num(np.concatenate(trials, axis=2))
    magnitude = np.abs(slopes).sum(axis=0)
    columns = np.where(magnitude.any(axis=0), magnitude.max(axis=0), 1)
    rows = np.where(magnitude.any(axis=1), (magnitude / columns).max(axis=1), 1)
    slopes = slopes / columns / rows[:, None]
    if _rank(np.hstack(list(slopes))) - _rank(slopes.sum(axis=0)) > len(complete):
        raise depends_on_history(memory)


def _rank(matrix: Array) -> int:
    return int(np.linalg.matrix_rank(matrix, tol=_ZERO_SINGULAR_VALUE))


def starts_in_agreement(memory: Memory, stay: Stay, values: Mapping[str, Numeric]) -> bool:
    return math.isclose(_content(memory, stay, values), values[stay.compartment or ""], rel_tol=LASTING_MISS)


def _content(memory: Memory, stay: Stay, values: Mapping[str, Numeric]) -> float:
    """Those who by the history have entered a complete stay, and not yet left."""
    from scipy.integrate import quad

    assert stay.lags is not None
    structure = memory.model.structure
    rate = undelayed(add(structure.inlined_rates[flow] for flow in stay.exits))

    def inflow(time: float) -> float:
        past = {name: past_value(structure, values, name, time) for name in structure.histories}
        return float(np.nan_to_num(Evaluator({**values, **past}, {})(rate)))

    entering, leaving = (value_of(lag, values) for lag in stay.lags)
    return float(quad(inflow, -leaving, -entering, full_output=True)[0])


def _check_start(memory: Memory, stay: Stay, values: Mapping[str, Numeric]) -> None:
    """With no other way out, whoever is missing from a stay at the start, or is there unaccounted for, remains so."""
    if not starts_in_agreement(memory, stay, values):
        structure, name, content = memory.model.structure, stay.compartment or "", _content(memory, stay, values)
        message = (
            f"the equilibria depend on the history: by it {content:.8g} have entered {name} and not yet left, "
            f"but {name} starts at {values[name]:.8g}"
        )
        remedy = f"make the initial value of {name} and the 'history' lines agree"
        raise error("E404", message, remedy, structure.quantities[name].span)
