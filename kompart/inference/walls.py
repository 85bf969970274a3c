"""The limits that dependent values set on the free ones, as R = N − S − I ≥ 0 does, and coordinates along them.

A model cannot be run beyond such a wall, so a descent that meets one stalls. To go on, one coordinate for each wall is
solved from the others, as in the generalised reduced gradient method.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.model import Model
from kompart.inference.ranges import Ranges
from kompart.inference.transform import ParameterTransform
from kompart.runtime.stoichiometry import Whole

_STEP = 1e-6
"""Of a central difference in a coordinate."""
_CLEARANCE, _SOLVED = 1e-8, 1e-11
"""How far inside a wall its points lie, in coordinates, so that rounding cannot put them outside; and how exactly."""
_NEWTON_STEPS = 20
_ROOM = 0.01
"""A coordinate that is nearer than this to its own bound is less fit to be solved for."""
_DEPENDENT = 1e-7
"""A wall whose unit normal has no more than this outside those of the others adds nothing to them."""


class Walls:
    """It remembers which have been crossed. The others, such as E = I ≥ 0, may only repeat a free value's range."""

    def __init__(self, model: Model, free: Sequence[str]) -> None:
        self._valuation, self._free, self._ranges = model.valuation, free, Ranges(model.valuation, free)
        self._crossed: set[int] = set()

    def excess(self, values: Array) -> Array:
        """By wall and set, from values by set and name. It is above 0 beyond the wall."""
        varied = dict(zip(self._free, np.ascontiguousarray(values.T), strict=True))
        with np.errstate(all="ignore"):
            return self._ranges.excess(self._valuation.evaluate_batch(varied), len(values))

    def explain(self, values: Array) -> bool:
        """Whether this set, at which the model could not be run, lies beyond a wall."""
        beyond = np.flatnonzero(self.excess(values[None])[:, 0] > 0).tolist()
        self._crossed.update(beyond)
        return bool(beyond)

    @np.errstate(all="ignore")
    def linearised(self, transform: ParameterTransform, x: Array, chosen: Whole) -> tuple[Array, Array]:
        """How far x lies beyond each of these walls, in coordinates, and their outward unit normals."""
        steps, size = _STEP * np.eye(len(x)), len(x)
        points = np.clip(np.vstack([x, x + steps, x - steps]), transform.lowest, transform.highest)
        found = self.excess(transform.values(points))[chosen]
        slopes = (found[:, 1 : size + 1] - found[:, size + 1 :]) / np.diag(points[1 : size + 1] - points[size + 1 :])
        lengths = np.linalg.norm(slopes, axis=1)
        return found[:, 0] / lengths, slopes / lengths[:, None]

    def near(self, transform: ParameterTransform, x: Array, distance: float) -> Whole:
        crossed = np.array(sorted(self._crossed), dtype=np.int64)
        return crossed[np.abs(self.linearised(transform, x, crossed)[0]) < distance] if len(crossed) else crossed

    def names(self, chosen: Whole) -> list[str]:
        """Of the values that are at the end of their range on these walls."""
        return list(dict.fromkeys(self._ranges.limited[i] for i in chosen))


class Along:
    """The points that lie on some walls, as a function of the coordinates that are `kept`."""

    def __init__(self, walls: Walls, transform: ParameterTransform, x: Array, chosen: Whole) -> None:
        self._walls, self._transform, self._last, self._is_solved = walls, transform, x, False
        normals = walls.linearised(transform, x, chosen)[1]
        room = np.clip(np.minimum(x - transform.lowest, transform.highest - x) / _ROOM, _DEPENDENT, 1)
        rows, self._solved = list[int](), list[int]()
        # Gaussian elimination with full pivoting.
        while np.abs(normals).max() > _DEPENDENT:
            weights = np.where(np.abs(normals) > _DEPENDENT, np.abs(normals) * room, 0)
            row, column = divmod(int(np.argmax(weights)), len(x))
            normals = normals - np.outer(normals[:, column] / normals[row, column], normals[row])
            rows.append(row)
            self._solved.append(column)
        self._chosen, self.kept = chosen[rows], np.setdiff1d(np.arange(len(x)), self._solved)

    def point(self, kept: Array) -> Array | None:
        """By Newton's method. None if there is none within the bounds."""
        transform, x = self._transform, self._last.copy()
        if self._is_solved and np.array_equal(x[self.kept], kept):
            return x
        x[self.kept] = kept
        for _ in range(_NEWTON_STEPS):
            beyond, normals = self._walls.linearised(transform, x, self._chosen)
            if not np.isfinite(normals).all():
                break
            if np.abs(beyond + _CLEARANCE).max() < _SOLVED:
                self._last, self._is_solved = x, True
                return x
            step = np.linalg.pinv(normals[:, self._solved]) @ (beyond + _CLEARANCE)
            x[self._solved] -= np.clip(step, -1, 1)
            x = np.clip(x, transform.lowest, transform.highest)
        return None

    def tangents(self, x: Array) -> Array:
        """The derivatives of all coordinates by the kept ones."""
        normals, found = self._walls.linearised(self._transform, x, self._chosen)[1], np.eye(len(x))[:, self.kept]
        found[self._solved] = -np.linalg.pinv(normals[:, self._solved]) @ normals[:, self.kept]
        return found
