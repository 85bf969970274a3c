"""R0 at each draw."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from kompart.analysis.model_analysis import ModelAnalysis
from kompart.analysis.setting import SMALL
from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import Diagnostic, ModelError, error
from kompart.inference.bayes.draws import Draws
from kompart.inference.bayes.priors import Priors

_MOST_MISSING = 0.01
"""If a larger share of the draws have no R0, the others do not tell where the ends of its interval are."""
_SAME = 1e-6
"""R0 from a batch and from a model of its own agree so well."""


@dataclass(frozen=True, eq=False)
class Reproduction:
    values: Array | None
    """By chain and draw; NaN where there is none."""
    reason: Diagnostic | None = None
    """Why there is none at all, or at some draws."""
    is_recurring: bool = False
    """Whether the model repeats in time, so that its R0 at time 0 is no threshold."""


def _analysis(priors: Priors, x: Array) -> ModelAnalysis:
    return ModelAnalysis(priors.model_at(x), varied=priors.names, written_out_to=SMALL)


def _alone(priors: Priors, x: Array) -> float:
    try:
        found = _analysis(priors, x).r0
    except ModelError:
        return math.nan
    return math.nan if found is None else found


def reproduction(priors: Priors, draws: Draws) -> Reproduction:
    rows = draws.rows
    is_new = np.append(True, np.any(rows[1:] != rows[:-1], axis=1))
    distinct = rows[is_new]
    try:
        analysis = _analysis(priors, rows[np.argmax(draws.log_likelihood + draws.log_prior)])
        analysis.require_r0()
        if analysis.r0 is None:
            valuation = analysis.model.valuation
            span = valuation.structure.span_of(
                *(p for p in analysis.model.parameters if p not in valuation.definitions)
            )
            raise error("E304", "it depends on a parameter that has no value", "", span)
        found = analysis.r0_function(priors.named(distinct))
        structure = priors.given.structure
        if structure.events or structure.memory:
            found = _confirmed(priors, distinct, found)
        values, reason = found[np.cumsum(is_new) - 1].reshape(draws.values.shape[:2]), None
        if not (is_known := np.isfinite(values)).all():
            reason = _reason(priors, distinct[np.argmin(np.isfinite(found))])
        if is_known.mean() < 1 - _MOST_MISSING:
            return Reproduction(None, reason)
        return Reproduction(np.where(is_known, values, np.nan), reason, analysis.is_recurring)
    except ModelError as failure:
        return Reproduction(None, failure.diagnostics[-1])


def _confirmed(priors: Priors, rows: Array, found: Array) -> Array:
    """A batch does not follow an event that sets a parameter at time 0, so a few draws are worked out alone."""
    tried = np.linspace(0, len(rows) - 1, 3).astype(int)
    if np.allclose([_alone(priors, rows[i]) for i in tried], found[tried], rtol=_SAME, atol=0, equal_nan=True):
        return found
    structure = priors.given.structure
    span = next((part.span for part in structure.events), structure.span_of(*structure.histories))
    raise error("E404", "it follows the free values through an event at time 0, or through the history", "", span)


def _reason(priors: Priors, x: Array) -> Diagnostic:
    try:
        _analysis(priors, x).require_r0()
    except ModelError as failure:
        return failure.diagnostics[-1]
    return Diagnostic("E403", "it is no finite number at some draws", "", priors.given.structure.span_of(*priors.free))
