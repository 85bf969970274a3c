"""An SBML model as the text of a .cmp file."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from kompart.compiler.expressions.nodes import ZERO, Symbol
from kompart.compiler.flows import arrow_of
from kompart.compiler.structure import ANY_SIGN
from kompart.diagnostics import Diagnostic, past_limit, printable
from kompart.exchange.flow_text import aligned_flows
from kompart.exchange.sbml.annotation import notes_of, take_own_events
from kompart.exchange.sbml.document import SbmlDocument
from kompart.exchange.sbml.entries import Entry
from kompart.exchange.sbml.event_text import event_lines
from kompart.exchange.sbml.events import read_events
from kompart.exchange.sbml.printer import code
from kompart.exchange.sbml.quantities import Quantities
from kompart.exchange.sbml.signs import signed_variables

_OPENING = """\
# Converted from SBML. A species is its amount, and the size of an SBML compartment is a parameter.
# A size that is always 1 is in no formula. Units, notes and annotations are not carried over."""
_SECONDS = {1: "second", 60: "minute", 3600: "hour", 86_400: "day", 604_800: "week", 31_557_600: "year"}
_OWN_STATEMENTS = re.compile(
    r"(infected|transmission|disease_free|scenario|time|minimise|maximise|constraint|observe) "
)
_OWN_EVENTS = ("at ", "every ", "when ")
_ALIGNED = 48


def as_text(xml: str, name: str, keeps_sizes: bool = False) -> tuple[str, tuple[Diagnostic, ...]]:
    """With warnings of what the conversion had to choose. Unless it `keeps_sizes`, those of 1 are in no formula."""
    try:
        document = SbmlDocument(xml, name)
        own_events = [line for line in take_own_events(document.model) if line.startswith(_OWN_EVENTS)]
        paragraphs = _paragraphs(Quantities(document, keeps_sizes), own_events)
        return "\n\n".join(filter(None, map("\n".join, paragraphs))) + "\n", document.warnings
    except RecursionError:
        raise past_limit(f"the mathematics of '{name}' is nested too deeply, or needs itself") from None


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


def _declarations(
    quantities: Quantities, entries: dict[str, Entry], kind: str, signed: Collection[str] = ()
) -> list[str]:
    rows = []
    for name, entry in entries.items():
        if entry.kind == kind:
            text = f"{kind} {name}"
            is_default = entry.value == ZERO and kind == "compartment" and not notes_of(entry.element, "prior")
            if entry.value is not None and not is_default:
                text += f" = {code(entry.value)}"
            ranges = ["..".join(map(code, ANY_SIGN))] if name in signed else notes_of(entry.element, "range")
            if ranges and kind != "let" and re.fullmatch(r"[-+.\de]+", ranges[0]):
                text += f" in {ranges[0]}"
                if kind == "parameter" and "control" in notes_of(entry.element, "role"):
                    text = f"control{text.removeprefix(kind)}"
            for prior in notes_of(entry.element, "prior")[:1]:
                if kind == "let":
                    remedy = "to estimate it, declare it as a parameter and write the prior again"
                    quantities.document.warn(f"'{name}' has a rule, so its prior is left out", remedy, entry.element)
                else:
                    text += f" ~ {prior}"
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


def _own_statements(quantities: Quantities) -> list[str]:
    """Less the scenarios that set what has become a `let`."""
    lets = {name for name, entry in quantities.entries.items() if entry.kind == "let"}
    lines = filter(_OWN_STATEMENTS.match, notes_of(quantities.document.model, "statement"))
    return [
        line for line in lines if line.startswith("observe ") or lets.isdisjoint(re.findall(r"[:,] (\w+) = ", line))
    ]


def _paragraphs(quantities: Quantities, own_events: list[str]) -> Iterator[list[str]]:
    document, events, own = quantities.document, read_events(quantities), _own_statements(quantities)
    signed = signed_variables(
        quantities, (event.assignment(*given) for event in events for given in event.values.items())
    )
    statements = event_lines(quantities, events)
    placeholders = quantities.unit_sizes.intersection(notes_of(document.model, "placeholder"))
    entries = {name: entry for name, entry in quantities.entries.items() if name not in placeholders}

    title, unit = _quoted(document.model.getName() or document.model.getId()), _time_unit(document.model)
    times = [line for line in own if line.startswith("time ")]
    if unit and not times:
        times = [f"time {unit}"]
    yield [_OPENING]
    yield [f"model {title}", *times[:1]] if title else times[:1]
    yield _declarations(quantities, entries, "compartment", signed) or [
        f'compartment {quantities.entries.fresh("nothing")}  "the file has no species, and a model needs a compartment"'
    ]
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
                " with noise ".join([code(flow.value or ZERO), *notes_of(flow.element, "noise")[:1]]),
            )
            for name, flow in flows.items()
        ]
    )
    yield [
        f"{line}  {_description(name, flow.element)}".rstrip()
        for line, (name, flow) in zip(lines, flows.items(), strict=True)
    ]
    yield [f"{name}' = {code(entry.derivative)}" for name, entry in entries.items() if entry.derivative is not None]
    yield [
        f"{text}  # {_quoted(event.getName())[1:-1]}" if event is not None and event.getName() else text
        for text, event in statements
    ]
    yield own_events
    yield [line for line in own if line not in times]
