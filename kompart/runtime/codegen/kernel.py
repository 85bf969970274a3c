"""Native code that advances many runs in one call, a group of lanes at a time."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.runtime.codegen import jit
from kompart.runtime.codegen.builder import Function
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.layout import Layout


class Kernel:
    def __init__(
        self, module: Any, advance: Function, layout: Layout, tables: Array | None = None, effort: int = 2
    ) -> None:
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
        self._code = jit.MachineCode(module, effort)
        self._many = self._code.function("many")

    def advance(self, headers: Array, times: Array, rows: Array, steps: int, records: Array | None = None) -> None:
        """`headers` is by group, place and lane. `rows` is by run, and like `times` has a spare last row."""
        buffers = (headers, times, rows, self._tables if records is None else records)
        self.advance_at([array.ctypes.data for array in buffers], steps, math.prod(rows.shape[-2:]), len(headers))

    def advance_at(self, addresses: Sequence[int], steps: int, stride: int = 0, groups: int = 1) -> None:
        """Given the addresses of the headers, the times, the rows and the records."""
        local = self._local
        if not hasattr(local, "memory"):
            # A vector that straddles two cache lines takes twice as long to store.
            local.memory = np.zeros(self.layout.length * self.lanes + 8)
            local.address = local.memory.ctypes.data + -local.memory.ctypes.data % 64
        headers, *others = addresses
        self._many(local.address, *others, steps, stride, headers, groups)
