"""What a stochastic fit predicts for each observation, from the filtered state one step before.

Runs from the start would say less: many of them die out, or peak at another time, even under the right values.
"""

from __future__ import annotations

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.inference import densities
from kompart.inference.bayes.convergence import ENDS
from kompart.inference.bayes.posterior import Posterior
from kompart.inference.bayes.predictions import Predictions
from kompart.inference.filtering.bootstrap import ParticleFilter
from kompart.inference.filtering.weights import Predicted
from kompart.runtime.particles.cloud import Cloud

_FILTERS, _MOST_PARTICLES, _MOST_CELLS = 200, 10, 2_000_000
"""So many draws get a filter, and so many of its particles are looked at, unless there are very many observations."""


def one_step_predictions(posterior: Posterior, fitted: ParticleFilter, seed: int) -> Predictions:
    streams, draws, rng = posterior.streams, posterior.draws, np.random.default_rng([seed, 1])
    own, rows = ParticleFilter(streams, fitted.method, fitted.dt, fitted.particles), draws.spread(_FILTERS)
    count = min(max(_MOST_CELLS // (len(rows) * len(streams.points)), 1), _MOST_PARTICLES)
    seen: list[list[Array]] = [[] for _ in range(len(streams.points))]

    def watch(cloud: Cloud, predicted: Predicted) -> None:
        groups = np.repeat(np.flatnonzero(cloud.is_live), count)
        particles = rng.integers(cloud.particles, size=len(groups))
        for periods, arguments in predicted:
            shape = cloud.groups, cloud.particles, len(periods.points)
            chosen = {name: np.broadcast_to(value, shape)[groups, particles] for name, value in arguments.items()}
            both = np.array([densities.mean(periods.family, chosen), densities.draw(periods.family, rng, chosen)])
            for position, point in enumerate(periods.points):
                seen[point].append(both[..., position])

    found = own.run(posterior.priors.named(rows), rng.integers(2**64, size=len(rows), dtype=np.uint64), watch=watch)
    bands = np.full((3, 2, len(seen)), np.nan)
    for point, parts in enumerate(seen):
        both = np.hstack([np.empty((2, 0)), *parts])
        if (both := both[:, ~np.isnan(both).any(axis=0)]).size:
            bands[..., point] = np.quantile(both, [ENDS[0], 0.5, ENDS[1]], axis=1, method="inverted_cdf")
    likeliest = posterior.priors.model_at(draws.rows[np.argmax(draws.log_likelihood + draws.log_prior)])
    warnings = found.warnings[:1] + own.warnings_at(likeliest.valuation.numbers)
    return Predictions(streams, bands[:, 0], bands[:, 1], warnings, is_one_step=True)
