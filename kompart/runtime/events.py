"""Carries out a model's events during one run."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from kompart import limits
from kompart.compiler.expression import Expression, Symbol, multiply, over
from kompart.compiler.indices import Subscript, variables_in
from kompart.compiler.model import Model
from kompart.compiler.numeric import Array, Evaluator, Numeric
from kompart.compiler.structure import Event, Structure
from kompart.diagnostics import Diagnostic, ModelError, error
from kompart.runtime.channels import Channels, places
from kompart.runtime.system import System

_MOST_AT_ONCE = 200
_ROUNDING = 1e-9

History = list[tuple[float, Mapping[str, Numeric]]]
"""The parameters' values, each from a time on."""


def event_times(event: Event, evaluate: Evaluator, until: float) -> Array:
    numbers = [float(np.min(evaluate(part.expression))) for part in event.timing]
    if event.kind == "every":
        period, first, last = (*numbers, *(numbers[0], until)[len(numbers) - 1 :])
        if not period > 0 or not math.isfinite(first):
            raise error("E504", f"the period of the event {event} is {period:g}", "make it more than 0", event.span)
        skipped, repeats = max(0, math.ceil(-first / period)), (min(last, until) - first) / period * (1 + 1e-13)
        if repeats - skipped > limits.EVENTS:
            message = f"the event {event} would come more often than the limit of {limits.EVENTS:,} times"
            raise error("E003", message, "lengthen its period, or shorten the run", event.span)
        numbers = [first + period * turn for turn in range(skipped, math.floor(repeats) + 1)]
    # Three times 0.1 must be the row at 0.3.
    times = np.array([float(f"{time:.14g}") for time in numbers])
    return np.unique(times[(times >= 0) & (times <= until)])


@lru_cache(maxsize=64)
def _channels_of(structure: Structure, event: Event, chosen: Expression) -> Channels:
    return Channels(structure, [replace(move, rate=multiply([chosen, move.rate])) for move in event.moves])


class Schedule:
    def __init__(self, model: Model, system: System, until: float, state: Array, whole_numbers: bool = False) -> None:
        self._model, self._system, self._whole_numbers = model, system, whole_numbers
        structure = system.structure
        model.require_values(
            name for event in structure.events for e in event.expressions for name in structure.inlined(e).names
        )
        self.values: Mapping[str, Numeric] = model.valuation.numbers
        self.history: History = [(0.0, self.values)]
        self.warnings: list[Diagnostic] = []
        self._set: dict[str, Numeric] = {}
        self._due: dict[float, list[Event]] = {}
        start = system.evaluator(0.0, state, self.values)
        self._held = {event: self._condition(event, start) for event in structure.events if event.kind == "when"}
        for event in structure.events:
            for time in event_times(event, start, until) if event.kind != "when" else ():
                self._due.setdefault(float(time), []).append(event)
            if event in self._held and self._held[event].any():
                message = f"the condition of {event} holds from the start, and fires only if it ends and returns"
                self.warnings.append(
                    Diagnostic("W504", message, "for an effect at the start, add 'at 0: …'", event.span)
                )
        self.times = np.array(sorted(self._due))
        self.latest: Event | None = None
        self.fired_at = 0.0

    def _condition(self, event: Event, evaluate: Evaluator) -> np.ndarray:
        return np.ravel(evaluate(over(event.timing[0].expression, event.variables)) != 0)

    def fire(self, time: float, state: Array, ahead: tuple[float, Array] | None = None) -> None:
        """Changes the state in place. At a crossing, conditions are judged a hair `ahead`."""
        due = self._due.pop(time, [])
        later, nudge = (ahead[0], ahead[1] - state) if ahead else (time, np.zeros(len(state)))
        for _ in range(_MOST_AT_ONCE):
            evaluate = self._system.evaluator(later, state + nudge, self.values)
            now = {event: self._condition(event, evaluate) for event in self._held}
            firing = {event: now[event] & ~held for event, held in self._held.items() if np.any(now[event] & ~held)}
            self._held = now
            if not firing and not due:
                return
            for event in self._system.structure.events:
                if event in firing or event in due:
                    self._carry_out(event, time, state, firing.get(event))
            due = []
        raise self.endless(time)

    def endless(self, time: float) -> ModelError:
        assert self.latest is not None
        message = f"events set each other off without end at t = {time:.6g}; the last was {self.latest}"
        return error("E505", message, "leave a gap between the conditions that switch on and off", self.latest.span)

    def _carry_out(self, event: Event, time: float, state: Array, strata: np.ndarray | None) -> None:
        self.latest, self.fired_at = event, time
        before = self._system.evaluator(time, state.copy(), self.values)
        chosen: Expression = multiply([])
        if strata is not None and event.variables:
            chosen = Symbol("#firing", subscripts=tuple(map(Subscript.of, event.variables)))
            before.known[chosen.name] = strata.reshape([len(variable.index) for variable in event.variables]) * 1.0
        if event.moves:
            self._move(event, time, state, before, chosen)
        packing, changed = self._system.channels.states, False
        for target, value in event.assignments:
            variables = variables_in(target.subscripts)
            new, wanted = (np.ravel(before(over(e, variables))) for e in (value.expression, chosen))
            where = places(target.subscripts, variables)
            new, where = new[(where >= 0) & (wanted != 0)], where[(where >= 0) & (wanted != 0)]
            is_state = target.name in packing.starts
            if not np.isfinite(new).all() or (is_state and new.min(initial=0) < -_ROUNDING * np.abs(state).max()):
                message = f"at t = {time:g}, the event {event} would set {target.name} to {new.min():g}"
                raise error("E504", message, "give it a number that it can have", value.span)
            if is_state:
                state[packing.starts[target.name] + where] = np.rint(new) if self._whole_numbers else np.maximum(new, 0)
            else:
                array = np.array(self._set.get(target.name, self.values[target.name]), dtype=float)
                array.flat[where] = new
                self._set[target.name], changed = array[()], True
        if changed:
            self.values = self._model.valuation.evaluate(self._set)
            self.history.append((time, self.values))

    def _move(self, event: Event, time: float, state: Array, before: Evaluator, chosen: Expression) -> None:
        channels = _channels_of(self._system.structure, event, chosen)
        amounts = channels.rates(before)
        amounts = np.rint(amounts) if self._whole_numbers else amounts
        rows, columns, changes = channels.entries
        taken = np.bincount(rows, np.maximum(0, -changes * amounts[columns]), channels.states.size)
        held = state[: channels.states.size]
        if not np.isfinite(amounts[columns]).all():
            raise error(
                "E504",
                f"at t = {time:g}, the event {event} would move no finite number",
                "check its amount",
                event.span,
            )
        for position in np.flatnonzero(taken > np.maximum(held, 0) * (1 + _ROUNDING)):
            name = channels.compartment_at(int(position))
            message = (
                f"at t = {time:g}, the event {event} would move {taken[position]:g} out of {name}, which holds "
                f"{held[position]:g}"
            )
            raise error("E504", message, f"move a share of it, or min(…, {name.partition('[')[0]})", event.span)
        held[:] = np.maximum(held + channels.net(amounts), np.minimum(held, 0))
