"""Data on the model's own axis of time, and what the model says at those times."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from functools import cached_property

import numpy as np

from kompart.analysis.observables import Reader
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import Apply, Expression, free_variables, walk
from kompart.compiler.model import Model
from kompart.compiler.units import days_in
from kompart.diagnostics import Source, error, misuse
from kompart.runtime.ensemble.problem import Problem
from kompart.sheets.series import TimeSeries, read_date, spelled

_RTOL = 1e-10
"""Tight, because the optimiser takes differences of runs."""
_ROUNDING = 1e-9
"""Gaps between the data's times that differ by this share are the same."""
_LONG_BEFORE = 5
"""A note is given if the data begin more than so many of their own spans after time 0."""


def _is_incidence(expression: Expression) -> bool:
    return any(isinstance(part, Apply) and part.operator == "incidence" for part in walk(expression))


@dataclass
class Observations:
    model: Model
    series: TimeSeries
    texts: Mapping[str, str]
    """The expression for each column."""
    start: str | float | date | None
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.expressions = {name: self._expression(text) for name, text in self.texts.items()}
        self.incidences = [name for name, expression in self.expressions.items() if _is_incidence(expression)]
        self.origin: datetime | None = None
        self.times = self._numbered() if self.series.origin is None else self._dated(self.series.origin)
        if self.times[0] < 0:
            cell = next(iter(self.series.cells.values()))[0]
            raise error(
                "E006",
                f"in '{self.series.sheet.name}', line {cell.row} comes before the model's start",
                "give an earlier --start",
            )
        self.values = np.array([self.series.values[name] for name in self.texts])
        if self.times[0] == 0:
            for name in self.incidences:
                self.values[list(self.texts).index(name), self.times == 0] = np.nan
                self.notes.append(f"The row at t = 0 covers no time, so it is left out for '{name}'.")
        self.seen = np.isfinite(self.values)
        for name, seen in zip(self.texts, self.seen, strict=True):
            if not seen.any():
                raise error("E006", f"the column '{name}' holds no number", "check that it is the right column")

    def _expression(self, text: str) -> Expression:
        expression = self.model.expression(Source("--observe", text), in_output=True)
        if loose := free_variables(expression):
            message = f"'{text}' has a value for each {loose[0].name}, and a column needs one"
            raise error("E209", message, "add them with sum(…), or pick one by its label")
        return expression

    def _numbered(self) -> Array:
        try:
            start = float(self.start or 0)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            start = math.nan
        if not math.isfinite(start):
            raise misuse("the data's times are numbers, so the start must be one too", "or write the times as dates")
        if self.start is None and self.series.times[0] > _LONG_BEFORE * np.ptp(self.series.times):
            self.notes.append(
                f"The model starts at time 0, long before the data at {self.series.times[0]:g}; --start moves that."
            )
        return self.series.times - start

    def _dated(self, first: datetime) -> Array:
        days, unit = self.series.times, days_in(self.model.time_unit or "day")
        if unit is None:
            message = f"dates cannot be turned into the model's unit of time, '{self.model.time_unit}'"
            raise error("E305", message, "give the times as numbers, or use a unit such as day or week")
        # What the first row counts has happened before it.
        lead = float(np.diff(np.unique(days))[0]) if self.incidences and days[-1] else 0.0
        self.origin = first - timedelta(days=lead) if self.start is None else read_date(self.start, self.series.order)
        counted = "" if self.model.time_unit else ", and time is counted in days"
        self.notes.append(f"Time 0 is {spelled(self.origin)}{counted}.")
        return (days + (first - self.origin) / timedelta(days=1)) / unit

    @cached_property
    def grid(self) -> Array:
        """The solver's rows. A row's interval starts at the row before; the first's is no longer than another's."""
        times = np.unique(self.times)
        gaps = np.diff(times)
        if self.incidences and len(gaps) and times[0] > gaps.max() * (1 + _ROUNDING):
            return np.union1d(times, [0.0, times[0] - gaps[0]])
        return np.union1d(times, 0.0)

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
