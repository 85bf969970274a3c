"""Data beside what the model predicts, and each observation's part of the log-likelihood."""

from __future__ import annotations

from matplotlib.figure import Figure

from kompart.inference.pointwise import Pointwise
from kompart.inference.streams import Streams
from kompart.render.plots import style
from kompart.render.words import phrase
from kompart.sheets.dates import spelled

_MOST_STREAMS, _MANY_POINTS = 6, 80


def pointwise(streams: Streams, found: Pointwise) -> Figure:
    points, shown = streams.points, streams.streams[:_MOST_STREAMS]
    figure, axes = style.panels(len(shown) + 1, size=(8.5, 2.6 + 2.1 * len(shown)), sharex=True)
    scatter, size = found.scatter and found.scatter(), 4 if len(points) < _MANY_POINTS else 2.5
    for position, (panel, stream) in enumerate(zip(axes, shown, strict=False)):
        own, colour = points.stream == position, style.COLOURS[position]
        times, name = points.time[own], style.text(stream.name, 30)
        panel.plot(times, points.value[own], "o", color="black", label=phrase("observed"), zorder=3, markersize=size)
        panel.plot(times, found.predicted[own], ".-", color=colour, label=phrase("predicted"), markersize=size)
        if scatter:
            ends, label = (scatter[0][own], scatter[1][own]), phrase("95% of observations")
            panel.fill_between(times, *ends, color=colour, alpha=0.15, linewidth=0, label=label)
        panel.set_ylabel(name)
        axes[-1].plot(times, found.parts[own], "o", color=colour, label=name, markersize=size)
    style.legend_beside(axes[0])
    if len(shown) > 1:
        style.legend_beside(axes[-1])
    title = style.text(streams.model.title)
    if len(shown) < len(streams.streams):
        title = phrase("{title} (the first {count} of {all} series)").format(
            title=title, count=len(shown), all=len(streams.streams)
        )
    axes[0].set_title(title)
    axes[-1].set_ylabel(phrase("log-likelihood"))
    label, origin = style.time_label(streams.model.structure), streams.data.origin
    axes[-1].set_xlabel(phrase("{time} after {date}").format(time=label, date=spelled(origin)) if origin else label)
    return figure
