"""How results move with the parameters: thresholds, sensitivity, sweeps and bifurcations."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from kompart.analysis.parts.named import READABLE, Parts, Shown, length
from kompart.analysis.r0.result import ReproductionNumber
from kompart.analysis.sensitivity.crossings import Crossing
from kompart.analysis.sensitivity.local import SensitivityIndex
from kompart.analysis.sensitivity.threshold import (
    ThresholdSearch,
    ThresholdValue,
    converted_unit,
    scale_of,
    shown_threshold,
)
from kompart.compiler.expressions.nodes import ZERO, Apply, Symbol, number
from kompart.compiler.indices import whole_name
from kompart.compiler.model import Model
from kompart.render.blocks import R0, Block, Cell, Equations, Label, Sentence, Table, say, symbols, typeset
from kompart.render.formatters.parts import too_long, with_definitions
from kompart.render.formatters.reproduction import (
    at_one_moment,
    constants,
    no_formula,
    no_number,
    not_every_formula,
    notes_on_formulas,
    notes_on_values,
    used_constants,
)
from kompart.render.formatters.stability import if_frozen
from kompart.render.math.digits import rounded
from kompart.render.math.latex import latex
from kompart.render.math.mathml import mathml, tag
from kompart.render.math.plain import figure, plural
from kompart.render.words import phrase, reason, term
from kompart.translation.catalogue import translated

if TYPE_CHECKING:
    from kompart.analysis.bifurcation.diagram import BifurcationDiagram
    from kompart.analysis.memory.stays import Stay
    from kompart.analysis.model_analysis import ModelAnalysis

_CONSTANT_R0 = 1e-9
"""An R0 that varies by less than this share over a whole range varies only by rounding."""


def _closing(result: ReproductionNumber) -> list[Block]:
    return [*constants(used_constants(result)), *notes_on_formulas(result)]


def _relation(name: str, sign: str, value: float) -> Apply:
    return Apply(sign, (Symbol(name), number(rounded(value))))


def dying_side(name: str, crossing: Crossing, apart_from: Iterable[float] = ()) -> Apply:
    return _relation(name, ">" if crossing.dies_out == "above" else "<", rounded(crossing.value, apart_from=apart_from))


def threshold_condition(parts: Parts) -> list[Sentence]:
    condition = parts.threshold_condition
    return [say("Where {at_one}, the routes satisfy {condition}.", condition=condition)] if condition else []


def threshold_formulas(main: ModelAnalysis, cases: Mapping[str, ModelAnalysis]) -> list[Block]:
    """For each parameter, from a case in which it has a threshold. The parts are those of the `main` case."""
    found: dict[str, Shown] = {}
    for name, case in cases.items():
        shown = shown_threshold(case, name)
        # Under another scenario a part may have another formula, and one name cannot serve for both.
        if shown and not set(shown.parts) <= set(main.parts.all):
            plain = case.threshold(name).formula
            shown = Shown(plain.expression) if plain else None
        if shown:
            found[name] = shown
    rows = [(Symbol(name), shown.expression) for name, shown in found.items() if shown.is_readable]
    blocks = list[Block](threshold_condition(main.parts))
    if rows:
        blocks += [say("In formulas, {at_one} at:"), Equations(rows)]
    if len(rows) < len(found):
        blocks.append(too_long())
    return blocks + (list(not_every_formula(main.budget.shortage)) if len(found) < len(cases) else [])


def threshold(result: ThresholdValue, through_parts: Shown | None = None) -> list[Block]:
    found, name, parts = result.search, result.search.parameter, result.r0.named
    shown = through_parts or (parts.rewrite(result.formula.sympy, routes=False) if result.formula else None)
    equal: list[Cell] = [shown.expression] if shown and shown.is_readable else []
    value, unit = result.value, converted_unit(result.r0.model, name)
    if value is not None:
        equal.append(typeset(value) + typeset(f" {{{unit}}}") if unit else value)
    blocks: list[Block] = []
    if equal:
        blocks += [*threshold_condition(parts), say("{at_one} at:"), Equations([[Symbol(name), *equal]])]
    blocks += in_model_unit(result) if shown and shown.is_readable else []
    blocks += sides(result.r0.model, found, with_verdict=result.r0.is_sure_threshold and not result.r0.is_recurring)
    if found.extremes is None:
        blocks.append(no_number([n for n in result.r0.lacking if n != name]))
    if shown and not shown.is_readable and result.formula:
        blocks.append(too_long())
    notes = cut_short([found]) if shown and shown.is_readable else threshold_notes(result)
    return with_definitions([*blocks, *notes, *threshold_caveats(result.r0, [name]), *_closing(result.r0)], parts)


def in_model_unit(result: ThresholdValue) -> list[Sentence]:
    """What the formula gives, where that is another number than the threshold in its declared unit."""
    model, name = result.r0.model, result.search.parameter
    if result.formula is None or result.value is None or not (unit := converted_unit(model, name)):
        return []
    return [
        say(
            "With time in {units}, as in the model, the formula gives {converted}. In the declared unit of {name}, "
            "{unit}, that is {value}.",
            units=plural(model.time_unit),
            converted=result.value * scale_of(model, name),
            name=Symbol(name),
            unit=unit,
            value=result.value,
        )
    ]


def sides(model: Model, found: ThresholdSearch, with_verdict: bool = True) -> list[Sentence]:
    """On which side of each threshold a few cases die out, or that there is none."""
    name, blocks = found.parameter, []
    low, high = found.searched
    span = translated(f"its range, {figure(low)}..{figure(high)}") if model.valuation.bounds(name) else f"0..{high:.0e}"
    if len(found.crossings) > 1:
        blocks.append(say("There are {count} thresholds in {span}.", count=len(found.crossings), span=span))
    judged = sorted(found.crossings, key=lambda crossing: crossing.value) if with_verdict else []
    for crossing in judged:
        side, where = dying_side(name, crossing), "just where" if len(found.crossings) > 1 else "when"
        blocks.append(
            say("{below_one}, so that a few cases die out, {where} {side}.", where=translated(where), side=side)
        )
    if found.extremes and not found.crossings:
        least, most = found.extremes
        blocks.append(
            say("There is no threshold: {R0} is {value} whatever {name} is.", value=least, name=Symbol(name))
            if math.isclose(least, most, rel_tol=_CONSTANT_R0)
            else say(
                "No threshold of {name} lies in {span}. There {R0} runs from {least} to {most}.",
                name=Symbol(name), span=span, least=least, most=most,
            )
        )  # fmt: skip
    return blocks


def threshold_notes(result: ThresholdValue) -> list[Sentence]:
    """With no threshold, a formula is missed only if time ran out."""
    is_missed = result.formula is None and (result.search.crossings or result.is_out_of_time)
    return [no_formula(result.obstacle), *cut_short([result.search])] if is_missed else cut_short([result.search])


def late_loss(r0: ReproductionNumber) -> list[Sentence]:
    if not r0.has_late_loss:
        return []
    return [
        say("The infected have a delayed loss that ends no fixed stay, so a few cases may grow even if {below_one}.")
    ]


def adjusted_starts(adjusted: Mapping[Stay, Sequence[str]], varied: Container[str]) -> list[Sentence]:
    upset = {stay: names for stay in adjusted if (names := [name for name in adjusted[stay] if name in varied])}
    if not upset:
        return []
    from kompart.render.formatters import memory

    return memory.adjusted_starts(upset)


def threshold_caveats(r0: ReproductionNumber, varied: Container[str]) -> list[Sentence]:
    return [*late_loss(r0), *adjusted_starts(r0.adjusted, varied)]


def cut_short(searches: Iterable[ThresholdSearch]) -> list[Sentence]:
    names = list(dict.fromkeys(search.parameter for search in searches if search.is_cut_short))
    if not names:
        return []
    return [
        say(
            "The search over {names} tried fewer values than usual, so a threshold may have been missed.",
            names=symbols(names),
        )
    ]


def index_symbol(name: str) -> Label:
    markup = tag("msub", mathml.symbol("Υ"), mathml.symbol(name))
    return Label(translated(f"index of {name}"), rf"\Upsilon_{{{latex.symbol(name)}}}", markup)


def index_formulas(indices: Mapping[str, SensitivityIndex]) -> list[Block]:
    rows: list[list[Cell]] = []
    remarks: list[Block] = []
    for name, index in indices.items():
        if index.expression is None or (not index.value and index.expression == ZERO):
            continue
        if length(index.expression) > READABLE:
            remarks = [too_long()]
        else:
            value = [index.value] if index.value is not None and index.expression.names else []
            rows.append([index_symbol(name), index.expression, *value])
    return [Equations(rows), *remarks] if rows else remarks


def index_notes(result: ReproductionNumber, indices: Mapping[str, SensitivityIndex]) -> list[Sentence]:
    notes, inert = [], set(map(whole_name, result.model.valuation.inert_parameters))
    indices = {name: index for name, index in indices.items() if whole_name(name) not in inert}
    if idle := symbols([name for name, index in indices.items() if index.value == 0]):
        notes.append(say("The index is 0 for {names}.", names=idle))
    if abrupt := symbols([name for name, index in indices.items() if index.value is None and result.value is not None]):
        notes.append(say("There is no index for {names}: {R0} does not change smoothly there.", names=abrupt))
    if len(result.parts) > 1:
        notes.append(say("These are the indices of the part with the largest reproduction number."))
    return notes


def sensitivity(result: ReproductionNumber, indices: Mapping[str, SensitivityIndex], shortage: str) -> list[Block]:
    quantities = result.model.structure.quantities
    rows: list[list[Cell]] = [
        [
            Symbol(name),
            index.value,
            quantities[name].description if name in quantities else phrase("all strata together"),
        ]
        for name, index in indices.items()
        if index.value
    ]
    blocks: list[Block] = [
        say("An index tells by how many percent {R0} changes when a parameter rises by one percent.")
    ]
    if rows:
        blocks.append(Table([phrase("parameter"), phrase("index"), ""], rows))
    blocks += [
        *index_formulas(indices),
        *index_notes(result, indices),
        *adjusted_starts(result.adjusted, indices),
        *not_every_formula(shortage),
        *_closing(result),
    ]
    return with_definitions(blocks, result.named)


def global_sensitivity(
    coefficients: Mapping[str, Mapping[str, float | None]], used: Mapping[str, int], noise: float, setting: str
) -> list[Block]:
    names = list(next(iter(coefficients.values())))
    rows: list[list[Cell]] = [
        [Symbol(name), *(None if (c := column[name]) is None else round(c, 3) for column in coefficients.values())]
        for name in names
    ]
    most = max(used.values())
    return [
        say("Partial rank correlation coefficients, from {setting}:", setting=translated(setting)),
        Table([phrase("parameter"), *(translated(output.replace("_", " ")) for output in coefficients)], rows),
        say(
            "A coefficient smaller in size than {noise} does not differ from zero at the 5% level.",
            noise=round(noise, 3),
        ),
        *(
            say(
                "Only {count} samples have a value of {output}.",
                count=count,
                output=translated(output.replace("_", " ")),
            )
            for output, count in used.items()
            if count < most
        ),
    ]


def bifurcation(diagram: BifurcationDiagram, r0: ReproductionNumber | None = None) -> list[Block]:
    """`r0` has the notes on what its threshold stands on."""
    stretches: list[list[Cell]] = [
        [
            term(branch.kind),
            if_frozen(term("stable" if branch.stable else "unstable"), diagram.frozen_time),
            *(round(float(v), 9) for v in sorted(branch.values[[0, -1]])),
        ]
        for branch in diagram.branches
    ]
    notes = notes_on_formulas(r0) if r0 else notes_on_values(diagram.model, diagram.time, diagram.is_steady)
    table = [Table([phrase("branch"), "", phrase("from"), phrase("to")], stretches)] if stretches else []
    opening = [at_one_moment()] if r0 and r0.is_recurring else []
    return [
        *opening,
        *directions(diagram),
        *special_points(diagram),
        *table,
        *doubt(diagram),
        *with_memory(diagram),
        *notes,
    ]


def with_memory(diagram: BifurcationDiagram) -> list[Sentence]:
    if diagram.memory is None:
        return []
    from kompart.render.formatters.memory import notes_on_branches

    return notes_on_branches(diagram, diagram.memory)


def directions(diagram: BifurcationDiagram) -> list[Sentence]:
    found = []
    for value, direction in diagram.directions.items():
        if direction is None:
            outcome = say("no single endemic branch begins, so the bifurcation has no direction")
        elif direction == "forward" and (diagram.memory or diagram.frozen_time is not None):
            outcome = say("the bifurcation is forward: an endemic state begins above {at_one}")
        elif direction == "forward":
            outcome = say("the bifurcation is forward: a stable endemic state begins above {at_one}")
        else:
            outcome = say("the bifurcation is backward: endemic states reach below {at_one}")
        found.append(
            say(
                "At {point}, where {at_one}, {outcome}.",
                point=_relation(diagram.parameter, "==", value),
                outcome=outcome,
            )
        )
    if not diagram.directions:
        name, low, high = Symbol(diagram.parameter), diagram.low, diagram.high
        found.append(
            say("{R0} does not cross 1 while {name} runs from {low} to {high}.", name=name, low=low, high=high)
        )
    if folds := [point.r0 for point in diagram.points if point.kind == "fold" and point.r0 and point.r0 < 1]:
        found.append(
            say("Infection that is established can persist down to the fold, where {R0} is {value}.", value=min(folds))
        )
    return found


def special_points(diagram: BifurcationDiagram) -> list[Table]:
    cycles = phrase("cycles of period {period}")
    rows: list[list[Cell]] = [
        [
            term(point.kind).replace("hopf", "Hopf"),
            point.value,
            point.r0,
            cycles.format(period=figure(point.period, 4)) if point.period else "",
        ]
        for point in diagram.points
    ]
    return [Table([phrase("point"), Symbol(diagram.parameter), R0, ""], rows)] if rows else []


def doubt(diagram: BifurcationDiagram) -> list[Sentence]:
    if not diagram.doubt:
        return []
    return [say("There may be other branches, because {reason}.", reason=reason(diagram.doubt))]
