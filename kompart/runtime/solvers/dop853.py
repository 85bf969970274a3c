"""The explicit Runge-Kutta method of Dormand and Prince, of order 8, with dense output of order 7.

Each lane has its own time and step, and a lane that has stopped is left as it is.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from kompart.runtime.codegen.builder import Function, Integer, Local, Mask, Real
from kompart.runtime.solvers import dop853_tableau, slots
from kompart.runtime.solvers.integrator_state import Layout
from kompart.runtime.solvers.slots import Status

_COEFFICIENTS = 8
_HIGHEST_TERM = 0.002
"""The dense output's error, as a share of its highest coefficient: a quarter of the most that this term adds."""
_BLOCK = 256
"""So many components' coefficients stay in the nearest cache from one row to the next."""


def emit_advance(module: Any, derivative: Function, layout: Layout, guarded: bool) -> Function:
    """Steps toward END, and fills the rows before it."""
    code = Function(module, "advance", slots.ADVANCE, derivative.lanes)
    # Long loops wait for memory, and unrolled lanes outgrow the processor's cache of decoded instructions.
    code.unrolls = layout.size <= _BLOCK and code.lanes == 1
    _Solver(code, derivative, layout, guarded).emit()
    code.finish()
    return code


def _emit_fill(module: Any, size: int, stride: int, spacing: int) -> Function:
    """fill(coefficients, times, rows, stretch): `stretch` has a step's start, 1/length, end and cursor."""
    code = Function(module, "fill", ["buffer"] * 4, lanes=1)
    code.llvm.attributes.add("noinline")
    coefficients, times, rows, stretch = code.buffers
    start, per_time, reached, first = (stretch[spacing * i] for i in range(4))
    row = Local(code.index(0))
    with code.loop(-(-size // _BLOCK)) as block:
        row.value = first.lane_as_index(0)
        with code.while_any(lambda: times[row.value] < reached):
            gone = (times[row.value] - start) * per_time
            bulge = gone.call("fmuladd", -gone, gone)
            with code.loop((block * _BLOCK + _BLOCK).at_most(code.index(size)), block * _BLOCK) as i:
                # A cubic in gone (1 - gone) whose coefficients are lines in gone: half of it need not wait.
                terms = [coefficients[i + number * stride] for number in range(_COEFFICIENTS)]
                value, *lines = (a.call("fmuladd", gone, b) for a, b in zip(terms[::2], terms[1::2], strict=True))
                for line in lines:
                    value = value.call("fmuladd", bulge, line)
                rows[row.value * size + i] = value
            row.value += 1
    stretch[spacing * 3] = row.value.as_real()
    code.finish()
    return code


class _Largest:
    """The largest magnitude so far. Magnitudes are ordered as their bits are, with NaN above all, and a maximum of
    integers is vectorised."""

    def __init__(self, least: Real) -> None:
        self._bits = Local(least.bits())

    def include(self, value: Real) -> None:
        self._bits.value = self._bits.value.at_least(abs(value).bits())

    @property
    def value(self) -> Real:
        return self._bits.value.as_real()


class _Solver:
    def __init__(self, code: Function, derivative: Function, layout: Layout, guarded: bool) -> None:
        self.code, self.derivative, self.layout, self.size = code, derivative, layout, layout.size
        self.guarded, self.fill = guarded, _emit_fill(code.llvm.module, layout.size, layout.stride, code.lanes)
        self.stretch = layout.reserve(4)
        self.coefficients = layout.slopes[1 : 1 + _COEFFICIENTS]
        self.by_lane = layout.reserve(_COEFFICIENTS * layout.stride) if code.lanes > 1 else 0
        self.memory, self.times, self.rows = code.buffers[:3]
        self.most_steps, self.lane_stride = code.indices

    def emit(self) -> None:
        code, memory, layout = self.code, self.memory, self.layout
        self.earliest = memory[slots.TIME] * (1 + slots.TIME_MARGIN) + 1e-300
        self.latest = memory[slots.END] * (1 - slots.TIME_MARGIN)
        with code.loop(self.size) as i:
            memory[layout.trial + i] = memory[layout.state + i]
        self.slope_at(memory[slots.TIME], stage=0)

        self.guard, self.growth = memory[slots.GUARD], Local(code.real(6))

        def running() -> Mask:
            return memory[slots.STATUS].compare("==", Status.RUNNING)

        taken = Local(code.index(0))
        with code.while_any(lambda: running() & (taken.value < self.most_steps).in_every_lane()):
            self.step(running())
            taken.value += 1

    def step(self, running: Mask) -> None:
        code, memory = self.code, self.memory
        time, end, wanted = memory[slots.TIME], memory[slots.END], memory[slots.STEP]
        last = time + wanted * 1.01 >= end
        step = last.select(end - time, wanted)
        changed = running & ~running
        for stage in range(1, dop853_tableau.END_STAGE + 1):
            self.stage(stage, time, step)
            if self.guarded:
                changed |= memory[slots.GUARD].compare("!=", self.guard)

        error = self.error(step)
        accepted, crossed = running & (error <= 1), running & ~running
        if self.guarded:
            # A step that changes a condition is cut, again and again, until it is too short to matter.
            changed, short = changed & (error < 1e30), step <= end * 4e-14
            crossed = running & changed & short
            accepted = crossed | (accepted & ~changed)
            error = changed.select(100, error)
        reach = last.select(end, time + step)
        has_rows, within = accepted & (slots.row_time(code) < reach), Local(code.real(0))
        with code.if_any(has_rows):
            within.value = (has_rows & ~crossed).select(self.interpolate(time, step), 0)
        accepted, error = accepted & (within.value <= 1), error.at_least(within.value)
        reached = accepted.select(reach, time)

        factor = (0.85 / error.call("sqrt").call("sqrt").call("sqrt")).at_most(self.growth.value).at_least(0.1)
        # A step that has just been cut may grow again only by degrees.
        self.growth.value = accepted.select((self.growth.value * 1.5).at_most(6), 1)
        following = (step * factor).at_most(memory[slots.LARGEST_STEP])
        following = crossed.select(end * 1e-6, (accepted & last).select(wanted, following))
        status = (following < time * 1e-15 + 1e-200).select(Status.STALLED, Status.RUNNING)
        status = crossed.select(Status.CROSSED, (accepted & last).select(Status.ARRIVED, status))
        memory[slots.STEP] = running.select(following, wanted)
        memory[slots.TIME] = reached

        with code.if_any(has_rows & accepted):
            self.write_rows(time, step, reached)
        negative = self.commit(accepted)
        memory[slots.STATUS] = running.select(
            (negative & ~crossed).select(Status.NEGATIVE, status), memory[slots.STATUS]
        )

    def stage(self, number: int, time: Real, step: Real) -> None:
        memory, layout = self.memory, self.layout
        with self.code.loop(self.size) as i:
            slope = self.combined(dop853_tableau.WEIGHTS[number - 1], i)
            memory[layout.trial + i] = value = slope.call("fmuladd", step, memory[layout.state + i])
            if number == dop853_tableau.END_STAGE:
                memory[layout.new + i] = value
        self.slope_at(time + step * dop853_tableau.NODES[number - 1], number)

    def slope_at(self, time: Real, stage: int) -> None:
        self.memory[slots.RATE_TIME] = time.at_most(self.latest).at_least(self.earliest)
        self.code.call(
            self.derivative,
            self.memory,
            *map(self.memory.starting_at, (self.layout.slopes[stage], self.layout.scratch)),
        )

    def combined(self, weights: Sequence[float], i: Integer) -> Real:
        pairs = zip(weights, self.layout.slopes, strict=False)
        return self.code.weighted_sum((weight, self.memory[slope + i]) for weight, slope in pairs if weight)

    def per_tolerance(self, i: Integer) -> Real:
        memory, layout = self.memory, self.layout
        size = abs(memory[layout.state + i]).at_least(abs(memory[layout.new + i]))
        return 1 / (size * memory[slots.RTOL] + memory[layout.atol + i])

    def error(self, step: Real) -> Real:
        """The worst component's error over its tolerance at the step's end, and a huge one if it is not finite."""
        code, memory, layout = self.code, self.memory, self.layout
        fifth, third = _Largest(code.real(1e-30)), _Largest(code.real(0))
        with code.loop(self.size) as i:
            weight, fall = self.per_tolerance(i), memory[layout.state + i] - memory[layout.new + i]
            fifth.include(self.combined(dop853_tableau.FIFTH_ORDER_ERROR, i) * step * weight)
            of_third = self.combined(dop853_tableau.THIRD_ORDER_WEIGHTS, i).call("fmuladd", step, fall)
            # Nought times the last slope is NaN unless that slope is finite.
            third.include(memory[layout.slopes[dop853_tableau.END_STAGE] + i].call("fmuladd", 0, of_third) * weight)
        fine, coarse = fifth.value, third.value
        # The two estimates together shrink as the eighth power of the step. DOP853 weighs the second a hundred
        # times as much, and then misses by far when the first happens to be small.
        ratio = (coarse / fine * 0.001).at_most(1e100)
        is_finite = ((fine + coarse) * 0).compare("==", 0)
        return is_finite.select((fine / (1 + ratio * ratio).call("sqrt")).at_most(1e29), 1e30)

    def interpolate(self, time: Real, step: Real) -> Real:
        """Puts the dense output's coefficients in place of spent slopes, and gives its error as `error` does.

        DOP853 checks only a step's end, and a row inside a long step can then be thirty tolerances off.
        """
        memory, layout = self.memory, self.layout
        for stage in range(dop853_tableau.END_STAGE + 1, len(layout.slopes)):
            self.stage(stage, time, step)
        highest = _Largest(self.code.real(0))
        with self.code.loop(self.size) as i:
            rise = memory[layout.new + i] - memory[layout.state + i]
            first = step * memory[layout.slopes[0] + i] - rise
            second = rise - step * memory[layout.slopes[dop853_tableau.END_STAGE] + i] - first
            higher = [step * self.combined(weights, i) for weights in reversed(dop853_tableau.DENSE)]
            highest.include(higher[0] * self.per_tolerance(i))
            values = *higher, second, first, rise, memory[layout.state + i]
            for place, value in zip(self.coefficients, values, strict=True):
                memory[place + i] = value
        return (highest.value < 1e29).select(highest.value * _HIGHEST_TERM, 1e29)

    def write_rows(self, time: Real, step: Real, reached: Real) -> None:
        """Lanes have different rows due, so each fills its own, with vectors across the components instead."""
        code, memory, first = self.code, self.memory, self.coefficients[0]
        for place, value in enumerate((time, 1 / step, reached, memory[slots.CURSOR]), start=self.stretch):
            memory[place] = value
        count, coefficients = _COEFFICIENTS * self.layout.stride, memory.starting_at(first)
        if code.lanes > 1:
            coefficients = memory.starting_at(self.by_lane)
            with code.loop(count // 4) as i:
                four = [memory[4 * i + first + place] for place in range(4)]
                coefficients.scatter([4 * i + count * lane for lane in range(code.lanes)], *four)
        with code.loop(code.lanes) as lane:
            rows, stretch = self.rows.shifted(lane * self.lane_stride), memory.starting_at(self.stretch).shifted(lane)
            code.call(self.fill, coefficients.shifted(lane * count), self.times, rows, stretch)
        memory[slots.CURSOR] = memory[self.stretch + 3]

    def commit(self, accepted: Mask) -> Mask:
        """Moves the accepted lanes on, and tells in which a component is now below its lower bound."""
        code, memory, layout = self.code, self.memory, self.layout
        negative = Local(accepted & ~accepted)
        with code.loop(self.size) as i:
            value = accepted.select(memory[layout.new + i], memory[layout.state + i])
            memory[layout.state + i] = value
            first, final = layout.slopes[0] + i, layout.slopes[dop853_tableau.END_STAGE] + i
            memory[first] = accepted.select(memory[final], memory[first])
            atol = memory[layout.atol + i]
            memory[layout.atol + i] = (abs(value) > atol * slots.RISEN).select(memory[slots.RISEN_ATOL], atol)
            negative.value |= value < memory[layout.lower + i]
        return negative.value
