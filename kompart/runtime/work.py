"""The memory that Python and a solver share, so that a solver can stop and be resumed."""

from __future__ import annotations

import ctypes
from enum import IntEnum

import numpy as np

from kompart.compiler.numeric import Array
from kompart.runtime.system import System


class Status(IntEnum):
    RUNNING = 0
    ARRIVED = 1
    STALLED = 2
    """The step has shrunk to nothing."""
    NEGATIVE = 3
    """A component has fallen below its lower bound."""


TIME, END, STEP, LARGEST_STEP, RTOL, RISEN_ATOL, STATUS, CURSOR, RATE_TIME = range(9)
"""Places of single numbers. CURSOR is the next output row; RATE_TIME is the time that the rates see."""

RISEN = 1e3
"""A component that has passed this multiple of its absolute tolerance takes RISEN_ATOL from then on."""

TIME_MARGIN = 4e-15
"""How far inside its stretch of time the rates are taken, so that they never see the far side of a switch."""


class Layout:
    """Where each array starts, counted in numbers for one lane."""

    def __init__(self, system: System) -> None:
        size = system.size
        self.parameters = RATE_TIME + 1
        self.state = self.parameters + len(system.parameters)
        self.atol, self.lower, self.trial, *self.slopes, self.length = range(
            self.state + size, self.state + 12 * size, size
        )


class Work:
    """One run's solver memory and its output, which has a spare last row for a solver to write ahead."""

    def __init__(self, system: System, layout: Layout, times: Array) -> None:
        count, size = len(times), system.size
        # One allocation, because asking NumPy for an address costs as much as several solver steps.
        block = np.empty(layout.length + (count + 1) * (size + 1))
        start_of_rows = layout.length + count + 1
        self.address: int = ctypes.addressof(ctypes.c_char.from_buffer(block.data))
        self.times_address = self.address + 8 * layout.length
        self.rows_address = self.address + 8 * start_of_rows
        self.numbers = block
        self.parameters = block[layout.parameters : layout.state]
        self.state = block[layout.state : layout.atol]
        self.atol = block[layout.atol : layout.lower]
        self.lower = block[layout.lower : layout.trial]
        self.times = block[layout.length : start_of_rows]
        self.times[:count], self.times[count] = times, np.inf
        self.rows = block[start_of_rows:].reshape(count + 1, size)

    @property
    def time(self) -> float:
        return float(self.numbers[TIME])
