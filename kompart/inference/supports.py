"""The range that a fit gives a name that has a prior and no range of its own."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from kompart.compiler.expressions.evaluate import Evaluator
from kompart.compiler.expressions.nodes import TIME, Apply, Expression, Symbol, over
from kompart.compiler.indices import own_variables, whole_name
from kompart.compiler.infection import reachable
from kompart.compiler.model import Model
from kompart.inference.bayes.cuts import Cut

_SIGNED_ARGUMENTS = {"normal": "mean", "rounded_normal": "mean", "lognormal": "meanlog"}


class Support(NamedTuple):
    low: float
    high: float
    spread: float
    """The sd of a normal prior, and else 0."""
    keeps_sign: bool
    """Whether the prior allows values below 0, and the model has no use for them."""


def _factors(expression: Expression) -> Iterator[str]:
    if isinstance(expression, Symbol):
        yield expression.name
    elif isinstance(expression, Apply) and expression.operator in ("*", "/", "over", "sum"):
        for part in expression.arguments:
            yield from _factors(part)


def _scaling_names(model: Model, free: Collection[str]) -> set[str]:
    """The factors of the flows' rates, the lags, the initial values, and the arguments that cannot be negative."""
    structure, definitions = model.structure, model.valuation.definitions
    scaled = [flow.rate for flow in structure.flows if flow not in structure.reversible] + list(structure.lags)
    for distribution in (line.distribution for line in structure.observations):
        if distribution.family != "uniform":
            signed = _SIGNED_ARGUMENTS.get(distribution.family)
            scaled += [part for key, part in distribution.arguments.items() if key != signed]

    def behind(name: str) -> Iterator[str]:
        if name in structure.lets:
            yield from _factors(structure.lets[name])
        elif name in definitions and name not in free:
            yield from _factors(definitions[name].expression)

    counts = set(structure.compartments) - set(structure.signed)
    return reachable(counts.union(*map(_factors, scaled)), behind) if not structure.signed else counts


def supports(model: Model, names: Collection[str]) -> dict[str, Support]:
    """For those of the free `names` that have a prior and no range. An end that follows a free value is no end."""
    structure, valuation, free = model.structure, model.valuation, set(map(whole_name, names))
    chosen = [n for n in names if whole_name(n) in structure.priors and valuation.bounds(n) is None]
    scaling, found = _scaling_names(model, free) if chosen else set(), {}
    evaluate = Evaluator({**valuation.numbers, TIME.name: 0.0}, structure.lets)
    for name in chosen:
        whole = whole_name(name)
        prior, variables, arguments = structure.priors[whole], own_variables(structure.axes(whole)), {}
        with np.errstate(all="ignore"):
            for key, part in prior.arguments.items():
                values = evaluate.plain(over(part, variables)) + np.zeros(structure.shape(whole))
                is_fixed = free.isdisjoint(valuation.with_sources(structure.inlined(part).names))
                arguments[key] = np.asarray(values[structure.place_of(name)] if is_fixed else math.nan)
            cut = Cut(prior.family, arguments, -math.inf, math.inf)
        low, high = float(np.fmax(cut.low, -math.inf)), float(np.fmin(cut.high - cut.is_discrete, math.inf))
        keeps_sign = low < 0 < high and whole in scaling and not valuation.number(name) < 0
        spread = float(np.nan_to_num(arguments["sd"], nan=1)) if prior.family == "normal" else 0.0
        found[name] = Support(0.0 if keeps_sign else low, high, spread, keeps_sign)
    return found
