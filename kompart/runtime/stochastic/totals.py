"""Native code that keeps the totals of partial sums.

A total takes in the change of each term. It has a band, on which the bounds of its users rest. When it leaves that,
it is added up anew, so rounding errors stay small beside it and an empty partial sum is exactly 0.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

from kompart.compiler import spans
from kompart.runtime.codegen.builder import Function, Local
from kompart.runtime.codegen.values import Integer, Real
from kompart.runtime.stochastic.network import Network, OneChannel
from kompart.runtime.stochastic.partial_sums import PartialSum

_WIDEST, _STEPS = 0.5, 20
"""A total that moves by large steps gets a band of so many overshoots, up to this share of it."""


class _Starts(NamedTuple):
    """Where in memory the terms, the totals and the ends of their bands begin."""

    terms: int
    totals: int
    low: int
    high: int


class Totals:
    """Those of exact partial sums, given one place for the state and for time; or of the others, given two."""

    def __init__(
        self, network: Network, states: Sequence[int], times: Sequence[int], bands: Sequence[int], leeway: float
    ) -> None:
        """The users' bounds are computed from the two copies of the state at `bands`."""
        self._network, self._leeway, is_exact = network, leeway, len(states) == 1
        self._partial_sums = [partial_sum for partial_sum in network.partial_sums if partial_sum.is_exact == is_exact]
        *self._firsts, count = accumulate(
            (math.prod(partial_sum.shape) * partial_sum.length for partial_sum in self._partial_sums), initial=0
        )
        reserve, size, (low, high) = network.layout.reserve, network.totals.size, map(network.sums.__getitem__, bands)
        self._sides = (
            [_Starts(reserve(count), network.sums[states[0]], low, high)]
            if is_exact
            else [
                _Starts(reserve(count), reserve(size), low, reserve(size)),
                _Starts(reserve(count), reserve(size), reserve(size), high),
            ]
        )
        if self._partial_sums:
            groups = [
                ((*p.free, *p.summed), p.term, first, spans.of_strata(network.system.structure))
                for p, first in self._numbered()
            ]
            self._dependents = network.users(groups, count)
            self._update, self._centre = self._emit_update(states, times), self._emit_centring()

    def _numbered(self) -> list[tuple[PartialSum, int]]:
        return list(zip(self._partial_sums, self._firsts, strict=True))

    def _function(self, name: str) -> Function:
        code = Function(self._network.module, f"{name}{len(self._sides)}", ["buffer", "index"], lanes=1)
        code.llvm.attributes.add("noinline")
        return code

    def _emit_update(self, states: Sequence[int], times: Sequence[int]) -> Function:
        """update(memory, term): computes it anew. Leaves the number of its total at `result`."""
        network, code = self._network, self._function("update")
        [memory], [term], lower = code.buffers, code.indices, OneChannel(network, code, states, times)

        def emit_partial_sum(number: int) -> None:
            partial_sum, own = self._partial_sums[number], term + -self._firsts[number]
            lower.go_to((*partial_sum.free, *partial_sum.summed), own)
            total = own.divided(partial_sum.length)[0] + network.totals.starts[partial_sum.name]
            for side, value in zip(self._sides, lower(partial_sum.term), strict=True):
                memory[total + side.totals] += value - memory[term + side.terms]
                memory[term + side.terms] = value
            memory[network.result] = total.as_real()

        code.choose(term, self._firsts, emit_partial_sum)
        code.finish()
        return code

    def _emit_centring(self) -> Function:
        """centre(memory, total): adds it up, and puts its band around it."""
        code, starts = (
            self._function("centre"),
            [self._network.totals.starts[partial_sum.name] for partial_sum in self._partial_sums],
        )
        [memory], [total] = code.buffers, code.indices

        def emit_partial_sum(number: int) -> None:
            length = self._partial_sums[number].length
            first = (total + -starts[number]) * length + self._firsts[number]
            for side in self._sides:
                added = Local(code.real(0))
                with code.loop(first + length, first) as term:
                    added.value += memory[term + side.terms]
                memory[total + side.totals] = added.value

        code.choose(total, starts, emit_partial_sum)
        for side in self._sides:
            value, low, high = self._read(code, side, total)
            size, overshoot = abs(value), (value - high).at_least(low - value)
            leeway = (size * self._leeway).at_least((size * _WIDEST).at_most(_STEPS * overshoot))
            leeway *= memory[self._network.slack]
            memory[total + side.low] = (size < math.inf).select(value - leeway, -math.inf)
            memory[total + side.high] = (size < math.inf).select(value + leeway, math.inf)
        code.finish()
        return code

    @staticmethod
    def _read(code: Function, side: _Starts, total: Integer) -> list[Real]:
        return [code.buffers[0][total + start] for start in (side.totals, side.low, side.high)]

    def start(self, code: Function) -> None:
        """In memory that has been cleared."""
        memory = code.buffers[0]
        for partial_sum, first in self._numbered():
            own, size = self._network.totals.starts[partial_sum.name], math.prod(partial_sum.shape)
            with code.loop(first + size * partial_sum.length, first) as term:
                code.call(self._update, memory, term)
            with code.loop(own + size, own) as total:
                for side in self._sides:
                    memory[total + side.low], memory[total + side.high] = -math.inf, math.inf
                code.call(self._centre, memory, total)

    def follow(self, code: Function, place: Integer, renew: Function) -> None:
        """Takes in a change at a place, and renews the users of each total that leaves its band."""
        if not self._partial_sums:
            return
        network, memory, tables = self._network, code.buffers[0], code.buffers[-1]
        memory[network.stamp] += 1
        with network.each(tables, self._dependents, place) as (term,):
            code.call(self._update, memory, term.lane_as_index(0))
            total = memory[network.result].lane_as_index(0)
            sides = (self._read(code, side, total) for side in self._sides)
            within = [(low <= value) & (value <= high) & (high < math.inf) for value, low, high in sides]
            with code.if_any(~(within[0] & within[-1])):
                code.call(self._centre, memory, total)
                code.call(renew, memory, tables, total + (network.system.size + 1))
