"""The peaks of curves, found on the dense output. They seldom fall on a row, and often on an event.

A curve comes in pieces, such as the steps of a run, within which it has no jump. All pieces are sampled. Those whose
bend leaves room for something higher than the curve's highest sample are sampled more closely around their own top,
again and again.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.runtime.solvers import dense_output
from kompart.runtime.solvers.dense_output import StepObserver
from kompart.runtime.stoichiometry import Whole

FIRST_SHARES = np.linspace(0, 1, 5)
_CLOSER_SHARES = np.linspace(0, 1, 17)
_MOST_PASSES = 12
"""Each narrows the search eightfold. A smooth top is level to rounding after eight, and a corner takes the rest."""
_ROUNDING = 4e-15
"""A share of a curve's height that is not worth looking for."""

Sampler: TypeAlias = Callable[[Whole, Array], Array]
"""The values of some pieces at shares of their lengths, which like the values are by sample and piece."""


class Peaks:
    """The highest point so far of each of some curves, and the first time at which it is that high."""

    def __init__(self, curves: int) -> None:
        self.heights, self.times = np.full(curves, -np.inf), np.full(curves, np.inf)

    @np.errstate(invalid="ignore")
    def search(self, curves: Whole, starts: Array, ends: Array, samples: Array, sampler: Sampler) -> None:
        """Takes in more pieces: whose each is, its span, and its values at the FIRST_SHARES. NaN is passed over."""
        pieces, shares = np.arange(len(curves)), np.broadcast_to(FIRST_SHARES[:, None], samples.shape)
        for passes_left in reversed(range(_MOST_PASSES)):
            owners, tops, before = curves[pieces], np.fmax.reduce(samples, axis=0), self.heights.copy()
            np.fmax.at(self.heights, owners, tops)
            self.times[self.heights > before] = np.inf
            highest = self.heights[owners]
            # Between samples, a parabola rises by an eighth of its second difference, and a corner by less than all.
            reach = np.fmax.reduce(np.abs(np.diff(samples, 2, axis=0)), axis=0)
            is_highest, is_open = tops == highest, tops + reach > highest + _ROUNDING * np.abs(highest)
            kept = np.flatnonzero(is_highest | is_open)
            pieces, is_highest, is_open = pieces[kept], is_highest[kept], is_open[kept]
            best = np.argmax(samples[:, kept] == tops[kept], axis=0)
            times = between(starts[pieces], ends[pieces], shares[best, kept])
            np.minimum.at(self.times, curves[pieces[is_highest]], times[is_highest])
            if not (passes_left and is_open.any()):
                return
            low, high = (shares[np.clip(best + side, 0, len(shares) - 1), kept][is_open] for side in (-1, 1))
            pieces, shares = pieces[is_open], low + (high - low) * _CLOSER_SHARES[:, None]
            samples = sampler(pieces, shares)


def between(starts: Array, ends: Array, shares: Array) -> Array:
    """Exact at both ends, and never beyond them."""
    return np.where(shares < 1, np.minimum(starts + shares * (ends - starts), ends), ends)


class PeakObserver(StepObserver):
    """Finds the peak of a sum of compartments for each member, as its steps come."""

    summed: tuple[range, ...]

    def __init__(self, summed: tuple[range, ...], members: int = 1) -> None:
        self.summed, self.peaks = summed, Peaks(members)

    def see(self, records: Array, members: Whole | None = None) -> bool:
        coefficients = dense_output.coefficients_in(records)
        if members is None:
            members, total = np.zeros(len(records), dtype=np.int64), self._total(np.moveaxis(coefficients, 2, 0))
        else:
            total = coefficients[:, :, 0]

        def sampler(pieces: Whole, shares: Array) -> Array:
            return dense_output.polynomial(total[:, pieces], shares)

        samples = dense_output.basis(FIRST_SHARES) @ total
        self.peaks.search(members, records[:, 0], records[:, 1], samples, sampler)
        return True

    def see_state(self, time: Array | float, state: Array) -> None:
        totals = self._total(state).reshape(-1, 1)
        self.see(dense_output.point_records(time, totals), np.arange(len(totals)))

    def _total(self, by_place: Array) -> Array:
        return sum((by_place[part.start : part.stop].sum(axis=0) for part in self.summed), np.zeros(by_place.shape[1:]))
