"""The memory of a run with delays. It keeps the dense output of the steps that a lag can still reach.

The history comes first, in records of the same form. Before the records stands each lag, followed by the place of the
record that native code last read with it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from kompart import limits
from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.diagnostics import Span, error
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.dense_output import StepObserver, coefficients_in, polynomial
from kompart.runtime.solvers.integrator_state import LoneState
from kompart.runtime.solvers.layout import Layout

MARGIN = 4e-14
"""How far inside a stretch of time the past is read, so that rounding never shows the far side of a jump: as a share of
the time and the lag together."""
DIP = 10
"""Within so many tolerances below 0, a step that starts and ends at 0 or above is read as 0, as a root needs it."""
SPANNED = 16
"""A step reads at most so many earlier steps, so that it cannot leap over the echo of a brief outbreak."""
SHORTEST_ECHO = 1e-8
"""The share of the time below which no step is cut for that reason. The search for a crossing leaves shorter ones."""

_FIRST_ROOM, _FIRST_NUMBERS, _LEAST_ROOM = 256, 250_000, 8
"""Steps for which there is room at first: usually, unless they would hold more than so many numbers, and at least."""
_SAMPLES = np.linspace(0, 1, 257)


class Past(LoneState):
    stretch: tuple[float, float] | None = None
    """While a solver in Python takes a step, the times between which the rates have no jump."""
    is_proposed = False
    """Whether the place of the next record holds that solver's guess at its step."""

    def __init__(
        self,
        layout: Layout,
        times: Array,
        observer: StepObserver | None,
        lags: Sequence[float],
        history: Array,
        is_whole: bool,
        span: Span,
    ) -> None:
        """If it `is_whole`, no step is ever dropped. `span` is where the model reads its past."""
        super().__init__(layout, times)
        self.observer, self.lags, self.is_whole = observer, lags, is_whole
        self._head, self._span = 2 * len(lags), span
        self._keep(history)

    def begin(self) -> None:
        """Once a solver has filled the header."""
        header = self.header
        header[slots.RECORD], header[slots.ROOM], header[slots.STRICT] = self._shown, len(self.records), 1

    def _keep(self, steps: Array) -> None:
        """In new memory, since an observer may hold on to the old."""
        spare = max(len(steps), _LEAST_ROOM, min(_FIRST_ROOM, _FIRST_NUMBERS // self._width))
        if steps.size + spare * self._width > limits.OUTPUT_CELLS:
            message = (
                f"by t = {steps[-1, 1]:.6g}, the steps that must be kept for the delays "
                f"are past the limit of {limits.OUTPUT_CELLS:,} numbers"
            )
            raise error("E003", message, "shorten the run or the lag, or loosen --rtol", self._span)
        self._shown = self._head + steps.size
        self.records = np.empty(self._shown + spare * self._width)
        self.records[: self._head] = [number for lag in self.lags for number in (lag, self._head)]
        self.records[self._head : self._shown] = steps.ravel()
        self.addresses[3] = self.records.ctypes.data

    def _from(self, first: int, more: int = 0) -> Array:
        end = int(self.header.item(slots.RECORD)) + more * self._width
        return self.records[first:end].reshape(-1, self._width)

    def pass_on_records(self) -> None:
        self._show_records()
        steps = self._from(self._head)
        if not self.is_whole:
            reach = self.time - max(self.lags) * (1 + 2 * MARGIN) - 2 * MARGIN * self.time
            steps = steps[max(0, steps[:, 1].searchsorted(reach) - 1) :]
        self._keep(steps)
        self.begin()

    def _show_records(self) -> None:
        steps, self._shown = self._from(self._shown), int(self.header.item(slots.RECORD))
        if self.observer and not self.observer.see(steps):
            self.observer = None

    def extend(self, times: Array) -> None:
        raise ValueError("a run with delays cannot be resumed")

    def propose(self, end: float, coefficients: Array) -> None:
        """The step from now to `end` may be read from here on, though it has not been taken."""
        step = self._from(int(self.header.item(slots.RECORD)), 1)[0]
        step[:2], step[2:], self.is_proposed = (self.time, end), coefficients.ravel(), True

    def read(self, place: int, time: Numeric, state: Array) -> Array:
        """The state one lag before the time, which at a jump is that after it. Like `state`, by place and time."""
        lag, steps = self.lags[place], self._from(self._head, self.is_proposed)
        begin, end = self.stretch or (time, math.inf)
        margin = MARGIN * (time + lag)
        earlier = np.ravel(np.maximum(np.minimum(time, end - margin), begin + margin) - lag)
        chosen = steps[np.maximum(steps[:, 0].searchsorted(earlier, "right") - 1, 0)]
        coefficients, shares = coefficients_in(chosen), (earlier - chosen[:, 0]) / (chosen[:, 1] - chosen[:, 0])
        found: Array = polynomial(coefficients, shares.clip(0, 1)[:, None])
        rise, start = coefficients[-2:]
        dip = DIP * (self.header.item(slots.RTOL) * np.abs(rise) + self.floor)
        found[(found < 0) & (found > -dip) & (start >= 0) & (start + rise >= 0)] = 0
        return np.where(earlier >= steps[-1, 1], state.reshape(len(state), -1), found.T).reshape(state.shape)

    def first_below(self, place: int) -> tuple[float, Array]:
        """About when in the last step this component passed its lower bound, and the state then."""
        [step] = steps = self._from(self._head)[-1:]
        states: Array = polynomial(coefficients_in(steps), _SAMPLES[:, None])
        first = int(np.argmax((states[:, place] < self.lower[place]) | (_SAMPLES == 1)))
        return float(step[0] + _SAMPLES[first] * (step[1] - step[0])), states[first]

    def longest_step(self, place: int) -> float:
        """That which reads no more than SPANNED steps with this lag."""
        starts, earlier = self._from(self._head)[:, 0], self.time - self.lags[place]
        last = int(starts.searchsorted(earlier, "right")) - 1 + SPANNED
        return float(max(starts[last] - earlier, SHORTEST_ECHO * self.time)) if last < len(starts) else math.inf
