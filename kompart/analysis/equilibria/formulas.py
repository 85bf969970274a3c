"""What can be said of a model's equilibria for all values of its parameters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING

import sympy as sp

from kompart.analysis.equilibria import conditions
from kompart.analysis.equilibria.assumptions import Assumptions, signed_factors
from kompart.analysis.equilibria.endemic import Reduction, reduce_to_polynomial
from kompart.analysis.equilibria.reduced_system import ReducedSystem
from kompart.analysis.equilibria.results import (
    EndemicFamily,
    EquilibriumSet,
    Factor,
    ForcePolynomial,
    SymbolicStability,
)
from kompart.analysis.equilibria.search import face_of, find_states, infected_in, same
from kompart.analysis.equilibria.through_r0 import ThroughR0
from kompart.analysis.r0.formula import Derivation
from kompart.analysis.r0.next_generation import NextGeneration
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.nodes import Expression, Symbol
from kompart.compiler.expressions.to_sympy import Formula
from kompart.diagnostics import NoFormulaError

if TYPE_CHECKING:
    from kompart.analysis.model_analysis import ModelAnalysis

_SPREADS, _CHECK_SPREAD = (0.05, 1e-4), 1e-2
"""How far the parameters move to where a formula is derived, less if the state vanishes, and to its last check."""


@dataclass(frozen=True)
class _Family:
    """An `EndemicFamily` while it is worked on."""

    infected: frozenset[str]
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
        self._r0 = self._symbolic.fresh_symbol("R0", "R_0")
        self._numbers: dict[tuple[str, ...], ThroughR0] = {}
        for position, (block, formula) in enumerate(derivation.blocks, start=1):
            wishes = (self._r0.name,) if len(derivation.blocks) == 1 else (f"R_{position}", f"R_0{position}")
            self._numbers[block] = ThroughR0(self._symbolic, self._symbolic.fresh_symbol(*wishes), formula)

    def derive(self, found: EquilibriumSet, with_stability: bool = True) -> Iterator[EquilibriumSet]:
        """The set with more and more formulas, the most wanted first, so that what is done outlasts the budget."""
        parts = tuple(Symbol(number.symbol.name) for number in self._numbers.values())
        found, families = replace(found, r0_symbol=self._r0.name, part_symbols=parts), []
        yield found
        try:
            centre, kinds = self._kinds(found)
        except NoFormulaError as failure:
            centre, kinds, found = self._analysis.next_generation, [], replace(found, obstacle=str(failure))
        for infected in kinds:
            try:
                family = self._family(centre, infected)
                found = replace(found, families=[*found.families, self._written(family)])
                families.append(family)
            except NoFormulaError as failure:
                found = replace(found, obstacle=str(failure))
            yield self._with_assumptions(found)
        if with_stability and self._analysis.next_generation.disease_free.steady:
            with suppress(NoFormulaError):
                found = replace(found, disease_free_stability=self._disease_free_stability())
        yield self._with_assumptions(found)
        if not with_stability:
            return
        for position, family in enumerate(families):
            written = list(found.families)
            with suppress(NoFormulaError):
                written[position] = replace(written[position], stability=self._endemic_stability(family))
            found = replace(found, families=written)
            yield self._with_assumptions(found)

    def _with_assumptions(self, found: EquilibriumSet) -> EquilibriumSet:
        return replace(found, assumed=list(map(self._symbolic.write, self._assumptions.used)))

    def _kinds(self, found: EquilibriumSet) -> tuple[NextGeneration, list[frozenset[str]]]:
        """A point that has endemic states, and the infected compartments that each kind of them occupies."""
        centre, kinds = self._analysis.next_generation, [steady.infected for steady in found.states if steady.infected]
        if not kinds and not any(steady.stability.neutral for steady in found.states):
            centre = self._analysis.sampler.with_more_transmission(centre)
            reduced, states = self._endemic_states(centre)
            kinds = [infected_in(reduced, state) for state in states]
        return centre, list(dict.fromkeys(kinds))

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
            infected=family.infected,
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

    def _endemic_states(self, at: NextGeneration) -> tuple[ReducedSystem, list[Array]]:
        reduced = ReducedSystem(self._analysis.roles, at.values)
        return reduced, find_states(reduced, "endemic").states

    def _family(self, centre: NextGeneration, infected: frozenset[str]) -> _Family:
        for near in (point for spread in _SPREADS for point in islice(self._near(centre, spread), 1)):
            reduced, states = self._endemic_states(near)
            if found := [s for s in states if infected == infected_in(reduced, s)]:
                break
        else:
            raise NoFormulaError("the state vanishes with the smallest change of the parameters")
        point = self._derivation.point(near)
        self._move_to(point | dict(zip(reduced.names, map(float, found[-1]), strict=True)))
        reduction = reduce_to_polynomial(self._derivation, reduced, face_of(reduced, found[-1]))
        for check in (centre, near, next(self._near(centre, _CHECK_SPREAD))):
            self._check(reduction, check, infected)
        return self._described(reduction, infected, point)

    def _check(self, reduction: Reduction, at: NextGeneration, infected: frozenset[str]) -> None:
        reduced, states = self._endemic_states(at)
        claimed = [reduced.vector(state) for state in reduction.states(self._symbolic, self._derivation.point(at))]
        actual = [state for state in states if infected == infected_in(reduced, state)]
        positive = [state for state in claimed if state.min() >= 0]
        if len(actual) != len(positive) or not all(any(same(a, b) for b in positive) for a in actual):
            raise NoFormulaError("the one that the algebra gave failed its check against the numbers")

    def _described(self, reduction: Reduction, infected: frozenset[str], point: Mapping[str, float]) -> _Family:
        tidy, prove = self._symbolic.tidy, self._assumptions.prove
        numbers = [number for block, number in self._numbers.items() if infected.issuperset(block)]
        number = numbers[0] if len(numbers) == 1 else None
        constant, *higher = reduction.coefficients
        # By Descartes's rule of signs, there is then one positive root if R0 > 1, and none otherwise.
        one_root = bool(number and prove(-constant / number.above_one) and all(prove(c) for c in higher if c != 0))
        settled = one_root and all(prove(formula) for formula in reduction.state.values() if formula != 0)
        through = number or sp.S
        coefficients = tuple(map(through, reduction.coefficients))
        if len(higher) > 1:
            return _Family(infected, reduction, number, None, reduction.state, coefficients, (), settled, point)
        root = tidy(-constant / higher[0])
        state = {name: tidy(formula.xreplace({reduction.force: root})) for name, formula in reduction.state.items()}
        if number and one_root and not settled and number.below_one is not None:
            settled = all(prove(formula, [-number.below_one]) for formula in state.values() if formula != 0)
        factors = [] if settled else signed_factors(self._derivation, state.values())
        existence = tuple(f if tidy.value_of(f) > 0 else -f for f in factors if not prove(f))
        shown = {name: through(formula) for name, formula in state.items()}
        return _Family(infected, reduction, number, state, shown, coefficients, existence, settled, point)
