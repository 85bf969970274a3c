"""Takes many runs from stop to stop, side by side in a kernel's lanes. Each has its own time and its own stops.

A run that meets with any trouble is only marked, for a run of its own to look into.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from kompart import limits
from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.runtime.discontinuities import switch_times
from kompart.runtime.solvers import ode, slots
from kompart.runtime.solvers.events import Schedule
from kompart.runtime.solvers.integrator import CHATTER, interruptible
from kompart.runtime.solvers.slots import Status
from kompart.runtime.solvers.stop_times import StopTimes

if TYPE_CHECKING:
    from kompart.runtime.codegen.kernel import Kernel
    from kompart.runtime.ensemble.problem import BatchSolution, Problem

_ODE_STEPS = 20_000
_REMEMBERED = 2_000_000
"""Changes of the parameters, times runs."""


class Lanes(ABC):
    whole_numbers = False

    def __init__(
        self, problem: Problem, kernel: Kernel, members: BatchSolution, varied: Mapping[str, Array], rows: Array
    ) -> None:
        """`rows` has room for the idle lanes beside the last run."""
        self.problem, self.kernel, self.members, self.varied, self.rows = problem, kernel, members, varied, rows
        self.times, self.until = np.append(problem.times, np.inf), float(problem.times[-1])
        system, count = self.system, self.count = problem.system, len(members.numbers)
        layout = self.layout = kernel.layout
        self._padded = np.zeros((layout.header, count + -count % kernel.lanes))
        self.header = self._padded[:, :count]
        self.header[slots.LARGEST_STEP] = ode.largest_step(system, problem.times)
        self.header[layout.parameters + system.parameters.size : layout.state] = system.fixed[:, None]
        self.state = self.header[layout.state : layout.state + system.size]
        self.values: Mapping[str, Numeric] = {}
        self._timing = np.empty((0, 0))
        self._switches = StopTimes(count)

    @abstractmethod
    def begin(self) -> None:
        """Fills in the initial state, and what else the solver keeps."""

    @abstractmethod
    def advance(self, headers: Array) -> None:
        """Toward END; a lane that is left running is unsound. `headers` is as the kernel takes it."""

    def just_ahead(self, crossed: np.ndarray) -> tuple[Array, Array] | None:
        """As in Course, for the runs that have `crossed`."""
        return None

    def after_event(self) -> None:  # noqa: B027 (a solver may have nothing to do)
        """The state or the parameters have jumped."""

    def run(self) -> np.ndarray:
        """Fills in the members' rows, history, peaks and warnings, and tells which of them are sound."""
        members, time, status = self.members, self.header[slots.TIME], self.header[slots.STATUS]
        self._take(members.history[0][1])
        self.begin()
        sound, going, mark = np.all(self.state >= 0, axis=0), np.ones(self.count, dtype=bool), time.copy()
        schedule = None
        if self.system.structure.events:
            schedule = Schedule(
                self.problem.model, self.system, self.until, self.state, self.whole_numbers, self.varied
            )
            members.history, members.warnings = schedule.history, dict.fromkeys(schedule.warnings[:4])
        for stop in range(1, limits.EVENTS):
            following = np.full(self.count, self.until)
            if self.system.has_stops:
                members.peaks.see(time, self.state)
            if schedule:
                schedule.fire(time.copy(), self.state, self.just_ahead(going & (status == Status.CROSSED)), going)
                self._take(schedule.values)
                self.after_event()
                members.peaks.see(time, self.state)
                sound, following = sound & schedule.sound, np.minimum(following, schedule.agenda.following)
            if stop % CHATTER == 0 and not self.whole_numbers:
                sound, mark = sound & ~(going & (time - mark < 1e-6 * self.until)), time.copy()
            sound[list(self._switches.refusals)] = False
            going = sound & (time < self.until)
            if not going.any() or len(members.history) * self.count > _REMEMBERED:
                break
            self._switches.reach(time)
            self._advance(going, np.minimum(following, self._switches.following))
            sound &= (status == Status.ARRIVED) | (status == Status.CROSSED)
            going &= sound
        self.rows[: self.count, -2] = self.state.T
        return np.asarray(sound & ~going)

    def _take(self, values: Mapping[str, Numeric]) -> None:
        """Puts these values in force, with the times at which the rates jump under them."""
        if values is self.values:
            return
        self.values, system, first = values, self.system, self.layout.parameters
        self.header[first : first + system.parameters.size] = system.parameters.pack(values, (self.count,))
        if system.discontinuities.timed:
            timing = system.timing.pack(values, (self.count,))
            if timing.shape != self._timing.shape or np.any(timing != self._timing):
                self._timing, earlier, self._switches = timing, self._switches, StopTimes(self.count)
                self._switches.refusals = earlier.refusals
                self._switches.add(timing, self._switch_times)

    def _switch_times(self, timing: Array) -> Array:
        system = self.system
        return switch_times(
            system.discontinuities.timed, system.timing.unpack(timing), system.structure.lets, self.until
        )

    def _advance(self, going: np.ndarray, ends: Array) -> None:
        padded, count = self._padded, self.count
        self.header[slots.END], self.header[slots.STATUS] = (
            ends,
            np.where(going, Status.RUNNING, Status.ARRIVED),
        )
        padded[:, count:] = padded[:, count - 1 : count]
        padded[slots.STATUS, count:] = Status.ARRIVED
        by_batch = padded.reshape(len(padded), -1, self.kernel.lanes).transpose(1, 0, 2)
        headers = by_batch.copy()
        self.advance(headers)
        by_batch[:] = headers


class OdeLanes(Lanes):
    def begin(self) -> None:
        header, layout, system = self.header, self.layout, self.system
        start = system.stoichiometry.states.pack(self.values, (self.count,))
        self.state[: len(start)] = start
        header[slots.RISEN_ATOL], header[layout.atol : layout.lower], header[layout.lower :] = ode.tolerances(
            start, system.integrals.size, self.problem.atol
        )
        header[slots.STEP] = np.minimum(self.until * ode.FIRST_STEP, header[slots.LARGEST_STEP])
        header[slots.RTOL] = self.problem.rtol or ode.DEFAULT_RTOL
        self._scale = np.where(start.any(axis=0), start.max(axis=0), 1.0)

    def advance(self, headers: Array) -> None:
        interruptible()
        self.kernel.advance(headers, self.times, self.rows, max(100, _ODE_STEPS // max(1, self.system.size // 8)))

    def just_ahead(self, crossed: np.ndarray) -> tuple[Array, Array] | None:
        if not crossed.any():
            return None
        time, channels, hair = (
            self.header[slots.TIME],
            self.system.stoichiometry,
            ode.HAIR * self.until * crossed,
        )
        slope = channels.net(channels.rates(self.system.evaluator(time, self.state, self.values), (self.count,)))
        ahead = self.state.copy()
        ahead[: len(slope), crossed] += hair[crossed] * slope[:, crossed]
        return time + hair, ahead

    def after_event(self) -> None:
        self._scale = np.maximum(self._scale, self.state.max(axis=0))
        if self.problem.atol is None:
            floors = self.header[self.layout.atol : self.layout.lower]
            np.copyto(floors, ode.FLOOR * np.minimum(1.0, self._scale), where=self.state == 0)
