"""Finds where the posterior lies, by sequential Monte Carlo (Del Moral, Doucet and Jasra 2006).

A population starts as draws from some base distribution. The posterior's weight against the base then rises by stages,
and in each the population is resampled and moved. Several populations do so apart, so that a mode which one loses is
still found by another.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.expressions.nodes import Apply, Expression, Symbol
from kompart.compiler.indices import whole_name
from kompart.diagnostics import ModelError, error
from kompart.inference.bayes import mixtures, offers
from kompart.inference.bayes.charts import Chart
from kompart.inference.bayes.offers import Forms
from kompart.inference.bayes.priors import Priors
from kompart.inference.bayes.target import Target
from kompart.inference.bayes.walkers import Evaluate, Independence, Walkers, Weights, log_posterior, plausible, walk
from kompart.inference.pointwise import under_the_equations

_FIRST_DRAWS, _MOST_TRIES = 3, 20
"""A population is chosen from this many times its size in draws. If most are impossible, more are tried."""
_KEPT = 0.5
"""A stage is so long that the effective sample size falls to this share."""
_MOST_STAGES = 150
_SMALLEST_STAGE, _BISECTIONS = 1e-300, 24
_RENEWED = 1.0
"""A stage ends when the walkers have moved so many times each, on average."""
_FEWEST_STEPS, _MOST_STEPS = 2, 12
_MOST_COMPONENTS = 4
_NEAR = 0.2
"""The spread around the model's own values: this share of the prior's, and on a logarithmic scale no more than this."""
_MODERATE = 2.0
"""A spread on a logarithmic scale. A prior with more counts as vague."""
_AT_AN_END = 100.0
"""A value with a larger coordinate lies on an end of its range, and tells nothing of its size."""
_NEGLIGIBLE = 10.0
"""A population whose evidence and whose typical density are both e¹⁰ times lower than another's is in no real mode."""


@dataclass(frozen=True, eq=False)
class _Base:
    draw: Callable[[np.random.Generator, int], Array]
    log_density: Callable[[Array], Array] | None = None
    """None for the prior."""
    least: float = -np.inf
    """A first draw with a lower log prior is not run."""


def first_walkers(target: Target, size: int, rng: np.random.Generator, progress: Callable[[float], None]) -> Walkers:
    """Up to three times `size` of them. Each mode that was found has some, though not yet by its weight."""
    bases, forward, found = _bases(target.priors, rng), _rate_constants(target.priors), []
    for number, base in enumerate(bases):
        report = partial(lambda number, done: progress((number + done) / len(bases)), number)
        if outcome := _tempered(target, base, forward, size, rng, report):
            found.append(outcome)
    if not found and forward and (outcome := _tempered(target, bases[0], [], size, rng, progress)):
        found.append(outcome)
    if not found:
        raise _nothing_is_possible(target)
    scores = np.array([(evidence, np.median(walkers.log_posterior)) for walkers, evidence in found])
    is_outdone = np.all(scores[:, None] < scores[None] - _NEGLIGIBLE, axis=2).any(axis=1)
    kept = Walkers.joined([walkers for (walkers, _), is_out in zip(found, is_outdone, strict=True) if not is_out])
    return Walkers(kept.z, kept.parts[:, :2])


@np.errstate(all="ignore")
def _bases(priors: Priors, rng: np.random.Generator) -> list[_Base]:
    """The prior, and two that lie around the file's values, or else around values of a moderate size.

    Most of a vague prior lies where no epidemic happens, and no likelihood leads from there to a narrow mode.
    """
    drawn = priors.draw(rng, 400)
    least, low, median, high, most = np.quantile(drawn, [0.01, 0.16, 0.5, 0.84, 0.99], axis=0)
    typical = priors.evaluate(median[None])[0][0]
    own = priors.coordinates(np.where(np.isnan(priors.own), typical, priors.own)[None])[0]
    is_linear = typical == median
    is_given = np.isfinite(own + priors.own) & (is_linear | (np.abs(own) < _AT_AN_END))
    spread = (high - low) / 2 + np.spacing(np.abs(high))
    is_vague = ~is_linear & (spread > _MODERATE)
    centre = np.where(is_given, own, np.where(is_vague, np.clip(0, least, most), median))
    wide = np.where(is_vague, _MODERATE, spread)
    near = _NEAR * np.minimum(wide, np.where(is_linear, np.where(centre == 0, np.inf, np.abs(centre)), 1))
    others = mixtures.around(centre, wide), mixtures.around(centre, np.where(is_given, near, wide))
    lowest = plausible(priors.log_density(np.vstack([drawn, centre])))
    return [_Base(priors.draw), *(_Base(mixture.draw, mixture.log_density, lowest) for mixture in others)]


def _rate_constants(priors: Priors) -> list[int]:
    """The places of the values without ends that would turn an arrow round if they were negative.

    Such runs mostly blow up, which takes long, so the search leaves them out. The walkers may still go there later.
    """
    structure = priors.given.structure
    rates = (rate for flow, rate in structure.inlined_rates.items() if flow.sources)
    factors = {name for rate in rates for name in _factors(rate)}
    return [
        column
        for column, cut in priors.steady_elements.items()
        if whole_name(priors.names[column]) in factors
        and np.isinf(cut.low) & np.isinf(cut.high)
        and cut.arguments["mean"] >= 0
        and not priors.own[column] < 0
    ]


def _factors(rate: Expression) -> list[str]:
    if isinstance(rate, Apply) and rate.operator in ("*", "/", "sum"):
        return [name for part in rate.arguments for name in _factors(part)]
    return [rate.name] if isinstance(rate, Symbol) else []


def _gain(parts: Array) -> Array:
    """Of the posterior over the base, whose log density is the third part."""
    with np.errstate(invalid="ignore"):
        return np.where(parts[:, 1] > -np.inf, log_posterior(parts) - parts[:, 2], -np.inf)


def _between(weight: float, parts: Array) -> Array:
    return np.asarray(parts[:, 2] + weight * _gain(parts))


def _tempered(
    target: Target,
    base: _Base,
    forward: list[int],
    size: int,
    rng: np.random.Generator,
    progress: Callable[[float], None],
) -> tuple[Walkers, float] | None:
    """Draws from about the posterior, and the log evidence. None if the data were impossible at all first draws."""

    def parts_of(z: Array, least: Numeric) -> Array:
        parts, is_forward = np.full((len(z), 2), -np.inf), np.all(z[:, forward] >= 0, axis=1)
        if is_forward.any():
            parts[is_forward] = target(z[is_forward], np.broadcast_to(least, len(z))[is_forward])
        return np.column_stack([parts, base.log_density(z) if base.log_density else parts[:, 0]])

    batches: list[Walkers] = []
    while len(batches) < _MOST_TRIES and sum(map(len, batches)) < size:
        z = base.draw(rng, _FIRST_DRAWS * size)
        drawn = Walkers(z, parts_of(z, base.least))
        batches.append(drawn[drawn.log_posterior > -np.inf])
    walkers = Walkers.joined(batches)
    if not len(walkers):
        return None
    weight, evidence = 0.0, math.log(len(walkers) / (len(batches) * _FIRST_DRAWS * size))
    for stage in range(1, _MOST_STAGES + 1):
        gains = _gain(walkers.parts)
        rise = 1 - weight if stage == _MOST_STAGES else _rise(gains - gains.max(), 1 - weight, size)
        weight = 1.0 if rise == 1 - weight else weight + rise
        shares = np.exp(rise * (gains - gains.max()))
        evidence += rise * gains.max() + math.log(shares.mean())
        edges = np.cumsum(shares) / shares.sum()
        chosen = np.minimum(edges.searchsorted((rng.random() + np.arange(size)) / size), len(edges) - 1)
        walkers = _moved(walkers[chosen], target.priors, parts_of, weight, rng)
        progress(weight**0.25)
        if weight == 1:
            break
    return walkers, evidence


def _rise(gains: Array, most: float, size: int) -> float:
    """How far the posterior's weight can rise, by bisection of its logarithm."""

    def keeps_enough(rise: float) -> bool:
        shares = np.exp(rise * gains)
        return bool(shares.sum() ** 2 >= _KEPT * min(size, len(gains)) * (shares @ shares))

    if keeps_enough(most):
        return most
    low, high = math.log(_SMALLEST_STAGE), math.log(most)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if keeps_enough(math.exp(middle)) else (low, middle)
    return math.exp(low)


def _moved(walkers: Walkers, priors: Priors, parts_of: Evaluate, weight: float, rng: np.random.Generator) -> Walkers:
    distinct = len(np.unique(walkers.z[:, 0]))
    mixture = offers.fitted(Forms(priors, Chart({})), walkers.z, distinct, _MOST_COMPONENTS, rng)
    independence = Independence(Weights(mixture, plausible(walkers.parts[:, 0])), rng)
    steps, moves = walk(walkers, parts_of, independence, 0.5, rng, partial(_between, weight)), 0.0
    for count, moved in enumerate(islice(steps, _MOST_STEPS), 1):
        moves += float(np.mean(np.any(moved.z != walkers.z, axis=1)))
        walkers = moved
        if count >= _FEWEST_STEPS and moves >= _RENEWED:
            break
    return walkers


def _nothing_is_possible(target: Target) -> ModelError:
    """With the reason at the model's own values, which names an observation or a rate."""
    message = f"the data are impossible at all {target.runs:,} sets of values that were drawn from the priors"
    remedy = "check the observe lines, and that the priors cover values which can give these data"
    found = error("E404", message, remedy, target.priors.given.structure.observations[0].span)
    try:
        under_the_equations(target.streams)
    except ModelError as failure:
        return ModelError(*found.diagnostics, *failure.diagnostics)
    return found
