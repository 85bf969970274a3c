"""Derives the formula of R0, and checks it against the numeric method before anyone sees it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice

import numpy as np
import sympy as sp

from kompart.analysis.algebra.linear import Matrix
from kompart.analysis.r0.disease_free_formulas import Constant, StateFormulas
from kompart.analysis.r0.next_generation import NextGeneration
from kompart.analysis.r0.symbolic_matrices import Radii, symbolic_matrices
from kompart.analysis.roles import Roles
from kompart.analysis.sampler import SPREADS, Held, ParameterSampler
from kompart.analysis.symbolic_system import SymbolicSystem
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import substitute
from kompart.compiler.expressions.to_sympy import Formula, to_sympy
from kompart.compiler.model import Model
from kompart.diagnostics import NoFormulaError

_CHECKS = 2
_TOLERANCE, _ZERO = 1e-7, 1e-12
"""How closely a formula must match its number: relatively, and against the largest number beside it."""


@dataclass(frozen=True)
class Derivation:
    symbolic: SymbolicSystem
    guide: NextGeneration
    """A point near the model's own, with nothing special about it, at which all of this has been checked."""
    state: Mapping[str, Formula]
    constants: tuple[Constant, ...]
    F: Matrix
    V: Matrix
    K: Matrix
    blocks: Radii
    formula: Formula | None
    obstacle: str = ""
    """Why there is no formula, though the matrices were found."""

    def point(self, at: NextGeneration) -> dict[str, float]:
        """The value of every symbol that the formulas hold."""
        return {**at.values, **{constant.name: constant.value(at) for constant in self.constants}}


def followed(model: Model, formula: Formula, parameter: str) -> Formula:
    """With the parameters that are defined through this one written out."""
    followers = model.valuation.followers(parameter)
    written = {name: definition for name, definition in followers.items() if name in model.parameters}
    return formula.xreplace(
        {sp.Symbol(name): to_sympy(substitute(model.structure.symbol(name), written)) for name in written}
    )


def derive(sampler: ParameterSampler, centre: NextGeneration) -> Derivation:
    """The most general derivation that holds at the model's values and around them."""
    try:
        return _checked(sampler, centre, SPREADS[0], {}, solve_state=True)
    except NoFormulaError as failure:
        reason = failure
    held = sampler.knife_edges(centre)
    for solve_state in (True, False):
        for spread in SPREADS[0 if held or not solve_state else 1 :]:
            try:
                return _checked(sampler, centre, spread, held, solve_state)
            except NoFormulaError as failure:
                reason = failure
    raise reason


def _checked(
    sampler: ParameterSampler, centre: NextGeneration, spread: float, held: Held, solve_state: bool
) -> Derivation:
    nearby = sampler.near(centre, spread, held)
    guide = next(nearby)
    symbolic = SymbolicSystem(sampler.roles.structure, {**guide.values, **guide.disease_free.state}, held)
    free = StateFormulas(symbolic, sampler, guide, solve_state)
    derivation = _derivation(symbolic, guide, sampler.roles, free)
    if not all(_agrees(derivation, point) for point in (centre, guide, *islice(nearby, _CHECKS))):
        raise NoFormulaError("the one that the algebra gave failed its check against the numbers")
    return derivation


def _derivation(symbolic: SymbolicSystem, guide: NextGeneration, roles: Roles, free: StateFormulas) -> Derivation:
    matrices = symbolic_matrices(symbolic, roles, free.state)
    known = symbolic, guide, free.state, tuple(free.constants), matrices.F, matrices.V, matrices.K
    try:
        blocks = matrices.radii(symbolic)
    except NoFormulaError as failure:
        return Derivation(*known, (), None, str(failure))
    radii = list(dict.fromkeys(radius for _, radius in blocks)) or [sp.S.Zero]
    return Derivation(*known, blocks, sp.Max(*radii, evaluate=False) if len(radii) > 1 else radii[0])


def _agrees(derivation: Derivation, at: NextGeneration) -> bool:
    point = derivation.point(at)

    def close(formula: Formula, value: float, scale: float) -> bool:
        return math.isclose(
            derivation.symbolic.value_of(formula, point), value, rel_tol=_TOLERANCE, abs_tol=_ZERO * scale
        )

    def matches(formulas: Matrix, numbers: Array) -> bool:
        found = np.zeros_like(numbers)
        for (row, column), formula in formulas.items():
            found[place[row], place[column]] = derivation.symbolic.value_of(formula, point)
        return bool(np.allclose(found, numbers, rtol=_TOLERANCE, atol=_ZERO * np.abs(numbers).max()))

    state, place = at.disease_free.state, {name: row for row, name in enumerate(at.infected)}
    largest = max(value for value in state.values() if value >= 0)
    return (
        all(close(formula, state[name], largest) for name, formula in derivation.state.items())
        and all(map(matches, (derivation.F, derivation.V, derivation.K), (at.F, at.V, at.K)))
        and all(close(radius, at.radius(block), 1) for block, radius in derivation.blocks)
        and (derivation.formula is None or close(derivation.formula, at.r0, 1))
    )
