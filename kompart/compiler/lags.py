"""Reads the time in the brackets of S(t − τ)."""

from __future__ import annotations

from dataclasses import dataclass

from kompart.compiler.expressions.delays import signed_terms
from kompart.compiler.expressions.nodes import TIME, ZERO, Apply, Expression, Symbol, add, negate
from kompart.diagnostics import Span, error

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


def lag_in(time: Expression, name: str, span: Span) -> Expression:
    """How long before t this time is. Raises unless it is t less something that does not hold t."""
    terms = [term for term in signed_terms(time) if term not in (ZERO, negate(ZERO))]
    if [term for term in terms if TIME.name in term.names] != [TIME]:
        message = f"'{name}' can only be read at t, or at t less a constant lag"
        raise error("E211", message, f"write {name}(t - τ); or, for a product, {name} * (…)", span)
    parts = [negate(term) for term in terms if term != TIME]
    if parts and all(map(_is_negated, parts)):
        message = f"'{span.text[:60]}' lies in the future, and a rate can only depend on the past"
        raise error("E211", message, f"subtract the lag, as in {name}(t - τ)", span)
    return add(sorted(parts, key=_is_negated))


def _is_negated(term: Expression) -> bool:
    return isinstance(term, Apply) and term.operator == "neg"
