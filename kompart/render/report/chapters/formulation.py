"""The model itself: its diagram, its tables and its equations."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from kompart.analysis.model_analysis import ModelAnalysis
from kompart.compiler.expressions.nodes import Apply, Symbol, number, walk
from kompart.compiler.model import Model
from kompart.render.blocks import (
    Block,
    Cell,
    Equations,
    Figure,
    Matrix,
    Mention,
    Reference,
    Sentence,
    Table,
    paragraphs,
    say,
)
from kompart.render.formatters import equations
from kompart.render.formatters.starts import at_start
from kompart.render.math.digits import as_given, rounded
from kompart.render.math.notation import INDICATOR, with_indicators
from kompart.render.math.plain import plural
from kompart.render.report.chapters import events, observations
from kompart.render.report.chapters.cases import Subject, case_title, or_left_out
from kompart.render.words import phrase, term

_MOST_LISTED = 6
_LARGEST_MATRIX = 8
_DIAGRAM_SCALE = 0.75


def chapter(subject: Subject) -> Iterator[Block]:
    model = subject.cases[0].model
    structure = model.structure
    opening = [say("The compartments are {names}.", names=list(map(structure.symbol, model.compartments)))]
    if structure.indices:
        opening.append(say("With each stratum counted, there are {count}.", count=structure.size))
    if model.time_unit:
        opening.append(say("Time is measured in {units}.", units=plural(model.time_unit)))
    shown = say("Figure {figure} shows the flows between the compartments.", figure=Reference("diagram"))
    yield from paragraphs(*opening, Sentence((Mention(shown),)), *_equations(model))
    yield from or_left_out(_diagram(model))
    yield from paragraphs(*events.in_words(structure))
    scenarios = [_scenario(model, case) for case in subject.cases[1:]]
    yield from values(model, model.parameters, scenarios)
    if subject.estimated is None:
        yield from observations.statement(structure)


def _equations(model: Model) -> Iterator[Block]:
    from kompart.analysis.equations import gathered_derivative

    structure = model.structure
    sides = {name: with_indicators(gathered_derivative(structure, name)) for name in model.compartments}
    system, *others = equations.describe(replace(structure, events=()), sides)
    assert isinstance(system, Equations)
    yield say("The flows give these differential equations:")
    yield replace(system, key="system")
    yield from others
    if any(isinstance(part, Apply) and part.operator == INDICATOR for side in sides.values() for part in walk(side)):
        yield say(
            "A factor {sign} is 1 where the condition {c} holds, and else 0.",
            sign=Apply(INDICATOR, (Symbol("c"),)),
            c=Symbol("c"),
        )


def values(model: Model, parameters: tuple[str, ...], scenarios: Sequence[Sentence] = ()) -> Iterator[Block]:
    """The tables of the initial values and of these parameters."""
    initial = Reference("compartments")
    if parameters:
        listed = say(
            "Table {first} gives the initial values, and Table {second} the parameters.",
            first=initial,
            second=Reference("parameters"),
        )
    else:
        listed = say("Table {first} gives the initial values.", first=initial)
    yield from paragraphs(listed, *_held_controls(model, parameters), *_definitions(model), *scenarios)
    caption = say("The compartments and their initial values.")
    yield _quantities(model, model.compartments, phrase("initial value"), caption, "compartments")
    if parameters:
        yield _quantities(model, parameters, phrase("value"), say("The parameters."), "parameters")


def _held_controls(model: Model, parameters: tuple[str, ...]) -> Iterator[Sentence]:
    if controls := [name for name in model.structure.controls if name in parameters]:
        names = list(map(model.structure.symbol, controls))
        yield say("Outside the optimal control problem, each control ({names}) keeps its value.", names=names)


def _scenario(model: Model, case: ModelAnalysis) -> Sentence:
    description = model.structure.scenarios[case.model.scenario].description if case.model.scenario else ""
    name = f"{case_title(case)} ({description})" if description else case_title(case)
    changes = _changes(model, case.model) or phrase("the same values")
    if case.model.structure.scheduled:
        return say(
            "{case} has {changes}; its {R0} and equilibria are for the values at time 0.", case=name, changes=changes
        )
    return say("{case} has {changes}.", case=name, changes=changes)


def _diagram(model: Model) -> Iterator[Block]:
    from kompart.compiler.graph import flow_graph
    from kompart.render.diagram.formats import draw, rendered
    from kompart.render.diagram.sketch import sketch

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
    yield Figure(caption, partial(rendered, drawing), points, is_plot=False, key="diagram")


def _value(value: float | np.ndarray | None) -> Cell | Sentence:
    if value is None:
        return phrase("none")
    if np.ptp(value) == 0:
        return as_given(np.min(value))
    if np.ndim(value) == 1 and np.size(value) <= _MOST_LISTED:
        return say("{values}", values=list(map(as_given, np.ravel(value))))
    return _span(np.min(value), np.max(value))


def _span(low: float, high: float) -> Sentence:
    return say("{low} to {high}", low=as_given(low), high=as_given(high))


def _quantities(model: Model, names: tuple[str, ...], what: str, caption: Sentence, key: str) -> Table:
    values, rows = model.values, list[list[Cell | Sentence]]()
    for name in names:
        quantity, bounds = model.structure.quantities[name], model.valuation.bounds(name)
        unit = re.sub(r"[^\W\d]+", lambda word: term(word[0]), quantity.unit)
        rows.append([Symbol(name), quantity.description, _value(values[name]), unit, _span(*bounds) if bounds else ""])
    header = [phrase("symbol"), phrase("meaning"), what, phrase("unit"), phrase("range")]
    priors = model.structure.priors
    if not priors.keys().isdisjoint(names):
        header.append(phrase("prior"))
        for name, row in zip(names, rows, strict=True):
            row.append(priors[name].written() if name in priors else "")
    return Table(header, rows, caption, key=key)


def _definitions(model: Model) -> Iterator[Block]:
    """What the table cannot hold: matrices, and values that follow from others."""
    structure, definitions, values = model.structure, model.valuation.definitions, model.values
    for name in model.parameters:
        if np.ndim(values[name]) == 2 and max(np.shape(values[name])) <= _LARGEST_MATRIX:
            yield say("The values of {name} are:", name=Symbol(name))
            yield Matrix(Symbol(name), (), [list(map(as_given, row)) for row in values[name]])
    derived = [name for name in model.parameters if name in definitions and not structure.axes(name)]
    if rows := [(Symbol(name), definitions[name].expression) for name in derived if definitions[name].expression.names]:
        yield from paragraphs(say("Some parameters follow from others:"), Equations(rows))
    initial = [name for name in model.compartments if name in definitions and not structure.axes(name)]
    sides = [(Symbol(name), definitions[name].expression) for name in initial if definitions[name].expression.names]
    if starts := [[at_start(structure, side) for side in row] for row in sides]:
        yield from paragraphs(say("Some initial values follow from other values:"), Equations(starts))


def _changes(before: Model, after: Model) -> list[Cell | Sentence]:
    old, changes = before.values, list[Cell | Sentence]()
    for name in after.structure.scheduled:
        if (schedule := after.structure.lets[name]) != before.structure.lets.get(name):
            changes.append(Apply("==", (Symbol(name), schedule)))
    for name, value in after.values.items():
        if not np.array_equal(value, old.get(name, np.nan)):
            shown = _value(value)
            changes.append(
                Apply("==", (Symbol(name), number(rounded(shown))))
                if isinstance(shown, float)
                else say("{name} ({values})", name=Symbol(name), values=shown)
            )
    return changes
