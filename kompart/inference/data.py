"""Data on the model's own axis of time, and what the model says at those times."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from functools import cached_property

import numpy as np

from kompart.analysis.observables import Reader
from kompart.compiler import spans
from kompart.compiler.distributions import Distribution
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import ZERO, Apply, Expression, free_variables, is_at, summed, walk
from kompart.compiler.expressions.operators import ACCUMULATIONS
from kompart.compiler.model import Model
from kompart.compiler.units import days_in, days_in_period
from kompart.diagnostics import Source, argument, error, misuse
from kompart.inference import doubts
from kompart.runtime.ensemble.problem import Problem
from kompart.sheets.dates import spelled
from kompart.sheets.reading import reading_of
from kompart.sheets.request import Request
from kompart.sheets.series import read_series
from kompart.sheets.sheet import Sheet

_RTOL = 1e-10
"""Tight, because the optimiser may take differences of runs."""
_ROUNDING = 1e-9
"""Gaps between the data's times that differ by this share are the same."""
_LONG_BEFORE = 5
"""A note is given if the data begin more than so many of their own spans, or weeks or months, after time 0."""
_MOST_FILLED = 1000
"""Periods with no row that are marked out in one gap."""


def _is_incidence(expression: Expression) -> bool:
    return any(isinstance(part, Apply) and part.operator == "incidence" for part in walk(expression))


def _outside_counts(expression: Expression) -> Iterator[Expression]:
    """The names and numbers that stand outside every incidence(…) and cumulative(…)."""
    if not isinstance(expression, Apply):
        yield expression
    elif expression.operator not in ACCUMULATIONS:
        for part in expression.arguments:
            yield from _outside_counts(part)


def _of_stratum(expression: Expression, stratum: tuple[int, ...]) -> Expression:
    if not stratum:
        return expression
    variables = free_variables(expression)
    return summed(Apply("if", (is_at(dict(zip(variables, stratum, strict=True))), expression, ZERO)), variables)


def _expression(model: Model, given: str | Distribution) -> Expression:
    """For a distribution, one that has the indices and the incidences of all its arguments."""
    if isinstance(given, str):
        return model.expression(Source("--observe", given), in_output=True)
    return Apply("+", tuple(given.arguments.values()))


class Observations:
    def __init__(self, model: Model, sheet: Sheet, observe: Mapping[str, str | Distribution], request: Request) -> None:
        """`observe` gives the expression that each column measures, or its distribution."""
        whole = {name: _expression(model, given) for name, given in observe.items()}
        written = {name: given if isinstance(given, str) else given.written() for name, given in observe.items()}
        self.model = model
        self.request = replace(
            request,
            model_unit=model.time_unit,
            unit_span=spans.of_time_unit(model.structure),
            spans={
                name: argument("--observe", given) if isinstance(given, str) else given.span
                for name, given in observe.items()
            },
            indices={
                name: [(variable.index.name, variable.index.labels) for variable in free_variables(expression)]
                for name, expression in whole.items()
                if free_variables(expression)
            },
            incidences=[name for name, expression in whole.items() if _is_incidence(expression)],
        )
        self.series = read_series(sheet, list(observe), self.request)
        groups = self.series.groups.items()
        self.texts = {name: written[group.measure.name] for name, group in groups}
        """The expression for each column, as it was written. A stratum of a long table is a column here."""
        self.expressions = {name: _of_stratum(whole[group.measure.name], group.stratum) for name, group in groups}
        self.incidences = [name for name, expression in self.expressions.items() if _is_incidence(expression)]
        self.notes = self.series.table.notes
        self.origin: datetime | None = None
        timeline = self.series.timeline
        self._axis = self._numbered() if timeline.origin is None else self._dated()
        self.times, self._starts = self.in_model_time(timeline.ends), self.in_model_time(timeline.starts)
        self.values = np.array([self.series.values[name] for name in self.texts])
        self._check_start()
        self.seen = np.isfinite(self.values)
        for name, seen in zip(self.texts, self.seen, strict=True):
            if not seen.any():
                raise self.series.table.fault(
                    f"the column '{name}' holds no number", "check that it is the right column"
                )
        by_row = [name for name in self.incidences if name not in self.series.rows.coarser]
        self.notes += doubts.about_reading(self.series, by_row, self.request)
        self._note_changing_factors(whole)
        gaps = Counter(float(f"{gap:.9g}") for gap in np.diff(np.unique(self.times)))
        step = gaps.most_common(1)[0][0] if gaps else None
        self.reading = reading_of(self.series, self.seen.any(axis=0), step, model.time_unit)

    def in_model_time(self, times: Array) -> Array:
        """Of times on the data's own axis."""
        zero, before, after = self._axis
        return (times - zero) * before / after

    def _check_start(self) -> None:
        if self.times[0] < 0:
            cell = next(iter(self.series.cells.values()))[0]
            message = f"in {self.series.sheet.cited}, line {cell.row} comes before the model's start"
            earlier = "--start" if self.model.start_date is None else "date after 'from' on the model's 'time' line"
            raise error("E006", message, f"give an earlier {earlier}, or leave the early rows out with --since")
        at_start = self.times == 0
        had_value = np.isfinite(self.values).any(axis=0)
        for column, name in enumerate(self.texts):
            if name in self.incidences and np.isfinite(self.values[column, at_start]).any():
                self.values[column, at_start] = np.nan
                self.notes.append(f"The row at t = 0 covers no time, so it is left out for '{name}'.")
        emptied = np.flatnonzero(had_value & ~np.isfinite(self.values).any(axis=0))
        gone = {id(row) for position in emptied for row in self.series.rows.sources[position]}
        self.series.table.leave_out("it covers no time", lambda row: id(row) in gone)
        is_cut = self.times[0] > 0 and self._starts[0] < 0 and not self.request.own_periods
        if self.incidences and is_cut and self.request.start is not None:
            self.notes.append("The first row's period begins before time 0, and the model counts only from then.")

    def _note_changing_factors(self, expressions: Mapping[str, Expression]) -> None:
        structure = self.model.structure
        for column in self.request.incidences if structure.assigned_parameters else ():
            outside = (name for part in _outside_counts(expressions[column]) for name in structure.inlined(part).names)
            if changing := self.model.valuation.with_sources(outside) & structure.assigned_parameters:
                self.notes.append(
                    f"An event changes {min(changing)}, and each count of '{column}' takes the value at the end of its "
                    "period, after any event of that time. If the change begins with the next period, let the event "
                    "come a little later, such as at 14.001 in place of 14."
                )

    def _one_interval_before(self) -> float:
        """The start of the first row's period, on the data's axis. What that row counts has happened before it."""
        timeline = self.series.timeline
        if not self.incidences or self.series.rows.opens_with_baseline:
            return float(timeline.ends[0])
        if not math.isnan(timeline.starts[0]):
            return float(timeline.starts[0])
        times = np.unique(timeline.ends)
        return float(times[0] - (times[1] - times[0] if len(times) > 1 else 0))

    def _numbered(self) -> tuple[float, float, float]:
        """Time 0 on the data's axis, and the lengths of the data's and the model's unit."""
        timeline, own = self.series.timeline, self.model.time_unit
        theirs, ours = days_in_period(timeline.unit) or 0, days_in(own) or 0
        if not (theirs and ours):
            if timeline.unit not in ("", "day"):
                self.notes.append(
                    f"The model has no unit of time that {timeline.unit}s can be turned into, so its rates are taken "
                    f"to be per {timeline.unit}. If they are per day, write 'time day' in the model."
                )
            theirs = ours = 1
        elif theirs == ours:
            theirs = ours = 1
        else:
            self.notes.append(
                f"The table's unit of time is the {timeline.unit} and the model's is the {own}, so the table's "
                f"times are multiplied by {theirs / ours:.6g}."
            )
        first = timeline.ends[0]
        if self.request.start is not None:
            return timeline.span_of(self.request.start, "start")[1], theirs, ours
        # A model whose rates depend on time may have years of the calendar for its own times.
        is_on_its_axis = timeline.unit == "year" and theirs == ours and self.model.structure.depends_on_time
        if not timeline.is_elapsed and not is_on_its_axis:
            zero = self._one_interval_before()
            self.notes.append(f"Time 0 is {timeline.spelled(zero)}; --start moves that.")
            return zero, theirs, ours
        is_late = timeline.unit in ("week", "month") and first > _LONG_BEFORE
        if is_late or first > _LONG_BEFORE * (np.ptp(timeline.ends) or 1):
            self.notes.append(f"The model starts at time 0, long before the data at {first:g}; --start moves that.")
        return 0, theirs, ours

    def _dated(self) -> tuple[float, float, float]:
        timeline, unit = self.series.timeline, days_in(self.model.time_unit or "day")
        if unit is None:
            message = f"dates cannot be turned into the model's unit of time, '{self.model.time_unit}'"
            raise error(
                "E305", message, "give the times as numbers, or use a unit such as day or week", self.request.unit_span
            )
        start = self.request.start
        zero = self._one_interval_before() if start is None else timeline.span_of(start, "start")[1]
        if (own := self.model.start_date) is not None:
            if start is not None and timeline.moment(zero) != own:
                message = f"the model's time 0 is {spelled(own)}, and --start says {spelled(timeline.moment(zero))}"
                raise misuse(
                    message, "leave --start out, and give the date in the model, as in: time day from 2024-01-31"
                )
            zero = timeline.span_of(own, "start")[1]
        elif self.incidences and timeline.unit in ("week", "month", "quarter") and zero - 1 == timeline.starts[0]:
            # A date stands for the end of its day, and the first day of this period belongs to its count.
            zero -= 1
            self.notes.append(f"The model starts as the first {timeline.unit} begins, at the end of the day before.")
        self.origin = timeline.moment(zero)
        counted = "" if self.model.time_unit else ", and time is counted in days"
        self.notes.append(f"Time 0 is {spelled(self.origin)}{counted}.")
        return zero, 1, unit

    @cached_property
    def grid(self) -> Array:
        """The solver's rows. A row's interval starts at the row before, unless the table says when it does.

        The first's is no longer than another's.
        """
        times, firsts = np.unique(self.times, return_index=True)
        starts, gaps = self._starts[firsts], np.diff(times)
        if self.incidences and math.isnan(starts[0]) and len(gaps) and times[0] > gaps.max() * (1 + _ROUNDING):
            starts[0] = times[0] - gaps[0]
        marks = [times, np.zeros(1), starts[:1][starts[:1] > 0]]
        for before, start, end in zip(times, starts[1:], times[1:], strict=False):
            if start - before > _ROUNDING * (end - start):
                # The periods that have no row are marked out too, so that a plot of incidence goes on through them.
                count = min(max(round((start - before) / (end - start)), 1), _MOST_FILLED)
                marks.append(np.linspace(before, start, count + 1))
        return np.unique(np.concatenate(marks))

    @property
    def count(self) -> int:
        return int(self.seen.sum())

    def reader(self, times: Array) -> Reader:
        shown = tuple(self.expressions.values())
        return Reader(Problem(self.model, times, shown, rtol=_RTOL), list(self.texts))

    @cached_property
    def _own(self) -> tuple[Reader, np.ndarray]:
        return self.reader(self.grid), np.searchsorted(self.grid, self.times)

    def predicted(self, model: Model) -> Array:
        """By column and row."""
        reader, rows = self._own
        return curves(reader, model)[:, rows]


def curves(reader: Reader, model: Model) -> Array:
    solution = reader.problem.one(model)
    return reader.table(solution.rows, solution.history).T
