"""Follows a large system to rest, by implicit Euler steps that grow until they are Newton's."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from kompart.analysis.large.operators import Flows
from kompart.analysis.steady_state import Outcome
from kompart.compiler.expressions.evaluate import Array
from kompart.runtime.stoichiometry import Whole

_MOST_STEPS = 400


def come_to_rest(flows: Flows, start: Array, moving: Whole) -> tuple[Outcome, Array]:
    state, step, at_rest = start.copy(), 0.0, 0
    jacobian, is_stale = None, True
    for _ in range(_MOST_STEPS):
        rates = flows.rates(state)
        slope, turnover = (
            (matrix @ values)[moving] for matrix, values in ((flows.changes, rates), (abs(flows.changes), abs(rates)))
        )
        if not np.isfinite(slope).all():
            return "undefined", state
        at_rest = at_rest + 1 if np.all(np.abs(slope) <= 1e-11 * turnover + 1e-16 * turnover.max(initial=0)) else 0
        if at_rest > (1 if step else 0):
            return "settled", state
        if is_stale or jacobian is None:
            jacobian = flows.jacobian(state, moving)
        speed = abs(jacobian).max() or 1e-20
        step = min(4 * step or 0.1 / speed, 1e8 / speed)
        for _ in range(40):
            solver = splu(sparse.csc_array(sparse.eye_array(len(moving)) / step - jacobian))
            trial = state.copy()
            trial[moving] += (move := solver.solve(slope))
            bend = np.abs(solver.solve(flows.derivative(trial)[moving] - slope - jacobian @ move))
            size = np.abs(state[moving]) + np.abs(move)
            # A step that outruns a growing mode turns it negative.
            if np.all(bend <= 0.1 * size + 1e-9 * size.max()) and np.all(trial >= -1e-9 * size.max()):
                break
            step /= 4
        is_stale = bool(np.any(bend > 1e-9 * size + 1e-14 * size.max()))
        state = np.where(trial < 1e-14 * start.max(), 0.0, trial) if start.any() else trial
        if state.max() > 1e9 * (start.max() or 1e9):
            return "grows", state
    return "grows" if state.max() > 1e3 * start.max() else "restless", state
