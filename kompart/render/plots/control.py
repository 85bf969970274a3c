"""Optimal controls, the compartments with and without them, and the cost-effectiveness plane."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from kompart.analysis.control.optimum import MOST_SHOWN, Optimum
from kompart.analysis.control.peaks import curve_of
from kompart.analysis.control.solution import Course
from kompart.analysis.control.strategies import CostEffectiveness, Strategy
from kompart.analysis.roles import find_roles
from kompart.compiler.expressions.nodes import Symbol
from kompart.compiler.model import Model
from kompart.diagnostics import ModelError
from kompart.render.formatters.control.optimum import strategy_in_use
from kompart.render.formatters.control.strategies import averted_label
from kompart.render.plots import style
from kompart.render.plots.courses import quantity, title
from kompart.render.plots.labels import name_points
from kompart.render.words import phrase

_MOST_NAMED = 15
"""With more strategies, only those that are not dominated are named."""
_MOST_LINES, _MOST_TICKS = 200, 6
_MARGIN = 0.05
"""Around a control's range, as a share of it."""
_DECADES = 8
"""The most powers of ten on a logarithmic axis, so that a curve that dies out does not flatten the others."""
_KEYS_IN_A_ROW = 4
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


def _shown_controls(optimum: Optimum) -> tuple[str, ...]:
    return optimum.problem.active[:MOST_SHOWN]


def _draw_controls(part: Figure | SubFigure, optimum: Optimum) -> None:
    problem, course, names = optimum.problem, optimum.solution.course, _shown_controls(optimum)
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


class _Run(NamedTuple):
    course: Course
    label: str
    look: dict[str, Any]


def _key(strategy: Strategy) -> str:
    return f"{strategy.name}: {', '.join(style.mathematics(Symbol(name)) for name in strategy.controls)}"


def _with_and_without(optimum: Optimum) -> list[_Run]:
    runs = [_Run(optimum.solution.course, phrase("with control"), style.line_style(0))]
    if optimum.uncontrolled:
        look = style.line_style(2) | {"linestyle": "--", "zorder": 1.9}
        runs.append(_Run(optimum.uncontrolled, phrase("without control"), look))
    return runs


def _of_strategies(optimum: Optimum, comparison: CostEffectiveness) -> list[_Run]:
    runs = [
        _Run(comparison.courses[each.name], _key(each), style.line_style(number) | {"linewidth": 1.3})
        for number, each in enumerate(comparison.solved)
    ]
    if optimum.uncontrolled:
        look = {"color": _GREY, "linestyle": "--", "linewidth": 1.3, "zorder": 1.9}
        runs.append(_Run(optimum.uncontrolled, phrase("without control"), look))
    return runs


def _infected_among(optimum: Optimum, names: Sequence[str]) -> Sequence[str]:
    """All of them if none is known to be infected."""
    with suppress(ModelError):
        infected = find_roles(optimum.model).infected
        return [name for name in names if name in infected] or names
    return names


def _draw_states(
    part: Figure | SubFigure, optimum: Optimum, runs: Sequence[_Run], names: Sequence[str], log: bool = False
) -> None:
    """At every step of the runs, which are short where a curve bends."""
    model = optimum.model
    suffixes = [f" ({phrase('all strata')})" if model.structure.axes(name) else "" for name in names]
    panels = _panels(part, model, names, suffixes)
    for name, panel in zip(names, panels, strict=True):
        curves = [curve_of(run.course, name) for run in runs]
        for (course, label, look), curve in zip(runs, curves, strict=True):
            panel.plot(course.sweeps.times, curve, label=label, **look)
        for level in _limits_of(optimum, name):
            panel.axhline(level, color="black", linewidth=0.9, linestyle=":", label=phrase("constraint"))
        values = np.concatenate(curves)
        if (spec := panel.get_subplotspec()) and spec.is_first_col():
            panel.set_ylabel(quantity(model, [name], {name: values}))
        if log and values.max() > 0:
            top = panel.dataLim.y1
            panel.set_yscale("log", nonpositive="mask")
            # With a whole power of ten, the axis has a labelled tick.
            panel.set_ylim(np.clip(values[values > 0].min(), top / 10**_DECADES, top / 10) / 1.5, 1.5 * top)
        elif values.min() >= 0:
            panel.set_ylim(0, (1 + _MARGIN) * panel.dataLim.y1 or 1)
    lines = {str(line.get_label()): line for panel in panels for line in panel.lines}
    part.legend(lines.values(), lines.keys(), loc="outside lower center", ncols=_KEYS_IN_A_ROW, frameon=False)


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
    named = [each for each in comparison.solved if each.name in names][:_MOST_NAMED]
    keys = [Line2D([], [], linestyle="none", label=_key(each)) for each in named]
    style.legend_beside(panel, handles=[*panel.lines, *keys], fontsize=9, labelspacing=0.3)


def _figure(height: float) -> Figure:
    return Figure(figsize=(_WIDTH, height), layout="constrained")


def controls(optimum: Optimum) -> Figure:
    figure = _figure(_height(len(_shown_controls(optimum))))
    _draw_controls(figure, optimum)
    return figure


def states(optimum: Optimum) -> Figure:
    names = optimum.shown_compartments()
    figure = _figure(_height(len(names)) + _LEGEND)
    _draw_states(figure, optimum, _with_and_without(optimum), names)
    return figure


def plane(comparison: CostEffectiveness) -> Figure:
    figure = _figure(_PLANE)
    _draw_plane(figure, comparison)
    return figure


def overview(optimum: Optimum, comparison: CostEffectiveness | None, chosen: Sequence[str], log: bool) -> Figure:
    """All of them, one below the other. `chosen` are the compartments to draw, if not the usual ones."""
    names = optimum.shown_compartments(chosen)
    groups = [(_with_and_without(optimum), list(names))]
    if comparison and len(comparison.courses) > 1:
        groups.append((_of_strategies(optimum, comparison), list(chosen or _infected_among(optimum, names))))
    heights = [_height(len(_shown_controls(optimum)))]
    heights += [_height(len(drawn)) + _LEGEND * -(-len(runs) // _KEYS_IN_A_ROW) for runs, drawn in groups]
    if comparison:
        heights.append(_PLANE)
    figure = _figure(sum(heights) + _LEGEND)
    grid = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    _draw_controls(figure.add_subfigure(grid[0]), optimum)
    for row, (runs, drawn) in enumerate(groups, start=1):
        _draw_states(figure.add_subfigure(grid[row]), optimum, runs, drawn, log)
    if comparison:
        _draw_plane(figure.add_subfigure(grid[-1]), comparison)
    headings = [title(optimum.model)]
    if optimum.problem.held:
        parts = strategy_in_use(optimum).parts
        headings.append("".join(style.mathematics(part) if isinstance(part, Symbol) else str(part) for part in parts))
    if any(headings):
        figure.suptitle("\n".join(filter(None, headings)), fontsize=11)
    return figure
