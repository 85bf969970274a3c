"""Adds a scenario to a model's text, and leaves all else as it is."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kompart.compiler.expressions.printer import code
from kompart.compiler.indices import element_names
from kompart.compiler.model import Model
from kompart.diagnostics import Problems
from kompart.grammar.parser import parse_file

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


def _changes(model: Model) -> Iterator[str]:
    structure, values = model.structure, model.values
    for name in structure.named("compartment", "parameter"):
        definition = model.valuation.definitions.get(name)
        if definition is None or definition is structure.quantities[name].definition:
            continue
        if not structure.axes(name) and definition.expression.names - {name}:
            yield f"{name} = {code(definition.expression)}"
            continue
        low, high = model.valuation.bounds(name) or (-np.inf, np.inf)
        for element, value in zip(
            element_names(name, structure.axes(name)), np.ravel(values[name]).tolist(), strict=True
        ):
            short = f"{value:.10g}"
            yield f"{element} = {short if low <= float(short) <= high else value}"
