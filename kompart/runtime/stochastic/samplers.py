"""Exact binomial, Poisson and gamma numbers in vector lanes.

A lane's generator moves only when that lane draws, so its numbers depend neither on the other lanes nor on their count.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from kompart.runtime.codegen.builder import Function, Local
from kompart.runtime.codegen.values import Buffer, Mask, Real
from kompart.runtime.stochastic.elementary import decay, expm1, log1p, logarithm, polynomial, sine
from kompart.runtime.stochastic.layout import JumpLayout
from kompart.runtime.stochastic.random import Generator

_INVERTED_IN_LANES, _INVERTED_ALONE = 72, 32
"""About the mean from which rejection is quicker than inversion. In lanes, all wait for the last to accept."""
_MOST_TERMS, _TERMS_AT_ONCE = 256, 8
"""Inversion gives up at a count that only rounding could lead to."""
_POISSON_ODDS = 2.0**-80
"""At these odds, the binomial distribution is Poisson's to far more digits than a float has."""
_WHOLE = 2.0**52
"""Adding a whole number to this float's bits adds it to the float."""


class Counts:
    """Draws whole numbers by calls to native functions. A lane with no trials draws nothing, and gets 0.

    The functions pass their numbers in memory. Rare work has a function of its own, so that it costs nothing until
    it is needed.
    """

    def __init__(self, module: Any, layout: JumpLayout, lanes: int, is_always_alone: bool) -> None:
        self._module, self._generator, self._lanes = module, layout.generator, lanes
        self._trials, self._odds, self._hazard, self._count, self._height = (layout.reserve(1) for _ in range(5))
        self._limit = _INVERTED_ALONE if is_always_alone else _INVERTED_IN_LANES
        self._exact_test = self._function("exact_test", self._test_exactly)
        self._rejection = self._function("rejection", self._reject)
        self._binomial = self._function("binomial", self._draw)

    def leaving(self, memory: Buffer, trials: Real, hazard: Real) -> Real:
        """Binomial, with the probability 1 − exp(−hazard)."""
        return self._call(memory, trials, expm1(hazard), hazard)

    def share(self, memory: Buffer, trials: Real, odds: Real) -> Real:
        """Binomial, with the probability odds / (1 + odds). The odds may be infinite."""
        return self._call(memory, trials, odds, log1p(odds))

    def poisson(self, memory: Buffer, mean: Real) -> Real:
        return self._call(memory, mean * (1 / _POISSON_ODDS), _POISSON_ODDS, _POISSON_ODDS)

    def _call(self, memory: Buffer, trials: Real, odds: Real | float, hazard: Real | float) -> Real:
        memory[self._trials], memory[self._odds], memory[self._hazard] = trials, odds, hazard
        memory.code.call(self._binomial, memory)
        return memory[self._count]

    def _function(self, name: str, emit: Callable[[Buffer], None]) -> Function:
        code = Function(self._module, name, ["buffer"], self._lanes)
        code.llvm.attributes.add("noinline")
        code.unrolls = False
        emit(code.buffers[0])
        code.finish()
        return code

    def _draw(self, memory: Buffer) -> None:
        """The hazard is log(1 + odds). Where successes are the more likely, the failures are drawn."""
        code, trials = memory.code, memory[self._trials]
        odds, hazard, count = Local(memory[self._odds]), Local(memory[self._hazard]), Local(code.real(0))
        is_turned = (odds.value > 1) & (trials > 0)
        with code.if_any(is_turned):
            memory[self._odds] = odds.value = is_turned.select(1 / odds.value, odds.value)
            hazard.value = is_turned.select(log1p(odds.value), hazard.value)
        exponent = trials * hazard.value
        is_small, is_large = (exponent > 0) & (exponent < self._limit), exponent >= self._limit
        with code.if_any(is_small):
            random = Generator(memory, self._generator)
            left = is_small.select(random.uniform(is_small) - decay(exponent), -1)
            random.save()
            count.value = _by_inversion(left, trials, odds.value, decay(exponent))
        with code.if_any(is_large):
            memory[self._trials] = is_large.select(trials, 0)
            code.call(self._rejection, memory)
            count.value += memory[self._count]
        with code.if_any(is_turned):
            count.value = is_turned.select(trials - count.value, count.value)
        memory[self._count] = count.value

    def _reject(self, memory: Buffer) -> None:
        """Hörmann's transformed rejection (BTRS), for odds of at most 1. The numbers in it are his."""
        code, law = memory.code, _Binomial(memory[self._trials], memory[self._odds])
        spread = (law.trials * law.p * law.q).call("sqrt")
        b = 1.15 + 2.53 * spread
        a, top = -0.0873 + 0.0248 * b + 0.01 * law.p, (2.83 + 5.1 / b) * spread
        at_mode, doubt_at_mode = law.rough_logarithm(law.mode)
        # All lanes go on drawing from a copy, so that a try need not wait for the verdict on the one before.
        random, ahead = Generator(memory, self._generator), Generator(memory, self._generator)
        count = Local((law.trials > 0).select(-1, 0))
        with code.while_any(lambda: count.value <= -1):
            u, v, is_wanted = ahead.uniform() - 0.5, 1 - ahead.uniform(), count.value < 0
            random.follow(ahead, is_wanted)
            edge = 0.5 - abs(u)
            k = ((2 * a / edge + b) * u + (law.trials * law.p + 0.5)).call("floor")
            height = logarithm(v * top * (edge * edge) / (a + b * (edge * edge)))
            rough, doubt = law.rough_logarithm(k)
            margin = Local(rough - at_mode - height)
            is_open = is_wanted & (k >= 0) & (k <= law.trials)
            proposed = is_open.select(k, count.value)
            is_close = is_open & (abs(margin.value) <= doubt + doubt_at_mode)
            with code.if_any(is_close):
                memory[self._count], memory[self._height] = k, height
                code.call(self._exact_test, memory)
                margin.value = is_close.select(memory[self._height], margin.value)
            count.value = (margin.value >= 0).select(proposed, count.value)
        memory[self._count] = count.value
        random.save()

    def _test_exactly(self, memory: Buffer) -> None:
        """Replaces the height with the margin by which the count is accepted."""
        law = _Binomial(memory[self._trials], memory[self._odds])
        memory[self._height] = law.logarithm(memory[self._count]) - law.logarithm(law.mode) - memory[self._height]


def _by_inversion(first_left: Real, trials: Real, odds: Real, chance_of_none: Real) -> Real:
    """Takes the probabilities of 0, 1, 2 and so on from a uniform number, and counts how many fit into it.

    The first has been taken already. Sign bits do the counting, which is quicker than comparisons are.
    """
    code = trials.code
    reciprocals, less = code.constants(1 / np.arange(1, _MOST_TERMS + 1)), (first_left >= 0).select(-odds, 0)
    top, left, term = -(trials + 1) * less, Local(first_left), Local(chance_of_none)
    overdrawn, done = Local(code.real(_WHOLE).bits()), Local(code.index(0))
    with code.while_any(lambda: (done.value < _MOST_TERMS) & (left.value >= 0).in_some_lane()):
        # The terms of a lane that has finished would fall to subnormal numbers, which are slow.
        term.value = (term.value.bits() & ((left.value.bits() >> 63) + -1)).as_real()
        for ahead in range(_TERMS_AT_ONCE):
            overdrawn.value += left.value.bits() >> 63
            term.value *= top.call("fmuladd", reciprocals[done.value + ahead], less)
            left.value -= term.value
        done.value += _TERMS_AT_ONCE
    count = done.value.as_real() - (overdrawn.value.as_real() - _WHOLE)
    return (left.value < 0).select(count.at_most(trials), 0)


class _Binomial:
    """The logarithms of its probabilities, up to a constant, in a form in which no large terms cancel."""

    def __init__(self, trials: Real, odds: Real) -> None:
        self.trials, self.q = trials, 1 / (1 + odds)
        self.p = odds * self.q
        self._successes = (trials + 1) * self.p
        self.mode = self._successes.call("floor")
        self._per_success = 1 / self._successes
        self._per_failure = self._per_success * odds

    def logarithm(self, k: Real) -> Real:
        x, y, excess = k + 0.5, self.trials - k + 0.5, k - self._successes + 0.5
        remainders = _stirling_remainder(x) + _stirling_remainder(y)
        return remainders - x * log1p(excess * self._per_success) - y * log1p(-excess * self._per_failure)

    def rough_logarithm(self, k: Real) -> tuple[Real, Real]:
        """Three terms of its series, up to another constant; and a bound on their error.

        Successes and failures each give excess × e × (1/2 − e/6 + e²/12 − e³/20 + …), where e is their relative
        excess, and that of the failures is the smaller. The terms from e³ on come to at most |e|³ (1/20 + |e|/5). Each
        of Stirling's remainders moves by under |e|/8 over the mean while |e| < 2/3, and beyond that by less than the
        first bound has to spare.
        """
        excess = k - self._successes + 0.5
        up, down = excess * self._per_success, -excess * self._per_failure
        series = [e * polynomial(e, (1 / 2, -1 / 6, 1 / 12)) for e in (up, down)]
        doubt = abs(excess) * (up * up) * (up * up) * (0.1 + 0.4 * abs(up)) + abs(up) * (0.25 * self._per_success)
        return excess * (series[1] - series[0]), doubt


def _stirling_remainder(x: Real) -> Real:
    """x log x − x + log √(2π) − log (x − ½)!. Its error, times the probability of that count, is below 1e-15."""
    inverse = 1 / x
    return inverse * polynomial(inverse * inverse, (1 / 24, -7 / 2880, 31 / 40320, -127 / 215040))


def _normal(random: Generator, lanes: Mask) -> Real:
    """By Box and Muller's transform."""
    return (2 * random.exponential(lanes)).call("sqrt") * sine((random.uniform(lanes) - 0.5) * math.pi)


def gamma(random: Generator, lanes: Mask, shape: Real) -> Real:
    """With a scale of 1, by Marsaglia and Tsang's method. A shape below 1 is drawn as one higher, and then shrunk."""
    code, is_low = shape.code, lanes & (shape < 1)
    d = is_low.select(shape + 1, shape) - 1 / 3
    c = 1 / (9 * d).call("sqrt")
    drawn, wanted = Local(code.real(0)), Local(lanes)
    with code.while_any(lambda: wanted.value):
        x = _normal(random, wanted.value)
        w = c * x
        growth = w * (3 + w * (3 + w))
        drawn.value = wanted.value.select(d * (1 + w) * (1 + w) * (1 + w), drawn.value)
        wanted.value &= ~((w > -1) & (random.exponential(wanted.value) >= d * (growth - 3 * log1p(w)) - 0.5 * x * x))
    with code.if_any(is_low):
        drawn.value *= is_low.select(decay(random.exponential(is_low) / shape), 1)
    return drawn.value
