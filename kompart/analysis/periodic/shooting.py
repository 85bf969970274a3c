"""Finds the cycle into which a periodic system settles, as a fixed point of its map over one period.

The map is applied as long as that gains digits quickly. Slow changes, such as births against a weekly period, are left
to implicit steps over many periods, which grow until they are Newton's. Like the run itself, these keep every conserved
total and lead away from unstable states.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import ModelError, Span, error

PeriodMap: TypeAlias = Callable[[Array], tuple[Array, Array]]
"""From a state, to the state one period later and the highest that each place was seen to be on the way."""

_MOST_STEPS = 200
_QUICK = 0.05
"""A step that leaves at most this share of the change over a period is followed by one of the same kind."""
_ROUNDING, _SETTLED = 2e-14, 1e-9
"""As shares of each place: a change over a period that is none, and a step of Newton's that is the last."""
_NUDGE = 1e-4
"""The relative step of the differences. It is large, so that a slow change stands out from the solver's error."""
_NEUTRAL, _DRIFT = 1e-8, 1e-10
"""A direction with a singular value below the first is conserved, and may change by the second in a period."""
_UNSTABLE = 1e-6
"""By how much a multiplier must exceed 1 to stand out from the error of the differences."""
_BEND = 0.1
"""The share of a place by which a step may miss its linear prediction."""
_LEFT_OVER = 1e-4
"""No step takes a place below this share of what it held."""
_TRACE, _UNBOUNDED = 1e-13, 1e25
"""A place that falls to the first share of its peak is empty, and one that rises by the second grows for ever."""


def _no_cycle(fate: str, remedy: str, span: Span) -> ModelError:
    return error("E402", f"there is no periodic disease-free state: without infection, {fate}", remedy, span)


def _growing(span: Span) -> ModelError:
    return _no_cycle("the population keeps growing or shrinking", "make deaths balance births over a period", span)


def _restless(span: Span) -> ModelError:
    return _no_cycle("the population does not settle into a cycle of this period", "change what makes it cycle", span)


def dying_out(span: Span) -> ModelError:
    return _no_cycle("the population dies out", "make births balance deaths over a period", span)


class _Linearised:
    """The change over one period near a state, in the directions that are not conserved, as shares of each place."""

    def __init__(self, advance: PeriodMap, state: Array, later: Array, span: Span) -> None:
        self._span = span
        sizes = _sizes(state, later)
        self.live = np.flatnonzero(sizes)
        self._sizes = sizes[self.live]
        slopes = np.empty((len(self.live), len(self.live)))
        for column, place in enumerate(self.live):
            nudged = state.copy()
            nudged[place] += _NUDGE * sizes[place]
            change = (advance(nudged)[0] - later) - (nudged - state)
            slopes[:, column] = change[self.live] / (_NUDGE * self._sizes)
        directions, singular_values, _ = np.linalg.svd(slopes)
        self._basis, self._conserved = np.hsplit(directions, [np.count_nonzero(singular_values > _NEUTRAL)])
        self._slopes = self._basis.T @ slopes @ self._basis
        rates = np.linalg.eigvals(self._slopes)
        self.is_stable = bool(np.all(np.abs(1 + rates) < 1 + _UNSTABLE))
        self.slowest = float(1 / max(np.abs(rates).min(initial=1), _NEUTRAL))
        """The periods that its slowest change takes."""
        growth = rates.real.max(initial=0)
        self.longest = 0.5 / growth if growth > 0 else math.inf
        """The most periods that a step may span. A longer one would turn growth into decline."""

    def step(self, change: Array, periods: float) -> Array:
        """Implicit Euler's over so many periods, given the change over one."""
        matrix = np.eye(len(self._slopes)) / periods - self._slopes
        found = np.zeros(len(change))
        try:
            shares = np.linalg.solve(matrix, self._basis.T @ (change[self.live] / self._sizes))
        except np.linalg.LinAlgError:
            raise _growing(self._span) from None
        found[self.live] = self._basis @ shares * self._sizes
        return found

    def drifts(self, change: Array) -> bool:
        return bool(np.any(np.abs(self._conserved.T @ (change[self.live] / self._sizes)) > _DRIFT))


def _sizes(state: Array, later: Array) -> Array:
    return np.maximum(np.abs(state), np.abs(later))


def _share(change: Array, sizes: Array) -> float:
    return float(np.max(np.abs(change) / np.where(sizes > 0, sizes, 1), initial=0))


def periodic_state(advance: PeriodMap, state: Array, span: Span) -> Array:
    """The state at the start of a period, on the cycle to which this one leads. If there is none, `span` is blamed."""
    later, highest = advance(state)
    peaks, bound = highest, _UNBOUNDED * (highest.max(initial=0) or 1)
    linear: _Linearised | None = None
    earlier_miss = math.inf
    for _ in range(_MOST_STEPS):
        peaks = np.maximum(peaks, highest)
        if (traces := (highest < _TRACE * peaks) & (state != 0)).any():
            state, peaks = np.where(traces, 0.0, state), np.where(traces, 0.0, peaks)
            (later, highest), linear, earlier_miss = advance(state), None, math.inf
        if highest.max(initial=0) > bound:
            raise _growing(span)
        sizes = _sizes(state, later)
        miss = _share(later - state, sizes)
        if miss <= _ROUNDING:
            break
        if miss > _QUICK * earlier_miss or (linear and not np.array_equal(linear.live, np.flatnonzero(sizes))):
            linear = _Linearised(advance, state, later, span)
        earlier_miss = miss
        if linear is None:
            state, (later, highest) = later, advance(later)
            continue
        if _share(last_step := linear.step(later - state, math.inf), sizes) <= _SETTLED:
            if linear.drifts(later - state):
                raise _growing(span)
            state = state + last_step
            break
        state, (later, highest) = _leap(advance, linear, state, later)
    else:
        raise _restless(span)
    if linear and not linear.is_stable:
        raise _restless(span)
    return state


def _leap(advance: PeriodMap, linear: _Linearised, state: Array, later: Array) -> tuple[Array, tuple[Array, Array]]:
    """The longest step that stays near its linear prediction, or else one period; and the map at its end."""
    change, periods = later - state, linear.longest
    while periods >= 1:
        step = linear.step(change, periods)
        falling = (step < 0) & (state > 0)
        part = float(np.min((1 - _LEFT_OVER) * state[falling] / -step[falling], initial=1))
        moved = np.where(state < 0, state + part * step, np.maximum(state + part * step, 0))
        if part > 0.5:
            mapped = advance(moved)
            predicted = (1 - part) * change + part * step / periods
            bend = linear.step(mapped[0] - moved - predicted, periods)
            if _share(bend, np.maximum(_sizes(state, later), np.abs(moved))) <= _BEND:
                return moved, mapped
        periods = min(periods, 4 * linear.slowest) / 4
    return later, advance(later)
