"""Where things lie in a solver's memory."""

from __future__ import annotations

from struct import Struct

from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers import slots

_LONG = 256


class Layout:
    """Where each array starts, counted in numbers for one lane. It grows by what native code reserves."""

    def __init__(self, system: OdeSystem) -> None:
        self.size = size = system.size
        self.parameters = slots.COUNT
        self.tables = self.parameters + system.parameters.size
        self.from_room_to_tables = Struct(f"{self.tables - slots.ROOM}d")
        """Writes the last slots and the parameters more quickly than NumPy does."""
        self.held = self.tables + len(system.fixed)
        """For each condition of an event, and each of its strata, whether it holds."""
        self.state = self.held + sum(event.strata for event in system.structure.conditional_events)
        self.atol, self.lower, self.floor, self.share, self.deep, self.upper = (
            self.state + size * n for n in range(1, 7)
        )
        """Each component's absolute tolerance; below what it is negative; its tolerance while it rises from zero; the
        share of itself that its tolerance stays under; and the values between which it needs no rescaling."""
        self.header = self.upper + size
        """What comes before `header` is kept from one call to the next."""
        self.length = self.header
        # Long arrays that are read together lie an odd number of cache lines apart, so they never compete for one set.
        self.stride = size if size < _LONG else size + (8 - size) % 16
        self.trial, self.new = self.vectors(2)
        """The state that the rates see, and that at the end of a step."""

    def reserve(self, count: int) -> int:
        self.length += count
        return self.length - count

    def vectors(self, count: int) -> list[int]:
        """Reserves arrays of the state's size, a stride apart."""
        return [self.reserve(self.stride) for _ in range(count)]
