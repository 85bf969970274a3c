"""Reads one flow statement."""

from __future__ import annotations

from fractions import Fraction

from kompart.compiler.declarations import Declarations
from kompart.compiler.expression import Number, Symbol, multiply
from kompart.compiler.resolver import BROKEN
from kompart.compiler.structure import Flow
from kompart.grammar.syntax import Node

Group = list[tuple[str, Fraction]]


def read_flows(statement: Node, declarations: Declarations) -> list[Flow]:
    """One flow for each group of sources that commas separate."""
    problems = declarations.problems
    named = statement.first("flow_name")
    name = declarations.names.find(named.children[0].text) if named else None
    left, right, written_rate = statement.children[bool(named) :][:3]
    rate = declarations.resolver.expression(written_rate)
    per_capita = statement.first("per_capita")

    if not left.children and not right.children:
        problems.add("E206", "this flow has no compartment on either side", "name one", statement.span)
    if len(right.children) > 1:
        remedy = "write one flow for each target, with its share of the rate; or 'A + B' to add to both at once"
        problems.add("E206", "a flow cannot have a list of targets", remedy, right.span)
        rate = multiply([rate, BROKEN])

    targets = [term for group in right.children for term in _group(group, declarations)]
    flows = []
    seen: list[Group] = []
    for group in left.children or (None,):
        sources = _group(group, declarations) if group else []
        if group and sources in seen:
            problems.add("E202", f"'{group.text}' is listed twice", "remove one", group.span)
        seen.append(sources)
        total = rate
        if per_capita and len(sources) == 1:
            total = multiply([rate, Symbol(sources[0][0])])
        elif per_capita:
            message = f"'per capita' needs one source to multiply by, and this flow has {len(sources) or 'none'}"
            problems.add("E206", message, "write the total rate, as in 'μ * N'", per_capita.span)
            total = multiply([rate, BROKEN])
        if any(compartment == BROKEN.name for compartment, _ in sources + targets):
            total = multiply([total, BROKEN])
        elif sources and sorted(sources) == sorted(targets):
            problems.add("E206", "this flow ends where it starts", "check the target", statement.span)
        arrow = f"{side(sources)} -> {side(targets)}".strip()
        flows.append(Flow(name, arrow, _net(sources, targets), total, statement.span))
    return flows


def _group(group: Node, declarations: Declarations) -> Group:
    terms = []
    for term in group.children:
        written = term.first("number")
        count = declarations.resolver.number(written.text, written.span) if written else None
        compartment = declarations.refer(term.children[-1], "compartment") or BROKEN.name
        terms.append((compartment, count.value if isinstance(count, Number) else Fraction(1)))
    return terms


def side(terms: Group) -> str:
    return " + ".join(name if count == 1 else f"{float(count):g} {name}" for name, count in terms)


def _net(sources: Group, targets: Group) -> dict[str, Fraction]:
    changes: dict[str, Fraction] = {}
    for sign, terms in ((-1, sources), (1, targets)):
        for name, count in terms:
            changes[name] = changes.get(name, Fraction(0)) + sign * count
    return {name: change for name, change in changes.items() if change and name != BROKEN.name}
