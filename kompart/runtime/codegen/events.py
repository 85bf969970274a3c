"""Native code for a model's events: their conditions, and their actions as `solvers/events.py` defines them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import groupby

from kompart.compiler.expressions.nodes import ONE, ZERO, Apply, Expression, Symbol, multiply, negate, number
from kompart.compiler.indices import Subscript, Variable, own_variables, variables_in
from kompart.compiler.structure import Event
from kompart.runtime.codegen.builder import Function, Local
from kompart.runtime.codegen.loops import Loops, Target
from kompart.runtime.codegen.lowering import OVERREACH, Lowering
from kompart.runtime.codegen.values import Buffer, Mask
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers.events import FIRING, OVERDRAFT
from kompart.runtime.solvers.layout import Layout

_ROUNDS = number(3 * 2**51)
"""Adding this and taking it away again rounds to the nearest whole number."""


def _rounded(value: Expression) -> Expression:
    return Apply("+", (Apply("+", (value, _ROUNDS)), negate(_ROUNDS)))


class EventEmitter:
    """Writes into a function whose rates see the slot RATE_TIME. Each piece of code has scratch memory of its own."""

    def __init__(self, code: Function, system: OdeSystem, layout: Layout, scratch: Buffer, whole_numbers: bool) -> None:
        self._code, self._system, self._layout, self._whole_numbers = code, system, layout, whole_numbers
        self._memory, self._scratch = code.buffers[0], scratch
        self._length = OVERREACH
        self._loops: Loops | None = None

    @property
    def scratch_size(self) -> int:
        return self.reserve(0) + OVERREACH

    def reserve(self, size: int) -> int:
        if self._loops:
            self._length, self._loops = self._length + self._loops.scratch_size, None
        self._length += size
        return self._length - size

    def _fresh(self, state: int, firing: int | None = None) -> Loops:
        """It remembers what it has computed, so it serves only while nothing is changed or reserved."""
        lower = Lowering(self._code, self._system, self._memory, self._layout, state)
        if firing is not None:
            lower.arrays[FIRING] = self._scratch, firing
        start = self.reserve(0)
        self._loops = Loops(lower, self._system, self._scratch.starting_at(start))
        return self._loops

    def _cleared(self, size: int) -> int:
        start = self.reserve(size)
        self._code.clear(self._scratch, start + size, start)
        return start

    def _own(self, start: int, variables: Sequence[Variable]) -> list[Target]:
        return [(self._scratch, start, tuple(map(Subscript.of, variables)), 1.0)]

    def condition(self, event: Event) -> int:
        """Where its value lies, for each stratum, at the trial state."""
        start = self._cleared(event.strata)
        self._fresh(self._layout.trial).add(
            event.variables, [(event.timing[0].expression, self._own(start, event.variables))]
        )
        return start

    def carry_out(self, event: Event, lanes: Mask, firing: int | None) -> Mask:
        """`firing` holds 1 for the strata that fire. Tells where something is amiss, and the result is worthless."""
        chosen: Expression = ONE
        if firing is not None and event.variables:
            chosen = Symbol(FIRING, subscripts=tuple(map(Subscript.of, event.variables)))
        return lanes & (self._move if event.moves else self._assign)(event, lanes, chosen, firing)

    def follow(self, name: str, definition: Expression, lanes: Mask) -> None:
        """Gives a parameter the value of its definition again."""
        variables, part = own_variables(self._system.structure.axes(name)), self._system.parameters.part(name)
        if isinstance(definition, Apply) and definition.operator == "over":
            variables, definition = definition.detail, definition.arguments[0]
        start, place = self._cleared(part.stop - part.start), self._layout.parameters + part.start
        self._fresh(self._layout.state).add(variables, [(definition, self._own(start, variables))])
        with self._code.loop(part.stop - part.start) as i:
            self._memory[place + i] = lanes.select(self._scratch[start + i], self._memory[place + i])

    def _move(self, event: Event, lanes: Mask, chosen: Expression, firing: int | None) -> Mask:
        code, memory, scratch, layout = self._code, self._memory, self._scratch, self._layout
        states = self._system.stoichiometry.states
        net, taken = self._cleared(states.size), self._cleared(states.size)
        loops = self._fresh(layout.state, firing)
        for move in event.moves:
            amount = multiply([chosen, move.rate])
            amount = _rounded(amount) if self._whole_numbers else amount
            ends = [(states.starts[end.name], end.subscripts, float(change)) for end, change in move.ends]
            terms: list[tuple[Expression, list[Target]]] = [
                (amount, [(scratch, net + start, where, change) for start, where, change in ends])
            ]
            for sign, signed in ((-1, amount), (1, negate(amount))):
                losers = [
                    (scratch, taken + start, where, abs(change)) for start, where, change in ends if sign * change > 0
                ]
                terms.append((Apply("max", (signed, ZERO)), losers))
            loops.add(move.variables, terms)
        is_amiss = Local(code.mask(False))
        last = 0
        for is_signed, run in groupby(self._system.signed[: states.size].tolist()):
            first, last = last, last + len(list(run))
            with code.loop(last, first) as i:
                held, gain = memory[layout.state + i], scratch[net + i]
                is_amiss.value |= ~(abs(gain) < math.inf)
                new = held + gain
                if self._whole_numbers or not is_signed:
                    is_amiss.value |= scratch[taken + i] > held.at_least(0) * (1 + OVERDRAFT)
                    new = new.at_least(held.at_most(0))
                memory[layout.state + i] = lanes.select(new, held)
        return is_amiss.value

    def _assign(self, event: Event, lanes: Mask, chosen: Expression, firing: int | None) -> Mask:
        code, memory, scratch, system = self._code, self._memory, self._scratch, self._system
        sizes = [math.prod(system.structure.shape(target.name)) for target, _ in event.assignments]
        starts = [(self._cleared(size), self._cleared(size)) for size in sizes]
        loops = self._fresh(self._layout.state, firing)
        for (target, value), places in zip(event.assignments, starts, strict=True):
            terms = zip((value.expression, chosen), places, strict=True)
            loops.add(
                variables_in(target.subscripts), [(e, [(scratch, at, target.subscripts, 1.0)]) for e, at in terms]
            )
        is_amiss = Local(code.mask(False))
        for (target, _), (new, wanted), size in zip(event.assignments, starts, sizes, strict=True):
            is_a_state = target.name in system.stoichiometry.states.starts
            has_sign = is_a_state and (self._whole_numbers or target.name not in system.structure.signed)
            first, packing = (
                (self._layout.state, system.stoichiometry.states)
                if is_a_state
                else (self._layout.parameters, system.parameters)
            )
            with code.loop(size) as i:
                number, place, is_wanted = (
                    scratch[new + i],
                    i + first + packing.starts[target.name],
                    scratch[wanted + i] > 0,
                )
                is_amiss.value |= is_wanted & ~((abs(number) < math.inf) & (number >= (0 if has_sign else -math.inf)))
                number = number.call("rint") if is_a_state and self._whole_numbers else number
                memory[place] = (lanes & is_wanted).select(number, memory[place])
        return is_amiss.value
