"""Native code for expressions with indices, which stay loops. What does not depend on a loop's index is lifted out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from fractions import Fraction
from typing import Any

from kompart.compiler.expressions.nodes import (
    ONE,
    Apply,
    Expression,
    Symbol,
    divide,
    free_variables,
    multiply,
    operands,
    walk,
)
from kompart.compiler.indices import Subscript, Variable, count
from kompart.runtime.codegen.builder import Local
from kompart.runtime.codegen.lowering import OVERREACH, Lowering
from kompart.runtime.codegen.values import Buffer, Real
from kompart.runtime.ode_system import OdeSystem

Target = tuple[Buffer, int, tuple[Subscript, ...], float]
"""An array's buffer and start, an element of it, and the multiple of a value that the element gains."""
Term = tuple[Expression, list[Target]]


class Loops:
    """Adds values to arrays. Definitions and sums are computed into the scratch memory when they are first needed."""

    def __init__(self, lower: Lowering, system: OdeSystem, scratch: Buffer) -> None:
        self._lower, self._code, self._system, self._scratch = lower, lower.code, system, scratch
        self._used = OVERREACH
        self._stored: dict[Expression, Symbol] = {}

    @property
    def scratch_size(self) -> int:
        return self._used + OVERREACH

    def reserve(self, size: int) -> int:
        self._used += size
        return self._used - size

    def value(self, expression: Expression) -> Real:
        """Of an expression without free variables."""
        return self._lower(self._lifted(expression, set()))

    def add(self, variables: Sequence[Variable], terms: Sequence[Term]) -> None:
        """For each place of the variables at which no target falls off its index."""
        self._accumulate(variables, [(self._lifted(value, set(variables)), targets) for value, targets in terms])

    def net(self, rates: Sequence[Expression], result: Buffer) -> None:
        """What each place of the state gains, given a rate for each flow and then for each integrand."""
        system, starts = self._system, self._system.stoichiometry.states.starts
        self._code.clear(result, system.size)
        # Flows over the same variables share their loops.
        nests: dict[Any, list[Term]] = {}
        for flow, rate in zip(system.flows, rates, strict=False):
            targets = [(result, starts[end.name], end.subscripts, float(change)) for end, change in flow.ends]
            shifts = frozenset(s for end, _ in flow.ends for s in end.subscripts if s.variable and s.offset)
            nests.setdefault((flow.variables, shifts), []).append((rate, targets))
        integrals = zip(system.integrands, system.integrals.starts.values(), rates[len(system.flows) :], strict=True)
        for integrand, start, rate in integrals:
            variables = system.variables_of(integrand)
            target = result, system.structure.size + start, tuple(map(Subscript.of, variables)), 1.0
            nests.setdefault((variables, frozenset()), []).append((rate, [target]))
        for (variables, _), terms in nests.items():
            self.add(variables, terms)

    def _lifted(self, expression: Expression, context: set[Variable]) -> Expression:
        """The expression, with its sums and the parts that need fewer loops computed beforehand."""
        if not self._system.structure.indices:
            return expression
        if isinstance(expression, Symbol):
            self.define(expression.name)
        if not isinstance(expression, Apply) or expression.operator == "data":
            return expression
        if expression.operator == "sum" or set(free_variables(expression)) < context:
            return self._stored_value(expression)
        if expression.operator not in ("*", "/"):
            return replace(expression, arguments=tuple(self._lifted(part, context) for part in expression.arguments))
        top, bottom = expression.arguments if expression.operator == "/" else (expression, ONE)
        groups: dict[frozenset[Variable], tuple[list[Expression], list[Expression]]] = {}
        for side, factors in enumerate((operands(top, "*"), operands(bottom, "*"))):
            for factor in factors:
                if factor == ONE and side:
                    continue
                groups.setdefault(frozenset(free_variables(factor)), ([], []))[side].append(factor)
        above, below = (
            [self._lifted(part, context) for part in side] for side in groups.pop(frozenset(context), ([], []))
        )
        outer = [self._lifted(divide(multiply(up), multiply(down)), context) for up, down in groups.values()]
        return divide(multiply([*outer, *above]), multiply(below))

    def define(self, name: str) -> None:
        """Computes the name here, if it has a definition and has not been computed yet."""
        definition = self._lower.definitions.get(name)
        if definition is None or name in self._lower.arrays:
            return
        if isinstance(definition, Apply) and definition.operator == "over":
            self._store(name, definition.arguments[0], definition.detail)
        else:
            self._store(name, definition, ())

    def _stored_value(self, expression: Expression) -> Symbol:
        if expression not in self._stored:
            variables = _inner_last(free_variables(expression), [expression])
            self._stored[expression] = Symbol(f"#{len(self._stored)}", Fraction(1), tuple(map(Subscript.of, variables)))
            self._store(self._stored[expression].name, expression, variables)
        return self._stored[expression]

    def _store(self, name: str, body: Expression, variables: Sequence[Variable]) -> None:
        summing: list[Variable] = []
        while isinstance(body, Apply) and body.operator == "sum" and body.detail not in (*variables, *summing):
            summing.append(body.detail)
            body = body.arguments[0]
        body = self._lifted(body, {*variables, *summing})
        size = count(variable.index for variable in variables)
        start = self.reserve(size)
        self._lower.arrays[name] = self._scratch, start
        own = tuple(map(Subscript.of, variables))
        if summing:
            self._code.clear(self._scratch, start + size, start)
            self._accumulate((*variables, *summing), [(body, [(self._scratch, start, own, 1.0)])])
        else:
            with self._nest(variables, []):
                self._scratch[self._lower.position(own) + start] = self._lower(body)

    @contextmanager
    def _nest(self, variables: Sequence[Variable], ends: Sequence[Subscript]) -> Iterator[None]:
        """Loops that leave out the places at which one of the `ends` would fall off its index."""
        with ExitStack() as stack:
            for variable in variables:
                offsets = [0, *(end.offset for end in ends if end.variable == variable)]
                loop = self._code.loop(len(variable.index) - max(offsets), -min(offsets))
                self._lower.places[variable] = stack.enter_context(loop)
            yield

    def _plus(self, total: Real, gain: Real) -> Real:
        """Without indices, runs go side by side, and their digits must not depend on the number of lanes."""
        return total.plus_in_any_order(gain) if self._system.structure.indices else total + gain

    def _accumulate(self, variables: Sequence[Variable], terms: Sequence[Term]) -> None:
        code, lower = self._code, self._lower
        targets = [target for _, its_targets in terms for target in its_targets]
        ordered = _inner_last(
            variables, [*(value for value, _ in terms), *(Symbol("", subscripts=t[2]) for t in targets)]
        )
        ends = [subscript for target in targets for subscript in target[2]]
        with self._nest(ordered[:-1], ends):
            # An element that the inner loop does not move gathers its gains in a register.
            still = [t[:3] for t in targets if ordered and all(s.variable != ordered[-1] for s in t[2])]
            totals = {place: Local(code.real(0)) for place in dict.fromkeys(still)}
            with self._nest(ordered[-1:], ends):
                for expression, its_targets in terms:
                    value = lower(expression)
                    for buffer, start, subscripts, change in its_targets:
                        if total := totals.get((buffer, start, subscripts)):
                            total.value = self._plus(total.value, value * change)
                        else:
                            position = lower.position(subscripts) + start
                            buffer[position] = self._plus(buffer[position], value * change)
            for (buffer, start, subscripts), total in totals.items():
                buffer[lower.position(subscripts) + start] += total.value


def _inner_last(variables: Sequence[Variable], expressions: Sequence[Expression]) -> list[Variable]:
    """The inner loop takes the variable along which most of the arrays lie in memory, so that it can be vectorised."""
    votes = Counter(
        part.subscripts[-1].variable
        for expression in expressions
        for part in walk(expression)
        if isinstance(part, Symbol) and part.subscripts
    )
    return sorted(variables, key=lambda variable: (votes[variable], len(variable.index)))
