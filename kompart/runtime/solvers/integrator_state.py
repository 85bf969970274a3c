"""The memory that Python and a solver share, so that a run can stop and be resumed.

Its arrays are by place, and then by member of the batch. A lone run is the batch whose shape is (), so that the same
code gives it plain numbers, which NumPy handles ten times as fast as arrays of one.
"""

from __future__ import annotations

import ctypes
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.diagnostics import ModelError
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.dense_output import TERMS, StepObserver
from kompart.runtime.solvers.layout import Layout

_RECORDS, _MOST_RECORDED = 256, 250_000
"""The steps for which a lone run has room at first, and the numbers past which that room does not grow."""
_RECORDS_IN_LANES = 32


class IntegratorState(ABC):
    layout: Layout
    batch: tuple[int, ...]
    header: Array
    """The slots, and what the layout puts after them."""
    start: float
    until: float
    """The times of the first and the last row."""
    sound: Numeric
    """Which members have met with no trouble."""
    observer: StepObserver | None

    @property
    def time(self) -> Numeric:
        return self.header[slots.TIME]

    @property
    def parameters(self) -> Array:
        return self.header[self.layout.parameters : self.layout.tables]

    @property
    def state(self) -> Array:
        return self.header[self.layout.state : self.layout.atol]

    @property
    def atol(self) -> Array:
        return self.header[self.layout.atol : self.layout.lower]

    @property
    def lower(self) -> Array:
        return self.header[self.layout.lower : self.layout.floor]

    @property
    def floor(self) -> Array:
        return self.header[self.layout.floor : self.layout.share]

    @property
    def share(self) -> Array:
        return self.header[self.layout.share : self.layout.deep]

    @property
    def deep(self) -> Array:
        return self.header[self.layout.deep : self.layout.upper]

    @property
    def upper(self) -> Array:
        return self.header[self.layout.upper : self.layout.header]

    @property
    @abstractmethod
    def times(self) -> Array:
        """Those of the rows, and then infinity."""

    @property
    @abstractmethod
    def rows(self) -> Array:
        """By member, time and place, with a spare last row for a solver to write ahead."""

    @abstractmethod
    def extend(self, times: Array) -> None:
        """Makes room for new rows, the first of which is at the present time."""

    @abstractmethod
    def refuse(self, members: Numeric, failure: Callable[[], ModelError]) -> None:
        """A lone run raises its error. Members of a larger batch are only marked as not `sound`."""

    @abstractmethod
    def any(self, flags: Numeric) -> bool: ...

    @abstractmethod
    def dipped_rows(self) -> int:
        """No later row has a negative number."""

    @abstractmethod
    def in_lanes(self, lanes: int) -> AbstractContextManager[Array]:
        """The header by group, place and lane, as a kernel takes it."""

    @abstractmethod
    def pass_on_records(self) -> None:
        """Shows the observer the steps so far, and makes room for more."""

    @abstractmethod
    def finish(self) -> Array:
        """Gives the rows, with the present state as the last."""


class LoneState(IntegratorState):
    """A small model is solved in the time of a few dozen NumPy calls. So this is one allocation, and a view of a part
    is made only when asked for."""

    batch, sound = (), np.True_

    def __init__(self, layout: Layout, times: Array, observer: StepObserver | None = None) -> None:
        """The header is left for the solver to fill, with `room` in the slot ROOM."""
        self.layout, self.observer, self.start, self.until = layout, observer, times.item(0), times.item(-1)
        self._width = width = 2 + TERMS * layout.size
        first_time, count = layout.length, len(times) + 1
        self._first_row = first_row = first_time + count
        self._after_rows = after_rows = first_row + count * layout.size
        self.room = room = 0 if observer is None else min(_RECORDS, 1 + _MOST_RECORDED // width) * width
        self.header = numbers = np.empty(after_rows + room)
        numbers[first_time : first_row - 1] = times
        numbers[first_row - 1] = math.inf
        self.records = numbers[after_rows:]
        at = ctypes.addressof(ctypes.c_char.from_buffer(numbers.data))
        self.addresses = [at, at + 8 * first_time, at + 8 * first_row, at + 8 * after_rows]
        """Of the memory, the times, the rows and the records."""

    @property
    def times(self) -> Array:
        return self.header[self.layout.length : self._first_row]

    @property
    def rows(self) -> Array:
        return self.header[self._first_row : self._after_rows].reshape(-1, self.layout.size)

    def extend(self, times: Array) -> None:
        header = self.header[: self.layout.header]
        LoneState.__init__(self, self.layout, times, self.observer)
        self.header[: len(header)] = header
        self.header[[slots.CURSOR, slots.RECORD, slots.ROOM, slots.UNTIL]] = 0, 0, self.room, self.until

    def refuse(self, members: Numeric, failure: Callable[[], ModelError]) -> None:
        if members:
            raise failure()

    def any(self, flags: Numeric) -> bool:
        return bool(flags)

    def dipped_rows(self) -> int:
        return int(self.header.item(slots.DIPPED))

    def in_lanes(self, lanes: int) -> AbstractContextManager[Array]:
        return nullcontext(self.header[: self.layout.header].reshape(1, -1, 1))

    def record(self, start: float, end: float, coefficients: Array) -> None:
        """For a solver in Python. There must be room."""
        first = int(self.header[slots.RECORD])
        self.header[slots.RECORD] = after = first + self._width
        self.records[first : first + 2], self.records[first + 2 : after] = (start, end), coefficients.ravel()

    def pass_on_records(self) -> None:
        self._show_records()
        room = 0 if self.observer is None else self.room
        if 4 * room <= _MOST_RECORDED:
            room *= 4
        self.room, self.records = room, np.empty(room)
        self.header[slots.RECORD], self.header[slots.ROOM], self.addresses[3] = 0, room, self.records.ctypes.data

    def _show_records(self) -> None:
        if self.observer and not self.observer.see(
            self.records[: int(self.header.item(slots.RECORD))].reshape(-1, self._width)
        ):
            self.observer = None

    def finish(self) -> Array:
        size, state = self.layout.size, self.header[self.layout.state : self.layout.atol]
        rows = self.header[self._first_row : self._after_rows - size].reshape(-1, size)
        rows[-1] = state
        self._show_records()
        if self.observer:
            self.observer.see_state(self.until, state)
        return rows


class BatchState(IntegratorState):
    def __init__(
        self, layout: Layout, times: Array, rows: Array, count: int, lanes: int, observer: StepObserver | None = None
    ) -> None:
        """`rows` has room for the idle lanes beside the last member."""
        self.layout, self.batch, self.observer = layout, (count,), observer
        self._padded = np.zeros((layout.header, count + -count % lanes))
        self.header, self.sound = self._padded[:, :count], np.ones(count, dtype=bool)
        self._take(times, rows)
        self.header[slots.TIME] = self.start
        self.records: Array | None = None
        if observer:
            width = 2 + TERMS * (layout.size if observer.summed is None else 1)
            # A lane that has stopped goes on writing where its next record would go, so each has a spare one.
            self.records = np.empty((self._padded.shape[1], _RECORDS_IN_LANES + 1, width))
            self._first_records = np.arange(len(self.records)) * self.records[0].size
            self._padded[slots.RECORD] = self._first_records
            self._padded[slots.ROOM] = self._first_records + _RECORDS_IN_LANES * width
            self.header[slots.STRICT] = observer.is_strict

    def _take(self, times: Array, rows: Array) -> None:
        self._times, self._rows, self.start, self.until = np.append(times, np.inf), rows, times.item(0), times.item(-1)
        self.header[slots.CURSOR], self.header[slots.UNTIL] = 0, self.until

    @property
    def times(self) -> Array:
        return self._times

    @property
    def rows(self) -> Array:
        return self._rows

    def extend(self, times: Array) -> None:
        self._take(times, np.empty((self._padded.shape[1], len(times) + 1, self.layout.size)))

    def refuse(self, members: Numeric, failure: Callable[[], ModelError]) -> None:
        self.sound &= ~members

    def any(self, flags: Numeric) -> bool:
        return bool(flags.any())

    def dipped_rows(self) -> int:
        return int(self.header[slots.DIPPED].max())

    @contextmanager
    def in_lanes(self, lanes: int) -> Iterator[Array]:
        padded, [count] = self._padded, self.batch
        # An idle lane computes what its neighbour does, since zeros and NaN can be slow.
        for shared in (slice(slots.RECORD), slice(slots.COUNT, None)):
            padded[shared, count:] = padded[shared, count - 1 : count]
        padded[slots.STATUS, count:] = slots.Status.ARRIVED
        by_group = padded.reshape(len(padded), -1, lanes).transpose(1, 0, 2)
        headers = by_group.copy()
        yield headers
        by_group[:] = headers

    def pass_on_records(self) -> None:
        if self.observer is None or self.records is None:
            return
        width, places = self.records.shape[2], self._padded[slots.RECORD]
        counts = (places - self._first_records).astype(np.int64) // width
        members = np.repeat(np.arange(len(counts)), counts)
        steps = np.arange(len(members)) + (self._first_records // width - np.cumsum(counts) + counts)[members]
        places[:] = self._first_records
        if not self.observer.see(self.records.reshape(-1, width).take(steps, axis=0), members):
            self.observer, self._padded[slots.ROOM] = None, 0

    def finish(self) -> Array:
        rows = self._rows[: self.batch[0], :-1]
        rows[:, -1] = self.state.T
        self.pass_on_records()
        if self.observer:
            self.observer.see_state(self.until, self.state)
        return rows
