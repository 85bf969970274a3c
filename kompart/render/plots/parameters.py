"""Figures over parameters: tornados, overlaid runs, maps of R0 and bifurcation diagrams."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize, TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from kompart.compiler.expressions.evaluate import Array, Evaluator
from kompart.compiler.expressions.nodes import Expression, Symbol
from kompart.compiler.model import Model
from kompart.render.diagram.markup import visible_length
from kompart.render.math.plain import figure as figure_of
from kompart.render.plots import style
from kompart.render.plots.courses import title
from kompart.render.words import phrase, term, with_decimal_mark

if TYPE_CHECKING:
    from kompart.analysis.bifurcation.diagram import BifurcationDiagram

R0 = r"$\mathcal{R}_0$"
_MARKERS = {"transcritical": "o", "fold": "s", "hopf": "D"}
_MOST_BARS = 40
_LETTER = 0.11
"""In inches, for a letter of a parameter's name."""
_FAINTEST = 1e-6
"""Against the largest value of a map. More decades than six would leave too few colours for each."""
_SLIVER = 0.01
"""A branch that runs off to infinity does so within this share of the range, which does not set the axis."""


def tornado(
    model: Model,
    columns: Mapping[str, Mapping[str, float | None]],
    label: str,
    noise: float = 0,
    described: bool = True,
) -> Figure:
    """One panel for each column, with the parameters in the order of the first."""
    names = list(next(iter(columns.values())))[:_MOST_BARS]
    size = (
        (4.2 + 2.8 * len(columns), 1.4 + 0.36 * len(names))
        if described
        else (min(8.5, 3 + 2.5 * len(columns)), 0.9 + 0.21 * len(names))
    )
    figure, axes = style.panels(1, len(columns), size, sharey=True)
    longest = max((abs(values[name] or 0) for values in columns.values() for name in names), default=0)
    if noise:
        longest = max(1.0, longest)
    reach = 1.45 * longest or 1
    for panel, (heading, values) in zip(axes, columns.items(), strict=True):
        lengths = [values[name] or 0.0 for name in names]
        bars = panel.barh(
            range(len(names)), lengths, color=[style.COLOURS[2 if v > 0 else 0] for v in lengths], height=0.65
        )
        panel.bar_label(bars, list(map(_bar_label, lengths)), padding=3, fontsize=8)
        panel.axvline(0, color="black", linewidth=0.8)
        if noise:
            panel.axvspan(-noise, noise, color="#00000018", linewidth=0)
        panel.set(xlim=(-reach, reach), xlabel=label, title=heading)
        panel.grid(axis="y", visible=False)
    labels = [style.described(model.structure, n, 40) if described else style.mathematics(Symbol(n)) for n in names]
    axes[0].set_yticks(range(len(names)), labels, fontsize=9 if described else 11)
    axes[0].invert_yaxis()
    if not described:
        axes[0].set_ylim(len(names) - 0.4, -0.6)
        longest_name = max(visible_length(Symbol(name)) for name in names)
        left = min(size[0] / 2, 0.35 + _LETTER * longest_name)
        style.set_margins(figure, left, top=0.35 if len(columns) > 1 else 0.1, between=(0.25, 0))
    return figure


def _bar_label(length: float) -> str:
    """One too short for three decimals must not read as zero."""
    digits = f"{length:+.3f}" if round(length, 3) or not length else f"{length:+.1g}"
    return with_decimal_mark(digits).replace("-", "−")


def overlaid(model: Model, parameter: str, values: Array, times: Array, courses: Mapping[str, Array]) -> Figure:
    figure, axes = style.grid_of(len(courses))
    scale = ScalarMappable(Normalize(values.min(), values.max()), colormaps["viridis"])
    few = len(values) <= len(style.COLOURS)
    name = style.mathematics(Symbol(parameter))
    for panel, (compartment, curves) in zip(axes, courses.items(), strict=True):
        for number, (value, curve) in enumerate(zip(values, curves, strict=True)):
            look = style.line_style(number) if few else {"color": scale.to_rgba(value), "linewidth": 1}
            panel.plot(times, curve, label=f"{name} = {figure_of(value, 4)}", **look)
        panel.set_title(style.described(model.structure, compartment), fontsize=10)
        panel.set(xlabel=style.time_label(model.structure), ylabel=style.mathematics(Symbol(compartment)))
        panel.margins(x=0)
    if few:
        figure.legend(handles=list(axes[0].lines), loc="outside lower center", ncols=min(4, len(values)), frameon=False)
    else:
        figure.colorbar(scale, ax=axes, label=style.described(model.structure, parameter, 50), shrink=0.8)
    figure.suptitle(title(model))
    return figure


def r0_curve(model: Model, parameter: str, values: Array, numbers: Array) -> Figure:
    figure, [panel] = style.panels(size=(6, 4))
    order = np.argsort(values)
    panel.plot(values[order], numbers[order], marker="o" if len(values) < 15 else "", **style.line_style(0))
    panel.axhline(1, color="black", linewidth=0.8, linestyle="--")
    panel.set(xlabel=style.described(model.structure, parameter, 60), ylabel=R0, title=title(model))
    return figure


def r0_map(model: Model, axes: Mapping[str, Array], numbers: Array) -> Figure:
    xs, ys, grid = _in_order(axes, numbers)
    figure, [panel] = style.panels(size=(6.6, 4.8))
    known = grid[np.isfinite(grid)]
    # R0 can soar in one corner, which must not take all the colours.
    top = max(1.5, float(np.percentile(known, 97))) if known.size else 2
    levels = np.concatenate([np.linspace(0, 1, 41), np.linspace(1, top, 41)[1:]])
    norm = TwoSlopeNorm(1, 0, top)
    panel.contourf(xs, ys, np.minimum(grid, top), levels, cmap="RdBu_r", norm=norm).set_edgecolor("face")
    bar = figure.colorbar(
        ScalarMappable(norm, "RdBu_r"), ax=panel, label=R0, extend="max" if np.any(known > top) else "neither"
    )
    bar.ax.set_yscale("function", functions=(norm, norm.inverse))
    bar.set_ticks([0, 0.5, 1, *(tick for tick in style.round_values(1, top) if 1 + 0.1 * (top - 1) < tick <= top)])
    if known.size and known.min() < 1 < known.max():
        panel.clabel(panel.contour(xs, ys, grid, [1], colors="black", linewidths=1.6), fmt={1: f"{R0} = 1"})
    _label_map(panel, model, axes, title(model))
    return figure


def outcome_maps(model: Model, axes: Mapping[str, Array], outcomes: Mapping[str, Array]) -> Figure:
    """A panel for each of the outcomes, which go by their headings."""
    figure, panels = style.grid_of(len(outcomes), width=4.8)
    for panel, (heading, numbers) in zip(panels, outcomes.items(), strict=True):
        xs, ys, grid = _in_order(axes, numbers)
        mesh = panel.pcolormesh(xs, ys, grid, shading="nearest", norm=_colour_scale(grid), rasterized=True)
        figure.colorbar(mesh, ax=panel, extend="min" if np.any(grid < mesh.get_clim()[0]) else "neither")
        _label_map(panel, model, axes, heading)
    figure.suptitle(title(model))
    return figure


def _colour_scale(grid: Array) -> Normalize:
    """Logarithmic where an even scale would give most of the map one colour."""
    known = grid[np.isfinite(grid)]
    if known.size and known.min() > 0 and np.median(known) < known.max() / 20:
        return LogNorm(max(known.min(), _FAINTEST * known.max()), known.max())
    return Normalize(*((known.min(), known.max()) if known.size else (0, 1)))


def _in_order(axes: Mapping[str, Array], numbers: Array) -> tuple[Array, Array, Array]:
    xs, ys = axes.values()
    return np.sort(xs), np.sort(ys), numbers.reshape(len(xs), len(ys))[np.ix_(np.argsort(xs), np.argsort(ys))].T


def _label_map(panel: Axes, model: Model, axes: Mapping[str, Array], heading: str) -> None:
    across, up = (style.described(model.structure, name, 50) for name in axes)
    panel.set(xlabel=across, ylabel=up, title=heading)
    panel.grid(visible=False)


def bifurcation(diagram: BifurcationDiagram, shown: Expression, against_r0: bool, on_page: bool = False) -> Figure:
    """On a page it is lower, and the text takes the place of its title and descriptions."""
    model = diagram.model
    figure, [panel] = style.panels(size=(8, 3.3) if on_page else (7.5, 4.4))

    def place(values: Array, state: Mapping[str, Array | float]) -> tuple[Array, Array]:
        known = model.valuation.evaluate({diagram.parameter: values}) | dict(state) | {"t": diagram.time}
        height = Evaluator(known, model.structure.lets)(shown) + np.zeros(len(values))
        return diagram.r0_at(values) if against_r0 else values, height

    legend: dict[str, Line2D] = {}
    tops: list[float] = []
    for branch in diagram.branches:
        xs, ys = place(branch.values, branch.states)
        look = style.line_style(2 if branch.kind == "endemic" else 0)
        look["linestyle"] = "-" if branch.stable else (0, (4, 2.5))
        [line] = panel.plot(xs, ys, **look)
        legend[f"{term(branch.kind)}, {term('stable' if branch.stable else 'unstable')}"] = line
        inner = np.abs(branch.values - branch.values[np.nanargmax(ys)]) > _SLIVER * (diagram.high - diagram.low)
        tops.append(min(np.nanmax(ys), 3 * np.nanmax(ys[inner], initial=0) or math.inf))
    for point in diagram.points:
        marks = panel.plot(
            *place(np.array([point.value]), point.state), _MARKERS[point.kind], color="black", markersize=5.5
        )
        legend[term(point.kind).replace("hopf", "Hopf")] = marks[0]
    if top := max(tops, default=0):
        panel.set_ylim(-0.04 * top, 1.06 * top)

    def named(name: str, width: int) -> str:
        return style.mathematics(Symbol(name)) if on_page else style.described(model.structure, name, width)

    label = named(shown.name, 30) if isinstance(shown, Symbol) else style.mathematics(shown)
    label = phrase("Infected") if visible_length(shown) > 24 and shown == diagram.prevalence else label
    across = R0 if against_r0 else named(diagram.parameter, 60)
    panel.set(xlabel=across, ylabel=f"{label} ({phrase('equilibrium')})", title="" if on_page else title(model))
    panel.margins(x=0)
    frozen = "" if diagram.frozen_time is None else phrase("frozen at t = {time}").format(time=f"{diagram.time:g}")
    style.legend_beside(panel, handles=list(legend.values()), labels=list(legend), title=frozen or None)
    if on_page:
        style.set_margins(figure, right=0.7 + 0.075 * max(map(len, legend)))
    return figure
