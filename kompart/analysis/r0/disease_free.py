"""The disease-free state, in numbers."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from kompart.analysis.batch import Batch, Faults
from kompart.analysis.roles import Roles
from kompart.analysis.steady_state import Outcome, settle
from kompart.analysis.subsystem import Subsystem, flags_of, places_of
from kompart.compiler.expressions.evaluate import Array, Evaluator, Numeric
from kompart.compiler.expressions.nodes import Symbol, operands
from kompart.compiler.siphons import Siphons
from kompart.compiler.structure import Flow, Structure
from kompart.diagnostics import ModelError, Span, error, listing
from kompart.runtime.matrices import Flags
from kompart.runtime.stoichiometry import Packing

_STATE_IT = "or state it, as in 'disease_free S = 1000'"
_STEADY = 1e-9
"""A net change this far below the turnover counts as none in a state that is given."""
_NOTICEABLE = 1e-6
"""The share of the largest compartment from which another is named as growing with it."""


@dataclass(frozen=True)
class DiseaseFree:
    state: Mapping[str, Numeric]
    """NaN for a counter that never stops growing."""
    flows: tuple[Flow, ...]
    """Those that go on without infection."""
    steady: bool
    """False if the file states a state at which the equations do not rest."""
    steps: int
    """How many it took to find, as a measure of work."""


_latest: WeakKeyDictionary[Roles, tuple[object, DiseaseFree]] = WeakKeyDictionary()
"""What was last asked and found. Most parameters do not move the state, so a search over one asks the same again."""


def disease_free(roles: Roles, batch: Batch, faults: Faults) -> DiseaseFree:
    """The batch holds every parameter and initial value, and its members agree on which of them are 0."""
    structure = roles.structure
    zeros = {name: 0.0 for name in batch.varying if not np.any(batch.values[name])}
    siphons = Siphons(structure, batch.shared | zeros)
    check_that_infection_stays_away(roles, siphons)
    infected = frozenset(roles.infected)
    flows = tuple(flow for flow in structure.flows if not siphons.stops(flow, infected))
    used = (
        *map(structure.inlined_rates.get, flows),
        *(structure.inlined(d.expression) for d in structure.disease_free.values()),
    )
    deciding = set(structure.compartments).union(*(expression.names for expression in used if expression))
    batch = batch.as_far_as(deciding)
    question = (flows, _fingerprint(batch, deciding)) if batch.size == 1 else None
    if (latest := _latest.get(roles)) and latest[0] == question:
        return latest[1]
    finder, own = _Finder(roles, batch, flows, siphons), Faults(len(faults.failed))
    state, steady = finder.stated(own) if structure.disease_free else (finder.reached(own), True)
    faults.failed |= own.failed
    found = DiseaseFree(finder.by_name(state), flows, steady, finder.steps)
    if question and not own.failed.any():
        _latest[roles] = question, found
    return found


def _fingerprint(batch: Batch, names: Collection[str]) -> dict[str, bytes]:
    return {name: np.asarray(value).tobytes() for name, value in batch.values.items() if name in names}


def without_infection(roles: Roles, values: Mapping[str, Numeric]) -> dict[str, Numeric]:
    """The initial state at one set of values, with those who came by way of infection put back."""
    states = Packing.of(roles.structure, roles.structure.compartments)
    return states.unpack(roles.origins.without_infection(states.pack(values, (1,)))[:, 0])


def check_that_infection_stays_away(roles: Roles, siphons: Siphons) -> None:
    structure, infected, after = roles.structure, frozenset(roles.infected), frozenset(roles.origins.after_infection)
    for flow in structure.flows:
        entered = [name for name in flow.targets if name in infected]
        if not entered or siphons.stops(flow, infected):
            continue
        if siphons.stops(flow, after):
            causes = structure.in_order(structure.compartments_in(flow.rate) & after)
            hidden = [name for name in causes if name not in infected and not siphons.stops(flow, after - {name})]
            message = (
                f"the flow {flow} fills {entered[0]} even when {listing(roles.infected)} "
                f"{'is' if len(infected) == 1 else 'are'} empty, so {listing(hidden)} must count as infected too"
            )
            remedy = f"write: infected {', '.join(structure.in_order([*infected, *hidden]))}"
            raise error("E403", message, remedy, flow.span)
        message = f"there is no disease-free state: the flow {flow} fills {entered[0]} even when nobody is infected"
        remedy = "R0 needs imported infection to be zero: set its rate to 0, or check the 'infected' line"
        raise error("E402", message, remedy, flow.span)


class _Finder:
    """A state here is an array by place of the flat state and member."""

    def __init__(self, roles: Roles, batch: Batch, flows: tuple[Flow, ...], siphons: Siphons) -> None:
        self._roles, self._batch, self._flows, self._siphons = roles, batch, flows, siphons
        self._structure = structure = roles.structure
        self._states = Packing.of(structure, structure.compartments)
        self._start = roles.origins.without_infection(self._states.pack(batch.values, (batch.size,)))
        self.steps = 0

    def by_name(self, state: Array) -> dict[str, Numeric]:
        if self._batch.size > 1:
            return self._states.unpack(state)
        return {
            name: value if np.ndim(value) else float(value) for name, value in self._states.unpack(state[:, 0]).items()
        }

    def reached(self, faults: Faults) -> Array:
        """The state that the initial values lead to."""
        roles, state = self._roles, self._settled(self._start, (), faults)
        hosts = [name for group in roles.populations if not set(group).isdisjoint(roles.susceptible) for name in group]
        if hosts:
            rows = places_of(self._states, hosts)
            message = "there is no disease-free state: the population is empty"
            remedy = f"give {listing(roles.susceptible)} an initial value, {_STATE_IT}"
            is_empty = ~state[rows].any(axis=0)
            span = self._structure.span_of(*roles.susceptible)
            faults.refuse(is_empty & ~self._start[rows].any(axis=0), lambda: error("E402", message, remedy, span))
            faults.refuse(is_empty, lambda: _dying_out(self._structure, span))
        return state

    def stated(self, faults: Faults) -> tuple[Array, bool]:
        """What the file leaves out is empty, unless the equations rest only with it solved for."""
        roles, stated = self._roles, self._stated_values(faults)
        given = [name for name in stated if name not in roles.infected]
        kin = {name for group in roles.populations if not set(group).isdisjoint(given) for name in group}
        start = self._states.pack(
            self.by_name(self._start) | {n: np.zeros(self._structure.shape(n)) for n in kin} | stated,
            (self._batch.size,),
        )
        literal = self._settled(start, kin, faults)
        is_steady = self._is_steady(literal)
        if is_steady.all():
            return literal, True
        unsolved = Faults(len(faults.failed))
        try:
            solved = self._settled(start, stated, unsolved)
        except ModelError:
            return literal, False
        is_better = ~is_steady & self._is_steady(solved) & ~unsolved.failed[: self._batch.size]
        return np.where(is_better, solved, literal), bool(np.all(is_steady | is_better))

    def _stated_values(self, faults: Faults) -> dict[str, Numeric]:
        evaluate, stated = Evaluator(self._batch.values, self._structure.lets), {}
        for name, given in self._structure.disease_free.items():
            with np.errstate(all="ignore"):
                stated[name] = evaluate.plain(given.expression)
            levels = Packing.of(self._structure, [name]).pack(stated, (self._batch.size,))
            is_wrong = ~(np.isfinite(levels) & (levels >= 0)) | ((levels != 0) & (name in self._roles.infected))
            faults.refuse(is_wrong.any(axis=0), partial(self._impossible, name, levels[is_wrong]))
        return stated

    def _impossible(self, name: str, levels: Array) -> ModelError:
        message = f"'{name}' cannot be {levels[0]:g} in a disease-free state"
        remedy = "infected compartments are 0 there, and the others 0 or more"
        return error("E402", message, remedy, self._structure.disease_free[name].span)

    def _subsystem(self, state: Array, flows: Sequence[Flow], moving: Sequence[str]) -> Subsystem:
        return Subsystem(self._batch.with_values(self.by_name(state)), flows, moving)

    def _is_steady(self, state: Array) -> Flags:
        still = self._roles.counters.union(self._roles.infected)
        moving = [name for name in self._structure.compartments if name not in still]
        system = self._subsystem(state, self._flows, moving)
        return np.asarray(~_restless(system, state[places_of(self._states, moving)]).any(axis=0))

    def _settled(self, start: Array, held: Collection[str], faults: Faults) -> Array:
        roles, names = self._roles, self._structure.compartments
        empty = self._siphons.at_zero([n for n in names if not start[self._states.part(n)].any()], roles.infected)
        moving = [name for name in names if name not in empty and name not in held]
        system = self._subsystem(start, [flow for flow in self._flows if not self._siphons.stops(flow, empty)], moving)
        rows = places_of(self._states, moving)
        settled = settle(system, start[rows], roles.counters)
        self.steps += settled.steps
        end, is_counter = settled.state, flags_of(system.packing, roles.counters)[:, None]
        live = np.where(is_counter, 0.0, end)
        faults.refuse(settled.outcomes == Outcome.UNDEFINED, lambda: _undefined(system, end))
        faults.refuse((live < 0).any(axis=0), lambda: _negative(self._structure, _names(system, live < 0)))
        faults.refuse(
            settled.outcomes == Outcome.GROWS,
            lambda: _growing(self._structure, _names(system, live > _NOTICEABLE * live.max())),
        )
        faults.refuse(
            settled.outcomes == Outcome.RESTLESS,
            lambda: _cycling(self._structure.span_of(*_names(system, _restless(system, end)))),
        )
        state = start.copy()
        state[rows] = np.where(is_counter & _restless(system, end), np.nan, end) if is_counter.any() else end
        return state


def _restless(system: Subsystem, state: Array) -> Flags:
    return ~(np.abs(system.rhs(state)) <= _STEADY * system.turnover(state, system.jacobian(state)))


def _names(system: Subsystem, flags: Flags) -> list[str]:
    return [name for name in system.moving if flags[system.packing.part(name)].any()]


def _undefined(system: Subsystem, state: Array) -> ModelError:
    flow = system.undefined_flow(state)
    message = f"there is no disease-free state: without infection, the rate of {flow} is not a number"
    return error("E402", message, f"look for a division by an empty population, {_STATE_IT}", flow.span)


def _negative(structure: Structure, names: Sequence[str]) -> ModelError:
    message = f"there is no disease-free state: without infection, {listing(names)} would go negative"
    return error("E402", message, f"make each outflow vanish with its source, {_STATE_IT}", structure.span_of(*names))


def _no_state(lacking: str, fate: str, remedy: str, span: Span) -> ModelError:
    return error("E402", f"there is no {lacking}: without infection, {fate}", f"{remedy}, {_STATE_IT}", span)


def _or_held_constant(structure: Structure, remedy: str) -> str:
    """Where births follow a total such as N, many papers treat that total as a parameter."""
    in_births = {name for flow in structure.flows if not flow.sources for name in flow.rate.names}
    for name, definition in structure.lets.items():
        terms = operands(definition, "+")
        is_total = len(terms) > 1 and all(isinstance(t, Symbol) and t.name in structure.compartments for t in terms)
        if is_total and name in in_births:
            return (
                f"if your paper holds {name} constant, declare it with 'parameter' in place of 'let'; "
                f"otherwise {remedy}"
            )
    return remedy


def _dying_out(structure: Structure, span: Span) -> ModelError:
    remedy = _or_held_constant(structure, "make births balance deaths")
    return _no_state("non-zero disease-free state", "the population dies out", remedy, span)


def _growing(structure: Structure, names: Sequence[str]) -> ModelError:
    fate = f"the population grows without bound (in {listing(names)})"
    return _no_state(
        "non-zero disease-free steady state",
        fate,
        _or_held_constant(structure, "make deaths balance births, write the model in proportions"),
        structure.span_of(*names),
    )


def _cycling(span: Span) -> ModelError:
    return _no_state(
        "stable disease-free state", "the population never comes to rest", "change what makes it cycle", span
    )
