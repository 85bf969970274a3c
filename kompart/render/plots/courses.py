"""Time courses and orbits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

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


def title(model: Model, width: int = 60) -> str:
    return style.text(": ".join(filter(None, (model.title, model.scenario))), width)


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


def orbits(model: Model, names: Sequence[str], runs: Sequence[Array]) -> Figure:
    """The first run is the model's own. Each has a row for each of the two or three names."""
    if len(names) == 3:
        figure = Figure(figsize=(6.5, 5.4), layout="constrained")
        panel = figure.add_subplot(projection="3d")
    else:
        figure, [panel] = style.panels(size=(7, 4.6))
    spans = np.ptp(np.hstack(runs), axis=1)[:, None] + 1e-300
    for number, run in reversed(list(enumerate(runs))):
        look = style.line_style(0) if number == 0 else {"color": "#9a9a9a", "linewidth": 0.8}
        panel.plot(*run, label=("orbit", "from other starts", None)[min(number, 2)], **look)
        travelled = np.cumsum(np.linalg.norm(np.diff(run / spans), axis=0))
        if len(names) == 2 and len(travelled) > 1 and travelled[-1] > 0.05:
            at = int(np.searchsorted(travelled, 0.4 * travelled[-1]))
            head = {"arrowstyle": "-|>", "color": look["color"], "mutation_scale": 13, "shrinkA": 0, "shrinkB": 0}
            panel.annotate("", tuple(run[:, at + 1]), tuple(run[:, at]), arrowprops=head)
    panel.plot(*runs[0][:, :1], "o", color=style.COLOURS[0], markerfacecolor="white", label="start")
    panel.plot(*runs[0][:, -1:], "o", color=style.COLOURS[2], label="end")
    labels = {f"{axis}label": style.described(model.structure, name) for axis, name in zip("xyz", names, strict=False)}
    panel.set(title=title(model), **labels)
    style.legend_beside(panel)
    return figure
