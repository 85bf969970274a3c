"""The threshold of a parameter: where R0 = 1, in numbers and as a formula."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from kompart.analysis.algebra.budget import Budget
from kompart.analysis.sensitivity.crossings import DECADES, Crossing
from kompart.diagnostics import NoFormulaError

if TYPE_CHECKING:
    from kompart.analysis.r0.reproduction import Reproduction
    from kompart.compiler.expressions.to_sympy import Formula


@dataclass(frozen=True)
class Threshold:
    r0: Reproduction
    parameter: str
    searched: tuple[float, float]
    crossings: tuple[Crossing, ...]
    """The nearest to the model's own value first."""
    extremes: tuple[float, float] | None
    """The least and the greatest R0 that the search met; None if a value is missing."""
    formula: Formula | None
    outside: float | None
    """The formula's value, if it lies outside the range."""
    obstacle: str
    is_cut_short: bool = False
    """Whether the search ran out of work before the whole grid was tried."""


def search_range(result: Reproduction, parameter: str) -> tuple[float, float]:
    return result.model.valuation.bounds(parameter) or (0.0, (abs(result.own_value(parameter)) or 1) * 10.0**DECADES)


def threshold(result: Reproduction, parameter: str, budget: Budget) -> Threshold:
    own = result.own_value(parameter)
    low, high = search_range(result, parameter)
    search = result.search(parameter, low, high)
    found = sorted(search.crossings, key=lambda crossing: abs(crossing.value - own))
    formula, value, obstacle = None, math.nan, result.obstacle or "the disease-free state has none"
    if result.general:
        from kompart.analysis.sensitivity.threshold_formula import threshold_formula

        try:
            formula, value = budget.run(lambda: threshold_formula(result, parameter, found[0].value if found else None))
        except NoFormulaError as failure:
            obstacle = str(failure)
    lacking = set(result.function.stand_ins) - {parameter}
    if (
        lacking
        and result.known(lambda at: result.function.at({n: at.values[n] for n in lacking} | {parameter: own})) is None
    ):
        return Threshold(result, parameter, (low, high), (), None, formula, None, obstacle)
    outside = value if formula is not None and not found else None
    return Threshold(
        result, parameter, (low, high), tuple(found), search.extremes, formula, outside, obstacle, search.is_cut_short
    )
