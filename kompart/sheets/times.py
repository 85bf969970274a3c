"""Reads the time of each row, from numbers, dates, or a year and a part of it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from kompart.diagnostics import error, listing
from kompart.sheets import dates, headers, periods, seasons
from kompart.sheets.calendars import of_periods
from kompart.sheets.cells import Cell
from kompart.sheets.numbers import whole
from kompart.sheets.periods import Period
from kompart.sheets.request import Request
from kompart.sheets.rows import Table, quoted
from kompart.sheets.time_columns import TimeColumns, is_serial
from kompart.sheets.timeline import DAY, Timeline, number_in

_LAST_OF_YEAR = {"week": (52, 53), "biweek": (26, 27), "month": (12,), "quarter": (4,), "day": (28, 29, 30, 31)}
"""The numbers after which a count may start again."""


def read_times(table: Table, columns: TimeColumns, request: Request) -> Timeline:
    roles = columns.roles
    cells = {role: [row[column] for row in table.rows] for role, column in roles.items()}
    if "date" in roles and not (request.time_unit and all(_is_short(cell) for cell in cells["date"])):
        return _from_dates(table, columns, cells, request)
    if len(roles) == 1 and columns.year is None:
        [(role, column)] = roles.items()
        unit = request.time_unit or (role if role in headers.UNITS else "")
        return _from_one(table, column, unit, request)
    years = [seasons.first_year(cell.text) or _whole(table, cell, "year") for cell in cells.pop("year", [])]
    years = years or [columns.year or 0] * len(table.rows)
    years = [dates.full_year(f"{year:02}") if year < 100 else year for year in years]
    if "year" in roles:
        unit = "month" if "month" in cells else next(iter(cells))
        is_season = seasons.first_year(table.rows[0][roles["year"]].text) is not None
        if is_season or (len(cells) == 1 and not _stays_in_numbers(columns, years, cells[unit], unit, request)):
            numbers = [_whole(table, cell, unit) for cell in cells[unit]]
            years = seasons.calendar_years(table, roles["year"], years, numbers, unit)
    if len(cells) == 2:
        days = []
        for year, month, day in zip(years, cells["month"], cells["day"], strict=True):
            parts = year, _whole(table, month, "month"), _whole(table, day, "day")
            try:
                days.append(datetime(*parts))
            except ValueError:
                what = f"there is no day {parts[2]} in month {parts[1]} of {parts[0]}"
                raise table.sheet.fault(day, what, "mend it, or name the columns of times with --time") from None
        return Timeline.of_dates(days)
    [(unit, part)] = cells.items()
    column, unit = roles[unit], unit if unit in headers.UNITS else request.time_unit or unit
    if _stays_in_numbers(columns, years, part, unit, request):
        numbered = _from_one(table, column, unit, request)
        return numbered if unit == "day" else replace(numbered, starts=numbered.ends - 1).without_starts_if_sparse()
    if not request.model_unit and unit != "day":
        message = f"the data's times are {unit}s, and the model does not say what its unit of time is"
        raise error("E305", message, f"add a line such as 'time day' or 'time {unit}' to the model", request.unit_span)
    labels = [Period(unit, _whole(table, cell, unit), year) for cell, year in zip(part, years, strict=True)]
    return of_periods(table, column, labels, request)


def _is_short(cell: Cell) -> bool:
    """Whether it has too few digits to be a whole date."""
    return isinstance(cell.content, str | float) and bool(re.fullmatch(r"[\d.]{1,7}|\d{4}-\d\d", cell.text))


def _stays_in_numbers(
    columns: TimeColumns, years: Sequence[int], cells: Sequence[Cell], unit: str, request: Request
) -> bool:
    """Weeks 1, 2, 3 of one year are the model's own times, if the model is in weeks or --start is such a number."""
    moments = [number_in(moment) for moment in (request.start, request.since, request.until) if moment is not None]
    numbers = [whole(cell.text) for cell in cells]
    if len(set(years)) > 1 or None in numbers:
        return False
    if moments:
        return all(moment is not None and abs(moment) < periods.YEARS.start for moment in moments)
    is_own_unit = not request.model_unit or headers.role(request.model_unit) == unit
    return not columns.is_named and is_own_unit and (unit == "day" or 0 in numbers or 1 in numbers)


def _whole(table: Table, cell: Cell, unit: str) -> int:
    if (label := periods.period(cell.text, unit)) and label.unit == unit:
        return label.number
    number = whole(cell.text.rstrip("*"))
    if number is not None and (unit != "year" or number < 100 or number in periods.YEARS):
        return number
    what = f"'{cell.text[:40]}' is no {unit}" if cell.text else f"the {unit} is missing"
    raise table.sheet.fault(cell, what, "write it as the others are")


def _from_one(table: Table, column: int, unit: str, request: Request) -> Timeline:
    cells, name = [row[column] for row in table.rows], table.names[column]
    labels = [periods.period(cell.text, unit) for cell in cells]
    if any(label and label.year for label in labels):
        return of_periods(table, column, _all_labels(table, cells, labels, unit), request)
    if any(periods.short_month(cell.text) for cell in cells):
        return _from_short_months(table, column, unit, request)
    if not all(cell.is_number for cell in cells) and any(dates.interpretations(cell.content) for cell in cells):
        return _from_dates(table, TimeColumns({"date": column}), {"date": cells}, request)
    units = {label.unit for label in labels if label}
    for cell, label in zip(cells, labels, strict=True):
        if not (cell.is_number or (label and len(units) == 1)):
            what = f"'{cell.text[:40]}' is no number or date" if cell.text else "the time is missing"
            remedy = "write it as 12 or as 2024-01-31, or name the column of times with --time"
            if re.fullmatch(r"\d{4}-\d\d", cell.text):
                remedy = "if these are weeks, add --time-unit week"
            raise table.sheet.fault(cell, what, remedy)
    unit = request.time_unit or (units.pop() if units else unit)
    numbers = [label.number if label else table.sheet.number(cell) for cell, label in zip(cells, labels, strict=True)]
    if not unit:
        _check_plain_numbers(table, name, numbers, request)
    timeline = Timeline.of_numbers(numbers, unit)
    is_year = unit == "year" and all(int(number) in periods.YEARS for number in numbers)
    is_named = unit == "month" and not any(character.isdigit() for character in cells[0].text)
    turned = _across_the_new_year(table, name, timeline)
    is_elapsed = not (is_year or is_named or turned)
    timeline = replace(turned or timeline, is_elapsed=is_elapsed)
    if any(labels) or not is_elapsed:
        return (
            replace(timeline, starts=timeline.ends - 1).without_starts_if_sparse() if _are_whole(numbers) else timeline
        )
    return timeline


def _are_whole(numbers: Sequence[float]) -> bool:
    return all(number == int(number) for number in numbers)


def _all_labels(table: Table, cells: Sequence[Cell], labels: Sequence[Period | None], unit: str) -> list[Period]:
    found = []
    unit = next((label.unit for label in labels if label), unit)
    for cell, label in zip(cells, labels, strict=True):
        if not (label and label.year and label.unit == unit):
            could_be_week = unit == "month" and re.fullmatch(r"\d{4}-\d\d", cell.text)
            remedy = "if these are weeks, add --time-unit week" if could_be_week else "write it as the others are"
            raise table.sheet.fault(cell, f"'{cell.text[:40]}' is no {unit} of a year", remedy)
        found.append(label)
    return found


def _check_plain_numbers(table: Table, name: str, numbers: Sequence[float], request: Request) -> None:
    if all(number // 100 in periods.YEARS and 1 <= number % 100 <= 53 for number in numbers):
        what = f"{numbers[0]:.0f} under '{name}' looks like a year with a week or a month"
        raise table.fault(what, "say which, with --time-unit week or --time-unit month", table.rows[:1])
    if not headers.role(name) and any(first in (52, 53) and second == 1 for first, second in pairwise(numbers)):
        what = f"'{name}' starts again at 1 as weeks do"
        raise table.fault(what, "add --time-unit week, and name the year's column too, as in --time YEAR,WEEK")
    unit = headers.role(request.model_unit)
    is_recent = all(1800 <= number < 2100 for number in numbers) and max(numbers) - min(numbers) > 0
    if is_recent and unit not in ("", "year") and (not _are_whole(numbers) or request.start is None):
        what = f"the times under '{name}', from {min(numbers):g}, look like years, and the model's time is in {unit}s"
        raise table.fault(what, f"say which they are, with --time-unit year or --time-unit {unit}")


def _across_the_new_year(table: Table, name: str, timeline: Timeline) -> Timeline | None:
    """Weeks 51, 52, 1, 2 with no year become 51, 52, 53, 54. None if the rows make no such turn."""
    numbers = list(dict.fromkeys(timeline.ends.tolist()))
    if len(numbers) < 3 or max(numbers) not in _LAST_OF_YEAR.get(timeline.unit, ()) or min(numbers) != 1:
        return None
    for ordered in (numbers, numbers[::-1]):
        turn = ordered.index(1)
        if 0 < turn < len(ordered) and ordered[turn:] + ordered[:turn] == sorted(numbers):
            if timeline.unit == "day":
                what = f"'{name}' goes from {max(numbers):g} to 1, so it is the day of the month"
                raise table.fault(what, "name a column of dates with --time, or several with --time YEAR,MONTH,DAY")
            table.notes.append(f"'{name}' starts again at 1 after {max(numbers):g}, which is read as a new year.")
            return replace(timeline, ends=timeline.ends + np.where(timeline.ends < ordered[0], max(numbers), 0))
    return None


def _from_short_months(table: Table, column: int, unit: str, request: Request) -> Timeline:
    """Jan-24, Feb-24 are months. Jan-24, Jan-25 are days, which need a year."""
    cells = [row[column] for row in table.rows]
    labels = _all_labels(table, cells, [periods.short_month(cell.text) for cell in cells], "month")
    months = dict.fromkeys(12 * (label.year or 0) + label.number for label in labels)
    steps = [abs(second - first) for first, second in pairwise(months)]
    is_monthly = (steps and np.median(steps) <= 3) or len({label.year for label in labels}) == 1
    if (request.time_unit or unit) != "month" and not is_monthly:
        year = quoted(f"2024,{table.names[column]}") if not table.names[column].startswith("(") else "2024"
        remedy = f"give the year, as in --time {year}; or for months, add --time-unit month"
        raise table.sheet.fault(cells[0], f"'{cells[0].text}' looks like a day with no year", remedy)
    return of_periods(table, column, labels, request)


def _from_dates(table: Table, columns: TimeColumns, cells: dict[str, list[Cell]], request: Request) -> Timeline:
    column, days = columns.roles["date"], cells["date"]
    if "year" in cells or columns.year:
        years = [cell.text for cell in cells.get("year", [])] or [str(columns.year)] * len(days)
        days = [replace(day, content=f"{day.text} {year}") for day, year in zip(days, years, strict=True)]
    elif all(map(is_serial, days)):
        epoch = datetime.combine(table.sheet.epoch, datetime.min.time())
        days = [replace(day, content=epoch + timedelta(float(day.text))) for day in days]
    elif all(day.is_number and not dates.interpretations(day.content) for day in days):
        return _from_one(table, column, request.time_unit or "", request)
    elif any(periods.short_month(day.text) for day in days):
        return _from_short_months(table, column, "", request)
    if "clock" in cells:
        joined = (f"{day.text.removesuffix(' 00:00:00')} {c.text}" for day, c in zip(days, cells["clock"], strict=True))
        days = [replace(day, content=text) for day, text in zip(days, joined, strict=True)]
    if "start" in cells:
        both, order = _moments(table, [*days, *cells["start"]], column, request.dates)
        ends, firsts = both[: len(days)], both[len(days) :]
        # A period's last day belongs to it, unless the next one begins on that day.
        shares_days = bool(set(ends) & set(firsts)) and all(a != b for a, b in zip(firsts, ends, strict=True))
        starts = firsts if shares_days else [first - DAY for first in firsts]
        for cell, start, end in zip(days, starts, ends, strict=True):
            if start >= end:
                raise table.sheet.fault(cell, "the period ends before it starts", "name one column with --time")
        return replace(Timeline.of_dates(ends, starts), order=order)
    ends, order = _moments(table, days, column, request.dates)
    is_named_month = (request.time_unit or headers.role(table.names[column])) == "month"
    if is_named_month and all(end.day == 1 for end in ends):
        # A spreadsheet turns Jan-24 into the first of January.
        return of_periods(table, column, [Period("month", end.month, end.year) for end in ends], request)
    return replace(_with_first_month(Timeline.of_dates(ends), ends), order=order)


def _with_first_month(timeline: Timeline, ends: Sequence[datetime]) -> Timeline:
    """Where the dates are the ends of months, the first row is as long as its own month."""
    first, *later = sorted(set(ends))
    if later and all((end + DAY).day == 1 for end in ends) and later[0] - timedelta(later[0].day) == first:
        return replace(timeline, starts=np.where(timeline.ends == 0, -first.day, np.nan))
    return timeline


def _moments(table: Table, cells: Sequence[Cell], column: int, order: str | None) -> tuple[list[datetime], str]:
    """And the order of day, month and year, if they show it."""
    distinct = {cell.content: cell for cell in reversed(cells)}
    found = {content: dates.interpretations(content) for content in distinct}
    in_order = sorted(distinct.values(), key=lambda cell: (cell.row, cell.column))
    possible = [order] if order else list(dates.ORDERS)
    for cell in in_order:
        if found[cell.content].keys().isdisjoint(possible):
            what = f"'{cell.text[:40]}' is no date" if cell.text else "the date is missing"
            if found[cell.content]:
                what += f" in the order {listing(possible, 'or')}"
            raise table.sheet.fault(cell, what, "write it as the others are, or as 2024-01-31")
        possible = [name for name in possible if name in found[cell.content]]
    # The rows of other places may settle it.
    for content in dict.fromkeys(row[column].content for row in table.sheet.rows[1:]):
        other = found.get(content) or dates.interpretations(content)
        possible = [name for name in possible if name in other] or possible
    # Years of two digits come first only where nothing else fits, or dashes make it as likely.
    possible = [name for name in possible if name != "ymd" or len(possible) == 1 or "-" in cells[0].text]
    for cell in in_order:
        days = dict.fromkeys(dates.spelled(found[cell.content][name]) for name in possible)
        if len(days) > 1:
            remedy = f"say which comes first, with {listing((f'--dates {name}' for name in possible), 'or')}"
            raise table.sheet.fault(cell, f"'{cell.text}' could be {listing(days, 'or')}", remedy)
    return [found[cell.content][possible[0]] for cell in cells], possible[0] if len(possible) == 1 else ""
