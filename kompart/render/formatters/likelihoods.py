"""A log-likelihood, and each observation's part in it."""

from __future__ import annotations

import math

import numpy as np

from kompart.inference.pointwise import Pointwise
from kompart.inference.streams import Streams
from kompart.render.blocks import Block, Cell, Sentence, Table, say
from kompart.render.formatters.conventions import conventions
from kompart.render.formatters.streams import about_equations, about_periods
from kompart.render.words import phrase, with_decimal_mark
from kompart.translation.catalogue import translated

_MOST_ROWS, _LEAST_LIKELY = 50, 10


def describe(streams: Streams, found: Pointwise) -> list[Block]:
    total = with_decimal_mark(f"{math.fsum(found.parts):.6f}")
    opening = say("The log-likelihood is {total}, from {count} observations.", total=total, count=str(len(found.parts)))
    return [opening, *parts(streams, found), *notes(streams, found)]


def parts(streams: Streams, found: Pointwise) -> list[Block]:
    """A long table is cut down to the observations that are least likely."""
    points, blocks = streams.points, list[Block]()
    shown = np.arange(len(points))
    if len(points) > _MOST_ROWS:
        shown = np.sort(np.argsort(found.parts, kind="stable")[:_LEAST_LIKELY])
        blocks.append(say("These are the {count} least likely; -o with a .csv file gives all.", count=str(len(shown))))
    header = [phrase("line"), "t", phrase("column"), phrase("observed"), phrase("predicted"), phrase("log-likelihood")]
    rows: list[list[Cell]] = []
    for i in shown.tolist():
        name = streams.streams[points.stream[i]].name
        numbers = [
            points.value[i],
            found.predicted[i],
            found.parts[i],
            *([] if found.ess is None else [found.ess[i].round(1)]),
        ]
        rows.append([int(points.line[i]), float(points.time[i]), name, *map(float, numbers)])
    return [*blocks, Table(header if found.ess is None else [*header, "ESS"], rows)]


def notes(streams: Streams, found: Pointwise) -> list[Block]:
    blocks: list[Block] = [Sentence((translated(note),)) for note in streams.data.notes]
    blocks += about_periods(streams)
    if found.ess is None:
        blocks += about_equations(streams)
    return blocks + conventions(streams.model.structure, streams.data.texts.values())
