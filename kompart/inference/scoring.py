"""Maximum likelihood for observe lines, by Fisher scoring within SciPy's trust region.

Least squares takes residuals r and their Jacobian J, and uses Jᵀr for the gradient and JᵀJ for the curvature. Here
one residual carries the whole loss and its gradient. All others are 0, and their rows of J are the roots of the Fisher
information.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.indices import whole_name
from kompart.compiler.model import Model
from kompart.diagnostics import ModelError, error
from kompart.inference import information
from kompart.inference.likelihood import allowed_fall
from kompart.inference.ode_likelihood import EXACT_RTOL, OdeLikelihood
from kompart.inference.optimise import Optimiser, Penalty, Point
from kompart.inference.pointwise import under_the_equations
from kompart.inference.streams import Streams
from kompart.inference.transform import ParameterTransform
from kompart.runtime.matrices import Flags

_STEP = 1e-5
"""Of a central difference in a coordinate: about the cube root of rounding."""
_ROOM = 100.0
"""How far each observation may lower the loss in one descent, before the residual that carries it would vanish."""
_LEAST_TOLERANCE = 1e-15
_STIFFNESSES, _MARGIN = (1e4, 1e6, 1e8, 1e10), 1e-7
"""Ever stiffer springs push an observation back within its support, such as a count above n, and so much further."""
_NEAR_A_WALL = 100 * _MARGIN


class _Losses(NamedTuple):
    """Each has a row for each set of values."""

    smooth: Array
    walls: Array
    """Above 0 where an observation is impossible."""
    arguments: list[dict[str, Array]]

    @property
    def whole(self) -> Array:
        with np.errstate(all="ignore"):
            found = self.smooth + _STIFFNESSES[-1] / 2 * np.sum(np.maximum(self.walls, 0) ** 2, axis=1)
        return np.where(np.isfinite(found), found, np.inf)


def _scatter_names(model: Model) -> set[str]:
    """Those that only say how far observations lie from the model."""
    structure, valuation = model.structure, model.valuation
    spreading: set[str] = set()
    placing = valuation.with_sources((*structure.rate_names, *structure.compartments))
    for distribution in (line.distribution for line in structure.observations):
        names = {key: valuation.with_sources(part.names) for key, part in distribution.arguments.items()}
        # The mean of a gamma or a beta is a ratio of its arguments, so a factor of both cancels.
        shared = set.intersection(*names.values()) if distribution.family in ("gamma", "beta") else set()
        for key, own in names.items():
            spreading |= own if key in information.SCATTER_ARGUMENTS else shared
            placing |= set() if key in information.SCATTER_ARGUMENTS else own - shared
    return spreading - placing


class ScoringOptimiser(Optimiser):
    def __init__(self, streams: Streams, transform: ParameterTransform) -> None:
        super().__init__(streams.model, transform, streams.points.value)
        self.streams, self._likelihood = streams, OdeLikelihood(streams, EXACT_RTOL)
        scatter = _scatter_names(streams.model)
        self._is_scatter = np.array([whole_name(name) in scatter for name in transform.names])
        self._last: tuple[bytes, _Losses] | None = None

    def varied(self, values: Array) -> dict[str, Array]:
        return dict(zip(self.transform.names, np.ascontiguousarray(values.T), strict=True))

    def _losses(self, values: Array) -> _Losses:
        arguments = self._likelihood.arguments(self.varied(values))
        smooth, walls = np.zeros(len(values)), [np.empty((len(values), 0))]
        with np.errstate(all="ignore"):
            for group, own in zip(self.streams.periods, arguments, strict=True):
                parts, beyond = information.softened(group.family, self._observed[group.points], own)
                smooth, walls = smooth - parts.sum(axis=1), walls + beyond
        return _Losses(smooth, np.hstack(walls), arguments)

    def _at(self, x: Array) -> _Losses:
        values = self.transform.values(x)
        if self._last is None or self._last[0] != values.tobytes():
            self._last = values.tobytes(), self._losses(values[None])
        return self._last[1]

    def point(self, x: Array, k: float | None = None) -> Point:
        return Point(x, math.inf, float(self._at(x).whole[0]))

    def is_at_a_wall(self, x: Array) -> bool:
        return bool(np.any(self._at(x).walls > -_NEAR_A_WALL))

    def around(self, x: Array) -> Array:
        """The point, a step up each coordinate, and a step down each. Steps end at the bounds."""
        steps = _STEP * np.eye(len(x))
        return np.asarray(np.clip(np.vstack([x, x + steps, x - steps]), self.transform.lowest, self.transform.highest))

    @staticmethod
    @np.errstate(all="ignore")
    def differences(points: Array, found: Array, is_sound: Flags) -> Array:
        """By column of `found` and coordinate, from the points `around`. They are one-sided beside a run that fails."""
        each = np.arange(points.shape[1])
        up, down = (np.where(is_sound[rows], rows, 0) for rows in (each + 1, each + 1 + len(each)))
        slopes = (found[up] - found[down]).T / (points[up, each] - points[down, each])
        return np.where(np.isfinite(slopes), slopes, 0.0)

    def _derivatives(self, x: Array) -> tuple[Array, Array, Array]:
        """The gradient of the smooth loss, the roots of its information, and the Jacobian of the walls."""
        points = self.around(x)
        losses, rows = self._losses(self.transform.values(points)), []
        is_sound = np.isfinite(losses.smooth)
        with np.errstate(all="ignore"):
            for group, own in zip(self.streams.periods, losses.arguments, strict=True):
                parts = information.place_and_spread(group.family, own)
                place, spread, *roots = (np.broadcast_to(part, (len(points), len(group.points))) for part in parts)
                for coordinate, root in zip((place, spread), roots, strict=True):
                    rows.append(root[0][:, None] * self.differences(points, coordinate, is_sound))
        gradient = self.differences(points, losses.smooth[:, None], is_sound)[0]
        return (
            gradient,
            np.nan_to_num(np.vstack(rows), posinf=0, neginf=0),
            self.differences(points, losses.walls, is_sound),
        )

    def residuals_jacobian(self, x: Array, k: float) -> Array:
        return self._derivatives(x)[1]

    def descend(self, start: Point, tolerance: float, penalty: Penalty | None = None, holds_k: bool = False) -> Point:
        x = start.x
        for stiffness in _STIFFNESSES:
            if not math.isfinite(self.point(inside := self._inside(x)).value):
                break
            x = self._scored(inside, tolerance, penalty, math.sqrt(stiffness))
            if not np.any(self._at(x).walls > 0):
                break
        return self.point(x)

    def _scored(self, start: Array, tolerance: float, penalty: Penalty | None, spring: float) -> Array:
        first, count = float(self._at(start).smooth[0]), len(self._observed)
        height = max(first, 0) + _ROOM * count

        def residuals(x: Array) -> Array:
            losses = self._at(x)
            carrier = np.sqrt(2 * np.maximum(losses.smooth - first + height, 1))
            pulls = [] if penalty is None else [penalty(x)]
            return np.concatenate(
                [carrier, spring * np.maximum(losses.walls[0] + _MARGIN, 0), np.zeros(2 * count), pulls]
            )

        def jacobian(x: Array) -> Array:
            here, (gradient, roots, walls) = residuals(x), self._derivatives(x)
            rows = [gradient / here[0], spring * walls * (here[1 : 1 + len(walls), None] > 0), roots]
            if penalty is not None:
                rows.append(self.jacobian(lambda other: np.array([penalty(other)]), x))
            return np.vstack(rows)

        # The tolerance is a share of the loss that scatter alone leaves, which is about a half for each observation.
        return self._least(residuals, jacobian, start, max(tolerance * count / 2 / height, _LEAST_TOLERANCE))

    def allowance(self, best: float) -> float:
        return allowed_fall(len(self._observed), int(np.sum(~self._is_scatter)), bool(self._is_scatter.any()))

    def _screened(self, points: Array) -> list[Point]:
        """With the model's own scatter where that is possible, since a huge one makes any curve look good."""
        held = np.where(self._is_scatter, self.transform.coordinates(self.transform.own), points)
        losses = self._losses(self.transform.values(held)).whole
        if np.isinf(losses).all():
            held, losses = points, self._losses(self.transform.values(points)).whole
        return [Point(x, math.inf, float(loss)) for x, loss in zip(held, losses, strict=True)]

    def _tried(self, trials: Array) -> tuple[Array, Array]:
        losses = self._losses(trials)
        return self._likelihood.means(losses.arguments), losses.whole

    def _why_no_start(self) -> ModelError:
        try:
            under_the_equations(self.streams, self.varied(self.transform.own[None]), is_fitted=True)
        except ModelError as failure:
            return failure
        return error(
            "E404",
            "the search found no values with a finite likelihood",
            "give other first values",
            self.streams.streams[0].line.span,
        )
