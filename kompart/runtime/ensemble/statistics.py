"""Means, deviations and quantiles of any number of runs, in memory that does not grow with that number.

A pilot sample gives each cell a range. Every run is then counted in bins that are even in the logarithm, or
rather in a float's bits, which rise with it and cost nothing to get. Counts add up in any order.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.runtime.solvers.solver import has_llvm

QUANTILES = {"q05": 0.05, "q50": 0.5, "q95": 0.95}

_MOST_BINS, _ALL_BINS = 512, 6_000_000
_BLOCK = 64
"""So many cells' bins stay in a core's own cache from one run to the next."""
_SHIFT_OF_COUNTS, _SHIFT_OF_RANGE, _LEAST_SHIFT = 8, 1e-6, 1e-300
"""Values that reach 0 are shifted to have a logarithm: counts by so many, and others by this share of their range."""
_ROUNDING = 1e-11
"""A quantile that is within this share of the shift is 0."""


def exact_statistics(table: Array) -> dict[str, Array]:
    """Of the columns of a table with a row for each run."""
    deviation = table.std(axis=0, ddof=1) if len(table) > 1 else np.zeros(table.shape[1])
    quantiles = np.quantile(table, list(QUANTILES.values()), axis=0)
    return {"mean": table.mean(axis=0), "sd": deviation, **dict(zip(QUANTILES, quantiles, strict=True))}


def _level(values: Array) -> Array:
    """A positive float's bits, less the last twelve: its logarithm, in straight pieces."""
    return (values.view(np.int64) >> 12).astype(float)


@dataclass(frozen=True, eq=False)
class Bins:
    scales: Array
    """By cell: the centre for sums, the shift that makes values positive, the first level, and bins for each level."""
    count: int
    is_whole: np.ndarray

    @staticmethod
    def around(pilot: Array) -> Bins:
        ordered = np.sort(np.nan_to_num(pilot), axis=0)
        # With a pilot of 1,000, the 5% quantile of all runs lies beyond its 1% quantile in fewer than one case in 10⁹.
        low, high = ordered[len(ordered) // 100], ordered[-1 - len(ordered) // 100]
        is_whole = np.all(ordered == np.rint(ordered), axis=0)
        shift = np.where(
            low > 0, 0, np.where(is_whole, _SHIFT_OF_COUNTS, _SHIFT_OF_RANGE * (high - low) + _LEAST_SHIFT) - low
        )
        count = int(np.clip(_ALL_BINS // pilot.shape[1], 32, _MOST_BINS))
        first, last = _level(low + shift), _level(high + shift)
        return Bins(
            np.array([ordered[len(ordered) // 2], shift, first, (count - 2) / np.maximum(last - first, 1)]),
            count,
            is_whole,
        )

    def empty(self) -> Array:
        return np.zeros((self.scales.shape[1], self.count))

    def add(self, table: Array, counts: Array) -> Array:
        """Counts a table's rows in. Gives their sums and sums of squares, about the centres."""
        sums = np.zeros((2, table.shape[1]))
        if not len(table):
            return sums
        if has_llvm():
            table = table if table.strides[1] == 8 else np.ascontiguousarray(table)
            arrays = (table, self.scales, counts, *sums, np.empty(table.shape[1]))
            _native()(*(array.ctypes.data for array in arrays), *table.shape, table.strides[0] // 8, self.count)
            return sums
        centre, shift, first, density = self.scales
        place = np.ceil((_level(np.nan_to_num(table + shift).clip(0)) - first) * density).clip(0, self.count - 1)
        np.add.at(counts, (np.arange(table.shape[1]), place.astype(int)), 1)
        return np.array([(table - centre).sum(axis=0), ((table - centre) ** 2).sum(axis=0)])

    def statistics(self, runs: int, sums: Array, counts: Array) -> dict[str, Array]:
        centre, shift, first, density = self.scales
        variance = (sums[1] - sums[0] ** 2 / runs) / max(1, runs - 1)
        found = {"mean": centre + sums[0] / runs, "sd": np.sqrt(variance.clip(0))}
        below, cells = np.cumsum(counts, axis=1), np.arange(len(counts))
        for name, share in QUANTILES.items():
            place = np.argmax(below >= share * runs, axis=1)
            # Bin 0 holds all up to the range's low end, which is often one value: no infections left.
            within = (below[cells, place] - share * runs) / counts[cells, place]
            level = first + (place - within).clip(0, self.count - 2) / density
            value = (level.astype(np.int64) << 12).view(np.float64) - shift
            value = np.where(
                self.is_whole, np.rint(value) + 0.0, np.where(np.abs(value) < _ROUNDING * np.abs(shift), 0, value)
            )
            found[name] = np.where(np.isnan(found["mean"]), np.nan, np.where(found["sd"] == 0, found["mean"], value))
        return found


@cache
def _native() -> Any:
    from kompart.runtime.codegen import builder, jit

    module = jit.new_module()
    code = builder.Function(module, "add", ("buffer",) * 6 + ("index",) * 4, lanes=1)
    (table, scales, counts, sums, squares, places), (runs, cells, stride, bins) = code.buffers, code.indices
    last = (bins + -1).as_real()
    with code.loop((cells + (_BLOCK - 1)).divided(_BLOCK)[0]) as block, code.loop(runs) as run:
        start, stop = block * _BLOCK, (block * _BLOCK + _BLOCK).at_most(cells)
        # The first loop is vectorised, and the second has nothing to wait for but memory.
        with code.loop(stop, start) as cell:
            centre, shift, first, density = (scales[cells * row + cell] for row in range(4))
            value = table[run * stride + cell]
            sums[cell] += value - centre
            squares[cell] += (value - centre) * (value - centre)
            level = (
                ((value + shift > 0).select(value + shift, 0).bits() >> 12) | 0x4330_0000_0000_0000
            ).as_real() - 2.0**52
            places[cell] = ((level - first) * density).call("ceil").at_least(0).at_most(last)
        with code.loop(stop, start) as cell:
            counts[cell * bins + places[cell].lane_as_index(0)] += 1
    code.finish()
    return jit.MachineCode(module, effort=2).function("add")
