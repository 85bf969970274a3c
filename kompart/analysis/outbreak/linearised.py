"""The flows of a model while few are infected, and the mathematics that the probability and the final size share."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from kompart.analysis import spectra
from kompart.analysis.batch import Batch
from kompart.analysis.subsystem import Subsystem
from kompart.compiler import spans
from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.structure import Flow, Structure
from kompart.diagnostics import error
from kompart.runtime import matrices
from kompart.runtime.graphs import Graph
from kompart.runtime.matrices import Flags, Matrix

_MOST_SLOPES = 5_000_000
"""With more, as when thousands of strata all infect each other, Newton's method takes minutes."""
_AT_THRESHOLD = 1e-13
"""A growth rate this far below the rates of leaving is lost in their rounding."""
_MOST_ITERATIONS = 300
"""Near the threshold, each of Newton's steps only halves the distance until that is as small as the root."""
_CONVERGED, _NOISE = 1e-14, 1e-2
"""Relative steps: one that ends the search, and one below which a step that rises is taken for rounding."""


class NoNumberError(Exception):
    """A part of the result does not exist. The message completes 'it is not given, because …'."""


class Linearised:
    """A channel is one stratum of a flow. `values` holds the parameters and the uninfected compartments."""

    def __init__(
        self, structure: Structure, flows: Sequence[Flow], infected: Sequence[str], values: Mapping[str, Numeric]
    ) -> None:
        self.system = system = Subsystem(Batch(structure, values), flows, infected, sparse=True)
        if system.most_entries > _MOST_SLOPES:
            message = f"the infected strata act on each other in more than {_MOST_SLOPES:,} ways, past the limit"
            raise error("E003", message, "use fewer strata", spans.of_strata(structure))
        self.size = system.packing.size
        self.changes: Matrix = matrices.mapped(system.changes, lambda changes: changes)
        """What each infected place gains from one jump of each channel."""
        slopes = system.gradient(np.zeros((self.size, 1)), unbounded=np.inf)
        self.slopes: Matrix = matrices.mapped(slopes, lambda entries: entries)
        """The rate of each channel for one individual in each infected place."""

    def flow_of(self, channel: int) -> Flow:
        return self.system.stoichiometry.flow_of(channel)[0]

    @cached_property
    def jacobian(self) -> Matrix:
        return (self.changes @ self.slopes).tocsr()

    @cached_property
    def graph(self) -> Graph:
        """An edge leads from each infected place to those that it fills."""
        rows, columns = matrices.nonzero(self.jacobian)
        return Graph(self.size, columns, rows)

    @cached_property
    def supercritical(self) -> Flags:
        """The places of the groups in which infection grows by itself.

        It dies out in a group just when the negative of the group's Jacobian is a regular M-matrix.
        """
        labels = spectra.block_labels(self.jacobian)
        leaving = matrices.row_sums(abs(self.changes).multiply(self.slopes.T).tocsr())
        leaving = np.where(leaving > 0, leaving, 1.0)
        decay = diagonal(_AT_THRESHOLD * leaving[:, 0]) - spectra.within_blocks(self.jacobian, labels)
        stays = matrices.solver(decay)(leaving)[:, 0]
        return np.isin(labels, labels[~(stays > 0)])


def diagonal(entries: Array) -> Matrix:
    return sparse.diags_array(entries, format="csr")


def largest_root(equations: Callable[[Array], tuple[Array, Matrix]], above: Array) -> Array:
    """Of concave equations that give their values and their Jacobian. From above, Newton's method falls to it.

    The root must be positive in each place.
    """
    point = above
    for _ in range(_MOST_ITERATIONS):
        values, jacobian = equations(point)
        step = matrices.solver(jacobian)(values[:, None])[:, 0]
        if not np.isfinite(step).all():
            break
        shares = step / np.maximum(point, np.finfo(float).tiny)
        point = np.clip(point - step, 0, above)
        if np.abs(shares).max() < _CONVERGED or shares.max() <= -shares.min() < _NOISE:
            return point
    raise NoNumberError("Newton's method did not converge")
