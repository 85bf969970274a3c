"""The next-generation matrix in numbers, after van den Driessche and Watmough. SymPy has no part in it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from kompart.analysis.blocks import matrix_blocks
from kompart.analysis.field import Field
from kompart.analysis.r0.disease_free import DiseaseFree, disease_free
from kompart.analysis.roles import Roles
from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.diagnostics import error, listing

_ROUNDING = 1e-12


@dataclass(frozen=True)
class NextGeneration:
    """Near the disease-free state, the infected compartments follow x' = (F − V) x."""

    infected: tuple[str, ...]
    values: Mapping[str, Numeric]
    disease_free: DiseaseFree
    F: Array
    V: Array

    @cached_property
    def K(self) -> Array:
        return np.asarray(np.linalg.solve(self.V.T, self.F.T).T) + 0.0

    def growth_rate(self) -> float:
        """Of a few cases near the disease-free state."""
        return float(np.linalg.eigvals(self.F - self.V).real.max())

    def new_cases(self) -> Array:
        """How one generation is spread over the infected compartments."""
        values, vectors = np.linalg.eig(self.K)
        return np.asarray(np.abs(vectors[:, np.argmax(values.real)]))

    def radius(self, names: Sequence[str] | None = None) -> float:
        """Of F V⁻¹, or of its block for these compartments."""
        rows = [i for i, name in enumerate(self.infected) if (names is None or name in names) and self.F[i].any()]
        return float(np.abs(np.linalg.eigvals(self.K[np.ix_(rows, rows)])).max(initial=0))


def linearise(roles: Roles, values: Mapping[str, Numeric]) -> NextGeneration:
    if roles.structure.indices:
        from kompart.analysis.large.invasion import LargeLinearisation

        return cast("NextGeneration", LargeLinearisation(roles, values))
    free = disease_free(roles, values)
    infected = roles.infected
    flows = [flow for flow in roles.structure.flows if not set(flow.changes).isdisjoint(infected)]
    field = Field(roles.structure, flows, infected, {**values, **free.state})
    slopes = _slopes_at_zero(field)
    infects = np.array([flow in roles.transmission for flow in flows])
    # What an infection takes from an infected compartment, such as the virus that it uses up, belongs in V.
    new = np.where(infects & (field.changes > 0), field.changes, 0.0)
    matrices = []
    for changes in (new, new - field.changes):
        matrix = changes @ slopes
        matrices.append(np.where(np.abs(matrix) > _ROUNDING * (np.abs(changes) @ np.abs(slopes)), matrix, 0.0))
    result = NextGeneration(infected, values, free, *matrices)
    _check_signs(result, field, slopes, new)
    _check_that_infection_ends(result)
    return result


def _slopes_at_zero(field: Field) -> Array:
    zero = np.zeros(len(field.moving))
    coarse, fine = field.slopes(zero, 1e-40), field.slopes(zero, 1e-80)
    with np.errstate(all="ignore"):
        # A rate like I^p has a slope that shrinks with the step if p > 1, and grows if p < 1.
        steady = np.abs(fine - coarse) <= 1e-9 * np.abs(coarse)
        for row, column in np.argwhere(~(steady | (np.abs(fine) < np.abs(coarse)))):
            flow = field.flows[row]
            message = f"the rate of {flow} has no finite slope in {field.moving[column]} at the disease-free state"
            remedy = "look for a power below 1, or a division by a population that is empty there"
            raise error("E403", message, remedy, flow.span)
    return np.where(steady, fine, 0.0)


def _check_signs(result: NextGeneration, field: Field, slopes: Array, new: Array) -> None:
    names = result.infected
    for i, j in np.argwhere(result.F < 0):
        flow = field.flows[int(np.argmin(new[i] * slopes[:, j]))]
        message = f"F has a negative entry: more {names[j]} means fewer new infections in {names[i]}, through {flow}"
        raise error("E403", message, "check the signs in this rate, and that its proportions lie in 0..1", flow.span)
    for i, j in np.argwhere(result.V > 0):
        if i != j:
            flow = field.flows[int(np.argmin((field.changes - new)[i] * slopes[:, j]))]
            message = f"V is not an M-matrix: through {flow}, {names[j]} drains {names[i]} even when that is empty"
            raise error("E403", message, f"make this rate vanish with {names[i]}, and check its sign", flow.span)


def _check_that_infection_ends(result: NextGeneration) -> None:
    names = result.infected
    for rows in matrix_blocks(result.V):
        block = [names[row] for row in rows]
        part = result.V[np.ix_(rows, rows)]
        slowest, rounding = np.linalg.eigvals(part).real.min(), _ROUNDING * np.abs(part).max()
        if slowest < -rounding:
            message = f"V is not an M-matrix: infection in {listing(block)} grows even without new infections"
            remedy = "if the flow that multiplies it is transmission, name it: 'transmission infection, growth'"
            raise error("E403", message, remedy)
        if slowest <= rounding:
            message = f"V is singular, so not a regular M-matrix: nothing ever leaves {listing(block)}"
            raise error("E403", message, "add recovery or death, or take it out of 'infected' if it infects nobody")
