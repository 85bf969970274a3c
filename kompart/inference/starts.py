"""First values for the names that have a prior and no value."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from kompart.compiler.distributions import FAMILIES
from kompart.compiler.expressions.evaluate import Array, Evaluator
from kompart.compiler.expressions.nodes import TIME, over
from kompart.compiler.indices import own_variables
from kompart.compiler.model import Model
from kompart.inference import densities

_VAGUE = 1e-3
"""The median of gamma(0.001, 0.001) is 1e-299. Below this share of the mean, the mean is the better start."""


def with_start_values(model: Model, names: Iterable[str]) -> Model:
    """Each of these names that has a prior and no value gets the median of that prior, as its range cuts it."""
    structure, valuation = model.structure, model.valuation
    lacking = [name for name in structure.priors if name not in valuation.definitions]
    wanted, found = set(names).intersection(lacking), dict[str, Array]()
    # A prior may use names that have priors themselves, in any order.
    for _ in lacking if wanted else ():
        for name in (name for name in lacking if name not in found):
            if np.isfinite(median := _median(model, name, found)).all():
                found[name] = median
    return model.with_values({name: found[name][()] for name in found if name in wanted}) if wanted else model


def _median(model: Model, name: str, known: dict[str, Array]) -> Array:
    structure, prior = model.structure, model.structure.priors[name]
    evaluate = Evaluator({**model.valuation.evaluate(known), TIME.name: 0.0}, structure.lets)
    variables, family = own_variables(structure.axes(name)), prior.family
    with np.errstate(all="ignore"):
        arguments = {key: evaluate.plain(over(part, variables)) for key, part in prior.arguments.items()}
        ends = structure.quantities[name].bounds
        low, high = (evaluate.plain(end) for end in ends) if ends else (-math.inf, math.inf)
        if name in structure.compartments and name not in structure.signed:
            low = max(low, 0.0)
        below = densities.cdf(family, np.ceil(low) - 1 if FAMILIES[family].is_discrete else low, arguments)
        median = densities.quantile(family, (below + densities.cdf(family, high, arguments)) / 2, arguments)
        mean = densities.mean(family, arguments)
        is_odd = ~np.isfinite(median) | ((family == "gamma") & (median < _VAGUE * mean))
        return np.asarray(np.clip(np.where(is_odd, mean, median), low, high) + np.zeros(structure.shape(name)))
