"""A posterior, and what a reader must know about it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from kompart.compiler.expressions.nodes import Symbol
from kompart.compiler.indices import whole_name
from kompart.diagnostics import Diagnostic
from kompart.inference.bayes import doubts
from kompart.inference.bayes.convergence import LARGEST_RHAT, LEAST_ESS, Marginal, Mode
from kompart.inference.bayes.posterior import Posterior
from kompart.inference.bayes.predictions import Predictions
from kompart.render.blocks import R0, Block, Cell, Sentence, Table, say, symbols
from kompart.render.formatters.conventions import conventions
from kompart.render.formatters.derived import r0_label
from kompart.render.formatters.starts import INITIAL_RT, about_the_start, about_the_state
from kompart.render.formatters.streams import about_equations, about_periods
from kompart.render.words import failure, phrase, separator, with_decimal_mark
from kompart.translation.catalogue import translated

if TYPE_CHECKING:
    from kompart.inference.bayes.sampler import Sampling

_MIXING = 0.5
"""The chains move between the modes if this share of them have been in and out of each."""
_MANY_FAILURES = 0.05
_MOST_NAMED = 6


def _rounded(value: float, beside: float = 0.0) -> float:
    """To three digits, or to as many more as show two digits of the spread `beside` it."""
    more = (
        int(np.clip(np.floor(np.log10(abs(value))) - np.floor(np.log10(beside)) - 1, 0, 9)) if value and beside else 0
    )
    return float(f"{value:.{3 + more}g}")


def percent(share: float) -> str:
    return with_decimal_mark(f"{float(f'{100 * share:.2g}'):g}%")


def _why(reason: Diagnostic) -> str:
    return failure(reason.code, reason.message)


def _prior(posterior: Posterior, name: str) -> Sentence:
    """With its arguments in their usual order. The file has their names."""
    prior = posterior.priors.given.structure.priors[whole_name(name)]
    parts: list[Cell] = []
    for argument in prior.arguments.values():
        parts += [f"{separator()} ", argument]
    return Sentence((f"{prior.family}(", *parts[1:], ")"))


def _row(name: Cell | Sentence, prior: Sentence | str, found: Marginal) -> list[Cell | Sentence]:
    width = min(found.sd, found.q975 - found.q025)
    median, low, high = (_rounded(value, width) for value in (found.q50, found.q025, found.q975))
    checks: list[Cell] = ["" if found.ess is None else round(found.ess), ""]
    if found.rhat is not None:
        checks[1] = with_decimal_mark(f"{found.rhat:.3f}" if found.rhat < 10 else f"{found.rhat:.3g}")
    return [name, prior, _rounded(found.mean, found.sd), _rounded(found.sd), median, low, high, *checks]


def table(posterior: Posterior) -> Table:
    rows = [_row(Symbol(name), _prior(posterior, name), found) for name, found in posterior.parameters.items()]
    if posterior.r0:
        rows.append(_row(r0_label(posterior.parameters), "", posterior.r0))
    if posterior.initial_rt:
        rows.append(_row(INITIAL_RT, "", posterior.initial_rt))
    rows += [_row(posterior.formulas[text], "", found) for text, found in posterior.derived.items() if found]
    ends = with_decimal_mark("2.5%"), with_decimal_mark("97.5%")
    return Table(["", phrase("prior"), phrase("mean"), phrase("sd"), phrase("median"), *ends, "ESS", "R-hat"], rows)


def describe(posterior: Posterior) -> list[Block]:
    count = str(len(posterior.streams.points))
    if posterior.converged:
        return [
            say("The posterior from {count} observations, with 95% credible intervals:", count=count),
            table(posterior),
            *about_the_state(posterior.reproduction.disease_free),
        ]
    return [say("NOT CONVERGED. These numbers are not yet the posterior, and must not be reported:"), table(posterior)]


def notes(posterior: Posterior, predicted: Predictions | None, account: Sequence[Block], seed: int) -> list[Block]:
    """`account` is what the sampler has to say."""
    streams = posterior.streams
    blocks: list[Block] = [_verdict(posterior, seed), *account, *_about_modes(posterior)]
    if predicted and posterior.converged:
        blocks += _about_predictions(predicted)
    if posterior.converged:
        blocks += _about_priors(posterior)
    blocks += [*_about_values(posterior), *_about_r0(posterior)]
    blocks += [Sentence((translated(note),)) for note in (*posterior.draws.notes, *streams.data.notes)]
    return [*blocks, *about_periods(streams), *conventions(streams.model.structure, streams.data.texts.values())]


def _named(names: Sequence[str]) -> list[Cell]:
    return symbols(names[:_MOST_NAMED]) + (["…"] if len(names) > _MOST_NAMED else [])


def _verdict(posterior: Posterior, seed: int) -> Sentence:
    chains, draws = map(str, posterior.draws.log_prior.shape)
    if posterior.draws.interrupted:
        return say(
            "The run was interrupted, so it has not converged. It has {chains} chains of {draws} draws, with the seed "
            "{seed}.",
            chains=chains,
            draws=draws,
            seed=str(seed),
        )
    if posterior.converged:
        return say(
            "The sampler has converged, with {chains} chains of {draws} draws and the seed {seed}.",
            chains=chains,
            draws=draws,
            seed=str(seed),
        )
    late = [name for name, found in posterior.parameters.items() if not found.has_converged]
    return say(
        "The sampler has not converged for {names}: R-hat must be below {rhat}, and the effective sample size at least "
        "{ess}, in the tails too. It has {chains} chains of {draws} draws, with the seed {seed}.",
        names=_named(late) or [R0],
        rhat=LARGEST_RHAT,
        ess=str(LEAST_ESS),
        chains=chains,
        draws=draws,
        seed=str(seed),
    )


def about_limit(posterior: Posterior, most_steps: int, wanted_ess: float) -> list[Block]:
    """If a sampler stopped before it had what was wanted."""
    blocks: list[Block] = []
    least = min((found.least_ess for found in posterior.marginals if found.sd), default=wanted_ess)
    if not posterior.converged and not posterior.draws.interrupted:
        blocks.append(
            say(
                "It stopped at its limit of {steps} steps. Raise --max-steps, or make the problem easier: narrow the "
                "priors, hold some values with --fix, or see with 'kompart identify' what the data can determine.",
                steps=str(most_steps),
            )
        )
    elif posterior.converged and least < wanted_ess:
        blocks.append(
            say(
                "It stopped at its limit of {steps} steps, with an effective sample size of {ess}. For more, raise "
                "--max-steps.",
                steps=str(most_steps),
                ess=str(round(least)),
            )
        )
    return blocks


def of_sampling(posterior: Posterior, sampling: Sampling) -> list[Block]:
    """For the sampler of the ODEs."""
    blocks = about_limit(posterior, sampling.most_steps, sampling.wanted_ess)
    if sampling.failure and sampling.failed_nearby:
        blocks.append(
            say(
                "The solver failed at {count} sets of values near the posterior. They were given no probability, which "
                "may bias the result. One reason: {reason}.",
                count=str(sampling.failed_nearby),
                reason=_why(sampling.failure),
            )
        )
    elif sampling.failure and sampling.failed_early > _MANY_FAILURES:
        blocks.append(
            say(
                "In the search for the posterior, {share} of the runs failed, and those values were given no "
                "probability. If they are impossible, exclude them with a range. One reason: {reason}.",
                share=percent(sampling.failed_early),
                reason=_why(sampling.failure),
            )
        )
    return [*blocks, *about_equations(posterior.streams)]


def _place(mode: Mode, names: Sequence[str]) -> Sentence:
    values = [Sentence((Symbol(name), " = ", _rounded(mode.medians[name]))) for name in names]
    return say("One has {share} of the draws, around {values}.", share=percent(mode.weight), values=values)


def _about_modes(posterior: Posterior) -> Iterator[Sentence]:
    if not (modes := posterior.modes):
        return
    yield say(
        "The posterior has {count} separate modes, so a mean or a median may lie where no likely value does. To choose "
        "one, use a range or a prior that excludes the others.",
        count=str(len(modes)),
    )
    apart = {
        name: float(np.ptp([mode.medians[name] for mode in modes])) / found.sd
        for name, found in posterior.parameters.items()
        if found.sd
    }
    clearest = sorted(apart, key=lambda name: -apart[name])[:_MOST_NAMED]
    for mode in modes:
        yield _place(mode, [name for name in apart if name in clearest])
    if posterior.converged and max(mode.visitors for mode in modes) >= _MIXING:
        yield say("The chains move between the modes, so these shares are their probabilities.")
    else:
        yield say("The chains do not move freely between the modes, so these shares are not their probabilities.")


def _about_predictions(predicted: Predictions) -> Iterator[Sentence]:
    for column, (outside, count) in predicted.missed.items():
        yield say(
            "Of the {count} values of '{column}', {outside} lie outside their 95% prediction intervals. The model does "
            "not describe these data well, so the credible intervals are likely too narrow. Look at the plot; if the "
            "curve is right, use a distribution with more scatter, such as negbin.",
            count=str(count),
            column=column,
            outside=str(outside),
        )


def _about_priors(posterior: Posterior) -> Iterator[Sentence]:
    if names := doubts.uninformed(posterior):
        yield say(
            "The posterior of {names} is hardly narrower than the prior, so the data add little to what the "
            "prior says.",
            names=_named(names),
        )
    if names := doubts.against_the_prior(posterior):
        yield say(
            "The posterior of {names} lies far out in a tail of the prior, so the prior and the data disagree. Check "
            "the prior and its unit.",
            names=_named(names),
        )
    for name, end in list(doubts.pressed_ends(posterior).items())[:_MOST_NAMED]:
        yield say(
            "The posterior of {name} presses on the end of its range, {end}, so its interval depends on that end.",
            name=Symbol(name),
            end=end,
        )
    for pair in doubts.ridges(posterior)[:_MOST_NAMED]:
        yield say(
            "The data determine a combination of {names} far better than either alone, so their separate intervals may "
            "rest on the priors.",
            names=symbols(pair),
        )
    if names := doubts.negative(posterior):
        yield say(
            "Some draws of {names} are negative. If that has no meaning, give a range that starts at 0.",
            names=_named(names),
        )


def _about_values(posterior: Posterior) -> Iterator[Sentence]:
    priors = posterior.priors
    valuation, quantities = priors.given.valuation, priors.given.structure.quantities
    if changed := [name for name in priors.free if valuation.definitions.get(name) != quantities[name].definition]:
        yield say(
            "All that has a prior is estimated, so what was set for {names} is only a place to start. To hold a name "
            "at its value, add --fix.",
            names=_named(changed),
        )
    for text in (text for text, found in posterior.derived.items() if found is None):
        yield say("The formula {formula} is no finite number at some draws, so it has no posterior.", formula=text)
    if priors.fixed:
        yield say(
            "These are held at their values, and their priors are not used: {names}.", names=symbols(priors.fixed)
        )


def _about_r0(posterior: Posterior) -> Iterator[Sentence]:
    found, r0 = posterior.reproduction, posterior.r0
    if found.values is None or r0 is None:
        assert found.reason is not None
        yield say("There is no {R0}: {reason}.", reason=_why(found.reason))
        return
    if found.reason:
        yield say(
            "In {share} of the draws there is no {R0}, and they count as its median: {reason}.",
            share=percent(float(np.isnan(found.values).mean())),
            reason=_why(found.reason),
        )
    if r0.sd > r0.q975 - r0.q025:
        yield say("The posterior of {R0} has a long tail, so report its median, and not its mean or sd.")
    yield from about_the_start(posterior.initial_rt is not None, found.through_initial_values)
    if found.is_recurring:
        yield say(
            "The model repeats in time. This {R0} is that of the rates at t = 0, and not the periodic {R0}, which "
            "decides whether the infection spreads."
        )
    elif posterior.streams.model.structure.depends_on_time:
        yield say("The model depends on time, and {R0} is that at t = 0.")
