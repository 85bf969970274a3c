"""Rates and their exact derivatives in NumPy, as flat arrays by place and member of a batch."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence, Set
from functools import cached_property, lru_cache

import numpy as np

from kompart.compiler.expressions.cancellation import without_cancellation
from kompart.compiler.expressions.differentiate import Derivative, Partial, Program, adjoint_of, tangent_of
from kompart.compiler.expressions.evaluate import Array, Evaluator, Numeric
from kompart.compiler.expressions.nodes import Apply, Expression, summed, walk
from kompart.compiler.expressions.operators import OPERATORS
from kompart.compiler.expressions.tape import Tape
from kompart.compiler.indices import Variable, count, variables_in
from kompart.compiler.structure import Structure
from kompart.runtime import matrices
from kompart.runtime.matrices import Entries, Matrix, Places
from kompart.runtime.stoichiometry import Packing, places

Known = Mapping[str, Numeric]
"""Time, the parameters and the compartments. Each may have one more axis, last, for the members."""
Ranging = tuple[Sequence[Variable], Expression]
"""An expression, which has a value for each place of the variables."""
_MOST_DENSE_CELLS = 250_000
"""With more, a Jacobian's zeros cost more than importing SciPy and keeping lists of entries."""


@lru_cache(maxsize=64)
def cells(structure: Structure) -> int:
    """About how many numbers it takes to hold the derivatives of all rates densely. It measures a model's size."""
    lets = sum(count(structure.axes(name)) for name in structure.named("let"))
    channels = sum(count(variable.index for variable in flow.variables) for flow in structure.flows)
    return (channels + lets) * (structure.size + lets)


def prefers_sparse(structure: Structure) -> bool:
    return cells(structure) > _MOST_DENSE_CELLS


def _shape(variables: Sequence[Variable]) -> tuple[int, ...]:
    return tuple(len(variable.index) for variable in variables)


def _flat(evaluator: Evaluator, expression: Expression, variables: Sequence[Variable]) -> Numeric:
    """By place, and by member unless all members agree."""
    value = evaluator.spread(evaluator.value(expression), variables)
    return value.reshape(-1, value.shape[-1])


def _stacked(values: Sequence[Numeric], members: int, kind: type) -> Numeric:
    """Of plain expressions' values, each of which is one number or has one for each member."""
    stack: Numeric = np.empty((len(values), members), dtype=kind)
    for row, value in enumerate(values):
        stack[row] = value
    return stack


def _summed_in(partial: Partial) -> list[Variable]:
    """The variables of its statement's sum that its symbol runs over."""
    used = variables_in(partial.symbol.subscripts)
    return [variable for variable in partial.statement.summed if variable in used]


def _may_break(part: Apply, varying: Set[str]) -> bool:
    deciding = part.arguments[0] if part.operator == "if" else part
    return OPERATORS[part.operator].continuity != "smooth" and not varying.isdisjoint(deciding.names)


class Rates:
    """Expressions end to end, with their strata counted out."""

    def __init__(self, structure: Structure, expressions: Sequence[Ranging]) -> None:
        self.structure = structure
        self._expressions = {f"#rate {number}": pair for number, pair in enumerate(expressions)}
        self.packing = Packing({name: _shape(variables) for name, (variables, _) in self._expressions.items()})
        self._derivatives: dict[tuple[str, ...], RateDerivative] = {}

    @cached_property
    def program(self) -> Program:
        return Program(self._expressions, self.structure.lets)

    @cached_property
    def _tape(self) -> Tape:
        rates, lets = self._accurate
        return Tape(list(rates.values()), lets)

    @cached_property
    def _accurate(self) -> tuple[dict[str, Expression], dict[str, Expression]]:
        """The expressions and the definitions, as they are evaluated."""
        rates = {name: without_cancellation(expression) for name, (_, expression) in self._expressions.items()}
        return rates, {name: without_cancellation(let) for name, let in self.structure.lets.items()}

    @np.errstate(all="ignore")
    def __call__(self, known: Known, members: int = 1, kind: type = float) -> Numeric:
        if not self.structure.indices:
            return _stacked(self._tape(known), members, kind)
        expressions, lets = self._accurate
        evaluator = Evaluator(known, lets)
        rates: Numeric = np.empty((self.packing.size, members), dtype=kind)
        for name, (variables, _) in self._expressions.items():
            rates[self.packing.part(name)] = _flat(evaluator, expressions[name], variables)
        return rates

    def by(self, inputs: tuple[str, ...]) -> RateDerivative:
        """The derivative by these compartments or parameters, or by time."""
        if inputs not in self._derivatives:
            self._derivatives[inputs] = RateDerivative(self, inputs)
        return self._derivatives[inputs]


class RateDerivative:
    def __init__(self, rates: Rates, inputs: tuple[str, ...]) -> None:
        self._rates, self._program = rates, rates.program
        self.derivative = Derivative(self._program, inputs)
        self.inputs = Packing.of(rates.structure, inputs)
        between = {s.name: _shape(s.variables) for s in self._program.intermediates if s in self.derivative.partials}
        self._rows = Packing(rates.packing.shapes | between)
        self._columns = Packing(self.inputs.shapes | between)
        self._partials = [partial for found in self.derivative.partials.values() for partial in found]
        self._definitions = {statement.name: statement.definition for statement in self._program.intermediates}

    @cached_property
    def most_entries(self) -> int:
        """An upper bound on the entries of the gradient that are not 0."""
        widths = dict.fromkeys(self.inputs.shapes, 1)
        for statement, found in self.derivative.partials.items():
            reach = (widths[p.symbol.name] * math.prod(_shape(_summed_in(p))) for p in found)
            widths[statement.name] = min(sum(reach), self.inputs.size)
        return sum(widths.get(name, 0) * math.prod(shape) for name, shape in self._rows.shapes.items())

    @cached_property
    def is_smooth(self) -> bool:
        """Whether no rate has a kink or a jump in the inputs."""
        varying = self._columns.shapes.keys()
        parts = (part for statement in self._program.statements for part in walk(statement.body))
        return not any(isinstance(part, Apply) and _may_break(part, varying) for part in parts)

    @cached_property
    def is_constant(self) -> bool:
        """Whether the rates are linear in the inputs, as far as their derivatives show."""
        varying = self._columns.shapes.keys()
        return self.is_smooth and all(varying.isdisjoint(partial.derivative.names) for partial in self._partials)

    @np.errstate(all="ignore")
    def local(self, known: Known, members: int = 1, sparse: bool = False) -> Matrix:
        """Before the chain rule. The definitions and sums have rows after the rates, and columns after the inputs."""
        return matrices.assemble(self._entries(known, members), (self._rows.size, self._columns.size), members, sparse)

    @np.errstate(all="ignore")
    def gradient(self, known: Known, members: int = 1, sparse: bool = False) -> Matrix:
        """The derivative of each rate (row) by each input (column)."""
        local = self.local(known, members, sparse)
        rates, inputs = self._rates.packing.size, self.inputs.size
        chain, found = matrices.rows_of(local, slice(rates, None)), matrices.rows_of(local, slice(rates))
        gradient = matrices.columns_of(found, slice(inputs))
        # The chain rule from the outside in, so that a sum that no rate feels here is never multiplied out.
        for _ in range(self._depth):
            found = matrices.columns_of(found, slice(inputs, None)) @ chain
            gradient = gradient + matrices.columns_of(found, slice(inputs))
        return gradient

    @np.errstate(all="ignore")
    def jvp(self, known: Known, directions: Array) -> Array:
        """The gradient times each column. If the known values have members, each has its own column."""
        seeds = {tangent_of(name): part for name, part in self.inputs.unpack(directions).items()}
        evaluator = Evaluator({**known, **seeds}, self._definitions | self.derivative.tangent)
        packing = self._rates.packing
        result = np.empty((packing.size, directions.shape[1]))
        for statement in self._program.outputs:
            change = evaluator.value(self.derivative.tangent[tangent_of(statement.name)])
            result[packing.part(statement.name)] = np.reshape(
                change, (-1, np.shape(change)[-1] if np.ndim(change) else 1)
            )
        return result

    @np.errstate(all="ignore")
    def vjp(self, known: Known, weights: Array) -> Array:
        """The gradient's transpose times each column."""
        adjoints = np.zeros((self._columns.size, weights.shape[1]))
        arrays = self._rates.packing.unpack(weights) | self._columns.unpack(adjoints)
        evaluator = Evaluator({**known, **{adjoint_of(name): a for name, a in arrays.items()}}, self._definitions)
        starts = {adjoint_of(name): start for name, start in self._columns.starts.items()}
        for step in self.derivative.adjoint:
            kept = variables_in(step.target.subscripts)
            gains = _flat(evaluator, summed(step.value, [v for v in step.variables if v not in kept]), kept)
            rows = places(step.target.subscripts, kept)
            adjoints[starts[step.target.name] + rows[rows >= 0]] += gains[rows >= 0]
        return adjoints[: self.inputs.size]

    @cached_property
    def _depth(self) -> int:
        """The longest chain of definitions and sums between an input and a rate."""
        depths = dict.fromkeys(self.inputs.shapes, -1)
        for statement, found in self.derivative.partials.items():
            depths[statement.name] = 1 + max(depths[partial.symbol.name] for partial in found)
        return max([0, *depths.values()])

    def _entries(self, known: Known, members: int) -> list[Entries]:
        if not self._rates.structure.indices:
            rows, columns, tape = self._plain_partials
            return [(rows, columns, _stacked(tape(known), members, float))]
        evaluator = Evaluator(known, self._definitions)
        parts = []
        for rows, columns, inside, (variables, expression) in self._stratified_partials:
            parts.append((rows, columns, _flat(evaluator, expression, variables)[inside]))
        return parts

    @cached_property
    def _plain_partials(self) -> tuple[Places, Places, Tape]:
        rows = np.array([self._rows.starts[p.statement.name] for p in self._partials], dtype=np.int64)
        columns = np.array([self._columns.starts[p.symbol.name] for p in self._partials], dtype=np.int64)
        return rows, columns, Tape([partial.derivative for partial in self._partials], self._definitions)

    @cached_property
    def _stratified_partials(self) -> list[tuple[Places, Places, matrices.Flags, Ranging]]:
        return list(map(self._laid_out, self._partials))

    def _laid_out(self, partial: Partial) -> tuple[Places, Places, matrices.Flags, Ranging]:
        """Its cells, which of its values have one, and those values."""
        statement, symbol = partial.statement, partial.symbol
        variables = (*statement.variables, *_summed_in(partial))
        expression = summed(partial.derivative, [other for other in statement.summed if other not in variables])
        rows, columns = places(statement.target.subscripts, variables), places(symbol.subscripts, variables)
        inside = columns >= 0
        first_row, first_column = self._rows.starts[statement.name], self._columns.starts[symbol.name]
        return first_row + rows[inside], first_column + columns[inside], inside, (variables, expression)
