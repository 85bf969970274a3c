"""Events that change nothing, but make another simulator stop where a rate switches or has a pulse.

A solver that is not told of a brief campaign steps over it. SBML has no way to tell it but an event.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from kompart.compiler.expressions.nodes import (
    TIME,
    ZERO,
    Apply,
    Expression,
    add,
    divide,
    multiply,
    negate,
    number,
)
from kompart.compiler.indices import DataTable, Series
from kompart.exchange.sbml.writer import Writer

_PAST = number(1 + 1e-11)
"""A stop is this multiple of its time, so that rounding never leaves it before its switch."""
_SAME = 1e-9
"""Stops that are within this share of their period or width are one."""
_NEVER = 1e300

Pattern = tuple[Expression, Expression, bool]
"""An origin, a scale, and whether it repeats."""


@dataclass(frozen=True)
class Stops:
    """As `runtime/stop_patterns.py` finds them."""

    moments: Collection[Expression]
    offsets: Collection[tuple[Pattern, Sequence[float]]]

    def declared(self, writer: Writer) -> Iterator[tuple[Expression, Mapping[str, Expression]]]:
        """Each stop's condition, and how it moves on to the next. At the start, that finds the first one."""
        for moment in self.moments:
            yield Apply(">", (TIME, multiply([moment, _PAST]))), {}
        for (origin, scale, repeats), offsets in self.offsets:
            if offsets:
                following = _following((origin, scale, repeats), offsets)
                offset = writer.parameter("next_stop", following)
                due = add([origin, multiply([scale, offset])])
                yield Apply(">", (TIME, multiply([due, _PAST]))), {offset.name: following}


def _following(pattern: Pattern, offsets: Sequence[float]) -> Expression:
    """The first offset that is still to come."""
    (origin, scale, repeats), listed = pattern, np.unique(offsets)
    listed = listed[np.diff(listed, prepend=-np.inf) > _SAME]
    since = TIME if origin == ZERO else add([TIME, negate(origin)])
    now = add([divide(since, scale), number(_SAME)])
    cycle: Expression = Apply("floor", (now,)) if repeats else ZERO
    last = 1 + listed[0] if repeats else _NEVER
    steps = Series(DataTable(np.array([[listed[0] - 1, *listed], [*listed, last]])), holds=True)
    return add([cycle, Apply("interpolate", (add([now, negate(cycle)]) if repeats else now,), steps)])
