"""A formula as results carry it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from kompart.compiler.expressions.nodes import Expression

if TYPE_CHECKING:
    from kompart.compiler.expressions.to_sympy import Formula


@dataclass(frozen=True)
class ClosedForm:
    sympy: Formula
    """For a caller who goes on with the algebra."""
    expression: Expression
    """In the order in which a person would write it, for showing."""
