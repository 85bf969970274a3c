"""What is to be forecast, and when. All that can be refused is refused here, before any sampling."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from datetime import date, datetime, timedelta

import numpy as np

from kompart import limits
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.units import days_in
from kompart.diagnostics import misuse, past_limit
from kompart.inference.forecasting.outputs import Outputs
from kompart.inference.forecasting.scenarios import Switch
from kompart.inference.streams import Streams
from kompart.sheets.dates import read_date
from kompart.sheets.timeline import number_in

When = float | str | date

_ROUNDING = 1e-9
"""Times that differ by this share are the same."""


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
        """`fitted` has whole names. `length` is a time past the last observation, or a date."""
        self.model, self.method, self.dt = streams.model, method, dt
        self.origin = streams.data.origin or self.model.start_date
        self._days = days_in(self.model.time_unit or "day")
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

    def _time_of_date(self, written: When, option: str) -> float:
        if self.origin is None or self._days is None:
            message = f"{option} takes a number, since the data have no dates, and got '{written}'"
            raise misuse(message, "give it in the model's unit of time")
        return (read_date(written, self._order, "date") - self.origin) / timedelta(1) / float(self._days)

    def _end(self, streams: Streams, length: When) -> float:
        if isinstance(length, str | date) and number_in(length) is None:
            end = self._time_of_date(length, "--forecast")
        else:
            end = self.last + float(length)  # type: ignore[arg-type]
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
        if isinstance(written, str | date) and number_in(written) is None:
            time = self._time_of_date(written, "--compare-from")
        else:
            time = float(written)  # type: ignore[arg-type]
        time = self._on(np.append(self.streams.grid, later), time)
        if not 0 <= time < self.end:
            message = (
                f"a scenario must begin from t = 0 and before the forecast ends at t = {self.end:g}, not at {time:g}"
            )
            raise misuse(message, "give --compare-from as a date, or in the model's time")
        if time < self.last and self.method != "ode":
            message = f"with the method {self.method}, a scenario cannot begin before the last observation"
            raise misuse(message, f"give --compare-from a time from {self.last:g} on, or use --method ode")
        return time
