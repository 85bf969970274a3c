"""What the header of a column says about it, in English and Indonesian."""

from __future__ import annotations

import re
import unicodedata

UNITS = ("hour", "day", "week", "biweek", "month", "quarter", "year")

_TIME_WORDS = {
    "date": "date dates tanggal tgl datum fecha",
    "time": "t time waktu",
    "hour": "hour hours jam",
    "day": "day days hari",
    "week": "week weeks wk minggu pekan mg epiweek isoweek yearweek mmwrweek weeknum semana semaine woche meldewoche",
    "biweek": "biweek biweeks fortnight",
    "month": "month months bulan bln yearmonth mes mois monat",
    "quarter": "quarter triwulan kuartal",
    "year": "year years yr tahun thn epiyear isoyear mmwryear año anio année jahr meldejahr",
}
_ROLES = {word: role for role, words in _TIME_WORDS.items() for word in words.split()}
_COUNTS = frozenset(("cases", "case", "count", "counts", "kasus", "jumlah", "n", "freq", "frequency", "anzahl"))
_NO_TIME = (_COUNTS - {"case", "n"}) | {
    *("per", "age", "aged", "usia", "umur", "birth", "lahir", "dob", "deaths", "total", "new", "rate", "mean", "avg"),
    *("average", "last", "past", "incubation", "stay", "delay", "duration", "lama", "doubling"),
}
_STARTS = frozenset(("start", "starting", "begin", "beginning", "commencing", "from", "awal", "mulai"))
_ENDS = frozenset(("end", "ending", "ended", "to", "akhir", "sampai"))
_PLACES = frozenset(
    (
        *("place", "location", "country", "region", "state", "province", "county", "district", "city", "town", "area"),
        *("site", "provinsi", "kabupaten", "kota", "kecamatan", "kelurahan", "desa", "wilayah", "puskesmas"),
    )
)


def words(header: str) -> list[str]:
    """dateRep, DATE_REP and 'date (rep)' all have the words date and rep."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", unicodedata.normalize("NFKC", header))
    return re.findall(r"[^\W_]+", spaced.lower())


def role(header: str) -> str:
    """One of `UNITS`; 'date'; 'time', which names no unit; or empty."""
    found = words(header)
    roles = [_ROLES[word] for word in found if word in _ROLES and (word != "t" or found[0] == "t")]
    if not roles or not _NO_TIME.isdisjoint(found):
        return ""
    if "date" in roles:
        return "date"
    # year_week is a column of weeks, day_of_year one of days, and 'time (weeks)' one of weeks.
    return next((unit for unit in UNITS if unit in roles), "time")


def is_about_time_alone(header: str) -> bool:
    """True of `week` and of `week_number`, and not of `onset_week`."""
    return any(word in _ROLES for word in words(header)[:1])


def is_start(header: str) -> bool:
    return not _STARTS.isdisjoint(words(header)) or "startdate" in header.lower()


def is_week_start(header: str) -> bool:
    text = "".join(words(header))
    return bool(re.search("week|minggu|pekan|woche", text)) and (is_start(header) or "weekstart" in text)


def is_birth(header: str) -> bool:
    return not {"birth", "birthdate", "birthday", "dob", "lahir", "born"}.isdisjoint(words(header))


def is_end(header: str) -> bool:
    return not _ENDS.isdisjoint(words(header)) or "enddate" in header.lower()


def is_event(header: str) -> bool:
    """Whether it names what a line list gives the date of."""
    return bool(re.fullmatch(r"(symptom |case )?(onset|report|reported|admission|diagnosis)", " ".join(words(header))))


def is_place(header: str) -> bool:
    return not _PLACES.isdisjoint(words(header))


def is_count(header: str) -> bool:
    found = words(header)
    return not (_COUNTS - {"case"}).isdisjoint(found) and {"id", "no", "kode"}.isdisjoint(found)


def is_identifier(header: str) -> bool:
    return not {"id", "no", "code", "kode", "fips", "age", "usia", "umur"}.isdisjoint(words(header))


def is_cumulative(header: str) -> bool:
    return any(re.fullmatch(r"cum|cumul\w*|cum(cases|deaths|sum)|kum|a?kumul\w*", word) for word in words(header))


def week_calendar(header: str) -> str:
    """'iso' or 'mmwr', if the header says which."""
    found = words(header)
    if any(word.startswith("iso") for word in found):
        return "iso"
    return "mmwr" if any(word.startswith(("mmwr", "cdc")) for word in found) else ""
