"""One run from stop to stop: what solving the ODEs and simulating jumps have in common."""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from kompart import limits
from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.model import Model
from kompart.diagnostics import Diagnostic, ModelError
from kompart.runtime.discontinuities import switch_times
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers import failures
from kompart.runtime.solvers.events import History, Schedule
from kompart.runtime.solvers.integrator_state import IntegratorState
from kompart.runtime.solvers.peaks import Peaks

CHATTER = 100
"""So many crossings within a millionth of a run are a switch that will never settle."""


STOP: ContextVar[threading.Event | None] = ContextVar("stop", default=None)
"""In a thread that works for another: set when its work is no longer wanted."""


def interruptible() -> None:
    """To be called between short stretches of native code. Ctrl-C itself reaches the main thread alone."""
    if (stop := STOP.get()) and stop.is_set():
        raise KeyboardInterrupt


class Solution(NamedTuple):
    rows: Array
    solver: str
    warnings: tuple[Diagnostic, ...]
    history: History


class Integrator(ABC):
    memory: IntegratorState
    whole_numbers = False

    def __init__(self, model: Model, system: OdeSystem, until: float) -> None:
        self.model, self.system, self.until = model, system, until
        self.values: Mapping[str, Numeric] = model.valuation.numbers
        self.warnings: list[Diagnostic] = []

    @abstractmethod
    def advance_to(self, end: float) -> bool:
        """Tells whether it got there; if not, a condition on the state has changed."""

    @property
    @abstractmethod
    def solver(self) -> str: ...

    def just_ahead(self) -> tuple[float, Array] | None:
        """A time and state that are surely on the far side of a crossing."""
        return None

    def after_event(self) -> None:  # noqa: B027 (a solver may have nothing to do)
        """The state or the parameters have jumped."""

    def run(self, peaks: Peaks | None = None) -> Solution:
        history: History = [(0.0, self.values)]
        if self.system.has_stops:
            history = self._run_with_stops(peaks or Peaks(self.system.stoichiometry.states, ()))
        elif self.until:
            self.advance_to(self.until)
        rows = self.memory.rows[:-1]
        rows[-1] = self.memory.state
        return Solution(rows, self.solver, tuple(self.warnings), history)

    def _run_with_stops(self, peaks: Peaks) -> History:
        memory, system = self.memory, self.system
        schedule = Schedule(self.model, system, self.until, memory.state, self.whole_numbers)
        self.warnings += schedule.warnings
        stops = self._stops()
        crossings: list[float] = []
        arrived = True
        while True:
            peaks.see(memory.time, memory.state)
            if system.structure.events:
                schedule.fire(memory.time, memory.state, None if arrived else self.just_ahead())
                if schedule.values is not self.values:
                    self.values = schedule.values
                    memory.parameters[: system.parameters.size] = system.parameters.pack(self.values)
                    stops = self._stops() if system.discontinuities.timed else stops
                self.after_event()
                peaks.see(memory.time, memory.state)
            if memory.time >= self.until:
                return schedule.history
            switch = stops[stops.searchsorted(memory.time, side="right")]
            arrived = self.advance_to(float(min(switch, *schedule.agenda.following)))
            crossings += [] if arrived or self.whole_numbers else [memory.time]
            if len(crossings) > limits.EVENTS or (
                len(crossings) > CHATTER and memory.time - crossings[-CHATTER] < 1e-6 * self.until
            ):
                if schedule.latest and schedule.latest.kind == "when" and schedule.fired_at >= crossings[-CHATTER]:
                    raise schedule.endless(memory.time)
                raise ModelError(failures.chatter(system, memory.time, memory.state, self.values, self.until))

    def _stops(self) -> Array:
        jumps = switch_times(self.system.discontinuities.timed, self.values, self.system.structure.lets, self.until)
        return np.union1d(jumps, self.until)
