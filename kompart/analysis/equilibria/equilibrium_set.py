"""A model's equilibria, with their stability and, where they can be found, their formulas."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from kompart.analysis.equilibria.invasion import invasion_numbers
from kompart.analysis.equilibria.reduced_system import ReducedSystem
from kompart.analysis.equilibria.results import EquilibriumSet, SteadyState
from kompart.analysis.equilibria.search import face_of, find_states, infected_in, is_endemic, same
from kompart.analysis.equilibria.stability import ordinary_stability, stability
from kompart.analysis.equilibria.witnesses import resting_states
from kompart.analysis.r0.disease_free import DiseaseFree
from kompart.analysis.r0.result import disease_free_values
from kompart.compiler.equations.canonical import canonical
from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import ModelError, NoFormulaError

if TYPE_CHECKING:
    from kompart.analysis.model_analysis import ModelAnalysis

_NEAR, _TRACE = 1e-4, 1e-9
"""How far a run's end may lie from a known state: relatively, and where that is empty, against its largest entry."""


def steady_states(analysis: ModelAnalysis) -> EquilibriumSet:
    """In numbers. There may be some where there is no R0."""
    model, sampler = analysis.analysed, analysis.sampler
    analysis.require_own_equilibria()
    if model.structure.indices:
        return _of_many_strata(analysis)
    in_memory = analysis.memory.names if analysis.memory else frozenset()
    try:
        at, why_not, remedy = analysis.next_generation, "", ""
    except ModelError as failure:
        model.require_values(model.structure.rate_names.union(model.compartments, in_memory))
        at, why_not, remedy = None, failure.diagnostics[0].message, failure.diagnostics[0].remedy
    reduced = ReducedSystem(analysis.roles, at.values if at else sampler.values({}))
    awaited = {name for used in model.structure.rate_names | in_memory for name in model.valuation.lacking(used)}
    lacking = tuple(name for name in sampler.missing if name in awaited)
    if at and sampler.unsized:
        lacking += tuple(name for name in sampler.unsized if disease_free_values(analysis)[name] is None)
    states, doubt = ([], "") if lacking else _all_states(reduced, at.disease_free if at else None)
    beyond = _beyond_proportions(reduced, states)
    return EquilibriumSet(
        model,
        states,
        doubt,
        lacking,
        reduced.independent,
        reduced.dependent,
        why_not,
        beyond,
        memory=analysis.memory,
        remedy_for_r0=remedy,
    )


def _beyond_proportions(reduced: ReducedSystem, states: Sequence[SteadyState]) -> tuple[tuple[str, ...], ...]:
    """Groups that look like proportions, at the start or by their equations, but exceed 1 at an endemic state."""
    shares = canonical(reduced.structure).shares

    def total(group: Sequence[str], steady: SteadyState) -> float:
        return sum(steady.values[name] or 0 for name in group)

    return tuple(
        group
        for group in reduced.roles.populations
        if reduced.total(group) < 1 + _NEAR
        and any(steady.infected and total(group, steady) > 1 + _NEAR for steady in states)
        and (not shares.isdisjoint(group) or math.isclose(total(group, states[0]), 1))
    )


def with_formulas(analysis: ModelAnalysis, numbers: EquilibriumSet, with_stability: bool = True) -> EquilibriumSet:
    if numbers.why_no_r0:
        return numbers
    stages = [replace(numbers, r0=analysis.reproduction_number)]
    derivation = analysis.general_derivation
    if derivation is None:
        return replace(stages[0], obstacle=analysis.obstacle or "the disease-free state has none")
    from kompart.analysis.equilibria.formulas import EquilibriumFormulas

    # The Routh-Hurwitz conditions are for ordinary equations.
    with_stability = with_stability and analysis.memory is None

    def derive() -> None:
        for stage in EquilibriumFormulas(analysis, derivation).derive(stages[0], with_stability):
            stages.append(stage)

    try:
        analysis.equilibria_budget.run(derive)
    except NoFormulaError as failure:
        return replace(stages[-1], obstacle=str(failure))
    return stages[-1]


def _of_many_strata(analysis: ModelAnalysis) -> EquilibriumSet:
    from kompart.analysis.equilibria.reachable import reachable_states

    analysis.analysed.require_values(analysis.memory.names if analysis.memory else ())
    free, *others = reachable_states(analysis.roles, analysis.next_generation)
    states = [SteadyState("disease-free", *free, principal=True, infected=frozenset())]
    states += [
        SteadyState("endemic", *other, principal=False, infected=frozenset(analysis.roles.infected)) for other in others
    ]
    doubt = "with so many strata it only follows the model to the state at which it settles"
    return EquilibriumSet(analysis.analysed, states, doubt, memory=analysis.memory)


def _all_states(reduced: ReducedSystem, free: DiseaseFree | None) -> tuple[list[SteadyState], str]:
    """The disease-free state of R0 first; and why others may exist."""
    search, found = find_states(reduced), []
    others, doubt = search.states, search.doubt
    for state in resting_states(reduced):
        if not any(_is_near(state, other) for other in others) and not ordinary_stability(reduced, state).neutral:
            others.append(state)
            doubt = doubt or "a run came to rest at a state that the search had missed"
    if free and free.steady:
        principal = reduced.vector(free.state)
        others = [state for state in others if not same(state, principal)]
        found.append(_steady(reduced, principal, principal=True))
        found[0].values.update(
            {n: v for n, v in free.state.items() if n in reduced.roles.counters and math.isfinite(v)}
        )
    others.sort(
        key=lambda state: (is_endemic(reduced, face_of(reduced, state)), _prevalence(reduced, state), -state.sum())
    )
    for state in others:
        steady = _steady(reduced, state, principal=False)
        # One state stands for a whole line of disease-free ones.
        if steady.kind == "endemic" or not steady.stability.neutral:
            found.append(steady)
    return found, doubt


def _is_near(rested: Array, known: Array) -> bool:
    """A run nears a state on the edge of stability slowly, and may stop with a trace of what is dying out."""
    return bool(np.all(np.abs(rested - known) <= _NEAR * known + _TRACE * (known == 0) * (rested.max() or 1)))


def _prevalence(reduced: ReducedSystem, state: Array) -> float:
    return float(state[np.isin(reduced.names, reduced.roles.infected)].sum())


def _steady(reduced: ReducedSystem, state: Array, principal: bool) -> SteadyState:
    values: dict[str, float | None] = dict(zip(reduced.names, map(float, state), strict=True))
    counters = reduced.structure.in_order(reduced.roles.counters)
    counting = reduced.subsystem(reduced.structure.flows, counters, dict(zip(reduced.names, state, strict=True)))
    growth = counting.rhs(np.zeros((len(counters), 1)))[:, 0]
    values |= {name: None if rate else reduced.values[name] for name, rate in zip(counters, growth, strict=True)}
    infected = infected_in(reduced, state)
    at_state = {**reduced.values, **dict(zip(reduced.names, state, strict=True))}
    invasion = invasion_numbers(reduced.roles, infected, at_state) if infected else {}
    ordered = {name: values[name] for name in reduced.structure.compartments}
    return SteadyState(
        "endemic" if infected else "disease-free",
        ordered,
        stability(reduced, state),
        principal,
        infected,
        face_of(reduced, state),
        invasion,
    )
