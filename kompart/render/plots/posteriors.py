"""A posterior beside its prior, its pairs and traces, and its predictions against the data."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator

from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import Symbol
from kompart.diagnostics import misuse
from kompart.inference.bayes.posterior import Posterior
from kompart.inference.bayes.predictions import Predictions
from kompart.inference.forecasting.outlook import Outlooks
from kompart.render.blocks import R0
from kompart.render.formatters.derived import is_taken
from kompart.render.formatters.starts import at_start
from kompart.render.plots import forecasts, style
from kompart.render.plots.periods import dress_for_stream
from kompart.render.words import phrase
from kompart.sheets.dates import spelled

_MOST_STREAMS, _MOST_PAIRED, _MOST_TRACES, _MANY_POINTS = 12, 8, 4, 80
_BINS, _SHOWN = 40, (0.001, 0.999)
_BLUE, _ORANGE = style.COLOURS[:2]


def drawn(name: str, posterior: Posterior, predicted: Predictions | None, forecast: Outlooks | None = None) -> Figure:
    if name == "predictions" and predicted is None:
        raise misuse("this result has no predictions to draw", "choose the figure posterior, pairs or traces")
    if name == "pairs":
        figure, is_cut = _pairs(posterior), len(posterior.draws.names) > _MOST_PAIRED
    elif name == "traces":
        figure, is_cut = _traces(posterior), False
    else:
        shown = None if name == "posterior" else predicted
        figure = _overview(posterior, shown, name != "predictions", forecast if name == "overview" else None)
        is_cut = shown is not None and len(shown.streams.streams) > _MOST_STREAMS
    title = [style.text(posterior.streams.model.title)]
    if is_cut:
        title.append(phrase("only the first are shown"))
    if not posterior.converged:
        title.append(phrase("NOT CONVERGED"))
    figure.suptitle(": ".join(filter(None, title)))
    return figure


def _series(posterior: Posterior) -> list[tuple[str, str | None, Array]]:
    """For each free value, and R0 if it varies: its label, its name, and its draws by chain."""
    draws, r0 = posterior.draws, posterior.reproduction.values
    found: list[tuple[str, str | None, Array]] = [
        (style.mathematics(at_start(posterior.streams.model.structure, Symbol(name))), name, draws.values[..., i])
        for i, name in enumerate(draws.names)
    ]
    label = style.mathematics(R0)
    label = phrase("{R0} (derived)").format(R0=label) if is_taken(draws.names) else label
    return [*found, (label, None, r0)] if r0 is not None and posterior.r0 and posterior.r0.sd else found


def _columns(count: int) -> int:
    return count if count <= 4 else 3 if count <= 9 and count not in (7, 8) else 4 if count <= 16 else 6


def _panels(part: Figure, count: int, columns: int) -> list[Axes]:
    axes = [part.add_subplot(math.ceil(count / columns), columns, i + 1) for i in range(count)]
    for panel in axes:
        style.dress(panel)
    return axes


def _overview(
    posterior: Posterior, predicted: Predictions | None, with_marginals: bool, forecast: Outlooks | None
) -> Figure:
    series = _series(posterior) if with_marginals else []
    streams = min(len(predicted.streams.streams), _MOST_STREAMS) if predicted else 0
    ahead = forecasts.names(forecast) if forecast else []
    streams = len(ahead) or streams
    across, columns = 1 if streams <= 2 else 2 if streams <= 6 else 3, max(1, _columns(len(series)))
    heights = [2.9 * math.ceil(streams / across), 2.2 * math.ceil(len(series) / columns)]
    heights = [height + 0.4 for height in heights if height]
    figure = Figure(figsize=(max(8.5, 2.3 * columns), sum(heights) + 0.4), layout=ConstrainedLayoutEngine(w_pad=0.12))
    parts = list(figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights).flat)
    if streams:
        axes = _panels(parts[0], streams, across)
        if forecast and ahead:
            forecasts.draw(axes, forecast, across)
        elif predicted:
            _predictions(axes, predicted, across)
        parts[0].legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    if series:
        axes = _panels(parts[-1], len(series), columns)
        for panel, (label, name, values) in zip(axes, series, strict=True):
            _marginal(panel, posterior, name, values)
            panel.set_xlabel(label)
        parts[-1].legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def _predictions(axes: Sequence[Axes], predicted: Predictions, across: int) -> None:
    streams = predicted.streams
    points, origin, label = streams.points, streams.data.origin, style.time_label(streams.model.structure)
    line = phrase("predicted one step ahead") if predicted.is_one_step else phrase("predicted")
    for position, panel in enumerate(axes):
        own = points.stream == position
        times, means, scatter = points.time[own], predicted.means[:, own], predicted.observations[:, own]
        size = 4 if len(times) < _MANY_POINTS else 2.5
        panel.plot(times, points.value[own], "o", color="black", label=phrase("observed"), zorder=3, markersize=size)
        panel.plot(times, means[1], label=line, **style.line_style(0))
        for band, alpha, words in (
            (means, 0.35, phrase("95% credible band")),
            (scatter, 0.13, phrase("95% of observations")),
        ):
            panel.fill_between(times, band[0], band[2], color=_BLUE, alpha=alpha, linewidth=0, label=words)
        dress_for_stream(panel, streams, position)
    for panel in axes[-across:]:
        panel.set_xlabel(phrase("{time} after {date}").format(time=label, date=spelled(origin)) if origin else label)


def _edges(values: Array, is_discrete: bool) -> Array:
    low, high = np.nanquantile(values, _SHOWN)
    if is_discrete:
        width = math.ceil((high - low + 1) / _BINS)
        return np.arange(math.floor(low), high + width + 1, width, dtype=float) - 0.5
    return np.linspace(low, high if high > low else low + (abs(low) or 1) / 100, _BINS + 1)


def _marginal(panel: Axes, posterior: Posterior, name: str | None, values: Array) -> None:
    """The prior and the posterior are densities on the same scale, so a vague prior is a low, flat line."""
    edges = _edges(values, name is not None and posterior.is_discrete(name))
    heights = np.histogram(values[np.isfinite(values)], edges)[0] / values.size / np.diff(edges)
    panel.stairs(heights, edges, fill=True, color=_BLUE, alpha=0.55, label=phrase("posterior"))
    if name is not None:
        panel.plot(*_prior(posterior, name, edges), color=_ORANGE, linewidth=1.8, label=phrase("prior"))
    found = posterior.parameters[name] if name else posterior.r0
    assert found is not None
    words = phrase("95% credible interval")
    panel.plot([found.q025, found.q975], [0, 0], color="black", linewidth=3, clip_on=False, zorder=4, label=words)
    panel.set_ylim(0, 1.15 * heights.max())
    panel.set_yticks([])
    panel.spines["left"].set_visible(False)
    panel.xaxis.set_major_locator(MaxNLocator(4))


def _prior(posterior: Posterior, name: str, edges: Array) -> tuple[Array, Array]:
    """A prior that follows other free values has no formula of its own, and is taken from its draws."""
    column = posterior.priors.names.index(name)
    if cut := posterior.priors.steady_elements.get(column):
        places = (edges[1:] + edges[:-1]) / 2
        with np.errstate(all="ignore"):
            return places, np.exp(cut.log_density(np.rint(places) if cut.is_discrete else places))
    drawn, edges = posterior.prior_draws[:, column], edges[:: max(1, len(edges) // 8)]
    return (edges[1:] + edges[:-1]) / 2, np.histogram(drawn, edges)[0] / len(drawn) / np.diff(edges)


def _pairs(posterior: Posterior) -> Figure:
    series = [each for each in _series(posterior) if each[1]][:_MOST_PAIRED]
    count, shades = len(series), LinearSegmentedColormap.from_list("shades", ["white", _BLUE, "#002a44"])
    figure, axes = style.panels(count, count, (max(5.5, 1.9 * count), max(4.5, 1.8 * count)), sharex="col")
    edges = [_edges(values, posterior.is_discrete(name or "")) for _, name, values in series]
    for place, panel in enumerate(axes):
        row, column = divmod(place, count)
        if column > row:
            panel.remove()
            continue
        if column == row:
            _marginal(panel, posterior, *series[row][1:])
        else:
            counts = np.histogram2d(series[row][2].ravel(), series[column][2].ravel(), (edges[row], edges[column]))[0]
            panel.pcolormesh(edges[column], edges[row], np.sqrt(counts), cmap=shades, rasterized=True)
            panel.yaxis.set_major_locator(MaxNLocator(4))
            panel.tick_params(labelleft=column == 0)
            panel.set_ylabel(series[row][0] if column == 0 else "")
        panel.set_xlabel(series[column][0] if row == count - 1 else "")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="upper right", frameon=False, borderaxespad=2)
    return figure


def _traces(posterior: Posterior) -> Figure:
    series = _series(posterior)
    figure, axes = style.grid_of(len(series), 4.2)
    for panel, (label, _, values) in zip(axes, series, strict=True):
        panel.fill_between(np.arange(values.shape[1]), values.min(axis=0), values.max(axis=0), color="#e4e4e4")
        for number, chain in enumerate(values[:_MOST_TRACES]):
            panel.plot(chain, color=style.COLOURS[number], linewidth=0.6)
        panel.set_ylabel(label)
    figure.supxlabel(phrase("Draw (the first chains in colour, and the range of all in grey)"), fontsize="medium")
    return figure
