"""Stochastic runs from one stop to the next, alone or side by side, and the native code for them."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.expressions.nodes import TIME, ZERO
from kompart.compiler.structure import Structure
from kompart.diagnostics import Diagnostic, ModelError, Span, error
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.integrator_state import IntegratorState
from kompart.runtime.solvers.slots import Status
from kompart.runtime.solvers.solver import NO_NATIVE_CODE, Solver, interruptible, largest_step
from kompart.runtime.stochastic import lattice
from kompart.runtime.stochastic.competing_risks import STEP_START, SteppedSystem, with_instants
from kompart.runtime.stochastic.layout import JumpLayout
from kompart.runtime.stochastic.noise import impossible_noise, refuse_noise
from kompart.runtime.stochastic.overshoot import has_overshot, overshoot

if TYPE_CHECKING:
    from kompart.runtime.codegen.kernel import Kernel

JUMPS_AT_ONCE, _GROUPS_AT_ONCE = 200_000, 4
"""Native code returns this often, so that Ctrl-C is heard."""
MOST_JUMPS, TOO_MANY_JUMPS = 1e11, "E503"
_ROUNDING, _LARGE_COUNT, _ROUNDING_OF_LARGE = 1e-9, 1e9, 1e-3
"""An initial value is whole if it is within this share of a whole number; from a large count on, this close to one."""
_RUNNING, _ARRIVED, _CROSSED, _PAUSED = map(float, (Status.RUNNING, Status.ARRIVED, Status.CROSSED, Status.PAUSED))
"""NumPy compares with a float far more quickly than with a member of an enum."""


@lru_cache(maxsize=32)
def jump_system(structure: Structure, has_fixed_steps: bool = False) -> OdeSystem:
    return SteppedSystem(with_instants(structure)) if has_fixed_steps else OdeSystem(structure)


@lru_cache(maxsize=32)
def jump_kernel(system: OdeSystem, method: str, lanes: int) -> Kernel:
    """Which engine runs a model depends on the model alone, so a seed gives the same runs everywhere."""
    from kompart.runtime.codegen import jit
    from kompart.runtime.codegen.kernel import Kernel
    from kompart.runtime.stochastic import euler_multinomial, gillespie, rssa, tau_leaping
    from kompart.runtime.stochastic.network import Network

    module, layout, structure = jit.new_module(), JumpLayout(system), system.structure
    if isinstance(system, SteppedSystem) != (method == "binomial"):
        raise ValueError("the method binomial, and no other, takes a system with fixed steps")
    if isinstance(system, SteppedSystem):
        return euler_multinomial.stepping_kernel(module, system, layout, lanes)
    if method == "ssa" and not structure.indices and len(structure.flows) <= gillespie.MOST_FLOWS and not system.drifts:
        return Kernel(module, gillespie.emit_direct(module, system, layout, lanes), layout)
    network = Network(module, system, layout, keeps_sums=method == "ssa")
    advance = rssa.emit_rejection(network) if method == "ssa" else tau_leaping.emit_leaping(network)
    return Kernel(module, advance, layout, network.tables)


def whole_start(system: OdeSystem, values: Mapping[str, Numeric], batch: tuple[int, ...] = ()) -> Array:
    """The initial state, with counters at zero. What is not whole is an error, or in a batch NaN."""
    structure, packing = system.structure, system.stoichiometry.states
    start = packing.pack({name: values.get(name, np.zeros(structure.shape(name))) for name in packing.shapes}, batch)
    return _rounded(system, start)


def _rounded(system: OdeSystem, start: Array) -> Array:
    structure, packing = system.structure, system.stoichiometry.states
    allowed = np.where(start < _LARGE_COUNT, _ROUNDING * np.maximum(1, start), _ROUNDING_OF_LARGE)
    is_fraction = np.abs(start - np.rint(start)) > allowed
    if start.ndim > 1:
        return np.where(is_fraction, np.nan, np.rint(start))
    for position in np.flatnonzero(is_fraction):
        name = system.stoichiometry.compartment_at(int(position))
        message = f"a stochastic run counts individuals, and {name} starts at {start[position]:g}"
        remedy = (
            "if the model is in proportions, give it a population: multiply the initial values and births by N, "
            "and divide each rate of infection by N"
        )
        raise error("E306", message, remedy, structure.quantities[packing.locate(int(position))[0]].span)
    return np.rint(start)


def impossible_rate(system: OdeSystem, time: float, rates: Array, channel: int) -> Diagnostic:
    flow, words = system.stoichiometry.flow_of(channel)
    if 0 <= rates[channel] < np.inf:
        flow, words = system.stoichiometry.flow_of(int(np.argmax(rates)))
        return Diagnostic(
            "E502", f"at t = {time:.6g}, the rate of the flow {words} has no bound", "check its rate", flow.span
        )
    remedy = "guard the division, as in I / max(N, 1)"
    if rates[channel] < 0:
        remedy = "if the flow should stop there, write max(…, 0); if it should turn, write two flows, one each way"
    message = (
        f"at t = {time:.6g}, the rate of the flow {words} is {rates[channel]:g}, and a jump needs a rate of 0 or more"
    )
    return Diagnostic("E501", message, remedy, flow.span)


def too_many_jumps(time: float, span: Span, most: float = MOST_JUMPS) -> Diagnostic:
    """A lower bound than the usual one is that of a particle."""
    if most < MOST_JUMPS:
        message = f"by t = {time:.6g}, a particle needs more than {most:,.0f} jumps from one observation to the next"
        return Diagnostic(
            TOO_MANY_JUMPS, message, "use --method tau or binomial, or look for a population that explodes", span
        )
    message = f"at t = {time:.6g}, the run would take more than {MOST_JUMPS:.0e} jumps"
    return Diagnostic(TOO_MANY_JUMPS, message, "use --method tau or ode, or look for a population that explodes", span)


def mark_hopeless(status: Array, began: Numeric, time: Array, end: Array, left: Array) -> None:
    """After a call of native code, the runs that would need too many more such calls to come to their end, or that
    have no jumps `left`. A run that is still going has used up its call, and that is taken from those."""
    left -= JUMPS_AT_ONCE * (status == _RUNNING)
    is_slow = (time - began) * MOST_JUMPS < JUMPS_AT_ONCE * (end - began)
    status[(is_slow | (left <= 0)) & (status == _RUNNING)] = Status.HOPELESS


class JumpSolver(Solver):
    whole_numbers = True
    most_jumps = np.inf
    """From one stop to the next."""

    def __init__(
        self,
        system: OdeSystem,
        kernel: Kernel | None,
        memory: IntegratorState,
        values: Mapping[str, Numeric],
        generators: Array,
        state: Array | None = None,
        dt: float | None = None,
        method: str = "ssa",
    ) -> None:
        """Without a `kernel`, the run must be a lone one. The `state` to start from has the counters too.

        A system with fixed steps needs their length, `dt`.
        """
        if not 0 <= memory.start <= memory.until:
            raise ValueError("a stochastic run goes forward, from a time of 0 or more")
        self.system, self._kernel, self.memory, self.warnings = system, kernel, memory, []
        self._dt, self._method, self._first = dt, method, dict(values)
        header, layout, self.lanes = memory.header, memory.layout, kernel.lanes if kernel else 0
        header[: slots.COUNT] = 0
        header[slots.TIME], header[slots.LARGEST_STEP] = memory.start, largest_step(system, memory.times[:-1])
        header[slots.UNTIL] = memory.until
        if not isinstance(system, SteppedSystem):
            refuse_noise(system, values, memory.batch)
        elif dt is None:
            raise ValueError("a system with fixed steps needs their length")
        else:
            lattice.lay_lattice(header, dt, memory.start)
        self.take(values)
        header[layout.tables : layout.held].T[...] = system.fixed
        memory.state[:] = whole_start(system, values, memory.batch) if state is None else _rounded(system, state)
        header[layout.atol : layout.header] = generators
        if memory.batch:
            memory.sound &= np.all(memory.state >= 0, axis=0)
        if kernel is None:
            self.name, self._random = "numpy", np.random.default_rng(generators.view(np.uint64))
            self.warnings.append(NO_NATIVE_CODE)
            if system.drifts and not isinstance(system, SteppedSystem):
                raise error("E005", "a stochastic run with rates that drift in time needs llvmlite", "use --method ode")

    def advance(self, end: Numeric, going: Numeric) -> None:
        memory, header = self.memory, self.memory.header
        header[slots.END], header[slots.STATUS] = end, np.where(going, _RUNNING, _ARRIVED)
        if self._kernel:
            self._advance_natively(self._kernel)
        else:
            jumps = 0
            while header[slots.STATUS] == _RUNNING:
                interruptible()
                if isinstance(self.system, SteppedSystem):
                    self._step_in_python(self.system)
                elif (jumps := jumps + 1) > self.most_jumps:
                    header[slots.STATUS] = Status.HOPELESS
                else:
                    self._jump_in_python()
        status = header[slots.STATUS]
        memory.refuse((status != _ARRIVED) & (status != _CROSSED), self._failure)

    def _failure(self) -> ModelError:
        memory = self.memory
        if memory.header[slots.STATUS] == Status.HOPELESS:
            fastest = int(np.argmax(self.system.rates(memory.time, memory.state, self.values)))
            span = self.system.stoichiometry.flow_of(fastest)[0].span
            return ModelError(too_many_jumps(memory.time, span, self.most_jumps))
        system, values = self.system, self.values
        time = seen = memory.header[slots.RATE_TIME]
        if isinstance(system, SteppedSystem):
            time = memory.header[lattice.START]
            values = {**values, STEP_START.name: time}
        if noise := impossible_noise(system, time, values):
            return ModelError(noise)
        rates = system.rates(seen, memory.state, values)
        channel = int(np.argmin(np.where(np.isfinite(rates), rates, -np.inf)))
        may_overshoot = self._method != "ssa" and not rates[channel] >= 0
        if may_overshoot and has_overshot(system, seen, memory.state, values, self._first, channel):
            return ModelError(overshoot(system, self._method, time, channel))
        return ModelError(impossible_rate(system, time, rates, channel))

    def _advance_natively(self, kernel: Kernel) -> None:
        memory, groups = self.memory, _GROUPS_AT_ONCE
        if self._dt is not None:
            # The work of fixed steps is known, so more groups can share a call if their runs are short.
            work = (1 + (memory.until - memory.start) / self._dt) * (1 + self.system.stoichiometry.count)
            groups *= max(1, int(JUMPS_AT_ONCE / work))
        with memory.in_lanes(kernel.lanes) as headers:
            for first in range(0, len(headers), groups):
                part, rows = headers[first : first + groups], memory.rows[first * kernel.lanes :]
                status, time = part[:, slots.STATUS], part[:, slots.TIME]
                left = np.full(status.shape, self.most_jumps)
                while True:
                    interruptible()
                    began = time.copy()
                    kernel.advance(part, memory.times, rows, JUMPS_AT_ONCE, self.stops)
                    if np.count_nonzero(status) == status.size and not (self.stops and (status == _PAUSED).any()):
                        break
                    mark_hopeless(status, began, time, part[:, slots.END], left)
                    status[status == _PAUSED] = _RUNNING
        self.read_parameters()

    def _write_rows(self, before: float) -> None:
        memory, first = self.memory, int(self.memory.header[slots.CURSOR])
        after = max(first, int(memory.times.searchsorted(before)))
        memory.rows[first:after], memory.header[slots.CURSOR] = memory.state, after

    def _step_in_python(self, system: SteppedSystem) -> None:
        memory, header, guard = self.memory, self.memory.header, system.discontinuities.guard or ZERO
        start, length, stop = lattice.next_step(header)
        header[lattice.START], header[slots.RATE_TIME] = start, start + length * lattice.HAIR
        before = system.evaluator(memory.time, memory.state.copy(), self.values)(guard)
        self._write_rows(stop - length * lattice.SLACK)
        state, is_sound = system.step(self._random, start, length, memory.state[:, None], self.values)
        if not is_sound.all():
            header[slots.STATUS] = Status.STALLED
            return
        memory.state[:], header[slots.TIME] = state[:, 0], stop
        self._write_rows(stop)
        if np.any(system.evaluator(stop, memory.state, self.values)(guard) != before):
            header[slots.STATUS] = Status.CROSSED
        elif stop >= header[slots.END]:
            header[slots.STATUS] = Status.ARRIVED

    def _jump_in_python(self) -> None:
        """Gillespie's direct method, for machines without LLVM."""
        memory, header, system = self.memory, self.memory.header, self.system
        rows, columns, amounts = system.stoichiometry.entries
        header[slots.RATE_TIME] = time = (memory.time + header[slots.END]) / 2
        guard = system.discontinuities.guard or TIME
        before = system.evaluator(time, memory.state.copy(), self.values)(guard)
        rates = system.rates(time, memory.state, self.values) * np.isin(np.arange(system.stoichiometry.count), columns)
        rates[columns[memory.state[rows] + amounts < 0]] = 0
        if not np.all((rates >= 0) & (rates < np.inf)):
            header[slots.STATUS] = Status.STALLED
            return
        wait = self._random.exponential() / rates.sum() if rates.any() else np.inf
        header[slots.TIME] = min(memory.time + wait, header[slots.END])
        self._write_rows(memory.time)
        if memory.time == header[slots.END]:
            header[slots.STATUS] = Status.ARRIVED
            return
        memory.state[:] += system.stoichiometry.net(self._random.multinomial(1, rates / rates.sum()).astype(float))
        if np.any(system.evaluator(time, memory.state, self.values)(guard) != before):
            header[slots.STATUS] = Status.CROSSED
