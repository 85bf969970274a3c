"""Finds where a condition on the state changes: a step that changes one is cut until it is too short to matter."""

from __future__ import annotations

from kompart.runtime.codegen.values import Mask, Real
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.step_control import HALVING, NOT_FINITE
from kompart.runtime.solvers.stepper import StepContext

_PRECISION, _RESTART = 4e-14, 1e-6
"""Shares of the time: the longest step that may hold a crossing, and the first step after it."""


class Crossings:
    def __init__(self, context: StepContext) -> None:
        self._context, memory = context, context.memory
        self._scale = abs(memory[slots.END]).at_least(-memory[slots.TIME])
        self.restart = self._scale * _RESTART

    def watch(self) -> None:
        """Before an attempt."""
        self._context.guard_has_changed.value = self._context.code.mask(False)

    def judge(self, step: Real, error: Real) -> tuple[Real, Mask]:
        """After an attempt: its error, which is too large if a condition changed, and where it holds the crossing."""
        if self._context.system.discontinuities.guard is None:
            return error, self._context.code.mask(False)
        changed = self._context.guard_has_changed.value & (error < NOT_FINITE)
        return changed.select(HALVING, error), changed & (step <= self._scale * _PRECISION)
