"""The Metropolis–Hastings moves, which all chains make together."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kompart.inference.particle_mcmc.posterior import POSTERIOR, NoisyPosterior, States, Target
from kompart.inference.particle_mcmc.proposals import Proposals


def sweep(
    posterior: NoisyPosterior, states: States, proposals: Proposals, independent: int, target: Target = POSTERIOR
) -> Iterator[States]:
    """The states after one step of the random walk, and after each of so many `independent` proposals.

    Each move leaves the target as it is. Independent proposals do not depend on the state, so their filters are all
    run in one batch.
    """
    rng, count = posterior.rng, len(states)
    needed = target.log_density(states) - rng.standard_exponential(count)
    proposed = posterior.at(proposals.walk(states.z, rng), target, needed)
    states = states.replaced(target.log_density(proposed) > needed, proposed)
    yield states
    if not independent:
        return
    z, slack = proposals.independent(rng, independent * count), rng.standard_exponential((independent, count))
    offered = proposals.log_density(z)
    held = target.log_density(states) - proposals.log_density(states.z)
    # A move can lower a chain's importance weight by no more than its slack.
    proposed = posterior.at(z, target, (held - slack.cumsum(axis=0)).ravel() + offered)
    weights = (target.log_density(proposed) - offered).reshape(independent, count)
    for move in range(independent):
        accepts = weights[move] > held - slack[move]
        held = np.where(accepts, weights[move], held)
        states = states.replaced(accepts, proposed[move * count : (move + 1) * count])
        yield states
