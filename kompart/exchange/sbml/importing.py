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
from kompart.exchange.sbml.document import Reading
from kompart.exchange.sbml.quantities import Entry, Quantities

_OPENING = """\
# Converted from SBML. A species is its amount, and the size of an SBML compartment is a parameter.
# Units, notes and annotations are not carried over."""
_SECONDS = {1: "second", 60: "minute", 3600: "hour", 86_400: "day", 604_800: "week", 31_557_600: "year"}
_OWN_STATEMENTS = re.compile(r"(infected|transmission|disease_free|scenario|time) ")
_ALIGNED = 48


def as_text(xml: str, name: str) -> str:
    try:
        quantities = Quantities(Reading(xml, name))
        return "\n\n".join(filter(None, map("\n".join, _paragraphs(quantities)))) + "\n"
    except RecursionError:
        raise error("E003", f"the mathematics of '{name}' is nested too deeply, or needs itself") from None


def _quoted(text: str) -> str:
    plain = " ".join(printable(text).split())
    return '"' + plain.replace('"', '\\"') + " " * plain.endswith("\\") + '"' if plain else ""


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
            is_plain = entry.value is None or (entry.value == ZERO and kind == "compartment")
            text = f"{kind} {name}" + ("" if entry.value is None or is_plain else f" = {code(entry.value)}")
            notes = quantities.reading.own_notes(entry.element) if entry.element is not None else []
            ranges = [note.getAttrValue("value") for note in notes if note.getName() == "range"]
            text += "".join(f" in {ends}" for ends in ranges[:1] if re.fullmatch(r"[-+.\de]+", ends))
            rows.append(
                (
                    text,
                    _description(name, entry.element) or '"size of an SBML compartment"' * (name in quantities.sizes),
                )
            )
    return _beside(rows)


def _time_unit(model: Any) -> str:
    """Level 2 has seconds unless it says otherwise, which a model of an epidemic seldom means."""
    definition = model.getUnitDefinition(model.getTimeUnits() if model.getLevel() > 2 else "time")
    if definition is None or definition.getNumUnits() != 1 or not (unit := definition.getUnit(0)).isSecond():
        return ""
    return _SECONDS.get(unit.getMultiplier() * 10.0 ** max(-99, min(99, unit.getScale())), "")


def _paragraphs(quantities: Quantities) -> Iterator[list[str]]:
    reading, entries = quantities.reading, dict(quantities.entries)
    notes = reading.own_notes(reading.model)
    own = [" ".join(note.getAttrValue("value").split()) for note in notes if note.getName() == "statement"]
    own = [line for line in own if _OWN_STATEMENTS.match(line)]
    happenings = events.statements(quantities)
    if any(note.getName() == "placeholder" for note in notes):
        used = "\n".join(
            [*(text for text, _ in happenings), *(code(e) for x in entries.values() for e in (x.value, x.slope) if e)]
        )
        entries = {name: entry for name, entry in entries.items() if name not in quantities.sizes or name in used}
    if not any(entry.kind == "compartment" for entry in entries.values()):
        raise reading.refusal("a model with no species and no rate rule")

    title, unit = _quoted(reading.model.getName() or reading.model.getId()), _time_unit(reading.model)
    times = [line for line in own if line.startswith("time ")] or [f"time {unit}"] * bool(unit)
    yield [_OPENING]
    yield [f"model {title}"] * bool(title) + times[:1]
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
    yield [f"{name}' = {code(entry.slope)}" for name, entry in entries.items() if entry.slope is not None]
    yield [text + f"  # {_quoted(event.getName())[1:-1]}" * bool(event.getName()) for text, event in happenings]
    yield [line for line in own if line not in times]
