"""The whole fit: the estimates, their intervals, and what the data leave open."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from operator import itemgetter

import numpy as np

from kompart.analysis.parts.named import DERIVED_R0
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.model import Model
from kompart.diagnostics import ModelError, error
from kompart.inference.data import Observations
from kompart.inference.optimise import Optimiser
from kompart.inference.profile import BetterFitError, IntervalEnd, Profiles
from kompart.inference.reproduction import FreeR0
from kompart.inference.transform import ParameterTransform

_RESTARTS = 4
SMOOTH_ROWS = 400
_LEAST_R0 = 1e-300
"""Keeps the logarithm finite."""
_NUDGE, _UNMOVED = 0.1, 1e-11
"""If log R0 changes by no more than rounding when the coordinates are nudged, it does not depend on them."""
_ON_BOUND = 1e-6
"""R0 is on its bound if the values' own bounds let its logarithm go no further than this to one side."""
_AS_GOOD_AS_ZERO = 20
"""How far an open end of log R0 lies below the estimate if it is reported as 0."""
_AS_GOOD_AS_ENDLESS = 10
"""How far an end of log R0 lies above the estimate, with a value on its lower bound, if it is no limit at all."""
NEXT_TO_NOTHING = 0.01
"""The largest prediction, as a share of the largest observation."""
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

    @property
    def determined(self) -> bool:
        return not self.open_sides


@dataclass(frozen=True)
class Band:
    times: Array
    curve: Array
    likely: tuple[Array, Array]
    """The 95% band of the curve."""
    scatter: tuple[Array, Array]
    """Where 95% of observations fall around it."""


def open_sides_of(ends: tuple[IntervalEnd, IntervalEnd]) -> tuple[str, ...]:
    return tuple(side for side, end in zip(("low", "high"), ends, strict=True) if end.is_open)


def pearson(counts: Array, means: Array, free: int) -> float:
    """Pearson's χ² for each degree of freedom, which is near 1 for Poisson counts."""
    terms = (counts - means) ** 2 / np.maximum(means, 1)
    return float(terms.sum() / max(1, np.count_nonzero(means + counts > 0.5) - free))


def require_enough(data: Observations, needed: int) -> None:
    if data.count < needed:
        message = f"{data.count} observations cannot determine {needed} values, the scatter of the data included"
        raise error(
            "E404", message, "free fewer parameters, or give more data", next(iter(data.request.spans.values()))
        )


class Fitting(ABC):
    """A subclass has its own kind of loss."""

    kind: str
    dispersion: Estimate | None = None

    def __init__(
        self, data: Observations, optimiser: Optimiser, starts: int, seed: int, progress: Callable[[int, int], None]
    ) -> None:
        self.data, self._optimiser, transform, done = data, optimiser, optimiser.transform, count(1)
        steps = starts + len(transform.names) + 1
        self._tick: Callable[[], None] = lambda: progress(min(next(done), steps), steps)
        self.best = self._optimiser.best(starts, seed, self._tick)
        for attempt in range(_RESTARTS + 1):
            self._refuse_the_impossible()
            self._profiles = Profiles(self._optimiser, self.best, may_improve=attempt < _RESTARTS)
            try:
                self._find_intervals()
                break
            except BetterFitError as better:
                self.best = self._optimiser.polished(better.point)

    @property
    def transform(self) -> ParameterTransform:
        return self._optimiser.transform

    @abstractmethod
    def _refuse_the_impossible(self) -> None:
        """An observation that has no chance even at the best values makes the likelihood 0, whatever the others say."""

    @property
    @abstractmethod
    def value(self) -> float:
        """The sum of squares, or the negative log-likelihood."""

    @property
    @abstractmethod
    def aic(self) -> float: ...

    @property
    @abstractmethod
    def fitted(self) -> Array:
        """What the fitted model predicts, by column and row."""

    @property
    @abstractmethod
    def misses_the_data(self) -> bool:
        """Whether a constant would fit clearly better, or the model predicts next to nothing."""

    @property
    @abstractmethod
    def overdispersion(self) -> float:
        """Of the counts that are taken to be Poisson's, if there are any; see `pearson`."""

    @abstractmethod
    def band(self, name: str) -> Band:
        """By the delta method. Incidence has a value only for the rows' own intervals."""

    def _dispersion(self) -> Estimate | None:
        return None

    def _band(self, column: int, times: Array, curve: Array, jacobian: Array, scatter: tuple[Array, Array]) -> Band:
        reach = np.sqrt(np.einsum("ti,ij,tj->t", jacobian, self._profiles.covariance, jacobian))
        floor = 0 if np.all(curve >= 0) and np.nanmin(self.data.values[column]) >= 0 else -np.inf
        likely = np.maximum(curve - reach, floor), curve + reach
        return Band(times, curve, likely, (np.maximum(scatter[0], floor), scatter[1]))

    @property
    def model(self) -> Model:
        return self.data.model.with_values(self.transform.named(self.best.x))

    @property
    def rival(self) -> dict[str, float]:
        """Other values, apart from the best, that fit about as well."""
        return self.transform.named(self._profiles.rival.x) if self._profiles.rival else {}

    def _find_intervals(self) -> None:
        transform = self.transform
        self.parameters: dict[str, Estimate] = {}
        self.leaning: dict[str, list[str]] = {}
        """For a name, the others that are at the end of their range where its interval ends."""
        for i, name in enumerate(transform.names):
            ends = self._profiles.interval(itemgetter(i))
            low, high = (
                float(
                    transform.values(end.point.x)[i]
                    if not end.is_open or not transform.sides(end.point.x)[i]
                    else limit[i]
                )
                for end, limit in zip(ends, (transform.low, transform.high), strict=True)
            )
            value = float(transform.values(self.best.x)[i])
            on_bound = value in (transform.low[i], transform.high[i])
            finite = (None if math.isinf(low) else low, None if math.isinf(high) else high)
            self.parameters[name] = Estimate(value, *finite, open_sides_of(ends), on_bound)
            self._note_leaning(name, ends)
            self._tick()
        self.dispersion = self._dispersion()
        self.r0, self.why_no_r0 = None, ""
        try:
            self.r0 = self._r0()
        except ModelError as failure:
            self.why_no_r0 = failure.diagnostics[-1].message
        self._tick()

    def _note_leaning(self, name: str, ends: tuple[IntervalEnd, IntervalEnd]) -> None:
        before = self.transform.sides(self.best.x)
        pressed = [self.transform.sides(end.point.x) != before for end in ends if not end.is_open]
        if others := [
            other for i, other in enumerate(self.transform.names) if other != name and any(p[i] for p in pressed)
        ]:
            self.leaning[name] = others

    def _r0(self) -> Estimate | None:
        r0_function = FreeR0(self.model, self.transform.names)
        analysis = r0_function.analysis
        if not analysis.r0:
            return None if analysis.r0 is None else Estimate(0, 0, None, ("high",))
        transform, value = self.transform, analysis.r0

        known: dict[bytes, float] = {}

        def log_r0(x: Array) -> float:
            if x.tobytes() not in known:
                points = self._profiles.optimiser.stencil(x)
                rows = np.array(list(map(transform.values, points)))
                known.update(
                    zip((point.tobytes() for point in points), np.log(r0_function(rows) + _LEAST_R0), strict=True)
                )
            return float(known[x.tobytes()])

        nudged = np.clip(
            self.best.x + _NUDGE * np.sin(np.arange(1, len(self.best.x) + 1)), transform.lowest, transform.highest
        )
        r0_function.confirm(transform.values(np.array([self.best.x, nudged])))
        if all(
            math.isclose(log_r0(x), math.log(value), abs_tol=_UNMOVED)
            for x in (nudged, np.clip(2 * self.best.x - nudged, transform.lowest, transform.highest))
        ):
            return Estimate(value, value, value)
        ends = self._profiles.interval(log_r0)
        if ends[1].place > math.log(value) + _AS_GOOD_AS_ENDLESS and np.any(transform.sides(ends[1].point.x) < 0):
            # A rate of leaving has come to 0, where R0 has a pole that the search cannot follow.
            ends = ends[0], replace(ends[1], is_open=True)
        self._note_leaning(DERIVED_R0, ends)
        unbounded = [(transform.sides(end.point.x) > 0) & np.isinf(transform.high) for end in ends]
        low = (
            0.0
            if ends[0].is_open and (unbounded[0].any() or ends[0].place < math.log(value) - _AS_GOOD_AS_ZERO)
            else math.exp(ends[0].place)
        )
        is_endless = ends[1].is_open and (
            unbounded[1].any() or np.any((transform.sides(ends[1].point.x) < 0) & (transform.low == 0))
        )
        stuck = [end for end in ends if end.is_open and abs(end.place - math.log(value)) < _ON_BOUND]
        on_bound = len(stuck) == 1 and any(estimate.on_bound for estimate in self.parameters.values())
        return Estimate(value, low, None if is_endless else math.exp(ends[1].place), open_sides_of(ends), on_bound)

    @cached_property
    def confounded(self) -> list[str]:
        """Names that can move together with no effect on the fit, though each alone has one."""
        jacobian = self._profiles.jacobian
        lengths = np.linalg.norm(jacobian, axis=0)
        moving = np.flatnonzero(lengths > _SOME_EFFECT)
        _, sizes, directions = np.linalg.svd(jacobian[:, moving] / lengths[moving], full_matrices=False)
        flat = np.linalg.norm(directions[sizes < _FLAT], axis=0)
        return [self.transform.names[i] for i in moving[flat > _TAKES_PART]]
