"""Runs some members of an ensemble: side by side in vector lanes where they allow it, and else one by one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from kompart.compiler.expression import Expression
from kompart.compiler.model import Model
from kompart.compiler.numeric import Array, Numeric
from kompart.diagnostics import Diagnostic, ModelError
from kompart.runtime import ode, work
from kompart.runtime.channels import Whole
from kompart.runtime.course import Solution, interruptible
from kompart.runtime.outputs import integrands_of, values_in_force
from kompart.runtime.switches import switch_times
from kompart.runtime.system import System
from kompart.runtime.work import Status

if TYPE_CHECKING:
    from kompart.runtime.kernel import Kernel

_ODE_STEPS = 20_000


@dataclass
class Members:
    numbers: Whole
    rows: Array
    """By member, time and place of the state; NaN for a member that failed."""
    values: Mapping[str, Numeric]
    """The parameters, with a batch axis over the members where they differ."""
    histories: dict[int, Mapping[str, Numeric]] = field(default_factory=dict)
    """By position, the parameters over time of members whose events change them."""
    failures: dict[int, Diagnostic] = field(default_factory=dict)
    warnings: dict[Diagnostic, None] = field(default_factory=dict)
    solver: str = "native"


@dataclass(frozen=True, eq=False)
class Job:
    """What all members share. It can be pickled, and compiles itself wherever it lands."""

    model: Model
    times: Array
    shown: tuple[Expression, ...] = ()
    method: str = "ode"
    rtol: float | None = None
    atol: float | None = None
    seed: int = 0
    lanes: int | None = None

    def __reduce__(self) -> tuple[type[Job], tuple[object, ...]]:
        return Job, (self.model, self.times, self.shown, self.method, self.rtol, self.atol, self.seed, self.lanes)

    @cached_property
    def columns(self) -> tuple[Expression, ...]:
        """The shown expressions as this method evaluates them."""
        if self.method == "ode":
            return self.shown
        from kompart.runtime.jumps.counting import in_counts

        return tuple(in_counts(self.model.structure, expression) for expression in self.shown)

    @cached_property
    def system(self) -> System:
        if self.method == "ode":
            return ode.compiled(self.model.structure, integrands_of(self.shown)).system
        from kompart.runtime.jumps.counting import counters_in, with_counters
        from kompart.runtime.jumps.course import jump_system

        return jump_system(with_counters(self.model.structure, counters_in(list(self.columns))))

    def one(self, model: Model, number: int = 0) -> Solution:
        if self.method == "ode":
            return ode.solve(
                model, ode.compiled(model.structure, self.system.integrands), self.times, self.rtol, self.atol
            )
        from kompart.runtime.jumps.course import JumpRun
        from kompart.runtime.jumps.seeds import generator_states

        model.require_values((*self.system.names, *model.compartments))
        return JumpRun(
            model, self.system, self.times, self.method, generator_states(self.seed, np.array([number]))[:, 0]
        ).run()

    def kernel(self, varied: Mapping[str, Array]) -> Kernel | None:
        """None if the members must run one by one, because each has its own stops."""
        system, structure = self.system, self.model.structure
        if structure.events or system.switches.guard is not None or not ode.has_llvm():
            return None
        timing = {name for switch in system.switches.timed for name in structure.inlined(switch).names}
        if timing:
            values = self.model.valuation.evaluate_batch({name: np.array([v[0], v[0]]) for name, v in varied.items()})
            if any(np.ndim(values[name]) > len(structure.axes(name)) for name in timing.intersection(values)):
                return None
        from kompart.runtime import jit

        lanes = 1 if structure.indices else self.lanes or jit.host_lanes()
        if self.method == "ode":
            return ode.ode_kernel(system, lanes)
        from kompart.runtime.jumps.course import jump_kernel

        return jump_kernel(system, self.method, lanes)

    def run(self, numbers: Whole, varied: Mapping[str, Array], rows: Array | None = None) -> Members:
        """`varied` holds these members' values. `rows` may be given to write into; see `room`."""
        kernel, count = self.kernel(varied), len(numbers)
        rows = self.room(count) if rows is None else rows
        values = self.model.valuation.evaluate_batch(varied)
        members = Members(numbers, rows[:count, :-1], values)
        left = self._side_by_side(kernel, members, rows) if kernel and self.times[-1] else np.arange(count)
        for position in map(int, left):
            try:
                model = (
                    self.model.with_values({name: v[position] for name, v in varied.items()}) if varied else self.model
                )
                solution = self.one(model, int(numbers[position]))
            except ModelError as failure:
                members.rows[position], members.failures[int(numbers[position])] = np.nan, failure.diagnostics[-1]
                continue
            members.rows[position], members.solver = solution.rows, max(members.solver, solution.solver)
            members.warnings |= dict.fromkeys(solution.warnings[: 4 - len(members.warnings)])
            if len(solution.history) > 1:
                members.histories[position] = values_in_force(solution.history, self.times)
        return members

    def room(self, count: int) -> Array:
        """Rows for so many members, and for the idle lanes beside the last."""
        return np.empty(
            (count + (-count % 16) * (not self.model.structure.indices), len(self.times) + 1, self.system.size)
        )

    def _side_by_side(self, kernel: Kernel, members: Members, rows: Array) -> Whole:
        """Gives the positions of the members that met with trouble, which a run of their own will look into."""
        count, lanes, layout, system = len(members.numbers), kernel.lanes, kernel.layout, self.system
        header = self._header(layout, members)
        header = np.pad(header, ((0, 0), (0, -count % lanes)), mode="edge")
        headers = np.ascontiguousarray(header.reshape(layout.header, -1, lanes).transpose(1, 0, 2))
        status, times, until = headers[:, work.STATUS], np.append(self.times, np.inf), float(self.times[-1])
        jumps = switch_times(system.switches.timed, self.model.valuation.numbers, system.structure.lets, until)
        for end in np.union1d(jumps, until):
            headers[:, work.END] = end
            status[status == Status.ARRIVED] = Status.RUNNING
            if self.method == "ode":
                interruptible()
                kernel.advance(headers, times, rows, max(100, _ODE_STEPS // max(1, system.size // 8)))
                status[status == Status.RUNNING] = Status.STALLED
            else:
                self._until_all_arrive(kernel, headers, times, rows)
        final = headers[:, layout.state : layout.state + system.size].transpose(0, 2, 1).reshape(-1, system.size)
        rows[:count, -2] = final[:count]
        return np.flatnonzero(status.ravel()[:count] != Status.ARRIVED)

    def _until_all_arrive(self, kernel: Kernel, headers: Array, times: Array, rows: Array) -> None:
        from kompart.runtime.jumps.course import JUMPS_AT_ONCE, MOST_JUMPS

        for first in range(0, len(headers), 4):
            part = headers[first : first + 4]
            while (running := part[:, work.STATUS] == Status.RUNNING).any():
                interruptible()
                began = part[:, work.TIME].copy()
                kernel.advance(part, times, rows[first * kernel.lanes :], JUMPS_AT_ONCE)
                hopeless = (part[:, work.TIME] - began) * MOST_JUMPS < JUMPS_AT_ONCE * (part[:, work.END] - began)
                part[:, work.STATUS][running & hopeless & (part[:, work.STATUS] == Status.RUNNING)] = Status.STALLED

    def _header(self, layout: work.Layout, members: Members) -> Array:
        system, batch = self.system, (len(members.numbers),)
        header = np.zeros((layout.header, *batch))
        header[work.LARGEST_STEP] = longest = ode.largest_step(system, self.times)
        fixed = layout.parameters + system.parameters.size
        header[layout.parameters : fixed] = system.parameters.pack(members.values, batch)
        header[fixed : layout.state] = system.fixed[:, None]
        if self.method == "ode":
            start = system.channels.states.pack(members.values, batch)
            risen, atol, lower = ode.tolerances(start, system.integrals.size, self.atol)
            header[work.STEP], header[work.RTOL] = min(self.times[-1] * 1e-4, longest), self.rtol or ode.DEFAULT_RTOL
            header[work.RISEN_ATOL], header[layout.atol :] = risen, np.vstack([atol, lower])
        else:
            from kompart.runtime.jumps.course import whole_start
            from kompart.runtime.jumps.seeds import generator_states

            start = whole_start(system, members.values, batch)
            header[layout.atol :] = generator_states(self.seed, members.numbers)
        header[layout.state : layout.state + len(start)] = start
        header[work.STATUS, ~np.all(start >= 0, axis=0)] = Status.STALLED
        return header
