"""The places at which a rate jumps, kinks or has a pulse, so that no solver steps over one.

Those in time are found before the run. Those in the state are watched through one number, the guard.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kompart import limits
from kompart.compiler import spans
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
from kompart.compiler.index_notation import written_in_full
from kompart.compiler.indices import DataTable, Series, Subscript
from kompart.compiler.structure import Structure
from kompart.diagnostics import ModelError, Span, pointing_to
from kompart.runtime.pulses.changes import changes
from kompart.runtime.pulses.curve import Curve
from kompart.runtime.pulses.forms import is_stepped
from kompart.runtime.pulses.marks import MARKS, mark_times
from kompart.runtime.pulses.search import find_pulses

__all__ = ["Discontinuities", "find_discontinuities", "is_stepped", "plain_moments", "switch_times"]


@dataclass(frozen=True)
class Discontinuities:
    timed: tuple[Expression, ...]
    """What places the stops, in time and parameters alone: switches, which take whole values and change where a rate
    jumps or kinks, and the marks of pulses. Only `switch_times` can evaluate them."""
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
                    timed[written_in_full(structure, switch)] = None

    expressions = (*(flow.rate for flow in structure.flows), *integrands, *conditions)
    for expression in expressions:
        search(expression)
    pulses = find_pulses(structure, expressions)
    watched.update(dict.fromkeys(pulses.watched))
    random = np.random.default_rng(0) if watched else None

    def weighted(switch: Expression) -> Expression:
        """With whole weights at random, sums are exact and two changes do not cancel."""
        assert random is not None
        variables = free_variables(switch)
        weights = random.integers(1, 2**24, [len(variable.index) for variable in variables]).astype(float)
        weight = lookup(DataTable(weights), map(Subscript.of, variables)) if variables else number(float(weights))
        return summed(multiply([weight, switch]), variables)

    return Discontinuities((*timed, *pulses.marks), add(map(weighted, watched)) if watched else None)


def _switches_of(part: Apply) -> Sequence[Expression]:
    if isinstance(part.detail, Series):
        times = part.detail.table.values[0]
        rows = DataTable(np.array([[times[0] - 1, *times], np.arange(len(times) + 1)]))
        return [replace(part, detail=Series(rows, holds=True))]
    breaks = OPERATORS[part.operator].breaks
    return breaks(part) if breaks else ()


def switch_times(
    switches: tuple[Expression, ...],
    values: Mapping[str, Numeric],
    start: float,
    until: float,
    structure: Structure | None = None,
) -> Array:
    """The stops after `start` and up to `until`, in order. An error points into the `structure` that has them."""
    if not start < until:
        return np.empty(0)
    found: list[Array] = [np.empty(0)]
    for switch in switches:
        try:
            if isinstance(switch, Apply) and switch.operator in MARKS:
                found.append(mark_times(switch, values, start, until))
            elif (moments := plain_moments(switch, values)) is not None:
                found.append(moments)
            else:
                found.append(changes(Curve(switch, values), start, until, limits.SWITCHES))
        except ModelError:
            if structure is None:
                raise
            with pointing_to(_owner(structure, switch)):
                raise
    times = np.concatenate(found)
    return np.unique(times[(times > start) & (times <= until)])


def _owner(structure: Structure, switch: Expression) -> Span:
    """The flow or the event that has a switch."""
    alone = [(flow.span, replace(structure, flows=(flow,), events=())) for flow in structure.flows]
    alone += [(event.span, replace(structure, flows=(), events=(event,))) for event in structure.conditional_events]
    owners = (span for span, part in alone if switch in find_discontinuities(part, ()).timed)
    return next(owners, spans.of_forcing(structure))


def plain_moments(switch: Expression, values: Mapping[str, Numeric]) -> Array | None:
    """Where time is compared with a constant, as is usual, the first float at which that comes out otherwise.

    There is one for each run, or one for all.
    """
    if not (isinstance(switch, Apply) and switch.operator in RELATIONS and TIME in switch.arguments):
        return None
    left, right = switch.arguments
    other, inclusive = (right, ("<", ">=")) if left == TIME else (left, (">", "<="))
    if TIME.name in other.names or free_variables(other):
        return None
    moments = np.ravel(Evaluator(values, {})(other)).astype(float)
    return moments if switch.operator in inclusive else np.nextafter(moments, math.inf)
