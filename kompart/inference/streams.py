"""Joins a model's observe lines with a table. Each stream has its own times, and counts over its own periods."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kompart import limits
from kompart.compiler.distributions import FAMILIES, ObserveLine
from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.expressions.nodes import Expression
from kompart.compiler.model import Model
from kompart.compiler.units import days_in
from kompart.diagnostics import ModelError, error, listing, past_limit
from kompart.inference import densities
from kompart.inference.data import Observations
from kompart.inference.periods import Periods
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.stoichiometry import Whole
from kompart.sheets.cells import Cell
from kompart.sheets.request import Measure, Request
from kompart.sheets.sheet import MissingColumnError, Sheet

_ROUNDING = 1e-9
"""Times that differ by this share of the last are the same, and a count is this near a whole number."""
_FEWEST_MONTHS, _SECONDS_IN_A_DAY = 2, 86_400


@dataclass(frozen=True)
class Stream:
    """A column, or one stratum of it."""

    name: str
    line: ObserveLine
    stratum: tuple[int, ...]
    """The position in each of the distribution's variables."""
    is_incidence: bool

    @property
    def family(self) -> str:
        return self.line.distribution.family


@dataclass(frozen=True, eq=False)
class Points:
    """The observations in the order of time. Each array has one entry for each."""

    stream: Whole
    time: Array
    start: Whole
    end: Whole
    """Places in the grid. They are equal if the stream counts over no period."""
    value: Array
    """NaN at a time that is not the table's."""
    cells: Sequence[Cell | None]

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def line(self) -> Whole:
        """Of the table, or 0."""
        return np.array([cell.row if cell else 0 for cell in self.cells], dtype=np.int64)


class Streams:
    """`grid` holds the rising times, from 0, at which a run must be read, and `shown` what it must be able to show."""

    def __init__(self, model: Model, sheet: Sheet, request: Request) -> None:
        require_observe_lines(model)
        lines = {line.column: line for line in model.structure.observations}
        self.model, self.data = model, _read(model, sheet, lines, request)
        self.streams = tuple(
            Stream(name, lines[group.measure.name], group.stratum, name in self.data.incidences)
            for name, group in self.data.series.groups.items()
        )
        self.shown: tuple[Expression, ...] = tuple(
            argument for line in lines.values() for argument in line.distribution.arguments.values()
        )
        self.cut: list[str] = []
        """The streams with a period that begins before time 0, and that the model counts only from then."""
        column, row = np.nonzero(self.data.seen)
        starts = np.array([self._starts(stream) for stream in self.streams])[column, row]
        cells = [self.data.series.cells[self.streams[c].name][r] for c, r in zip(column, row, strict=True)]
        values = self._checked(column, self.data.values[column, row], cells)
        self._place(column, starts, self.data.times[row], values, cells)

    def _starts(self, stream: Stream) -> Array:
        """By row. Unless the table says more, the first counts from time 0, or for as long as the second does."""
        data = self.data
        if not stream.is_incidence:
            return data.times
        starts = data.in_model_time(data.series.rows.starts[stream.name])
        lengths = (data.times - starts)[~np.isnan(starts)]
        is_late = len(lengths) and data.times[0] > lengths.max() * (1 + _ROUNDING)
        starts[np.isnan(starts)] = data.times[0] - lengths[0] if is_late else 0
        if np.any(starts[data.seen[self.streams.index(stream)]] < -_ROUNDING * data.times[-1]):
            self.cut.append(stream.name)
        return np.maximum(starts, 0)

    def _checked(self, column: Whole, values: Array, cells: Sequence[Cell]) -> Array:
        are_counts = np.array([FAMILIES[stream.family].is_discrete for stream in self.streams])[column]
        for i in np.flatnonzero(are_counts & ((values < 0) | (np.abs(values - np.rint(values)) > _ROUNDING))).tolist():
            stream = self.streams[column[i]]
            what = f"{values[i]:.12g} in '{stream.name}' is no count, and '{stream.family}' is for counts"
            remedy = "give the raw counts or empty the cell; or observe it with normal, lognormal or gamma"
            raise at_line(self.data.series.sheet.fault(cells[i], what, remedy), stream.line)
        return np.where(are_counts, np.rint(values), values)

    def _place(self, stream: Whole, starts: Array, ends: Array, values: Array, cells: Sequence[Cell | None]) -> None:
        known = np.unique(np.append(ends, 0))
        # A start that differs from some end by rounding alone is that end.
        hair = _ROUNDING * min(known[-1], np.diff(known).min(initial=math.inf))
        near = known[np.minimum(known.searchsorted(starts - hair), len(known) - 1)]
        starts = np.where(np.abs(near - starts) <= hair, near, starts)
        self.grid: Array = np.union1d(known, starts)
        order = np.lexsort((stream, ends))
        first, last = self.grid.searchsorted(starts[order]), self.grid.searchsorted(ends[order])
        self.points = Points(stream[order], ends[order], first, last, values[order], [cells[i] for i in order.tolist()])
        self._at: dict[int, list[Periods]] = {}
        self.periods = self._grouped(np.arange(len(order)))
        """For each observe line, all its observations."""

    def _grouped(self, chosen: Whole, apart: bool = False) -> list[Periods]:
        """By observe line; or if they are kept `apart`, by line and period."""
        points, groups = self.points, dict[tuple[str, int], list[int]]()
        for i in chosen.tolist():
            key = self.streams[points.stream[i]].line.column, int(points.start[i]) if apart else 0
            groups.setdefault(key, []).append(i)
        found = []
        for own in map(np.array, groups.values()):
            line = self.streams[points.stream[own[0]]].line
            keys, period_of = np.unique(points.end[own] * len(self.grid) + points.start[own], return_inverse=True)
            ends, starts = np.divmod(keys, len(self.grid))
            strata = self._strata[points.stream[own]]
            found.append(Periods(self.model.structure, line, starts, ends, self.grid[ends], own, period_of, strata))
        return found

    @cached_property
    def _strata(self) -> Whole:
        def position(stream: Stream) -> int:
            shape = [len(variable.index) for variable in stream.line.distribution.variables]
            return int(np.ravel_multi_index(stream.stratum, shape)) if shape else 0

        return np.array(list(map(position, self.streams)), dtype=np.int64)

    def at(self, place: int) -> Whole:
        """The positions of the observations whose time is this place of the grid."""
        return np.arange(*self.points.end.searchsorted([place, place + 1]))

    def arguments_at(
        self, place: int, system: OdeSystem, values: Mapping[str, Numeric], rows: Mapping[int, Array]
    ) -> list[tuple[Periods, dict[str, Array]]]:
        """For the observations at one place of the grid. Each argument broadcasts to runs × the group's `points`.

        `system` lays out the state, with the integrals or the counters that `shown` needs. `rows` has the states, by
        run and place of the state, at this place of the grid and at the starts of its observations' periods.
        `values` are the parameters in force, with a last axis over the runs where these differ.
        """
        if place not in self._at:
            self._at[place] = self._grouped(self.at(place), apart=True)
        found = []
        with np.errstate(all="ignore"):
            for group in self._at[place]:
                gains = (rows[place] - rows[int(group.starts[0])])[:, None] if group.has_incidence else None
                found.append((group, group.arguments(system, values, rows[place][:, None], gains)))
        return found

    def log_densities_at(
        self, place: int, system: OdeSystem, values: Mapping[str, Numeric], rows: Mapping[int, Array]
    ) -> Array:
        """By run and by observation in `at(place)`. The arguments are those of `arguments_at`."""
        chosen = self.at(place)
        found = np.empty((len(rows[place]), len(chosen)))
        for group, arguments in self.arguments_at(place, system, values, rows):
            observed = self.points.value[group.points]
            found[:, group.points - chosen[0]] = densities.log_density(group.family, observed, arguments)
        return found

    def with_times(self, stream: Whole, starts: Array, ends: Array) -> Streams:
        """With these points in place of the table's, and no values. Each has a stream's position and a period."""
        other = copy(self)
        other._place(stream, starts, ends, np.full(len(ends), np.nan), [None] * len(ends))
        return other

    def under(self, model: Model, more: Sequence[Stream] = ()) -> Streams:
        """For a variant of the model, and with further streams. Give it its points by `with_times`."""
        other = copy(self)
        other.model, other.streams = model, (*self.streams, *more)
        further = (argument for stream in more for argument in stream.line.distribution.arguments.values())
        other.shown = tuple(dict.fromkeys((*self.shown, *further)))
        vars(other).pop("_strata", None)
        return other

    def extended(self, until: float) -> Streams:
        """With more points after the data's last time, up to this one. Each stream goes on at its usual interval."""
        points = self.points
        parts = [(points.stream, self.grid[points.start], points.time, points.value)]
        for position, stream in enumerate(self.streams):
            own = points.stream == position
            times, lengths = np.unique(points.time[own]), (points.time - self.grid[points.start])[own]
            gaps = np.sort(lengths if stream.is_incidence else np.diff(times if len(times) > 1 else self.grid))
            step = float(gaps[(len(gaps) - 1) // 2]) if len(gaps) else 1.0
            if not (count := (until - times[-1]) / step * (1 + _ROUNDING)) * len(self.streams) <= limits.OUTPUT_ROWS:
                message = (
                    f"{count:.3g} more times for '{stream.name}' are past the limit of {limits.OUTPUT_ROWS:,} rows"
                )
                raise past_limit(message, "choose an earlier end")
            edges = self._months(times, until)
            if edges is None:
                edges = times[-1] + step * np.arange(max(math.floor(count), 0) + 1)
            is_new = edges[1:] > points.time[-1] * (1 + _ROUNDING)
            ends = edges[1:][is_new]
            starts = edges[:-1][is_new] if stream.is_incidence else ends
            parts.append((np.full(len(ends), position), starts, ends, np.full(len(ends), np.nan)))
        stream_of, starts, ends, values = map(np.concatenate, zip(*parts, strict=True))
        other = copy(self)
        other._place(stream_of, starts, ends, values, [*points.cells, *[None] * (len(ends) - len(points))])
        return other

    def _months(self, times: Array, until: float) -> Array | None:
        """From the last of the times on, if all are the last days of months, or all the first."""
        origin, unit = self.data.origin, days_in(self.model.time_unit or "day")
        if origin is None or unit is None or len(times) < _FEWEST_MONTHS:
            return None
        zero, per_unit = np.datetime64(origin, "s"), float(unit) * _SECONDS_IN_A_DAY
        moments = zero + np.rint(np.append(times, until) * per_unit).astype("timedelta64[s]")
        for shift in (np.timedelta64(0, "D"), np.timedelta64(1, "D")):
            months = (moments + shift).astype("datetime64[M]")
            if np.all(months[:-1] == moments[:-1] + shift):
                later = np.arange(months[-2], months[-1] + 1, np.diff(months[:-1]).min())
                edges = (later.astype("datetime64[s]") - shift - zero).astype(float) / per_unit
                return np.append(times[-1], edges[1:])
        return None

    def fault(self, point: int, what: str, remedy: str) -> ModelError:
        """An error that names an observation's place in the table, and points to its observe line."""
        cell, line = self.points.cells[point], self.streams[self.points.stream[point]].line
        assert cell is not None
        return at_line(self.data.series.sheet.fault(cell, what, remedy), line)


def require_observe_lines(model: Model) -> None:
    if not model.structure.observations:
        remedy = "say how the data arise, as in: observe cases ~ poisson(mean = incidence(infection))"
        raise error(
            "E404", "the model has no 'observe' line, so its data have no likelihood", remedy, model.structure.span
        )


def at_line(failure: ModelError, line: ObserveLine) -> ModelError:
    return ModelError(*(replace(found, span=found.span or line.span) for found in failure.diagnostics))


def _read(model: Model, sheet: Sheet, lines: Mapping[str, ObserveLine], request: Request) -> Observations:
    try:
        observed = {column: line.distribution for column, line in lines.items()}
        return Observations(model, sheet, observed, replace(request, own_periods=True))
    except MissingColumnError as failure:
        line = next((line for line in lines.values() if _reads(line, failure.column)), None)
        if line is None:
            raise
        remedy = f"change this line, or the table; its headers are {listing(map(repr, failure.headers), most=20)}"
        raise error("E006", failure.diagnostics[0].message, remedy, line.span) from None


def _reads(line: ObserveLine, column: str) -> bool:
    return Measure.named(line.column, lambda text: text == column).column == column
