"""How particle MCMC went, and the reasons to doubt it."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from kompart.compiler.expressions.nodes import Symbol
from kompart.inference.particle_mcmc.sampler import Chains
from kompart.inference.particle_mcmc.tuning import AT_THE_CENTRE, AT_TYPICAL_DRAWS
from kompart.render.blocks import Block, Sentence, say
from kompart.render.formatters.filters import about_moves, observations
from kompart.render.formatters.posteriors import about_limit, percent
from kompart.render.formatters.targets import some
from kompart.render.words import failure
from kompart.runtime.particles.starts import initial_state, is_rounded

_DRAWS_LOOKED_AT, _MOST_BLAMED = 50, 5


def notes(chains: Chains) -> list[Block]:
    limit = about_limit(chains.posterior, chains.warm_up + chains.draws, chains.missed_ess)
    return [*_about_particles(chains), *_doubts(chains), *limit, *_rounding(chains), *about_moves(chains.filter)]


def _about_particles(chains: Chains) -> Iterator[Sentence]:
    noise, accepted = chains.noise, percent(chains.acceptance)
    yield say(
        "This is particle MCMC with the method {method}, and {particles} particles in each filter. It accepted "
        "{accepted} of the proposals.",
        method=chains.filter.method,
        particles=str(noise.particles),
        accepted=accepted,
    )
    if math.isfinite(noise.centre + noise.typical):
        yield say(
            "The log-likelihood then has a variance of {centre} near the posterior's centre, and of up to {typical} at "
            "typical draws. The aim is at most about {first} and {second}.",
            centre=float(f"{noise.centre:.2g}"),
            typical=float(f"{noise.typical:.2g}"),
            first=AT_THE_CENTRE,
            second=AT_TYPICAL_DRAWS,
        )
    if not noise.is_too_large:
        return
    if noise.ended:
        yield say("In {share} of the filters, no particle could give some observation.", share=percent(noise.ended))
    if chains.settings.particles:
        yield say("These particles are too few, so the chains move rarely. Raise --particles, or leave it out.")
    else:
        yield say(
            "These particles are too few, so the chains move rarely, but they are the most that Kompart chooses by "
            "itself. You can ask for more with --particles."
        )
    if noise.culprits:
        yield say(
            "Most of the variance comes from the observations at {where}. Check those rows. If they are right, the "
            "model has too little chance to follow the data: observe them with negbin, or add noise to a rate and use "
            "--method binomial.",
            where=observations(chains.filter, noise.culprits[:_MOST_BLAMED]),
        )


def _doubts(chains: Chains) -> Iterator[Sentence]:
    if chains.is_sticky:
        yield say(
            "A chain was stuck at one place for {stay} of its {draws} draws. That happens after a filter has given a "
            "likelihood that is far too high. Raise --particles.",
            stay=str(chains.longest_stay),
            draws=str(chains.draws),
        )
    if chains.overworked:
        yield say(
            "In {count} of the filters, a particle needed more than {most} jumps from one observation to the next. "
            "Their proposals were rejected, so the posterior leaves out outbreaks that are so large. If the data could "
            "come from one, use --method tau.",
            count=str(chains.overworked),
            most=f"{chains.filter.most_jumps:.0f}",
        )
    if reason := chains.first_failure:
        yield say(
            "A particle failed in {count} of the filters. Their proposals were rejected, which may bias the result. "
            "One reason: {reason}.",
            count=str(chains.failures),
            reason=failure(reason.code, reason.message),
        )


def _rounding(chains: Chains) -> Iterator[Sentence]:
    priors, system = chains.posterior.priors, chains.filter.problem.system
    rows = chains.posterior.draws.spread(_DRAWS_LOOKED_AT)
    states = initial_state(system, priors.model.valuation.evaluate_batch(priors.named(rows)), (len(rows),))
    if places := np.flatnonzero(is_rounded(states).any(axis=1)).tolist():
        yield say(
            "The particles count individuals, so each filter rounds the initial values of {names} to whole numbers. "
            "The draws are not rounded.",
            names=some([Symbol(system.stoichiometry.compartment_at(place)) for place in places]),
        )
