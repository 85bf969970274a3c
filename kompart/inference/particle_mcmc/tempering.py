"""Finds where the chains should start, by sequential Monte Carlo from the prior (Duan and Fulop 2015).

A population of points is resampled and moved while the power of the likelihood rises from 0 to 1. Where most filters
end at an impossible observation, it is first led to points whose filters get further. None of this enters the answer.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.indices import whole_name
from kompart.diagnostics import ModelError
from kompart.inference.bayes.priors import Priors
from kompart.inference.particle_mcmc.moves import sweep
from kompart.inference.particle_mcmc.posterior import NoisyPosterior, States, Target
from kompart.inference.particle_mcmc.proposals import Proposals
from kompart.runtime.ensemble.problem import Problem
from kompart.runtime.matrices import Flags
from kompart.runtime.particles.resampling import resample_in_numpy
from kompart.runtime.stoichiometry import Whole

_POINTS, _POINTS_A_NAME, _FROM_THE_PRIOR = 256, 24, 4
"""The population, at least; and how many times as many points are first drawn from the prior."""
_MOST_STAGES, _SWEEPS = 100, 2
_DISPERSED = 0.25
"""At this temperature, a normal posterior is twice as wide. Half of the chains start from one that is no higher."""
_REPEATED, _TOO_NOISY, _HOPELESS = 48, 0.25, 0.02
"""So many points are proposed again as they are. If a smaller share of them is accepted, the particles are doubled.
At the last share, the population no longer moves."""
_EXPLODED = 1e6
"""A population that grows tenfold and past this size takes an exact run too many jumps for a mere search."""


class Tempering:
    def __init__(self, posterior: NoisyPosterior, most_particles: int, tell: Callable[[], None]) -> None:
        self._posterior, self._most_particles, self._tell = posterior, most_particles, tell
        self._rng, self._filter = posterior.rng, posterior.filters.filter
        self._size = max(_POINTS, _POINTS_A_NAME * len(posterior.priors.names))

    def run(self, chains: int) -> tuple[States, States, Proposals]:
        """The chains' starts, the last population, and proposals that fit it."""
        z = self._posterior.priors.draw(self._rng, _FROM_THE_PRIOR * self._size)
        self._proposals = Proposals(z, np.diag(z.var(axis=0)), _logits(self._posterior.priors), self._rng)
        z = np.vstack([z, _own(self._posterior.priors)])
        states = self._made_possible(self._posterior.at(z[self._stay_small(z)]))
        temperature, wide = 0.0, states[np.flatnonzero(np.isfinite(states.log_likelihood))]
        for _ in range(_MOST_STAGES):
            rise = _rise(states.log_likelihood, 1 - temperature)
            temperature = 1.0 if rise == 1 - temperature else temperature + rise
            states = self._resampled(states, _weights(states.log_likelihood, rise))
            states, can_move = self._moved(states, Target(temperature))
            wide = states if temperature <= _DISPERSED else wide
            if temperature == 1 or not can_move:
                break
        starts = self._some(states, (chains + 1) // 2).followed_by(self._some(wide, chains // 2))
        return starts, states, self._proposals.refitted(states.z, self._rng)

    def _stay_small(self, z: Array) -> Flags:
        """By the ODEs. A vague prior on a rate of birth holds values that no exact run would finish with."""
        streams, everything = self._filter.streams, np.ones(len(z), dtype=bool)
        flows = streams.model.structure.flows
        if self._filter.method != "ssa" or all(sum(flow.changes.values()) <= 0 for flow in flows):
            return everything
        problem = Problem(streams.model, self._filter.problem.times, rtol=1e-3)
        is_small = []
        for part in np.array_split(z, _FROM_THE_PRIOR * 4):
            totals = problem.run(np.arange(len(part)), self._posterior.priors.values(part)).rows.sum(axis=2)
            is_small.append(totals.max(axis=1) < np.maximum(_EXPLODED, 10 * totals[:, 0]))
        return np.concatenate(is_small) if any(map(np.any, is_small)) else everything

    def _made_possible(self, states: States) -> States:
        """Until a quarter of a population has a likelihood. Each stage keeps the points whose filters got furthest."""
        reach, everything = -1, self._filter.observations
        for _ in range(_MOST_STAGES):
            ranked = np.sort(states.reached)[::-1]
            if ranked[0] < 0 or np.count_nonzero(ranked == everything) >= self._size // 4:
                break
            further = ranked[ranked > reach]
            is_stalled = reach >= 0 and len(further) < self._size // 16
            if is_stalled and not self._more_particles(4) and not len(further):
                break
            if len(further) and (not is_stalled or self._posterior.particles == self._most_particles):
                reach = int(further[: self._size // 4][-1])
            weights = np.where(states.reached >= reach, 1.0, 0.0)
            states, _ = self._moved(self._resampled(states, weights), Target(reach=reach))
        if states.reached.max() < everything:
            raise self._no_start(int(states.reached.max()))
        return states

    def _no_start(self, point: int) -> ModelError:
        streams = self._filter.streams
        if point < 0:
            failure = self._posterior.first_failure or self._posterior.overwork
            assert failure
            return ModelError(failure)
        name, points = streams.streams[streams.points.stream[point]].name, streams.points
        what = (
            f"no particle could give the value {points.value[point]:.12g} of '{name}' at t = {points.time[point]:g}, "
            f"at any values that the search tried, with up to {self._posterior.particles:,} particles in a filter"
        )
        remedy = "check the cell and the priors; observe it with negbin, which has no upper limit; or raise --particles"
        return streams.fault(point, what, remedy)

    def _more_particles(self, factor: int) -> bool:
        before = self._posterior.particles
        self._posterior.filters.use(min(factor * before, self._most_particles))
        return self._posterior.particles > before

    def _some(self, states: States, count: int) -> States:
        distinct = np.unique(states.z, axis=0, return_index=True)[1]
        return states[self._rng.choice(distinct, count, replace=len(distinct) < count)]

    def _resampled(self, states: States, weights: Array) -> States:
        ancestors = np.empty(len(states) + 1)
        resample_in_numpy(weights[None], self._rng.random(1), ancestors)
        return states[ancestors[_spaced(len(states), self._size)].astype(np.int64)]

    def _moved(self, states: States, target: Target) -> tuple[States, bool]:
        """And whether the estimates are steady enough for more stages."""
        some = states[_spaced(len(states), _REPEATED)]
        gains = target.log_density(self._posterior.at(some.z)) - target.log_density(some)
        accepted = float(np.exp(np.minimum(gains, 0)).mean())
        has_more = accepted < _TOO_NOISY and self._more_particles(2)
        if has_more and target.reach is None:
            states = self._posterior.refreshed(states)
        self._proposals = self._proposals.refitted(states.z, self._rng)
        for _ in range(_SWEEPS):
            *_, states = sweep(self._posterior, states, self._proposals, 1, target)
            self._tell()
        return states, has_more or accepted > _HOPELESS


def _own(priors: Priors) -> Array:
    """The model's own values as one more point, or as none if the priors do not admit them."""
    z = priors.coordinates(priors.own[None])
    return np.asarray(z[np.isfinite(priors.log_density(z))])


def _logits(priors: Priors) -> Flags:
    ended = {name for name, cut in priors.steady.items() if np.all(np.isfinite(cut.high - cut.low))}
    return np.array([whole_name(name) in ended for name in priors.names])


def _spaced(among: int, count: int) -> Whole:
    return np.arange(count) * among // count


def _weights(logs: Array, power: float) -> Array:
    return np.asarray(np.exp(power * (logs - logs.max())))


def _rise(logs: Array, most: float) -> float:
    """The step of the temperature that halves the effective number of the points with a likelihood, by bisection."""

    def is_mild(power: float) -> bool:
        weights = _weights(logs, power)
        return bool(weights.sum() ** 2 >= np.square(weights).sum() * np.isfinite(logs).sum() / 2)

    if is_mild(most):
        return most
    low, high = most * 1e-30, most
    for _ in range(16):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if is_mild(middle) else (low, middle)
    return low
