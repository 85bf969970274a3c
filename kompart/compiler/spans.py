"""The line to which an error points, where no single statement is at fault."""

from __future__ import annotations

from collections.abc import Sequence

from kompart.compiler.expressions.nodes import TIME, Expression, walk
from kompart.compiler.structure import Structure
from kompart.diagnostics import Span


class Setting(Span):
    """The place of a value that a program has set, which no text holds. It is the name's declaration.

    It equals no plain span. A value whose span is the declaration itself is one that the file has left out.
    """


def of_setting(structure: Structure, name: str) -> Setting:
    declaration = structure.span_of(name)
    return Setting(declaration.source, declaration.start, declaration.end)


def of_strata(structure: Structure) -> Span:
    """For a model that is too large: its longest index, if it has one."""
    longest = max(structure.indices.values(), key=len, default=None)
    return structure.span if longest is None else structure.span_of(longest.name)


def of_infection(structure: Structure, infected: Sequence[str]) -> Span:
    """The `infected` line, or else the declaration of the first infected compartment."""
    return structure.statements.get("infected") or structure.span_of(*infected)


def of_time_unit(structure: Structure) -> Span:
    return structure.statements.get("time") or structure.span


def of_objective(structure: Structure) -> Span:
    """Or else the declaration of the first control."""
    return structure.objective.span if structure.objective else structure.span_of(*structure.controls)


def of_forcing(structure: Structure) -> Span:
    """The first `let` or rate in which t is written, or else the first event."""
    events = (event.span for event in structure.events)
    return where_written(structure, TIME) or next(events, structure.span)


def where_written(structure: Structure, part: Expression) -> Span | None:
    """The first `let` or rate that holds this part."""
    found = (span for expression, span in structure.rates_and_lets if part in walk(expression))
    return min(found, key=lambda span: span.start, default=None)
