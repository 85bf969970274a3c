"""The forecast that `infer` makes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kompart.api.results import Plotted, finite, lines, with_model_names
from kompart.compiler.model import Model
from kompart.diagnostics import error, misuse
from kompart.inference.bayes.draws import Draws
from kompart.inference.bayes.predictions import Predictions
from kompart.inference.forecasting.outlook import Curve, Outlook, Outlooks, Summary, Total, runs_of
from kompart.inference.forecasting.plan import Plan, When
from kompart.inference.streams import Streams
from kompart.render.blocks import Block
from kompart.render.formatters import forecasts as formatters

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Forecast", "When"]

_BASELINE = "baseline"


@dataclass(frozen=True, eq=False)
class Forecast(Plotted):
    """docs/guides/forecasts.md describes its parts. Each is as in the JSON."""

    model: Model
    times: list[float]
    dates: list[str] | None
    columns: dict[str, dict[str, list[float | None]]]
    """For each name, its `mean` and quantiles by time. A stream has None at the times when it is not observed."""
    expected: dict[str, dict[str, list[float | None]]]
    """The observed streams without their scatter."""
    totals: dict[str, dict[str, float | None]]
    spans: dict[str, list[float]]
    """The first and the last time of each total."""
    scenarios: dict[str, dict[str, Any]]
    """For each, its own `columns`, `expected` and `totals`, what it has `averted`, and the `averted_spans`."""
    notes: tuple[str, ...]
    _found: Outlooks = field(repr=False)
    _data_files: tuple[Path, ...] = field(default=(), repr=False)

    def _inputs(self, ending: str) -> list[Path]:
        return [*super()._inputs(ending), *self._data_files]

    def _blocks(self, steps: bool) -> list[Block]:
        return formatters.describe(self._found)

    def _require_bands(self) -> Outlook:
        if self._found.baseline is None:
            message = "the forecast has no bands, because too many of its runs failed"
            raise error("E404", message, "its notes give the reason", self.model.structure.span)
        return self._found.baseline

    def _table(self) -> tuple[list[str], list[np.ndarray]]:
        """A row for each scenario, name and time."""
        plan, rows = self._found.plan, list[tuple[Any, ...]]()
        for scenario, outlook in ((_BASELINE, self._require_bands()), *self._found.scenarios.items()):
            expected = {f"{name}:expected": curve for name, curve in outlook.expected.items()}
            for name, curve in (outlook.columns | expected).items():
                for time, bands in zip(*curve.after(plan.last), strict=True):
                    dates = [formatters.date_of(plan, time)] if self.dates else []
                    rows.append((scenario, name, time, *dates, *bands))
        header = ["scenario", "column", "t", *(["date"] if self.dates else []), *Summary._fields]
        if not self._found.converged:
            header, rows = [*header, "converged"], [(*row, 0) for row in rows]
        return header, list(map(np.array, zip(*rows, strict=True)))

    def to_json(self, steps: bool = False) -> dict[str, Any]:
        plan = self._found.plan
        return {
            "start": plan.last,
            "end": plan.end,
            "runs": self._found.runs.count,
            "times": self.times,
            "dates": self.dates,
            "columns": self.columns,
            "expected": self.expected,
            "totals": self.totals,
            "spans": self.spans,
            "compare_from": plan.switch if plan.switches else None,
            "scenarios": self.scenarios,
            "notes": list(self.notes),
        }

    @with_model_names
    def plot(self) -> Figure:
        from kompart.render.plots.forecasts import fan

        self._require_bands()
        return fan(self._found)


def planned(
    streams: Streams,
    fitted: Sequence[str],
    forecast: When | None,
    compare: Sequence[str] | str = (),
    compare_from: When | None = None,
    show: Sequence[str] | str = (),
    method: str = "ode",
    dt: float | None = None,
) -> Plan | None:
    """To be called before the sampling, so that a misuse costs no time."""
    compare, show = ([given] if isinstance(given, str) else list(given) for given in (compare, show))
    if forecast is not None:
        return Plan(streams, fitted, forecast, method, dt, compare, compare_from, show)
    if compare or show or compare_from is not None:
        raise misuse("--compare, --compare-from and --show are for a forecast", "add one, as in --forecast 28")
    return None


def _numbers(summary: Summary) -> dict[str, float | None]:
    return {name: finite(value) for name, value in summary._asdict().items()}


def _by_time(curves: Mapping[str, Curve], plan: Plan) -> dict[str, dict[str, list[float | None]]]:
    found = {}
    for name, curve in curves.items():
        later, bands = curve.after(plan.last), np.full((len(plan.times), len(Summary._fields)), np.nan)
        bands[plan.times.searchsorted(later.times)] = later.bands
        found[name] = {key: list(map(finite, own)) for key, own in zip(Summary._fields, bands.T.tolist(), strict=True)}
    return found


def _spans(totals: Mapping[str, Total]) -> dict[str, list[float]]:
    return {name: [total.start, total.end] for name, total in totals.items()}


def _parts(outlook: Outlook, plan: Plan) -> dict[str, Any]:
    return {
        "columns": _by_time(outlook.columns, plan),
        "expected": _by_time(outlook.expected, plan),
        "totals": {name: _numbers(total) for name, total in outlook.totals.items()},
    }


def forecast_of(
    plan: Plan,
    draws: Draws,
    seed: int,
    converged: bool = True,
    predicted: Predictions | None = None,
    data_files: tuple[Path, ...] = (),
) -> Forecast:
    found, scenarios = Outlooks(plan, runs_of(plan, draws, seed), converged, predicted), {}
    for name, outlook in found.scenarios.items():
        averted = {
            column: _numbers(cases) | {"share": share and _numbers(share)}
            for column, (cases, share) in outlook.averted.items()
        }
        scenarios[name] = _parts(outlook, plan) | {"averted": averted, "averted_spans": _spans(found.compared)}
    times = plan.times.tolist()
    return Forecast(
        plan.model,
        times,
        [str(formatters.date_of(plan, time)) for time in times] if plan.moment(0) else None,
        **_parts(found.baseline or Outlook({}, {}, {}), plan),
        spans=_spans(found.ahead if found.baseline else {}),
        scenarios=scenarios,
        notes=lines(formatters.notes(found)),
        _found=found,
        _data_files=data_files,
    )
