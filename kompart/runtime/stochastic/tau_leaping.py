"""Tau-leaping, with the step of Cao, Gillespie and Petzold and the weak trapezoidal rule of Anderson and Mattingly.

The first half of a leap is drawn at the rates of its start. The second is drawn at twice the rates that this leads to,
less those of the start. So the rates answer to the leap's own noise, which keeps variances right.

Channels that touch a compartment with few members fire one at a time, so that small outbreaks die out as
often as they should. A leap that would still make a count negative is drawn again at half the length.
"""

from __future__ import annotations

import math

import numpy as np

from kompart.compiler.expressions.nodes import TIME
from kompart.runtime.codegen.builder import Function, Local
from kompart.runtime.codegen.values import Integer, Mask, Real
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.slots import Status
from kompart.runtime.stochastic.layout import LARGEST_RATE, write_rows
from kompart.runtime.stochastic.network import Network
from kompart.runtime.stochastic.random import Generator

_CHANGE = 0.03
"""The share by which a compartment may change in one leap."""
_OF_TURNOVER, _OF_A_ROW = 0.2, 0.25
"""A leap stays well short of the time in which a compartment turns over, and of LARGEST_STEP if a condition is
watched."""
_FEW = 30
_ONE_FLOAT = 2e-16
"""A leap ends on each row's time, and this share more takes that row in."""

_TREND, _BEND = 0.1, 1e-3
"""The shares by which time alone may change a rate in one leap, and take it from a straight line."""
_TREND_JUMPS, _BEND_JUMPS = 1e-2, 1e-4
"""So many expected jumps are allowed besides, or no leap could start from a rate of 0."""
_INSIDE = (3 - math.sqrt(5)) / 2
"""Where in a leap the bend is measured. At the golden section, no period fits both this and the whole leap."""
_FIRST_LEAP, _SAFETY, _MOST_GROWTH, _MOST_SHRINKING = 1e-3, 0.8, 2, 0.1
"""Leaps start short and grow by degrees, so that they feel a wave before they can span it."""
_SHORTEST_LEAP = 1e-14
"""As a share of the time."""


class _TauLeaping:
    def __init__(self, network: Network) -> None:
        self.network, self.layout, system = network, network.layout, network.system
        self.size, self.count = system.size, network.stoichiometry.count
        self.trial, self.drift, self.variance = (self.layout.reserve(self.size) for _ in range(3))
        self.rates, self.later, self.ceilings, self.single = (self.layout.reserve(self.count) for _ in range(4))
        """For each channel: its rate now and later in the leap, the most that it reaches, and if it fires singly."""
        self.rate, self.guard = (
            network.emit_rate("rate", [self.trial], [slots.RATE_TIME]),
            network.emit_guard(),
        )
        felt = network.stoichiometry.states.pack(
            {n: np.full(system.structure.shape(n), n in system.names) for n in system.structure.compartments}
        )
        self.felt = network.lists(np.arange(self.size), self.size, felt)[1]
        """Whether some rate depends on each place."""
        flows, rates = network.stoichiometry.flows, system.structure.inlined_rates
        timed = np.repeat(
            [TIME.name in rates[flow].names for flow in flows],
            np.diff([*network.stoichiometry.packing.starts.values(), self.count]).astype(int),
        )
        self.timed = network.lists(np.zeros(np.count_nonzero(timed), dtype=np.int64), 1, np.flatnonzero(timed))
        """The channels whose rates depend on time."""
        self.code = Function(network.module, "advance", slots.ADVANCE, lanes=1)
        self.memory, self.times, _, self.tables = self.code.buffers
        self.random = Generator(self.memory, self.layout.generator)

    def emit(self) -> Function:
        code, memory = self.code, self.memory
        with code.loop(self.layout.length, self.layout.header) as i:
            memory[i] = 0
        self._see_time(memory[slots.TIME])
        code.call(self.guard, memory)
        before, leaps = memory[slots.GUARD], Local(code.index(0))
        with code.while_any(
            lambda: memory[slots.STATUS].compare("==", Status.RUNNING) & (leaps.value < code.indices[0])
        ):
            leaps.value += 1 + self.count // 4
            self._leap(before)
            self._see_time(memory[slots.TIME])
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

    def _see_time(self, time: Real) -> None:
        """To be called after a change of the trial state too, since sums are kept until then."""
        memory = self.memory
        earliest, latest = slots.just_after(memory[slots.TIME]), slots.just_before(memory[slots.END])
        memory[slots.RATE_TIME] = time.at_least(earliest).at_most(latest)
        memory[self.network.stamp] += 1

    def _rate_of(self, channel: Integer) -> Real:
        """At the trial state."""
        self.code.call(self.rate, self.memory, self.tables, channel)
        return self.memory[self.network.result]

    def _copy_state(self, target: int, source: int) -> None:
        with self.code.loop(self.size) as i:
            self.memory[i + target] = self.memory[i + source]

    def _classify(self) -> tuple[Real, Real]:
        """Sorts the channels. Gives the longest safe leap, and the total rate of those that fire singly."""
        code, memory, network = self.code, self.memory, self.network
        self._copy_state(self.trial, self.layout.state)
        self._see_time(memory[slots.TIME])
        with code.loop(self.size) as i:
            memory[i + self.drift] = memory[i + self.variance] = 0
        singly = Local(code.real(0))
        with code.loop(self.count) as channel:
            rate, is_single = self._rate_of(channel), Local(code.real(0))
            memory[slots.STATUS] = ((rate >= 0) & (rate < LARGEST_RATE)).select(memory[slots.STATUS], Status.STALLED)
            with network.ends(self.tables, channel) as (place, change):
                matters = (change < 0) | (self.tables[place + self.felt] > 0)
                is_single.value = (matters & (memory[place + self.layout.state] < _FEW * abs(change))).select(
                    1, is_single.value
                )
            memory[channel + self.rates] = memory[channel + self.ceilings] = rate
            memory[channel + self.single] = is_single.value
            singly.value += rate * is_single.value
            with network.ends(self.tables, channel) as (place, change):
                memory[place + self.drift] += (1 - is_single.value) * change * rate
                memory[place + self.variance] += (1 - is_single.value) * change * change * rate
        is_watched = network.system.discontinuities.guard is not None
        longest = Local(memory[slots.LARGEST_STEP] * _OF_A_ROW if is_watched else code.real(math.inf))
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

    def _excess_in_time(self, length: Real) -> Real:
        """Above 1 if time alone changes a rate too much in a leap of this length. It grows as the length's square.

        Three times show that, since a run stops on the flanks of each pulse. It also sets the ceilings.
        """
        code, memory, network, time = self.code, self.memory, self.network, self.memory[slots.TIME]
        self._see_time(time + length * _INSIDE)
        with network.each(self.tables, self.timed, 0) as (number,):
            channel = number.lane_as_index(0)
            memory[channel + self.later] = self._rate_of(channel).at_most(LARGEST_RATE)
        self._see_time(time + length)
        excess = Local(code.real(0))
        with network.each(self.tables, self.timed, 0) as (number,):
            channel = number.lane_as_index(0)
            last = self._rate_of(channel).at_most(LARGEST_RATE)
            first, inside = memory[channel + self.rates], memory[channel + self.later]
            highest = first.at_least(inside).at_least(last)
            trend = abs(last - first) / (highest * _TREND + _TREND_JUMPS / length)
            bend = abs(first + (last - first) * _INSIDE - inside)
            excess.value = excess.value.at_least(trend * trend).at_least(
                bend / (highest * _BEND + _BEND_JUMPS / length)
            )
            memory[channel + self.ceilings] = highest + (bend < highest).select(bend, 0)
        return excess.value

    def _has_crossed(self, guard: Real) -> Mask:
        """Whether a condition on both time and the state is otherwise at the time that the rates see."""
        system = self.network.system
        watched = system.discontinuities.guard
        if watched is None or TIME.name not in system.structure.inlined(watched).names:
            return self.code.mask(False)
        self.code.call(self.guard, self.memory)
        return self.memory[slots.GUARD].compare("!=", guard)

    def _short_in_time(self, longest: Real, guard: Real) -> Real:
        """The longest leap, up to that one, which time allows. The slot STEP keeps the length to try next."""
        code, memory = self.code, self.memory
        shortest = memory[slots.TIME] * _SHORTEST_LEAP + slots.TINY
        memory[slots.STEP] = (memory[slots.STEP] > 0).select(memory[slots.STEP], longest * _FIRST_LEAP)
        length, wanted = Local(longest), Local(code.mask(True))
        with code.while_any(lambda: wanted.value):
            length.value = memory[slots.STEP].at_least(shortest).at_most(longest)
            excess, crossed = self._excess_in_time(length.value), self._has_crossed(guard)
            is_pole = (excess > 1) & (length.value <= shortest) & ~crossed
            memory[slots.STATUS] = is_pole.select(Status.STALLED, memory[slots.STATUS])
            excess = crossed.select(excess.at_least(2), excess)
            wanted.value = (excess > 1) & (length.value > shortest)
            factor = (_SAFETY / excess.call("sqrt")).at_least(_MOST_SHRINKING).at_most(_MOST_GROWTH)
            # A leap that a row cuts short says nothing against a longer one.
            kept = (factor < _MOST_GROWTH).select(0, memory[slots.STEP])
            memory[slots.STEP] = (length.value * factor).at_least(kept)
        return length.value

    def _total_of_ceilings(self) -> Real:
        """Of the channels that fire singly."""
        total = Local(self.code.real(0))
        with self.code.loop(self.count) as channel:
            total.value += self.memory[channel + self.ceilings] * self.memory[channel + self.single]
        return total.value

    def _pick_single(self, total: Real, time: Real) -> Real:
        """The channel that fires singly at that time, or −1. One that is below its ceiling then may not fire."""
        code, memory = self.code, self.memory
        left, picked = Local(self.random.uniform() * total), Local(code.real(-1))
        with code.loop(self.count) as channel:
            share = memory[channel + self.ceilings] * memory[channel + self.single]
            with code.if_any((left.value >= 0) & (left.value < share)):
                if self.network.system.drifts:
                    self._see_time(time)
                    picked.value = (left.value < self._rate_of(channel)).select(channel.as_real(), -1)
                else:
                    picked.value = channel.as_real()
            left.value -= share
        return picked.value

    def _fire(self, channel: Integer, firings: Real | float) -> None:
        with self.network.ends(self.tables, channel) as (place, change):
            self.memory[place + self.trial] += change * firings

    def _draw(self, length: Real) -> Real:
        """Takes the trial state through a leap of the channels that fire in bulk. Gives the lowest count halfway."""
        code, memory = self.code, self.memory
        with code.loop(self.count) as channel, code.if_any(memory[channel + self.single] < 1):
            self._fire(channel, self.random.poisson(memory[channel + self.rates] * length * 0.5))
        lowest = self._lowest()
        self._see_time(memory[slots.TIME] + length * 0.5)
        with code.loop(self.count) as channel, code.if_any(memory[channel + self.single] < 1):
            memory[channel + self.later] = 2 * self._rate_of(channel) - memory[channel + self.rates]
        with code.loop(self.count) as channel, code.if_any(memory[channel + self.single] < 1):
            self._fire(channel, self.random.poisson(memory[channel + self.later] * length * 0.5))
        return lowest

    def _lowest(self) -> Real:
        lowest = Local(self.code.real(0))
        with self.code.loop(self.size) as i:
            lowest.value = lowest.value.at_most(self.memory[i + self.trial])
        return lowest.value

    def _leap(self, guard: Real) -> None:
        code, memory, time = self.code, self.memory, self.memory[slots.TIME]
        write_rows(code, self.layout, time * (1 + _ONE_FLOAT) + slots.TINY)
        longest, singly = self._classify()
        with code.if_any(memory[slots.STATUS].compare("==", Status.RUNNING)):
            stop = self.times[memory[slots.CURSOR].lane_as_index(0)].at_most(memory[slots.END])
            longest = longest.at_most(stop - time)
            if self.network.system.drifts:
                longest = self._short_in_time(longest, guard)
                singly = self._total_of_ceilings()
            wait = (singly > 0).select(self.random.exponential() / singly, math.inf)
            length, picked, wanted = Local(longest.at_most(wait)), Local(code.real(-1)), Local(code.mask(True))
            with code.if_any(wait <= longest):
                picked.value = self._pick_single(singly, time + wait)
            with code.while_any(lambda: wanted.value):
                halfway = self._draw(length.value)
                with code.if_any(picked.value >= 0):
                    self._fire(picked.value.lane_as_index(0), 1)
                wanted.value = (halfway < 0) | (self._lowest() < 0)
                with code.if_any(wanted.value):
                    length.value, picked.value = length.value * 0.5, code.real(-1)
                    self._copy_state(self.trial, self.layout.state)
            self._copy_state(self.layout.state, self.trial)
            memory[slots.TIME] = (length.value < stop - time).select(time + length.value, stop)


def emit_leaping(network: Network) -> Function:
    return _TauLeaping(network).emit()
