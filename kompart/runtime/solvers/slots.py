"""The single numbers at the head of a solver's memory, through which Python and native code talk."""

from __future__ import annotations

from enum import IntEnum
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from kompart.runtime.codegen.builder import Function
    from kompart.runtime.codegen.values import Real


class Status(IntEnum):
    RUNNING = 0
    ARRIVED = 1
    STALLED = 2
    """The step has shrunk to nothing, or a jump's rate is impossible."""
    OUT_OF_BOUNDS = 3
    """A component has turned negative, or is too small or too large for its scale."""
    CROSSED = 4
    """The guard has changed: a condition on the state is no longer as it was."""
    FULL = 5
    """There is no room to record another step. The next call goes on as if there had been no pause."""
    HOPELESS = 6
    """At its present pace, the run would take too long."""
    SWITCHED = 7
    """The other method is to go on, as the slot IMPLICIT says."""
    PAUSED = 8
    """Many stops have been passed, and the run is to go on toward END."""


COUNT = 30
TIME, END, STEP, LARGEST_STEP, RTOL, RISEN_ATOL, STATUS, CURSOR, RATE_TIME, GUARD = range(10)
"""CURSOR is the next output row; RATE_TIME is the time that the rates see."""
TRIED, GROWTH = range(10, 12)
"""Kept over a pause: the steps tried in this call, and the factor by which the next may be longer."""
UNTIL, STEPS = range(12, 14)
"""The end of the run, and all the steps that it has tried."""
IMPLICIT, PATIENCE, REVIEWED, REVIEWED_AT, EXPLICIT_PACE = range(14, 19)
"""For `stiffness`: whose turn it is, the steps added between reviews, the STEPS and the time of the last review, and
the explicit method's mean step when it gave way."""
SCALE, DIPPED = range(19, 21)
"""The largest compartment at the start or after an event, and the rows up to the last with a negative number."""
NEXT_EVENT, NEXT_SWITCH, CROSSINGS, CROSSINGS_SEEN, SEEN_AT = range(21, 26)
"""The run's places in the tables of `stop_times`; its crossings; and their count and the time at the last look."""
PASSED_AT = SEEN_AT
"""A stochastic run makes no looks. It keeps here the time of the last stop that native code has taken it past."""
LEAST = 26
"""What a positive compartment does not fall below. It is 0 until a rate has proved to need more."""
RECORD, ROOM, STRICT = range(27, COUNT)
"""Where the next step's record goes, and where the room for records ends, which is 0 if none are wanted. With STRICT,
the dense output meets the tolerance in every step, and not only in those that hold a row."""

ADVANCE: tuple[Literal["buffer", "index"], ...] = ("buffer", "buffer", "buffer", "buffer", "index", "index")
"""Every solver's arguments: memory, times, rows, the records of an ODE solver or the tables of a stochastic one, the
most steps, and the numbers between two lanes' rows."""
STOPS: tuple[Literal["buffer", "index"], ...] = ("buffer", "buffer", "buffer", "index")
"""What the loop over stops takes besides: the tables of events and of switches, scratch memory, and the solver."""

CROSSINGS_BETWEEN_LOOKS = 50
"""After so many, the integrator sees whether a switch chatters."""

TIME_MARGIN, TINY = 4e-15, 1e-300
"""How far inside its stretch of time the rates are taken, so that they never see the far side of a switch: as a share
of the time, and at time 0."""


def just_after(time: Real) -> Real:
    return time * (1 + time.code.real(TIME_MARGIN).call("copysign", time)) + TINY


def just_before(time: Real) -> Real:
    return time * (1 - time.code.real(TIME_MARGIN).call("copysign", time)) - TINY


def row_time(code: Function) -> Real:
    """In a function with the arguments ADVANCE, the time of each lane's next row."""
    memory, times = code.buffers[:2]
    return times.gather([memory[CURSOR].lane_as_index(lane) for lane in range(code.lanes)])
