"""Conserved totals: groups of compartments whose sum never changes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kompart.analysis.subsystem import Subsystem
from kompart.compiler.expressions.evaluate import Array
from kompart.runtime import matrices
from kompart.runtime.graphs import members_of
from kompart.runtime.matrices import Flags, Matrix, Places

_BALANCE = 1e-13
"""A net flow this far below the gross one is rounding."""
_TRIAL_STATES = 3
_WHOLE = 1e-9
"""How near to 1 proportions sum."""


def summing(system: Subsystem) -> Matrix:
    """The matrix that sums the places of each group."""
    groups = system.groups
    entries = groups, np.arange(len(groups)), np.ones((len(groups), 1))
    return matrices.assemble([entries], (groups.max(initial=-1) + 1, len(groups)), 1, system.sparse)


@np.errstate(all="ignore")
def conserved(system: Subsystem, typical: Array) -> Flags:
    """By group and member, whether the total stays the same in any state. Births may balance deaths, so it is tried."""
    return _balanced(system, _trial_states(typical))


def _trial_states(typical: Array) -> list[Array]:
    largest = typical.max(axis=0, initial=0)
    sizes = np.where(typical > 0, typical, np.where(largest > 0, largest, 1))
    scatter = 0.3 + np.sin(np.arange(1, 1 + _TRIAL_STATES * len(sizes))).reshape(-1, _TRIAL_STATES) ** 2
    return [sizes * factors[:, None] for factors in scatter.T]


def _balanced(system: Subsystem, states: Sequence[Array]) -> Flags:
    net = summing(system) @ system.changes
    found = np.ones((net.shape[-2], states[0].shape[1]), dtype=bool)
    for rates in map(system.rates, states):
        found &= np.abs(matrices.times(net, rates)) <= _BALANCE * matrices.times(abs(net), np.abs(rates))
    return found


@np.errstate(all="ignore")
def _are_proportions(system: Subsystem, start: Array, rows: Places) -> bool:
    """Whether a total that starts at 1 stays there, in equations that were divided by a changing population.

    Their sum is then (1 − total) times a rate that depends on the state, and they mean nothing at other totals. Where
    that rate is a constant, as μ is, every equilibrium has the total 1 anyway.
    """
    if len(rows) < 2 or abs(start[rows].sum() - 1) > _WHOLE:
        return False
    states = _trial_states(start[:, None])
    speeds = [system.rhs(state)[rows].sum() / (1 - state[rows].sum()) for state in states]
    for state in states:
        state[rows] /= state[rows].sum()
    return bool(_balanced(system, states)[system.groups[rows[0]], 0] and not np.allclose(speeds, speeds[0], _WHOLE, 0))


def conserved_groups(system: Subsystem, typical: Array) -> list[list[str]]:
    """Of a model without indices, at one set of values."""
    flags = conserved(system, typical[:, None])[:, 0]
    groups = (
        rows
        for rows, is_kept in zip(members_of(system.groups), flags, strict=True)
        if is_kept or _are_proportions(system, typical, rows)
    )
    return [[system.moving[row] for row in rows] for rows in groups]
