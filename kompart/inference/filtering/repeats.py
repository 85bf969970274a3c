"""One estimate of the likelihood from repeated filters, with its standard error."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from kompart import limits
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.indices import element_names
from kompart.diagnostics import ModelError, misuse, past_limit
from kompart.inference.filtering.bootstrap import ParticleFilter
from kompart.inference.pointwise import Pointwise
from kompart.runtime.ensemble.executors import cores
from kompart.runtime.ensemble.problem import Problem
from kompart.runtime.particles.starts import initial_state, is_rounded, rounded_state
from kompart.runtime.stoichiometry import Whole

FEW_PARTICLES = 10
"""With a smaller effective sample size, the mean weight rests on the luck of a few particles."""
LARGE_SPREAD = 1.5
"""Past this standard deviation of single filters, the mean of a few of them is usually too low, and so is its error."""
_COVERED = 0.975


@dataclass(frozen=True)
class Repeated:
    filter: ParticleFilter
    seed: int
    each: Array
    """The log-likelihood of each filter."""
    log_likelihood: float
    """The logarithm of their mean likelihood."""
    standard_error: float | None
    pointwise: Pointwise
    """Its parts add up to the whole. Its effective sample size is the mean of the filters that got so far."""
    filtered: dict[str, Array]
    """If asked for, each compartment's filtered mean at the times with observations."""
    impossible: Whole
    """By filter, the observation that none of its particles could give, or −1."""

    @property
    def spread(self) -> float:
        """The standard deviation among the filters that came to the end."""
        finite = self.each[np.isfinite(self.each)]
        return float(np.std(finite, ddof=1)) if len(finite) > 1 else 0.0

    @property
    def collapsed(self) -> list[int]:
        """The observations at which few particles had weight."""
        assert self.pointwise.ess is not None
        return np.flatnonzero(self.pointwise.ess < FEW_PARTICLES).tolist()

    @property
    def rounded(self) -> dict[str, tuple[float, float]]:
        """Each initial value that rounding has changed, and what it became."""
        model, system = self.filter.problem.model, self.filter.problem.system
        state = initial_state(system, model.valuation.numbers)
        whole = rounded_state(model, system, model.valuation.numbers, {})
        places = np.flatnonzero(is_rounded(state) | (whole != np.rint(state))).tolist()
        return {system.stoichiometry.compartment_at(i): (float(state[i]), float(whole[i])) for i in places}


def log_mean(logs: Array) -> Array:
    """Over the first axis."""
    return np.asarray(np.logaddexp.reduce(logs, axis=0) - math.log(len(logs)))


def standard_error(logs: Array) -> float | None:
    """Of `log_mean`, by the jackknife. It is widened by Student's t, so that ±1.96 of it is a 95% interval.

    There is none with fewer than two filters that came to the end.
    """
    count = len(logs)
    if np.count_nonzero(np.isfinite(logs)) < 2:
        return None
    without = np.array([log_mean(np.delete(logs, i)) for i in range(count)])
    widening = special.stdtrit(count - 1, _COVERED) / special.ndtri(_COVERED)
    return float(math.sqrt(count - 1) * np.std(without) * widening)


def _weighted(values: Array, logs: Array) -> Array:
    """The mean over the filters, each by its likelihood so far, as if their particles were those of one filter."""
    weights = np.exp(logs - logs.max(axis=0))
    return np.asarray(np.where(weights > 0, weights * values, 0).sum(axis=0) / weights.sum(axis=0))


def repeated(
    particle_filter: ParticleFilter,
    repeats: int,
    seed: int,
    threads: int | None,
    means: bool,
    progress: Callable[[int, int], None] | None,
) -> Repeated:
    """At the model's own values. A run that fails is an error, and so is an observation that ends the last filter."""
    if repeats < 1:
        raise misuse(f"'repeats' must be 1 or more, and is {repeats}")
    problem, streams = particle_filter.problem, particle_filter.streams
    cells = particle_filter.observations + (len(particle_filter.times) * problem.system.size if means else 0)
    if repeats > limits.FILTERS or repeats * cells > limits.PARTICLE_CELLS:
        message = (
            f"{repeats:,} filters with {cells:,} results each are past the limit of {limits.FILTERS:,} filters "
            f"or {limits.PARTICLE_CELLS:,} numbers"
        )
        raise past_limit(message, "lower --repeats, and raise --particles")
    observed = (name for periods in streams.periods for name in periods.parameters)
    problem.model.require_values((*problem.system.names, *problem.model.compartments, *observed))
    seeds = np.random.SeedSequence(seed).generate_state(repeats, np.uint64)
    found = particle_filter.run({}, seeds, details=True, means=means, threads=threads or cores(), progress=progress)
    if found.failures:
        raise ModelError(found.failures[min(found.failures)])
    if np.all(found.impossible >= 0):
        raise _ended(particle_filter, int(found.impossible.max()), repeats)
    assert found.parts is not None
    assert found.effective_size is not None
    assert found.predicted is not None
    so_far = np.cumsum(np.where(np.isnan(found.parts), -np.inf, found.parts), axis=1)
    ends = streams.points.end[: particle_filter.observations]
    before = np.column_stack([np.zeros(repeats), so_far])[:, ends.searchsorted(ends)]
    after = so_far[:, ends.searchsorted(np.unique(ends), "right") - 1]
    with np.errstate(all="ignore"):
        totals, is_reached = log_mean(so_far), ~np.isnan(found.effective_size)
        parts = np.diff(totals, prepend=0)
        sizes = np.nansum(found.effective_size, axis=0) / is_reached.sum(axis=0)
        predicted = _weighted(found.predicted, before)
        filtered = {} if found.means is None else _by_compartment(problem, _weighted(found.means, after[..., None]))
    each, warnings = so_far[:, -1], found.warnings + particle_filter.warnings_at(problem.model.valuation.numbers)
    pointwise = Pointwise(parts, predicted, ess=sizes, warnings=warnings)
    return Repeated(
        particle_filter, seed, each, float(totals[-1]), standard_error(each), pointwise, filtered, found.impossible
    )


def _ended(particle_filter: ParticleFilter, point: int, repeats: int) -> ModelError:
    streams = particle_filter.streams
    name, value, time = (
        streams.streams[streams.points.stream[point]].name,
        streams.points.value[point],
        streams.points.time[point],
    )
    what = (
        f"none of the {repeats * particle_filter.particles:,} particles can give the value {value:.12g} of '{name}' at "
        f"t = {time:g}. It is impossible under the model, or very unlikely after the earlier observations"
    )
    remedy = (
        "raise --particles, or try other values. If the infection has died out by then, add a small import of cases"
    )
    return streams.fault(point, what, remedy)


def _by_compartment(problem: Problem, rows: Array) -> dict[str, Array]:
    """A column for each stratum. A chain of stages is added up."""
    structure, states, found = problem.model.structure, problem.system.stoichiometry.states, dict[str, Array]()
    for name in structure.written_compartments:
        stages = structure.stages.get(name, (name,))
        total = np.sum([rows[:, states.part(stage)] for stage in stages], axis=0)
        found |= dict(zip(element_names(name, structure.axes(stages[0])), total.T, strict=True))
    return found
