"""The form in which a model is analysed: at what time, and whether its strata are written out."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from kompart.analysis.roles import find_roles
from kompart.analysis.sampler import ParameterSampler
from kompart.compiler import spans
from kompart.compiler.expressions.nodes import lookup, number, over
from kompart.compiler.indices import DataTable, Subscript, own_variables
from kompart.compiler.model import Model
from kompart.compiler.strata import expanded
from kompart.compiler.structure import Definition
from kompart.diagnostics import ModelError, misuse

SMALL = 24
"""Compartments, up to which a stratified model is written out and gets the whole analysis."""
MODERATE = 160
"""And up to which it is written out where there is no other way."""
_SCATTER, _ZERO_SINGULAR_VALUE = 0.9, 1e-10
"""The rank of F is taken with each value scaled at random between this and 1, so that no coincidence lowers it."""


def in_force(model: Model, time: float) -> Model:
    """With the values that events have given the parameters by that time."""
    structure = model.structure
    if not 0 <= time < np.inf:
        raise misuse(f"'at' must be 0 or more, and is {time}")
    assigned = {target.name for event in structure.events for target, _ in event.assignments}.intersection(
        structure.parameters
    )
    if not assigned or (
        time == 0 and None in (model.values[name] for name in model.parameters if not structure.axes(name))
    ):
        return model
    from kompart.runtime import programs

    times = np.linspace(0, time, 1000 if time else 1)
    history = programs.solve(model, times).history
    changed = {
        name: history[-1][1][name] for name in assigned if not np.array_equal(history[-1][1][name], history[0][1][name])
    }
    return with_fixed_values(model, changed)


def with_fixed_values(model: Model, values: dict[str, np.ndarray]) -> Model:
    """With these numbers in place of the definitions, and no check of their ranges."""
    definitions = dict(model.valuation.definitions)
    for name, value in values.items():
        variables = own_variables(model.structure.axes(name))
        fixed = lookup(DataTable(value), map(Subscript.of, variables)) if variables else number(float(value))
        definitions[name] = Definition(over(fixed, variables), spans.of_setting(model.structure, name))
    return replace(model, valuation=replace(model.valuation, definitions=definitions))


def prepared(model: Model, varied: Sequence[str] = (), time: float = 0.0, most: int = SMALL) -> Model:
    """A stratified name among the `varied` is one number that all its strata take."""
    model = in_force(model, time)
    return expanded(model, varied) if model.structure.indices and model.structure.size <= most else model


def prepared_for_r0(model: Model, varied: Sequence[str] = (), time: float = 0.0) -> Model:
    """A larger model is written out too if its new infections have rank one, for then R0 has a formula."""
    model = prepared(model, varied, time)
    if not model.structure.indices or model.structure.size > MODERATE:
        return model
    model.require_values(model.structure.rate_names)
    random = np.random.default_rng(0)
    values = {
        name: model.valuation.numbers[name] * random.uniform(_SCATTER, 1, model.structure.shape(name))
        for name in model.parameters
    }
    with suppress(ModelError):
        if (
            np.linalg.matrix_rank(
                ParameterSampler(model, find_roles(model), time).at(values).F, rtol=_ZERO_SINGULAR_VALUE
            )
            == 1
        ):
            return expanded(model, varied)
    return model
