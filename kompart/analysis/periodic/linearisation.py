"""F(t) and V(t) along the periodic disease-free state, on meshes that follow them, with the pulses of the infected."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

import numpy as np

from kompart.analysis.batch import Batch, Faults
from kompart.analysis.meshes import halved, subdivided
from kompart.analysis.periodic.forcing import names_read, targets_of
from kompart.analysis.periodic.monodromy import NODES, TO_START, WEIGHTS, LinearSystem, Pulse
from kompart.analysis.periodic.orbit import Orbit, touches
from kompart.analysis.r0.split import Split
from kompart.analysis.roles import Roles
from kompart.analysis.subsystem import Subsystem
from kompart.compiler import spans
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import TIME, add, negate
from kompart.compiler.indices import variables_in
from kompart.compiler.infection import new_infections
from kompart.compiler.structure import Event, Flow, Structure
from kompart.diagnostics import ModelError, Span, error
from kompart.runtime.rates import cells
from kompart.runtime.stoichiometry import Packing

_FEWEST_STEPS, _STEPS_IN_A_CYCLE = 16, 2
"""In the whole period, and in the shortest that it holds."""
_HAIR = 1e-11
"""As a share of the time. F and V are read so far inside a step, to be on the right side of a jump at its end."""
_RESOLVED = 1e-7
"""A step is halved while its length times the error of its polynomial exceeds this share of an entry's integral."""
_FAINT = 1e-13
"""An entry this far below the largest is not followed, for it may be rounding."""
_MOST_STEPS, _MOST_ENTRIES = 100_000, 30_000_000
_MOST_HALVINGS = 10
_CELLS_AT_ONCE = 2_000_000
_SAMPLES = np.array([0, *NODES])


def not_resolved(structure: Structure) -> ModelError:
    message = "the rates change too fast against the period for the monodromy matrix to be found"
    return error(
        "E404", message, "look for a rate with a pole, or for a period in the wrong unit", spans.of_forcing(structure)
    )


class Linearisation:
    def __init__(self, orbit: Orbit, roles: Roles) -> None:
        self._orbit, self._roles, self._hair = orbit, roles, _HAIR * orbit.end
        self.structure = roles.structure
        self._size = Packing.of(roles.structure, roles.infected).size
        self._pulses = list(self._events_of_the_infected())
        self._mesh = self._first_mesh()
        self.found = [self._adapted()]
        """The systems that have been asked for so far."""

    def declaration(self, place: int) -> Span:
        """Of the compartment of a row of F and V."""
        return self.structure.span_of(Packing.of(self.structure, self._roles.infected).locate(place)[0])

    def systems(self) -> Iterator[LinearSystem]:
        """On a mesh that follows F and V, and then with every step halved, again and again."""
        for halvings in range(_MOST_HALVINGS + 1):
            if halvings == len(self.found):
                self._mesh = halved(self._mesh)
                self.found.append(self._system(*self._sampled(NODES)))
            yield self.found[halvings]

    @property
    def quadrature(self) -> tuple[Array, Array]:
        """Times throughout the period, both sides of each jump among them, and the weights that integrate over them."""
        return self._times(_SAMPLES), np.outer(np.diff(self._mesh), [0, *WEIGHTS]).ravel()

    def _first_mesh(self) -> Array:
        orbit = self._orbit
        stops = np.sort(orbit.stops())
        stops = stops[(np.diff(stops, prepend=orbit.start) > 4 * self._hair) & (stops < orbit.end - 4 * self._hair)]
        ends = np.concatenate([[orbit.start], stops, [orbit.end]])
        longest = min(orbit.cycle.period / _FEWEST_STEPS, orbit.cycle.shortest / _STEPS_IN_A_CYCLE)
        counts = np.concatenate([[0], np.cumsum(np.ceil(np.diff(ends) / longest))])
        return np.asarray(np.interp(np.arange(counts[-1] + 1), counts, ends))

    def _adapted(self) -> LinearSystem:
        while True:
            new, moves = self._sampled(_SAMPLES, is_checked=True)
            lengths = np.diff(self._mesh)
            entries = np.concatenate([new, moves], axis=-1).reshape(len(lengths), len(_SAMPLES), -1)
            integrals = lengths @ (WEIGHTS @ np.abs(entries[:, 1:]))
            errors = lengths[:, None] * np.abs(TO_START @ entries[:, 1:] - entries[:, 0])
            is_rough = np.any(errors > _RESOLVED * (integrals + _FAINT * integrals.max()), axis=1)
            if not is_rough.any():
                return self._system(new[:, 1:], moves[:, 1:])
            if lengths[is_rough].min() < 4 * self._hair:
                raise not_resolved(self.structure)
            self._mesh = subdivided(self._mesh, np.where(is_rough, 2, 1))

    def _times(self, shares: Array) -> Array:
        starts, lengths = self._mesh[:-1, None], np.diff(self._mesh)[:, None]
        inset = np.minimum(self._hair, lengths / 4)
        return np.clip(starts + lengths * shares, starts + inset, starts + lengths - inset).ravel()

    def _sampled(self, shares: Array, is_checked: bool = False) -> tuple[Array, Array]:
        """F and V by step, share of the step, row and column."""
        roles, times = self._roles, self._times(shares)
        if len(self._mesh) > _MOST_STEPS or len(times) * self._size**2 > _MOST_ENTRIES:
            raise not_resolved(self.structure)
        new, moves = np.empty((2, len(times), self._size, self._size))
        count = max(2, _CELLS_AT_ONCE // cells(roles.structure))
        for part in np.array_split(np.arange(len(times)), max(1, len(times) // count)):
            batch = Batch(roles.structure, self._orbit.at(times[part]), len(part))
            new[part], moves[part] = _split(batch, roles.infected, roles.transmission)
            if is_checked:
                _refuse_imports(batch, roles.infected)
        shape = -1, len(shares), self._size, self._size
        return new.reshape(shape), moves.reshape(shape)

    def _system(self, new: Array, moves: Array) -> LinearSystem:
        middles = (self._mesh[:-1] + self._mesh[1:]) / 2
        pulses = tuple(Pulse(int(np.searchsorted(middles, time)) - 1, F, V) for time, F, V in self._pulses)
        return LinearSystem(np.diff(self._mesh), new, moves, pulses)

    def _events_of_the_infected(self) -> Iterator[tuple[float, Array, Array]]:
        """The time, F and V of each, event by event in the order of the file."""
        orbit, infected = self._orbit, self._roles.infected
        earlier: list[tuple[Event, Array]] = []
        for repetition in orbit.schedule:
            event, times = repetition.event, repetition.between(orbit.start, orbit.end)
            if not targets_of(event).isdisjoint(infected):
                self._refuse_entangled(event, times, earlier)
                structure, transmission = _as_flows(orbit.structure, event, infected)
                # Each time is taken twice, since a lone member of a large model would be sparse.
                twice = np.repeat(times, 2)
                batch = Batch(structure, orbit.at(twice - self._hair) | {TIME.name: twice}, len(twice))
                _refuse_imports(batch, infected)
                new, moves = _split(batch, infected, transmission)
                if np.any(np.diagonal(moves, axis1=1, axis2=2) > 1 + _RESOLVED):
                    message = f"the event on line {event.span.line} takes more of the infected than there are"
                    raise error("E504", message, "move a share of at most 1", event.span)
                yield from zip(times.tolist(), new[::2], moves[::2], strict=True)
            earlier.append((event, times))

    def _refuse_entangled(self, event: Event, times: Array, earlier: Sequence[tuple[Event, Array]]) -> None:
        """The orbit holds the values before and after the events of one moment, but not those between them."""
        changed = names_read(self._orbit.structure, event).difference(self._roles.infected)
        for other, its_times in earlier:
            targets = targets_of(other)
            if not targets.isdisjoint(self._orbit.changing):
                targets = targets.union(self._orbit.changing)
            if changed & targets and np.any(np.abs(np.subtract.outer(times, its_times)) <= 4 * self._hair):
                message = (
                    f"the event on line {event.span.line} changes the infected by what "
                    f"that on line {other.span.line} sets at the same moment"
                )
                raise error("E404", message, "let it come a little later, with 'from'", event.span)


@lru_cache(maxsize=64)
def _as_flows(structure: Structure, event: Event, infected: tuple[str, ...]) -> tuple[Structure, tuple[Flow, ...]]:
    """A model whose rates are what the event adds at once, and the new infections among these."""
    settings = (
        Flow(
            name=None,
            arrow=f"-> {target.name}",
            ends=((target, Fraction(1)),),
            rate=add([value.expression, negate(target)]),
            span=event.span,
            variables=variables_in(target.subscripts),
        )
        for target, value in event.assignments
    )
    flows = tuple(flow for flow in (*event.moves, *settings) if touches(flow, infected))
    at_once = replace(structure, flows=flows, events=())
    return at_once, new_infections(at_once, infected)


def _split(batch: Batch, infected: tuple[str, ...], transmission: Collection[Flow]) -> tuple[Array, Array]:
    """F and V by member. V need not be regular at each moment: the infection need only end over a period."""
    faults = Faults(batch.size)
    split = Split(batch, infected, frozenset(transmission), faults)
    split.check_signs()
    if faults.failed.any():
        lone = batch.members(np.flatnonzero(faults.failed)[:1])
        Split(lone, infected, frozenset(transmission), Faults(1)).check_signs()
        raise not_resolved(batch.structure)
    assert split.F is not None
    return split.F, split.V


def _refuse_imports(batch: Batch, infected: tuple[str, ...]) -> None:
    system = Subsystem(batch, [flow for flow in batch.structure.flows if touches(flow, infected)], infected)
    is_running = np.abs(system.rates(np.zeros((system.packing.size, batch.size)))) > 0
    if is_running.any():
        flow = system.stoichiometry.flow_of(int(np.argmax(is_running.any(axis=1))))[0]
        message = f"there is no disease-free state: line {flow.span.line} changes the infected even when there are none"
        raise error("E402", message, "R0 needs imported infection to be zero", flow.span)
