"""SciPy's solvers behind the native solver's interface: for stiff models, and machines without LLVM."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable

import numpy as np
from scipy.integrate import LSODA, Radau

from kompart.compiler.expressions.evaluate import Array
from kompart.runtime.solvers import dense_output, slots
from kompart.runtime.solvers.integrator_state import LoneState
from kompart.runtime.solvers.slots import Status

OfState = Callable[[float, Array], Array]

_METHODS = (LSODA, Radau)
_SMALLEST_ATOL = 1e-140
"""SciPy squares the ratio of a value to its tolerance, which must not overflow."""
_STRICTER, _SMALLEST_RTOL = 10, 1e-13
"""A multistep method's global error is larger at a given tolerance than the explicit pair's."""
_SHORTEST_STEP, _SHORTEST_AT_ZERO = 1e-13, 1e-20
"""Shares of the time, and of the run's length, below which SciPy refuses a step."""
_CROSSING_PRECISION = 2e-14
"""As a share of the time."""


class ImplicitSolver:
    """LSODA, which is quick, and then Radau, which is sturdier, once LSODA has failed."""

    def __init__(self, rhs: OfState, jacobian: OfState, guard: Callable[[float, Array], float] | None) -> None:
        self._rhs, self._jacobian, self._guard = rhs, jacobian, guard
        self._method = 0
        self._solver: LSODA | Radau | None = None

    def advance(self, memory: LoneState, steps: int) -> None:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            for _ in range(steps):
                if memory.header[slots.RECORD] >= memory.header[slots.ROOM] > 0:
                    memory.pass_on_records()
                status = self._step(memory)
                if status == Status.STALLED and self._method + 1 < len(_METHODS):
                    self._method += 1
                    self._solver = None
                elif status != Status.RUNNING:
                    memory.header[slots.STATUS] = status
                    self._solver = None
                    return

    def _start(self, memory: LoneState) -> LSODA | Radau:
        header = memory.header
        start, end = header.item(slots.TIME), header.item(slots.END)
        earliest = start * (1 + math.copysign(slots.TIME_MARGIN, start)) + slots.TINY
        latest = end * (1 - math.copysign(slots.TIME_MARGIN, end)) - slots.TINY

        def inside(function: OfState) -> OfState:
            return lambda time, state: function(max(earliest, min(time, latest)), state)

        method: Callable[..., LSODA | Radau] = _METHODS[self._method]
        return method(
            inside(self._rhs),
            start,
            memory.state.copy(),
            end,
            jac=inside(self._jacobian),
            first_step=min(max(header[slots.STEP], abs(start) * _SHORTEST_STEP), end - start),
            max_step=header[slots.LARGEST_STEP],
            rtol=max(header[slots.RTOL] / _STRICTER, _SMALLEST_RTOL),
            atol=np.maximum(memory.atol, _SMALLEST_ATOL),
        )

    def _step(self, memory: LoneState) -> Status:
        header = memory.header
        time, end = header.item(slots.TIME), header.item(slots.END)
        if end - time <= _SHORTEST_STEP * abs(time) + _SHORTEST_AT_ZERO * (memory.until - memory.start):
            # This stretch of time is only rounding error.
            self._save(memory, end, lambda times: np.repeat(memory.state[:, None], len(times), axis=1))
            return Status.ARRIVED
        try:
            solver = self._solver = self._solver or self._start(memory)
            solver.step()
        except (ValueError, np.linalg.LinAlgError):
            return Status.STALLED
        if solver.status == "failed" or solver.t <= time or not np.isfinite(solver.y).all():
            return Status.STALLED
        reached, state, crossed = self._up_to_a_crossing(memory, solver)
        self._save(memory, reached, lambda times: solver.dense_output()(times))
        header[slots.STEP], memory.state[:] = solver.t - time, state
        if crossed:
            return Status.CROSSED
        risen = (memory.atol > header[slots.RISEN_ATOL]) & (abs(solver.y) > memory.atol * slots.RISEN)
        if risen.any():
            memory.atol[risen] = header[slots.RISEN_ATOL]
            self._solver = None
        if (solver.y < memory.lower).any():
            return Status.NEGATIVE
        return Status.ARRIVED if solver.status == "finished" else Status.RUNNING

    def _up_to_a_crossing(self, memory: LoneState, solver: LSODA | Radau) -> tuple[float, Array, bool]:
        low, high = memory.header.item(slots.TIME), solver.t
        if self._guard is None or (before := self._guard(low, memory.state)) == self._guard(high, solver.y):
            return high, solver.y, False
        between, precision = solver.dense_output(), _CROSSING_PRECISION * max(-low, abs(memory.header[slots.END]))
        while high - low > precision:
            middle = (low + high) / 2
            low, high = (middle, high) if self._guard(middle, between(middle)) == before else (low, middle)
        return high, between(high), True

    @staticmethod
    def _save(memory: LoneState, reached: float, states_at: Callable[[Array], Array]) -> None:
        """Fills the rows and the record of a step, and moves the time on. States are by place and time."""
        header, times = memory.header, memory.times
        time, first = header.item(slots.TIME), int(header[slots.CURSOR])
        if times[first] < reached:
            header[slots.CURSOR] = after = int(times.searchsorted(reached))
            memory.rows[first:after] = states_at(times[first:after]).T
            if times[first] == time:
                memory.rows[first] = memory.state
        if header[slots.ROOM]:
            values = states_at(time + (reached - time) * dense_output.NODES).T
            values[0] = memory.state
            memory.record(time, reached, dense_output.fitted(values))
        header[slots.TIME] = reached
