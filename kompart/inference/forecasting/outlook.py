"""The bands of a forecast, its totals, and what each scenario averts, draw by draw."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Evaluator
from kompart.compiler.expressions.nodes import TIME, Apply, walk
from kompart.compiler.indices import Series, element_names
from kompart.compiler.model import Model
from kompart.diagnostics import Diagnostic
from kompart.inference.bayes.draws import Draws
from kompart.inference.bayes.predictions import Predictions
from kompart.inference.forecasting.plan import Plan
from kompart.inference.forecasting.runs import Runs, Sample
from kompart.inference.forecasting.scenarios import Switch
from kompart.runtime.matrices import Flags

_SHARES = (0.025, 0.25, 0.5, 0.75, 0.975)
_MOST_RUNS, _FEWEST_RUNS, _CELLS = 2000, 200, 4_000_000
"""2,000 runs put the end of a 95% band within 0.06 standard deviations. Fewer are made of a long forecast."""
_MOST_FAILED = 0.01
"""If a larger share of the runs fail, the others no longer give the 95% band."""
_NOTHING = 1e-8
"""A difference below this share of the baseline's total is the solver's error."""
_ROUNDING = 1e-9


class Summary(NamedTuple):
    mean: float
    q025: float
    q25: float
    q50: float
    q75: float
    q975: float


class Curve(NamedTuple):
    times: Array
    bands: Array
    """By time, the numbers of a `Summary`."""

    def after(self, time: float) -> Curve:
        return Curve(self.times[self.times > time], self.bands[self.times > time])


class Total(NamedTuple):
    """The points that add up to it, and the time that their periods cover."""

    points: Flags
    start: float
    end: float


class Averted(NamedTuple):
    cases: Summary
    share: Summary | None
    """Of the baseline's cases, in the runs that have any."""


@dataclass(frozen=True)
class Outlook:
    """Under the baseline, or one scenario. For the equations, the data's streams have their past too."""

    columns: dict[str, Curve]
    expected: dict[str, Curve]
    """The data's streams without the scatter of the observations."""
    totals: dict[str, Summary]
    """Of what counts over periods."""
    averted: dict[str, Averted] = field(default_factory=dict)
    failed: int = 0
    failure: Diagnostic | None = None


def _bands(values: Array) -> Array:
    """The quantiles are values that occurred, so those of counts are whole."""
    return np.array([values.mean(axis=0), *np.quantile(values, _SHARES, axis=0, method="inverted_cdf")]).T


def _summary(values: Array) -> Summary:
    return Summary(*_bands(values).tolist())


def _averted(without: Array, under: Array) -> Averted:
    difference = np.where(np.abs(without - under) <= _NOTHING * np.abs(without), 0, without - under)
    has_cases = without > 0
    return Averted(
        _summary(difference), _summary(difference[has_cases] / without[has_cases]) if has_cases.any() else None
    )


def runs_of(plan: Plan, draws: Draws, seed: int) -> Runs:
    count = int(np.clip(_CELLS // plan.outputs.count, _FEWEST_RUNS, _MOST_RUNS))
    if (draws.ends is None) != (plan.method == "ode"):
        raise ValueError("a stochastic forecast, and no other, starts from the filtered particles")
    if (ends := draws.ends) is None:
        rows, particles = draws.spread(count), None
    else:
        # Where there are few particles, each goes on several times, and all equally often.
        known = len(ends.particles)
        chosen = np.arange(count) * known // count if known >= count else np.tile(np.arange(known), count // known)
        rows, particles = draws.values[ends.chain[chosen], ends.draw[chosen]], ends.particles[chosen]
    return Runs(plan, len(rows), dict(zip(draws.names, np.ascontiguousarray(rows.T), strict=True)), particles, seed)


class Outlooks:
    """The `baseline` is None, and a scenario is `left_out`, if too many of its runs fail."""

    def __init__(self, plan: Plan, runs: Runs, converged: bool, predicted: Predictions | None) -> None:
        """`predicted` is the fit to the data, which runs from particles do not have."""
        self.plan, self.runs, self.converged, self.predicted = plan, runs, converged, predicted
        streams = plan.outputs.under(plan.outputs.model)
        self._points, self._starts = streams.points, streams.grid[streams.points.start]
        self.uneven: list[str] = []
        """The observe lines that have no total over their strata, since the periods of those differ."""
        self.ahead = self._totals(plan.last)
        self.compared = self._totals(plan.switch) if plan.switches else {}
        """What is added up over the forecast, and from when the scenarios begin. A period is never split."""
        self.scenarios: dict[str, Outlook] = {}
        self.left_out: dict[str, Outlook] = {}
        """By scenario, or "" for the baseline. These have only their failures."""
        self._sample = runs.sample()
        self.baseline = self._outlook("", self._sample)
        for name, switch in plan.switches.items() if self.baseline else ():
            if found := self._outlook(name, self._sample if self.changes_nothing(switch) else runs.sample(switch)):
                self.scenarios[name] = found

    def changes_nothing(self, switch: Switch) -> bool:
        is_same = all(np.array_equal(*pair) for pair in switch.values(self.runs.varied).values())
        return is_same and not switch.scheduled and not switch.overridden

    def _outlook(self, name: str, sample: Sample) -> Outlook | None:
        plan, points, outputs = self.plan, self._points, self.plan.outputs
        is_shown = np.array([stream.name in outputs.shown for stream in outputs.streams])[points.stream]
        # An expression such as D / I may be no number where the run is sound.
        is_sound = np.isfinite((sample.reported + self._sample.reported)[:, ~is_shown]).all(axis=1)
        failed = int(np.count_nonzero(~is_sound))
        if failed > _MOST_FAILED * self.runs.count:
            self.left_out[name] = Outlook({}, {}, {}, {}, failed, sample.failure)
            return None
        reported, expected, baseline = (
            sample.reported[is_sound],
            sample.expected[is_sound],
            self._sample.reported[is_sound],
        )
        # A count that ends as the scenario begins would otherwise take a new reporting rate for its whole period.
        is_before = (self._starts < points.time) & (points.time <= plan.switch)
        reported[:, is_before] = baseline[:, is_before]
        expected[:, is_before] = self._sample.expected[:, is_before][is_sound]
        is_drawn = ~outputs.only_in_totals(points, plan.last)
        found = Outlook({}, {}, {}, {}, failed, sample.failure)
        for position, stream in enumerate(outputs.streams):
            own = (points.stream == position) & is_drawn
            found.columns[stream.name] = Curve(points.time[own], _bands(reported[:, own]))
            if position < outputs.observed:
                found.expected[stream.name] = Curve(points.time[own], _bands(expected[:, own]))
        for column, total in self.ahead.items():
            found.totals[column] = _summary(reported[:, total.points].sum(axis=1))
        for column, total in self.compared.items() if name else ():
            found.averted[column] = _averted(*(each[:, total.points].sum(axis=1) for each in (baseline, reported)))
        return found

    def _totals(self, since: float) -> dict[str, Total]:
        """Of the periods that end after this time. A stratified observe line has one for all its strata too."""
        outputs, points, parts = self.plan.outputs, self._points, dict[str, list[Total | None]]()
        for position, stream in enumerate(outputs.streams):
            if stream.is_incidence:
                own = (points.stream == position) & (points.time > since)
                total = Total(own, float(self._starts[own][0]), float(points.time[own][-1])) if own.any() else None
                if stream.stratum and position < outputs.observed:
                    parts.setdefault(stream.line.column, []).append(total)
                parts[stream.name] = [total]
        found = {}
        for name, strata in parts.items():
            if not (totals := [total for total in strata if total]):
                continue
            spans = [(total.start, total.end) for total in totals]
            if len(totals) == len(strata) and np.allclose(spans, spans[0], rtol=_ROUNDING, atol=0):
                found[name] = Total(np.any([total.points for total in totals], axis=0), *spans[0])
            elif name not in self.uneven:
                self.uneven.append(name)
        return found

    def replaced(self, switch: Switch) -> list[str]:
        """The fitted values that the scenario makes the same in all draws."""
        return [
            name
            for name, _, (old, new) in self._changes(switch)
            if name in self.runs.varied and np.ptp(new) == 0 and np.ptp(old) > 0
        ]

    def out_of_range(self, switch: Switch) -> list[str]:
        """The values that the scenario takes out of their range in some draw."""
        found = []
        for name, whole, (_, new) in self._changes(switch):
            low, high = self.plan.model.valuation.bounds(whole) or (-np.inf, np.inf)
            if new.min() < low - _ROUNDING * abs(low) or new.max() > high + _ROUNDING * abs(high):
                found.append(name)
        return found

    def _changes(self, switch: Switch) -> Iterator[tuple[str, str, tuple[Array, Array]]]:
        for whole, pair in switch.values(self.runs.varied).items():
            names = element_names(whole, self.plan.model.structure.axes(whole))
            for name, old, new in zip(names, *(np.reshape(v, (-1, v.shape[-1])) for v in pair), strict=True):
                yield name, whole, (old, new)

    def short_tables(self) -> Mapping[str, float]:
        """The tables in time that the forecast reads past their end, as the file names them, and each one's end."""
        models = (self.plan.model, *(switch.model for switch in self.plan.switches.values()))
        return dict(found for model in models for found in _short_tables(model, self.plan))


def _short_tables(model: Model, plan: Plan) -> Iterator[tuple[str, float]]:
    structure = model.structure
    written = (*(rate for rate, _ in structure.rates_and_lets), *plan.streams.shown)
    evaluate = Evaluator({**model.valuation.numbers, TIME.name: plan.end}, structure.lets)
    for expression in (*written, *(part for event in structure.events for part in event.expressions)):
        for part in walk(expression):
            if isinstance(part, Apply) and isinstance(part.detail, Series):
                argument, table = structure.inlined(part.arguments[0]), part.detail.table
                if TIME.name in argument.names and not structure.compartments_in(argument):
                    end = float(table.values[0, -1])
                    if np.max(evaluate(argument)) > end + _ROUNDING * abs(end):
                        yield table.text, end
