"""The steps of `competing_risks.py` in native code, for several runs side by side.

The channels are read from tables, so the code's size does not grow with their number.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import Expression
from kompart.compiler.indices import Subscript
from kompart.runtime.codegen.builder import Function, Local
from kompart.runtime.codegen.kernel import Kernel
from kompart.runtime.codegen.loops import Loops
from kompart.runtime.codegen.lowering import Lowering
from kompart.runtime.codegen.rhs import Routine
from kompart.runtime.codegen.values import Integer, Mask, Real
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.slots import Status
from kompart.runtime.stochastic import lattice
from kompart.runtime.stochastic.competing_risks import (
    LARGEST_COUNT,
    LARGEST_NOISE,
    LARGEST_SHAPE,
    STEP_START,
    SteppedSystem,
)
from kompart.runtime.stochastic.layout import LARGEST_RATE, JumpLayout, write_rows
from kompart.runtime.stochastic.random import Generator
from kompart.runtime.stochastic.samplers import Counts, gamma
from kompart.runtime.stoichiometry import Whole


class _Steps:
    def __init__(self, module: Any, system: SteppedSystem, layout: JumpLayout, lanes: int) -> None:
        self._module, self._system, self._layout, self._risks = module, system, layout, system.risks
        self._rates, self._noise, self._earlier, self._fired = (
            layout.reserve(system.stoichiometry.count) for _ in range(4)
        )
        """For each channel: its rate, its σ, the sum of the rates that compete before it, and how often it fires."""
        self._left = layout.trial
        """For each place, the members who have not left it in this step. Only joint channels need it."""
        self._counts = Counts(module, layout, lanes, is_always_alone=bool(system.structure.indices))
        self.code = Function(module, "advance", slots.ADVANCE, lanes)
        self.code.unrolls = bool(system.structure.indices)
        self._memory, self._stored = self.code.buffers[0], [np.zeros(1)]
        self._live = Local(self._memory[slots.STATUS].compare("==", Status.RUNNING))
        self._emit()

    @property
    def tables(self) -> Array:
        return np.concatenate(self._stored)

    def _table(self, *columns: Array | Whole) -> tuple[int, int]:
        """Stores it, and gives its start and its width."""
        self._stored.append(np.column_stack(columns).astype(float).ravel())
        return sum(map(len, self._stored[:-1])), len(columns)

    def _row(self, table: tuple[int, int], row: Integer) -> list[Real]:
        (start, width), stored = table, self.code.buffers[3]
        return [stored.gather([row * width + (start + column)] * self.code.lanes) for column in range(width)]

    def _indices(self, table: tuple[int, int], row: Integer) -> list[Integer]:
        return [value.lane_as_index(0) for value in self._row(table, row)]

    @contextmanager
    def _each(self, *columns: Whole) -> Iterator[list[Integer]]:
        with self.code.loop(len(columns[0])) as row:
            yield self._indices(self._table(*columns), row)

    def _routine(self, name: str) -> tuple[Function, Loops]:
        code = Function(self._module, name, ["buffer"] * 3, self.code.lanes)
        lower = Lowering(code, self._system, code.buffers[0], self._layout, self._layout.state)
        lower.arrays[STEP_START.name] = code.buffers[0], lattice.START
        return code, Loops(lower, self._system, code.buffers[1])

    def _by_channel(self, name: str, expressions: list[Expression | None]) -> Routine:
        """A function that evaluates one expression for each flow, in all of that flow's strata."""
        (code, loops), stoichiometry = self._routine(name), self._system.stoichiometry
        result, starts = code.buffers[2], stoichiometry.packing.starts.values()
        if self._system.structure.indices:
            code.clear(result, stoichiometry.count)
        for flow, start, expression in zip(stoichiometry.flows, starts, expressions, strict=True):
            if expression is not None and flow.variables:
                target = result, start, tuple(map(Subscript.of, flow.variables)), 1.0
                loops.add(flow.variables, [(expression, [target])])
            elif expression is not None:
                result[start] = loops.value(expression)
        code.finish()
        return Routine(code, self._layout.reserve(loops.scratch_size))

    def _watcher(self) -> Routine | None:
        if (guard := self._system.discontinuities.guard) is None:
            return None
        code, loops = self._routine("guard")
        code.buffers[2][0] = loops.value(guard)
        code.finish()
        return Routine(code, self._layout.reserve(loops.scratch_size))

    def _guard(self, watcher: Routine) -> Real:
        self._memory[slots.RATE_TIME] = self._memory[slots.TIME]
        watcher.call(self._memory, slots.GUARD)
        return self._memory[slots.GUARD]

    def _stop(self, lanes: Mask, reason: Status) -> None:
        with self.code.if_any(self._live.value & lanes):
            self._memory[slots.STATUS] = (self._live.value & lanes).select(reason, self._memory[slots.STATUS])
            self._live.value &= ~lanes

    def _emit(self) -> None:
        """The times are those of `lattice.next_step`."""
        code, memory, live, flows = self.code, self._memory, self._live, self._system.flows
        origin, end, time = memory[lattice.ORIGIN], memory[slots.END], memory[slots.TIME]
        dt = memory[lattice.NUMERATOR] / memory[lattice.DENOMINATOR]
        slack, passed = dt * lattice.SLACK, Local(((time - origin) / dt + lattice.SLACK).call("floor"))

        def point() -> Real:
            return origin + passed.value * memory[lattice.NUMERATOR] / memory[lattice.DENOMINATOR]

        start, reached = Local((time - point() <= slack).select(point(), time)), Local(time)
        watcher, work, due = self._watcher(), Local(code.index(0)), Local(slots.row_time(code))
        before = self._guard(watcher) if watcher else code.real(0)
        if len(self._risks.noisy):
            self._by_channel("noises", [flow.noise for flow in flows]).call(memory, self._noise)
        with code.while_any(lambda: (work.value < code.indices[0]) & live.value.in_some_lane()):
            work.value += 1 + self._system.stoichiometry.count // 4
            passed.value += 1
            stop = (point() < end - slack).select(point(), end)
            length = (stop - start.value).at_least(0)
            length = (abs(length - dt) <= slack).select(dt, length)
            unchanged_until = live.value.select(stop - length * lattice.SLACK, -math.inf)
            with code.if_any(due.value < unchanged_until):
                write_rows(code, self._layout, unchanged_until)
                due.value = slots.row_time(code)
            memory[lattice.START], memory[slots.RATE_TIME] = start.value, start.value + length * lattice.HAIR
            self._by_channel("rates", [flow.rate for flow in flows]).call(memory, self._rates)
            self._step(length)
            start.value, reached.value = (live.value.select(stop, each.value) for each in (start, reached))
            memory[slots.TIME] = reached.value
            if watcher:
                self._stop(self._guard(watcher).compare("!=", before), Status.CROSSED)
            self._stop(stop >= end, Status.ARRIVED)
        write_rows(code, self._layout, memory[slots.TIME])
        code.finish()

    def _step(self, length: Real) -> None:
        code, memory, risks, state = self.code, self._memory, self._risks, self._layout.state
        is_sound = Local(self._live.value)
        if len(risks.noisy):
            self._add_noise(length, is_sound)
        if len(risks.joint):
            with code.loop(self._layout.size) as place:
                memory[place + self._left] = memory[place + state]
        if len(risks.sources):
            self._compete(length, is_sound)
        if len(risks.arrivals):
            with self._each(risks.arrivals) as [channel]:
                mean = self._checked_rate(channel, is_sound.value, is_sound) * length
                is_sound.value &= mean < LARGEST_COUNT
                memory[channel + self._fired] = self._counts.poisson(memory, is_sound.value.select(mean, 0))
        if len(risks.joint):
            self._take_jointly(length, is_sound)
        self._stop(~is_sound.value, Status.STALLED)
        counts = is_sound.value.select(1, 0)
        with code.loop(len(risks.ends[0])) as row:
            number, where, change = self._row(self._table(*risks.ends), row)
            fired, place = memory[number.lane_as_index(0) + self._fired], where.lane_as_index(0) + state
            memory[place] += fired * (change * counts)

    def _checked_rate(self, channel: Integer, is_open: Mask, is_sound: Local[Mask]) -> Real:
        """A rate counts only where the channel has someone to move."""
        rate = self._memory[channel + self._rates]
        is_sound.value &= ~is_open | ((rate >= 0) & (rate < LARGEST_RATE))
        return rate

    def _add_noise(self, length: Real, is_sound: Local[Mask]) -> None:
        memory = self._memory
        with self._each(self._risks.noisy) as [channel]:
            rate, noise = memory[channel + self._rates], memory[channel + self._noise]
            is_sound.value &= (noise >= 0) & (noise < LARGEST_NOISE)
            shape = length / (noise * noise)
            draws = is_sound.value & (rate > 0) & (rate < LARGEST_RATE) & (shape > 0) & (shape < LARGEST_SHAPE)
            with self.code.if_any(draws):
                random = Generator(memory, self._layout.generator)
                memory[channel + self._rates] = draws.select(rate * (gamma(random, draws, shape) / shape), rate)
                random.save()

    def _compete(self, length: Real, is_sound: Local[Mask]) -> None:
        """Those who leave a place are shared out from its last channel back, each against all that come before it."""
        code, memory, risks = self.code, self._memory, self._risks
        channels = self._table(risks.competing)
        with self._each(risks.sources, risks.firsts, risks.firsts + risks.widths) as (place, first, after):
            held, total = memory[place + self._layout.state], Local(code.real(0))
            with code.loop(after, first) as row:
                [channel] = self._indices(channels, row)
                memory[channel + self._earlier], memory[channel + self._fired] = total.value, 0
                total.value += self._checked_rate(channel, held > 0, is_sound)
            draws = is_sound.value & (held > 0) & (total.value > 0)
            with code.if_any(draws):
                leaving = Local(self._counts.leaving(memory, draws.select(held, 0), total.value * length / held))
                if len(risks.joint):
                    memory[place + self._left] -= leaving.value
                if risks.widths.max() > 1:
                    back = Local(after + -1)
                    with code.while_any(lambda: (first < back.value) & (leaving.value > 0).in_some_lane()):
                        [channel] = self._indices(channels, back.value)
                        odds = memory[channel + self._rates] / memory[channel + self._earlier]
                        memory[channel + self._fired] = taken = self._counts.share(memory, leaving.value, odds)
                        leaving.value -= taken
                        back.value += -1
                memory[self._indices(channels, first)[0] + self._fired] = leaving.value

    def _take_jointly(self, length: Real, is_sound: Local[Mask]) -> None:
        code, memory, risks = self.code, self._memory, self._risks
        owners, places, members = risks.takings
        takings, bounds = self._table(places, members), (owners.searchsorted(risks.joint + side) for side in (0, 1))
        with self._each(risks.joint, *bounds) as (channel, first, after):
            at_first, now = Local(code.real(math.inf)), Local(code.real(math.inf))
            with code.loop(after, first) as row:
                place, needed = self._row(takings, row)
                for sets, counts in ((at_first, self._layout.state), (now, self._left)):
                    sets.value = sets.value.at_most((memory[place.lane_as_index(0) + counts] / needed).call("floor"))
            hazard = self._checked_rate(channel, at_first.value > 0, is_sound) * length / at_first.value
            fired = self._counts.leaving(memory, is_sound.value.select(now.value, 0), hazard)
            memory[channel + self._fired] = fired
            with code.loop(after, first) as row:
                place, needed = self._row(takings, row)
                memory[place.lane_as_index(0) + self._left] -= needed * fired


def stepping_kernel(module: Any, system: SteppedSystem, layout: JumpLayout, lanes: int) -> Kernel:
    steps = _Steps(module, system, layout, lanes)
    return Kernel(module, steps.code, layout, steps.tables)
