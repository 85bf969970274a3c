"""Solves a model's ODEs: natively, or with SciPy when they are stiff or there is no LLVM."""

from __future__ import annotations

import math
import os
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kompart.compiler.expression import TIME, Expression
from kompart.compiler.model import Model
from kompart.compiler.numeric import Array
from kompart.compiler.structure import Structure
from kompart.diagnostics import Diagnostic, ModelError
from kompart.runtime import failures, work
from kompart.runtime.switches import switch_times, time_switches
from kompart.runtime.system import System
from kompart.runtime.work import Layout, Status, Work

if TYPE_CHECKING:
    from kompart.runtime.implicit import ImplicitSolver
    from kompart.runtime.native import NativeSolver

DEFAULT_RTOL = 1e-9

# By default the error is relative alone. Between two epidemics prevalence can fall to 1e-100, and the
# time of the second depends on its digits. Only a compartment that has not yet risen from zero gets a floor.
_RISEN_ATOL = 1e-280
_FLOOR = 1e-14
_RELAXED_FLOOR = 1e-12

# Work is counted in steps times components. Native code returns this often, so that Ctrl-C is heard.
_NATIVE_SLICE = 200_000
_WORTH_HANDING_OVER = 10_000_000
"""About what importing SciPy's solvers costs."""
_NATIVE_BUDGET = 20_000_000_000
_IMPLICIT_SLICE = 5_000
_IMPLICIT_BUDGET = 20_000_000
_HOPELESS_SLICES = 5

NO_NATIVE_CODE = Diagnostic("W502", "LLVM is not in use on this machine, so SciPy runs the model, more slowly")


class Solution(NamedTuple):
    rows: Array
    solver: str
    warnings: tuple[Diagnostic, ...]


class Compiled:
    """All that is kept between runs of one structure, whatever its values."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.layout = Layout(system)
        self.switches = time_switches(system)

    @cached_property
    def native(self) -> NativeSolver | None:
        if os.environ.get("KOMPART_NATIVE") == "0":
            return None
        try:
            from kompart.runtime.native import NativeSolver
        except (ImportError, OSError):
            return None
        return NativeSolver(self.system, self.layout)


@lru_cache(maxsize=32)
def compiled(structure: Structure, integrands: tuple[Expression, ...] = ()) -> Compiled:
    return Compiled(System(structure, integrands))


def solve(model: Model, program: Compiled, times: Array, rtol: float | None, atol: float | None) -> Solution:
    """The state at each of the times, which rise from 0."""
    return _Run(model, program, times, rtol or DEFAULT_RTOL, atol).finish()


class _Run:
    def __init__(self, model: Model, program: Compiled, times: Array, rtol: float, atol: float | None) -> None:
        self.system = system = program.system
        self.native = program.native
        self.implicit: ImplicitSolver | None = None
        self.warnings = [] if self.native else [NO_NATIVE_CODE]
        self.until = until = float(times[-1])
        numbers = model.valuation.numbers
        parameters = [*map(numbers.__getitem__, system.parameters)]
        start = [*map(numbers.__getitem__, system.structure.compartments)]
        if math.isnan(sum(parameters) + sum(start)):
            model.require_values((*system.parameters, *system.structure.compartments))
        self.ends = [*switch_times(program.switches, numbers, until), until] if program.switches else [until]
        self.scale = max(start) or 1.0
        self.may_relax = atol is None
        smallest = min(filter(None, (1.0, *start)))
        floor = _FLOOR * smallest if atol is None else max(atol, _RISEN_ATOL)
        risen_atol = _RISEN_ATOL if atol is None else floor
        # A smooth pulse in time leaves no trace in a step that clears it.
        largest_step = float(np.diff(times).max()) if TIME.name in system.names and len(times) > 1 else math.inf
        first_step = min(until * 1e-4, largest_step)

        self.memory = memory = Work(program.layout, times)
        integrals = len(system.integrands)
        memory.numbers[: program.layout.trial] = [
            *(0, until, first_step, largest_step, rtol, risen_atol, 0.0, 0.0, 0.0),
            *parameters,
            *start,
            *[0] * integrals,
            *[risen_atol if value else floor for value in start],
            *[floor] * integrals,
            *[-max(10 * floor, 1e-9 * smallest)] * len(start),
            *[-math.inf] * integrals,
        ]

    def finish(self) -> Solution:
        if self.native is None:
            self._hand_over()
        for end in self.ends if self.until else ():
            self._advance_to(end)
        rows = self.memory.rows[:-1]
        rows[-1] = self.memory.state
        solver = "native" if self.implicit is None else "scipy" if self.native is None else "native+scipy"
        return Solution(rows, solver, tuple(self.warnings))

    def _advance_to(self, end: float) -> None:
        memory, numbers = self.memory, self.memory.numbers
        numbers[work.END] = end
        native_steps = max(50, _NATIVE_SLICE // self.system.size)
        hopeless = 0
        while (began := memory.time) < end:
            numbers[work.STATUS] = 0
            solver, steps = (self.implicit, _IMPLICIT_SLICE) if self.implicit else (self.native, native_steps)
            assert solver is not None
            solver.advance(memory, steps)
            status = numbers.item(work.STATUS)
            if status == Status.ARRIVED:
                return
            if status == Status.NEGATIVE:
                self._warn_of_negatives()
            elif status == Status.STALLED:
                self._recover()
            else:
                step = (memory.time - began) / steps
                hopeless = hopeless + 1 if self._is_hopeless(step) else 0
                if hopeless >= _HOPELESS_SLICES:
                    hopeless = 0
                    self._recover()

    def _is_hopeless(self, step: float) -> bool:
        """Whether the run would take too long at this mean step. Hands a stiff model over on the way."""
        steps_left = (self.until - self.memory.time) / step if step else math.inf
        if self.implicit:
            return steps_left > _IMPLICIT_BUDGET
        if steps_left * self.system.size > _WORTH_HANDING_OVER and step * self._fastest_rate() > 0.3:
            self._hand_over()
            return False
        return steps_left * self.system.size > _NATIVE_BUDGET

    def _derivative(self, time: float, state: Array) -> Array:
        if self.native:
            return self.native.derivative(self.memory, time, state)
        return self.system.derivative(time, state, self.memory.parameters)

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
        from kompart.runtime.implicit import ImplicitSolver

        self.implicit = ImplicitSolver(self._derivative)

    def _recover(self) -> None:
        """Finds a way past a stall, or raises the reason why there is none."""
        memory, numbers = self.memory, self.memory.numbers
        where = self.system, memory.time, memory.state, memory.parameters
        if ended := failures.breakdown(*where, self.scale):
            raise ModelError(*self.warnings, ended)
        if self.may_relax:
            self.may_relax = False
            memory.atol[:] = numbers[work.RISEN_ATOL] = _RELAXED_FLOOR * (np.max(np.abs(memory.state)) or 1)
            if self.implicit:
                self._hand_over()
        elif self.implicit is None:
            self._hand_over()
        else:
            raise ModelError(*self.warnings, failures.stalemate(*where, numbers[work.STEP]))
        numbers[work.STEP] = max(numbers[work.STEP], memory.time * 1e-10)

    def _warn_of_negatives(self) -> None:
        memory = self.memory
        for position in np.flatnonzero(memory.state < memory.lower):
            found = failures.overdraft(self.system, memory.time, memory.state, memory.parameters, int(position))
            self.warnings += [found] if found else []
            memory.lower[position] = -math.inf if found else 2 * memory.state[position]
