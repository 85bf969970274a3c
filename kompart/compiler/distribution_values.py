"""Finds the distributions that are impossible whatever is estimated: by their fixed arguments, or by a name's range."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from kompart.compiler.distributions import FAMILIES, Distribution
from kompart.compiler.expressions.evaluate import Array, Evaluator
from kompart.compiler.expressions.nodes import Apply, Expression, over, walk
from kompart.compiler.expressions.operators import ACCUMULATIONS
from kompart.compiler.resolver import BROKEN
from kompart.compiler.values import Valuation
from kompart.diagnostics import Problems, error

_POSITIVE = ("sd", "sdlog", "rate", "shape", "a", "b", "size")
_ROUNDING = 1e-12
"""How far, relatively, a product such as 0.07 * 100 may lie from a whole number."""


def check_distributions(valuation: Valuation, problems: Problems) -> None:
    structure = valuation.structure
    for line in structure.observations:
        with problems.gathering():
            _check_arguments(line.distribution, _fixed_arguments(valuation, line.distribution, frozenset()))
    unknown = {*structure.priors, BROKEN.name}
    fixed = frozenset(name for name in structure.parameters if unknown.isdisjoint(valuation.with_sources([name])))
    for name, prior in structure.priors.items():
        with problems.gathering():
            arguments = _fixed_arguments(valuation, prior, fixed)
            _check_arguments(prior, arguments)
            ends = structure.quantities[name].bounds or ()
            is_fixed = all(structure.inlined(end).names <= fixed for end in ends)
            _check_support(valuation, name, arguments, valuation.bounds(name) if is_fixed else None)


def _fixed_arguments(valuation: Valuation, distribution: Distribution, fixed: frozenset[str]) -> dict[str, Array]:
    """Those that are made of numbers and the `fixed` names, for each stratum."""
    evaluate = Evaluator(dict(valuation.numbers), {})

    def value(argument: Expression) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(evaluate.plain(over(argument, distribution.variables)), dtype=float)

    constant = {key: part for key, part in distribution.arguments.items() if part.names <= fixed}
    values = {key: value(part) for key, part in constant.items() if not _is_an_output(part)}
    return {key: found for key, found in values.items() if not np.isnan(found).any()}


def _is_an_output(expression: Expression) -> bool:
    return any(isinstance(part, Apply) and part.operator in ACCUMULATIONS for part in walk(expression))


def _check_arguments(distribution: Distribution, arguments: Mapping[str, Array]) -> None:
    family, span = distribution.family, distribution.span
    for key, value in arguments.items():
        least, most = float(value.min()), float(value.max())
        if key in _POSITIVE and least <= 0:
            message = f"'{key}' of '{family}' must be above 0, and is {least:g}"
            raise error("E212", message, "give it a positive value", span)
        if key == "mean" and family in ("poisson", "negbin") and least < 0:
            raise error("E212", f"the mean of '{family}' cannot be negative, and is {least:g}", "check its sign", span)
        if key == "p" and (least < 0 or most > 1):
            message = f"'p' is a probability, from 0 to 1, and is {least if least < 0 else most:g}"
            raise error("E212", message, "write a percentage as a fraction: 60% is 0.6", span)
        if key == "n" and (least < 0 or not np.allclose(value, np.round(value), rtol=_ROUNDING, atol=0)):
            raise error("E212", "'n' is a number of trials, and must be whole and 0 or more", "round it", span)
    if {"low", "high"} <= arguments.keys() and np.any(arguments["low"] >= arguments["high"]):
        raise error("E212", "'low' of 'uniform' must be below 'high'", "put the smaller end in 'low'", span)


def _support(family: str, arguments: Mapping[str, Array]) -> tuple[Array | float, Array | float]:
    """An end that is not fixed is as far out as it could be."""
    match family:
        case "normal":
            return -math.inf, math.inf
        case "uniform":
            return arguments.get("low", -math.inf), arguments.get("high", math.inf)
        case "beta":
            return 0.0, 1.0
    return 0.0, arguments.get("n", math.inf)


def _check_support(
    valuation: Valuation, name: str, arguments: Mapping[str, Array], bounds: tuple[float, float] | None
) -> None:
    structure = valuation.structure
    prior, (low, high) = structure.priors[name], bounds or (-math.inf, math.inf)
    if name in structure.compartments and name not in structure.signed:
        low = max(low, 0.0)
    first, last = _support(prior.family, arguments)
    start, end = np.maximum(first, low), np.minimum(last, high)
    is_empty = np.ceil(start) > np.floor(end) if FAMILIES[prior.family].is_discrete else start >= end
    if low <= high and np.any(is_empty):
        message = f"the prior of '{name}' gives no probability to the values that it may take, {low:g}..{high:g}"
        raise error("E212", message, "widen the range, or choose a prior that lies within it", prior.span)
