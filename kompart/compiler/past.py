"""Moves each delay down to the compartments: with `let λ = β * I`, λ(t − τ) becomes β * I(t − τ)."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from kompart.compiler.expressions.delays import delayed, delays_in, earlier_time, with_delays_replaced
from kompart.compiler.expressions.nodes import (
    TIME,
    ZERO,
    Apply,
    Expression,
    Symbol,
    add,
    free_variables,
    multiply,
    substitute,
)
from kompart.compiler.index_notation import renamed
from kompart.compiler.indices import Subscript
from kompart.compiler.infection import reachable
from kompart.compiler.lags import Reading
from kompart.compiler.resolver import BROKEN
from kompart.compiler.structure import Definition, Structure, staying_on_index
from kompart.diagnostics import Problems, Span


def pushed_down(structure: Structure, expression: Expression) -> Expression:
    return with_delays_replaced(expression, lambda symbol, lag: _Past(structure).at(symbol, [lag]))


def constant(structure: Structure, expression: Expression) -> Expression:
    """An expression that holds no compartment, with each `let` written out."""
    return _Past(structure, keeps_constants=False).at(expression, [])


class _Past:
    def __init__(self, structure: Structure, keeps_constants: bool = True) -> None:
        self._structure, self._keeps_constants = structure, keeps_constants

    def at(self, expression: Expression, lags: Sequence[Expression]) -> Expression:
        """Its value at t less the sum of the lags."""
        structure = self._structure
        match expression:
            case Apply("delayed", (inner, lag)):
                return self.at(inner, [*lags, lag])
            case Symbol(subscripts=subscripts) if _is_off_index(subscripts):
                return ZERO
            case Apply("data", _, found) if _is_off_index(found.subscripts):
                return ZERO
            case Apply(_, arguments):
                return replace(expression, arguments=tuple(self.at(argument, lags) for argument in arguments))
            case Symbol(TIME.name):
                return earlier_time(self._total(lags)) if lags else TIME
            case Symbol(name) if name in structure.compartments:
                return delayed(expression, self._total(lags))
            case Symbol(name, _, subscripts) if name in structure.lets and self._is_written_out(expression):
                body = self.at(renamed(substitute(expression, {name: structure.lets[name]}), {}), lags)
                masks = staying_on_index(s for s in subscripts if s.variable and s.offset)
                return Apply("if", (multiply(masks), body, ZERO)) if masks else body
        return expression

    def _total(self, lags: Sequence[Expression]) -> Expression:
        return add(constant(self._structure, lag) for lag in lags)

    def _is_written_out(self, let: Symbol) -> bool:
        return not self._keeps_constants or bool(varying_in(self._structure, let))


def _is_off_index(subscripts: Iterable[Subscript]) -> bool:
    return any(not s.variable and not 0 <= s.offset < len(s.index) for s in subscripts)


def varying_in(structure: Structure, expression: Expression) -> frozenset[str]:
    """Time and the compartments, as far as it depends on them."""
    return structure.inlined(expression).names & {TIME.name, *structure.compartments}


def changed_in(structure: Structure, expression: Expression) -> str | None:
    """A parameter behind the expression that need not keep its value through a run, and why."""

    def used_by(name: str) -> frozenset[str]:
        quantity = structure.quantities.get(name)
        if quantity is None or quantity.definition is None or quantity.kind == "compartment":
            return frozenset()
        return quantity.definition.expression.names

    for name in structure.in_order(reachable(expression.names, used_by)):
        if name in structure.assigned_parameters:
            return f"'{name}', which an event sets"
        if name in structure.controls:
            return f"the control '{name}'"
    return None


def check_constant(structure: Structure, what: str, given: Definition, problems: Problems) -> None:
    """A lag or an order is one number for a whole run."""
    if varying := varying_in(structure, given.expression):
        message = f"{what} must be constant, and this one depends on '{min(varying)}'"
        problems.add("E211", message, "use numbers and parameters", given.span)
    elif changed := changed_in(structure, given.expression):
        message = f"{what} must be constant, and this one depends on {changed}"
        problems.add("E211", message, "give it a parameter of its own", given.span)
    elif free := free_variables(given.expression):
        index = free[0].index
        message = f"{what} is one number, and this one has a value for each {index.name}"
        remedy = f"use a parameter without an index, or pick a stratum by its label, such as [{index.labels[0]}]"
        problems.add("E211", message, remedy, given.span)


def check_readings(structure: Structure, readings: Iterable[Reading], problems: Problems) -> None:
    for reading in readings:
        name, span = reading.symbol.name, reading.span
        check_constant(structure, "a lag", Definition(reading.lag, span), problems)
        changed = changed_in(structure, reading.symbol)
        is_broken = BROKEN.name in structure.inlined(reading.symbol).names
        if changed and reading.lag != ZERO:
            message = f"'{name}' cannot be read at an earlier time, since it depends on {changed}"
            remedy = "only compartments keep their past; make it a function of time, as 'let β = if(t < 50, 0.3, 0.1)'"
            problems.add("E211", message, remedy, span)
        elif not (changed or varying_in(structure, reading.symbol) or is_broken):
            message = f"'{name}' is not a function, and does not change in time"
            problems.add("E205", message, f"write {name} alone; or, for a product, {name} * (…)", span)


def check_places(structure: Structure, problems: Problems) -> None:
    """The past may be read in rates and in `let`, and nowhere else."""
    for what, expression, span in _without_a_past(structure):
        if delays_in(structure.inlined(expression)):
            problems.add("E211", f"{what} cannot depend on an earlier time", "only a rate or a 'let' can", span)


def _without_a_past(structure: Structure) -> Iterator[tuple[str, Expression, Span]]:
    for quantity in structure.quantities.values():
        if quantity.kind == "compartment" and quantity.definition:
            yield "an initial value", quantity.definition.expression, quantity.definition.span
        yield from (("a range", end, quantity.span) for end in quantity.bounds or ())
    yield from (("noise", flow.noise, flow.span) for flow in structure.flows if flow.noise is not None)
    for event in structure.events:
        yield from (("an event", expression, event.span) for expression in event.expressions)
    for scenario in structure.scenarios.values():
        yield from (("a scenario", given.expression, given.span) for given in scenario.assignments.values())
    for claim in structure.claims:
        stated = filter(None, (claim.value, *claim.assignments.values()))
        yield from (("a claim", given.expression, claim.span) for given in stated)
    yield from (("the disease-free state", g.expression, g.span) for g in structure.disease_free.values())
    yield from (("a constraint", constraint.excess, constraint.span) for constraint in structure.constraints)
    if objective := structure.objective:
        yield "an objective", objective.expression, objective.span
        if objective.until:
            yield "an end time", objective.until.expression, objective.span
