"""Holds the initial value of a compartment with a fixed stay to the history.

Let X gain f(t), lose μ X, and lose e^(−μ τ) f(t − τ) by a delayed flow. Then X is those who entered during the last τ
and are still there, but only if that is so at time 0. Any difference stays in X, and shrinks only as e^(−μ t).
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.expressions.nodes import TIME, ZERO
from kompart.compiler.memory import lag_values, lagged_inputs, lags_read, past_value
from kompart.compiler.model import Model
from kompart.compiler.structure import Flow, Structure
from kompart.compiler.values import Valuation
from kompart.diagnostics import Diagnostic, listing
from kompart.runtime.matrices import Flags
from kompart.runtime.ode_system import OdeSystem

_SAME = 1e-9
"""How closely a delayed loss must echo the gain, and an integral or an iteration settle."""
_AS_TYPED = 1e-3
"""An initial value this near to the consistent one is that one, rounded. The difference then dies away."""
LASTING_MISS = 1e-5
"""The same for a stay with no other way out, where a difference lasts and moves the equilibria: six digits."""
_MOST_ROUNDS, _FARTHEST = 60, 2.0
"""Of the search for a value that is consistent with the history that it changes, and the factor that it may move by."""
_MOST_INTERVALS = 200
_MOST_LISTED = 6

_latest: tuple[Valuation, tuple[Diagnostic, ...]] | None = None
"""What was last asked and found, since finding it takes longer than a short run."""


def history_warnings(model: Model) -> tuple[Diagnostic, ...]:
    """One for each compartment whose initial value disagrees with the history, and each event that upsets a stay."""
    global _latest
    structure, valuation, latest = model.structure, model.valuation, _latest
    if not structure.lags:
        return ()
    if latest is None or latest[0] is not valuation:
        histories = (name for history in structure.histories.values() for name in history.expression.names)
        needed = {*structure.rate_names, *structure.compartments, *histories} - {TIME.name}
        has_values = all(np.isfinite(valuation.numbers.get(name, 0.0)).all() for name in needed)
        with np.errstate(all="ignore"):
            latest = _latest = valuation, (*(_Stays(model).warnings() if has_values else ()), *_early_changes(model))
    return latest[1]


def _early_changes(model: Model) -> Iterator[Diagnostic]:
    """A parameter has no past, so once an event has set it, a delayed flow no longer repeats what came in."""
    structure = model.structure
    if not structure.assigned_parameters:
        return
    from kompart.analysis.memory.stays import find_stays

    def behind(flows: Iterable[Flow]) -> set[str]:
        names = {name for flow in flows for name in structure.inlined_rates[flow].names}
        return model.valuation.with_sources(names.difference(structure.compartments))

    stays = [(stay, behind(stay.entries) & behind(stay.exits)) for stay in find_stays(model).found]
    for name in structure.in_order(structure.assigned_parameters):
        if stay := next((stay for stay, shared in stays if name in shared), None):
            event = next(e for e in structure.events if any(target.name == name for target, _ in e.assignments))
            message = (
                f"this event changes {name} at once in the delayed flow {stay.exits[0]}, "
                f"so those who leave {stay.compartment or 'the delay'} are no longer those who entered it"
            )
            remedy = f"write {name} as a function of time in a 'let', with if(t < …, …, …), and read that a lag earlier"
            yield Diagnostic("W212", message, remedy, event.span)


@lru_cache(maxsize=16)
def _system(structure: Structure) -> OdeSystem:
    return OdeSystem(lagged_inputs(structure)[0])


def _drained_by_events(structure: Structure) -> set[str]:
    """An event may end the stay of those who are there at time 0, as 'at τ: I -> R @ I0' does."""
    assigned = {target.name for event in structure.timed_events for target, _ in event.assignments}
    moved = {name for event in structure.timed_events for move in event.moves for name in move.sources}
    return (assigned | moved).intersection(structure.compartments)


class _Stays:
    """An end is what one channel adds to one place of the state, or takes from it."""

    def __init__(self, model: Model) -> None:
        self._model, self._structure, self._lags = model, model.structure, lag_values(model)
        self._system, self._inputs = _system(model.structure), lagged_inputs(model.structure)[1]
        stoichiometry = self._system.stoichiometry
        self._states = stoichiometry.states
        self._places, self._channels, self._amounts = stoichiometry.entries
        channels = [int(np.prod(shape)) for shape in stoichiometry.packing.shapes.values()]
        lags = np.repeat(list(map(self._lag_of, self._structure.flows)), channels)[self._channels]
        is_gain = self._amounts > 0
        earliest, latest = np.full(self._states.size, np.inf), np.full(self._states.size, -np.inf)
        np.minimum.at(earliest, self._places[is_gain], lags[is_gain])
        np.maximum.at(latest, self._places[is_gain], lags[is_gain])
        self._is_echo = ~is_gain & (lags != 0)
        self._lengths = np.where(self._is_echo, lags - earliest[self._places], 0.0)
        """Of the stay that each delayed loss ends. Where the gain is delayed too, it is the difference."""
        has_stay = (self._sum(self._is_echo) > 0) & (self._sum(self._is_echo & ~(self._lengths > 0)) == 0)
        self._holds = has_stay & (earliest == latest) & ~self._system.places_of(_drained_by_events(self._structure))
        """The places whose members all leave after a fixed stay, or else at a constant rate."""
        self._leaving = np.zeros(self._states.size)
        if self._holds.any():
            self._probe()

    def _lag_of(self, flow: Flow) -> float:
        """NaN if it reads the state at several times."""
        values = dict(zip(self._structure.lags, self._lags, strict=True)) | {ZERO: 0.0}
        lags = {values[lag] for lag in lags_read(self._structure, flow)} or {0.0}
        return lags.pop() if len(lags) == 1 else np.nan

    def _sum(self, by_end: Array | Flags) -> Array:
        return np.asarray(np.bincount(self._places, by_end, self._states.size), dtype=float)

    def _stays(self) -> list[tuple[float, Flags]]:
        """Each length of stay, and the ends that have it."""
        ends = self._is_echo & self._holds[self._places]
        return [(length, ends & (self._lengths == length)) for length in np.unique(self._lengths[ends]).tolist()]

    def _flows(self, time: float, state: Array, values: Mapping[str, Numeric]) -> Array:
        return np.asarray(np.abs(self._amounts) * self._system.rates(time, state, values)[self._channels])

    def _probe(self) -> None:
        """At two random states that never change, the other losses must be in proportion, and the echo exact."""
        random, found = np.random.default_rng(0), []
        for _ in range(2):
            state, time = random.uniform(1, 2, self._states.size), random.uniform(0, max(self._lags))
            constant = self._states.unpack(state)
            values = {**self._model.valuation.numbers, **{i.parameter: constant[i.compartment] for i in self._inputs}}
            flows = self._flows(time, state, values)
            gains = self._sum(np.where(self._amounts > 0, flows, 0))
            leaving = self._sum(np.where((self._amounts < 0) & ~self._is_echo, flows, 0)) / state
            echoes = np.zeros(len(state))
            for length, ends in self._stays():
                echoes += self._sum(np.where(ends, self._flows(time + length, state, values), 0)) * np.exp(
                    leaving * length
                )
            self._holds &= (gains > 0) & (np.abs(echoes - gains) <= _SAME * gains)
            found.append(leaving)
        self._holds &= np.isclose(found[0], found[1], rtol=_SAME, atol=0)
        self._leaving = np.where(self._holds, found[0], 0.0)

    def _consistent(self, numbers: Mapping[str, Numeric]) -> Array:
        """Those whom the delayed flows will take during the first stay, and those who will have left otherwise."""
        state, leaving, histories = self._states.pack(numbers), self._leaving, self._structure.histories

        def taken(time: float, ends: Flags) -> Array:
            earlier = {
                i.parameter: past_value(self._structure, numbers, i.compartment, time - self._lags[i.lag])
                for i in self._inputs
            }
            return self._sum(np.where(ends, self._flows(time, state, {**numbers, **earlier}), 0)) * np.exp(
                leaving * time
            )

        varies = any(TIME.name in history.expression.names for history in histories.values())
        total = np.zeros(len(state))
        for length, ends in self._stays():
            if varies or TIME.name in self._structure.rate_names:
                from scipy.integrate import quad_vec

                total += quad_vec(taken, 0, length, epsrel=_SAME, limit=_MOST_INTERVALS, args=(ends,))[0]
            else:
                total += taken(0, ends) * np.where(leaving != 0, np.expm1(leaving * length) / leaving, length)
        return np.where(self._holds, total, state)

    def _settled(self, first: Array, names: list[str]) -> Array | None:
        """An initial value may itself be part of the history, as E is of N. None if it then leads far away."""
        current = first
        for _ in range(_MOST_ROUNDS):
            values = self._states.unpack(current)
            following = self._consistent(self._model.valuation.evaluate({name: values[name] for name in names}))
            if not np.all((following <= _FARTHEST * first) & (first <= _FARTHEST * following) | ~self._holds):
                return None
            if np.allclose(following[self._holds], current[self._holds], rtol=_SAME, atol=0):
                return following
            current = following
        return None

    def warnings(self) -> tuple[Diagnostic, ...]:
        numbers = self._model.valuation.numbers
        given, needed = self._states.pack(numbers), self._consistent(numbers)
        is_wrong = np.abs(given - needed) > np.where(self._leaving == 0, LASTING_MISS, _AS_TYPED) * needed
        names = [name for name in self._structure.compartments if is_wrong[self._states.part(name)].any()]
        settled = self._settled(needed, names) if names else None
        return tuple(self._warning(name, is_wrong, given, needed, settled) for name in names)

    def _warning(self, name: str, is_wrong: Flags, given: Array, needed: Array, settled: Array | None) -> Diagnostic:
        part, name_at = self._states.part(name), self._system.stoichiometry.compartment_at
        places = (part.start + np.flatnonzero(is_wrong[part])).tolist()
        values, first = needed if settled is None else settled, places[0]
        fate = "more will leave it than it holds" if given[first] < needed[first] else "the surplus never ends its stay"
        message = (
            f"{name_at(first)} starts at {given[first]:.8g}, but the history puts {values[first]:.8g} in it, so {fate}"
        )
        settings = listing((f"{name_at(place)} = {values[place]:.8g}" for place in places), most=_MOST_LISTED)
        remedy = f"start with {settings}" + (" and keep the past as it is with 'history'" if settled is None else "")
        return Diagnostic(
            "W211", message, f"{remedy}, or give another 'history'", self._structure.quantities[name].span
        )
