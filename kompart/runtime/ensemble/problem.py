"""Runs some members of an ensemble: side by side in vector lanes where they allow it, and else one by one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import Expression
from kompart.compiler.model import Model
from kompart.diagnostics import Diagnostic, ModelError
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.outputs import integrands_of
from kompart.runtime.solvers import ode
from kompart.runtime.solvers.events import History, can_share_a_schedule
from kompart.runtime.solvers.integrator import Solution
from kompart.runtime.solvers.peaks import Peaks
from kompart.runtime.stoichiometry import Whole

if TYPE_CHECKING:
    from kompart.runtime.codegen.kernel import Kernel


@dataclass
class BatchSolution:
    numbers: Whole
    rows: Array
    """By member, time and place of the state; NaN for a member that failed."""
    history: History
    """The parameters, with a batch axis over the members where they differ."""
    peaks: Peaks
    histories: dict[int, History] = field(default_factory=dict)
    """By position, those of members that ran alone, where events change the parameters."""
    failures: dict[int, Diagnostic] = field(default_factory=dict)
    warnings: dict[Diagnostic, None] = field(default_factory=dict)
    solver: str = "native"


@dataclass(frozen=True, eq=False)
class Problem:
    """What all members share. It can be pickled, and compiles itself wherever it lands."""

    model: Model
    times: Array
    shown: tuple[Expression, ...] = ()
    method: str = "ode"
    rtol: float | None = None
    atol: float | None = None
    seed: int = 0
    lanes: int | None = None
    watched: tuple[tuple[str, ...], ...] = ()
    """Groups of compartments whose peaks are wanted."""

    def __reduce__(self) -> tuple[type[Problem], tuple[object, ...]]:
        return Problem, tuple(getattr(self, each.name) for each in fields(self))

    @cached_property
    def columns(self) -> tuple[Expression, ...]:
        """The shown expressions as this method evaluates them."""
        if self.method == "ode":
            return self.shown
        from kompart.runtime.stochastic.counting import in_counts

        return tuple(in_counts(self.model.structure, expression) for expression in self.shown)

    @cached_property
    def system(self) -> OdeSystem:
        if self.method == "ode":
            return ode.compiled(self.model.structure, integrands_of(self.shown)).system
        from kompart.runtime.stochastic.counting import counters_in, with_counters
        from kompart.runtime.stochastic.integrator import jump_system

        return jump_system(with_counters(self.model.structure, counters_in(list(self.columns))))

    def one(self, model: Model, number: int = 0, peaks: Peaks | None = None) -> Solution:
        if self.method == "ode":
            return ode.solve(
                model, ode.compiled(model.structure, self.system.integrands), self.times, self.rtol, self.atol, peaks
            )
        from kompart.runtime.stochastic.integrator import JumpRun
        from kompart.runtime.stochastic.seeds import generator_states

        model.require_values((*self.system.names, *model.compartments))
        return JumpRun(
            model, self.system, self.times, self.method, generator_states(self.seed, np.array([number]))[:, 0]
        ).run(peaks)

    def kernel(self) -> Kernel | None:
        """None if the members must run one by one."""
        system, structure = self.system, self.model.structure
        if not ode.has_llvm() or not can_share_a_schedule(self.model):
            return None
        from kompart.runtime.codegen import jit

        lanes = 1 if structure.indices else self.lanes or jit.host_lanes()
        if self.method == "ode":
            return ode.ode_kernel(system, lanes)
        from kompart.runtime.stochastic.integrator import jump_kernel

        return jump_kernel(system, self.method, lanes)

    def run(self, numbers: Whole, varied: Mapping[str, Array], rows: Array | None = None) -> BatchSolution:
        """`varied` holds these members' values. `rows` may be given to write into; see `room`."""
        kernel, count = self.kernel(), len(numbers)
        rows = self.room(count) if rows is None else rows
        values = self.model.valuation.evaluate_batch(varied)
        states = self.system.stoichiometry.states
        members = BatchSolution(numbers, rows[:count, :-1], [(0.0, values)], Peaks(states, self.watched, (count,)))
        left = self._side_by_side(kernel, members, varied, rows) if kernel and self.times[-1] else np.arange(count)
        for position in map(int, left):
            peaks = Peaks(states, self.watched)
            try:
                model = (
                    self.model.with_values({name: v[position] for name, v in varied.items()}) if varied else self.model
                )
                solution = self.one(model, int(numbers[position]), peaks)
            except ModelError as failure:
                members.rows[position], members.failures[int(numbers[position])] = np.nan, failure.diagnostics[-1]
                continue
            members.rows[position], members.solver = solution.rows, max(members.solver, solution.solver)
            members.peaks.include(position, peaks)
            members.warnings |= dict.fromkeys(solution.warnings[: 4 - len(members.warnings)])
            if len(solution.history) > 1 or len(members.history) > 1:
                members.histories[position] = solution.history
        return members

    def room(self, count: int) -> Array:
        """Rows for so many members, and for the idle lanes beside the last."""
        return np.empty(
            (count + (-count % 16) * (not self.model.structure.indices), len(self.times) + 1, self.system.size)
        )

    def _side_by_side(self, kernel: Kernel, members: BatchSolution, varied: Mapping[str, Array], rows: Array) -> Whole:
        """Gives the positions of the members that met with trouble."""
        from kompart.runtime.solvers.lanes import OdeLanes
        from kompart.runtime.stochastic.lanes import JumpLanes

        lanes = (OdeLanes if self.method == "ode" else JumpLanes)(self, kernel, members, varied, rows)
        with np.errstate(all="ignore"):
            sound = lanes.run()
        return np.flatnonzero(~sound)
