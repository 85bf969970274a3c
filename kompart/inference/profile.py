"""Intervals by profile likelihood: how far a quantity can be moved before the best fit that allows it is too bad."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.inference.likelihood import DISPERSIONS
from kompart.inference.optimise import Point, Search

_MOST_STEPS = 40
_STIFFNESS = 30.0
_LONGEST_STRIDE = 2.0


class BetterFitError(Exception):
    """A profile has come upon a better fit than the best."""

    def __init__(self, point: Point) -> None:
        self.point = point


@dataclass(frozen=True)
class End:
    place: float
    point: Point
    is_open: bool
    """Whether the fit is still good enough where the quantity can go no further."""


class Profiles:
    def __init__(self, search: Search, best: Point, may_improve: bool) -> None:
        self.search, self.best, self._may_improve = search, best, may_improve
        self.rival: Point | None = None
        self.allowance = search.loss.allowance(best.value, len(best.x))
        self._in_squares = self.allowance * (1 if search.loss.kind == "squares" else 2)

    @cached_property
    def slopes(self) -> Array:
        """Of the residuals, in units in which a move of length 1 uses up the allowance."""
        search = self.search
        found = search.slopes(lambda x: search.loss.residuals(search.means(x), self.best.k), self.best.x)
        return found / math.sqrt(self._in_squares)

    @cached_property
    def spread(self) -> Array:
        """The covariance of the coordinates, scaled to 95%. In a flat direction, it is about 1."""
        return np.linalg.inv(self.slopes.T @ self.slopes + np.eye(len(self.best.x))).astype(float)

    def _height(self, point: Point) -> float:
        """1 at the end of the interval, and nearly linear in the distance."""
        excess = (point.value - self.best.value) / self.allowance
        if excess < -0.005 and self._may_improve:
            raise BetterFitError(point)
        return math.sqrt(max(excess, 0))

    def interval(self, measure: Callable[[Array], float]) -> tuple[End, End]:
        """Of any function of the coordinates.

        A stiff spring pulls it toward a target. Wherever that comes to rest is a point of the profile, so the
        spring need not hold it exactly.
        """
        gradient = self.search.slopes(lambda x: np.array([measure(x)]), self.best.x)[0]
        width = math.sqrt(gradient @ self.spread @ gradient) or 1.0
        stiffness = _STIFFNESS * math.sqrt(self._in_squares) / width

        def moved(start: Point, target: float) -> tuple[float, Point]:
            point = self.search.descend(start, 1e-6, lambda x: stiffness * (measure(x) - target))
            return measure(point.x), point

        def outermost(stride: float) -> End:
            """Another minimum that is good enough belongs to the interval, even beyond a stretch that is not."""
            end = self._end(moved, self.best, measure(self.best.x), stride)
            for rival in self.search.minima:
                if rival.value < self.best.value + self.allowance and (measure(rival.x) - end.place) / stride > 0.01:
                    end, self.rival = self._end(moved, rival, measure(rival.x), stride), rival
            return end

        return outermost(-width), outermost(width)

    def dispersion(self) -> tuple[End, End]:
        """Of log k."""

        def moved(start: Point, target: float) -> tuple[float, Point]:
            k = float(np.clip(math.exp(target), *DISPERSIONS))
            return math.log(k), self.search.descend(replace(start, k=k), 1e-6, holds_k=True)

        centre = math.log(self.best.k)
        return self._end(moved, self.best, centre, -0.6), self._end(moved, self.best, centre, 0.6)

    def _end(
        self, moved: Callable[[Point, float], tuple[float, Point]], start: Point, centre: float, stride: float
    ) -> End:
        """Steps outward until the height passes 1, and then closes in by the secant method."""
        inner, low = End(centre, start, is_open=True), self._height(start)
        outer, high = math.nan, math.nan
        for count in range(_MOST_STEPS):
            if math.isnan(outer):
                target = inner.place + stride
            else:
                share = (1 - low) / (high - low) if math.isfinite(high) and count % 4 != 3 else 0.5
                target = inner.place + (outer - inner.place) * min(0.98, max(0.02, share))
            place, point = moved(inner.point, target)
            height = self._height(point) if math.isfinite(place) else math.inf
            if abs(height - 1) < 1e-3:
                return End(place, point, is_open=False)
            if height > 1:
                outer, high = place if math.isfinite(place) and place != inner.place else target, height
            else:
                gone = (place - inner.place) / (target - inner.place)
                reach = abs(place - centre) * (1.05 / height - 1) if height else math.inf
                inner, low = End(place, point, is_open=True), height
                if gone < 0.2:
                    return replace(inner, is_open=math.isnan(outer))
                stride = math.copysign(min(max(reach, 0.1 * abs(stride)), 3 * abs(stride), _LONGEST_STRIDE), stride)
            if abs(outer - inner.place) < 1e-4 * abs(outer - centre):
                return replace(inner, is_open=not math.isfinite(high))
        return replace(inner, is_open=math.isnan(outer))
