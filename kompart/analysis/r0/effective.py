"""The effective reproduction number along a run.

It is the spectral radius of F V⁻¹ with the rates for each infected individual as they are at that moment:
β S(t) / (N(t) γ) in an SIR. The Jacobian would not do, since it also counts how a case changes N. So each row is
taken as a linear model of the cases alone, whose parameters are that row's state.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np

from kompart.analysis.batch import Batch, Faults
from kompart.analysis.r0.per_case import CASE, per_case
from kompart.analysis.r0.split import Split
from kompart.analysis.roles import find_roles
from kompart.analysis.setting import SMALL
from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.expressions.nodes import TIME, Expression, Symbol, divide, multiply
from kompart.compiler.index_notation import written_in_full
from kompart.compiler.indices import element_names
from kompart.compiler.model import Model
from kompart.compiler.siphons import Siphons
from kompart.compiler.strata import expanded
from kompart.compiler.structure import Flow, Structure
from kompart.diagnostics import ModelError

_FEWEST_CASES = 1e-10
"""As a share of the susceptible. A rate like 1 − exp(−βI) has no digits left when I is smaller."""


def effective_along(model: Model, known: Mapping[str, Numeric], count: int) -> Array:
    """`known` holds the parameters, and time and each compartment with a batch axis of `count` rows."""
    values = {name: known[name] for name in (TIME.name, *model.parameters, *model.compartments)}
    if model.structure.indices and model.structure.size <= SMALL:
        model, values = expanded(model), _by_stratum(model.structure, values)
    roles = find_roles(model)
    sizes = (np.max(values[name]) for name in roles.susceptible or roles.infected)
    floor = _FEWEST_CASES * min(filter(None, sizes), default=1)
    values |= {name: np.maximum(values[name], floor) for name in roles.infected}
    linear, transmission = _model_of_cases(roles.structure, roles.infected, roles.transmission)
    numbers = np.full(count, np.nan)
    for rows, batch in Batch.of(linear, values, count).parts():
        with suppress(ModelError):
            split = Split(batch, linear.compartments, transmission, Faults(batch.size))
            split.check_that_infection_ends()
            numbers[rows] = split.radius()
    return numbers


def _by_stratum(structure: Structure, values: Mapping[str, Numeric]) -> dict[str, Numeric]:
    plain: dict[str, Numeric] = {}
    for name, value in values.items():
        elements = np.reshape(value, (-1, *np.shape(value)[len(structure.axes(name)) :]))
        plain |= zip(element_names(name, structure.axes(name)), elements, strict=True)
    return plain


@lru_cache(maxsize=8)
def _model_of_cases(
    structure: Structure, infected: tuple[str, ...], transmission: tuple[Flow, ...]
) -> tuple[Structure, frozenset[Flow]]:
    """And its new infections."""
    siphons, flows = Siphons(structure), {}
    for flow in structure.flows:
        if ends := tuple((_as_cases(end), change) for end, change in flow.ends if end.name in infected):
            flows[flow] = replace(flow, ends=ends, rate=_linear_rate(flow, frozenset(infected), siphons))
    fixed = {
        name: replace(structure.quantities[name], kind="parameter")
        for name in structure.named("parameter", "compartment")
    }
    cases = {CASE + name: structure.quantities[name] for name in infected}
    linear = replace(structure, quantities=fixed | cases, flows=tuple(flows.values()), events=(), disease_free={})
    return linear, frozenset(flows[flow] for flow in transmission)


def _as_cases(symbol: Symbol) -> Symbol:
    return replace(symbol, name=CASE + symbol.name)


def _linear_rate(flow: Flow, infected: frozenset[str], siphons: Siphons) -> Expression:
    """What leaves an infected compartment is shared among its own members."""
    rate = written_in_full(siphons.structure, flow.rate)
    source = next((end for end, change in flow.ends if change < 0 and end.name in infected), None)
    return per_case(rate, infected, siphons) if source is None else multiply([divide(rate, source), _as_cases(source)])
