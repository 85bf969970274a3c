"""Functions of the free values that are reported beside R0: a user's formulas, and Rt at the start."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from kompart.analysis.model_analysis import ModelAnalysis
from kompart.analysis.observables import Reader
from kompart.analysis.r0.effective import effective_along
from kompart.compiler.expressions.evaluate import Array, Evaluator
from kompart.compiler.expressions.nodes import EFFECTIVE, TIME, Expression, free_variables
from kompart.compiler.indices import whole_name
from kompart.compiler.model import Model
from kompart.diagnostics import ModelError, Source, misuse
from kompart.inference.reproduction import FreeR0
from kompart.runtime.ensemble.problem import Problem
from kompart.runtime.matrices import Flags

INITIAL_RT = "Rt(0)"

_FAR = 0.1
"""A run starts far from the disease-free state if its Rt differs from R0 by this share."""
_NUDGE = 0.01
_AN_INSTANT = 1e-9
"""Runs go side by side only if they have some length. Only their first row is read."""


def formulas(model: Model, texts: Sequence[str] | str) -> dict[str, Expression]:
    """Those of `--derive`, in which a compartment stands for its initial value."""
    found = {}
    for text in [texts] if isinstance(texts, str) else texts:
        expression = found[text.strip()] = model.expression(Source("--derive", text))
        if TIME.name in model.structure.inlined(expression).names:
            raise misuse(f"'{text}' depends on time, so it has no one value", "use parameters and initial values alone")
        if free_variables(expression):
            raise misuse(f"'{text}' has a value for each stratum", "give a label for each index, or add up with sum(…)")
        model.require_values(model.structure.inlined(expression).names)
    return found


def _varied(names: Sequence[str], rows: Array) -> Mapping[str, Array]:
    return dict(zip(names, np.ascontiguousarray(rows.T), strict=True))


@np.errstate(all="ignore")
def formula_at(model: Model, expression: Expression, names: Sequence[str], rows: Array) -> Array:
    """`rows` is by set and free name."""
    values = model.valuation.evaluate_batch(_varied(names, rows))
    return np.asarray(
        Evaluator(values | {TIME.name: 0.0}, model.structure.lets).plain(expression) + np.zeros(len(rows))
    )


@np.errstate(all="ignore")
def initial_rt(model: Model, names: Sequence[str], rows: Array) -> Array:
    """The effective reproduction number after any events of time 0, for each set. NaN where there is none."""
    structure, varied, count = model.structure, _varied(names, rows), len(rows)
    values = model.valuation.evaluate_batch(varied) | {TIME.name: np.zeros(count)}
    evaluate = Evaluator(values | {TIME.name: 0.0}, structure.lets)
    timing = (part.expression for event in structure.timed_events for part in event.timing)
    with suppress(ModelError):
        if structure.memory is None and not any(np.any(evaluate.plain(part) <= 0) for part in timing):
            for name in structure.compartments:
                values[name] = np.reshape(values[name], (*structure.shape(name), -1)) + np.zeros(count)
            return effective_along(model, values, count)
        if structure.memory is None and EFFECTIVE.name not in structure.quantities:
            problem = Problem(model, np.array([0, _AN_INSTANT]), (EFFECTIVE,))
            return Reader(problem, [EFFECTIVE.name])(problem.run(np.arange(count), varied))[0][:, 0]
    return np.full(count, np.nan)


def are_far(rt: Array, r0: Array | float) -> Flags:
    """Whether the runs with this Rt at the start begin far from the disease-free state."""
    return np.abs(rt - r0) > _FAR * r0


def disease_free_sizes(analysis: ModelAnalysis) -> dict[str, float]:
    """Of the compartments that are not empty at the state where R0 is taken, each summed over its strata."""
    sizes: dict[str, float] = {}
    for name, value in analysis.next_generation.disease_free.state.items():
        sizes[whole_name(name)] = sizes.get(whole_name(name), 0) + float(np.sum(value))
    is_known = len(analysis.at_own_values) == 1 or not analysis.sampler.unsized
    return {name: size for name, size in sizes.items() if size > 0 and is_known}


def through_initial_values(r0: FreeR0, names: Sequence[str]) -> list[str]:
    """The free names that are in no rate, and yet move R0, since they say how many are susceptible."""
    model = r0.analysis.model
    in_rates = model.valuation.with_sources(model.structure.rate_names.difference(model.compartments))
    initial = model.valuation.with_sources(model.compartments) - in_rates
    if not (chosen := [i for i, name in enumerate(names) if whole_name(name) in initial]):
        return []
    own = np.array([model.valuation.number(name) for name in names])
    here, *moved = r0(np.vstack([own, own * (1 - _NUDGE * np.eye(len(own))[chosen])]))
    return [names[i] for i, there in zip(chosen, moved, strict=True) if abs(there - here) > _FAR * _NUDGE * here]
