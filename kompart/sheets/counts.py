"""Counts for periods: from a line list, from the rows of several groups, or from a running total."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import pairwise

import numpy as np

from kompart import limits
from kompart.diagnostics import listing, misuse, past_limit
from kompart.sheets import headers, periods
from kompart.sheets.cells import Cell
from kompart.sheets.groups import Group
from kompart.sheets.request import Measure, Request
from kompart.sheets.rows import Row, Table, quoted
from kompart.sheets.timeline import DAY, Timeline

_FEWEST_TO_JUDGE = 4
"""Fewer rows may rise, or be one to a day, by chance."""
_MOST_FALLS = 0.25
"""A running total that falls in more than this share of its rows is none."""


@dataclass(frozen=True)
class Point:
    time: float
    start: float
    """Of the period that it counts; NaN for the time of the point before."""
    value: float
    cell: Cell
    rows: Sequence[Row] = ()
    """Those that gave it a value."""


def by_period(table: Table, timeline: Timeline, name: str, request: Request, measures: Sequence[Measure]) -> Timeline:
    """Moves each time to the end of its day, week or month. `name` is that of the column of times."""
    per, gathers = request.per or "day", all(measure.gathers for measure in measures)
    is_line_list = any("count" in measure.functions for measure in measures)
    if timeline.origin is None:
        unit = timeline.unit or headers.role(request.model_unit) or per
        if unit == per or not request.per:
            ends = np.ceil(timeline.ends) if gathers else timeline.ends
            return replace(timeline, ends=ends, starts=ends - 1, unit=timeline.unit or request.per or "")
        if (unit, per) != ("day", "week"):
            remedy = "leave --per out, or give the times as dates"
            raise misuse(f"the times are numbers of {unit}s, which cannot be counted by {per}", remedy)
        ends = 7 * np.ceil(timeline.ends / 7) if gathers else timeline.ends
        return replace(timeline, ends=ends, starts=ends - 7, unit="day")
    if timeline.unit:
        if request.per in (None, timeline.unit):
            return timeline
        raise misuse(f"the rows are {timeline.unit}s, which cannot be counted by {per}", "leave --per out")
    if per == "week" and not (request.weeks or is_line_list) and len(set(timeline.ends % 7)) == 1:
        # Dates on one day of the week already name their weeks.
        ends = timeline.ends + (6 if headers.is_start(name) else 0)
        return replace(timeline, ends=ends, starts=ends - 7, unit=per)
    calendar = (request.weeks or "iso") if per == "week" else ""
    spans = {time: periods.around(timeline.moment(time), per, calendar) for time in set(timeline.ends.tolist())}
    found = Timeline.of_dates([spans[t][1] for t in timeline.ends], [spans[t][0] for t in timeline.ends], per)
    if not gathers and len(set(found.ends)) < len(spans):
        has_totals = any("diff" in measure.functions for measure in measures)
        remedy = "leave --per out" if has_totals else 'add their rows, with --observe "sum(…)=…"'
        raise table.fault(f"several times fall in one {per}", remedy)
    first, last = min(spans), max(spans)
    if (
        gathers
        and per != "day"
        and (spans[first][0] + DAY < timeline.moment(first) or timeline.moment(last) < spans[last][1])
    ):
        table.notes.append(
            f"The rows run from {timeline.spelled(first)} to {timeline.spelled(last)}, so the first or the last {per} "
            "may not be complete. --since and --until leave such a one out."
        )
    return replace(found, order=timeline.order, calendar=calendar)


def at_period_ends(table: Table, timeline: Timeline, request: Request) -> Timeline:
    """Of several running totals in one period, keeps those of its last day."""
    per, times = request.per or "day", set(timeline.ends.tolist())
    if timeline.origin and timeline.unit:
        return timeline
    if timeline.origin:
        days = {time: periods.around(timeline.moment(time), per, request.weeks or "iso")[1] for time in times}
        ends = {time: (day - timeline.origin) / DAY for time, day in days.items()}
    else:
        length = 7 if (timeline.unit or headers.role(request.model_unit), per) == ("day", "week") else 1
        ends = {time: length * math.ceil(time / length) for time in times}
    if len(set(ends.values())) == len(times):
        return timeline
    is_last = np.array([ends[time] == time for time in timeline.ends.tolist()])
    if len(set(timeline.ends[is_last])) < 2:
        raise table.fault(f"the running totals are not for the last day of each {per}", "leave --per out")
    kept = {id(row) for row, stays in zip(table.rows, is_last, strict=True) if stays}
    table.leave_out(f"not the last day of its {per}", lambda row: id(row) not in kept)
    return replace(timeline, ends=timeline.ends[is_last], starts=timeline.starts[is_last])


def every_period(table: Table, timeline: Timeline) -> list[tuple[float, float]]:
    """The end and the start of each period from the first row's to the last's."""
    first = int(np.argmin(timeline.ends))
    found, last = [(float(timeline.ends[first]), float(timeline.starts[first]))], timeline.ends.max()
    length = found[0][0] - found[0][1]
    if not math.isfinite(length):
        length = 7 if timeline.origin and timeline.unit == "week" else 1
    if (last - found[0][0]) / length > limits.TABLE_CELLS / 10:
        span = f"{timeline.spelled(found[0][0])} to {timeline.spelled(last)}"
        raise past_limit(
            f"in {table.sheet.cited}, the rows run from {span}, which is too many periods", "look for a mistyped time"
        )
    while (end := found[-1][0]) < last:
        if timeline.origin and timeline.unit in ("month", "quarter"):
            following = timeline.moment(end) + timedelta(75 if timeline.unit == "quarter" else 1)
            length = (periods.around(following, "month")[1] - timeline.moment(end)) / DAY
        found.append((end + length, end))
    times = np.unique(timeline.ends)
    widest = int(np.argmax(np.diff(times))) if len(times) > 1 else 0
    if len(times) > _FEWEST_TO_JUDGE and times[widest + 1] - times[widest] > np.ptp(times) / 2:
        table.notes.append(
            f"No row lies between {timeline.spelled(times[widest])} and {timeline.spelled(times[widest + 1])}, "
            "which counts as no cases. If a time is mistyped, leave it out with --since or --until."
        )
    return found


def check_line_list(table: Table, group: Group, times: Sequence[float], free: Sequence[int]) -> None:
    """count() takes each row for one case, which is wrong if the rows hold counts."""
    if group.measure.column:
        return
    for i in free:
        cells = {row[i].text: row[i] for row in group.rows if not row[i].is_missing}
        is_serial = len(cells) == len(group.rows) and set(cells) == set(map(str, range(1, len(cells) + 1)))
        name, is_numbers = table.names[i], all(cell.is_number for cell in cells.values())
        if headers.is_count(name) and is_numbers and set(cells) - {"1"} and not is_serial:
            remedy = f'add them with --observe "sum({name})=…", or count the rows with "count({name})=…"'
            raise table.fault(f"count() takes a row for one case, and the column '{name}' holds counts", remedy)
    steps = np.diff(np.sort(times))
    if len(times) > _FEWEST_TO_JUDGE and steps.min() == steps.max() > 0:
        remedy = f"observe the column that holds the counts; it has {listing(map(quoted, table.names))}"
        raise table.fault("each time has one row, so this is no list of cases", remedy)


def added(points: Sequence[Point]) -> Point:
    """Of one time."""
    values = [point.value for point in points if not math.isnan(point.value)]
    rows = [row for point in points for row in point.rows]
    return replace(points[0], value=math.fsum(values) if values else math.nan, rows=rows)


def differences(table: Table, name: str, points: Sequence[Point], timeline: Timeline) -> list[Point]:
    """The rise of a running total since its value before. The first value, and one that falls, give none."""
    known = [point for point in points if not math.isnan(point.value)]
    if len(known) < 2:
        raise table.fault(f"'{name}' needs two values or more", "check that it is the right column")
    falls = [(before, point) for before, point in pairwise(known) if point.value < before.value]
    if len(falls) > max(2, _MOST_FALLS * len(known)):
        what = f"'{name}' is for a running total, and this one falls in {len(falls)} of its {len(known)} rows"
        raise table.fault(
            what, "if each row holds new cases, leave diff(…) out", [*falls[0][1].rows, *falls[-1][1].rows]
        )
    if falls:
        each = (f"by {a.value - b.value:.10g} at {timeline.spelled(b.time)} (line {b.cell.row})" for a, b in falls)
        table.notes.append(
            f"The total in '{name}' falls {listing(each, most=6)}. Such a downward correction is no count of new "
            "cases, so it is left out, and the next rise is counted from the corrected total."
        )
    rises = [
        replace(point, start=before.time, value=point.value - before.value if point.value >= before.value else math.nan)
        for before, point in pairwise(known)
    ]
    return [replace(known[0], start=math.nan, value=math.nan), *rises]


def never_falls(values: Sequence[float]) -> bool:
    """But for the odd correction."""
    steps = np.diff([value for value in values if not math.isnan(value)])
    return bool(len(steps) >= _FEWEST_TO_JUDGE - 1 and np.mean(steps < 0) <= 0.05 and np.sum(steps > 0) > 2)


def check_not_cumulative(table: Table, group: Group, points: Sequence[Point], free: Sequence[int]) -> None:
    """Refuses a running total as new cases, where its header or another column shows what it is."""
    column, known = group.measure.column, [point for point in points if point.rows]
    if not never_falls([point.value for point in known]):
        return
    why = "its header says so" if headers.is_cumulative(column) else ""
    rises = np.diff([point.value for point in known])
    for i in free:
        cells = [point.rows[0][i] for point in known[1:]]
        numbers = [float(cell.text) if cell.text.replace(".", "", 1).isdecimal() else math.nan for cell in cells]
        if len(set(rises)) > 2 and np.allclose(numbers, rises, rtol=0.01):
            why = f"'{table.names[i]}' holds its rises"
    if why:
        raise table.fault(
            f"'{column}' is a running total, as {why}, and incidence is new cases",
            cumulative_remedy(group.measure.name),
        )


def cumulative_remedy(name: str) -> str:
    return f'observe "diff({name})=…"; or if each row does hold new cases, "new({name})=…"'
