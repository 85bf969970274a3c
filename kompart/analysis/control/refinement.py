"""Where a mesh needs more nodes, and where a cap needs more times."""

from __future__ import annotations

import numpy as np

from kompart.analysis.control.lagrangian import Lagrangian
from kompart.analysis.meshes import (
    JUMP,
    halved,
    interpolated,
    merged,
    nearest,
    subdivided,
    weights_of,
    with_neighbours,
)
from kompart.compiler.expressions.evaluate import Array

_LEAST_MOVE = 1e-3
"""As a share of its range: how far a new node is thought to move where the control is straight."""
_CORNER = 1e-3
"""Where a control leaves a bound, intervals are cut down to this share of the time, since a reader wants that time."""
_MUCH = 64
"""An interval that promises this multiple of its share is cut in four, and not in two."""


def _by_interval(amounts: Array, times: Array, mesh: Array) -> Array:
    """Totals of amounts by time. One at a node is shared between its two intervals."""
    middles = np.cumsum(amounts, axis=0) - amounts / 2
    return np.diff(middles[nearest(times, mesh)], axis=0)


def prospects(at: Lagrangian) -> Array:
    """For each interval, about what more nodes inside it would gain, as a share of the cost.

    The gradient is taken at every step, since halving alone would miss a season that is shorter than the interval.
    """
    sweeps, problem = at.sweeps, at.problem
    times = merged(halved(sweeps.mesh), sweeps.times)
    finer = problem.sweeps(times, times, interpolated(times, sweeps.mesh, sweeps.controls))
    priced = at.priced(finer)
    widths = np.diff(sweeps.mesh)[:, None]
    bends = np.zeros((len(sweeps.mesh), len(problem.low)))
    bends[1:-1] = np.abs(np.diff(np.diff(sweeps.controls, axis=0) / widths, axis=0))
    is_jump = widths[:, 0] < 2 * JUMP * problem.until
    bends[1:-1][is_jump[:-1] | is_jump[1:]] = 0
    moves = np.maximum(np.maximum(bends[:-1], bends[1:]) * widths / 4, _LEAST_MOVE * problem.ranges)
    firsts = times.searchsorted(sweeps.mesh)
    room = np.where(finer.gradient > 0, finer.controls - problem.low, problem.high - finer.controls)
    gains = np.abs(finer.gradient[:-1]) * np.minimum(room[:-1], np.repeat(moves, np.diff(firsts), axis=0))
    gains[firsts[:-1]] = 0
    found = np.add.reduceat(gains.sum(axis=1), firsts[:-1]) / 2
    if problem.form.caps:
        # Where a cap binds, its multipliers are too ragged for the gradient to mean much. A square stands in.
        masses = np.abs(at.multipliers.caps) * weights_of(at.multipliers.times)[:, None]
        masses = _by_interval(masses, at.multipliers.times, sweeps.mesh)
        squares = (widths / problem.until * (moves / problem.ranges) ** 2).sum(axis=1) / 2
        slack = _by_interval(np.maximum(-priced.caps, 0) * weights_of(times)[:, None], times, sweeps.mesh)
        unused = (masses * slack / widths * problem.until).sum(axis=1)
        found = np.where(masses.any(axis=1), squares + unused, found)
    return np.where(is_jump, 0, found)


def leaks(at: Lagrangian, allowed: float) -> Array:
    """The middles of the steps inside which a cap fails."""
    sweeps = at.sweeps
    if not at.problem.form.caps:
        return np.zeros(0)
    times = halved(halved(sweeps.times))
    probed = at.priced(at.problem.sweeps(sweeps.mesh, times, sweeps.controls))
    failures = probed.failures[len(probed.budgets) :].reshape(len(times), -1).max(axis=1)
    return np.asarray(times[2::4][failures[:-1].reshape(-1, 4)[:, 1:].max(axis=1) > allowed])


def finer_mesh(at: Lagrangian, needs: Array) -> Array:
    """With the intervals cut whose need is above 1, and their neighbours."""
    sweeps, problem = at.sweeps, at.problem
    if needs.any() and not problem.form.caps:
        is_inside = (sweeps.controls > problem.low) & (sweeps.controls < problem.high)
        is_corner = (is_inside[1:] != is_inside[:-1]).any(axis=1)
        needs = np.where(is_corner & (np.diff(sweeps.mesh) > _CORNER * problem.until), np.inf, needs)
    return subdivided(sweeps.mesh, np.where(needs > _MUCH, 4, 1 + with_neighbours(needs > 1)))
