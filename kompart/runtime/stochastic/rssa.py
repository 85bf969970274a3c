"""The rejection-based exact method of Thanh, Priami and Zunino, for large models and rates that depend on time.

Each rate is bounded while every compartment stays near its size and time stays in a window. Candidates come
at the upper bounds, from a tree of sums, and each is accepted with the share of its bound that its true rate
is. So a jump costs the logarithm of the number of channels, and bounds are renewed only now and then.
"""

from __future__ import annotations

from kompart.compiler.expressions.nodes import TIME
from kompart.runtime.codegen.builder import Function, Local
from kompart.runtime.codegen.values import Integer, Mask
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.slots import Status
from kompart.runtime.stochastic.layout import LARGEST_RATE, write_rows
from kompart.runtime.stochastic.network import Network
from kompart.runtime.stochastic.random import Generator
from kompart.runtime.stochastic.totals import Totals

_LEEWAY = 0.1
"""The share by which a compartment may change before the bounds that rest on it are renewed."""
_FURTHER_LEEWAY = 0.03
"""For a sum of bounds, which have their leeway already."""
_MOST_WASTE, _WORTH_OF_A_JUMP = 256, 16
"""The window is halved after so many rejections, of which each accepted jump makes up for so many."""
_SHORTEST_WINDOW = 1e-14
"""As a share of the time."""


class _RejectionMethod:
    def __init__(self, network: Network) -> None:
        self.network, self.layout = network, network.layout
        layout, self.size, self.count = network.layout, network.system.size, network.stoichiometry.count
        self.depth = max(0, self.count - 1).bit_length()
        self.low, self.high, self.window = layout.reserve(self.size), layout.reserve(self.size), layout.reserve(2)
        self.span, self.waste = layout.reserve(1), layout.reserve(1)
        """The longest window, or 0 if it has never been cut; and the rejections that count against this one."""
        self.floors, self.tree = layout.reserve(2**self.depth), layout.reserve(2 ** (self.depth + 1))
        self.rate = network.emit_rate("rate", [layout.state], [slots.RATE_TIME])
        self.bounds = network.emit_rate("bounds", [self.low, self.high], [self.window, self.window + 1])
        self.guard, self.dependents = network.emit_guard(), network.dependents()
        bands = [self.low, self.high]
        self.exact_totals = Totals(network, [layout.state], [slots.RATE_TIME], bands, _LEEWAY)
        self.bounded_totals = Totals(network, bands, [self.window, self.window + 1], bands, _FURTHER_LEEWAY)
        self.renew = self._emit_renewal()

    def _emit_renewal(self) -> Function:
        """renew(memory, tables, place): the bounds of the channels that depend on that place of the state."""
        code = Function(self.network.module, "renew", ["buffer", "buffer", "index"], lanes=1)
        code.llvm.attributes.add("noinline")
        memory, tables = code.buffers
        self.bounded_totals.follow(code, code.indices[0], code)
        memory[self.network.stamp] += 1
        with self.network.each(tables, self.dependents, code.indices[0]) as (user,):
            node = self._bound(code, user.lane_as_index(0))
            for _ in range(self.depth):
                node = node.divided(2)[0]
                memory[node + self.tree] = memory[node * 2 + self.tree] + memory[node * 2 + (self.tree + 1)]
        code.finish()
        return code

    def _bound(self, code: Function, channel: Integer) -> Integer:
        memory, tables = code.buffers[0], code.buffers[-1]
        code.call(self.bounds, memory, tables, channel)
        low, high = memory[self.network.result], memory[self.network.result + 1]
        memory[channel + self.floors] = low
        # A rate that can only be negative is drawn too, so that it is found and reported.
        memory[channel + (2**self.depth + self.tree)] = abs(high)
        return channel + (1 << self.depth)

    def _centre(self, code: Function, place: Integer) -> None:
        memory = code.buffers[0]
        size = memory[place + self.layout.state]
        leeway = (size * _LEEWAY).call("floor").at_least((size > 3).select(2, 0)) * memory[self.network.slack]
        memory[place + self.low], memory[place + self.high] = size - leeway, size + leeway

    def _open_window(self, code: Function) -> None:
        memory = code.buffers[0]
        start, end = memory[slots.TIME], memory[slots.END]
        span = (memory[self.span] > 0).select(memory[self.span], memory[slots.LARGEST_STEP])
        memory[slots.STEP] = (start + span.at_most(memory[slots.LARGEST_STEP])).at_most(end)
        memory[self.waste] = 0
        memory[self.window] = slots.just_after(start)
        memory[self.window + 1] = slots.just_before(memory[slots.STEP]).at_least(memory[self.window])

    def _can_halve_window(self, code: Function) -> Mask:
        memory = code.buffers[0]
        return memory[slots.STEP] - memory[slots.TIME] > memory[slots.TIME] * _SHORTEST_WINDOW + slots.TINY

    def _halve_window(self, code: Function) -> None:
        """Over a window that is long beside a pulse, the bounds may be far above the rates, or infinite."""
        memory, tables = code.buffers[0], code.buffers[3]
        memory[self.span] = (memory[slots.STEP] - memory[slots.TIME]) * 0.5
        self._open_window(code)
        code.call(self.renew, memory, tables, self.size)

    def _emit_start(self) -> Function:
        """start(memory, tables, slack): all bounds, from nothing."""
        code = Function(self.network.module, "start", ["buffer", "buffer", "index"], lanes=1)
        code.llvm.attributes.add("noinline")
        memory = code.buffers[0]
        with code.loop(self.layout.length, self.layout.header) as i:
            memory[i] = 0
        memory[self.network.stamp], memory[self.network.slack] = 1, code.indices[0].as_real()
        with code.loop(self.size) as place:
            self._centre(code, place)
        self._open_window(code)
        self.exact_totals.start(code)
        self.bounded_totals.start(code)
        with code.loop(self.count) as channel:
            self._bound(code, channel)
        with code.loop(2**self.depth, 1) as back:
            node = back * -1 + 2**self.depth
            memory[node + self.tree] = memory[node * 2 + self.tree] + memory[node * 2 + (self.tree + 1)]
        code.finish()
        return code

    def emit(self) -> Function:
        start = self._emit_start()
        code = Function(self.network.module, "advance", slots.ADVANCE, lanes=1)
        memory, tables = code.buffers[0], code.buffers[3]
        random, drawn = Generator(memory, self.layout.generator), Local(code.index(0))
        code.call(start, memory, tables, 1)
        memory[slots.RATE_TIME] = memory[self.window]
        code.call(self.guard, memory)
        before = memory[slots.GUARD]
        with code.while_any(
            lambda: memory[slots.STATUS].compare("==", Status.RUNNING) & (drawn.value < code.indices[0])
        ):
            drawn.value += 1
            # The leeway may reach a pole that the state does not, as in 1 / (K − N).
            with code.if_any(~(memory[self.tree + 1] < LARGEST_RATE) & (memory[self.network.slack] > 0)):
                code.call(start, memory, tables, 0)
            if self.network.system.drifts:
                with code.while_any(
                    lambda: (
                        (~(memory[self.tree + 1] < LARGEST_RATE) | (memory[self.waste] > _MOST_WASTE))
                        & self._can_halve_window(code)
                    )
                ):
                    self._halve_window(code)
            total, closes = memory[self.tree + 1], memory[slots.STEP]
            following = (total < LARGEST_RATE).select(
                (memory[slots.TIME] + random.wait() / total).at_most(closes),
                memory[slots.TIME],
            )
            write_rows(code, self.layout, following)
            memory[slots.TIME] = following
            memory[slots.STATUS] = (total < LARGEST_RATE).select(
                (following < memory[slots.END]).select(Status.RUNNING, Status.ARRIVED), Status.STALLED
            )
            with code.if_any((following < closes) & (total < LARGEST_RATE)):
                self._try_a_jump(code, random)
                if self.network.system.discontinuities.guard is not None:
                    code.call(self.guard, memory)
                    memory[slots.STATUS] = (
                        memory[slots.GUARD].compare("!=", before).select(Status.CROSSED, memory[slots.STATUS])
                    )
            if TIME.name in self.network.system.names:
                with code.if_any(following >= closes):
                    memory[self.span] *= 2
                    self._open_window(code)
                    code.call(self.renew, memory, tables, self.size)
        random.save()
        code.finish()
        return code

    def _try_a_jump(self, code: Function, random: Generator) -> None:
        memory, tables, network = code.buffers[0], code.buffers[3], self.network
        pick, node = random.uniform() * memory[self.tree + 1], code.index(1)
        for _ in range(self.depth):
            left = memory[node * 2 + self.tree]
            goes_right = (pick >= left) & (memory[node * 2 + (self.tree + 1)] > 0)
            pick, node = goes_right.select(pick - left, pick), node * 2 + goes_right.as_index()
        channel, height = node + -(2**self.depth), random.uniform() * memory[node + self.tree]
        memory[slots.RATE_TIME] = memory[slots.TIME].at_least(memory[self.window]).at_most(memory[self.window + 1])
        accepted = Local(height < memory[channel + self.floors])
        with code.if_any(~accepted.value):
            memory[network.stamp] += 1
            code.call(self.rate, memory, tables, channel)
            accepted.value = height < memory[network.result]
            memory[slots.STATUS] = (memory[network.result] >= 0).select(memory[slots.STATUS], Status.STALLED)
        if network.system.drifts:
            memory[self.waste] = (memory[self.waste] + accepted.value.select(-_WORTH_OF_A_JUMP, 1)).at_least(0)
        with code.if_any(accepted.value):
            with network.ends(tables, channel) as (place, change):
                memory[place + self.layout.state] += change
            with network.ends(tables, channel) as (place, _):
                size = memory[place + self.layout.state]
                with code.if_any((size < memory[place + self.low]) | (size > memory[place + self.high])):
                    self._centre(code, place)
                    code.call(self.renew, memory, tables, place)
                self.exact_totals.follow(code, place, self.renew)


def emit_rejection(network: Network) -> Function:
    return _RejectionMethod(network).emit()
