"""The one driver. It takes a batch of runs from stop to stop, and carries out their events in between.

Each member has its own time and its own stops. A lone run is a batch of one, and the solver may be that of the ODEs or
a stochastic one. A native solver passes the ordinary stops by itself, and leaves the first and the odd ones.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kompart import limits
from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.model import Model
from kompart.diagnostics import Diagnostic, ModelError
from kompart.runtime.solvers import failures, slots
from kompart.runtime.solvers.events import History, Schedule, native_share
from kompart.runtime.solvers.slots import Status
from kompart.runtime.solvers.solver import Solver, Stops
from kompart.runtime.solvers.stop_times import StopTimes

_CHATTER_SPAN = 1e-6
"""The crossings between two looks are a switch that will never settle if they fall within this share of a run."""
_REMEMBERED = 2_000_000
"""Changes of the parameters, times members. A batch that makes more is left to run one by one."""


class Solution(NamedTuple):
    rows: Array
    """By member if there is a batch, and then by time and place of the state."""
    solver: str
    warnings: tuple[Diagnostic, ...]
    history: History


class Integrator:
    """`run` goes through the times that the solver was made with, and `resume` through further ones.

    Timed events that fall on the start are carried out, and earlier ones are not: the model's values and the given
    state are taken to be those in force at the start.
    """

    schedule: Schedule | None = None
    """That of the events, once the run has begun."""

    def __init__(
        self, model: Model, solver: Solver, varied: Mapping[str, Array] | None = None, keeps_history: bool = True
    ) -> None:
        """`varied` holds the values in which the members differ. Events that set parameters can run natively only if
        the history may leave them out."""
        self._model, self.solver, self._varied, self._keeps_history = model, solver, varied or {}, keeps_history
        self.history: History = [(solver.system.direction * solver.memory.start, solver.values)]

    def run(self) -> Solution:
        solver, memory = self.solver, self.solver.memory
        if solver.system.has_stops:
            self._from_stop_to_stop()
        elif memory.start < memory.until:
            solver.advance(memory.until, memory.sound)
        return Solution(solver.finish(), solver.name, tuple(solver.warnings), self.history)

    def resume(self, times: Array) -> Solution:
        """The first of the times is the last one so far. The solution has the new rows, and the whole history."""
        times = self.solver.system.direction * np.asarray(times, dtype=float)
        if times[0] != self.solver.memory.until or not np.all(np.diff(times) > 0):
            raise ValueError("a run is resumed from the time that it has reached, and in the same direction")
        self.solver.extend(times)
        return self.run()

    def _from_stop_to_stop(self) -> None:
        solver, memory, is_resumed = self.solver, self.solver.memory, self.schedule is not None
        schedule = self.schedule = self.schedule or self._new_schedule()
        times = StopTimes(solver.system, memory, schedule.timing if schedule else (), is_resumed)
        if solver.lanes and memory.start < memory.until:
            from kompart.runtime.solvers.native_stops import native_stops

            share = native_share(self._model, solver.system, self._varied, self._keeps_history)
            code = native_stops(solver.system, solver.whole_numbers, solver.lanes, share)
            solver.stops = Stops(code, times, share.sets_parameters)
        has_crossings = solver.system.discontinuities.guard is not None
        going, crossed = memory.sound, memory.sound & False
        while True:
            due, judged = times.reach(going)
            if schedule and (due is not None or schedule.has_conditions):
                self._fire(schedule, going, crossed, due, judged)
            going = memory.sound & (memory.time < memory.until)
            if not memory.any(going):
                return
            times.take(solver.values)
            solver.advance(times.following, going & memory.sound)
            going = going & memory.sound
            if has_crossings:
                crossed = going & (memory.header[slots.STATUS] == Status.CROSSED.value)
                if memory.any(crossed) and not solver.whole_numbers:
                    self._refuse_chatter(crossed)

    def _new_schedule(self) -> Schedule | None:
        solver, memory = self.solver, self.solver.memory
        if not solver.system.structure.events:
            return None
        schedule = Schedule(self._model, solver, self.history, self._varied)
        solver.warnings += schedule.warnings
        if memory.observer:
            memory.observer.see_state(memory.start, memory.state.copy())
        return schedule

    def _fire(
        self, schedule: Schedule, going: Numeric, crossed: Numeric, due: np.ndarray | None, judged: Numeric
    ) -> None:
        solver, memory = self.solver, self.solver.memory
        later, state = judged, memory.state
        if memory.any(crossed) and (ahead := solver.just_ahead(crossed)):
            later, state = np.where(crossed, ahead[0], judged), ahead[1]
        schedule.fire(going, due, later, state - memory.state)
        if memory.batch and len(self.history) * memory.sound.size > _REMEMBERED:
            memory.sound &= memory.time >= memory.until
        solver.after_event(going)

    def _refuse_chatter(self, crossed: Numeric) -> None:
        solver, memory, header = self.solver, self.solver.memory, self.solver.memory.header
        header[slots.CROSSINGS] += crossed
        is_due = crossed & (header[slots.CROSSINGS] >= header[slots.CROSSINGS_SEEN] + slots.CROSSINGS_BETWEEN_LOOKS)
        span = memory.until - memory.start
        is_fast = (header[slots.CROSSINGS_SEEN] > 0) & (memory.time - header[slots.SEEN_AT] < _CHATTER_SPAN * span)
        header[slots.CROSSINGS_SEEN] = np.where(is_due, header[slots.CROSSINGS], header[slots.CROSSINGS_SEEN])
        header[slots.SEEN_AT] = np.where(is_due, memory.time, header[slots.SEEN_AT])

        def failure() -> ModelError:
            if self.schedule and (ahead := solver.just_ahead(crossed)) and (event := self.schedule.turning(*ahead)):
                return self.schedule.endless(memory.time, event)
            return ModelError(failures.chatter(solver.system, memory.time, memory.state, solver.values, span))

        memory.refuse(is_due & (is_fast | (header[slots.CROSSINGS] > limits.EVENTS)), failure)
