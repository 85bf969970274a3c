"""The scales on which the walkers move.

Where the data determine only a product of two values, the posterior is a thin ridge. It is straight on logarithmic
scales, but a logit bends it, and walkers are slow to follow a bend. A sum is straight on the values' own scales. So a
value may move on one of those, if that makes the first draws more like a normal. Its range is then a wall.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.inference.bayes.cuts import Cut
from kompart.inference.bayes.priors import Priors

Scale = Literal["logarithm", "value"]

_WORTH_A_WALL = 0.15
"""The gain in the mean log density of a fitted normal. Less would not pay for the proposals that hit the wall."""
_RIDGE = 1e-12


class Chart:
    def __init__(self, changed: Mapping[int, tuple[Cut, Scale]]) -> None:
        """By column, those that do not keep the priors' coordinate."""
        self._changed = changed

    @np.errstate(all="ignore")
    def to_priors(self, u: Array) -> tuple[Array, Array]:
        """The priors' coordinates, which are NaN beyond a wall, and the logarithm of the Jacobian."""
        z, jacobian = u.copy(), np.zeros(len(u))
        for column, (cut, scale) in self._changed.items():
            z[:, column] = cut.coordinates(np.exp(u[:, column]) if scale == "logarithm" else u[:, column])
            jacobian += (u[:, column] if scale == "logarithm" else 0) - cut.values(z[:, column])[1]
        return z, np.where(np.isfinite(jacobian), jacobian, 0)

    @np.errstate(all="ignore")
    def from_priors(self, z: Array) -> Array:
        u = z.copy()
        for column, (cut, scale) in self._changed.items():
            x = cut.values(z[:, column])[0]
            u[:, column] = np.log(x) if scale == "logarithm" else x
        return u


def _normal_fit(u: Array) -> float:
    """The mean log density of the normal that fits best, up to a constant."""
    spreads = u.std(axis=0)
    scaled = (u - u.mean(axis=0)) / spreads
    if not np.isfinite(scaled).all():
        return -np.inf
    volume = np.linalg.slogdet(scaled.T @ scaled / len(u) + _RIDGE * np.eye(u.shape[1]))[1] / 2
    return float(-volume - np.log(spreads).sum())


@np.errstate(all="ignore")
def straightest(priors: Priors, z: Array) -> Chart:
    """Both values of a ridge must change before either gains, so the search also starts with all of them changed."""
    options: dict[int, dict[Scale, tuple[Array, float]]] = {}
    cuts = {column: cut for column, cut in priors.steady_elements.items() if not cut.is_discrete}
    for column, cut in cuts.items():
        x, log_slopes = cut.values(z[:, column])
        options[column] = {"value": (x, log_slopes.mean())}
        if cut.low >= 0:
            options[column]["logarithm"] = np.log(x), (log_slopes - np.log(x)).mean()

    def score(chosen: dict[int, Scale]) -> float:
        u, gain = z.copy(), -_WORTH_A_WALL * len(chosen)
        for column, scale in chosen.items():
            u[:, column], log_slope = options[column][scale]
            gain += log_slope
        return gain + _normal_fit(u)

    def improved(start: Scale | None) -> dict[int, Scale]:
        chosen: dict[int, Scale] = {column: start for column in options if start and start in options[column]}
        for column, own in options.items():
            others = {other: scale for other, scale in chosen.items() if other != column}
            chosen = max([others, *({**others, column: scale} for scale in own)], key=score)
        return chosen

    best = max([{}, improved(None), improved("logarithm"), improved("value")], key=score)
    return Chart({column: (cuts[column], scale) for column, scale in best.items()})
