"""A model's equations as a solver sees them: a flat state, flat parameters, and a derivative."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kompart.compiler.expression import TIME, Expression
from kompart.compiler.numeric import Array, Evaluator, Numeric
from kompart.compiler.structure import Structure


@dataclass(frozen=True, eq=False)
class System:
    """The state is the compartments, followed by the running integral of each integrand."""

    structure: Structure
    integrands: tuple[Expression, ...] = ()

    @cached_property
    def compartment_count(self) -> int:
        return len(self.structure.compartments)

    @cached_property
    def size(self) -> int:
        return self.compartment_count + len(self.integrands)

    @cached_property
    def names(self) -> frozenset[str]:
        """All that the derivative depends on."""
        return self.structure.rate_names.union(*(self.structure.inlined(e).names for e in self.integrands))

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        return tuple(name for name in self.structure.parameters if name in self.names)

    @cached_property
    def changes(self) -> Array:
        """What each compartment (row) gains for one unit of each flow (column)."""
        row = {name: position for position, name in enumerate(self.structure.compartments)}
        matrix = np.zeros((len(row), len(self.structure.flows)))
        for column, flow in enumerate(self.structure.flows):
            for name, change in flow.changes.items():
                matrix[row[name], column] = change
        return matrix

    def evaluator(self, time: Numeric, state: Numeric, parameters: Array) -> Evaluator:
        known = dict(zip(self.structure.compartments, state, strict=False))
        known |= zip(self.parameters, parameters, strict=True)
        return Evaluator(known | {TIME.name: time}, self.structure.lets)

    def rates(self, time: float, state: Array, parameters: Array) -> Array:
        """Each flow's rate, and then each integrand."""
        evaluator = self.evaluator(time, state, parameters)
        expressions = [*(flow.rate for flow in self.structure.flows), *self.integrands]
        with np.errstate(all="ignore"):
            return np.array([evaluator.value(expression) for expression in expressions], dtype=float)

    def derivative(self, time: float, state: Array, parameters: Array) -> Array:
        rates, flows = self.rates(time, state, parameters), len(self.structure.flows)
        with np.errstate(all="ignore"):
            return np.concatenate([self.changes @ rates[:flows], rates[flows:]])
