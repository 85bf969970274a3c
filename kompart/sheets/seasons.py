"""The year to which a week or a month belongs, where a table's own year runs across the new year."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import groupby, pairwise

from kompart.sheets import dates, periods
from kompart.sheets.rows import Table

_LAST = {"week": 52, "month": 12, "quarter": 4}


def first_year(text: str) -> int | None:
    """Of a season such as 2023/24 or 2020-2021."""
    found = re.fullmatch(r"(?:fy ?)?(\d{4}) ?[-/_] ?(\d\d|\d{4})", dates.plain(text[:20]))
    if found and int(found[1]) in periods.YEARS and str(int(found[1]) + 1).endswith(found[2]):
        return int(found[1])
    return None


def calendar_years(table: Table, column: int, years: Sequence[int], numbers: Sequence[int], unit: str) -> list[int]:
    """`years` are those under `column`, and `numbers` the weeks or months beside them."""
    name, is_season = table.names[column], first_year(table.rows[0][column].text) is not None
    if unit not in _LAST:
        if is_season:
            raise table.fault(f"'{name}' holds seasons, and not years", "add a column with the year of each row")
        return list(years)
    if unit == "week" and not is_season:
        years = _years_of_weeks(table, name, years, numbers)
    orders: dict[int, dict[int, None]] = {}
    for year, number in zip(years, numbers, strict=True):
        orders.setdefault(year, {})[number] = None
    opening = _opening([list(order) for order in orders.values()], _LAST[unit])
    if opening is None and is_season:
        opening = _after_the_pause(sorted(set(numbers)), _LAST[unit])
        if opening is None:
            what = f"'{name}' holds seasons, and the rows do not show in which {unit} one begins"
            raise table.fault(what, "put the rows in the order of time, or add a column 'year'")
    if opening is None:
        return list(years)
    if min(numbers) < opening:
        table.notes.append(
            f"'{name}' is read as a season that runs across the new year, so {unit} {min(numbers)} of "
            f"'{table.rows[0][column].text}' is in {years[0] + 1}."
            + ("" if is_season else f" If it is the year of the calendar, put {unit} 1 first.")
        )
    return [year + (number < opening) for year, number in zip(years, numbers, strict=True)]


def _opening(orders: Sequence[list[int]], last: int) -> int | None:
    """The first number of the season, if the rows of some year pass from its end to 1 and all agree."""
    for step in (1, -1):
        own = [order[::step] for order in orders]
        turning = [o for o in own if len(o) > 2 and any(a >= last and b == 1 for a, b in pairwise(o))]
        if turning:
            opening = min(order[0] for order in turning)
            if all(order == sorted(order, key=lambda n: (n < opening, n)) for order in own):
                return opening
    return None


def _after_the_pause(numbers: Sequence[int], last: int) -> int | None:
    """A season that leaves out a quarter of the year or more begins after that pause."""
    pauses = [after for before, after in pairwise(numbers) if after - before > last / 4]
    if pauses:
        return pauses[0] if len(pauses) == 1 else None
    return last // 2 + 1 if numbers[0] > last / 2 or numbers[-1] <= last / 2 else None


def _years_of_weeks(table: Table, name: str, years: Sequence[int], weeks: Sequence[int]) -> list[int]:
    """Beside the year of the calendar, week 53 of 2020 may stand under 2021, and week 1 of 2025 under 2024."""
    runs = [(pair, len(list(rows))) for pair, rows in groupby(zip(years, weeks, strict=True))]
    pairs, found = [(0, 0), *(pair for pair, _ in runs), (0, 0)], []
    for before, (year, week), after, (_, count) in zip(pairs, pairs[1:], pairs[2:], runs, strict=False):
        own = year
        if week >= 52 and after == (year, 1) and before != (year, week - 1) and before[0] != year:
            is_next = before in ((year - 1, week - 1), (year - 1, week))
            own -= is_next or (before == (0, 0) and week == 53 and not _has_week_53(year))
        elif week == 1 and before in ((year, 52), (year, 53)) and after in ((year + 1, 1), (year + 1, 2)):
            own += 1
        if own != year and (own, week) in (before, after):
            what = f"week {week} of {own} is split between two years under '{name}'"
            raise table.fault(what, f"write {own} in both rows, and add them with sum(…)")
        note = f"Week {week} under {year} is read as week {week} of {own}, by the rows beside it."
        if own != year and note not in table.notes:
            table.notes.append(note)
        found += [own] * count
    return found


def _has_week_53(year: int) -> bool:
    ends = ([periods.bounds("week", y, 1, calendar)[1] for y in (year, year + 1)] for calendar in periods.CALENDARS)
    return year in periods.YEARS and any((following - first).days > 52 * 7 for first, following in ends)
