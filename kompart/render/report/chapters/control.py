"""The optimal control problem, its conditions and its solution, and the cost-effectiveness of the strategies."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from kompart.diagnostics import ModelError
from kompart.render.blocks import Block, Heading, Reference, Sentence, paragraphs, say
from kompart.render.report.chapters import formulation
from kompart.render.report.chapters.cases import Subject, or_left_out, plot
from kompart.render.words import phrase

if TYPE_CHECKING:
    from kompart.analysis.control.optimum import Optimum

_COMPARED = range(2, 5)
"""The numbers of controls for which the strategies are compared. Five would have 31."""


def chapter(subject: Subject) -> Iterator[Block]:
    """A model without an objective has none, unless it is asked for by name."""
    if subject.cases[0].model.structure.objective is None and subject.sections is None:
        return
    if isinstance(optimum := subject.optimum, ModelError):
        raise optimum
    from kompart.render.formatters.control import conditions

    yield Heading(phrase("The problem"))
    yield from conditions.statement(optimum.conditions)
    if not subject.has("model"):
        model = optimum.model
        yield from formulation.values(model, tuple(n for n in model.parameters if n not in model.structure.controls))
    yield Heading(phrase("Pontryagin's conditions"))
    yield from conditions.describe(optimum.conditions, steps=True)
    yield Heading(phrase("The optimal controls"))
    yield from _solution(optimum)
    if len(optimum.model.structure.controls) in _COMPARED:
        yield Heading(phrase("Cost-effectiveness"))
        yield from or_left_out(_strategies(optimum))


def _solution(optimum: Optimum) -> Iterator[Block]:
    from kompart.render.formatters.control import optimum as formatters
    from kompart.render.plots import control as plots

    method = say(
        "The problem was solved by a direct method. Each control is piecewise linear on a mesh, which was refined "
        "until the objective settled, and the gradient comes from the adjoint equations."
    )
    yield from paragraphs(method, *formatters.costs(optimum), *formatters.trust(optimum))
    controls = plot(
        say("The optimal controls. The dotted lines are their bounds."), plots.controls(optimum), "controls"
    )
    caption = say("The compartments with the optimal controls, and without control.")
    if optimum.uncontrolled is None:
        caption = say("The compartments with the optimal controls.")
    if len(optimum.shown_compartments()) < len(optimum.model.compartments):
        caption = Sentence((*caption.parts, " ", *say("Only some of them are shown.").parts))
    states = plot(caption, plots.states(optimum), "controlled")
    shown = say(
        "Figure {controls} shows the controls, and Figure {states} their effect.",
        controls=Reference(controls.key),
        states=Reference(states.key),
    )
    peaks = formatters.peaks(optimum, optimum.shown_compartments(), say("Peaks and final values."))
    listed = say("Table {table} gives the peaks and the final values.", table=Reference(peaks.key))
    yield from paragraphs(shown, listed, *formatters.shapes(optimum), *formatters.constraints(optimum))
    yield from (controls, states, peaks)


def _strategies(optimum: Optimum) -> Iterator[Block]:
    from kompart.analysis.control.strategies import compare_strategies, measures_of
    from kompart.render.formatters.control import strategies as formatters
    from kompart.render.plots.control import plane

    measures = measures_of(optimum.model)
    comparison = compare_strategies(optimum.solution, measures)
    if not comparison.averts_anything:
        yield say("No strategy lowers the number of new infections, so the strategies are compared by the objective.")
        comparison = compare_strategies(optimum.solution, replace(measures, burden=None, roles=None))
    table = formatters.table(comparison, say("The strategies, from the least averted to the most."))
    figure = plot(say("The cost-effectiveness plane. The slope of each line is an ICER."), plane(comparison), "plane")
    shown = say(
        "Table {table} and Figure {figure} compare the strategies.",
        table=Reference(table.key),
        figure=Reference(figure.key),
    )
    yield from paragraphs(*formatters.definitions(comparison, optimum.conditions), shown, table, figure)
    yield from paragraphs(*formatters.steps(comparison), *formatters.conclusions(comparison))


def summary(subject: Subject) -> list[Sentence]:
    if subject.cases[0].model.structure.objective is None or isinstance(optimum := subject.optimum, ModelError):
        return []
    cost, without = optimum.solution.cost, optimum.uncontrolled
    if without is None or optimum.broken_without_control:
        return [say("The best controls that were found bring the objective to {cost}.", cost=cost)]
    return [
        say(
            "The best controls that were found take the objective from {without} to {cost}.",
            without=without.cost,
            cost=cost,
        )
    ]
