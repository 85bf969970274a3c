"""A fit by the likelihood of the model's observe lines."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import Expression
from kompart.inference import densities
from kompart.inference.estimates import NEXT_TO_NOTHING, SMOOTH_ROWS, Band, Fitting, pearson, require_enough
from kompart.inference.ode_likelihood import EXACT_RTOL, OdeLikelihood
from kompart.inference.pointwise import under_the_equations
from kompart.inference.scoring import ScoringOptimiser
from kompart.inference.streams import Streams
from kompart.inference.transform import ParameterTransform

_CLEARLY_WORSE, _FEWEST_TO_JUDGE = 2.0, 8
"""A curve misses a stream of so many observations if it leaves this multiple of the squares that a constant does."""
_FEWEST_BY_SCATTER = 3
"""So many are enough, if most of them also lie outside the range in which 95% should fall."""


class LineFitting(Fitting):
    kind = "lines"
    _optimiser: ScoringOptimiser

    def __init__(
        self,
        streams: Streams,
        transform: ParameterTransform,
        starts: int,
        seed: int,
        progress: Callable[[int, int], None],
        formulas: Mapping[str, Expression],
    ) -> None:
        self.streams = streams
        require_enough(streams.data, len(transform.names))
        super().__init__(streams.data, ScoringOptimiser(streams, transform), starts, seed, progress, formulas)

    def _refuse_the_impossible(self) -> None:
        varied = self._optimiser.varied(self.transform.values(self.best.x)[None])
        self._pointwise = under_the_equations(self.streams, varied, is_fitted=True)

    @property
    def value(self) -> float:
        return -math.fsum(self._pointwise.parts)

    @property
    def aic(self) -> float:
        return 2 * self.value + 2 * len(self.best.x)

    @property
    def fitted(self) -> Array:
        """NaN where a column has no value."""
        found = np.full(self.data.values.shape, np.nan)
        for column, seen in enumerate(self.data.seen):
            found[column, seen] = self._pointwise.predicted[self.streams.points.stream == column]
        return found

    @property
    def misses_the_data(self) -> bool:
        if np.abs(self._pointwise.predicted).max() < NEXT_TO_NOTHING * np.abs(self.streams.points.value).max():
            return True
        values = self.data.values
        left, constant = np.nanmean((values - self.fitted) ** 2, axis=1), np.nanvar(values, axis=1)
        counts, is_worse = self.data.seen.sum(axis=1), (constant > 0) & (left > _CLEARLY_WORSE * constant)
        can_judge, points = counts >= _FEWEST_TO_JUDGE, self.streams.points
        if is_worse.any() and self._pointwise.scatter:
            low, high = self._pointwise.scatter()
            outside = np.bincount(points.stream, (points.value < low) | (points.value > high))
            can_judge |= (counts >= _FEWEST_BY_SCATTER) & (2 * outside > counts)
        return bool(np.any(can_judge & is_worse))

    @property
    def overdispersion(self) -> float:
        points = self.streams.points
        own = np.array([stream.family == "poisson" for stream in self.streams.streams])[points.stream]
        return pearson(points.value[own], self._pointwise.predicted[own], round(len(self.best.x) * own.mean()))

    def band(self, name: str) -> Band:
        column, streams = list(self.data.texts).index(name), self.streams
        stream, points = streams.streams[column], streams.points
        starts = times = np.linspace(0, points.time[-1], SMOOTH_ROWS)
        if stream.is_incidence:
            times, firsts = np.unique(points.time[points.stream == column], return_index=True)
            starts = streams.grid[points.start[points.stream == column][firsts]]
        likelihood = OdeLikelihood(streams.with_times(np.full(len(times), column), starts, times), EXACT_RTOL)
        around = self._optimiser.around(self.best.x)
        arguments = likelihood.arguments(self._optimiser.varied(self.transform.values(around)))
        means = likelihood.means(arguments)
        jacobian = self._optimiser.differences(around, means, np.isfinite(means).sum(axis=1) > 0)
        best = {key: np.broadcast_to(value[0], len(times)) for key, value in arguments[0].items()}
        return self._band(column, times, means[0], jacobian, densities.central_range(stream.family, best))
