"""Values that are given to a name, or to some of its strata."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from kompart.compiler.arrays import from_list, is_array
from kompart.compiler.expressions.nodes import Apply, Expression, Symbol, free_variables, is_at, over, substitute
from kompart.compiler.index_notation import renamed
from kompart.compiler.indices import Subscript, Variable, own_variables
from kompart.compiler.plain_numbers import in_declared_unit
from kompart.compiler.resolver import BROKEN, Resolver
from kompart.compiler.structure import Definition
from kompart.compiler.subscripts import within
from kompart.compiler.tables import from_file
from kompart.diagnostics import error
from kompart.grammar.syntax import Node


def read_value(
    resolver: Resolver, name: str, node: Node, variables: Sequence[Variable] | None, *, is_override: bool = False
) -> Definition:
    """An expression in the variables; with None for them, in any. It gives the value in the name's declared unit."""
    scope = within({}, [variable for variable in variables or () if variable.name != variable.index.name])

    def resolve(part: Node) -> Expression:
        value = resolver.expression(part, scope=scope)
        if BROKEN.name in value.names:
            return value
        return in_declared_unit(resolver.names, name, value, resolver.problems, part.span, is_override=is_override)

    return Definition(read_strata(resolver, name, node, variables, resolve), node.span)


def read_strata(
    resolver: Resolver,
    name: str,
    node: Node,
    variables: Sequence[Variable] | None,
    resolve: Callable[[Node], Expression],
) -> Expression:
    """A table, a list, or one formula for all of a name's strata."""
    expression: Expression = BROKEN
    with resolver.problems.gathering():
        if node.kind == "call" and is_array(node):
            expression = from_file(node, variables or (), resolver.folder, resolver.problems)
        elif variables and is_array(node) and (len(node.children) > 1 or len(variables[0].index) == 1):
            expression = from_list(node, variables, resolve)
        else:
            expression = resolve(node)
    if variables is not None and (free := [v.name for v in free_variables(expression) if v not in variables]):
        message = f"this has a value for each {free[0]}, and '{name}' does not here"
        resolver.problems.add(
            "E209", message, f"give it the index, as {name}[{free[0]}], or add up with sum(…)", node.span
        )
        expression = BROKEN
    return expression


def assignment(target: Symbol, value: Definition, earlier: Definition | None = None) -> Definition:
    """The name's whole new definition. Strata that are not assigned refer to the name, and so keep their values."""
    own = own_variables([subscript.index for subscript in target.subscripts])
    pairs = list(zip(own, target.subscripts, strict=True))
    if any(subscript.variable and subscript.offset for _, subscript in pairs):
        raise error("E209", "a value cannot be given to a shifted subscript", "use a label or the index", value.span)
    body = renamed(value.expression, {s.variable: Subscript.of(variable) for variable, s in pairs if s.variable})
    if fixed := {variable: subscript.offset for variable, subscript in pairs if not subscript.variable}:
        rest: Expression = Symbol(target.name, subscripts=tuple(map(Subscript.of, own)))
        rest = renamed(substitute(rest, {target.name: earlier.expression}), {}) if earlier else rest
        body = Apply("if", (is_at(fixed), body, rest))
    return Definition(over(body, own), value.span)
