"""Data with the fitted curves and their bands."""

from __future__ import annotations

from matplotlib.figure import Figure

from kompart.inference.estimates import Fitting
from kompart.render.plots import style
from kompart.sheets.series import spelled


def fitted(found: Fitting) -> Figure:
    data, colour = found.data, style.COLOURS[0]
    figure, axes = style.panels(len(data.texts), size=(8, 1.8 + 2.5 * len(data.texts)), sharex=True)
    for panel, name, values in zip(axes, data.texts, data.values, strict=True):
        band = found.band(name)
        panel.plot(
            data.times, values, "o", color="black", markersize=4 if len(values) < 80 else 2.5, label="data", zorder=3
        )
        panel.plot(band.times, band.curve, label="fit", **style.line_style(0))
        panel.fill_between(band.times, *band.likely, color=colour, alpha=0.35, linewidth=0, label="95% band of the fit")
        panel.fill_between(
            band.times, *band.scatter, color=colour, alpha=0.12, linewidth=0, label="95% of observations"
        )
        panel.set_ylabel(style.text(name, 30))
    style.legend_beside(axes[0])
    axes[0].set_title(style.text(data.model.title))
    axes[-1].set_xlabel(
        style.time_label(data.model.structure) + (f" after {spelled(data.origin)}" if data.origin else "")
    )
    return figure
