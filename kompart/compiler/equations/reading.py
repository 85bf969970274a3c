"""Reads `S' = …` and `dS/dt = …` into signed terms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from kompart.compiler.declarations import Declarations
from kompart.compiler.dependencies import expanded_size
from kompart.compiler.expressions.nodes import TIME, Expression
from kompart.compiler.indices import own_variables
from kompart.compiler.resolver import BROKEN
from kompart.compiler.structure import Definition, Structure
from kompart.diagnostics import Span
from kompart.grammar import spelling
from kompart.grammar.syntax import Node


@dataclass(frozen=True, eq=False)
class Term:
    compartment: str
    expression: Expression
    span: Span


def read_equations(statements: Sequence[Node], declarations: Declarations, structure: Structure) -> list[Term]:
    problems, terms = declarations.problems, []
    seen: dict[str, Span] = {}
    for statement in statements:
        name, side = _compartment(statement, declarations), statement.children[-1]
        whole = declarations.value(name or "", side, own_variables(structure.axes(name)) if name else None).expression
        if name is None:
            continue
        if earlier := seen.get(name):
            problems.add(
                "E202", f"'{name}' already has an equation, on line {earlier.line}", "join them", statement.span
            )
        elif flows := structure.flows_of[name]:
            message = f"'{name}' has both an equation and a flow, on line {flows[0].span.line}"
            problems.add("E207", message, "give each compartment either flows or an equation", statement.span)
        elif BROKEN.name in whole.names or not expanded_size(Definition(whole, side.span), {}, problems):
            terms.append(Term(name, BROKEN, side.span))
        else:
            parts = side.children if side.kind == "sum" else (side,)
            terms += [Term(name, declarations.resolver.expression(part), part.span) for part in parts]
        seen.setdefault(name, statement.span)
    return terms


def _compartment(statement: Node, declarations: Declarations) -> str | None:
    left = statement.children[0]
    if left.kind == "subscripted" or (left.children[:1] and left.children[0].kind == "subscripted"):
        left = _without_subscripts(left, declarations)
    if left.kind == "name":
        return declarations.refer(left, "compartment")
    top, argument, bottom = left.children[0], left.first("of_time"), left.children[-1]
    is_d = spelling.key(top.text) == "d"
    if (
        spelling.key(bottom.text) != f"d{TIME.name}"
        or not spelling.key(top.text).startswith("d")
        or (is_d and not argument)
    ):
        declarations.problems.add("E207", f"'{left.text}' is not a derivative", "write dS/dt or S'", left.span)
        return None
    name = (
        argument.children[0]
        if is_d and argument
        else Node("name", Span(top.span.source, top.span.start + 1, top.span.end))
    )
    return declarations.refer(name, "compartment")


def _without_subscripts(left: Node, declarations: Declarations) -> Node:
    if left.kind == "quotient":
        return Node(left.kind, left.span, (_without_subscripts(left.children[0], declarations), *left.children[1:]))
    for part in left.children[1:]:
        if declarations.names.find(part.text) not in declarations.names.indices:
            remedy = "write S[age]' = …, with if(age == child, …) for what differs"
            declarations.problems.add("E207", "an equation is for all strata of its compartment", remedy, part.span)
    return left.children[0]
