"""Gillespie's direct method for small models: every rate is recomputed at each jump, for several runs side by side."""

from __future__ import annotations

from itertools import accumulate
from typing import Any

from kompart.compiler.emptiness import Emptiness
from kompart.compiler.structure import Flow
from kompart.runtime import work
from kompart.runtime.ir import Function, Real, Variable
from kompart.runtime.jumps.layout import JumpLayout, row_time, write_rows
from kompart.runtime.jumps.random import Generator
from kompart.runtime.lowering import Lowering
from kompart.runtime.system import System
from kompart.runtime.work import Status

MOST_FLOWS = 24


def emit_direct(module: Any, system: System, layout: JumpLayout, lanes: int) -> Function:
    """The rates must be constant between jumps."""
    code = Function(module, "advance", work.ADVANCE, lanes)
    memory = code.buffers[0]
    structure, emptiness = system.structure, Emptiness(system.structure)
    random, end = Generator(memory, layout.generator), memory[work.END]
    memory[work.RATE_TIME] = (memory[work.TIME] + end) * 0.5
    state = {name: Variable(memory[layout.state + i]) for i, name in enumerate(structure.compartments)}
    time, status, jumps = Variable(memory[work.TIME]), Variable(memory[work.STATUS]), Variable(code.index(0))

    def lowering() -> Lowering:
        lower = Lowering(code, system, memory, layout, layout.state)
        lower.known = {name: variable.value for name, variable in state.items()}
        return lower

    def propensity(flow: Flow, lower: Lowering) -> Real:
        rate = lower(flow.rate)
        for name in flow.sources:
            if flow.changes[name] < -1 or not emptiness.stops(flow, {name}):
                rate = (state[name].value >= float(-flow.changes[name])).select(rate, 0)
        return rate

    def save_state() -> None:
        for i, variable in enumerate(state.values()):
            memory[layout.state + i] = variable.value

    guard = system.switches.guard
    before = lowering()(guard) if guard is not None else None
    due = Variable(row_time(code))
    with code.while_any(
        lambda: status.value.compare("==", Status.RUNNING) & (jumps.value < code.indices[0]).in_every_lane()
    ):
        running, lower = status.value.compare("==", Status.RUNNING), lowering()
        rates = [propensity(flow, lower) for flow in structure.flows] or [code.real(0)]
        sums = list(accumulate(rates))
        sound = sums[-1] < 1e300
        for rate in rates:
            sound &= rate >= 0
        wait, pick = random.exponential() + 1e-300, random.uniform() * sums[-1]
        following = (running & sound).select((time.value + wait / abs(sums[-1])).at_most(end), time.value)
        with code.if_any(due.value < following):
            save_state()
            write_rows(code, layout, following)
            due.value = row_time(code)
        jumping = running & sound & (following < end)
        past = [jumping, *(jumping & (pick >= partial) for partial in sums[:-1])]
        for number, flow in enumerate(structure.flows):
            fires = past[number] & ~past[number + 1] if number + 1 < len(past) else past[number]
            for name, change in flow.changes.items():
                state[name].value += fires.select(float(change), 0)
        time.value = following
        going = code.real(Status.RUNNING)
        if guard is not None and before is not None:
            going = lowering()(guard).compare("!=", before).select(Status.CROSSED, going)
        status.value = running.select(jumping.select(going, sound.select(Status.ARRIVED, Status.STALLED)), status.value)
        jumps.value += 1
        # A lane that has stopped goes on drawing, so its generator is kept as it was at that moment.
        stopped = running & status.value.compare("!=", Status.RUNNING)
        with code.if_any(stopped):
            random.save(stopped)
    save_state()
    random.save(status.value.compare("==", Status.RUNNING))
    memory[work.TIME], memory[work.STATUS] = time.value, status.value
    code.finish()
    return code
