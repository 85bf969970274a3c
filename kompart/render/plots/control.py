"""Optimal controls, the compartments with and without them, and the cost-effectiveness plane."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from itertools import product

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure, SubFigure

from kompart.analysis.control.optimum import Optimum
from kompart.analysis.control.strategies import CostEffectiveness
from kompart.analysis.observables import compartment_headers
from kompart.analysis.roles import find_roles
from kompart.compiler.expressions.nodes import Symbol
from kompart.compiler.model import Model
from kompart.diagnostics import ModelError
from kompart.render.formatters.control.strategies import averted_label
from kompart.render.plots import style
from kompart.render.plots.courses import quantity, title
from kompart.render.plots.labels import name_points
from kompart.render.words import phrase

MOST_PANELS = 12
"""Of the controls, and again of the compartments."""
_MOST_NAMED = 15
"""With more strategies, only those that are not dominated are named."""
_MOST_LINES, _MOST_TICKS = 200, 6
_MARGIN = 0.05
"""Around a control's range, as a share of it."""
_GREY = "#777777"
# In inches.
_WIDTH, _ROW, _LEGEND, _PLANE = 8.0, 2.15, 0.35, 3.6
_LEAST_PLANE = 5.2, 2.9
"""What the legend and the axes' labels leave of it."""


def _grid(count: int) -> tuple[int, int]:
    columns = 2 if count == 4 else min(count, 3)
    return -(-count // columns), columns


def _height(count: int) -> float:
    return _ROW * _grid(count)[0] + _LEGEND


def _panels(part: Figure | SubFigure, model: Model, names: Sequence[str], suffixes: Sequence[str]) -> list[Axes]:
    rows, columns = _grid(len(names))
    grid, panels = part.add_gridspec(rows, columns), []
    for place, (name, suffix) in enumerate(zip(names, suffixes, strict=True)):
        panel = part.add_subplot(grid[divmod(place, columns)])
        style.dress(panel)
        panel.set_title(style.described(model.structure, name, 72 // columns) + suffix, fontsize=10)
        panel.margins(x=0)
        if place + columns >= len(names):
            panel.set_xlabel(style.time_label(model.structure))
        panels.append(panel)
    return panels


def _shown_controls(model: Model) -> tuple[str, ...]:
    return model.structure.controls[:MOST_PANELS]


def shown_compartments(model: Model) -> tuple[str, ...]:
    """If there are too many, the infected come first."""
    names = model.compartments
    if len(names) > MOST_PANELS:
        with suppress(ModelError):
            names = tuple(dict.fromkeys((*find_roles(model).infected, *names)))
    return model.structure.in_order(names[:MOST_PANELS])


def _draw_controls(part: Figure | SubFigure, optimum: Optimum) -> None:
    problem, course, names = optimum.problem, optimum.solution.course, _shown_controls(optimum.model)
    for name, panel in zip(names, _panels(part, optimum.model, names, [""] * len(names)), strict=True):
        places, indices = problem.form.controls.part(name), optimum.model.structure.axes(name)
        curves, low, high = course.controls[:, places].T, problem.low[places.start], problem.high[places.start]
        for bound in (low, high):
            panel.axhline(bound, color=_GREY, linewidth=0.8, linestyle=":")
        if len(curves) <= len(style.COLOURS):
            for number, labels in enumerate(product(*(index.labels for index in indices))):
                panel.plot(
                    course.times, curves[number], label=style.text(", ".join(labels)), **style.line_style(number)
                )
            if indices:
                panel.legend(frameon=False, fontsize=8)
        else:
            first = indices[0].labels
            scale = ScalarMappable(Normalize(0, max(1, len(first) - 1)), colormaps["viridis"])
            for number in range(0, len(curves), -(-len(curves) // _MOST_LINES)):
                colour = scale.cmap(number // (len(curves) // len(first)) / max(1, len(first) - 1))
                panel.plot(course.times, curves[number], color=colour, linewidth=1)
            ticks = range(0, len(first), -(-len(first) // _MOST_TICKS))
            bar = part.colorbar(scale, ax=panel, label=style.text(indices[0].name))
            bar.set_ticks(ticks, labels=[style.text(first[tick]) for tick in ticks])
        if high > low:
            panel.set_ylim(low - _MARGIN * (high - low), high + _MARGIN * (high - low))


def _draw_states(part: Figure | SubFigure, optimum: Optimum) -> None:
    """At every step of the runs, which are short where a curve bends."""
    model, without, names = optimum.model, optimum.uncontrolled, shown_compartments(optimum.model)
    structure, headers = model.structure, compartment_headers(model.structure)
    runs = [(optimum.solution.course, phrase("with control"), style.line_style(0))]
    if without:
        runs.append((without, phrase("without control"), style.line_style(2) | {"linestyle": "--", "zorder": 1.9}))
    suffixes = [f" ({phrase('all strata')})" if structure.axes(name) else "" for name in names]
    panels = _panels(part, model, names, suffixes)
    for name, panel in zip(names, panels, strict=True):
        curves = [headers.total(course.sweeps.states[:-1, : structure.size], name) for course, _, _ in runs]
        for (course, label, look), curve in zip(runs, curves, strict=True):
            panel.plot(course.sweeps.times, curve, label=label, **look)
        for level in _limits_of(optimum, name):
            panel.axhline(level, color="black", linewidth=0.9, linestyle=":", label=phrase("constraint"))
        if (spec := panel.get_subplotspec()) and spec.is_first_col():
            panel.set_ylabel(quantity(model, [name], {name: np.concatenate(curves)}))
        if min(map(np.min, curves)) >= 0:
            panel.set_ylim(0, (1 + _MARGIN) * panel.dataLim.y1 or 1)
    lines = {str(line.get_label()): line for panel in panels for line in panel.lines}
    part.legend(lines.values(), lines.keys(), loc="outside lower center", ncols=3, frameon=False)


def _limits_of(optimum: Optimum, name: str) -> list[float]:
    """The fixed levels that constraints set for this compartment."""
    problem, found = optimum.problem, []
    for place, (cap, _) in enumerate(problem.form.cap_rows):
        if Symbol(name) in (cap.left, cap.right):
            other = problem.sides_of_caps(optimum.solution.course.sweeps)[int(cap.left == Symbol(name)), :, place]
            if np.ptp(other) == 0:
                found.append(float(other[0]))
    return found


def _draw_plane(part: Figure | SubFigure, comparison: CostEffectiveness) -> None:
    panel = part.add_subplot()
    style.dress(panel)
    strategies = [comparison.solved[place] for place in comparison.ranking.order]
    points = np.array([(0, 0), *((each.averted, each.spending) for each in strategies)], dtype=float)
    is_dominated = np.array([False, *(bool(each.dominated) for each in strategies)])
    frontier = points[~is_dominated]
    frontier = frontier[frontier[:, 0].argsort(kind="stable")]
    panel.plot(
        *frontier.T,
        marker="o",
        label=phrase("not dominated"),
        markevery=frontier.any(axis=1).tolist(),
        **style.line_style(0),
    )
    if is_dominated.any():
        panel.plot(*points[is_dominated].T, "x", color=style.COLOURS[2], label=phrase("dominated"))
    panel.plot(0, 0, "s", color=_GREY, markerfacecolor="white", label=phrase("without control"))
    panel.margins(0.08, 0.12)
    names = [each.name if len(strategies) <= _MOST_NAMED or not each.dominated else "" for each in strategies]
    name_points(panel, points, ["", *names], frontier, _LEAST_PLANE)
    panel.set(xlabel=averted_label(comparison).capitalize(), ylabel=phrase("spending").capitalize())
    style.legend_beside(panel)


def _figure(height: float) -> Figure:
    return Figure(figsize=(_WIDTH, height), layout="constrained")


def controls(optimum: Optimum) -> Figure:
    figure = _figure(_height(len(_shown_controls(optimum.model))))
    _draw_controls(figure, optimum)
    return figure


def states(optimum: Optimum) -> Figure:
    figure = _figure(_height(len(shown_compartments(optimum.model))) + _LEGEND)
    _draw_states(figure, optimum)
    return figure


def plane(comparison: CostEffectiveness) -> Figure:
    figure = _figure(_PLANE)
    _draw_plane(figure, comparison)
    return figure


def overview(optimum: Optimum, comparison: CostEffectiveness | None) -> Figure:
    """All of them, one below the other."""
    model = optimum.model
    heights = [_height(len(_shown_controls(model))), _height(len(shown_compartments(model))) + _LEGEND]
    if comparison:
        heights.append(_PLANE)
    figure = _figure(sum(heights) + _LEGEND)
    grid = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    _draw_controls(figure.add_subfigure(grid[0]), optimum)
    _draw_states(figure.add_subfigure(grid[1]), optimum)
    if comparison:
        _draw_plane(figure.add_subfigure(grid[2]), comparison)
    if title(model):
        figure.suptitle(title(model), fontsize=11)
    return figure
