"""Stops on the steep flanks of a curve of any shape.

Time is split until interval arithmetic shows that the curve changes little within each cell, so no pulse lies between
two points. A rise or a fall that is brief beside the calm around it then gets a stop near its foot and near its top.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import ModelError, past_limit
from kompart.runtime.pulses.curve import Curve
from kompart.runtime.pulses.forms import least_common_multiple
from kompart.runtime.stoichiometry import Whole

MOST_POINTS = 5_000_000
"""Of one curve in one run: the cells that it is split into, or the stops that it needs."""

_OF_RANGE, _OF_SIZE = 1 / 16, 1 / 2
"""Within a cell, a curve changes by at most these shares of its whole range and of its size there. The second finds a
small pulse beside a large one."""
_NEGLIGIBLE = 1e-9
"""A change below this share of the range, or of the size, is not followed."""
_LOOSE = 1e-3
"""Bounds that are not tight close only slowly on a flat curve, and need come no nearer than this share of its size."""
_HUGE, _TINY = 1e300, 1e-300
_MOST_PIECES = 32
_SHORTEST_CELL, _JUMP, _NEAR_ZERO = 1e-14, 1e-13, 1e-3
"""Shares of the time: the shortest cell, and the longest flank that is taken for a jump, which has its own stop. Near 0
they are shares of this share of the run."""
_FOOT, _TOP = 0.1, 0.9
_STEEP = 0.4
"""From foot to top, a sine wave takes 0.59 of the time between its turns. A flank below this share is steep."""
_WHOLE_MULTIPLE = 1e-13
"""A period that is within this share of a multiple of another is taken to be one."""


def flank_times(curve: Curve, periods: Sequence[float], start: float, until: float) -> Array:
    """`periods` are those of the waves in the curve, if it depends on time through them alone."""
    period = least_common_multiple(periods, 1, _WHOLE_MULTIPLE) or math.inf
    if not 3 * period < until - start:
        return _flanks(curve, start, until)
    found = _flanks(curve, start, start + 3 * period)
    found = found[(found >= start + period) & (found < start + 2 * period)]
    if not len(found):
        return found
    turns = math.ceil((until - start) / period)
    if turns * len(found) > MOST_POINTS:
        raise _too_many()
    return np.ravel(period * np.arange(-1.0, turns - 1)[:, None] + found)


def _too_many() -> ModelError:
    message = f"following the pulses of a rate would take more than the limit of {MOST_POINTS:,} points in time"
    return past_limit(message, "shorten the run, or replace a fast pulse by its mean")


def _resolved(curve: Curve, start: float, until: float) -> tuple[Whole, Array, Array]:
    """The strata, times and values of points that show the whole curve, in order. Values are shares of the range."""
    cells, strata, ends = curve.cells(start, until), np.arange(curve.strata), np.full(curve.strata, float(until))
    points, total = [(strata, ends, curve.at(strata, ends))], 0
    lowest, highest, ranges = np.full(curve.strata, _HUGE), np.full(curve.strata, -_HUGE), np.zeros(curve.strata)
    closest = _NEGLIGIBLE if curve.has_tight_bounds else _LOOSE
    while len(cells.low):
        values = curve.at(cells.stratum, cells.low)
        is_finite = abs(values) < _HUGE
        np.minimum.at(lowest, cells.stratum[is_finite], values[is_finite])
        np.maximum.at(highest, cells.stratum[is_finite], values[is_finite])
        ranges = np.maximum(highest - lowest, 0)
        least, most = (np.minimum(np.maximum(bound, -_HUGE), _HUGE) for bound in curve.bounds(cells))
        size, whole = np.maximum(-least, most), ranges[cells.stratum]
        allowed = np.maximum(np.minimum(whole * _OF_RANGE, size * _OF_SIZE), whole * _NEGLIGIBLE + size * closest)
        excess = (most - least) / (allowed + _TINY)
        is_coarse = (excess > 1) & (cells.high - cells.low > _SHORTEST_CELL * _magnitude(cells.low, until - start))
        points.append((cells.stratum[~is_coarse], cells.low[~is_coarse], values[~is_coarse]))
        pieces = np.minimum(2 * excess[is_coarse] + 1, _MOST_PIECES).astype(np.int64)
        total += len(points[-1][0])
        if total + pieces.sum() > MOST_POINTS:
            if curve.has_tight_bounds or ranges.any():
                raise _too_many()
            # Its terms cancel, which bounds cannot show.
            break
        cells = cells.where(is_coarse).split(pieces)
    stratum, times, values = map(np.concatenate, zip(*points, strict=True))
    order = np.lexsort((times, stratum))
    order = order[abs(values[order]) < _HUGE]
    return stratum[order], times[order], values[order] / np.where(ranges > 0, ranges, np.inf)[stratum[order]]


def _magnitude(times: Array, span: float) -> Array:
    return abs(times) + _NEAR_ZERO * span


@np.errstate(all="ignore")
def _flanks(curve: Curve, start: float, until: float) -> Array:
    stratum, times, values = _resolved(curve, start, until)
    change = np.diff(values)
    moving = np.flatnonzero((np.diff(stratum) == 0) & (abs(change) > _NEGLIGIBLE * (1 + abs(values[1:]))))
    if not len(moving):
        return np.empty(0)
    low, high, change = times[moving], times[moving + 1], change[moving]
    travelled = np.append(0, np.cumsum(abs(change)))
    opens_stratum = np.append(True, np.diff(stratum[moving]) != 0)
    calm_since = np.where(opens_stratum, start, np.roll(high, 1))
    calm_until = np.where(np.roll(opens_stratum, -1), until, np.roll(low, -1))

    def steep(opens: np.ndarray) -> Array:
        """The feet and tops of the steep ones among the groups of cells that start where `opens` holds."""
        first = np.flatnonzero(opens)
        after = np.append(first[1:], len(opens))
        levels = travelled[first] + np.outer([_FOOT, _TOP], travelled[after] - travelled[first])
        cell = np.clip(travelled.searchsorted(levels) - 1, first, after - 1)
        share = np.clip((levels - travelled[cell]) / abs(change[cell]), 0, 1)
        ends = low[cell] + share * (high[cell] - low[cell])
        length, room = ends[1] - ends[0], calm_until[after - 1] - calm_since[first]
        is_steep = (length < _STEEP * room) & (length > _JUMP * _magnitude(ends[0], until - start))
        return np.ravel(ends[:, is_steep])

    turns = np.append(True, np.diff(change > 0))
    # A burst of waves has no steep flank, but is brief as a whole.
    return np.concatenate([steep(opens_stratum | turns), steep(opens_stratum)])
