"""Data with the fitted curves and their bands."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.figure import Figure

from kompart.inference.estimates import Fitting
from kompart.inference.line_fits import LineFitting
from kompart.render.plots import style
from kompart.render.plots.periods import per_period, stream_label
from kompart.render.words import phrase
from kompart.sheets.dates import spelled
from kompart.translation.catalogue import translated

_MOST_IN_ONE_COLUMN, _MOST_PANELS = 4, 36


def _label(found: Fitting, name: str) -> str:
    data = found.data
    if isinstance(found, LineFitting):
        return stream_label(found.streams, list(data.texts).index(name))
    return per_period(name, np.diff(data.grid), data) if name in data.incidences else style.text(name, 30)


def fitted(found: Fitting) -> Figure:
    data, colour = found.data, style.COLOURS[0]
    count = min(len(data.texts), _MOST_PANELS)
    columns = 1 if count <= _MOST_IN_ONE_COLUMN else 3
    rows = math.ceil(count / columns)
    figure, axes = style.panels(rows, columns, size=(5 + 3 * columns, 1.8 + 2.5 * rows), sharex=columns == 1)
    for spare in axes[count:]:
        spare.remove()
    for panel, name, values in zip(axes[:count], data.texts, data.values, strict=False):
        band = found.band(name)
        panel.plot(
            data.times,
            values,
            "o",
            color="black",
            markersize=4 if len(values) < 80 else 2.5,
            label=phrase("data"),
            zorder=3,
        )
        panel.plot(band.times, band.curve, label=phrase("fit"), **style.line_style(0))
        panel.fill_between(
            band.times, *band.likely, color=colour, alpha=0.35, linewidth=0, label=phrase("95% band of the fit")
        )
        panel.fill_between(
            band.times, *band.scatter, color=colour, alpha=0.12, linewidth=0, label=phrase("95% of observations")
        )
        panel.set_ylabel(_label(found, name))
    style.legend_beside(axes[columns - 1])
    shown = f" (the first {count} of {len(data.texts)} series)" if count < len(data.texts) else ""
    axes[columns // 2].set_title(style.text(data.model.title) + translated(shown))
    for panel in axes[count - columns : count]:
        panel.set_xlabel(
            style.time_label(data.model.structure)
            + (translated(f" after {spelled(data.origin)}") if data.origin else "")
        )
    return figure
