"""A system's native derivative and solver."""

from __future__ import annotations

from typing import Any

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.runtime.codegen import jit
from kompart.runtime.codegen.builder import Function
from kompart.runtime.codegen.loops import emit_derivative
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers import integrator_state, slots
from kompart.runtime.solvers.dop853 import emit_advance

_VECTORISED = 100


def advancing_module(system: OdeSystem, layout: integrator_state.Layout, lanes: int) -> tuple[Any, Function]:
    module = jit.new_module()
    derivative, scratch = emit_derivative(module, system, layout, lanes)
    layout.length = layout.scratch
    layout.reserve(scratch)
    return module, emit_advance(module, derivative, layout, system.discontinuities.guard is not None)


class NativeSolver:
    def __init__(self, system: OdeSystem, layout: integrator_state.Layout) -> None:
        module, _ = advancing_module(system, layout, lanes=1)
        self._code = jit.MachineCode(module, effort=2 if system.size > _VECTORISED else 1)
        self._scratch = layout.scratch
        self._advance, self._derivative = self._code.function("advance"), self._code.function("derivative")
        self._trial = slice(layout.trial, layout.trial + system.size)
        self._slope = slice(layout.slopes[0], layout.slopes[0] + system.size)

    def advance(self, memory: integrator_state.IntegratorState, steps: int) -> None:
        self._advance(memory.address, memory.times_address, memory.rows_address, 0, steps, 0)

    def derivative(self, memory: integrator_state.IntegratorState, time: float, state: Array) -> Array:
        memory.numbers[slots.RATE_TIME], memory.numbers[self._trial] = time, state
        self._derivative(*(memory.address + 8 * start for start in (0, self._slope.start, self._scratch)))
        return np.array(memory.numbers[self._slope])
