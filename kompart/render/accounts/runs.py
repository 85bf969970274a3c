"""The summary of a simulation."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from kompart.analysis.readings import Headers
from kompart.compiler.model import Model
from kompart.compiler.numeric import Array
from kompart.render.passages import Cell, Passage, Sentence, Table
from kompart.render.plain import figure
from kompart.render.words import phrase

_MOST_COLUMNS = 24


def shown_curves(headers: Headers, table: Array, most: int = _MOST_COLUMNS) -> Iterator[tuple[str, str, Array]]:
    """Each header, a name and a curve: for every stratum if there are few, and else for their sum."""
    for header, axes in headers.axes.items():
        part = table[:, headers.packing.part(header)]
        if axes and headers.packing.size > most:
            yield header, f"{header} ({phrase('all strata')})", part.sum(axis=1)
        else:
            yield from ((header, name, curve) for name, curve in zip(headers.strata_of(header), part.T, strict=True))


def _lines(model: Model, times: Array, headers: Headers, table: Array, most: int = _MOST_COLUMNS) -> list[list[Cell]]:
    lines: list[list[Cell]] = []
    for header, name, curve in shown_curves(headers, table, most):
        top, declared = int(np.argmax(np.nan_to_num(curve, nan=-np.inf))), model.names.find(header)
        description = model.structure.quantities[declared].description if declared else ""
        lines.append([name, *map(float, (curve[0], curve[top], times[top], curve[-1])), description])
    return lines


def _heading(times: Array) -> list[Cell]:
    return [phrase("start"), phrase("peak"), phrase("at t"), f"{phrase('at t')} = {figure(float(times[-1]))}"]


def of_run(model: Model, times: Array, headers: Headers, table: Array) -> list[Passage]:
    return [Table(["", *_heading(times), ""], _lines(model, times, headers, table))]


def caption(runs: int, extinct: float | None) -> str:
    died_out = "" if extinct is None else f"; the infection has died out in {100 * extinct:.3g}% of them"
    return f"Median and 5% to 95% of {runs:,} runs{died_out}"


def of_many(
    model: Model, times: Array, headers: Headers, statistics: Mapping[str, Array], runs: int, extinct: float | None
) -> list[Passage]:
    lines = [_lines(model, times, headers, statistics[name]) for name in ("q50", "q05", "q95")]
    rows = [[*median[:5], low[4], high[4], median[5]] for median, low, high in zip(*lines, strict=True)]
    return [Sentence((caption(runs, extinct), ":")), Table(["", *_heading(times), "5%", "95%", ""], rows)]


def of_scenarios(model: Model, times: Array, headers: Headers, tables: Mapping[str, Array]) -> list[Passage]:
    lines = [_lines(model, times, headers, table, most=8) for table in tables.values()]
    rows = [
        [line[0], name, *line[1:5]]
        for group in zip(*lines, strict=True)
        for name, line in zip(tables, group, strict=True)
    ]
    return [Table(["", "scenario", *_heading(times)], rows)]
