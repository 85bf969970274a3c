"""SciPy's solvers behind the native solver's interface: for stiff models, and machines without LLVM."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
from scipy.integrate import LSODA, Radau

from kompart.compiler.expressions.evaluate import Array
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.integrator_state import IntegratorState
from kompart.runtime.solvers.slots import Status

Derivative = Callable[[float, Array], Array]

_METHODS = (LSODA, Radau)
_SMALLEST_ATOL = 1e-140
"""SciPy squares the ratio of a value to its tolerance, which must not overflow."""


class ImplicitSolver:
    """LSODA, which is quick, and then Radau, which is sturdier, once LSODA has failed."""

    def __init__(self, derivative: Derivative, guard: Callable[[float, Array], float] | None) -> None:
        self._derivative, self._guard = derivative, guard
        self._method = 0
        self._solver: LSODA | Radau | None = None

    def advance(self, memory: IntegratorState, steps: int) -> None:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            for _ in range(steps):
                status = self._step(memory)
                if status == Status.STALLED and self._method + 1 < len(_METHODS):
                    self._method += 1
                    self._solver = None
                elif status != Status.RUNNING:
                    memory.numbers[slots.STATUS] = status
                    self._solver = None
                    return

    def _start(self, memory: IntegratorState) -> LSODA | Radau:
        start, end = memory.time, float(memory.numbers[slots.END])
        earliest, latest = start * (1 + slots.TIME_MARGIN) + 1e-300, end * (1 - slots.TIME_MARGIN)
        method: Callable[..., LSODA | Radau] = _METHODS[self._method]
        return method(
            lambda time, state: self._derivative(max(earliest, min(time, latest)), state),
            start,
            memory.state.copy(),
            end,
            first_step=min(max(memory.numbers[slots.STEP], start * 1e-13), end - start),
            max_step=memory.numbers[slots.LARGEST_STEP],
            # A multistep method's global error is larger at a given tolerance than the explicit pair's.
            rtol=max(memory.numbers[slots.RTOL] / 10, 1e-13),
            atol=np.maximum(memory.atol, _SMALLEST_ATOL),
        )

    def _step(self, memory: IntegratorState) -> Status:
        numbers = memory.numbers
        if numbers[slots.END] - memory.time <= 1e-13 * memory.time + 1e-20 * memory.times[-2]:
            return self._arrive_at_once(memory)
        try:
            solver = self._solver = self._solver or self._start(memory)
            solver.step()
        except (ValueError, np.linalg.LinAlgError):
            return Status.STALLED
        if solver.status == "failed" or solver.t <= memory.time or not np.isfinite(solver.y).all():
            return Status.STALLED
        reached, state, crossed = self._up_to_a_crossing(memory, solver)
        first = int(numbers[slots.CURSOR])
        if memory.times[first] < reached:
            numbers[slots.CURSOR] = after = int(memory.times.searchsorted(reached))
            memory.rows[first:after] = solver.dense_output()(memory.times[first:after]).T
            if memory.times[first] == memory.time:
                memory.rows[first] = memory.state
        numbers[slots.STEP], numbers[slots.TIME] = solver.t - memory.time, reached
        memory.state[:] = state
        if crossed:
            return Status.CROSSED
        risen = (memory.atol > numbers[slots.RISEN_ATOL]) & (abs(solver.y) > memory.atol * slots.RISEN)
        if risen.any():
            memory.atol[risen] = numbers[slots.RISEN_ATOL]
            self._solver = None
        if (solver.y < memory.lower).any():
            return Status.NEGATIVE
        return Status.ARRIVED if solver.status == "finished" else Status.RUNNING

    def _up_to_a_crossing(self, memory: IntegratorState, solver: LSODA | Radau) -> tuple[float, Array, bool]:
        low, high = memory.time, solver.t
        if self._guard is None or (before := self._guard(low, memory.state)) == self._guard(high, solver.y):
            return high, solver.y, False
        between = solver.dense_output()
        while high - low > 2e-14 * memory.numbers[slots.END]:
            middle = (low + high) / 2
            low, high = (middle, high) if self._guard(middle, between(middle)) == before else (low, middle)
        return high, between(high), True

    def _arrive_at_once(self, memory: IntegratorState) -> Status:
        """Crosses a stretch of time that is only rounding error, which SciPy would refuse."""
        numbers = memory.numbers
        first, after = (
            int(numbers[slots.CURSOR]),
            int(memory.times.searchsorted(numbers[slots.END])),
        )
        memory.rows[first:after] = memory.state
        numbers[slots.TIME], numbers[slots.CURSOR] = (
            numbers[slots.END],
            max(first, after),
        )
        return Status.ARRIVED
