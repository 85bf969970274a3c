"""A model's equations on a flat state: the right-hand side, its Jacobian, and what a solver must know of it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Evaluator, Numeric
from kompart.compiler.expressions.nodes import TIME, Apply, Expression, free_variables, negate, substitute, walk
from kompart.compiler.indices import DataTable, Lookup, Series, Variable
from kompart.compiler.memory import refuse_memory
from kompart.compiler.structure import Flow, Structure
from kompart.diagnostics import misuse
from kompart.runtime import matrices
from kompart.runtime.discontinuities import Discontinuities, find_discontinuities, is_stepped
from kompart.runtime.matrices import Matrix, Places
from kompart.runtime.rates import RateDerivative, Rates
from kompart.runtime.stoichiometry import Packing, Stoichiometry


@dataclass(frozen=True, eq=False)
class OdeSystem:
    """The state is the compartments, followed by the running integral of each integrand."""

    structure: Structure
    integrands: tuple[Expression, ...] = ()
    only: tuple[Flow, ...] | None = None
    """Some of the flows, where an analysis leaves the others out."""
    direction: int = 1
    """The model's time is this multiple of the system's own."""

    def __post_init__(self) -> None:
        refuse_memory(self.structure, "this calculation")

    def reversed(self) -> OdeSystem:
        """The same equations in the time −t, so that a solver goes backward by going forward."""
        structure = self.structure
        if structure.events:
            message = f"a run cannot go backward in time, since the event {structure.events[0]} cannot be undone"
            raise misuse(message, "run forward, or leave the events out")

        def mirrored(expression: Expression) -> Expression:
            return substitute(expression, {TIME.name: negate(TIME)})

        backward = replace(structure, flows=self.flows).rewritten(mirrored)
        flows = tuple(replace(flow, rate=negate(flow.rate)) for flow in backward.flows)
        integrands = tuple(negate(mirrored(integrand)) for integrand in self.integrands)
        return OdeSystem(replace(backward, flows=flows), integrands, direction=-self.direction)

    @property
    def flows(self) -> tuple[Flow, ...]:
        return self.structure.flows if self.only is None else self.only

    @cached_property
    def stoichiometry(self) -> Stoichiometry:
        return Stoichiometry(self.structure, self.flows)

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
    def signed(self) -> matrices.Flags:
        """The places of the compartments that may turn negative."""
        return self.places_of(self.structure.signed)

    def places_of(self, compartments: Iterable[str]) -> matrices.Flags:
        flags = np.zeros(self.size, dtype=bool)
        for name in compartments:
            flags[self.stoichiometry.states.part(name)] = True
        return flags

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
            if is_stepped(part) and not self.structure.compartments_in(part):
                return False
            return any(map(varies, part.arguments))

        return any(varies(self.structure.inlined(expression)) for expression in self.expressions)

    @cached_property
    def parameters(self) -> Packing:
        """Those in the rates. Events may read and set any, so with events it is all."""
        structure = self.structure
        return Packing.of(structure, (name for name in structure.parameters if name in self.names or structure.events))

    @cached_property
    def timing(self) -> Packing:
        """The parameters that say when a rate jumps."""
        names = frozenset().union(*(self.structure.inlined(switch).names for switch in self.discontinuities.timed))
        return Packing.of(self.structure, (name for name in self.structure.parameters if name in names))

    @cached_property
    def tables(self) -> dict[DataTable, int]:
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

    def known(self, time: Numeric, state: Numeric, values: Mapping[str, Numeric]) -> dict[str, Numeric]:
        return {**values, **self.stoichiometry.states.unpack(state), TIME.name: time}

    def recalled(self, times: Array, rows: Array, values: Mapping[str, Numeric]) -> Mapping[str, Numeric]:
        """What outputs read of a run's past at these rows, given the values with which it started."""
        return {}

    def causes_of(self, rate: Expression) -> frozenset[str]:
        """The compartments that it depends on, now or at an earlier time."""
        return self.structure.compartments_in(rate)

    def evaluator(self, time: Numeric, state: Numeric, values: Mapping[str, Numeric]) -> Evaluator:
        return Evaluator(self.known(time, state, values), self.structure.lets)

    @cached_property
    def all_rates(self) -> Rates:
        """Each channel's rate, and then each integrand."""
        flows = [(flow.variables, flow.masked_rate) for flow in self.flows]
        return Rates(self.structure, [*flows, *((self.variables_of(e), e) for e in self.integrands)])

    def changes(self, sparse: bool = False) -> Matrix:
        """The stoichiometric matrix: what each place of the state gains for one unit of each rate."""
        return self._sparse_changes if sparse else self._dense_changes

    @cached_property
    def _sparse_changes(self) -> Matrix:
        rows, columns, amounts = self._entries
        return matrices.assemble([(rows, columns, amounts[:, None])], self._shape, 1, sparse=True)

    @cached_property
    def _dense_changes(self) -> Matrix:
        rows, columns, amounts = self._entries
        matrix = np.zeros((1, *self._shape))
        np.add.at(matrix[0], (rows, columns), amounts)
        return matrix

    @property
    def _shape(self) -> tuple[int, int]:
        return self.size, self.all_rates.packing.size

    @cached_property
    def _entries(self) -> tuple[Places, Places, Array]:
        rows, columns, amounts = self.stoichiometry.entries
        integrals = np.arange(self.integrals.size)
        return (
            np.concatenate([rows, self.structure.size + integrals]),
            np.concatenate([columns, self.stoichiometry.count + integrals]),
            np.concatenate([amounts, np.ones(len(integrals))]),
        )

    @cached_property
    def shares(self) -> list[list[tuple[int, float]]]:
        """For a model without indices: the rates that change each place of the state, by number, and by how much."""
        starts, found = self.stoichiometry.states.starts, [list[tuple[int, float]]() for _ in range(self.size)]
        for rate, flow in enumerate(self.flows):
            for name, change in flow.changes.items():
                found[starts[name]].append((rate, float(change)))
        for integral in range(self.integrals.size):
            found[self.structure.size + integral].append((len(self.flows) + integral, 1.0))
        return found

    def rates(self, time: Numeric, state: Numeric, values: Mapping[str, Numeric]) -> Numeric:
        """Here and below, a state or a vector may have a second axis for the members of a batch."""
        rates = self.all_rates(
            self.known(time, state, values), math.prod(state.shape[1:]), np.result_type(state, 1.0).type
        )
        return rates.reshape(-1, *state.shape[1:])

    def _net(self, rates: Array) -> Array:
        return np.concatenate([self.stoichiometry.net(rates), rates[self.stoichiometry.count :]])

    def rhs(self, time: Numeric, state: Array, values: Mapping[str, Numeric]) -> Array:
        return self._net(self.rates(time, state, values))

    def derivative_by(self, names: Sequence[str] | None) -> RateDerivative:
        return self.all_rates.by(self.structure.compartments if names is None else tuple(names))

    def jacobian(
        self,
        time: Numeric,
        state: Array,
        values: Mapping[str, Numeric],
        by: Sequence[str] | None = None,
        sparse: bool = False,
    ) -> Matrix:
        """The derivative of `rhs` by the compartments, or `by` other names such as parameters or t.

        It has a column for each stratum of those names. Nothing depends on an integral, so these have none.
        """
        gradient = self.derivative_by(by).gradient(self.known(time, state, values), math.prod(state.shape[1:]), sparse)
        return self.changes(sparse) @ gradient

    def bordered_jacobian(self, time: float, state: Array, values: Mapping[str, Numeric]) -> Matrix:
        """Sparse and square, with a further row and column for each definition and sum, and 0 for what is not finite.

        Such a row says that the definition is what it is made of. Eliminating these gives the Jacobian.
        """
        from scipy import sparse

        local = self.derivative_by(None).local(self.known(time, state, values), sparse=True)
        local, rates, count = matrices.mapped(local, matrices.finite), self._shape[1], self.structure.size
        rows = sparse.vstack([self.changes(sparse=True) @ local[:rates], local[rates:]], format="csc")
        integrals = sparse.csc_array((rows.shape[0], self.integrals.size))
        border = sparse.diags_array(1.0 * (np.arange(rows.shape[0]) >= self.size))
        return (sparse.hstack([rows[:, :count], integrals, rows[:, count:]]) - border).tocsc()

    def jvp(
        self, time: Numeric, state: Array, values: Mapping[str, Numeric], vector: Array, by: Sequence[str] | None = None
    ) -> Array:
        """That Jacobian times a vector, at about the cost of `rhs`."""
        change = self.derivative_by(by).jvp(self.known(time, state, values), vector.reshape(len(vector), -1))
        return self._net(change).reshape(-1, *vector.shape[1:])

    def vjp(
        self, time: Numeric, state: Array, values: Mapping[str, Numeric], vector: Array, by: Sequence[str] | None = None
    ) -> Array:
        """A vector times that Jacobian, as an adjoint equation needs it."""
        rows, columns, amounts = self._entries
        vectors = vector.reshape(len(vector), -1)
        weights = np.zeros((self._shape[1], vectors.shape[1]))
        np.add.at(weights, columns, amounts[:, None] * vectors[rows])
        return self.derivative_by(by).vjp(self.known(time, state, values), weights).reshape(-1, *vector.shape[1:])
