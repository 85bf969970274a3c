"""Dates in their usual spellings, in English and Indonesian."""

from __future__ import annotations

import calendar
import re
import unicodedata
from contextlib import suppress
from datetime import date, datetime, timedelta

from kompart.diagnostics import listing, misuse

ORDERS = ("dmy", "mdy", "ymd")

_MONTHS = (
    "january januari", "february februari pebruari", "march maret mrt", "april", "may mei", "june juni", "july juli",
    "august agustus agt ags", "september", "october oktober", "november nopember", "december desember",
)  # fmt: skip
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun|sen|sel|rab|kam|jum|sab|min|ahad)[a-z']*\.?,? ")
_CLOCK = re.compile(
    r"[t ,]+(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([ap]m)? ?(?:z|utc|wib|wita|wit|[+-]\d\d(?::?\d\d)?)?$"
)
_CENTURY_TURN = 69
"""As in POSIX: 68 is 2068, and 69 is 1969."""


def plain(text: str) -> str:
    """In lower case, with ordinary dashes, digits and spaces."""
    return " ".join(re.sub("[‐-―−]", "-", unicodedata.normalize("NFKC", text)).lower().lstrip("'").split())


def interpretations(content: str | float | date) -> dict[str, datetime]:
    """What the content comes to in each order of day, month and year that it allows.

    A month or a week stands for its last day, so that what is counted up to that row is its own.
    """
    if isinstance(content, date):
        moment = content if isinstance(content, datetime) else datetime(content.year, content.month, content.day)
        return dict.fromkeys(ORDERS, moment.replace(tzinfo=None))
    text = f"{content:.15g}" if isinstance(content, float) else content[:60]
    text, clock = _WEEKDAY.sub("", plain(text)), timedelta()
    if found := _CLOCK.search(text):
        hour = int(found[1])
        if found[4]:
            hour %= 12
        if found[4] == "pm":
            hour += 12
        text, clock = text[: found.start()], timedelta(hours=hour, minutes=int(found[2]), seconds=int(found[3] or 0))
    days = {}
    for order in ORDERS:
        with suppress(ValueError, OverflowError):
            days[order] = _day(re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text), order) + clock
    return days


def month_number(word: str) -> int:
    for number, names in enumerate(_MONTHS, start=1):
        if len(word) >= 3 and any(name.startswith(word) for name in names.split()):
            return number
    raise ValueError(word)


def full_year(digits: str) -> int:
    if len(digits) not in (2, 4):
        raise ValueError(digits)
    if len(digits) == 4:
        return int(digits)
    return int(digits) + (1900 if int(digits) >= _CENTURY_TURN else 2000)


def end_of_month(year: int, month: int) -> datetime:
    return datetime(year, month, calendar.monthrange(year, month)[1])


def _day(text: str, order: str) -> datetime:
    if found := re.fullmatch(r"(\d{4})[- ]?w(\d\d?)", text):
        return datetime.fromisocalendar(int(found[1]), int(found[2]), 7)
    if found := re.fullmatch(r"(1[6-9]\d\d|2[01]\d\d)(\d\d)(\d\d)", text):
        return datetime(int(found[1]), int(found[2]), int(found[3]))
    if found := re.fullmatch(r"(\d{4})[-/](\d\d?)|(\d\d?)[-/](\d{4})", text):
        return end_of_month(int(found[1] or found[4]), int(found[2] or found[3]))
    if not re.fullmatch(r"[a-z\d ,./-]+", text):
        raise ValueError(text)
    words, numbers = re.findall("[a-z]+", text), re.findall(r"\d+", text)
    match words, numbers:
        case [month], [year] if len(year) == 4:
            return end_of_month(int(year), month_number(month))
        case [month], [first, last]:
            year, day = (first, last) if len(first) == 4 else (last, first)
            return datetime(full_year(year), month_number(month), int(day))
        case [], [first, second, last] if len(first) == 4:
            return datetime(int(first), int(second), int(last))
        case [], [first, second, last] if order != "ymd":
            day, month = (first, second) if order == "dmy" else (second, first)
            return datetime(full_year(last), int(month), int(day))
        case [], [first, second, last] if len(last) <= 2:
            return datetime(full_year(first), int(second), int(last))
    raise ValueError(text)


def spelled(moment: datetime) -> str:
    day = f"{moment.day} {moment:%B} {moment.year}"
    return f"{day} {moment:%H:%M}" if moment.hour or moment.minute else day


def read_date(written: str | float | date, order: str, name: str = "start") -> datetime:
    days = interpretations(written)
    found = {days[order]} if order in days else set(days.values())
    if len(found) != 1:
        what = (
            f"could be {listing(sorted(map(spelled, found)), 'or')}" if found else "is no date, as the data's times are"
        )
        raise misuse(f"the {name} '{written}' {what}", "write it as 2024-01-31")
    return found.pop()
