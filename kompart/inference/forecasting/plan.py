"""What is to be forecast, and when. All that can be refused is refused here, before any sampling."""

from __future__ import annotations

import calendar
import math
import re
from collections.abc import Collection, Sequence
from datetime import date, datetime, timedelta

import numpy as np

from kompart import limits
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.units import days_in, days_in_period
from kompart.diagnostics import misuse, past_limit
from kompart.inference.forecasting.outputs import Outputs
from kompart.inference.forecasting.scenarios import Switch
from kompart.inference.streams import Streams
from kompart.sheets.dates import read_date
from kompart.sheets.timeline import number_in

When = float | str | date

_ROUNDING = 1e-9
"""Times that differ by this share are the same."""
_WITH_A_UNIT = re.compile(r"\s*(-?\d+(?:\.\d*)?|\.\d+)\s*([A-Za-z]+)\s*")
_DAYS_IN_A_MONTH = 365.25 / 12


def _months_after(moment: datetime, months: int) -> datetime:
    """The last day of a month leads to the last day of another."""
    year, month = divmod(12 * moment.year + moment.month - 1 + months, 12)
    length, is_last = calendar.monthrange(year, month + 1)[1], (moment + timedelta(1)).day == 1
    return moment.replace(year, month + 1, length if is_last else min(moment.day, length))


class Plan:
    """A particle filter must be given `streams`, so that its particles remember the periods that are still open."""

    def __init__(
        self,
        streams: Streams,
        fitted: Collection[str],
        length: When,
        method: str = "ode",
        dt: float | None = None,
        compare: Sequence[str] = (),
        compare_from: When | None = None,
        show: Sequence[str] = (),
    ) -> None:
        """`fitted` has whole names. `length` is a time past the last observation, perhaps with a unit, or a date."""
        self.model, self.method, self.dt = streams.model, method, dt
        self.origin = streams.data.origin or self.model.start_date
        self._days = days_in(self.model.time_unit or "day")
        self.unit = self.model.time_unit or ("day" if self.origin else streams.data.series.timeline.unit)
        """Of the model's time. Empty if nothing tells it."""
        self._order = streams.data.series.timeline.order
        self.last = float(streams.points.time[-1])
        """The time of the last observation."""
        self.end = self._end(streams, length)
        self.streams = streams.extended(self.end)
        later = np.unique(self.streams.points.time[len(streams.points) :])
        self.end = self._on(later, self.end)
        self.switch = self._switch_time(compare, compare_from, later)
        """When the scenarios begin."""
        self.times: Array = np.union1d(later, [self.end, max(self.switch, self.last), self.last])[1:]
        self.outputs = Outputs(self.streams, method, dt, show, self.times, self.last, min(self.switch, self.last))
        is_filtered = method != "ode" and self.switch == self.last
        switches = (Switch(self.outputs.model, name, self.switch, fitted, is_filtered) for name in compare)
        self.switches = {switch.name: switch for switch in switches}
        if self.model.scenario in self.switches:
            message = f"the scenario '{self.model.scenario}' is the baseline here, so it cannot be compared with it"
            raise misuse(message, "leave --scenario out, or compare another scenario")
        for switch in self.switches.values():
            self.outputs.check(switch.model)

    def moment(self, time: float) -> datetime | None:
        """To the second. None if there are no dates."""
        if self.origin is None or self._days is None:
            return None
        return self.origin + timedelta(seconds=round(timedelta(days=time * float(self._days)).total_seconds()))

    def _time_of(self, written: When, since: float, option: str) -> float:
        """Of a date, or of a length of time after `since`."""
        if not isinstance(written, str | date) or number_in(written) is not None:
            return since + float(written)  # type: ignore[arg-type]
        match = _WITH_A_UNIT.fullmatch(written) if isinstance(written, str) else None
        if match and (days := days_in_period(match[2])):
            return self._after(since, float(match[1]) * days, option)
        if self.origin is None or self._days is None:
            message = f"{option} takes a number, since the data have no dates, and got '{written}'"
            raise misuse(message, 'give it in the model\'s unit of time, or with a unit, as in "6 weeks"')
        return (read_date(written, self._order, "date") - self.origin) / timedelta(1) / float(self._days)

    def _after(self, since: float, days: float, option: str) -> float:
        """With dates, whole months and years are those of the calendar."""
        if not (own := days_in_period(self.unit)):
            message = f"{option} has a unit, and the model has no unit of time that it can be turned into"
            raise misuse(message, "give a plain number, or write 'time day' in the model")
        months, start = days / _DAYS_IN_A_MONTH, self.moment(since)
        if start and abs(months - round(months)) < _ROUNDING and 1 < start.year + months / 12 < date.max.year - 1:
            days = (_months_after(start, round(months)) - start) / timedelta(1)
        return since + days / own

    def _end(self, streams: Streams, length: When) -> float:
        end = self._time_of(length, self.last, "--forecast")
        if not self.last * (1 + _ROUNDING) < end < math.inf:
            message = f"a forecast must end after the last observation, and --forecast is {length}"
            raise misuse(message, "give a time of more than 0, or a later date")
        gaps = np.diff(streams.grid)
        usual = float(np.median(gaps)) if len(gaps) else 1.0
        if (count := (end - self.last) / usual) > limits.FORECAST_TIMES:
            message = f"a forecast of {count:.3g} times is past the limit of {limits.FORECAST_TIMES:,}"
            raise past_limit(message, "choose an earlier end")
        try:
            self.moment(end)
        except OverflowError:
            raise misuse("the forecast would end after the year 9999", "choose an earlier end") from None
        return end

    @staticmethod
    def _on(times: Array, time: float) -> float:
        near = times[np.abs(times - time) <= _ROUNDING * abs(time)]
        return float(near[0]) if len(near) else time

    def _switch_time(self, compare: Sequence[str], written: When | None, later: Array) -> float:
        if written is None:
            return self.last
        if not compare:
            raise misuse("--compare-from says when a scenario begins, and none is named", "add --compare NAME")
        time = self._time_of(written, 0.0, "--compare-from")
        time = self._on(np.append(self.streams.grid, later), time)
        if not 0 <= time < self.end:
            message = (
                f"a scenario must begin from t = 0 and before the forecast ends at t = {self.end:g}, not at {time:g}"
            )
            raise misuse(message, 'give --compare-from as a date, in the model\'s unit of time, or as in "15 weeks"')
        if time < self.last and self.method != "ode":
            message = f"with the method {self.method}, a scenario cannot begin before the last observation"
            raise misuse(message, f"give --compare-from a time from {self.last:g} on, or use --method ode")
        return time
