"""Whether the language and SBML carry out the events of one moment alike.

The language works in rounds: it looks at every condition, carries out all that came true in the order of the file, and
looks again. SBML looks again after each single event, and always takes the waiting one of the highest priority. The two
differ only if events can come at one moment and act on each other.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, product

from kompart.compiler.expressions.nodes import Apply, Expression, operands
from kompart.exchange.sbml.functions import value_of

ROUNDING = 1e-13
"""Times that differ by this share are one time, as they are in a run."""
MIRRORED = {"<=": ">=", "<": ">", "==": "==", ">": "<", ">=": "<="}
_OUTCOMES = {"<": {-1}, "<=": {-1, 0}, "==": {0}, "!=": {-1, 1}, ">=": {0, 1}, ">": {1}}
"""The signs of the left side less the right for which each relation holds."""


@dataclass(frozen=True, eq=False)
class Footprint:
    """When an event comes, and the names that it reads and sets."""

    moment: float | None
    """Its time, if it has just one and that is known."""
    condition: Expression | None
    """What holds whenever it is due."""
    watched: frozenset[str]
    read_late: frozenset[str]
    written: frozenset[str]
    read_early: frozenset[str] = frozenset()
    """Read when it is triggered, and not when it is carried out."""
    is_ranked: bool = True
    is_persistent: bool = True


def _exclude_each_other(first: Expression, second: Expression) -> bool:
    if Apply("not", (first,)) == second or Apply("not", (second,)) == first:
        return True
    match first, second:
        case Apply(sign, (x, a)), Apply(other, (y, b)) if x == y and sign in _OUTCOMES and other in _OUTCOMES:
            if a == b:
                return _OUTCOMES[sign].isdisjoint(_OUTCOMES[other])
            if not (a.names or b.names) and value_of(a) != value_of(b):
                toward = 1 if value_of(a) < value_of(b) else -1
                return toward not in _OUTCOMES[sign] and -toward not in _OUTCOMES[other]
    return False


def may_meet(first: Footprint, second: Footprint) -> bool:
    if first.moment is not None and second.moment is not None:
        return math.isclose(first.moment, second.moment, rel_tol=ROUNDING)
    if first.condition is None or second.condition is None:
        return True
    pairs = product(operands(first.condition, "and"), operands(second.condition, "and"))
    return not any(_exclude_each_other(*pair) for pair in pairs)


def meetings(events: Sequence[Footprint]) -> Iterator[tuple[Footprint, Footprint]]:
    """The pairs that may come at one moment, each in the given order."""
    return (pair for pair in combinations(events, 2) if may_meet(*pair))


def order_matters(first: Footprint, second: Footprint) -> bool:
    def disturbs(one: Footprint, other: Footprint) -> bool:
        needed = other.written | other.read_late
        return not one.written.isdisjoint(needed if other.is_persistent else needed | other.watched)

    return disturbs(first, second) or disturbs(second, first)


def rounds_may_differ(events: Sequence[Footprint]) -> bool:
    """Whether rounds in this order may end otherwise than SBML does with priorities that fall in this order."""
    position = {event: i for i, event in enumerate(events)}
    watchers = [event for event in events if event.watched]
    woken = {event: [other for other in watchers if not other.watched.isdisjoint(event.written)] for event in events}
    if not any(woken.values()):
        return False
    for first, second in meetings(events):
        for third in woken[first]:
            if third in woken[second] or (third is second and not second.is_persistent):
                return True
            if third is first or third is second:
                continue
            overtakes = third.is_ranked and second.is_ranked and position[third] < position[second]
            has_effect = order_matters(third, second) or woken[third] or woken[second]
            if (overtakes and has_effect) or not third.read_early.isdisjoint(second.written):
                return True
    return False
