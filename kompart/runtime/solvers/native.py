"""A system's solver in machine code: for a lone run, and as a kernel for a batch."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.runtime.codegen import jit
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.advance import StepLoop
from kompart.runtime.solvers.dense_output import Recorded
from kompart.runtime.solvers.dop853 import Dop853
from kompart.runtime.solvers.integrator_state import LoneState
from kompart.runtime.solvers.layout import Layout
from kompart.runtime.solvers.stepper import Stepper

if TYPE_CHECKING:
    from kompart.runtime.codegen.kernel import Kernel
    from kompart.runtime.native_derivatives import NativeDerivatives

STEPPERS: dict[str, type[Stepper]] = {"dop853": Dop853}


def batch_kernel(system: OdeSystem, stepper: str, lanes: int, recorded: Recorded | None) -> Kernel:
    from kompart.runtime.codegen.kernel import Kernel

    module, layout = jit.new_module(), Layout(system)
    return Kernel(module, StepLoop(module, system, layout, STEPPERS[stepper], lanes, recorded).code, layout)


class NativeOde:
    def __init__(self, system: OdeSystem, stepper: str) -> None:
        module, self._system, self.layout = jit.new_module(), system, Layout(system)
        loop = StepLoop(module, system, self.layout, STEPPERS[stepper], 1, Recorded(system.size))
        code = jit.MachineCode(module, jit.effort_for(system.size))
        self._advance, self._rhs = code.function("advance"), code.function("rhs")
        self._scratch = loop.context.rhs_routine.scratch

    def advance(self, memory: LoneState, steps: int) -> None:
        self._advance(*memory.addresses, steps, 0)

    def rhs(self, memory: LoneState, time: float, state: Array) -> Array:
        """With the parameters in that memory, where it also leaves the guard."""
        header, trial, result, size = memory.header, self.layout.trial, self.layout.new, self.layout.size
        header[slots.RATE_TIME], header[trial : trial + size] = time, state
        address = memory.addresses[0]
        self._rhs(address, address + 8 * self._scratch, address + 8 * result)
        return np.array(header[result : result + size])

    @cached_property
    def derivatives(self) -> NativeDerivatives:
        from kompart.runtime.native_derivatives import NativeDerivatives

        return NativeDerivatives(self._system)
