"""Each observation's part of a likelihood, and the error that names one which is impossible."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from kompart.compiler.distributions import FAMILIES
from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import Diagnostic, ModelError
from kompart.inference import densities
from kompart.inference.ode_likelihood import EXACT_RTOL, OdeLikelihood, Varied
from kompart.inference.streams import Streams


@dataclass(frozen=True, eq=False)
class Pointwise:
    """Each array has an entry for each point of the streams."""

    parts: Array
    predicted: Array
    scatter: Callable[[], tuple[Array, Array]] | None = None
    """Works out where 95% of observations fall."""
    ess: Array | None = None
    """In a particle filter, the effective sample size."""
    warnings: tuple[Diagnostic, ...] = ()


@dataclass(frozen=True, eq=False)
class _Scatter:
    streams: Streams
    arguments: list[dict[str, Array]]

    def __call__(self) -> tuple[Array, Array]:
        low, high = np.empty((2, len(self.streams.points)))
        for group, own in zip(self.streams.periods, self.arguments, strict=True):
            low[group.points], high[group.points] = (end[0] for end in densities.central_range(group.family, own))
        return low, high


def under_the_equations(streams: Streams, varied: Varied | None = None, is_fitted: bool = False) -> Pointwise:
    """At the model's own values, or at one set of others. Raises if the run fails or an observation is impossible."""
    likelihood = OdeLikelihood(streams, EXACT_RTOL)
    arguments = likelihood.arguments(varied or {})
    if likelihood.first_failure:
        raise ModelError(likelihood.first_failure)
    parts = likelihood.log_densities(arguments)[0]
    if (impossible := np.flatnonzero(np.isinf(parts))).size:
        point = int(impossible[0])
        [(group, own)] = (pair for pair in zip(streams.periods, arguments, strict=True) if point in pair[0].points)
        there = {
            name: np.broadcast_to(value[0], len(group.points))[group.points == point].item()
            for name, value in own.items()
        }
        raise impossible_observation(streams, point, there, len(impossible), is_fitted)
    predicted, warnings = likelihood.means(arguments)[0], tuple(likelihood.warnings)
    return Pointwise(parts, predicted, _Scatter(streams, arguments), warnings=warnings)


def impossible_observation(
    streams: Streams, point: int, arguments: Mapping[str, float], count: int = 1, is_fitted: bool = False
) -> ModelError:
    """The `arguments` are what the model gives there, and `count` is how many observations are impossible."""
    stream, value = streams.streams[streams.points.stream[point]], streams.points.value[point]
    name, time = stream.name, streams.points.time[point]
    given = ", ".join(f"{key} = {arguments[key] + 0.0:.6g}" for key in FAMILIES[stream.family].arguments)
    law = f"{stream.family}({given})"
    sentences = [f"the value {value:.12g} of '{name}' at t = {time:g} is impossible, since the model predicts {law}"]
    if is_fitted:
        sentences.append("The search found no values with which all observations are possible")
    if count > 1:
        sentences.append(f"In all, {count} observations are impossible")
    return streams.fault(point, ". ".join(sentences), _remedy(stream.family, value, arguments))


def _remedy(family: str, value: float, arguments: Mapping[str, float]) -> str:
    for name, admitted in zip(FAMILIES[family].arguments, densities.admitted(family, arguments), strict=True):
        if np.isnan(admitted):
            return (
                f"'{name}' of '{family}' cannot be {arguments[name] + 0.0:.6g}; change its formula or the values in it"
            )
    if family == "binomial" and arguments["n"] < value:
        return "no more than n can be counted; try other values, or use poisson or negbin, which have no upper limit"
    if FAMILIES[family].is_discrete and densities.mean(family, arguments) <= 0:
        return "let the infection start before then (see --start), add a small import of cases, or empty the cell"
    return "check the cell, or choose a distribution that can give this value"
