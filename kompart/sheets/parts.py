"""The rows that sum(…) adds: none may hold another, and none may be lacking."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from kompart.diagnostics import counted, listing
from kompart.sheets import dates, headers
from kompart.sheets.ages import AgeGroup, age_group
from kompart.sheets.counts import Point, added
from kompart.sheets.groups import Group, telling_columns
from kompart.sheets.request import Request
from kompart.sheets.rows import Table, quoted
from kompart.sheets.timeline import Array, Timeline
from kompart.sheets.wide import VALUE

Blocks = Sequence[Sequence[Point]]
"""The points of each time."""

_EVERYONE = re.compile(r"world|global|dunia|na[st]ional|(ins)?gesamt|totale|ensemble|l ?\+ ?p|m ?\+ ?f", re.IGNORECASE)
_REGION = re.compile(
    r"africa|asia|europe|european union.*|(north|south) america|oceania|(high|low|\w+.middle).income.*|world excl.*",
    re.IGNORECASE,
)
_ROUNDED = 0.01
"""How far, relatively, a total may be from the sum of its rounded parts."""
_UNASSIGNED = 0.1
"""A total may exceed its parts by this share, since it holds the cases of unknown place or age."""
_LARGEST_PART = 0.85
"""Two groups that are more alike than this, as the sexes are, are no total and its part."""
_BY_CHANCE = 4
"""At fewer times, one row may be near the sum of others by chance."""
_EXACT = 1e-9
"""The relative error of adding in floating point."""
_MOST_LABELS = 500
"""A column with more is not searched for subtotals, which takes the square of their number."""
_NOT_ZERO = 20
"""A count that is at least this on both sides of a gap was not zero within it."""
_MATTERS = 0.02
"""The share of a sum that a lacking row must have before the sum is given up."""


def summed(
    table: Table, group: Group, blocks: Blocks, timeline: Timeline, free: Sequence[int], request: Request
) -> list[Point]:
    repeats = [rows for block in blocks if len(rows := [row for point in block for row in point.rows]) > 1]
    columns = [i for i in telling_columns(table, repeats, free) if not _holds_times(table, group, i)] if repeats else []
    named = [i for i in columns if _holds_labels(table, group, i)]
    if not request.pool:
        for column in columns:
            _check_overlap(table, group, blocks, column)
    for column in [i for i in named if any(row[i].is_word for row in group.rows)] or named:
        labels = list(dict.fromkeys(row[column].text for row in group.rows))
        under = f" under '{table.names[column]}'" if table.names[column] else ""
        table.notes.append(f"'{group.name}' adds {listing(map(repr, labels), most=8)}{under}.")
    if repeats and group.measure.column == VALUE and group.measure.label is None and not group.stratum:
        which = "that --where keeps" if request.where else "of the table"
        table.notes.append(f"'{group.name}' names no row, so it adds all the rows {which}.")
    return _complete_sums(table, group, blocks, timeline, named)


def _holds_times(table: Table, group: Group, column: int) -> bool:
    cells = [row[column] for row in group.rows[:20] if not row[column].is_missing]
    is_ages = headers.is_identifier(table.names[column])
    return bool(cells) and not is_ages and all(dates.interpretations(cell.content) for cell in cells)


def _holds_labels(table: Table, group: Group, column: int) -> bool:
    name = table.names[column]
    return headers.is_place(name) or headers.is_identifier(name) or any(row[column].is_word for row in group.rows)


def _check_overlap(table: Table, group: Group, blocks: Blocks, column: int) -> None:
    labels = list(dict.fromkeys(row[column].text for row in group.rows))
    if len(labels) > _MOST_LABELS and not _holds_labels(table, group, column):
        return
    sizes = dict.fromkeys(labels, 0.0)
    known = [(time, point) for time, block in enumerate(blocks) for point in block if point.rows]
    for _, point in known:
        sizes[point.rows[0][column].text] += point.value
    labels.sort(key=sizes.__getitem__)
    twice, why = _overlapping_ages(labels), "overlap the other age groups"
    if not twice:
        twice, why = _named_wholes(labels), "hold other rows"
    if not twice and len(labels) <= _MOST_LABELS:
        values, places = np.zeros((len(blocks), len(labels))), {label: i for i, label in enumerate(labels)}
        for time, point in known:
            values[time, places[point.rows[0][column].text]] += point.value
        found = {*_subtotals(values), *([len(labels) - 1] if _ends_with_total(values) else [])}
        twice, why = [labels[i] for i in sorted(found)], "are the sum of others"
    if twice:
        options = " ".join(f"--where {quoted(f'{table.names[column]}!={label}')}" for label in twice)
        what = f"the rows for {listing(map(repr, twice))} {why}, so '{group.name}' would count twice"
        remedy = f"leave them out with {options}" if table.names[column] else "remove them"
        raise table.fault(what, f"{remedy}, or observe one alone; if no case is in two rows, add --pool")


def _named_wholes(labels: Sequence[str]) -> list[str]:
    """`labels` run from the fewest cases to the most."""
    everyone = [label for label in labels[-1:] if _EVERYONE.fullmatch(label)]
    regions = [label for label in labels if _REGION.fullmatch(label)]
    # Beside the continents there may be a row or two for the rest.
    has_countries = len(labels) - len(regions) - len(everyone) > max(2, len(regions) / 2)
    return everyone + (regions if has_countries and len(regions) > 1 else [])


def _overlapping_ages(labels: Sequence[str]) -> list[str]:
    """The wide groups, if the narrow ones fill them; otherwise the narrow ones."""
    ages = {label: group for label in labels if (group := age_group(label))}

    def within(whole: AgeGroup) -> list[str]:
        return [
            label for label, own in ages.items() if own != whole and whole.low <= own.low and own.high <= whole.high
        ]

    wide = {label: within(group) for label, group in ages.items() if group.high > group.low + 1 and within(group)}
    for label, inner in wide.items():
        chain = sorted(ages[own] for own in inner if own not in wide)
        if (chain[0].low, chain[-1].high) != ages[label] or any(a.high < b.low for a, b in pairwise(chain)):
            return list(dict.fromkeys(own for inner in wide.values() for own in inner))
    return list(wide)


def _ends_with_total(values: Array) -> bool:
    """`values` has a row for each time, and its largest column last."""
    full = values[(values > 0).sum(axis=1) > 2]
    if len(full) < 2:
        return False
    top, rest = full[:, -1], full[:, :-1].sum(axis=1)
    if np.allclose(top, rest, rtol=2 * _ROUNDED, atol=0):
        return True
    is_above = np.all(top >= (1 - _ROUNDED) * rest) and top.sum() <= (1 + _UNASSIGNED) * rest.sum()
    return bool(len(full) >= _BY_CHANCE and is_above and full[:, -2].sum() < _LARGEST_PART * top.sum())


def _subtotals(values: Array) -> Iterator[int]:
    """The columns that are exactly the sum of two or more before them, which do not merely keep fixed shares."""
    rests = np.abs(np.diag(np.linalg.qr(values, mode="r")))
    independent: list[int] = []
    for i, rest in enumerate(rests):
        own = values[:, i]
        if rest > _EXACT * np.linalg.norm(own):
            independent.append(i)
        elif len(independent) > 1 and np.count_nonzero(own) >= 2 * _BY_CHANCE:
            is_part = np.linalg.lstsq(values[:, independent], own, rcond=None)[0] > 0.5
            if is_part.sum() > 1 and np.allclose(values[:, independent] @ is_part, own, rtol=_EXACT, atol=0):
                yield i


def _complete_sums(
    table: Table, group: Group, blocks: Blocks, timeline: Timeline, columns: Sequence[int]
) -> list[Point]:
    """Many tables have no row for a zero, so a sum is given up only where the lacking row cannot be one."""
    sums, is_total = [added(block) for block in blocks], "diff" in group.measure.functions
    parts: dict[str, dict[int, float]] = {}
    for time, block in enumerate(blocks):
        for point in (point for point in block if point.rows):
            own = parts.setdefault(", ".join(filter(None, (point.rows[0][i].text for i in columns))), {})
            own[time] = own.get(time, 0) + point.value
    sizes = np.bincount([time for own in parts.values() for time in own], minlength=len(blocks))
    lacking: dict[int, str] = {}
    for label, own in parts.items() if "new" not in group.measure.functions else ():
        for before, after in pairwise([-1, *own, len(blocks)]):
            sides = [time for time in (before, after) if time in own]
            least = min(own[time] for time in sides)
            is_large = least >= _NOT_ZERO and least >= _MATTERS * min(sums[time].value for time in sides)
            if after - before == 1 or not (is_large or (is_total and len(sides) == 2 and least > 0)):
                continue
            # Where as many rows remain, a label has only changed.
            gap = [t for t in range(before + 1, after) if sizes[t] and (len(sides) == 2 or sizes[t] < sizes[sides[0]])]
            lacking |= dict.fromkeys(gap, label)
            if gap and not is_total and len(sides) == 2 and own[after] > 1.5 * max(own[before], own.get(after + 1, 0)):
                # The next report has made up for the gap.
                lacking[after] = label
    if lacking:
        first = min(lacking)
        remedy = "" if is_total else f' If there were no cases, observe "new({group.measure.name})=…".'
        table.notes.append(
            f"'{group.name}' is left out at {counted(len(lacking), 'time')} for which a part has no value of its own, "
            f"first '{lacking[first]}' at {timeline.spelled(sums[first].time)}.{remedy}"
        )
    is_short = [
        0 < size < len(parts) or len({bool(p.rows) for p in b}) > 1 for size, b in zip(sizes, blocks, strict=True)
    ]
    if short := sum(own and time not in lacking for time, own in enumerate(is_short)):
        table.notes.append(f"At {counted(short, 'time')}, some rows of '{group.name}' have no value, and add nothing.")
    gone = {id(row) for time in lacking for row in sums[time].rows}
    table.leave_out("the sum lacks a part", lambda row: id(row) in gone)
    return [replace(point, value=math.nan, rows=()) if time in lacking else point for time, point in enumerate(sums)]
