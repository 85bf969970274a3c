"""Equilibria, their formulas and their stability."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from kompart.analysis.equilibria.results import EndemicFamily, EquilibriumSet, SteadyState
from kompart.analysis.parts.named import READABLE, SHORT, length
from kompart.compiler.expressions.nodes import ZERO, Apply, Expression, Number, Symbol, add, number
from kompart.grammar.spelling import STAR
from kompart.render.blocks import R0, Block, Cell, Equations, Heading, Sentence, Table, say, symbols
from kompart.render.formatters import stability
from kompart.render.formatters.parts import is_printable, too_long, with_definitions
from kompart.render.formatters.reproduction import (
    at_one_moment,
    constants,
    disease_free_state,
    not_every_formula,
    notes_on_formulas,
    outgrown_totals,
    part_row,
    summed,
    totals,
)
from kompart.render.formatters.stability import with_r0
from kompart.render.math.plain import figure
from kompart.render.words import phrase, reason, term

_STATES_IN_A_TABLE = 5
_INVASION_NUMBER = Symbol("R_inv")


def heading(found: EquilibriumSet, steady: SteadyState) -> str:
    verdict = steady.stability.verdict
    state = phrase("Endemic state") if steady.infected else phrase("Disease-free state")
    words = phrase("marginal (the eigenvalues do not decide)") if verdict == "marginal" else term(verdict)
    return f"{state}: {stability.if_frozen(words, stability.frozen_time(found))}"


def describe(found: EquilibriumSet, steps: bool = False) -> list[Block]:
    blocks = numbers(found)
    if found.r0 and found.r0.is_recurring:
        blocks.insert(0, at_one_moment())
    told: list[EndemicFamily] = []
    if found.lacking and found.r0:
        blocks += [Heading(phrase("Disease-free state")), disease_free_state(found.r0)]
        blocks += stability.in_symbols(found, found.disease_free_stability, None, steps)
    for steady in found.states:
        family = found.family_of(steady)
        blocks += [Heading(heading(found, steady))]
        blocks += [disease_free_state(found.r0)] if steady.principal and found.r0 else state(found, steady, family)
        if family and family not in told:
            blocks += existence(found, family)
            told.append(family)
        blocks += invasion(found, steady, family)
        blocks += stability.in_numbers(found, steady, steps)
        if steady.principal:
            blocks += stability.in_symbols(found, found.disease_free_stability, None, steps)
        elif family:
            blocks += stability.in_symbols(found, family.stability, family, steps)
    for family in found.families:
        if family not in told:
            blocks.append(
                Heading(phrase("Endemic state") if found.lacking else phrase("Endemic state: none at these values"))
            )
            blocks += in_general(found, family) + stability.in_symbols(found, family.stability, family, steps)
    blocks += [Heading(phrase("Notes")), *notes(found)]
    if found.remedy_for_r0:
        blocks.append(say("To get an R0: {remedy}.", remedy=reason(found.remedy_for_r0)))
    return with_definitions(blocks, found.r0.named) if found.r0 else blocks


def numbers(found: EquilibriumSet) -> list[Block]:
    return [Equations(rows_of_numbers(found) or [[R0, found.r0.value]])] if found.r0 else []


def rows_of_numbers(found: EquilibriumSet) -> list[list[Cell]]:
    """The name, formula and value of R0, or of each group that sustains itself."""
    if found.r0 is None:
        return []
    named, parts = found.r0.named, list(found.r0.parts)
    if named.shorten_r0 and named.glossary:
        formulas = (named.glossary.shown(block.formula).expression for block in named.blocks)
        parts = [replace(part, formula=formula) for part, formula in zip(parts, formulas, strict=True)]
    return [part_row(with_r0(found, symbol), part) for symbol, part in zip(found.part_symbols, parts, strict=False)]


def starred(name: str) -> Symbol:
    return Symbol(name + STAR)


def state(found: EquilibriumSet, steady: SteadyState | None, family: EndemicFamily | None) -> list[Block]:
    if steady and found.independent is None:
        return [totals(steady.values)]
    formulas = {name: with_r0(found, f) for name, f in family.shown.items()} if family and family.state else {}
    rows: list[list[Cell]] = []
    for name in found.model.compartments:
        formula = formulas.get(name)
        is_shown = formula is not None and is_printable(formula) and not (isinstance(formula, Number) and steady)
        row: list[Cell] = [formula] if is_shown else []
        if steady:
            row.append(
                phrase("no steady value: it only accumulates") if steady.values[name] is None else steady.values[name]
            )
        if row:
            rows.append([starred(name) if family or (steady and steady.infected) else Symbol(name), *row])
    blocks: list[Block] = [Equations(rows)] if rows else []
    return blocks if is_printable(*formulas.values()) else [*blocks, too_long()]


def numbered(names: Sequence[str]) -> list[str]:
    return [f"{name} {names[: i + 1].count(name)}" if names.count(name) > 1 else name for i, name in enumerate(names)]


def side_by_side(found: EquilibriumSet, with_verdicts: bool = False) -> list[Table]:
    """A column for each state."""
    columns: list[list[Cell]] = []
    names = found.model.compartments
    for steady, title in zip(found.states, numbered([term(steady.kind) for steady in found.states]), strict=True):
        values = summed(steady.values) if found.independent is None else steady.values
        cells = [phrase("grows") if values[name] is None else values[name] for name in names]
        if with_verdicts:
            cells.append(term(steady.stability.verdict))
        columns.append([title, *cells])
    labels: list[Cell] = ["", *symbols(names)]
    if with_verdicts:
        time = stability.frozen_time(found)
        labels.append("" if time is None else phrase("frozen at t = {time}").format(time=figure(time)))
    groups = (
        list(zip(labels, *columns[first : first + _STATES_IN_A_TABLE], strict=True))
        for first in range(0, len(columns), _STATES_IN_A_TABLE)
    )
    return [Table(header, rows) for header, *rows in groups]


def _through_polynomial(found: EquilibriumSet, family: EndemicFamily) -> list[Block]:
    write, polynomial = partial(with_r0, found), family.polynomial
    force, names = polynomial.force, polynomial.coefficient_names
    opening = (
        say("The compartment {name} satisfies:", name=force)
        if polynomial.definition == force
        else say("The force of infection {force} satisfies:", force=Apply("==", (force, write(polynomial.definition))))
    )
    coefficients = dict(zip(names, map(write, polynomial.coefficients_through_r0), strict=True))
    values = {name: write(formula) for name, formula in family.shown.items() if name != force.name}
    blocks: list[Block] = [opening, Equations([[stability.polynomial(force, names), ZERO]])]
    if rows := [[name, formula] for name, formula in coefficients.items() if is_printable(formula)]:
        blocks += [say("where:"), Equations(rows)]
    if not is_printable(*coefficients.values(), *values.values()):
        blocks.append(too_long())
    if not is_printable(*values.values()):
        return [*blocks, say("Each positive root gives a state, if no compartment is negative there.")]
    return [
        *blocks,
        say("Each positive root gives a state, if none of these is negative:"),
        Equations([[starred(name), formula] for name, formula in values.items()]),
    ]


def _conditions_of_existence(conditions: Sequence[Expression]) -> list[Block]:
    if sum(map(length, conditions)) <= SHORT:
        return [say("It exists when {conditions}.", conditions=[Apply(">", (side, ZERO)) for side in conditions])]
    if not all(length(side) <= READABLE for side in conditions):
        return [say("It exists where its formulas are positive."), too_long()]
    return [say("It exists when:"), *(Sentence((Apply(">", (side, ZERO)),)) for side in conditions)]


def existence(found: EquilibriumSet, family: EndemicFamily) -> list[Block]:
    write = partial(with_r0, found)
    blocks = _through_polynomial(found, family) if family.state is None else []
    if family.needs_above_one:
        above = Apply(">", (write(family.needs_above_one), number(1)))
        blocks.append(
            say("Such a state exists exactly when {condition}, and is then the only one.", condition=above)
            if family.is_the_only_kind
            else say("Exactly one state of this kind exists when {condition}, and none otherwise.", condition=above)
        )
    elif family.existence:
        blocks += _conditions_of_existence(list(map(write, family.existence)))
    return blocks


def invasion(found: EquilibriumSet, steady: SteadyState | None, family: EndemicFamily | None) -> list[Block]:
    numbers, formulas = steady.invasion if steady else {}, family.invasion if family else {}
    blocks: list[Block] = []
    for group in dict.fromkeys([*numbers, *formulas]):
        row: list[Cell] = [_INVASION_NUMBER]
        shown = [with_r0(found, formulas[group])] if group in formulas else []
        row += shown if is_printable(*shown) else []
        row += [numbers[group]] if group in numbers else []
        opening = say(
            "A few cases in {names} spread at this state if their invasion number is above 1:", names=symbols(group)
        )
        blocks += [opening, Equations([row])] if len(row) > 1 else []
        blocks += [] if is_printable(*shown) else [too_long()]
    return blocks


def in_general(found: EquilibriumSet, family: EndemicFamily) -> list[Block]:
    """A kind of state in symbols."""
    blocks = [] if family.state is None else state(found, None, family)
    return blocks + existence(found, family) + invasion(found, None, family)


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
    for group in found.beyond_proportions:
        total = add(map(Symbol, group))
        remarks.append(
            say(
                "{total} is above 1 at an endemic state. If these are proportions, that state has no meaning.",
                total=total,
            )
        )
    if found.why_no_r0:
        remarks.append(say("There is no R0, and so no formula: {reason}.", reason=reason(found.why_no_r0)))
    if found.memory:
        from kompart.render.formatters.memory import criterion

        remarks.append(criterion(found.memory))
    remarks += left_out(found) + not_every_formula(found.obstacle) + assumptions(found)
    if found.r0:
        remarks += constants(found.r0.constants) + outgrown_totals(found.r0) + notes_on_formulas(found.r0)
    return remarks


def left_out(found: EquilibriumSet) -> list[Sentence]:
    """What does not count towards a verdict."""
    remarks = []
    if found.independent is None and any(steady.stability.neutral for steady in found.states):
        remarks.append(say("Zero eigenvalues, which conserved totals and lines of equilibria give, are left out."))
    elif any(steady.stability.neutral for steady in found.states):
        remarks.append(
            say(
                "The disease-free state is one of a whole line of equilibria. The zero eigenvalues along that line are "
                "left out, so 'stable' means that a small outbreak ends at a state nearby."
            )
        )
    for last, others in found.dependent.items():
        if others:
            total = add(map(Symbol, (*others, last)))
            remarks.append(
                say(
                    "{total} is constant, so {last} and its zero eigenvalue are left out.",
                    total=total,
                    last=Symbol(last),
                )
            )
    if counters := symbols(found.counters):
        remarks.append(say("No rate depends on {names}, which is left out of the stability.", names=counters))
    if found.memory:
        from kompart.render.formatters.memory import complete_stays

        remarks += complete_stays(found.memory)
    return remarks


def assumed(found: EquilibriumSet) -> list[Expression]:
    """As inequalities. That of a proportion reads p < 1."""
    conditions: list[Expression] = []
    for formula in found.assumed:
        match formula:
            case Apply("+", (Number() as bound, Apply("neg", (Symbol() as share,)))):
                conditions.append(Apply("<", (share, bound)))
            case _:
                conditions.append(Apply(">", (with_r0(found, formula), ZERO)))
    return conditions


def assumptions(found: EquilibriumSet) -> list[Sentence]:
    conditions = assumed(found)
    return (
        [say("In the proofs, admissible values are positive, with {conditions}.", conditions=conditions)]
        if conditions
        else []
    )
