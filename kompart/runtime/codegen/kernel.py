"""Native code that advances many runs in one call, a group of lanes at a time."""

from __future__ import annotations

import math
import threading
from typing import Any

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.runtime.codegen import jit
from kompart.runtime.codegen.builder import Function
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.layout import Layout


class Kernel:
    def __init__(self, module: Any, advance: Function, layout: Layout, tables: Array | None = None) -> None:
        self.layout, self.lanes = layout, advance.lanes
        self._tables = np.zeros(1) if tables is None else tables
        self._local = threading.local()
        advance.llvm.attributes.add("noinline")
        code = Function(module, "many", [*slots.ADVANCE, "buffer", "index"], self.lanes)
        memory, times, rows, tables_at, headers = code.buffers
        steps, stride, groups = code.indices
        with code.loop(groups) as group:
            header = headers.starting_at(group * layout.header)
            code.copy(memory, header, layout.header)
            code.call(advance, memory, times, rows.starting_at(group * stride), tables_at, steps, stride)
            code.copy(header, memory, layout.header)
        code.finish()
        self._code = jit.MachineCode(module, effort=2)
        self._many = self._code.function("many")

    def advance(self, headers: Array, times: Array, rows: Array, steps: int, records: Array | None = None) -> None:
        """`headers` is by group, place and lane. `rows` is by run, and like `times` has a spare last row."""
        if not hasattr(self._local, "memory"):
            # A vector that straddles two cache lines takes twice as long to store.
            block = np.zeros(self.layout.length * self.lanes + 8)
            self._local.memory = block[-block.ctypes.data % 64 // 8 :]
        buffers = (self._local.memory, times, rows, self._tables if records is None else records)
        self._many(
            *(array.ctypes.data for array in buffers),
            steps,
            math.prod(rows.shape[-2:]),
            headers.ctypes.data,
            len(headers),
        )
