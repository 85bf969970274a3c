"""R0 and the equilibria."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from kompart.analysis.equilibria.results import EquilibriumSet
from kompart.analysis.model_analysis import ModelAnalysis
from kompart.analysis.parts.named import Parts
from kompart.compiler.expressions.nodes import Symbol
from kompart.compiler.indices import whole_name
from kompart.render.blocks import (
    R0,
    Block,
    Cell,
    Citation,
    Equations,
    Mention,
    Reference,
    Sentence,
    Table,
    paragraphs,
    say,
    symbols,
)
from kompart.render.formatters import equilibria, periodic, reproduction
from kompart.render.formatters.starts import INITIAL_RT
from kompart.render.report.chapters.cases import Cases, Subject, column_name, each, the_system
from kompart.render.words import phrase, reason

_LARGEST_PRODUCT = 6


def disease_free(subject: Subject) -> Iterator[Block]:
    result = subject.cases[0].reproduction_number
    yield from paragraphs(
        say("The disease-free state is taken to be:")
        if result.model.structure.disease_free
        else say("Without infection, {system} rests at this state:", system=the_system()),
        _under_their_names(reproduction.disease_free_state(result), subject.cases[0].parts),
        *reproduction.constants(result.constants),
    )
    for table in _tables(reproduction.other_states(result)):
        reached = say("That is the state to which the initial values lead.")
        yield from paragraphs(
            *([] if result.model.structure.disease_free else [reached]),
            say("Table {table} gives the other disease-free states.", table=Reference("other states")),
        )
        yield replace(table, caption=say("The other disease-free states."), key="other states")


def _under_their_names(state: Equations, parts: Parts) -> Equations:
    """A value that later formulas call S₀ gets that name here, which defines it."""
    names = {
        Symbol(p.meaning.of[0]): Symbol(p.name)
        for p in parts.all
        if p.meaning.kind == "disease-free" and len(p.meaning.of) == 1
    }
    rows = [[names[row[0]], *row[1:]] if isinstance(row[0], Symbol) and row[0] in names else row for row in state.rows]
    return replace(state, rows=rows)


def _tables(blocks: Iterable[Block]) -> list[Table]:
    return [block for block in blocks if isinstance(block, Table)]


def basic_number(subject: Subject) -> Iterator[Block]:
    main = subject.cases[0]
    if main.periodic_r0:
        from kompart.render.report.chapters import seasons

        yield from seasons.basic_number(subject.cases, main.periodic_r0)
        yield periodic.the_rest(main.time)
    else:
        yield from periodic.notes(main.periodic)
    result = main.reproduction_number
    yield from paragraphs(
        say(
            "The basic reproduction number {R0} is the mean number of new cases that one case causes in a population "
            "at the disease-free state. It is found with the next-generation matrix {first}, {second}.",
            first=Citation("diekmann1990"),
            second=Citation("vandendriessche2002"),
        ),
        say(
            "The infected are those in {names}, and new infections arise by {flows}.",
            names=symbols(dict.fromkeys(map(whole_name, result.infected))),
            flows=reproduction.new_infections(result),
        ),
    )
    # The product comes last, and in a large model it would fill pages with what R0 says in a few lines.
    matrices = reproduction.matrices(result)
    yield from matrices if len(result.infected) <= _LARGEST_PRODUCT else matrices[:3]
    formula = reproduction.formula_and_value(result)
    yield from paragraphs(say("This gives:"), *formula, *reproduction.verdict(result), *far_start(main))
    yield from paragraphs(*reproduction.notes(result, advice=False))
    for table in _tables(reproduction.distribution(result)):
        yield say("Table {table} shows how the new cases are shared among the strata.", table=Reference("shares"))
        shown, count = len(table.rows), len(result.distribution)
        caption = (
            say("The largest shares of the new cases: {shown} of the {count} strata.", shown=shown, count=count)
            if shown < count
            else say("The shares of the new cases.")
        )
        yield replace(table, header=[phrase("stratum"), "%"], caption=caption, key="shares")
    if not main.is_recurring:
        yield from _in_each_scenario(subject.cases)


def far_start(case: ModelAnalysis) -> list[Sentence]:
    """R0 and the growth rate say little of a run that starts with most people immune."""
    from kompart.inference.derived import are_far, initial_rt

    if not case.r0 or case.sampler.lacking or case.is_recurring:
        return []
    if not are_far(rt := initial_rt(case.model, (), np.empty((1, 0))), case.r0)[0]:
        return []
    return [
        say(
            "This holds at the disease-free state, and the initial values are far from that state, as when many are "
            "immune. With them, the effective reproduction number {Rt} is {value}, so the cases change at another "
            "rate.",
            Rt=INITIAL_RT,
            value=float(rt[0]),
        )
    ]


def _in_each_scenario(cases: Cases) -> Iterator[Block]:
    numbers = [(case, value) for case, value in each(cases, lambda case: case.r0) if value is not None]
    if len(numbers) > 1:
        rows: list[list[Cell]] = [
            [
                column_name(case),
                value,
                "" if case.growth_rate is None else case.growth_rate,
                case.doubling_time or "",
            ]
            for case, value in numbers
        ]
        header: list[Cell] = [phrase("values"), R0, phrase("growth rate"), phrase("doubling time")]
        yield say("Table {table} compares the scenarios.", table=Reference("scenarios"))
        yield Table(header, rows, say("{R0} in each scenario."), key="scenarios")


def endemic(subject: Subject) -> Iterator[Block]:
    found = subject.cases[0].equilibria
    if len(found.part_symbols) > 1:
        yield from paragraphs(say("Each part that sustains itself has its own number:"), *equilibria.numbers(found))
    for family in found.families:
        infected = symbols(found.model.structure.in_order(family.infected))
        opening = (
            say("At an endemic state, the infection stays for good, in {names}.", names=infected)
            if family is found.families[0]
            else say("At another kind of endemic state, it stays in {names}.", names=infected)
        )
        yield from paragraphs(opening, *equilibria.in_general(found, family))
    if found.obstacle and not found.families and found.r0 and found.r0.formula is None:
        yield say("No closed form of an endemic state is given, because {R0} has none.")
    elif found.obstacle and not found.families:
        yield say("No closed form of an endemic state is given, because {reason}.", reason=reason(found.obstacle))
    else:
        yield from reproduction.not_every_formula(found.obstacle)
    if not found.lacking:
        closing, tables = [_count(found)], list[Table]()
        if any(steady.infected for steady in found.states):
            if subject.has("stability"):
                pointer = say("Table {table} lists the equilibria.", table=Reference("equilibria 0"))
                closing.append(Sentence((Mention(pointer),)))
            else:
                sentences, tables = values_of_states(found, "equilibria")
                closing += sentences
        yield from [*paragraphs(*closing), *tables]


def _count(found: EquilibriumSet) -> Sentence:
    count = sum(bool(steady.infected) for steady in found.states)
    if found.doubt:
        return say("Endemic states found at these values: {count}.", count=count)
    if count > 1:
        return say("At these values there are {count} endemic states.", count=count)
    return say("At these values there is one endemic state.") if count else equilibria.completeness(found)


def values_of_states(found: EquilibriumSet, key: str, case: str = "") -> tuple[list[Sentence], list[Table]]:
    """The tables of the equilibria, of which the first has the key, and a sentence that refers to them."""
    caption = say("The equilibria, summed over the strata") if found.independent is None else say("The equilibria")
    caption = Sentence((*caption.parts, f": {case}." if case else "."))
    tables = [
        replace(table, caption=caption, key=f"{key} {number}" if number else key)
        for number, table in enumerate(equilibria.side_by_side(found))
    ]
    references = [Reference(table.key) for table in tables]
    if len(tables) > 1:
        return [say("Tables {tables} list the equilibria.", tables=references)], tables
    return [say("Table {table} lists the equilibria.", table=reference) for reference in references], tables
