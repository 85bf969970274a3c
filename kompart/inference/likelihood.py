"""The ways in which data may scatter around a model."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from kompart.compiler.expressions.evaluate import Array
from kompart.inference import densities
from kompart.runtime.matrices import Flags

KINDS = ("squares", "poisson", "negbin")
DISPERSIONS = (1e-3, 1e6)
"""The range of k in the variance μ + μ²/k. At the top, counts are as good as Poisson."""

_CONFIDENCE_TAIL, _UPPER_TAIL, _NORMAL_QUANTILE = 0.05, 0.975, 1.96
"""All for intervals of 95%."""
_LEAST_MEAN, _LEAST_SQUARES = 1e-30, 1e-300
"""They keep logarithms finite."""
_CLOSE, _NEGATIVE = 1e-5, 1e-8
"""A mean within this share of its count has a deviance that is mostly rounding; and one is negative, and not only the
solver's error, below this share of the largest."""
_LOG_DISPERSION_TOLERANCE = 1e-7
"""The likelihood is level at its best, so k can be found to about the root of rounding."""
_SOLVER_NOISE = 1e-13
"""As a share of the data's own sum of squares. Data with no noise at all would leave only this."""


def _share_of_squares(count: int, free: int) -> float:
    return float(special.stdtrit(count - free, _UPPER_TAIL)) ** 2 / (count - free)


def allowed_fall(count: int, free: int, estimates_scatter: bool) -> float:
    """Of a log-likelihood within a 95% interval, with so many observations and free values in their means.

    Where the scatter is estimated too, this is the likelihood ratio that Student's t gives for normal data.
    """
    if estimates_scatter:
        return count * math.log1p(_share_of_squares(count, free)) / 2
    return float(special.chdtri(1, _CONFIDENCE_TAIL)) / 2


@dataclass(frozen=True)
class Likelihood:
    kind: str
    observed: Array

    def residuals(self, means: Array, k: float) -> Array:
        """Signed roots of each row's deviance, so that least squares maximises the likelihood at a given k."""
        y, mu = self.observed, np.maximum(means, _LEAST_MEAN)
        if self.kind == "squares":
            return means - y
        rest = mu - y if self.kind == "poisson" else (y + k) * np.log1p((mu - y) / (y + k))
        return np.asarray(np.sign(mu - y) * np.sqrt(2 * np.maximum(special.xlogy(y, y / mu) + rest, 0)))

    def slopes(self, means: Array, k: float) -> Array:
        """Of each residual by its mean."""
        if self.kind == "squares":
            return np.ones(len(means))
        y, mu = self.observed, np.maximum(means, _LEAST_MEAN)
        variance, residuals = mu + mu**2 / k, self.residuals(means, k)
        is_close = np.abs(mu - y) <= _CLOSE * mu
        slopes = np.where(is_close, variance**-0.5, (mu - y) / variance / np.where(is_close, 1, residuals))
        return np.where(means > _LEAST_MEAN, slopes, 0.0)

    def impossible(self, means: Array) -> Flags:
        """The counts that have no chance with these means."""
        if self.kind == "squares":
            return np.zeros(len(means), dtype=bool)
        is_negative = means < -_NEGATIVE * max(1.0, float(np.abs(means).max()))
        return np.asarray(is_negative | ((self.observed > 0) & (means <= _LEAST_MEAN)))

    def value(self, means: Array, k: float) -> float:
        """The sum of squares, or the negative log-likelihood."""
        y, mu = self.observed, np.maximum(means, _LEAST_MEAN)
        if self.kind == "squares":
            return float(np.sum((means - y) ** 2))
        return -float(densities.log_density(self.kind, np.rint(y), {"mean": mu, "size": k}).sum())

    def dispersion(self, means: Array) -> float:
        if self.kind != "negbin":
            return math.inf
        ends = math.log(DISPERSIONS[0]), math.log(DISPERSIONS[1])
        counts, mu = np.rint(self.observed), np.maximum(means, _LEAST_MEAN)

        def loss(log_k: float) -> float:
            return -float(densities.negative_binomial(counts, mu, math.exp(log_k)).sum())

        with np.errstate(all="ignore"):
            found = optimize.minimize_scalar(loss, bounds=ends, options={"xatol": _LOG_DISPERSION_TOLERANCE})
        return math.exp(found.x)

    def allowance(self, best: float, free: int) -> float:
        """By how much the value may exceed its best within a 95% interval."""
        if self.kind == "squares":
            return max(best, self.noise, _LEAST_SQUARES) * _share_of_squares(len(self.observed), free)
        return allowed_fall(len(self.observed), free, estimates_scatter=self.kind == "negbin")

    @property
    def noise(self) -> float:
        """What the solver's own error may add to a sum of squares."""
        return _SOLVER_NOISE * float(self.observed @ self.observed) if self.kind == "squares" else 0.0

    def estimated(self, free: int) -> int:
        """How many values a fit estimates, with the scatter if that is unknown."""
        return free if self.kind == "poisson" else free + 1

    def aic(self, best: float, free: int) -> float:
        count = len(self.observed)
        if self.kind == "squares":
            return count * (math.log(2 * math.pi * max(best, _LEAST_SQUARES) / count) + 1) + 2 * self.estimated(free)
        return 2 * best + 2 * self.estimated(free)

    def scatter(self, means: Array, k: float, deviation: float) -> tuple[Array, Array]:
        """Where 95% of observations fall around these means."""
        if self.kind == "squares":
            return means - _NORMAL_QUANTILE * deviation, means + _NORMAL_QUANTILE * deviation
        return densities.central_range(self.kind, {"mean": np.maximum(means, 0), "size": k})
