"""Finds the variables under rate rules that may turn negative, as SBML allows and a plain compartment does not."""

from __future__ import annotations

from collections.abc import Iterable
from enum import IntEnum

from kompart.compiler.expressions.nodes import Apply, Expression, Symbol
from kompart.compiler.expressions.operators import CONDITIONS
from kompart.exchange.sbml.quantities import Quantities

_NEVER_NEGATIVE = ("exp", "abs", "sqrt", "factorial", *CONDITIONS)
_KEEP_THE_SIGN = ("+", "min", "floor", "ceil", "tanh")


class _Sign(IntEnum):
    ZERO, NOT_NEGATIVE, ANY = range(3)


def signed_variables(quantities: Quantities, assignments: Iterable[tuple[str, Expression]]) -> set[str]:
    """`assignments` are those of the events. A species is taken for a population unless an event shows otherwise."""
    entries, assignments = quantities.entries, list(assignments)
    signed = {change for change, _ in quantities.shifted.values()}
    signed |= {name for name, _ in assignments if not quantities.entries.first_value(Symbol(name)) >= 0}
    assigned = {name for name, _ in assignments}
    while True:
        found = {name for name, value in assignments if _sign(quantities, value, signed, "") == _Sign.ANY}
        for name, entry in entries.items():
            if entry.derivative is None or (entry.tag == "species" and name not in assigned):
                continue
            # What does not fall while it is 0 never gets below it.
            if _sign(quantities, entry.derivative, signed, name) == _Sign.ANY:
                found.add(name)
        if found <= signed:
            return {name for name in signed if entries[name].derivative is not None}
        signed |= found


def _sign(quantities: Quantities, whole: Expression, signed: set[str], empty: str) -> _Sign:
    """While the compartment `empty` is 0, and only the `signed` variables can be negative."""
    known: dict[str, _Sign] = dict.fromkeys(signed, _Sign.ANY) | {empty: _Sign.ZERO}

    def sign(expression: Expression) -> _Sign:
        if not quantities.changing_in(expression):
            return _Sign.ANY if quantities.entries.first_value(expression) < 0 else _Sign.NOT_NEGATIVE
        if isinstance(expression, Apply):
            return _of_operator(expression.operator, list(map(sign, expression.arguments)))
        (name,) = expression.names
        if name not in known:
            entry = quantities.entries.get(name)
            definition = entry.value if entry and entry.kind in ("let", "flow") else None
            known[name] = _Sign.NOT_NEGATIVE if definition is None else sign(definition)
        return known[name]

    return sign(whole)


def _of_operator(operator: str, signs: list[_Sign]) -> _Sign:
    if (operator == "*" and _Sign.ZERO in signs) or (operator in ("/", "neg", "^") and signs[0] == _Sign.ZERO):
        return _Sign.ZERO
    if operator in _NEVER_NEGATIVE or (operator == "max" and min(signs) != _Sign.ANY):
        return _Sign.NOT_NEGATIVE
    if operator in ("*", "/", *_KEEP_THE_SIGN):
        return max(signs)
    if operator == "if":
        return max(signs[1:])
    return signs[0] if operator == "^" else _Sign.ANY
