"""R0, and what it stands on."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

from kompart.analysis.next_generation import Linearisation
from kompart.analysis.reproduction import Reproduction
from kompart.compiler.expression import ZERO, Apply, Number, Symbol
from kompart.compiler.numeric import Array
from kompart.render.passages import R0, Cell, Equations, Label, Matrix, Passage, Sentence, Table, say, symbols
from kompart.render.plain import plural

MOST_STRATA = 16


def account(result: Reproduction, steps: bool = False) -> list[Passage]:
    derivation, roles = result.derivation, result.roles
    sides: list[Cell] = [R0]
    if derivation and derivation.formula is not None and derivation.formula != 0:
        sides.append(derivation.bench.write(derivation.formula))
    if result.value is not None or len(sides) == 1:
        sides.append(result.value)
    passages: list[Passage] = [Equations([sides])]
    if used := used_constants(result):
        passages += [say("where:"), Equations([(Symbol(name), value) for name, value in used.items()])]
    passages += _parts(result)
    flows = list(
        dict.fromkeys(
            re.sub(r"\[.*?\]", "", f"{f.name} ({f.arrow})" if f.name else f.arrow) for f in roles.transmission
        )
    )
    passages += [
        *verdict(result),
        say(
            "Infected compartments",
            "" if roles.structure.infected else " (inferred)",
            ": ",
            symbols(list(dict.fromkeys(name.partition("[")[0] for name in roles.infected))),
            ".",
        ),
        say("New infections: ", [flow.replace("->", "→") for flow in flows], "."),
        say("Disease-free state", " (as stated)" if roles.structure.disease_free else "", ":"),
        disease_free_state(result),
    ]
    return passages + _distribution(result) + (matrices(result) if steps else []) + list(notes(result))


def verdict(result: Reproduction) -> list[Sentence]:
    value = result.value
    if value is None:
        return []
    if abs(value - 1) < 1e-9:
        return [say(R0, " = 1: the infection is at its threshold.")]
    found = [
        say(R0, " is above 1: a few cases can start an outbreak." if value > 1 else " is below 1: a few cases die out.")
    ]
    if rate := result.growth_rate:
        unit = result.model.time_unit or "unit of time"
        change = "doubles" if rate > 0 else "halves"
        time = math.log(2) / abs(rate)
        found.append(
            say("Growth rate: ", rate, f" per {unit}, so their number {change} every ", time, f" {plural(unit)}.")
        )
    return found


def used_constants(result: Reproduction) -> dict[str, float | None]:
    used = {symbol.name for symbol in getattr(result.formula, "free_symbols", ())}
    return {name: value for name, value in result.constants.items() if name in used}


def _parts(result: Reproduction) -> list[Passage]:
    derivation = result.derivation
    if derivation is None or len(derivation.blocks) < 2:
        return []
    rows: list[list[Cell]] = []
    for block, radius in derivation.blocks:
        value = result.known(lambda point, block=block: point.radius(block))  # type: ignore[misc]
        name = Apply("R", tuple(map(Symbol, block)))
        rows.append([name, derivation.bench.write(radius), *([] if value is None else [value])])
    return [say("It is the largest of the numbers of the parts that sustain themselves:"), Equations(rows)]


def _distribution(result: Reproduction) -> list[Passage]:
    shares = sorted(result.distribution.items(), key=lambda item: -round(item[1], 9))
    rows: list[list[Cell]] = [[Symbol(name), round(100 * share, 3)] for name, share in shares[:MOST_STRATA]]
    which = f", the largest {len(rows)} of {len(shares):,}" * (len(rows) < len(shares))
    return [say(f"New cases by stratum{which}:"), Table(["", "%"], rows)] if rows else []


def totals(values: Mapping[str, float | None]) -> Equations:
    """Many strata, summed for each compartment."""
    sums: dict[str, float] = {}
    for name, value in values.items():
        whole = name.partition("[")[0]
        sums[whole] = sums.get(whole, 0) + (math.nan if value is None else value)
    return Equations(
        [[f"{name} (all strata)", total if total >= 0 else "no steady value"] for name, total in sums.items()]
    )


def disease_free_state(result: Reproduction) -> Equations:
    if result.model.structure.indices or len(result.model.compartments) > 4 * MOST_STRATA:
        return totals(result.disease_free)
    rows: list[list[Cell]] = []
    empty = []
    for name, value in result.disease_free.items():
        derivation = result.derivation
        formula = derivation.bench.write(derivation.state[name]) if derivation and name in derivation.state else None
        if value == 0 and formula in (None, ZERO):
            empty.append(name)
        elif formula is None:
            rows.append([Symbol(name), "no steady value" if name in result.roles.counters and value is None else value])
        else:
            rows.append([Symbol(name), formula, *([] if value is None or isinstance(formula, Number) else [value])])
    occupied = {name.partition("[")[0] for name in result.disease_free if name not in empty}
    whole = [stem for stem in dict.fromkeys(name.partition("[")[0] for name in empty) if stem not in occupied]
    rest = [name for name in empty if name.partition("[")[0] in occupied]
    return Equations([*rows, *([Symbol(name), ZERO] for name in rest), [*symbols(whole), ZERO]])


def matrices(result: Reproduction) -> list[Passage]:
    infected, derivation = result.roles.infected, result.derivation
    if result.model.structure.indices or len(infected) > MOST_STRATA:
        return [say("With so many strata, the matrices are not shown.")]

    def matrix(
        name: Label, formulas: Mapping[tuple[str, str], Any] | None, numbers: Callable[[Linearisation], Array]
    ) -> Matrix:
        def entry(i: int, j: int) -> Cell:
            if derivation and formulas is not None:
                return derivation.bench.write(formulas.get((infected[i], infected[j]), 0))
            return result.known(lambda point: float(numbers(point)[i, j]))

        return Matrix(name, infected, [[entry(i, j) for j in range(len(infected))] for i in range(len(infected))])

    new, moves, product = Label("F", "F"), Label("V", "V"), Label("F V⁻¹", "F V^{-1}")
    return [
        say(
            "At that state, ", new, " holds the rates of new infections and ", moves, " those of all other moves, ",
            "with rows and columns for ", symbols(infected), ". ", R0, " is the spectral radius of ", product, ".",
        ),
        matrix(new, derivation.F if derivation else None, lambda point: point.F),
        matrix(moves, derivation.V if derivation else None, lambda point: point.V),
        matrix(product, derivation.K if derivation else None, lambda point: point.K),
    ]  # fmt: skip


def notes(result: Reproduction) -> list[Sentence]:
    """What a reader must know in order not to misread the result."""
    points, found = result.points, []
    if result.formula is None:
        found.append(say(f"No formula was found, because {result.obstacle}."))
    if result.value is None:
        lacking = (*points.missing, *points.unsized)
        found.append(say("There is no number, because there is no value for ", symbols(lacking), "."))
    if result.emptied:
        found.append(
            say(
                "Without infection, ",
                symbols(result.emptied),
                " runs empty. For ",
                R0,
                " at the start, add a line 'disease_free'.",
            )
        )
    if shared := result.shared_origins:
        found.append(
            say("Those infected at the start were returned to ", symbols(shared), " in proportion to their sizes.")
        )
    return found + notes_on_formulas(result)


def notes_on_formulas(result: Reproduction) -> list[Sentence]:
    """Those that also bear on all that is derived from R0."""
    derivation, points, found = result.derivation, result.points, []
    if derivation and derivation.bench.held:
        ties = [Apply("==", (Symbol(name), tie)) for name, tie in derivation.bench.held.items()]
        found.append(say("The formulas hold for ", ties, ", as in this model, and not in general."))
    if converted := [name for name in result.model.structure.scales if name in result.model.parameters]:
        found.append(
            say(
                "In formulas, ",
                symbols(converted),
                f" must be taken in the model's unit of time, the {result.model.time_unit}.",
            )
        )
    if derivation and derivation.bench.chose_branches:
        found.append(say("Where a rate has a condition, the formulas follow the branch that holds at these values."))
    if derivation and (solved := [constant.name for constant in derivation.constants if constant.solved]):
        found.append(say("No formula was found for ", symbols(solved), ", whose value changes with the parameters."))
    if result.roles.structure.depends_on_time:
        found.append(
            say(
                "The model depends on time, and its values are taken at t = ",
                points.time,
                ". For a seasonal model, this is no threshold.",
            )
        )
    if not result.own[0].disease_free.steady:
        found.append(say("The stated disease-free state is not a steady state of the equations."))
    return found
