"""R0 and the equilibria for the live page: formulas, which no slider changes, apart from numbers, which all do."""

from __future__ import annotations

import re
from collections.abc import Callable

from kompart.analysis.model_analysis import ModelAnalysis
from kompart.compiler.expressions.nodes import ZERO, Symbol
from kompart.diagnostics import ModelError
from kompart.render.blocks import R0, Block, Equations, Sentence, say
from kompart.render.formatters import equilibria, periodic, reproduction
from kompart.render.formatters.parts import with_definitions
from kompart.translation.catalogue import translated


def why_not(failure: ModelError) -> Sentence:
    last = failure.diagnostics[-1]
    text = ": ".join(translated(part) for part in (last.message, last.remedy) if part)
    # A message may start with a name, such as β, which must keep its case.
    is_word = re.match(r"[a-z]+[ ,-]", text)
    return Sentence((f"{text[0].upper() if is_word else text[0]}{text[1:]}{'' if text.endswith('?') else '.'}",))


def _or_why_not(formatter: Callable[[ModelAnalysis], list[Block]], analysis: ModelAnalysis) -> list[Block]:
    try:
        return formatter(analysis)
    except ModelError as failure:
        return [why_not(failure)]


def formulas(analysis: ModelAnalysis) -> dict[str, list[Block]]:
    try:
        return {"r0": _formula_of_r0(analysis), "equilibria": _formulas_of_states(analysis)}
    except ModelError:
        return {"r0": [], "equilibria": []}


def numbers(analysis: ModelAnalysis) -> dict[str, list[Block]]:
    return {"r0": _or_why_not(_value_of_r0, analysis), "equilibria": _or_why_not(_values_of_states, analysis)}


def _formula_of_r0(analysis: ModelAnalysis) -> list[Block]:
    result = analysis.reproduction_number
    formula = reproduction.shown_formula(result)
    if formula is None:
        return [reproduction.no_formula(result.obstacle)]
    blocks: list[Block] = [Equations([[R0, formula]]), *reproduction.notes_on_formulas(result)]
    if result.is_recurring:
        blocks.insert(0, periodic.the_rest(result.time))
    return with_definitions(blocks, result.named, values=False)


def _value_of_r0(analysis: ModelAnalysis) -> list[Block]:
    if number := analysis.periodic_r0:
        return [*periodic.headline(analysis, number), *periodic.growth(analysis.model, number)]
    result = analysis.reproduction_number
    if result.value is None:
        return [reproduction.no_number(result.lacking)]
    return [
        Equations([[R0, result.value]]),
        *reproduction.verdict(result),
        *reproduction.doubts(result),
        *periodic.notes(analysis.periodic),
    ]


def _formulas_of_states(analysis: ModelAnalysis) -> list[Block]:
    found, result, blocks = analysis.equilibria, analysis.reproduction_number, list[Block]()
    free = {name: formula.expression for name, formula in result.disease_free_formulas.items()}
    if rows := [(Symbol(name), formula) for name, formula in free.items() if formula != ZERO]:
        blocks += [say("Disease-free state:"), Equations(rows)]
    if len(found.part_symbols) > 1:
        blocks.append(Equations([row[:2] for row in equilibria.rows_of_numbers(found)]))
    for family in found.families:
        blocks += equilibria.in_general(found, family)
    return with_definitions([*blocks, *reproduction.not_every_formula(found.obstacle)], result.named, values=False)


def _values_of_states(analysis: ModelAnalysis) -> list[Block]:
    found = analysis.steady_states
    caveats = [reproduction.at_one_moment()] if analysis.is_recurring else []
    return [*equilibria.side_by_side(found, with_verdicts=True), equilibria.completeness(found), *caveats]
