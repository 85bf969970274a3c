"""Time courses and orbits."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from kompart.analysis.observables import Headers
from kompart.analysis.roles import find_roles
from kompart.analysis.traces import Trace
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import EFFECTIVE
from kompart.compiler.expressions.operators import ACCUMULATIONS
from kompart.compiler.indices import Index
from kompart.compiler.model import Model
from kompart.diagnostics import ModelError
from kompart.render.formatters.runs import Pick, column, shown_picks, summed
from kompart.render.plots import style
from kompart.render.words import phrase

_SCALE_GAP = 40
"""A curve this many times lower than the highest in its panel would lie flat on the axis."""
_MOST_PANELS = 3
_MOST_POPULATIONS = 4
"""Any more share the last panel."""
_MOST_IN_LEGEND = 16
_MOST_LINES = 1200
_NEARLY_ONE = 0.02
"""Initial proportions are often rounded, or have a few infected on top of a total of 1."""
_LEAST_SPAN = 1e-300
"""Keeps a coordinate that never moves from dividing by zero."""
_SHORTEST_ORBIT = 0.05
"""As a share of the plot. A shorter one has no room for an arrowhead."""


def _is_effective(model: Model, header: str) -> bool:
    return header.strip() in (EFFECTIVE.name, "R_t") and not model.names.find(header.strip())


def column_label(model: Model, header: str) -> str:
    if name := model.names.find(header.strip()):
        return style.described(model.structure, name)
    return r"$\mathcal{R}_t$" if _is_effective(model, header) else style.text(header, 30)


def title(model: Model, width: int = 60) -> str:
    return style.text(": ".join(filter(None, (model.title, model.scenario))), width)


def _draw(panel: Axes, trace: Trace, pick: Pick, label: str, number: int) -> None:
    look = style.line_style(number)
    panel.plot(trace.times, pick(trace.table), label=label, **look)
    if trace.band:
        low, high = map(pick, trace.band)
        panel.fill_between(trace.times, low, high, color=look["color"], alpha=0.2, linewidth=0)
    panel.margins(x=0)


def _mark_threshold(model: Model, panel: Axes, header: str) -> None:
    if _is_effective(model, header):
        panel.axhline(1, color="black", linewidth=0.8, linestyle="--")


def time_courses(model: Model, headers: Headers, trace: Trace, caption: str = "") -> Figure:
    if any(headers.axes.values()):
        return _by_strata(model, headers, trace, caption)
    low, high = trace.band or (trace.table, trace.table)
    columns = {header: headers.select(high, header) for header in headers.axes}
    alike = [population for kind in _by_kind(model, columns) for population in by_population(model, kind)]
    groups = [group for curves in alike for group in _by_scale(curves, max(2, _MOST_PANELS + 1 - len(alike)))]
    figure, axes = style.panels(len(groups), size=(7.5, 2.4 + 1.8 * len(groups)), sharex=True)
    for panel, group in zip(axes, groups, strict=True):
        for header in group:
            pick = partial(headers.select, header=header)
            _draw(panel, trace, pick, column_label(model, header), list(columns).index(header))
            _mark_threshold(model, panel, header)
        panel.set_ylabel(quantity(model, group, {header: headers.select(trace.table, header) for header in columns}))
        if not any(np.any(headers.select(low, header) < 0) for header in group):
            panel.set_ylim(bottom=0)
        if len(group) <= _MOST_IN_LEGEND and panel.get_ylabel() != column_label(model, group[0]):
            style.legend_beside(panel)
    axes[0].set_title(title(model))
    axes[-1].set_xlabel("\n".join(filter(None, (style.time_label(model.structure), caption))))
    return figure


def _label_panel(model: Model, panel: Axes, header: str, suffix: str = "") -> None:
    heading = column_label(model, header) + style.text(suffix)
    measure = quantity(model, [header], {header: np.array(panel.dataLim.y1)})
    panel.set_title("" if heading == measure else heading, fontsize=10)
    panel.set(xlabel=style.time_label(model.structure), ylabel=measure)
    _mark_threshold(model, panel, header)


def _adds_up(model: Model, header: str) -> bool:
    """Whether a sum over its strata means something, as that of a prevalence does not."""
    if call := re.fullmatch(r"(\w+)\(\w+\)", header.strip()):
        return call[1] in ACCUMULATIONS
    return model.names.find(header.strip()) in (*model.compartments, *model.structure.stages)


def has_bands(model: Model, headers: Headers) -> bool:
    """Whether any of an ensemble's time courses has few enough strata for that, or is drawn as their sum."""
    shapes = headers.packing.shapes
    return any(math.prod(shapes[header]) <= len(style.COLOURS) or _adds_up(model, header) for header in shapes)


def _by_strata(model: Model, headers: Headers, trace: Trace, caption: str) -> Figure:
    """A panel for each compartment. Few strata get a colour each; many are coloured by their first index."""
    figure, axes = style.grid_of(len(headers.axes))
    keys: dict[tuple[Index, ...], list[Axes]] = {}
    for panel, (header, indices) in zip(axes, headers.axes.items(), strict=True):
        part, times = headers.packing.part(header), trace.times
        own, strata = trace.table[:, part], part.stop - part.start
        if trace.band and strata > len(style.COLOURS) and _adds_up(model, header):
            # Each small stratum can have a median of 0 while the infection goes on in nearly every run.
            name, pick = summed(headers, header)
            _draw(panel, trace, pick, "", 0)
            _label_panel(model, panel, header, name.removeprefix(header))
            continue
        if strata <= len(style.COLOURS):
            for number, labels in enumerate(product(*(index.labels for index in indices))):
                _draw(panel, trace, column(part.start + number), style.text(", ".join(labels)), number)
        else:
            chosen, rows = np.arange(strata)[:: -(-strata // _MOST_LINES)], slice(None, None, -(-len(times) // 1500))
            lines = [np.column_stack([times[rows], own[rows, i]]) for i in chosen]
            colours = colormaps["viridis"](chosen // (strata // len(indices[0])) / max(1, len(indices[0]) - 1))
            panel.add_collection(
                LineCollection(lines, colors=colours, linewidths=1.1 if strata < 40 else 0.5, rasterized=strata > 200)
            )
            panel.margins(x=0)
        _label_panel(model, panel, header)
        keys.setdefault(indices if strata <= len(style.COLOURS) else indices[:1] * 2, []).append(panel)
    _label_alike(axes)
    for indices, its_panels in keys.items():
        _add_key(figure, indices, its_panels, is_only=len(keys.keys() - {()}) == 1)
    figure.suptitle(title(model), fontsize=11)
    _add_caption(figure, caption)
    return figure


def _add_caption(figure: Figure, caption: str) -> None:
    """The layout keeps room for one thing below the panels, so a legend there carries the caption."""
    wrapped = style.text(caption, int(12 * figure.get_figwidth()))
    if caption and figure.legends:
        figure.legends[0].set_title(wrapped)
    elif caption:
        figure.supxlabel(wrapped, fontsize=10)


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


def compared(model: Model, headers: Headers, scenarios: Mapping[str, Trace], caption: str) -> Figure:
    shown = list(shown_picks(headers, 8))
    figure, axes = style.grid_of(len(shown))
    for panel, (header, name, pick) in zip(axes, shown, strict=True):
        for number, (scenario, trace) in enumerate(scenarios.items()):
            _draw(panel, trace, pick, style.text(scenario), number)
        _label_panel(model, panel, header, name.removeprefix(header))
    _label_alike(axes)
    handles = list(axes[0].lines)[: len(scenarios)]
    figure.legend(
        handles, [str(line.get_label()) for line in handles], loc="outside lower center", ncols=4, frameon=False
    )
    figure.suptitle(style.text(model.title))
    _add_caption(figure, caption)
    return figure


def _by_kind(model: Model, columns: Mapping[str, Array]) -> list[dict[str, Array]]:
    """Rt and the parameters are not amounts, so they share no axis with those."""
    kinds: dict[tuple[bool, bool], dict[str, Array]] = {}
    for header, values in columns.items():
        is_parameter = model.names.find(header.strip()) in model.structure.parameters
        kinds.setdefault((is_parameter, _is_effective(model, header)), {})[header] = values
    return list(kinds.values())


def by_population(model: Model, columns: Mapping[str, Array]) -> list[dict[str, Array]]:
    """Hosts, vectors and a reservoir count different things, so each has an axis of its own."""
    try:
        populations = find_roles(model).populations
    except ModelError:
        return [dict(columns)]
    place = {name: number for number, population in enumerate(populations) for name in population}
    groups: dict[int | None, dict[str, Array]] = {}
    for header, values in columns.items():
        groups.setdefault(place.get(model.names.find(header.strip()) or ""), {})[header] = values
    own = list(groups.values())
    own, others = own[: _MOST_POPULATIONS - 1], own[_MOST_POPULATIONS - 1 :]
    return [*own, {header: values for group in others for header, values in group.items()}] if others else own


def _by_scale(columns: Mapping[str, Array], most: int) -> list[list[str]]:
    peaks = {header: np.abs(values[np.isfinite(values)]).max(initial=0) for header, values in columns.items()}
    groups: list[list[str]] = []
    for header in sorted(peaks, key=peaks.__getitem__, reverse=True):
        if not groups or (0 < peaks[header] * _SCALE_GAP < peaks[groups[-1][0]] and len(groups) < most):
            groups.append([])
        groups[-1].append(header)
    return [[header for header in columns if header in group] for group in groups]


def quantity(model: Model, headers: list[str], columns: Mapping[str, Array]) -> str:
    names = [model.names.find(header.strip()) or "" for header in headers]
    if not set(names) <= set(model.compartments):
        return column_label(model, headers[0]) if len(headers) == 1 else phrase("Value")
    units = {model.structure.quantities[name].unit for name in names}
    if len(units) == 1 and "" not in units:
        return f"{phrase('Size')} ({style.text(units.pop())})"
    total = sum(np.sum(model.valuation.numbers[name]) for name in model.compartments)
    if not abs(total - 1) < _NEARLY_ONE:
        return phrase("Size")
    sizes = {h: values for h, values in columns.items() if model.names.find(h.strip()) in model.compartments}
    totals = (sum(group.values()) for group in by_population(model, sizes) if not group.keys().isdisjoint(headers))
    return phrase("Proportion") if all(np.max(each) < 1 + _NEARLY_ONE for each in totals) else phrase("Size")


def _label_alike(axes: Sequence[Axes]) -> None:
    """If one compartment is no proportion, the others are none either."""
    if any(panel.get_ylabel() == phrase("Size") for panel in axes):
        for panel in axes:
            if panel.get_ylabel() == phrase("Proportion"):
                panel.set_ylabel(phrase("Size"))


def orbits(model: Model, names: Sequence[str], runs: Sequence[Array]) -> Figure:
    """The first run is the model's own. Each has a row for each of the two or three names."""
    if len(names) == 3:
        figure, panel = style.panel_in_3d()
    else:
        figure, [panel] = style.panels(size=(7, 4.6))
    spans = np.ptp(np.hstack(runs), axis=1)[:, None] + _LEAST_SPAN
    for number, run in reversed(list(enumerate(runs))):
        look = style.line_style(0) if number == 0 else {"color": "#707070", "linewidth": 0.8}
        panel.plot(*run, label=(phrase("orbit"), phrase("from other starts"), None)[min(number, 2)], **look)
        travelled = np.cumsum(np.linalg.norm(np.diff(run / spans), axis=0))
        if len(names) == 2 and len(travelled) > 1 and travelled[-1] > _SHORTEST_ORBIT:
            at = int(np.searchsorted(travelled, 0.4 * travelled[-1]))
            head = {"arrowstyle": "-|>", "color": look["color"], "mutation_scale": 13, "shrinkA": 0, "shrinkB": 0}
            panel.annotate("", tuple(run[:, at + 1]), tuple(run[:, at]), arrowprops=head)
    panel.plot(*runs[0][:, :1], "o", color=style.COLOURS[0], markerfacecolor="white", label=phrase("start"))
    panel.plot(*runs[0][:, -1:], "o", color=style.COLOURS[2], label=phrase("end"))
    labels = {f"{axis}label": style.described(model.structure, name) for axis, name in zip("xyz", names, strict=False)}
    panel.set(**labels)
    if len(names) == 3:
        figure.suptitle(title(model))
        figure.legend(loc="lower center", ncols=4, frameon=False)
    else:
        panel.set_title(title(model))
        style.legend_beside(panel)
    return figure
