"""Carries out a model's events, in one run or in a batch of runs that each have their own time."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Evaluator, Numeric
from kompart.compiler.expressions.nodes import Expression, Symbol, multiply, over
from kompart.compiler.indices import Subscript, Variable, count, variables_in
from kompart.compiler.model import Model
from kompart.compiler.structure import Definition, Event, Structure
from kompart.diagnostics import Diagnostic, ModelError, error
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers.stop_times import StopTimes, event_times
from kompart.runtime.stoichiometry import Stoichiometry, places

_MOST_AT_ONCE = 200
_ROUNDING = 1e-9

History = list[tuple[Numeric, Mapping[str, Numeric]]]
"""The parameters' values, each from a time on. In a batch, that time is infinite for the runs that keep theirs."""


def can_share_a_schedule(model: Model) -> bool:
    """Not if events set two parameters of which one follows the other: it would do so only in some of the runs."""
    targets = {target.name for event in model.structure.events for target, _ in event.assignments}
    assigned = targets.intersection(model.structure.parameters)
    return not any(model.valuation.sources(name) & assigned for name in assigned)


@lru_cache(maxsize=64)
def _channels_of(structure: Structure, event: Event, chosen: Expression) -> Stoichiometry:
    return Stoichiometry(structure, [replace(move, rate=multiply([chosen, move.rate])) for move in event.moves])


class Schedule:
    """A state with a second axis is a batch, whose values are `varied`.

    A lone run raises its errors. A run in a batch is only marked as not `sound`.
    """

    def __init__(
        self,
        model: Model,
        system: OdeSystem,
        until: float,
        state: Array,
        whole_numbers: bool = False,
        varied: Mapping[str, Array] | None = None,
    ) -> None:
        self._model, self._system, self._whole_numbers = model, system, whole_numbers
        self._batch, self._varied, self._runs = state.shape[1:], varied or {}, state[0].size
        structure = system.structure
        model.require_values(
            name for event in structure.events for e in event.expressions for name in structure.inlined(e).names
        )
        self._set: dict[str, Numeric] = {}
        self.values: Mapping[str, Numeric] = self._evaluated() if self._batch else model.valuation.numbers
        self.history: History = [(0.0, self.values)]
        self.sound = np.ones(self._runs, dtype=bool)
        self.latest: Event | None = None
        self.fired_at: Numeric = 0.0

        start = system.evaluator(0.0, state, self.values)
        self._held = {event: self._condition(event, start) for event in structure.events if event.kind == "when"}
        self.warnings = [_held_from_the_start(event) for event, held in self._held.items() if held.any()]
        self._timed, self.agenda = [event for event in structure.events if event.kind != "when"], StopTimes(self._runs)
        for event in self._timed:
            numbers = np.vstack([self._laid_out(start, part.expression, ()) for part in event.timing])
            self.agenda.add(numbers, partial(event_times, event, until))
        for run, failure in self.agenda.refusals.items():
            if not self._batch:
                raise failure
            self.sound[run] = False

    def fire(
        self, time: Numeric, state: Array, ahead: tuple[Numeric, Array] | None = None, runs: Numeric = True
    ) -> None:
        """Changes the state of these `runs` in place. At a crossing, conditions are judged a hair `ahead`."""
        due = dict(zip(self._timed, self.agenda.reach(time)[:, None], strict=True))
        later, nudge = (ahead[0], ahead[1] - state) if ahead else (time, 0.0)
        busy = self.sound & runs
        for _ in range(_MOST_AT_ONCE):
            if self._held:
                evaluate = self._system.evaluator(later, state + nudge, self.values)
                now = {event: self._condition(event, evaluate) for event in self._held}
                due |= {event: now[event] & ~held for event, held in self._held.items()}
                self._held = now
            firing = {event: strata & busy & self.sound for event, strata in due.items() if strata.any()}
            busy, due = np.zeros(self._runs, dtype=bool), {}
            for event in self._system.structure.events:
                if event in firing and (chosen := firing[event].any(axis=0)).any():
                    self._carry_out(event, time, state, firing[event], chosen)
                    busy |= chosen
            if not self._held or not busy.any():
                return
        self._refuse(busy, lambda: self.endless(time))

    def endless(self, time: float) -> ModelError:
        assert self.latest is not None
        message = f"events set each other off without end at t = {time:.6g}; the last was {self.latest}"
        return error("E505", message, "leave a gap between the conditions that switch on and off", self.latest.span)

    def _refuse(self, runs: Numeric, failure: Callable[[], ModelError]) -> None:
        if not self._batch and runs.any():
            raise failure()
        self.sound &= ~runs

    def _evaluated(self) -> dict[str, Numeric]:
        free = {name: values for name, values in self._varied.items() if name.partition("[")[0] not in self._set}
        return self._model.valuation.evaluate_batch(free, self._set)

    def _laid_out(self, evaluate: Evaluator, expression: Expression, variables: Sequence[Variable]) -> Array:
        """By stratum and run."""
        strata = count(variable.index for variable in variables)
        values: Array = np.reshape(evaluate(over(expression, variables)), (strata, -1))
        return values + np.zeros(self._runs)

    def _condition(self, event: Event, evaluate: Evaluator) -> np.ndarray:
        return np.asarray(self._laid_out(evaluate, event.timing[0].expression, event.variables) != 0)

    def _carry_out(self, event: Event, time: Numeric, state: Array, strata: np.ndarray, runs: np.ndarray) -> None:
        self.latest, self.fired_at = event, time
        before = self._system.evaluator(time, state.copy(), self.values)
        by_run = state if self._batch else state[:, None]
        chosen: Expression = multiply([])
        if event.kind == "when" and event.variables:
            chosen = Symbol("#firing", subscripts=tuple(map(Subscript.of, event.variables)))
            before.known[chosen.name] = strata.reshape(*(len(v.index) for v in event.variables), *self._batch) * 1.0
        if event.moves:
            self._move(event, time, by_run, before, chosen, runs)
        for target, value in event.assignments:
            variables = variables_in(target.subscripts)
            where = places(target.subscripts, variables)
            new, wanted = (self._laid_out(before, e, variables)[where >= 0] for e in (value.expression, chosen))
            self._assign(event, time, by_run, (target.name, value), where[where >= 0], new, (wanted != 0) & runs)
        if any(target.name in self._set for target, _ in event.assignments):
            self.values = self._evaluated()
            self.history.append((np.where(runs, time, np.inf) if self._batch else time, self.values))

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
        lowest = -_ROUNDING * np.abs(state).max(axis=0) if name in packing.starts else -np.inf

        def impossible() -> ModelError:
            message = f"at t = {time:g}, the event {event} would set {name} to {new[wanted].min():g}"
            return error("E504", message, "give it a number that it can have", value.span)

        self._refuse(np.any(wanted & ~(np.isfinite(new) & (new >= lowest)), axis=0), impossible)
        if name in packing.starts:
            where = packing.starts[name] + where
            state[where] = np.where(wanted, np.rint(new) if self._whole_numbers else np.maximum(new, 0), state[where])
        else:
            shape, old = self._system.structure.shape(name), {**self.values, **self._set}[name]
            array = np.reshape(old, (math.prod(shape), -1)) + np.zeros(self._runs)
            array[where] = np.where(wanted, new, array[where])
            self._set[name] = array.reshape(shape + self._batch)[()]

    def _move(
        self, event: Event, time: Numeric, state: Array, before: Evaluator, chosen: Expression, runs: np.ndarray
    ) -> None:
        channels = _channels_of(self._system.structure, event, chosen)
        amounts = np.where(runs, channels.rates(before, self._batch).reshape(-1, self._runs), 0)
        amounts = np.rint(amounts) if self._whole_numbers else amounts
        self._refuse(
            ~np.isfinite(amounts[channels.entries[1]]).all(axis=0),
            lambda: error(
                "E504",
                f"at t = {time:g}, the event {event} would move no finite number",
                "check its amount",
                event.span,
            ),
        )
        held, taken = state[: channels.states.size], channels.taken(amounts)
        is_short = taken > np.maximum(held, 0) * (1 + _ROUNDING)

        def overdrawn() -> ModelError:
            position = int(np.argmax(is_short))
            name = channels.compartment_at(position)
            message = (
                f"at t = {time:g}, the event {event} would move {taken[position, 0]:g} out of {name}, which holds "
                f"{held[position, 0]:g}"
            )
            return error("E504", message, f"move a share of it, or min(…, {name.partition('[')[0]})", event.span)

        self._refuse(is_short.any(axis=0), overdrawn)
        held[:] = np.maximum(held + channels.net(amounts), np.minimum(held, 0))


def _held_from_the_start(event: Event) -> Diagnostic:
    message = f"the condition of {event} holds from the start, and fires only if it ends and returns"
    return Diagnostic("W504", message, "for an effect at the start, add 'at 0: …'", event.span)
