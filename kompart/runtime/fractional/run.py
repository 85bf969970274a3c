"""One run of a model of fractional order: from one jump of its rates to the next, with rows from the dense output."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.memory import order_value
from kompart.compiler.model import Model
from kompart.diagnostics import Diagnostic, ModelError, error
from kompart.runtime.discontinuities import switch_times
from kompart.runtime.fractional import steps, tableau
from kompart.runtime.fractional.kernel import SHORTEST_STEP, modes_for
from kompart.runtime.fractional.steps import ELAPSED, LENGTH, ORIGIN, STEP, Steps
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers import dense_output, failures
from kompart.runtime.solvers.dense_output import StepObserver
from kompart.runtime.solvers.events import History
from kompart.runtime.solvers.integrator import Solution
from kompart.runtime.solvers.slots import TIME_MARGIN, TINY, Status
from kompart.runtime.solvers.solver import NO_NATIVE_CODE, has_llvm, interruptible, largest_step
from kompart.runtime.solvers.tolerances import Tolerances, first_bounds
from kompart.runtime.solvers.work import has_native_stiff_solver

_DEFAULT_RTOL, _TIGHTEST_RTOL, _LOOSEST_RTOL = 1e-8, 1e-12, 1e-4
"""Rounding swamps a tighter tolerance. A looser one saves little, and could let Newton's method find a false root."""
_SAME_TIME = 1e-13
"""Times that differ by this share are one time. At a small order, even that long after a jump much has changed."""
_FIRST_STEP, _LITTLE_CHANGE = 1e-6, 0.1
"""The first step is this share of the time to the next row, or of that in which the rates change the state a little."""
_DEEPEST_CUT = 1e-30
"""A step is never shorter than this share of the first one."""
_OVER_A_JUMP, _MOST_STALLS, _HEADWAY = 30, 12, 1e-6
"""After a stall, a step so many times longer is tried. That is done so often within this share of the run."""
_LOOK, _MOST_STEPS, _HOPELESS_LOOKS = 1000, 2e7, 3
"""Every so many steps, the pace is checked: a run that would need more than the most, so many times running, ends."""
_MOST_WARNINGS = 5
_GATHERED = 100_000
"""So many numbers of the rows are worked out at a time."""
_ROUNDING = 1e-14
"""A rate such as max(0, I − 100) is known only to this share of the largest compartment."""
_CALM, _RUNAWAY = 1e-3, 30
"""A state has blown up if it has grown so many times since its steps were this share of the time. Near a pole it grows
as a small power of the time that is left, and so by far less than an ODE's."""
_SHARES_OF_A_STEP = np.linspace(0, 1, 2001)
"""At which the time is sought when a compartment turns negative."""


class CaputoRun:
    def __init__(
        self, system: OdeSystem, model: Model, times: Array, tolerances: Tolerances, observer: StepObserver | None
    ) -> None:
        self._system, self._model, self._times, self._observer = system, model, times, observer
        self._values, self._order = model.valuation.numbers, order_value(model)
        self.history: History = [(times.item(0), self._values)]
        self._length = times.item(-1) - times.item(0)
        self._warnings: list[Diagnostic] = [] if has_llvm() else [NO_NATIVE_CODE]

        state = np.append(system.stoichiometry.states.pack(self._values), np.zeros(system.integrals.size))
        rtol = min(max(tolerances.rtol or _DEFAULT_RTOL, _TIGHTEST_RTOL), _LOOSEST_RTOL)
        floor, self._lowest, *_ = first_bounds(system, state, rtol, tolerances.atol).reshape(-1, system.size)
        kind = Steps
        if has_llvm() and has_native_stiff_solver(system):
            from kompart.runtime.fractional.native import NativeSteps

            kind = NativeSteps
        self._steps = kind(system, self._values, modes_for(self._order, self._length or 1, rtol), state, floor)
        self._steps.slots[[steps.RTOL, steps.LONGEST]] = rtol, largest_step(system, times, tolerances.step_limit)
        self._scale, self._began_empty = float(np.abs(state).max()) or 1.0, state == 0
        self._rows, self._filled = np.empty((len(times), system.size)), 0

    def run(self) -> Solution:
        system, first, until = self._system, self._times.item(0), self._times.item(-1)
        timing = system.timing.unpack(system.timing.pack(self._values))
        stops = np.union1d(
            switch_times(system.discontinuities.timed, timing, first, until, system.structure), [first, until]
        )
        if self._observer:
            self._observer.see_state(first, self._steps.state.copy())
        self._fill_up_to(first)
        for begin, end in pairwise(stops.tolist()):
            if end - begin > _SAME_TIME * abs(end):
                self._cross(begin, end)
            self._fill_up_to(end)
        if self._observer:
            self._observer.see_state(until, self._steps.state.copy())
        rows = self._rows
        rows[(rows < 0) & (rows > self._lowest) & np.isfinite(self._lowest)] = 0
        return Solution(rows, self._steps.name, tuple(self._warnings), self.history)

    def _fill_up_to(self, time: float) -> None:
        """The rows that are still open take the present state."""
        filled = int(self._times.searchsorted(time + _SAME_TIME * abs(time), "right"))
        self._rows[self._filled : filled], self._filled = self._steps.state, filled

    def _cross(self, begin: float, end: float) -> None:
        """A stretch in which no rate jumps with time."""
        slots = self._steps.slots
        slots[[ORIGIN, ELAPSED, LENGTH]] = begin, 0, end - begin
        slots[steps.EARLIEST] = begin + TIME_MARGIN * abs(begin) + TINY
        slots[steps.LATEST] = end - TIME_MARGIN * abs(end)
        slots[STEP] = self._first_step(min(end, self._times.item(self._filled)) - begin)
        slots[steps.SHORTEST] = max(_DEEPEST_CUT * slots[STEP], SHORTEST_STEP)
        tried, looked_at, hopeless, stalls, stalled_at = 0, 0.0, 0, 0, -math.inf
        while True:
            interruptible()
            self._steps.advance()
            self._take_records(end)
            if slots[steps.STATUS] == Status.ARRIVED:
                return
            covered, left = slots[ORIGIN] - begin + slots[ELAPSED], slots[LENGTH] - slots[ELAPSED]
            tried += len(self._steps.records)
            if slots[steps.STATUS] == Status.STALLED:
                stalls = stalls + 1 if covered - stalled_at < _HEADWAY * self._length else 1
                stalled_at = covered
                self._start_afresh()
            elif tried >= _LOOK:
                # Steps that grow in proportion to the time, as they do after the start, make headway however short.
                is_slow = covered < 2 * looked_at and left * tried > _MOST_STEPS * (covered - looked_at)
                tried, looked_at, hopeless = 0, covered, hopeless + 1 if is_slow else 0
            if stalls > _MOST_STALLS or hopeless >= _HOPELESS_LOOKS:
                raise ModelError(*self._warnings, self._failure(begin + covered))
            if stalls > 1 or hopeless:
                self._allow_for_rounding()

    def _first_step(self, to_next_row: float) -> float:
        """In a time t, a rate r changes the state by a share of about r t^α."""
        rate, log_time = self._steps.fastest_rate(), math.log(to_next_row)
        if rate > 0:
            log_time = min(log_time, math.log(_LITTLE_CHANGE / rate) / self._order)
        if (step := _FIRST_STEP * math.exp(log_time)) < SHORTEST_STEP:
            order = self._model.structure.order
            message = (
                f"the order {self._order:g} is too small for rates as fast as {rate:.3g}: "
                f"the solution moves within a time of {SHORTEST_STEP:g}"
            )
            raise error(
                "E503",
                message,
                "raise the order, or slow the fastest rate",
                order.span if order else self._model.structure.span,
            )
        return step

    def _start_afresh(self) -> None:
        """A condition on the state may be about to change. The slack of a first step carries the run past it."""
        slots = self._steps.slots
        slots[[ORIGIN, ELAPSED, LENGTH]] = slots[ORIGIN] + slots[ELAPSED], 0, slots[LENGTH] - slots[ELAPSED]
        slots[steps.SHORTEST] = max(slots[STEP], SHORTEST_STEP)
        slots[STEP] = _OVER_A_JUMP * slots[steps.SHORTEST]

    def _allow_for_rounding(self) -> None:
        """The relative error of what rises from 0 can be no smaller than that of its rates."""
        floor, rounding = self._steps.floor, _ROUNDING * np.abs(self._steps.state).max()
        np.maximum(floor, rounding, out=floor, where=self._began_empty)

    def _failure(self, time: float) -> Diagnostic:
        system, state, values = self._system, self._steps.state, self._values
        scale = 0 if np.abs(state).max() > _RUNAWAY * self._scale else self._scale
        if found := failures.breakdown(system, time, state, values, scale):
            return found
        if system.discontinuities.guard is not None:
            found = failures.chatter(system, time, state, values, self._length)
            return Diagnostic(found.code, found.message, "make it smooth, as in min(c, k * S)", found.span)
        return failures.stalemate(system, time, state, values, self._steps.slots[STEP])

    def _take_records(self, end: float) -> None:
        """Fills the rows that the new steps hold, and shows these to the observer."""
        slots, size = self._steps.slots, self._system.size
        records = self._steps.records[: int(slots[steps.RECORDED])]
        if not len(records):
            return
        starts, lengths, states = records[:, 0], records[:, 1], records[:, 2 : 2 + size]
        rises = records[:, 2 + size :].reshape(len(records), tableau.STAGES, size)
        coefficients = (tableau.DENSE @ rises).swapaxes(0, 1)
        coefficients[-1] = states
        if starts[0] == 0:
            # A polynomial through the stages of t^α has ripples, which could pass for a peak.
            coefficients[:-2, 0] = 0
        reached = end if slots[steps.STATUS] == Status.ARRIVED else slots[ORIGIN] + slots[ELAPSED]
        self._interpolate(reached, starts, lengths, coefficients)
        edges = np.append(np.minimum(slots[ORIGIN] + starts, reached), reached)
        is_calm = lengths > _CALM * (edges[:-1] - self._times.item(0))
        self._scale = float(np.abs(states[is_calm]).max(initial=self._scale))
        self._warn_of_overdrafts(edges, coefficients, states + rises[:, -1])
        if self._observer:
            flat = coefficients.swapaxes(0, 1).reshape(len(records), -1)
            if not self._observer.see(np.column_stack([edges[:-1], edges[1:], flat])):
                self._observer = None

    def _interpolate(self, reached: float, starts: Array, lengths: Array, coefficients: Array) -> None:
        """The open rows before this time. They are placed by the time since the origin, which has more digits."""
        last, at_a_time = int(self._times.searchsorted(reached)), 1 + _GATHERED // self._system.size
        while self._filled < last:
            rows = slice(self._filled, min(last, self._filled + at_a_time))
            elapsed = self._times[rows] - self._steps.slots[ORIGIN]
            owners = starts[1:].searchsorted(elapsed, "right")
            shares = ((elapsed - starts[owners]) / lengths[owners]).clip(0, 1)
            self._rows[rows] = dense_output.polynomial(coefficients[:, owners], shares[:, None])
            self._filled = rows.stop

    def _warn_of_overdrafts(self, edges: Array, coefficients: Array, ends: Array) -> None:
        is_below = ends < self._lowest
        for place in np.flatnonzero(is_below.any(axis=0)).tolist():
            step = int(np.argmax(is_below[:, place]))
            course = dense_output.basis(_SHARES_OF_A_STEP) @ coefficients[:, step, place]
            share = _SHARES_OF_A_STEP[np.argmax(course < 0)]
            state: Array = dense_output.polynomial(coefficients[:, step], share)
            state[place], time = 0, edges[step] + share * (edges[step + 1] - edges[step])
            if found := failures.overdraft(self._system, time, state, self._values, place):
                self._lowest[place] = -math.inf
                if len(self._warnings) < _MOST_WARNINGS:
                    self._warnings.append(found)
