"""How a table's dates, and its times in other units, become the model's time."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Literal

import numpy as np

from kompart.compiler.expressions.nodes import TIME, Apply, Expression
from kompart.diagnostics import Diagnostic, Span, error
from kompart.grammar.syntax import Node

if TYPE_CHECKING:
    from kompart.sheets.timeline import Array, Timeline

Reading = Literal["time", "scaled", "unclear"]


@dataclass
class Clock:
    unit: str = ""
    start: datetime | None = None
    """The date of time 0."""
    taken_from: str = ""
    """The table whose first date that is, if the model states none."""

    def times(
        self, timeline: Timeline, table: str, argument: Expression, span: Span, *, holds: bool, unit_is_stated: bool
    ) -> tuple[Array, Diagnostic | None]:
        """The rows' times, and what had to be assumed. A value that `holds` does so from the start of its period."""
        from kompart.sheets.curves import with_years_as_dates

        is_calendar = timeline.origin is None and timeline.unit == "year" and not timeline.is_elapsed
        is_stated = self.start is not None and not self.taken_from
        if is_calendar and argument == TIME and (is_stated or self._factor("year") != 1):
            timeline, is_calendar = with_years_as_dates(timeline), False
        times = timeline.starts if holds and np.isfinite(timeline.starts).all() else timeline.ends
        if timeline.origin is not None:
            return self._dated(timeline, times, table, span)
        if is_calendar:
            return times, None
        factor, unit = self._factor(timeline.unit), timeline.unit
        if not timeline.is_elapsed:
            zero = timeline.ends[0] - 1
            message = f"the {unit}s of {table} have no year, so time 0 is taken to be the start of {unit} {zero + 1:g}"
            remedy = f'give the year, as in time = "2024,{unit}"'
            return (times - zero) * factor, Diagnostic("W207", message, remedy, span)
        if factor == 1 or (reading := _reading(argument)) == "scaled":
            return times, None
        if unit_is_stated:
            return times * factor, None
        if reading == "time":
            message = (
                f"the times in {table} are {unit}s, and each is taken as {factor:.6g} in the model's unit, {self.unit}"
            )
            return times * factor, Diagnostic("W207", message, f'confirm that with time_unit = "{unit}"', span)
        message = f"the times in {table} are {unit}s, and the first argument is taken to be in {unit}s too"
        return times, Diagnostic("W207", message, f'if it is in the model\'s unit, add time_unit = "{unit}"', span)

    def _factor(self, unit: str) -> float:
        """The length of a table's unit in the model's, or 1 if either is unknown."""
        from kompart.compiler.units import days_in, days_in_period

        theirs, ours = days_in_period(unit), days_in(self.unit)
        return theirs / ours if theirs and ours else 1.0

    def _dated(self, timeline: Timeline, days: Array, table: str, span: Span) -> tuple[Array, Diagnostic | None]:
        from kompart.compiler.units import days_in
        from kompart.sheets.dates import spelled
        from kompart.sheets.timeline import DAY

        unit = days_in(self.unit or "day")
        if unit is None:
            message = f"dates cannot be turned into the model's unit of time, '{self.unit}'"
            raise error("E305", message, "give the times as numbers, or use a unit such as day or week", span)
        first, doubt = timeline.moment(days[0]), None
        written = first.isoformat().removesuffix("T00:00:00")
        remedy = f"state the date of time 0, as in 'time {self.unit or 'day'} from {written}'"
        if self.start is None:
            self.start, self.taken_from = first, table
            counted = "" if self.unit else ", and time is counted in days"
            doubt = Diagnostic(
                "W207", f"time 0 is taken to be {spelled(first)}, where {table} starts{counted}", remedy, span
            )
        elif self.taken_from and first != self.start:
            starts = f"{table} starts on {spelled(first)} and {self.taken_from} on {spelled(self.start)}"
            raise error("E006", f"{starts}, so time 0 is unclear", remedy, span)
        elif timeline.moment(timeline.ends[-1]) < self.start:
            message = f"{table} ends before time 0, {spelled(self.start)}, so its last value holds throughout"
            doubt = Diagnostic("W207", message, "check the dates", span)
        return (days + (timeline.moment(0) - self.start) / DAY) / unit, doubt


def _reading(argument: Expression) -> Reading:
    """Whether the argument is the model's time, perhaps shifted or repeated, or the user has converted it."""
    if argument == TIME:
        return "time"
    if isinstance(argument, Apply) and TIME.name in argument.names:
        if argument.operator in ("*", "/"):
            return "scaled"
        readings = {_reading(part) for part in argument.arguments if TIME.name in part.names}
        if readings == {"scaled"} or (
            readings == {"time"} and argument.operator in ("+", "mod", "min", "max", "floor")
        ):
            return readings.pop()
    return "unclear"


def stated_start(node: Node) -> datetime:
    try:
        return datetime.fromisoformat(node.text.strip('"')).replace(tzinfo=None)
    except ValueError:
        remedy = "write the year, the month and the day, as in 2024-01-31"
        raise error("E101", f"{node.text[:40]} is no date", remedy, node.span) from None
