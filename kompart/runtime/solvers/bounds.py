"""Native code that takes a step's end as the new state, and holds it against the bounds that `tolerances` sets."""

from __future__ import annotations

import math

from kompart.runtime.codegen.builder import Local
from kompart.runtime.codegen.values import Buffer, Integer, Mask, Real
from kompart.runtime.feedback import feedback_of
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.layout import Layout
from kompart.runtime.solvers.stepper import StepContext, Stepper
from kompart.runtime.solvers.tolerances import LEAST_ATOL, RISEN


def resolved_atol(memory: Buffer, layout: Layout, i: Integer, value: Real) -> Real:
    return (abs(value) * memory[layout.share + i]).at_most(memory[slots.RISEN_ATOL]).at_least(LEAST_ATOL)


class Bounds:
    def __init__(self, context: StepContext, stepper: Stepper) -> None:
        self._context, self._stepper = context, stepper
        self._code, self._memory, self._layout = context.code, context.memory, context.layout
        [self._slopes] = context.layout.vectors(1)
        self.has_jumped = Local(context.code.mask(True))
        """Whether the stepper must start afresh, since the state is not where a step has left it."""

    def keep_positive(self, lanes: Mask, time: Real) -> Mask:
        """Before a step that ends at this time is accepted. Tells where it has jumped past 0, and must be shorter.

        A compartment can fall below 0 only if it still loses when it is empty. If none does, the step is in error,
        and one that is within the tolerance is set right.
        """
        code, memory, layout, least = self._code, self._memory, self._layout, self._memory[slots.LEAST]
        is_below, has_overshot = Local(code.mask(False)), Local(code.mask(False))
        with code.loop(layout.size) as i:
            is_below.value |= memory[layout.new + i] < least

        def falls(i: Integer) -> Mask:
            new, old = memory[layout.new + i], memory[layout.state + i]
            return lanes & (memory[layout.lower + i] > -math.inf) & (old >= 0) & (new < least.at_most(old))

        with code.if_any(lanes & is_below.value):
            is_error = Local(code.mask(False))
            with code.loop(layout.size) as i:
                memory[layout.trial + i] = falls(i).select(
                    least.at_most(memory[layout.state + i]), memory[layout.new + i]
                )
                is_error.value |= falls(i)
            with code.if_any(is_error.value):
                self._context.rhs(time, self._slopes)
                with code.loop(layout.size) as i:
                    is_error.value &= ~(falls(i) & (memory[self._slopes + i] < -LEAST_ATOL))
                    has_overshot.value |= falls(i) & (memory[layout.new + i] * self._context.per_tolerance(i) < -1)
                has_overshot.value &= is_error.value
                with code.loop(layout.size) as i:
                    memory[layout.new + i] = is_error.value.select(memory[layout.trial + i], memory[layout.new + i])
                self.has_jumped.value |= is_error.value
        return has_overshot.value

    def commit(self, accepted: Mask) -> Mask:
        """Moves the accepted lanes on, and tells in which a component has passed a bound."""
        code, memory, layout = self._code, self._memory, self._layout
        is_out = Local(code.mask(False))
        with code.loop(layout.size) as i:
            old, atol = memory[layout.state + i], memory[layout.atol + i]
            memory[layout.state + i] = value = accepted.select(memory[layout.new + i], old)
            self._stepper.accept(accepted, i)
            size = abs(value)
            has_risen = accepted & ((size * memory[slots.RTOL] > atol) | ((size > atol * RISEN) & (size <= abs(old))))
            memory[layout.atol + i] = has_risen.select(resolved_atol(memory, layout, i, value), atol)
            is_out.value |= value < memory[layout.lower + i]
            if feedback_of(self._context.system).regrowing.any():
                is_deep = (value > 0) & (value.at_least(atol) < memory[layout.deep + i])
                is_out.value |= is_deep | (value > memory[layout.upper + i])
        return accepted & is_out.value
