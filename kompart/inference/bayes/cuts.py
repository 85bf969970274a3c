"""A distribution that is cut to a range, and the scale on which that range has no ends."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import special

from kompart.compiler.distributions import FAMILIES
from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.inference import densities

_LOST_IN_ROUNDING = 1e-12
"""A difference of two probabilities that is below this share of them has hardly a correct digit."""
_FURTHEST = 690.0
"""The logarithm of a distance from an end is kept within this, so that the distance is still a float."""


class Cut:
    """All arrays broadcast. Call it where NumPy's errors are ignored.

    The coordinate is the logit between two ends, the logarithm of the distance from a single end, or the value itself.
    A whole number k stands for all of k ≤ x < k + 1, so that it too has a continuous coordinate.
    """

    def __init__(self, family: str, arguments: densities.Arguments, low: Numeric, high: Numeric) -> None:
        self.family, self.arguments, self.is_discrete = family, arguments, FAMILIES[family].is_discrete
        supports: dict[str, tuple[Numeric, Numeric]] = {
            "normal": (-np.inf, np.inf),
            "uniform": (arguments.get("low"), arguments.get("high")),
            "beta": (0.0, 1.0),
        }
        first, last = supports.get(family, (0.0, arguments.get("n", np.inf)))
        self.low, self.high = np.maximum(low, first), np.minimum(high, last)
        if self.is_discrete:
            self.low, self.high = np.ceil(self.low), np.floor(self.high) + 1
        self._has_low, self._has_high = bool(np.isfinite(self.low).any()), bool(np.isfinite(self.high).any())

    def stratum(self, position: int) -> Cut:
        """Of one whose arrays are by stratum, and the same for all sets."""

        def own(values: Numeric) -> Numeric:
            return np.ravel(values)[position if np.size(values) > 1 else 0]

        arguments = {name: own(values) for name, values in self.arguments.items()}
        return Cut(self.family, arguments, own(self.low), own(self.high) - self.is_discrete)

    def values(self, z: Array) -> tuple[Array, Array]:
        """And the logarithms of their slopes."""
        if self._has_low and self._has_high:
            width = self.high - self.low
            near = width * special.expit(-np.abs(z))
            x = np.where(z < 0, self.low + near, self.high - near)
            log_slope = np.log(width) - np.abs(z) - 2 * np.log1p(np.exp(-np.abs(z)))
        elif self._has_low or self._has_high:
            x, log_slope = self.low + np.exp(z) if self._has_low else self.high - np.exp(z), z
        else:
            x, log_slope = z, np.zeros_like(z)
        return np.minimum(np.floor(x), self.high - 1) if self.is_discrete else x, log_slope

    def coordinates(self, x: Array, within: Numeric = 0.5) -> Array:
        """`within` is the place of a whole number in its unit. NaN outside the range."""
        x = x + within if self.is_discrete else x
        above, below = (np.clip(np.log(gap), -_FURTHEST, _FURTHEST) for gap in (x - self.low, self.high - x))
        if self._has_low:
            return np.asarray(above - below if self._has_high else above)
        return np.asarray(below if self._has_high else x)

    @cached_property
    def _signs(self) -> Numeric:
        """−1 where the range lies in the upper tail of a normal. Its mirror image has probabilities with all digits."""
        if self.family not in ("normal", "lognormal"):
            return 1.0
        return np.where(densities.cdf(self.family, self.low, self.arguments) > 0.5, -1.0, 1.0)

    def _mirrored(self, x: Numeric) -> Numeric:
        if self.family == "normal":
            return np.where(self._signs < 0, 2 * self.arguments["mean"] - x, x)
        if self.family == "lognormal":
            return np.where(self._signs < 0, np.exp(2 * self.arguments["meanlog"]) / x, x)
        return x

    @cached_property
    def _shares(self) -> tuple[Array, Array]:
        """The distribution function at both ends."""
        low, high = (self._mirrored(end - self.is_discrete) for end in (self.low, self.high))
        return densities.cdf(self.family, low, self.arguments), densities.cdf(self.family, high, self.arguments)

    @cached_property
    def log_mass(self) -> Array:
        """Of the range. NaN where it is empty, or too small to be found."""
        first, last = self._shares
        mass = self._signs * (last - first)
        return np.where(mass > _LOST_IN_ROUNDING * np.maximum(first, last), np.log(mass), np.nan)

    def log_density(self, x: Array) -> Array:
        """Normalised over the range."""
        found = densities.log_density(self.family, x, self.arguments) - self.log_mass
        return np.where((x >= self.low) & (x <= self.high - self.is_discrete) & (found < np.inf), found, -np.inf)

    def share(self, x: Array) -> Array:
        """The distribution function, of which `quantile` is the inverse."""
        first, last = self._shares
        return np.asarray((densities.cdf(self.family, self._mirrored(x), self.arguments) - first) / (last - first))

    def quantile(self, share: Array) -> Array:
        first, last = self._shares
        found = self._mirrored(densities.quantile(self.family, first + share * (last - first), self.arguments))
        return np.asarray(np.clip(found, self.low, self.high - self.is_discrete))
