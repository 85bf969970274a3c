"""Equilibria, their formulas and their stability."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from kompart.analysis.equilibria.equilibrium_set import EquilibriumSet, SteadyState
from kompart.compiler.expressions.nodes import ZERO, Apply, Symbol, add, number
from kompart.render.blocks import R0, Block, Cell, Equations, Heading, Label, Sentence, Table, say, symbols
from kompart.render.formatters import stability
from kompart.render.formatters.reproduction import constants, disease_free_state, notes_on_formulas, summed, totals
from kompart.render.formatters.stability import writer
from kompart.render.math.latex import latex
from kompart.render.math.mathml import mathml, tag
from kompart.render.words import phrase, reason, term

if TYPE_CHECKING:
    from kompart.analysis.equilibria.formulas import Family


def heading(steady: SteadyState) -> str:
    verdict = steady.stability.verdict
    state = phrase("Endemic state") if steady.infected else phrase("Disease-free state")
    return f"{state}: {phrase('marginal (the eigenvalues do not decide)') if verdict == 'marginal' else term(verdict)}"


def account(found: EquilibriumSet, steps: bool = False) -> list[Block]:
    passages = numbers(found)
    told: list[Family] = []
    if found.lacking and found.r0:
        passages += [Heading("Disease-free state"), disease_free_state(found.r0)]
        passages += stability.in_symbols(found, found.disease_free_stability, None, steps)
    for steady in found.states:
        family = found.family_of(steady)
        passages += [Heading(heading(steady))]
        passages.append(disease_free_state(found.r0) if steady.principal and found.r0 else state(found, steady, family))
        if family and family not in told:
            passages += existence(found, family)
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
                passages.append(state(found, None, family))
            passages += existence(found, family) + stability.in_symbols(found, family.stability, family, steps)
    remarks = notes(found)
    return [*passages, Heading("Notes"), *remarks]


def numbers(found: EquilibriumSet) -> list[Block]:
    result = found.r0
    if result is None:
        return []
    rows: list[list[Cell]] = []
    for block, through in found.formulas.numbers.items() if found.formulas else ():
        value = result.known(lambda point, block=block: point.radius(block))  # type: ignore[misc]
        rows.append(
            [writer(found)(through.symbol), writer(found)(through.formula), *([] if value is None else [value])]
        )
    return [Equations(rows or [[R0, result.value]])]


def starred(name: str) -> Label:
    return Label(f"{name}*", latex.symbol(name) + "^{*}", tag("msup", mathml.symbol(name), "<mi>∗</mi>"))


def state(found: EquilibriumSet, steady: SteadyState | None, family: Family | None) -> Equations:
    if steady and found.space is None:
        return totals(steady.values)
    rows: list[list[Cell]] = []
    for name in found.model.compartments:
        formula = family.shown.get(name) if family and family.state else None
        row: list[Cell] = [] if formula is None or (formula == 0 and steady) else [writer(found)(formula)]
        if steady:
            row.append(
                phrase("no steady value: it only accumulates") if steady.values[name] is None else steady.values[name]
            )
        if row:
            rows.append([starred(name) if family or (steady and steady.infected) else Symbol(name), *row])
    return Equations(rows)


def numbered(names: Sequence[str]) -> list[str]:
    return [name + f" {names[: i + 1].count(name)}" * (names.count(name) > 1) for i, name in enumerate(names)]


def side_by_side(found: EquilibriumSet, with_verdicts: bool = False) -> list[Table]:
    """A column for each state."""
    columns: list[list[Cell]] = []
    names = found.model.compartments
    for steady, title in zip(found.states, numbered([term(steady.kind) for steady in found.states]), strict=True):
        values = steady.values if found.space else summed(steady.values)
        cells = [phrase("grows") if values[name] is None else values[name] for name in names]
        columns.append([title, *cells, *[term(steady.stability.verdict)] * with_verdicts])
    labels: list[Cell] = ["", *symbols(names), *[""] * with_verdicts]
    groups = (list(zip(labels, *columns[first : first + 5], strict=True)) for first in range(0, len(columns), 5))
    return [Table(header, rows) for header, *rows in groups]


def existence(found: EquilibriumSet, family: Family) -> list[Block]:
    write, reduction = writer(found), family.reduction
    passages: list[Block] = []
    if family.state is None:
        force, degree = Symbol(reduction.force.name), len(family.coefficients) - 1
        names = (
            [write(found.r0.derivation.bench.fresh_symbol(f"c{n}", f"c_{n}")) for n in range(degree + 1)]
            if found.r0 and found.r0.derivation
            else []
        )
        passages += [
            say("The force of infection {force} satisfies:", force=Apply("==", (force, write(reduction.definition)))),
            Equations([[stability.polynomial(force, names[::-1]), ZERO]]),
            say("where:"),
            Equations([[name, write(c)] for name, c in zip(names[::-1], family.coefficients[::-1], strict=True)]),
            say("Each positive root gives a state, if none of these is negative:"),
            Equations([[starred(name), write(formula)] for name, formula in family.shown.items()]),
        ]
    if family.needs_r0_above_one and family.number:
        above = Apply(">", (write(family.number.symbol), number(1)))
        passages.append(say("Such a state exists exactly when {condition}, and is then the only one.", condition=above))
    elif family.existence:
        conditions = [Apply(">", (write(formula), ZERO)) for formula in family.existence]
        passages.append(say("It exists when {conditions}.", conditions=conditions))
    return passages


def completeness(found: EquilibriumSet) -> Sentence:
    if found.lacking:
        return say("There are no numbers, because there is no value for {names}.", names=symbols(found.lacking))
    if found.doubt:
        return say(
            "The search cannot promise that it found all equilibria, because {reason}.", reason=reason(found.doubt)
        )
    if any(steady.infected for steady in found.states):
        return say("There is no other endemic equilibrium at these values.")
    return say("There is no endemic equilibrium at these values.")


def notes(found: EquilibriumSet) -> list[Sentence]:
    remarks = [completeness(found)]
    if found.why_no_r0:
        remarks.append(say("There is no R0, and so no formula: {reason}.", reason=found.why_no_r0))
    remarks += left_out(found) + missing_formulas(found) + assumptions(found)
    return remarks + (constants(found.r0.constants) + notes_on_formulas(found.r0) if found.r0 else [])


def left_out(found: EquilibriumSet) -> list[Sentence]:
    """What does not count towards a verdict."""
    remarks = []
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
            remarks.append(
                say(
                    "{total} is constant, so {last} and its zero eigenvalue are left out.",
                    total=total,
                    last=Symbol(last),
                )
            )
    if counters := symbols(found.model.structure.in_order(found.counters)):
        remarks.append(say("No rate depends on {names}, which is left out of the stability.", names=counters))
    return remarks


def missing_formulas(found: EquilibriumSet) -> list[Sentence]:
    return [say("Not every formula was found, because {reason}.", reason=reason(found.obstacle))] * bool(found.obstacle)


def assumptions(found: EquilibriumSet) -> list[Sentence]:
    used = found.formulas.assumptions.used if found.formulas else ()
    assumed = [Apply(">", (writer(found)(formula), ZERO)) for formula in used]
    return [say("In the proofs, admissible values are positive, with {conditions}.", conditions=assumed)] * bool(used)
