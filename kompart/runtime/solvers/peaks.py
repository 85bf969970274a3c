"""The peaks of runs, which seldom fall on a row."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.runtime.stoichiometry import Packing

_SMOOTH = 0.2
"""Around a smooth top, the fourth difference of the rows is less than this share of the second."""


class Peaks:
    """The most that each of some groups of compartments held at any stop, and when. A sharp peak lies at a stop."""

    def __init__(self, states: Packing, groups: Sequence[Sequence[str]], batch: tuple[int, ...] = ()) -> None:
        self._parts = [[states.part(name) for name in group] for group in groups]
        self.heights, self.times = np.full((2, len(groups), *batch), -np.inf)

    def see(self, time: Numeric, state: Array) -> None:
        if self._parts:
            totals = np.array([sum(state[part].sum(axis=0) for part in parts) for parts in self._parts])
            self.times, self.heights = np.where(totals > self.heights, time, self.times), np.fmax(totals, self.heights)

    def include(self, position: int, alone: Peaks) -> None:
        self.heights[:, position], self.times[:, position] = alone.heights, alone.times

    def summits(self, group: int, times: Array, curves: Array) -> tuple[Array, Array]:
        """The height and time of the top of a group's total, whose `curves` are by run and row.

        A smooth top is that of the quartic through the five rows around the highest.
        """
        crest, crest_time = np.atleast_1d(self.heights[group]), np.atleast_1d(self.times[group])
        top, height, offset = np.argmax(curves, axis=1), curves.max(axis=1), np.zeros(len(curves))
        if (inner := np.flatnonzero((top >= 2) & (top < len(times) - 2))).size:
            around = curves[inner[:, None], top[inner, None] + np.arange(-2, 3)]
            bend, kink = (np.abs(np.diff(around, order)[:, 2 - order // 2]) for order in (2, 4))
            is_smooth = (kink <= _SMOOTH * bend) | np.isinf(crest[inner])
            inner, fine = inner[is_smooth], np.linspace(-1, 1, 401)
            quartics = np.linalg.solve(np.vander(range(-2, 3), increasing=True), around[is_smooth].T)
            smooth = np.polynomial.polynomial.polyval(fine, quartics)
            height[inner], offset[inner] = smooth.max(axis=1), fine[smooth.argmax(axis=1)]
        time = np.where(np.isnan(height), np.nan, times[top] + offset * times[-1] / max(1, len(times) - 1))
        return np.maximum(height, crest), np.where(crest > height, crest_time, time)
