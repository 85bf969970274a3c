"""R0 and the equilibria for the live page: formulas, which no slider changes, apart from numbers, which all do."""

from __future__ import annotations

from collections.abc import Callable

from kompart.analysis.model_analysis import Case
from kompart.compiler.expressions.nodes import Symbol
from kompart.diagnostics import ModelError
from kompart.render.blocks import R0, Block, Equations, Sentence, say
from kompart.render.formatters import equilibria, reproduction, stability


def _or_why_not(formatter: Callable[[Case], list[Block]], case: Case) -> list[Block]:
    try:
        return formatter(case)
    except ModelError as failure:
        last = failure.diagnostics[-1]
        remedy = f": {last.remedy}" if last.remedy else ""
        return [Sentence((f"{last.message[0].upper()}{last.message[1:]}{remedy}.",))]


def formulas(case: Case) -> dict[str, list[Block]]:
    try:
        return {"r0": _formula_of_r0(case), "equilibria": _formulas_of_states(case)}
    except ModelError:
        return {"r0": [], "equilibria": []}


def numbers(case: Case) -> dict[str, list[Block]]:
    return {"r0": _or_why_not(_value_of_r0, case), "equilibria": _or_why_not(_values_of_states, case)}


def _formula_of_r0(case: Case) -> list[Block]:
    result = case.r0
    if result.derivation is None or result.formula is None:
        return [reproduction.no_formula(result.obstacle)]
    return [Equations([[R0, result.derivation.bench.write(result.formula)]]), *reproduction.notes_on_formulas(result)]


def _value_of_r0(case: Case) -> list[Block]:
    result = case.r0
    if result.value is None:
        return [reproduction.no_number((*result.points.missing, *result.points.unsized))]
    return [Equations([[R0, result.value]]), *reproduction.verdict(result)]


def _formulas_of_states(case: Case) -> list[Block]:
    found, derivation, blocks = case.survey, case.r0.derivation, list[Block]()
    if derivation and (rows := [(Symbol(n), derivation.bench.write(f)) for n, f in derivation.state.items() if f != 0]):
        blocks += [say("Disease-free state:"), Equations(rows)]
    if found.formulas and len(found.formulas.numbers) > 1:
        write = stability.writer(found)
        blocks.append(Equations([(write(n.symbol), write(n.formula)) for n in found.formulas.numbers.values()]))
    for family in found.families:
        if family.state is not None:
            blocks.append(equilibria.state(found, None, family))
        blocks += equilibria.existence(found, family)
    return blocks + list(equilibria.missing_formulas(found))


def _values_of_states(case: Case) -> list[Block]:
    found = case.survey
    return [*equilibria.side_by_side(found, with_verdicts=True), equilibria.completeness(found)]
