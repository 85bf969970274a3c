"""Equilibria, their formulas and their stability."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from kompart.analysis.steady.equilibria import Steady, Survey
from kompart.compiler.expression import ZERO, Apply, Expression, Symbol, add, number
from kompart.render.accounts import stability
from kompart.render.accounts.reproduction import disease_free_state, notes_on_formulas, totals
from kompart.render.latex import latex
from kompart.render.passages import R0, Cell, Equations, Heading, Label, Passage, Sentence, say, symbols

if TYPE_CHECKING:
    from kompart.analysis.steady.formulas import Family
    from kompart.compiler.symbolic import Formula

Write = Callable[["Formula"], Expression]

_VERDICTS = {"stable": "stable", "unstable": "unstable", "marginal": "marginal (the eigenvalues do not decide)"}


def account(found: Survey, steps: bool = False) -> list[Passage]:
    passages = _numbers(found)
    told: list[Family] = []
    if found.lacking and found.r0:
        passages += [Heading("Disease-free state"), disease_free_state(found.r0)]
        passages += stability.in_symbols(found, found.disease_free_stability, None, steps)
    for steady in found.states:
        family = found.family_of(steady)
        passages += [Heading(f"{steady.kind.capitalize()} state: {_VERDICTS[steady.stability.verdict]}")]
        passages.append(
            disease_free_state(found.r0) if steady.principal and found.r0 else _values(found, steady, family)
        )
        if family and family not in told:
            passages += _existence(found, family)
            told.append(family)
        passages += stability.in_numbers(found, steady, steps)
        if steady.principal:
            passages += stability.in_symbols(found, found.disease_free_stability, None, steps)
        elif family:
            passages += stability.in_symbols(found, family.stability, family, steps)
    for family in found.families:
        if family not in told:
            passages.append(Heading("Endemic state" if found.lacking else "Endemic state: none at these values"))
            if family.state is not None:
                passages.append(_values(found, None, family))
            passages += _existence(found, family) + stability.in_symbols(found, family.stability, family, steps)
    remarks = notes(found)
    return [*passages, Heading("Notes"), *remarks]


def _writer(found: Survey) -> Write:
    assert found.r0 and found.r0.derivation
    return found.r0.derivation.bench.write


def _numbers(found: Survey) -> list[Passage]:
    result = found.r0
    if result is None:
        return []
    rows: list[list[Cell]] = []
    for block, through in found.formulas.numbers.items() if found.formulas else ():
        value = result.known(lambda point, block=block: point.radius(block))  # type: ignore[misc]
        rows.append([Symbol(through.symbol.name), _writer(found)(through.formula), *([] if value is None else [value])])
    return [Equations(rows or [[R0, result.value]])]


def starred(name: str) -> Label:
    return Label(f"{name}*", latex.symbol(name) + "^{*}")


def _values(found: Survey, steady: Steady | None, family: Family | None) -> Equations:
    if steady and found.space is None:
        return totals(steady.values)
    rows: list[list[Cell]] = []
    for name in found.model.compartments:
        formula = family.shown.get(name) if family and family.state else None
        row: list[Cell] = [] if formula is None or (formula == 0 and steady) else [_writer(found)(formula)]
        if steady:
            row.append("no steady value: it only accumulates" if steady.values[name] is None else steady.values[name])
        if row:
            rows.append([starred(name) if family or (steady and steady.infected) else Symbol(name), *row])
    return Equations(rows)


def _existence(found: Survey, family: Family) -> list[Passage]:
    write, reduction = _writer(found), family.reduction
    passages: list[Passage] = []
    if family.state is None:
        force, degree = Symbol(reduction.force.name), len(family.coefficients) - 1
        names = (
            [write(found.r0.derivation.bench.fresh_symbol(f"c{n}", f"c_{n}")) for n in range(degree + 1)]
            if found.r0 and found.r0.derivation
            else []
        )
        passages += [
            say("The force of infection ", Apply("==", (force, write(reduction.definition))), " satisfies:"),
            Equations([[stability.polynomial(force, names[::-1]), ZERO]]),
            say("where:"),
            Equations([[name, write(c)] for name, c in zip(names[::-1], family.coefficients[::-1], strict=True)]),
            say("Each positive root gives a state, if none of these is negative:"),
            Equations([[starred(name), write(formula)] for name, formula in family.shown.items()]),
        ]
    if family.needs_r0_above_one and family.number:
        above = Apply(">", (Symbol(family.number.symbol.name), number(1)))
        passages.append(say("Such a state exists exactly when ", above, ", and is then the only one."))
    elif family.existence:
        conditions = [Apply(">", (write(formula), ZERO)) for formula in family.existence]
        passages.append(say("It exists when ", conditions, "."))
    return passages


def notes(found: Survey) -> list[Sentence]:
    remarks = []
    endemic = any(steady.infected for steady in found.states)
    if found.lacking:
        remarks.append(say("There are no numbers, because there is no value for ", symbols(found.lacking), "."))
    elif found.doubt:
        remarks.append(say(f"The search cannot promise that it found all equilibria, because {found.doubt}."))
    else:
        remarks.append(say("There is no other " if endemic else "There is no ", "endemic equilibrium at these values."))
    if found.why_no_r0:
        remarks.append(say(f"There is no R0, and so no formula: {found.why_no_r0}."))
    if found.space is None and any(steady.stability.neutral for steady in found.states):
        remarks.append(say("Zero eigenvalues, which conserved totals and lines of equilibria give, are left out."))
    elif any(steady.stability.neutral for steady in found.states):
        remarks.append(
            say(
                "The disease-free state is one of a whole line of equilibria. The zero eigenvalues along that line are "
                "left out, so 'stable' means that a small outbreak ends at a state nearby."
            )
        )
    for last, others in found.space.dependent.items() if found.space else ():
        if others:
            total = add(map(Symbol, (*others, last)))
            remarks.append(say(total, " is constant, so ", Symbol(last), " and its zero eigenvalue are left out."))
    if counters := found.model.structure.in_order(found.counters):
        remarks.append(say("No rate depends on ", symbols(counters), ", which is left out of the stability."))
    if found.obstacle:
        remarks.append(say(f"Not every formula was found, because {found.obstacle}."))
    if found.formulas and found.formulas.assumptions.used:
        assumed = [Apply(">", (_writer(found)(formula), ZERO)) for formula in found.formulas.assumptions.used]
        remarks.append(say("In the proofs, admissible values are positive, with ", assumed, "."))
    if found.r0:
        remarks += [say(Symbol(name), " is ", value, ".") for name, value in found.r0.constants.items() if value]
        remarks += notes_on_formulas(found.r0)
    return remarks
