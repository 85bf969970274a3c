"""Reads the `observe` lines."""

from __future__ import annotations

from collections.abc import Sequence

from kompart.compiler.declarations import Declarations
from kompart.compiler.distribution_notation import read_distribution
from kompart.compiler.distributions import Distribution, ObserveLine
from kompart.compiler.expressions.nodes import EFFECTIVE, Expression
from kompart.compiler.indices import element_name
from kompart.compiler.resolver import BROKEN, Resolver
from kompart.compiler.subscripts import variable_named
from kompart.diagnostics import error, listing
from kompart.grammar.syntax import Node

_MEASURES = ("diff", "new", "sum", "count")


def read_observations(statements: Sequence[Node], declarations: Declarations) -> tuple[ObserveLine, ...]:
    """After the stages are declared and the lags are known, so that an argument reads as any output does."""
    lines: dict[str, ObserveLine] = {}
    for statement in statements:
        with declarations.problems.gathering():
            line = _line(statement, declarations.resolver)
            if (first := lines.setdefault(line.column, line)) is not line:
                message = f"the column '{line.column}' is already observed on line {first.span.line}"
                raise error("E202", message, "remove one, or its data would count twice", statement.children[0].span)
    return tuple(lines.values())


def _line(statement: Node, resolver: Resolver) -> ObserveLine:
    def resolve(node: Node) -> Expression:
        earlier = len(resolver.readings)
        argument = resolver.expression(node, in_output=True)
        if delayed := next((reading for reading in resolver.readings[earlier:] if reading.is_earlier), None):
            remedy = f"name it first, as in 'let earlier = {delayed.span.text[:60]}', and use that name"
            raise error("E211", "only a rate or a 'let' can read an earlier time", remedy, delayed.span)
        if EFFECTIVE.name in argument.names and not resolver.names.find(EFFECTIVE.name):
            remedy = "observe what was counted, such as incidence(infection)"
            raise error("E212", "an observation cannot depend on Rt", remedy, node.span)
        return argument

    distribution = read_distribution(statement.children[1], resolver, resolve)
    return ObserveLine(_column(statement.children[0], distribution, resolver), distribution, statement.span)


def _column(node: Node, distribution: Distribution, resolver: Resolver) -> str:
    if node.kind == "measure":
        function, *inside = node.children
        if function.text not in _MEASURES:
            message = f"'{function.text[:60]}' cannot be taken of a column"
            remedy = "use diff(…), new(…), sum(…) or count(); a header that holds brackets goes in quotes"
            raise error("E212", message, remedy, function.span)
        if not inside and function.text != "count":
            raise error("E212", f"'{function.text}' needs a column", f"write {function.text}(cases)", node.span)
        return f"{function.text}({_column(inside[0], distribution, resolver) if inside else ''})"
    if node.kind == "column_at":
        return _with_subscripts(node, distribution, resolver)
    if not (header := _unquoted(node).strip()):
        raise error("E212", "the column has no name", "write its header between the quotes", node.span)
    return header


def _unquoted(node: Node) -> str:
    return node.text[1:-1].replace('\\"', '"') if node.kind == "string" else node.text


def _with_subscripts(node: Node, distribution: Distribution, resolver: Resolver) -> str:
    """cases[age] is the column `cases` with a stream for each age, and cases[child] is a header."""
    head, *written = node.children
    variables = [variable_named(part.text, resolver.names, {}) for part in written]
    if not any(variables) and not distribution.variables:
        return element_name(_unquoted(head), map(_unquoted, written))
    if set(variables) == set(distribution.variables) or BROKEN.name in distribution.names:
        return _unquoted(head)
    if not distribution.variables:
        message = f"'{node.text[:60]}' has an index, and its distribution has none"
        raise error("E209", message, f"write {head.text} alone", node.span)
    indices = listing(variable.name for variable in distribution.variables)
    message = f"the distribution has a value for each {indices}, and '{node.text[:60]}' does not fit that"
    remedy = f"write {head.text} alone for all strata; or pick one by its label, or add them up with sum(…)"
    raise error("E209", message, remedy, node.span)
