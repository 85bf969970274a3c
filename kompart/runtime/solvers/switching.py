"""The solver for a lone run of the ODEs. It looks into trouble, and hands a large stiff model over to SciPy."""

from __future__ import annotations

import math
from array import array
from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.diagnostics import Diagnostic, ModelError
from kompart.runtime import matrices
from kompart.runtime.feedback import feedback_of
from kompart.runtime.matrices import Matrix
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.rates import prefers_sparse
from kompart.runtime.solvers import failures, slots
from kompart.runtime.solvers.integrator_state import LoneState
from kompart.runtime.solvers.layout import Layout
from kompart.runtime.solvers.ode_solver import OdeSolver, prepare
from kompart.runtime.solvers.slots import Status
from kompart.runtime.solvers.solver import NO_NATIVE_CODE, interruptible, largest_step
from kompart.runtime.solvers.tolerances import ANY_SHARE, RISEN, Tolerances
from kompart.runtime.solvers.work import has_native_stiff_solver, work_of

if TYPE_CHECKING:
    from kompart.runtime.solvers.native import NativeOde
    from kompart.runtime.solvers.scipy import ScipySolver

# Work is counted in steps times components. Native code returns this often, so that Ctrl-C is heard.
_NATIVE_SLICE, _FEWEST_STEPS = 200_000, 50
_NATIVE_BUDGET = 20_000_000_000
_SCIPY_SLICE, _SCIPY_TRIAL = 5_000, 200
"""Steps between two looks at the pace: without native code, and when the explicit method may take over again."""
_SCIPY_BUDGET = 20_000_000
_HOPELESS_SLICES = 5
_MOST_WARNINGS = 8

_RELAXED_FLOOR = 1e-12
"""After a stall, the absolute tolerance becomes this share of the largest component."""
_RESTART = 1e-10
"""The shortest step after a stall, as a share of the time."""
_FADED, _LEAST = 1e-275, 1e-290
"""Below the first, a compartment is no longer followed. It may be kept at the second."""
_BRIDGE_STEPS, _BETWEEN_BRIDGES, _MOST_BRIDGES = 40, 1e-6, 10_000
"""A stall is bridged by so many steps, unless the last bridge was within this share of the time, or was one of many."""

_ARRIVED, _CROSSED, _SWITCHED = map(float, (Status.ARRIVED, Status.CROSSED, Status.SWITCHED))
_LONE = np.zeros(1, dtype=np.int64)


@lru_cache(maxsize=64)
def _first_header(
    system: OdeSystem, given: bytes, span: tuple[float, float, float], rtol: float | None, atol: float | None
) -> Array:
    """All but the parameters and the observer's slots, given the state, and the start, the end and the largest step.

    Remembered, because in a sweep or a fit these seldom change, and this takes as long as a run.
    """
    layout, (start, until, longest) = Layout(system), span
    header = np.zeros(layout.header)
    state = header[layout.state : layout.atol]
    state[: len(given) // state.itemsize] = np.frombuffer(given)
    header[slots.SCALE] = np.abs(state[: system.structure.size]).max() or 1.0
    prepare(system, layout, header, (start, until, longest), Tolerances(rtol, atol))
    return header


class SwitchingSolver(OdeSolver):
    memory: LoneState
    _scipy: ScipySolver | None = None
    _floor = 0.0
    """The absolute tolerance, once the relative one alone has had to be given up."""
    _bridges, _bridged_at, _floor_of_a_bridge = 0, -math.inf, 0.0
    _has_tried_implicit = _is_last_resort = False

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
        self._atol, self.step_limit = tolerances.atol, tolerances.step_limit
        header, layout = memory.header, memory.layout
        span = memory.start, memory.until, largest_step(system, times, self.step_limit)
        header[: layout.header] = _first_header(system, array("d", state).tobytes(), span, tolerances.rtol, self._atol)
        watched = (memory.room, memory.observer.is_strict) if memory.observer else (0, False)
        layout.from_room_to_tables.pack_into(header, 8 * slots.ROOM, *watched, *parameters)  # type: ignore[arg-type]
        if native is None:
            self.warnings.append(NO_NATIVE_CODE)
            self._hand_over(is_stiff=False)
        else:
            self.lanes = 1

    def advance(self, end: Numeric, going: Numeric) -> None:
        memory, header = self.memory, self.memory.header
        header[slots.END] = end
        hopeless, began, steps = 0, header.item(slots.TIME), header.item(slots.STEPS)
        is_short = began < end
        while is_short:
            status = self._bridge() if self._floor_of_a_bridge else self._take_steps()
            if status in (_ARRIVED, _CROSSED):
                return
            is_short = header.item(slots.TIME) < header.item(slots.END)
            if status == _SWITCHED:
                continue
            if status == Status.FULL:
                memory.pass_on_records()
                continue
            if status in (Status.RUNNING, Status.PAUSED):
                interruptible()
                hopeless = (
                    hopeless + 1 if self._is_hopeless((memory.time - began) / (header[slots.STEPS] - steps)) else 0
                )
                if hopeless >= _HOPELESS_SLICES:
                    hopeless = 0
                    self._recover()
            elif status == Status.OUT_OF_BOUNDS:
                self._look_into_bounds()
            elif status == Status.STALLED:
                self._recover(may_bridge=True)
            began, steps = header.item(slots.TIME), header.item(slots.STEPS)
        header[slots.STATUS] = Status.ARRIVED

    def _take_steps(self, most: int | None = None) -> float:
        memory, header = self.memory, self.memory.header
        header[slots.STATUS] = 0.0
        if self._scipy is None:
            assert self._native is not None
            self._native.advance(memory, most or _FEWEST_STEPS + _NATIVE_SLICE // memory.layout.size, self.stops)
            if self.stops:
                self.read_parameters()
            if self._native.is_large and header[slots.IMPLICIT]:
                self._hand_over(is_stiff=True)
        elif self._native is None or self._is_last_resort:
            self._scipy.advance(memory, most or _SCIPY_SLICE)
        else:
            self._scipy.advance(memory, most or _SCIPY_TRIAL)
            self._review_scipy()
        return header.item(slots.STATUS)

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
            found = matrices.to_dense(system.changes(sparse) @ matrices.mapped(gradient, matrices.finite))
        square = np.zeros((system.size, system.size))
        square[:, : system.structure.size] = matrices.finite(found[0])
        return square

    def bordered_jacobian(self, time: float, state: Array) -> Matrix:
        return self.system.bordered_jacobian(time, state, self.values)

    def guard(self, time: float, state: Array) -> float:
        guard = self.system.discontinuities.guard
        assert guard is not None
        if self._native is None:
            return float(np.sum(self.system.evaluator(time, state, self.values)(guard)))
        self._native.rhs(self.memory, time, state)
        return float(self.memory.header[slots.GUARD])

    def _hand_over(self, is_stiff: bool) -> None:
        from kompart.runtime.solvers.scipy import ScipySolver

        self._scipy, self.name = ScipySolver(self, is_stiff), "native+scipy" if self._native else "scipy"

    def _review_scipy(self) -> None:
        """As `stiffness` does natively. The next trial waits until the explicit method has done as much work."""
        header, ratio = self.memory.header, work_of(self.system).ratio
        steps = header[slots.STEPS] - header[slots.REVIEWED]
        if steps < _SCIPY_TRIAL:
            return
        if header[slots.TIME] - header[slots.REVIEWED_AT] < steps * ratio * header[slots.EXPLICIT_PACE]:
            self._scipy, header[slots.IMPLICIT] = None, 0
            header[slots.PATIENCE] = 2 * header[slots.PATIENCE] + steps * ratio
        header[slots.REVIEWED], header[slots.REVIEWED_AT] = header[slots.STEPS], header[slots.TIME]

    def _is_hopeless(self, step: float) -> bool:
        """Whether the run would take too long at this mean step."""
        steps_left = (self.memory.until - self.memory.time) / step if step else math.inf
        if self._scipy:
            return bool(steps_left > _SCIPY_BUDGET)
        ratio = work_of(self.system).ratio if self.memory.header[slots.IMPLICIT] else 1
        return bool(steps_left * ratio * self.system.size > _NATIVE_BUDGET)

    @np.errstate(all="ignore")
    def _recover(self, may_bridge: bool = False) -> None:
        """Finds a way past a stall, or raises the reason why there is none."""
        memory, header = self.memory, self.memory.header
        time, where = float(memory.time), (self.system, float(memory.time), memory.state, self.values)
        if self._empty_what_ends() or self._keep_what_fades():
            header[slots.STEP] = max(header[slots.STEP], abs(time) * _RESTART)
            if self._scipy:
                self._scipy.restart()
            return
        if ended := failures.breakdown(*where, header[slots.SCALE]):
            raise ModelError(*self.warnings, ended)
        stalled, header[slots.STEP] = header[slots.STEP], max(header[slots.STEP], abs(time) * _RESTART)
        floor = self._atol or _RELAXED_FLOOR * (np.max(np.abs(memory.state)) or 1)
        if may_bridge and self._bridges < _MOST_BRIDGES and time - self._bridged_at > _BETWEEN_BRIDGES * abs(time):
            self._bridges, self._bridged_at, self._floor_of_a_bridge = self._bridges + 1, time, floor
        elif not (self._scipy or self._has_tried_implicit or header[slots.IMPLICIT]):
            self._has_tried_implicit, header[slots.IMPLICIT], header[slots.EXPLICIT_PACE] = True, 1, 0
            if not has_native_stiff_solver(self.system):
                self._hand_over(is_stiff=True)
        elif not self._floor:
            self._floor = memory.atol[:] = memory.floor[:] = header[slots.RISEN_ATOL] = floor
            memory.share[:] = ANY_SHARE
            if feedback_of(self.system).regrowing.any():
                self._warn(*self._rescale(_LONE, RISEN * floor).values())
        elif self._scipy is None:
            self._is_last_resort = True
            self._hand_over(is_stiff=True)
        else:
            raise ModelError(*self.warnings, failures.stalemate(*where, stalled))
        if self._scipy:
            self._scipy.restart()

    def _empty_what_ends(self) -> bool:
        """A compartment that a rate such as its square root empties in a finite time stays empty."""
        time, state, lower = self.memory.time, self.memory.state, self.memory.lower
        ends = (state > 0) & (lower > -np.inf) & (state + _RESTART * abs(time) * self.rhs(time, state) < 0)
        slopes = self.rhs(time, np.where(ends, 0.0, state))
        if not (ends.any() and np.isfinite(slopes).all() and np.all(slopes[ends] == 0)):
            return False
        state[ends], self.memory.atol[ends] = 0, self.memory.floor[ends]
        return True

    def _keep_what_fades(self) -> bool:
        """A share of compartments that have all faded below what a float holds is not 0 / 0."""
        memory = self.memory
        has_faded = (memory.state >= 0) & (np.maximum(memory.state, memory.atol) <= _FADED) & (memory.lower > -np.inf)
        if self._atol and memory.time > memory.start:
            # What can regrow has no such tolerance, and must not be seeded.
            has_faded |= (memory.state >= 0) & (memory.state < self._atol) & ~feedback_of(self.system).regrowing
        if memory.header[slots.LEAST] or not has_faded.any():
            return False
        memory.header[slots.LEAST] = _LEAST
        memory.state[has_faded] = np.maximum(memory.state[has_faded], _LEAST)
        return True

    def _bridge(self) -> float:
        """A few short steps with a floor under every error, in which a tiny compartment can take up a sudden inflow."""
        memory, header, floor = self.memory, self.memory.header, self._floor_of_a_bridge
        kept = memory.atol.copy(), memory.share.copy(), header[slots.RISEN_ATOL], header[slots.LARGEST_STEP]
        memory.atol[:], memory.share[:], header[slots.RISEN_ATOL] = floor, ANY_SHARE, floor
        header[slots.STEP] = header[slots.LARGEST_STEP] = min(
            header[slots.LARGEST_STEP], _RESTART * (abs(memory.time) or memory.until - memory.start)
        )
        status, self._floor_of_a_bridge = self._take_steps(_BRIDGE_STEPS), 0.0
        memory.atol[:], memory.share[:], header[slots.RISEN_ATOL], header[slots.LARGEST_STEP] = kept
        if self._scipy:
            self._scipy.restart()
        return status

    def _look_into_bounds(self) -> None:
        memory = self.memory
        for position in np.flatnonzero(memory.state < memory.lower):
            found = failures.overdraft(self.system, memory.time, memory.state, self.values, int(position))
            if found:
                self._warn(found)
            memory.lower[position] = -math.inf if found else 2 * memory.state[position]
        if np.any((memory.state > memory.upper) | ((memory.state > 0) & (memory.state < memory.deep))):
            self._warn(*self._rescale(_LONE, RISEN * self._floor).values())

    def _warn(self, *found: Diagnostic) -> None:
        for new in found:
            is_repeated = any(old.code == new.code == "W506" and old.span == new.span for old in self.warnings)
            if len(self.warnings) < _MOST_WARNINGS and not is_repeated:
                self.warnings.append(new)
