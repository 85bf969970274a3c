"""Lowers a model's expressions to native code. No user's name reaches that code."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

from kompart.compiler.expression import RELATIONS, TIME, Apply, Expression, Number, Symbol
from kompart.runtime import work
from kompart.runtime.ir import Buffer, Function, Mask, Real
from kompart.runtime.system import System

_INTRINSICS = {"abs": "fabs", "^": "pow"}
_INLINED_FLOWS = 8
_MULTIPLIED_POWERS = 8


class Lowering:
    def __init__(self, code: Function, lets: Mapping[str, Expression], load: Callable[[str], Real]) -> None:
        self._code, self._lets, self._load = code, lets, load
        self._known: dict[str, Real] = {}

    def __call__(self, expression: Expression) -> Real:
        match expression:
            case Number():
                return self._code.real(expression.rounded)
            case Symbol(name, scale):
                if name not in self._known:
                    self._known[name] = self(self._lets[name]) if name in self._lets else self._load(name)
                return self._known[name] if scale == 1 else self._known[name] * float(scale)
            case Apply("^", (base, Number(power))) if power in range(1, _MULTIPLIED_POWERS + 1):
                return self._apply("*", [self(base)] * int(power))
        return self._apply(expression.operator, [self(argument) for argument in expression.arguments])

    def _apply(self, operator: str, values: Sequence[Real]) -> Real:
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
                return self._code.real(math.pi)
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


def emit_derivative(module: Any, system: System, layout: work.Layout, lanes: int) -> Function:
    """derivative(work, slope): writes the derivative at the trial state and RATE_TIME, from `slope` on."""
    code = Function(module, "derivative", ["buffer", "index"], lanes)
    structure = system.structure
    # Inlining into each stage speeds a small model up, and would multiply a large one's compile time.
    code.llvm.attributes.add("alwaysinline" if len(structure.flows) <= _INLINED_FLOWS else "noinline")
    memory: Buffer = code.buffers[0]
    places = {name: layout.trial + i for i, name in enumerate(structure.compartments)}
    places |= {name: layout.parameters + i for i, name in enumerate(system.parameters)}
    places[TIME.name] = work.RATE_TIME
    lower = Lowering(code, structure.lets, lambda name: memory[places[name]])

    rates = {flow: lower(flow.rate) for flow in structure.flows}
    slopes = [
        code.weighted_sum((float(flow.changes[name]), rates[flow]) for flow in flows) if flows else code.real(0)
        for name, flows in structure.flows_of.items()
    ]
    for position, slope in enumerate([*slopes, *map(lower, system.integrands)]):
        memory[code.indices[0] + position] = slope
    code.finish()
    return code
