"""Solves SBML's algebraic rules, where each is linear in one unknown."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Any

from kompart.compiler.expressions.nodes import (
    ONE,
    ZERO,
    Apply,
    Expression,
    Symbol,
    add,
    divide,
    multiply,
    negate,
    operands,
)
from kompart.exchange.sbml.document import SbmlDocument
from kompart.exchange.sbml.from_mathml import MathReader, ids_in

TANGLED = "an algebraic rule that cannot be solved for one unknown at a time"
_UNKNOWN = Symbol("(unknown)")


def unknowns(document: SbmlDocument, quantities: Iterable[Any], settled: Collection[str]) -> dict[str, Any]:
    """The rule that determines each id. That id is not constant, and no reaction, other rule or event sets it."""
    model = document.model
    rules = [(rule, ids_in(rule.getMath())) for rule in model.rules if rule.isAlgebraic() and rule.isSetMath()]
    if not rules:
        return {}
    ends = {end.getSpecies() for reaction in model.reactions for end in (*reaction.reactants, *reaction.products)}
    reacting = {species.getId() for species in model.species if not species.getBoundaryCondition()} & ends
    free = {element.getId() for element in quantities if not element.getConstant()} - reacting - set(settled)
    found = {}
    while rules:
        position = next((i for i, (_, used) in enumerate(rules) if len(used & free) == 1), None)
        if position is None:
            raise document.refusal(TANGLED, rules[0][0])
        rule, used = rules.pop(position)
        (old,) = used & free
        found[old] = rule
        free.remove(old)
    return found


def solved(document: SbmlDocument, math: MathReader, rule: Any, old: str) -> Expression:
    line = _as_line(math.read(rule, {old: _UNKNOWN}))
    if line is None or line[0] == ZERO:
        raise document.refusal("an algebraic rule that is not linear in its unknown", rule)
    slope, rest = line
    match slope:
        case Apply("neg", (positive,)):
            return divide(rest, positive)
    return divide(_opposite(rest), slope)


def _opposite(expression: Expression) -> Expression:
    return add(negate(term) for term in operands(expression, "+") if term != ZERO)


def _as_line(expression: Expression) -> tuple[Expression, Expression] | None:
    """The a and b of a x + b, where x is the unknown."""
    if _UNKNOWN.name not in expression.names:
        return ZERO, expression
    if not isinstance(expression, Apply):
        return ONE, ZERO
    lines = [line for line in map(_as_line, expression.arguments) if line is not None]
    if len(lines) < len(expression.arguments):
        return None
    slopes, rests = zip(*lines, strict=True)
    sloping = [i for i, argument in enumerate(expression.arguments) if _UNKNOWN.name in argument.names]
    match expression.operator, sloping:
        case "+", _:
            return add(slopes), add(rests)
        case "neg", _:
            return _opposite(slopes[0]), _opposite(rests[0])
        case "*", [i]:
            slope, rest = (ZERO if x == ZERO else multiply([*rests[:i], x, *rests[i + 1 :]]) for x in lines[i])
            return slope, rest
        case "/", [0]:
            slope, rest = (ZERO if x == ZERO else divide(x, rests[1]) for x in lines[0])
            return slope, rest
    return None
