"""The basic reproduction number: its value always, and its formula where one can be found."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from kompart.analysis.algebra.budget import Budget
from kompart.analysis.graphs import matrix_blocks
from kompart.analysis.r0.disease_free import without_infection
from kompart.analysis.r0.function import R0Function
from kompart.analysis.r0.next_generation import NextGeneration
from kompart.analysis.roles import Roles, find_roles
from kompart.analysis.sampler import ParameterSampler
from kompart.analysis.sensitivity.crossings import Search, search
from kompart.compiler.expressions.nodes import Symbol, substitute
from kompart.compiler.indices import element_names
from kompart.compiler.model import Model
from kompart.diagnostics import NoFormulaError

if TYPE_CHECKING:
    from kompart.analysis.r0.disease_free_formulas import Constant
    from kompart.analysis.r0.formula import Derivation
    from kompart.compiler.expressions.to_sympy import Formula


@dataclass(frozen=True)
class Reproduction:
    model: Model
    roles: Roles
    points: ParameterSampler
    own: tuple[NextGeneration, ...]
    """At the model's values: several, with stand-ins drawn at random, if some values are missing."""
    derivation: Derivation | None
    obstacle: str

    @property
    def formula(self) -> Formula | None:
        return self.derivation.formula if self.derivation else None

    @cached_property
    def function(self) -> R0Function:
        return self.function_at(self.own[0])

    def function_at(self, at: NextGeneration) -> R0Function:
        """With that point's stand-ins for the values that the model lacks."""
        return R0Function(self.points, {name: at.values[name] for name in (*self.points.missing, *self.points.unsized)})

    def own_value(self, parameter: str) -> float:
        """For a stratified parameter, the mean."""
        values = self.own[0].values
        return float(np.mean(values[parameter])) if parameter in values else self.model.valuation.number(parameter)

    def search(self, parameter: str, low: float, high: float) -> Search:
        return search(self.function, parameter, low, high, self.own_value(parameter))

    def known(self, measure: Callable[[NextGeneration], float]) -> float | None:
        """A number, unless it depends on a value that the model does not have."""
        first, *others = map(measure, self.own)
        return first if math.isfinite(first) and all(math.isclose(first, v, rel_tol=1e-9) for v in others) else None

    @property
    def value(self) -> float | None:
        return self.known(lambda point: point.r0)

    @cached_property
    def growth_rate(self) -> float | None:
        """Of a few cases near the disease-free state: the leading eigenvalue of F − V."""
        return self.known(lambda point: point.split.growth_rate())

    @property
    def doubling_time(self) -> float | None:
        rate = self.growth_rate
        return math.log(2) / rate if rate and rate > 0 else None

    @property
    def general(self) -> Derivation | None:
        """The derivation, if its formulas follow the parameters: none of their symbols is a mere number."""
        found = self.derivation
        return found if found and not any(constant.solved for constant in found.constants) else None

    def followed(self, formula: Formula, parameter: str) -> Formula:
        """With the parameters that are defined through this one written out."""
        from kompart.compiler.expressions.to_sympy import to_sympy

        structure, followers = self.model.structure, self.model.valuation.followers(parameter)
        written = {name: expression for name, expression in followers.items() if name in structure.parameters}
        return formula.xreplace(
            {to_sympy(Symbol(name)): to_sympy(substitute(structure.symbol(name), written)) for name in written}
        )

    @property
    def disease_free(self) -> dict[str, float | None]:
        def level(name: str, position: int) -> float | None:
            return self.known(lambda point: float(np.ravel(point.disease_free.state[name])[position]))

        return {
            element: level(name, position)
            for name in self.model.compartments
            for position, element in enumerate(element_names(name, self.model.structure.axes(name)))
        }

    @property
    def distribution(self) -> dict[str, float]:
        """In a stratified model, the share of each generation's new cases that falls in each infected stratum."""
        structure = self.model.structure
        names = [element for name in self.roles.infected for element in element_names(name, structure.axes(name))]
        if not self.value or len(self.own) > 1 or not any("[" in name for name in names):
            return {}
        cases = self.own[0].split.new_cases(self.value)
        entered = {
            name.partition("[")[0] for name, share in zip(names, cases, strict=True) if share > 1e-12 * cases.max()
        }
        return {
            name: float(share / cases.sum())
            for name, share in zip(names, cases, strict=True)
            if name.partition("[")[0] in entered
        }

    @property
    def constants(self) -> dict[str, float | None]:
        """The values of the symbols, such as S₀, that the formulas hold beside the parameters."""

        def level(constant: Constant) -> float | None:
            return self.known(lambda point: constant.value(point.disease_free.state))

        return {constant.name: level(constant) for constant in self.derivation.constants} if self.derivation else {}

    @property
    def shared_origins(self) -> tuple[str, ...]:
        """Susceptible compartments whose disease-free sizes rest on how the first cases were shared among them."""
        if self.model.structure.indices:
            return ()
        point = self.own[0]
        start = without_infection(self.roles, point.values)
        seeded = (name for name in self.roles.origins.after_infection if point.values[name])
        shared = {origin for origins in map(self.roles.origins.of, seeded) if len(origins) > 1 for origin in origins}
        kept = [name for name in shared if start[name] == point.disease_free.state[name] > 0]
        return self.model.structure.in_order(kept) if len(kept) > 1 else ()

    @property
    def emptied(self) -> tuple[str, ...]:
        """Susceptible compartments that start with members and have none in the disease-free state."""
        point = self.own[0]
        return tuple(
            name for name in self.roles.susceptible if np.any(point.values[name]) and name not in point.occupied
        )


def _degree(points: ParameterSampler, centre: NextGeneration) -> int:
    """The highest rank of a block of F V⁻¹ that is no cycle. Strata make finding that out by algebra slow."""
    with suppress(NoFormulaError):
        centre = next(points.near(centre, 0.15, {}))
    matrix = np.where(1e-14 * centre.K.max() < centre.K, centre.K, 0)
    blocks = (matrix[np.ix_(rows, rows)] for rows in matrix_blocks(matrix))
    return max((int(np.linalg.matrix_rank(block, rtol=1e-10)) for block in blocks if block.trace()), default=0)


def reproduction(model: Model, budget: Budget, time: float = 0.0) -> Reproduction:
    roles = find_roles(model)
    points = ParameterSampler(model, roles, time)
    own = tuple(points.own())
    if model.structure.indices:
        return Reproduction(model, roles, points, own, None, f"the model has {model.structure.size:,} compartments")
    if any("[" in name for name in roles.infected) and (degree := _degree(points, own[0])) > 2:
        return Reproduction(model, roles, points, own, None, f"it is a root of a polynomial of degree {degree}")
    from kompart.analysis.r0.formula import derive

    try:
        derivation = budget.run(lambda: derive(points, own[0]))
    except NoFormulaError as failure:
        return Reproduction(model, roles, points, own, None, str(failure))
    return Reproduction(model, roles, points, own, derivation, derivation.obstacle)
