"""How the results move with the parameters."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING

from kompart.analysis.model_analysis import ModelAnalysis
from kompart.analysis.sensitivity.local import shown_indices
from kompart.analysis.sensitivity.threshold import ThresholdSearch
from kompart.compiler.expressions.nodes import ONE, Apply, Symbol
from kompart.compiler.indices import Stratum
from kompart.render.blocks import (
    R0,
    Block,
    Cell,
    Citation,
    Label,
    Reference,
    Sentence,
    Table,
    paragraphs,
    parts_of,
    say,
    symbols,
    typeset,
)
from kompart.render.formatters import parameters as formatters
from kompart.render.formatters.reproduction import no_number, not_every_formula
from kompart.render.math.digits import rounded
from kompart.render.math.mathml import operator, tag
from kompart.render.report.chapters.cases import SIDE_BY_SIDE, Subject, column_name, each, plot, the_system
from kompart.render.words import phrase

if TYPE_CHECKING:
    from kompart.analysis.bifurcation.diagram import BifurcationDiagram

_MOST_LEVERS, _MOST_SLOW_LEVERS, _MOST_FORMULAS = 20, 3, 6
_SAME_INDEX = 1e-7
"""Indices that differ by less than this share are equal but for rounding, as those of two factors of R0 are."""


def dying_stretches(own: float, found: ThresholdSearch) -> Sentence | str:
    """The stretches of the range in which R0 < 1."""
    crossings = sorted(found.crossings, key=lambda crossing: crossing.value)
    if not crossings:
        least, most = found.extremes or (1, 1)
        if most < 1:
            return phrase("everywhere")
        return phrase("nowhere") if least > 1 else "–"
    name = found.parameter
    # Rounding must not move a threshold onto the parameter's own value, or onto another threshold.
    near = [own, *(crossing.value for crossing in crossings)]
    stretches: list[Cell | Sentence] = [
        say(
            "{name} from {low} to {high}",
            name=Symbol(name),
            low=rounded(low.value, apart_from=near),
            high=rounded(high.value, apart_from=near),
        )
        for low, high in pairwise(crossings)
        if (low.dies_out, high.dies_out) == ("above", "below")
    ]
    if crossings[0].dies_out == "below":
        stretches.insert(0, formatters.dying_side(name, crossings[0], near))
    if crossings[-1].dies_out == "above":
        stretches.append(formatters.dying_side(name, crossings[-1], near))
    return Sentence(tuple(part for stretch in stretches for part in (phrase(" or "), *parts_of(stretch)))[1:])


def thresholds(subject: Subject) -> Iterator[Block]:
    cases = subject.same_parameters
    main = cases[0]
    if main.periodic and main.is_recurring:
        from kompart.render.report.chapters import seasons

        yield from seasons.thresholds(main, main.periodic)
        return
    names = main.levers[: _MOST_LEVERS if main.is_small else _MOST_SLOW_LEVERS]
    if not names:
        yield say("No single parameter moves {R0}, so there is no threshold.")
        return
    numbered = [case for case, value in each(cases[:SIDE_BY_SIDE], lambda case: case.r0) if value is not None]
    found = [(case, {name: case.threshold_search(name) for name in names}) for case in numbered]
    if found:
        opening = [
            say(
                "A threshold is the value of one parameter at which {at_one} while the others stay as they are. "
                "Each parameter was searched over its range, or over the positive numbers if it has none."
            ),
            say("Table {table} gives the values for which {below_one}.", table=Reference("crossings")),
        ]
        if names != main.levers:
            opening.append(say("These are the {count} parameters with the most effect.", count=len(names)))
        yield from paragraphs(
            *opening,
            *formatters.threshold_caveats(main.reproduction_number, names),
            *formatters.cut_short(search for _, column in found for search in column.values()),
        )
        yield Table(
            [
                phrase("parameter"),
                *(column_name(case) if len(cases) > 1 else Apply("<", (R0, ONE)) for case, _ in found),
            ],
            [
                [Symbol(name), *(dying_stretches(case.own_value(name), column[name]) for case, column in found)]
                for name in names
            ],
            say("The values of each parameter for which {below_one}, so that a few cases die out.")
            if all(case.reproduction_number.is_sure_threshold for case in numbered)
            else say("The values of each parameter for which {below_one}."),
            key="crossings",
        )
    else:
        yield no_number(main.reproduction_number.lacking)
    crossed = [name for name in names if not found or any(column[name].crossings for _, column in found)]
    chosen = {
        name: next((case for case, column in found if column[name].crossings), main)
        for name in crossed[:_MOST_FORMULAS]
    }
    yield from paragraphs(*formatters.threshold_formulas(main, chosen))


def strongest(case: ModelAnalysis) -> list[Sentence]:
    indices = case.periodic_indices if case.periodic_r0 else case.elasticities
    sizes = {name: abs(value) for name, value in indices.items() if value and not Stratum.named(name)}
    names = [name for name, size in sizes.items() if math.isclose(size, max(sizes.values()), rel_tol=_SAME_INDEX)]
    if not names or (case.periodic_r0 is None and case.r0 is None):
        return []
    return [say("{R0} is most sensitive to {names}.", names=symbols(names))]


def _any_parameter(case: ModelAnalysis) -> str:
    """A letter that the model does not use."""
    return next((letter for letter in "pxθξyζ" if letter not in case.model.structure.quantities), "par")


def _definition_of_index(name: str) -> Label:
    """Υ_p = (∂R0/∂p)(p/R0)."""
    r0, p = typeset(R0), typeset(Symbol(name))
    slope = tag("mfrac", f"<mi>∂</mi>{r0.mathml}", f"<mi>∂</mi>{p.mathml}")
    return formatters.index_symbol(name) + Label(
        f" = (∂R0/∂{name}) ({name}/R0)",
        rf"= \frac{{\partial {r0.latex}}}{{\partial {p.latex}}} \frac{{{p.latex}}}{{{r0.latex}}}",
        operator("=") + slope + tag("mfrac", p.mathml, r0.mathml),
    )


def sensitivity(subject: Subject) -> Iterator[Block]:
    from kompart.render.plots.parameters import tornado
    from kompart.render.plots.style import text

    cases = subject.same_parameters
    main = cases[0]
    if main.periodic_r0:
        from kompart.render.report.chapters import seasons

        yield from seasons.sensitivity(main)
        return
    result = main.reproduction_number
    indices = {name: index for name, index in shown_indices(main).items() if not Stratum.named(name)}
    columns = {column_name(case): found for case, found in each(cases[:SIDE_BY_SIDE], lambda case: case.elasticities)}
    names = [name for name in indices if any(column.get(name) for column in columns.values())]
    shown = say(
        "Table {table} and Figure {figure} give the indices.", table=Reference("indices"), figure=Reference("bars")
    )
    opening = [
        say(
            "The normalised forward sensitivity index {index} {source} tells by how many percent {R0} changes "
            "when the parameter {p} rises by one percent.",
            index=_definition_of_index(_any_parameter(main)),
            source=Citation("chitnis2008"),
            p=Symbol(_any_parameter(main)),
        ),
        *([shown] if names else []),
        *strongest(main),
        *formatters.adjusted_starts(result.adjusted, names),
        *formatters.index_notes(result, {n: i for n, i in indices.items() if n not in names or i.value is None}),
    ]
    if any(map(main.model.structure.axes, names)):
        opening.append(say("All strata of a parameter rise together."))
    yield from paragraphs(*opening)
    if names:
        rows: list[list[Cell]] = [
            [
                Symbol(name),
                main.model.structure.quantities[name].description,
                *("–" if (value := column[name]) is None else value for column in columns.values()),
            ]
            for name in names
        ]
        header = [phrase("parameter"), phrase("meaning"), *(columns if len(cases) > 1 else [phrase("index")])]
        yield Table(header, rows, say("The sensitivity indices of {R0}."), key="indices")
        bars = {
            text(title) if len(columns) > 1 else "": {name: column[name] for name in names}
            for title, column in columns.items()
        }
        figure = tornado(main.model, bars, phrase("Sensitivity index"), described=False)
        yield plot(
            say("The sensitivity indices. {R0} rises with a parameter whose bar points to the right."), figure, "bars"
        )
    if formulas := formatters.index_formulas(indices):
        yield from paragraphs(say("As formulas, the indices are:"), *formulas)
    if any(index.expression is None for index in indices.values()):
        yield from not_every_formula(main.budget.shortage)


def bifurcation(subject: Subject) -> Iterator[Block]:
    main = subject.cases[0]
    if not main.is_small:
        yield say("This part is left out: {reason}.", reason=phrase("the model has too many strata"))
        return
    diagram = main.main_bifurcation
    if diagram is None:
        yield say("This part is left out: {reason}.", reason=say("no parameter alone takes {R0} across 1"))
        return
    opening = [
        say(
            "The equilibria of {system} were followed by pseudo-arclength continuation {source} "
            "as {name} runs from {low} to {high}.",
            system=the_system(),
            source=Citation("allgower1990"),
            name=Symbol(diagram.parameter),
            low=diagram.low,
            high=diagram.high,
        ),
        *formatters.directions(diagram),
    ]
    if any(point.kind == "hopf" for point in diagram.points) and not diagram.memory:
        opening.append(say("At a Hopf point, an endemic state changes its stability, and cycles are born."))
    opening += formatters.doubt(diagram) + formatters.with_memory(diagram)
    has_endemic = any(branch.kind == "endemic" for branch in diagram.branches)
    yield from paragraphs(*opening, *(_branches(diagram) if has_endemic else ()))


def _branches(diagram: BifurcationDiagram) -> list[Block]:
    from kompart.render.plots import parameters as plots

    figure = plot(
        say("The bifurcation diagram. Solid lines are stable states, and dashed lines unstable ones."),
        plots.bifurcation(diagram, diagram.prevalence, against_r0=False, on_page=True),
        "branches",
    )
    shown = say("Figure {figure} shows the branches.", figure=Reference("branches"))
    # The text has given the one point at which R0 is 1.
    if [point.kind for point in diagram.points] in ([], ["transcritical"]):
        return [shown, figure]
    [table], values = formatters.special_points(diagram), [point.value for point in diagram.points]
    rows = [
        [kind, rounded(value, apart_from=values), *rest]
        for (kind, _, *rest), value in zip(table.rows, values, strict=True)
    ]
    return [
        shown,
        say("Table {table} lists the points at which they change.", table=Reference("points")),
        replace(table, rows=rows, caption=say("The bifurcation points."), key="points"),
        figure,
    ]
