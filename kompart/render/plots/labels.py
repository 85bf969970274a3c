"""Names the points of a plot, so that no name covers another, a point or a line."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes

from kompart.compiler.expressions.evaluate import Array

# In typographic points.
_LETTER, _LINE = 7.5, 11.0
"""The width of a capital, and the height of a line."""
_MARKER = 4.0
"""The radius of a marker. Points that are nearer to each other than this share a label."""
_GAPS = (5.0, 14.0, 24.0, 36.0, 50.0)
"""Between a point and its label. Past the first, a thin line joins them."""
_DIRECTIONS = ((-1, 1), (0, 1), (-1, 0), (1, 0), (1, -1), (0, -1), (1, 1), (-1, -1))
_ALONG_A_LINE = 100


def name_points(panel: Axes, points: Array, names: Sequence[str], line: Array, least_size: tuple[float, float]) -> None:
    """A point with an empty name is only kept clear, as the `line` is.

    The panel has its limits, but not yet its size. With the least size that it may get, in inches, labels can only
    move further apart.
    """
    low, high = np.transpose([panel.get_xlim(), panel.get_ylim()])
    size = 72 * np.array(least_size)
    places, corners = ((each - low) / (high - low) * size for each in (points, line))
    dots = np.vstack([places, *(np.linspace(*ends, _ALONG_A_LINE) for ends in pairwise(corners))])
    centres, halves = dots, np.ones_like(dots)
    halves[: len(places)] = _MARKER
    for owner, text in _labels(places, names).items():
        half = np.array([_LETTER * (len(text) - text.count(", ")), _LINE]) / 2
        offsets, gaps = map(np.array, zip(*_offsets(half), strict=True))
        trials = places[owner] + offsets
        covered = (abs(trials[:, None] - centres) < half + halves).all(axis=2).sum(axis=1)
        is_outside = ((trials < half) | (trials > size - half)).any(axis=1)
        # A label that is nearer to another point would be read as that one's, unless a line leads to its own.
        distances = np.linalg.norm(np.maximum(abs(trials[:, None] - places) - half, 0), axis=2)
        is_rival = np.linalg.norm(places - places[owner], axis=1) >= _MARKER
        misleads = (gaps == _GAPS[0]) & (distances[:, is_rival] < distances[:, [owner]] + _MARKER).any(axis=1)
        best = np.argmin(covered + misleads + len(centres) * is_outside)
        leader = {"arrowstyle": "-", "linewidth": 0.5, "shrinkA": 0, "shrinkB": _MARKER}
        panel.annotate(
            text,
            tuple(points[owner]),
            tuple(offsets[best]),
            textcoords="offset points",
            ha="center",
            va="center",
            arrowprops=leader if gaps[best] > _GAPS[0] else None,
        )
        centres, halves = np.vstack([centres, trials[best]]), np.vstack([halves, half + 1])


def _labels(places: Array, names: Sequence[str]) -> dict[int, str]:
    """By the first of the points that each names."""
    groups = dict[int, list[str]]()
    for place, name in enumerate(names):
        if name:
            near = (other for other in groups if np.linalg.norm(places[other] - places[place]) < _MARKER)
            groups.setdefault(next(near, place), []).append(name)
    return {owner: ", ".join(group) for owner, group in groups.items()}


def _offsets(half: Array) -> Iterator[tuple[Array, float]]:
    """From a point to the centre of a label with this half size, each with its gap. The best come first."""
    for gap in _GAPS:
        for direction in np.array(_DIRECTIONS):
            yield direction * (half + max(gap / np.linalg.norm(direction), _MARKER + 0.5)), gap
