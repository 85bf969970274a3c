"""Time courses."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from kompart.compiler.model import Model
from kompart.compiler.numeric import Array
from kompart.render.plots import style

_SCALE_GAP = 40
"""A curve this many times lower than the highest in its panel would lie flat on the axis."""
_MOST_PANELS = 3
_MOST_IN_LEGEND = 16


def column_label(model: Model, header: str) -> str:
    name = model.names.find(header.strip())
    return style.described(model.structure, name) if name else style.text(header, 30)


def title(model: Model) -> str:
    return style.text(": ".join(filter(None, (model.title, model.scenario))))


def time_courses(model: Model, times: Array, columns: Mapping[str, Array]) -> Figure:
    groups = _by_scale(columns)
    figure, axes = style.panels(len(groups), size=(7.5, 2.4 + 1.8 * len(groups)), sharex=True)
    numbers = {header: number for number, header in enumerate(columns)}
    for panel, group in zip(axes, groups, strict=True):
        for header in group:
            panel.plot(times, columns[header], label=column_label(model, header), **style.line_style(numbers[header]))
        panel.set_ylabel(_quantity(model, group, columns))
        panel.margins(x=0)
        if not any(np.any(columns[header] < 0) for header in group):
            panel.set_ylim(bottom=0)
        if len(group) <= _MOST_IN_LEGEND:
            style.legend_beside(panel)
    axes[0].set_title(title(model))
    axes[-1].set_xlabel(style.time_label(model.structure))
    return figure


def _by_scale(columns: Mapping[str, Array]) -> list[list[str]]:
    peaks = {header: np.abs(values[np.isfinite(values)]).max(initial=0) for header, values in columns.items()}
    groups: list[list[str]] = []
    for header in sorted(peaks, key=peaks.__getitem__, reverse=True):
        if not groups or (0 < peaks[header] * _SCALE_GAP < peaks[groups[-1][0]] and len(groups) < _MOST_PANELS):
            groups.append([])
        groups[-1].append(header)
    return [[header for header in columns if header in group] for group in groups]


def _quantity(model: Model, headers: list[str], columns: Mapping[str, Array]) -> str:
    names = [model.names.find(header.strip()) or "" for header in headers]
    if not set(names) <= set(model.compartments):
        return style.text(headers[0], 30) if len(headers) == 1 else "Value"
    units = {model.structure.quantities[name].unit for name in names}
    if len(units) == 1 and "" not in units:
        return f"Size ({style.text(units.pop())})"
    total = sum(model.valuation.numbers[name] for name in model.compartments)
    return "Proportion" if abs(total - 1) < 0.02 and all(np.max(columns[h]) < 1.02 for h in headers) else "Size"
