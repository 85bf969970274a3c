"""R0 for values as a model declares them, which events at time 0 may change before anything else happens."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Evaluator
from kompart.compiler.expressions.nodes import TIME
from kompart.compiler.indices import element_names
from kompart.compiler.model import Model

if TYPE_CHECKING:
    from kompart.analysis.model_analysis import ModelAnalysis

_AN_INSTANT = 1e-9
"""Runs go side by side only if they have some length. Only their first row is read."""
_RUNS_AT_ONCE = 2048


def r0_of_declared(analysis: ModelAnalysis, varied: Mapping[str, Array]) -> Array:
    """As `r0_function`, which takes the values that are in force after the events. NaN where there is no R0."""
    return analysis.r0_function({**varied, **_set_at_the_start(analysis.model, varied)})


def _may_be_set_at_the_start(model: Model, varied: Mapping[str, Array]) -> bool:
    structure = model.structure
    if not structure.assigned_parameters or any(name not in model.valuation.definitions for name in model.parameters):
        return False
    for values in (model.valuation.numbers, model.valuation.evaluate_batch(varied)):
        evaluate = Evaluator({**values, TIME.name: 0.0}, structure.lets)
        if any(np.any(evaluate.plain(part.expression) <= 0) for e in structure.timed_events for part in e.timing):
            return True
    return False


def _set_at_the_start(model: Model, varied: Mapping[str, Array]) -> dict[str, Array]:
    """Each stratum of the parameters that events set, once those of time 0 have come."""
    if not _may_be_set_at_the_start(model, varied):
        return {}
    from kompart.analysis.observables import Reader
    from kompart.runtime.ensemble.problem import Problem

    structure, count = model.structure, len(next(iter(varied.values())))
    names = structure.in_order(structure.assigned_parameters)
    problem = Problem(model, np.array([0, _AN_INSTANT]), tuple(map(structure.as_declared, names)))
    elements = [element for name in names for element in element_names(name, structure.axes(name))]
    reader, parts = Reader(problem, names), []
    for chosen in np.array_split(np.arange(count), -(-count // _RUNS_AT_ONCE)):
        members = problem.run(chosen, {name: np.asarray(values)[chosen] for name, values in varied.items()})
        has_failed = np.isin(chosen, list(members.failures))
        parts.append(np.where(has_failed[:, None], np.nan, reader(members)[0][:, : len(elements)]))
    return dict(zip(elements, np.ascontiguousarray(np.vstack(parts).T), strict=True))
