"""Weeks, months, quarters and years as tables label them, and the days that they cover."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache

from kompart.sheets import dates

CALENDARS = ("iso", "mmwr")
YEARS = range(1500, 2200)
"""Numbers that may be years of the calendar."""

_UNIT_WORDS = {
    "day": "day hari",
    "week": "week wk w minggu mgg mg pekan ew epiweek kw",
    "month": "month bulan bln",
    "quarter": "quarter q triwulan tw kuartal",
    "year": "year tahun",
}
_UNITS = {word: unit for unit, words in _UNIT_WORDS.items() for word in words.split()}
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_GAP = r"[ ,._/-]*"
_WORD_FIRST = re.compile(rf"([a-z]+?){_GAP}(?:ke{_GAP})?(\d{{1,4}}|\b[iv]+)(?:[ ,._/-]+(?:tahun |of )?(\d{{4}}))?")
_YEAR_FIRST = re.compile(rf"(\d{{4}}){_GAP}([a-z]+){_GAP}(\d\d?)")
_DIGITS = re.compile(r"(\d{4})(?:[ _/-](\d\d?)|\.?(\d\d))|(\d\d?)[/-](\d{4})")
_NAMED_MONTH = re.compile(rf"(?:(\d{{4}}){_GAP})?([a-z]{{3,}})\.?(?:{_GAP}(\d{{4}}))?")
_SHORT_YEAR = re.compile(r"([a-z]{3,})[ './-]+(\d\d?)|(\d\d?)[ /-]([a-z]{3,})")


@dataclass(frozen=True)
class Period:
    unit: str
    number: int
    year: int | None = None


@lru_cache(maxsize=4096)
def period(text: str, unit: str = "") -> Period | None:
    """Of a label such as Januari, Minggu 1 or 2024-W05. The column's `unit` decides what 2024-02 and M2 are."""
    text = dates.plain(text[:60])
    if found := _DIGITS.fullmatch(text):
        year, number = int(found[1] or found[5]), int(found[2] or found[3] or found[4])
        if year in YEARS and unit in ("week", "month", "quarter"):
            return Period(unit, number, year)
        return Period("month", number, year) if not unit and not found[3] and 1 <= number <= 12 else None
    if found := _NAMED_MONTH.fullmatch(text):
        with suppress(ValueError):
            return Period("month", dates.month_number(found[2]), int(found[1] or found[3] or 0) or None)
    if (found := _YEAR_FIRST.fullmatch(text)) and (named := _unit(found[2], unit or "month")):
        return Period(named, int(found[3]), int(found[1]))
    if (found := _WORD_FIRST.fullmatch(text)) and (named := _unit(found[1], unit)):
        with suppress(ValueError):
            return Period(named, _ROMAN.get(found[2]) or int(found[2]), int(found[3] or 0) or None)
    return None


def _unit(word: str, of_column: str) -> str:
    """M is for minggu as often as for month."""
    return of_column if word == "m" and of_column in ("week", "month") else _UNITS.get(word, "")


def short_month(text: str) -> Period | None:
    """Jan-24, if it is a month. It may as well be the 24th of January, which only its neighbours can tell."""
    if found := _SHORT_YEAR.fullmatch(dates.plain(text[:60])):
        with suppress(ValueError):
            year = dates.full_year((found[2] or found[3]).zfill(2))
            return Period("month", dates.month_number(found[1] or found[4]), year)
    return None


def _week_start(day: datetime, calendar: str) -> datetime:
    """ISO weeks begin on Monday, and MMWR weeks on Sunday."""
    return day - timedelta((day.weekday() + (1 if calendar == "mmwr" else 0)) % 7)


def bounds(unit: str, year: int, number: int, calendar: str = "iso") -> tuple[datetime, datetime]:
    """The last day before a period, and its own last day. ValueError if the year has no such period."""
    if unit == "week":
        # In both calendars, week 1 is the first with four days in the year, and so it holds 4 January.
        first, following = (_week_start(datetime(y, 1, 4), calendar) for y in (year, year + 1))
        if not 1 <= number <= (following - first).days // 7:
            raise ValueError(number)
        return around(first + timedelta(weeks=number - 1), unit, calendar)
    if unit == "day":
        day = datetime(year, 1, 1) + timedelta(min(number, 400) - 1)
        if day.year != year:
            raise ValueError(number)
        return around(day, unit)
    if unit not in ("month", "quarter"):
        raise ValueError(unit)
    months = 3 if unit == "quarter" else 1
    return datetime(year, (number - 1) * months + 1, 1) - timedelta(1), dates.end_of_month(year, number * months)


def around(moment: datetime, unit: str, calendar: str = "iso") -> tuple[datetime, datetime]:
    """The `bounds` of the day, week or month that holds this moment."""
    day = datetime(moment.year, moment.month, moment.day)
    if unit == "month":
        return bounds(unit, day.year, day.month)
    if unit == "week":
        return _week_start(day, calendar) - timedelta(1), _week_start(day, calendar) + timedelta(6)
    return day - timedelta(1), day
