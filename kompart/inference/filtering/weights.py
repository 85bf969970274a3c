"""Weighs the particles of a cloud by the observations at one time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.inference import densities
from kompart.inference.periods import Periods
from kompart.inference.streams import Streams
from kompart.runtime.outputs import integrands_of
from kompart.runtime.particles.cloud import Cloud
from kompart.runtime.particles.places import Places
from kompart.runtime.stoichiometry import Whole

Predicted = list[tuple[Periods, dict[str, Array]]]
"""The arguments of the observations of one time. Each broadcasts to group × particle × the periods' points."""


class Weights(NamedTuple):
    relative: Array
    """By group and particle. A group's largest is 1, unless all are 0."""
    total: Array
    log_mean: Array
    """By group: the sum of the relative weights, and the logarithm of the mean of the true ones."""

    @staticmethod
    def of(logs: Array) -> Weights:
        """Call it where NumPy's errors are ignored."""
        top = logs.max(axis=1)
        relative = logs - np.where(top > -np.inf, top, 0)[:, None]
        total = np.exp(relative, out=relative).sum(axis=1)
        return Weights(relative, total, top + np.log(total / logs.shape[1]))

    @property
    def effective_size(self) -> Array:
        """Kish's: so many particles of equal weight would estimate a mean as well."""
        return np.where(self.total > 0, self.total**2 / np.square(self.relative).sum(axis=1), 0)


class Scales:
    """What weighing needs to know of the observe lines."""

    def __init__(self, streams: Streams, places: Places) -> None:
        self._streams, structure = streams, streams.model.structure
        self.parameters = tuple({name: None for periods in streams.periods for name in periods.parameters})
        constant = set(structure.parameters).difference(places.changing.shapes)
        self._steady = {
            (periods.line.column, name)
            for periods in streams.periods
            for name, argument in periods.line.distribution.arguments.items()
            if structure.inlined(argument).names <= constant and not integrands_of([argument])
        }
        """The arguments that a group's particles share. Special functions of these are then taken once. The count
        of a flow is never shared, even if its rate is constant."""

    def arguments(self, cloud: Cloud, place: int, starts: list[int]) -> Predicted:
        """At this place of the grid. `starts` are the earlier places at which its observations' periods began."""
        streams, shape, found = self._streams, (cloud.groups, cloud.particles), []
        rows = {start: cloud.kept(streams.grid.item(start)).T for start in starts} | {place: cloud.state.T}
        for periods, flat in streams.arguments_at(place, cloud.problem.system, cloud.values(self.parameters), rows):
            arguments = {}
            for name, value in flat.items():
                grouped = value.reshape(*shape, -1) if len(value) > 1 else value[None]
                arguments[name] = grouped[:, :1] if (periods.line.column, name) in self._steady else grouped
            found.append((periods, arguments))
        return found

    def log_densities(self, cloud: Cloud, predicted: Predicted, points: Whole, means: Array | None) -> Array:
        """By group, particle and observation among the `points`, which are all those of one time.

        `means` gets what each group predicts.
        """
        found = np.empty((len(points), cloud.groups, cloud.particles)).transpose(1, 2, 0)
        for periods, arguments in predicted:
            observed = self._streams.points.value[periods.points]
            found[..., periods.points - points[0]] = densities.log_density(periods.family, observed, arguments)
            if means is not None:
                means[:, periods.points] = _mean_of_defined(densities.mean(periods.family, arguments))
        return found


def _mean_of_defined(values: Array) -> Array:
    """Over the particles. Each sum runs along a contiguous axis, so that its rounding is the same in any cloud."""
    values = np.ascontiguousarray(values.transpose(0, 2, 1))
    is_defined = ~np.isnan(values)
    return np.asarray(np.where(is_defined, values, 0).sum(axis=2) / is_defined.sum(axis=2))
