"""Reads SBML's events: when each is triggered, how long it waits, and what it sets."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from kompart.compiler.expressions.nodes import TIME, ZERO, Apply, Expression, add, negate, operands
from kompart.exchange.sbml.functions import value_of
from kompart.exchange.sbml.ordering import MIRRORED, Footprint
from kompart.exchange.sbml.printer import code, event_head
from kompart.exchange.sbml.quantities import Quantities
from kompart.exchange.sbml.sizes import cancelled


@dataclass(frozen=True, eq=False)
class SbmlEvent:
    quantities: Quantities
    element: Any
    name: str
    trigger: Expression
    values: dict[str, Expression]
    """By the id that gets each, and as SBML means them: for most species, a concentration."""
    delay: Expression | None
    priority: Expression | None

    @property
    def rank(self) -> float:
        """For a priority that is a plain number."""
        return 0.0 if self.priority is None or self.priority.names else value_of(self.priority)

    def assignment(self, old: str, value: Expression) -> tuple[str, Expression]:
        """What the language must set for an id to get this value."""
        name, amount = self.quantities.names[old], self.quantities.amount(old, value)
        if name not in self.quantities.shifted:
            return name, amount
        change, start = self.quantities.shifted[name]
        return change, add([amount, negate(start)])

    def _against_time(self, condition: Expression) -> tuple[str, Expression] | None:
        """If it compares time with a constant: the sign, with time on its left, and the constant."""
        match condition:
            case Apply(sign, (left, right)) if sign in MIRRORED and left == TIME:
                return None if self.quantities.changing_in(right) else (sign, right)
            case Apply(sign, (left, right)) if sign in MIRRORED and right == TIME:
                return self._against_time(replace(condition, operator=MIRRORED[sign], arguments=(right, left)))
        return None

    @cached_property
    def _onset(self) -> tuple[str, Expression] | None:
        found = self._against_time(self.trigger)
        return found if found and found[0] in (">=", ">", "==") else None

    @cached_property
    def fixed_time(self) -> Expression | None:
        """That at which it is triggered, if `at` can say it."""
        if self._onset and self._onset[0] != ">" and self.quantities.entries.first_value(self._onset[1]) > 0:
            return self._onset[1]
        return None

    @property
    def comes_once(self) -> bool:
        conditions = operands(self.trigger, "and")
        return all(self._against_time(part) or not self.quantities.changing_in(part) for part in conditions)

    @property
    def is_persistent(self) -> bool:
        """Whether it is carried out even if its trigger has ended, or has a trigger that never ends."""
        return bool(self.element.getTrigger().getPersistent() or (self._onset and self._onset[0] != "=="))

    @property
    def has_steady_delay(self) -> bool:
        """Whether it has one that is the same each time, and is not 0."""
        quantities = self.quantities
        return (
            self.delay is not None
            and not quantities.changing_in(self.delay)
            and quantities.entries.first_value(self.delay) > 0
        )

    @cached_property
    def heads(self) -> list[str]:
        """The beginnings of the statements that fire when it is triggered."""
        if self.fixed_time is not None:
            return [event_head("at", code(self.fixed_time))]
        quantities = self.quantities
        fires_at_once = (
            not self.element.getTrigger().getInitialValue() and quantities.entries.first_value(self.trigger) != 0
        )
        if not fires_at_once:
            return [event_head("when", code(self.trigger))]
        return (
            ["at 0"]
            if self._onset or not quantities.changing_in(self.trigger)
            else ["at 0", event_head("when", code(self.trigger))]
        )

    @cached_property
    def early_values(self) -> dict[str, Expression]:
        """Those that are taken when it is triggered, and may have changed by the time that it is carried out."""
        if not self.element.getUseValuesFromTriggerTime():
            return {}
        return {old: value for old, value in self.values.items() if self.quantities.changing_in(value)}

    def inputs(self, *expressions: Expression) -> frozenset[str]:
        return self.quantities.entries.inputs(name for expression in expressions for name in expression.names)

    @cached_property
    def footprint(self) -> Footprint:
        quantities, moment = self.quantities, math.nan
        if self._onset and (self.delay is None or not quantities.changing_in(self.delay)):
            moment = max(quantities.entries.first_value(self._onset[1]), 0.0) + quantities.entries.first_value(
                self.delay or ZERO
            )
        late = (value for old, value in self.values.items() if old not in self.early_values)
        return Footprint(
            None if math.isnan(moment) else moment,
            self.trigger if self.delay is None else None,
            watched=self.inputs(self.trigger),
            read_late=self.inputs(*late, *map(quantities.size_of, self.values)),
            written=frozenset(self.assignment(old, value)[0] for old, value in self.values.items()),
            read_early=self.inputs(*self.early_values.values(), self.delay or ZERO),
            is_ranked=self.priority is not None,
            is_persistent=self.is_persistent,
        )


def read_events(quantities: Quantities) -> list[SbmlEvent]:
    """Those that can have an effect, from the highest priority to the lowest."""
    events = [_read(quantities, element, i) for i, element in enumerate(quantities.document.model.events, start=1)]
    quantities.define_rates()
    events = [event for event in events if event.values and event.trigger != ZERO]
    for event in events:
        if (
            event.delay is not None
            and not quantities.changing_in(event.delay)
            and quantities.entries.first_value(event.delay) < 0
        ):
            raise quantities.document.fault("the delay of an event is negative", event.element)
    return sorted(events, key=lambda event: -event.rank)


def _with_time_alone(condition: Expression) -> Expression:
    """t - last >= 7 as t >= last + 7, whose moment a run finds without a search."""
    match condition:
        case Apply(sign, (Apply("+", (first, *others)), limit)) if sign in MIRRORED and first == TIME:
            moment = add([*map(negate, others), limit])
            return condition if TIME.name in moment.names else Apply(sign, (TIME, moment))
    return condition


def _read(quantities: Quantities, element: Any, position: int) -> SbmlEvent:
    def read(part: Any) -> Expression | None:
        is_given = part is not None and part.isSetMath()
        return cancelled(quantities.math.read(part), quantities.sizes) if is_given else None

    values = {change.getVariable(): value for change in element.event_assignments if (value := read(change))}
    names = {quantities.names[old] for old in values}
    if any(not quantities.entries.inputs(quantities.size_of(old).names).isdisjoint(names) for old in values):
        what = "an event that sets a concentration and the size of its compartment at once"
        raise quantities.document.refusal(what, element)
    delay = read(element.getDelay())
    if delay is not None and not delay.names and value_of(delay) == 0:
        delay = None
    name, trigger = element.getId() or f"event{position}", _with_time_alone(read(element.getTrigger()) or ZERO)
    return SbmlEvent(quantities, element, name, trigger, values, delay, read(element.getPriority()))
