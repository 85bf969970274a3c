"""A course as it is drawn and described, with rows wherever it needs them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kompart.analysis.observables import Headers, Reader
from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import Diagnostic

MOST_COLUMNS = 24
"""With more, the strata are summed."""
_FIRST_ROWS, _MOST_ROWS, _MOST_CELLS = 600, 60_000, 20_000_000
_SPLIT, _PASSES = 16, 6
_BEND, _DROP = 2e-3, 1e-6
"""As shares of a curve's height: how far a row may lie off its neighbours' line, and they below the highest row."""
_JUMP = 1e-6
"""A change within this share of the run is taken for a jump."""


@dataclass(frozen=True)
class Trace:
    times: Array
    table: Array
    """By time and flat column. For an ensemble, the median."""
    band: tuple[Array, Array] | None = None
    has_peaks: bool = False
    """Whether each curve's highest row is its true peak."""
    warnings: tuple[Diagnostic, ...] = ()


def traced(read: Reader, together: Sequence[str] = ()) -> Trace:
    """Solves the ODEs again and again, splitting the gaps at bends and peaks, also those of the sum of `together`."""
    problem, headers = read.problem, read.headers
    until = float(problem.times[-1])
    most = min(_MOST_ROWS, _MOST_CELLS // max(problem.system.size, headers.packing.size))
    # Even rows could keep step with a season or a pulse, and never see it.
    counts = np.arange(1, min(_FIRST_ROWS, most))
    times = np.union1d(problem.times, until * (counts + 0.6 * (counts * 5**0.5 % 1 - 0.5)) / (len(counts) + 1))
    for passes_left in reversed(range(_PASSES)):
        problem = replace(problem, times=times)
        solution = problem.one(problem.model)
        table = Reader(problem, read.texts).table(solution.rows, solution.history)
        gaps = _loose_gaps(times, _watched(headers, table, together))
        widths = np.diff(times)[gaps]
        if not (gaps.size and passes_left) or len(times) + _SPLIT * gaps.size > most:
            break
        times = np.union1d(times, times[gaps, None] + widths[:, None] * np.arange(1, _SPLIT) / _SPLIT)
    return Trace(times, table, None, bool(np.all(widths <= _JUMP * until)), solution.warnings)


def _watched(headers: Headers, table: Array, together: Sequence[str]) -> Array:
    totals = {header: headers.total(table, header) for header in headers.axes}
    strata = [table] * (headers.packing.size <= MOST_COLUMNS)
    return np.column_stack([*totals.values(), *strata, sum((totals[name] for name in together), np.zeros(len(table)))])


def _loose_gaps(times: Array, curves: Array) -> np.ndarray:
    """The gaps on both sides of each row at which a curve bends sharply, or has a top that is not yet level."""
    curves = np.where(np.isfinite(curves), curves, np.nan)
    heights = np.fmax.reduce(np.abs(curves), axis=0)
    before, middle, after = curves[:-2], curves[1:-1], curves[2:]
    along = ((times[1:-1] - times[:-2]) / (times[2:] - times[:-2]))[:, None]
    is_bent = np.abs(before + along * (after - before) - middle) > _BEND * heights
    is_top = (middle == np.fmax.reduce(curves, axis=0)) & (middle - np.minimum(before, after) > _DROP * heights)
    rows = np.flatnonzero((is_bent | is_top).any(axis=1))
    return np.union1d(rows, rows + 1)
