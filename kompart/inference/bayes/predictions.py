"""What the posterior predicts for the observations that it was made from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import Diagnostic
from kompart.inference import densities
from kompart.inference.bayes.convergence import ENDS
from kompart.inference.bayes.draws import Draws
from kompart.inference.bayes.target import Target
from kompart.inference.streams import Streams

_FEWEST_RUNS, _MOST_RUNS, _WORK = 200, 1000, 50_000
_REPLICATES, _MOST_CELLS = 2000, 2_000_000
"""Of each observation, and of all together."""
_FAR_TOO_OFTEN, _BY_CHANCE = 0.15, 0.001
"""A stream is missed if over this share of it lies outside the 95% band, and chance does that less often than so."""


@dataclass(frozen=True, eq=False)
class Predictions:
    """Each array has rows for 2.5%, 50% and 97.5%, and a column for each point of the streams."""

    streams: Streams
    means: Array
    """Of the mean of an observation."""
    observations: Array
    """Of the observation itself, so with its scatter."""
    warnings: tuple[Diagnostic, ...] = ()
    is_one_step: bool = False
    """Whether each starts from the state that a particle filter has after the earlier observations."""

    @property
    def missed(self) -> dict[str, tuple[int, int]]:
        """For each column that lies outside its band far too often: how often, and its number of observations."""
        points, found = self.streams.points, {}
        is_outside = (points.value < self.observations[0]) | (points.value > self.observations[2])
        for group in self.streams.periods:
            outside, count = int(is_outside[group.points].sum()), len(group.points)
            chance = special.bdtrc(outside - 1, count, 1 - ENDS[1] + ENDS[0])
            if outside > _FAR_TOO_OFTEN * count and chance < _BY_CHANCE:
                found[group.line.column] = outside, count
        return found


def predictions(target: Target, draws: Draws, seed: int) -> Predictions:
    streams, likelihood, rng = target.streams, target.likelihood, np.random.default_rng([seed, 1])
    most = max(_FEWEST_RUNS, min(_REPLICATES, _MOST_CELLS // len(streams.points)))
    rows = draws.spread(min(most, int(np.clip(_WORK / target.cost, _FEWEST_RUNS, _MOST_RUNS))))
    arguments = likelihood.arguments(target.priors.named(rows))
    shares = [ENDS[0], 0.5, ENDS[1]]
    observations = np.empty((3, len(streams.points)))
    for group, own in zip(streams.periods, arguments, strict=True):
        shape = most // len(rows), len(rows), len(group.points)
        drawn = densities.draw(group.family, rng, {key: np.broadcast_to(value, shape) for key, value in own.items()})
        observations[:, group.points] = np.quantile(drawn, shares, axis=(0, 1), method="inverted_cdf")
    means = np.quantile(likelihood.means(arguments), shares, axis=0, method="inverted_cdf")
    return Predictions(streams, means, observations, tuple(likelihood.warnings)[:1])
