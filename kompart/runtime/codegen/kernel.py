"""Native code that advances many runs in one call, a group of lanes at a time."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.runtime.codegen import jit
from kompart.runtime.codegen.builder import Function
from kompart.runtime.codegen.values import INTEGER, Buffer, Integer
from kompart.runtime.solvers.layout import Layout

if TYPE_CHECKING:
    from kompart.runtime.solvers.solver import Stops


def emit_many(inner: Function, layout: Layout) -> None:
    """many(…, headers, groups) calls `inner` for each group. Its arguments begin with those of a solver."""
    inner.llvm.attributes.add("noinline")
    kinds: list[Literal["buffer", "index"]] = ["index" if a.type == INTEGER else "buffer" for a in inner.llvm.args]
    code = Function(inner.llvm.module, "many", [*kinds, "buffer", "index"], inner.lanes)
    (memory, _, rows, *_, headers), (_, stride, *_, groups) = code.buffers, code.indices
    arguments: list[Buffer | Integer] = [Integer(code, argument) for argument in code.llvm.args[:-2]]
    with code.loop(groups) as group:
        header, arguments[2] = headers.starting_at(group * layout.header), rows.starting_at(group * stride)
        code.copy(memory, header, layout.header)
        code.call(inner, *arguments)
        code.copy(header, memory, layout.header)
    code.finish()


class Kernel:
    def __init__(
        self, module: Any, advance: Function, layout: Layout, tables: Array | None = None, effort: int = 2
    ) -> None:
        self.layout, self.lanes = layout, advance.lanes
        self.tables = np.zeros(1) if tables is None else tables
        self._local = threading.local()
        emit_many(advance, layout)
        self._code = jit.MachineCode(module, effort)
        self._many, self.address = self._code.function("many"), self._code.address(advance.llvm.name)
        """The address is that of the solver's `advance`, for native code that calls it."""

    def advance(
        self, headers: Array, times: Array, rows: Array, steps: int, stops: Stops | None, records: Array | None = None
    ) -> None:
        """`headers` is by group, place and lane. `rows` is by run, and like `times` has a spare last row."""
        buffers = (headers, times, rows, self.tables if records is None else records)
        addresses = [array.ctypes.data for array in buffers]
        self.advance_at(addresses, steps, stops, math.prod(rows.shape[-2:]), len(headers))

    def advance_at(
        self, addresses: Sequence[int], steps: int, stops: Stops | None, stride: int = 0, groups: int = 1
    ) -> None:
        """Given the addresses of the headers, the times, the rows and the records."""
        local = self._local
        if not hasattr(local, "memory"):
            # A vector that straddles two cache lines takes twice as long to store.
            local.memory = np.zeros(self.layout.length * self.lanes + 8)
            local.address = local.memory.ctypes.data + -local.memory.ctypes.data % 64
        headers, *others = addresses
        if stops is None:
            self._many(local.address, *others, steps, stride, headers, groups)
        else:
            stops.code.many(local.address, *others, steps, stride, *stops.addresses, self.address, headers, groups)
