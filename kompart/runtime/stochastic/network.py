"""Native code for one channel at a time, and the tables that say which channels touch which compartments."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from kompart import limits
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import TIME, ZERO, Apply, Expression, Number, Symbol, free_variables, walk
from kompart.compiler.index_notation import written_in_full
from kompart.compiler.indices import Subscript, Variable, count, variables_in
from kompart.diagnostics import Span, error
from kompart.runtime.codegen.builder import Function, Local
from kompart.runtime.codegen.lowering import Lowering
from kompart.runtime.codegen.values import Buffer, Integer, Real
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers import slots
from kompart.runtime.stochastic.intervals import bounded
from kompart.runtime.stochastic.layout import JumpLayout
from kompart.runtime.stochastic.partial_sums import PartialSum, uses, with_partial_sums
from kompart.runtime.stoichiometry import Packing, Whole, places

Numbers = Sequence[Real]
"""One value, or the two ends of an interval."""
Group = tuple[Sequence[Variable], Expression, int, Span]
"""An expression for each combination of some variables, the number of the first, and its place in the file."""


class Network:
    def __init__(self, module: Any, system: OdeSystem, layout: JumpLayout, keeps_sums: bool) -> None:
        self.module, self.system, self.layout, self.stoichiometry = module, system, layout, system.stoichiometry
        structure, partial_sums = system.structure, dict[Expression, PartialSum]()
        written = [
            written_in_full(structure, expression)
            for expression in (*(flow.rate for flow in structure.flows), system.discontinuities.guard or ZERO)
        ]
        *self._rates, self._guard = (
            with_partial_sums(structure, e, partial_sums, exact=True) if keeps_sums else e for e in written
        )
        self._bounded = [
            with_partial_sums(structure, rate, partial_sums, exact=False) if keeps_sums else rate
            for rate in self._rates
        ]
        self.partial_sums, self.totals = (
            list(partial_sums.values()),
            Packing({partial_sum.name: partial_sum.shape for partial_sum in partial_sums.values()}),
        )
        self.sums: dict[int, int] = defaultdict(lambda: layout.reserve(self.totals.size))
        """For each copy of the state in memory, where the partial sums' totals are that go with it."""
        self._tables: list[Array] = []
        self.stamp, self.result = layout.reserve(1), layout.reserve(2)
        """A sum is computed once for each value of the stamp. Functions leave their numbers at `result`."""
        self.slack = layout.reserve(1)
        """1, or 0 to have bounds that allow the state no leeway."""
        channels, changed, changes = self.stoichiometry.net_entries
        self._ends = self.lists(channels, self.stoichiometry.count, changed, changes)

    @property
    def tables(self) -> Array:
        return np.concatenate(self._tables)

    def lists(self, owners: Whole, count: int, *columns: Array | Whole) -> list[int]:
        """Stores a list for each owner, from entries in the order of their owners. Gives where the tables start."""
        starts = []
        for table in (np.searchsorted(owners, np.arange(count + 1)), *columns):
            starts.append(sum(map(len, self._tables)))
            self._tables.append(np.asarray(table, dtype=float))
        return starts

    @contextmanager
    def each(self, tables: Buffer, lists: Sequence[int], owner: Integer | int) -> Iterator[list[Real]]:
        first, after = (tables[owner + (lists[0] + side)].lane_as_index(0) for side in (0, 1))
        with tables.code.loop(after, first) as entry:
            yield [tables[entry + start] for start in lists[1:]]

    @contextmanager
    def ends(self, tables: Buffer, channel: Integer) -> Iterator[tuple[Integer, Real]]:
        """Each place of the state that the channel changes, and by how much."""
        with self.each(tables, self._ends, channel) as (place, change):
            yield place.lane_as_index(0), change

    def dependents(self) -> list[int]:
        """Stores the channels whose rates depend on each place; see `users`."""
        channels = self.stoichiometry
        rows, columns, amounts = channels.entries
        flows = [
            (flow.variables, rate, first, flow.span)
            for flow, rate, first in zip(channels.flows, self._bounded, channels.packing.starts.values(), strict=True)
        ]
        return self.users(flows, channels.count, np.column_stack([rows, columns])[amounts < 0])

    def users(self, groups: Iterable[Group], total: int, *more: Whole) -> list[int]:
        """Stores who depends on each place of the state, then on time, and then on each partial sum's total.

        `more` are further pairs of a place and a user.
        """
        size, found = self.system.size, [np.empty((0, 2), dtype=np.int64), *more]
        starts = self.stoichiometry.states.starts | {TIME.name: size}
        starts |= {name: size + 1 + start for name, start in self.totals.starts.items()}
        for variables, expression, first, span in groups:
            own = count(variable.index for variable in variables)
            for symbol, bound in set(uses(expression)):
                inner = [v for v in variables_in(symbol.subscripts) if v in bound]
                renamed = [
                    Subscript(s.index, Variable(f"#{s.variable.name}", s.index), s.offset) if s.variable in inner else s
                    for s in symbol.subscripts
                ]
                if own * count(v.index for v in inner) > limits.ELEMENTS:
                    raise error("E003", "too many strata depend on each other for a stochastic run", "use fewer", span)
                if symbol.name in starts:
                    used = places(renamed, [*variables, *(Variable(f"#{v.name}", v.index) for v in inner)])
                    users = first + np.repeat(np.arange(own), len(used) // own)
                    found.append(np.column_stack([starts[symbol.name] + used, users])[used >= 0])
        places_, users = np.divmod(np.unique(np.concatenate(found) @ [max(1, total), 1]), max(1, total))
        return self.lists(places_, size + 1 + self.totals.size, users)

    def emit_rate(self, name: str, states: Sequence[int], times: Sequence[int]) -> Function:
        """name(memory, tables, channel): its rate; or bounds on it, given two places for the state and for time."""
        code = Function(self.module, name, ["buffer", "buffer", "index"], lanes=1)
        code.llvm.attributes.add("noinline")
        (memory, tables), [channel] = code.buffers, code.indices
        lower = OneChannel(self, code, states, times)
        starts = list(self.stoichiometry.packing.starts.values())

        def emit_flow(number: int) -> None:
            lower.go_to(self.stoichiometry.flows[number].variables, channel + -starts[number])
            for i, value in enumerate(lower((self._rates if len(states) == 1 else self._bounded)[number])):
                memory[self.result + i] = value

        code.choose(channel, starts, emit_flow)
        # A channel that falls off its index has no ends, and one without members to move cannot fire.
        is_open = [Local(code.real(0)) for _ in states]
        with self.ends(tables, channel) as (place, change):
            for variable, state in zip(is_open, states, strict=True):
                variable.value = ((memory[place + state] + change < 0) | (variable.value < 0)).select(-1, 1)
        for i, variable in enumerate(is_open):
            memory[self.result + i] = (variable.value > 0).select(memory[self.result + i], 0)
        code.finish()
        return code

    def emit_guard(self) -> Function:
        code = Function(self.module, "guard", ["buffer"], lanes=1)
        code.buffers[0][self.stamp] += 1
        lower = OneChannel(self, code, [self.layout.state], [slots.RATE_TIME])
        code.buffers[0][slots.GUARD] = lower(self._guard)[0]
        code.finish()
        return code


class OneChannel:
    def __init__(self, network: Network, code: Function, states: Sequence[int], times: Sequence[int]) -> None:
        self._network, self._code, self._memory = network, code, code.buffers[0]
        self._sides = [Lowering(code, network.system, self._memory, network.layout, state) for state in states]
        self.places: dict[Variable, Integer] = {}
        self._sums: dict[Expression, int] = {}
        for side, state, time in zip(self._sides, states, times, strict=True):
            side.places, side.arrays[TIME.name], side.remembers = self.places, (self._memory, time), False
            side.arrays |= {name: (self._memory, network.sums[state] + i) for name, i in network.totals.starts.items()}
        self._varying = (TIME.name, *network.system.structure.compartments, *network.totals.starts)

    def go_to(self, variables: Sequence[Variable], position: Integer) -> None:
        """Gives the variables the values of their combination with this number."""
        for variable in reversed(variables):
            position, self.places[variable] = position.divided(len(variable.index))

    def __call__(self, expression: Expression) -> Numbers:
        exact = self._sides[0]
        is_summed = any(isinstance(part, Apply) and part.operator == "sum" for part in walk(expression))
        varies = not expression.names.isdisjoint(self._varying)
        if isinstance(expression, Number | Symbol):
            return [side(expression) for side in self._sides]
        if not is_summed and (len(self._sides) == 1 or not varies):
            return [exact(expression)] * len(self._sides)
        if expression.operator == "sum":
            return self._sum(expression)
        parts = [self(argument) for argument in expression.arguments]
        if expression.operator == "interpolate":
            return self._interpolated(expression, parts[0])
        if len(self._sides) == 1:
            return [exact.apply(expression.operator, [part[0] for part in parts])]
        return bounded(expression.operator, [(low, high) for low, high in parts], exact.apply)

    def _interpolated(self, expression: Apply, argument: Numbers) -> Numbers:
        ends = [self._sides[0].interpolated(expression.detail, value) for value in argument]
        if len(ends) == 1:
            return ends
        if expression.arguments[0] == TIME:
            # A run stops at each of the table's times, so in between this is a straight line.
            return ends[0].at_most(ends[1]), ends[0].at_least(ends[1])
        values = expression.detail.table.values[1]
        return self._code.real(values.min()), self._code.real(values.max())

    def _sum(self, expression: Apply) -> Numbers:
        code, memory, variable = self._code, self._memory, expression.detail
        free = free_variables(expression)
        if expression not in self._sums:
            self._sums[expression] = self._network.layout.reserve(3 * count(v.index for v in free))
        slot = self._sides[0].position(list(map(Subscript.of, free))) * 3 + self._sums[expression]
        stamp, outer = memory[self._network.stamp], self.places.get(variable)
        with code.if_any(memory[slot].compare("!=", stamp)):
            totals = [Local(code.real(0)) for _ in self._sides]
            with code.loop(len(variable.index)) as self.places[variable]:
                for total, value in zip(totals, self(expression.arguments[0]), strict=True):
                    total.value += value
            for i, value in enumerate((stamp, *(total.value for total in totals))):
                memory[slot + i] = value
        if outer:
            self.places[variable] = outer
        return [memory[slot + (1 + i)] for i in range(len(self._sides))]
