"""Derives the formula of R0, and checks it against the numeric method before anyone sees it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import sympy as sp

from kompart.analysis.algebra import linear
from kompart.analysis.algebra.budget import checkpoint
from kompart.analysis.algebra.linear import Matrix
from kompart.analysis.algebra.radius import irreducible_radius
from kompart.analysis.r0.disease_free_formulas import Constant, StateFormulas
from kompart.analysis.r0.next_generation import NextGeneration
from kompart.analysis.r0.split import is_new_infection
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
    blocks: tuple[tuple[tuple[str, ...], Formula], ...]
    """Each group of compartments that sustains infection by itself, and its own reproduction number."""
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
    tidy, infected = symbolic.tidy, roles.infected
    new, moves = _matrices(symbolic, roles, free.state)
    entries = [name for name in infected if any((name, column) in new for column in infected)]
    generations: dict[tuple[str, str], Formula] = {}
    stays = linear.inverse(moves, infected, tidy)
    for row in entries:
        for column in infected:
            terms = [tidy(new[row, j] * time) for j, time in stays[column].items() if (row, j) in new]
            if terms:
                generations[row, column] = sp.Add(*terms)
    blocks = []
    try:
        for block in sorted(linear.blocks_of(generations, entries), key=lambda block: infected.index(block[0])):
            radius = irreducible_radius(generations, block, tidy)
            if len(block) > 1 and radius == sp.Add(*(generations.get((name, name), 0) for name in block)):
                # Where infection enters by several doors, a route is still one infectious compartment.
                routes = {j: [new.get((i, j), 0) * stays[i].get(j, 0) for i in block] for j in infected}
                radius = sp.Add(*(tidy(sp.Add(*terms)) for terms in routes.values()))
            if radius != 0:
                blocks.append((tuple(block), radius))
    except NoFormulaError as failure:
        return Derivation(
            symbolic, guide, free.state, tuple(free.constants), new, moves, generations, (), None, str(failure)
        )
    radii = list(dict.fromkeys(radius for _, radius in blocks)) or [sp.S.Zero]
    formula = sp.Max(*radii, evaluate=False) if len(radii) > 1 else radii[0]
    return Derivation(
        symbolic, guide, free.state, tuple(free.constants), new, moves, generations, tuple(blocks), formula
    )


def _matrices(symbolic: SymbolicSystem, roles: Roles, state: Mapping[str, Formula]) -> tuple[Matrix, Matrix]:
    infected = roles.infected
    at_rest = {sp.Symbol(name): formula for name, formula in state.items()}
    empty = {symbol: formula for symbol, formula in at_rest.items() if formula == 0}
    new: dict[tuple[str, str], list[Formula]] = {}
    moves: dict[tuple[str, str], list[Formula]] = {(name, name): [] for name in infected}
    for flow, rate in symbolic.rates.items():
        rows = [name for name in flow.changes if name in infected]
        if not rows:
            continue
        used = {symbol.name for symbol in rate.free_symbols}
        for column in (name for name in infected if name in used):
            checkpoint()
            slope = rate.diff(sp.Symbol(column)).xreplace(empty)
            for row in rows:
                change = sp.Rational(flow.changes[row])
                if is_new_infection(flow, flow.changes[row], roles.transmission):
                    new.setdefault((row, column), []).append(change * slope)
                else:
                    moves.setdefault((row, column), []).append(-change * slope)

    def tidied(matrix: Mapping[tuple[str, str], Sequence[Formula]]) -> Matrix:
        entries = {
            place: symbolic.tidy(symbolic.tidy(sp.Add(*terms)).xreplace(at_rest)) for place, terms in matrix.items()
        }
        return {place: entry for place, entry in entries.items() if entry != 0}

    tidy_moves = tidied(moves)
    return tidied(new), tidy_moves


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
