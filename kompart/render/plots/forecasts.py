"""The data, the fit and the bands of a forecast, with each scenario beside the baseline."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kompart.inference.forecasting.outlook import Curve, Outlooks
from kompart.render.formatters.forecasts import MOST_COLUMNS, date_of
from kompart.render.plots import style
from kompart.render.plots.periods import dress_for_stream
from kompart.render.words import phrase

_MANY_POINTS = 80


def _band(panel: Axes, curve: Curve, ends: tuple[int, int], colour: str, alpha: float, label: str) -> None:
    low, high = curve.bands[:, ends].T
    if len(curve.times) == 1:
        panel.vlines(curve.times, low, high, color=colour, alpha=alpha, linewidth=10, label=label)
    else:
        panel.fill_between(curve.times, low, high, color=colour, alpha=alpha, linewidth=0, label=label)


def _outline(panel: Axes, curve: Curve, colour: str, label: str) -> None:
    """Of a 95% band. Filled, it would mix with the colour of the baseline's."""
    marker = "_" if len(curve.times) == 1 else ""
    lines = panel.plot(curve.times, curve.bands[:, (1, 5)], color=colour, linestyle="--", linewidth=1, marker=marker)
    lines[0].set_label(label)


def _median(panel: Axes, curve: Curve, number: int, label: str) -> None:
    marker = "o" if len(curve.times) == 1 else ""
    panel.plot(curve.times, curve.bands[:, 3], marker=marker, label=label, **style.line_style(number))


def _panel(panel: Axes, found: Outlooks, name: str) -> None:
    assert found.baseline is not None
    plan, curve = found.plan, found.baseline.columns[name]
    if name in found.baseline.expected:
        points = plan.streams.points
        own = points.stream == list(found.baseline.expected).index(name)
        size = 4 if own.sum() < _MANY_POINTS else 2.5
        label = phrase("observed")
        panel.plot(points.time[own], points.value[own], "o", color="black", markersize=size, label=label, zorder=3)
        if plan.method != "ode" and found.predicted:
            own = own[: found.predicted.observations.shape[1]]
            times, (low, middle, high) = points.time[: len(own)][own], found.predicted.observations[:, own]
            label = phrase("predicted from the earlier data")
            panel.plot(times, middle, color="grey", linewidth=1.4, label=label)
            panel.fill_between(times, low, high, color="grey", alpha=0.15, linewidth=0)
    _median(panel, curve, 0, phrase("median"))
    _band(panel, curve, (2, 4), style.COLOURS[0], 0.3, phrase("50% interval"))
    _band(panel, curve, (1, 5), style.COLOURS[0], 0.13, phrase("95% interval"))
    for number, (scenario, outlook) in enumerate(found.scenarios.items(), 1):
        whole = outlook.columns[name]
        first = max(0, int(np.searchsorted(whole.times, plan.switch, "right")) - 1)
        later = Curve(whole.times[first:], whole.bands[first:])
        _median(panel, later, number, style.text(phrase("scenario {name}").format(name=scenario), 30))
        words = style.text(phrase("95% interval of {name}").format(name=scenario), 30)
        _outline(panel, later, style.line_style(number)["color"], words)
    panel.axvline(plan.last, color="grey", linestyle=":", linewidth=1.2, label=phrase("last observation"))
    observed = list(found.baseline.expected)
    if name in observed:
        dress_for_stream(panel, plan.streams, observed.index(name))
    else:
        panel.set_ylabel(style.text(name, 30))


def names(found: Outlooks) -> list[str]:
    """Of the panels."""
    return (
        [*list(found.baseline.expected)[:MOST_COLUMNS], *found.plan.outputs.shown[:MOST_COLUMNS]]
        if found.baseline
        else []
    )


def draw(axes: Sequence[Axes], found: Outlooks, across: int = 1) -> None:
    plan = found.plan
    for panel, name in zip(axes, names(found), strict=True):
        _panel(panel, found, name)
    label, origin = style.time_label(plan.model.structure), date_of(plan, 0)
    for panel in axes[-across:]:
        panel.set_xlabel(phrase("{time} after {date}").format(time=label, date=origin) if origin else label)


def fan(found: Outlooks) -> Figure:
    count = len(names(found))
    figure, axes = style.panels(count, size=(8.5, 1.8 + 2.4 * count), sharex=True)
    draw(axes, found)
    style.legend_beside(axes[0])
    title = [style.text(found.plan.model.title), "" if found.converged else phrase("NOT CONVERGED")]
    figure.suptitle(": ".join(filter(None, title)))
    return figure
