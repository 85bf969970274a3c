"""Rising lists of times, and straight lines between them."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from kompart.compiler.expressions.evaluate import Array

SAME_TIME = 1e-12
"""As a share of the run's length."""
JUMP = 1e-7
"""The share of it between two nodes that stand for a jump."""


def weights_of(nodes: Array) -> Array:
    """The share of the whole time for which each node stands."""
    gaps, weights = (nodes[1:] - nodes[:-1]) / (2 * nodes[-1]), np.zeros(len(nodes))
    weights[1:] = gaps
    weights[:-1] += gaps
    return weights


def nearest(nodes: Array, times: Array) -> NDArray[np.intp]:
    return ((nodes[1:] + nodes[:-1]) / 2).searchsorted(times)


def merged(kept: Array, times: Array) -> Array:
    """Both in order, less the times that differ from a kept one by rounding alone."""
    return np.sort(np.concatenate([kept, times[np.abs(kept[nearest(kept, times)] - times) > SAME_TIME * kept[-1]]]))


def subdivided(times: Array, pieces: NDArray[np.int_]) -> Array:
    """With each gap cut into so many equal parts."""
    owners = np.repeat(np.arange(len(pieces)), pieces)
    places = np.arange(len(owners)) - (np.cumsum(pieces) - pieces)[owners]
    return np.append(times[owners] + (np.diff(times) / pieces)[owners] * places, times[-1])


def halved(times: Array) -> Array:
    found = np.empty(2 * len(times) - 1)
    found[::2], found[1::2] = times, (times[1:] + times[:-1]) / 2
    return found


def interpolated(times: Array, nodes: Array, values: Array) -> Array:
    """Along straight lines, for each column of the values."""
    before = nodes[1:-1].searchsorted(times, side="right")
    shares = ((times - nodes[before]) / (nodes[before + 1] - nodes[before]))[:, None]
    return np.asarray(
        np.where(shares == 1, values[before + 1], values[before] + (values[before + 1] - values[before]) * shares)
    )


def with_neighbours(chosen: NDArray[np.bool_]) -> NDArray[np.bool_]:
    found = chosen.copy()
    found[1:] |= chosen[:-1]
    found[:-1] |= chosen[1:]
    return found
