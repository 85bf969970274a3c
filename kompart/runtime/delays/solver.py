"""Solves a model with delays: the solver of a lone run, stopped at each breakpoint."""

from __future__ import annotations

import math
import threading
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.expressions.nodes import Expression
from kompart.compiler.memory import lag_values
from kompart.compiler.model import Model
from kompart.compiler.structure import Structure
from kompart.diagnostics import Diagnostic, ModelError
from kompart.runtime.delays.breakpoints import Breakpoints
from kompart.runtime.delays.history import History
from kompart.runtime.delays.past import Past
from kompart.runtime.delays.system import PAST, DelaySystem
from kompart.runtime.feedback import feedback_of
from kompart.runtime.matrices import Places
from kompart.runtime.solvers import failures, slots
from kompart.runtime.solvers.dense_output import StepObserver
from kompart.runtime.solvers.integrator import Integrator, Solution
from kompart.runtime.solvers.layout import Layout
from kompart.runtime.solvers.ode import LooseRun
from kompart.runtime.solvers.ode_solver import OdeSolver
from kompart.runtime.solvers.slots import Status
from kompart.runtime.solvers.solver import has_llvm, interruptible
from kompart.runtime.solvers.switching import SwitchingSolver
from kompart.runtime.solvers.tolerances import DEEP, DEFAULT_RTOL, Tolerances

if TYPE_CHECKING:
    from kompart.runtime.solvers.native import NativeOde

_CROSSED = float(Status.CROSSED)
_MOST_SCIPY_STEPS = 1_000_000
"""Each takes milliseconds."""
_OTHER_RTOL, _TIGHTEST_RTOL = 100, 1e-13
"""A run in doubt is repeated with a tolerance that is so many times tighter; or looser, if that would be too tight."""
_AGREEMENT = 1e-4
"""The share of each compartment's largest value within which the two must agree, or else _OTHER_RTOL tolerances."""


class DelaySolver(SwitchingSolver):
    system: DelaySystem
    memory: Past
    breakpoints: Breakpoints
    is_in_doubt = False
    """Whether a compartment has risen again from as little as the solver's own error."""
    _were_negative: tuple[int, ...] = ()

    def advance(self, end: Numeric, going: Numeric) -> None:
        """The run stands at its start, at an event or at a switch, so anything may jump here."""
        header, end = self.memory.header, float(end)
        stop = self.breakpoints.following(header.item(slots.TIME), end, order=0)
        while True:
            super().advance(stop, going)
            if stop == end or header.item(slots.STATUS) == _CROSSED:
                return
            interruptible()
            stop = self.breakpoints.following(stop, end)

    def take(self, values: Mapping[str, Numeric], members: Numeric = True) -> None:
        super().take({**values, **self.system.unread, PAST: self.memory}, members)

    def rhs(self, time: Numeric, state: Array) -> Array:
        return OdeSolver.rhs(self, time, state)

    def guard(self, time: float, state: Array) -> float:
        assert self.system.discontinuities.guard is not None
        return float(np.sum(self.system.evaluator(time, state, self.values)(self.system.discontinuities.guard)))

    def finish(self) -> Array:
        """What lies below 0 by less than the sum of its tolerances shows 0."""
        rows = super().finish()
        if rows.min() < 0:
            lowest = np.nan_to_num(self.memory.lower, neginf=0)
            lowest[list(self._were_negative)] = 0
            rows[(rows < 0) & (rows >= lowest)] = 0
        return rows

    def _hand_over(self, is_stiff: bool) -> None:
        from kompart.runtime.delays.scipy import ScipyDelaySolver

        self._scipy = ScipyDelaySolver(self, self.system, self.memory)
        self.name = "native+scipy" if self._native else "scipy"

    def _is_hopeless(self, step: float) -> bool:
        is_slow = self._scipy is not None and self.memory.until - self.memory.time > _MOST_SCIPY_STEPS * step
        return bool(is_slow) or super()._is_hopeless(step)

    def _rescale(self, members: Places, floor: float = 0) -> dict[int, Diagnostic]:
        """The past would have to be rescaled too, so a trough that a float cannot hold only gets its warning."""
        memory, state = self.memory, self.memory.state
        has_risen = state > memory.upper
        self.is_in_doubt |= bool(np.any(has_risen & feedback_of(self.system).regrowing))
        is_lost = (memory.deep > -math.inf) & (state > 0) & (state < max(DEEP, floor))
        memory.upper[has_risen], memory.deep[is_lost] = math.inf, -math.inf
        if not is_lost.any() or any(warning.code == "W506" for warning in self.warnings):
            return {}
        return {0: failures.too_small(self.system, float(memory.time), int(np.argmax(is_lost)))}

    def _look_into_bounds(self) -> None:
        """By the end of a step, a delayed flow that has overdrawn a compartment may have stopped."""
        memory = self.memory
        for place in np.flatnonzero(memory.state < memory.lower).tolist():
            found = failures.overdraft(self.system, *memory.first_below(place), self.values, place)
            if found:
                self._warn(self._with_remedy(found))
            memory.lower[place] = -math.inf if found else 2 * memory.state[place]
            self._were_negative += (place,)
        super()._look_into_bounds()

    def _with_remedy(self, overdraft: Diagnostic) -> Diagnostic:
        if all(flow.span != overdraft.span for flow in self.system.delayed_flows):
            return overdraft
        remedy = (
            "a delayed flow takes out those who came in earlier: "
            "check the initial value against the history, and the flow's survival factor"
        )
        return replace(overdraft, remedy=remedy)


class _DelayRun(LooseRun):
    solver: DelaySolver

    def run(self) -> Solution:
        solution = super().run()
        if not self.solver.is_in_doubt:
            return solution
        rtol, times = self._tolerances.rtol or DEFAULT_RTOL, self.solver.memory.times[:-1]
        other = rtol / _OTHER_RTOL if rtol / _OTHER_RTOL >= _TIGHTEST_RTOL else rtol * _OTHER_RTOL
        rows, size = solution.rows, self._model.structure.size
        allowed = max(_AGREEMENT, _OTHER_RTOL * rtol) * np.abs(rows).max(axis=0)
        try:
            differs = np.abs(self._again(times, replace(self._tolerances, rtol=other)).run().rows - rows) > allowed
        except ModelError:
            differs = np.ones_like(rows, dtype=bool)
        if not differs[:, :size].any():
            return solution
        message = (
            f"from t = {times[np.argmax(differs[:, :size].any(axis=1))]:.6g} on, the run depends on the solver's own "
            "error: a delayed flow all but empties a compartment, and what is left of it grows again"
        )
        remedy = "tighten --rtol, end the run before then, or add a small import of cases"
        return solution._replace(
            warnings=(*solution.warnings, Diagnostic("W506", message, remedy, self._model.structure.first_delay()[1]))
        )


class DelayProgram:
    """All that is kept between the runs of one structure. Lags that are 0 have code of their own, which is exact."""

    def __init__(self, structure: Structure, integrands: tuple[Expression, ...]) -> None:
        self._structure, self._integrands = structure, integrands
        self.system = DelaySystem.of(structure, integrands, frozenset())
        self._span = structure.first_delay()[1]
        self._history = History(self.system, structure.histories)
        self._compiled: dict[tuple[frozenset[int], bool], tuple[DelaySystem, NativeOde | None, Layout]] = {}
        self._lock = threading.Lock()

    def _code_for(self, vanished: frozenset[int]) -> tuple[DelaySystem, NativeOde | None, Layout]:
        key = vanished, has_llvm()
        with self._lock:
            if key not in self._compiled:
                system = DelaySystem.of(self._structure, self._integrands, vanished) if vanished else self.system
                native = None
                if has_llvm():
                    from kompart.runtime.delays.native import DelayLoop
                    from kompart.runtime.solvers.native import NativeOde

                    native = NativeOde(system, None, DelayLoop)
                self._compiled[key] = system, native, native.layout if native else Layout(system)
        return self._compiled[key]

    def start(
        self, model: Model, times: Array, tolerances: Tolerances, observer: StepObserver | None, keeps_history: bool
    ) -> Integrator:
        solver = self._solver(model, times, tolerances, observer, keeps_history)
        return _DelayRun(model, solver, keeps_history, tolerances, partial(self._check, model))

    def _check(self, model: Model, times: Array, tolerances: Tolerances) -> Integrator:
        return Integrator(model, self._solver(model, times, tolerances, None, False))

    def _solver(
        self, model: Model, times: Array, tolerances: Tolerances, observer: StepObserver | None, keeps_past: bool
    ) -> DelaySolver:
        lags, numbers = lag_values(model), model.valuation.numbers
        system, native, layout = self._code_for(frozenset(place for place, lag in enumerate(lags) if not lag))
        values = {**numbers, **system.unread}
        parameters, state = system.parameters.listed(values), system.stoichiometry.states.listed(numbers)
        model.require_values(self._history.names)
        if math.isnan(sum(parameters) + sum(state)):
            model.require_values((*system.names, *system.structure.compartments))
        start = np.array(state + [0.0] * system.integrals.size)
        history, jumps = self._history.records(numbers, start, max(lags), tolerances.rtol or DEFAULT_RTOL)
        values[PAST] = past = Past(layout, times, observer, lags, history, keeps_past, self._span)
        solver = DelaySolver(system, native, past, values, tolerances, parameters, state, times)
        past.begin()
        # Native code that passes stops by itself would pass the breakpoints too.
        solver.lanes, solver.breakpoints = 0, Breakpoints((lags[place] for place in system.felt), past.until, jumps)
        return solver
