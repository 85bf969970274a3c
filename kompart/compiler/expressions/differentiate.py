"""Derivatives of expressions, as expressions, with their indices kept.

A `Program` names every sum, so that each of its statements is elementwise. The partial derivatives of those statements
give the Jacobian's entries, its product with a vector from the right (`tangent`), and from the left (`adjoint`).
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

from kompart.compiler.expressions.nodes import (
    ONE,
    ZERO,
    Apply,
    Expression,
    Number,
    Symbol,
    add,
    free_variables,
    multiply,
    operands,
    over,
    summed,
)
from kompart.compiler.expressions.operators import OPERATORS
from kompart.compiler.indices import Subscript, Variable


def partials(expression: Expression, names: Collection[str]) -> dict[Symbol, Expression]:
    """The derivative by each element of these names that stands in an expression without sums. None is plainly 0.

    At a kink, it is the derivative of the branch that gives the value.
    """
    if isinstance(expression, Number) or not any(name in names for name in expression.names):
        return {}
    if isinstance(expression, Symbol):
        return {Symbol(expression.name, subscripts=expression.subscripts): Number(expression.scale)}
    operator = OPERATORS[expression.operator]
    if operator.derivative is None or operator.kind == "indexing":
        raise TypeError(f"'{operator.name}' is not elementwise")
    inner = [partials(argument, names) for argument in expression.arguments]
    columns: dict[Symbol, list[Expression]] = {}
    for position, found in enumerate(inner):
        for symbol, derivative in found.items():
            columns.setdefault(symbol, [ZERO] * len(inner))[position] = derivative
    derivatives = {symbol: operator.derivative(expression, column) for symbol, column in columns.items()}
    return {symbol: derivative for symbol, derivative in derivatives.items() if derivative != ZERO}


def tangent_of(name: str) -> str:
    """The name of a name's change along a direction. No file can declare it."""
    return f"#d {name}"


def adjoint_of(name: str) -> str:
    """The name of the derivative of a weighted sum of the outputs by a name."""
    return f"#a {name}"


@dataclass(frozen=True, eq=False)
class Statement:
    """name[variables] = Σ body over the `summed` variables. The body holds no sum."""

    name: str
    variables: tuple[Variable, ...]
    summed: tuple[Variable, ...]
    body: Expression

    @property
    def target(self) -> Symbol:
        return Symbol(self.name, subscripts=tuple(map(Subscript.of, self.variables)))

    @cached_property
    def definition(self) -> Expression:
        return over(summed(self.body, self.summed), self.variables)


@dataclass(frozen=True, eq=False)
class Partial:
    """The derivative of a statement's body by one symbol in it, for each place of all the statement's variables."""

    statement: Statement
    symbol: Symbol
    derivative: Expression


@dataclass(frozen=True, eq=False)
class Accumulation:
    """For each place of the variables, the target gains the value. A target that falls off its index gains nothing."""

    target: Symbol
    variables: tuple[Variable, ...]
    value: Expression


class Program:
    """Some outputs, after the definitions and the sums that they need, each after those that it uses."""

    def __init__(
        self, outputs: Mapping[str, tuple[Sequence[Variable], Expression]], definitions: Mapping[str, Expression]
    ) -> None:
        self._definitions = definitions
        self._named: dict[Expression, Symbol] = {}
        self._defined: set[str] = set()
        self.intermediates: list[Statement] = []
        self.outputs = [self._statement(name, tuple(variables), body) for name, (variables, body) in outputs.items()]

    @property
    def statements(self) -> list[Statement]:
        return [*self.intermediates, *self.outputs]

    def _statement(self, name: str, variables: tuple[Variable, ...], body: Expression) -> Statement:
        summing: list[Variable] = []
        while isinstance(body, Apply) and body.operator == "sum" and body.detail not in (*variables, *summing):
            summing.append(body.detail)
            body = body.arguments[0]
        return Statement(name, variables, tuple(summing), self._elementwise(body))

    def _define(self, name: str, definition: Expression) -> None:
        if isinstance(definition, Apply) and definition.operator == "over":
            statement = self._statement(name, definition.detail, definition.arguments[0])
        else:
            statement = self._statement(name, (), definition)
        self.intermediates.append(statement)

    def _elementwise(self, expression: Expression) -> Expression:
        match expression:
            case Symbol(name) if name in self._definitions and name not in self._defined:
                self._defined.add(name)
                self._define(name, self._definitions[name])
            case Apply("sum"):
                variables = free_variables(expression)
                return self._name_for(expression, over(expression, variables), map(Subscript.of, variables))
            case Apply("at", (array,), subscripts):
                return self._name_for(expression, array, subscripts)
            case Apply(_, arguments):
                parts = tuple(map(self._elementwise, arguments))
                if any(part is not argument for part, argument in zip(parts, arguments, strict=True)):
                    return replace(expression, arguments=parts)
        return expression

    def _name_for(self, expression: Expression, definition: Expression, subscripts: Iterable[Subscript]) -> Symbol:
        if expression not in self._named:
            self._named[expression] = symbol = Symbol(f"#sum {len(self._named)}", Fraction(1), tuple(subscripts))
            self._define(symbol.name, definition)
        return self._named[expression]


class Derivative:
    """A program's derivative by some of its inputs."""

    def __init__(self, program: Program, inputs: Iterable[str]) -> None:
        self.program, self.inputs = program, tuple(inputs)
        varying = set(self.inputs)
        self.partials: dict[Statement, list[Partial]] = {}
        """For the statements that depend on the inputs, in the program's order."""
        for statement in program.statements:
            if found := partials(statement.body, varying):
                self.partials[statement] = [Partial(statement, *pair) for pair in found.items()]
                varying.add(statement.name)

    @cached_property
    def tangent(self) -> dict[str, Expression]:
        """Forward mode: a definition of `tangent_of` each statement, given `tangent_of` each input."""
        definitions = {}
        for statement in self.program.statements:
            terms = [summed(term, statement.summed) for term in self._tangent_terms(statement)]
            definitions[tangent_of(statement.name)] = over(add(terms), statement.variables)
        return definitions

    def _tangent_terms(self, statement: Statement) -> Iterator[Expression]:
        for partial in self.partials.get(statement, ()):
            change = replace(partial.symbol, name=tangent_of(partial.symbol.name))
            yield from _products(partial.derivative, change)

    @cached_property
    def adjoint(self) -> list[Accumulation]:
        """Reverse mode. Given `adjoint_of` each output, and all else starting at 0, these give that of each input."""
        steps = []
        for statement, found in reversed(self.partials.items()):
            weight = replace(statement.target, name=adjoint_of(statement.name))
            for partial in found:
                target = replace(partial.symbol, name=adjoint_of(partial.symbol.name))
                value = add(_products(partial.derivative, weight))
                steps.append(Accumulation(target, (*statement.variables, *statement.summed), value))
        return steps


def _products(derivative: Expression, factor: Symbol) -> Iterator[Expression]:
    """Term by term, since a sum over an index is cheapest when its body is a plain product."""
    for term in operands(derivative, "+"):
        yield factor if term == ONE else multiply([term, factor])
