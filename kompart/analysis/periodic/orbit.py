"""The periodic disease-free state: the compartments and the parameters through one period."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from kompart.analysis.batch import Batch, Faults
from kompart.analysis.periodic.forcing import Cycle, Forcing, Repetition, not_periodic, targets_of
from kompart.analysis.periodic.shooting import dying_out, periodic_state
from kompart.analysis.r0.disease_free import check_that_infection_stays_away, disease_free, without_infection
from kompart.analysis.roles import Roles
from kompart.analysis.setting import with_fixed_values
from kompart.analysis.subsystem import places_of, system_of
from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.expressions.nodes import TIME
from kompart.compiler.indices import whole_name
from kompart.compiler.model import Model
from kompart.compiler.siphons import Siphons
from kompart.compiler.structure import Event, Flow, Structure
from kompart.diagnostics import error
from kompart.runtime.discontinuities import switch_times
from kompart.runtime.solvers.dense_output import DenseOutput
from kompart.runtime.solvers.events import History
from kompart.runtime.solvers.integrator import Solution
from kompart.runtime.solvers.tolerances import Tolerances
from kompart.runtime.stoichiometry import Packing

_RTOL = 1e-12
"""Shooting divides the solver's error by the share of the population that is renewed in a period."""
_ROWS_IN_A_CYCLE = 8
"""No step of the solver is longer than a gap between rows."""
_MOST_ROUNDS = 25
"""Periods within which the parameters that events set must come back, as a switch does after two."""
_SAME_PARAMETER = 1e-12
_NEGATIVE = 1e-9
"""A place that falls below 0 by this share of its highest value does so by more than the solver's error."""


@dataclass(frozen=True, eq=False)
class Orbit:
    structure: Structure
    cycle: Cycle
    start: float
    """A time from which the model repeats, and at which no event falls."""
    course: DenseOutput | Array
    """The state, which may be the same at all times."""
    history: History
    changing: Collection[str]
    schedule: list[Repetition]

    @property
    def end(self) -> float:
        return self.start + self.cycle.period

    def states(self, times: Array) -> Array:
        """By place and time."""
        if isinstance(self.course, DenseOutput):
            return self.course(times).T[: self.structure.size]
        return np.broadcast_to(self.course[:, None], (len(self.course), len(times)))

    def at(self, times: Array) -> dict[str, Numeric]:
        """Time, the parameters and the compartments. Those that change have a last axis for the times."""
        values = dict(self.history[0][1])
        if self.changing:
            rows = np.searchsorted([time for time, _ in self.history], times, side="right") - 1
            for name in self.changing:
                values[name] = np.stack([then[name] for _, then in self.history], axis=-1)[..., rows]
        state = self.states(times) if isinstance(self.course, DenseOutput) else self.course
        return values | _states(self.structure).unpack(state) | {TIME.name: times}

    def stops(self) -> Array:
        """The times within the period at which an event falls, or a rate jumps, kinks or has a pulse."""
        found = [repetition.between(self.start, self.end) for repetition in self.schedule]
        if switches := system_of(self.structure, self.structure.flows).discontinuities.timed:
            ends = [*(time for time, _ in self.history[1:]), self.end]
            found += [
                switch_times(switches, values, float(start), float(end), self.structure)
                for (start, values), end in zip(self.history, ends, strict=True)
            ]
        return np.concatenate([np.empty(0), *found])


@lru_cache(maxsize=16)
def _states(structure: Structure) -> Packing:
    return Packing.of(structure, structure.compartments)


def touches(flow: Flow, infected: Collection[str]) -> bool:
    return any(end.name in infected for end, _ in flow.ends)


@lru_cache(maxsize=16)
def _uninfected_part(structure: Structure, events: tuple[Event, ...], infected: tuple[str, ...]) -> Structure:
    """Without the flows and moves that need infection. Kept, so that its machine code is made once."""
    siphons = Siphons(structure)

    def goes_on(flow: Flow) -> bool:
        # A rate that is 0 at the few times that are probed may not be so in a short season.
        is_timed = TIME.name in structure.inlined_rates[flow].names
        return not touches(flow, infected) and (is_timed or not siphons.stops(flow, infected))

    kept = (
        replace(
            event,
            assignments=tuple(pair for pair in event.assignments if pair[0].name not in infected),
            moves=tuple(move for move in event.moves if not touches(move, infected)),
        )
        for event in events
    )
    return replace(structure, flows=tuple(filter(goes_on, structure.flows)), events=tuple(filter(targets_of, kept)))


class _Runs:
    """Of the model without infection, each from the time and the parameters that have been reached."""

    def __init__(self, model: Model, part: Structure, shortest: float) -> None:
        from kompart.runtime.solvers import ode

        self._start_run, self._program, self._shortest = ode.start, ode.compiled(part), shortest
        self.model, self.time = replace(model, valuation=replace(model.valuation, structure=part)), 0.0

    def run(self, state: Array, length: float, observer: DenseOutput | None = None) -> Solution:
        tolerances = Tolerances(_RTOL, None, self._shortest / _ROWS_IN_A_CYCLE)
        times = np.linspace(self.time, self.time + length, _ROWS_IN_A_CYCLE + 1)
        return self._start_run(self.model, self._program, times, tolerances, observer, state).run()

    def go_on(self, state: Array, length: float) -> Array:
        solution = self.run(state, length)
        values = solution.history[-1][1]
        if assigned := self.model.structure.assigned_parameters:
            self.model = with_fixed_values(self.model, {name: values[name] for name in assigned})
        self.time += length
        return np.array(solution.rows[-1])

    def settle_parameters(self, state: Array, period: float) -> tuple[Array, int]:
        """Goes on until they come back. Gives the state, and the number of periods that they take to."""
        packing = Packing.of(self.model.structure, self.model.structure.assigned_parameters)
        seen = [packing.pack(self.model.valuation.numbers)]
        for _ in range(_MOST_ROUNDS):
            state = self.go_on(state, period)
            now = packing.pack(self.model.valuation.numbers)
            for rounds, earlier in enumerate(reversed(seen), start=1):
                if np.allclose(now, earlier, _SAME_PARAMETER, 0):
                    return state, rounds
            seen.append(now)
        event = next(event for event in self.model.structure.events if not targets_of(event).isdisjoint(packing.shapes))
        raise not_periodic("the parameters that its events set do not come back to the same values", "", event.span)


def disease_free_orbit(model: Model, roles: Roles, forcing: Forcing, cycle: Cycle) -> Orbit:
    structure, values = model.structure, {**model.valuation.numbers, TIME.name: 0.0}
    part, schedule = _uninfected_part(structure, forcing.events, roles.infected), forcing.schedule(values)
    is_still = part.rate_names.isdisjoint((TIME.name, *forcing.changing)) and all(
        targets_of(event) <= forcing.changing for event in part.events
    )
    if is_still or structure.disease_free:
        found = disease_free(roles, Batch(roles.structure, values), Faults(1))
        state = np.nan_to_num(_states(structure).pack(found.state))
    else:
        lasting = {name: value for name, value in values.items() if name not in forcing.changing}
        check_that_infection_stays_away(roles, Siphons(roles.structure, lasting))
        state = _states(structure).pack(without_infection(roles, values))
    orbit = Orbit(structure, cycle, 0.0, state, [(0.0, values)], forcing.changing, schedule)
    if forcing.events:
        start = _calm_moment(orbit, has_conditions=bool(part.conditional_events))
        orbit = replace(orbit, start=start, history=[(start, values)])
    if is_still and not forcing.changing:
        return orbit

    runs = _Runs(model, part, cycle.shortest)
    reached = runs.go_on(state, orbit.start) if orbit.start else state
    if forcing.changing:
        reached, rounds = runs.settle_parameters(reached, cycle.period)
        cycle = Cycle(rounds * cycle.period, cycle.shortest)
    if is_still:
        return replace(orbit, cycle=cycle, start=runs.time, history=runs.run(state, cycle.period).history)
    course = DenseOutput()
    solution = runs.run(_on_the_cycle(runs, reached, cycle, roles, forcing), cycle.period, course)
    _check_population(solution.rows, structure, roles, forcing)
    return replace(orbit, cycle=cycle, start=runs.time, course=course, history=solution.history)


def _calm_moment(orbit: Orbit, has_conditions: bool) -> float:
    """The middle of the longest gap between stops, once every event has begun to repeat."""
    # A condition that holds at the start does not fire in the first period.
    begun = max([orbit.cycle.period if has_conditions else 0.0, *(each.first for each in orbit.schedule)])
    first = replace(orbit, start=begun, history=[(begun, orbit.history[0][1])])
    stops = np.sort([begun, *first.stops(), first.end])
    widest = np.argmax(np.diff(stops))
    return float(stops[widest : widest + 2].mean())


def _on_the_cycle(runs: _Runs, state: Array, cycle: Cycle, roles: Roles, forcing: Forcing) -> Array:
    """Counters need not repeat, since nothing depends on them."""
    structure = roles.structure
    watched = [name for name in structure.compartments if name in forcing.names and name not in roles.infected]
    places = places_of(_states(structure), watched)

    def whole(part: Array) -> Array:
        filled = state.copy()
        filled[places] = part
        return filled

    def advance(part: Array) -> tuple[Array, Array]:
        rows = runs.run(whole(part), cycle.period).rows[:, places]
        return rows[-1], np.abs(rows).max(axis=0)

    return whole(periodic_state(advance, state[places], structure.span_of(*roles.susceptible, *watched)))


def _check_population(rows: Array, structure: Structure, roles: Roles, forcing: Forcing) -> None:
    states = _states(structure)
    for name in structure.in_order(forcing.names.intersection(structure.compartments) - structure.signed):
        levels = rows[:, states.part(name)]
        if levels.min() < -_NEGATIVE * np.abs(levels).max():
            message = f"there is no disease-free state: without infection, {name} would go negative"
            raise error("E402", message, "make each outflow vanish with its source", structure.span_of(name))
    hosts = [name for group in roles.populations if not set(group).isdisjoint(roles.susceptible) for name in group]
    if hosts and not rows[:, places_of(states, hosts)].any():
        raise dying_out(structure.span_of(*roles.susceptible))


def ranges(orbit: Orbit, names: Collection[str], times: Array, weights: Array) -> dict[str, tuple[float, float, float]]:
    """The lowest, mean and highest value of each of these compartments that has members, summed over its strata."""
    states, totals = orbit.states(times), dict[str, Array]()
    for name in orbit.structure.compartments:
        if name in names:
            strata = states[_states(orbit.structure).part(name)]
            totals[whole_name(name)] = totals.get(whole_name(name), 0) + strata.sum(axis=0)
    return {
        name: (float(total.min()), float(total @ weights / weights.sum()), float(total.max()))
        for name, total in totals.items()
        if total.any()
    }
