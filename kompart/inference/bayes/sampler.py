"""Samples the posterior under the model's equations, until it has converged or the counted work runs out.

Tempering gives the first walkers. A warm-up fits the proposals to their draws, in windows that double in length. Then
the proposals stay fixed, and only the draws from there on are kept. Each walker is a chain.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.diagnostics import Diagnostic
from kompart.inference.bayes import charts, convergence, mixtures, offers
from kompart.inference.bayes.draws import Draws
from kompart.inference.bayes.posterior import Posterior
from kompart.inference.bayes.target import Target
from kompart.inference.bayes.tempering import first_walkers
from kompart.inference.bayes.walkers import Independence, Walkers, Weights, plausible, walk
from kompart.runtime.ensemble.problem import MOST_LANES

AMPLE_ESS = 10_000
"""The ends of a 95% interval are then right to about 0.03 of a standard deviation, or 0.05 in a long tail."""
_WORK_FOR_AMPLE = 1e6
"""No more work than this is spent on an effective sample that is larger than convergence needs."""
_MOST_WORK = 3e7
_FEWEST_STEPS, _MOST_STEPS = 2_000, 20_000
"""The bounds of the limit on the steps that the work sets."""
_CHEAP = 50
"""Where a run costs less, a call costs more than its runs do, and so more walkers are nearly free."""
_MANY_WALKERS, _WALKERS_FOR_EACH = 64, 3
_FEWEST_WALKERS = 8
"""R-hat needs chains of a certain length, however many there are, so the slowest runs get few."""
_POPULATION, _MEMBERS_FOR_EACH, _SPARING = 256, 32, 4
"""The size of a population in the tempering: at least, and for each free value. Costly runs divide it by the third."""
_FIRST_WINDOW, _SETTLED = 48, 20
"""The warm-up ends with a window that is this many autocorrelation times long."""
_TIMES_FOR_RHAT = 130
"""R-hat is about 1 + τ/n in chains of n draws with the autocorrelation time τ, so it needs over 100 τ."""
_ASTRAY = 1.05
"""With a larger R-hat where 1.01 was expected, the warm-up had not seen the whole posterior, and it goes on."""
_MOST_KEPT = 1000
"""Draws of each chain. Past this, every second one is dropped."""
_MOST_COMPONENTS = 16
_WORK_AHEAD = 2048
"""In a batch of this much work, the call itself costs little."""
_STAGES = (0.3, 0.4)
"""The shares of the progress bar at which the tempering and the warm-up end."""
_PLAUSIBLE = 0.001
"""A failed run matters if the proposals are denser there than at this share of the draws."""


@dataclass(frozen=True)
class Sampling:
    """How the draws were made."""

    warm_up: int
    steps: int
    """Of each walker, in the warm-up and after it."""
    most_steps: int
    runs: int
    wanted_ess: float
    failed_early: float
    """The share of the runs that failed in the search for the posterior."""
    failed_nearby: int
    """The runs that failed after the warm-up, at values like those of the draws."""
    failure: Diagnostic | None


class _Trace:
    """The walkers after each step, or after every so many."""

    def __init__(self, steps: Iterator[Walkers], most: int) -> None:
        self._steps, self._most, self._every = steps, most, 1
        self.kept: list[Walkers] = []
        self.length = 0

    def extend(self, length: int, progress: Callable[[int], None]) -> None:
        for walkers in islice(self._steps, length - self.length):
            self.length, self.last = self.length + 1, walkers
            if self.length % self._every == 0:
                self.kept.append(walkers)
            if len(self.kept) > self._most:
                self.kept, self._every = self.kept[1::2], 2 * self._every
            progress(self.length)

    @property
    def z(self) -> Array:
        """By walker, draw and name."""
        return np.stack([walkers.z for walkers in self.kept], axis=1)

    def autocorrelation_time(self) -> float:
        """In steps, roughly and for the slowest name, from how much the means of the walkers' halves differ."""
        z, half = self.z, len(self.kept) // 2
        means = np.vstack([z[:, :half].mean(axis=1), z[:, half:].mean(axis=1)])
        ratios = means.var(axis=0) / np.maximum(z.var(axis=(0, 1)), np.finfo(float).tiny)
        return max(1.0, float(ratios.max()) * self.length / 2)


class Sampler:
    def __init__(
        self, target: Target, seed: int, ess: int | None, most_steps: int | None, progress: Callable[[float], None]
    ) -> None:
        self._target, self._rng, self._ess, self._progress = target, np.random.default_rng(seed), ess, progress
        size, is_cheap = len(target.priors.names), target.cost < _CHEAP
        group = _FEWEST_WALKERS if target.is_slow else MOST_LANES
        self._count = group * math.ceil(max(_MANY_WALKERS * is_cheap, _WALKERS_FOR_EACH * size) / group)
        self._population = max(_POPULATION, _MEMBERS_FOR_EACH * size) // (1 if is_cheap else _SPARING)
        affordable = int(np.clip(_MOST_WORK / (target.cost * self._count), _FEWEST_STEPS, _MOST_STEPS))
        self._most_steps = most_steps or affordable * math.ceil((ess or 1) / AMPLE_ESS)
        self._most_kept = max(_MOST_KEPT, 4 * (ess or 0) // self._count)
        self._warm_up, self._share, self._wanted = 0, 0.5, float(ess or 0)
        self._traces: list[_Trace] = []

    def run(self) -> tuple[Posterior, Sampling]:
        """After Ctrl-C it gives the latest draws, marked as interrupted; if there are none yet, Ctrl-C goes through."""
        target = self._target
        walkers = first_walkers(target, self._population, self._rng, lambda done: self._progress(done * _STAGES[0]))
        self._failed_early, self._failed_first = target.failures / target.runs, target.failed[:1]
        try:
            posterior = self._sampled(self._pooled(walkers))
        except KeyboardInterrupt:
            if not any(trace.kept for trace in self._traces):
                raise
            is_long = len(self._traces[-1].kept) >= convergence.FEWEST_DRAWS
            latest = self._traces[-1] if is_long else max(self._traces, key=lambda trace: len(trace.kept))
            posterior = self._posterior(latest, interrupted=True)
        return posterior, self._account(posterior)

    def _pooled(self, walkers: Walkers) -> Walkers:
        """Lets the populations mix, and takes the walkers from them. Their modes are offered from then on."""
        self._chart = charts.straightest(self._target.priors, walkers.z)
        u = self._chart.from_priors(walkers.z)
        walkers = Walkers(u, walkers.parts + np.outer(self._chart.to_priors(u)[1], [1, 0]))
        distinct, self._least = len(np.unique(u[:, 0])), plausible(walkers.parts[:, 0])
        self._all_modes = mixtures.fitted(u, distinct, _MOST_COMPONENTS)
        self._fit(u, distinct)
        trace = self._trace(walkers)
        trace.extend(4, lambda _: None)
        self._traces.clear()
        return trace.last[self._rng.choice(len(walkers), self._count, replace=False)]

    def _fit(self, u: Array, independent: float) -> None:
        forms = offers.Forms(self._target.priors, self._chart)
        self._mixture = offers.fitted(forms, u, independent, _MOST_COMPONENTS, self._rng, self._all_modes)

    def _parts(self, u: Array, least: Numeric) -> Array:
        z, jacobian = self._chart.to_priors(u)
        parts = self._target(z, least - jacobian)
        parts[:, 0] += jacobian
        return parts

    def _trace(self, walkers: Walkers) -> _Trace:
        self._least = min(self._least, plausible(walkers.parts[:, 0]))
        ahead = max(1, int(_WORK_AHEAD / (self._target.cost * len(walkers))))
        self._independence = Independence(Weights(self._mixture, self._least), self._rng, ahead)
        steps = walk(walkers, self._parts, self._independence, self._share, self._rng)
        self._traces = [*self._traces[-1:], _Trace(steps, self._most_kept)]
        self._target.failed.clear()
        return self._traces[-1]

    def _learn(self, trace: _Trace) -> float:
        """Fits the proposals to a trace, which becomes warm-up. Gives its autocorrelation time."""
        time, z = trace.autocorrelation_time(), trace.z[:, len(trace.kept) // 4 :]
        points = self._rng.permutation(z.reshape(-1, z.shape[-1]))[: mixtures.MOST_FITTED]
        self._fit(points, self._count * trace.length / time)
        if (acceptance := self._independence.acceptance) is not None:
            # An independent draw that is taken is worth many steps to a place nearby, which free stuck walkers.
            self._share = float(np.clip(math.sqrt(acceptance) + 0.1, 0.2, 0.85))
        self._warm_up += trace.length
        return time

    def _sampled(self, walkers: Walkers) -> Posterior:
        window = min(_FIRST_WINDOW, self._most_steps // 2)
        while True:
            trace = self._trace(walkers)
            trace.extend(window, lambda _: self._progress(_STAGES[0]))
            time, walkers, window = self._learn(trace), trace.last, 2 * window
            if trace.length < _SETTLED * time and self._warm_up + window <= self._most_steps // 2:
                continue
            trace = self._trace(walkers)
            if posterior := self._until_converged(trace, time):
                return posterior
            self._learn(trace)
            walkers, window = trace.last, min(window, (self._most_steps - self._warm_up) // 4)

    def _until_converged(self, trace: _Trace, time: float) -> Posterior | None:
        """None if the warm-up should go on."""
        affordable = _WORK_FOR_AMPLE / (self._target.cost * time)
        self._wanted = self._ess or float(np.clip(affordable, convergence.LEAST_ESS, AMPLE_ESS))
        most = self._most_steps - self._warm_up
        length = max(time * self._wanted / self._count, _TIMES_FOR_RHAT * (time - 1), _FIRST_WINDOW)
        while True:
            length = min(math.ceil(length), most)
            trace.extend(length, lambda done: self._progress(_STAGES[1] + (1 - _STAGES[1]) * done / length))  # noqa: B023
            posterior = self._posterior(trace)
            judged = convergence.varying(posterior.parameters.values())
            if all(each.has_converged for each in judged):
                judged = convergence.varying(posterior.marginals)
            rhat = max((each.rhat or math.inf for each in judged), default=math.inf)
            ess = min((each.least_ess for each in judged), default=0.0)
            if not self._ess and length * self._count * self._target.cost >= _WORK_FOR_AMPLE:
                self._wanted = convergence.LEAST_ESS
            if length == most or (ess >= self._wanted and posterior.converged):
                return posterior
            if rhat > _ASTRAY and 4 * length <= most:
                return None
            wanted = max(self._wanted, convergence.LEAST_ESS)
            shortfall = max((rhat - 1) / (convergence.LARGEST_RHAT - 1), wanted / max(ess, 1))
            length *= float(np.clip(1.1 * shortfall, 1.2, 2))

    def _posterior(self, trace: _Trace, interrupted: bool = False) -> Posterior:
        z, priors = trace.z, self._target.priors
        x, log_prior, _ = priors.evaluate(self._chart.to_priors(z.reshape(-1, z.shape[-1]))[0])
        log_likelihood = np.stack([walkers.parts[:, 1] for walkers in trace.kept], axis=1)
        draws = Draws(priors.names, x.reshape(z.shape), log_likelihood, log_prior.reshape(z.shape[:2]), interrupted)
        return Posterior(self._target.streams, priors, draws)

    def _account(self, posterior: Posterior) -> Sampling:
        target, nearby = self._target, []
        if target.failed:

            def density(z: Array) -> Array:
                return self._mixture.log_density(self._chart.from_priors(z))

            least = np.quantile(density(target.priors.coordinates(posterior.draws.spread(4000))), _PLAUSIBLE)
            nearby = [z for z, own in zip(target.failed, density(np.array(target.failed)), strict=True) if own > least]
        failure = next((target.reason(z) for z in (*nearby, *self._failed_first)), None)
        steps, most = self._traces[-1].length, self._most_steps
        return Sampling(self._warm_up, steps, most, target.runs, self._wanted, self._failed_early, len(nearby), failure)
