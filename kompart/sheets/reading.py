"""The account of what was read from a table."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from kompart.sheets.series import TimeSeries
from kompart.sheets.timeline import DAY, Timeline
from kompart.sheets.wide import TIME, VALUE

_LISTED_LINES = 100


@dataclass(frozen=True)
class LeftOut:
    reason: str
    count: int
    lines: tuple[int, ...]
    """The first hundred."""


@dataclass(frozen=True)
class Reading:
    """In a wide table, each cell under a time counts as a row."""

    file: str
    sheet: str | None
    layout: str
    time_columns: tuple[str, ...]
    columns: tuple[str, ...]
    group_columns: tuple[str, ...]
    """Those that were matched to the model's indices."""
    series: tuple[str, ...]
    rows: int
    rows_used: int
    left_out: tuple[LeftOut, ...]
    first: str | float
    last: str | float
    """Dates as 2024-01-31, or numbers as the table has them."""
    time_unit: str | None
    """That of such numbers, or the period for which a date stands."""
    weeks: str | None
    spacing: str
    step: float | None
    """The most common gap, in the model's unit of time."""

    def to_json(self) -> dict[str, Any]:
        found = {name: list(value) if isinstance(value, tuple) else value for name, value in asdict(self).items()}
        return found | {"left_out": [asdict(each) | {"lines": list(each.lines)} for each in self.left_out]}


def _length(size: float, unit: str) -> str:
    return f"{size:.6g} {unit}{'' if f'{size:.6g}' == '1' else 's'}" if unit else f"{size:.6g}"


def gaps_in(timeline: Timeline) -> tuple[list[float], str]:
    """Between the different times, and their unit. Months of the calendar count as equal."""
    times = np.unique(timeline.ends)
    gaps, unit = np.diff(times), timeline.unit
    if timeline.origin:
        days = [timeline.moment(time) for time in times]
        if all(day.day == 1 for day in days) or all((day + DAY).day == 1 for day in days):
            gaps, unit = np.diff([12 * day.year + day.month for day in days]), "month"
        else:
            gaps, unit = (gaps / 7, "week") if np.all(gaps % 7 == 0) else (gaps, "day")
    return [float(f"{gap:.4g}") for gap in gaps], unit


def spacing(timeline: Timeline, model_unit: str) -> str:
    gaps, unit = gaps_in(timeline)
    if not gaps:
        return "one time only"
    if min(gaps) == max(gaps):
        return _length(gaps[0], unit or model_unit)
    return f"{min(gaps):g} to {_length(max(gaps), unit or model_unit)}"


def reading_of(series: TimeSeries, used: np.ndarray, step: float | None, model_unit: str) -> Reading:
    """`used` tells which of the series' times have an observation."""
    table, timeline = series.table, series.timeline

    def written(time: float) -> str | float:
        return timeline.moment(time).isoformat().removesuffix("T00:00:00") if timeline.origin else float(time)

    groups = series.groups.values()
    columns = (table.names[table.sheet.column(g.measure.column)] for g in groups if g.measure.column not in ("", VALUE))
    left_out = table.left_out.items()
    return Reading(
        file=table.sheet.name,
        sheet=table.sheet.title,
        layout=series.layout,
        time_columns=tuple(name for name in series.time_columns if name != TIME),
        columns=tuple(dict.fromkeys(columns)),
        group_columns=tuple(dict.fromkeys(table.names[i] for group in groups for i in group.matched)),
        series=tuple(series.groups),
        rows=len(table.rows) + sum(len(lines) for _, lines in left_out),
        rows_used=len(table.rows),
        left_out=tuple(LeftOut(why, len(lines), tuple(sorted(set(lines))[:_LISTED_LINES])) for why, lines in left_out),
        first=written(timeline.ends[used][0]),
        last=written(timeline.ends[used][-1]),
        time_unit=timeline.unit or None,
        weeks=timeline.calendar or None,
        spacing=spacing(timeline, model_unit),
        step=step,
    )
