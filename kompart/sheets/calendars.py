"""Turns weeks and months of given years into dates, and finds which calendar the weeks follow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from kompart.sheets import dates, headers, periods
from kompart.sheets.numbers import whole
from kompart.sheets.periods import Period
from kompart.sheets.request import Request
from kompart.sheets.rows import Table, quoted
from kompart.sheets.timeline import Timeline

_CHOOSE = "say which, with --weeks iso or --weeks mmwr"


def of_periods(table: Table, column: int, labels: Sequence[Period], request: Request) -> Timeline:
    """Each label has a year, and all have one unit."""
    unit = labels[0].unit
    stated = request.weeks or headers.week_calendar(table.names[column])
    calendars = [stated or "iso"] if stated or unit != "week" else list(periods.CALENDARS)
    spans: dict[str, list[tuple[datetime, datetime]]] = {calendar: [] for calendar in calendars}
    for row, label in zip(table.rows, labels, strict=True):
        tried = " or ".join(calendar.upper() for calendar in spans)
        for calendar in list(spans):
            try:
                spans[calendar].append(periods.bounds(unit, label.year or 0, label.number, calendar))
            except (ValueError, OverflowError):
                del spans[calendar]
        if not spans:
            what, remedy = f"{label.year} has no {unit} {label.number}", "check the row"
            if unit == "week":
                what += f" in the {tried} calendar"
                remedy += ", and --weeks" if stated else ", or write the weeks as dates"
            raise table.sheet.fault(row[column], what, remedy)
    found = {
        calendar: replace(
            Timeline.of_dates([end for _, end in own], [start for start, _ in own], unit),
            calendar=calendar if unit == "week" else "",
        )
        for calendar, own in spans.items()
    }
    if unit == "day":
        return replace(found[calendars[0]], starts=np.full(len(labels), np.nan), unit="")
    is_spelled_as_iso = "w" in table.rows[0][column].text.lower() and table.rows[0][column].text[:4].isdecimal()
    if len(found) == 1 or is_spelled_as_iso:
        return next(iter(found.values())).without_starts_if_sparse()
    return _likelier(table, found["iso"], found["mmwr"], request).without_starts_if_sparse()


def with_weeks_that_begin(table: Table, timeline: Timeline, column: int, others: Sequence[int]) -> Timeline:
    """Dates stand for the weeks that they begin, if their header or the weeks' numbers in `others` say so."""
    name, times = table.names[column], np.unique(timeline.ends)
    if not timeline.origin or timeline.unit or len(times) < 2 or np.any(np.diff(times) % 7) or headers.is_end(name):
        return timeline
    if not headers.is_week_start(name):
        weeks = (i for i in others if headers.role(table.names[i]) == "week" and _begin_weeks(table, timeline, i))
        if (numbered := next(weeks, None)) is None:
            return timeline
        table.notes.append(
            f"Each '{name}' is the first day of its '{table.names[numbered]}', so a row counts the week that begins "
            f"then. If it counts the week up to then, add --time {quoted(name)}."
        )
    return replace(timeline, ends=timeline.ends + 6, starts=timeline.ends - 1, unit="week")


def _begin_weeks(table: Table, timeline: Timeline, column: int) -> bool:
    """A Sunday begins an MMWR week and ends an ISO week, which in some years have the same number."""
    texts = {time: row[column].text for time, row in zip(timeline.ends.tolist(), table.rows, strict=True)}
    days = [timeline.moment(time) for time in texts]
    numbers = [label.number if (label := periods.period(text, "week")) else whole(text) for text in texts.values()]
    is_iso = numbers == [day.isocalendar().week for day in days]
    if days[0].weekday() != 6:
        return days[0].weekday() == 0 and is_iso
    # A week is numbered within the year that holds its fourth day.
    is_mmwr = numbers == [((day + timedelta(3)).timetuple().tm_yday + 6) // 7 for day in days]
    return is_mmwr and (not is_iso or headers.week_calendar(table.names[column]) == "mmwr")


def _likelier(table: Table, iso: Timeline, mmwr: Timeline, request: Request) -> Timeline:
    """The calendars have week 53 in different years, so the right one leaves no gap at the new year."""
    if not np.array_equal(iso.ends, mmwr.ends):
        gaps = [int(np.sum(~np.isin(np.unique(each.starts), each.ends))) for each in (iso, mmwr)]
        if gaps[0] == gaps[1]:
            raise table.fault("the weeks lie differently in the ISO and the MMWR calendar", _CHOOSE)
        return iso if gaps[0] < gaps[1] else mmwr
    start = request.start
    is_a_day = start is not None and not periods.period(str(start).removesuffix(".0"), "week")
    if is_a_day and abs((iso.moment(0) - mmwr.moment(0)).days) > 1:
        ends = f"{iso.spelled(0)} in the ISO calendar, and on {dates.spelled(mmwr.moment(0))} in the MMWR calendar"
        raise table.fault(f"the first week ends on {ends}", _CHOOSE)
    if is_a_day:
        table.notes.append("The weeks are read as ISO weeks. With --weeks mmwr, each would end a day earlier.")
    return iso
