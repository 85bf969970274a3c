"""A thin typed layer over llvmlite's builder: functions, local variables and control flow."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Generic, Literal, TypeVar

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from kompart.runtime.codegen.values import BIT, DOUBLE, INTEGER, LANE, Buffer, Integer, Mask, Real, Value

_ARGUMENTS = {"buffer": DOUBLE.as_pointer(), "index": INTEGER}

V = TypeVar("V", bound=Value)


class Local(Generic[V]):
    def __init__(self, initial: V) -> None:
        self._kind, self._code = type(initial), initial.code
        with self._code.builder.goto_block(self._code.llvm.entry_basic_block):
            self._slot = self._code.builder.alloca(initial.llvm.type)
        self.value = initial

    @property
    def value(self) -> V:
        return self._kind(self._code, self._code.builder.load(self._slot))

    @value.setter
    def value(self, new: V) -> None:
        self._code.builder.store(new.llvm, self._slot)


def _kept_rolled(module: Any) -> Any:
    hints = (["llvm.loop.unroll.disable"], ["llvm.loop.interleave.count", LANE(1)])
    node = module.add_metadata([str(len(module.metadata)), *map(module.add_metadata, hints)])
    # LLVM knows a loop's node by its first operand, which is the node itself.
    node.operands = (node, *node.operands[1:])
    return node


class Function:
    """A native function under construction. It returns nothing, and its buffers never overlap."""

    def __init__(self, module: Any, name: str, arguments: Sequence[Literal["buffer", "index"]], lanes: int) -> None:
        self.lanes = lanes
        self.unrolls = True
        self.real_type = self.typed(DOUBLE)
        signature = ir.FunctionType(ir.VoidType(), [_ARGUMENTS[kind] for kind in arguments])
        self.llvm = ir.Function(module, signature, name)
        self.llvm.attributes.add("nounwind")
        self.builder = ir.IRBuilder(self.llvm.append_basic_block())
        body = self.llvm.append_basic_block()
        self.builder.branch(body)
        self.builder.position_at_end(body)
        self.buffers = [Buffer(self, argument) for argument in self.llvm.args if argument.type != INTEGER]
        self.indices = [Integer(self, argument) for argument in self.llvm.args if argument.type == INTEGER]
        for buffer in self.buffers:
            buffer.llvm.add_attribute("noalias")

    def finish(self) -> None:
        self.builder.ret_void()

    def typed(self, scalar: Any) -> Any:
        return scalar if self.lanes == 1 else ir.VectorType(scalar, self.lanes)

    def constant(self, scalar: Any, value: float) -> Any:
        return scalar(value) if self.lanes == 1 else self.typed(scalar)([value] * self.lanes)

    def constants(self, values: NDArray[np.float64]) -> Buffer:
        """A buffer that is part of the code, and gives every lane the same numbers."""
        module, content = self.llvm.module, bytearray(np.repeat(values.astype(float), self.lanes).tobytes())
        stored = ir.GlobalVariable(module, ir.ArrayType(ir.IntType(8), len(content)), module.get_unique_name("table"))
        stored.initializer, stored.global_constant = stored.value_type(content), True
        stored.linkage, stored.align = "private", 8
        return Buffer(self, stored.bitcast(_ARGUMENTS["buffer"]))

    def real(self, value: Real | float) -> Real:
        return value if isinstance(value, Real) else Real(self, self.constant(DOUBLE, float(value)))

    def mask(self, value: bool) -> Mask:
        return Mask(self, self.constant(BIT, int(value)))

    def index(self, value: Integer | int) -> Integer:
        return value if isinstance(value, Integer) else Integer(self, INTEGER(value))

    def extract(self, value: Any, lane: int) -> Any:
        return value if self.lanes == 1 else self.builder.extract_element(value, LANE(lane))

    def pack(self, scalars: Sequence[Any]) -> Any:
        if self.lanes == 1:
            return scalars[0]
        vector = self.typed(scalars[0].type)(ir.Undefined)
        for lane, scalar in enumerate(scalars):
            vector = self.builder.insert_element(vector, scalar, LANE(lane))
        return vector

    def call_external(self, name: str, result: Any, arguments: Sequence[Any]) -> Any:
        module = self.llvm.module
        signature = ir.FunctionType(result, [argument.type for argument in arguments])
        return self.builder.call(module.globals.get(name) or ir.Function(module, signature, name), arguments)

    def call(self, other: Function, *arguments: Buffer | Integer | int) -> None:
        self.builder.call(other.llvm, [(a if isinstance(a, Buffer) else self.index(a)).llvm for a in arguments])

    def call_address(self, address: Integer, *arguments: Buffer | Integer) -> None:
        """A function that another module holds."""
        signature = ir.FunctionType(ir.VoidType(), [argument.llvm.type for argument in arguments])
        self.builder.call(self.builder.inttoptr(address.llvm, signature.as_pointer()), [a.llvm for a in arguments])

    def copy(self, target: Buffer, source: Buffer, count: int) -> None:
        with self.loop(count) as i:
            target[i] = source[i]

    def clear(self, buffer: Buffer, stop: int, start: int = 0) -> None:
        with self.loop(stop, start) as i:
            buffer[i] = 0

    def weighted_sum(self, terms: Iterable[tuple[float, Real]]) -> Real:
        (weight, first), *others = terms
        total = first * weight
        for weight, value in others:
            total = value.call("fmuladd", weight, total)
        return total

    @contextmanager
    def if_any(self, condition: Mask) -> Iterator[None]:
        with self.builder.if_then(condition.in_any_lane()):
            yield

    def choose(self, value: Integer, starts: Sequence[int], emit: Callable[[int], None], first: int = 0) -> None:
        """Emits the code for each of the ranges that begin at `starts`, behind a binary search for the value."""
        middle = len(starts) // 2
        if middle:
            with self.builder.if_else((value < starts[middle]).llvm) as (below, above):
                with below:
                    self.choose(value, starts[:middle], emit, first)
                with above:
                    self.choose(value, starts[middle:], emit, first + middle)
        elif starts:
            emit(first)

    @contextmanager
    def while_any(self, condition: Callable[[], Mask]) -> Iterator[None]:
        test, body, after = (self.llvm.append_basic_block() for _ in range(3))
        self.builder.branch(test)
        self.builder.position_at_end(test)
        self.builder.cbranch(condition().in_any_lane(), body, after)
        self.builder.position_at_end(body)
        yield
        back = self.builder.branch(test)
        if not self.unrolls:
            back.set_metadata("llvm.loop", _kept_rolled(self.llvm.module))
        self.builder.position_at_end(after)

    @contextmanager
    def loop(self, stop: Integer | int, start: Integer | int = 0) -> Iterator[Integer]:
        counter = Local(self.index(start))
        with self.while_any(lambda: counter.value < stop):
            yield counter.value
            counter.value += 1
