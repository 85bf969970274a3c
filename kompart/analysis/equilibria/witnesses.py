"""States at which runs come to rest. They test a list of equilibria by following the dynamics, and not by algebra."""

from __future__ import annotations

import numpy as np

from kompart.analysis.equilibria.reduced_system import ReducedSystem
from kompart.analysis.steady_state import Outcome, settle
from kompart.compiler.expressions.evaluate import Array

_OTHER_STARTS, _MOST_STEPS = 5, 120
_DECADES_DOWN, _DECADES_UP = 2.0, 0.5
"""How far from the initial values the other runs start."""
_SEED_SHARE = 0.01
"""What an empty compartment starts with in them, as a share of the largest."""


def resting_states(reduced: ReducedSystem) -> list[Array]:
    """From the initial values, and from a few others with the same conserved totals. None has a negative entry."""
    if not reduced.names:
        return []
    seeded = np.where(reduced.start > 0, reduced.start, _SEED_SHARE * (reduced.start.max() or 1))
    factors = 10 ** np.random.default_rng(0).uniform(-_DECADES_DOWN, _DECADES_UP, (len(seeded), _OTHER_STARTS))
    others = seeded[:, None] * factors
    for group in reduced.groups:
        rows = list(map(reduced.names.index, group))
        others[rows] *= reduced.total(group) / others[rows].sum(axis=0)
    settled = settle(
        reduced.system, np.column_stack([reduced.start, others]), stable_only=False, most_steps=_MOST_STEPS
    )
    ends = settled.state.T[settled.outcomes == Outcome.SETTLED]
    return [state for state in ends if state.min() >= 0 and reduced.rests_at(state) and reduced.keeps_totals(state)]
