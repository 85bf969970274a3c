"""Native code that chooses between the explicit and the implicit method, for each lane by its own counted work.

The pace is reviewed after every few steps. The implicit method is tried when the explicit one's steps have settled at
about the fastest time scale, and many are left. It is kept while it gets further for the same work. Each return to the
explicit method doubles the time between reviews, so that trials which do not pay take an ever smaller share of a run.
"""

from __future__ import annotations

from kompart.runtime.codegen.values import Mask, Real
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.stepper import StepContext, Stepper
from kompart.runtime.solvers.work import work_of

_FIRST_WINDOW, _LONGEST_WINDOW = 8, 1024
"""Steps between two reviews."""
_SETTLED = 1.5
"""A step that is longer than this multiple of the recent mean is still growing."""
_STABLE, _HELD, _MAYBE_HELD = 6, 2.5, 0.2
"""Steps times the fastest rate: the longest that is stable in the explicit method, and from where stiffness is likely
to hold it back. At a tight tolerance, stiffness can do so at far shorter steps."""
_MUCH = 20
"""With this many times as much to save as is needed for a trial, even an unlikely one is made."""


class StiffnessReview:
    def __init__(self, context: StepContext, stepper: Stepper) -> None:
        self._code, self._memory, self._stepper = context.code, context.memory, stepper
        self._work = work_of(context.system)

    def is_its_turn(self) -> Mask:
        return self._memory[slots.IMPLICIT].compare("==", float(self._stepper.is_implicit))

    def after_attempt(self, running: Mask, time: Real, step: Real) -> None:
        memory = self._memory
        window = memory[slots.STEPS] - memory[slots.REVIEWED]
        is_due = running & (window >= memory[slots.PATIENCE] + _FIRST_WINDOW)
        with self._code.if_any(is_due):
            pace, rate = (time - memory[slots.REVIEWED_AT]) / window, self._stepper.fastest_rate(step)
            if self._stepper.is_implicit:
                self._consider_explicit(is_due, pace.at_least(step / _SETTLED), rate)
            else:
                self._consider_implicit(is_due, pace, step, rate)
            memory[slots.REVIEWED] = is_due.select(memory[slots.STEPS], memory[slots.REVIEWED])
            memory[slots.REVIEWED_AT] = is_due.select(time, memory[slots.REVIEWED_AT])

    def _consider_implicit(self, lanes: Mask, pace: Real, step: Real, rate: Real) -> None:
        memory, work = self._memory, self._work
        time = memory[slots.TIME]
        saved = (memory[slots.UNTIL] - time) * rate * (1 / _STABLE / work.least_saved)
        is_held = ((step * rate > _HELD) & (saved > 1)) | ((step * rate > _MAYBE_HELD) & (saved > _MUCH))
        has_room = memory[slots.LARGEST_STEP].at_most(memory[slots.END] - time) > pace * (_SETTLED * work.ratio)
        goes = lanes & is_held & has_room & (step < pace * _SETTLED)
        memory[slots.IMPLICIT] = goes.select(1, memory[slots.IMPLICIT])
        memory[slots.EXPLICIT_PACE] = goes.select(pace, memory[slots.EXPLICIT_PACE])

    def _consider_explicit(self, lanes: Mask, pace: Real, rate: Real) -> None:
        memory = self._memory
        explicit = memory[slots.EXPLICIT_PACE].at_most(_STABLE / rate).at_least(1 / rate)
        goes = lanes & (pace < explicit * self._work.ratio)
        memory[slots.IMPLICIT] = goes.select(0, memory[slots.IMPLICIT])
        longer = (memory[slots.PATIENCE] * 2 + _FIRST_WINDOW).at_most(_LONGEST_WINDOW)
        memory[slots.PATIENCE] = goes.select(longer, memory[slots.PATIENCE])
