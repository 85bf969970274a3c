"""Where a chain may go next: a random walk, or a draw from a mixture of t distributions that fits earlier draws."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.runtime.matrices import Flags

_WALK = 2.56
"""Times the posterior's scale, over the root of the dimension: the best step with a noisy likelihood (Sherlock et al.
2015)."""
_SHORT_STEP, _SHORT_SHARE = 0.3, 0.3
"""So many steps are so much shorter, for a posterior that is curved, or narrower than the covariance says."""
_FREEDOM = 5
"""Of each t. Its tails must be heavier than the posterior's, or a chain would stick there."""
_WIDE, _WIDE_SHARE = 2.0, 0.1
"""For the same reason, this share comes from one t over all the draws, with so many times their scale."""
_MOST_COMPONENTS, _EM_STEPS, _MOST_FITTED = 6, 12, 2000
_DRAWS_A_NAME = 10
"""So many distinct draws for each free value, and one more, can be trusted with a covariance."""
_WORTH_A_COMPONENT = 0.02
"""The gain in the mean log density of draws that were not fitted. Less than this would not show in the acceptance."""


def _distinct(z: Array) -> int:
    return len(np.unique(z[:, 0]))


def _covariance(deviations: Array, weights: Array, earlier: Array) -> Array:
    """The `earlier` one counts as a few more draws, so that the result is never singular."""
    count = len(earlier) / 2
    return np.asarray(((deviations.T * weights) @ deviations + count * earlier) / (weights.sum() + count))


@dataclass(frozen=True)
class Mixture:
    """Of multivariate t distributions. Each array's first axis is over the components."""

    shares: Array
    centres: Array
    factors: Array
    """The Cholesky factors of their scale matrices."""

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        chosen = rng.choice(len(self.shares), count, p=self.shares)
        steps = rng.standard_normal((count, self.centres.shape[1]))
        steps *= np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))
        return np.asarray(self.centres[chosen] + np.einsum("nij,nj->ni", self.factors[chosen], steps))

    def log_density(self, z: Array) -> Array:
        """Up to a constant that depends on the dimension alone."""
        return np.asarray(np.logaddexp.reduce(self._parts(z), axis=0))

    def _parts(self, z: Array) -> Array:
        whitened = (z - self.centres[:, None]) @ np.linalg.inv(self.factors).mT
        heights = np.log(self.shares) - np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)
        falls = (_FREEDOM + z.shape[1]) / 2 * np.log1p(np.square(whitened).sum(axis=2) / _FREEDOM)
        return np.asarray(heights[:, None] - falls)

    @staticmethod
    def fitted(z: Array, components: int, pooled: Array, rng: np.random.Generator) -> Mixture:
        """By turns, as in the EM algorithm: the draws are shared out, and each component takes its draws' moments."""
        factor, weight = np.linalg.cholesky(pooled), _distinct(z) / len(z)
        shares, centres = np.full(components, 1 / components), z[rng.choice(len(z), components)]
        found = Mixture(shares, centres, np.stack([factor] * components))
        for _ in range(_EM_STEPS if components > 1 else 1):
            parts = found._parts(z)
            weights = weight * np.exp(parts - np.logaddexp.reduce(parts, axis=0))
            weights = weights[weights.sum(axis=1) > weight / components / 2]
            totals = weights.sum(axis=1)
            centres = weights @ z / totals[:, None]
            scales = [_covariance(z - centre, own, pooled) for centre, own in zip(centres, weights, strict=True)]
            found = Mixture(totals / totals.sum(), centres, np.linalg.cholesky(np.array(scales)))
        return found


def _straightened(z: Array, columns: Flags) -> tuple[Array, Array]:
    """With these logits turned into logarithms of the shares; and the logarithm of the Jacobian."""
    return np.where(columns, -np.logaddexp(0, -z), z), -np.logaddexp(0, z[:, columns]).sum(axis=1)


def _to_straighten(z: Array, logits: Flags) -> Flags:
    """The data often fix only a product, such as a reporting probability times the susceptible share. That ridge is
    straight in logarithms and bent in logits. Each column takes the scale on which a normal fits the draws better."""

    def fit(columns: Flags) -> float:
        points, jacobian = _straightened(z, columns)
        return float(jacobian.mean() - np.linalg.slogdet(np.atleast_2d(np.cov(points.T)))[1] / 2)

    chosen = logits if _distinct(z) > _DRAWS_A_NAME * (z.shape[1] + 1) else np.zeros_like(logits)
    for column in np.flatnonzero(chosen):
        chosen = max(chosen & (np.arange(len(chosen)) != column), chosen, key=fit)
    return chosen


def _components(z: Array, pooled: Array, rng: np.random.Generator) -> int:
    """As many as help to predict each half of the draws from the other."""
    halves, scores = np.array_split(z, 2), []
    most = min(_MOST_COMPONENTS, _distinct(z) // (_DRAWS_A_NAME * (z.shape[1] + 1)))
    if most < 2:
        return 1
    for count in range(1, most + 1):
        fits = [Mixture.fitted(half, count, pooled, rng) for half in halves]
        score = np.mean([fit.log_density(half).mean() for fit, half in zip(fits, halves[::-1], strict=True)])
        scores.append(score - _WORTH_A_COMPONENT * count)
    return int(np.argmax(scores)) + 1


class Proposals:
    """Fitted once to draws on the unconstrained scale, and never changed."""

    def __init__(self, z: Array, earlier: Array, logits: Flags, rng: np.random.Generator) -> None:
        """Rows of `z` that are alike, such as those of one chain, stand together. `earlier` is a covariance.

        `logits` are the columns of the values that have two ends.
        """
        z = z[:: math.ceil(len(z) / _MOST_FITTED)]
        weights, self._logits = np.full(len(z), _distinct(z) / len(z)), logits
        self.centre: Array = z.mean(axis=0)
        self.covariance = pooled = _covariance(z - self.centre, weights, earlier)
        self._factor = np.linalg.cholesky(pooled)
        self._wide = Mixture(np.ones(1), self.centre[None], _WIDE * self._factor[None])
        self._straight = _to_straighten(z, logits)
        points = _straightened(z, self._straight)[0]
        if self._straight.any():
            pooled = np.atleast_2d(np.cov(points.T))
        self._mixture = Mixture.fitted(points, _components(points, pooled, rng), pooled, rng)

    def refitted(self, z: Array, rng: np.random.Generator) -> Proposals:
        return Proposals(z, self.covariance, self._logits, rng)

    def independent(self, rng: np.random.Generator, count: int) -> Array:
        """A share above 1 is drawn again, which changes the density only by a constant."""
        found = np.empty((0, len(self.centre)))
        while len(found) < count:
            z = self._mixture.draw(rng, count)
            with np.errstate(all="ignore"):
                z = np.where(self._straight, z - np.log(-np.expm1(z)), z)
            z = np.where(rng.random((count, 1)) < _WIDE_SHARE, self._wide.draw(rng, count), z)
            found = np.vstack([found, z[np.isfinite(z).all(axis=1)]])
        return found[:count]

    def log_density(self, z: Array) -> Array:
        """Of the independent proposals, up to a constant."""
        points, jacobian = _straightened(z, self._straight)
        own = self._mixture.log_density(points) + jacobian + math.log(1 - _WIDE_SHARE)
        return np.asarray(np.logaddexp(own, self._wide.log_density(z) + math.log(_WIDE_SHARE)))

    def walk(self, z: Array, rng: np.random.Generator) -> Array:
        """A step is as likely as its reverse."""
        lengths = np.where(rng.random((len(z), 1)) < _SHORT_SHARE, _SHORT_STEP, 1) * _WALK / math.sqrt(z.shape[1])
        return np.asarray(z + lengths * (rng.standard_normal(z.shape) @ self._factor.T))

    def squared_lengths(self, steps: Array) -> Array:
        """Of each row, in standard deviations."""
        return np.asarray(np.square(np.linalg.solve(self._factor, steps.T)).sum(axis=0))
