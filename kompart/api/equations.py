"""`odes`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from kompart.analysis.equations import gathered_derivative
from kompart.api.results import Result
from kompart.compiler.expression import Expression
from kompart.compiler.model import Model
from kompart.compiler.symbolic import Formula, to_sympy
from kompart.compiler.writing import code
from kompart.render.accounts.equations import account
from kompart.render.passages import Passage


@dataclass(frozen=True)
class Odes(Result):
    model: Model
    _sides: Mapping[str, Expression] = field(repr=False)

    @cached_property
    def equations(self) -> dict[str, Formula]:
        """Each compartment's derivative as a SymPy expression, in compartments, parameters and `t`."""
        return {name: to_sympy(self.model.structure.inlined(side)) for name, side in self._sides.items()}

    def _passages(self, steps: bool) -> list[Passage]:
        return account(self.model.structure, self._sides)

    def to_json(self, steps: bool = False) -> dict[str, Any]:
        return {"equations": {name: code(self.model.structure.inlined(side)) for name, side in self._sides.items()}}


def odes(model: Model) -> Odes:
    """The model's differential equations."""
    return Odes(model, {name: gathered_derivative(model.structure, name) for name in model.compartments})
