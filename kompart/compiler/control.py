"""Reads the statements of an optimal control problem: `minimise` or `maximise`, and `constraint`."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

from kompart.compiler.control_notation import date_for_end_time, foreign_notation
from kompart.compiler.declarations import Declarations
from kompart.compiler.expressions.nodes import TIME, ZERO, Apply, Expression, free_variables, operands, walk
from kompart.compiler.expressions.operators import CONDITIONS, FUNCTIONALS
from kompart.compiler.expressions.printer import code
from kompart.compiler.objectives import Constraint, Objective
from kompart.compiler.resolver import BROKEN, Resolver
from kompart.compiler.structure import Definition, Structure
from kompart.compiler.subscripts import Scope, bound_by, within
from kompart.compiler.values import Valuation
from kompart.diagnostics import ModelError, Problems, Span, error
from kompart.grammar.control_mistakes import CONSTRAINT_FORM, OBJECTIVE_FORM
from kompart.grammar.mistakes import separated_number
from kompart.grammar.syntax import Node

_NOT_STRICT = {"<": "<=", "<=": "<=", ">": ">=", ">=": ">=", "==": "=="}


def _resolved(node: Node, resolver: Resolver, *, in_objective: bool = True, scope: Scope | None = None) -> Expression:
    if foreign := list(foreign_notation(node, resolver.names)):
        resolver.problems.extend(foreign)
        return resolver.given_up(node)
    return resolver.expression(node, in_objective=in_objective, scope=scope)


def _end_time(node: Node, resolver: Resolver) -> Definition:
    if date := date_for_end_time(node):
        resolver.problems.extend([date])
        return Definition(BROKEN, node.span)
    return Definition(_resolved(node, resolver, in_objective=False), node.span)


def read_objective(statements: Sequence[Node], declarations: Declarations) -> Objective | None:
    resolver = declarations.resolver
    for other in statements[1:]:
        message = f"the objective is already given on line {statements[0].span.line}"
        declarations.problems.add("E202", message, "add the two up in one line", other.span)
        resolver.given_up(other)
    if not statements:
        return None
    statement = statements[0]
    cost, end = statement.children[0].children[0], statement.first("end_time")
    until = _end_time(end.children[0], resolver) if end else None
    return Objective(1 if statement.kind == "minimise" else -1, _resolved(cost, resolver), until, statement.span)


def read_constraints(statements: Sequence[Node], declarations: Declarations) -> tuple[Constraint, ...]:
    found: list[Constraint] = []
    for statement in statements:
        for limit in statement.children:
            with declarations.problems.gathering():
                found += _comparisons(limit, statement, declarations.resolver)
    return tuple(found)


def _comparisons(limit: Node, statement: Node, resolver: Resolver) -> Iterator[Constraint]:
    """A chain such as `1 <= I <= 100` is two."""
    span = statement.span if len(statement.children) == 1 else limit.span
    scope = within({}, bound_by(limit.first("bindings"), resolver.names, {}))
    sides = tuple(_resolved(side, resolver, scope=scope) for side in limit.children[0].children)
    for test in operands(sides[0], "and") if len(sides) == 1 else [Apply("==", sides)]:
        if isinstance(test, Apply) and test.operator in _NOT_STRICT and not any(map(_is_condition, test.arguments)):
            left, right = test.arguments
            yield Constraint(left, _NOT_STRICT[test.operator], right, span)
        elif BROKEN.name not in test.names:
            if comma := separated_number(statement.span):
                raise ModelError(comma)
            raise error("E210", "a constraint compares two things with <=, >= or =", CONSTRAINT_FORM, span)


def _is_condition(expression: Expression) -> bool:
    return isinstance(expression, Apply) and expression.operator in CONDITIONS


def outside_functionals(expression: Expression) -> Iterator[str]:
    """The names that stand in no `integral` or `final`."""
    if not isinstance(expression, Apply):
        yield from expression.names
    elif expression.operator not in FUNCTIONALS:
        for argument in expression.arguments:
            yield from outside_functionals(argument)


def changing_names(structure: Structure, expression: Expression, definitions: dict[str, Definition]) -> set[str]:
    """The compartments, controls and time that an expression follows, also through other parameters."""
    found, waiting, seen = set(), list(structure.inlined(expression).names), set()
    for name in waiting:
        if name in (*structure.compartments, *structure.controls, TIME.name):
            found.add(name)
        elif name in definitions and name not in seen:
            seen.add(name)
            waiting += structure.inlined(definitions[name].expression).names.difference(structure.compartments)
    return found


def check_functional(
    structure: Structure, expression: Expression, definitions: dict[str, Definition], span: Span, problems: Problems
) -> None:
    """That it is a number for the whole run: all that changes with time stands in `integral` or `final`."""
    for name in outside_functionals(expression):
        if changing_names(structure, structure.symbol(name), definitions):
            remedy = f"write integral({name}) for its total over time, or final({name}) for its value at the end"
            problems.add("E210", f"'{name}' changes with time, so it cannot stand alone here", remedy, span)
            return
    for part in walk(expression):
        if isinstance(part, Apply) and part.operator == "final":
            for name in structure.in_order(
                changing_names(structure, part.arguments[0], definitions) & {*structure.controls}
            ):
                message = f"the value of the control '{name}' at one instant has no effect, so it cannot be in final(…)"
                problems.add("E210", message, "put it in integral(…)", span)


def can_be_affected(structure: Structure, expression: Expression, definitions: dict[str, Definition]) -> bool:
    return bool(changing_names(structure, expression, definitions) - {TIME.name})


def check_control_problem(structure: Structure, definitions: dict[str, Definition], problems: Problems) -> None:
    def is_fixed(expression: Expression) -> bool:
        is_sound = BROKEN.name not in structure.inlined(expression).names
        return is_sound and not can_be_affected(structure, expression, definitions)

    for name in structure.controls:
        quantity = structure.quantities[name]
        if any(changing_names(structure, end, definitions) for end in quantity.bounds or ()):
            remedy = f"give it a fixed range, and add a line such as 'constraint {name} <= …'"
            problems.add("E210", f"the range of the control '{name}' changes with time", remedy, quantity.span)
    if objective := structure.objective:
        check_functional(structure, objective.expression, definitions, objective.span, problems)
        if is_fixed(objective.expression):
            problems.add("E210", "no control can affect this objective", OBJECTIVE_FORM, objective.span)
        if variables := free_variables(objective.expression):
            message = f"the objective has a value for each {variables[0].name}, and must be one number"
            problems.add("E209", message, "add the strata up, as in integral(sum(I))", objective.span)
        if (until := objective.until) and (
            changing_names(structure, until.expression, definitions) or free_variables(until.expression)
        ):
            problems.add("E210", "the end time must be one fixed number", "use a number or a parameter", until.span)
    for constraint in structure.constraints:
        if constraint.is_terminal:
            check_functional(structure, constraint.excess, definitions, constraint.span, problems)
        if is_fixed(constraint.excess):
            remedy = "a constraint limits a compartment or a control; give a parameter a range instead"
            problems.add("E210", "no control can affect this constraint", remedy, constraint.span)


def warn_of_control_problem(valuation: Valuation, used: Collection[str], problems: Problems) -> None:
    """`used` holds the names that the file speaks of; any other has a warning already."""
    structure, definitions = valuation.structure, dict(valuation.definitions)
    if structure.objective and not structure.controls:
        remedy = "declare what may be chosen, as in 'control u in 0..1'"
        problems.add("W210", "there is an objective, but no control", remedy, structure.objective.span)
    if structure.constraints and not structure.objective:
        message = "a constraint is for optimal control, and limits nothing without an objective"
        problems.add("W210", message, OBJECTIVE_FORM, structure.constraints[0].span)
    if not structure.controls:
        return
    limited = (name for constraint in structure.constraints for name in constraint.excess.names)
    acting = valuation.with_sources({*structure.rate_names, *limited})
    for name in structure.controls:
        if structure.objective and name in used and name not in acting:
            message = f"the control '{name}' is in no rate, so it cannot change the run"
            problems.add("W210", message, "use it in a rate, or remove it", structure.quantities[name].span)
    for name in structure.compartments if structure.objective else ():
        if control := next((c for c in structure.controls if c in valuation.sources(name)), None):
            message = f"the initial value of '{name}' takes '{control}' at its declared value, which is not optimised"
            problems.add("W210", message, "use a parameter here", definitions[name].span)
    for constraint in structure.constraints:
        _warn_of_plain_limit(structure, constraint, problems)


def _warn_of_plain_limit(structure: Structure, constraint: Constraint, problems: Problems) -> None:
    """A control's range is in its own unit, so the user may take the 1 of `u + v <= 1` to be so too."""
    converted = structure.scales.keys() & structure.controls
    for limited, limit in ((constraint.left, constraint.right), (constraint.right, constraint.left)):
        is_plain = not limit.names and limit != ZERO
        if is_plain and limited.names and limited.names <= converted and not constraint.is_terminal:
            message = f"'{code(limit)[:60]}' could be in more than one unit of time here, and the model's is used"
            problems.add("W206", message, "to say which you mean, make it a parameter with a unit", constraint.span)
