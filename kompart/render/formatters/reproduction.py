"""R0, and what it stands on."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from kompart.analysis.parts.named import length
from kompart.analysis.r0.result import Part, ReproductionNumber
from kompart.compiler.expressions.nodes import (
    ONE,
    ZERO,
    Apply,
    Expression,
    Number,
    Symbol,
    add,
    multiply,
    negate,
    number,
)
from kompart.compiler.indices import whole_name
from kompart.compiler.model import Model
from kompart.compiler.structure import Flow
from kompart.render.blocks import R0, Block, Cell, Equations, Matrix, Sentence, Table, say, symbols, typeset
from kompart.render.formatters.parts import with_definitions
from kompart.render.math.digits import rounded
from kompart.render.math.notation import PART_NUMBER
from kompart.render.math.plain import plural
from kompart.render.words import phrase, reason, term

MOST_STRATA, _MOST_OTHER_STATES = 16, 5
_SUBSCRIPTS = re.compile(r'\[(?:"[^"]*"|[^"\]])*\]')
_PLAIN_AT_A_GLANCE = 8
"""The length up to which a formula shows its routes by itself."""
_TIE_DIGITS = 9
"""Shares that agree to this many places keep the order of their strata, whatever the rounding."""


def describe(result: ReproductionNumber, steps: bool = False) -> list[Block]:
    stated = bool(result.model.structure.disease_free)
    blocks = [
        *formula_and_value(result),
        *verdict(result),
        *roles(result),
        say("Disease-free state (as stated):") if stated else say("Disease-free state:"),
        disease_free_state(result),
        *other_states(result),
        *distribution(result),
        *(matrices(result) if steps else []),
        *_held_controls(result.model),
        *notes(result),
    ]
    return with_definitions(blocks, result.named)


def shown_formula(result: ReproductionNumber) -> Expression | None:
    if result.named.shorten_r0 and result.named.r0:
        return result.named.r0.expression
    return result.formula.expression if result.formula else None


def formula_and_value(result: ReproductionNumber) -> list[Block]:
    """The named parts that it uses are left for `with_definitions` to define."""
    sides: list[Cell] = [R0]
    named, formula = result.named, shown_formula(result)
    if formula and formula != ZERO:
        sides.append(formula)
    if result.value is not None or len(sides) == 1:
        sides.append(result.value)
    blocks: list[Block] = [Equations([sides])]
    if used := used_constants(result):
        if named.shorten_r0:
            blocks += constants(used)
        else:
            blocks += [say("where:"), Equations([(Symbol(name), value) for name, value in used.items()])]
    if named.shorten_r0:
        return blocks
    if len(result.parts) > 1:
        unnamed = [Apply(PART_NUMBER, tuple(map(Symbol, part.compartments))) for part in result.parts]
        rows = list(map(part_row, symbols(named.group_names) or unnamed, result.parts))
        blocks += [say("It is the largest of the numbers of the parts that sustain themselves:"), Equations(rows)]
    elif formula and named.r0 and named.blocks[0].routes and length(formula) > _PLAIN_AT_A_GLANCE:
        blocks += [say("By its routes of transmission:"), Equations([[R0, named.r0.expression]])]
    return blocks


def part_row(name: Cell, part: Part) -> list[Cell]:
    return [name, part.formula] if part.value is None else [name, part.formula, part.value]


def roles(result: ReproductionNumber) -> list[Sentence]:
    names = symbols(list(dict.fromkeys(map(whole_name, result.infected))))
    return [
        say("Infected compartments: {names}.", names=names)
        if result.model.structure.infected
        else say("Infected compartments (inferred): {names}.", names=names),
        say("New infections: {flows}.", flows=new_infections(result)),
    ]


def new_infections(result: ReproductionNumber) -> list[Sentence]:
    flows = (written for flow in result.transmission for written in _as_written(result, flow))
    return list(dict.fromkeys(map(_without_strata, flows)))


def _as_written(result: ReproductionNumber, flow: Flow) -> list[Flow]:
    """R0 leads those who survive a fixed stay in E straight from S to I. In the file, they are infected by S → E."""
    if result.memory is None:
        return [flow]
    stays, named = result.memory.stays, _without_strata(flow)
    if named in map(_without_strata, result.memory.model.structure.flows):
        return [flow]
    entries = [flow]
    for stay in reversed(stays.found):
        passed_on = (_without_strata(stays.now[leaving]) for leaving in stay.exits)
        if stay.compartment and not stay.lags and (named in passed_on or set(entries) & set(stay.exits)):
            entries = list(stay.entries)
    return entries


def _without_strata(flow: Flow) -> Sentence:
    source, _, target = _SUBSCRIPTS.sub("", flow.arrow).partition("->")
    ends = {whole_name(symbol.name) for symbol, _ in flow.ends}

    def with_symbols(text: str) -> tuple[Cell, ...]:
        return tuple(Symbol(piece) if piece in ends else piece for piece in re.split(r"(\w+)", text) if piece)

    if source.strip():
        arrow = Sentence(with_symbols(f"{source}→{target}"))
    else:
        arrow = say("the inflow to {names}", names=Sentence(with_symbols(target.strip())))
    return Sentence((f"{flow.name} (", *arrow.parts, ")")) if flow.name else arrow


def verdict(result: ReproductionNumber) -> list[Sentence]:
    if result.verdict is None:
        return []
    if result.verdict == "threshold":
        return [fate(result.verdict)]
    return [fate(result.verdict), *growth(result.model, result.growth_rate)]


def fate(verdict: str) -> Sentence:
    if verdict == "threshold":
        return say("{at_one}: the infection is at its threshold.")
    if verdict == "spreads":
        return say("{R0} is above 1: a few cases can start an outbreak.")
    return say("{R0} is below 1: a few cases die out.")


def growth(model: Model, rate: float | None) -> list[Sentence]:
    if not rate:
        return []
    unit = model.time_unit or "unit of time"
    return [
        say(
            "The growth rate is {rate} per {unit}, so their number {changes} every {time} {units}.",
            rate=rate,
            unit=term(unit),
            changes=phrase("doubles") if rate > 0 else phrase("halves"),
            time=math.log(2) / abs(rate),
            units=plural(unit),
        )
    ]


def used_constants(result: ReproductionNumber) -> dict[str, float | None]:
    used = result.formula.expression.names if result.formula else frozenset()
    return {name: value for name, value in result.constants.items() if name in used}


def distribution(result: ReproductionNumber) -> list[Block]:
    shares = sorted(result.distribution.items(), key=lambda item: -round(item[1], _TIE_DIGITS))
    rows: list[list[Cell]] = [[Symbol(name), round(100 * share, 3)] for name, share in shares[:MOST_STRATA]]
    opening = (
        say("New cases by stratum, the largest {shown} of {count}:", shown=len(rows), count=len(shares))
        if len(rows) < len(shares)
        else say("New cases by stratum:")
    )
    return [opening, Table(["", "%"], rows)] if rows else []


def summed(values: Mapping[str, float | None]) -> dict[str, float | None]:
    """Over the strata of each compartment."""
    sums: dict[str, float] = {}
    for name, value in values.items():
        whole = whole_name(name)
        sums[whole] = sums.get(whole, 0) + (math.nan if value is None else value)
    return {name: total if total >= 0 else None for name, total in sums.items()}


def totals(values: Mapping[str, float | None]) -> Equations:
    none, together = phrase("no steady value"), phrase("all strata")
    return Equations([[f"{name} ({together})", none if v is None else v] for name, v in summed(values).items()])


def disease_free_state(result: ReproductionNumber) -> Equations:
    if result.model.structure.indices or len(result.model.compartments) > 4 * MOST_STRATA:
        return totals(result.disease_free)
    rows: list[list[Cell]] = []
    empty = []
    for name, value in result.disease_free.items():
        formula = result.disease_free_formulas[name].expression if name in result.disease_free_formulas else None
        if value == 0 and formula in (None, ZERO):
            empty.append(name)
        elif formula is None:
            grows = value is None and name not in result.model.structure.rate_names
            rows.append([Symbol(name), phrase("no steady value") if grows else value])
        elif value is None or isinstance(formula, Number):
            rows.append([Symbol(name), formula])
        else:
            rows.append([Symbol(name), formula, value])
    occupied = {whole_name(name) for name in result.disease_free if name not in empty}
    whole = [stem for stem in dict.fromkeys(whole_name(name) for name in empty) if stem not in occupied]
    rows += [[Symbol(name), ZERO] for name in empty if whole_name(name) in occupied]
    return Equations([*rows, [*symbols(whole), ZERO]] if whole else rows)


def other_states(result: ReproductionNumber) -> list[Block]:
    states = result.other_states[:_MOST_OTHER_STATES]
    if not states:
        return []
    rows: list[list[Cell]] = [[Symbol(name), *(state.values[name] for state in states)] for name in states[0].values]
    rows.append([phrase("without infection"), *(term("stable" if state.stable else "unstable") for state in states)])
    rows.append([R0, *("–" if state.r0 is None else state.r0 for state in states)])
    opening = (
        say("That is the state to which the initial values lead. The other disease-free states are:")
        if not result.model.structure.disease_free
        else say("The other disease-free states are:")
    )
    titles = [f"{phrase('other state')} {number}" for number in range(1, len(states) + 1)]
    return [opening, Table(["", *(titles if len(states) > 1 else [phrase("other state")])], rows)]


def doubts(result: ReproductionNumber) -> list[Sentence]:
    if not result.disagreement:
        return []
    return [say("No verdict is given, because {reason}.", reason=reason(result.disagreement))]


def matrices(result: ReproductionNumber) -> list[Block]:
    if result.matrices is None:
        return [say("With so many strata, the matrices are not shown.")]
    new, moves = Symbol("F"), Symbol("V")
    product = replace(typeset(multiply([new, Apply("^", (moves, negate(ONE)))])), plain="F V⁻¹")
    names: list[Cell] = [new, moves, product]

    def shown(entry: Cell) -> Cell:
        return result.named.rewrite_expression(entry, routes=False) if isinstance(entry, Apply) else entry

    grids = [[list(map(shown, row)) for row in entries] for entries in result.matrices]
    return [
        say(
            "At that state, {F} holds the rates of new infections and {V} those of all other moves, "
            "with rows and columns for {names}. {R0} is the spectral radius of {K}.",
            F=new, V=moves, K=product, names=symbols(result.infected),
        ),
        *(Matrix(name, result.infected, entries) for name, entries in zip(names, grids, strict=True)),
    ]  # fmt: skip


def no_formula(obstacle: str) -> Sentence:
    return say("No formula was found, because {reason}.", reason=reason(obstacle))


def no_number(lacking: Sequence[str]) -> Sentence:
    return say("There is no number, because there is no value for {names}.", names=symbols(lacking))


def constants(values: Mapping[str, float | None]) -> list[Sentence]:
    return [say("{name} is {value}.", name=Symbol(name), value=value) for name, value in values.items() if value]


def notes(result: ReproductionNumber, advice: bool = True) -> list[Sentence]:
    """What a reader must know in order not to misread the result. A paper has no `advice` on the model's file."""
    found = []
    if result.formula is None:
        found.append(no_formula(result.obstacle))
    if result.value is None:
        found.append(no_number(result.lacking))
    if emptied := symbols(result.emptied):
        found.append(
            say(
                "Without infection, {names} runs empty. For {R0} at the start, add a line 'disease_free'.",
                names=emptied,
            )
            if advice
            else say("Without infection, {names} runs empty.", names=emptied)
        )
    if shared := symbols(result.shared_origins):
        found.append(
            say("Those infected at the start were returned to {names} in proportion to their sizes.", names=shared)
        )
    if len(groups := {tuple(dict.fromkeys(map(whole_name, group))) for group in result.inferred_groups}) > 1:
        found.append(
            say(
                "Several groups spread by themselves, and all were taken as infected: {groups}. "
                "If one is a host, a predator or a behaviour, name the others in an 'infected' line.",
                groups="; ".join(map(", ".join, sorted(groups))),
            )
            if advice
            else say(
                "All the groups that spread by themselves are taken as infected: {groups}.",
                groups=[say("({names})", names=symbols(g)) if len(g) > 1 else Symbol(g[0]) for g in sorted(groups)],
            )
        )
    if not result.is_stable and not result.disagreement:
        found.append(
            say("This disease-free state is unstable even without infection, so a population may not stay there.")
        )
    if len(result.other_states) > _MOST_OTHER_STATES:
        count = len(result.other_states)
        found.append(
            say(
                "The table has {shown} of the {count} other disease-free states.", shown=_MOST_OTHER_STATES, count=count
            )
        )
    if result.memory:
        from kompart.render.formatters.memory import notes_on_r0

        found += notes_on_r0(result, result.memory)
    return found + outgrown_totals(result) + notes_on_formulas(result)


def outgrown_totals(result: ReproductionNumber) -> list[Sentence]:
    return [
        say(
            "The parameter {name} stays at {value}, but {population} grows to {total} at the disease-free state. "
            "So {name} is not the size of the population there.",
            name=Symbol(found.parameter),
            value=found.value,
            population=add(map(Symbol, found.population)),
            total=found.total,
        )
        for found in result.outgrown
    ]


def notes_on_formulas(result: ReproductionNumber) -> list[Sentence]:
    """Those that also bear on all that is derived from R0."""
    conditions, model, found = result.conditions, result.model, doubts(result)
    if ties := [Apply("==", (Symbol(name), tie)) for name, tie in conditions.ties.items()]:
        found.append(say("The formulas hold for {ties}, as in this model, and not in general.", ties=ties))
    in_formulas = set(model.parameters) - model.valuation.inert_parameters
    converted = dict.fromkeys(whole_name(name) for name in model.structure.scales if name in in_formulas)
    if converted:
        found.append(
            say(
                "In formulas, {names} must be taken in the model's unit of time, the {unit}.",
                names=symbols(list(converted)),
                unit=term(model.time_unit),
            )
        )
    if conditions.chose_branches:
        found.append(say("Where a rate has a condition, the formulas follow the branch that holds at these values."))
    if unsolved := symbols(conditions.unsolved):
        found.append(say("No formula was found for {names}, whose value changes with the parameters.", names=unsolved))
    return found + notes_on_values(model, result.time, result.is_steady)


def at_one_moment() -> Sentence:
    return say(
        "The model repeats in time, and these results hold its rates at their values at the start. "
        "They do not tell whether an infection spreads or persists."
    )


def _held_controls(model: Model) -> list[Sentence]:
    """One with strata, or one that an event may have changed, is only named."""
    values = {name: model.values[name] for name in model.structure.controls if name in model.parameters}
    held = [
        Apply("==", (Symbol(name), number(rounded(value))))
        if isinstance(value, float) and not model.structure.events
        else Symbol(name)
        for name, value in values.items()
    ]
    if not held:
        return []
    return [say("Here each control is held at its given value, or else at its lower bound: {values}.", values=held)]


def notes_on_values(model: Model, time: float, is_steady: bool) -> list[Sentence]:
    found = []
    if model.structure.depends_on_time:
        found.append(
            say(
                "The model depends on time, and its values are taken at t = {time}. "
                "For a seasonal model, this is no threshold.",
                time=time,
            )
        )
    if not is_steady:
        found.append(say("The stated disease-free state is not a steady state of the equations."))
    return found


def not_every_formula(obstacle: str) -> list[Sentence]:
    return [say("Not every formula was found, because {reason}.", reason=reason(obstacle))] if obstacle else []
