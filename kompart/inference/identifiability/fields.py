"""The two kinds of numbers that the test computes with.

Rational equations are solved exactly, modulo a prime. Any other needs real numbers: exp(a) exp(b) = exp(a + b) and
sqrt(2)² = 2 then hold by themselves. Those are Arb's balls, each a midpoint of many digits with a proved error bound.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from random import Random
from typing import Any, NamedTuple, TypeAlias

import flint

Scalar: TypeAlias = Any
"""An `nmod` or an `arb`."""
Vector: TypeAlias = Any
"""Scalars as the coefficients of a polynomial, which FLINT adds and scales in one call."""
Rows: TypeAlias = Sequence[Sequence[Scalar]]

PRIMES = (2**62 - 57, 2**62 - 87)
_RANDOM_BITS = 128
_LARGEST_DENOMINATOR = 10**12
"""Of a coefficient that is recognised from its digits."""


class ImpreciseError(Exception):
    """Too few digits are left to tell a small number from 0."""


class Neighbourhood(NamedTuple):
    """Where a real value is drawn: within the share `width` of the centre, and within the range."""

    centre: float
    width: float
    low: float
    high: float


class Field(ABC):
    zero: Scalar
    one: Scalar
    cost: float
    """Of a multiplication and an addition, in units of counted work."""
    entry_cost: float
    """The same for each entry of a vector."""
    elimination_cost: float
    """The same within `reduced`."""

    @contextmanager
    def active(self) -> Iterator[None]:
        """All arithmetic is done within it."""
        yield

    @abstractmethod
    def number(self, value: Fraction) -> Scalar: ...

    @abstractmethod
    def draw(self, generator: Random, near: Neighbourhood) -> Scalar: ...

    @abstractmethod
    def vector(self, entries: Sequence[Scalar]) -> Vector: ...

    @abstractmethod
    def is_zero(self, value: Scalar) -> bool: ...

    @abstractmethod
    def fraction(self, value: Scalar) -> Fraction | None:
        """The simple fraction that it may be."""

    @abstractmethod
    def reduced(self, rows: Rows) -> dict[int, list[Scalar]]:
        """The reduced row echelon form, with each row under the column of its pivot."""

    def function(self, kind: str, arguments: Sequence[Scalar]) -> Scalar | None:
        """None where it has no power series."""
        return None if self.is_zero(arguments[0]) else self.one / arguments[0]

    def entries(self, vector: Vector, width: int) -> list[Scalar]:
        found = vector.coeffs()
        return [*found, *[self.zero] * (width - len(found))]

    def null_space(self, reduced: dict[int, list[Scalar]], width: int) -> dict[int, list[Scalar]]:
        """A basis, with one vector for each column that has no pivot."""
        return {
            free: [
                -reduced[column][free] if column in reduced else self.one if column == free else self.zero
                for column in range(width)
            ]
            for free in range(width)
            if free not in reduced
        }


class Residues(Field):
    cost, entry_cost, elimination_cost = 1, 0.03, 0.005

    def __init__(self, prime: int) -> None:
        self._prime = prime
        self.zero, self.one = flint.nmod(0, prime), flint.nmod(1, prime)

    def number(self, value: Fraction) -> Scalar:
        if value.denominator % self._prime == 0:
            raise ImpreciseError
        return flint.nmod(value.numerator * pow(value.denominator, -1, self._prime) % self._prime, self._prime)

    def draw(self, generator: Random, near: Neighbourhood) -> Scalar:
        return flint.nmod(generator.randrange(1, self._prime), self._prime)

    def vector(self, entries: Sequence[Scalar]) -> Vector:
        return flint.nmod_poly(list(entries), self._prime)

    def is_zero(self, value: Scalar) -> bool:
        return not value

    def fraction(self, value: Scalar) -> Fraction | None:
        """Rational reconstruction: Euclid's algorithm, stopped half way."""
        bound = math.isqrt(self._prime // 2)
        (before, top), (earlier, bottom) = (self._prime, int(value)), (0, 1)
        while top > bound:
            quotient = before // top
            before, top, earlier, bottom = top, before - quotient * top, bottom, earlier - quotient * bottom
        return Fraction(top, bottom) if abs(bottom) <= bound else None

    def reduced(self, rows: Rows) -> dict[int, list[Scalar]]:
        if not rows:
            return {}
        matrix, rank = flint.nmod_mat([list(row) for row in rows], self._prime).rref()
        return {next(i for i, entry in enumerate(row) if entry): row for row in matrix.tolist()[:rank]}


class Balls(Field):
    """A ball that does not hold 0 is surely not 0. One that does is taken for 0, while half the digits are left."""

    def __init__(self, bits: int) -> None:
        self.bits = bits
        self.zero, self.one = flint.arb(0), flint.arb(1)
        self.entry_cost = 1 + (bits / 1000) ** 1.6
        self.cost = self.elimination_cost = 1 + self.entry_cost

    @contextmanager
    def active(self) -> Iterator[None]:
        before, flint.ctx.prec = flint.ctx.prec, self.bits
        try:
            yield
        finally:
            flint.ctx.prec = before

    def number(self, value: Fraction) -> Scalar:
        return flint.arb(value.numerator) / value.denominator

    def draw(self, generator: Random, near: Neighbourhood) -> Scalar:
        centre, reach = near.centre, abs(near.centre) * near.width
        low, high = max(centre - reach, near.low), min(centre + reach, near.high)
        if low >= high:
            low, high = centre - reach, centre + reach
        share = Fraction(generator.getrandbits(_RANDOM_BITS), 2**_RANDOM_BITS)
        return self.number(Fraction(low) + Fraction(high - low) * share)

    def vector(self, entries: Sequence[Scalar]) -> Vector:
        return flint.arb_poly(list(entries))

    def is_zero(self, value: Scalar) -> bool:
        if not value.is_finite():
            raise ImpreciseError
        return bool(value.contains(self.zero))

    def function(self, kind: str, arguments: Sequence[Scalar]) -> Scalar | None:
        if kind == "inverse":
            return super().function(kind, arguments)
        value = flint.arb.pi() if kind == "pi" else getattr(arguments[0], kind)()
        return value if value.is_finite() else None

    def fraction(self, value: Scalar) -> Fraction | None:
        if self.is_zero(value):
            return Fraction(0)
        if not 1 / _LARGEST_DENOMINATOR < abs(value) < _LARGEST_DENOMINATOR:
            return None
        mantissa, exponent = value.mid().man_exp()
        found = (int(mantissa) * Fraction(2) ** int(exponent)).limit_denominator(_LARGEST_DENOMINATOR)
        return found if self.is_zero(value - self.number(found)) else None

    def reduced(self, rows: Rows) -> dict[int, list[Scalar]]:
        waiting = []
        for row in rows:
            if sizes := [abs(entry.mid()) for entry in row if not self.is_zero(entry)]:
                largest = max(sizes)
                waiting.append([entry / largest for entry in row])
        done: dict[int, list[Scalar]] = {}
        for column in range(len(rows[0]) if rows else 0):
            usable = [i for i, row in enumerate(waiting) if not self.is_zero(row[column])]
            if not usable:
                continue
            chosen = waiting.pop(max(usable, key=lambda i: abs(waiting[i][column].mid())))
            pivot = chosen[column]
            if pivot.rel_accuracy_bits() < self.bits // 2:
                raise ImpreciseError
            chosen = [self.zero] * column + [self.one] + [entry / pivot for entry in chosen[column + 1 :]]
            for row in (*waiting, *done.values()):
                factor, later = row[column], slice(column + 1, None)
                row[later] = [entry - factor * other for entry, other in zip(row[later], chosen[later], strict=True)]
                row[column] = self.zero
            done[column] = chosen
        return done
