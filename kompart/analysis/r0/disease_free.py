"""The disease-free state, in numbers."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kompart.analysis.field import Field
from kompart.analysis.roles import Roles
from kompart.analysis.steady_state import settle
from kompart.compiler.expressions.evaluate import Evaluator, Numeric
from kompart.compiler.expressions.nodes import TIME
from kompart.compiler.siphons import Siphons
from kompart.compiler.structure import Flow
from kompart.diagnostics import ModelError, error, listing

_STATE_IT = "or state it, as in 'disease_free S = 1000'"


@dataclass(frozen=True)
class DiseaseFree:
    state: Mapping[str, Numeric]
    """NaN for a counter that never stops growing."""
    flows: tuple[Flow, ...]
    """Those that go on without infection."""
    steady: bool = True
    """False if the file states a state at which the equations do not rest."""


def disease_free(roles: Roles, values: Mapping[str, float]) -> DiseaseFree:
    """`values` holds every parameter and initial value."""
    structure = roles.structure
    siphons = Siphons(structure, values)
    check_that_infection_stays_away(roles, siphons)
    flows = tuple(flow for flow in structure.flows if not siphons.stops(flow, roles.infected))
    start = without_infection(roles, values)
    if structure.disease_free:
        return _stated(roles, values, start, flows, siphons)
    state = _settled(roles, {**values, **start}, flows, siphons, held=())
    hosts = [group for group in roles.populations if not set(group).isdisjoint(roles.susceptible)]
    if hosts and not any(state[name] for group in hosts for name in group):
        if not any(start[name] for group in hosts for name in group):
            message = "there is no disease-free state: the population is empty"
            raise error("E402", message, f"give {listing(roles.susceptible)} an initial value, {_STATE_IT}")
        refuse_unless_settled("dies", ())
    return DiseaseFree(state, flows)


def without_infection(roles: Roles, values: Mapping[str, Numeric]) -> dict[str, Numeric]:
    """The initial state, with those who came by way of infection put back, in proportion, where they came from."""
    start = {name: values[name] for name in roles.structure.compartments}
    for name, origins in roles.origins.items():
        start[name] = 0.0 * values[name]
        total = sum(values[origin] for origin in origins)
        for origin in origins:
            share = np.where(total == 0, 1 / len(origins), values[origin] / np.where(total == 0, 1, total))
            start[origin] = start[origin] + values[name] * share[()]
    return start


def check_that_infection_stays_away(roles: Roles, siphons: Siphons) -> None:
    structure = roles.structure
    for flow in structure.flows:
        entered = [name for name in flow.targets if name in roles.infected]
        if not entered or siphons.stops(flow, roles.infected):
            continue
        if siphons.stops(flow, roles.origins):
            causes = structure.in_order(structure.compartments_in(flow.rate).intersection(roles.origins))
            hidden = [
                c for c in causes if c not in roles.infected and not siphons.stops(flow, set(roles.origins) - {c})
            ]
            message = (
                f"the flow {flow} fills {entered[0]} even when {listing(roles.infected)} "
                f"{'is' if len(roles.infected) == 1 else 'are'} empty, so {listing(hidden)} must count as infected too"
            )
            raise error(
                "E403",
                message,
                f"write: infected {', '.join(structure.in_order([*roles.infected, *hidden]))}",
                flow.span,
            )
        message = f"there is no disease-free state: the flow {flow} fills {entered[0]} even when nobody is infected"
        remedy = "R0 needs imported infection to be zero: set its rate to 0, or check the 'infected' line"
        raise error("E402", message, remedy, flow.span)


def _settled(
    roles: Roles, values: Mapping[str, float], flows: tuple[Flow, ...], siphons: Siphons, held: Collection[str]
) -> dict[str, float]:
    structure = roles.structure
    empty = siphons.staying_empty([name for name in structure.compartments if values[name] == 0])
    moving = [name for name in structure.compartments if name not in (*empty, *held, *roles.infected)]
    field = Field(structure, [flow for flow in flows if not siphons.stops(flow, empty)], moving, values)
    outcome, end = settle(field, np.array([values[name] for name in moving]), roles.counters)
    reached = dict(zip(moving, map(float, end), strict=True))
    live = {name: value for name, value in reached.items() if name not in roles.counters}
    if outcome == "undefined":
        flow = field.flows[int(np.argmin(np.isfinite(field.rates(end) + field.slopes(end).sum(axis=1))))]
        message = f"there is no disease-free state: without infection, the rate of {flow} is not a number"
        raise error("E402", message, f"look for a division by an empty population, {_STATE_IT}", flow.span)
    if negative := [name for name, value in live.items() if value < 0]:
        message = f"there is no disease-free state: without infection, {listing(negative)} would go negative"
        raise error("E402", message, f"make each outflow vanish with its source, {_STATE_IT}")
    refuse_unless_settled(outcome, [name for name, value in live.items() if value > 1e-6 * max(live.values())])
    reached |= {name: math.nan for name in _restless(field, end) if name in roles.counters}
    return {name: reached.get(name, values[name]) for name in structure.compartments}


def refuse_unless_settled(outcome: str, largest: Sequence[str]) -> None:
    fates = {
        "dies": ("non-zero disease-free state", "the population dies out", "make births balance deaths"),
        "grows": (
            "non-zero disease-free steady state",
            f"the population grows without bound (in {listing(largest)})",
            "make deaths balance births, write the model in proportions",
        ),
        "restless": ("stable disease-free state", "the population never comes to rest", "change what makes it cycle"),
        "undefined": ("disease-free state", "a rate is not a number", "look for a division by an empty population"),
    }
    if outcome in fates:
        lacking, fate, remedy = fates[outcome]
        raise error("E402", f"there is no {lacking}: without infection, {fate}", f"{remedy}, {_STATE_IT}")


def _restless(field: Field, state: np.ndarray) -> list[str]:
    if not field.moving:
        return []
    limit = 1e-9 * field.turnover(state, field.jacobian(state))
    return [name for name, ok in zip(field.moving, np.abs(field.derivative(state)) <= limit, strict=True) if not ok]


def _stated(
    roles: Roles, values: Mapping[str, float], start: Mapping[str, float], flows: tuple[Flow, ...], siphons: Siphons
) -> DiseaseFree:
    """What the file leaves out is empty, unless the equations rest only with it solved for."""
    structure = roles.structure
    evaluate = Evaluator({TIME.name: 0.0, **values}, structure.lets)
    stated = {name: float(evaluate(given.expression)) for name, given in structure.disease_free.items()}
    for name, value in stated.items():
        if not 0 <= value < math.inf or (value and name in roles.infected):
            message = f"'{name}' cannot be {value:g} in a disease-free state"
            remedy = "infected compartments are 0 there, and the others 0 or more"
            raise error("E402", message, remedy, structure.disease_free[name].span)
    given = [name for name in stated if name not in roles.infected]
    kin = {name for group in roles.populations if not set(group).isdisjoint(given) for name in group}
    point = {**values, **start, **dict.fromkeys(kin, 0.0), **stated}

    def holding(held: Collection[str]) -> DiseaseFree:
        state = _settled(roles, point, flows, siphons, held)
        moving = [name for name in structure.compartments if name not in (*roles.counters, *roles.infected)]
        restless = _restless(Field(structure, flows, moving, {**values, **state}), np.array([state[n] for n in moving]))
        return DiseaseFree(state, flows, steady=not restless)

    literal = holding(kin)
    try:
        solved = literal if literal.steady else holding(stated)
    except ModelError:
        solved = replace(literal, steady=False)
    return solved if solved.steady else literal
