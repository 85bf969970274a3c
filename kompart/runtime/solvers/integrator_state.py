"""The memory that Python and a solver share, so that a solver can stop and be resumed."""

from __future__ import annotations

import ctypes
import math
from enum import IntEnum
from typing import TYPE_CHECKING, Literal

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers import dop853_tableau

if TYPE_CHECKING:
    from kompart.runtime.codegen.builder import Function, Real


class Status(IntEnum):
    RUNNING = 0
    ARRIVED = 1
    STALLED = 2
    """The step has shrunk to nothing."""
    NEGATIVE = 3
    """A component has fallen below its lower bound."""
    CROSSED = 4
    """The guard has changed: a condition on the state is no longer as it was."""


TIME, END, STEP, LARGEST_STEP, RTOL, RISEN_ATOL, STATUS, CURSOR, RATE_TIME, GUARD = range(10)
"""Places of single numbers. CURSOR is the next output row; RATE_TIME is the time that the rates see."""

ADVANCE: tuple[Literal["buffer", "index"], ...] = ("buffer", "buffer", "buffer", "buffer", "index", "index")
"""Every solver's arguments: memory, times, rows, tables, the most steps, and the numbers between two lanes' rows."""

RISEN = 1e3
"""A component that has passed this multiple of its absolute tolerance takes RISEN_ATOL from then on."""

TIME_MARGIN = 4e-15
"""How far inside its stretch of time the rates are taken, so that they never see the far side of a switch."""


def row_time(code: Function) -> Real:
    """In a function with the arguments ADVANCE, the time of each lane's next row."""
    memory, times = code.buffers[:2]
    return times.gather([memory[CURSOR].lane_as_index(lane) for lane in range(code.lanes)])


class Layout:
    """Where each array starts, counted in numbers for one lane."""

    def __init__(self, system: OdeSystem) -> None:
        self.size = size = system.size
        self.parameters = GUARD + 1
        self.state = self.parameters + system.parameters.size + len(system.fixed)
        self.atol, self.lower, self.trial = (self.state + size * n for n in (1, 2, 3))
        # Long arrays that are read together lie an odd number of cache lines apart, so they never compete for one set.
        self.stride = size if size < 256 else size + (8 - size) % 16
        starts = range(
            self.trial + self.stride, self.trial + (4 + len(dop853_tableau.NODES)) * self.stride, self.stride
        )
        self.new, *self.slopes, self.scratch = starts
        self.header = self.trial
        """What comes before is kept from one call to the next."""
        self.length = self.scratch
        """Grows by what native code asks for."""

    def reserve(self, count: int) -> int:
        self.length += count
        return self.length - count


class IntegratorState:
    """One run's solver memory and its output, which has a spare last row for a solver to write ahead.

    A small model is solved in the time of a few dozen NumPy calls. So this is one allocation, and a view of
    a part is made only when asked for.
    """

    def __init__(self, layout: Layout, times: Array) -> None:
        self._layout = layout
        self._start_of_rows = layout.length + len(times) + 1
        self.numbers = np.empty(self._start_of_rows + (len(times) + 1) * layout.size)
        self.numbers[layout.length : self._start_of_rows - 1] = times
        self.numbers[self._start_of_rows - 1] = math.inf
        self.address = ctypes.addressof(ctypes.c_char.from_buffer(self.numbers.data))
        self.times_address = self.address + 8 * layout.length
        self.rows_address = self.address + 8 * self._start_of_rows

    @property
    def time(self) -> float:
        return self.numbers.item(TIME)

    @property
    def parameters(self) -> Array:
        return self.numbers[self._layout.parameters : self._layout.state]

    @property
    def state(self) -> Array:
        return self.numbers[self._layout.state : self._layout.atol]

    @property
    def atol(self) -> Array:
        return self.numbers[self._layout.atol : self._layout.lower]

    @property
    def lower(self) -> Array:
        return self.numbers[self._layout.lower : self._layout.trial]

    @property
    def times(self) -> Array:
        return self.numbers[self._layout.length : self._start_of_rows]

    @property
    def rows(self) -> Array:
        return self.numbers[self._start_of_rows :].reshape(-1, self._layout.size)
