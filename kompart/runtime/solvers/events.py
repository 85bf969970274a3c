"""Carries out a model's events, in one run or in a batch of runs that each have their own time."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Evaluator, Numeric
from kompart.compiler.expressions.nodes import Expression, Symbol, multiply, over
from kompart.compiler.indices import Subscript, Variable, count, variables_in, whole_name
from kompart.compiler.model import Model
from kompart.compiler.structure import Definition, Event, Structure
from kompart.diagnostics import Diagnostic, ModelError, error
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers.solver import Solver
from kompart.runtime.solvers.stop_times import StopTimes, event_times
from kompart.runtime.stoichiometry import places

_MOST_AT_ONCE = 200
_ROUNDING = 1e-9
"""By this share, an event may take more than there is, since the solver's own error is of that size."""

History = list[tuple[Numeric, Mapping[str, Numeric]]]
"""The parameters' values, each from a time on. In a batch, that time is infinite for the runs that keep theirs."""


def can_share_a_schedule(model: Model) -> bool:
    """Not if events set two parameters of which one follows the other: it would do so only in some of the runs."""
    assigned = model.structure.assigned_parameters
    return not any(model.valuation.sources(name) & assigned for name in assigned)


@lru_cache(maxsize=64)
def _moves_of(structure: Structure, event: Event, chosen: Expression) -> OdeSystem:
    """The event's moves as flows, whose rates are the amounts."""
    return OdeSystem(structure, only=tuple(replace(move, rate=multiply([chosen, move.rate])) for move in event.moves))


class Schedule:
    """Changes a solver's state in place, and adds each change of the parameters to the `history`."""

    def __init__(self, model: Model, solver: Solver, history: History, varied: Mapping[str, Array] | None) -> None:
        self._model, self._system, self._whole_numbers = model, solver.system, solver.whole_numbers
        self._memory = memory = solver.memory
        self._batch, self._varied, self._runs = memory.batch, varied or {}, math.prod(memory.batch)
        structure = solver.system.structure
        model.require_values(
            name for event in structure.events for e in event.expressions for name in structure.inlined(e).names
        )
        self._set: dict[str, Numeric] = {}
        self.values, self._history = solver.values, history
        self.latest: Event | None = None
        self.fired_at: Numeric = memory.start

        start = solver.system.evaluator(memory.start, memory.state, self.values)
        self._held = {event: self._condition(event, start) for event in structure.events if event.kind == "when"}
        self.warnings = [_held_from_the_start(event) for event, held in self._held.items() if held.any()]
        self._timings = {
            event: np.vstack([self._laid_out(start, part.expression, ()) for part in event.timing])
            for event in structure.events
            if event.kind != "when"
        }
        self.plan(after_start=False)

    def plan(self, after_start: bool) -> None:
        """Lists the timed events of the memory's span. A resumed run has had those that fall on its start."""
        memory = self._memory
        self._agenda = StopTimes(memory)
        for event, timing in self._timings.items():
            self._agenda.add(timing, partial(event_times, event, memory.start, memory.until))
        if after_start:
            self._agenda.reach(memory.start)

    @property
    def following(self) -> Numeric:
        """The time of each member's next timed event."""
        return self._agenda.following

    def fire(self, members: Numeric, ahead: tuple[Numeric, Array] | None) -> None:
        """Carries out what is due for these members. At a crossing, conditions are judged a hair `ahead`."""
        memory = self._memory
        time, state = memory.time + 0.0, memory.state
        due = dict(zip(self._timings, self._agenda.reach(time)[:, None], strict=True))
        later, nudge = (ahead[0], ahead[1] - state) if ahead else (time, 0.0)
        busy = members
        for _ in range(_MOST_AT_ONCE):
            if self._held:
                evaluate = self._system.evaluator(later, state + nudge, self.values)
                now = {event: self._condition(event, evaluate) for event in self._held}
                due |= {event: now[event] & ~held for event, held in self._held.items()}
                self._held = now
            firing = {event: strata & (busy & memory.sound) for event, strata in due.items() if strata.any()}
            busy, due = np.zeros(self._runs, dtype=bool), {}
            for event in self._system.structure.events:
                if event in firing and (chosen := firing[event].any(axis=0)).any():
                    self._carry_out(event, time, state, firing[event], chosen)
                    busy |= chosen
            if not self._held or not busy.any():
                return
        memory.refuse(busy, lambda: self.endless(time))

    def endless(self, time: float) -> ModelError:
        assert self.latest is not None
        message = f"events set each other off without end at t = {time:.6g}; the last was {self.latest}"
        return error("E505", message, "leave a gap between the conditions that switch on and off", self.latest.span)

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
            self._history.append((np.where(runs, time, np.inf) if self._batch else time, self.values))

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

        self._memory.refuse(np.any(wanted & ~(np.isfinite(new) & (new >= lowest)), axis=0), impossible)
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
        is_short = taken > np.maximum(held, 0) * (1 + _ROUNDING)

        def overdrawn() -> ModelError:
            position = int(np.argmax(is_short))
            name = stoichiometry.compartment_at(position)
            message = (
                f"at t = {time:g}, the event {event} would move {taken[position, 0]:g} out of {name}, which holds "
                f"{held[position, 0]:g}"
            )
            return error("E504", message, f"move a share of it, or min(…, {whole_name(name)})", event.span)

        self._memory.refuse(is_short.any(axis=0), overdrawn)
        held[:] = np.maximum(held + stoichiometry.net(amounts), np.minimum(held, 0))


def _held_from_the_start(event: Event) -> Diagnostic:
    message = f"the condition of {event} holds from the start, and fires only if it ends and returns"
    return Diagnostic("W504", message, "for an effect at the start, add 'at 0: …'", event.span)
