"""The period that each count covers, where columns are reported at different intervals."""

from __future__ import annotations

import calendar
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from kompart.sheets.timeline import DAY, Array, Timeline

_LATE = 1.5
"""A report that comes after more than this multiple of the usual gap follows one that is missing."""
_REGULAR = 0.85
"""The share of gaps that must be about the usual one, or a multiple of it."""
_MONTHLY = 0.12
"""Periods within this share of each other are alike, as months are."""
_ROUNDING = 1e-6
_MONTHS = 12


def _are_multiples(gaps: Array, usual: float) -> np.ndarray:
    return np.asarray(np.abs(gaps / usual - np.rint(gaps / usual)) < _ROUNDING)


def _usual_gap(gaps: Array) -> float | None:
    """The middle one; or the least, if many reports are missing."""
    for usual in (np.sort(gaps)[(len(gaps) - 1) // 2], gaps.min()):
        if np.mean(_are_multiples(gaps, usual) | ((gaps >= usual / _LATE) & (gaps <= usual * _LATE))) >= _REGULAR:
            return float(usual)
    return None


def months_later(timeline: Timeline, time: float, months: int, is_last_day: bool) -> float:
    """The same day of another month, or its last."""
    day = timeline.moment(time)
    year, month = divmod(_MONTHS * day.year + day.month - 1 + months, _MONTHS)
    last = calendar.monthrange(year, month + 1)[1]
    return time + (day.replace(year, month + 1, last if is_last_day else min(day.day, last)) - day) / DAY


def calendar_of(timeline: Timeline, times: Array) -> tuple[Array, Callable[[float, float], float]]:
    """The gaps between rising times, and how to move a time by such a gap. Months of the calendar count as equal."""
    if timeline.origin:
        days = [timeline.moment(time) for time in times]
        gaps = np.diff([_MONTHS * day.year + day.month for day in days]).astype(float)
        are_last = all((day + DAY).day == 1 for day in days)
        if np.all(gaps > 0) and (are_last or len({day.day for day in days}) == 1):
            return gaps, lambda time, gap: months_later(timeline, time, round(gap), are_last)
    return np.diff(times), lambda time, gap: time + gap


def own_starts(timeline: Timeline, rows: Array, reported: Array, by_others: Array) -> Array | None:
    """When the period of each report begins, or None if each counts its own row.

    All are rising times: those of the table's rows, of this column's values, and of the other columns' values.
    """
    if len(reported) < 2 or len(reported) == len(rows):
        return None
    gaps, moved = calendar_of(timeline, reported)
    if (usual := _usual_gap(gaps)) is None:
        return None
    is_next = gaps <= _LATE * usual
    skips_rows = np.diff(rows.searchsorted(reported)) > 1
    skips_others = by_others.searchsorted(reported[1:]) > by_others.searchsorted(reported[:-1], "right")
    is_coarser = 2 * np.sum(skips_rows & is_next) > is_next.sum()
    if not is_coarser and not (_are_multiples(gaps, usual).all() and np.any(skips_others & is_next)):
        return None
    starts = np.array([moved(time, -usual) for time in reported])
    starts[1:] = np.where(is_next, reported[:-1], starts[1:])
    return starts


class Interrupted(NamedTuple):
    """A report that follows a row in which only other columns have values."""

    time: float
    row: float
    start: float
    """The row itself, if that may be a missing report."""


def interrupted(rows: Array, reported: Array, by_others: Array) -> Iterator[Interrupted]:
    """For a column whose values count their own rows. The arguments are those of `own_starts`.

    Another column's row stands for a missing report only if it leaves room for a usual period on both sides. Where the
    period after it has just the usual length, there is nothing to tell.
    """
    if len(reported) == len(rows):
        return
    gaps, step = np.diff(reported), float(np.median(np.diff(rows)))
    usual = min(step, _usual_gap(gaps) or gaps.min()) if len(gaps) else step
    room = usual / _LATE
    for before, time in zip([-np.inf, *reported[:-1].tolist()], reported.tolist(), strict=True):
        between = rows[rows.searchsorted(before, "right") : rows.searchsorted(time)]
        if not len(between) or between[-1] not in by_others:
            continue
        own = between[((between - before >= room) & (time - between >= room)) | ~np.isin(between, by_others)]
        start = float(own[-1]) if len(own) else before if np.isfinite(before) else time - usual
        if start != between[-1] or abs(time - start - usual) > _MONTHLY * usual:
            yield Interrupted(time, float(between[-1]), start)
