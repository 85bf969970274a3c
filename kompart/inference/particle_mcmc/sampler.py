"""Warms the chains up, and then runs them with a fixed proposal and a fixed number of particles until they converge."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import Diagnostic, ModelError
from kompart.inference.bayes import convergence
from kompart.inference.bayes.convergence import Marginal, varying
from kompart.inference.bayes.draws import Draws
from kompart.inference.bayes.posterior import Posterior
from kompart.inference.bayes.priors import Priors
from kompart.inference.filtering.bootstrap import ParticleFilter
from kompart.inference.particle_mcmc import tuning
from kompart.inference.particle_mcmc.filters import Filters
from kompart.inference.particle_mcmc.moves import sweep
from kompart.inference.particle_mcmc.posterior import NoisyPosterior, States
from kompart.inference.particle_mcmc.proposals import Proposals
from kompart.inference.particle_mcmc.tempering import Tempering
from kompart.inference.particle_mcmc.trace import Trace, acceptance, longest_stay
from kompart.inference.streams import Streams
from kompart.runtime.ensemble.executors import connected

ESS = 2000
"""The Monte Carlo error of a mean is then 1/45 of the posterior's standard deviation."""
_ESS_A_CHAIN, _FEWEST_CHAINS, _MOST_CHAINS = 125, 4, 16
"""R-hat comes below 1.01 at about 100 effective draws in each chain, so more chains than this gives would run on."""
MOST_CHOSEN = 10_000
"""Particles. A user may ask for more."""
_SEARCH_SHARE = 8
"""The search for the starts has many filters at once, so it takes at most one in so many of those."""
_WINDOWS = (64, 128, 256, 512, 1024)
"""The moves of each chain between two fits of the proposals, in the warm-up."""
_ESS_TO_FIT, _RHAT_TO_FIT = 15, 1.15
"""A window ends the warm-up if it has so many effective draws for each free value and one more, and this R-hat."""
_MOST_INDEPENDENT = 7
"""Proposals for each step of the random walk. The walk reaches what the mixture has missed."""
_MOST_WORK, _FEWEST_ALLOWED, _MOST_ALLOWED = 2e9, 500, 50_000
"""Particles times observations, over all kept draws; and the bounds that this keeps to, in draws of a chain."""
_HOPELESS, _HOPELESS_DRAWS = 10, 100
"""If the most particles that are chosen are so many times too few, a short run shows that as well as a long one."""
_FIRST_CHECK, _LEAST_GROWTH = 200, 1.2
"""The draws of each chain at the first check of convergence, and their factor from one check to the next."""
_STARTED, _WARMED, _FILTERS_TO_START = 0.1, 0.3, 4000
"""For the progress: shares of the work, and the usual number of filters in the first half of the search."""
_STICKY_DRAWS, _STICKY_SHARE, _MOST_RESTARTS = 100, 0.1, 2
"""A chain has stuck if it stood still for so many draws, and for this share of all."""
_DISTINCT_FOR_MODES = 1000
"""The test for separate modes counts a repeated draw once, and says nothing with much fewer."""
_MOST_OVERWORKED = 0.05
"""If a larger share of the proposals need too many jumps, the posterior itself reaches that bound."""


@dataclass(frozen=True)
class Settings:
    """What is None is chosen."""

    method: str
    dt: float | None
    seed: int
    particles: int | None = None
    chains: int | None = None
    ess: int | None = None
    most_steps: int | None = None
    """Of each chain, with its warm-up."""
    threads: int = 1
    scheduler: str | None = None

    @property
    def wanted_ess(self) -> int:
        return self.ess or ESS

    @property
    def chain_count(self) -> int:
        return self.chains or min(max(self.wanted_ess // _ESS_A_CHAIN, _FEWEST_CHAINS), _MOST_CHAINS)


@dataclass(frozen=True, eq=False)
class Chains:
    """The posterior, and how it came about."""

    posterior: Posterior
    settings: Settings
    filter: ParticleFilter
    noise: tuning.Noise
    warm_up: int
    """The steps of each chain before its draws."""
    acceptance: float
    longest_stay: int
    filters: int
    """In all, with the search and the warm-up."""
    failures: int
    first_failure: Diagnostic | None
    overworked: int
    """Among the proposals for the draws. The last are those whose particles needed too many jumps."""

    @property
    def draws(self) -> int:
        """Of each chain."""
        return int(self.posterior.draws.values.shape[1])

    @property
    def missed_ess(self) -> int:
        """The effective sample size that was wanted, or 0 if it was reached."""
        wanted = self.settings.wanted_ess
        return wanted if _least_ess(self.posterior.marginals) < wanted else 0

    @property
    def is_sticky(self) -> bool:
        return _is_sticky(self.longest_stay, self.draws)


def _is_sticky(stay: int, draws: int) -> bool:
    return stay > max(_STICKY_DRAWS, _STICKY_SHARE * draws)


def sample(
    streams: Streams,
    priors: Priors,
    settings: Settings,
    report: Callable[[float], None] = lambda share: None,
    extended: Streams | None = None,
) -> Chains:
    """`report` gets the share of the work that is done. For a forecast, the filters need the `extended` streams.

    Ctrl-C ends the run with the draws so far. Before there are any, it is raised.
    """
    particles = tuning.FEWEST_PARTICLES if settings.particles is None else settings.particles
    own = ParticleFilter(extended or streams, settings.method, settings.dt, particles)
    with connected(settings.scheduler) if settings.scheduler else nullcontext() as cluster:
        filters = Filters(own, settings.threads, cluster)
        target = NoisyPosterior(priors, filters, np.random.default_rng(settings.seed))
        return _Sampler(streams, target, settings, report).run()


class _Sampler:
    _states: States
    _proposals: Proposals
    _noise: tuning.Noise

    def __init__(
        self, streams: Streams, target: NoisyPosterior, settings: Settings, report: Callable[[float], None]
    ) -> None:
        self._streams, self._target, self._settings, self._report = streams, target, settings, report
        self._most_particles = settings.particles or min(MOST_CHOSEN, target.filters.filter.most_particles)
        self._independent, self._steps, self._share = 1, 0, 0.0
        self._kept: tuple[Trace, ParticleFilter, tuning.Noise, int] | None = None

    def run(self) -> Chains:
        try:
            self._warm_up(self._start())
            restarts = 0
            while True:
                trace, posterior = self._sample(may_restart=restarts < _MOST_RESTARTS)
                if posterior:
                    return self._result(posterior)
                self._warm_up_again(trace.arrays()[0])
                restarts += 1
        except KeyboardInterrupt:
            if self._kept is None:
                raise
            return self._result(self._posterior(self._kept[0]).interrupted())

    def _tell(self, share: float = 0.0) -> None:
        searched = _STARTED * self._target.count / (self._target.count + _FILTERS_TO_START)
        self._share = max(self._share, share, searched)
        self._report(self._share)

    def _start(self) -> Array:
        most = self._settings.particles or max(1, self._most_particles // _SEARCH_SHARE)
        self._target.filters.use(min(tuning.FEWEST_PARTICLES, most))
        search = Tempering(self._target, most, self._tell)
        self._states, population, self._proposals = search.run(self._settings.chain_count)
        return population.z

    @property
    def _left_to_warm_up(self) -> float:
        return (self._settings.most_steps or math.inf) / 2 - self._steps

    @property
    def _is_hopeless(self) -> bool:
        return self._settings.particles is None and self._noise.excess > _HOPELESS

    def _warm_up(self, pool: Array) -> None:
        """The last window has the particles that the draws will have."""
        for length in _WINDOWS:
            if self._settings.particles:
                self._target.filters.use(self._settings.particles)
                self._noise = tuning.measured(self._target, pool, self._proposals)
            else:
                self._noise = tuning.tuned(self._target, pool, self._proposals, self._most_particles, self._tell)
            z, is_first = self._window(int(min(length, self._left_to_warm_up))), length == _WINDOWS[0]
            # The first window holds the way in from the dispersed starts.
            pool = _pooled(z[:, z.shape[1] // 2 :] if is_first else z)
            self._proposals = self._proposals.refitted(pool, self._target.rng)
            is_spent = self._left_to_warm_up < length or 2 * length > self._allowed()
            if is_spent or (not is_first and _is_settled(z)):
                break

    def _warm_up_again(self, z: Array) -> None:
        """A chain sticks where the proposals are too rare, or where the filter is too noisy."""
        target = self._target
        self._proposals = self._proposals.refitted(_pooled(z), target.rng)
        if target.particles < self._most_particles and tuning.is_noisy_at(target, longest_stay(z)[1]):
            target.filters.use(min(2 * target.particles, self._most_particles))
            self._noise = tuning.measured(target, _pooled(z), self._proposals)
        self._window(_WINDOWS[0])

    def _window(self, length: int) -> Array:
        """By chain and draw. It also finds how many independent proposals pay, by the distance that each kind moves."""
        self._states, independent = self._target.refreshed(self._states), max(1, self._independent)
        points = [self._states.z]
        for _ in range(length // (independent + 1)):
            for states in self._sweep(independent):
                points.append(states.z)
            self._steps += independent + 1
            self._tell(_STARTED + (_WARMED - _STARTED) * self._steps / (self._steps + _WINDOWS[0]))
        jumps = self._proposals.squared_lengths(_pooled(np.diff(points, axis=0)))
        jumps = jumps.reshape(-1, independent + 1, len(self._states))
        walked, leapt = jumps[:, 0].mean(), jumps[:, 1:].mean()
        self._independent = min(round(leapt / walked), _MOST_INDEPENDENT) if walked else 1
        return np.stack(points[1:], axis=1)

    def _sweep(self, independent: int) -> list[States]:
        found = list(sweep(self._target, self._states, self._proposals, independent))
        self._states = found[-1]
        return found

    def _allowed(self) -> int:
        """The draws of each chain, at most."""
        if self._settings.most_steps:
            return self._settings.most_steps - self._steps
        if self._is_hopeless:
            return _HOPELESS_DRAWS
        work = len(self._states) * self._target.particles * self._target.filters.filter.observations
        return min(max(int(_MOST_WORK / work), _FEWEST_ALLOWED), _MOST_ALLOWED)

    def _sample(self, may_restart: bool) -> tuple[Trace, Posterior | None]:
        """There is no posterior if a chain has stuck. The draws so far then count as more warm-up."""
        target, trace, allowed, wanted = self._target, Trace(), self._allowed(), self._settings.wanted_ess
        target.failures, target.first_failure, target.overworked = 0, None, 0
        planned, expected = min(_FIRST_CHECK, allowed), float(min(5 * _FIRST_CHECK, allowed))
        while True:
            while len(trace) < planned:
                independent = min(self._independent, allowed - len(trace) - 1)
                for states in self._sweep(independent):
                    trace.add(states)
                self._kept = trace, target.filters.filter, self._noise, self._steps
                self._tell(_WARMED + (1 - _WARMED) * len(trace) / max(expected, len(trace)))
            if target.overwork and target.overworked > _MOST_OVERWORKED * len(trace) * len(self._states):
                raise ModelError(target.overwork)
            posterior, distinct = self._posterior(trace), acceptance(trace.arrays()[0]) * len(trace) * len(self._states)
            # R0 takes longer to work out, so it waits until the free values are done.
            ess = _least_ess(posterior.parameters.values())
            if ess >= wanted and all(each.has_converged for each in varying(posterior.parameters.values())):
                ess = _least_ess(posterior.marginals)
                if ess >= wanted and posterior.converged and distinct >= _DISTINCT_FOR_MODES:
                    return trace, posterior
            if len(trace) >= allowed:
                return trace, posterior
            has_room = may_restart and self._left_to_warm_up >= len(trace) + _WINDOWS[0]
            if has_room and _is_sticky(longest_stay(trace.arrays()[0])[0], len(trace)):
                self._steps += len(trace)
                return trace, None
            growth = max(wanted / max(ess, 1), _LEAST_GROWTH)
            planned = min(math.ceil(min(growth, 2) * len(trace)), allowed)
            expected = min(_LEAST_GROWTH * growth * len(trace), allowed)

    def _posterior(self, trace: Trace) -> Posterior:
        priors, (z, log_likelihood) = self._target.priors, trace.arrays()
        values, log_prior, _ = priors.evaluate(_pooled(z))
        values, log_prior = values.reshape(z.shape), log_prior.reshape(log_likelihood.shape)
        draws = Draws(priors.names, values, log_likelihood, log_prior, ends=trace.ends())
        return Posterior(self._streams, priors, draws)

    def _result(self, posterior: Posterior) -> Chains:
        assert self._kept is not None
        trace, particle_filter, noise, warm_up = self._kept
        z = trace.arrays()[0]
        return Chains(
            posterior,
            self._settings,
            particle_filter,
            noise,
            warm_up,
            acceptance=acceptance(z),
            longest_stay=longest_stay(z)[0],
            filters=self._target.count,
            failures=self._target.failures,
            first_failure=self._target.first_failure,
            overworked=self._target.overworked,
        )


def _least_ess(marginals: Iterable[Marginal]) -> float:
    return min((each.ess or 0 for each in varying(marginals)), default=math.inf)


def _pooled(z: Array) -> Array:
    return z.reshape(-1, z.shape[-1])


def _is_settled(z: Array) -> bool:
    enough = _ESS_TO_FIT * (z.shape[-1] + 1)
    return all(
        (each.ess or 0) >= enough and (each.rhat or math.inf) < _RHAT_TO_FIT for each in convergence.marginals(z)
    )
