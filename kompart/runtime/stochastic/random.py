"""Random numbers in native code. Each run has its own generator, so its numbers never depend on other runs."""

from __future__ import annotations

import math

from kompart.runtime.codegen.builder import Local
from kompart.runtime.codegen.values import Buffer, Mask, Real, Word
from kompart.runtime.solvers.slots import TINY
from kompart.runtime.stochastic.seeds import WORDS

_ONE, _FRACTION = 0x3FF0_0000_0000_0000, (1 << 52) - 1
_ROOT_HALF = 0x3FE6_A09E_667F_3BCD
_SMALL_MEAN, _MOST_INVERTED = 10, 200
"""Inversion gives up at a count that only rounding could lead to."""


def logarithm(x: Real) -> Real:
    """Of a positive number, to 15 digits, in arithmetic that vectorises and is the same on every machine."""
    bits = x.bits() + (_ONE - _ROOT_HALF)
    exponent = ((bits >> 52) | 0x4330_0000_0000_0000).as_real() - (2.0**52 + 1023)
    mantissa = ((bits & _FRACTION) + _ROOT_HALF).as_real()
    s = (mantissa - 1) / (mantissa + 1)
    # Estrin's scheme, whose products need not wait for each other.
    power, terms = s * s, [x.code.real(2 / odd) for odd in range(1, 20, 2)]
    while len(terms) > 1:
        pairs = [high.call("fmuladd", power, low) for low, high in zip(terms[::2], terms[1::2], strict=False)]
        power, terms = power * power, pairs + terms[2 * len(pairs) :]
    return terms[0].call("fmuladd", s, exponent * math.log(2))


class Generator:
    """Doty-Humphrey's SFC64, which needs no multiplication and so runs in vector lanes."""

    def __init__(self, memory: Buffer, start: int) -> None:
        self._memory, self._start, self._code = memory, start, memory.code
        self._words: list[Local[Word]] = [Local(memory[start + i].bits()) for i in range(WORDS)]

    def save(self, lanes: Mask | None = None) -> None:
        for place, word in enumerate(self._words, start=self._start):
            bits = word.value.as_real()
            self._memory[place] = bits if lanes is None else lanes.select(bits, self._memory[place])

    def uniform(self) -> Real:
        """In [0, 1)."""
        a, b, c, counter = (word.value for word in self._words)
        result = a + b + counter
        following = b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + result, counter + 1
        for word, value in zip(self._words, following, strict=True):
            word.value = value
        return ((result >> 12) | _ONE).as_real() - 1

    def exponential(self) -> Real:
        return abs(logarithm(1 - self.uniform()))

    def wait(self) -> Real:
        """An exponential that is never 0, so that it is infinite when divided by a rate of 0."""
        return self.exponential() + TINY

    def poisson(self, mean: Real) -> Real:
        """For one lane: by inversion if the mean is small, and else by Hörmann's transformed rejection (PTRS).

        The numbers in it are his.
        """
        code = self._code
        count = Local(code.real(0))
        with code.if_any((mean > 0) & (mean < _SMALL_MEAN)):
            drawn = self.uniform()
            # The chance of 0 is more than 1 − mean, which spares most short leaps the exponential.
            with code.if_any(drawn > 1 - mean):
                term = Local((-mean).call("exp"))
                left = Local(drawn - term.value)
                with code.while_any(lambda: (left.value > 0) & (count.value < _MOST_INVERTED)):
                    count.value += 1
                    term.value *= mean / count.value
                    left.value -= term.value
        wanted = Local(mean >= _SMALL_MEAN)
        with code.while_any(lambda: wanted.value):
            b = 0.931 + 2.53 * mean.call("sqrt")
            a = -0.059 + 0.02483 * b
            u, v = self.uniform() - 0.5, 1 - self.uniform()
            edge = 0.5 - abs(u)
            k = count.value = ((2 * a / edge + b) * u + mean + 0.43).call("floor")
            wanted.value = ~((edge >= 0.07) & (v <= 0.9277 - 3.6224 / (b - 2)))
            with code.if_any(wanted.value & (k >= 0) & ((edge >= 0.013) | (v <= edge))):
                height = logarithm(v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b))
                wanted.value = height > k * logarithm(mean) - mean - _log_factorial(k)
        return count.value


def _log_factorial(k: Real) -> Real:
    """Stirling's series at k + 5, where it has ten digits."""
    x = k + 6
    inverse = 1 / (x * x)
    series = (1 / 12 - (1 / 360 - (1 / 1260 - inverse / 1680) * inverse) * inverse) / x
    steps = (k + 1) * (k + 2) * (k + 3) * (k + 4) * (k + 5)
    return (x - 0.5) * logarithm(x) - x + 0.5 * math.log(2 * math.pi) + series - logarithm(steps)
