"""`odes`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from kompart.analysis.equations import gathered_derivative
from kompart.api.results import Result
from kompart.compiler.distributions import Distribution
from kompart.compiler.expressions.nodes import Expression
from kompart.compiler.expressions.printer import code
from kompart.compiler.expressions.to_sympy import Formula, to_sympy
from kompart.compiler.index_notation import written_in_full
from kompart.compiler.model import Model
from kompart.compiler.strata import expanded
from kompart.render.blocks import Block
from kompart.render.formatters.equations import describe, describe_randomness


@dataclass(frozen=True)
class Odes(Result):
    model: Model
    _sides: Mapping[str, Expression] = field(repr=False)

    @cached_property
    def equations(self) -> dict[str, Formula]:
        """The derivative of each compartment or stratum as a SymPy expression, in compartments, parameters and `t`."""
        plain = self if not self.model.structure.indices else odes(self.model, expand=True)
        return {name: to_sympy(plain.model.structure.inlined(side)) for name, side in plain._sides.items()}

    def _blocks(self, steps: bool) -> list[Block]:
        return [*describe(self.model.structure, self._sides), *describe_randomness(self.model.structure)]

    def to_json(self, steps: bool = False) -> dict[str, Any]:
        structure = self.model.structure
        sides = self._sides.items()
        found: dict[str, Any] = {
            "equations": {code(structure.symbol(name)): code(written_in_full(structure, side)) for name, side in sides}
        }
        if structure.lags:
            found["lags"] = list(map(code, structure.lags))
            histories = structure.histories.items()
            found["history"] = {code(structure.symbol(name)): code(given.expression) for name, given in histories}
        if structure.order:
            found["order"] = code(structure.order.expression)
        if structure.stages:
            found["stages"] = {name: list(chain) for name, chain in structure.stages.items()}
        if noisy := [(flow, flow.noise) for flow in structure.flows if flow.noise is not None]:
            found["noise"] = [{"name": flow.name, "flow": flow.arrow, "noise": code(noise)} for flow, noise in noisy]
        if structure.observations:
            lines = structure.observations
            found["observations"] = [{"column": line.column, **_as_json(line.distribution)} for line in lines]
        if structure.priors:
            found["priors"] = {name: _as_json(prior) for name, prior in structure.priors.items()}
        return found


def _as_json(distribution: Distribution) -> dict[str, Any]:
    arguments = {name: code(argument) for name, argument in distribution.arguments.items()}
    return {"family": distribution.family, "arguments": arguments}


def odes(model: Model, *, expand: bool = False) -> Odes:
    """The model's differential equations: in index notation, or with `expand` one for each stratum."""
    model = expanded(model) if expand else model
    return Odes(model, {name: gathered_derivative(model.structure, name) for name in model.compartments})
