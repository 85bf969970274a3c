"""The model itself: its diagram, its tables and its equations."""

from __future__ import annotations

import re
from functools import partial

import numpy as np

from kompart.analysis.equations import gathered_derivative
from kompart.analysis.model_analysis import Study
from kompart.compiler.expressions.nodes import Apply, Symbol, number, walk
from kompart.compiler.graph import flow_graph
from kompart.compiler.model import Model
from kompart.render.blocks import Cell, Equations, Matrix, Sentence, say
from kompart.render.diagram.formats import draw, rendered
from kompart.render.diagram.sketch import sketch
from kompart.render.formatters import equations
from kompart.render.math.notation import INDICATOR, with_indicators
from kompart.render.math.plain import plural
from kompart.render.report.chapters.cases import case_title, left_out
from kompart.render.report.composer import Composer
from kompart.render.words import phrase, term

_MOST_LISTED = 6
_LARGEST_MATRIX = 8


def write(page: Composer, study: Study) -> None:
    model = study.main.model
    structure = model.structure
    opening = [say("The compartments are {names}.", names=list(map(structure.symbol, model.compartments)))]
    if structure.indices:
        opening.append(say("With each stratum counted, there are {count}.", count=structure.size))
    if model.time_unit:
        opening.append(say("Time is measured in {units}.", units=plural(model.time_unit)))
    page.add(*opening)
    with left_out(page):
        _diagram(page, model)
    _quantities(page, model, model.compartments, say("The compartments."), phrase("initial value"))
    _quantities(page, model, model.parameters, say("The parameters."), phrase("value"))
    _definitions(page, model)
    for case in study.cases[1:]:
        description = structure.scenarios[case.model.scenario].description if case.model.scenario else ""
        name = case_title(case) + f" ({description})" * bool(description)
        page.add(
            say("{case} has {changes}.", case=name, changes=_changes(model, case.model) or phrase("the same values"))
        )
    sides = {name: with_indicators(gathered_derivative(structure, name)) for name in model.compartments}
    page.add(say("The flows give these differential equations:"), *equations.account(structure, sides))
    if any(isinstance(part, Apply) and part.operator == INDICATOR for side in sides.values() for part in walk(side)):
        page.add(
            say(
                "A factor {sign} is 1 where the condition {c} holds, and else 0.",
                sign=Apply(INDICATOR, (Symbol("c"),)),
                c=Symbol("c"),
            )
        )


def _diagram(page: Composer, model: Model) -> None:
    drawing = draw(sketch(flow_graph(model)))
    size = re.search(rb'width="([\d.]+)pt" height="([\d.]+)pt"', rendered(drawing, "svg"))
    assert size is not None
    kinds = {link.kind for link in drawing.sketch.links}
    notes = [
        say("The flow diagram."),
        *[say(" Infected compartments are tinted.")] * bool(drawing.sketch.infected),
        *[say(" A dashed arrow takes nothing from its source.")] * ("production" in kinds),
        *[say(" A dotted arrow shows what drives an infection.")] * ("influence" in kinds),
    ]
    caption = Sentence(tuple(part for note in notes for part in note.parts))
    page.figure(caption, partial(rendered, drawing), (0.75 * float(size[1]), 0.75 * float(size[2])), is_plot=False)


def _value(value: float | np.ndarray | None) -> Cell | Sentence:
    if value is None or np.ptp(value) == 0:
        return phrase("none") if value is None else float(np.min(value))
    if np.ndim(value) == 1 and np.size(value) <= _MOST_LISTED:
        return say("{values}", values=[float(f"{entry:.5g}") for entry in np.ravel(value)])
    return _span(np.min(value), np.max(value))


def _span(low: float, high: float) -> Sentence:
    return say("{low} to {high}", low=float(f"{low:.5g}"), high=float(f"{high:.5g}"))


def _quantities(page: Composer, model: Model, names: tuple[str, ...], caption: Sentence, what: str) -> None:
    values, rows = model.values, list[list[Cell | Sentence]]()
    for name in names:
        quantity, bounds = model.structure.quantities[name], model.valuation.bounds(name)
        unit = re.sub(r"[^\W\d]+", lambda word: term(word[0]), quantity.unit)
        rows.append([Symbol(name), quantity.description, _value(values[name]), unit, _span(*bounds) if bounds else ""])
    if rows:
        page.table(caption, [phrase("symbol"), phrase("meaning"), what, phrase("unit"), phrase("range")], rows)


def _definitions(page: Composer, model: Model) -> None:
    """What the table cannot hold: matrices, and parameters that follow from others."""
    structure, definitions, values = model.structure, model.valuation.definitions, model.values
    for name in model.parameters:
        if np.ndim(values[name]) == 2 and max(np.shape(values[name])) <= _LARGEST_MATRIX:
            page.add(Matrix(Symbol(name), (), [[float(f"{entry:.4g}") for entry in row] for row in values[name]]))
    derived = [name for name in model.parameters if name in definitions and not structure.axes(name)]
    if rows := [(Symbol(name), definitions[name].expression) for name in derived if definitions[name].expression.names]:
        page.add(say("Some parameters follow from others:"), Equations(rows))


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
