"""What a search for the maximum likelihood needs of each family: its Fisher information, and a way off its cliffs."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from scipy import special

from kompart.compiler.distributions import FAMILIES
from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.inference import densities

SCATTER_ARGUMENTS = ("sd", "sdlog", "size")
"""They leave a distribution where it is."""

_LEAST_MEAN = 1e-300
"""Keeps a logarithm finite."""
_LARGEST_CHANCE = 1 - 1e-16
_ROUNDING_VARIANCE = 1 / 12
_ROOT_TWO = math.sqrt(2)


def place_and_spread(family: str, arguments: Mapping[str, Array]) -> tuple[Numeric, Numeric, Numeric, Numeric]:
    """Two coordinates in which the Fisher information is about diagonal, and then the root of that in each.

    It only steers the search, so a normal approximation serves where the exact one is an endless sum.
    """
    values = [arguments[name] for name in FAMILIES[family].arguments]
    a, b = values[0], values[-1]
    match family:
        case "normal" | "lognormal" | "rounded_normal":
            sd = np.sqrt(b * b + _ROUNDING_VARIANCE) if family == "rounded_normal" else b
            return a, np.log(sd), 1 / sd, _ROOT_TWO
        case "exponential":
            return np.log(a), 0 * a, 1.0, 0.0
        case "gamma":
            return np.log(a / b), np.log(a), np.sqrt(a), np.sqrt(np.maximum(a * a * special.polygamma(1, a) - a, 0.5))
        case "beta":
            return a / (a + b), np.log(a + b), (a + b) * np.sqrt((a + b + 1) / (a * b)), 1 / _ROOT_TWO
        case "uniform":
            return (a + b) / 2, np.log(b - a), 1 / (b - a), 1.0
        case "poisson":
            return a, 0 * a, 1 / np.sqrt(a), 0.0
        case "negbin":
            return a, 1 / b, 1 / np.sqrt(a + a * a / b), a / (1 + a / b) / _ROOT_TWO
    misses = 1 - np.minimum(b, _LARGEST_CHANCE)
    return a * b, np.log(misses), 1 / np.sqrt(a * b * misses), np.sqrt(np.minimum(1, a * b) / 2)


def softened(family: str, x: Array, arguments: Mapping[str, Array]) -> tuple[Array, list[Array]]:
    """Log densities that go on smoothly where x is impossible, and by how much x is beyond each wall of its support.

    Where all of those are below 0 and no mean is 0, the densities are the true ones.
    """
    if family in ("poisson", "negbin"):
        return densities.log_density(family, x, {**arguments, "mean": np.maximum(arguments["mean"], _LEAST_MEAN)}), []
    if family == "uniform":
        low, high = arguments["low"], arguments["high"]
        inside = densities.log_density(family, (low + high) / 2, arguments) + 0 * x
        return inside, [(low - x) / (high - low), (x - high) / (high - low)]
    if family == "binomial":
        n, (_, p) = np.maximum(arguments["n"], _LEAST_MEAN), densities.admitted(family, arguments)
        p = np.clip(p, _LEAST_MEAN, _LARGEST_CHANCE)
        slope = special.digamma(x + 1) - special.digamma(1) + np.log1p(-p)
        found = densities.log_density(family, x, {"n": np.maximum(n, x), "p": p}) + slope * np.minimum(n - x, 0)
        return found, [np.where(x > 0, np.sqrt(x) * (np.log(x) - np.log(n)), -1.0)]
    return densities.log_density(family, x, arguments), []
