"""A thin typed layer over llvmlite's builder.

A `Real` holds one number for each lane, so code written with it runs one model or several side by side.
No fast-math flags are set unasked: a lane's result never depends on how many lanes there are.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

DOUBLE, INTEGER, BIT = ir.DoubleType(), ir.IntType(64), ir.IntType(1)
_LANE = ir.IntType(32)
_ARGUMENTS = {"buffer": DOUBLE.as_pointer(), "index": INTEGER}


@dataclass(frozen=True, eq=False)
class Value:
    code: Function
    llvm: Any


V = TypeVar("V", bound=Value)


class Mask(Value):
    def __and__(self, other: Mask) -> Mask:
        return Mask(self.code, self.code.builder.and_(self.llvm, other.llvm))

    def __or__(self, other: Mask) -> Mask:
        return Mask(self.code, self.code.builder.or_(self.llvm, other.llvm))

    def __invert__(self) -> Mask:
        return Mask(self.code, self.code.builder.xor(self.llvm, self.code.constant(BIT, 1)))

    def select(self, then: Real | float, otherwise: Real | float) -> Real:
        code = self.code
        return Real(code, code.builder.select(self.llvm, code.real(then).llvm, code.real(otherwise).llvm))

    def in_every_lane(self) -> Mask:
        """A condition on indices, as one on lanes."""
        return Mask(self.code, self.code.pack([self.llvm] * self.code.lanes))

    def in_some_lane(self) -> Mask:
        """A condition on lanes, as one on indices."""
        return Mask(self.code, self.in_any_lane())

    def as_index(self) -> Integer:
        return Integer(self.code, self.code.builder.zext(self.llvm, INTEGER))

    def in_any_lane(self) -> Any:
        if self.llvm.type == BIT:
            return self.llvm
        bits = self.code.builder.bitcast(self.llvm, ir.IntType(self.code.lanes))
        return self.code.builder.icmp_unsigned("!=", bits, bits.type(0))


def _arithmetic(instruction: str, reflected: bool = False) -> Callable[[Real, Real | float], Real]:
    def method(left: Real, right: Real | float) -> Real:
        operands = [left.llvm, left.code.real(right).llvm]
        if reflected:
            operands.reverse()
        return Real(left.code, getattr(left.code.builder, instruction)(*operands))

    return method


def _relation(sign: str) -> Callable[[Real, Real | float], Mask]:
    return lambda left, right: left.compare(sign, right)


class Real(Value):
    __add__ = __radd__ = _arithmetic("fadd")
    __mul__ = __rmul__ = _arithmetic("fmul")
    __sub__, __rsub__ = _arithmetic("fsub"), _arithmetic("fsub", reflected=True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv"), _arithmetic("fdiv", reflected=True)
    __lt__, __le__, __gt__, __ge__ = _relation("<"), _relation("<="), _relation(">"), _relation(">=")

    def compare(self, sign: str, other: Real | float) -> Mask:
        """As in IEEE arithmetic, a NaN is unequal to everything and fails every other test."""
        builder = self.code.builder
        test = builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered
        return Mask(self.code, test(sign, self.llvm, self.code.real(other).llvm))

    def plus_in_any_order(self, other: Real) -> Real:
        """Lets a long sum be vectorised. Only for code that always runs in one lane."""
        return Real(self.code, self.code.builder.fadd(self.llvm, other.llvm, flags=["reassoc", "contract"]))

    def __neg__(self) -> Real:
        return Real(self.code, self.code.builder.fneg(self.llvm))

    def __abs__(self) -> Real:
        return self.call("fabs")

    def call(self, intrinsic: str, *others: Real | float) -> Real:
        code = self.code
        arguments = [self.llvm, *(code.real(other).llvm for other in others)]
        name = f"llvm.{intrinsic}.f64" if code.lanes == 1 else f"llvm.{intrinsic}.v{code.lanes}f64"
        return Real(code, code.call_external(name, self.llvm.type, arguments))

    def at_least(self, other: Real | float) -> Real:
        return (self < other).select(other, self)

    def at_most(self, other: Real | float) -> Real:
        return (self > other).select(other, self)

    def bits(self) -> Word:
        return Word(self.code, self.code.builder.bitcast(self.llvm, self.code.typed(INTEGER)))

    def lane_as_index(self, lane: int) -> Integer:
        return Integer(self.code, self.code.builder.fptosi(self.code.extract(self.llvm, lane), INTEGER))


def _bitwise(instruction: str) -> Callable[[Word, Word | int], Word]:
    def method(left: Word, right: Word | int) -> Word:
        other = right.llvm if isinstance(right, Word) else left.code.constant(INTEGER, right)
        return Word(left.code, getattr(left.code.builder, instruction)(left.llvm, other))

    return method


class Word(Value):
    """64 bits in each lane. Sums wrap around."""

    __add__, __and__, __or__, __xor__ = _bitwise("add"), _bitwise("and_"), _bitwise("or_"), _bitwise("xor")
    __lshift__, __rshift__ = _bitwise("shl"), _bitwise("lshr")

    def at_least(self, other: Word) -> Word:
        builder = self.code.builder
        return Word(self.code, builder.select(builder.icmp_signed("<", self.llvm, other.llvm), other.llvm, self.llvm))

    def as_real(self) -> Real:
        return Real(self.code, self.code.builder.bitcast(self.llvm, self.code.real_type))


class Integer(Value):
    """A whole number that all lanes share."""

    def __add__(self, other: Integer | int) -> Integer:
        return Integer(self.code, self.code.builder.add(self.llvm, self.code.index(other).llvm, flags=["nsw"]))

    def __mul__(self, other: Integer | int) -> Integer:
        return Integer(self.code, self.code.builder.mul(self.llvm, self.code.index(other).llvm, flags=["nsw"]))

    __radd__, __rmul__ = __add__, __mul__

    def compare(self, sign: str, other: Integer | int) -> Mask:
        return Mask(self.code, self.code.builder.icmp_signed(sign, self.llvm, self.code.index(other).llvm))

    def __lt__(self, other: Integer | int) -> Mask:
        return self.compare("<", other)

    def divided(self, divisor: int) -> tuple[Integer, Integer]:
        """Quotient and remainder, of an index that is not negative."""
        builder = self.code.builder
        return Integer(self.code, builder.udiv(self.llvm, INTEGER(divisor))), Integer(
            self.code, builder.urem(self.llvm, INTEGER(divisor))
        )

    def at_most(self, other: Integer) -> Integer:
        return Integer(self.code, self.code.builder.select((self < other).llvm, self.llvm, other.llvm))

    def as_real(self) -> Real:
        return Real(self.code, self.code.pack([self.code.builder.sitofp(self.llvm, DOUBLE)] * self.code.lanes))

    def clamped(self, last: int) -> tuple[Integer, Mask]:
        """Itself if it lies in 0..last, and else 0; and whether it does."""
        builder = self.code.builder
        inside = builder.icmp_unsigned("<=", self.llvm, INTEGER(last))
        return Integer(self.code, builder.select(inside, self.llvm, INTEGER(0))), Mask(self.code, inside)


class Buffer(Value):
    """Doubles in memory. Subscripts count `Real`s; `shifted` and the methods after it count single doubles."""

    def _address(self, position: Integer | int, typed: Any) -> Any:
        builder = self.code.builder
        start = self.llvm if typed == DOUBLE else builder.bitcast(self.llvm, typed.as_pointer())
        return builder.gep(start, [self.code.index(position).llvm], inbounds=True)

    def __getitem__(self, position: Integer | int) -> Real:
        return Real(self.code, self.code.builder.load(self._address(position, self.code.real_type), align=8))

    def __setitem__(self, position: Integer | int, value: Real | float) -> None:
        self.code.builder.store(self.code.real(value).llvm, self._address(position, self.code.real_type), align=8)

    def starting_at(self, position: Integer | int) -> Buffer:
        return Buffer(self.code, self._address(position * self.code.lanes, DOUBLE))

    def shifted(self, doubles: Integer) -> Buffer:
        return Buffer(self.code, self._address(doubles, DOUBLE))

    def take_block(self, source: Buffer, doubles: int) -> None:
        """Copies them in one go, which is quick to compile too."""
        arguments = [self.llvm, source.llvm, INTEGER(8 * doubles), BIT(0)]
        self.code.call_external("llvm.memcpy.p0.p0.i64", ir.VoidType(), arguments)

    def gather(self, positions: Sequence[Integer]) -> Real:
        code = self.code
        return Real(code, code.pack([code.builder.load(self._address(p, DOUBLE)) for p in positions]))

    def scatter(self, positions: Sequence[Integer], *values: Real) -> None:
        """Each lane's values go side by side from its position on, in one store."""
        builder, run = self.code.builder, ir.VectorType(DOUBLE, len(values))
        for lane, position in enumerate(positions):
            vector = run(ir.Undefined)
            for place, value in enumerate(values):
                vector = builder.insert_element(vector, self.code.extract(value.llvm, lane), _LANE(place))
            builder.store(vector, builder.bitcast(self._address(position, DOUBLE), run.as_pointer()), align=8)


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
    hints = (["llvm.loop.unroll.disable"], ["llvm.loop.interleave.count", _LANE(1)])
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
        return value if self.lanes == 1 else self.builder.extract_element(value, _LANE(lane))

    def pack(self, scalars: Sequence[Any]) -> Any:
        if self.lanes == 1:
            return scalars[0]
        vector = self.typed(scalars[0].type)(ir.Undefined)
        for lane, scalar in enumerate(scalars):
            vector = self.builder.insert_element(vector, scalar, _LANE(lane))
        return vector

    def call_external(self, name: str, result: Any, arguments: Sequence[Any]) -> Any:
        module = self.llvm.module
        signature = ir.FunctionType(result, [argument.type for argument in arguments])
        return self.builder.call(module.globals.get(name) or ir.Function(module, signature, name), arguments)

    def call(self, other: Function, *arguments: Buffer | Integer | int) -> None:
        self.builder.call(other.llvm, [(a if isinstance(a, Buffer) else self.index(a)).llvm for a in arguments])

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
