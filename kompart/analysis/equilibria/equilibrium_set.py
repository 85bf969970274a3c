"""A model's equilibria, with their stability and, where they can be found, their formulas."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np

from kompart.analysis.algebra.budget import Budget
from kompart.analysis.equilibria.reduced_system import ReducedSystem
from kompart.analysis.equilibria.search import face_of, find_states, is_endemic, same
from kompart.analysis.equilibria.stability import Stability, stability
from kompart.analysis.r0.reproduction import Reproduction, reproduction
from kompart.analysis.roles import find_roles
from kompart.analysis.sampler import ParameterSampler
from kompart.compiler.expressions.evaluate import Array
from kompart.compiler.model import Model
from kompart.diagnostics import ModelError, NoFormulaError

if TYPE_CHECKING:
    from kompart.analysis.equilibria.conditions import SymbolicStability
    from kompart.analysis.equilibria.formulas import Family, Formulas
    from kompart.compiler.expressions.to_sympy import Formula


@dataclass(frozen=True)
class SteadyState:
    kind: Literal["disease-free", "endemic"]
    values: dict[str, float | None]
    """None for a counter that never stops."""
    stability: Stability
    principal: bool
    """Whether it is the disease-free state of R0."""
    infected: frozenset[str]


@dataclass
class EquilibriumSet:
    model: Model
    space: ReducedSystem | None
    """None for a model with many strata."""
    r0: Reproduction | None
    why_no_r0: str
    states: list[SteadyState] = field(default_factory=list)
    doubt: str = ""
    lacking: tuple[str, ...] = ()
    """Names without a value. If there are any, there are formulas alone."""
    formulas: Formulas | None = None
    families: list[Family] = field(default_factory=list)
    disease_free_stability: SymbolicStability | None = None
    obstacle: str = ""

    @property
    def counters(self) -> frozenset[str]:
        return frozenset(self.model.compartments) - self.model.structure.rate_names

    def family_of(self, steady: SteadyState) -> Family | None:
        return next((family for family in self.families if family.infected == steady.infected), None)

    def formulas_of(self, steady: SteadyState) -> dict[str, Formula | None]:
        family, derivation = self.family_of(steady), self.r0.derivation if self.r0 else None
        known = derivation.state if steady.principal and derivation else (family.state or {}) if family else {}
        return {name: known.get(name) for name in steady.values}


def survey(
    model: Model, budget: Budget, time: float = 0.0, known: Reproduction | None = None, with_stability: bool = True
) -> EquilibriumSet:
    if model.structure.indices:
        return _of_many_strata(reproduction(model, budget, time))
    roles = find_roles(model)
    points = ParameterSampler(model, roles, time)
    try:
        result, why_not = known or reproduction(model, budget, time), ""
    except ModelError as failure:
        model.require_values(model.structure.rate_names.union(model.compartments))
        result, why_not = None, failure.diagnostics[0].message
    space = ReducedSystem(roles, result.own[0].values if result else points.values({}))
    found = EquilibriumSet(model, space, result, why_not)
    found.lacking = tuple(
        name for name in points.missing if any(name in model.valuation.lacking(n) for n in model.structure.rate_names)
    )
    found.lacking += tuple(name for name in points.unsized if result and result.disease_free[name] is None)
    if not found.lacking:
        find_numbers(found)
    if result and result.general:
        try:
            budget.run(partial(_find_formulas, found, result, with_stability))
        except NoFormulaError as failure:
            found.obstacle = str(failure)
    elif result:
        found.obstacle = result.obstacle or "the disease-free state has none"
    return found


def _of_many_strata(result: Reproduction) -> EquilibriumSet:
    from kompart.analysis.equilibria.reachable import reachable_states

    found = EquilibriumSet(result.model, None, result, "", obstacle=result.obstacle)
    found.doubt = "with so many strata it only follows the model to the state at which it settles"
    for position, (values, local) in enumerate(reachable_states(result.roles, result.own[0])):
        infected = frozenset(result.roles.infected if position else ())
        found.states.append(
            SteadyState("endemic" if position else "disease-free", values, local, not position, infected)
        )
    return found


def find_numbers(found: EquilibriumSet) -> None:
    space = found.space
    assert space is not None
    search = find_states(space)
    found.doubt = search.doubt
    free = found.r0.own[0].disease_free if found.r0 else None
    principal = space.vector(free.state) if free and free.steady else None
    others = [state for state in search.states if principal is None or not same(state, principal)]
    others.sort(key=lambda state: (is_endemic(space, face_of(space, state)), _prevalence(space, state), -state.sum()))
    for state in others if principal is None else (principal, *others):
        steady = _steady(space, state, state is principal)
        # One state stands for a whole line of disease-free ones.
        if steady.principal or steady.kind == "endemic" or not steady.stability.neutral:
            found.states.append(steady)
    if free and principal is not None:
        found.states[0].values.update(
            {n: v for n, v in free.state.items() if n in space.roles.counters and math.isfinite(v)}
        )


def _prevalence(space: ReducedSystem, state: Array) -> float:
    return float(state[np.isin(space.names, space.roles.infected)].sum())


def _steady(space: ReducedSystem, state: Array, principal: bool) -> SteadyState:
    values: dict[str, float | None] = dict(zip(space.names, map(float, state), strict=True))
    counters = space.structure.in_order(space.roles.counters)
    counting = space.subsystem(space.structure.flows, counters, dict(zip(space.names, state, strict=True)))
    growth = counting.rhs(np.zeros((len(counters), 1)))[:, 0]
    values |= {name: None if rate else space.values[name] for name, rate in zip(counters, growth, strict=True)}
    infected = frozenset(face_of(space, state)).intersection(space.roles.infected)
    ordered = {name: values[name] for name in space.structure.compartments}
    return SteadyState("endemic" if infected else "disease-free", ordered, stability(space, state), principal, infected)


def _find_formulas(found: EquilibriumSet, result: Reproduction, with_stability: bool) -> None:
    """Fills the survey in as it goes, the most wanted first, so that what is done outlasts the budget."""
    from kompart.analysis.equilibria.formulas import Formulas

    assert result.derivation is not None
    found.formulas = formulas = Formulas(result, result.derivation)
    try:
        centre, kinds = result.own[0], [steady.infected for steady in found.states if steady.infected]
        if not kinds and not any(steady.stability.neutral for steady in found.states):
            centre = result.points.with_more_transmission(centre)
            space, states = formulas.endemic_states(centre)
            kinds = [frozenset(face_of(space, state)).intersection(space.roles.infected) for state in states]
        for infected in dict.fromkeys(kinds):
            try:
                found.families.append(formulas.family(centre, infected))
            except NoFormulaError as failure:
                found.obstacle = str(failure)
    except NoFormulaError as failure:
        found.obstacle = str(failure)
    if not with_stability:
        return
    with suppress(NoFormulaError):
        if result.own[0].disease_free.steady:
            found.disease_free_stability = formulas.disease_free_stability()
    for position, family in enumerate(found.families):
        with suppress(NoFormulaError):
            found.families[position] = formulas.with_stability(family)
