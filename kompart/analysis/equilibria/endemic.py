"""Endemic states as formulas.

Hold the force of infection fixed, solve what is then linear, and reduce the rest to one polynomial.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import sympy as sp

from kompart.analysis.algebra.elimination import eliminate, tidy_coefficients, vanishing_factor
from kompart.analysis.equilibria.reduced_system import Face, ReducedSystem
from kompart.analysis.r0.formula import Derivation
from kompart.analysis.symbolic_system import SymbolicSystem
from kompart.compiler.expressions.to_sympy import Formula
from kompart.diagnostics import NoFormulaError

Changes = tuple[tuple[str, Fraction], ...]
_FEW_COMPARTMENTS = 5
"""With more, equations that do not reduce to a force of infection would only use up the budget."""
_NEARLY_REAL = 1e-6
"""Rounding can split a double root into a pair this close."""


@dataclass(frozen=True)
class Reduction:
    """The states on a face, through the roots of a polynomial in the force of infection."""

    force: Formula
    definition: Formula
    coefficients: tuple[Formula, ...]
    """From the constant term up."""
    state: Mapping[str, Formula]
    """In the parameters and `force`."""

    def states(self, symbolic: SymbolicSystem, point: Mapping[str, float]) -> list[dict[str, float]]:
        numbers = [symbolic.value_of(coefficient, point) for coefficient in reversed(self.coefficients)]
        roots = np.roots(numbers) if np.isfinite(numbers).all() else ()
        return [
            {
                name: symbolic.value_of(formula, {**point, self.force.name: root.real})
                for name, formula in self.state.items()
            }
            for root in roots
            if abs(root.imag) <= _NEARLY_REAL * abs(root)
        ]


def reduce_to_polynomial(derivation: Derivation, reduced: ReducedSystem, face: Face) -> Reduction:
    """The symbolic system's point must hold an equilibrium on the face."""
    symbolic = derivation.symbolic
    empty = {sp.Symbol(name): sp.S.Zero for name in reduced.names if name not in face}
    states = [sp.Symbol(name) for name in face]
    slopes, forces = _with_forces(symbolic, reduced, face, empty)
    equations = [
        sp.Add(*(sp.Symbol(name) - derivation.state.get(name, 0) for name in group)).xreplace(empty)
        for group in reduced.groups
    ]
    # The equation of a whole population has no force of infection in it.
    equations += [
        *slopes.values(),
        *(sp.Add(*(slopes.get(name, 0) for name in group)) for group in reduced.roles.populations),
    ]
    if forces:
        solution = eliminate(equations, states, symbolic.tidy, roots=False)
        left = [equation.xreplace(solution) for equation in (*(f - d for f, d in forces.items()), *equations)]
        unknowns = [symbol for symbol in (*forces, *states) if symbol not in solution]
        for force, definition in forces.items():
            if found := _in_one_unknown(symbolic, reduced, left, unknowns, force, solution | empty):
                return Reduction(force, definition, *found)
    # With no susceptible compartment there is no force on one, and a compartment takes its place.
    equations = [equation.xreplace(forces) for equation in equations]
    tried = face if len(face) <= _FEW_COMPARTMENTS or not forces else ()
    for own in map(sp.Symbol, sorted(tried, key=lambda name: name not in reduced.roles.infected)):
        if found := _in_one_unknown(symbolic, reduced, equations, states, own, empty):
            return Reduction(own, own, *found)
    raise NoFormulaError("the equations do not reduce to one polynomial")


def _in_one_unknown(
    symbolic: SymbolicSystem,
    reduced: ReducedSystem,
    equations: Sequence[Formula],
    unknowns: Sequence[Formula],
    kept: Formula,
    known: Mapping[Formula, Formula],
) -> tuple[tuple[Formula, ...], dict[str, Formula]] | None:
    """The coefficients of its polynomial, and the state through it."""
    others, tidy = [symbol for symbol in unknowns if symbol != kept], symbolic.tidy
    rest = eliminate(equations, others, tidy, roots=False)
    if len(rest) < len(others):
        return None
    factors = (vanishing_factor(equation.xreplace(rest), [kept], tidy) for equation in equations)
    polynomial = next((factor for factor in factors if factor is not None), None)
    coefficients = tidy_coefficients(polynomial, kept, tidy) if polynomial is not None else None
    if not coefficients:
        return None
    turn = -1 if symbolic.value_of(coefficients[-1]) < 0 else 1
    state = {name: tidy(sp.Symbol(name).xreplace(known).xreplace(rest).xreplace(known)) for name in reduced.names}
    return tuple(tidy(turn * coefficient) for coefficient in coefficients), state


def _with_forces(
    symbolic: SymbolicSystem, reduced: ReducedSystem, face: Face, empty: Mapping[Formula, Formula]
) -> tuple[dict[str, Formula], dict[Formula, Formula]]:
    """Each compartment's derivative, with a symbol for each force of infection, and the symbols' definitions."""
    states = frozenset(map(sp.Symbol, face))
    arrows: dict[Changes, Formula] = {}
    for flow, rate in symbolic.rates.items():
        changes = tuple(flow.changes.items())
        arrows[changes] = arrows.get(changes, 0) + rate.xreplace(empty)

    def source(changes: Changes) -> Formula:
        return next((sp.Symbol(name) for name, change in changes if name in face and change < 0), sp.S.One)

    def varying(changes: Changes) -> Formula:
        """The part of the rate for each member of the source that depends on the state."""
        terms = (term / source(changes) for term in sp.Add.make_args(arrows[changes]))
        return sp.Add(*(term for term in terms if symbolic.tidy(term).free_symbols & states))

    forces: dict[Formula, Formula] = {}

    def through_force(rate: Formula) -> Formula | None:
        ratios = ((force, symbolic.tidy(rate / definition)) for force, definition in forces.items())
        return next((ratio * force for force, ratio in ratios if ratio.free_symbols.isdisjoint(states)), None)

    infections = list(dict.fromkeys(tuple(flow.changes.items()) for flow in reduced.roles.transmission))
    for changes in infections:
        if source(changes) != 1 and varying(changes) != 0 and through_force(varying(changes)) is None:
            # In p λ S and (1 − p) λ S, the force is their sum over S.
            alike = (varying(other) for other in infections if source(other) == source(changes))
            shares = [
                share
                for rate in alike
                if (share := symbolic.tidy(rate / varying(changes))).free_symbols.isdisjoint(states)
            ]
            force = symbolic.fresh_symbol(f"λ_e{len(forces) + 1}") if forces else symbolic.fresh_symbol("λ", "λ_e")
            forces[force] = symbolic.tidy(sp.Add(*shares)) * varying(changes)
            symbolic.point[force.name] = symbolic.value_of(forces[force])

    slopes = dict.fromkeys(face, sp.S.Zero)
    for changes, rate in arrows.items():
        if source(changes) != 1 and (forced := through_force(varying(changes))):
            rate = (symbolic.tidy(rate / source(changes) - varying(changes)) + forced) * source(changes)
        for name, change in changes:
            if name in face:
                slopes[name] += sp.S(change) * rate
    return slopes, forces
