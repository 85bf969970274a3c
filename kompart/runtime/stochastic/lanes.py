"""Stochastic runs side by side."""

from __future__ import annotations

from kompart.compiler.expressions.evaluate import Array
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.integrator import interruptible
from kompart.runtime.solvers.lanes import Lanes
from kompart.runtime.solvers.slots import Status
from kompart.runtime.stochastic.integrator import JUMPS_AT_ONCE, MOST_JUMPS, whole_start
from kompart.runtime.stochastic.seeds import generator_states

_BATCHES_AT_ONCE = 4


class JumpLanes(Lanes):
    whole_numbers = True

    def begin(self) -> None:
        valuation, varied = self.problem.model.valuation, {name.partition("[")[0] for name in self.varied}
        # A fraction that all members share is refused at once, and not once for each.
        shared = (
            name for name in self.problem.model.compartments if varied.isdisjoint({name, *valuation.sources(name)})
        )
        whole_start(self.system, {name: valuation.numbers[name] for name in shared})
        self.state[:] = whole_start(self.system, self.values, (self.count,))
        self.header[self.layout.atol :] = generator_states(self.problem.seed, self.members.numbers)

    def advance(self, headers: Array) -> None:
        for first in range(0, len(headers), _BATCHES_AT_ONCE):
            part = headers[first : first + _BATCHES_AT_ONCE]
            status, time = part[:, slots.STATUS], part[:, slots.TIME]
            while (running := status == Status.RUNNING).any():
                interruptible()
                began = time.copy()
                self.kernel.advance(part, self.times, self.rows[first * self.kernel.lanes :], JUMPS_AT_ONCE)
                hopeless = (time - began) * MOST_JUMPS < JUMPS_AT_ONCE * (part[:, slots.END] - began)
                status[running & hopeless & (status == Status.RUNNING)] = Status.STALLED
