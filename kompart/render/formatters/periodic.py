"""The periodic R0, and how it moves with the parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from kompart.compiler.expressions.nodes import Symbol
from kompart.compiler.model import Model
from kompart.diagnostics import ModelError
from kompart.render.blocks import Block, Cell, Equations, Sentence, Table, say, symbols
from kompart.render.formatters import parameters, reproduction
from kompart.render.math.plain import plural
from kompart.render.words import failure, phrase, term

if TYPE_CHECKING:
    from kompart.analysis.model_analysis import ModelAnalysis
    from kompart.analysis.periodic.number import PeriodicAnalysis, PeriodicR0
    from kompart.analysis.r0.result import ReproductionNumber
    from kompart.analysis.sensitivity.threshold import ThresholdSearch

_LARGEST_EXPONENT = 690
"""A multiplier whose logarithm is larger in size is given as a power of ten, for a float cannot hold it."""
_CONSTANT = 1e-9
"""A compartment that varies by less than this share over a period varies only by the solver's error."""


def _unit(model: Model) -> str:
    return model.time_unit or "unit of time"


def headline(analysis: ModelAnalysis, number: PeriodicR0) -> list[Sentence]:
    """The number, its verdict, and the averaged number beside it."""
    unit = _unit(analysis.model)
    found = [
        say(
            "The periodic {R0} is {value}, over a period of {period} {units}.",
            value=number.value,
            period=number.period,
            units=term(unit) if number.period == 1 else plural(unit),
        )
    ]
    if analysis.verdict:
        found.append(reproduction.fate(analysis.verdict))
    if number.averaged is not None:
        found.append(
            say("With the rates averaged over a period it would be {value}.", value=number.averaged)
            if (number.averaged > 1) == (number.value > 1) or number.verdict == "threshold"
            else say(
                "With the rates averaged over a period it would be {value}, which is on the wrong side of 1.",
                value=number.averaged,
            )
        )
    return found


def growth(model: Model, number: PeriodicR0) -> list[Sentence]:
    if number.growth_rate is None:
        return [say("No infection outlasts a period.")]
    exponent = number.growth_rate * number.period
    found = [
        say("In each period a small infection is multiplied by {factor}.", factor=number.multiplier)
        if abs(exponent) < _LARGEST_EXPONENT
        else say(
            "In each period a small infection is multiplied by 10 to the power {power}.", power=exponent / math.log(10)
        )
    ]
    if number.verdict != "threshold":
        found += reproduction.growth(model, number.growth_rate)
    return found


def disease_free(number: PeriodicR0) -> list[Table]:
    """None if the state is the same at all times."""
    if all(highest - lowest <= _CONSTANT * abs(highest) for lowest, _, highest in number.disease_free.values()):
        return []
    rows: list[list[Cell]] = [[Symbol(name), *levels] for name, levels in number.disease_free.items()]
    return [Table(["", phrase("lowest"), phrase("mean"), phrase("highest")], rows)]


def notes(analysis: PeriodicAnalysis | None) -> list[Sentence]:
    """What was chosen on the way to the number, or why there is none."""
    if analysis is None:
        return []
    if isinstance(outcome := analysis.outcome, ModelError):
        last = outcome.diagnostics[-1]
        return [say("There is no periodic {R0}: {reason}.", reason=failure(last.code, last.message))]
    found = []
    if analysis.repeats_tables:
        found.append(say("Each table is taken to start again after one period."))
    if analysis.forcing.has_waiting_events:
        found.append(say("Events that wait for the infection to reach some size are left out."))
    if outcome.has_pulses:
        found.append(say("Events that change the infected count in the periodic {R0}, but not in the averaged one."))
    if analysis.model.structure.disease_free and disease_free(outcome):
        found.append(say("The periodic disease-free state is the one to which the stated state leads."))
    return found


def describe(analysis: ModelAnalysis, number: PeriodicR0, frozen: ReproductionNumber, steps: bool) -> list[Block]:
    blocks: list[Block] = [*headline(analysis, number), *growth(analysis.model, number)]
    for table in disease_free(number):
        blocks += [say("Periodic disease-free state:"), table]
    blocks += notes(analysis.periodic)
    if not frozen.disease_free:
        return [*blocks, *reproduction.roles(frozen), no_frozen_number(frozen.time, frozen.obstacle)]
    return [*blocks, the_rest(frozen.time), *reproduction.describe(frozen, steps)]


def the_rest(time: float) -> Sentence:
    return say("In what follows, the rates are held at their values at t = {time}.", time=time)


def no_frozen_number(time: float, why: str) -> Sentence:
    return say(
        "With the rates held at their values at t = {time} there is no {R0}: {reason}.",
        time=time,
        reason=failure("E402", why),
    )


def which_number() -> Sentence:
    return say("The model is periodic, so {R0} here is the periodic one. It has no formula.")


def threshold(model: Model, found: ThresholdSearch) -> list[Block]:
    blocks: list[Block] = []
    if found.crossings:
        blocks += [say("{at_one} at:"), Equations([[Symbol(found.parameter), found.crossings[0].value]])]
    return [*blocks, *parameters.sides(model, found), *threshold_notes(found)]


def threshold_notes(found: ThresholdSearch) -> list[Sentence]:
    return [which_number(), *parameters.cut_short([found])]


def index_notes(indices: Mapping[str, float | None]) -> list[Sentence]:
    found = []
    if idle := symbols(name for name, index in indices.items() if index == 0):
        found.append(say("The index is 0 for {names}.", names=idle))
    if abrupt := symbols(name for name, index in indices.items() if index is None):
        found.append(say("There is no index for {names}: {R0} does not change smoothly there.", names=abrupt))
    return found


def sensitivity(model: Model, indices: Mapping[str, float | None]) -> list[Block]:
    quantities = model.structure.quantities
    rows: list[list[Cell]] = [
        [Symbol(name), index, quantities[name].description] for name, index in indices.items() if index
    ]
    return [
        which_number(),
        say("An index tells by how many percent {R0} changes when a parameter rises by one percent."),
        *([Table([phrase("parameter"), phrase("index"), ""], rows)] if rows else []),
        *index_notes(indices),
    ]
