"""The interval of each value of a fit, from its profile, and what has ended it other than the data."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.inference.profile import IntervalEnd, Profiles

Ends = tuple[IntervalEnd, IntervalEnd]
Measure = Callable[[Array], float]
"""A function of the coordinates."""
OfValues = Callable[[Array], Array]
"""A function of the free values, which it takes by set and name."""

_LEAST = 1e-300
"""Keeps a logarithm finite."""
_NUDGE, _UNMOVED = 0.1, 1e-11
"""If a measure changes by no more than rounding when the coordinates are nudged, it does not depend on them."""
_ON_BOUND = 1e-6
"""R0 is on its bound if the values' own bounds let its logarithm go no further than this to one side."""
_SHORT_OF_BOUND = 1e-5
"""A coordinate that a wall holds further than this from its own bound has not reached that."""
_AS_GOOD_AS_ZERO = 20
"""How far an open end of log R0 lies below the estimate if it is reported as 0."""
_AS_GOOD_AS_ENDLESS = 10
"""How far an end of log R0 lies above the estimate, with a value on its lower bound, if it is no limit at all."""
_FAR_OUT = math.log(100)
"""A formula may level off as a value runs away, so its open end is no limit only if it has gone this far."""
_SIGN_PROBES = 128
_SOME_EFFECT, _FLAT, _TAKES_PART = 1e-2, 1e-4, 0.05
"""For confounding: the length of a name's column of the Jacobian, the singular value of a direction once the columns
have length 1, and the name's part in such directions."""


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float | None
    high: float | None
    """The ends of the 95% interval. Where the data set no limit, that of the range, or None if there is none."""
    open_sides: tuple[str, ...] = ()
    """Those, of "low" and "high", on which the data set no limit."""
    on_bound: bool = False
    confounded: bool = False
    """Whether other values can make up for a change in it, so that only their ranges end its interval."""

    @property
    def determined(self) -> bool:
        return not self.open_sides and not self.confounded


class Stop(NamedTuple):
    """An end that is neither where the profile is known to reach its threshold, nor that of the value's own range."""

    end: float
    ranges: list[str]
    """The names whose ranges have stopped it, if any have."""
    is_beside_a_failure: bool


def open_sides_of(ends: Ends) -> tuple[str, ...]:
    return tuple(side for side, end in zip(("low", "high"), ends, strict=True) if end.is_open)


class Intervals:
    def __init__(self, profiles: Profiles) -> None:
        self._profiles, self._optimiser, self._best = profiles, profiles.optimiser, profiles.best.x
        self._transform = profiles.optimiser.transform
        self.leaning: dict[str, list[str]] = {}
        """For a name, the others that are at the end of their range where its interval ends."""
        self.stops: dict[str, list[Stop]] = {}
        self.visited = [self._best]
        """Points that fit well enough: the best, and the ends of the free values' intervals."""
        self._has_one_on_bound = False

    def of_free(self, i: int) -> Estimate:
        transform, ends, places, stops = self._transform, self._profiles.interval(itemgetter(i)), [], []
        for end, limit, bound in zip(
            ends, (transform.low, transform.high), (transform.lowest, transform.highest), strict=True
        ):
            x = end.point.x
            walls = self._optimiser.walls_at(x) if abs(x[i] - bound[i]) > _SHORT_OF_BOUND else []
            is_at_its_own = end.is_open and transform.sides(x)[i] and not walls
            places.append(float(limit[i] if is_at_its_own else transform.values(x)[i]))
            stops += [] if is_at_its_own else self._stop(end, places[-1], walls)
            self.visited.append(x)
        name, value = transform.names[i], float(transform.values(self._best)[i])
        on_bound = value in (transform.low[i], transform.high[i])
        self._has_one_on_bound |= on_bound
        self.stops[name] = stops
        low, high = (None if math.isinf(place) else place for place in places)
        return Estimate(value, low, high, open_sides_of(ends), on_bound, self._judged(name, itemgetter(i), ends))

    def of_number(self, name: str, function: OfValues, value: float) -> Estimate:
        """Of a reproduction number above 0."""
        log = self._measure(lambda rows: np.log(function(rows) + _LEAST))
        if self._is_constant(log):
            return Estimate(value, value, value)
        transform, ends, centre = self._transform, self._profiles.interval(log), math.log(value)
        if ends[1].place > centre + _AS_GOOD_AS_ENDLESS and np.any(transform.sides(ends[1].point.x) < 0):
            # A rate of leaving has come to 0, where R0 has a pole that the search cannot follow.
            ends = ends[0], replace(ends[1], is_open=True)
        is_zero = ends[0].is_open and (self._has_run_up(ends[0]) or ends[0].place < centre - _AS_GOOD_AS_ZERO)
        is_endless = ends[1].is_open and self._has_run_away(ends[1])
        low, high = 0.0 if is_zero else math.exp(ends[0].place), None if is_endless else math.exp(ends[1].place)
        return self._of_measure(name, log, ends, Estimate(value, low, high), (is_zero, is_endless))

    def of_formula(self, name: str, function: OfValues) -> Estimate | None:
        """On the scale of its logarithm if it keeps its sign. None if it is no number at the estimates."""
        transform = self._transform
        probes = function(transform.values(np.vstack([*self.visited, transform.scattered(_SIGN_PROBES, 0)])))
        if not math.isfinite(value := float(probes[0])):
            return None
        sign = math.copysign(1, value)
        is_logarithmic = value != 0 and not np.any(sign * probes < 0)
        plain = self._measure(function)
        unit = self._profiles.width(plain)

        def scaled(rows: Array) -> Array:
            found = function(rows)
            return np.asarray(sign * np.log(np.abs(found) + _LEAST) if is_logarithmic else np.arcsinh(found / unit))

        if self._is_constant(measure := self._measure(scaled)):
            return Estimate(value, value, value)
        ends, places, are_limitless = self._profiles.interval(measure), list[float | None](), []
        for end in ends:
            place, gone = plain(end.point.x), abs(end.place - measure(self._best))
            are_limitless.append(end.is_open and gone > _FAR_OUT and self._has_run_away(end))
            is_shrinking = is_logarithmic and abs(place) < abs(value)
            places.append(place if not are_limitless[-1] else 0.0 if is_shrinking else None)
        found = Estimate(value, places[0], places[1])
        return self._of_measure(name, measure, ends, found, (are_limitless[0], are_limitless[1]))

    def _has_run_up(self, end: IntervalEnd) -> bool:
        """Whether a value with no upper bound has come to the end of the search."""
        return bool(np.any((self._transform.sides(end.point.x) > 0) & np.isinf(self._transform.high)))

    def _has_run_away(self, end: IntervalEnd) -> bool:
        transform = self._transform
        is_down = (transform.sides(end.point.x) < 0) & ((transform.low == 0) | np.isinf(transform.low))
        return self._has_run_up(end) or bool(is_down.any())

    def _of_measure(
        self, name: str, measure: Measure, ends: Ends, found: Estimate, are_limitless: tuple[bool, bool]
    ) -> Estimate:
        are_stuck = [end.is_open and abs(end.place - measure(self._best)) < _ON_BOUND for end in ends]
        on_bound = sum(are_stuck) == 1 and self._has_one_on_bound
        self.stops[name] = []
        for end, place, is_limitless, is_stuck in zip(
            ends, (found.low, found.high), are_limitless, are_stuck, strict=True
        ):
            if place is not None and not is_limitless and not (on_bound and is_stuck):
                bounded = np.array(self._transform.names)[self._transform.sides(end.point.x) != 0].tolist()
                self.stops[name] += self._stop(end, place, [*bounded, *self._optimiser.walls_at(end.point.x)])
        confounded = self._judged(name, measure, ends)
        return replace(found, open_sides=open_sides_of(ends), on_bound=on_bound, confounded=confounded)

    def _stop(self, end: IntervalEnd, place: float, ranges: list[str]) -> list[Stop]:
        is_beside_a_failure = self._optimiser.is_beside_a_failure(end.point.x)
        if end.is_open and not is_beside_a_failure:
            return [Stop(place, list(dict.fromkeys(ranges)), False)]
        return [Stop(place, [], is_beside_a_failure)] if is_beside_a_failure or end.has_stalled else []

    def _measure(self, function: OfValues) -> Measure:
        """It works out the points of a Jacobian in one batch."""
        known: dict[bytes, float] = {}

        @np.errstate(all="ignore")
        def measure(x: Array) -> float:
            if x.tobytes() not in known:
                points = self._optimiser.stencil(x)
                found = function(self._transform.values(np.array(points)))
                known.update(zip((point.tobytes() for point in points), found.tolist(), strict=True))
            return known[x.tobytes()]

        return measure

    def nudged(self, side: int) -> Array:
        step = side * _NUDGE * np.sin(np.arange(1, len(self._best) + 1))
        return np.clip(self._best + step, self._transform.lowest, self._transform.highest)

    def _is_constant(self, measure: Measure) -> bool:
        return all(math.isclose(measure(self.nudged(side)), measure(self._best), abs_tol=_UNMOVED) for side in (1, -1))

    def _judged(self, name: str, measure: Measure, ends: Ends) -> bool:
        """Notes on whose ranges the interval leans, and tells whether those alone end it."""
        transform, walls_at = self._transform, self._optimiser.walls_at
        closed, before = [end.point.x for end in ends if not end.is_open], transform.sides(self._best)
        pressed = [
            other for i, other in enumerate(transform.names) if any(transform.sides(x)[i] != before[i] for x in closed)
        ]
        pressed += [other for x in closed for other in sorted({*walls_at(x)} ^ {*walls_at(self._best)})]
        if others := [other for other in dict.fromkeys(pressed) if other != name]:
            self.leaning[name] = others
        if not self._flat.size or (closed and not others):
            return False
        gradient = self._profiles.gradient(measure)
        along = np.linalg.qr(self._flat.T)[0].T @ gradient
        return bool(np.linalg.norm(along) > _TAKES_PART * np.linalg.norm(gradient))

    @cached_property
    def _lengths(self) -> Array:
        return np.asarray(np.linalg.norm(self._profiles.jacobian, axis=0))

    @cached_property
    def _flat(self) -> Array:
        """Each row is a direction in which the coordinates can move together with no effect on the fit."""
        moving = np.flatnonzero(self._lengths > _SOME_EFFECT)
        lengths = self._lengths[moving]
        _, sizes, directions = np.linalg.svd(self._profiles.jacobian[:, moving] / lengths, full_matrices=False)
        found = np.zeros((np.count_nonzero(sizes < _FLAT), len(self._best)))
        found[:, moving] = directions[sizes < _FLAT] / lengths
        return found

    @property
    def confounded(self) -> list[str]:
        """Names that take part in such a direction, though each alone has an effect."""
        parts = np.linalg.norm(self._flat * self._lengths, axis=0)
        return [name for name, part in zip(self._transform.names, parts, strict=True) if part > _TAKES_PART]
