"""Where a posterior owes more to the priors and the ranges than a reader would think."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.indices import whole_name
from kompart.inference.bayes.posterior import Posterior

_DRAWS = 4000
_HARDLY_CHANGED, _BINS = 0.12, 10
"""The share of the posterior that would have to move to make it the prior. It is so for a normal with 0.8 of the sd."""
_FAR_OUT = 0.002
"""The prior has less than this beyond the posterior's median."""
_TAIL = 0.4
"""How far it lies past the prior's 10% point, over that point's distance from the median. A flat prior ends at 0.25."""
_PRESSING = 0.125
"""The 5% point's distance from an end, over the median's. It is 0.1 if the density stays level up to the end."""
_RIDGE = 0.98
"""A correlation past which a combination of two values is known five times as well as either."""
_OFTEN_NEGATIVE = 0.005


def _prior_shares(posterior: Posterior) -> Iterator[tuple[str, Array]]:
    """The share of the prior that lies below each draw. Ties, as of whole numbers, are broken at random."""
    rows, rng = posterior.draws.spread(_DRAWS), np.random.default_rng(0)
    for name, own, prior in zip(posterior.draws.names, rows.T, np.sort(posterior.prior_draws.T), strict=True):
        below, reached = prior.searchsorted(own), prior.searchsorted(own, "right")
        yield name, (below + rng.random(len(own)) * (reached - below)) / len(prior)


def uninformed(posterior: Posterior) -> list[str]:
    """The names whose posterior is nearly their prior."""
    found = []
    for name, shares in _prior_shares(posterior):
        held = np.histogram(shares, _BINS, (0, 1))[0] / len(shares)
        if np.abs(held - 1 / _BINS).sum() / 2 < _HARDLY_CHANGED:
            found.append(name)
    return found


def against_the_prior(posterior: Posterior) -> list[str]:
    """The names whose posterior lies far out in a tail of the prior, where its density is low too."""
    found = []
    for (name, shares), prior in zip(_prior_shares(posterior), posterior.prior_draws.T, strict=True):
        median, middle = posterior.parameters[name].q50, np.median(prior)
        # Near 0 or an end of the range, a prior that is flat has little beyond a value, and yet nothing against it.
        nearer = np.quantile(prior, 0.1 if median < middle else 0.9)
        if abs(np.median(shares) - 0.5) > 0.5 - _FAR_OUT and abs(median - nearer) > _TAIL * abs(nearer - middle):
            found.append(name)
    return found


def pressed_ends(posterior: Posterior) -> dict[str, float]:
    """For each name whose posterior is cut off by an end of its range, that end. An end at 0 is nobody's choice."""
    found, passed, rows = {}, uninformed(posterior), posterior.draws.spread(_DRAWS)
    for column, cut in posterior.priors.steady_elements.items():
        name = posterior.draws.names[column]
        for end in (float(cut.low), float(cut.high - cut.is_discrete)):
            if math.isfinite(end) and end and name not in passed:
                near, middle = np.quantile(np.abs(rows[:, column] - end), [0.05, 0.5])
                if near <= _PRESSING * middle:
                    found[name] = end
    return found


def ridges(posterior: Posterior) -> list[tuple[str, str]]:
    """The pairs whose ranks are almost perfectly correlated. Separate modes would make them so too."""
    names = [name for name, each in posterior.parameters.items() if each.sd > 0 and not posterior.is_discrete(name)]
    if posterior.modes or len(names) < 2:
        return []
    rows = posterior.draws.spread(_DRAWS)[:, [posterior.draws.names.index(name) for name in names]]
    correlations = np.asarray(np.corrcoef(rows.argsort(axis=0).argsort(axis=0).T))
    return [(names[i], names[j]) for i, j in combinations(range(len(names)), 2) if abs(correlations[i, j]) > _RIDGE]


def negative(posterior: Posterior) -> list[str]:
    """The parameters without a range that are negative in some draws, though the file does not give them so."""
    priors, found = posterior.priors, []
    structure = priors.given.structure
    for name, own, draws in zip(priors.names, priors.own, posterior.draws.rows.T, strict=True):
        is_open = structure.quantities[whole_name(name)].bounds is None and whole_name(name) in structure.rate_names
        if is_open and not own <= 0 and _OFTEN_NEGATIVE < np.mean(draws < 0) < 1 - _OFTEN_NEGATIVE:
            found.append(name)
    return found
