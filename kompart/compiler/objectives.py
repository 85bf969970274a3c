"""The records of a control problem: its objective and its constraints."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from kompart.compiler.expressions.nodes import Apply, Expression, add, negate, walk
from kompart.compiler.expressions.operators import FUNCTIONALS
from kompart.diagnostics import Span

if TYPE_CHECKING:
    from kompart.compiler.structure import Definition

ADJOINT_LETTERS = ("λ", "ψ", "ξ", "χ")
"""The adjoint variables take the first with which no name of the model starts."""


@dataclass(frozen=True)
class Objective:
    """A `minimise` or `maximise` line."""

    sense: int
    """1 to minimise, and −1 to maximise."""
    expression: Expression
    until: Definition | None
    span: Span


@dataclass(frozen=True)
class Constraint:
    left: Expression
    relation: str
    """One of <=, >= and ==."""
    right: Expression
    span: Span

    @property
    def excess(self) -> Expression:
        """What must not be positive, or for an equation must be 0."""
        larger, smaller = (self.right, self.left) if self.relation == ">=" else (self.left, self.right)
        return add([larger, negate(smaller)])

    @property
    def is_terminal(self) -> bool:
        """Whether it is about the whole run, as a budget is. Any other holds at all times."""
        return any(isinstance(part, Apply) and part.operator in FUNCTIONALS for part in walk(self.excess))
