"""Native code that takes a step's end as the new state, and holds it against the bounds that `tolerances` sets."""

from __future__ import annotations

import math
from itertools import groupby

from kompart.runtime.codegen.builder import Local
from kompart.runtime.codegen.values import Buffer, Integer, Mask, Real
from kompart.runtime.feedback import feedback_of
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.layout import Layout
from kompart.runtime.solvers.stepper import StepContext, Stepper
from kompart.runtime.solvers.tolerances import LEAST_ATOL, OWN_ERROR, RISEN


def resolved_atol(memory: Buffer, layout: Layout, i: Integer, value: Real) -> Real:
    return (abs(value) * memory[layout.share + i]).at_most(memory[slots.RISEN_ATOL]).at_least(LEAST_ATOL)


class Bounds:
    def __init__(self, context: StepContext, stepper: Stepper) -> None:
        self._code, self._memory, self._layout, self._stepper = context.code, context.memory, context.layout, stepper
        self._feedback = feedback_of(context.system)
        self.has_jumped = Local(context.code.mask(True))
        """Whether the stepper must start afresh, since the state is not where a step has left it."""

    def commit(self, accepted: Mask) -> Mask:
        """Moves the accepted lanes on, and tells in which a component has passed a bound."""
        code, memory, layout = self._code, self._memory, self._layout
        is_negative, is_out = Local(code.mask(False)), Local(code.mask(False))
        with code.loop(layout.size) as i:
            memory[layout.trial + i] = old = memory[layout.state + i]
            memory[layout.state + i] = value = accepted.select(memory[layout.new + i], old)
            self._stepper.accept(accepted, i)
            atol = memory[layout.atol + i]
            has_risen = accepted & (abs(value) > atol * RISEN)
            memory[layout.atol + i] = has_risen.select(resolved_atol(memory, layout, i, value), atol)
            is_negative.value |= value < 0
            if self._feedback.regrowing.any():
                is_deep = (value > 0) & (value.at_least(atol) < memory[layout.deep + i])
                is_out.value |= is_deep | (value > memory[layout.upper + i])
        with code.if_any(accepted & is_negative.value):
            self._keep_positive(accepted)
            with code.loop(layout.size) as i:
                is_out.value |= memory[layout.state + i] < memory[layout.lower + i]
        return accepted & is_out.value

    def _keep_positive(self, lanes: Mask) -> None:
        code, memory, layout, first = self._code, self._memory, self._layout, 0
        for is_kept, run in groupby(self._feedback.kept_positive.tolist()):
            start, first = first, first + len(list(run))
            if not is_kept:
                continue
            with code.loop(first, start) as i:
                value, old = memory[layout.state + i], memory[layout.trial + i]
                error = (abs(old) * memory[slots.RTOL] + memory[layout.atol + i]) * OWN_ERROR
                is_error = lanes & (value < 0) & (value > -error) & (memory[layout.lower + i] > -math.inf)
                memory[layout.state + i] = is_error.select(0, value)
                self.has_jumped.value |= is_error
