"""Tau-leaping, with the step of Cao, Gillespie and Petzold and rates taken at its midpoint.

Channels that touch a compartment with few members fire one at a time, so that small outbreaks die out as
often as they should. A leap that would still make a count negative is drawn again at half the length.
"""

from __future__ import annotations

import math

import numpy as np

from kompart.runtime.codegen.builder import Function, Local
from kompart.runtime.codegen.values import Real
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.slots import Status
from kompart.runtime.stochastic.layout import LARGEST_RATE, write_rows
from kompart.runtime.stochastic.network import Network
from kompart.runtime.stochastic.random import Generator

_CHANGE = 0.03
"""The share by which a compartment may change in one leap."""
_OF_TURNOVER, _OF_A_ROW = 0.2, 0.25
"""A leap stays well short of the time in which a compartment turns over, and of LARGEST_STEP."""
_FEW = 30
_ONE_FLOAT = 2e-16
"""A leap ends on each row's time, and this share more takes that row in."""


class _TauLeaping:
    def __init__(self, network: Network) -> None:
        self.network, self.layout, system = network, network.layout, network.system
        self.size, self.count = system.size, network.stoichiometry.count
        self.trial, self.drift, self.variance = (self.layout.reserve(self.size) for _ in range(3))
        self.rates, self.single = self.layout.reserve(self.count), self.layout.reserve(self.count)
        self.rate, self.guard = (
            network.emit_rate("rate", [self.trial], [slots.RATE_TIME]),
            network.emit_guard(),
        )
        felt = network.stoichiometry.states.pack(
            {n: np.full(system.structure.shape(n), n in system.names) for n in system.structure.compartments}
        )
        self.felt = network.lists(np.arange(self.size), self.size, felt)[1]
        """Whether some rate depends on each place."""
        self.code = Function(network.module, "advance", slots.ADVANCE, lanes=1)
        self.memory, self.times, _, self.tables = self.code.buffers
        self.random = Generator(self.memory, self.layout.generator)

    def emit(self) -> Function:
        code, memory = self.code, self.memory
        with code.loop(self.layout.length, self.layout.header) as i:
            memory[i] = 0
        self._at(memory[slots.TIME], 0)
        code.call(self.guard, memory)
        before, leaps = memory[slots.GUARD], Local(code.index(0))
        with code.while_any(
            lambda: memory[slots.STATUS].compare("==", Status.RUNNING) & (leaps.value < code.indices[0])
        ):
            leaps.value += 1 + self.count // 4
            self._leap()
            code.call(self.guard, memory)
            going = (
                memory[slots.GUARD]
                .compare("!=", before)
                .select(
                    Status.CROSSED,
                    (memory[slots.TIME] < memory[slots.END]).select(Status.RUNNING, Status.ARRIVED),
                )
            )
            memory[slots.STATUS] = (
                memory[slots.STATUS].compare("==", Status.RUNNING).select(going, memory[slots.STATUS])
            )
        self.random.save()
        code.finish()
        return code

    def _at(self, time: Real, ahead: Real | float) -> None:
        """Sets the trial state and the rates' time to where the drift leads after `ahead`."""
        memory = self.memory
        earliest = slots.just_after(memory[slots.TIME])
        memory[slots.RATE_TIME] = (time + ahead).at_most(slots.just_before(memory[slots.END])).at_least(earliest)
        memory[self.network.stamp] += 1
        with self.code.loop(self.size) as i:
            memory[i + self.trial] = (memory[i + self.layout.state] + memory[i + self.drift] * ahead).at_least(0)

    def _classify(self) -> tuple[Real, Real]:
        """Sorts the channels. Gives the longest safe leap, and the total rate of those that fire singly."""
        code, memory, network = self.code, self.memory, self.network
        self._at(memory[slots.TIME], 0)
        with code.loop(self.size) as i:
            memory[i + self.drift] = memory[i + self.variance] = 0
        singly = Local(code.real(0))
        with code.loop(self.count) as channel:
            code.call(self.rate, memory, self.tables, channel)
            rate, is_single = memory[network.result], Local(code.real(0))
            memory[slots.STATUS] = ((rate >= 0) & (rate < LARGEST_RATE)).select(memory[slots.STATUS], Status.STALLED)
            with network.ends(self.tables, channel) as (place, change):
                matters = (change < 0) | (self.tables[place + self.felt] > 0)
                is_single.value = (matters & (memory[place + self.layout.state] < _FEW * abs(change))).select(
                    1, is_single.value
                )
            memory[channel + self.rates], memory[channel + self.single] = rate, is_single.value
            singly.value += rate * is_single.value
            with network.ends(self.tables, channel) as (place, change):
                memory[place + self.drift] += (1 - is_single.value) * change * rate
                memory[place + self.variance] += (1 - is_single.value) * change * change * rate
        longest = Local(memory[slots.LARGEST_STEP] * _OF_A_ROW)
        with code.loop(self.size) as i:
            size, variance = memory[i + self.layout.state], memory[i + self.variance]
            allowed = (size * _CHANGE).at_least(1)
            bound = (
                (allowed / abs(memory[i + self.drift]))
                .at_most(allowed * allowed / variance)
                .at_most(_OF_TURNOVER * size / variance)
            )
            longest.value = ((self.tables[i + self.felt] > 0) & (variance > 0)).select(
                longest.value.at_most(bound), longest.value
            )
        return longest.value, singly.value

    def _leap(self) -> None:
        code, memory, network, time = self.code, self.memory, self.network, self.memory[slots.TIME]
        write_rows(code, self.layout, time * (1 + _ONE_FLOAT) + slots.TINY)
        longest, singly = self._classify()
        stop = self.times[memory[slots.CURSOR].lane_as_index(0)].at_most(memory[slots.END])
        wait = (singly > 0).select(self.random.exponential() / singly, math.inf)
        length, wanted = (
            Local(longest.at_most(wait).at_most(stop - time)),
            Local(memory[slots.STATUS].compare("==", Status.RUNNING)),
        )
        with code.while_any(lambda: wanted.value):
            self._at(time, length.value * 0.5)
            with code.loop(self.count) as channel, code.if_any(memory[channel + self.single] < 1):
                code.call(self.rate, memory, self.tables, channel)
                memory[channel + self.rates] = memory[network.result]
            self._at(time, 0)
            pick = Local((wait <= length.value).select(self.random.uniform() * singly, -1))
            with code.loop(self.count) as channel:
                rate, is_single = memory[channel + self.rates], memory[channel + self.single]
                is_picked = (pick.value >= 0) & (pick.value < rate * is_single)
                pick.value -= rate * is_single
                firings = is_picked.select(1, self.random.poisson(rate * (1 - is_single) * length.value))
                with network.ends(self.tables, channel) as (place, change):
                    memory[place + self.trial] += change * firings
            lowest = Local(code.real(0))
            with code.loop(self.size) as i:
                lowest.value = lowest.value.at_most(memory[i + self.trial])
            wanted.value = lowest.value < 0
            length.value = wanted.value.select(length.value * 0.5, length.value)
        with code.if_any(memory[slots.STATUS].compare("==", Status.RUNNING)):
            with code.loop(self.size) as i:
                memory[i + self.layout.state] = memory[i + self.trial]
            memory[slots.TIME] = (length.value < stop - time).select(time + length.value, stop)


def emit_leaping(network: Network) -> Function:
    return _TauLeaping(network).emit()
