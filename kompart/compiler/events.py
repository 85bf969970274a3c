"""Reads `at`, `every` and `when`."""

from __future__ import annotations

from kompart.compiler.declarations import Declarations
from kompart.compiler.expressions.nodes import TIME, Apply, Expression, Symbol, free_variables, walk
from kompart.compiler.expressions.operators import OPERATORS
from kompart.compiler.flows import read_flows
from kompart.compiler.indices import variables_in
from kompart.compiler.structure import Definition, Event, Structure
from kompart.diagnostics import Problems
from kompart.grammar.syntax import Node


def read_event(statement: Node, declarations: Declarations) -> Event:
    trigger, *actions = statement.children
    resolver = declarations.resolver
    timing = tuple(Definition(resolver.expression(part), part.span) for part in trigger.children)
    assignments: list[tuple[Symbol, Definition]] = []
    for action in statement.all("assignment"):
        written, value = action.children
        target = declarations.reference(written, {}, "parameter", "compartment")
        if target is None:
            continue
        if any(target == other for other, _ in assignments):
            declarations.problems.add("E202", f"'{written.text}' is given two values", "remove one", written.span)
        definition = declarations.value(target.name, value, variables_in(target.subscripts))
        assignments.append((target, definition))
    moves = tuple(read_flows(actions[0], declarations)) if actions[0].kind == "move" else ()
    # A condition over an index fires for each stratum on its own, so what it does must be over that index too.
    for part in timing:
        free = set(free_variables(part.expression))
        scopes = [set(variables_in(target.subscripts)) for target, _ in assignments] + [
            set(move.variables) for move in moves
        ]
        if free and (trigger.kind != "when" or not all(free <= scope for scope in scopes)):
            message = f"this has a value for each {min(variable.name for variable in free)}, and the event needs one"
            declarations.problems.add("E209", message, "add them with sum(…), or pick one by its label", part.span)
    return Event(trigger.kind, timing, tuple(assignments), moves, statement.span)


def check_events(structure: Structure, problems: Problems) -> None:
    for event in structure.events:
        if event.kind == "when":
            _warn_of_equality(structure, event.timing[0], problems)
            continue
        for part in event.timing:
            if varying := structure.inlined(part.expression).names & {TIME.name, *structure.compartments}:
                message = f"the time of an event cannot depend on '{min(varying)}'"
                problems.add("E204", message, "use numbers and parameters, or write 'when condition: …'", part.span)


def _warn_of_equality(structure: Structure, condition: Definition, problems: Problems) -> None:
    """Whole numbers land on a value, so the condition is no error: a stochastic run can meet it."""
    for part in walk(structure.inlined(condition.expression)):
        sides = part.arguments if isinstance(part, Apply) and part.operator == "==" else ()
        if names := {name for side in sides for name in _flowing(structure, side)}:
            name = structure.in_order(names)[0]
            message = (
                f"in the differential equations, {name} passes through a value without stopping at it, "
                "so that does not fire an event with '=='"
            )
            remedy = "write >= for a rise to the value, or <= for a fall; both work in stochastic runs too"
            problems.add("W208", message, remedy, condition.span)
            return


def _flowing(structure: Structure, expression: Expression) -> set[str]:
    """The compartments with which it changes smoothly. floor(I) and min(I, 5) stay at a value for a while."""
    if not isinstance(expression, Apply):
        return {name for name in expression.names if structure.flows_of.get(name)}
    parts = [_flowing(structure, argument) for argument in expression.arguments]
    is_stepped = expression.operator in OPERATORS and OPERATORS[expression.operator].continuity == "steps"
    if is_stepped or (expression.operator in ("min", "max") and not all(parts)):
        return set()
    return set[str]().union(*parts)
