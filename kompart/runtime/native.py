"""A system's native derivative and solver."""

from __future__ import annotations

import numpy as np

from kompart.compiler.numeric import Array
from kompart.runtime import jit, work
from kompart.runtime.dormand_prince import emit_advance
from kompart.runtime.lowering import emit_derivative
from kompart.runtime.system import System


class NativeSolver:
    def __init__(self, system: System, layout: work.Layout) -> None:
        module = jit.new_module()
        emit_advance(module, emit_derivative(module, system, layout, lanes=1), layout, system.size)
        self._code = jit.MachineCode(module)
        self._advance, self._derivative = self._code.function("advance"), self._code.function("derivative")
        self._trial = slice(layout.trial, layout.trial + system.size)
        self._slope = slice(layout.slopes[0], layout.slopes[0] + system.size)

    def advance(self, memory: work.Work, steps: int) -> None:
        self._advance(memory.address, memory.times_address, memory.rows_address, steps, 0)

    def derivative(self, memory: work.Work, time: float, state: Array) -> Array:
        memory.numbers[work.RATE_TIME], memory.numbers[self._trial] = time, state
        self._derivative(memory.address, self._slope.start)
        return np.array(memory.numbers[self._slope])
