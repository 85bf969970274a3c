"""Summaries of draws, the rule for "converged", and the test for separate modes.

R-hat and the effective sample sizes are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import required
from kompart.runtime.stoichiometry import Whole

LARGEST_RHAT = 1.01
LEAST_ESS = 400
"""Both are the advice of Vehtari and others."""
FEWEST_DRAWS = 8
"""In each chain, for R-hat and the effective sample size to be worked out."""
ENDS = (0.025, 0.975)

_UNMOVED = 1e-10
"""Draws that differ by no more than this share differ by rounding."""
_DRAWS_IN_A_BIN, _FEWEST_BINS, _MOST_BINS = 100, 8, 100
_VALLEY = 6.0
"""Between two modes the density is this many times lower than in both. Two like normals then lie 4.5 sd apart."""
_MOST_MODES = 8


@dataclass(frozen=True)
class Marginal:
    """The posterior of one value."""

    mean: float
    sd: float
    q025: float
    q50: float
    q975: float
    ess: float | None
    """The effective sample size in the bulk. It and the next two are None if all draws are equal, or too few."""
    rhat: float | None
    ess_tail: float | None
    """The smaller effective sample size of the interval's two ends."""

    @property
    def least_ess(self) -> float:
        return min(self.ess or 0, self.ess_tail or 0)

    @property
    def has_converged(self) -> bool:
        return self.rhat is not None and self.rhat < LARGEST_RHAT and self.least_ess >= LEAST_ESS


def statistics() -> Any:
    return required("arviz_stats.base", "infer", "emcee arviz-stats").array_stats


@np.errstate(all="ignore")
def marginal(draws: Array) -> Marginal:
    """Of finite draws, by chain and draw."""
    low, median, high = np.quantile(draws, [ENDS[0], 0.5, ENDS[1]]).tolist()
    size = float(np.abs(draws).max())
    if np.ptp(draws) <= _UNMOVED * size:
        return Marginal(median, 0.0, median, median, median, None, None, None)
    checks: list[float | None] = [None] * 3
    if draws.shape[1] >= FEWEST_DRAWS:
        stats = statistics()
        found = stats.ess(draws), stats.rhat(draws), stats.ess(draws, method="tail", prob=ENDS)
        checks = [float(value) if math.isfinite(value) else None for value in found]
    # In units of the largest, so that no square overflows.
    return Marginal(size * float(np.mean(draws / size)), size * float(np.std(draws / size)), low, median, high, *checks)


def marginals(values: Array) -> list[Marginal]:
    """Of draws by chain, draw and name."""
    return [marginal(np.ascontiguousarray(values[..., i])) for i in range(values.shape[-1])]


def varying(found: Iterable[Marginal]) -> list[Marginal]:
    """A whole number may be certain, and so may R0. Such a value has nothing to converge to."""
    return [each for each in found if each.sd > 0]


def has_converged(found: Iterable[Marginal]) -> bool:
    """If nothing varies at all, the chains are taken to be stuck."""
    judged = varying(found)
    return bool(judged) and all(each.has_converged for each in judged)


@dataclass(frozen=True)
class Mode:
    weight: float
    """Its share of the draws. That is its probability only if the chains move between the modes."""
    medians: dict[str, float]
    visitors: float
    """The share of the chains that have been both in it and outside it."""


def separate_modes(names: Iterable[str], values: Array, coordinates: Array) -> tuple[Mode, ...]:
    """The heaviest first, or none if there is only one. Both arrays are by chain, draw and name."""
    points = coordinates.reshape(-1, coordinates.shape[-1])
    waiting, groups = [np.arange(len(points))], list[Whole]()
    while waiting:
        members = waiting.pop()
        has_room = len(groups) + len(waiting) + 1 < _MOST_MODES
        if has_room and (side := _across_a_valley(points[members])) is not None:
            waiting += [members[side], members[~side]]
        else:
            groups.append(members)
    found, names = [], tuple(names)
    for members in sorted(groups, key=len, reverse=True) if len(groups) > 1 else ():
        stays = np.bincount(members // values.shape[1], minlength=len(values))
        medians = np.median(values.reshape(points.shape)[members], axis=0).tolist()
        visitors = float(np.mean((stays > 0) & (stays < values.shape[1])))
        found.append(Mode(len(members) / len(points), dict(zip(names, medians, strict=True)), visitors))
    return tuple(found)


def projections(points: Array) -> Array:
    """By point: its standardised coordinates, and its place along each of their principal axes."""
    scaled = (points - points.mean(axis=0)) / np.where(np.ptp(points, axis=0) > 0, points.std(axis=0), 1)
    return np.hstack([scaled, scaled @ np.linalg.eigh(scaled.T @ scaled)[1]])


def _across_a_valley(points: Array) -> Any:
    """Which points lie beyond the deepest valley, if any is deep enough.

    Bins that hold equal shares of the draws are wide where the density is low. A draw that a chain repeats counts once,
    so that a chain which rests for a while makes no mode.
    """
    is_new = np.append(True, np.any(points[1:] != points[:-1], axis=1))
    bins = min(int(is_new.sum()) // _DRAWS_IN_A_BIN, _MOST_BINS)
    if bins < _FEWEST_BINS:
        return None
    along = projections(points)
    edges = np.quantile(along[is_new], np.linspace(0, 1, bins + 1), axis=0)
    widths = np.diff(edges, axis=0)
    peaks = np.maximum(np.minimum.accumulate(widths), np.minimum.accumulate(widths[::-1])[::-1])
    depths = np.divide(widths, peaks, out=np.zeros_like(widths), where=peaks > _UNMOVED)
    place, axis = np.unravel_index(np.argmax(depths), depths.shape)
    return along[:, axis] > edges[place : place + 2, axis].mean() if depths[place, axis] > _VALLEY else None
