"""The solver for a lone run of the ODEs. It looks into trouble, and hands a large stiff model over to SciPy."""

from __future__ import annotations

import math
from array import array
from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.diagnostics import ModelError
from kompart.runtime import matrices
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.rates import prefers_sparse
from kompart.runtime.solvers import failures, slots
from kompart.runtime.solvers.integrator_state import LoneState
from kompart.runtime.solvers.ode_solver import DEFAULT_RTOL, FIRST_STEP, OdeSolver, Tolerances, absolute_tolerances
from kompart.runtime.solvers.slots import Status
from kompart.runtime.solvers.solver import NO_NATIVE_CODE, interruptible, largest_step
from kompart.runtime.solvers.work import has_native_stiff_solver

if TYPE_CHECKING:
    from kompart.runtime.solvers.native import NativeOde
    from kompart.runtime.solvers.scipy import ImplicitSolver

# Work is counted in steps times components. Native code returns this often, so that Ctrl-C is heard.
_NATIVE_SLICE, _FEWEST_STEPS = 200_000, 50
_NATIVE_BUDGET = 20_000_000_000
_IMPLICIT_SLICE = 5_000
_IMPLICIT_BUDGET = 20_000_000
_HOPELESS_SLICES = 5
_LARGEST_IMPLICIT = 6_000
"""SciPy's solvers keep a dense Jacobian."""
_MOST_WARNINGS = 8

_RELAXED_FLOOR = 1e-12
"""After a stall, the absolute tolerance becomes this share of the largest component."""
_RESTART = 1e-10
"""The shortest step after a stall, as a share of the time."""

_ARRIVED = float(Status.ARRIVED)


@lru_cache(maxsize=64)
def _starting(start: bytes, compartments: int, size: int, atol: float | None) -> tuple[float, float, Array]:
    """Remembered, because in a sweep or a fit the initial state seldom changes, and this takes as long as a run."""
    state = np.frombuffer(start)
    risen, floors, lower = absolute_tolerances(state[:compartments], size - compartments, atol)
    scale = float(np.abs(state[:compartments]).max()) or 1.0
    return scale, float(risen), np.concatenate([state, np.zeros(size - len(state)), floors, lower])


class SwitchingSolver(OdeSolver):
    memory: LoneState
    _implicit: ImplicitSolver | None = None

    def __init__(
        self,
        system: OdeSystem,
        native: NativeOde | None,
        memory: LoneState,
        values: Mapping[str, Numeric],
        tolerances: Tolerances,
        parameters: list[float],
        state: list[float],
        times: Array,
    ) -> None:
        """`parameters` are the `values` as the system lists them. Integrals that the `state` leaves out are 0."""
        self.system, self._native, self.memory, self.values, self.warnings = system, native, memory, values, []
        rtol, atol, self.step_limit = tolerances.rtol, tolerances.atol, tolerances.step_limit
        self.has_floors = atol is None
        header, layout, observer = memory.header, memory.layout, memory.observer
        self.scale, risen, header[layout.state : layout.header] = _starting(
            array("d", state).tobytes(), system.structure.size, layout.size, atol
        )
        longest = largest_step(system, times, self.step_limit)
        first = [0.0] * slots.COUNT + parameters
        first[slots.TIME], first[slots.STEP] = memory.start, min((memory.until - memory.start) * FIRST_STEP, longest)
        first[slots.LARGEST_STEP], first[slots.RTOL], first[slots.RISEN_ATOL] = longest, rtol or DEFAULT_RTOL, risen
        first[slots.REVIEWED_AT], first[slots.UNTIL] = memory.start, memory.until
        if observer:
            first[slots.ROOM], first[slots.STRICT] = float(memory.room), float(observer.is_strict)
        layout.numbers_before_tables.pack_into(header, 0, *first)  # type: ignore[arg-type]
        if system.tables:
            header[layout.tables : layout.state] = system.fixed
        if system.direction < 0:
            # Going backward, no flow is at fault if a compartment turns negative.
            memory.lower[:] = -math.inf
        if native is None:
            self.warnings.append(NO_NATIVE_CODE)
            self._hand_over()

    def advance(self, end: Numeric, going: Numeric) -> None:
        memory, header = self.memory, self.memory.header
        header[slots.END] = end
        hopeless = 0
        began = time = header.item(slots.TIME)
        while time < end:
            header[slots.STATUS] = 0.0
            if self._implicit:
                steps = _IMPLICIT_SLICE
                self._implicit.advance(memory, steps)
            else:
                assert self._native is not None
                steps = max(_FEWEST_STEPS, _NATIVE_SLICE // memory.layout.size)
                self._native.advance(memory, steps)
            status = header.item(slots.STATUS)
            if status == _ARRIVED or status == Status.CROSSED:
                return
            time = header.item(slots.TIME)
            if status == Status.FULL:
                memory.pass_on_records()
                continue
            if status == Status.SWITCHED:
                if header[slots.IMPLICIT] and not has_native_stiff_solver(self.system):
                    self._hand_over()
            elif status == Status.NEGATIVE:
                self._warn_of_negatives()
            elif status == Status.STALLED:
                self._recover()
            else:
                interruptible()
                hopeless = hopeless + 1 if self._is_hopeless((time - began) / steps) else 0
                if hopeless >= _HOPELESS_SLICES:
                    hopeless = 0
                    self._recover()
            began = time
        header[slots.STATUS] = Status.ARRIVED

    def rhs(self, time: Numeric, state: Array) -> Array:
        return self._native.rhs(self.memory, time, state) if self._native else super().rhs(time, state)

    def jacobian(self, time: float, state: Array) -> Array:
        """Square, and with 0 for an entry that is not finite, such as that of a square root at 0.

        An implicit method then converges slowly in that direction or cuts its step, whereas a huge entry would make it
        seem to have converged.
        """
        system = self.system
        if self._native:
            found = self._native.derivatives.jacobian(time, state, self.values)
        else:
            # Cleared before the product, which would spread such an entry over its column.
            rates, sparse = system.derivative_by(None), prefers_sparse(system.structure)
            gradient = rates.gradient(system.known(time, state, self.values), sparse=sparse)
            found = matrices.to_dense(system.changes(sparse) @ matrices.mapped(gradient, _finite))
        square = np.zeros((system.size, system.size))
        np.copyto(square[:, : system.structure.size], found[0], where=np.isfinite(found[0]))
        return square

    def guard(self, time: float, state: Array) -> float:
        guard = self.system.discontinuities.guard
        assert guard is not None
        if self._native is None:
            return float(np.sum(self.system.evaluator(time, state, self.values)(guard)))
        self._native.rhs(self.memory, time, state)
        return float(self.memory.header[slots.GUARD])

    def _is_hopeless(self, step: float) -> bool:
        """Whether the run would take too long at this mean step."""
        steps_left, size = (self.memory.until - self.memory.time) / step if step else math.inf, self.system.size
        if self._implicit:
            return bool(steps_left > _IMPLICIT_BUDGET)
        return bool(steps_left * size > _NATIVE_BUDGET)

    def _hand_over(self) -> None:
        from kompart.runtime.solvers.scipy import ImplicitSolver

        guard = None if self.system.discontinuities.guard is None else self.guard
        self._implicit = ImplicitSolver(self.rhs, self.jacobian, guard)
        self.name = "native+scipy" if self._native else "scipy"

    def _recover(self) -> None:
        """Finds a way past a stall, or raises the reason why there is none."""
        memory, header = self.memory, self.memory.header
        where = self.system, float(memory.time), memory.state, self.values
        if ended := failures.breakdown(*where, self.scale):
            raise ModelError(*self.warnings, ended)
        if self.has_floors:
            self.has_floors = False
            memory.atol[:] = header[slots.RISEN_ATOL] = _RELAXED_FLOOR * (np.max(np.abs(memory.state)) or 1)
            if self._implicit:
                self._hand_over()
        elif self._implicit is None and self.system.size <= _LARGEST_IMPLICIT:
            self._hand_over()
        else:
            raise ModelError(*self.warnings, failures.stalemate(*where, header[slots.STEP]))
        header[slots.STEP] = max(header[slots.STEP], abs(memory.time) * _RESTART)

    def _warn_of_negatives(self) -> None:
        memory = self.memory
        for position in np.flatnonzero(memory.state < memory.lower):
            found = failures.overdraft(self.system, memory.time, memory.state, self.values, int(position))
            if found and len(self.warnings) < _MOST_WARNINGS:
                self.warnings.append(found)
            memory.lower[position] = -math.inf if found else 2 * memory.state[position]


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)
