"""Chooses the number of particles from the variance of the estimated log-likelihood.

The variance falls as one over the particles. A chain gives the most for its work when the variance is about 1 at the
posterior's centre (Doucet et al. 2015). With a random walk, up to 3.3 does as well (Sherlock et al. 2015).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import ModelError
from kompart.inference.particle_mcmc.posterior import NoisyPosterior
from kompart.inference.particle_mcmc.proposals import Proposals

AT_THE_CENTRE, AT_TYPICAL_DRAWS = 1.0, 3.3
"""The variances that are aimed at. The second holds for all but the noisiest of the typical draws."""
FEWEST_PARTICLES = 32
"""Fewer would save little, since a filter has other costs too."""
_TYPICAL, _REPEATS, _CENTRES = 10, 12, 6
"""So many typical draws get so many filters each, and so do so many draws near the centre."""
_ENDED = 0.2
"""The share of the filters that may give a likelihood of 0."""
_NEAR_ENOUGH, _WASTEFUL = 1.3, 0.3
"""A variance from so few filters is uncertain by a fifth, and the efficiency is flat near its best."""
_MOST_GROWTH, _MOST_ROUNDS, _WHOLE_LANES = 3, 8, 16


@dataclass(frozen=True)
class Noise:
    """Of the log-likelihood, with so many particles."""

    particles: int
    centre: float
    typical: float
    """The variances of the filters that came to the end. Each is infinite if hardly any did."""
    ended: float
    """The share of the filters that gave a likelihood of 0."""
    culprits: tuple[int, ...]
    """The observations that cause most of it, the worst first."""

    @property
    def excess(self) -> float:
        """So many times the particles would meet the aims."""
        return max(self.centre / AT_THE_CENTRE, self.typical / AT_TYPICAL_DRAWS, self.ended / _ENDED)

    @property
    def is_too_large(self) -> bool:
        return self.excess > AT_TYPICAL_DRAWS / AT_THE_CENTRE


def _variance(logs: Array) -> float:
    """From the upper half, which for a normal gives the same. A chain sticks at an estimate that is too high, whereas
    one that is far too low, as when nearly all particles die out, costs only a single rejection."""
    finite = logs[np.isfinite(logs)]
    if len(finite) < 2:
        return math.inf
    return float(2 * np.square(np.maximum(finite - np.median(finite), 0)).sum() / (len(finite) - 1))


def measured(posterior: NoisyPosterior, z: Array, proposals: Proposals) -> Noise:
    """`z` holds draws. Those nearest to their mean stand for the centre, since the mean may lie off a curved ridge."""
    distinct = np.unique(z, axis=0)
    nearest = np.resize(np.argsort(proposals.squared_lengths(distinct - proposals.centre)), _CENTRES)
    points = np.vstack([distinct[nearest], posterior.rng.choice(z, _TYPICAL)])
    found = posterior.filtered(np.repeat(points, _REPEATS, axis=0), details=True)
    logs = found.log_likelihood.reshape(-1, _REPEATS)
    # More particles would only fail more often.
    if len(found.failures) > _ENDED * logs.size:
        raise ModelError(found.failures[min(found.failures)])
    variances = list(map(_variance, logs))
    centre, typical = float(np.mean(variances[:_CENTRES])), sorted(variances[_CENTRES:])[-2]
    typical = max(typical, centre)
    assert found.parts is not None
    parts = np.ma.masked_invalid(found.parts.reshape(*logs.shape, -1))
    ends = np.bincount(found.impossible[found.impossible >= 0], minlength=parts.shape[2]) / logs.size
    blame = np.ma.filled(parts.var(axis=1).mean(axis=0), 0) / AT_THE_CENTRE + ends / _ENDED
    worst = np.argsort(-blame, kind="stable")
    culprits = worst[: np.searchsorted(blame[worst].cumsum(), blame.sum() / 2) + 1]
    culprits, ended = culprits[blame[culprits] > 0], (int(np.isinf(logs).sum()) - len(found.failures)) / logs.size
    return Noise(posterior.particles, centre, typical, ended, tuple(culprits.tolist()))


def is_noisy_at(posterior: NoisyPosterior, point: Array) -> bool:
    logs = posterior.filtered(np.tile(point, (2 * _REPEATS, 1))).log_likelihood
    return _variance(logs) > _NEAR_ENOUGH * AT_THE_CENTRE or bool(np.isinf(logs).mean() > _ENDED)


def tuned(posterior: NoisyPosterior, z: Array, proposals: Proposals, most: int, tell: Callable[[], None]) -> Noise:
    """Sets the filter's particles, to `most` at most."""
    noise = measured(posterior, z, proposals)
    for attempt in range(_MOST_ROUNDS):
        tell()
        if noise.excess <= _NEAR_ENOUGH and (attempt or noise.excess >= _WASTEFUL):
            break
        wanted = _WHOLE_LANES * math.ceil(noise.particles * min(noise.excess, _MOST_GROWTH) / _WHOLE_LANES)
        posterior.filters.use(min(max(wanted, FEWEST_PARTICLES), most))
        if posterior.particles == noise.particles:
            break
        noise = measured(posterior, z, proposals)
    return noise
