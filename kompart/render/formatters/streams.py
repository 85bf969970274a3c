"""What was chosen when a model's observe lines were joined with a table."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kompart.inference.streams import Streams
from kompart.render.blocks import Sentence, say

_MANY_BLANKS = 1 / 3
"""With this share of its rows empty, a column may hold reports that each cover several rows."""


def _quoted(names: list[str]) -> list[str]:
    most = 6
    return [f"'{name}'" for name in names[:most]] + (["…"] if len(names) > most else [])


def about_periods(streams: Streams) -> Iterator[Sentence]:
    data, points = streams.data, streams.points
    coarser: dict[float, list[str]] = {}
    sparse = []
    for position, stream in enumerate(streams.streams):
        lengths = (points.time - streams.grid[points.start])[points.stream == position]
        rows = np.flatnonzero(data.seen[position])
        blank = 1 - len(rows) / (rows[-1] + 1 - (rows[0] if len(rows) > 1 else 0))
        is_plain = not data.request.per and "diff" not in data.series.groups[stream.name].measure.functions
        if stream.name in data.series.rows.coarser:
            coarser.setdefault(float(f"{np.sort(lengths)[len(lengths) // 2]:.3g}"), []).append(stream.name)
        elif stream.is_incidence and is_plain and blank >= _MANY_BLANKS and stream.name not in data.series.rows.joined:
            sparse.append(stream.name)
    for length, names in coarser.items():
        yield say(
            "The values of {names} come at intervals of about {length} in the model's time, so each is taken to count "
            "that whole period. If each counts only its own row, give the length of a row with --per.",
            names=_quoted(names),
            length=length,
        )
    if sparse:
        yield say(
            "Many rows have no value of {names}. They are taken as missing reports, and each value counts only its own "
            "row. If a value counts all since the one before, observe its running total with diff(…).",
            names=_quoted(sparse),
        )
    if streams.cut:
        yield say(
            "The first period of {names} begins before time 0, and the model counts only from then.",
            names=_quoted(streams.cut),
        )


def about_equations(streams: Streams) -> Iterator[Sentence]:
    """For a likelihood under the ODEs."""
    structure = streams.model.structure
    lines = (line.distribution for line in structure.observations if line.distribution.family == "binomial")
    if any(structure.compartments_in(distribution.arguments["n"]) for distribution in lines):
        yield say(
            "The equations give an n that is not whole, so the binomial coefficient is taken from the gamma function. "
            "A count above n is impossible."
        )
    if any(flow.noise is not None for flow in structure.flows):
        yield say("The equations use each rate's mean, so the noise on the rates plays no part here.")
