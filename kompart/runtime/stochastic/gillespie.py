"""Gillespie's direct method for small models: every rate is recomputed at each jump, for several runs side by side."""

from __future__ import annotations

from functools import reduce
from itertools import accumulate, pairwise
from typing import Any

from kompart.compiler.siphons import Siphons
from kompart.compiler.structure import Flow
from kompart.runtime.codegen.builder import Function, Local
from kompart.runtime.codegen.lowering import Lowering
from kompart.runtime.codegen.values import Mask, Real
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.slots import Status
from kompart.runtime.stochastic.layout import LARGEST_RATE, JumpLayout, write_rows
from kompart.runtime.stochastic.random import Generator

MOST_FLOWS = 24


def emit_direct(module: Any, system: OdeSystem, layout: JumpLayout, lanes: int) -> Function:
    """The rates must be constant between jumps."""
    code = Function(module, "advance", slots.ADVANCE, lanes)
    memory = code.buffers[0]
    structure, siphons = system.structure, Siphons(system.structure)
    random, end = Generator(memory, layout.generator), memory[slots.END]
    memory[slots.RATE_TIME] = (memory[slots.TIME] + end) * 0.5
    state = {name: Local(memory[layout.state + i]) for i, name in enumerate(structure.compartments)}
    time = Local(memory[slots.TIME])
    live = Local(memory[slots.STATUS].compare("==", Status.RUNNING).select(1, 0))
    left = Local((live.value > 0).in_some_lane().as_index() * code.indices[0])

    def lowering() -> Lowering:
        lower = Lowering(code, system, memory, layout, layout.state)
        lower.known = {name: variable.value for name, variable in state.items()}
        return lower

    def propensity(flow: Flow, lower: Lowering) -> Real:
        rate = lower(flow.rate)
        for name in flow.sources:
            if flow.changes[name] < -1 or not siphons.stops(flow, {name}):
                rate = (state[name].value >= float(-flow.changes[name])).select(rate, 0)
        return rate

    def save_state() -> None:
        for i, variable in enumerate(state.values()):
            memory[layout.state + i] = variable.value

    def stop(lanes: Mask, reason: Real | float, when: Real) -> None:
        """A lane that has stopped goes on drawing, so its time and generator are kept as they are now."""
        random.save(lanes)
        memory[slots.TIME] = lanes.select(when, memory[slots.TIME])
        memory[slots.STATUS] = lanes.select(reason, memory[slots.STATUS])
        live.value = lanes.select(0, live.value)
        left.value *= (live.value > 0).in_some_lane().as_index()

    guard = system.discontinuities.guard
    before = lowering()(guard) if guard is not None else None
    due = Local(slots.row_time(code).at_most(end))
    with code.while_any(lambda: code.index(0) < left.value):
        lower = lowering()
        rates = [propensity(flow, lower) for flow in structure.flows] or [code.real(0)]
        sums = list(accumulate(rates))
        least = reduce(Real.at_most, rates, LARGEST_RATE - sums[-1])
        wait, pick = random.wait(), random.uniform() * sums[-1]
        following = time.value + wait / abs(sums[-1])
        # All that is rare stands behind one branch, so that the next jump need not wait for this one's time.
        with code.if_any((live.value > 0) & ~((following < due.value) & (least >= 0))):
            stop((live.value > 0) & ~(least >= 0), Status.STALLED, time.value)
            save_state()
            write_rows(code, layout, (live.value > 0).select(following.at_most(end), 0))
            stop((live.value > 0) & (following >= end), Status.ARRIVED, end)
            due.value = slots.row_time(code).at_most(end)
        for name in state:
            changes = [float(flow.changes.get(name, 0)) for flow in structure.flows] or [0]
            change = code.real(changes[0])
            for partial, (last, this) in zip(sums, pairwise(changes), strict=False):
                change = change if this == last else (pick >= partial).select(this, change)
            state[name].value = change.call("fmuladd", live.value, state[name].value)
        time.value = following
        if guard is not None and before is not None:
            crossed = (live.value > 0) & lowering()(guard).compare("!=", before)
            with code.if_any(crossed):
                stop(crossed, Status.CROSSED, following)
        left.value += -1
    save_state()
    stop(live.value > 0, Status.RUNNING, time.value)
    code.finish()
    return code
