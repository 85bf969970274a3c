"""Random numbers in native code. Each run has its own generator, so its numbers never depend on other runs."""

from __future__ import annotations

import math
from collections.abc import Sequence

from kompart.runtime.codegen.builder import Local
from kompart.runtime.codegen.values import Buffer, Mask, Real, Word
from kompart.runtime.solvers.slots import TINY
from kompart.runtime.stochastic.elementary import ONE_BITS, logarithm
from kompart.runtime.stochastic.seeds import WORDS

_SMALL_MEAN, _MOST_INVERTED = 10, 200
"""Inversion gives up at a count that only rounding could lead to."""


class Generator:
    """Doty-Humphrey's SFC64, which needs no multiplication and so runs in vector lanes."""

    def __init__(self, memory: Buffer, start: int) -> None:
        self._memory, self._start, self._code = memory, start, memory.code
        self._words: list[Local[Word]] = [Local(memory[start + i].bits()) for i in range(WORDS)]

    def save(self, lanes: Mask | None = None) -> None:
        for place, word in enumerate(self._words, start=self._start):
            bits = word.value.as_real()
            self._memory[place] = bits if lanes is None else lanes.select(bits, self._memory[place])

    def follow(self, other: Generator, lanes: Mask) -> None:
        """These lanes take the other's state."""
        self._take([word.value for word in other._words], lanes)

    def _take(self, values: Sequence[Word], lanes: Mask | None) -> None:
        for word, value in zip(self._words, values, strict=True):
            word.value = value if lanes is None else lanes.select(value.as_real(), word.value.as_real()).bits()

    def uniform(self, lanes: Mask | None = None) -> Real:
        """In [0, 1). If `lanes` are given, the generators of the others stay as they are."""
        a, b, c, counter = (word.value for word in self._words)
        result = a + b + counter
        following = b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + result, counter + 1
        self._take(following, lanes)
        return ((result >> 12) | ONE_BITS).as_real() - 1

    def exponential(self, lanes: Mask | None = None) -> Real:
        return abs(logarithm(1 - self.uniform(lanes)))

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
