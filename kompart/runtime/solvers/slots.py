"""The single numbers at the head of a solver's memory, through which Python and native code talk."""

from __future__ import annotations

from enum import IntEnum
from typing import TYPE_CHECKING, Literal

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
"""CURSOR is the next output row; RATE_TIME is the time that the rates see."""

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
