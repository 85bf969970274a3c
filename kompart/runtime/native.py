"""A system's native derivative and solver."""

from __future__ import annotations

from typing import Any

import numpy as np

from kompart.compiler.numeric import Array
from kompart.runtime import jit, work
from kompart.runtime.dormand_prince import emit_advance
from kompart.runtime.ir import Function
from kompart.runtime.loops import emit_derivative
from kompart.runtime.system import System

_VECTORISED = 100


def advancing_module(system: System, layout: work.Layout, lanes: int) -> tuple[Any, Function]:
    module = jit.new_module()
    derivative, scratch = emit_derivative(module, system, layout, lanes)
    layout.length = layout.scratch
    layout.reserve(scratch)
    return module, emit_advance(module, derivative, layout, system.switches.guard is not None)


class NativeSolver:
    def __init__(self, system: System, layout: work.Layout) -> None:
        module, _ = advancing_module(system, layout, lanes=1)
        self._code = jit.MachineCode(module, effort=2 if system.size > _VECTORISED else 1)
        self._scratch = layout.scratch
        self._advance, self._derivative = self._code.function("advance"), self._code.function("derivative")
        self._trial = slice(layout.trial, layout.trial + system.size)
        self._slope = slice(layout.slopes[0], layout.slopes[0] + system.size)

    def advance(self, memory: work.Work, steps: int) -> None:
        self._advance(memory.address, memory.times_address, memory.rows_address, 0, steps, 0)

    def derivative(self, memory: work.Work, time: float, state: Array) -> Array:
        memory.numbers[work.RATE_TIME], memory.numbers[self._trial] = time, state
        self._derivative(*(memory.address + 8 * start for start in (0, self._slope.start, self._scratch)))
        return np.array(memory.numbers[self._slope])
