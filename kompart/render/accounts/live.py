"""R0 and the equilibria for the live page: formulas, which no slider changes, apart from numbers, which all do."""

from __future__ import annotations

from collections.abc import Callable

from kompart.analysis.study import Case
from kompart.compiler.expression import Symbol
from kompart.diagnostics import ModelError
from kompart.render.accounts import equilibria, reproduction, stability
from kompart.render.passages import R0, Equations, Passage, Sentence, say


def _or_why_not(account: Callable[[Case], list[Passage]], case: Case) -> list[Passage]:
    try:
        return account(case)
    except ModelError as failure:
        last = failure.diagnostics[-1]
        return [Sentence((f"{last.message[0].upper()}{last.message[1:]}", f": {last.remedy}" * bool(last.remedy), "."))]


def formulas(case: Case) -> dict[str, list[Passage]]:
    try:
        return {"r0": _formula_of_r0(case), "equilibria": _formulas_of_states(case)}
    except ModelError:
        return {"r0": [], "equilibria": []}


def numbers(case: Case) -> dict[str, list[Passage]]:
    return {"r0": _or_why_not(_value_of_r0, case), "equilibria": _or_why_not(_values_of_states, case)}


def _formula_of_r0(case: Case) -> list[Passage]:
    result = case.r0
    if result.derivation is None or result.formula is None:
        return [reproduction.no_formula(result.obstacle)]
    return [Equations([[R0, result.derivation.bench.write(result.formula)]]), *reproduction.notes_on_formulas(result)]


def _value_of_r0(case: Case) -> list[Passage]:
    result = case.r0
    if result.value is None:
        return [reproduction.no_number((*result.points.missing, *result.points.unsized))]
    return [Equations([[R0, result.value]]), *reproduction.verdict(result)]


def _formulas_of_states(case: Case) -> list[Passage]:
    found, derivation, passages = case.survey, case.r0.derivation, list[Passage]()
    if derivation and (rows := [(Symbol(n), derivation.bench.write(f)) for n, f in derivation.state.items() if f != 0]):
        passages += [say("Disease-free state:"), Equations(rows)]
    if found.formulas and len(found.formulas.numbers) > 1:
        write = stability.writer(found)
        passages.append(Equations([(write(n.symbol), write(n.formula)) for n in found.formulas.numbers.values()]))
    for family in found.families:
        passages += [] if family.state is None else [equilibria.state(found, None, family)]
        passages += equilibria.existence(found, family)
    return passages + list(equilibria.missing_formulas(found))


def _values_of_states(case: Case) -> list[Passage]:
    found = case.survey
    return [*equilibria.side_by_side(found, with_verdicts=True), equilibria.completeness(found)]
