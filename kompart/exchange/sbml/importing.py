"""An SBML model as the text of a .cmp file."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any

from kompart.compiler.expressions.nodes import ZERO, Symbol
from kompart.compiler.expressions.printer import code
from kompart.compiler.flows import arrow_of
from kompart.diagnostics import error, printable
from kompart.exchange.flow_text import aligned_flows
from kompart.exchange.sbml import events
from kompart.exchange.sbml.document import SbmlDocument
from kompart.exchange.sbml.quantities import Entry, Quantities

_OPENING = """\
# Converted from SBML. A species is its amount, and the size of an SBML compartment is a parameter.
# Units, notes and annotations are not carried over."""
_SECONDS = {1: "second", 60: "minute", 3600: "hour", 86_400: "day", 604_800: "week", 31_557_600: "year"}
_OWN_STATEMENTS = re.compile(r"(infected|transmission|disease_free|scenario|time) ")
_ALIGNED = 48


def as_text(xml: str, name: str) -> str:
    try:
        quantities = Quantities(SbmlDocument(xml, name))
        return "\n\n".join(filter(None, map("\n".join, _paragraphs(quantities)))) + "\n"
    except RecursionError:
        raise error("E003", f"the mathematics of '{name}' is nested too deeply, or needs itself") from None


def _quoted(text: str) -> str:
    plain = " ".join(printable(text).split())
    if not plain:
        return ""
    if plain.endswith("\\"):
        # It would escape the closing quote.
        plain += " "
    return '"' + plain.replace('"', '\\"') + '"'


def _description(name: str, element: Any) -> str:
    if element is None or element.getName() in ("", element.getId()):
        return _quoted(element.getId()) if element is not None and name == f"{element.getId()}_" else ""
    return _quoted(element.getName())


def _beside(rows: Sequence[tuple[str, str]]) -> list[str]:
    width = max((len(left) for left, right in rows if right and len(left) <= _ALIGNED), default=0)
    return [f"{left:{width}}  {right}".rstrip() for left, right in rows]


def _declarations(quantities: Quantities, entries: dict[str, Entry], kind: str) -> list[str]:
    rows = []
    for name, entry in entries.items():
        if entry.kind == kind:
            text = f"{kind} {name}"
            if entry.value is not None and not (entry.value == ZERO and kind == "compartment"):
                text += f" = {code(entry.value)}"
            notes = quantities.document.own_notes(entry.element) if entry.element is not None else []
            ranges = [note.getAttrValue("value") for note in notes if note.getName() == "range"]
            text += "".join(f" in {ends}" for ends in ranges[:1] if re.fullmatch(r"[-+.\de]+", ends))
            description = _description(name, entry.element)
            if not description and name in quantities.sizes:
                description = '"size of an SBML compartment"'
            rows.append((text, description))
    return _beside(rows)


def _time_unit(model: Any) -> str:
    """Level 2 has seconds unless it says otherwise, which a model of an epidemic seldom means."""
    definition = model.getUnitDefinition(model.getTimeUnits() if model.getLevel() > 2 else "time")
    if definition is None or definition.getNumUnits() != 1 or not (unit := definition.getUnit(0)).isSecond():
        return ""
    return _SECONDS.get(unit.getMultiplier() * 10.0 ** max(-99, min(99, unit.getScale())), "")


def _paragraphs(quantities: Quantities) -> Iterator[list[str]]:
    document, entries = quantities.document, dict(quantities.entries)
    notes = document.own_notes(document.model)
    own = [" ".join(note.getAttrValue("value").split()) for note in notes if note.getName() == "statement"]
    own = [line for line in own if _OWN_STATEMENTS.match(line)]
    event_lines = events.statements(quantities)
    if any(note.getName() == "placeholder" for note in notes):
        used = "\n".join(
            [
                *(text for text, _ in event_lines),
                *(code(e) for x in entries.values() for e in (x.value, x.derivative) if e),
            ]
        )
        entries = {name: entry for name, entry in entries.items() if name not in quantities.sizes or name in used}
    if not any(entry.kind == "compartment" for entry in entries.values()):
        raise document.refusal("a model with no species and no rate rule")

    title, unit = _quoted(document.model.getName() or document.model.getId()), _time_unit(document.model)
    times = [line for line in own if line.startswith("time ")]
    if unit and not times:
        times = [f"time {unit}"]
    yield [_OPENING]
    yield [f"model {title}", *times[:1]] if title else times[:1]
    yield _declarations(quantities, entries, "compartment")
    # The model's own parameters come before those of its reactions.
    is_local = {name: e.element is not None and e.element.getId() != name.rstrip("_") for name, e in entries.items()}
    yield _declarations(quantities, dict(sorted(entries.items(), key=lambda item: is_local[item[0]])), "parameter")
    yield _declarations(quantities, entries, "let")
    flows = {name: entry for name, entry in entries.items() if entry.kind == "flow"}
    lines = aligned_flows(
        [
            (
                name,
                arrow_of((Symbol(end), change) for end, change in (flow.changes or {}).items()),
                code(flow.value or ZERO),
            )
            for name, flow in flows.items()
        ]
    )
    yield [
        f"{line}  {_description(name, flow.element)}".rstrip()
        for line, (name, flow) in zip(lines, flows.items(), strict=True)
    ]
    yield [f"{name}' = {code(entry.derivative)}" for name, entry in entries.items() if entry.derivative is not None]
    yield [f"{text}  # {_quoted(event.getName())[1:-1]}" if event.getName() else text for text, event in event_lines]
    yield [line for line in own if line not in times]
