"""One stochastic run, and the native code for a model's runs."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.expressions.nodes import TIME
from kompart.compiler.model import Model
from kompart.compiler.structure import Structure
from kompart.diagnostics import Diagnostic, ModelError, error
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.integrator import Integrator, interruptible
from kompart.runtime.solvers.integrator_state import IntegratorState
from kompart.runtime.solvers.ode import NO_NATIVE_CODE, has_llvm, largest_step
from kompart.runtime.solvers.slots import Status
from kompart.runtime.stochastic.layout import JumpLayout

if TYPE_CHECKING:
    from kompart.runtime.codegen.kernel import Kernel

JUMPS_AT_ONCE = 200_000
MOST_JUMPS = 1e11


@lru_cache(maxsize=32)
def jump_system(structure: Structure) -> OdeSystem:
    return OdeSystem(structure)


@lru_cache(maxsize=32)
def jump_kernel(system: OdeSystem, method: str, lanes: int) -> Kernel:
    """Which engine runs a model depends on the model alone, so a seed gives the same runs everywhere."""
    from kompart.runtime.codegen import jit
    from kompart.runtime.codegen.kernel import Kernel
    from kompart.runtime.stochastic import gillespie, rssa, tau_leaping
    from kompart.runtime.stochastic.network import Network

    module, layout, structure = jit.new_module(), JumpLayout(system), system.structure
    if method == "ssa" and not structure.indices and len(structure.flows) <= gillespie.MOST_FLOWS and not system.drifts:
        return Kernel(module, gillespie.emit_direct(module, system, layout, lanes), layout)
    network = Network(module, system, layout, keeps_sums=method == "ssa")
    advance = rssa.emit_rejection(network) if method == "ssa" else tau_leaping.emit_leaping(network)
    return Kernel(module, advance, layout, network.tables)


def whole_start(system: OdeSystem, values: Mapping[str, Numeric], batch: tuple[int, ...] = ()) -> Array:
    """The initial state, with counters at zero. What is not whole is an error, or in a batch NaN."""
    structure, packing = system.structure, system.stoichiometry.states
    start = packing.pack({name: values.get(name, np.zeros(structure.shape(name))) for name in packing.shapes}, batch)
    is_fraction = np.abs(start - np.rint(start)) > 1e-9 * np.maximum(1, start) * (start < 1e9) + 1e-3 * (start >= 1e9)
    if batch:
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


def impossible_rate(system: OdeSystem, time: float, state: Array, values: Mapping[str, Numeric]) -> Diagnostic:
    rates = system.rates(time, state, values)
    channel = int(np.argmin(np.where(np.isfinite(rates), rates, -np.inf)))
    flow, words = system.stoichiometry.flow_of(channel)
    if 0 <= rates[channel] < np.inf:
        flow, words = system.stoichiometry.flow_of(int(np.argmax(rates)))
        return Diagnostic(
            "E502", f"at t = {time:.6g}, the rate of the flow {words} has no bound", "check its rate", flow.span
        )
    remedy = "write it as two flows, one each way" if rates[channel] < 0 else "guard the division, as in I / max(N, 1)"
    message = (
        f"at t = {time:.6g}, the rate of the flow {words} is {rates[channel]:g}, and a jump needs a rate of 0 or more"
    )
    return Diagnostic("E501", message, remedy, flow.span)


def too_many_jumps(time: float) -> Diagnostic:
    message = f"at t = {time:.6g}, the run would take more than {MOST_JUMPS:.0e} jumps"
    return Diagnostic("E503", message, "use --method tau or ode, or look for a population that explodes")


class JumpRun(Integrator):
    whole_numbers = True

    def __init__(self, model: Model, system: OdeSystem, times: Array, method: str, generator: Array) -> None:
        super().__init__(model, system, until=float(times[-1]))
        self._kernel = jump_kernel(system, method, 1) if has_llvm() else None
        layout = self._kernel.layout if self._kernel else JumpLayout(system)
        self.memory = IntegratorState(layout, times)
        header = self.memory.numbers[: layout.header]
        header[: layout.parameters] = 0
        header[slots.LARGEST_STEP] = largest_step(system, times)
        header[layout.parameters :] = np.concatenate(
            [system.parameters.pack(self.values), system.fixed, whole_start(system, self.values), generator]
        )
        self._header = header.reshape(1, -1, 1)
        self._random = None if self._kernel else np.random.default_rng(generator.view(np.uint64))
        if self._kernel is None:
            self.warnings.append(NO_NATIVE_CODE)
            if system.drifts:
                raise error("E005", "a stochastic run with rates that drift in time needs llvmlite", "use --method ode")

    @property
    def solver(self) -> str:
        return "native" if self._kernel else "numpy"

    def advance_to(self, end: float) -> bool:
        memory, numbers = self.memory, self.memory.numbers
        numbers[slots.END], numbers[slots.STATUS] = end, Status.RUNNING
        while numbers[slots.STATUS] == Status.RUNNING:
            interruptible()
            began = memory.time
            if self._kernel:
                self._kernel.advance(self._header, memory.times, memory.rows[None], JUMPS_AT_ONCE)
            else:
                self._jump_in_python()
            if (
                self._kernel
                and numbers[slots.STATUS] == Status.RUNNING
                and (memory.time - began) * MOST_JUMPS < JUMPS_AT_ONCE * (end - began)
            ):
                raise ModelError(too_many_jumps(memory.time))
        if numbers[slots.STATUS] == Status.STALLED:
            raise ModelError(impossible_rate(self.system, float(numbers[slots.RATE_TIME]), memory.state, self.values))
        return bool(numbers[slots.STATUS] == Status.ARRIVED)

    def _jump_in_python(self) -> None:
        """The direct method, for machines without LLVM."""
        assert self._random is not None
        memory, numbers, system = self.memory, self.memory.numbers, self.system
        rows, columns, amounts = system.stoichiometry.entries
        numbers[slots.RATE_TIME] = time = (memory.time + numbers[slots.END]) / 2
        guard = system.discontinuities.guard or TIME
        before = system.evaluator(time, memory.state.copy(), self.values)(guard)
        rates = system.rates(time, memory.state, self.values) * np.isin(np.arange(system.stoichiometry.count), columns)
        rates[columns[memory.state[rows] + amounts < 0]] = 0
        if not np.all((rates >= 0) & (rates < np.inf)):
            numbers[slots.STATUS] = Status.STALLED
            return
        wait = self._random.exponential() / rates.sum() if rates.any() else np.inf
        numbers[slots.TIME] = min(memory.time + wait, numbers[slots.END])
        first, numbers[slots.CURSOR] = (
            int(numbers[slots.CURSOR]),
            memory.times.searchsorted(memory.time),
        )
        memory.rows[first : int(numbers[slots.CURSOR])] = memory.state
        if memory.time == numbers[slots.END]:
            numbers[slots.STATUS] = Status.ARRIVED
            return
        memory.state[:] += system.stoichiometry.net(self._random.multinomial(1, rates / rates.sum()).astype(float))
        if np.any(system.evaluator(time, memory.state, self.values)(guard) != before):
            numbers[slots.STATUS] = Status.CROSSED
