"""The distribution from which walkers are offered new places, fitted to where they have been.

A pooled prior makes a funnel: the strata must draw together as their sd falls. In its neck they are best described by
their places within that prior, which is called the non-centred form. Where the data tell them apart, they are best
described as they are. A posterior often reaches into both parts, so it gets a mixture in each form.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from kompart.compiler.expressions.evaluate import Array
from kompart.inference.bayes import mixtures
from kompart.inference.bayes.charts import Chart
from kompart.inference.bayes.cuts import Cut
from kompart.inference.bayes.mixtures import Mixture
from kompart.inference.bayes.priors import Priors
from kompart.runtime.stoichiometry import Whole

_WIDE_SHARE = 0.1
_LEAST_SHARE = 0.05
"""Of each form, since the walkers may not yet have seen the part that needs it."""
_ROUNDS = 2
"""So often are the points shared out between the forms, by which describes them better."""


class Offers(Protocol):
    """See `Mixture`."""

    def draw(self, rng: np.random.Generator, count: int) -> Array: ...

    def near(self, rng: np.random.Generator, z: Array, steps: Array, /) -> Array: ...

    def log_density(self, z: Array, /) -> Array: ...


@dataclass(frozen=True)
class Forms:
    priors: Priors
    chart: Chart

    @np.errstate(all="ignore")
    def turned(self, u: Array, back: bool = False) -> tuple[Array, Array]:
        """With each pooled value's coordinate turned into its normal score within its prior, or back; or else NaN.

        And the logarithm of the Jacobian of the coordinates by the scores.
        """
        given, found, jacobian = self.chart.to_priors(u)[0].T, u.T.copy(), np.zeros(len(u))

        def take(cut: Cut, columns: Whole) -> Array:
            z = score = given[columns]
            if cut.is_discrete or columns[0] in self.priors.steady_elements:
                return cut.values(z)[0]
            if back:
                z = cut.coordinates(cut.quantile(special.ndtr(score)))
            x, log_slopes = cut.values(z)
            if not back:
                score = special.ndtri(cut.share(x))
            found[columns] = z if back else score
            jacobian[:] -= ((score**2 + np.log(2 * np.pi)) / 2 + cut.log_density(x) + log_slopes).sum(axis=0)
            return x

        self.priors.through(len(u), take)
        return np.where(np.isfinite(jacobian), found, np.nan).T, jacobian


@dataclass(frozen=True, eq=False)
class _BothForms:
    forms: Forms
    centred: Mixture
    uncentred: Mixture
    share: float
    """Of the second."""

    @np.errstate(all="ignore")
    def parts(self, u: Array, scores: Array, jacobian: Array) -> tuple[Array, Array]:
        """The log density, and the share of the non-centred form in it."""
        second = math.log(self.share) + self.uncentred.log_density(scores) - jacobian
        second = np.where(np.isnan(second), -np.inf, second)
        total = np.logaddexp(math.log1p(-self.share) + self.centred.log_density(u), second)
        return total, np.exp(second - total)

    def log_density(self, u: Array) -> Array:
        return self.parts(u, *self.forms.turned(u))[0]

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        u, chosen = self.centred.draw(rng, count), rng.random(count) < self.share
        if chosen.any():
            u[chosen] = self.forms.turned(self.uncentred.draw(rng, int(chosen.sum())), back=True)[0]
        return u

    def near(self, rng: np.random.Generator, u: Array, steps: Array) -> Array:
        scores, jacobian = self.forms.turned(u)
        found, chosen = self.centred.near(rng, u, steps), rng.random(len(u)) < self.parts(u, scores, jacobian)[1]
        if chosen.any():
            found[chosen] = self.forms.turned(self.uncentred.near(rng, scores[chosen], steps[chosen]), back=True)[0]
        return found


def _with_tails(mixture: Mixture, elsewhere: Mixture | None = None) -> Mixture:
    wide = [(_WIDE_SHARE, mixture.widened()), *([(_WIDE_SHARE / 2, elsewhere.widened())] if elsewhere else [])]
    return mixtures.blend([(1 - sum(share for share, _ in wide), mixture), *wide])


def fitted(
    forms: Forms, u: Array, independent: float, most: int, rng: np.random.Generator, elsewhere: Mixture | None = None
) -> Offers:
    """See `mixtures.fitted`. A few of the offers are wider, and a few come from `elsewhere`."""
    is_pooled = len(forms.priors.steady) < len(forms.priors.free)
    scores, jacobian = forms.turned(u) if is_pooled else (u, np.full(len(u), np.nan))
    if not (has_scores := np.isfinite(jacobian)).any():
        return _with_tails(mixtures.fitted(u, independent, most), elsewhere)
    worth, share, own = independent / len(u), 0.5, [u, scores[has_scores]]
    for _ in range(_ROUNDS):
        centred, uncentred = (mixtures.fitted(points, worth * len(points), 1) for points in own)
        chosen = rng.random(len(u)) < _BothForms(forms, centred, uncentred, share).parts(u, scores, jacobian)[1]
        share = float(np.clip(chosen.mean(), _LEAST_SHARE, 1 - _LEAST_SHARE))
        shared_out = zip((u[~chosen], scores[chosen]), own, strict=True)
        own = [new if worth * len(new) > mixtures.enough(u) else old for new, old in shared_out]
    centred, uncentred = (mixtures.fitted(points, worth * len(points), most) for points in own)
    return _BothForms(forms, _with_tails(centred, elsewhere), _with_tails(uncentred), share)
