"""What can be said of a model's equilibria for all values of its parameters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice

import sympy as sp

from kompart.analysis.equilibria import conditions
from kompart.analysis.equilibria.assumptions import Assumptions, signed_factors
from kompart.analysis.equilibria.conditions import SymbolicStability
from kompart.analysis.equilibria.endemic import Reduction, reduce_to_polynomial
from kompart.analysis.equilibria.reduced_system import ReducedSystem
from kompart.analysis.equilibria.search import face_of, find_states, same
from kompart.analysis.equilibria.through_r0 import ThroughR0
from kompart.analysis.r0.formula import Derivation
from kompart.analysis.r0.next_generation import NextGeneration
from kompart.analysis.r0.reproduction import Reproduction
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.expressions.to_sympy import Formula
from kompart.diagnostics import NoFormulaError


@dataclass(frozen=True)
class Family:
    """The endemic states in which the same infected compartments are occupied."""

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
    stability: SymbolicStability | None = None


class Formulas:
    def __init__(self, result: Reproduction, derivation: Derivation) -> None:
        self._result, self._derivation, self._bench = result, derivation, derivation.bench
        self.assumptions = Assumptions(result, derivation)
        self.r0 = self._bench.fresh_symbol("R0", "R_0")
        self.numbers: dict[tuple[str, ...], ThroughR0] = {}
        for position, (block, formula) in enumerate(derivation.blocks, start=1):
            wishes = (self.r0.name,) if len(derivation.blocks) == 1 else (f"R_{position}", f"R_0{position}")
            self.numbers[block] = ThroughR0(self._bench, self._bench.fresh_symbol(*wishes), formula)

    def _move_to(self, point: Mapping[str, float]) -> ReducedSystem:
        self._bench.point.update(point)
        for number in self.numbers.values():
            self._bench.point[number.symbol.name] = self._bench.value_of(number.formula)
        return ReducedSystem(self._result.roles, point)

    def disease_free_stability(self) -> SymbolicStability:
        space = self._move_to(self._derivation.point(self._derivation.guide))
        state = {name: self._derivation.state[name] for name in space.names}
        jacobian = conditions.symbolic_jacobian(self._bench, space, state)
        judge = conditions.judge_disease_free(self.assumptions, list(self.numbers.values()), self.r0)
        found = conditions.symbolic_stability(self._bench, space.independent, jacobian, judge)
        return replace(found, factors=tuple(map(self._through_r0, found.factors)))

    def _through_r0(self, factor: conditions.Factor) -> conditions.Factor:
        """With a last coefficient that changes sign at R0 = 1 written so that one sees it."""
        deciding = {condition.number for condition in factor.conditions if condition.status == "exactly when"}
        for number in self.numbers.values():
            if number.symbol in deciding:
                return replace(factor, coefficients=(*factor.coefficients[:-1], number(factor.coefficients[-1])))
        return factor

    def with_stability(self, family: Family) -> Family:
        if family.state is None:
            return family
        space, number = self._move_to(family.point), family.number
        state, given = family.state, list(family.existence)
        jacobian = conditions.symbolic_jacobian(self._bench, space, state)
        if number and number.scale is not None:
            jacobian = {place: number.replaced(entry) for place, entry in jacobian.items()}
            given = [number.named_above_one] if family.needs_r0_above_one else [number.replaced(g) for g in given]
        elif number and family.needs_r0_above_one:
            given = [] if number.below_one is None else [-number.below_one]
        judge = conditions.judge_endemic(self.assumptions, given)
        return replace(family, stability=conditions.symbolic_stability(self._bench, space.independent, jacobian, judge))

    def _near(self, centre: NextGeneration, spread: float = 0.05) -> Iterator[NextGeneration]:
        return self._result.points.near(centre, spread, self._bench.held)

    def endemic_states(self, at: NextGeneration) -> tuple[ReducedSystem, list[Array]]:
        space = ReducedSystem(self._result.roles, at.values)
        return space, find_states(space, endemic_only=True).states

    def family(self, centre: NextGeneration, infected: frozenset[str]) -> Family:
        for near in (point for spread in (0.05, 1e-4) for point in islice(self._near(centre, spread), 1)):
            space, states = self.endemic_states(near)
            if found := [s for s in states if infected == set(face_of(space, s)).intersection(space.roles.infected)]:
                break
        else:
            raise NoFormulaError("the state vanishes with the smallest change of the parameters")
        point = self._derivation.point(near)
        self._move_to(point | dict(zip(space.names, map(float, found[-1]), strict=True)))
        reduction = reduce_to_polynomial(self._derivation, space, face_of(space, found[-1]))
        for check in (centre, near, next(self._near(centre, 1e-2))):
            self._check(reduction, check, infected)
        return self._described(reduction, infected, point)

    def _check(self, reduction: Reduction, at: NextGeneration, infected: frozenset[str]) -> None:
        space, states = self.endemic_states(at)
        claimed = [space.vector(state) for state in reduction.states(self._bench, self._derivation.point(at))]
        actual = [
            state for state in states if infected == set(face_of(space, state)).intersection(space.roles.infected)
        ]
        positive = [state for state in claimed if state.min() >= 0]
        if len(actual) != len(positive) or not all(any(same(a, b) for b in positive) for a in actual):
            raise NoFormulaError("the one that the algebra gave failed its check against the numbers")

    def _described(self, reduction: Reduction, infected: frozenset[str], point: Mapping[str, float]) -> Family:
        tidy, prove = self._bench.tidy, self.assumptions.prove
        numbers = [number for block, number in self.numbers.items() if infected.issuperset(block)]
        number = numbers[0] if len(numbers) == 1 else None
        constant, *higher = reduction.coefficients
        # By Descartes's rule of signs, there is then one positive root if R0 > 1, and none otherwise.
        one_root = bool(number and prove(-constant / number.above_one) and all(prove(c) for c in higher if c != 0))
        settled = one_root and all(prove(formula) for formula in reduction.state.values() if formula != 0)
        through = number or sp.S
        coefficients = tuple(map(through, reduction.coefficients))
        if len(higher) > 1:
            return Family(infected, reduction, number, None, reduction.state, coefficients, (), settled, point)
        root = tidy(-constant / higher[0])
        state = {name: tidy(formula.xreplace({reduction.force: root})) for name, formula in reduction.state.items()}
        if number and one_root and not settled and number.below_one is not None:
            settled = all(prove(formula, [-number.below_one]) for formula in state.values() if formula != 0)
        factors = [] if settled else signed_factors(self._derivation, state.values())
        existence = tuple(f if tidy.value_of(f) > 0 else -f for f in factors if not prove(f))
        shown = {name: through(formula) for name, formula in state.items()}
        return Family(infected, reduction, number, state, shown, coefficients, existence, settled, point)
