"""The axis that shows a stream: its label, with the period of its counts, and its scale."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.units import days_in
from kompart.inference.data import Observations
from kompart.inference.streams import Streams
from kompart.render.math.plain import figure, plural
from kompart.render.plots import style
from kompart.render.words import phrase, term

_ALIKE = 0.1
"""Periods are of one length if they differ from it by less than this share, as the months do."""
_WIDE = 100
"""Lognormal data whose largest value is so many times their least would hide the small ones on a linear axis."""


def per_period(name: str, lengths: Array, data: Observations) -> str:
    """Such as "cases per week", from the periods' lengths in the model's time. The first may have been cut."""
    lengths = lengths[1:] if len(lengths) > 1 else lengths
    unit = data.model.time_unit or ("day" if data.origin else data.series.timeline.unit)
    usual = float(np.median(lengths)) if len(lengths) else 0.0
    if not unit or not usual or np.any(np.abs(lengths - usual) > _ALIKE * usual) or "per" in name.lower().split():
        return style.text(name, 30)
    period = term(unit) if usual == 1 else f"{figure(usual, 3)} {plural(unit)}"
    for word, slack in (("day", 0.0), ("week", 0.0), ("month", _ALIKE), ("year", _ALIKE / 10)):
        if np.isclose(usual * (days_in(unit) or 0), days_in(word) or 0, rtol=slack):
            period = term(word)
    return style.text(phrase("{name} per {period}").format(name=name, period=period), 30)


def stream_label(streams: Streams, position: int) -> str:
    points = streams.points
    lengths = (points.time - streams.grid[points.start])[points.stream == position]
    return per_period(streams.streams[position].name, lengths, streams.data)


def dress_for_stream(panel: Axes, streams: Streams, position: int) -> None:
    panel.set_ylabel(stream_label(streams, position))
    values = streams.points.value[streams.points.stream == position]
    values = values[values > 0]
    if streams.streams[position].family == "lognormal" and len(values) and values.max() > _WIDE * values.min():
        panel.set_yscale("log", nonpositive="mask")
