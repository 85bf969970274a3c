"""The values of a parameter at which R0 is 1."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Literal

import numpy as np

from kompart.analysis.algebra.budget import Budget
from kompart.analysis.r0.function import R0Function
from kompart.analysis.r0.reproduction import Reproduction
from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import NoFormulaError

if TYPE_CHECKING:
    from kompart.compiler.expressions.to_sympy import Formula

_DECADES = 9
_SECONDS = 2.0


@dataclass(frozen=True)
class Crossing:
    value: float
    dies_out: Literal["above", "below"]
    """The side of the value on which R0 < 1."""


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
    """Whether time ran out before the whole grid was tried."""


def crossings(surface: R0Function, parameter: str, low: float, high: float) -> tuple[list[Crossing], Array]:
    """Those in the range, and R0 along it."""
    count = 1500 if surface.has_formula else 150 if surface.is_quick else 8
    # Rates spread over decades, so the grid is both even and geometric. Where a compartment is all but empty,
    # the numeric method is slow, so it keeps nearer to the model's own value.
    own = abs(own_value(surface.result, parameter) - low) / (high - low or 1)
    least = min(own or 1, 1) * (10.0**-_DECADES if surface.has_formula else 1e-5)
    grid = np.union1d(np.linspace(low, high, count), low + (high - low) * np.geomspace(least, 1, count))
    values = surface({parameter: grid}, _SECONDS if surface.is_quick else math.inf)
    found = []

    def excess(value: float) -> float:
        quick = surface.quickly({parameter: np.array([value])})[0]
        return (quick if math.isfinite(quick) else surface.numeric({parameter: value})) - 1

    signs = np.sign(np.where(np.abs(values - 1) < 1e-13, 0, values - 1))
    usable = np.flatnonzero(np.isfinite(values) & ((signs != 0) | np.isin(np.arange(len(grid)), (0, len(grid) - 1))))
    for left, right in pairwise(usable):
        if signs[left] != signs[right]:
            ends = (grid[i] for i in (left, right) if signs[i] == 0)
            root = next(ends, None)
            root = _root(excess, grid[left], grid[right], values[left] - 1, values[right] - 1) if root is None else root
            # A pole or a jump changes the sign too.
            if abs(surface.numeric({parameter: float(root)}) - 1) < 1e-6:
                found.append(Crossing(float(root), "above" if signs[left] > signs[right] else "below"))
    return found, values


def _root(function: Callable[[float], float], low: float, high: float, at_low: float, at_high: float) -> float:
    """The Illinois method. Importing SciPy's would take longer than the whole command."""
    for _ in range(100):
        middle = (low * at_high - high * at_low) / (at_high - at_low)
        at_middle = function(middle)
        if not abs(at_middle) > 2e-16 or abs(high - low) <= 1e-15 * abs(middle):
            break
        low, at_low = (high, at_high) if (at_middle < 0) != (at_high < 0) else (low, at_low / 2)
        high, at_high = middle, at_middle
    return middle


def own_value(result: Reproduction, parameter: str) -> float:
    values = result.own[0].values
    return float(np.mean(values[parameter])) if parameter in values else result.model.valuation.number(parameter)


def search_range(result: Reproduction, parameter: str) -> tuple[float, float]:
    return result.model.valuation.bounds(parameter) or (
        0.0,
        (abs(own_value(result, parameter)) or 1) * 10.0**_DECADES,
    )


def threshold(result: Reproduction, parameter: str, budget: Budget) -> Threshold:
    own = own_value(result, parameter)
    low, high = search_range(result, parameter)
    surface = R0Function(result)
    found, values = crossings(surface, parameter, low, high)
    found.sort(key=lambda crossing: abs(crossing.value - own))
    formula, value, obstacle = None, math.nan, result.obstacle or "the disease-free state has none"
    if result.general:
        from kompart.analysis.sensitivity.threshold_formula import threshold_formula

        try:
            formula, value = budget.run(
                lambda: threshold_formula(result, surface, parameter, found[0].value if found else None)
            )
        except NoFormulaError as failure:
            obstacle = str(failure)
    lacking = {*result.points.missing, *result.points.unsized} - {parameter}
    if (
        lacking
        and result.known(lambda at: surface.numeric({**{n: at.values[n] for n in lacking}, parameter: own})) is None
    ):
        return Threshold(result, parameter, (low, high), (), None, formula, None, obstacle)
    extremes = (float(np.nanmin(values)), float(np.nanmax(values))) if np.isfinite(values).any() else None
    outside = value if formula is not None and not found else None
    return Threshold(
        result, parameter, (low, high), tuple(found), extremes, formula, outside, obstacle, surface.skipped > 0
    )
