"""What the solvers of ODEs share, and the one for members that run side by side in a kernel's lanes."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.integrator_state import BatchState
from kompart.runtime.solvers.slots import Status
from kompart.runtime.solvers.solver import Solver, interruptible, largest_step
from kompart.runtime.solvers.work import has_native_stiff_solver

if TYPE_CHECKING:
    from kompart.runtime.codegen.kernel import Kernel

DEFAULT_RTOL = 1e-9
FIRST_STEP, _HAIR = 1e-4, 1e-12
"""Shares of a run's length. A hair past a crossing, its condition has surely changed."""

# By default the error is relative alone. Between two epidemics prevalence can fall to 1e-100, and the
# time of the second depends on its digits. Only a compartment that has not yet risen from zero gets a floor.
_RISEN_ATOL = 1e-280
_FLOOR = 1e-14
_NEGATIVE_FLOORS, _NEGATIVE_SHARE = 10, 1e-9
"""A compartment counts as negative below so many floors, and below this share of the smallest initial value."""

_STEPS_IN_LANES, _FEWEST_STEPS_IN_LANES = 20_000, 100
"""Between two stops, for up to 15 components. A member that needs more holds the others up."""

_RUNNING, _FULL, _SWITCHED = map(float, (Status.RUNNING, Status.FULL, Status.SWITCHED))
"""NumPy compares with a float far more quickly than with a member of an enum."""


@dataclass(slots=True)
class Tolerances:
    rtol: float | None = None
    atol: float | None = None
    step_limit: float = math.inf
    """See `largest_step`."""


def absolute_tolerances(start: Array, integrals: int, atol: float | None) -> tuple[Array, Array, Array]:
    """RISEN_ATOL, and each component's absolute tolerance and lower bound. The state may have a batch axis."""
    smallest = np.where(start > 0, start, 1.0).min(axis=0, initial=1.0)
    floor = _FLOOR * smallest if atol is None else np.full(np.shape(smallest), max(atol, _RISEN_ATOL))
    risen = np.full(np.shape(smallest), _RISEN_ATOL) if atol is None else floor
    padding = np.ones((integrals, *start.shape[1:]))
    lowest = -np.maximum(_NEGATIVE_FLOORS * floor, _NEGATIVE_SHARE * smallest)
    lower = np.concatenate([np.where(start < lowest, -np.inf, lowest), -np.inf * padding])
    return risen, np.concatenate([np.where(start > 0, risen, floor), floor * padding]), lower


class OdeSolver(Solver):
    has_floors: bool
    """Whether the absolute tolerances are the solver's own."""
    scale: Numeric
    """The largest compartment at the start or after an event."""

    def rhs(self, time: Numeric, state: Array) -> Array:
        return self.system.rhs(time, state, self.values)

    def extend(self, times: Array) -> None:
        super().extend(times)
        header = self.memory.header
        step = np.where(header[slots.STEP] > 0, header[slots.STEP], FIRST_STEP * (times[-1] - times[0]))
        header[slots.STEP], header[slots.UNTIL] = np.minimum(step, header[slots.LARGEST_STEP]), self.memory.until

    def just_ahead(self, crossed: Numeric) -> tuple[Numeric, Array]:
        memory = self.memory
        time, state, hair = memory.time, memory.state, _HAIR * max(abs(memory.start), abs(memory.until))
        return time + hair * crossed, np.where(crossed, state + hair * self.rhs(time, state), state)

    def after_event(self) -> None:
        """A compartment that an event has emptied must rise from zero again."""
        state = self.memory.state
        self.scale = np.maximum(self.scale, state.max(axis=0))
        if self.has_floors:
            np.copyto(self.memory.atol, _FLOOR * np.minimum(1.0, self.scale), where=state == 0)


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
        self.has_floors, self.step_limit = tolerances.atol is None, tolerances.step_limit
        self.take(values)
        header, layout = memory.header, memory.layout
        if state is None:
            state = system.stoichiometry.states.pack(values, memory.batch)
        memory.state[: len(state)], start = state, state[: system.structure.size]
        memory.sound &= np.all(start >= 0, axis=0)
        self.scale = np.where(start.any(axis=0), start.max(axis=0), 1.0)
        header[layout.tables : layout.state] = system.fixed[:, None]
        header[slots.RISEN_ATOL], memory.atol[:], memory.lower[:] = absolute_tolerances(
            start, system.integrals.size, tolerances.atol
        )
        header[slots.LARGEST_STEP] = longest = largest_step(system, memory.times[:-1], self.step_limit)
        header[slots.STEP] = min((memory.until - memory.start) * FIRST_STEP, longest)
        header[slots.RTOL] = tolerances.rtol or DEFAULT_RTOL
        header[slots.REVIEWED_AT], header[slots.UNTIL] = memory.start, memory.until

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
                kernel.advance(headers, memory.times, memory.rows, steps, memory.records)
            status[status == _RUNNING] = Status.HOPELESS
            if (is_full := status == _FULL).any():
                memory.pass_on_records()
            status[is_full | (status == _SWITCHED)] = _RUNNING
        memory.sound &= (status == Status.ARRIVED) | (status == Status.CROSSED)
