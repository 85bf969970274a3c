"""Native code for the derivatives of the right-hand side, by compartments, parameters or time.

They are lowered from the same `Derivative` as NumPy's. The inputs lie end to end, as `Packing` lays them out. A vector
needs OVERREACH numbers before and after it that may be read.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from kompart.compiler.expressions.differentiate import Statement, adjoint_of, tangent_of
from kompart.compiler.expressions.nodes import ZERO, Apply, Expression, Symbol, add, multiply, number, over, summed
from kompart.compiler.indices import count
from kompart.runtime.codegen.builder import Function
from kompart.runtime.codegen.loops import Loops
from kompart.runtime.codegen.lowering import Lowering
from kompart.runtime.codegen.rhs import Routine, emit_net
from kompart.runtime.codegen.values import Buffer, Real
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers.layout import Layout

_WEIGHTS = "#w "
"""Before the name of a compartment or the number of an integral, its part of the vector on the left."""


class DerivativeEmitter:
    """Emits one function, so only one of `jacobian`, `jvp` and `vjp` may be called."""

    def __init__(
        self, module: Any, system: OdeSystem, layout: Layout, lanes: int, by: Sequence[str] | None = None
    ) -> None:
        self._module, self._system, self._layout, self._lanes = module, system, layout, lanes
        rates = system.derivative_by(by)
        self._derivative, self._program, self._inputs = rates.derivative, rates.derivative.program, rates.inputs

    def jacobian(self) -> Routine:
        """(memory, scratch, result): column after column, each with a number for every place of the state."""
        _, _, result = self._begin("jacobian", 3)
        if self._system.structure.indices:
            self._by_columns(result)
            return self._finish()
        pattern = self._in_registers(result)
        return self._finish()._replace(pattern=pattern)

    def jvp(self) -> Routine:
        """(memory, scratch, result, vector): the Jacobian times the vector."""
        _, _, result, vector = self._begin("jvp", 4)
        self._forward(self._derivative.tangent, vector, 0, result)
        return self._finish()

    def vjp(self) -> Routine:
        """(memory, scratch, result, vector): the vector times the Jacobian."""
        _, scratch, result, vector = self._begin("vjp", 4)
        code, arrays = self._code, self._lower.arrays
        self._seed_adjoints(vector)
        code.clear(result, self._inputs.size)
        arrays |= {adjoint_of(name): (result, start) for name, start in self._inputs.starts.items()}
        for statement in self._program.intermediates:
            if statement in self._derivative.partials:
                size = count(variable.index for variable in statement.variables)
                start = self._loops.reserve(size)
                code.clear(scratch, start + size, start)
                arrays[adjoint_of(statement.name)] = scratch, start
        for step in self._derivative.adjoint:
            target = *arrays[step.target.name], step.target.subscripts, 1.0
            self._loops.add(step.variables, [(step.value, [target])])
        return self._finish()

    def _begin(self, name: str, buffers: int) -> list[Buffer]:
        self._code = code = Function(
            self._module, self._module.get_unique_name(name), ["buffer"] * buffers, self._lanes
        )
        code.llvm.attributes.add("noinline")
        self._lower = Lowering(code, self._system, code.buffers[0], self._layout, self._layout.trial)
        self._definitions = {statement.name: statement.definition for statement in self._program.intermediates}
        self._lower.definitions = self._definitions
        self._loops = Loops(self._lower, self._system, code.buffers[1])
        return code.buffers

    def _finish(self) -> Routine:
        self._code.finish()
        return Routine(self._code, self._layout.reserve(self._loops.scratch_size))

    def _forward(self, tangents: Mapping[str, Expression], vector: Buffer, first: int, result: Buffer) -> None:
        self._lower.arrays |= {tangent_of(name): (vector, first + start) for name, start in self._inputs.starts.items()}
        self._definitions |= tangents
        changes = [_body(tangents[tangent_of(statement.name)]) for statement in self._program.outputs]
        emit_net(self._lower, self._loops, self._system, changes, result)

    def _seed_adjoints(self, vector: Buffer) -> None:
        """A rate's adjoint is the sum of the weights of the places that it changes."""
        system, outputs = self._system, self._program.outputs
        starts = system.stoichiometry.states.starts
        starts = starts | {name: system.structure.size + start for name, start in system.integrals.starts.items()}
        self._lower.arrays |= {_WEIGHTS + name: (vector, start) for name, start in starts.items()}
        weights = [
            add(
                multiply([number(change), Symbol(_WEIGHTS + end.name, subscripts=end.subscripts)])
                for end, change in f.ends
            )
            for f in system.flows
        ]
        for name, statement in zip(system.integrals.starts, outputs[len(system.flows) :], strict=True):
            weights.append(replace(statement.target, name=_WEIGHTS + name))
        for statement, weight in zip(outputs, weights, strict=True):
            self._definitions[adjoint_of(statement.name)] = over(weight, statement.variables)

    def _by_columns(self, result: Buffer) -> None:
        """A product with each unit vector in turn, which costs about as much as clearing the matrix a few times."""
        code, scratch, columns = self._code, self._code.buffers[1], self._inputs.size
        unit = self._loops.reserve(columns)
        code.clear(scratch, unit + columns, unit)
        for statement in self._program.intermediates:
            self._loops.define(statement.name)
        tangents = {
            tangent_of(statement.name): self._sparse_tangent(statement) for statement in self._program.statements
        }
        with code.loop(columns) as column:
            scratch[column + unit] = 1
            self._forward(tangents, scratch, unit, result.starting_at(column * self._system.size))
            scratch[column + unit] = 0

    def _sparse_tangent(self, statement: Statement) -> Expression:
        """What does not move adds 0, so that an infinite derivative stays in its own column."""
        terms = []
        for partial in self._derivative.partials.get(statement, ()):
            change = replace(partial.symbol, name=tangent_of(partial.symbol.name))
            terms.append(summed(Apply("if", (change, multiply([partial.derivative, change]), ZERO)), statement.summed))
        return over(add(terms), statement.variables)

    def _in_registers(self, result: Buffer) -> frozenset[tuple[int, int]]:
        """The chain rule on the entries that are not plainly 0. Gives their rows and columns."""
        code, system, pattern = self._code, self._system, set()
        gradients = {name: {column: code.real(1)} for name, column in self._inputs.starts.items()}
        for statement, partials in self._derivative.partials.items():
            gradient = gradients[statement.name] = {}
            for partial in partials:
                _add_multiple(gradient, self._lower(partial.derivative), gradients[partial.symbol.name])
        code.clear(result, system.size * self._inputs.size)
        for place, shares in enumerate(system.shares):
            row: dict[int, Real] = {}
            for rate, change in shares:
                _add_multiple(row, code.real(change), gradients.get(self._program.outputs[rate].name, {}))
            for column, entry in row.items():
                result[column * system.size + place] = entry
                pattern.add((place, column))
        return frozenset(pattern)


def _body(definition: Expression) -> Expression:
    return definition.arguments[0] if isinstance(definition, Apply) and definition.operator == "over" else definition


def _add_multiple(total: dict[int, Real], factor: Real, gradient: Mapping[int, Real]) -> None:
    for column, entry in gradient.items():
        total[column] = total[column] + factor * entry if column in total else factor * entry
