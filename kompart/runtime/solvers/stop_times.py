"""The times at which runs must stop, when each run may have its own."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from kompart import limits
from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.structure import Event
from kompart.diagnostics import ModelError, error


def event_times(event: Event, until: float, timing: Array) -> Array:
    numbers: list[float] = timing.tolist()
    if event.kind == "every":
        period, first, last = (*numbers, *(numbers[0], until)[len(numbers) - 1 :])
        if not period > 0 or not math.isfinite(first):
            raise error("E504", f"the period of the event {event} is {period:g}", "make it more than 0", event.span)
        skipped, repeats = max(0, math.ceil(-first / period)), (min(last, until) - first) / period * (1 + 1e-13)
        if repeats - skipped > limits.EVENTS:
            message = f"the event {event} would come more often than the limit of {limits.EVENTS:,} times"
            raise error("E003", message, "lengthen its period, or shorten the run", event.span)
        numbers = [first + period * turn for turn in range(skipped, math.floor(repeats) + 1)]
    # Three times 0.1 must be the row at 0.3.
    times = {float(f"{time:.14g}") for time in numbers}
    return np.array(sorted(time for time in times if 0 <= time <= until))


def _alike(numbers: Array) -> Iterator[np.ndarray]:
    """Groups of the runs whose numbers are the same. `numbers` has a column for each run."""
    groups: dict[bytes, list[int]] = {}
    for run, column in enumerate(numbers.T if np.any(numbers != numbers[:, :1]) else ()):
        groups.setdefault(column.tobytes(), []).append(run)
    return map(np.array, groups.values()) if groups else iter([np.arange(numbers.shape[1])])


class StopTimes:
    """Several lists of rising times for each run, and where each run stands in them."""

    def __init__(self, runs: int) -> None:
        self._times = np.array([np.inf])
        self._places = np.zeros((0, runs), dtype=int)
        self.refusals: dict[int, ModelError] = {}
        """The runs for which some list could not be made."""

    def add(self, numbers: Array, times_of: Callable[[Array], Array]) -> None:
        """One more list. A run's times follow from its column of `numbers`."""
        places, pieces, length = np.zeros(numbers.shape[1], dtype=int), [self._times], len(self._times)
        for runs in _alike(numbers):
            try:
                pieces.append(np.append(times_of(numbers[:, runs[0]]), np.inf))
            except ModelError as failure:
                self.refusals |= dict.fromkeys(runs.tolist(), failure)
                continue
            places[runs], length = length, length + len(pieces[-1])
        self._times, self._places = np.concatenate(pieces), np.vstack([self._places, places])

    def reach(self, time: Numeric) -> np.ndarray:
        """Moves each run past its time. Tells, by list and run, where something fell due."""
        due = passed = self._times[self._places] <= time
        while passed.any():
            self._places += passed
            passed = self._times[self._places] <= time
        return np.asarray(due)

    @property
    def following(self) -> Array:
        """Each run's next time in any list, or infinity."""
        return np.asarray(self._times[self._places].min(axis=0, initial=np.inf))
