"""Writes SBML's events as `at` and `when`, in the plainest form that behaves the same.

Most are one statement. One that must wait keeps its time and its values in parameters. Where `ordering.py` finds that
rounds would not do, every event only joins a queue when it is triggered, and one at a time is taken from that.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from kompart.compiler.expressions.nodes import ONE, TIME, ZERO, Apply, Expression, Symbol, add, divide, negate, number
from kompart.exchange.sbml import ordering
from kompart.exchange.sbml.events import SbmlEvent
from kompart.exchange.sbml.printer import code, event_head
from kompart.exchange.sbml.quantities import Quantities

MOST_WAITING = 4
"""Firings of one event that can wait at once, each with its own time and values. One more stops the run."""
_HUGE = number(1e300)

Assignments = Iterable[tuple[str, Expression]]
Line = tuple[str, Any]
"""A statement, and the element that it comes from, if any."""


@dataclass(frozen=True)
class _Firing:
    """The parameters in which one firing of an event waits."""

    event: SbmlEvent
    saved: Mapping[str, Symbol]
    due: Symbol | None
    """Its time, if it has a delay."""
    queued: Symbol | None
    """With a queue, how many such firings are in it."""

    @property
    def assignments(self) -> list[tuple[str, Expression]]:
        return [self.event.assignment(old, self.saved.get(old, value)) for old, value in self.event.values.items()]


def event_lines(quantities: Quantities, events: Sequence[SbmlEvent]) -> list[Line]:
    _check_ties(quantities, events)
    return _EventText(quantities, events).lines()


def _check_ties(quantities: Quantities, events: Sequence[SbmlEvent]) -> None:
    """SBML draws the order of events of equal priority at random."""
    by_footprint = {event.footprint: event for event in events if event.priority is not None}
    watched = frozenset[str]().union(*(event.footprint.watched for event in events))
    tied = []
    for pair in ordering.meetings(list(by_footprint)):
        first, second = (by_footprint[footprint] for footprint in pair)
        has_effect = ordering.order_matters(*pair) or not any(watched.isdisjoint(part.written) for part in pair)
        if first.priority != second.priority or not has_effect:
            continue
        are_timed = all(part.moment is not None for part in pair)
        if are_timed or (first.trigger, first.delay) == (second.trigger, second.delay):
            what = "simultaneous events that act on each other in a random order"
            raise quantities.document.refusal(what, second.element)
        tied.append((first, second))
    if tied:
        first, second = tied[0]
        what = f"'{first.name}' and '{second.name}' have the same priority, so at one moment the earlier comes first"
        remedy = "SBML would draw their order at random; give them different priorities"
        quantities.document.warn(what, remedy, second.element)


def _all(*conditions: Expression) -> Expression:
    return Apply("and", conditions) if len(conditions) > 1 else conditions[0]


def _statement(head: str | Expression, assignments: Assignments) -> str:
    action = ", ".join(f"{name} = {code(value)}" for name, value in assignments)
    return f"{head if isinstance(head, str) else event_head('when', code(head))}: {action}"


class _EventText:
    def __init__(self, quantities: Quantities, events: Sequence[SbmlEvent]) -> None:
        self._entries, self._events = quantities.entries, events
        by_footprint = {event.footprint: event for event in events}
        self._disturbed: dict[SbmlEvent, set[str]] = {event: set() for event in events}
        """What other events may set between the trigger of each and its turn."""
        self._has_queue = ordering.rounds_may_differ(list(by_footprint))
        for pair in ordering.meetings(list(by_footprint)):
            first, second = (by_footprint[footprint] for footprint in pair)
            self._disturbed[second] |= first.footprint.written
            if first.priority is not None and second.priority is not None:
                self._has_queue |= self._has_open_turn(first) or self._has_open_turn(second)
        if self._has_queue:
            for event in events:
                by_others = {n for other in events if other is not event for n in other.footprint.written}
                # One that others can trigger twice comes between its own second trigger and that one's turn.
                may_repeat = not by_others.isdisjoint(event.footprint.watched)
                self._disturbed[event] = by_others | event.footprint.written if may_repeat else by_others
        self._noting: list[Line] = []
        """The statements that only keep the books. They come first, and so see the values from the start of a round."""

    @staticmethod
    def _has_open_turn(event: SbmlEvent) -> bool:
        """Whether only the run can tell its place among the events of a moment."""
        return bool((event.priority or ZERO).names) or (event.delay is not None and not event.has_steady_delay)

    @cached_property
    def _never(self) -> Symbol:
        return self._entries.let("never", _HUGE)

    def lines(self) -> list[Line]:
        if self._has_queue:
            acting = self._queue([firing for event in self._events for firing in self._waiting(event)])
        else:
            acting = [(text, event.element) for event in self._events for text in self._in_a_round(event)]
        return [*self._noting, *acting]

    def _note(self, event: SbmlEvent, heads: Iterable[str | Expression], assignments: Assignments) -> None:
        if assignments := list(assignments):
            self._noting += [(_statement(head, assignments), event.element) for head in heads]

    def _saved(self, event: SbmlEvent, suffix: str = "") -> dict[str, Symbol]:
        """A parameter for each value that must be kept from the time of the trigger."""
        return {
            old: self._entries.parameter(f"{event.name}_{old}{suffix}", ZERO)
            for old, value in event.early_values.items()
            if event.delay is not None or not self._disturbed[event].isdisjoint(event.inputs(value))
        }

    def _in_a_round(self, event: SbmlEvent) -> list[str]:
        heads = event.heads
        if event.delay is not None:
            if event.fixed_time is None or not (event.has_steady_delay and event.is_persistent):
                return [_statement(self._is_due(f), [*f.assignments, *self._cleared(f)]) for f in self._waiting(event)]
            heads = [event_head("at", code(add([event.fixed_time, event.delay])))]
        firing = _Firing(event, self._saved(event), None, None)
        self._note(event, event.heads, ((kept.name, event.values[old]) for old, kept in firing.saved.items()))
        return [_statement(head, firing.assignments) for head in heads]

    def _is_due(self, firing: _Firing) -> Expression:
        assert firing.due is not None
        has_come = Apply(">=", (TIME, firing.due))
        return has_come if firing.event.is_persistent else _all(has_come, firing.event.trigger)

    def _cleared(self, firing: _Firing) -> list[tuple[str, Expression]]:
        found: list[tuple[str, Expression]] = [(firing.due.name, self._never)] if firing.due else []
        return [*found, (firing.queued.name, ZERO)] if firing.queued else found

    def _is_taken(self, firing: _Firing) -> Expression:
        return Apply("<", (firing.due, self._never)) if firing.due else Apply(">", (firing.queued or ZERO, ZERO))

    def _may_pile_up(self, event: SbmlEvent) -> bool:
        """Whether it can be triggered again while it waits, with another time or other values."""
        if event.comes_once or not event.is_persistent:
            return False
        disturbed, footprint = self._disturbed[event], event.footprint
        return event.delay is not None or not any(map(disturbed.isdisjoint, (footprint.watched, footprint.read_early)))

    def _waiting(self, event: SbmlEvent) -> list[_Firing]:
        """Declares the places in which its firings wait, and notes how they get there and how they are called off."""
        firings = []
        for suffix in [f"_{i + 1}" for i in range(MOST_WAITING)] if self._may_pile_up(event) else [""]:
            due = self._entries.parameter(f"{event.name}_due{suffix}", self._never) if event.delay else None
            queued = self._entries.parameter(f"{event.name}_queued{suffix}", ZERO) if self._has_queue else None
            firings.append(_Firing(event, self._saved(event, suffix), due, queued))
        if len(firings) == 1:
            self._note(event, event.heads, self._filled(firings[0]))
        else:
            self._note_in_first_free(event, firings)
        for firing in firings:
            if not event.is_persistent:
                self._note(event, [_all(self._is_taken(firing), Apply("not", (event.trigger,)))], self._cleared(firing))
            if firing.due and firing.queued:
                self._note(event, [self._is_due(firing)], [(firing.queued.name, ONE)])
        return firings

    def _filled(self, firing: _Firing) -> list[tuple[str, Expression]]:
        event = firing.event
        found = [(kept.name, event.values[old]) for old, kept in firing.saved.items()]
        if firing.due and event.delay:
            found.append((firing.due.name, add([TIME, event.delay])))
        if firing.queued and not event.has_steady_delay:
            count = Apply("<=", (event.delay, ZERO)) if event.delay else add([firing.queued, ONE])
            found.append((firing.queued.name, count))
        return found

    def _note_in_first_free(self, event: SbmlEvent, firings: Sequence[_Firing]) -> None:
        first_free: Expression = ZERO
        for place, firing in reversed(list(enumerate(firings, start=1))):
            first_free = Apply("if", (self._is_taken(firing), first_free, number(place)))
        free = self._entries.let(f"{event.name}_free_place", first_free)
        room = self._entries.parameter(f"{event.name}_room", ONE)
        reason = f"stops the run if more than {MOST_WAITING} firings of this event wait at once"
        self._noting += [
            (f"{_statement(head, [(room.name, divide(ONE, free))])}  # {reason}", None) for head in event.heads
        ]
        chosen = (
            (name, Apply("if", (Apply("==", (free, number(place))), value, Symbol(name))))
            for place, firing in enumerate(firings, start=1)
            for name, value in self._filled(firing)
        )
        self._note(event, event.heads, chosen)

    def _queue(self, firings: Sequence[_Firing]) -> list[Line]:
        """After each firing comes a round in which only the books are kept."""
        busy = self._entries.parameter("event_done", ZERO)
        self._noting.append((_statement(Apply("==", (busy, ONE)), [(busy.name, ZERO)]), None))
        is_next: list[Expression] = [Apply(">", (firing.queued or ZERO, ZERO)) for firing in firings]
        priorities = [firing.event.priority or ZERO for firing in firings]
        if any(priority.names for priority in priorities):
            offers = [
                Apply("if", (test, priority, negate(_HUGE))) for test, priority in zip(is_next, priorities, strict=True)
            ]
            top = self._entries.let("top_priority", Apply("max", (*offers, negate(_HUGE))))
            is_next = [_all(test, Apply(">=", (offer, top))) for test, offer in zip(is_next, offers, strict=True)]
        nobody = number(len(firings) + 1)
        places = (Apply("if", (test, number(place), nobody)) for place, test in enumerate(is_next, start=1))
        turn = self._entries.let("event_turn", Apply("if", (busy, ZERO, Apply("min", (*places, nobody)))))
        lines = []
        for place, firing in enumerate(firings, start=1):
            assert firing.queued is not None
            left = self._cleared(firing) if firing.due else [(firing.queued.name, add([firing.queued, negate(ONE)]))]
            assignments = [*firing.assignments, *left, (busy.name, ONE)]
            lines.append((_statement(Apply("==", (turn, number(place))), assignments), firing.event.element))
        return lines
