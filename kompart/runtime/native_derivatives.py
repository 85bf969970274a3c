"""A system's derivatives in machine code, for Python to call. Each is compiled when it is first asked for."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.runtime.codegen import jit
from kompart.runtime.codegen.derivatives import DerivativeEmitter
from kompart.runtime.codegen.lowering import OVERREACH
from kompart.runtime.codegen.rhs import Routine
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.layout import Layout

Emit = Callable[[DerivativeEmitter], Routine]
Values = Mapping[str, Numeric]
Names = Sequence[str] | None


class _Loaded(NamedTuple):
    function: Callable[..., None]
    layout: Layout
    scratch: int


class NativeDerivatives:
    """They take and give what those of `OdeSystem` do. The members of a batch go side by side in the lanes."""

    def __init__(self, system: OdeSystem, lanes: int = 1) -> None:
        self._system, self._lanes = system, lanes
        self._loaded: dict[tuple[Emit, Names], _Loaded] = {}

    def jacobian(self, time: Numeric, state: Array, values: Values, by: Names = None) -> Array:
        """Dense, by member, row and column."""
        shape = self._system.derivative_by(by).inputs.size, self._system.size
        found = self._call(DerivativeEmitter.jacobian, by, math.prod(shape), time, state, values)
        return found.reshape(*shape, found.shape[1]).T

    def jvp(self, time: Numeric, state: Array, values: Values, vector: Array, by: Names = None) -> Array:
        found = self._call(DerivativeEmitter.jvp, by, self._system.size, time, state, values, vector)
        return found.reshape(len(found), *vector.shape[1:])

    def vjp(self, time: Numeric, state: Array, values: Values, vector: Array, by: Names = None) -> Array:
        inputs = self._system.derivative_by(by).inputs.size
        found = self._call(DerivativeEmitter.vjp, by, inputs, time, state, values, vector)
        return found.reshape(len(found), *vector.shape[1:])

    def _load(self, emit: Emit, by: Names) -> _Loaded:
        key = emit, None if by is None else tuple(by)
        if key not in self._loaded:
            module, layout = jit.new_module(), Layout(self._system)
            routine = emit(DerivativeEmitter(module, self._system, layout, self._lanes, by))
            code = jit.MachineCode(module, jit.effort_for(self._system.size))
            self._loaded[key] = _Loaded(code.function(routine.function.llvm.name), layout, routine.scratch)
        return self._loaded[key]

    def _call(
        self, emit: Emit, by: Names, size: int, time: Numeric, state: Array, values: Values, vector: Array | None = None
    ) -> Array:
        """The result, of this size, by place and member."""
        system, lanes, (function, layout, scratch) = self._system, self._lanes, self._load(emit, by)
        places = [scratch, layout.length]
        given = [(slots.RATE_TIME, np.reshape(time, (1, -1))), (layout.trial, state)]
        if vector is not None:
            places.append(layout.length + size)
            given.append((places[-1], vector))
        members = max(math.prod(array.shape[1:]) for _, array in given)
        given += [(layout.parameters, system.parameters.pack(values, (members,))), (layout.tables, system.fixed)]
        length = layout.length + size + (0 if vector is None else len(vector)) + OVERREACH
        memory = np.zeros((length, members + -members % lanes))
        for start, array in given:
            memory[start : start + len(array), :members] = array if array.ndim > 1 else array[:, None]
        blocks = np.ascontiguousarray(memory.reshape(length, -1, lanes).swapaxes(0, 1))
        for block in blocks:
            function(*(block.ctypes.data + place * block.strides[0] for place in (0, *places)))
        result = blocks[:, layout.length : layout.length + size].swapaxes(0, 1)
        return result.reshape(size, memory.shape[1])[:, :members]
