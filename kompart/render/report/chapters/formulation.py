"""The model itself: its diagram, its tables and its equations."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from kompart.analysis.equations import gathered_derivative
from kompart.compiler.expressions.nodes import Apply, Symbol, number, walk
from kompart.compiler.graph import flow_graph
from kompart.compiler.model import Model
from kompart.render.blocks import (
    Block,
    Cell,
    Equations,
    Figure,
    Matrix,
    Sentence,
    Table,
    paragraphs,
    say,
)
from kompart.render.diagram.formats import draw, rendered
from kompart.render.diagram.sketch import sketch
from kompart.render.formatters import equations
from kompart.render.math.notation import INDICATOR, with_indicators
from kompart.render.math.plain import plural
from kompart.render.report.chapters.cases import Cases, case_title, or_left_out
from kompart.render.words import phrase, term

_MOST_LISTED = 6
_LARGEST_MATRIX = 8
_DIAGRAM_SCALE = 0.75


def chapter(cases: Cases) -> Iterator[Block]:
    model = cases[0].model
    structure = model.structure
    opening = [say("The compartments are {names}.", names=list(map(structure.symbol, model.compartments)))]
    if structure.indices:
        opening.append(say("With each stratum counted, there are {count}.", count=structure.size))
    if model.time_unit:
        opening.append(say("Time is measured in {units}.", units=plural(model.time_unit)))
    yield from paragraphs(*opening)
    yield from or_left_out(_diagram(model))
    yield from _quantities(model, model.compartments, say("The compartments."), phrase("initial value"))
    yield from _quantities(model, model.parameters, say("The parameters."), phrase("value"))
    yield from _definitions(model)
    for case in cases[1:]:
        description = structure.scenarios[case.model.scenario].description if case.model.scenario else ""
        name = f"{case_title(case)} ({description})" if description else case_title(case)
        yield say("{case} has {changes}.", case=name, changes=_changes(model, case.model) or phrase("the same values"))
    sides = {name: with_indicators(gathered_derivative(structure, name)) for name in model.compartments}
    yield from paragraphs(say("The flows give these differential equations:"), *equations.describe(structure, sides))
    if any(isinstance(part, Apply) and part.operator == INDICATOR for side in sides.values() for part in walk(side)):
        yield say(
            "A factor {sign} is 1 where the condition {c} holds, and else 0.",
            sign=Apply(INDICATOR, (Symbol("c"),)),
            c=Symbol("c"),
        )


def _diagram(model: Model) -> Iterator[Block]:
    drawing = draw(sketch(flow_graph(model)))
    size = re.search(rb'width="([\d.]+)pt" height="([\d.]+)pt"', rendered(drawing, "svg"))
    assert size is not None
    kinds = {link.kind for link in drawing.sketch.links}
    notes = [say("The flow diagram.")]
    if drawing.sketch.infected:
        notes.append(say(" Infected compartments are tinted."))
    if "production" in kinds:
        notes.append(say(" A dashed arrow takes nothing from its source."))
    if "influence" in kinds:
        notes.append(say(" A dotted arrow shows what drives an infection."))
    caption = Sentence(tuple(part for note in notes for part in note.parts))
    points = _DIAGRAM_SCALE * float(size[1]), _DIAGRAM_SCALE * float(size[2])
    yield Figure(caption, partial(rendered, drawing), points, is_plot=False)


def _value(value: float | np.ndarray | None) -> Cell | Sentence:
    if value is None:
        return phrase("none")
    if np.ptp(value) == 0:
        return float(np.min(value))
    if np.ndim(value) == 1 and np.size(value) <= _MOST_LISTED:
        return say("{values}", values=[float(f"{entry:.5g}") for entry in np.ravel(value)])
    return _span(np.min(value), np.max(value))


def _span(low: float, high: float) -> Sentence:
    return say("{low} to {high}", low=float(f"{low:.5g}"), high=float(f"{high:.5g}"))


def _quantities(model: Model, names: tuple[str, ...], caption: Sentence, what: str) -> Iterator[Block]:
    values, rows = model.values, list[list[Cell | Sentence]]()
    for name in names:
        quantity, bounds = model.structure.quantities[name], model.valuation.bounds(name)
        unit = re.sub(r"[^\W\d]+", lambda word: term(word[0]), quantity.unit)
        rows.append([Symbol(name), quantity.description, _value(values[name]), unit, _span(*bounds) if bounds else ""])
    if rows:
        yield Table([phrase("symbol"), phrase("meaning"), what, phrase("unit"), phrase("range")], rows, caption)


def _definitions(model: Model) -> Iterator[Block]:
    """What the table cannot hold: matrices, and parameters that follow from others."""
    structure, definitions, values = model.structure, model.valuation.definitions, model.values
    for name in model.parameters:
        if np.ndim(values[name]) == 2 and max(np.shape(values[name])) <= _LARGEST_MATRIX:
            yield Matrix(Symbol(name), (), [[float(f"{entry:.4g}") for entry in row] for row in values[name]])
    derived = [name for name in model.parameters if name in definitions and not structure.axes(name)]
    if rows := [(Symbol(name), definitions[name].expression) for name in derived if definitions[name].expression.names]:
        yield from paragraphs(say("Some parameters follow from others:"), Equations(rows))


def _changes(before: Model, after: Model) -> list[Cell | Sentence]:
    old, changes = before.values, list[Cell | Sentence]()
    for name, value in after.values.items():
        if not np.array_equal(value, old[name]):
            shown = _value(value)
            changes.append(
                Apply("==", (Symbol(name), number(float(f"{shown:.7g}"))))
                if isinstance(shown, float)
                else say("{name} ({values})", name=Symbol(name), values=shown)
            )
    return changes
