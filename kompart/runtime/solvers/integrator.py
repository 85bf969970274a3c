"""The one driver. It takes a batch of runs from stop to stop, and carries out their events in between.

Each member has its own time and its own stops. A lone run is a batch of one, and the solver may be that of the ODEs or
a stochastic one.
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
from kompart.runtime.solvers.events import History, Schedule
from kompart.runtime.solvers.slots import Status
from kompart.runtime.solvers.solver import Solver
from kompart.runtime.solvers.stop_times import SwitchTimes

_CHATTER, _CHATTER_SPAN = 100, 1e-6
"""So many crossings within this share of a run are a switch that will never settle."""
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

    _schedule: Schedule | None = None
    _crossings: _CrossingLog | None = None

    def __init__(self, model: Model, solver: Solver, varied: Mapping[str, Array] | None = None) -> None:
        """`varied` holds the values in which the members differ."""
        self._model, self.solver, self._varied = model, solver, varied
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
        solver, memory = self.solver, self.solver.memory
        schedule, switches = self._planned_events(), SwitchTimes(solver.system, memory)
        has_crossings = solver.system.discontinuities.guard is not None
        going, crossed = memory.sound, memory.sound & False
        while True:
            if schedule:
                self._fire(schedule, going, crossed)
            going = memory.sound & (memory.time < memory.until)
            if not memory.any(going):
                return
            end = switches.following(solver.values)
            if schedule:
                end = np.minimum(end, schedule.following)
            solver.advance(end, going & memory.sound)
            if has_crossings:
                crossed = going & memory.sound & (memory.header[slots.STATUS] == Status.CROSSED.value)
                if memory.any(crossed) and not solver.whole_numbers:
                    self._refuse_chatter(crossed)

    def _planned_events(self) -> Schedule | None:
        solver, memory = self.solver, self.solver.memory
        if self._schedule:
            self._schedule.plan(after_start=True)
        elif solver.system.structure.events:
            self._schedule = Schedule(self._model, solver, self.history, self._varied)
            solver.warnings += self._schedule.warnings
            if memory.observer:
                memory.observer.see_state(memory.start, memory.state.copy())
        return self._schedule

    def _fire(self, schedule: Schedule, going: Numeric, crossed: Numeric) -> None:
        solver, memory = self.solver, self.solver.memory
        schedule.fire(going, solver.just_ahead(crossed) if memory.any(crossed) else None)
        if schedule.values is not solver.values:
            solver.take(schedule.values)
            if memory.batch and len(self.history) * memory.sound.size > _REMEMBERED:
                memory.sound &= memory.time >= memory.until
        solver.after_event(going)

    def _refuse_chatter(self, crossed: Numeric) -> None:
        solver, memory, schedule = self.solver, self.solver.memory, self._schedule
        log = self._crossings = self._crossings or _CrossingLog(np.size(crossed))
        members, span = np.flatnonzero(crossed), memory.until - memory.start
        times = np.reshape(memory.time, -1)[members]
        since = log.add(members, times)
        is_endless = np.zeros(np.size(crossed), dtype=bool)
        is_endless[members] = (times - since < _CHATTER_SPAN * span) | (log.counts[members] > limits.EVENTS)

        def failure() -> ModelError:
            if schedule and schedule.latest and schedule.latest.kind == "when" and schedule.fired_at >= since[0]:
                return schedule.endless(memory.time)
            return ModelError(failures.chatter(solver.system, memory.time, memory.state, solver.values, span))

        memory.refuse(is_endless, failure)


class _CrossingLog:
    """The times of each member's latest crossings, in a ring."""

    def __init__(self, members: int) -> None:
        self.counts = np.zeros(members, dtype=np.int64)
        self._times = np.full((_CHATTER, members), -np.inf)

    def add(self, members: np.ndarray, times: Array) -> Array:
        """Gives the earliest of the last _CHATTER crossings of each of these members, if it has had more than those."""
        counts = self.counts[members]
        self._times[counts % _CHATTER, members], self.counts[members] = times, counts + 1
        return np.where(counts < _CHATTER, -np.inf, self._times[(counts + 1) % _CHATTER, members])
