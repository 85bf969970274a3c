"""How results move with the parameters: thresholds, sensitivity, sweeps and bifurcations."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from kompart.analysis.reproduction import Reproduction
from kompart.analysis.sensitivity import Index
from kompart.analysis.threshold import Threshold
from kompart.compiler.expression import ONE, Apply, Symbol, number
from kompart.render.accounts.reproduction import notes_on_formulas, used_constants
from kompart.render.latex import latex
from kompart.render.passages import R0, Cell, Equations, Label, Passage, Table, say, symbols
from kompart.render.plain import figure

if TYPE_CHECKING:
    from kompart.analysis.steady.bifurcation import Diagram

_BELOW_ONE = Label("R0 < 1", r"\mathcal{R}_0 < 1")
_AT_ONE = Label("R0 = 1", r"\mathcal{R}_0 = 1")


def _constants(result: Reproduction) -> list[Passage]:
    return [say(Symbol(name), " is ", value, ".") for name, value in used_constants(result).items() if value]


def _relation(name: str, sign: str, value: float) -> Apply:
    return Apply(sign, (Symbol(name), number(float(figure(value)))))


def threshold(found: Threshold) -> list[Passage]:
    name, derivation = found.parameter, found.r0.derivation
    sides: list[Cell] = [derivation.bench.write(found.formula)] if derivation and found.formula is not None else []
    sides += [crossing.value for crossing in found.crossings[:1]] or [found.outside] * (found.outside is not None)
    passages: list[Passage] = [say(_AT_ONE, " at:"), Equations([[Symbol(name), *sides]])] if sides else []
    low, high = found.searched
    span = f"its range, {figure(low)}..{figure(high)}" if found.r0.model.valuation.bounds(name) else f"0..{high:.0e}"
    if len(found.crossings) > 1:
        passages.append(say(f"There are {len(found.crossings)} thresholds in {span}."))
    for crossing in sorted(found.crossings, key=lambda crossing: crossing.value):
        side = _relation(name, ">" if crossing.dies_out == "above" else "<", crossing.value)
        where = " just where " if len(found.crossings) > 1 else " when "
        passages.append(say(_BELOW_ONE, ", so that a few cases die out,", where, side, "."))
    if found.extremes is None:
        lacking = [n for n in (*found.r0.points.missing, *found.r0.points.unsized) if n != name]
        passages.append(say("There is no number, because there is no value for ", symbols(lacking), "."))
    elif not found.crossings:
        least, most = found.extremes
        if math.isclose(least, most):
            passages.append(say("There is no threshold: ", R0, " is ", least, " whatever ", Symbol(name), " is."))
        else:
            passages.append(
                say(
                    "No threshold of ",
                    Symbol(name),
                    f" lies in {span}. There ",
                    R0,
                    " runs from ",
                    least,
                    " to ",
                    most,
                    ".",
                )
            )
    if found.crossings and found.formula is None:
        passages.append(say(f"No formula was found, because {found.obstacle}."))
    return passages + _constants(found.r0) + list(notes_on_formulas(found.r0))


def sensitivity(result: Reproduction, indices: Mapping[str, Index]) -> list[Passage]:
    rows: list[list[Cell]] = []
    for name, index in indices.items():
        formula = (
            result.derivation.bench.write(index.formula) if result.derivation and index.formula is not None else None
        )
        if index.value or (formula and index.formula != 0):
            label = Label(f"index of {name}", rf"\Upsilon_{{{latex.symbol(name)}}}")
            value: list[Cell] = (
                [] if index.value is None or not getattr(index.formula, "free_symbols", True) else [index.value]
            )
            rows.append([label, *([formula] if formula else []), *value])
    passages: list[Passage] = [
        say("An index tells by how many percent ", R0, " changes when a parameter rises by one percent."),
    ]
    if ranked := [(name, index.value) for name, index in indices.items() if index.value]:
        quantities = result.model.structure.quantities
        passages.append(
            Table(
                ["parameter", "index", ""],
                [
                    [Symbol(n), v, quantities[n].description if n in quantities else "all strata together"]
                    for n, v in ranked
                ],
            )
        )
    if any(index.formula is not None and index.formula != 0 for index in indices.values()):
        passages.append(Equations(rows))
    if idle := [name for name, index in indices.items() if index.value == 0]:
        passages.append(say("The index is 0 for ", symbols(idle), "."))
    if abrupt := [name for name, index in indices.items() if index.value is None and result.value is not None]:
        passages.append(say("There is no index for ", symbols(abrupt), ": ", R0, " does not change smoothly there."))
    if result.derivation and len(result.derivation.blocks) > 1:
        passages.append(say("These are the indices of the part with the largest reproduction number."))
    return passages + _constants(result) + list(notes_on_formulas(result))


def global_sensitivity(
    coefficients: Mapping[str, Mapping[str, float | None]], used: Mapping[str, int], noise: float, setting: str
) -> list[Passage]:
    names = list(next(iter(coefficients.values())))
    rows: list[list[Cell]] = [
        [Symbol(name), *(None if (c := column[name]) is None else round(c, 3) for column in coefficients.values())]
        for name in names
    ]
    most = max(used.values())
    return [
        say(f"Partial rank correlation coefficients, from {setting}:"),
        Table(["parameter", *(output.replace("_", " ") for output in coefficients)], rows),
        say("A coefficient smaller in size than ", round(noise, 3), " does not differ from zero at the 5% level."),
        *(
            say(f"Only {n} samples have a value of {output.replace('_', ' ')}.")
            for output, n in used.items()
            if n < most
        ),
    ]


def bifurcation(diagram: Diagram) -> list[Passage]:
    parameter, passages = Symbol(diagram.parameter), list[Passage]()
    folds = [point for point in diagram.points if point.kind == "fold" and (point.r0 or 1) < 1]
    for value, direction in diagram.directions.items():
        at: list[Cell] = ["At ", _relation(diagram.parameter, "==", value), ", where ", _AT_ONE]
        if direction is None:
            passages.append(say(*at, ", no single endemic branch begins, so the bifurcation has no direction."))
        else:
            meaning = "a stable endemic state begins above" if direction == "forward" else "endemic states reach below"
            passages.append(say(*at, f", the bifurcation is {direction}: {meaning} ", _AT_ONE, "."))
    if not diagram.directions:
        passages.append(
            say(
                R0, " does not cross ", ONE, " while ", parameter, " runs from ", diagram.low, " to ", diagram.high, "."
            )
        )
    if folds:
        least = min(point.r0 or 1 for point in folds)
        passages.append(
            say("Infection that is established can persist down to the fold, where ", R0, " is ", least, ".")
        )
    if diagram.points:
        rows: list[list[Cell]] = [
            [point.kind, point.value, point.r0, f"cycles of period {figure(point.period, 4)}" if point.period else ""]
            for point in diagram.points
        ]
        passages.append(Table(["point", parameter, R0, ""], rows))
    stretches: list[list[Cell]] = [
        [
            branch.kind,
            "stable" if branch.stable else "unstable",
            *(round(float(v), 9) for v in sorted(branch.values[[0, -1]])),
        ]
        for branch in diagram.branches
    ]
    passages += [Table(["branch", "", "from", "to"], stretches)] * bool(stretches)
    if diagram.doubt:
        passages.append(say(f"There may be other branches, because {diagram.doubt}."))
    return passages + list(notes_on_formulas(diagram.r0))
