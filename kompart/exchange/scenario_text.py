"""Adds a scenario to a model's text, and leaves all else as it is."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from kompart.compiler import spans
from kompart.compiler.expressions.nodes import Symbol, walk
from kompart.compiler.expressions.printer import code
from kompart.compiler.indices import element_names
from kompart.compiler.model import Model
from kompart.compiler.structure import Definition
from kompart.diagnostics import Problems, Source
from kompart.grammar.parser import parse_expression, parse_file

_WIDTH = 100


def with_scenario(model: Model, name: str, description: str) -> str:
    """The scenario has the values in force, wherever they are not the file's. One of that name is replaced."""
    lines = [f'scenario {name} "{description}":']
    for position, assignment in enumerate(_changes(model)):
        if position:
            lines[-1] += ","
            if len(lines[-1]) + len(assignment) > _WIDTH:
                lines.append("   ")
        lines[-1] += f" {assignment}"
    statement, text = "\n".join(lines), model.source
    for old in parse_file(model.structure.source, Problems()).statements:
        if old.kind == "scenario" and old.children[0].text == name:
            return text[: old.span.start] + statement + text[old.span.end :]
    if not text.endswith("\n"):
        text += "\n"
    return f"{text}\n{statement}\n"


def _formula(model: Model, name: str, definition: Definition) -> str | None:
    """Text that a scenario reads as this definition, if that follows other names and there is such a text."""
    expression = definition.expression
    if not expression.names - {name}:
        return None
    converts = any(isinstance(part, Symbol) and part.scale != 1 for part in walk(expression))
    if not converts and name not in model.structure.scales:
        return code(expression)
    # The expression holds the factors between units, which reading it would apply again. The user's text does not.
    if isinstance(definition.span, spans.Setting):
        return None
    text = " ".join(re.sub("#.*", "", definition.span.text).split())
    used = {model.names.find(node.text) for node in parse_expression(Source("", text)).walk() if node.kind == "name"}
    # The name itself stood for a value that may not have been the file's.
    return None if name in used else text


def _changes(model: Model) -> Iterator[str]:
    structure, values = model.structure, model.values
    for name in structure.scheduled:
        schedule = structure.quantities[name].definition
        assert schedule is not None
        text = None if structure.axes(name) else _formula(model, name, schedule)
        yield f"{name} = {text or code(schedule.expression)}"
    for name in structure.named("compartment", "parameter"):
        definition = model.valuation.definitions.get(name)
        if definition is None or definition is structure.quantities[name].definition:
            continue
        if not structure.axes(name) and (formula := _formula(model, name, definition)):
            yield f"{name} = {formula}"
            continue
        low, high = model.valuation.bounds(name) or (-np.inf, np.inf)
        for element, value in zip(
            element_names(name, structure.axes(name)), np.ravel(values[name]).tolist(), strict=True
        ):
            short = f"{value:.10g}"
            yield f"{element} = {short if low <= float(short) <= high else value}"
