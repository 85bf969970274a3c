"""What can be said of a model's equilibria for all values of its parameters."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from itertools import islice
from typing import TYPE_CHECKING

import sympy as sp

from kompart.analysis.equilibria import conditions
from kompart.analysis.equilibria.assumptions import Assumptions, signed_factors
from kompart.analysis.equilibria.endemic import Reduction, reduce_to_polynomial
from kompart.analysis.equilibria.invasion import invasion_numbers, of_the_absent
from kompart.analysis.equilibria.kinds import Kinds
from kompart.analysis.equilibria.reduced_system import Face, ReducedSystem
from kompart.analysis.equilibria.results import (
    EndemicFamily,
    EquilibriumSet,
    Factor,
    ForcePolynomial,
    SymbolicStability,
)
from kompart.analysis.equilibria.search import find_states, same
from kompart.analysis.equilibria.through_r0 import ThroughR0
from kompart.analysis.r0.formula import Derivation
from kompart.analysis.r0.next_generation import NextGeneration
from kompart.analysis.r0.symbolic_matrices import symbolic_matrices
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import Expression, Symbol
from kompart.compiler.expressions.to_sympy import Formula
from kompart.diagnostics import NoFormulaError

if TYPE_CHECKING:
    from kompart.analysis.model_analysis import ModelAnalysis

_SPREADS, _CHECK_SPREAD = (0.05, 1e-4), 1e-2
"""How far the parameters move to where a formula is derived, less if the state vanishes, and to its last check."""
_AGREEMENT = 1e-7


@dataclass(frozen=True)
class _Family:
    """An `EndemicFamily` while it is worked on."""

    face: Face
    reduction: Reduction
    number: ThroughR0 | None
    state: Mapping[str, Formula] | None
    """In the parameters, if the polynomial is linear."""
    shown: Mapping[str, Formula]
    """The state through R0; or, if there is no closed form, through the force of infection."""
    coefficients: tuple[Formula, ...]
    """Of the polynomial, through R0, from the constant term up."""
    existence: tuple[Formula, ...]
    """For a closed form: it is positive wherever these all are."""
    needs_r0_above_one: bool
    """Proved: exactly one such state exists if R0 > 1, and none otherwise."""
    point: Mapping[str, float]


class EquilibriumFormulas:
    def __init__(self, analysis: ModelAnalysis, derivation: Derivation) -> None:
        self._analysis, self._derivation, self._symbolic = analysis, derivation, derivation.symbolic
        self._assumptions = Assumptions(analysis, derivation)
        self._kinds = Kinds(analysis.sampler, analysis.next_generation, self._symbolic.held)
        self._worked: dict[EndemicFamily, _Family] = {}
        self._r0 = self._symbolic.fresh_symbol("R0", "R_0")
        self._numbers: dict[tuple[str, ...], ThroughR0] = {}
        for position, (block, formula) in enumerate(derivation.blocks, start=1):
            wishes = (self._r0.name,) if len(derivation.blocks) == 1 else (f"R_{position}", f"R_0{position}")
            self._numbers[block] = ThroughR0(self._symbolic, self._symbolic.fresh_symbol(*wishes), formula)

    def derive(self, found: EquilibriumSet, with_stability: bool = True) -> Iterator[EquilibriumSet]:
        """The set with more and more formulas, the most wanted first, so that what is done outlasts the budget."""
        parts = tuple(Symbol(number.symbol.name) for number in self._numbers.values())
        found = replace(found, r0_symbol=self._r0.name, part_symbols=parts)
        yield found
        try:
            present = self._kinds.present(found)
        except NoFormulaError as failure:
            present, found = {}, replace(found, obstacle=str(failure))
        # The smallest come first in the work, and the list keeps the order of the states.
        for face in sorted(present, key=len):
            found = self._with_kind(found, face, present[face])
            found = replace(found, families=sorted(found.families, key=lambda kind: list(present).index(kind.occupied)))
            yield found
        if with_stability and self._analysis.next_generation.disease_free.steady:
            with suppress(NoFormulaError):
                found = replace(found, disease_free_stability=self._disease_free_stability())
        yield self._with_assumptions(found)
        for face, centre in self._kinds.absent(present):
            found = self._with_kind(found, face, centre)
            yield found
        for written, family in self._worked.items() if with_stability else ():
            with suppress(NoFormulaError):
                proved = replace(written, stability=self._endemic_stability(family))
                found = replace(found, families=[proved if other is written else other for other in found.families])
            yield self._with_assumptions(found)

    def _with_kind(self, found: EquilibriumSet, face: Face, centre: NextGeneration) -> EquilibriumSet:
        try:
            for family in self._families(centre, face):
                written = self._written(family)
                self._worked[written] = family
                found = replace(found, families=[*found.families, written])
        except NoFormulaError as failure:
            found = replace(found, obstacle=str(failure))
        return self._with_assumptions(found)

    def _with_assumptions(self, found: EquilibriumSet) -> EquilibriumSet:
        return replace(found, assumed=list(map(self._symbolic.write, self._assumptions.used)))

    def _written(self, family: _Family) -> EndemicFamily:
        symbolic, reduction, write = self._symbolic, family.reduction, self._symbolic.write
        powers = reversed(range(len(family.coefficients)))
        polynomial = ForcePolynomial(
            force=Symbol(reduction.force.name),
            definition=write(reduction.definition),
            coefficients=tuple(map(write, reversed(reduction.coefficients))),
            coefficients_through_r0=tuple(map(write, reversed(family.coefficients))),
            coefficient_names=tuple(write(symbolic.fresh_symbol(f"c{n}", f"c_{n}")) for n in powers),
            state={name: write(formula) for name, formula in reduction.state.items()},
        )
        return EndemicFamily(
            infected=frozenset(family.face).intersection(self._analysis.roles.infected),
            occupied=family.face,
            members=reduction.states(symbolic, self._derivation.point(self._analysis.next_generation)),
            is_the_only_kind=self._kinds.is_the_only(family.face),
            invasion={group: write(formula) for group, formula in self._invasion(family).items()},
            polynomial=polynomial,
            state=None if family.state is None else {n: symbolic.closed_form(f) for n, f in family.state.items()},
            shown={name: write(formula) for name, formula in family.shown.items()},
            existence=tuple(map(write, family.existence)),
            needs_above_one=Symbol(family.number.symbol.name) if family.needs_r0_above_one and family.number else None,
        )

    def _move_to(self, point: Mapping[str, float]) -> ReducedSystem:
        self._symbolic.point.update(point)
        for number in self._numbers.values():
            self._symbolic.point[number.symbol.name] = self._symbolic.value_of(number.formula)
        return ReducedSystem(self._analysis.roles, point)

    def _disease_free_stability(self) -> SymbolicStability[Expression]:
        reduced = self._move_to(self._derivation.point(self._derivation.guide))
        state = {name: self._derivation.state[name] for name in reduced.names}
        jacobian = conditions.symbolic_jacobian(self._symbolic, reduced, state)
        judge = conditions.judge_disease_free(self._assumptions, list(self._numbers.values()), self._r0)
        found = conditions.symbolic_stability(self._symbolic, reduced.independent, jacobian, judge)
        return replace(found, factors=tuple(map(self._through_r0, found.factors))).written(self._symbolic.write)

    def _through_r0(self, factor: Factor[Formula]) -> Factor[Formula]:
        """With a last coefficient that changes sign at R0 = 1 written so that one sees it."""
        deciding = {condition.number for condition in factor.conditions if condition.status == "exactly when"}
        for number in self._numbers.values():
            if number.symbol in deciding:
                return replace(factor, coefficients=(*factor.coefficients[:-1], number(factor.coefficients[-1])))
        return factor

    def _endemic_stability(self, family: _Family) -> SymbolicStability[Expression] | None:
        if family.state is None:
            return None
        reduced, number = self._move_to(family.point), family.number
        state, given = family.state, list(family.existence)
        jacobian = conditions.symbolic_jacobian(self._symbolic, reduced, state)
        if number and number.scale is not None:
            jacobian = {place: number.replaced(entry) for place, entry in jacobian.items()}
            given = [number.named_above_one] if family.needs_r0_above_one else [number.replaced(g) for g in given]
        elif number and family.needs_r0_above_one:
            given = [] if number.below_one is None else [-number.below_one]
        judge = conditions.judge_endemic(self._assumptions, given)
        return conditions.symbolic_stability(self._symbolic, reduced.independent, jacobian, judge).written(
            self._symbolic.write
        )

    def _near(self, centre: NextGeneration, spread: float) -> Iterator[NextGeneration]:
        return self._analysis.sampler.near(centre, spread, self._symbolic.held)

    def _states_on(self, face: Face, at: NextGeneration) -> tuple[ReducedSystem, list[Array]]:
        reduced = ReducedSystem(self._analysis.roles, at.values)
        return reduced, find_states(reduced, only=[face]).states

    def _families(self, centre: NextGeneration, face: Face) -> Iterator[_Family]:
        """One, unless the equations factor on the face, as they do for a share that may be 1."""
        for near in (point for spread in _SPREADS for point in islice(self._near(centre, spread), 1)):
            reduced, found = self._states_on(face, near)
            if found:
                break
        else:
            raise NoFormulaError("the state vanishes with the smallest change of the parameters")
        point, reductions = self._derivation.point(near), list[Reduction]()
        for state in reversed(found):
            if not any(same(state, other) for other in self._claimed(reductions, reduced, near)):
                self._move_to(point | dict(zip(reduced.names, map(float, state), strict=True)))
                reductions.append(reduce_to_polynomial(self._derivation, reduced, face))
        for check in (centre, near, next(self._near(centre, _CHECK_SPREAD))):
            self._check(reductions, check, face)
        for reduction in reductions:
            yield self._described(reduction, face, point, is_alone=len(reductions) == 1)

    def _claimed(self, reductions: Sequence[Reduction], reduced: ReducedSystem, at: NextGeneration) -> list[Array]:
        point = self._derivation.point(at)
        states = (state for reduction in reductions for state in reduction.states(self._symbolic, point))
        return [state for state in map(reduced.vector, states) if state.min() >= 0]

    def _check(self, reductions: Sequence[Reduction], at: NextGeneration, face: Face) -> None:
        reduced, actual = self._states_on(face, at)
        claimed = self._claimed(reductions, reduced, at)
        if len(actual) != len(claimed) or not all(any(same(a, b) for b in claimed) for a in actual):
            raise NoFormulaError("the one that the algebra gave failed its check against the numbers")

    def _invasion(self, family: _Family) -> dict[tuple[str, ...], Formula]:
        """Those that the numbers bear out."""
        roles, symbolic = self._analysis.roles, self._symbolic
        invaders = of_the_absent(roles, family.face)
        if family.state is None or not invaders.transmission:
            return {}
        state = {name: symbolic.value_of(formula) for name, formula in family.state.items()}
        numbers, found = invasion_numbers(roles, family.face, {**family.point, **state}), {}
        with suppress(NoFormulaError):
            for block, radius in symbolic_matrices(symbolic, invaders, family.state).radii(symbolic) if numbers else ():
                group = next(group for group in numbers if block[0] in group)
                if math.isclose(symbolic.value_of(radius), numbers[group], rel_tol=_AGREEMENT):
                    found[group] = reduce(lambda formula, number: number(formula), self._numbers.values(), radius)
        return found

    def _described(self, reduction: Reduction, face: Face, point: Mapping[str, float], is_alone: bool) -> _Family:
        tidy, prove = self._symbolic.tidy, self._assumptions.prove
        numbers = [number for block, number in self._numbers.items() if set(block) <= set(face)]
        number = numbers[0] if len(numbers) == 1 else None
        constant, *higher = reduction.coefficients
        # By Descartes's rule of signs, there is then one positive root if R0 > 1, and none otherwise.
        one_root = bool(
            is_alone and number and prove(-constant / number.above_one) and all(prove(c) for c in higher if c != 0)
        )
        settled = one_root and all(prove(formula) for formula in reduction.state.values() if formula != 0)
        through = number or sp.S
        coefficients = tuple(map(through, reduction.coefficients))
        if len(higher) > 1:
            return _Family(face, reduction, number, None, reduction.state, coefficients, (), settled, point)
        root = tidy(-constant / higher[0])
        state = {name: tidy(formula.xreplace({reduction.force: root})) for name, formula in reduction.state.items()}
        if number and one_root and not settled and number.below_one is not None:
            settled = all(prove(formula, [-number.below_one]) for formula in state.values() if formula != 0)
        factors = [] if settled else signed_factors(self._derivation, state.values())
        existence = tuple(f if tidy.value_of(f) > 0 else -f for f in factors if not prove(f))
        shown = {name: through(formula) for name, formula in state.items()}
        return _Family(face, reduction, number, state, shown, coefficients, existence, settled, point)
