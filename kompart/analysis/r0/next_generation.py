"""R0 in numbers, by the next-generation matrix. SymPy has no part in it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kompart.analysis.batch import Batch, Faults
from kompart.analysis.r0.disease_free import DiseaseFree, disease_free
from kompart.analysis.r0.split import Split
from kompart.analysis.roles import Roles
from kompart.analysis.spectra import written_out
from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.structure import Flow
from kompart.runtime import matrices


def checked_split(
    batch: Batch, infected: Sequence[str], transmission: Sequence[Flow], faults: Faults | None = None
) -> Split:
    """With the method's hypotheses checked."""
    split = Split(batch, infected, frozenset(transmission), faults or Faults(batch.size))
    split.check_signs()
    split.check_that_infection_ends()
    return split


def at_disease_free(roles: Roles, batch: Batch) -> tuple[DiseaseFree, Split]:
    faults = Faults(batch.size)
    free = disease_free(roles, batch, faults)
    return free, checked_split(batch.with_values(free.state), roles.infected, roles.transmission, faults)


@dataclass(frozen=True, eq=False)
class NextGeneration:
    """The method at one set of values."""

    infected: tuple[str, ...]
    values: Mapping[str, Numeric]
    disease_free: DiseaseFree
    split: Split

    @cached_property
    def F(self) -> Array:
        return written_out(self.split.infections, self.split.packing.size)

    @cached_property
    def V(self) -> Array:
        return np.asarray(matrices.to_dense(self.split.V)[0] + 0.0)

    @cached_property
    def K(self) -> Array:
        return np.asarray(np.linalg.solve(self.V.T, self.F.T).T) + 0.0

    @cached_property
    def r0(self) -> float:
        return float(self.split.radius()[0])

    def radius(self, names: Sequence[str]) -> float:
        """The reproduction number of these compartments alone."""
        return float(self.split.radius(names)[0])

    @property
    def occupied(self) -> frozenset[str]:
        return frozenset(name for name, value in self.disease_free.state.items() if np.any(value > 0))


def next_generation(roles: Roles, values: Mapping[str, Numeric]) -> NextGeneration:
    return NextGeneration(roles.infected, values, *at_disease_free(roles, Batch(roles.structure, values)))
