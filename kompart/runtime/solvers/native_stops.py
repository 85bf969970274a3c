"""Native code that takes a solver from stop to stop, and carries out the events there, in every lane on its own.

It does what the integrator does at an ordinary stop. At any other, such as one at which an event takes more than there
is, it undoes its work and leaves that lane to the integrator, which alone gives errors.
"""

from __future__ import annotations

import threading
from functools import lru_cache

import numpy as np

from kompart.compiler.structure import Event
from kompart.runtime.codegen import jit
from kompart.runtime.codegen.builder import Function, Local
from kompart.runtime.codegen.events import EventEmitter
from kompart.runtime.codegen.kernel import emit_many
from kompart.runtime.codegen.rhs import emit_rhs
from kompart.runtime.codegen.values import Buffer, Mask, Real
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.bounds import resolved_atol
from kompart.runtime.solvers.events import NativeShare
from kompart.runtime.solvers.layout import Layout
from kompart.runtime.solvers.ode_solver import HAIR
from kompart.runtime.solvers.slots import Status
from kompart.runtime.stochastic.layout import JumpLayout

_LONGEST_CASCADE = 10
_STOPS_AT_ONCE, _STOCHASTIC_STOPS_AT_ONCE = 10_000, 64
"""It pauses so that Ctrl-C is heard. An ODE solver's steps are counted too, and a stochastic one's are not."""


class _StopLoop:
    """Emits through_stops(memory, times, rows, records, steps, stride, events, switches, scratch, solver)."""

    def __init__(self, system: OdeSystem, layout: Layout, lanes: int, share: NativeShare) -> None:
        self.code = code = Function(jit.new_module(), "through_stops", [*slots.ADVANCE, *slots.STOPS], lanes)
        code.unrolls = False
        self._system, self._layout, self._share, self._is_ode = (
            system,
            layout,
            share,
            not isinstance(layout, JumpLayout),
        )
        self._memory, *_, self._events, self._switches, self._scratch = code.buffers
        self.emitter = EventEmitter(code, system, layout, self._scratch, not self._is_ode)
        self._emit()
        code.finish()

    def _emit(self) -> None:
        code, memory = self.code, self._memory
        steps, stride, solver = code.indices
        last_step, stops, is_spent = memory[slots.STEPS] + steps.as_real(), Local(code.real(0)), Local(code.mask(False))
        with code.while_any(lambda: memory[slots.STATUS].compare("==", Status.RUNNING)):
            runs = memory[slots.STATUS].compare("==", Status.RUNNING)
            code.call_address(solver, *code.buffers[:4], steps, stride)
            status = memory[slots.STATUS]
            is_spent.value |= status.compare("==", Status.RUNNING)
            crossed = runs & status.compare("==", Status.CROSSED)
            passed = self._pass(crossed | (runs & status.compare("==", Status.ARRIVED)), crossed)
            stops.value += 1
            most = _STOPS_AT_ONCE if self._is_ode else _STOCHASTIC_STOPS_AT_ONCE
            onward = ((stops.value < most) & (memory[slots.STEPS] < last_step)).select(Status.RUNNING, Status.PAUSED)
            onward = (memory[slots.TIME] < memory[slots.UNTIL]).select(onward, Status.ARRIVED)
            memory[slots.STATUS] = passed.select(onward, is_spent.value.select(Status.PAUSED, status))
        memory[slots.STATUS] = is_spent.value.select(Status.RUNNING, memory[slots.STATUS])

    def _entry(self, table: Buffer, place: Real, column: int) -> Real:
        return table.gather([place.lane_as_index(lane) * 2 + column for lane in range(self.code.lanes)])

    def _pass(self, lanes: Mask, crossed: Mask) -> Mask:
        """Tells which of these lanes it has taken past their stop."""
        code, memory, structure = self.code, self._memory, self._system.structure
        time, crossings = memory[slots.TIME], memory[slots.CROSSINGS] + 1
        if self._is_ode:
            lanes &= ~crossed | (crossings < memory[slots.CROSSINGS_SEEN] + slots.CROSSINGS_BETWEEN_LOOKS)
        event, switch, judged = Local(memory[slots.NEXT_EVENT]), Local(memory[slots.NEXT_SWITCH]), Local(time)
        due = {each: Local(code.mask(False)) for each in structure.events}
        with code.while_any(lambda: lanes & (self._entry(self._events, event.value, 0) <= time)):
            is_due = lanes & (self._entry(self._events, event.value, 0) <= time)
            for number, each in enumerate(structure.timed_events):
                due[each].value |= is_due & self._entry(self._events, event.value, 1).compare("==", number)
            event.value += is_due.select(1, 0)
        with code.while_any(lambda: lanes & (self._entry(self._switches, switch.value, 0) <= time)):
            is_due = lanes & (self._entry(self._switches, switch.value, 0) <= time)
            judged.value = is_due.select(
                judged.value.at_least(self._entry(self._switches, switch.value, 1)), judged.value
            )
            switch.value += is_due.select(1, 0)
        if structure.events:
            lanes &= ~self._fire(lanes, crossed, judged.value, due)
        end = self._entry(self._events, event.value, 0).at_most(self._entry(self._switches, switch.value, 0))
        changes = {
            slots.NEXT_EVENT: event.value,
            slots.NEXT_SWITCH: switch.value,
            slots.END: end.at_most(memory[slots.UNTIL]),
        }
        if not self._is_ode:
            changes[slots.PASSED_AT] = time
        for slot, value in changes.items():
            memory[slot] = lanes.select(value, memory[slot])
        memory[slots.CROSSINGS] = (lanes & crossed).select(crossings, memory[slots.CROSSINGS])
        return lanes

    def _fire(self, lanes: Mask, crossed: Mask, judged: Real, due: dict[Event, Local[Mask]]) -> Mask:
        """As `Schedule.fire`. Tells where it has done nothing after all."""
        code, memory, layout, structure = self.code, self._memory, self._layout, self._system.structure
        changing = [range(layout.held, layout.atol)]
        if self._share.sets_parameters:
            changing.append(range(layout.parameters, layout.tables))
        backups = [self.emitter.reserve(len(part)) for part in changing]
        for part, backup in zip(changing, backups, strict=True):
            code.copy(self._scratch.starting_at(backup), memory.starting_at(part.start), len(part))
        nudge, later = self._just_ahead(crossed, judged)
        busy, rounds, is_amiss = Local(lanes), Local(code.index(0)), Local(code.mask(False))
        with code.while_any(lambda: busy.value & (rounds.value < _LONGEST_CASCADE).in_every_lane()):
            firing = self._judge(busy.value, nudge, later, due)
            memory[slots.RATE_TIME], fired = memory[slots.TIME], code.mask(False)
            for event in structure.events:
                fired |= (own := due[event].value)
                due[event].value = code.mask(False)
                if event not in self._share.events:
                    is_amiss.value |= own
                    continue
                with code.if_any(own):
                    is_amiss.value |= self.emitter.carry_out(event, own, firing.get(event))
                    if any(target.name in structure.assigned_parameters for target, _ in event.assignments):
                        for name, definition in self._share.followers:
                            self.emitter.follow(name, definition, own)
            busy.value = fired & ~is_amiss.value & code.mask(bool(structure.conditional_events))
            rounds.value += 1
        undone = is_amiss.value | busy.value
        with code.if_any(undone):
            for part, backup in zip(changing, backups, strict=True):
                with code.loop(len(part)) as i:
                    memory[i + part.start] = undone.select(self._scratch[i + backup], memory[i + part.start])
        if self._is_ode:
            self._after_event(lanes & ~undone)
        return undone

    def _just_ahead(self, crossed: Mask, judged: Real) -> tuple[int | None, Real]:
        """Where the state's change over a hair of time lies, and the time after it."""
        code, memory, layout, system = self.code, self._memory, self._layout, self._system
        if not (self._is_ode and system.structure.conditional_events and system.discontinuities.guard is not None):
            return None, judged
        hair, nudge = (
            abs(memory[slots.TIME]).at_least(abs(memory[slots.UNTIL])) * HAIR,
            self.emitter.reserve(layout.size),
        )
        own = Layout(system)
        rhs = emit_rhs(code.llvm.module, system, own, code.lanes).function
        scratch = self.emitter.reserve(own.length - layout.length)
        with code.if_any(crossed):
            code.copy(memory.starting_at(layout.trial), memory.starting_at(layout.state), layout.size)
            memory[slots.RATE_TIME] = memory[slots.TIME]
            code.call(rhs, memory, self._scratch.starting_at(scratch), self._scratch.starting_at(nudge))
        with code.loop(layout.size) as i:
            self._scratch[nudge + i] = crossed.select(self._scratch[nudge + i] * hair, 0)
        return nudge, crossed.select(memory[slots.TIME] + hair, judged)

    def _judge(self, lanes: Mask, nudge: int | None, later: Real, due: dict[Event, Local[Mask]]) -> dict[Event, int]:
        """Marks the events whose conditions have come true, and gives the places of their strata's flags."""
        code, memory, scratch, layout = self.code, self._memory, self._scratch, self._layout
        firing, held = {}, layout.held
        if self._system.structure.conditional_events:
            memory[slots.RATE_TIME] = later
            with code.loop(layout.size) as i:
                value = memory[layout.state + i]
                memory[layout.trial + i] = value if nudge is None else value + scratch[nudge + i]
        for event in self._system.structure.conditional_events:
            firing[event] = start = self.emitter.condition(event)
            with code.loop(event.strata) as i:
                holds = scratch[start + i].compare("!=", 0)
                fires = lanes & holds & memory[held + i].compare("==", 0)
                memory[held + i], scratch[start + i] = (
                    lanes.select(holds.select(1, 0), memory[held + i]),
                    fires.select(1, 0),
                )
                due[event].value |= fires
            held += event.strata
        return firing

    def _after_event(self, lanes: Mask) -> None:
        """As `OdeSolver.after_event`."""
        memory, layout = self._memory, self._layout
        with self.code.loop(layout.size) as i:
            value, atol = memory[layout.state + i], memory[layout.atol + i]
            resolved = atol.at_most(resolved_atol(memory, layout, i, value))
            memory[layout.atol + i] = lanes.select(
                value.compare("==", 0).select(memory[layout.floor + i], resolved), atol
            )
            memory[slots.SCALE] = lanes.select(memory[slots.SCALE].at_least(value), memory[slots.SCALE])


class NativeStops:
    """It is given the address of the solver's `advance`, so it serves every method."""

    def __init__(self, system: OdeSystem, whole_numbers: bool, lanes: int, share: NativeShare) -> None:
        layout = JumpLayout(system) if whole_numbers else Layout(system)
        loop = _StopLoop(system, layout, lanes, share)
        module, self._length, self._local = loop.code.llvm.module, loop.emitter.scratch_size * lanes, threading.local()
        emit_many(loop.code, layout)
        code = jit.MachineCode(module)
        self.alone, self.many = code.function("through_stops"), code.function("many")
        self.address = code.address("through_stops")

    @property
    def scratch(self) -> int:
        """The address of this thread's."""
        if not hasattr(self._local, "address"):
            self._local.memory = np.zeros(self._length)
            self._local.address = self._local.memory.ctypes.data
        return int(self._local.address)


native_stops = lru_cache(maxsize=32)(NativeStops)
