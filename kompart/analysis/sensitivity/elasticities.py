"""Normalised sensitivity indices of R0 in numbers: (p / R0) ∂R0/∂p, which is ∂ log R0 / ∂ log p.

R0 stands on a disease-free state that may depend on the way there, and so has no derivative on the expression tree.
Differences are extrapolated to a step of zero instead, after Richardson and Ridders.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from kompart.analysis.r0.function import R0Function
from kompart.compiler.expressions.evaluate import Array, Numeric

_PROBE = 1e-5
"""The relative step by which a kink or a jump is found."""
_KINK_SHARE, _KINK_SIZE = 1e-2, 1e-3
"""The slopes on the two sides of a kink differ by more than these."""
_FIRST_STEP, _HALVINGS = 0.04, 8
_SETTLED = 1e-12
"""An extrapolation that changes by less than this is as good as rounding allows."""
_AGREEMENT = 1e-6
"""An extrapolation further than this from the probe has crossed into another regime."""
_PROBE_DECIMALS = 8
_COSTLY = 50_000
"""The cost of R0 from which a needless evaluation takes longer than a further call."""


def elasticity(function: R0Function, values: Mapping[str, Numeric], centre: float) -> float | None:
    """As these values rise together, from where R0 is `centre`. None where R0 has a kink or a jump."""

    @np.errstate(all="ignore")
    def slopes(steps: Array) -> Array:
        varied = {name: np.multiply.outer(value, np.exp(steps)) for name, value in values.items()}
        return np.asarray(np.log(function(varied) / centre) / steps)

    down, up = slopes(np.array([-_PROBE, _PROBE]))
    sides = np.array([-1.0, 1.0])
    if np.isnan(up):
        # A proportion of 1 can only go down.
        sides, up = sides[:1], 3 * down - 2 * slopes(np.array([-2 * _PROBE]))[0]
    if not math.isclose(up, down, rel_tol=_KINK_SHARE, abs_tol=_KINK_SIZE) or math.isinf(up):
        return None
    if up == down == 0:
        return 0.0
    probed = float(up + down) / 2
    value, error = _extrapolated(_differences(slopes, sides, function.cost > _COSTLY), len(sides))
    if not abs(value - probed) <= _AGREEMENT * max(1, abs(probed)) ** 3:
        return round(probed, _PROBE_DECIMALS) + 0.0
    sure_decimals = int(-math.log10(max(error, _SETTLED)))
    return round(value, max(sure_decimals, _PROBE_DECIMALS)) + 0.0


def _differences(slopes: Callable[[Array], Array], sides: Array, is_costly: bool) -> Iterator[float]:
    """With the step halved each time. A small model takes all in one batch, and a large one only those asked for."""
    steps = _FIRST_STEP / 2.0 ** np.arange(_HALVINGS)
    for part in np.array_split(steps, len(steps) if is_costly else 1):
        yield from slopes(np.outer(part, sides).ravel()).reshape(len(part), -1).mean(axis=1).tolist()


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
