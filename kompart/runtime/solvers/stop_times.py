"""The times at which runs must stop, when each run may have its own."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from kompart import limits
from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.structure import Event
from kompart.diagnostics import ModelError, error
from kompart.runtime.discontinuities import switch_times
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers.integrator_state import IntegratorState

_ROUNDING = 1e-13
"""A count of periods that is within this share of a whole number is that number."""


def event_times(event: Event, start: float, until: float, timing: Array) -> Array:
    """From `start` to `until`, with both included."""
    numbers: list[float] = timing.tolist()
    if event.kind == "every":
        period, first, last = (*numbers, *(numbers[0], until)[len(numbers) - 1 :])
        if not period > 0 or not math.isfinite(first):
            raise error("E504", f"the period of the event {event} is {period:g}", "make it more than 0", event.span)
        skipped = max(0, math.ceil((start - first) / period * (1 - _ROUNDING)))
        repeats = (min(last, until) - first) / period * (1 + _ROUNDING)
        if repeats - skipped > limits.EVENTS:
            message = f"the event {event} would come more often than the limit of {limits.EVENTS:,} times"
            raise error("E003", message, "lengthen its period, or shorten the run", event.span)
        numbers = [first + period * turn for turn in range(skipped, math.floor(repeats) + 1)]
    # Three times 0.1 must be the row at 0.3.
    times = {float(f"{time:.14g}") for time in numbers}
    return np.array(sorted(time for time in times if start <= time <= until))


def _itself(failure: ModelError) -> ModelError:
    return failure


def alike(numbers: Array) -> Iterator[np.ndarray]:
    """Groups of the runs whose numbers are the same. `numbers` has a column for each run."""
    if not np.any(numbers != numbers[:, :1]):
        return iter([np.arange(numbers.shape[1])])
    groups: dict[bytes, list[int]] = {}
    for run, column in enumerate(numbers.T):
        groups.setdefault(column.tobytes(), []).append(run)
    return map(np.array, groups.values())


class StopTimes:
    """Several lists of rising times for each run, and where each run stands in them."""

    def __init__(self, memory: IntegratorState) -> None:
        self._memory, self._times = memory, np.array([np.inf])
        self._places = np.zeros((0, math.prod(memory.batch)), dtype=int)

    def add(self, numbers: Array, times_of: Callable[[Array], Array]) -> None:
        """One more list. A run's times follow from its column of `numbers`, or else the run is refused."""
        places, pieces, length = np.zeros(numbers.shape[1], dtype=int), [self._times], len(self._times)
        for runs in alike(numbers):
            try:
                pieces.append(np.append(times_of(numbers[:, runs[0]]), np.inf))
            except ModelError as failure:
                self._memory.refuse(np.isin(np.arange(len(places)), runs), partial(_itself, failure))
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
    def following(self) -> Numeric:
        """Each run's next time in any list, or infinity."""
        return self._times[self._places].min(axis=0, initial=np.inf).reshape(self._memory.batch)


class SwitchTimes:
    """The times at which the rates jump under the values in force, and the end of the run."""

    def __init__(self, system: OdeSystem, memory: IntegratorState) -> None:
        self._system, self._memory = system, memory
        self._values: Mapping[str, Numeric] | None = None
        self._timing: Array | None = None
        self._lists: Array | StopTimes = np.array([memory.until, np.inf])
        """One list if all members share it."""

    def following(self, values: Mapping[str, Numeric]) -> Numeric:
        """Each member's next one."""
        if values is not self._values and self._system.discontinuities.timed:
            self._take(values)
        if isinstance(self._lists, StopTimes):
            self._lists.reach(self._memory.time)
            return self._lists.following
        return self._lists[self._lists.searchsorted(self._memory.time, "right")]

    def _take(self, values: Mapping[str, Numeric]) -> None:
        memory, packing = self._memory, self._system.timing
        self._values, timing = values, packing.pack(values, memory.batch).reshape(packing.size, math.prod(memory.batch))
        if self._timing is not None and np.array_equal(timing, self._timing):
            return
        self._timing = timing
        if np.any(timing != timing[:, :1]):
            self._lists = StopTimes(memory)
            self._lists.add(timing, self._times)
            return
        try:
            self._lists = np.append(self._times(timing[:, 0]), np.inf)
        except ModelError as failure:
            memory.refuse(np.True_, partial(_itself, failure))

    def _times(self, timing: Array) -> Array:
        system, memory = self._system, self._memory
        values = system.timing.unpack(timing)
        found = switch_times(system.discontinuities.timed, values, system.structure.lets, memory.start, memory.until)
        return np.append(found[found < memory.until], memory.until)
