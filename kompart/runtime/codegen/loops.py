"""Native code for a whole derivative. Indices stay loops, and what does not depend on a loop's index is lifted out."""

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
from kompart.runtime.codegen import builder
from kompart.runtime.codegen.lowering import OVERREACH, Lowering
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.solvers import integrator_state, slots

_INLINED_FLOWS = 8

Target = tuple[builder.Buffer, int, tuple[Subscript, ...], float]
"""An array's buffer and start, an element of it, and the multiple of a value that the element gains."""


def emit_derivative(
    module: Any, system: OdeSystem, layout: integrator_state.Layout, lanes: int
) -> tuple[builder.Function, int]:
    """derivative(work, slope, scratch), at the trial state and RATE_TIME; and the scratch that it needs."""
    code = builder.Function(module, "derivative", ["buffer"] * 3, lanes)
    structure = system.structure
    # Inlining into each stage speeds a small model up, and would multiply a large one's compile time.
    is_small = not structure.indices and len(structure.flows) <= _INLINED_FLOWS * (1 + (lanes > 1))
    code.llvm.attributes.add("alwaysinline" if is_small else "noinline")
    memory, slope, scratch = code.buffers
    lower = Lowering(code, system, memory, layout, layout.trial)
    used = _Loops(lower, system, scratch).derivative(slope) if structure.indices else _plain(lower, system, slope)
    code.finish()
    return code, used


def _plain(lower: Lowering, system: OdeSystem, slope: builder.Buffer) -> int:
    code, structure = lower.code, system.structure
    rates = {flow: lower(flow.rate) for flow in structure.flows}
    slopes = [
        code.weighted_sum((float(flow.changes[name]), rates[flow]) for flow in flows) if flows else code.real(0)
        for name, flows in structure.flows_of.items()
    ]
    for position, value in enumerate([*slopes, *map(lower, system.integrands)]):
        slope[position] = value
    if system.discontinuities.guard is not None:
        lower.memory[slots.GUARD] = lower(system.discontinuities.guard)
    return 0


class _Loops:
    def __init__(self, lower: Lowering, system: OdeSystem, scratch: builder.Buffer) -> None:
        self._lower, self._code, self._system, self._scratch = lower, lower.code, system, scratch
        self._used = OVERREACH
        self._stored: dict[Expression, Symbol] = {}

    def derivative(self, slope: builder.Buffer) -> int:
        system, starts = self._system, self._system.stoichiometry.states.starts
        self._clear(slope, 0, system.size)
        # Flows over the same variables share their loops.
        nests: dict[Any, list[tuple[Expression, list[Target]]]] = {}
        for flow in system.structure.flows:
            targets = [(slope, starts[end.name], end.subscripts, float(change)) for end, change in flow.ends]
            shifts = frozenset(s for end, _ in flow.ends for s in end.subscripts if s.variable and s.offset)
            nests.setdefault((flow.variables, shifts), []).append((flow.rate, targets))
        for integrand, start in zip(system.integrands, system.integrals.starts.values(), strict=True):
            variables = system.variables_of(integrand)
            target = slope, system.structure.size + start, tuple(map(Subscript.of, variables)), 1.0
            nests.setdefault((variables, frozenset()), []).append((integrand, [target]))
        for (variables, _), terms in nests.items():
            self._accumulate(variables, [(self._lifted(rate, set(variables)), targets) for rate, targets in terms])
        if system.discontinuities.guard is not None:
            self._lower.memory[slots.GUARD] = self._lower(self._lifted(system.discontinuities.guard, set()))
        return self._used + OVERREACH

    def _clear(self, buffer: builder.Buffer, start: int, size: int) -> None:
        with self._code.loop(start + size, start) as i:
            buffer[i] = 0

    def _lifted(self, expression: Expression, context: set[Variable]) -> Expression:
        """The expression, with its sums and the parts that need fewer loops computed beforehand."""
        if isinstance(expression, Symbol):
            self._store_let(expression.name)
        if not isinstance(expression, Apply) or expression.operator == "data":
            return expression
        if expression.operator == "sum" or set(free_variables(expression)) < context:
            return self._stored_value(expression)
        if expression.operator not in ("*", "/"):
            return replace(expression, arguments=tuple(self._lifted(part, context) for part in expression.arguments))
        top, bottom = expression.arguments if expression.operator == "/" else (expression, ONE)
        groups: dict[frozenset[Variable], tuple[list[Expression], list[Expression]]] = {}
        for side, factors in enumerate((operands(top, "*"), operands(bottom, "*") if bottom != ONE else ())):
            for factor in factors:
                groups.setdefault(frozenset(free_variables(factor)), ([], []))[side].append(factor)
        above, below = (
            [self._lifted(part, context) for part in side] for side in groups.pop(frozenset(context), ([], []))
        )
        outer = [self._lifted(divide(multiply(up), multiply(down)), context) for up, down in groups.values()]
        return divide(multiply([*outer, *above]), multiply(below))

    def _store_let(self, name: str) -> None:
        definition = self._system.structure.lets.get(name)
        if definition is not None and name not in self._lower.arrays:
            is_array = isinstance(definition, Apply) and definition.operator == "over"
            body, variables = (
                (definition.arguments[0], definition.detail)
                if isinstance(definition, Apply) and is_array
                else (definition, ())
            )
            self._store(name, body, variables)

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
        start, size = self._used, count(variable.index for variable in variables)
        self._used += size
        self._lower.arrays[name] = self._scratch, start
        own = tuple(map(Subscript.of, variables))
        if summing:
            self._clear(self._scratch, start, size)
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

    def _accumulate(self, variables: Sequence[Variable], terms: Sequence[tuple[Expression, list[Target]]]) -> None:
        code, lower = self._code, self._lower
        targets = [target for _, its_targets in terms for target in its_targets]
        ordered = _inner_last(
            variables, [*(value for value, _ in terms), *(Symbol("", subscripts=t[2]) for t in targets)]
        )
        ends = [subscript for target in targets for subscript in target[2]]
        with self._nest(ordered[:-1], ends):
            # An element that the inner loop does not move gathers its gains in a register.
            still = [t[:3] for t in targets if ordered and all(s.variable != ordered[-1] for s in t[2])]
            totals = {place: builder.Local(code.real(0)) for place in dict.fromkeys(still)}
            with self._nest(ordered[-1:], ends):
                for expression, its_targets in terms:
                    value = lower(expression)
                    for buffer, start, subscripts, change in its_targets:
                        if total := totals.get((buffer, start, subscripts)):
                            total.value = total.value.plus_in_any_order(value * change)
                        else:
                            position = lower.position(subscripts) + start
                            buffer[position] = buffer[position].plus_in_any_order(value * change)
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
