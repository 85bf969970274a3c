"""Age groups in their usual spellings, such as 5-9, [5,10), "5 to 9" and 75+."""

from __future__ import annotations

import math
import re
import unicodedata
from datetime import timedelta
from typing import NamedTuple

from kompart.sheets import dates
from kompart.sheets.cells import EPOCH

_BEFORE = re.compile(r"^(?:age[sd]?(?:[ _.]?group)?|umur|usia|a|y)[ _.]?(?=[\d<>≥≤\[])")
_YEARS = re.compile(r"(?<=[\d+])[ _]?(?:years?(?: old)?|yrs?|y|tahun|thn?)\b\.?")
_AGE = r"(\d{1,3})"
_AND_OVER = r"\+|p|plus|(?:and|or|&)[ _](?:over|older|above|more)|ke[ _]?atas"


class AgeGroup(NamedTuple):
    low: int
    high: float
    """The first age that is not in it."""


def age_group(text: str) -> AgeGroup | None:
    """A bare number is one year of age. R turns 5-9 into X5.9, [5,10) into X.5.10. and 75+ into X75."""
    text = re.sub("[‐-―−]", "-", unicodedata.normalize("NFKC", text[:40])).casefold().lstrip("'")
    text = _YEARS.sub("", _BEFORE.sub("", " ".join(text.split())))
    if found := _one_of(text, rf"{_AGE}[ _]?(?:-+|_| |to|s/?d\.?|sampai)[ _]?{_AGE}", rf"x{_AGE}\.(?:to\.)?{_AGE}"):
        group = AgeGroup(found[0], found[1] + 1)
    elif found := _one_of(text, rf"\[{_AGE}[,;] ?{_AGE}\)", rf"{_AGE} ?(?:-|to) ?< ?{_AGE}", rf"x\.{_AGE}\.{_AGE}\."):
        group = AgeGroup(found[0], found[1])
    elif found := _one_of(
        text, rf"{_AGE}[ _]?(?:{_AND_OVER})", rf"(?:≥|>=) ?{_AGE}", rf"\[{_AGE}, ?inf[)\]]", rf"x{_AGE}\."
    ):
        group = AgeGroup(found[0], math.inf)
    elif found := _one_of(text, rf"(?:<|under|below|di ?bawah)[ _]?{_AGE}"):
        group = AgeGroup(0, found[0])
    elif found := _one_of(text, rf"(?:≤|<=) ?{_AGE}"):
        group = AgeGroup(0, found[0] + 1)
    elif found := _one_of(text, _AGE):
        group = AgeGroup(found[0], found[0] + 1)
    else:
        return None
    return group if group.low < group.high else None


def _one_of(text: str, *patterns: str) -> list[int]:
    found = next(filter(None, (re.fullmatch(pattern, text) for pattern in patterns)), None)
    return [int(number) for number in found.groups()] if found else []


def behind_date(content: str) -> set[AgeGroup]:
    """What may have been typed where a spreadsheet shows a date: 5-9 becomes 9 May or 5-Sep, and 10-14 Oct-14."""
    pairs = []
    if re.fullmatch(r"\d\d?[- ][^\W\d]{3,4}|[^\W\d]{3,4}[- ]\d\d?", content):
        number = int(re.sub(r"\D", "", content))
        months = dates.interpretations(f"1 {re.sub(r'[-0-9 ]', '', content)} 2000")
        pairs += [(day.month, number) for day in months.values()]
    else:
        is_serial = re.fullmatch(r"[34]\d{4}", content)
        for day in dates.interpretations(EPOCH + timedelta(int(content)) if is_serial else content).values():
            pairs.append((day.month, day.day))
            if day.day == 1:
                pairs.append((day.month, day.year % 100))
    return {AgeGroup(min(pair), max(pair) + 1) for pair in pairs}
