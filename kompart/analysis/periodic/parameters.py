"""How the periodic R0 moves with a parameter: its thresholds, and its sensitivity index."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from kompart.analysis.periodic.number import PeriodicAnalysis
from kompart.analysis.sensitivity.crossings import on_grid
from kompart.analysis.sensitivity.threshold import ThresholdSearch
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.indices import whole_name
from kompart.diagnostics import ModelError, error

_DECADES = 4
"""How far above and below its own value a parameter is searched. Each value takes several runs."""
_EVEN_POINTS, _NEARBY, _NEARBY_POINTS = 13, 3, 7
_EXACTLY_ONE = 1e-11
"""An R0 this near to 1 is 1, for the method has no more digits."""
_GENERIC = 1 + 1e-3 * math.sqrt(2)
"""A factor that takes a period out of step with any other."""
_STEP, _DECIMALS = 1e-3, 6
"""Of the differences in the logarithm of a parameter, and the places of an index that are then sure."""
_KINK = 1e-3
"""The slopes on the two sides of a kink differ by more than this."""


def threshold_search(analysis: PeriodicAnalysis, parameter: str) -> ThresholdSearch:
    valuation = analysis.model.valuation
    own = valuation.number(parameter)
    if not can_vary(analysis, parameter):
        message = f"with most values of '{parameter}' the model is not periodic, so no threshold can be searched for"
        remedy = f"try values that fit its other periods: kompart sweep --vary {parameter}=…"
        raise error("E404", message, remedy, valuation.structure.span_of(parameter))
    bounds = valuation.bounds(parameter)
    low, high = bounds or (0.0, (abs(own) or 1) * 10.0**_DECADES)
    if bounds:
        spread = low + (high - low) * np.logspace(-_DECADES, 0, _DECADES + 1)
        grid = np.union1d(np.linspace(low, high, _EVEN_POINTS), spread[:-1])
    else:
        grid = np.union1d([low], high * np.logspace(-2 * _DECADES, 0, 4 * _DECADES + 1))
    nearby = own * np.geomspace(1 / _NEARBY, _NEARBY, _NEARBY_POINTS)
    grid = np.union1d(grid, nearby[(low < nearby) & (nearby < high)])

    def r0(values: Array) -> Array:
        numbers = analysis({parameter: values})
        return np.where(np.abs(numbers - 1) < _EXACTLY_ONE, 1.0, numbers)

    numbers = r0(grid)
    found = on_grid(r0, grid, numbers)
    crossings = sorted(found.crossings, key=lambda crossing: abs(crossing.value - own))
    known = np.flatnonzero(np.isfinite(numbers))
    if not len(known):
        analysis.required()
    has_gaps = bool(np.any(np.diff(known) > 1))
    return ThresholdSearch(parameter, (low, high), tuple(crossings), found.extremes, has_gaps)


def can_vary(analysis: PeriodicAnalysis, parameter: str) -> bool:
    """Not if it is one of several periods, which then fit together only at some of its values."""
    try:
        analysis.cycle_at({parameter: analysis.model.valuation.number(parameter) * _GENERIC})
    except ModelError:
        return False
    return True


def indices(analysis: PeriodicAnalysis, names: Sequence[str] = ()) -> dict[str, float | None]:
    """(p / R0) ∂R0/∂p of these parameters or else all, the largest in size first. None at a kink or a jump."""
    if analysis.required().value == 0:
        raise error(
            "E404",
            "R0 is 0, so it has no relative change",
            "choose values at which infection can spread",
            analysis.roles.transmission[0].span,
        )
    found = {name: _index(analysis, name) for name in names or analysis.model.parameters}
    return dict(sorted(found.items(), key=lambda item: -abs(item[1] or 0)))


def _index(analysis: PeriodicAnalysis, name: str) -> float | None:
    """From differences, extrapolated after Richardson. All strata of a parameter move together."""
    model, centre = analysis.model, analysis.required().value
    own = model.valuation.numbers[name] if name in model.parameters else model.valuation.number(name)
    stated = (used for given in model.structure.disease_free.values() for used in given.expression.names)
    acting = model.valuation.with_sources([*map(whole_name, analysis.forcing.names), *model.compartments, *stated])
    if whole_name(name) not in acting or not np.any(own):
        return 0.0

    def slope(steps: int) -> float:
        number = analysis.at({name: own * math.exp(steps * _STEP)})
        return math.log(number / centre) / (steps * _STEP) if number > 0 else math.nan

    up, down, far_up, far_down = map(slope, (1, -1, 2, -2))
    if math.isnan(far_up):
        # A proportion of 1 can only go down.
        index = 3 * down - 3 * far_down + slope(-3)
        is_smooth = abs(index - (2 * down - far_down)) < _KINK
    else:
        index = (4 * (up + down) - (far_up + far_down)) / 6
        is_smooth = abs(2 * (up - down) - (far_up - far_down)) < _KINK and abs(index - (up + down) / 2) < _KINK
    return round(index, _DECIMALS) + 0.0 if is_smooth else None
