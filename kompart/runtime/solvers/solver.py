"""What the integrator needs of a solver, which takes runs from one stop to the next."""

from __future__ import annotations

import math
import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextvars import ContextVar
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.expressions.nodes import TIME
from kompart.diagnostics import Diagnostic
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.integrator_state import IntegratorState

if TYPE_CHECKING:
    from kompart.runtime.solvers.native_stops import NativeStops
    from kompart.runtime.solvers.stop_times import StopTimes

NO_NATIVE_CODE = Diagnostic("W502", "LLVM is not in use on this machine, so NumPy and SciPy run the model, more slowly")

STOP: ContextVar[threading.Event | None] = ContextVar("stop", default=None)
"""In a thread that works for another: set when its work is no longer wanted."""


def interruptible() -> None:
    """To be called between short stretches of native code. Ctrl-C itself reaches the main thread alone."""
    if (stop := STOP.get()) and stop.is_set():
        raise KeyboardInterrupt


def has_llvm() -> bool:
    if os.environ.get("KOMPART_NATIVE") == "0":
        return False
    try:
        import llvmlite.binding  # noqa: F401
    except (ImportError, OSError):
        return False
    return True


def largest_step(system: OdeSystem, times: Array, limit: float = math.inf) -> float:
    """A smooth pulse in time, or a condition that comes and goes, leaves no trace in a step that clears it.

    So where the system has either, no step is longer than a gap between the rows, or than the `limit`.
    """
    is_watched = TIME.name in system.names or system.discontinuities.guard is not None
    return min(limit, float(np.diff(times).max())) if is_watched and len(times) > 1 else math.inf


class Stops(NamedTuple):
    """What a native solver needs to pass stops by itself."""

    code: NativeStops
    times: StopTimes
    sets_parameters: bool

    @property
    def addresses(self) -> tuple[int, int, int]:
        return self.times.events.ctypes.data, self.times.switches.ctypes.data, self.code.scratch


class Solver(ABC):
    system: OdeSystem
    memory: IntegratorState
    values: Mapping[str, Numeric]
    """The parameters in force."""
    warnings: list[Diagnostic]
    name = "native"
    whole_numbers = False
    step_limit = math.inf
    lanes = 0
    """Those of its native code, if it has any."""
    stops: Stops | None = None

    @abstractmethod
    def advance(self, end: Numeric, going: Numeric) -> None:
        """Takes each member that is `going` to its `end`, or to where a condition on the state changes.

        It leaves ARRIVED or CROSSED in the slot STATUS, or else refuses that member. With `stops`, it may have gone on
        to a later stop.
        """

    def take(self, values: Mapping[str, Numeric], members: Numeric = True) -> None:
        """Only these members' parameters have changed."""
        self.values = values
        np.copyto(self.memory.parameters, self.system.parameters.pack(values, self.memory.batch), where=members)

    def read_parameters(self) -> None:
        """After native code that may have changed them."""
        if self.stops and self.stops.sets_parameters:
            self.values = {**self.values, **self.system.parameters.unpack(self.memory.parameters.copy())}

    def extend(self, times: Array) -> None:
        self.memory.extend(times)
        self.memory.header[slots.LARGEST_STEP] = largest_step(self.system, times, self.step_limit)

    def just_ahead(self, crossed: Numeric) -> tuple[Numeric, Array] | None:
        """A time and state that are surely on the far side of the crossing, for the members that are at one."""
        return None

    def after_event(self, members: Numeric) -> None:  # noqa: B027 (a solver may have nothing to do)
        """The state or the parameters of these members have jumped."""

    def finish(self) -> Array:
        """The rows."""
        return self.memory.finish()
