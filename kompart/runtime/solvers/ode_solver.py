"""What the solvers of ODEs share, and the one for members that run side by side in a kernel's lanes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.diagnostics import Diagnostic
from kompart.runtime.matrices import Places
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.integrator_state import BatchState
from kompart.runtime.solvers.layout import Layout
from kompart.runtime.solvers.slots import Status
from kompart.runtime.solvers.solver import Solver, interruptible, largest_step
from kompart.runtime.solvers.tolerances import (
    ANY_SHARE,
    DEFAULT_RTOL,
    Tolerances,
    first_bounds,
    resolved_atol,
    risen_atol,
)
from kompart.runtime.solvers.work import has_native_stiff_solver

if TYPE_CHECKING:
    from kompart.runtime.codegen.kernel import Kernel
    from kompart.runtime.solvers.troughs import Troughs

FIRST_STEP, HAIR = 1e-4, 1e-12
"""Shares of a run's length. A hair past a crossing, its condition has surely changed."""

_ERROR_IN_A_ROW = 10
"""Within so many tolerances below 0, a row of a compartment that no flow has overdrawn shows 0."""
_STEPS_IN_LANES, _FEWEST_STEPS_IN_LANES = 20_000, 100
"""Between two stops, for up to 15 components. A member that needs more holds the others up."""

_RUNNING, _FULL, _SWITCHED, _PAUSED, _OUT_OF_BOUNDS = map(
    float, (Status.RUNNING, Status.FULL, Status.SWITCHED, Status.PAUSED, Status.OUT_OF_BOUNDS)
)
"""NumPy compares with a float far more quickly than with a member of an enum."""


def prepare(
    system: OdeSystem, layout: Layout, header: Array, span: tuple[float, float, float], tolerances: Tolerances
) -> None:
    """Fills a header that has its state. `span` is the start, the end and the largest step."""
    start, until, longest = span
    header[layout.tables : layout.held].T[...] = system.fixed
    header[layout.atol :] = first_bounds(system, header[layout.state : layout.atol], tolerances.rtol, tolerances.atol)
    header[slots.TIME] = header[slots.REVIEWED_AT] = start
    header[slots.UNTIL], header[slots.LARGEST_STEP] = until, longest
    header[slots.STEP] = min((until - start) * FIRST_STEP, longest)
    header[slots.RTOL], header[slots.RISEN_ATOL] = tolerances.rtol or DEFAULT_RTOL, risen_atol(tolerances.atol)


class OdeSolver(Solver):
    _troughs: Troughs | None = None

    def rhs(self, time: Numeric, state: Array) -> Array:
        return self.system.rhs(time, state, self.values)

    def extend(self, times: Array) -> None:
        super().extend(times)
        header = self.memory.header
        step = np.where(header[slots.STEP] > 0, header[slots.STEP], FIRST_STEP * (times[-1] - times[0]))
        header[slots.STEP] = np.minimum(step, header[slots.LARGEST_STEP])

    def just_ahead(self, crossed: Numeric) -> tuple[Numeric, Array]:
        memory = self.memory
        time, state, hair = memory.time, memory.state, HAIR * np.maximum(abs(memory.time), abs(memory.until))
        return time + hair * crossed, np.where(crossed, state + hair * self.rhs(time, state), state)

    def after_event(self, members: Numeric) -> None:
        """A compartment that an event has emptied must rise from zero again."""
        memory, header = self.memory, self.memory.header
        header[slots.SCALE] = np.maximum(header[slots.SCALE], members * memory.state.max(axis=0))
        resolved = np.minimum(memory.atol, resolved_atol(memory.state, memory.share, header[slots.RISEN_ATOL]))
        np.copyto(memory.atol, np.where(memory.state == 0, memory.floor, resolved), where=members)

    def finish(self) -> Array:
        rows = self.memory.finish()
        if dipped := self.memory.dipped_rows():
            self._clear_dips(rows[..., : dipped + 1, :])
        if self._troughs:
            self._troughs.finish()
        return rows

    def _clear_dips(self, rows: Array) -> None:
        """Between the ends of a step, the polynomial for a compartment that is nearly empty can dip below 0."""
        memory, header = self.memory, self.memory.header
        largest = np.maximum(memory.floor, header[slots.RISEN_ATOL]) + header[slots.RTOL] * rows.max(axis=-2).T
        lowest = np.where(memory.lower > -np.inf, -_ERROR_IN_A_ROW * largest, 0).T[..., None, :]
        rows[(rows < 0) & (rows > lowest)] = 0

    def _rescale(self, members: Places, floor: float = 0) -> dict[int, Diagnostic]:
        from kompart.runtime.solvers.troughs import Troughs

        self._troughs = self._troughs or Troughs(self.system, self.memory)
        return self._troughs.rescale(members, self.values, floor)


class BatchOdeSolver(OdeSolver):
    """A member that meets with any trouble is only marked, for a run of its own to look into."""

    memory: BatchState

    def __init__(
        self,
        system: OdeSystem,
        kernels: Callable[[bool], Kernel],
        memory: BatchState,
        values: Mapping[str, Numeric],
        tolerances: Tolerances,
        state: Array | None = None,
    ) -> None:
        """`kernels` is told whether the implicit method is wanted. The `state` is by place and member."""
        self.system, self._kernels, self.memory, self.warnings = system, kernels, memory, []
        self.step_limit, self.lanes = tolerances.step_limit, kernels(False).lanes
        self.take(values)
        header, layout = memory.header, memory.layout
        if state is None:
            state = system.stoichiometry.states.pack(values, memory.batch)
        memory.state[: len(state)], start = state, state[: system.structure.size]
        memory.sound &= np.all(start >= 0, axis=0)
        span = memory.start, memory.until, largest_step(system, memory.times[:-1], self.step_limit)
        prepare(system, layout, header, span, tolerances)

    def set_free(self, places: slice) -> None:
        """Before the run: these and all after them may start below 0, and have the absolute tolerance as given."""
        memory = self.memory
        memory.atol[places] = memory.floor[places] = memory.header[slots.RISEN_ATOL]
        memory.share[places], memory.deep[places] = ANY_SHARE, -np.inf
        memory.sound = np.all(memory.state[: places.start] >= 0, axis=0) & np.isfinite(memory.state).all(axis=0)

    def advance(self, end: Numeric, going: Numeric) -> None:
        memory, status = self.memory, self.memory.header[slots.STATUS]
        steps = max(_FEWEST_STEPS_IN_LANES, _STEPS_IN_LANES // max(1, self.system.size // 8))
        memory.header[slots.END], status[:] = end, np.where(going, Status.RUNNING, Status.ARRIVED)
        while (running := status == _RUNNING).any():
            interruptible()
            is_implicit = bool(memory.header[slots.IMPLICIT, running].all())
            if is_implicit and not has_native_stiff_solver(self.system):
                break
            kernel = self._kernels(is_implicit)
            with memory.in_lanes(kernel.lanes) as headers:
                kernel.advance(headers, memory.times, memory.rows, steps, self.stops, memory.records)
            self.read_parameters()
            status[status == _RUNNING] = Status.HOPELESS
            if (is_full := status == _FULL).any():
                memory.pass_on_records()
            status[is_full | (status == _SWITCHED) | (status == _PAUSED)] = _RUNNING
            if (is_out := status == _OUT_OF_BOUNDS).any():
                self._look_into(is_out & np.all(memory.state >= memory.lower, axis=0))
        memory.sound &= (status == Status.ARRIVED) | (status == Status.CROSSED)

    def _look_into(self, members: Numeric) -> None:
        """These are in a trough."""
        header = self.memory.header
        header[slots.STATUS, header[slots.STATUS] == _OUT_OF_BOUNDS] = Status.HOPELESS
        if members.any():
            members[list(self._rescale(np.flatnonzero(members)))] = False
            going_on = np.where(header[slots.TIME] < header[slots.END], Status.RUNNING, Status.ARRIVED)
            header[slots.STATUS, members] = going_on[members]
