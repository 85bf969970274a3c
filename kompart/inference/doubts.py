"""Signs that a table may not mean what it was read to mean."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import counted
from kompart.sheets import headers
from kompart.sheets.counts import cumulative_remedy, never_falls
from kompart.sheets.reading import gaps_in
from kompart.sheets.request import Request
from kompart.sheets.series import TimeSeries

_MANY_ROWS = 8
"""Real counts seldom rise for so many rows on end, or stay at zero for so long once an outbreak has begun."""
_DEVIATIONS = 3
"""A count that lies so many Poisson deviations from a trend is not there by chance."""
_MOST_STEPS = 1000
"""A longer gap is judged by so many points."""
_POOR_FIT = 0.1
"""The share of a smoothly rising column's variance that a model which describes it does not leave unexplained."""


def _of_new_cases(series: TimeSeries, incidences: Sequence[str]) -> list[str]:
    """The columns whose values are fitted as the table has them."""
    return [name for name in incidences if {"diff", "count"}.isdisjoint(series.groups[name].measure.functions)]


def _gaps_look_unreported(times: Array, values: Array) -> bool:
    """Whether the counts after gaps are like those of one step, by the trend of the ordinary rows on both sides."""
    steps = np.diff(times, prepend=-np.inf)
    step, is_known = steps.min(), values >= 0
    if step == 0:
        return False
    steps[0] = step
    is_ordinary = is_known & (steps < 1.5 * step)
    if 2 * is_ordinary.sum() <= is_known.sum():
        return False
    found = one_step = whole_gap = 0.0
    for row in np.flatnonzero(is_known & ~is_ordinary):
        if is_ordinary[:row].any() and is_ordinary[row:].any():
            inside = np.linspace(times[row], times[row - 1], min(round(steps[row] / step), _MOST_STEPS), endpoint=False)
            trend = np.expm1(np.interp(inside, times[is_ordinary], np.log1p(values[is_ordinary])))
            found, one_step, whole_gap = found + values[row], one_step + trend[0], whole_gap + trend.sum()
    is_nearer_one_step = abs(found - one_step) < abs(found - whole_gap) / 2
    return bool(is_nearer_one_step and whole_gap - found > _DEVIATIONS * np.sqrt(whole_gap))


def about_reading(series: TimeSeries, incidences: Sequence[str], request: Request) -> Iterator[str]:
    """Notes; or an error, where the counts themselves speak against the reading."""
    timeline, plain = series.timeline, _of_new_cases(series, incidences)
    (gaps, unit), times = gaps_in(timeline), np.unique(timeline.ends)
    wide = [i for i, gap in enumerate(gaps) if gap > 1.5 * min(gaps)]
    has_periods = not np.isnan(timeline.starts[timeline.ends > times[0]]).any()
    if plain and wide:
        first = f"{counted(len(wide), 'gap')}, the first after {timeline.spelled(times[wide[0]])}"
        if has_periods:
            yield f"The times have {first}. A period with no row counts as missing, and not as zero."
        else:
            can_say = min(gaps) == 1 and unit in ("day", "week", "month")
            remedy = f"counts one {unit}, add --per {unit}" if can_say else "does not, add the missing rows, empty"
            for name in plain:
                if not series.groups[name].measure.functions and _gaps_look_unreported(
                    timeline.ends, series.values[name]
                ):
                    what = f"the times have {first}, and the counts of '{name}' after them are too small to cover them"
                    own = f"add --per {unit}" if can_say else "add the missing rows, empty"
                    advice = f"if each row counts its own period, {own}; if it counts all since the row before, "
                    advice += f'observe "new({series.groups[name].measure.name})=…"'
                    raise series.table.fault(what, advice)
            yield (
                f"The times have {first}. The row after a gap is taken to count all the time since the row before. "
                f"If it {remedy}."
            )
    if plain and gaps and timeline.origin and not has_periods:
        if unit == "month" and timeline.moment(times[0]).day == 1 and min(gaps) == 1:
            yield "Each row is taken to count the month up to its date. If its month begins then, add --per month."
        elif unit == "week" and any(map(headers.is_start, series.time_columns)):
            yield "Each row is taken to count the week up to its date. If its week begins then, add --per week."
    values = np.array(list(series.values.values()))
    quiet = int(np.argmax((np.nan_to_num(values) != 0).any(axis=0)))
    if quiet >= _MANY_ROWS and request.start is None and request.since is None:
        yield (
            f"The data have no cases before {timeline.spelled(timeline.ends[quiet])}, but the model runs from time 0. "
            "If the outbreak began later, leave the early rows out with --since."
        )


def about_fit(series: TimeSeries, incidences: Sequence[str], fitted: Array) -> Iterator[str]:
    """A running total looks like the new cases of a growing outbreak, and only the fit can tell them apart."""
    for name, means in zip(series.values, fitted, strict=True):
        values, measure = series.values[name], series.groups[name].measure
        if name not in _of_new_cases(series, incidences) or "new" in measure.functions or not never_falls(list(values)):
            continue
        seen = np.isfinite(values)
        remedy = cumulative_remedy(measure.name)
        is_long = seen.sum() >= _MANY_ROWS or "total" in headers.words(measure.column)
        if is_long and np.mean((values - means)[seen] ** 2) > _POOR_FIT * np.var(values[seen]):
            what = f"'{name}' keeps rising as a running total does, and the model's new cases cannot follow it"
            raise series.table.fault(what, remedy)
        if is_long:
            yield f"'{name}' keeps rising. If it is a running total, and not new cases, observe diff({measure.name})."
