"""Lowers a model's expressions to native code. No user's name reaches that code."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce

from kompart.compiler.expressions.nodes import TIME, Apply, Expression, Number, Symbol
from kompart.compiler.expressions.operators import RELATIONS
from kompart.compiler.indices import Series, Subscript, Table, Variable
from kompart.runtime.codegen import builder
from kompart.runtime.codegen.builder import Buffer, Function, Integer, Mask, Real
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers import integrator_state, slots

_INTRINSICS = {"abs": "fabs", "^": "pow"}
OVERREACH = 2
"""Every array has at least so many numbers before and after it."""

_MULTIPLIED_POWERS = 8


class Lowering:
    def __init__(
        self, code: Function, system: OdeSystem, memory: Buffer, layout: integrator_state.Layout, state: int
    ) -> None:
        """`state` is where in the memory the compartments are to be read."""
        self.code, self.memory, self._system, self._layout = code, memory, system, layout
        starts = {name: state + start for name, start in system.stoichiometry.states.starts.items()}
        starts |= {name: layout.parameters + start for name, start in system.parameters.starts.items()}
        self.arrays = {name: (memory, start) for name, start in (starts | {TIME.name: slots.RATE_TIME}).items()}
        self.places: dict[Variable, Integer] = {}
        self.known: dict[str, Real] = {}
        """Plain names whose values are in registers."""
        self.remembers = True
        """False for code with branches, where a register may not have been filled."""

    def __call__(self, expression: Expression) -> Real:
        match expression:
            case Number():
                return self.code.real(expression.rounded)
            case Symbol(name, scale, subscripts):
                value = (
                    self.element(*self.arrays[name], subscripts)
                    if self._system.structure.indices
                    else self._plain(name)
                )
                return value if scale == 1 else value * float(scale)
            case Apply("data", _, found):
                return self.element(self.memory, self._start_of(found.table), found.subscripts)
            case Apply("interpolate", (time,), series):
                return self.interpolated(series, self(time))
            case Apply("^", (base, Number(power))) if power in range(1, _MULTIPLIED_POWERS + 1):
                return self.apply("*", [self(base)] * int(power))
        return self.apply(expression.operator, [self(argument) for argument in expression.arguments])

    def _plain(self, name: str) -> Real:
        if name not in self.known or not self.remembers:
            lets = self._system.structure.lets
            self.known[name] = self(lets[name]) if name in lets else self.element(*self.arrays[name], ())
        return self.known[name]

    def _start_of(self, table: Table) -> int:
        return self._layout.parameters + self._system.tables[table]

    def position(self, subscripts: Sequence[Subscript]) -> Integer:
        """Of an element within its array. The caller sees to it that none falls off its index."""
        position = self.code.index(0)
        for subscript in subscripts:
            position = position * len(subscript.index) + self._place(subscript)
        return position

    def _place(self, subscript: Subscript) -> Integer:
        return (self.places[subscript.variable] if subscript.variable else self.code.index(0)) + subscript.offset

    def element(self, buffer: Buffer, start: int, subscripts: Sequence[Subscript]) -> Real:
        position, inside = self.code.index(0), []
        for axis, subscript in enumerate(subscripts):
            place = self._place(subscript)
            if subscript.variable and subscript.offset:
                clamped, exists = place.clamped(len(subscript.index) - 1)
                # A read that is left as it is can be vectorised, and what it finds past the end is not used.
                place = place if axis == len(subscripts) - 1 and abs(subscript.offset) <= OVERREACH else clamped
                inside.append(exists)
            position = position * len(subscript.index) + place
        value = buffer[position + start] if subscripts else buffer[start]
        return reduce(lambda a, b: a & b, inside).select(value, 0) if inside else value

    def interpolated(self, series: Series, time: Real) -> Real:
        code, count = self.code, series.table.values.shape[1]
        table = self.memory.starting_at(self._start_of(series.table))

        def entry(row: Real) -> Real:
            return table.gather([row.lane_as_index(lane) * code.lanes + lane for lane in range(code.lanes)])

        row = code.real(0)
        for bit in reversed(range((count - 1).bit_length())):
            further = (row + 2**bit).at_most(count - 1)
            row = (entry(further) <= time).select(further, row)
        if series.holds:
            return entry(row + count)
        following = (row + 1).at_most(count - 1)
        share = (row < following).select((time - entry(row)).at_least(0) / (entry(following) - entry(row)), 0)
        return entry(row + count) + share * (entry(following + count) - entry(row + count))

    def _factorial(self, value: Real) -> Real:
        product, factor = builder.Local(value * 0 + 1), builder.Local(value.at_most(171).call("floor"))
        with self.code.while_any(lambda: factor.value > 1):
            product.value *= factor.value.at_least(1)
            factor.value -= 1
        return product.value

    def apply(self, operator: str, values: Sequence[Real]) -> Real:
        match operator, values:
            case "+", _:
                return reduce(lambda a, b: a + b, values)
            case "*", _:
                return reduce(lambda a, b: a * b, values)
            case "/", [a, b]:
                return a / b
            case "neg", [a]:
                return -a
            case "pi", []:
                return self.code.real(math.pi)
            case "factorial", [a]:
                return self._factorial(a)
            case "mod", [a, period]:
                return a - period * (a / period).call("floor")
            case "min" | "max", _:
                sign = "<" if operator == "min" else ">"
                # A NaN on either side comes through, as in NumPy.
                return reduce(lambda a, b: (a.compare(sign, b) | a.compare("!=", a)).select(a, b), values)
            case "if", [condition, then, otherwise]:
                return _holds(condition).select(then, otherwise)
            case "and", _:
                return reduce(lambda a, b: a & b, map(_holds, values)).select(1, 0)
            case "or", _:
                return reduce(lambda a, b: a | b, map(_holds, values)).select(1, 0)
            case "not", [a]:
                return _holds(a).select(0, 1)
            case _, [a, b] if operator in RELATIONS:
                return a.compare(operator, b).select(1, 0)
        return values[0].call(_INTRINSICS.get(operator, operator), *values[1:])


def _holds(value: Real) -> Mask:
    return value.compare("!=", 0)
