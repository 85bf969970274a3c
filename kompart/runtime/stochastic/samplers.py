"""Exact binomial, Poisson and gamma numbers in vector lanes.

A lane's generator moves only when that lane draws, so its numbers depend neither on the other lanes nor on their count.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from kompart.runtime.codegen.builder import Function, Local
from kompart.runtime.codegen.values import Buffer, Mask, Real
from kompart.runtime.stochastic.elementary import decay, expm1, log1p, logarithm, polynomial, sine
from kompart.runtime.stochastic.layout import JumpLayout
from kompart.runtime.stochastic.random import Generator

_INVERTED_IN_LANES, _INVERTED_ALONE = 100, 32
"""About the mean from which rejection is quicker than inversion. In lanes, all wait for the last to accept."""
_MOST_TERMS, _TERMS_AT_ONCE = 256, 4
"""Inversion gives up at a count that only rounding could lead to."""
_POISSON_ODDS = 2.0**-80
"""At these odds, the binomial distribution is Poisson's to far more digits than a float has."""


class Counts:
    """Draws whole numbers by calls to one native function. A lane with no trials draws nothing, and gets 0."""

    def __init__(self, module: Any, layout: JumpLayout, lanes: int, is_always_alone: bool) -> None:
        self._places = range(first := layout.reserve(3), first + 3)
        self._function = code = Function(module, "binomial", ["buffer"], lanes)
        code.llvm.attributes.add("noinline")
        code.unrolls = False
        [memory] = code.buffers
        random = Generator(memory, layout.generator)
        trials, odds, hazard = (memory[place] for place in self._places)
        limit = _INVERTED_ALONE if is_always_alone else _INVERTED_IN_LANES
        memory[first] = _binomial(random, trials, odds, hazard, limit)
        random.save()
        code.finish()

    def leaving(self, memory: Buffer, trials: Real, hazard: Real) -> Real:
        """Binomial, with the probability 1 − exp(−hazard)."""
        return self._call(memory, trials, expm1(hazard), hazard)

    def share(self, memory: Buffer, trials: Real, odds: Real) -> Real:
        """Binomial, with the probability odds / (1 + odds). The odds may be infinite."""
        return self._call(memory, trials, odds, log1p(odds))

    def poisson(self, memory: Buffer, mean: Real) -> Real:
        return self._call(memory, mean * (1 / _POISSON_ODDS), _POISSON_ODDS, _POISSON_ODDS)

    def _call(self, memory: Buffer, *arguments: Real | float) -> Real:
        for place, argument in zip(self._places, arguments, strict=True):
            memory[place] = argument
        memory.code.call(self._function, memory)
        return memory[self._places[0]]


def _binomial(random: Generator, trials: Real, given_odds: Real, given_hazard: Real, limit: float) -> Real:
    """The hazard is log(1 + odds). Where successes are the more likely, the failures are drawn."""
    code = trials.code
    odds, hazard, count = Local(given_odds), Local(given_hazard), Local(code.real(0))
    is_turned = (given_odds > 1) & (trials > 0)
    with code.if_any(is_turned):
        odds.value = is_turned.select(1 / given_odds, given_odds)
        hazard.value = is_turned.select(log1p(odds.value), given_hazard)
    exponent = trials * hazard.value
    is_small, is_large = (exponent > 0) & (exponent < limit), exponent >= limit
    with code.if_any(is_small):
        count.value = _by_inversion(random, is_small, trials, odds.value, decay(exponent))
    with code.if_any(is_large):
        count.value = is_large.select(_by_rejection(random, is_large, trials, odds.value), count.value)
    return is_turned.select(trials - count.value, count.value)


def _by_inversion(random: Generator, lanes: Mask, trials: Real, odds: Real, chance_of_none: Real) -> Real:
    """Takes the probabilities of 0, 1, 2 and so on from a uniform number, and counts how many fit into it."""
    code = trials.code
    reciprocals, top, less = code.constants(1 / np.arange(1, _MOST_TERMS + 1)), (trials + 1) * odds, -odds
    left = Local(lanes.select(random.uniform(lanes) - chance_of_none, -1))
    term, count, done = Local(chance_of_none), Local(code.real(0)), Local(code.index(0))
    with code.while_any(lambda: (done.value < _MOST_TERMS) & (left.value >= 0).in_some_lane()):
        # The terms of a lane that has finished would fall to subnormal numbers, which are slow.
        term.value = (left.value >= 0).select(term.value, 0)
        for ahead in range(_TERMS_AT_ONCE):
            count.value += (left.value >= 0).select(1, 0)
            term.value *= top.call("fmuladd", reciprocals[done.value + ahead], less)
            left.value -= term.value
        done.value += _TERMS_AT_ONCE
    return (left.value >= 0).select(0, count.value.at_most(trials))


def _by_rejection(random: Generator, lanes: Mask, trials: Real, odds: Real) -> Real:
    """Hörmann's transformed rejection (BTRS), for odds of at most 1. The numbers in it are his."""
    code = trials.code
    q = 1 / (1 + odds)
    p = odds * q
    spread = (trials * p * q).call("sqrt")
    b = 1.15 + 2.53 * spread
    a, narrowness = -0.0873 + 0.0248 * b + 0.01 * p, 1 / b
    successes, failures = (trials + 1) * p, (trials + 1) * q
    per_success, per_failure = 1 / successes, 1 / failures

    def log_probability(k: Real) -> Real:
        """Up to a constant. No large terms cancel in this form, whatever the number of trials."""
        x, y, excess = k + 0.5, trials - k + 0.5, k - successes + 0.5
        remainders = _stirling_remainder(x) + _stirling_remainder(y)
        return remainders - x * log1p(excess * per_success) - y * log1p(-excess * per_failure)

    at_mode = log_probability(successes.call("floor"))
    count, wanted = Local(code.real(0)), Local(lanes)
    with code.while_any(lambda: wanted.value):
        u, v = random.uniform(wanted.value) - 0.5, 1 - random.uniform(wanted.value)
        edge = 0.5 - abs(u)
        steepness = 1 / edge
        k = ((2 * a * steepness + b) * u + (trials * p + 0.5)).call("floor")
        count.value = wanted.value.select(k, count.value)
        wanted.value &= ~((edge >= 0.07) & (v <= 0.92 - 4.2 * narrowness))
        with code.if_any(wanted.value):
            height = logarithm(v * ((2.83 + 5.1 * narrowness) * spread) / (a * steepness * steepness + b))
            wanted.value &= ~((k >= 0) & (k <= trials) & (height <= log_probability(k) - at_mode))
    return count.value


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
