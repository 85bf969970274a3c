"""Solves a model's ODEs: natively, or with SciPy when they are stiff or there is no LLVM."""

from __future__ import annotations

import math
import os
from array import array
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import TIME, Expression
from kompart.compiler.model import Model
from kompart.compiler.structure import Structure
from kompart.diagnostics import Diagnostic, ModelError
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers import failures, slots
from kompart.runtime.solvers.integrator import Integrator, Solution, interruptible
from kompart.runtime.solvers.integrator_state import IntegratorState, Layout
from kompart.runtime.solvers.peaks import Peaks
from kompart.runtime.solvers.slots import Status

if TYPE_CHECKING:
    from kompart.runtime.codegen.kernel import Kernel
    from kompart.runtime.solvers.native import NativeSolver
    from kompart.runtime.solvers.scipy import ImplicitSolver

DEFAULT_RTOL = 1e-9
FIRST_STEP, HAIR = 1e-4, 1e-12
"""Shares of a run's length. A hair past a crossing, its condition has surely changed."""

# By default the error is relative alone. Between two epidemics prevalence can fall to 1e-100, and the
# time of the second depends on its digits. Only a compartment that has not yet risen from zero gets a floor.
_RISEN_ATOL = 1e-280
FLOOR = 1e-14
_RELAXED_FLOOR = 1e-12

# Work is counted in steps times components. Native code returns this often, so that Ctrl-C is heard.
_NATIVE_SLICE = 200_000
_WORTH_HANDING_OVER = 10_000_000
"""About what importing SciPy's solvers costs."""
_NATIVE_BUDGET = 20_000_000_000
_IMPLICIT_SLICE = 5_000
_IMPLICIT_BUDGET = 20_000_000
_MOST_WARNINGS = 8
_HOPELESS_SLICES = 5
_LARGEST_IMPLICIT = 6_000
"""SciPy's solvers keep a dense Jacobian."""

NO_NATIVE_CODE = Diagnostic("W502", "LLVM is not in use on this machine, so NumPy and SciPy run the model, more slowly")


def has_llvm() -> bool:
    if os.environ.get("KOMPART_NATIVE") == "0":
        return False
    try:
        import llvmlite.binding  # noqa: F401
    except (ImportError, OSError):
        return False
    return True


@lru_cache(maxsize=32)
def ode_kernel(system: OdeSystem, lanes: int) -> Kernel:
    from kompart.runtime.codegen.kernel import Kernel
    from kompart.runtime.solvers.native import advancing_module

    layout = Layout(system)
    return Kernel(*advancing_module(system, layout, lanes), layout)


class Compiled:
    """All that is kept between runs of one structure, whatever its values."""

    def __init__(self, system: OdeSystem) -> None:
        self.system = system
        self.layout = Layout(system)

    @cached_property
    def native(self) -> NativeSolver | None:
        if not has_llvm():
            return None
        from kompart.runtime.solvers.native import NativeSolver

        return NativeSolver(self.system, self.layout)


def compiled(structure: Structure, integrands: tuple[Expression, ...] = ()) -> Compiled:
    # The cache would take a call that leaves out the default for another, and compile twice.
    return _compiled(structure, integrands)


@lru_cache(maxsize=32)
def _compiled(structure: Structure, integrands: tuple[Expression, ...]) -> Compiled:
    return Compiled(OdeSystem(structure, integrands))


def solve(
    model: Model, program: Compiled, times: Array, rtol: float | None, atol: float | None, peaks: Peaks | None = None
) -> Solution:
    """The state at each of the times, which rise from 0. The `peaks` are shown the state at every stop."""
    return _Run(model, program, times, rtol or DEFAULT_RTOL, atol).run(peaks)


def tolerances(start: Array, integrals: int, atol: float | None) -> tuple[Array, Array, Array]:
    """RISEN_ATOL, and each component's absolute tolerance and lower bound. The state may have a batch axis."""
    smallest = np.where(start > 0, start, 1.0).min(axis=0, initial=1.0)
    floor = FLOOR * smallest if atol is None else np.full(np.shape(smallest), max(atol, _RISEN_ATOL))
    risen = np.full(np.shape(smallest), _RISEN_ATOL) if atol is None else floor
    padding = np.ones((integrals, *start.shape[1:]))
    lower = np.concatenate([np.ones(start.shape) * -np.maximum(10 * floor, 1e-9 * smallest), -np.inf * padding])
    return risen, np.concatenate([np.where(start > 0, risen, floor), floor * padding]), lower


def largest_step(system: OdeSystem, times: Array) -> float:
    """A smooth pulse in time, or a condition that comes and goes, leaves no trace in a step that clears it."""
    is_watched = TIME.name in system.names or system.discontinuities.guard is not None
    return float(np.diff(times).max()) if is_watched and len(times) > 1 else math.inf


@lru_cache(maxsize=64)
def _starting(start: bytes, integrals: int, atol: float | None) -> tuple[float, float, Array]:
    """Remembered, because in a sweep or a fit the initial state seldom changes, and this takes as long as a run."""
    state = np.frombuffer(start)
    risen, floors, lower = tolerances(state, integrals, atol)
    return float(state.max()) or 1.0, float(risen), np.concatenate([state, np.zeros(integrals), floors, lower])


class _Run(Integrator):
    def __init__(self, model: Model, program: Compiled, times: Array, rtol: float, atol: float | None) -> None:
        system, layout = program.system, program.layout
        super().__init__(model, system, until=times.item(-1))
        self.native = program.native
        self.implicit: ImplicitSolver | None = None
        self.may_relax = atol is None
        parameters, start = system.parameters.listed(self.values), system.stoichiometry.states.listed(self.values)
        if math.isnan(sum(parameters) + sum(start)):
            model.require_values((*system.names, *system.structure.compartments))
        self.scale, risen, components = _starting(array("d", start).tobytes(), system.integrals.size, atol)
        longest = largest_step(system, times)
        self.memory = IntegratorState(layout, times)
        numbers = self.memory.numbers
        header = [
            0.0,
            self.until,
            min(self.until * FIRST_STEP, longest),
            longest,
            rtol,
            risen,
            0.0,
            0.0,
            0.0,
            0.0,
            *parameters,
        ]
        numbers[: len(header)] = header
        if system.tables:
            numbers[len(header) : layout.state] = system.fixed
        numbers[layout.state : layout.trial] = components
        if self.native is None:
            self.warnings.append(NO_NATIVE_CODE)
            self._hand_over()

    @property
    def solver(self) -> str:
        return "native" if self.implicit is None else "scipy" if self.native is None else "native+scipy"

    def just_ahead(self) -> tuple[float, Array]:
        time, state, hair = self.memory.time, self.memory.state, HAIR * self.until
        return time + hair, state + hair * self._derivative(time, state)

    def after_event(self) -> None:
        """A compartment that an event has emptied must rise from zero again."""
        memory = self.memory
        self.scale = max(self.scale, float(memory.state.max()))
        if self.may_relax:
            memory.atol[memory.state == 0] = FLOOR * min(1.0, self.scale)

    def advance_to(self, end: float) -> bool:
        memory, numbers = self.memory, self.memory.numbers
        numbers[slots.END] = end
        native_steps = max(50, _NATIVE_SLICE // self.system.size)
        hopeless = 0
        while (began := memory.time) < end:
            numbers[slots.STATUS] = 0
            solver, steps = (self.implicit, _IMPLICIT_SLICE) if self.implicit else (self.native, native_steps)
            assert solver is not None
            solver.advance(memory, steps)
            status = numbers.item(slots.STATUS)
            if status == Status.ARRIVED:
                break
            if status == Status.CROSSED:
                return False
            if status == Status.NEGATIVE:
                self._warn_of_negatives()
            elif status == Status.STALLED:
                self._recover()
            else:
                interruptible()
                step = (memory.time - began) / steps
                hopeless = hopeless + 1 if self._is_hopeless(step) else 0
                if hopeless >= _HOPELESS_SLICES:
                    hopeless = 0
                    self._recover()
        return True

    def _is_hopeless(self, step: float) -> bool:
        """Whether the run would take too long at this mean step. Hands a stiff model over on the way."""
        steps_left = (self.until - self.memory.time) / step if step else math.inf
        if self.implicit:
            return steps_left > _IMPLICIT_BUDGET
        if (
            steps_left * self.system.size > _WORTH_HANDING_OVER + 30 * self.system.size**3
            and step * self._fastest_rate() > 0.3
        ):
            self._hand_over()
            return False
        return steps_left * self.system.size > _NATIVE_BUDGET

    def _derivative(self, time: float, state: Array) -> Array:
        if self.native:
            return self.native.derivative(self.memory, time, state)
        return self.system.rhs(time, state, self.values)

    def _guard(self, time: float, state: Array) -> float:
        if self.native:
            self.native.derivative(self.memory, time, state)
            return float(self.memory.numbers[slots.GUARD])
        return float(np.sum(self.system.evaluator(time, state, self.values)(self.system.discontinuities.guard or TIME)))

    def _fastest_rate(self) -> float:
        """The Jacobian's spectral radius, by power iteration. Steps near its inverse mean stiffness."""
        time, state = self.memory.time, self.memory.state
        scale = 1e-7 * (np.abs(state) + 1e-9 * np.max(np.abs(state)) + 1e-100)
        slope, direction = self._derivative(time, state), np.cos(np.arange(len(state)))
        growths = []
        with np.errstate(all="ignore"):
            for _ in range(16):
                direction = (self._derivative(time, state + scale * direction) - slope) / scale
                growths.append(np.linalg.norm(direction))
                direction /= growths[-1]
            return float(np.prod(growths[-4:]) ** 0.25)

    def _hand_over(self) -> None:
        from kompart.runtime.solvers.scipy import ImplicitSolver

        self.implicit = ImplicitSolver(
            self._derivative, None if self.system.discontinuities.guard is None else self._guard
        )

    def _recover(self) -> None:
        """Finds a way past a stall, or raises the reason why there is none."""
        memory, numbers = self.memory, self.memory.numbers
        where = self.system, memory.time, memory.state, self.values
        if ended := failures.breakdown(*where, self.scale):
            raise ModelError(*self.warnings, ended)
        if self.may_relax:
            self.may_relax = False
            memory.atol[:] = numbers[slots.RISEN_ATOL] = _RELAXED_FLOOR * (np.max(np.abs(memory.state)) or 1)
            if self.implicit:
                self._hand_over()
        elif self.implicit is None and self.system.size <= _LARGEST_IMPLICIT:
            self._hand_over()
        else:
            raise ModelError(*self.warnings, failures.stalemate(*where, numbers[slots.STEP]))
        numbers[slots.STEP] = max(numbers[slots.STEP], memory.time * 1e-10)

    def _warn_of_negatives(self) -> None:
        memory = self.memory
        for position in np.flatnonzero(memory.state < memory.lower):
            found = failures.overdraft(self.system, memory.time, memory.state, self.values, int(position))
            self.warnings += [found] if found and len(self.warnings) < _MOST_WARNINGS else []
            memory.lower[position] = -math.inf if found else 2 * memory.state[position]
