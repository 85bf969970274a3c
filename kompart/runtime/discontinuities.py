"""The places at which a rate jumps or kinks, so that no solver steps over one.

Those in time are found before the run. Those in the state are watched through one number, the guard.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kompart import limits
from kompart.compiler.expressions.evaluate import Array, Evaluator, Numeric
from kompart.compiler.expressions.nodes import (
    TIME,
    Apply,
    Expression,
    add,
    free_variables,
    lookup,
    multiply,
    number,
    summed,
    walk,
)
from kompart.compiler.expressions.operators import OPERATORS, RELATIONS
from kompart.compiler.indices import DataTable, Series, Subscript
from kompart.compiler.structure import Structure
from kompart.diagnostics import error

_SAMPLES = 20_000
_BISECTIONS = 80
_BESIDE = 1e-14
"""So far to each side of an inner switch, as a share of its time, an outer one is sampled too."""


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
            if not isinstance(part, Apply):
                continue
            for switch in _switches_of(part):
                if structure.compartments_in(switch):
                    # A kink in the state needs no stop: the step control passes it at full accuracy.
                    if OPERATORS[part.operator].continuity != "kinks":
                        watched[switch] = None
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
        weight = lookup(DataTable(weights), map(Subscript.of, variables)) if variables else number(float(weights))
        return summed(multiply([weight, switch]), variables)

    return Discontinuities(
        tuple(weighted(switch) if free_variables(switch) else switch for switch in timed),
        add(map(weighted, watched)) if watched else None,
    )


def _switches_of(part: Apply) -> Sequence[Expression]:
    if isinstance(part.detail, Series):
        times = part.detail.table.values[0]
        rows = DataTable(np.array([[times[0] - 1, *times], np.arange(len(times) + 1)]))
        return [replace(part, detail=Series(rows, holds=True))]
    breaks = OPERATORS[part.operator].breaks
    return breaks(part) if breaks else ()


def is_stepped(part: Apply) -> bool:
    """Whether it is constant between its jumps."""
    return OPERATORS[part.operator].continuity == "steps" or (isinstance(part.detail, Series) and part.detail.holds)


def switch_times(
    switches: tuple[Expression, ...],
    values: Mapping[str, Numeric],
    lets: Mapping[str, Expression],
    start: float,
    until: float,
) -> Array:
    """The times after `start` and up to `until` at which a switch changes.

    Between the changes of the switches inside it, a switch's operand is smooth, and nearly always a
    straight line; then bisection finds every change, however close two are. A curved operand is sampled.
    """
    found = np.empty(0)
    for switch in switches:
        if (moment := _plain_moment(switch, values)) is not None:
            if start < moment <= until:
                found = np.union1d(found, moment)
            continue

        def level(times: Array, switch: Expression = switch) -> Array:
            levels: Array = np.ravel(Evaluator({**values, TIME.name: times}, lets)(switch)) + np.zeros(len(times))
            return np.nan_to_num(levels)

        beside = np.concatenate([found * (1 - _BESIDE), found * (1 + _BESIDE)])
        found = np.union1d(found, _changes(level, np.union1d(np.linspace(start, until, _SAMPLES), beside)))
    return found[found > start]


def _plain_moment(switch: Expression, values: Mapping[str, Numeric]) -> float | None:
    """Where time is compared with a constant, as is usual, the first float at which that comes out otherwise."""
    if not (isinstance(switch, Apply) and switch.operator in RELATIONS and TIME in switch.arguments):
        return None
    left, right = switch.arguments
    other, inclusive = (right, ("<", ">=")) if left == TIME else (left, (">", "<="))
    if not other.names <= values.keys():
        return None
    moment = float(Evaluator(values, {})(other))
    return moment if switch.operator in inclusive else math.nextafter(moment, math.inf)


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
