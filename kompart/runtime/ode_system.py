"""A model's equations as a solver sees them: a flat state, flat parameters, and a derivative."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Evaluator, Numeric
from kompart.compiler.expressions.nodes import TIME, Apply, Expression, free_variables, over, walk
from kompart.compiler.expressions.operators import RELATIONS
from kompart.compiler.indices import Lookup, Series, Table, Variable
from kompart.compiler.structure import Structure
from kompart.runtime.discontinuities import Discontinuities, find_discontinuities
from kompart.runtime.stoichiometry import Packing, Stoichiometry


@dataclass(frozen=True, eq=False)
class OdeSystem:
    """The state is the compartments, followed by the running integral of each integrand."""

    structure: Structure
    integrands: tuple[Expression, ...] = ()

    @cached_property
    def stoichiometry(self) -> Stoichiometry:
        return Stoichiometry(self.structure, self.structure.flows)

    def variables_of(self, expression: Expression) -> tuple[Variable, ...]:
        """Its free variables, in the order of the indices."""
        order = list(self.structure.indices)
        return tuple(sorted(free_variables(expression), key=lambda variable: order.index(variable.index.name)))

    @cached_property
    def integrals(self) -> Packing:
        return Packing(
            {str(i): tuple(len(v.index) for v in self.variables_of(e)) for i, e in enumerate(self.integrands)}
        )

    @cached_property
    def size(self) -> int:
        return self.structure.size + self.integrals.size

    @cached_property
    def discontinuities(self) -> Discontinuities:
        return find_discontinuities(self.structure, self.integrands)

    @cached_property
    def has_stops(self) -> bool:
        return bool(self.structure.events or self.discontinuities.timed) or self.discontinuities.guard is not None

    @cached_property
    def expressions(self) -> tuple[Expression, ...]:
        """All that native code evaluates."""
        guard = () if self.discontinuities.guard is None else (self.discontinuities.guard,)
        return (*(flow.rate for flow in self.structure.flows), *self.integrands, *guard)

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset().union(*(self.structure.inlined(expression).names for expression in self.expressions))

    @cached_property
    def drifts(self) -> bool:
        """Whether some rate changes with time between its switches."""

        def varies(part: Expression) -> bool:
            if not isinstance(part, Apply):
                return part == TIME
            is_stepped = part.operator in (*RELATIONS, "floor", "ceil", "factorial") or (
                part.operator == "interpolate" and part.detail.holds
            )
            return (not is_stepped or bool(self.structure.compartments_in(part))) and any(map(varies, part.arguments))

        return any(varies(self.structure.inlined(expression)) for expression in self.expressions)

    @cached_property
    def parameters(self) -> Packing:
        return Packing.of(self.structure, (name for name in self.structure.parameters if name in self.names))

    @cached_property
    def timing(self) -> Packing:
        """The parameters that say when a rate jumps."""
        names = frozenset().union(*(self.structure.inlined(switch).names for switch in self.discontinuities.timed))
        return Packing.of(self.structure, (name for name in self.structure.parameters if name in names))

    @cached_property
    def tables(self) -> dict[Table, int]:
        """Where each table of fixed numbers starts, after the parameters."""
        starts, place = {}, self.parameters.size
        for expression in (*self.expressions, *self.structure.lets.values()):
            for part in walk(expression):
                if (
                    isinstance(part, Apply)
                    and isinstance(part.detail, Lookup | Series)
                    and part.detail.table not in starts
                ):
                    starts[part.detail.table] = place
                    place += part.detail.table.values.size
        return starts

    @cached_property
    def fixed(self) -> Array:
        return np.concatenate([np.empty(0), *(table.values.ravel() for table in self.tables)])

    def evaluator(self, time: Numeric, state: Numeric, values: Mapping[str, Numeric]) -> Evaluator:
        return Evaluator({**values, **self.stoichiometry.states.unpack(state), TIME.name: time}, self.structure.lets)

    def rates(self, time: float, state: Array, values: Mapping[str, Numeric]) -> Array:
        """Each channel's rate, and then each integrand."""
        evaluator = self.evaluator(time, state, values)
        rates = self.stoichiometry.rates(evaluator)
        return np.concatenate([rates, *(np.ravel(evaluator(over(e, self.variables_of(e)))) for e in self.integrands)])

    def derivative(self, time: float, state: Array, values: Mapping[str, Numeric]) -> Array:
        rates = self.rates(time, state, values)
        return np.concatenate([self.stoichiometry.net(rates), rates[self.stoichiometry.count :]])
