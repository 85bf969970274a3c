"""Conserved totals: groups of compartments whose sum never changes."""

from __future__ import annotations

import numpy as np

from kompart.analysis.graphs import members_of
from kompart.analysis.subsystem import Subsystem
from kompart.compiler.expressions.evaluate import Array
from kompart.runtime import matrices
from kompart.runtime.matrices import Flags, Matrix

_BALANCE = 1e-13
"""A net flow this far below the gross one is rounding."""
_TRIAL_STATES = 3


def summing(system: Subsystem) -> Matrix:
    """The matrix that sums the places of each group."""
    groups = system.groups
    entries = groups, np.arange(len(groups)), np.ones((len(groups), 1))
    return matrices.assemble([entries], (groups.max(initial=-1) + 1, len(groups)), 1, system.sparse)


@np.errstate(all="ignore")
def conserved(system: Subsystem, typical: Array) -> Flags:
    """By group and member, whether the total stays the same in any state. Births may balance deaths, so it is tried."""
    largest = typical.max(axis=0, initial=0)
    sizes = np.where(typical > 0, typical, np.where(largest > 0, largest, 1))
    scatter = 0.3 + np.sin(np.arange(1, 1 + _TRIAL_STATES * len(sizes))).reshape(-1, _TRIAL_STATES) ** 2
    net = summing(system) @ system.changes
    found = np.ones((net.shape[-2], typical.shape[1]), dtype=bool)
    for factors in scatter.T:
        rates = system.rates(sizes * factors[:, None])
        found &= np.abs(matrices.times(net, rates)) <= _BALANCE * matrices.times(abs(net), np.abs(rates))
    return found


def conserved_groups(system: Subsystem, typical: Array) -> list[list[str]]:
    """Of a model without indices, at one set of values."""
    flags = conserved(system, typical[:, None])[:, 0]
    groups = (rows for rows, is_kept in zip(members_of(system.groups), flags, strict=True) if is_kept)
    return [[system.moving[row] for row in rows] for rows in groups]
