"""Carries out a model's events, in one run or in a batch of runs that each have their own time."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Evaluator, Numeric
from kompart.compiler.expressions.nodes import Apply, Expression, Symbol, multiply, over, walk
from kompart.compiler.indices import Subscript, Variable, count, element_names, variables_in, whole_name
from kompart.compiler.model import Model
from kompart.compiler.structure import Definition, Event, Structure
from kompart.diagnostics import Diagnostic, ModelError, error
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers.solver import Solver
from kompart.runtime.stoichiometry import places

_MOST_AT_ONCE = 200
_MOST_NATIVE = 100
"""With more events than this, each would cost more to compile than it is likely to save."""
OVERDRAFT = 1e-9
"""By this share, an event may take more than there is, since the solver's own error is of that size."""
FIRING = "#firing"
"""The name of an array that holds 1 for the strata for which an event fires."""

History = list[tuple[Numeric, Mapping[str, Numeric]]]
"""The parameters' values, each from a time on. In a batch, that time is infinite for the runs that keep theirs."""


def can_share_a_schedule(model: Model) -> bool:
    """Not if events set two parameters of which one follows the other: it would do so only in some of the runs."""
    assigned = model.structure.assigned_parameters
    return not any(model.valuation.sources(name) & assigned for name in assigned)


class NativeShare(NamedTuple):
    """The events that native code carries out, and the parameters that follow those which they set, in order."""

    events: frozenset[Event]
    followers: tuple[tuple[str, Expression], ...] = ()
    sets_parameters: bool = False


def native_share(model: Model, system: OdeSystem, varied: Collection[str], keeps_history: bool) -> NativeShare:
    """Not an event that changes when the rates switch, since the stops must then be found again."""
    structure, valuation = system.structure, model.valuation
    if len(structure.events) > _MOST_NATIVE:
        return NativeShare(frozenset())
    if not structure.assigned_parameters:
        return NativeShare(frozenset(structure.events))
    followers = following_parameters(model).difference(varied)
    definitions = tuple((name, valuation.definitions[name].expression) for name in valuation.order if name in followers)
    is_plain = followers.isdisjoint(map(whole_name, varied)) and all(
        structure.inlined(definition).names <= set(structure.parameters) and not _picks(definition)
        for _, definition in definitions
    )
    barred = set(structure.assigned_parameters)
    if is_plain and not keeps_history and can_share_a_schedule(model):
        barred = {source for name in system.timing.shapes for source in (name, *valuation.sources(name))}
    events = [e for e in structure.events if barred.isdisjoint(target.name for target, _ in e.assignments)]
    if structure.assigned_parameters <= barred:
        return NativeShare(frozenset(events))
    return NativeShare(frozenset(events), definitions, sets_parameters=True)


def following_parameters(model: Model) -> set[str]:
    """Those that are defined through one that an event sets."""
    assigned = model.structure.assigned_parameters
    return {name for name in model.structure.parameters if assigned and model.valuation.sources(name) & assigned}


def _picks(definition: Expression) -> bool:
    """Whether it takes an element of an earlier definition, for which there is no native code."""
    return any(isinstance(part, Apply) and part.operator == "at" for part in walk(definition))


@lru_cache(maxsize=64)
def _inputs_of_events(structure: Structure) -> list[str]:
    return [name for event in structure.events for e in event.expressions for name in structure.inlined(e).names]


@lru_cache(maxsize=64)
def _moves_of(structure: Structure, event: Event, chosen: Expression) -> OdeSystem:
    """The event's moves as flows, whose rates are the amounts."""
    return OdeSystem(structure, only=tuple(replace(move, rate=multiply([chosen, move.rate])) for move in event.moves))


class Schedule:
    """Changes a solver's state and parameters in place, and adds each change of the parameters to the `history`."""

    def __init__(self, model: Model, solver: Solver, history: History, varied: Mapping[str, Array]) -> None:
        self._model, self._solver, self._system, self._whole_numbers = (
            model,
            solver,
            solver.system,
            solver.whole_numbers,
        )
        self._memory = memory = solver.memory
        self._batch, self._varied, self._runs = memory.batch, varied, math.prod(memory.batch)
        structure = solver.system.structure
        model.require_values(_inputs_of_events(structure))
        self._set: dict[str, Numeric] = {}
        self._history, self.has_conditions = history, bool(structure.conditional_events)

        start = solver.system.evaluator(memory.start, memory.state, solver.values)
        self.timing = [start.plain(part.expression) for event in structure.timed_events for part in event.timing]
        """The numbers of the timed events, at the initial values."""
        self.warnings = []
        for event, held in self._held.items():
            held[:] = self._condition(event, start)
            if held.any():
                self.warnings.append(_held_from_the_start(event))

    @property
    def _held(self) -> dict[Event, Array]:
        """The memory's flags of the conditions that hold, by stratum and member."""
        first, found = self._memory.layout.held, {}
        for event in self._system.structure.conditional_events:
            start, first = first, first + event.strata
            found[event] = self._memory.header[start:first].reshape(event.strata, self._runs)
        return found

    def fire(self, members: Numeric, timed: np.ndarray | None, later: Numeric, nudge: Array) -> None:
        """Carries out the `timed` events that are due, and those whose conditions come true for these members.

        Conditions are judged at the `later` time and the nudged state, which at a crossing are a hair ahead.
        """
        memory, structure = self._memory, self._system.structure
        time, state, held = memory.time + 0.0, memory.state, self._held
        due = {} if timed is None else dict(zip(structure.timed_events, timed[:, None], strict=True))
        busy, latest = members, structure.events[0]
        for _ in range(_MOST_AT_ONCE):
            evaluate = self._system.evaluator(later, state + nudge, self._solver.values)
            for event, flags in held.items():
                now = self._condition(event, evaluate)
                due[event] = now & (flags == 0)
                np.copyto(flags, now, where=busy)
            firing = {event: strata & (busy & memory.sound) for event, strata in due.items() if strata.any()}
            busy, due = np.zeros(self._runs, dtype=bool), {}
            for event in structure.events:
                if event in firing and (chosen := firing[event].any(axis=0)).any():
                    self._carry_out(event, time, state, firing[event], chosen)
                    busy, latest = busy | chosen, event
            if not held or not busy.any():
                return
        memory.refuse(busy, lambda: self.endless(time, latest))

    def turning(self, time: Numeric, state: Array) -> Event | None:
        """An event whose condition is there no longer as it was."""
        evaluate = self._system.evaluator(time, state, self._solver.values)
        return next((e for e, flags in self._held.items() if np.any(self._condition(e, evaluate) != flags)), None)

    def endless(self, time: float, event: Event) -> ModelError:
        message = f"events set each other off without end at t = {time:.6g}; the last was {event}"
        return error("E505", message, "leave a gap between the conditions that switch on and off", event.span)

    @property
    def given(self) -> Mapping[str, Numeric]:
        """What events in Python have set parameters to, by name or by stratum."""
        return self._set

    def restore(self, given: Mapping[str, Numeric]) -> None:
        """Goes on as if events had set these, and no others."""
        self._set = dict(given)
        self._solver.take(self._evaluated())

    def _evaluated(self) -> dict[str, Numeric]:
        free = {name: values for name, values in self._varied.items() if whole_name(name) not in self._set}
        return self._model.valuation.evaluate_batch(free, self._set)

    def _laid_out(self, evaluate: Evaluator, expression: Expression, variables: Sequence[Variable]) -> Array:
        """By stratum and run."""
        strata = count(variable.index for variable in variables)
        values: Array = np.reshape(evaluate(over(expression, variables)), (strata, -1))
        return values + np.zeros(self._runs)

    def _condition(self, event: Event, evaluate: Evaluator) -> np.ndarray:
        return np.asarray(self._laid_out(evaluate, event.timing[0].expression, event.variables) != 0)

    def _carry_out(self, event: Event, time: Numeric, state: Array, strata: np.ndarray, runs: np.ndarray) -> None:
        solver = self._solver
        if solver.stops and solver.stops.sets_parameters:
            self._set = {name: solver.values[name] for name in self._system.structure.assigned_parameters}
        before = self._system.evaluator(time, state.copy(), solver.values)
        by_run = state if self._batch else state[:, None]
        chosen: Expression = multiply([])
        if event.kind == "when" and event.variables:
            chosen = Symbol(FIRING, subscripts=tuple(map(Subscript.of, event.variables)))
            before.known[chosen.name] = strata.reshape(*(len(v.index) for v in event.variables), *self._batch) * 1.0
        if event.moves:
            self._move(event, time, by_run, before, chosen, runs)
        for target, value in event.assignments:
            variables = variables_in(target.subscripts)
            where = places(target.subscripts, variables)
            new, wanted = (self._laid_out(before, e, variables)[where >= 0] for e in (value.expression, chosen))
            self._assign(event, time, by_run, (target.name, value), where[where >= 0], new, (wanted != 0) & runs)
        if any(target.name in self._system.structure.assigned_parameters for target, _ in event.assignments):
            solver.take(self._evaluated(), runs.reshape(self._batch))
            self._history.append((np.where(runs, time, np.inf) if self._batch else time, solver.values))

    def _assign(
        self,
        event: Event,
        time: Numeric,
        state: Array,
        assignment: tuple[str, Definition],
        where: np.ndarray,
        new: Array,
        wanted: np.ndarray,
    ) -> None:
        (name, value), packing = assignment, self._system.stoichiometry.states
        has_sign = name in packing.starts and (self._whole_numbers or name not in self._system.structure.signed)
        lowest = -OVERDRAFT * np.abs(state).max(axis=0) if has_sign else -np.inf

        def impossible() -> ModelError:
            message = f"at t = {time:g}, the event {event} would set {name} to {new[wanted].min():g}"
            return error("E504", message, "give it a number that it can have", value.span)

        self._memory.refuse(np.any(wanted & ~(np.isfinite(new) & (new >= lowest)), axis=0), impossible)
        if name in packing.starts:
            where = packing.starts[name] + where
            kept = np.maximum(new, 0) if has_sign else new
            state[where] = np.where(wanted, np.rint(new) if self._whole_numbers else kept, state[where])
        else:
            shape, old = self._system.structure.shape(name), {**self._solver.values, **self._set}[name]
            array = np.reshape(old, (math.prod(shape), -1)) + np.zeros(self._runs)
            array[where] = np.where(wanted, new, array[where])
            if shape and self._model.valuation.sources(name) & self._system.structure.assigned_parameters:
                # The other strata go on following their definition. Such a run is a lone one.
                strata = list(element_names(name, self._system.structure.axes(name)))
                self._set |= {strata[place]: array[place, 0] for place in where[wanted[:, 0]]}
            else:
                self._set[name] = array.reshape(shape + self._batch)[()]

    def _move(
        self, event: Event, time: Numeric, state: Array, before: Evaluator, chosen: Expression, runs: np.ndarray
    ) -> None:
        moves = _moves_of(self._system.structure, event, chosen)
        stoichiometry, amounts = moves.stoichiometry, np.where(runs, moves.all_rates(before.known, self._runs), 0)
        amounts = np.rint(amounts) if self._whole_numbers else amounts
        self._memory.refuse(
            ~np.isfinite(amounts[stoichiometry.entries[1]]).all(axis=0),
            lambda: error(
                "E504",
                f"at t = {time:g}, the event {event} would move no finite number",
                "check its amount",
                event.span,
            ),
        )
        held, taken = state[: stoichiometry.states.size], stoichiometry.taken(amounts)
        has_sign = (~self._system.signed[: len(held)] | self._whole_numbers)[:, None]
        is_short = has_sign & (taken > np.maximum(held, 0) * (1 + OVERDRAFT))

        def overdrawn() -> ModelError:
            position = int(np.argmax(is_short))
            name = stoichiometry.compartment_at(position)
            message = (
                f"at t = {time:g}, the event {event} would move {taken[position, 0]:g} out of {name}, which holds "
                f"{held[position, 0]:g}"
            )
            return error("E504", message, f"move a share of it, or min(…, {whole_name(name)})", event.span)

        self._memory.refuse(is_short.any(axis=0), overdrawn)
        held[:] = np.maximum(held + stoichiometry.net(amounts), np.where(has_sign, np.minimum(held, 0), -np.inf))


def _held_from_the_start(event: Event) -> Diagnostic:
    message = f"the condition of {event} holds from the start, and fires only if it ends and returns"
    return Diagnostic("W504", message, "for an effect at the start, add 'at 0: …'", event.span)
