"""The places at which a rate jumps or kinks, so that no solver steps over one.

Those in time are found before the run. Those in the state are watched through one number, the guard.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from kompart import limits
from kompart.compiler.expressions.evaluate import Array, Evaluator, Numeric
from kompart.compiler.expressions.nodes import (
    TIME,
    ZERO,
    Apply,
    Expression,
    add,
    divide,
    free_variables,
    lookup,
    multiply,
    number,
    summed,
    walk,
)
from kompart.compiler.expressions.operators import RELATIONS
from kompart.compiler.indices import Series, Subscript, Table
from kompart.compiler.structure import Structure
from kompart.diagnostics import error

_SAMPLES = 20_000
_BISECTIONS = 80


@dataclass(frozen=True)
class Discontinuities:
    timed: tuple[Expression, ...]
    """Expressions of time and parameters that take whole values and change where a rate does, the inner first."""
    guard: Expression | None
    """A whole number that changes whenever any condition on the state does."""


def find_discontinuities(structure: Structure, integrands: Sequence[Expression]) -> Discontinuities:
    conditions = [event.timing[0].expression for event in structure.events if event.kind == "when"]
    timed: dict[Expression, None] = {}
    watched: dict[Expression, None] = {}
    seen: set[str] = set()

    def search(expression: Expression) -> None:
        for name in sorted(expression.names.intersection(structure.lets) - seen):
            seen.add(name)
            search(structure.lets[name])
        for part in walk(expression):
            for switch in _switches_of(part):
                if structure.compartments_in(switch):
                    # A kink in the state needs no stop: the step control passes it at full accuracy.
                    is_kink = isinstance(part, Apply) and part.operator in ("abs", "min", "max", "interpolate")
                    watched.update({} if is_kink else {switch: None})
                elif TIME.name in structure.inlined(switch).names:
                    timed[switch] = None

    for expression in (*(flow.rate for flow in structure.flows), *integrands, *conditions):
        search(expression)
    random = np.random.default_rng(0) if watched or (structure.indices and timed) else None

    def weighted(switch: Expression) -> Expression:
        """With whole weights at random, sums are exact and two changes do not cancel."""
        assert random is not None
        variables = free_variables(switch)
        weights = random.integers(1, 2**24, [len(variable.index) for variable in variables]).astype(float)
        weight = lookup(Table(weights), map(Subscript.of, variables)) if variables else number(float(weights))
        return summed(multiply([weight, switch]), variables)

    return Discontinuities(
        tuple(weighted(switch) if free_variables(switch) else switch for switch in timed),
        add(map(weighted, watched)) if watched else None,
    )


def _switches_of(part: Expression) -> Iterator[Expression]:
    match part:
        case Apply(operator, sides) if operator in RELATIONS:
            yield from (Apply(sign, sides) for sign in (("<", ">") if operator in ("==", "!=") else (operator,)))
        case Apply("interpolate", _, Series(table)):
            rows = Table(np.array([[table.values[0, 0] - 1, *table.values[0]], np.arange(table.values.shape[1] + 1)]))
            yield replace(part, detail=Series(rows, holds=True))
        case Apply("floor" | "ceil", _):
            yield part
        case Apply("factorial", value):
            yield Apply("floor", value)
        case Apply("mod", (value, period)):
            yield Apply("floor", (divide(value, period),))
        case Apply("abs", (value,)):
            yield Apply("<", (value, ZERO))
        case Apply("min" | "max", values):
            yield from (Apply("<", pair) for pair in combinations(values[:8], 2))


def switch_times(
    switches: tuple[Expression, ...], values: Mapping[str, Numeric], lets: Mapping[str, Expression], until: float
) -> Array:
    """The times in (0, until) at which a switch changes.

    Between the changes of the switches inside it, a switch's operand is smooth, and nearly always a
    straight line; then bisection finds every change, however close two are. A curved operand is sampled.
    """
    found = np.empty(0)
    for switch in switches:
        if (moment := _plain_moment(switch, values)) is not None:
            found = np.union1d(found, [moment] * (0 < moment <= until))
            continue

        def level(times: Array, switch: Expression = switch) -> Array:
            levels: Array = np.ravel(Evaluator({**values, TIME.name: times}, lets)(switch)) + np.zeros(len(times))
            return np.nan_to_num(levels)

        beside = np.concatenate([found * (1 - 1e-14), found * (1 + 1e-14)])
        found = np.union1d(found, _changes(level, np.union1d(np.linspace(0, until, _SAMPLES), beside)))
    return found[found > 0]


def _plain_moment(switch: Expression, values: Mapping[str, Numeric]) -> float | None:
    """Where time is compared with a constant, as is usual, the first float at which that comes out otherwise."""
    if not (isinstance(switch, Apply) and switch.operator in RELATIONS and TIME in switch.arguments):
        return None
    is_left = switch.arguments[0] == TIME
    other = switch.arguments[is_left]
    if not other.names <= values.keys():
        return None
    moment = float(Evaluator(values, {})(other))
    return moment if switch.operator in (("<", ">=") if is_left else (">", "<=")) else math.nextafter(moment, math.inf)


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
        if not len(low) or np.all((middle == low) | (middle == high)):
            break
        at_middle = level(middle)
        low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
        at_low, at_high = np.concatenate([at_low, at_middle]), np.concatenate([at_middle, at_high])
    return np.asarray(high[at_low != at_high])
