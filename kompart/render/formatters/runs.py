"""The summary of a simulation."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial

import numpy as np

from kompart.analysis.observables import Headers
from kompart.analysis.traces import MOST_COLUMNS, Trace
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.model import Model
from kompart.render.blocks import Block, Cell, Sentence, Table
from kompart.render.math.plain import figure
from kompart.render.words import phrase
from kompart.translation.catalogue import translated

Pick = Callable[[Array], Array]
"""Takes one curve from a table."""


def column(number: int) -> Pick:
    return lambda table: table[:, number]


def summed(headers: Headers, header: str) -> tuple[str, Pick]:
    """The name and the curve of all its strata together."""
    return f"{header} ({phrase('all strata')})", partial(headers.total, header=header)


def shown_picks(headers: Headers, most: int) -> Iterator[tuple[str, str, Pick]]:
    """Each header, a name and a curve: for every stratum if there are few, and else for their sum."""
    for header, axes in headers.axes.items():
        if axes and headers.packing.size > most:
            yield header, *summed(headers, header)
        else:
            strata = enumerate(headers.strata_of(header), headers.packing.part(header).start)
            yield from ((header, name, column(number)) for number, name in strata)


def shown_curves(headers: Headers, table: Array, most: int = MOST_COLUMNS) -> Iterator[tuple[str, str, Array]]:
    return ((header, name, pick(table)) for header, name, pick in shown_picks(headers, most))


def summit(trace: Trace, curve: Array) -> tuple[float, float]:
    """Its height and time, to the digits that are sure."""
    top = int(np.argmax(np.nan_to_num(curve, nan=-np.inf)))
    height, time = float(curve[top]), float(trace.times[top])
    is_between_rows = trace.has_peaks and 0 < top < len(curve) - 1
    return (float(f"{height:.6g}"), float(f"{time:.4g}")) if is_between_rows else (height, time)


def _lines(model: Model, headers: Headers, trace: Trace, most: int = MOST_COLUMNS) -> list[list[Cell]]:
    lines: list[list[Cell]] = []
    for header, name, curve in shown_curves(headers, trace.table, most):
        declared = model.names.find(header)
        description = model.structure.quantities[declared].description if declared else ""
        lines.append([name, float(curve[0]), *summit(trace, curve), float(curve[-1]), description])
    return lines


def _heading(traces: Iterable[Trace]) -> list[Cell]:
    ends, have_peaks = zip(*((float(trace.times[-1]), trace.has_peaks) for trace in traces), strict=True)
    top = phrase("peak") if all(have_peaks) else phrase("highest row")
    return [phrase("start"), top, phrase("at t"), f"{phrase('at t')} = {figure(ends[0])}"]


def of_run(model: Model, headers: Headers, trace: Trace) -> list[Block]:
    return [Table(["", *_heading([trace]), ""], _lines(model, headers, trace))]


def caption(runs: int, extinct: float | None, has_band: bool = True) -> str:
    died_out = "" if extinct is None else f"; the infection has died out in {100 * extinct:.3g}% of them"
    shown = "Median and 5% to 95%" if has_band else "Median"
    return f"{shown} of {runs:,} runs{died_out}"


def of_many(model: Model, headers: Headers, trace: Trace, runs: int, extinct: float | None) -> list[Block]:
    ends = ([float(curve[-1]) for *_, curve in shown_curves(headers, table)] for table in trace.band or ())
    rows = [[*line[:5], *band, line[5]] for line, *band in zip(_lines(model, headers, trace), *ends, strict=True)]
    return [Sentence((translated(caption(runs, extinct)), ":")), Table(["", *_heading([trace]), "5%", "95%", ""], rows)]


def of_scenarios(model: Model, headers: Headers, traces: Mapping[str, Trace]) -> list[Block]:
    lines = [_lines(model, headers, trace, most=8) for trace in traces.values()]
    rows = [
        [line[0], name, *line[1:5]]
        for group in zip(*lines, strict=True)
        for name, line in zip(traces, group, strict=True)
    ]
    return [Table(["", phrase("scenario"), *_heading(traces.values())], rows)]
