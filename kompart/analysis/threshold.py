"""The values of a parameter at which R0 is 1."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Literal

import numpy as np
import sympy as sp

from kompart.analysis.algebra import linear
from kompart.analysis.algebra.budget import Budget
from kompart.analysis.algebra.elimination import eliminate, tidy_coefficients
from kompart.analysis.algebra.tidy import Tidier, size
from kompart.analysis.reproduction import Reproduction
from kompart.analysis.surface import Surface
from kompart.compiler.numeric import Array
from kompart.compiler.symbolic import Formula, NoFormulaError

_DECADES = 9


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


def crossings(surface: Surface, parameter: str, low: float, high: float) -> tuple[list[Crossing], Array]:
    """Those in the range, and R0 along it."""
    count = 1500 if surface.is_quick else 30
    # Rates spread over decades, so the grid is both even and geometric.
    grid = np.union1d(
        np.linspace(low, high, count), low + (high - low) * np.geomspace(10.0 ** (-2 * _DECADES), 1, count)
    )
    values = surface({parameter: grid})
    found = []

    def excess(value: float) -> float:
        quick = surface.by_formula({parameter: np.array([value])})[0]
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
        low, at_low = (high, at_high) if at_middle * at_high < 0 else (low, at_low / 2)
        high, at_high = middle, at_middle
    return middle


def search_range(result: Reproduction, parameter: str) -> tuple[float, float]:
    return result.model.valuation.bounds(parameter) or (
        0.0,
        (abs(result.own[0].values[parameter]) or 1) * 10.0**_DECADES,
    )


def threshold(result: Reproduction, parameter: str, budget: Budget) -> Threshold:
    own = result.own[0].values[parameter]
    low, high = search_range(result, parameter)
    surface = Surface(result)
    found, values = crossings(surface, parameter, low, high)
    found.sort(key=lambda crossing: abs(crossing.value - own))
    formula, value, obstacle = None, math.nan, ""
    try:
        formula, value = budget.run(lambda: _formula(result, surface, parameter, found[0].value if found else None))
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
    return Threshold(result, parameter, (low, high), tuple(found), extremes, formula, outside, obstacle)


def _formula(result: Reproduction, surface: Surface, parameter: str, root: float | None) -> tuple[Formula, float]:
    """R0 is 1 only where det(I − K) is 0, which is a polynomial equation even when R0 holds roots."""
    derivation = result.general
    if derivation is None:
        raise NoFormulaError(result.obstacle or "the disease-free state has none")
    bench, unknown = derivation.bench, sp.Symbol(parameter)
    names, scale = result.roles.infected, float(bench.structure.symbol(parameter).scale)
    shifted = {place: -entry for place, entry in derivation.K.items()}
    shifted |= {(name, name): 1 + shifted.get((name, name), 0) for name in names}
    equations = [
        result.followed(linear.determinant(shifted, b, b), parameter) for b in linear.blocks_of(shifted, names)
    ]
    equations = [equation for equation in equations if unknown in equation.free_symbols]
    centre = derivation.point(result.own[0])
    if root is None:
        bench.point.update(centre)
        numerators = [bench.tidy.factored(equation).side(1) for equation in equations]
        found = tidy_coefficients(numerators[0], unknown, bench.tidy) if len(numerators) == 1 else None
        # Without a root to check it against, only a formula that solves R0 = 1 outright can be trusted.
        if found and len(found) == 2 and derivation.formula is not None:
            formula = bench.tidy(-found[0] / found[1])
            value = bench.value_of(formula) / scale
            at_root = bench.value_of(result.followed(derivation.formula, parameter), centre | {parameter: value})
            if math.isclose(at_root, 1, rel_tol=1e-7):
                return _split(formula, bench.tidy), value
        raise NoFormulaError("R0 = 1 has no solution")
    bench.point.update(centre | result.points.values({**surface.stand_ins(), parameter: root}))
    formula = eliminate(equations, [unknown], bench.tidy).get(unknown)
    if formula is None or not math.isclose(bench.value_of(formula, centre) / scale, root, rel_tol=1e-6, abs_tol=1e-12):
        raise NoFormulaError("the equation R0 = 1 could not be solved")
    followers = [name for name in result.model.parameters if result.followed(sp.Symbol(name), parameter).has(unknown)]
    for near in islice(result.points.near(result.own[0], 1e-3, bench.held), 2):
        given = {name: near.values[name] for name in result.model.parameters if name not in followers}
        value = bench.value_of(formula, derivation.point(near)) / scale
        # A threshold at the very end of a range, such as p = 1, may leave the model's domain when nudged.
        if abs(surface.numeric(given | {parameter: value}) - 1) > 1e-6:
            raise NoFormulaError("the one that the algebra gave failed its check against the numbers")
    return _split(formula, bench.tidy), root


def _split(formula: Formula, tidy: Tidier) -> Formula:
    """A critical coverage reads best as 1 − a/b, and not as (b − a)/b."""
    sums = [factor for factor in sp.Mul.make_args(formula) if factor.is_Add and len(factor.args) == 2]
    splits = [sp.Add(*(tidy(term * formula / total) for term in total.args)) for total in sums]
    return min([*splits, formula], key=size)
