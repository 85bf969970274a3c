"""The typed values of native code.

A `Real` holds one number for each lane, so code written with it runs one model or several side by side.
No fast-math flags are set unasked: a lane's result never depends on how many lanes there are.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from llvmlite import ir

if TYPE_CHECKING:
    from kompart.runtime.codegen.builder import Function

DOUBLE, INTEGER, BIT = ir.DoubleType(), ir.IntType(64), ir.IntType(1)
LANE = ir.IntType(32)


@dataclass(frozen=True, eq=False)
class Value:
    code: Function
    llvm: Any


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
                vector = builder.insert_element(vector, self.code.extract(value.llvm, lane), LANE(place))
            builder.store(vector, builder.bitcast(self._address(position, DOUBLE), run.as_pointer()), align=8)
