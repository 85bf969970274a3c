"""The memory that Python and a solver share, so that a solver can stop and be resumed."""

from __future__ import annotations

import ctypes
import math

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers import dop853_tableau, slots


class Layout:
    """Where each array starts, counted in numbers for one lane."""

    def __init__(self, system: OdeSystem) -> None:
        self.size = size = system.size
        self.parameters = slots.GUARD + 1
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
        return self.numbers.item(slots.TIME)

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
