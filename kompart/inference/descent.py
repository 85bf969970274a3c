"""Least squares from one start, within the bounds of the free values and the walls that other values set."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import least_squares

from kompart.compiler.expressions.evaluate import Array
from kompart.inference.transform import ParameterTransform
from kompart.inference.walls import Along, Walls
from kompart.runtime.stoichiometry import Whole

Function = Callable[[Array], Array]

_X_TOLERANCE, _GRADIENT_TOLERANCE = 1e-10, 1e-14
"""So tight that the change of the loss decides."""
_EVALUATIONS, _EVALUATIONS_FOR_EACH = 60, 20
_INSIDE = 1e-9
"""SciPy must start strictly within the bounds."""
_TURNS = 6
"""Free descents and those along the walls take turns."""
_SHORT_STEP, _MAY_BLOCK = 0.02, 0.05
"""In coordinates: a free descent is cut short if such a step crosses a wall, and walls this near are then followed."""


def inside(transform: ParameterTransform, x: Array) -> Array:
    return np.clip(x, transform.lowest + _INSIDE, transform.highest - _INSIDE)


def _within(
    residuals: Function, jacobian: Function, start: Array, bounds: tuple[Array, Array], tolerance: float
) -> Array:
    """The least squares within the bounds. A step to where the model cannot be run is tried again shorter."""
    # SciPy's first step is as long as the start is far from the origin, so the origin is put one unit away.
    offset = start - 1

    def shifted(function: Function, u: Array) -> Array:
        return function(u + offset)

    with np.errstate(all="ignore"):
        found = least_squares(
            partial(shifted, residuals),
            np.ones(len(start)),
            partial(shifted, jacobian),
            (bounds[0] - offset, bounds[1] - offset),
            ftol=tolerance,
            xtol=_X_TOLERANCE,
            gtol=_GRADIENT_TOLERANCE,
            max_nfev=_EVALUATIONS + _EVALUATIONS_FOR_EACH * len(start),
        )
    return np.asarray(found.x + offset)


class _BlockedError(Exception):
    """Left to itself, SciPy would creep up to the wall in ever shorter steps."""


class Descent:
    def __init__(
        self, transform: ParameterTransform, walls: Walls, residuals: Function, jacobian: Function, tolerance: float
    ) -> None:
        self._transform, self._walls, self._tolerance = transform, walls, tolerance
        self._function, self._jacobian = residuals, jacobian
        self.failures: list[Array] = []
        """The values at which the model could not be run, for another reason than a wall."""
        self._best, self._cost, self._size = np.empty(0), math.inf, 0
        self._has_met_a_wall = False

    def run(self, start: Array) -> Array:
        """The model must run at the start."""
        x, on_a_wall = start, math.inf
        for _ in range(_TURNS):
            x = self._free(x, may_give_way=True)
            if not self._has_met_a_wall:
                return x
            near = self._walls.near(self._transform, x, _MAY_BLOCK)
            if len(near) == 1 and not self._has_fallen_from(on_a_wall):
                return self._best
            # In a corner, the way on may lie along all the walls but one.
            if not any(self._along(own) for own in (near, *(np.delete(near, i) for i in range(len(near)))) if len(own)):
                break
            x, on_a_wall = inside(self._transform, self._best), self._cost
        return self._free(inside(self._transform, self._best), may_give_way=False)

    def _has_fallen_from(self, cost: float) -> bool:
        return self._cost < (1 - self._tolerance) * cost

    def _residuals(self, x: Array, may_give_way: bool = False) -> Array:
        values = self._transform.values(x)
        if not (self._has_met_a_wall and self._walls.explain(values)):
            found = self._function(x)
            if (cost := float(found @ found)) < self._cost:
                self._best, self._cost, self._size = x, cost, len(found)
            if np.isfinite(found).all():
                return found
            if not self._walls.explain(values):
                self.failures.append(values)
                return found
        self._has_met_a_wall = True
        if may_give_way and np.linalg.norm(x - self._best) < _SHORT_STEP:
            raise _BlockedError
        return np.full(self._size, np.nan)

    def _free(self, start: Array, may_give_way: bool) -> Array:
        if self._has_met_a_wall and not np.isfinite(self._residuals(start)).all():
            return self._best
        bounds = self._transform.lowest, self._transform.highest
        try:
            return _within(lambda x: self._residuals(x, may_give_way), self._jacobian, start, bounds, self._tolerance)
        except _BlockedError:
            return self._best

    def _along(self, chosen: Whole) -> bool:
        """Whether it has found a better point on these walls."""
        transform, before = self._transform, self._cost
        along = Along(self._walls, transform, self._best, chosen)

        def residuals(kept: Array) -> Array:
            return np.full(self._size, np.nan) if (x := along.point(kept)) is None else self._residuals(x)

        def jacobian(kept: Array) -> Array:
            x = along.point(kept)
            return np.zeros((self._size, len(kept))) if x is None else self._jacobian(x) @ along.tangents(x)

        start = inside(transform, self._best)[along.kept]
        with np.errstate(all="ignore"):
            if np.isfinite(residuals(start)).all() and len(start):
                bounds = transform.lowest[along.kept], transform.highest[along.kept]
                _within(residuals, jacobian, start, bounds, self._tolerance)
        return self._has_fallen_from(before)
