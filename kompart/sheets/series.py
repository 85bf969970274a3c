"""Observations over time, from a table as its owner publishes it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kompart.diagnostics import counted, error, listing, misuse
from kompart.sheets import batches, calendars, counts, dates, groups, headers, parts, time_columns, wide
from kompart.sheets.alignment import Aligned, aligned
from kompart.sheets.cells import Cell
from kompart.sheets.counts import Point
from kompart.sheets.dates import read_date, spelled
from kompart.sheets.frames import sheet_of
from kompart.sheets.groups import Group
from kompart.sheets.request import Measure, Request
from kompart.sheets.rows import Row, Table, is_empty, is_summary, is_whole, with_its_header
from kompart.sheets.sheet import Sheet
from kompart.sheets.timeline import Array, Timeline
from kompart.sheets.times import read_times

__all__ = ["TimeSeries", "read_date", "read_series", "sheet_of", "spelled"]


@dataclass(frozen=True)
class TimeSeries:
    table: Table
    layout: str
    """'long', 'wide' or 'line list'."""
    time_columns: tuple[str, ...]
    groups: Mapping[str, Group]
    rows: Aligned

    @property
    def sheet(self) -> Sheet:
        return self.table.sheet

    @property
    def timeline(self) -> Timeline:
        return self.rows.timeline

    @property
    def values(self) -> Mapping[str, Array]:
        """In the order of time. A missing value is NaN."""
        return self.rows.values

    @property
    def cells(self) -> Mapping[str, list[Cell]]:
        return self.rows.cells


def read_series(sheet: Sheet, observed: Sequence[str], request: Request) -> TimeSeries:
    sheet = with_its_header(wide.without_subheaders(sheet), observed)
    table = Table(sheet, [list(row) for row in sheet.rows[1:]], notes=list(sheet.notes))
    if sheet.choices:
        table.notes.append("To fit another sheet, name it with --sheet.")
    measures = [Measure.named(name, table.has) for name in observed]
    turned = None
    if not any(groups.has_a_column_for_each_label(table, measure, request) for measure in measures):
        turned = wide.as_long(table, measures, request)
    if turned:
        table, measures = turned.table, turned.measures
    is_line_list = any("count" in measure.functions for measure in measures)
    taken = _observed_columns(table, measures, request)
    names = table.names
    header = [cell.text for cell in table.sheet.rows[0]]
    table.leave_out("the header again", lambda row: row[0].text == header[0] and [c.text for c in row] == header)
    if not turned:
        selecting = {table.sheet.column(condition.column) for condition in request.where}
        table.fill_down(
            i
            for i, name in enumerate(names)
            if i not in taken and not is_line_list
            if i in selecting or headers.role(name) in ("year", "month") or (request.indices and headers.is_place(name))
        )
    for condition in request.where:
        table.keep(condition)
    _require_rows(table)
    columns = time_columns.find(table, taken, request, turned.unit if turned else "", is_line_list)
    when = list(columns.roles.values())
    if is_line_list and any(dates.interpretations(names[i]) for i in when):
        raise table.fault(
            "the first row is a case, and not a header", "add a row above it that names the columns", table.header
        )
    free = [i for i in range(len(names)) if i not in taken and i not in when]
    _leave_out_timeless(table, when, taken, is_line_list)
    found = _groups(table, measures, free, request)
    timeline = read_times(table, columns, request)
    if request.incidences and request.per in (None, "week") and list(columns.roles) == ["date"]:
        timeline = calendars.with_weeks_that_begin(table, timeline, when[0], [] if columns.is_named else free)
    if request.per and all("diff" in measure.functions for measure in measures):
        timeline = counts.at_period_ends(table, timeline, request)
        kept = {id(row) for row in table.rows}
        found = [replace(group, rows=[row for row in group.rows if id(row) in kept]) for group in found]
    elif request.per and any({"diff", "sum"} <= set(measure.functions) for measure in measures):
        raise misuse("running totals cannot be added over time beside other columns", "leave --per out")
    if request.per or is_line_list:
        timeline = counts.by_period(table, timeline, names[when[-1]], request, measures)
    reader = _Reader(table, timeline, when, free, request)
    points = {group.name: reader.points(group) for group in found}
    by_name = {group.name: group for group in found if group.name in points}
    if request.own_periods:
        joined = batches.each_in_batches(table, timeline, points, by_name, free, request)
        rows = aligned(table, timeline, points | joined, by_name, request, joined.keys())
    else:
        reports = batches.in_batches(table, timeline, points, by_name, free, request)
        rows = aligned(table, timeline, reports, by_name, request)
    layout = "wide" if turned else "line list" if is_line_list else "long"
    return TimeSeries(table, layout, tuple(names[i] for i in when), {name: by_name[name] for name in rows.values}, rows)


def _observed_columns(table: Table, measures: Sequence[Measure], request: Request) -> set[int]:
    taken = set() if request.only is None else {table.sheet.column(request.only)}
    for measure in measures:
        if groups.has_a_column_for_each_label(table, measure, request):
            own = groups.groups_of(replace(table, notes=[]), replace(measure, label=None), [], request)
            taken |= {table.sheet.column(group.measure.column) for group in own}
        elif "count" not in measure.functions:
            taken.add(table.sheet.column(measure.column))
    return taken


def _require_rows(table: Table) -> None:
    if not table.rows and table.left_out:
        raise table.fault(f"every row is left out: {listing(table.left_out)}", "check the options")
    if not table.rows:
        raise error("E006", f"{table.sheet.cited} has no rows under its header", "check that it is the right file")


def _leave_out_timeless(table: Table, when: Sequence[int], taken: Iterable[int], is_line_list: bool) -> None:
    def is_total(row: Row) -> bool:
        if row is table.rows[-1] and not is_line_list:
            # A last row of totals may add up the times too.
            labels = (i for i in range(when[0]) if is_summary(row[i]))
            if any(sum(is_summary(other[i]) for other in table.rows) == 1 for i in labels):
                return True
        if any(is_summary(row[i]) or is_whole(row[i]) for i in when):
            return True
        return any(row[i].is_missing for i in when) and any(map(is_summary, row))

    table.leave_out("a total", is_total)
    if is_line_list:
        table.leave_out("no time", lambda row: any(is_empty(row[i]) or row[i].text.lower() in _UNKNOWN for i in when))
    else:
        table.leave_out(
            "no time and no value",
            lambda row: any(is_empty(row[i]) for i in when) and all(is_empty(row[i]) for i in taken),
        )
    _require_rows(table)


_UNKNOWN = ("unknown", "tidak diketahui", "tidak tahu", "missing")


def _groups(table: Table, measures: Sequence[Measure], free: Sequence[int], request: Request) -> list[Group]:
    """The rows that belong to none are left out."""
    found = [group for measure in measures for group in groups.groups_of(table, measure, free, request)]
    kept = {id(row) for group in found for row in group.rows}
    matched = sorted({column for group in found for column in group.matched})
    others = dict.fromkeys(",".join(row[i].text for i in matched) for row in table.rows if id(row) not in kept)
    reason = f"no stratum is called {listing(map(repr, others), 'or', most=6)}" if matched else "another label"
    table.leave_out(reason, lambda row: id(row) not in kept)
    found = [groups.without_totals(group, free) if group.measure.gathers else group for group in found]
    kept = {id(row) for group in found for row in group.rows}
    table.leave_out("a total", lambda row: id(row) not in kept)
    _require_rows(table)
    return found


class _Reader:
    """Makes the points of each group."""

    def __init__(
        self, table: Table, timeline: Timeline, when: Sequence[int], free: Sequence[int], request: Request
    ) -> None:
        self.table, self.timeline, self.when, self.free, self.request = table, timeline, when, free, request
        self._places = {id(row): i for i, row in enumerate(table.rows)}
        self._only = None if request.only is None else table.sheet.column(request.only)

    def points(self, group: Group) -> list[Point]:
        """In the order of time."""
        table, functions = self.table, group.measure.functions
        column = table.sheet.column(group.measure.column) if group.measure.column else self.when[0]
        if "count" not in functions:
            table.check_thousands([row[column] for row in group.rows])
        points = sorted((self._point(row, column, "count" in functions) for row in group.rows), key=lambda p: p.time)
        rows_at: dict[float, list[Row]] = {}
        for row in group.rows:
            rows_at.setdefault(self.timeline.ends[self._places[id(row)]], []).append(row)
        repeats = {time: rows for time, rows in sorted(rows_at.items()) if len(rows) > 1}
        is_incidence = group.measure.name in self.request.incidences
        if group.measure.gathers:
            points = self._gathered(group, points)
        elif repeats and self._has_two_values(points):
            self._check_years(group)
            if [headers.role(table.names[i]) for i in self.when] == ["year"] and not self.request.pool:
                time_columns.check_parts_of_years(table, self.when[0], list(repeats.values()), self.free)
            when = self.timeline.spelled(next(iter(repeats)))
            groups.check_repeats(table, group, list(repeats.values()), when, self.free, self.request)
        elif not self.request.pool:
            groups.check_one_place(table, group, self.free)
        if "diff" in functions:
            return counts.differences(table, group.name, points, self.timeline)
        if is_incidence and "count" not in functions:
            if "new" not in functions:
                counts.check_not_cumulative(table, group, points, self.free)
            self._note_odd_counts(group, points)
        return points

    def _point(self, row: Row, column: int, is_counted: bool) -> Point:
        place, cell = self._places[id(row)], row[column]
        time, start = float(self.timeline.ends[place]), float(self.timeline.starts[place])
        if is_empty(cell) or (self._only is not None and not self.table.is_true(row[self._only])):
            return Point(time, start, math.nan, cell)
        if not is_counted and cell.text.startswith(("<", "≤", "*")):
            what = f"'{cell.text[:40]}' hides a small count, which a fit cannot use"
            raise self.table.sheet.fault(cell, what, "empty such cells, or fit a larger area or a later time")
        return Point(time, start, 1.0 if is_counted else self.table.sheet.number(cell), cell, [row])

    def _has_two_values(self, points: Sequence[Point]) -> bool:
        """Rows of one time may each fill a different column."""
        times = [point.time for point in points if point.rows]
        return len(set(times)) < len(times)

    def _check_years(self, group: Group) -> None:
        """Weeks 1 to 52, twice over and with nothing else beside them, are more likely two years than replicates."""
        unit, ends = self.timeline.unit, self.timeline.ends
        last = {"week": 52, "month": 12}.get(unit)
        if self.timeline.origin or not last or self.request.pool or self.free:
            return
        if last <= ends.max() <= last + 1 and np.any(np.diff(ends) <= 1 - last):
            what = f"the {unit}s of '{group.name}' start again at 1, and no column gives the year"
            raise self.table.fault(what, "add a column 'year'; or if the rows repeat one measurement, use --pool")

    def _gathered(self, group: Group, points: Sequence[Point]) -> list[Point]:
        blocks: dict[float, list[Point]] = {}
        for point in points:
            blocks.setdefault(point.time, []).append(point)
        if "count" in group.measure.functions:
            counts.check_line_list(self.table, group, [point.time for point in points], self.free)
            if group.measure.column and self.table.are_answers([point.cell for point in points if point.rows]):
                self.table.notes.append(f"'{group.name}' counts the rows that say yes; count() counts them all.")
                for block in blocks.values():
                    block[:] = [p if p.rows and self.table.is_true(p.cell) else replace(p, rows=()) for p in block]
        else:
            self._check_addable(group, blocks.values())
            return parts.summed(self.table, group, list(blocks.values()), self.timeline, self.free, self.request)
        found = []
        for end, start in counts.every_period(self.table, self.timeline):
            rows = [row for point in blocks.get(end, ()) for row in point.rows]
            found.append(Point(end, start, len(rows), blocks.get(end, points)[0].cell, rows))
        return found

    def _check_addable(self, group: Group, blocks: Iterable[Sequence[Point]]) -> None:
        for block in blocks:
            if len({point.start for point in block if not math.isnan(point.start)}) > 1:
                what = f"rows of '{group.name}' that end on {self.timeline.spelled(block[0].time)} differ in length"
                raise self.table.fault(
                    what, "keep periods of one kind, with --where", [row for point in block for row in point.rows]
                )

    def _note_odd_counts(self, group: Group, points: Sequence[Point]) -> None:
        if below := [point for point in points if point.value < 0]:
            each = (f"{point.value:.10g} at {self.timeline.spelled(point.time)}" for point in below)
            self.table.notes.append(
                f"'{group.name}' is below zero, with {listing(each, most=6)}. Such a downward correction is no count "
                "of new cases; an empty cell leaves it out."
            )
        dashes = sum(point.cell.text in ("-", "–", "—") for point in points)
        if dashes and not any(point.value == 0 for point in points):
            self.table.notes.append(
                f"'{group.name}' has a dash in {counted(dashes, 'row')}, which is read as missing. "
                "If it means no cases, write 0."
            )
