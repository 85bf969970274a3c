"""The bootstrap particle filter of Gordon, Salmond and Smith (1993), for a batch of values and seeds.

The particles follow the model to each time with observations, are weighted by the density of those, and are resampled.
The product of the mean weights is an unbiased estimate of the likelihood, with any number of particles.
"""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike

from kompart import limits
from kompart.compiler.distributions import FAMILIES
from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.model import Model
from kompart.diagnostics import Diagnostic, misuse, past_limit
from kompart.inference.filtering.weights import Predicted, Scales, Weights
from kompart.inference.streams import Streams
from kompart.runtime.ensemble.executors import on_threads
from kompart.runtime.ensemble.problem import Problem
from kompart.runtime.particles import paths
from kompart.runtime.particles.cloud import Cloud
from kompart.runtime.particles.places import Particles, Places
from kompart.runtime.particles.starts import initial_state
from kompart.runtime.stochastic.counting import in_counts
from kompart.runtime.stochastic.lattice import between_steps
from kompart.runtime.stochastic.solver import JUMPS_AT_ONCE, whole_start
from kompart.runtime.stochastic.step_warnings import step_warnings
from kompart.runtime.stochastic.ties import ties_of
from kompart.runtime.stoichiometry import Whole

Watcher = Callable[[Cloud, Predicted], None]

METHODS = ("ssa", "tau", "binomial")
_CLOUD_NUMBERS = 250_000
"""Filters share a cloud while its particles carry no more than this, so that it stays in the processor's cache."""
_JUMPS_A_PERSON, _FEWEST_JUMPS_ALLOWED, _MOST_JUMPS_ALLOWED = 100, 1e6, 1e8
"""For each person at the start, and each in the largest observation. Far more jumps than that between two observations
mean that a population has exploded; and with the last number, even one filter would take many minutes."""
_PERCENTAGES = 100.5
"""A population of up to this size, in which a compartment would be rounded to nobody, is no count of individuals."""


@dataclass
class Filtered:
    """Each array's first axis is over the filters. What comes after the end of a filter is NaN."""

    log_likelihood: Array
    """The logarithm of an unbiased estimate. It is −inf if all particles were impossible, or if a run failed."""
    impossible: Whole
    """The position of the observation that no particle could give, or −1."""
    failures: dict[int, Diagnostic] = field(default_factory=dict)
    """By filter, the error of a run that failed, such as one with a negative rate."""
    warnings: tuple[Diagnostic, ...] = ()
    parts: Array | None = None
    """By observation: its log density, given all before it."""
    effective_size: Array | None = None
    """By observation: that of the particles, once they are weighted by all observations of its time."""
    predicted: Array | None = None
    """By observation: its mean, given those of earlier times."""
    means: Array | None = None
    """By time with observations, and place of the state: the mean, given the observations up to that time."""
    particles: Particles | None = None
    """From each filter, one draw of the state at the last observation, given all of them."""

    @staticmethod
    def joined(parts: Sequence[Filtered]) -> Filtered:
        whole, firsts = replace(parts[0]), accumulate((len(part.impossible) for part in parts), initial=0)
        for name, value in vars(parts[0]).items():
            if isinstance(value, np.ndarray):
                setattr(whole, name, np.concatenate([getattr(part, name) for part in parts]))
        whole.failures = {
            first + i: failure
            for first, part in zip(firsts, parts, strict=False)
            for i, failure in part.failures.items()
        }
        whole.warnings = tuple(dict.fromkeys(warning for part in parts for warning in part.warnings))
        if whole.particles is not None:
            whole.particles = Particles.joined([part.particles for part in parts if part.particles is not None])
        return whole


def _refuse_what_cannot_be_counted(model: Model) -> None:
    for line in model.structure.observations:
        for argument in line.distribution.arguments.values():
            in_counts(model.structure, argument, line.span)


class ParticleFilter:
    """It can be pickled, and several threads may run it at once.

    The `streams` may be extended past the data. The filter ends with the data, and a particle that is drawn there
    remembers the starts of the periods that end later.
    """

    def __init__(self, streams: Streams, method: str, dt: float | None, particles: int) -> None:
        if method not in METHODS:
            raise misuse(f"a particle filter has no method '{method}'", "choose ssa, tau or binomial")
        if particles < 1:
            raise misuse(f"'particles' must be 1 or more, and is {particles}")
        self.streams, self.method, self.dt, self.particles = streams, method, dt, particles
        points = streams.points
        self.observations = int(np.count_nonzero(~np.isnan(points.value)))
        """They are the first of the streams' points."""
        last = int(points.end[self.observations - 1])
        self.problem = Problem(streams.model, streams.grid[: last + 1], streams.shown, method, dt=dt)
        self._at = {place: streams.at(place) for place in np.unique(points.end[: self.observations]).tolist()}
        self.times: Array = streams.grid[list(self._at)]
        """Those with observations."""
        self._has_only_counts = all(FAMILIES[stream.family].is_discrete for stream in streams.streams)
        self._plan_periods(last)
        _refuse_what_cannot_be_counted(streams.model)
        places = Places(streams.model, self.problem.system, self._most_open)
        self._numbers = particles * (places.size + max(map(len, self._at.values())))
        self._refuse_what_cannot_be_run()
        self._scales, self._local = Scales(streams, places), threading.local()

    def __reduce__(self) -> tuple[type[ParticleFilter], tuple[object, ...]]:
        return ParticleFilter, (self.streams, self.method, self.dt, self.particles)

    @property
    def most_particles(self) -> int:
        """That a filter of this model and data can have."""
        return min(limits.PARTICLES, limits.PARTICLE_CELLS * self.particles // self._numbers)

    @property
    def most_jumps(self) -> float:
        """Of a particle, from one of the times to the next. The work of fixed steps needs no bound."""
        if self.dt is not None:
            return np.inf
        state = initial_state(self.problem.system, self.streams.model.valuation.numbers)
        people = np.nansum(state) + np.abs(self.streams.points.value[: self.observations]).max()
        allowed = np.clip(_JUMPS_A_PERSON * people, _FEWEST_JUMPS_ALLOWED, _MOST_JUMPS_ALLOWED)
        return float(np.ceil(allowed / JUMPS_AT_ONCE) * JUMPS_AT_ONCE)

    @property
    def cut_steps(self) -> Array:
        """The times at which a report or its period cuts a fixed step in two."""
        return between_steps(self.problem.times, self.dt) if self.dt else np.empty(0)

    def warnings_at(self, values: Mapping[str, Numeric]) -> tuple[Diagnostic, ...]:
        """Whether a counter jumps on its own, or the steps are long beside a stay, at these values."""
        found = tuple(ties_of(self.problem.model.structure).warnings(values))
        if self.dt is None:
            return found
        whole = {**values, **{name: np.rint(values[name]) for name in self.problem.model.compartments}}
        return found + tuple(step_warnings(self.problem.system, whole, self.problem.times[:1], self.dt))

    def _plan_periods(self, last: int) -> None:
        """For each place of the grid: whether periods open there, which earlier places are read, and which for the
        last time."""
        points = self.streams.points
        periods = sorted({(a, b) for a, b in zip(points.start.tolist(), points.end.tolist(), strict=True) if a < b})
        self._opening = {start: end for start, end in periods if start <= last}
        self._read: dict[int, list[int]] = defaultdict(list)
        self._closing: dict[int, list[int]] = defaultdict(list)
        for start, end in periods:
            self._read[end].append(start)
        for start, end in self._opening.items():
            self._closing[end].append(start)
        changes = ((place in self._opening) - len(self._closing[place]) for place in range(last + 1))
        self._most_open = max(accumulate(changes))

    def _refuse_what_cannot_be_run(self) -> None:
        if self.particles > limits.PARTICLES or self._numbers > limits.PARTICLE_CELLS:
            message = (
                f"{self.particles:,} particles of {self._numbers // self.particles:,} numbers are past the limit of "
                f"{limits.PARTICLES:,} particles or {limits.PARTICLE_CELLS:,} numbers"
            )
            raise past_limit(message, "lower --particles, and raise --repeats")
        system, values = self.problem.system, self.streams.model.valuation.numbers
        state = initial_state(system, values)
        if state.max() <= 1 or (state.sum() < _PERCENTAGES and np.any((state > 0) & (np.rint(state) == 0))):
            whole_start(system, values)

    def run(
        self,
        varied: Mapping[str, Array],
        seeds: ArrayLike,
        *,
        details: bool = False,
        means: bool = False,
        draws: bool = False,
        floors: Array | None = None,
        watch: Watcher | None = None,
        threads: int = 1,
        progress: Callable[[int, int], None] | None = None,
    ) -> Filtered:
        """One filter for each seed, which is a whole number below 2⁶⁴, with one value of each `varied` name.

        A filter's result depends on its own values and seed alone. `details` asks for the parts, the effective sizes
        and the predictions; `means` for the filtered means; and `draws` for the particles. A filter whose log-
        likelihood is sure to end below its entry in `floors` may stop early, and then gives −inf. `watch` sees what
        each cloud predicts, before it is weighted.
        """
        seeds = np.asarray(seeds, dtype=np.uint64)
        # Only a probability is sure to be at most 1.
        lowest = floors if floors is not None and self._has_only_counts else np.full(len(seeds), -np.inf)
        size = max(1, min(-(-len(seeds) // threads), _CLOUD_NUMBERS // self._numbers))
        chunks = [slice(first, first + size) for first in range(0, len(seeds), size)]

        def run_chunk(chunk: slice) -> Filtered:
            cloud = self._cloud(len(seeds[chunk]))
            cloud.start({name: np.asarray(values, dtype=float)[chunk] for name, values in varied.items()}, seeds[chunk])
            with np.errstate(all="ignore"):
                return self._filter(cloud, details, means, draws, lowest[chunk], watch)

        if len(chunks) == 1:
            return run_chunk(chunks[0])
        self._cloud(size)  # Compiles once, and not in each thread.
        parts = []
        for chunk, part in zip(chunks, on_threads(run_chunk, chunks, threads), strict=True):
            parts.append(part)
            if progress:
                progress(min(chunk.stop, len(seeds)), len(seeds))
        return Filtered.joined(parts)

    def _cloud(self, groups: int) -> Cloud:
        cloud: Cloud | None = getattr(self._local, "cloud", None)
        if cloud is None or cloud.groups != groups:
            cloud = self._local.cloud = Cloud(self.problem, groups, self.particles, self._most_open, self.most_jumps)
        return cloud

    def _filter(
        self, cloud: Cloud, details: bool, means: bool, draws: bool, floors: Array, watch: Watcher | None
    ) -> Filtered:
        found = Filtered(np.zeros(cloud.groups), np.full(cloud.groups, -1))
        if details:
            found.parts, found.effective_size, found.predicted = np.full((3, cloud.groups, self.observations), np.nan)
        if means:
            found.means = np.full((cloud.groups, len(self.times), self.problem.system.size), np.nan)
        uniforms = cloud.uniforms(len(self.problem.times) + 1)
        for place in range(len(self.problem.times)):
            if place:
                cloud.move()
            if place in self._at and cloud.is_live.any():
                predicted = self._scales.arguments(cloud, place, self._read[place])
                if watch:
                    watch(cloud, predicted)
                cloud.resample(self._weigh(cloud, place, predicted, found), uniforms[place])
                cloud.is_live[found.log_likelihood < floors] = False
            # A draw must have its time and its open periods, even if it does not exist.
            if not draws and not cloud.is_live.any():
                break
            for start in self._closing[place]:
                cloud.release(self.problem.times.item(start))
            if place in self._opening:
                cloud.keep()
        found.log_likelihood[~cloud.is_live] = -np.inf
        found.failures, found.warnings = cloud.failures, cloud.warnings
        found.particles = cloud.drawn(uniforms[-1]) if draws else None
        return found

    def _weigh(self, cloud: Cloud, place: int, predicted: Predicted, found: Filtered) -> Array:
        """Adds this time to what has been `found`, and gives the weights."""
        points = self._at[place]
        logs = self._scales.log_densities(cloud, predicted, points, found.predicted)
        logs = np.cumsum(logs, axis=2) if len(points) > 1 else logs
        weights = Weights.of(logs[..., -1])
        found.log_likelihood += weights.log_mean
        if found.parts is not None and found.effective_size is not None and found.predicted is not None:
            so_far = [Weights.of(logs[..., i]).log_mean for i in range(len(points) - 1)]
            found.parts[:, points] = np.diff(np.column_stack([*so_far, weights.log_mean]), prepend=0)
            found.effective_size[:, points] = weights.effective_size[:, None]
            for table in (found.parts, found.effective_size, found.predicted):
                table[~cloud.is_live, points[0] :] = np.nan
        if not weights.total.all():
            for group in np.flatnonzero(cloud.is_live & (weights.total == 0)):
                found.impossible[group] = points[np.argmax(logs[group].max(axis=0) == -np.inf)]
                cloud.is_live[group] = False
        if found.means is not None:
            sums = (cloud.state.reshape(-1, *weights.relative.shape) * weights.relative).sum(axis=2)
            found.means[:, self.times.searchsorted(cloud.time)] = np.where(
                cloud.is_live, sums / weights.total, np.nan
            ).T
        return weights.relative

    def go_on(
        self,
        particles: Particles,
        times: Array,
        varied: Mapping[str, Array],
        seeds: ArrayLike,
        model: Model | None = None,
    ) -> paths.Paths:
        """One run from each particle to these later times, under the filter's model or another scenario of it."""
        times = np.union1d(particles.time, times)
        return paths.go_on(
            replace(self.problem, model=model or self.problem.model, times=times), particles, varied, seeds
        )
