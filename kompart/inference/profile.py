"""Intervals by profile likelihood: how far a quantity can be moved before the best fit that allows it is too bad."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.inference.likelihood import DISPERSIONS
from kompart.inference.optimise import ROUGH, Optimiser, Point

_MOST_STEPS = 40
_STIFFNESS = 30.0
_LONGEST_STRIDE, _DISPERSION_STRIDE = 2.0, 0.6
_LEAST_GROWTH, _MOST_GROWTH, _OVERSHOOT = 0.1, 3, 1.05
"""A stride is within these multiples of the last, and aims a little past the end so as to bracket it."""
_BETTER = 0.005
"""A fit that beats the best by this share of the allowance is really better, and not only more finely found."""
_APART = 0.01
"""Another minimum lies beyond an interval's end if it does so by this share of a stride."""
_HEIGHT_TOLERANCE, _BRACKET_TOLERANCE = 2e-4, 1e-4
"""An end is found when its height is this near 1, or when its bracket is this share of its distance."""
_MARGIN, _BISECT_EVERY = 0.02, 4
"""The secant method keeps this share of the bracket from its ends, and bisects now and then, lest it stall."""
_STUCK, _RISING = 0.2, 0.01
"""A quantity can go no further if it follows its target by less than this share, and its height rises by less than
this. Where the profile is only steep, the fit still gets worse."""
_NEARLY = 0.95
"""A search that gives up below this height, with its bracket still wide, has stalled."""


class BetterFitError(Exception):
    """A profile has come upon a better fit than the best."""

    def __init__(self, point: Point) -> None:
        self.point = point


@dataclass(frozen=True)
class IntervalEnd:
    place: float
    point: Point
    is_open: bool
    """Whether the fit is still good enough where the quantity can go no further."""
    has_stalled: bool = False
    """Whether the search gave up well short of the threshold, though it had seen a point beyond."""


class Profiles:
    def __init__(self, optimiser: Optimiser, best: Point, may_improve: bool) -> None:
        self.optimiser, self.best, self._may_improve = optimiser, best, may_improve
        self.rival: Point | None = None
        self.allowance = optimiser.allowance(best.value)
        self._in_squares = self.allowance * (1 if optimiser.is_squares else 2)

    @cached_property
    def jacobian(self) -> Array:
        """Of the residuals, in units in which a move of length 1 uses up the allowance."""
        return self.optimiser.residuals_jacobian(self.best.x, self.best.k) / math.sqrt(self._in_squares)

    @cached_property
    def covariance(self) -> Array:
        """The covariance of the coordinates, scaled to 95%. In a flat direction, it is about 1."""
        return np.linalg.inv(self.jacobian.T @ self.jacobian + np.eye(len(self.best.x))).astype(float)

    def _height(self, point: Point) -> float:
        """1 at the end of the interval, and nearly linear in the distance."""
        excess = (point.value - self.best.value) / self.allowance
        if excess < -_BETTER and self._may_improve:
            raise BetterFitError(point)
        return math.sqrt(max(excess, 0))

    def gradient(self, measure: Callable[[Array], float]) -> Array:
        return np.asarray(self.optimiser.jacobian(lambda x: np.array([measure(x)]), self.best.x)[0])

    def width(self, measure: Callable[[Array], float]) -> float:
        """Half of its interval, if all were linear."""
        gradient = self.gradient(measure)
        return math.sqrt(gradient @ self.covariance @ gradient) or 1.0

    def interval(self, measure: Callable[[Array], float]) -> tuple[IntervalEnd, IntervalEnd]:
        """Of any function of the coordinates.

        A stiff spring pulls it toward a target. Wherever that comes to rest is a point of the profile, so the
        spring need not hold it exactly.
        """
        width = self.width(measure)
        stiffness = _STIFFNESS * math.sqrt(self._in_squares) / width

        def moved(start: Point, target: float) -> tuple[float, Point]:
            point = self.optimiser.descend(start, ROUGH, lambda x: stiffness * (measure(x) - target))
            return measure(point.x), point

        def outermost(stride: float) -> IntervalEnd:
            """Another minimum that is good enough belongs to the interval, even beyond a stretch that is not."""
            end = self._end(moved, self.best, measure(self.best.x), stride)
            for rival in self.optimiser.minima:
                if rival.value < self.best.value + self.allowance and (measure(rival.x) - end.place) / stride > _APART:
                    end, self.rival = self._end(moved, rival, measure(rival.x), stride), rival
            return end

        return outermost(-width), outermost(width)

    def dispersion(self) -> tuple[IntervalEnd, IntervalEnd]:
        """Of log k."""

        def moved(start: Point, target: float) -> tuple[float, Point]:
            k = float(np.clip(math.exp(target), *DISPERSIONS))
            return math.log(k), self.optimiser.descend(replace(start, k=k), ROUGH, holds_k=True)

        centre = math.log(self.best.k)
        return self._end(moved, self.best, centre, -_DISPERSION_STRIDE), self._end(
            moved, self.best, centre, _DISPERSION_STRIDE
        )

    def _end(
        self, moved: Callable[[Point, float], tuple[float, Point]], start: Point, centre: float, stride: float
    ) -> IntervalEnd:
        """Steps outward until the height passes 1, and then closes in by the secant method.

        Both work on the targets, since the spring stretches most where the profile is steep.
        """
        inner, aim, low = IntervalEnd(centre, start, is_open=True), centre, self._height(start)
        outer, high = math.nan, math.nan
        for count in range(_MOST_STEPS):
            if math.isnan(outer):
                target = aim + stride
            else:
                share = (1 - low) / (high - low) if math.isfinite(high) and (count + 1) % _BISECT_EVERY else 0.5
                target = aim + (outer - aim) * min(1 - _MARGIN, max(_MARGIN, share))
            place, point = moved(inner.point, target)
            height = self._height(point) if math.isfinite(place) else math.inf
            if abs(height - 1) < _HEIGHT_TOLERANCE:
                return IntervalEnd(place, point, is_open=False)
            if height > 1:
                outer, high = target, height
            else:
                is_stuck = (place - inner.place) / (target - aim) < _STUCK and height - low < _RISING
                reach = abs(target - centre) * (_OVERSHOOT / height - 1) if height else math.inf
                inner, aim, low = IntervalEnd(place, point, is_open=True), target, height
                if is_stuck:
                    # An observation that would become impossible is a limit that the data set.
                    is_walled = (
                        self.optimiser.is_at_a_wall(point.x) and not self.optimiser.transform.sides(point.x).any()
                    )
                    if is_walled:
                        return replace(inner, is_open=False)
                    break
                stride = math.copysign(
                    min(max(reach, _LEAST_GROWTH * abs(stride)), _MOST_GROWTH * abs(stride), _LONGEST_STRIDE), stride
                )
            if abs(outer - aim) < _BRACKET_TOLERANCE * abs(outer - centre):
                return replace(inner, is_open=not math.isfinite(high))
        is_bracketed = math.isfinite(high)
        is_short = low < _NEARLY and abs(outer - aim) > _APART * abs(outer - centre)
        return replace(inner, is_open=not is_bracketed, has_stalled=is_bracketed and is_short)
