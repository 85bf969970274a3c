"""A model's memory, beside the ordinary model that is analysed in its place, and its linearisation at a state."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from kompart.analysis.batch import Batch
from kompart.analysis.memory.roots import LARGEST_GENERATOR, LinearDelaySystem, too_many_roots
from kompart.analysis.memory.stays import Stays, find_stays
from kompart.analysis.subsystem import Subsystem
from kompart.compiler import spans
from kompart.compiler.expressions.delays import delays_in
from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.memory import lagged_inputs
from kompart.compiler.memory_values import value_of
from kompart.compiler.model import Model
from kompart.compiler.structure import Flow, Structure
from kompart.diagnostics import error, pointing_to
from kompart.runtime import matrices


@lru_cache(maxsize=16)
def _with_pasts_as_compartments(structure: Structure) -> Structure:
    """So that the slopes by earlier values are taken as any others are, at a kink too."""
    lagged, inputs = lagged_inputs(structure)
    pasts = {i.parameter: replace(structure.quantities[i.compartment], name=i.parameter) for i in inputs}
    return replace(lagged, quantities={**lagged.quantities, **pasts})


@dataclass(frozen=True, eq=False)
class Memory:
    model: Model
    """With its delays or its order, and with its strata as they are analysed."""

    @cached_property
    def stays(self) -> Stays:
        return find_stays(self.model)

    @property
    def has_delays(self) -> bool:
        return bool(self.model.structure.lags)

    @cached_property
    def names(self) -> frozenset[str]:
        """The parameters in the lags or the order."""
        structure = self.model.structure
        parts = [structure.order.expression] if structure.order else structure.lags
        return frozenset().union(*(part.names for part in parts))

    @cached_property
    def moves_nothing_else(self) -> bool:
        """Whether the lags or the order can change while the rates and the initial values stay as they are."""
        ordinary = self.stays.ordinary
        structure, sources = ordinary.structure, ordinary.valuation.with_sources
        stated = (name for given in structure.disease_free.values() for name in given.expression.names)
        return sources(self.names).isdisjoint(sources({*structure.rate_names, *structure.compartments, *stated}))

    def is_delayed(self, flow: Flow) -> bool:
        return bool(delays_in(self.model.structure.inlined_rates[flow]))

    def has_late_loss(self, infected: Sequence[str]) -> bool:
        """As γ I(t − τ) is. It can make a few cases swing ever wider, although R0 is below 1."""
        return any(not set(flow.sources).isdisjoint(infected) for flow in self.stays.unexplained)

    def order(self, values: Mapping[str, Numeric]) -> float:
        order = self.model.structure.order
        return value_of(order.expression, values) if order else 1.0

    def lags(self, values: Mapping[str, Numeric]) -> list[float]:
        return [value_of(lag, values) for lag in self.model.structure.lags]

    @np.errstate(all="ignore")
    def slopes(
        self, values: Mapping[str, Numeric], names: Sequence[str], flows: Sequence[Flow] | None = None
    ) -> list[Array]:
        """The Jacobian of these compartments by their present values, and then by those at each lag.

        `values` holds a state that has always been the same. `flows` are some of the file's own, or else all.
        """
        structure = self.model.structure
        extended, inputs = _with_pasts_as_compartments(structure), lagged_inputs(structure)[1]
        sizes = {name: int(np.prod(structure.shape(name))) for name in names}
        if (size := sum(sizes.values())) > LARGEST_GENERATOR:
            with pointing_to(spans.of_strata(structure)):
                raise too_many_roots()
        known = {**values, **{read.parameter: values[read.compartment] for read in inputs}}
        pasts = [read for read in inputs if read.compartment in sizes]
        chosen = [
            lagged
            for flow, lagged in zip(structure.flows, extended.flows, strict=True)
            if (flows is None or flow in flows) and any(end.name in sizes for end, _ in flow.ends)
        ]
        found = [np.zeros((size, size)) for _ in range(1 + len(structure.lags))]
        if not chosen:
            return found
        system = Subsystem(Batch(extended, known), chosen, [*names, *(read.parameter for read in pasts)])
        jacobian = matrices.to_dense(system.jacobian(system.packing.pack(known, (1,))))[0, :size]
        found[0] += jacobian[:, :size]
        for read in pasts:
            columns = system.packing.part(read.compartment)
            found[1 + read.lag][:, columns] = jacobian[:, system.packing.part(read.parameter)]
        return found

    def system(self, slopes: Sequence[Array], values: Mapping[str, Numeric]) -> LinearDelaySystem:
        by_lag: dict[float, Array] = {}
        for lag, matrix in zip([0.0, *self.lags(values)], slopes, strict=True):
            by_lag[lag] = by_lag.get(lag, 0) + matrix
        if not all(lag >= 0 and np.isfinite(matrix).all() for lag, matrix in by_lag.items()):
            message = "a lag is negative, or a rate has no finite slope, so stability cannot be judged"
            raise error(
                "E404",
                message,
                "check the lags, and look for a division by an empty compartment",
                self.model.structure.first_delay()[1],
            )
        return LinearDelaySystem(by_lag.pop(0.0), {lag: matrix for lag, matrix in by_lag.items() if matrix.any()})
