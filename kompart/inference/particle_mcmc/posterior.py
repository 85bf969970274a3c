"""The prior and a filter's estimate of the likelihood, for a batch of points on the unconstrained scale."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import Diagnostic, ModelError
from kompart.inference.bayes.priors import Priors
from kompart.inference.filtering.bootstrap import Filtered
from kompart.inference.particle_mcmc.filters import Batch, Filters
from kompart.runtime.matrices import Flags
from kompart.runtime.particles.places import Particles
from kompart.runtime.stochastic.overshoot import OVERSHOOT
from kompart.runtime.stochastic.solver import TOO_MANY_JUMPS
from kompart.runtime.stoichiometry import Whole


@dataclass(frozen=True)
class States:
    """Of several chains. A chain keeps the estimate with which it came to its point: that makes the method exact."""

    z: Array
    log_prior: Array
    """On the unconstrained scale."""
    log_likelihood: Array
    reached: Whole
    """How many observations the filter got through before one was impossible, or −1 if it stopped otherwise."""
    ends: Particles | None = None

    def __len__(self) -> int:
        return len(self.z)

    def __getitem__(self, chosen: Whole | slice) -> States:
        ends = None if self.ends is None else self.ends[chosen]
        return States(self.z[chosen], self.log_prior[chosen], self.log_likelihood[chosen], self.reached[chosen], ends)

    def followed_by(self, other: States) -> States:
        return States(
            np.vstack([self.z, other.z]),
            np.append(self.log_prior, other.log_prior),
            np.append(self.log_likelihood, other.log_likelihood),
            np.append(self.reached, other.reached),
            None if self.ends is None or other.ends is None else Particles.joined([self.ends, other.ends]),
        )

    def replaced(self, where: Flags, other: States) -> States:
        return self.followed_by(other)[np.arange(len(self)) + len(self) * where] if where.any() else self


@dataclass(frozen=True)
class Target:
    """What the chains sample: the posterior, or on the way to it something wider."""

    temperature: float = 1.0
    """The power of the likelihood."""
    reach: int | None = None
    """If given, the likelihood is only whether a filter gets through so many observations."""

    def log_density(self, states: States) -> Array:
        if self.reach is None:
            return states.log_prior + self.temperature * states.log_likelihood
        return np.where(states.reached >= self.reach, states.log_prior, -np.inf)


POSTERIOR = Target()


class NoisyPosterior:
    """All random numbers of a run come from `rng`, in the main thread. Each filter gets a seed from it."""

    def __init__(self, priors: Priors, filters: Filters, rng: np.random.Generator) -> None:
        self.priors, self.filters, self.rng = priors, filters, rng
        self.count = self.failures = 0
        """The filters so far, and those of them in which a run failed."""
        self.first_failure: Diagnostic | None = None
        self.overworked = 0
        """Apart from those, the filters that were given up because a particle needed too many jumps."""
        self.overwork: Diagnostic | None = None

    @property
    def particles(self) -> int:
        return self.filters.filter.particles

    def at(self, z: Array, target: Target = POSTERIOR, needed: Array | None = None) -> States:
        """A point that cannot come up to the `needed` log density of the target may get a likelihood of 0."""
        log_prior = self.priors.log_density(z)
        is_allowed = np.isfinite(log_prior)
        log_likelihood, reached = np.full(len(z), -np.inf), np.full(len(z), -1)
        if not is_allowed.any():
            return States(z, log_prior, log_likelihood, reached)
        floors = None
        if needed is not None and target.reach is None:
            floors = (needed[is_allowed] - log_prior[is_allowed]) / target.temperature
        found = self.filtered(z[is_allowed], floors)
        is_finite = np.isfinite(found.log_likelihood)
        log_likelihood[is_allowed] = np.where(is_finite, found.log_likelihood, -np.inf)
        reached[is_allowed] = np.where(is_finite, self.filters.filter.observations, found.impossible)
        # A point without a filter borrows another's particle. It is never accepted.
        ends = None if found.particles is None else found.particles[np.cumsum(is_allowed) - 1]
        return States(z, log_prior, log_likelihood, reached, ends)

    def filtered(self, z: Array, floors: Array | None = None, details: bool = False) -> Filtered:
        seeds = self.rng.integers(2**64, size=len(z), dtype=np.uint64)
        floors = np.full(len(z), -np.inf) if floors is None else floors
        found = self.filters.run(Batch(self.priors.values(z), seeds, floors, details))
        for failure in found.failures.values():
            # The fault is the method's, so rejecting these values would bias the posterior.
            if failure.code == OVERSHOOT:
                raise ModelError(failure)
        self.count += len(z)
        if overworked := [failure for failure in found.failures.values() if failure.code == TOO_MANY_JUMPS]:
            self.overworked, self.overwork = self.overworked + len(overworked), overworked[0]
        others = [failure for _, failure in sorted(found.failures.items()) if failure.code != TOO_MANY_JUMPS]
        self.failures += len(others)
        if others and self.first_failure is None:
            self.first_failure = others[0]
        return found

    def refreshed(self, states: States) -> States:
        """With new estimates, unless those are 0. This frees a chain that was lucky, and is for the warm-up alone."""
        fresh = self.at(states.z)
        return states.replaced(np.isfinite(fresh.log_likelihood), fresh)
