"""The explicit Runge-Kutta pair of Dormand and Prince, of orders 5 and 4, with dense output.

The coefficients are those of DOPRI5 in Hairer, Nørsett and Wanner, Solving Ordinary Differential
Equations I. Each lane has its own time and step, and a lane that has stopped is left as it is.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from kompart.runtime import work
from kompart.runtime.ir import Function, Index, Mask, Real, Variable
from kompart.runtime.work import Layout, Status

NODES = (1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1)
STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
DENSE = (
    -12715105075 / 11282082432,
    0,
    87487479700 / 32700410799,
    -10690763975 / 1880347072,
    701980252875 / 199316789632,
    -1453857185 / 822651844,
    69997945 / 29380423,
)


def emit_advance(module: Any, derivative: Function, layout: Layout, size: int) -> Function:
    """advance(work, times, rows, steps, lane_stride): steps toward END, and fills the rows before it."""
    code = Function(module, "advance", ["buffer", "buffer", "buffer", "index", "index"], derivative.lanes)
    _Solver(code, derivative, layout, size).emit()
    code.finish()
    return code


class _Solver:
    def __init__(self, code: Function, derivative: Function, layout: Layout, size: int) -> None:
        self.code, self.derivative, self.layout, self.size = code, derivative, layout, size
        self.memory, self.times, self.rows = code.buffers
        self.most_steps, self.lane_stride = code.indices

    def emit(self) -> None:
        code, memory, layout = self.code, self.memory, self.layout
        self.earliest = memory[work.TIME] * (1 + work.TIME_MARGIN) + 1e-300
        self.latest = memory[work.END] * (1 - work.TIME_MARGIN)
        with code.loop(self.size) as i:
            memory[layout.trial + i] = memory[layout.state + i]
        self.slope_at(memory[work.TIME], stage=0)

        def running() -> Mask:
            return memory[work.STATUS].compare("==", Status.RUNNING)

        taken = Variable(code.index(0))
        with code.while_any(running):
            self.step(running())
            taken.value += 1
            with code.if_any(taken.value.compare(">=", self.most_steps)):
                code.finish()

    def step(self, running: Mask) -> None:
        code, memory, layout = self.code, self.memory, self.layout
        time, end, wanted = memory[work.TIME], memory[work.END], memory[work.STEP]
        last = time + wanted * 1.01 >= end
        step = last.select(end - time, wanted)
        for stage, (node, weights) in enumerate(zip(NODES, STAGES, strict=True), start=1):
            with code.loop(self.size) as i:
                memory[layout.trial + i] = self.combined(weights, i).call("fmuladd", step, memory[layout.state + i])
            self.slope_at(time + step * node, stage)

        error = self.error(step)
        accepted = running & (error <= 1)
        reached = accepted.select(last.select(end, time + step), time)
        self.write_rows(time, step, reached)
        negative = self.commit(accepted)

        # The exponent 3/16 stands in for 1/5: square roots are exact everywhere, and `pow` is slow.
        eighth_root = error.call("sqrt").call("sqrt").call("sqrt")
        factor = (0.88 / (eighth_root * eighth_root.call("sqrt"))).at_most(6).at_least(0.1)
        following = (step * factor).at_most(memory[work.LARGEST_STEP])
        following = (accepted & last).select(wanted, following)
        status = (following < time * 1e-15 + 1e-200).select(Status.STALLED, Status.RUNNING)
        status = (accepted & last).select(Status.ARRIVED, status)
        memory[work.STATUS] = running.select(negative.select(Status.NEGATIVE, status), memory[work.STATUS])
        memory[work.STEP] = running.select(following, wanted)
        memory[work.TIME] = reached

    def slope_at(self, time: Real, stage: int) -> None:
        self.memory[work.RATE_TIME] = time.at_most(self.latest).at_least(self.earliest)
        self.code.call(self.derivative, self.memory, self.layout.slopes[stage])

    def combined(self, weights: Sequence[float], i: Index) -> Real:
        pairs = zip(weights, self.layout.slopes, strict=False)
        return self.code.weighted_sum((weight, self.memory[slope + i]) for weight, slope in pairs if weight)

    def error(self, step: Real) -> Real:
        """The worst component's error over its tolerance, and a huge one if anything is not finite."""
        code, memory, layout = self.code, self.memory, self.layout
        worst, poison = Variable(code.real(1e-30)), Variable(code.real(0))
        with code.loop(self.size) as i:
            new = memory[layout.trial + i]
            tolerance = abs(memory[layout.state + i]).at_least(abs(new)) * memory[work.RTOL] + memory[layout.atol + i]
            ratio = abs(self.combined(ERROR, i) * step) / tolerance
            worst.value = worst.value.at_least(ratio)
            poison.value += (ratio + new) * 0
        return poison.value.compare("==", 0).select(worst.value, 1e30)

    def write_rows(self, time: Real, step: Real, reached: Real) -> None:
        code, memory, layout = self.code, self.memory, self.layout
        cursor = Variable(memory[work.CURSOR])

        def row_time() -> Real:
            return self.times.gather([cursor.value.lane_as_index(lane) for lane in range(code.lanes)])

        with code.if_any(row_time() < reached):
            # The polynomial's coefficients take the place of slopes that are no longer needed.
            coefficients = layout.slopes[1:5]
            with code.loop(self.size) as i:
                rise = memory[layout.trial + i] - memory[layout.state + i]
                first = step * memory[layout.slopes[0] + i] - rise
                second = rise - step * memory[layout.slopes[6] + i] - first
                third = step * self.combined(DENSE, i)
                for place, value in zip(coefficients, (third, second, first, rise), strict=True):
                    memory[place + i] = value
            per_time = 1 / step
            with code.while_any(lambda: row_time() < reached):
                due = row_time() < reached
                gone = (row_time() - time) * per_time
                # A lane with no row due writes into its next row, which it will write again.
                rows = [cursor.value.lane_as_index(n) * self.size + self.lane_stride * n for n in range(code.lanes)]
                with code.loop(self.size) as i:
                    value = memory[coefficients[0] + i]
                    for place, factor in zip((*coefficients[1:], layout.state), (1 - gone, gone) * 2, strict=True):
                        value = value.call("fmuladd", factor, memory[place + i])
                    self.rows.scatter([row + i for row in rows], value)
                cursor.value += due.select(1, 0) if code.lanes > 1 else 1
            memory[work.CURSOR] = cursor.value

    def commit(self, accepted: Mask) -> Mask:
        """Moves the accepted lanes on, and tells in which a component is now below its lower bound."""
        code, memory, layout = self.code, self.memory, self.layout
        negative = Variable(accepted & ~accepted)
        with code.loop(self.size) as i:
            value = accepted.select(memory[layout.trial + i], memory[layout.state + i])
            memory[layout.state + i] = value
            first, final = layout.slopes[0] + i, layout.slopes[6] + i
            memory[first] = accepted.select(memory[final], memory[first])
            atol = memory[layout.atol + i]
            memory[layout.atol + i] = (abs(value) > atol * work.RISEN).select(memory[work.RISEN_ATOL], atol)
            negative.value |= value < memory[layout.lower + i]
        return negative.value
