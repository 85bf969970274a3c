"""Lowers a model's expressions to native code. No user's name reaches that code."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from kompart.compiler.expressions.nodes import TIME, Apply, Expression, Number, Symbol
from kompart.compiler.expressions.operators import OPERATORS, RELATIONS
from kompart.compiler.indices import DataTable, Series, Subscript, Variable
from kompart.runtime.codegen.builder import Function, Local
from kompart.runtime.codegen.values import Buffer, Integer, Mask, Real
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers import slots
from kompart.runtime.solvers.layout import Layout

OVERREACH = 2
"""Every array has at least so many numbers before and after it."""

_MULTIPLIED_POWERS = 8
_FIRST_INFINITE_FACTORIAL = 171


class Lowering:
    def __init__(self, code: Function, system: OdeSystem, memory: Buffer, layout: Layout, state: int) -> None:
        """`state` is where in the memory the compartments are to be read."""
        self.code, self.memory, self._system, self._layout = code, memory, system, layout
        starts = {name: state + start for name, start in system.stoichiometry.states.starts.items()}
        starts |= {name: layout.parameters + start for name, start in system.parameters.starts.items()}
        self.arrays = {name: (memory, start) for name, start in (starts | {TIME.name: slots.RATE_TIME}).items()}
        self.definitions: Mapping[str, Expression] = system.structure.lets
        self.places: dict[Variable, Integer] = {}
        self.known: dict[str, Real] = {}
        """Plain names whose values are in registers."""
        self.remembers = True
        """False for code with branches, where a register may not have been filled."""
        self._constants: dict[DataTable, Buffer] = {}

    def __call__(self, expression: Expression) -> Real:
        match expression:
            case Number():
                return self.code.real(expression.rounded)
            case Symbol(name, scale, subscripts):
                if self._system.structure.indices:
                    value = self.element(*self.arrays[name], subscripts)
                else:
                    value = self._plain(name)
                return value if scale == 1 else value * float(scale)
            case Apply("data", _, found):
                return self.element(*self._place_of(found.table), found.subscripts)
            case Apply("interpolate", (time,), series):
                return self.interpolated(series, self(time))
            case Apply("^", (base, Number(power))) if power in range(1, _MULTIPLIED_POWERS + 1):
                return self.apply("*", [self(base)] * int(power))
        return self.apply(expression.operator, [self(argument) for argument in expression.arguments])

    def _plain(self, name: str) -> Real:
        if name not in self.known or not self.remembers:
            definition = self.definitions.get(name)
            self.known[name] = self.element(*self.arrays[name], ()) if definition is None else self(definition)
        return self.known[name]

    def _place_of(self, table: DataTable) -> tuple[Buffer, int]:
        """The rates' own tables are in memory. One that only a derivative needs goes into the code."""
        if table in self._system.tables:
            return self.memory, self._layout.parameters + self._system.tables[table]
        if table not in self._constants:
            self._constants[table] = self.code.constants(np.pad(table.values.ravel(), OVERREACH))
        return self._constants[table], OVERREACH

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
        buffer, start = self._place_of(series.table)
        table = buffer.starting_at(start)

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
        product, factor = (
            Local(value * 0 + 1),
            Local(value.at_most(_FIRST_INFINITE_FACTORIAL).call("floor")),
        )
        with self.code.while_any(lambda: factor.value > 1):
            product.value *= factor.value.at_least(1)
            factor.value -= 1
        return product.value

    def apply(self, operator: str, values: Sequence[Real]) -> Real:
        if intrinsic := OPERATORS[operator].llvm:
            return values[0].call(intrinsic, *values[1:])
        match operator, values:
            case "+", _:
                return _pairwise_sum(values)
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
        raise TypeError(f"'{operator}' has no native code for its arguments alone")


def _pairwise_sum(values: Sequence[Real]) -> Real:
    """Its halves need not wait for each other."""
    middle = (len(values) + 1) // 2
    return values[0] if len(values) == 1 else _pairwise_sum(values[:middle]) + _pairwise_sum(values[middle:])


def _holds(value: Real) -> Mask:
    return value.compare("!=", 0)
