"""Normalised sensitivity indices of R0: (p / R0) ∂R0/∂p."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from kompart.analysis.closed_form import ClosedForm
from kompart.analysis.r0.function import R0Function
from kompart.analysis.r0.next_generation import NextGeneration
from kompart.analysis.sensitivity.elasticities import elasticities
from kompart.compiler.expressions.nodes import Expression
from kompart.compiler.indices import Stratum
from kompart.diagnostics import error

if TYPE_CHECKING:
    from kompart.analysis.model_analysis import ModelAnalysis
    from kompart.compiler.expressions.to_sympy import Formula

_TIE_DIGITS = 9
"""Indices that agree to this many places keep the order of their declarations, whatever the rounding."""


@dataclass(frozen=True)
class SensitivityIndex:
    formula: Formula | None
    value: float | None
    expression: Expression | None = field(default=None, repr=False, compare=False)
    """The formula, for showing."""


def _at(analysis: ModelAnalysis, at: NextGeneration, moved: Mapping[str, Sequence[str]]) -> dict[str, float | None]:
    function = R0Function(analysis.sampler, analysis.sampler.stand_ins(at) if len(analysis.at_own_values) > 1 else {})
    return elasticities(function, {index: {n: at.values[n] for n in names} for index, names in moved.items()}, at.r0)


def index_values(analysis: ModelAnalysis, names: Sequence[str] = ()) -> dict[str, float | None]:
    """For these parameters or else all, the largest in size first. Those that are defined through one move with it."""
    if analysis.r0 == 0:
        raise error(
            "E404",
            "R0 is 0, so it has no relative change",
            "choose values at which infection can spread",
            analysis.roles.transmission[0].span,
        )
    moved = {name: [name] for name in names or analysis.analysed.parameters}
    if not names:
        # A stratified parameter as a whole moves all of its strata by the same percentage.
        for stratum in filter(None, map(Stratum.named, analysis.analysed.parameters)):
            moved.setdefault(stratum.name, []).append(str(stratum))
    found = {at: _at(analysis, at, moved) for at in analysis.at_own_values}

    def known(name: str) -> float | None:
        return analysis.known(lambda at: math.nan if (value := found[at][name]) is None else value, near_zero=True)

    values = {name: known(name) for name in moved}
    return dict(sorted(values.items(), key=lambda item: -round(abs(item[1] or 0), _TIE_DIGITS)))


def levers(analysis: ModelAnalysis) -> list[str]:
    """One that is 0 has no index, but may be raised. One whose index waits for a value moves R0 at a stand-in."""
    model = analysis.model
    plain = [name for name in analysis.elasticities if name in model.parameters and not model.structure.axes(name)]
    unknown = {name: [name] for name in plain if analysis.elasticities[name] is None}
    indices = analysis.elasticities | _at(analysis, analysis.next_generation, unknown)
    values, in_rates = model.values, model.structure.rate_names
    return [name for name in plain if indices[name] or (values[name] == 0 and name in in_rates)]


def indices(analysis: ModelAnalysis, values: Mapping[str, float | None]) -> dict[str, SensitivityIndex]:
    """These values with their formulas."""
    formulas: dict[str, ClosedForm] = {}
    if derivation := analysis.general_derivation:
        from kompart.analysis.sensitivity.index_formulas import index_formulas

        formulas = index_formulas(analysis, derivation, values)
    return {
        name: SensitivityIndex(found.sympy, value, found.expression)
        if (found := formulas.get(name))
        else SensitivityIndex(None, value)
        for name, value in values.items()
    }


def shown_indices(analysis: ModelAnalysis) -> dict[str, SensitivityIndex]:
    """For people: each `expression` is through the named parts, and no long `formula` is derived."""
    parts, derivation = analysis.parts, analysis.general_derivation
    if not parts.shorten_r0 or derivation is None:
        return {
            name: replace(index, expression=index.expression and parts.rewrite_expression(index.expression))
            for name, index in analysis.indices.items()
        }
    from kompart.analysis.sensitivity.index_formulas import indices_through_parts

    found = indices_through_parts(analysis, derivation, analysis.elasticities)
    return {
        name: SensitivityIndex(None, value, found[name].expression if name in found else None)
        for name, value in analysis.elasticities.items()
    }
