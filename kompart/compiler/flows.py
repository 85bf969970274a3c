"""Reads one flow statement, or the move of an event."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from fractions import Fraction

from kompart.compiler.declarations import Declarations
from kompart.compiler.expressions.nodes import Expression, Number, Symbol, add, free_variables, multiply, over, summed
from kompart.compiler.expressions.printer import code
from kompart.compiler.indices import Variable, variables_in
from kompart.compiler.resolver import BROKEN
from kompart.compiler.structure import Flow
from kompart.compiler.subscripts import Scope, bound_by, within
from kompart.grammar.syntax import Node

Group = list[tuple[Symbol, Fraction]]
_CLAUSES = ("per_capita", "stages", "bindings", "noise")


def read_flows(statement: Node, declarations: Declarations) -> list[Flow]:
    """One flow for each group of sources that commas separate."""
    problems = declarations.problems
    named = statement.first("flow_name")
    name = declarations.names.find(named.children[0].text) if named else None
    left, right, written_rate = statement.children[1:4] if named else statement.children[:3]
    bound: list[Variable] = []
    with problems.gathering():
        bound = bound_by(statement.first("bindings"), declarations.names, {})
    scope = within({}, bound)
    rate = declarations.resolver.expression(written_rate, scope=scope)
    per_capita, clause = statement.first("per_capita"), statement.first("noise")
    noise = declarations.resolver.expression(clause.children[0], scope=scope) if clause else None
    for extra in (extra for kind in _CLAUSES for extra in statement.all(kind)[1:]):
        declarations.resolver.given_up(extra)
        problems.add("E202", f"this flow already has a clause like '{extra.text[:60]}'", "write it once", extra.span)

    if not left.children and not right.children:
        problems.add("E206", "this flow has no compartment on either side", "name one", statement.span)
    if len(right.children) > 1:
        remedy = "write one flow for each target, with its share of the rate; or 'A + B' to add to both at once"
        problems.add("E206", "a flow cannot have a list of targets", remedy, right.span)
        rate = multiply([rate, BROKEN])

    targets = [term for group in right.children for term in _group(group, declarations, scope)]
    flows = []
    seen: list[Group] = []
    for group in left.children or (None,):
        sources = _group(group, declarations, scope) if group else []
        if group and sources in seen:
            problems.add("E202", f"'{group.text}' is listed twice", "remove one", group.span)
        seen.append(sources)
        total = rate
        if per_capita and len(sources) == 1:
            total = multiply([rate, sources[0][0]])
        elif per_capita:
            message = f"'per capita' needs one source to multiply by, and this flow has {len(sources) or 'none'}"
            problems.add("E206", message, "write the total rate, as in 'μ * N'", per_capita.span)
            total = multiply([rate, BROKEN])
        written = [*((symbol, -number) for symbol, number in sources), *targets]
        if any(symbol == BROKEN for symbol, _ in written):
            total = multiply([total, BROKEN])
        elif sources and not _net(written):
            problems.add("E206", "this flow ends where it starts", "check the target", statement.span)
        variables = _variables(written, total, bound, statement, declarations)
        if clause and noise is not None and BROKEN.name not in total.names:
            for variable in (variable for variable in free_variables(noise) if variable not in variables):
                message = f"the noise has a value for each {variable.name}, and this flow does not"
                problems.add("E209", message, "pick a stratum by its label, or use one number", clause.span)
        ends = _net(written)
        flows.append(Flow(name, arrow_of(written), ends, total, statement.span, variables=variables, noise=noise))
    return flows


def _variables(
    ends: Group, rate: Expression, bound: Sequence[Variable], statement: Node, declarations: Declarations
) -> tuple[Variable, ...]:
    used = (*variables_in(subscript for symbol, _ in ends for subscript in symbol.subscripts), *free_variables(rate))
    if BROKEN.name not in rate.names:
        _check_bound(bound, used, statement, declarations)
    return declarations.in_order((*bound, *used))


def _check_bound(
    bound: Sequence[Variable], used: Sequence[Variable], statement: Node, declarations: Declarations
) -> None:
    for variable in bound:
        if variable not in used:
            declarations.problems.add(
                "E209", f"nothing in this flow uses '{variable.name}'", "remove it", statement.span
            )
        elif any(other.index is variable.index and other not in bound for other in used):
            message = f"a bare name here would repeat the flow over {variable.index.name} once more"
            remedy = f"give every name over {variable.index.name} its subscript, such as [{variable.name}]"
            declarations.problems.add("E209", message, remedy, statement.span)


def _group(group: Node, declarations: Declarations, scope: Scope) -> Group:
    terms = []
    for term in group.children:
        written = term.first("number")
        count = declarations.resolver.number(written.text, written.span) if written else None
        compartment = declarations.reference(term.children[-1], scope, "compartment") or BROKEN
        terms.append((compartment, count.value if isinstance(count, Number) else Fraction(1)))
    return terms


def arrow_of(ends: Iterable[tuple[Symbol, Fraction]]) -> str:
    listed = [(code(symbol), change) for symbol, change in ends]
    sides = (
        " + ".join(
            name if abs(change) == 1 else f"{code(Number(abs(change)))} {name}"
            for name, change in listed
            if change * sign > 0
        )
        for sign in (-1, 1)
    )
    return " -> ".join(sides).strip()


def _net(ends: Group) -> tuple[tuple[Symbol, Fraction], ...]:
    changes: dict[Symbol, Fraction] = {}
    for symbol, change in ends:
        changes[symbol] = changes.get(symbol, Fraction(0)) + change
    return tuple((symbol, change) for symbol, change in changes.items() if change and symbol != BROKEN)


def total_rate(flows: Sequence[Flow]) -> tuple[Expression, tuple[Variable, ...]]:
    """What a statement's name stands for, and the variables that all of its flows share."""
    shared = tuple(variable for variable in flows[0].variables if all(variable in flow.variables for flow in flows))
    rates = (
        summed(multiply([flow.rate, *flow.masks(flow.variables)]), [v for v in flow.variables if v not in shared])
        for flow in flows
    )
    return over(add(rates), shared), shared
