"""Least squares on the residuals of a loss: plain ones, or for counts the roots of their deviances."""

from __future__ import annotations

import math

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import ModelError, error
from kompart.inference.data import Observations
from kompart.inference.likelihood import Likelihood
from kompart.inference.optimise import Optimiser, Penalty, Point
from kompart.inference.sensitivities import Sensitivities
from kompart.inference.transform import ParameterTransform
from kompart.runtime.matrices import Flags

_LARGEST_MEAN = 1e100
"""A run with more has failed, and its squares could overflow."""
_TURNS, _DISPERSION_SLACK = 8, 1e3
"""The mean and k take turns until a new k gains less than this multiple of the tolerance."""
_FIRST_DISPERSION = 5.0


class DevianceOptimiser(Optimiser):
    def __init__(self, observations: Observations, transform: ParameterTransform, loss: Likelihood) -> None:
        super().__init__(observations.model, transform, loss.observed)
        self.observations, self.loss = observations, loss
        self.is_squares, self.noise = loss.kind == "squares", loss.noise
        expressions, grid = list(observations.expressions.values()), observations.grid
        self._sensitivities = Sensitivities(observations.model, transform.names, expressions, grid)
        self._rows = grid.searchsorted(observations.times)
        self._failure: ModelError | None = None
        self._last: tuple[bytes, Array] = b"", np.empty(0)

    def means(self, x: Array) -> Array:
        """NaN where the model cannot be run."""
        if x.tobytes() != self._last[0]:
            self._last = x.tobytes(), self._means_at(self.transform.values(x))
        return self._last[1]

    def _means_at(self, values: Array) -> Array:
        data, named = self.observations, dict(zip(self.transform.names, values.tolist(), strict=True))
        try:
            means = data.predicted(data.model.with_values(named))[data.seen]
        except ModelError as failure:
            self._failure, means = self._failure or failure, np.full(data.count, np.nan)
        return np.where(np.abs(means) < _LARGEST_MEAN, means, np.nan)

    def point(self, x: Array, k: float | None = None) -> Point:
        means = self.means(x)
        if not np.isfinite(means).all():
            return Point(x, _FIRST_DISPERSION, math.inf)
        k = self.loss.dispersion(means) if k is None else k
        return Point(x, k, self.loss.value(means, k))

    def residuals_jacobian(self, x: Array, k: float) -> Array:
        data, transform = self.observations, self.transform
        found = self._sensitivities(transform.values(x), transform.slopes(x))[:, self._rows][data.seen]
        exact = self.loss.slopes(self.means(x), k)[:, None] * found
        return self.jacobian(lambda point: self.loss.residuals(self.means(point), k), x, exact)

    def descend(self, start: Point, tolerance: float, penalty: Penalty | None = None, holds_k: bool = False) -> Point:
        """The mean and the dispersion hardly act on each other, so it is enough to take turns with them."""
        point = start
        size = float(np.abs(self.loss.observed).max() or 1) if self.loss.kind == "squares" else 1.0

        def residuals(x: Array) -> Array:
            own = self.loss.residuals(self.means(x), point.k)
            return (own if penalty is None else np.append(own, penalty(x))) / size

        def jacobian(x: Array) -> Array:
            own = self.residuals_jacobian(x, point.k)
            if penalty is not None:
                own = np.vstack([own, self.jacobian(lambda other: np.array([penalty(other)]), x)])
            return own / size

        for _ in range(_TURNS):
            inside = self._inside(point.x)
            if not np.isfinite(residuals(inside)).all():
                break
            x = self._least(residuals, jacobian, inside, tolerance)
            before, point = point, self.point(x, point.k if holds_k else None)
            if (
                self.loss.kind != "negbin"
                or self.loss.value(self.means(point.x), before.k) - point.value < _DISPERSION_SLACK * tolerance
            ):
                break
        return point

    def allowance(self, best: float) -> float:
        return self.loss.allowance(best, len(self.transform.names))

    def _screened(self, points: Array) -> list[Point]:
        return [self.point(x, _FIRST_DISPERSION) for x in points]

    def _tried(self, trials: Array) -> tuple[Array, Array]:
        means = np.array([self._means_at(values) for values in trials])
        losses = [self.loss.value(m, _FIRST_DISPERSION) if np.isfinite(m).all() else np.inf for m in means]
        return means, np.array(losses)

    def _why_no_start(self) -> ModelError:
        return self._failure or error(
            "E501",
            "the observed expressions are not numbers",
            "look for a division by zero",
            next(iter(self.observations.request.spans.values())),
        )

    def _rescale(self, values: Array, chosen: Flags) -> None:
        super()._rescale(values, chosen)
        self._last = b"", np.empty(0)
