"""The times at which a switch, a curve with whole values, changes."""

from __future__ import annotations

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import past_limit
from kompart.runtime.pulses.curve import Curve

_FINEST = 2.0**90
"""Cells are split until their ends are neighbouring floats; near time 0, until they are this many times shorter."""
_CELLS_IN_A_ROUND, _MOST_PIECES = 2048, 64
"""A round costs about the same for any number of cells up to the first, so a few are split into many pieces."""
_DOUBTFUL_CELLS = 400_000


def changes(switch: Curve, start: float, until: float, limit: int) -> Array:
    """The first float after each change. A cell is left only when its bounds show that nothing changes in it.

    Bounds cannot show that of a curve compared with itself. Once too many cells are in doubt for such a reason, only
    those whose ends differ are followed.
    """
    cells, found, fineness, trusts_ends = switch.cells(start, until), [np.empty(0)], 1.0, False
    while len(cells.low):
        at_low, at_high = (switch.at(cells.stratum, times) for times in (cells.low, cells.high))
        is_kept = differs = _unequal(at_low, at_high)
        if not trusts_ends:
            is_kept = differs | _unequal(*switch.bounds(cells))
            if np.count_nonzero(is_kept) > max(_DOUBTFUL_CELLS, 2 * switch.strata) and not switch.has_tight_bounds:
                is_kept, trusts_ends = differs, True
        if _count_distinct(cells.low[differs], limit) > limit or _count_distinct(cells.low[is_kept], limit) > 2 * limit:
            message = f"the rates jump more often than the limit of {limit:,} times in a run"
            raise past_limit(message, "shorten the run, or make the rate smooth")
        is_final = (np.nextafter(cells.low, np.inf) >= cells.high) | (fineness >= _FINEST)
        found.append(cells.high[differs & is_final])
        cells = cells.where(is_kept & ~is_final)
        pieces = min(max(2, _CELLS_IN_A_ROUND // max(1, len(cells.low))), _MOST_PIECES)
        cells, fineness = cells.split(pieces), fineness * pieces
    return np.concatenate(found)


def _unequal(first: Array, second: Array) -> np.ndarray:
    """Where there is no value, the switch counts as 0."""
    return np.asarray(np.where(np.isnan(first), 0, first) != np.where(np.isnan(second), 0, second))


def _count_distinct(times: Array, limit: int) -> int:
    """Strata may change together. That is worth finding out only past the limit."""
    return len(np.unique(times)) if len(times) > limit else len(times)
