"""Turns weeks and months of given years into dates, and finds which calendar the weeks follow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from kompart.sheets import dates, headers, periods
from kompart.sheets.periods import Period
from kompart.sheets.request import Request
from kompart.sheets.rows import Table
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
