"""Finds the values at which the loss is least."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import ModelError, error
from kompart.inference.data import Observations
from kompart.inference.likelihood import Loss
from kompart.inference.transform import ParameterTransform

_STEP = 1e-6
_SCREENED = 30
"""Points that are tried for each that becomes a start."""
_FIRST_DISPERSION = 5.0

Pull = Callable[[Array], float]
"""A further residual, which holds some function of the coordinates near a value."""


@dataclass(frozen=True, eq=False)
class Point:
    x: Array
    k: float
    value: float


class Search:
    def __init__(self, observations: Observations, freedom: ParameterTransform, loss: Loss) -> None:
        self.observations, self.freedom, self.loss = observations, freedom, loss
        self.minima: list[Point] = []
        """Where the starts have led."""
        self._failure: ModelError | None = None
        self._last: tuple[bytes, Array] = b"", np.empty(0)

    def means(self, x: Array) -> Array:
        """NaN where the model cannot be run."""
        if x.tobytes() != self._last[0]:
            data = self.observations
            try:
                means = data.predicted(data.model.with_values(self.freedom.named(x)))[data.seen]
            except ModelError as failure:
                self._failure, means = self._failure or failure, np.full(data.count, np.nan)
            self._last = x.tobytes(), np.where(np.abs(means) < 1e100, means, np.nan)
        return self._last[1]

    def point(self, x: Array, k: float | None = None) -> Point:
        means = self.means(x)
        if not np.isfinite(means).all():
            return Point(x, _FIRST_DISPERSION, math.inf)
        k = self.loss.dispersion(means) if k is None else k
        return Point(x, k, self.loss.value(means, k))

    def slopes(self, function: Callable[[Array], Array], x: Array) -> Array:
        """By differences, which go the other way at a bound or where the model cannot be run."""
        here, columns = function(x), []
        for i, unit in enumerate(np.eye(len(x))):
            for step in (_STEP, -_STEP) if x[i] + _STEP <= self.freedom.highest[i] else (-_STEP,):
                if np.isfinite(column := (function(x + step * unit) - here) / step).all():
                    break
            columns.append(np.nan_to_num(column, posinf=0, neginf=0))
        return np.stack(columns, axis=-1)

    def descend(self, start: Point, tolerance: float, pull: Pull | None = None, holds_k: bool = False) -> Point:
        """The mean and the dispersion hardly act on each other, so it is enough to take turns with them."""
        point, freedom = start, self.freedom
        size = float(np.abs(self.loss.observed).max() or 1) if self.loss.kind == "squares" else 1.0

        def residuals(x: Array) -> Array:
            own = self.loss.residuals(self.means(x), point.k)
            return (own if pull is None else np.append(own, pull(x))) / size

        for _ in range(8):
            inside = np.clip(point.x, freedom.lowest + 1e-9, freedom.highest - 1e-9)
            if not np.isfinite(residuals(inside)).all():
                break
            before, point = point, self.point(self._least(residuals, inside, tolerance), point.k if holds_k else None)
            if (
                self.loss.kind != "negbin"
                or self.loss.value(self.means(point.x), before.k) - point.value < 1e3 * tolerance
            ):
                break
        return point

    def _least(self, residuals: Callable[[Array], Array], start: Array, tolerance: float) -> Array:
        # SciPy's first step is as long as the start is far from the origin, so the origin is put one unit away.
        offset = start - 1

        def shifted(u: Array) -> Array:
            return residuals(u + offset)

        def slopes(u: Array) -> Array:
            return self.slopes(residuals, u + offset)

        with np.errstate(all="ignore"):
            found = least_squares(
                shifted,
                np.ones(len(start)),
                slopes,
                (self.freedom.lowest - offset, self.freedom.highest - offset),
                ftol=tolerance,
                xtol=1e-10,
                gtol=1e-14,
                max_nfev=60 + 20 * len(start),
            )
        return np.asarray(found.x + offset)

    def best(self, starts: int, seed: int, progress: Callable[[], None]) -> Point:
        """From the model's own values, and from the most promising of many others."""
        freedom = self.freedom
        own = self.point(freedom.coordinates(freedom.own), _FIRST_DISPERSION)
        others = (
            [self.point(x, _FIRST_DISPERSION) for x in freedom.scattered(_SCREENED * (starts - 1), seed)]
            if starts > 1
            else []
        )
        others.sort(key=lambda point: point.value)
        # Where nothing happens, the loss is low and flat. So half of the starts are taken from further down the list.
        chosen = [own, *others[: starts // 2], *others[starts // 2 :: _SCREENED // 3]][:starts]
        for start in chosen:
            self.minima += [self.descend(start, 1e-6)] if math.isfinite(start.value) else []
            progress()
        if not self.minima:
            raise self._failure or error(
                "E501", "the observed expressions are not numbers", "look for a division by zero"
            )
        return self.polished(min(self.minima, key=lambda point: point.value))

    def polished(self, point: Point) -> Point:
        """An estimate that has come to a bound is put exactly on it."""
        point = self.descend(point, 1e-13)
        sides = self.freedom.sides(point.x)
        on_bounds = self.point(
            np.where(sides < 0, self.freedom.lowest, np.where(sides > 0, self.freedom.highest, point.x))
        )
        return on_bounds if on_bounds.value <= point.value + 1e-8 * abs(point.value) else point
