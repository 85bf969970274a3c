"""Solves a model's ODEs: natively, or with SciPy when they are large and stiff, or there is no LLVM."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import Expression
from kompart.compiler.model import Model
from kompart.compiler.structure import Structure
from kompart.diagnostics import ModelError
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers import failures
from kompart.runtime.solvers.dense_output import Recorded, StepObserver
from kompart.runtime.solvers.integrator import Integrator, Solution
from kompart.runtime.solvers.integrator_state import LoneState
from kompart.runtime.solvers.layout import Layout
from kompart.runtime.solvers.solver import has_llvm
from kompart.runtime.solvers.switching import SwitchingSolver
from kompart.runtime.solvers.tolerances import Tolerances

if TYPE_CHECKING:
    from kompart.runtime.codegen.kernel import Kernel
    from kompart.runtime.solvers.native import NativeOde


class Compiled:
    """All that is kept between runs of one structure, whatever its values. Each part is compiled when first needed."""

    def __init__(self, system: OdeSystem, stepper: str | None = None) -> None:
        """Unless a `stepper` is named, the explicit and the implicit one take turns."""
        self.system, self._stepper = system, stepper
        self._kernels: dict[tuple[int, Recorded | None, bool], Kernel] = {}
        self._lock = threading.Lock()

    @cached_property
    def native(self) -> NativeOde | None:
        if not has_llvm():
            return None
        from kompart.runtime.solvers.native import NativeOde

        return NativeOde(self.system, self._stepper)

    @cached_property
    def layout(self) -> Layout:
        return self.native.layout if self.native else Layout(self.system)

    @cached_property
    def backward(self) -> Compiled:
        return Compiled(self.system.reversed(), self._stepper)

    def kernel(self, lanes: int, recorded: Recorded | None = None, is_implicit: bool = False) -> Kernel:
        from kompart.runtime.solvers.native import EXPLICIT, IMPLICIT, ode_kernel

        key, stepper = (lanes, recorded, is_implicit), self._stepper or (IMPLICIT if is_implicit else EXPLICIT)
        with self._lock:
            if key not in self._kernels:
                self._kernels[key] = ode_kernel(self.system, stepper, lanes, recorded, not self._stepper)
        return self._kernels[key]


def compiled(structure: Structure, integrands: tuple[Expression, ...] = ()) -> Compiled:
    # The cache would take a call that leaves out the default for another, and compile twice.
    return _compiled(structure, integrands)


@lru_cache(maxsize=32)
def _compiled(structure: Structure, integrands: tuple[Expression, ...]) -> Compiled:
    return Compiled(OdeSystem(structure, integrands))


def solve(
    model: Model,
    program: Compiled,
    times: Array,
    rtol: float | None,
    atol: float | None,
    observer: StepObserver | None = None,
    keeps_history: bool = True,
) -> Solution:
    """The state at each of the times, from the model's initial values at the first."""
    return start(model, program, times, Tolerances(rtol, atol), observer, None, keeps_history).run()


def start(
    model: Model,
    program: Compiled,
    times: Array,
    tolerances: Tolerances,
    observer: StepObserver | None = None,
    state: Array | None = None,
    keeps_history: bool = True,
) -> Integrator:
    """A run that stands at the first of the times, in this `state` or else at the model's initial values.

    If the times fall, it goes backward. A model with events refuses that, since an event cannot be undone.
    """
    if times.item(-1) < times.item(0):
        program, times = program.backward, -times
        if observer:
            observer.direction = -1
    system, values = program.system, model.valuation.numbers
    parameters = system.parameters.listed(values)
    if state is None:
        listed = system.stoichiometry.states.listed(values)
        if math.isnan(sum(parameters) + sum(listed)):
            model.require_values((*system.names, *system.structure.compartments))
    else:
        if state.shape not in ((system.structure.size,), (system.size,)) or not np.isfinite(state).all():
            raise ValueError("a state has a finite number for each compartment, and may have one for each integral")
        model.require_values(system.names.difference(system.structure.compartments))
        listed = state.tolist()
    memory = LoneState(program.layout, times, observer)
    solver = SwitchingSolver(system, program.native, memory, values, tolerances, parameters, listed, times)
    if tolerances.are_looser_than_the_defaults:
        return LooseRun(model, solver, keeps_history, tolerances, partial(start, model, program, state=state))
    return Integrator(model, solver, None, keeps_history)


class LooseRun(Integrator):
    """What goes wrong with loose tolerances is tried again with the default ones, before the model is blamed."""

    def __init__(
        self,
        model: Model,
        solver: SwitchingSolver,
        keeps_history: bool,
        tolerances: Tolerances,
        again: Callable[[Array, Tolerances], Integrator],
    ) -> None:
        """`again` starts the same run with other times and tolerances."""
        super().__init__(model, solver, None, keeps_history)
        self._tolerances, self._again = tolerances, again

    def run(self) -> Solution:
        if not self._tolerances.are_looser_than_the_defaults:
            return super().run()
        try:
            solution = super().run()
        except ModelError as failure:
            found, tolerances = failure.diagnostics[-1], self._tolerances
            if found.code not in failures.OF_THE_SOLUTION or self._with_the_defaults() is None:
                raise
            raise ModelError(
                failures.too_loose("E503", tolerances, self.solver.system, self.solver.memory.time)
            ) from None
        if not solution.warnings or all(warning.code != "W501" for warning in solution.warnings):
            return solution
        if (better := self._with_the_defaults()) is None or any(warning.code == "W501" for warning in better.warnings):
            return solution
        kept = (warning for warning in solution.warnings if warning.code != "W501")
        rows, times = solution.rows[:, : self._model.structure.size], self.solver.memory.times
        time = times[np.argmax((rows < 0).any(axis=1))]
        return solution._replace(
            warnings=(*kept, failures.too_loose("W506", self._tolerances, self.solver.system, time))
        )

    def _with_the_defaults(self) -> Solution | None:
        times = np.union1d(self.solver.system.direction * self.history[0][0], self.solver.memory.times[:-1])
        try:
            return self._again(times, Tolerances(step_limit=self._tolerances.step_limit)).run()
        except ModelError:
            return None
