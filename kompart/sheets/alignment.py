"""Lays several series side by side on the times that any of them has, within the span that was asked for."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from kompart.diagnostics import counted, listing
from kompart.sheets import cadences
from kompart.sheets.cells import Cell
from kompart.sheets.counts import Point
from kompart.sheets.groups import Group
from kompart.sheets.request import Request
from kompart.sheets.rows import Row, Table, quoted
from kompart.sheets.timeline import Array, Timeline

_LIKE_ONE_RISE = 2
"""A running total that begins at no more than so many of its first rise may have begun one interval before."""
_MOST_NAMED = 4


@dataclass(frozen=True)
class Aligned:
    timeline: Timeline
    values: dict[str, Array]
    cells: dict[str, list[Cell]]
    sources: list[list[Row]]
    """For each time, the table's rows that gave it a value."""
    opens_with_baseline: bool
    """Whether the first time only gives running totals their start."""
    starts: dict[str, Array] = field(default_factory=dict)
    """If each series has its own periods, when those of its counts begin. Only the first time may have NaN."""
    coarser: tuple[str, ...] = ()
    """The series whose counts were taken to cover several rows, because their values come at regular intervals."""
    joined: tuple[str, ...] = ()
    """Those that were added up over their batches."""


def aligned(
    table: Table,
    timeline: Timeline,
    series: Mapping[str, list[Point]],
    groups: Mapping[str, Group],
    request: Request,
    joined: Collection[str] = (),
) -> Aligned:
    """The `joined` series have been added up over their batches."""
    keyed = {name: _keyed(points) for name, points in series.items()}
    every = sorted({key for points in keyed.values() for key in points})
    low = -math.inf if request.since is None else timeline.span_of(request.since, "time after --since")[0]
    high = math.inf if request.until is None else timeline.span_of(request.until, "time after --until")[1]
    keys = [key for key in every if low <= key[0] and (math.floor(key[0]) if timeline.origin else key[0]) <= high]
    if not keys:
        span = f"{timeline.spelled(every[0][0])} to {timeline.spelled(every[-1][0])}"
        raise table.fault("no row lies between --since and --until", f"the rows run from {span}")
    _account(table, keyed, set(keys), request)
    times = np.unique([time for time, _ in keys])
    flows = [name for name in series if groups[name].measure.name in request.incidences]
    totals = [name for name in series if "diff" in groups[name].measure.functions]
    starts: dict[float, float] = {}
    if not request.own_periods:
        for name in totals:
            _leave_out_long_rises(table, name, keyed[name], times)
    for name in flows:
        if request.own_periods and (name in totals or name in joined):
            continue
        points_in_span = [keyed[name][key] for key in keys if key in keyed[name]]
        among, stated = times, starts
        if request.own_periods:
            among, stated = np.unique([point.time for point in points_in_span]), {}
        for point in points_in_span:
            if not math.isnan(point.start) and not (name in totals and math.isnan(point.value)):
                _check_period(table, timeline, point, among, stated.setdefault(point.time, point.start), series[name])
        starts.update(stated)
    if keys[0] != every[0]:
        starts.setdefault(keys[0][0], max(time for time, _ in every if time < keys[0][0]))
    at = [[points[key] for points in keyed.values() if key in points] for key in keys]
    values, cells = {}, {}
    for name, points in keyed.items():
        column = np.array([points[key].value if key in points else math.nan for key in keys])
        if np.isfinite(column).any():
            values[name] = column
            cells[name] = [(points.get(key) or there[0]).cell for key, there in zip(keys, at, strict=True)]
        elif groups[name].stratum:
            table.notes.append(f"'{name}' holds no number, so it is left out.")
    for name, group in groups.items():
        if not any(groups[kept].measure.name == group.measure.name for kept in values):
            raise table.fault(f"the column '{name}' holds no number", "check that it is the right column")
    ends = np.array([time for time, _ in keys])
    found = replace(timeline, ends=ends, starts=np.array([starts.get(time, math.nan) for time in ends]))
    is_baseline = bool(flows) and keys[0] == every[0] and all(name in totals for name in flows)
    is_baseline = is_baseline and not all(_is_first_count(table, groups[name], series[name]) for name in flows)
    rows = Aligned(found, values, cells, [[row for p in there for row in p.rows] for there in at], is_baseline)
    settled, flows = flows if request.per else [*totals, *joined], [name for name in flows if name in values]
    if request.own_periods:
        return _with_own_periods(table, replace(rows, joined=tuple(joined)), series, flows, settled)
    if flows and len(series) > 1:
        _note_short_periods(table, rows, series, [name for name in flows if name not in settled])
    return rows


def _note_short_periods(table: Table, rows: Aligned, series: Mapping[str, list[Point]], flows: Sequence[str]) -> None:
    """Where all series share the periods of the rows."""
    times, reported, with_values = _reported(series)
    for name in flows:
        found = _interrupted(rows, series[name], times, reported[name], with_values)
        if cut := [each for each in found if each.start < each.row]:
            time, row, _ = map(rows.timeline.spelled, cut[0])
            table.notes.append(
                f"The value of '{name}' at {time} counts only from the row at {row}, which holds other columns. To "
                "give each column its own periods, write observe lines in the model."
            )


def _reported(series: Mapping[str, list[Point]]) -> tuple[Array, dict[str, Array], Array]:
    """The times of all rows, of each series' values, and of any value."""
    times = np.unique([point.time for points in series.values() for point in points])
    reported = {name: np.unique([p.time for p in points if not math.isnan(p.value)]) for name, points in series.items()}
    return times, reported, np.unique(np.concatenate(list(reported.values())))


def _interrupted(rows: Aligned, points: Sequence[Point], *times: Array) -> list[cadences.Interrupted]:
    """Of the reports within the span whose periods the table does not state."""
    unstated = {point.time for point in points if math.isnan(point.start)}.intersection(rows.timeline.ends)
    return [each for each in cadences.interrupted(*times) if each.time in unstated]


def _note_interruptions(table: Table, timeline: Timeline, name: str, found: Sequence[cadences.Interrupted]) -> None:
    if passed := [each for each in found if each.start < each.row]:
        rows = listing((timeline.spelled(each.row) for each in passed), most=_MOST_NAMED)
        table.notes.append(
            f"'{name}' has no value at {rows}, where only other columns are reported. That ends no period, so its "
            f"value at {timeline.spelled(passed[0].time)} counts from {timeline.spelled(passed[0].start)}."
        )
    if missing := [each for each in found if each.start == each.row]:
        rows = listing((timeline.spelled(each.row) for each in missing), most=_MOST_NAMED)
        table.notes.append(
            f"'{name}' has no value at {rows}, which is taken as a missing report. So its value at "
            f"{timeline.spelled(missing[0].time)} counts only from {timeline.spelled(missing[0].start)}. If it counts "
            "all since the value before, observe its running total with diff(…)."
        )


def _with_own_periods(
    table: Table, rows: Aligned, series: Mapping[str, list[Point]], flows: Sequence[str], settled: Collection[str]
) -> Aligned:
    """The periods of the `settled` series are as they are stated. Rows outside the span still show a series' rhythm."""
    timeline, starts, coarser = rows.timeline, {}, []
    times, reported, with_values = _reported(series)
    for name in flows:
        own = dict(zip(times[1:].tolist(), times.tolist(), strict=False))
        own |= {point.time: point.start for point in series[name] if not math.isnan(point.start)}
        found = None if name in settled else cadences.own_starts(timeline, times, reported[name], with_values)
        if found is not None:
            own |= dict(zip(reported[name].tolist(), found.tolist(), strict=True))
            coarser.append(name)
        elif name not in settled:
            cut = _interrupted(rows, series[name], times, reported[name], with_values)
            own |= {each.time: each.start for each in cut}
            _note_interruptions(table, timeline, name, cut)
        starts[name] = np.array([own.get(time, math.nan) for time in timeline.ends.tolist()])
    # The model must start before the earliest period does.
    firsts = [starts[name][np.isfinite(rows.values[name])][0] for name in flows]
    if earlier := [start for start in firsts if start < timeline.ends[0]]:
        is_first = timeline.ends == timeline.ends[0]
        timeline = replace(timeline, starts=np.where(is_first, min(earlier), timeline.starts))
    return replace(rows, timeline=timeline, starts=starts, coarser=tuple(coarser))


def _keyed(points: Sequence[Point]) -> dict[tuple[float, int], Point]:
    """By time, and by how many replicates of that time came before."""
    before: Counter[float] = Counter()
    found = {}
    for point in points:
        found[point.time, before[point.time]] = point
        before[point.time] += 1
    return found


def _account(
    table: Table, keyed: Mapping[str, Mapping[tuple[float, int], Point]], keys: set[tuple[float, int]], request: Request
) -> None:
    is_inside = {
        id(row): key in keys for points in keyed.values() for key, point in points.items() for row in point.rows
    }
    if request.only is not None:
        flags = table.sheet.column(request.only)
        table.leave_out(f"{request.only} is false", lambda row: not table.is_true(row[flags]))
    table.leave_out("no value", lambda row: id(row) not in is_inside)
    table.leave_out("outside --since and --until", lambda row: not is_inside[id(row)])


def _is_first_count(table: Table, group: Group, rises: Sequence[Point]) -> bool:
    column = table.sheet.column(group.measure.column)
    first = sum(table.sheet.number(row[column]) for row in rises[0].rows)
    return 0 < first <= _LIKE_ONE_RISE * rises[1].value


def _leave_out_long_rises(table: Table, name: str, points: dict[tuple[float, int], Point], times: Array) -> None:
    """The model's incidence is counted between the times of all series together."""
    long = [
        key
        for key, point in points.items()
        if not math.isnan(point.value)
        and point.time <= times[-1]
        and np.searchsorted(times, point.time) > np.searchsorted(times, point.start, "right")
    ]
    points.update({key: replace(points[key], value=math.nan) for key in long})
    if long:
        table.notes.append(
            f"'{name}' has no total at some times at which another column has a value, so {counted(len(long), 'rise')} "
            "over those times cannot be used. To use every total, observe it as cumulative(…)."
        )


def _check_period(
    table: Table, timeline: Timeline, point: Point, times: Array, start: float, others: Sequence[Point]
) -> None:
    """No period may hold the end of another, as a year's row does among those of its weeks."""
    position = int(np.searchsorted(times, point.time))
    if start == point.start and (position == 0 or times[position - 1] <= point.start):
        return
    remedy = "keep periods of one kind with --where, or check --per"
    inner = next((other for other in others if other.rows and point.start < other.time < point.time), None)
    for name, own, other in zip(table.names, (point.rows or [[]])[0], inner.rows[0] if inner else [], strict=False):
        if own.text != other.text and own.text.isalpha():
            remedy = f"keep periods of one kind, as in --where {quoted(f'{name}={other.text}')}"
    what = f"the period that ends at {timeline.spelled(point.time)} overlaps another"
    raise table.sheet.fault(point.cell, what, remedy)
