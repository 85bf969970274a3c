"""Follows a system to the steady state at which it comes to rest.

This is pseudo-transient continuation (Kelley and Keyes): implicit Euler steps that grow until they are
Newton's. Unlike Newton's method alone, it keeps conserved totals, and ends where the dynamics do.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Literal

import numpy as np

from kompart.analysis.blocks import connected_components
from kompart.analysis.field import Field
from kompart.compiler.expressions.evaluate import Array

Outcome = Literal["settled", "grows", "restless", "undefined"]

_MOST_STEPS = 1500
_EMPTY = 1e-13
_UNBOUNDED = 1e30


def conserved_groups(field: Field, typical: Array) -> list[list[int]]:
    row = {name: position for position, name in enumerate(field.moving)}
    links = [flow.changes for flow in field.flows]
    groups = [[row[name] for name in group] for group in connected_components(field.moving, links)]
    return [group for group in groups if field.conserves(group, typical)]


@np.errstate(all="ignore")
def settle(field: Field, start: Array, counters: Collection[str]) -> tuple[Outcome, Array]:
    """Nothing depends on the `counters`, so they need not come to rest."""
    watched = np.array([name not in counters for name in field.moving], dtype=bool)
    if not watched.any():
        return "settled", start
    totals = conserved_groups(field, start)
    state, peak = start.astype(float), np.abs(start)
    step, at_rest = np.inf, 0
    for attempt in range(_MOST_STEPS):
        slope, jacobian = field.derivative(state), field.jacobian(state)
        if not (np.isfinite(slope).all() and np.isfinite(jacobian).all()):
            return "undefined", state
        speed = np.abs(jacobian).max() or 1e-20
        growth = np.linalg.eigvals(jacobian).real.max()
        # A few steps more than the test asks for give the last digits.
        resting = np.all((np.abs(slope) <= 1e-13 * field.turnover(state, jacobian))[watched])
        at_rest = at_rest + 1 if resting else 0
        if at_rest > 2 or (resting and attempt == 0):
            return "restless" if growth > 1e-9 * speed and attempt else "settled", state
        # An implicit step longer than a growing mode's time scale would damp it, and end at a repeller.
        step = min(4 * step if attempt else 0.1 / speed, 1e14 / speed, 0.5 / growth if growth > 0 else np.inf)
        step, moved = _step(field, state, slope, jacobian, step, totals)
        peak = np.maximum(peak, np.abs(moved))
        state = _without_traces(field, moved, (np.abs(moved) < _EMPTY * peak) & (moved != 0))
        if np.abs(state[watched]).max() > _UNBOUNDED * (start.max() or 1):
            return "grows", state
    return "grows" if np.abs(state[watched]).max() > 1e9 * (start.max() or 1) else "restless", state


def _without_traces(field: Field, state: Array, traces: np.ndarray) -> Array:
    """A trace is taken for zero, unless something still feeds it."""
    while traces.any() and (fed := traces & (field.derivative(np.where(traces, 0.0, state)) > 0) & (state > 0)).any():
        traces = traces & ~fed
    return np.where(traces, 0.0, state)


def _step(
    field: Field, state: Array, slope: Array, jacobian: Array, step: float, totals: list[list[int]]
) -> tuple[float, Array]:
    """The longest step, up to the one given, over which the system is nearly linear."""
    for _ in range(60):
        matrix, kept = np.eye(len(state)) / step - jacobian, np.ones(len(state))
        for group in totals:
            # Asking for the total outright keeps the matrix regular however long the step.
            row = group[int(np.argmax(state[group]))]
            matrix[row], kept[row] = 0, 0
            matrix[row, group] = 1
        try:
            move = np.linalg.solve(matrix, slope * kept)
            bend = np.linalg.solve(matrix, (field.derivative(state + move) - slope - jacobian @ move) * kept)
        except np.linalg.LinAlgError:
            step /= 4
            continue
        size = np.abs(state) + np.abs(move)
        if np.all(np.abs(bend) <= 0.05 * size + 1e-9 * size.max()):
            return step, state + move
        step /= 4
    return step, state
