"""The norm of a step's error, and the length of the next step.

An error is that of the worst component, as a multiple of its tolerance, so a step is accepted up to 1.
"""

from __future__ import annotations

from functools import reduce

from kompart.runtime.codegen.builder import Local
from kompart.runtime.codegen.values import Buffer, Mask, Real
from kompart.runtime.solvers import slots

LARGEST_ERROR, NOT_FINITE = 1e29, 1e30
"""The most that a finite error counts for, and the error of a step in which something is infinite or NaN."""
HALVING = 100
"""Given this error, step control about halves the step, or cuts it further for a method of low order."""

_SAFETY = 0.85
_MOST_GROWTH, _MOST_SHRINKING, _RECOVERY = 6, 0.1, 1.5
_STRETCH = 1.01
"""A step is made so much longer if it then reaches the end, which saves a tiny one after it."""
_RESOLUTION, _SHORTEST_STEP = 1e-15, 1e-200
"""A step below this share of the time, or near time 0 below this length, no longer moves the time."""


class MaxNorm:
    """The largest magnitude so far. Magnitudes are ordered as their bits are, with NaN above all, and a maximum of
    integers is vectorised."""

    def __init__(self, least: Real) -> None:
        self._bits = Local(least.bits())

    def include(self, value: Real) -> None:
        self._bits.value = self._bits.value.at_least(abs(value).bits())

    @property
    def value(self) -> Real:
        return self._bits.value.as_real()


class StepControl:
    """The elementary controller, for an error estimate that shrinks as a known power of the step."""

    def __init__(self, memory: Buffer, estimate_order: int) -> None:
        self._memory, self._order = memory, estimate_order
        memory[slots.GROWTH] = (memory[slots.TRIED] > 0).select(memory[slots.GROWTH], _MOST_GROWTH)

    def proposed(self) -> tuple[Real, Mask]:
        """The step to try, and whether it is the last before END."""
        time, end, wanted = (self._memory[slot] for slot in (slots.TIME, slots.END, slots.STEP))
        is_last = time + wanted * _STRETCH >= end
        return is_last.select(end - time, wanted), is_last

    def following(self, step: Real, error: Real, running: Mask, accepted: Mask) -> Real:
        memory, growth = self._memory, self._memory[slots.GROWTH]
        factor = (_SAFETY / _root(error, self._order)).at_most(growth).at_least(_MOST_SHRINKING)
        # A step that has just been cut may grow again only by degrees.
        memory[slots.GROWTH] = accepted.select((growth * _RECOVERY).at_most(_MOST_GROWTH), running.select(1, growth))
        return (step * factor).at_most(memory[slots.LARGEST_STEP])


def is_stalled(time: Real, step: Real) -> Mask:
    return step < abs(time) * _RESOLUTION + _SHORTEST_STEP


def _root(value: Real, degree: int) -> Real:
    """With the exponent rounded to sixteenths, since square roots are quick, and the same on every machine."""
    sixteenths, factors = round(16 / degree), []
    for bit in (8, 4, 2, 1):
        if sixteenths % (2 * bit):
            value = value.call("sqrt")
        if sixteenths & bit:
            factors.append(value)
    return reduce(Real.__mul__, factors)
