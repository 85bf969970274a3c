"""Time courses and orbits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from kompart.analysis.readings import Headers
from kompart.compiler.indices import Index
from kompart.compiler.model import Model
from kompart.compiler.numeric import Array
from kompart.render.accounts.runs import shown_curves
from kompart.render.plots import style
from kompart.render.words import phrase

_SCALE_GAP = 40
"""A curve this many times lower than the highest in its panel would lie flat on the axis."""
_MOST_PANELS = 3
_MOST_IN_LEGEND = 16
_MOST_LINES = 1200


def column_label(model: Model, header: str) -> str:
    name = model.names.find(header.strip())
    return style.described(model.structure, name) if name else style.text(header, 30)


def title(model: Model, width: int = 60) -> str:
    return style.text(": ".join(filter(None, (model.title, model.scenario))), width)


Curves = Mapping[str, Array]
"""Tables by time and flat column: "q50", and for an ensemble also "q05" and "q95"."""


def _draw(panel: Axes, times: Array, curves: Mapping[str, Array], label: str, number: int) -> None:
    look = style.line_style(number)
    panel.plot(times, curves["q50"], label=label, **look)
    if "q05" in curves:
        panel.fill_between(times, curves["q05"], curves["q95"], color=look["color"], alpha=0.2, linewidth=0)
    panel.margins(x=0)


def time_courses(model: Model, times: Array, headers: Headers, curves: Curves, caption: str = "") -> Figure:
    if any(headers.axes.values()):
        return _by_strata(model, times, headers, curves, caption)
    columns = {header: headers.select(curves.get("q95", curves["q50"]), header) for header in headers.axes}
    groups = _by_scale(columns)
    figure, axes = style.panels(len(groups), size=(7.5, 2.4 + 1.8 * len(groups)), sharex=True)
    for panel, group in zip(axes, groups, strict=True):
        for header in group:
            own = {name: headers.select(table, header) for name, table in curves.items()}
            _draw(panel, times, own, column_label(model, header), list(columns).index(header))
        panel.set_ylabel(_quantity(model, group, columns))
        if not any(np.any(headers.select(curves.get("q05", curves["q50"]), header) < 0) for header in group):
            panel.set_ylim(bottom=0)
        if len(group) <= _MOST_IN_LEGEND:
            style.legend_beside(panel)
    axes[0].set_title(title(model))
    axes[-1].set_xlabel("\n".join(filter(None, (style.time_label(model.structure), caption))))
    return figure


def _by_strata(model: Model, times: Array, headers: Headers, curves: Curves, caption: str) -> Figure:
    """A panel for each compartment. Few strata get a colour each; many are coloured by their first index."""
    figure, axes = style.grid_of(len(headers.axes))
    keys: dict[tuple[Index, ...], list[Axes]] = {}
    for panel, (header, indices) in zip(axes, headers.axes.items(), strict=True):
        own = {name: table[:, headers.packing.part(header)] for name, table in curves.items()}
        strata = own["q50"].shape[1]
        if strata <= len(style.COLOURS):
            for number, labels in enumerate(product(*(index.labels for index in indices))):
                _draw(
                    panel,
                    times,
                    {name: table[:, number] for name, table in own.items()},
                    style.text(", ".join(labels)),
                    number,
                )
        else:
            chosen, rows = np.arange(strata)[:: -(-strata // _MOST_LINES)], slice(None, None, -(-len(times) // 1500))
            lines = [np.column_stack([times[rows], own["q50"][rows, i]]) for i in chosen]
            colours = colormaps["viridis"](chosen // (strata // len(indices[0])) / max(1, len(indices[0]) - 1))
            panel.add_collection(
                LineCollection(lines, colors=colours, linewidths=1.1 if strata < 40 else 0.5, rasterized=strata > 200)
            )
            panel.margins(x=0)
        panel.set_title(column_label(model, header), fontsize=10)
        panel.set(xlabel=style.time_label(model.structure), ylabel=_quantity(model, [header], {header: own["q50"]}))
        keys.setdefault(indices if strata <= len(style.COLOURS) else indices[:1] * 2, []).append(panel)
    for indices, its_panels in keys.items():
        _add_key(figure, indices, its_panels, is_only=len(keys.keys() - {()}) == 1)
    wrapped = style.text(caption, int(10 * figure.get_figwidth()))
    figure.suptitle("\n".join(filter(None, (title(model), wrapped))), fontsize=11)
    return figure


def _add_key(figure: Figure, indices: tuple[Index, ...], panels: list[Axes], is_only: bool) -> None:
    if not indices:
        return
    if panels[0].lines and is_only:
        figure.legend(handles=list(panels[0].lines), loc="outside lower center", ncols=4, frameon=False)
    elif panels[0].lines:
        panels[0].legend(frameon=False, fontsize=8)
    else:
        labels = indices[0].labels
        bar = figure.colorbar(ScalarMappable(Normalize(0, max(1, len(labels) - 1)), "viridis"), ax=panels, shrink=0.8)
        ticks = range(0, len(labels), -(-len(labels) // 10))
        bar.set_ticks(ticks, labels=[style.text(labels[tick]) for tick in ticks])
        bar.set_label(style.text(indices[0].name))


def compared(model: Model, times: Array, headers: Headers, scenarios: Mapping[str, Curves]) -> Figure:
    names = [(header, name) for header, name, _ in shown_curves(headers, next(iter(scenarios.values()))["q50"], 8)]
    figure, axes = style.grid_of(len(names))
    for number, (scenario, curves) in enumerate(scenarios.items()):
        shown = {key: [curve for *_, curve in shown_curves(headers, table, 8)] for key, table in curves.items()}
        for position, panel in enumerate(axes):
            _draw(panel, times, {key: found[position] for key, found in shown.items()}, style.text(scenario), number)
    for panel, (header, name) in zip(axes, names, strict=True):
        panel.set_title(column_label(model, header) + style.text(name.removeprefix(header)), fontsize=10)
        panel.set(
            xlabel=style.time_label(model.structure),
            ylabel=_quantity(model, [header], {header: np.array(panel.get_ylim())}),
        )
    handles = list(axes[0].lines)
    figure.legend(
        handles, [str(line.get_label()) for line in handles], loc="outside lower center", ncols=4, frameon=False
    )
    figure.suptitle(style.text(model.title))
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
        return style.text(headers[0], 30) if len(headers) == 1 else phrase("Value")
    units = {model.structure.quantities[name].unit for name in names}
    if len(units) == 1 and "" not in units:
        return f"{phrase('Size')} ({style.text(units.pop())})"
    total = sum(np.sum(model.valuation.numbers[name]) for name in model.compartments)
    return (
        phrase("Proportion")
        if abs(total - 1) < 0.02 and all(np.max(columns[h]) < 1.02 for h in headers)
        else phrase("Size")
    )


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
