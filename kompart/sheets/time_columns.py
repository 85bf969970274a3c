"""Finds the column or columns of a table that give the time."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise

from kompart.diagnostics import listing, misuse
from kompart.sheets import dates, headers, periods, seasons
from kompart.sheets.cells import Cell
from kompart.sheets.numbers import whole
from kompart.sheets.request import Request
from kompart.sheets.rows import Row, Table, is_empty, is_summary, quoted
from kompart.sheets.wide import TIME

_SAMPLE = 40
"""So many different cells show what kind of column it is."""
_SERIAL = re.compile(r"[1-7]\d{4}(\.\d+)?")


@dataclass(frozen=True)
class TimeColumns:
    roles: dict[str, int]
    """The column for each of: date, start (of the period that ends on the date), clock, time, and the units."""
    year: int | None = None
    """One that the user gave, for a table that has none."""
    is_named: bool = False
    """Whether the user named them."""


def is_serial(cell: Cell) -> bool:
    """A spreadsheet that has lost a column's format shows its dates as numbers of days."""
    return bool(_SERIAL.fullmatch(cell.text))


def _is_day(cell: Cell) -> bool:
    return bool(dates.interpretations(cell.content)) and not periods.period(cell.text)


def _role(table: Table, column: int, header: str) -> str:
    """By the header and by most of the cells, since one that is mistyped must not hide the column."""
    cells = {row[column].text: row[column] for row in table.rows}.values()
    sample = [cell for cell in cells if not is_empty(cell) and not is_summary(cell)][:_SAMPLE]
    named = headers.role(header)

    def most(tests: Sequence[object]) -> bool:
        return 2 * sum(map(bool, tests)) > len(sample)

    # 2011/12 may be a month.
    is_called_so = named == "year" or not {"season", "musim", "saison", "fy"}.isdisjoint(headers.words(header))
    if sample and all(seasons.first_year(c.text) and (is_called_so or not periods.period(c.text)) for c in sample):
        return "season"
    # A number of eight digits may be a date by chance.
    if most([_is_day(cell) and not cell.is_number for cell in sample]) or (sample and all(map(_is_day, sample))):
        return "date"
    if most([re.fullmatch(r"\d\d?:\d\d(:\d\d)?( ?[ap]m)?", cell.text.lower()) for cell in sample]):
        return "clock" if named in ("time", "hour") else ""
    labels = [periods.period(cell.text, named if named in headers.UNITS else "") for cell in sample]
    if most(labels):
        return next(label.unit for label in labels if label)
    if most([periods.short_month(cell.text) for cell in sample]):
        return "month" if named == "month" else "date"
    if not most([cell.is_number for cell in sample]):
        return "date" if named == "date" and sample else ""
    if headers.is_event(header) and all(map(is_serial, sample)):
        return "date"
    if named == "date" and most([whole(cell.text) in range(1, 32) for cell in sample]):
        return "day of month"
    return named


def find(
    table: Table, taken: Collection[int], request: Request, unit_of_headers: str, is_line_list: bool
) -> TimeColumns:
    """`taken` are the columns that are observed. A wide table has its headers in the column `TIME`."""
    names = table.names
    said = [(unit_of_headers or request.time_unit or "date") if name == TIME else name for name in names]
    if request.time:
        return _named(table, request, said)
    found: dict[str, list[int]] = {}
    free = [i for i in range(len(names)) if i not in taken]
    for i in sorted(free, key=lambda i: (names[i] != TIME, not headers.is_about_time_alone(names[i]))):
        if role := _role(table, i, said[i]):
            found.setdefault(role, []).append(i)
    if (across := found.pop("season", None)) and ({"week", "month", "quarter"} & found.keys()):
        found.setdefault("year", across)
    if days := found.pop("day of month", None):
        if is_line_list and "month" not in found and (rivals := found.get("day") or found.get("time")):
            what = f"'{names[rivals[0]]}' and '{names[days[0]]}' may both hold the times"
            raise table.fault(what, f"choose one, as in --time {quoted(names[rivals[0]])}", table.header)
        found.setdefault("day" if "month" in found else "time", days)
    if TIME in names:
        own = next((role for role, columns in found.items() if names.index(TIME) in columns), "date")
        others = {r: c for r, c in found.items() if r in headers.UNITS and own != "date"}
        return TimeColumns(_parts(table, others | {own: [names.index(TIME)]}) or {own: names.index(TIME)})
    if roles := _dated(table, found, is_line_list) or _parts(table, found):
        return TimeColumns(roles)
    first = next((i for i in free if headers.words(names[i])[:1] not in ([], ["no"], ["id"])), None)
    if first is None or is_line_list:
        raise table.fault("no column is known to hold the times", "add one, or name it with --time", table.header)
    if len(table.texts(first)) > 1 and all(row[first].is_word for row in table.rows) and len(free) > 1:
        raise table.fault(
            f"no column is known to hold the times; it has {listing(names)}", "name it with --time", table.header
        )
    return TimeColumns({"time": first})


def _named(table: Table, request: Request, said: Sequence[str]) -> TimeColumns:
    given = request.time or ""
    if isinstance(given, str):
        given = [given] if table.has(given) else given.split(",")
    parts = [str(part).strip() for part in given]
    years = [part for part in parts if not table.has(part) and part.isdecimal() and int(part[:9]) in periods.YEARS]
    columns = [table.sheet.column(part) for part in parts if part not in years]
    if TIME in table.names:
        columns.append(table.names.index(TIME))
    roles = [_role(table, i, said[i]) for i in columns]
    roles = [("day" if len(roles) > 1 else "time") if role == "day of month" else role or "time" for role in roles]
    roles = ["year" if role == "season" else role for role in roles]
    if roles == ["date", "date"]:
        roles = ["start", "date"]
    elif "time" in roles and len(columns) + len(years) > 1:
        by_place = ["year", "month", "day"] if len(columns) + len(years) == 3 else ["year", request.time_unit or "time"]
        roles = [by_place[min(i + len(years), len(by_place) - 1)] if r == "time" else r for i, r in enumerate(roles)]
    kinds = {*roles, *(["year"] if years else [])}
    pairs = [{"year", part} for part in ("date", "day", "week", "month", "quarter")]
    is_known = len(kinds) == 1 or kinds in (*pairs, {"start", "date"}, {"date", "clock"}, {"year", "month", "day"})
    if not columns or not is_known or len(kinds) < len(columns) + len(years):
        remedy = (
            "name one column, or YEAR,WEEK or YEAR,MONTH or YEAR,MONTH,DAY. "
            "If a header does not say which it is, add --time-unit week or month"
        )
        raise misuse(f"{listing(parts)} do not make a time", remedy)
    return TimeColumns(dict(zip(roles, columns, strict=True)), int(years[0]) if years else None, is_named=True)


def _whole_numbers(table: Table, column: int) -> list[int]:
    numbers = (seasons.first_year(text) or whole(text) for text in table.texts(column))
    return [number for number in numbers if number is not None]


def _dated(table: Table, found: dict[str, list[int]], is_line_list: bool) -> dict[str, int]:
    """A full date is preferred to its parts, and gives way only to a count of time that runs beside it."""
    names, columns = table.names, found.get("date", [])
    # One that never changes is the date of the report or of the download.
    varying = [i for i in columns if len(table.texts(i)) > 1 or headers.is_start(names[i])]
    if all(len(table.texts(i)) == 1 for i in columns) and any(len(table.texts(own[0])) > 1 for own in found.values()):
        return {}
    columns = varying or columns
    columns = [i for i in columns if not headers.is_birth(names[i])] or columns
    if not columns:
        return {}
    plain = [i for i in columns if headers.words(names[i]) in (["date"], ["tanggal"], ["tgl"])]
    if not plain and not is_line_list and (running := _running(table, found, columns[0])):
        return running
    starts, ends = ([i for i in columns if test(names[i])] for test in (headers.is_start, headers.is_end))
    if len(columns) == 2 and len(starts) == len(ends) == 1 and starts != ends and not is_line_list:
        return {"start": starts[0], "date": ends[0]}
    weekly = [i for i in columns if headers.is_week_start(names[i]) or (i in ends and "week" in names[i].lower())]
    chosen = (plain or weekly or columns)[0]
    pairings = {tuple(row[i].text for i in columns) for row in table.rows}
    is_one_for_one = len(pairings) == len(table.texts(chosen)) and not is_line_list
    if not plain and any(len(set(pairing)) > 1 for pairing in pairings):
        what = f"{listing(repr(names[i]) for i in columns)} all hold dates"
        if not (is_one_for_one and (weekly or chosen == 0)):
            raise table.fault(what, f"choose one, as in --time {quoted(names[chosen])}", table.header)
        table.notes.append(f"The columns {what}, and '{names[chosen]}' is read; --time chooses another.")
    return {"date": chosen} | ({"clock": found["clock"][0]} if "clock" in found and not is_line_list else {})


def _running(table: Table, found: dict[str, list[int]], date: int) -> dict[str, int]:
    """A column such as t or day that counts from the model's start, and is no part of the date beside it."""
    if re.match(r"(date|tanggal|tgl)[\W_]", table.names[date].lower()):
        return {}
    for role in ("time", "day", "week", "month"):
        for column in found.get(role, [])[:1]:
            pairs = {(row[column], row[date].text) for row in table.rows}
            if not all(cell.is_number for cell, _ in pairs) or not headers.is_about_time_alone(table.names[column]):
                continue
            numbers = [table.sheet.number(row[column]) for row in table.rows]
            is_one_for_one = len(set(numbers)) == len({(cell.text, day) for cell, day in pairs})
            distinct = list(dict.fromkeys(numbers))
            is_in_order = distinct in (sorted(distinct), sorted(distinct, reverse=True))
            is_alone = not ({"year", "month"} - {role}) & found.keys()
            is_count = role == "time" or (is_alone and is_in_order and min(numbers) <= 1)
            if is_one_for_one and len(distinct) == len(table.texts(date)) and is_count:
                return {role: column}
    return {}


def _parts(table: Table, found: dict[str, list[int]]) -> dict[str, int]:
    first = {role: columns[0] for role, columns in found.items()}
    if "time" in first and headers.is_about_time_alone(table.names[first["time"]]):
        return {"time": first["time"]}
    years = _whole_numbers(table, first["year"]) if "year" in first else []
    # One mistyped year must give an error, and not hide the column. Years may have two digits.
    is_calendar = any(y in periods.YEARS for y in years) or (years and min(years) >= 10 and max(years) < 100)
    year = {"year": first["year"]} if is_calendar else {}
    if "day" in first and "month" in first and max(_whole_numbers(table, first["day"]), default=0) <= 31:
        is_of_week = "week" in first and max(_whole_numbers(table, first["day"]), default=0) <= 7
        if year and not is_of_week:
            return year | {"month": first["month"], "day": first["day"]}
        if len(table.texts(first["month"])) > 1 and not _runs_on(table, first["month"], first["day"]):
            day, month = table.names[first["day"]], table.names[first["month"]]
            remedy = f"give the year, as in --time {quoted(f'2024,{month},{day}')}"
            raise table.fault(f"'{day}' and '{month}' make dates with no year", remedy)
    for unit in ("day", "week", "biweek", "month", "quarter", "hour"):
        if unit in first:
            has_own_year = any((p := periods.period(text, unit)) and p.year for text in table.texts(first[unit]))
            if has_own_year or unit in ("biweek", "hour") or (year and _runs_on(table, year["year"], first[unit])):
                return {unit: first[unit]}
            if unit == "week" and "month" in first and len(table.texts(first["month"])) > 1:
                _check_weeks_are_of_the_year(table, first["month"], first["week"])
            return year | {unit: first[unit]}
    return next(({r: first[r]} for r in ("year", "time") if r in first and len(table.texts(first[r])) > 1), {})


def _runs_on(table: Table, larger: int, smaller: int) -> bool:
    """Whether the smaller unit is counted on through each change of the larger, or past the end of any year."""
    blocks: dict[str, list[int]] = {}
    for row in table.rows:
        if (number := whole(row[smaller].text)) is not None:
            blocks.setdefault(row[larger].text, []).append(number)
    ranges = sorted((min(numbers), max(numbers)) for numbers in blocks.values())
    return (
        len(ranges) > 1
        and all(following[0] == before[1] + 1 for before, following in pairwise(ranges))
        and (
            not all(label.isdecimal() for label in blocks)
            or [min(blocks[label]) for label in sorted(blocks, key=int)] == [low for low, _ in ranges]
        )
    )


def check_parts_of_years(table: Table, year: int, repeats: Sequence[Sequence[Row]], free: Collection[int]) -> None:
    """Rows of one year that a column numbers in turn are its weeks or months, whatever that column is called."""
    for column in free:
        blocks = [sorted({whole(row[column].text) or 0 for row in rows}) for rows in repeats]
        last = max(block[-1] for block in blocks)
        if 12 <= last <= 53 and all(block[0] and block[-1] - block[0] + 1 == len(block) > 1 for block in blocks):
            name, unit = table.names[column], "week" if last > 12 else "month"
            option = f"--time {quoted(f'{table.names[year]},{name}')} --time-unit {unit}"
            remedy = f"if it holds {unit}s, add {option}; if not, choose rows with --where, or use sum(…) or --pool"
            raise table.fault(f"several rows are for one year, and '{name}' tells them apart", remedy)


def _check_weeks_are_of_the_year(table: Table, month: int, week: int) -> None:
    labels = [periods.period(text, "week") for text in table.texts(week)]
    numbers = [*_whole_numbers(table, week), *(label.number for label in labels if label)]
    pairs = {(row[month].text, row[week].text) for row in table.rows}
    if max(numbers, default=0) <= 6 and len(pairs) > len(table.texts(week)) + 1:
        what = f"'{table.names[week]}' starts again in each month, so the days that a row covers are not known"
        remedy = f'add the weeks of each month, with --time {quoted(table.names[month])} and --observe "sum(…)=…"'
        raise table.fault(what, remedy)
