"""Finds the values at which the loss is least."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.model import Model
from kompart.diagnostics import ModelError
from kompart.inference.descent import Descent, Function, inside
from kompart.inference.transform import ParameterTransform
from kompart.inference.walls import Walls
from kompart.runtime.matrices import Flags

ROUGH, _FINE = 1e-6, 1e-13
"""Relative changes of the loss at which a descent ends: from a start or along a profile, and for the estimate."""
_STEP = 1e-6
"""Of a difference in a coordinate. Runs with nearly the same values take nearly the same steps, so errors cancel."""
_AS_GOOD = 1e-8
"""A loss that is worse by this share differs only by the solver's error."""
_SCREENED = 30
"""Points that are tried for each that becomes a start."""
_DECADES = np.arange(1, 19)
"""By so many powers of ten a value may be smaller than the model's own, as a rate for each pair of people often is."""
_FELT = 0.1
"""A value is felt if it moves the predictions by this share of the data, against the value 0."""
_RESCALINGS = 4
_NOT_WORSE = 1e-4
"""A value goes on its bound if that costs no more than this share of what a 95% interval allows."""
_BESIDE = 1e-3
"""A point whose coordinates are this near to a wall, or to a failure, is at it."""

Penalty = Callable[[Array], float]
"""A further residual, which holds some function of the coordinates near a value."""


@dataclass(frozen=True, eq=False)
class Point:
    x: Array
    k: float
    value: float


class Optimiser(ABC):
    """The search from many starts. A subclass says what the loss is, and how to descend on it."""

    is_squares = False
    """Whether the loss is a sum of squares, and not a negative log-likelihood."""
    noise = 0.0
    """What the solver's own error may add to the loss."""

    def __init__(self, model: Model, transform: ParameterTransform, observed: Array) -> None:
        self.transform, self._observed = transform, observed
        self.minima: list[Point] = []
        """Where the starts have led."""
        self._walls = Walls(model, transform.names)
        self._failures: list[Array] = []
        """The values at which a descent could not run the model, for another reason than a range."""

    @abstractmethod
    def point(self, x: Array, k: float | None = None) -> Point:
        """Its value is infinite where the model cannot be run."""

    @abstractmethod
    def descend(
        self, start: Point, tolerance: float, penalty: Penalty | None = None, holds_k: bool = False
    ) -> Point: ...

    @abstractmethod
    def residuals_jacobian(self, x: Array, k: float) -> Array:
        """Its square is the curvature of a negative log-likelihood, or half that of a sum of squares."""

    @abstractmethod
    def allowance(self, best: float) -> float:
        """By how much the loss may exceed its best within a 95% interval."""

    @abstractmethod
    def _screened(self, points: Array) -> list[Point]:
        """With values that are good enough to choose starts by."""

    @abstractmethod
    def _tried(self, trials: Array) -> tuple[Array, Array]:
        """The predictions and the loss for each set of values."""

    @abstractmethod
    def _why_no_start(self) -> ModelError: ...

    def is_at_a_wall(self, x: Array) -> bool:
        """Whether some observation is about to become impossible."""
        return False

    def walls_at(self, x: Array) -> list[str]:
        """The values that follow the free ones, and have come to the end of their range."""
        return self._walls.names(self._walls.near(self.transform, x, _BESIDE))

    def is_beside_a_failure(self, x: Array) -> bool:
        failures = self.transform.coordinates(np.reshape(self._failures, (-1, len(x))))
        return bool(np.any(np.linalg.norm(failures - x, axis=1) < _BESIDE))

    def jacobian(self, function: Callable[[Array], Array], x: Array, exact: Array | None = None) -> Array:
        """The columns of `exact` that are finite, and the others by differences.

        Those go the other way at a bound, or where the model cannot be run.
        """
        if exact is not None and np.isfinite(exact).all():
            return exact
        here, columns = function(x), []
        for i, (unit, first) in enumerate(zip(np.eye(len(x)), self._steps(x), strict=True)):
            if exact is not None and np.isfinite(exact[:, i]).all():
                columns.append(exact[:, i])
                continue
            for step in dict.fromkeys((first, -_STEP)):
                if np.isfinite(column := (function(x + step * unit) - here) / step).all():
                    break
            columns.append(np.nan_to_num(column, posinf=0, neginf=0))
        return np.stack(columns, axis=-1)

    def stencil(self, x: Array) -> list[Array]:
        """The points at which `jacobian` first asks for a function, so that a costly one can do them in one batch."""
        return [x, *(x + np.diag(self._steps(x)))]

    def _steps(self, x: Array) -> Array:
        return np.where(x + _STEP <= self.transform.highest, _STEP, -_STEP)

    def _inside(self, x: Array) -> Array:
        return inside(self.transform, x)

    def _least(self, residuals: Function, jacobian: Function, start: Array, tolerance: float) -> Array:
        descent = Descent(self.transform, self._walls, residuals, jacobian, tolerance)
        found = descent.run(start)
        self._failures += descent.failures
        return found

    def best(self, starts: int, seed: int, progress: Callable[[], None]) -> Point:
        """From the model's own values, and from the most promising of many others."""
        self._look_far_below()
        transform = self.transform
        own = self._screened(transform.coordinates(transform.own)[None])[0]
        others = []
        if starts > 1:
            others = self._screened(transform.scattered(_SCREENED * (starts - 1), seed))
        others.sort(key=lambda point: point.value)
        # Where nothing happens, the loss is low and flat. So half of the starts are taken from further down the list.
        chosen = [own, *others[: starts // 2], *others[starts // 2 :: _SCREENED // 3]][:starts]
        for start in chosen:
            if math.isfinite(start.value):
                self.minima.append(self.descend(start, ROUGH))
            progress()
        if not self.minima:
            raise self._why_no_start()
        return self.polished(min(self.minima, key=lambda point: point.value))

    def polished(self, point: Point) -> Point:
        """An estimate that has come to a bound is put exactly on it, and one that is merely tiny gets its own scale."""
        point = self._on_its_bounds(self.descend(point, _FINE))
        for _ in range(_RESCALINGS):
            values = self.transform.values(point.x)
            if not (tiny := self.transform.are_unresolved(values)).any():
                break
            self._rescale(values, tiny)
            point = self._on_its_bounds(self.descend(self.point(self.transform.coordinates(values)), _FINE))
        return point

    def _on_its_bounds(self, point: Point) -> Point:
        transform, allowance = self.transform, self.allowance(point.value)
        good_enough = point.value + max(_AS_GOOD * abs(point.value), _NOT_WORSE * allowance, self.noise)
        sides = np.where(transform.are_unresolved(transform.values(point.x)), -1, transform.sides(point.x))
        for i, side in enumerate(sides):
            if side:
                x = point.x.copy()
                x[i] = (transform.highest if side > 0 else transform.lowest)[i]
                point = moved if (moved := self.point(x)).value <= good_enough else point
        return point

    def _look_far_below(self) -> None:
        """Rescales each value that fits badly as it is, and is still felt many powers of ten below."""
        felt = _FELT * float(np.linalg.norm(self._observed))
        for i, own in enumerate(self.transform.own):
            transform = self.transform
            if transform.low[i] != 0 or own == 0:
                continue
            trials = np.tile(transform.own, (len(_DECADES) + 2, 1))
            trials[:, i] = own, *(own * 10.0**-_DECADES), 0
            means, losses = self._tried(trials)
            is_felt = np.flatnonzero(np.linalg.norm(means - means[-1], axis=1) > felt)
            if not is_felt.size or losses[0] <= losses.min():
                continue
            chosen = trials[min(is_felt[-1], int(np.argmin(losses)))]
            if transform.are_unresolved(chosen)[i]:
                self._rescale(chosen, np.arange(len(chosen)) == i)

    def _rescale(self, values: Array, chosen: Flags) -> None:
        old, self.transform = self.transform, self.transform.around(values, chosen)
        self.minima = [replace(point, x=self.transform.coordinates(old.values(point.x))) for point in self.minima]
