"""A course as it is drawn and described, with rows wherever it needs them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kompart.analysis.observables import Reader
from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import Diagnostic
from kompart.runtime.solvers.dense_output import DenseOutput, StepObserver
from kompart.runtime.solvers.events import History
from kompart.runtime.solvers.integrator import Solution
from kompart.runtime.solvers.peaks import FIRST_SHARES, Peaks, between
from kompart.runtime.solvers.solver import largest_step
from kompart.runtime.stoichiometry import Whole

MOST_COLUMNS = 24
"""With more, the strata are summed."""
_FIRST_ROWS, _MOST_ROWS, _MOST_CELLS = 600, 60_000, 20_000_000
_JITTER = 0.6
"""As a share of the gap. Even rows could keep step with a season or a pulse, and never see it."""
_SPLIT, _PASSES = 16, 6
_BEND = 2e-3
"""How far a row may lie off its neighbours' line, as a share of its curve's height."""
_JUMP = 1e-6
"""A change within this share of the run is taken for a jump."""
_ROUNDING = 1e-12
"""A peak gets a row of its own if it is higher than all others by this share."""
_FEWEST_STEPS = 100
"""A run whose steps may be longer than this share of it could have passed over a pulse that a plot should show."""
_MOST_KEPT = 3000
"""Steps that a run keeps in case it is traced. Keeping makes a step that holds no row a third slower."""
_HELD = 2_000_000
"""Numbers of the dense output that are held at a time, and samples that are read from it at a time."""


@dataclass(frozen=True)
class Trace:
    times: Array
    table: Array
    """By time and flat column. For an ensemble, the median."""
    band: tuple[Array, Array] | None = None
    has_peaks: bool = False
    """Whether each curve's highest row is its true peak."""
    warnings: tuple[Diagnostic, ...] = ()


def kept_steps() -> DenseOutput:
    """The observer for a run that may be traced later. It leaves the run's rows as they are, and its memory small."""
    return DenseOutput(_MOST_KEPT, False)


def traced(read: Reader, together: Sequence[str] = (), done: tuple[Solution, DenseOutput] | None = None) -> Trace:
    """With rows at bends, jumps and peaks, also those of the sum of `together`.

    They are read from the dense output of a run that is `done`. If there is none that serves, the ODEs are solved once.
    """
    problem, tracer = read.problem, _Tracer(read, together)
    until = float(problem.times[-1])
    if (
        done
        and done[1].is_complete
        and not until / _FEWEST_STEPS < largest_step(problem.system, problem.times) < np.inf
    ):
        solution, tracer.dense = done
        tracer.history = solution.history
    else:
        problem = replace(problem, times=problem.times[[0, -1]], step_limit=_step_limit(problem.times))
        integrator = problem.start(problem.model, observer=tracer)
        tracer.history = integrator.history
        solution = integrator.run()
    tracer.digest()
    times, table = map(np.concatenate, (tracer.times, tracer.tables))
    return Trace(times, table, None, tracer.has_peaks, solution.warnings)


def _step_limit(times: Array) -> float:
    return float(np.diff(times).max(initial=0).clip(max=times[-1] / _FIRST_ROWS))


class _Tracer(StepObserver):
    """Turns a long run into rows a stretch at a time, so that its steps need not all be held."""

    def __init__(self, read: Reader, together: Sequence[str]) -> None:
        self._read, self._together, self._until = read, together, float(read.problem.times[-1])
        self._width = max(read.problem.system.size, read.headers.packing.size)
        self._rows_left = min(_MOST_ROWS, _MOST_CELLS // self._width)
        self._heights: Array | float = 0.0
        self.dense, self.has_peaks = DenseOutput(), True
        self.history: History = []
        self.times: list[Array] = []
        self.tables: list[Array] = []

    def see(self, records: Array, members: Whole | None = None) -> bool:
        if self.dense.steps * records.shape[1] > _HELD:
            self.digest()
            self.dense = DenseOutput()
        return self.dense.see(records)

    def see_state(self, time: Array | float, state: Array) -> None:
        self.dense.see_state(time, state)

    def digest(self) -> None:
        """Adds the rows of the steps that are held."""
        starts, ends = self.dense.spans.T
        # An event at the end of a step belongs to the next.
        ends = np.maximum(starts, np.nextafter(ends, -np.inf))
        times, table = self._with_bends(self._first_times(starts, ends))
        # Within a step the state is smooth, but what is shown of it need not be.
        inner = np.union1d(starts, times) if self._read.texts else starts
        peaks = self._peaks(inner, np.maximum(inner, np.append(np.nextafter(inner[1:], -np.inf), ends[-1])))
        highest = np.fmax.reduce(self._curves(table), axis=0)
        is_new = np.isfinite(peaks.times) & ~(peaks.heights <= highest + _ROUNDING * np.abs(highest))
        times, table = self._with_rows(times, table, peaks.times[is_new])
        self._rows_left -= len(times)
        self.times.append(times)
        self.tables.append(table)

    def _first_times(self, starts: Array, ends: Array) -> Array:
        """Rows all along the run, and more where the solver needed short steps."""
        counts = np.arange(1, min(_FIRST_ROWS, _MOST_CELLS // self._width))
        uneven = self._until * (counts + _JITTER * (counts * 5**0.5 % 1 - 0.5)) / (len(counts) + 1)
        most = max(_SPLIT, _MOST_ROWS // _SPLIT * (ends[-1] - starts[0]) // (self._until or 1))
        steps = starts[:: int(1 + len(starts) // most)]
        return np.union1d(uneven[(uneven > starts[0]) & (uneven < ends[-1])], [*steps, ends[-1]])

    def _with_bends(self, times: Array) -> tuple[Array, Array]:
        """Splits the gaps at bends, until the rows can be joined by straight lines."""
        table = self._table(times)
        for passes_left in reversed(range(_PASSES)):
            curves = self._curves(table)
            self._heights = np.fmax(self._heights, np.fmax.reduce(np.abs(curves), axis=0))
            gaps = _bent_gaps(times, curves, _BEND * self._heights, _JUMP * self._until)
            if not gaps.size:
                break
            if not passes_left or len(times) + _SPLIT * gaps.size > self._rows_left:
                self.has_peaks = False
                break
            splits = times[gaps, None] + np.diff(times)[gaps, None] * np.arange(1, _SPLIT) / _SPLIT
            times, table = self._with_rows(times, table, splits)
        return times, table

    def _with_rows(self, times: Array, table: Array, more: Array) -> tuple[Array, Array]:
        more = np.setdiff1d(more, times)
        if not more.size:
            return times, table
        places = times.searchsorted(more)
        return np.insert(times, places, more), np.insert(table, places, self._table(more), axis=0)

    def _peaks(self, starts: Array, ends: Array) -> Peaks:
        count = self._curves(np.empty((0, self._read.headers.packing.size))).shape[1]
        peaks = Peaks(count)
        for some in np.array_split(np.arange(len(starts)), 1 + len(starts) * len(FIRST_SHARES) * self._width // _HELD):
            self._search(peaks, starts[some], ends[some])
        return peaks

    def _search(self, peaks: Peaks, starts: Array, ends: Array) -> None:
        """A piece is one curve over one of these spans."""
        count = len(peaks.heights)
        spans, curves = np.divmod(np.arange(len(starts) * count), count)

        def sampler(pieces: Whole, shares: Array) -> Array:
            times, rows = np.unique(between(starts[spans[pieces]], ends[spans[pieces]], shares), return_inverse=True)
            return np.asarray(self._curves(self._table(times))[rows.reshape(shares.shape), curves[pieces]])

        first = self._curves(self._table(between(starts[:, None], ends[:, None], FIRST_SHARES).ravel()))
        samples = first.reshape(len(starts), len(FIRST_SHARES), count).swapaxes(0, 1).reshape(len(FIRST_SHARES), -1)
        peaks.search(curves, starts[spans], ends[spans], samples, sampler)

    def _table(self, times: Array) -> Array:
        return self._read.table(self.dense(times), self.history, times)

    def _curves(self, table: Array) -> Array:
        """All whose bends and peaks may be shown, with NaN for what is not finite."""
        headers = self._read.headers
        totals = {header: headers.total(table, header) for header in headers.axes}
        curves = list(totals.values())
        if headers.stratified and headers.packing.size <= MOST_COLUMNS:
            curves.append(table)
        if len(self._together) > 1:
            curves.append(np.sum([totals[name] for name in self._together], axis=0))
        stacked = np.column_stack(curves)
        return np.where(np.isfinite(stacked), stacked, np.nan)


def _bent_gaps(times: Array, curves: Array, allowed: Array | float, shortest: float) -> np.ndarray:
    """The gaps on both sides of each row at which a curve bends sharply, but for those that hold a jump."""
    before, middle, after = curves[:-2], curves[1:-1], curves[2:]
    along = ((times[1:-1] - times[:-2]) / (times[2:] - times[:-2]))[:, None]
    rows = np.flatnonzero((np.abs(before + along * (after - before) - middle) > allowed).any(axis=1))
    gaps = np.union1d(rows, rows + 1)
    return np.asarray(gaps[np.diff(times)[gaps] > shortest])
