"""The ways in which data may scatter around a model."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from kompart.compiler.expressions.evaluate import Array

KINDS = ("squares", "poisson", "negbin")
DISPERSIONS = (1e-3, 1e6)
"""The range of k in the variance μ + μ²/k. At the top, counts are as good as Poisson."""

_LEAST_MEAN = 1e-30


@dataclass(frozen=True)
class Loss:
    kind: str
    observed: Array

    def residuals(self, means: Array, k: float) -> Array:
        """Signed roots of each row's deviance, so that least squares maximises the likelihood at a given k."""
        y, mu = self.observed, np.maximum(means, _LEAST_MEAN)
        if self.kind == "squares":
            return means - y
        rest = mu - y if self.kind == "poisson" else (y + k) * np.log1p((mu - y) / (y + k))
        return np.asarray(np.sign(mu - y) * np.sqrt(2 * np.maximum(special.xlogy(y, y / mu) + rest, 0)))

    def value(self, means: Array, k: float) -> float:
        """The sum of squares, or the negative log-likelihood."""
        y, mu = self.observed, np.maximum(means, _LEAST_MEAN)
        if self.kind == "squares":
            return float(np.sum((means - y) ** 2))
        if self.kind == "poisson":
            return float(np.sum(mu - y * np.log(mu) + special.gammaln(y + 1)))
        ways = -special.betaln(k, y + 1) - np.log(y + k)
        return float(np.sum(k * np.log1p(mu / k) + y * np.log1p(k / mu) - ways))

    def dispersion(self, means: Array) -> float:
        if self.kind != "negbin":
            return math.inf
        ends = math.log(DISPERSIONS[0]), math.log(DISPERSIONS[1])
        found = optimize.minimize_scalar(lambda s: self.value(means, math.exp(s)), bounds=ends, options={"xatol": 1e-7})
        return math.exp(found.x)

    def allowance(self, best: float, free: int) -> float:
        """By how much the value may exceed its best within a 95% interval.

        Where the scatter is estimated too, Student's t allows for that. For the negative binomial this is the
        likelihood ratio that it gives for normal data.
        """
        if self.kind == "poisson":
            return float(special.chdtri(1, 0.05)) / 2
        count = len(self.observed)
        share = float(special.stdtrit(count - free, 0.975)) ** 2 / (count - free)
        if self.kind == "negbin":
            return count * math.log1p(share) / 2
        # Data with no noise at all would leave only the solver's own.
        return max(best, 1e-13 * float(self.observed @ self.observed), 1e-300) * share

    def aic(self, best: float, free: int) -> float:
        count = len(self.observed)
        if self.kind == "squares":
            return count * (math.log(2 * math.pi * max(best, 1e-300) / count) + 1) + 2 * (free + 1)
        return 2 * best + 2 * (free + (self.kind == "negbin"))

    def scatter(self, means: Array, k: float, deviation: float) -> tuple[Array, Array]:
        """Where 95% of observations fall around these means."""
        from scipy import stats

        if self.kind == "squares":
            return means - 1.96 * deviation, means + 1.96 * deviation
        mu = np.maximum(means, 1e-12)
        law = stats.poisson(mu) if self.kind == "poisson" else stats.nbinom(k, k / (k + mu))
        return np.asarray(law.ppf(0.025)), np.asarray(law.ppf(0.975))
