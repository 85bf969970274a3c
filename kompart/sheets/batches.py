"""Daily rows whose cases are reported in batches: once a week, or on Monday for the weekend."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from kompart.sheets import headers
from kompart.sheets.counts import Point
from kompart.sheets.groups import Group
from kompart.sheets.request import Request
from kompart.sheets.rows import Table, quoted
from kompart.sheets.timeline import Timeline

_WEEK = 7
_CHANCE = 1e-6
"""Cases that fall on the last day of each of three batches more seldom than this did not do so by chance."""
_ROUNDED = 0.01
"""How far, relatively, a count may be from the rise of its running total."""


@dataclass(frozen=True)
class _Batch:
    """A report, after days that have only zeros or empty cells."""

    before: Point | None
    silent: Sequence[Point]
    report: Point

    @property
    def days(self) -> int:
        return len(self.silent) + 1


def _batches(points: Sequence[Point]) -> Iterator[_Batch]:
    reports = [i for i, point in enumerate(points) if point.value != 0 and not math.isnan(point.value)]
    for before, own in pairwise([-1, *reports]):
        if own - before > 1 and points[own].time - points[before + 1].time == own - before - 1:
            yield _Batch(points[before] if before >= 0 else None, points[before + 1 : own], points[own])


def _regular(points: Sequence[Point]) -> list[_Batch]:
    """The batches that come in the same way in three weeks on end."""
    at = {batch.report.time: batch for batch in _batches(points) if batch.days <= _WEEK}
    times: set[float] = set()
    for time, first in at.items():
        three = [time + week * _WEEK for week in range(3)]
        if all(own in at and at[own].days == first.days for own in three):
            cases = sum(at[own].report.value for own in three)
            if cases * math.log(first.days) > -math.log(_CHANCE):
                times.update(three)
    return [at[time] for time in sorted(times)]


def _is_blank(batch: _Batch) -> bool:
    return all(math.isnan(point.value) for point in batch.silent)


def _is_rise(table: Table, batch: _Batch, column: int) -> bool:
    """Whether the report is all that this column has risen by since the report before."""
    totals = [[row[column] for row in point.rows] for point in (batch.before, batch.report) if point]
    if len(totals) < 2 or not all(cell.is_number for cells in totals for cell in cells):
        return False
    before, after = (sum(map(table.sheet.number, cells)) for cells in totals)
    return math.isclose(after - before, batch.report.value, rel_tol=_ROUNDED)


def _with_zeros(table: Table, points: Sequence[Point], free: Sequence[int]) -> list[Point] | None:
    """Empty cells become zeros where a running total shows that the next report holds their cases."""
    blank = [batch for batch in _batches(points) if _is_blank(batch)]
    for column in free:
        shown = [batch for batch in blank if _is_rise(table, batch, column)]
        if 2 * len(shown) > len(blank) and len({batch.report.value for batch in shown}) > 1:
            times = {point.time for batch in (*shown, *(b for b in blank if not b.before)) for point in batch.silent}
            return [replace(point, value=0) if point.time in times else point for point in points]
    return None


def _check_blanks(table: Table, name: str, points: Sequence[Point], blank: Sequence[_Batch], when: str) -> None:
    """An empty cell is a day with no report, unless there is one value a week, or the next value is too large."""
    values = {point.time: point.value for point in points}
    pairs = [(batch, values[batch.report.time + 1]) for batch in blank if values.get(batch.report.time + 1, 0) > 0]
    halfway = sum(following * (batch.days + 1) / 2 for batch, following in pairs)
    if any(batch.days == _WEEK for batch in blank) or sum(batch.report.value for batch, _ in pairs) > halfway:
        cell = blank[0].silent[0].cell
        column = table.names[next(i for i, own in enumerate(blank[0].report.rows[0]) if own is blank[0].report.cell)]
        what = f"'{name}' is empty on the same days of each week, as before {when}, so it may be reported in batches"
        remedy = f"if a value counts all since the one before, add --where {quoted(f'{column}!={cell.text}')}"
        raise table.fault(what, f"{remedy}; if it counts its own day, add --per day")


def in_batches(
    table: Table,
    timeline: Timeline,
    series: Mapping[str, list[Point]],
    groups: Mapping[str, Group],
    free: Sequence[int],
    request: Request,
) -> Mapping[str, list[Point]]:
    """Adds the days of each batch together. That sum is right even if the zeros are true."""
    unit = timeline.unit or ("day" if timeline.origin else headers.role(request.model_unit))
    flows = [name for name in series if groups[name].measure.name in request.incidences]
    has_replicates = any(a.time == b.time for points in series.values() for a, b in pairwise(points))
    if unit != "day" or request.per or has_replicates:
        return series
    regular = {name: _regular(series[name]) for name in flows if "new" not in groups[name].measure.functions}
    regular = {name: batches for name, batches in regular.items() if batches}
    if not regular:
        return series
    filled = dict(series)
    for name in (name for name in flows if "diff" not in groups[name].measure.functions):
        blank = [batch for batch in regular.get(name, ()) if _is_blank(batch)]
        if found := _with_zeros(table, series[name], free):
            filled[name] = found
        elif request.own_periods and blank and all(batch.days == _WEEK for batch in blank):
            del regular[name]
        elif blank:
            _check_blanks(table, name, series[name], blank, timeline.spelled(blank[0].report.time))
            del regular[name]
    if not regular:
        return series
    lengths = {batch.report.time % _WEEK: batch.days for batches in regular.values() for batch in batches}
    ends = _report_days([filled[name] for name in regular], lengths)
    ends |= {p.time for name in series if name not in flows for p in series[name] if not math.isnan(p.value)}
    for name, batches in regular.items():
        when = timeline.spelled(batches[0].report.time)
        if 2 * sum(any(point.time in ends for point in batch.silent) for batch in batches) > len(batches):
            what = f"'{name}' is reported in batches, as on {when}, and another series has values between them"
            raise table.fault(what, "fit it alone, or its running total as cumulative(…); or if not, add --per day")
        table.notes.append(
            f"'{name}' has no cases on the same days of each week, as before {when}, so each report is taken to "
            "count all since the one before. If each row counts its own day, add --per day."
        )
    return {
        name: _joined(points, ends, lengths, "diff" in groups[name].measure.functions)
        if name in flows
        else [point for point in points if point.time in ends]
        for name, points in filled.items()
    }


def each_in_batches(
    table: Table,
    timeline: Timeline,
    series: Mapping[str, list[Point]],
    groups: Mapping[str, Group],
    free: Sequence[int],
    request: Request,
) -> dict[str, list[Point]]:
    """Those series that come in batches, whatever the other columns do. Each report says when its period begins."""
    found = {}
    for measure in request.incidences:
        own = {name: points for name, points in series.items() if groups[name].measure.name == measure}
        if (joined := in_batches(table, timeline, own, groups, free, request)) is not own:
            for name, points in joined.items():
                later = (replace(point, start=before.time) for before, point in pairwise(points))
                found[name] = [*points[:1], *later]
    return found


def _report_days(series: Sequence[Sequence[Point]], lengths: Mapping[float, int]) -> set[float]:
    """Before the first case and after the last, a zero on the usual day of the week is a report too."""
    points = [point for own in series for point in own]
    cases = [point.time for point in points if point.value > 0]
    first, last = min(cases), max(cases)
    opening = min(point.time for point in points)
    begins_daily = any(_is_within_batch(time, lengths) for time in cases if time < first + _WEEK)

    def is_report(point: Point) -> bool:
        if first <= point.time <= last:
            return point.value != 0
        if point.time < first and begins_daily:
            return point.time == opening or point.time <= first - _WEEK
        return not _is_within_batch(point.time, lengths)

    return {point.time for point in points if is_report(point)}


def _is_within_batch(time: float, lengths: Mapping[float, int]) -> bool:
    return any(0 < (day - time) % _WEEK < days for day, days in lengths.items())


def _joined(points: Sequence[Point], ends: set[float], lengths: Mapping[float, int], is_total: bool) -> list[Point]:
    found: list[Point] = []
    waiting: list[Point] = []
    for point in points:
        waiting.append(point)
        if point.time not in ends:
            continue
        value, start = math.fsum(own.value for own in waiting), waiting[0].start
        rows = [row for own in waiting for row in own.rows]
        if not found and is_total:
            # A total between two reports is that of the report before, so the rises begin at the first report.
            rows = list(point.rows)
        elif not found and (days := max(len(waiting), lengths.get(point.time % _WEEK, 1) * (len(waiting) > 1))) > 1:
            start = point.time - days
        found.append(replace(point, start=start, value=value, rows=rows))
        waiting = []
    return found
