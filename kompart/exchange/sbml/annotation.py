"""What an exported model says beyond SBML, so that it can be read back whole.

A note is a name and a text. The model's `event` notes are its events in the language. SBML's events stand for them,
with the parameters that the `helper` notes name. The `digest` shows whether another program has changed those.
"""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Iterable, Iterator
from typing import Any
from xml.sax.saxutils import quoteattr

from kompart.exchange.sbml.document import library
from kompart.exchange.sbml.from_mathml import ids_in

_NAMESPACE = "urn:kompart:annotation:1"


def annotate(element: Any, notes: Iterable[tuple[str, str]]) -> None:
    inside = "".join(f"<kompart:{name} value={quoteattr(value)}/>" for name, value in notes)
    element.setAnnotation(
        f'<annotation><kompart:notes xmlns:kompart="{_NAMESPACE}">{inside}</kompart:notes></annotation>'
    )


def _children(node: Any) -> Iterator[Any]:
    return map(node.getChild, range(node.getNumChildren()))


def notes_of(element: Any, name: str) -> list[str]:
    """The texts of the notes of that name, each on one line."""
    annotation = element.getAnnotation() if element is not None else None
    if annotation is None:
        return []
    notes = (note for node in _children(annotation) if node.getURI() == _NAMESPACE for note in _children(node))
    return [" ".join(note.getAttrValue("value").split()) for note in notes if note.getName() == name]


def digest_of_events(model: Any, helpers: Collection[str]) -> str:
    """Of everything on which it depends that the `event` notes say the same as SBML's events."""

    def formula(element: Any) -> str:
        return (
            str(library().formulaToL3String(element.getMath())) if element is not None and element.isSetMath() else ""
        )

    facts: list[object] = [[compartment.getSize() for compartment in model.compartments]]
    facts.append([species.getId() for species in model.species if not species.getHasOnlySubstanceUnits()])
    facts += [(p.getId(), p.getValue()) for p in model.parameters if p.getId() in helpers]
    for event in model.events:
        trigger = event.getTrigger()
        facts += map(formula, (trigger, event.getDelay(), event.getPriority()))
        facts.append(trigger is not None and (trigger.getInitialValue(), trigger.getPersistent()))
        facts += [
            event.getUseValuesFromTriggerTime(),
            *((c.getVariable(), formula(c)) for c in event.event_assignments),
        ]
    given = [
        *((rule.getVariable(), rule) for rule in model.rules),
        *((assignment.getSymbol(), assignment) for assignment in model.initial_assignments),
        *((reaction.getId(), reaction.getKineticLaw()) for reaction in model.reactions if reaction.isSetKineticLaw()),
    ]
    for target, element in given:
        if element.isSetMath() and (target in helpers or not ids_in(element.getMath()).isdisjoint(helpers)):
            facts.append((element.getElementName(), target, formula(element)))
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def take_own_events(model: Any) -> list[str]:
    """The events in the language, if they still hold. All that stood for them is then taken out of the model."""
    helpers, digests = set(notes_of(model, "helper")), notes_of(model, "digest")
    if not digests or digests != [digest_of_events(model, helpers)]:
        return []
    model.getListOfEvents().clear()
    for helper in helpers:
        model.removeParameter(helper)
        model.removeRuleByVariable(helper)
        model.removeInitialAssignment(helper)
    for rule in model.rules:
        math = rule.getMath()
        if math is not None and math.isPiecewise() and not ids_in(math).isdisjoint(helpers):
            # A parameter that follows its definition, the last piece, until an event sets it.
            rule.setMath(math.getChild(math.getNumChildren() - 1).deepCopy())
    return notes_of(model, "event")
