"""Reads SBML's events as `at` and `when`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any

from kompart.compiler.expressions.nodes import TIME, ZERO, Apply, Expression, add, negate
from kompart.compiler.expressions.printer import code
from kompart.compiler.infection import reachable
from kompart.exchange.sbml.quantities import Quantities
from kompart.exchange.sbml.sizes import cancelled

_MIRRORED = {"<=": ">=", "<": ">", "==": "=="}


@dataclass(frozen=True)
class SbmlEvent:
    element: Any
    trigger: Expression
    assignments: dict[str, Expression]
    priority: float | None


def statements(quantities: Quantities) -> list[tuple[str, Any]]:
    """Each statement, with the element that it comes from."""
    events = [_read(quantities, element) for element in quantities.document.model.events]
    events.sort(key=lambda event: -(event.priority or 0))
    _refuse_interacting(quantities, events)
    found = []
    for event in (event for event in events if event.assignments):
        action = ", ".join(f"{name} = {code(value)}" for name, value in event.assignments.items())
        found += [(f"{head}: {action}", event.element) for head in _heads(quantities, event)]
    return found


def _read(quantities: Quantities, element: Any) -> SbmlEvent:
    read, refusal = quantities.math.read, quantities.document.refusal

    def constant(part: Any) -> float | None:
        expression = read(part)
        return quantities.first_value(expression) if expression.names.isdisjoint(quantities.changing) else None

    if not element.isSetTrigger():
        raise refusal("an event without a trigger", element)
    if element.isSetDelay() and constant(element.getDelay()) != 0:
        raise refusal("an event with a delay", element)
    priority = constant(element.getPriority()) if element.isSetPriority() else None
    if element.isSetPriority() and priority is None:
        raise refusal("an event priority that changes", element)
    targets = {change.getVariable(): change for change in element.event_assignments}
    assignments = {quantities.names[old]: quantities.amount(old, change) for old, change in targets.items()}
    if any(not quantities.size_of(old).names.isdisjoint(assignments) for old in targets):
        raise refusal("an event that sets a concentration and the size of its compartment at once", element)
    for name in assignments.keys() & quantities.shifted.keys():
        change, start = quantities.shifted[name]
        assignments[change] = add([assignments.pop(name), negate(start)])
    return SbmlEvent(element, cancelled(read(element.getTrigger()), quantities.sizes), assignments, priority)


def _time_of(quantities: Quantities, trigger: Expression) -> tuple[str, Expression] | None:
    """For a trigger that compares time with a constant: the sign, with time on its left, and the constant."""
    match trigger:
        case Apply(">=" | ">" | "==" as sign, (left, right)) if left == TIME:
            return (sign, right) if right.names.isdisjoint(quantities.changing) else None
        case Apply(sign, (left, right)) if right == TIME and left != TIME and sign in _MIRRORED:
            return _time_of(quantities, replace(trigger, operator=_MIRRORED[sign], arguments=(right, left)))
    return None


def _heads(quantities: Quantities, event: SbmlEvent) -> list[str]:
    if event.trigger == ZERO:
        return ["# never"]
    timed = _time_of(quantities, event.trigger)
    if timed and timed[0] != ">" and quantities.first_value(timed[1]) > 0:
        return [f"at {code(timed[1])}"]
    fires_at_once = not event.element.getTrigger().getInitialValue() and quantities.first_value(event.trigger) != 0
    is_over = fires_at_once and (timed is not None or event.trigger.names.isdisjoint(quantities.changing))
    heads = []
    if fires_at_once:
        heads.append(f"at {code(ZERO)}")
    if not is_over:
        heads.append(f"when {code(event.trigger)}")
    return heads


def _refuse_interacting(quantities: Quantities, events: list[SbmlEvent]) -> None:
    """Here, events of one moment run in order, each seeing what those before it did. SBML allows other ways."""

    def inputs(*expressions: Expression) -> set[str]:
        def used(name: str) -> frozenset[str]:
            entry = quantities.entries.get(name)
            return entry.value.names if entry and entry.value and entry.kind in ("let", "flow") else frozenset()

        return reachable((name for expression in expressions for name in expression.names), used)

    def moment(event: SbmlEvent) -> float | Expression:
        timed = _time_of(quantities, event.trigger)
        return quantities.first_value(timed[1]) if timed else event.trigger

    seen = [(event, moment(event), inputs(event.trigger), inputs(*event.assignments.values())) for event in events]
    for (first, its_moment, *_), (second, other_moment, watched, used) in permutations(seen, 2):
        is_ranked = first.priority is not None and second.priority is not None
        are_apart = isinstance(its_moment, float) and isinstance(other_moment, float) and its_moment != other_moment
        if are_apart or not (is_ranked or its_moment == other_moment):
            continue
        is_early = second.element.getUseValuesFromTriggerTime()
        is_chained = not watched.isdisjoint(first.assignments) and (
            not second.element.getTrigger().getPersistent() or (is_ranked and len(events) > 2)
        )
        is_tied = is_ranked and first.priority == second.priority
        shared: set[str] = set()
        if is_tied:
            shared = {*used, *second.assignments}
        elif is_early:
            shared = used
        if is_chained or not shared.isdisjoint(first.assignments):
            raise quantities.document.refusal("simultaneous events that act on each other", second.element)
