"""The times of a table's rows, and the period that each row covers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from kompart.diagnostics import misuse
from kompart.sheets import dates, periods
from kompart.sheets.request import Moment

Array = NDArray[np.float64]
DAY = timedelta(days=1)


def number_in(written: Moment | None) -> float | None:
    try:
        value = float(written)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None
    return value if np.isfinite(value) else None


@dataclass(frozen=True)
class Timeline:
    ends: Array
    """As the table has them; or for dates, in days after `origin`."""
    starts: Array
    """Where the table says when a row's period begins. NaN stands for the time of the row before."""
    unit: str = ""
    """That of the numbers; or with dates, the period that a row stands for. Empty if none is known."""
    origin: datetime | None = None
    order: str = ""
    """That of day, month and year in the dates; empty if they show none."""
    calendar: str = ""
    """That of the weeks, if the times are weeks."""
    is_elapsed: bool = True
    """Whether the numbers count from the model's start, as those of years and of named months do not."""

    @staticmethod
    def of_numbers(numbers: Sequence[float] | Array, unit: str) -> Timeline:
        return Timeline(np.array(numbers, dtype=float), np.full(len(numbers), np.nan), unit)

    @staticmethod
    def of_dates(ends: Sequence[datetime], starts: Sequence[datetime] | None = None, unit: str = "") -> Timeline:
        origin = min(ends)
        before = [(start - origin) / DAY for start in starts] if starts else [np.nan] * len(ends)
        return Timeline(np.array([(end - origin) / DAY for end in ends]), np.array(before), unit, origin)

    def without_starts_if_sparse(self) -> Timeline:
        """Rows for every second week, or every third month, count all the time since the row before."""
        if len(np.unique(self.ends)) < 3 or np.isin(self.starts, self.ends).any():
            return self
        return replace(self, starts=np.full(len(self.ends), np.nan))

    def moment(self, time: float) -> datetime:
        assert self.origin is not None
        return self.origin + timedelta(days=float(time))

    def spelled(self, time: float) -> str:
        if self.origin:
            return dates.spelled(self.moment(time))
        return f"{self.unit or 'time'} {time:.10g}"

    def span_of(self, written: Moment, option: str) -> tuple[float, float]:
        """The first and the last day of a time that the user gave, on this axis. 2024-02 is a week among weeks."""
        text = f"{written:.15g}" if isinstance(written, float) else str(written)
        label = periods.period(text, self.unit if self.unit in ("week", "month", "quarter") else "")
        if self.origin is None:
            number = label.number if label and label.unit == self.unit and not label.year else number_in(written)
            if number is None:
                remedy = "or write the times as dates, or give their year, as in --time 2024,week"
                raise misuse(f"the data's times are numbers, so the {option} must be one too", remedy)
            return number, number
        try:
            if label and label.year:
                before, last = periods.bounds(label.unit, label.year, label.number, self.calendar or "iso")
                return (before - self.origin) / DAY + 1, (last - self.origin) / DAY
        except ValueError:
            raise misuse(f"the {option} '{written}' is no {self.unit or 'date'}", "write it as 2024-01-31") from None
        day = dates.read_date(text if isinstance(written, int) else written, self.order, option)
        return (day - self.origin) / DAY, (day - self.origin) / DAY
