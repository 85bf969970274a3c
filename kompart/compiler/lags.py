"""Reads the time in the brackets of S(t − τ)."""

from __future__ import annotations

from dataclasses import dataclass

from kompart.compiler.expressions.delays import signed_terms
from kompart.compiler.expressions.nodes import TIME, ZERO, Expression, Symbol, add, is_negated, negate
from kompart.compiler.names import Names
from kompart.diagnostics import Diagnostic, Span, error
from kompart.grammar.mistakes import separated_number
from kompart.grammar.syntax import Node

READ_IN_TIME = ("compartment", "let", "flow")
"""The kinds of name that may be followed by a time in brackets."""


@dataclass(frozen=True)
class Reading:
    """One place where a file writes S(t) or S(t − τ)."""

    symbol: Symbol
    lag: Expression
    span: Span

    @property
    def is_earlier(self) -> bool:
        return self.lag != ZERO


def reading_at(node: Node, symbol: Expression, time: Expression, names: Names, *, reads_past: bool) -> Reading | None:
    """`symbol` and `time` are the node's two parts. None where it is a product that lacks its star."""
    written = node.children[0].text
    if not isinstance(symbol, Symbol) or names.kinds.get(symbol.name) not in READ_IN_TIME:
        return None
    if time == ZERO:
        remedy = f"give the initial value a name, as in 'parameter {written[:1]}0 = …', and use that"
        raise error("E211", f"'{written}' cannot be read at a fixed time", remedy, node.span)
    if TIME.name not in time.names:
        return None
    reading = Reading(symbol, lag_in(time, written, node.span), node.span)
    if reading.is_earlier and not reads_past:
        remedy = f"name it in the file, as in 'let earlier = {node.text[:60]}', and use that name"
        raise error("E211", "only the model's file can read an earlier time", remedy, node.span)
    return reading


def not_one_time(call: Node) -> Diagnostic:
    """For S() and S(t, child)."""
    written = call.children[0].text
    remedy = f"write {written}(t - τ); a subscript goes before it, in square brackets"
    message = f"the brackets after '{written}' must hold one time"
    return separated_number(call.span) or Diagnostic("E211", message, remedy, call.span)


def lag_in(time: Expression, name: str, span: Span) -> Expression:
    """How long before t this time is. Raises unless it is t less something that does not hold t."""
    terms = [term for term in signed_terms(time) if term not in (ZERO, negate(ZERO))]
    if [term for term in terms if TIME.name in term.names] != [TIME]:
        message = f"'{name}' can only be read at t, or at t less a constant lag"
        raise error("E211", message, f"write {name}(t - τ); or, for a product, {name} * (…)", span)
    parts = [negate(term) for term in terms if term != TIME]
    if parts and all(map(is_negated, parts)):
        message = f"'{span.text[:60]}' lies in the future, and a rate can only depend on the past"
        raise error("E211", message, f"subtract the lag, as in {name}(t - τ)", span)
    return add(sorted(parts, key=is_negated))
