"""Chooses the solver for a model with memory, that is, with delays or a fractional order."""

from __future__ import annotations

from functools import lru_cache
from typing import Protocol

from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import Expression
from kompart.compiler.model import Model
from kompart.compiler.structure import Structure
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers import ode
from kompart.runtime.solvers.dense_output import StepObserver
from kompart.runtime.solvers.events import History
from kompart.runtime.solvers.integrator import Solution
from kompart.runtime.solvers.tolerances import Tolerances


class StartedRun(Protocol):
    history: History

    def run(self) -> Solution: ...


class MemoryProgram(Protocol):
    """All that is kept between the runs of one structure with memory."""

    @property
    def system(self) -> OdeSystem:
        """It lays out the rows, and evaluates what is shown of them."""

    def start(
        self, model: Model, times: Array, tolerances: Tolerances, observer: StepObserver | None, keeps_history: bool
    ) -> StartedRun:
        """A run that stands at time 0. If it `keeps_history`, outputs may ask for more than its rows."""


@lru_cache(maxsize=32)
def memory_program(structure: Structure, integrands: tuple[Expression, ...]) -> MemoryProgram:
    if structure.order:
        from kompart.runtime.fractional.program import CaputoProgram

        return CaputoProgram(structure, integrands)
    if structure.memory == "delay":
        from kompart.runtime.delays.solver import DelayProgram

        return DelayProgram(structure, integrands)
    raise ValueError("the model has no memory")


def solve(
    model: Model,
    times: Array,
    rtol: float | None = None,
    atol: float | None = None,
    observer: StepObserver | None = None,
    keeps_history: bool = True,
) -> Solution:
    """The compartments of any kind of model at the times, which rise from 0.

    Unless it `keeps_history`, the solution may leave out the changes that events make to parameters.
    """
    if model.structure.memory is None:
        return ode.solve(model, ode.compiled(model.structure), times, rtol, atol, observer, keeps_history)
    return memory_program(model.structure, ()).start(model, times, Tolerances(rtol, atol), observer, False).run()
