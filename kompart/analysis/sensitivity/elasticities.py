"""Normalised sensitivity indices of R0 in numbers: (p / R0) ∂R0/∂p, which is ∂ log R0 / ∂ log p.

R0 stands on a disease-free state that may depend on the way there, and so has no derivative on the expression tree.
Differences are extrapolated to a step of zero instead, after Richardson and Ridders.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from kompart.analysis.r0.function import R0Function
from kompart.compiler.expressions.evaluate import Array, Numeric

_PROBE = 1e-5
"""The relative step by which a kink or a jump is found."""
_KINK_SHARE, _KINK_SIZE = 1e-2, 1e-3
"""The slopes on the two sides of a kink differ by more than these."""
_NO_EFFECT = 1e-10
"""A probe's slope below this is rounding."""
_STEPS = tuple(0.04 / 2**halvings for halvings in range(7))
_SETTLED = 1e-12
"""An extrapolation that changes by less than this is as good as rounding allows."""
_AGREEMENT = 1e-6
"""An extrapolation further than this from the probe has crossed into another regime."""
_SCALES, _SURE = (1, 1e-2, 1e-4), 1e-9
"""The factors by which all steps are shortened in turn, and the error that makes that needless."""
_COSTLY = 500_000
"""Up to this work for one step of each index, all steps go in one batch. Past it, only those that are needed."""


def elasticities(
    function: R0Function, changes: Mapping[str, Mapping[str, Numeric]], centre: float
) -> dict[str, float | None]:
    """For each set of values that rise together, from where R0 is `centre`. None where R0 has a kink or a jump."""
    found = {name: _Slopes(function, values, centre) for name, values in changes.items()}
    if found and function.cost * len(found) <= _COSTLY:
        steps = (-_PROBE, _PROBE, -2 * _PROBE, *_STEPS, *(-step for step in _STEPS))
        results = function.each([slopes.varied(steps) for slopes in found.values()])
        for slopes, numbers in zip(found.values(), results, strict=True):
            slopes.record(steps, numbers)
    return {name: _elasticity(slopes) for name, slopes in found.items()}


class _Slopes:
    """Of log R0, from the centre to a step in log p."""

    def __init__(self, function: R0Function, values: Mapping[str, Numeric], centre: float) -> None:
        self._function, self._values, self._centre = function, values, centre
        self._known: dict[float, float] = {}

    def varied(self, steps: Sequence[float]) -> dict[str, Array]:
        return {name: np.multiply.outer(value, np.exp(steps)) for name, value in self._values.items()}

    @np.errstate(all="ignore")
    def record(self, steps: Sequence[float], numbers: Array) -> None:
        self._known.update(zip(steps, (np.log(numbers / self._centre) / steps).tolist(), strict=True))

    def __call__(self, *steps: float) -> list[float]:
        if new := [step for step in steps if step not in self._known]:
            self.record(new, self._function(self.varied(new)))
        return [self._known[step] for step in steps]


def _elasticity(slopes: _Slopes) -> float | None:
    """With shorter steps as long as those before were too long for how sharply R0 bends."""
    best, least = None, math.inf
    for scale in _SCALES:
        value, error = _at_scale(slopes, scale)
        if error < least:
            best, least = value, error
        if error <= _SURE * max(1, abs(value)):
            break
    if best is None:
        return None
    sure_decimals = int(-math.log10(max(least, _SETTLED * max(1, abs(best)))))
    return round(best, sure_decimals) + 0.0


def _at_scale(slopes: _Slopes, scale: float) -> tuple[float, float]:
    """The index and its error, which is infinite at a kink or a jump."""
    (down, up), sides = slopes(-scale * _PROBE, scale * _PROBE), [-scale, scale]
    if math.isnan(up):
        # A proportion of 1 can only go down.
        up, sides = 3 * down - 2 * slopes(-2 * scale * _PROBE)[0], [-scale]
    if not math.isclose(up, down, rel_tol=_KINK_SHARE, abs_tol=_KINK_SIZE) or math.isinf(up):
        return math.nan, math.inf
    if max(abs(up), abs(down)) < _NO_EFFECT:
        return 0.0, 0.0
    probed = (up + down) / 2
    differences = (sum(slopes(*(side * step for side in sides))) / len(sides) for step in _STEPS)
    value, error = _extrapolated(differences, len(sides))
    agreement = _AGREEMENT * max(1, abs(probed))
    return (value, error) if abs(value - probed) <= agreement else (probed, max(agreement, abs(up - down)))


def _extrapolated(differences: Iterator[float], order: int) -> tuple[float, float]:
    """The best entry of Neville's table, and its error, if the differences' errors are powers of step ^ order."""
    best, least, above = math.nan, math.inf, list[float]()
    for difference in differences:
        row = [difference]
        for column, earlier in enumerate(above, start=1):
            row.append(row[-1] + (row[-1] - earlier) / (2.0 ** (order * column) - 1))
            if (error := max(abs(row[-1] - row[-2]), abs(row[-1] - earlier))) < least:
                best, least = row[-1], error
        if least <= _SETTLED:
            break
        above = row
    return best, least
