"""Finds, before a run, the times at which a rate jumps or kinks, so that no solver steps over one."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from itertools import combinations

import numpy as np

from kompart import limits
from kompart.compiler.expression import RELATIONS, TIME, ZERO, Apply, Expression, divide, walk
from kompart.compiler.numeric import Array, Evaluator, Numeric
from kompart.diagnostics import error
from kompart.runtime.system import System

_SAMPLES = 20_000
_BISECTIONS = 80


def time_switches(system: System) -> tuple[Expression, ...]:
    """Expressions of time and parameters that take whole values and change where a rate does, inner first."""
    structure = system.structure
    found: dict[Expression, None] = {}
    for expression in (*(flow.rate for flow in structure.flows), *system.integrands):
        inlined = structure.inlined(expression)
        for part in walk(inlined) if TIME.name in inlined.names else ():
            for switch in _switches_of(part):
                if TIME.name in switch.names and switch.names.isdisjoint(structure.compartments):
                    found[switch] = None
    return tuple(found)


def _switches_of(part: Expression) -> Iterator[Expression]:
    match part:
        case Apply(operator, sides) if operator in RELATIONS:
            yield Apply("<" if operator in ("==", "!=") else operator, sides)
        case Apply("floor" | "ceil", _):
            yield part
        case Apply("mod", (value, period)):
            yield Apply("floor", (divide(value, period),))
        case Apply("abs", (value,)):
            yield Apply("<", (value, ZERO))
        case Apply("min" | "max", values):
            yield from (Apply("<", pair) for pair in combinations(values[:8], 2))


def switch_times(switches: tuple[Expression, ...], values: Mapping[str, Numeric], until: float) -> Array:
    """The times in (0, until) at which a switch changes.

    Between the changes of the switches inside it, a switch's operand is smooth, and nearly always a
    straight line; then bisection finds every change, however close two are. A curved operand is sampled.
    """
    grid = np.linspace(0, until, _SAMPLES)
    found = np.empty(0)
    for switch in switches:

        def level(times: Array, switch: Expression = switch) -> Array:
            return np.nan_to_num(Evaluator({**values, TIME.name: times}, {})(switch))  # type: ignore[no-any-return]

        beside = np.concatenate([found * (1 - 1e-14), found * (1 + 1e-14)])
        found = np.union1d(found, _changes(level, np.union1d(grid, beside)))
    found = found[(found > until * 1e-20) & (found < until * (1 - 1e-13))]
    return found[np.diff(found, prepend=0) > 1e-13 * found]


def _changes(level: Callable[[Array], Array], points: Array) -> Array:
    levels = level(points)
    low, high, at_low, at_high = points[:-1], points[1:], levels[:-1], levels[1:]
    for _ in range(_BISECTIONS):
        differs = at_low != at_high
        low, high, at_low, at_high = low[differs], high[differs], at_low[differs], at_high[differs]
        if len(low) > limits.SWITCHES:
            message = f"the rates jump more often than the limit of {limits.SWITCHES:,} times in a run"
            raise error("E003", message, "shorten the run, or make the rate smooth")
        middle = (low + high) / 2
        if np.all((middle == low) | (middle == high)):
            break
        at_middle = level(middle)
        low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
        at_low, at_high = np.concatenate([at_low, at_middle]), np.concatenate([at_middle, at_high])
    return np.asarray(high[at_low != at_high])
