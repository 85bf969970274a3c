"""R0 at each draw."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from kompart.compiler.expressions.evaluate import Array
from kompart.diagnostics import Diagnostic, ModelError, error
from kompart.inference.bayes.draws import Draws
from kompart.inference.bayes.priors import Priors
from kompart.inference.derived import disease_free_sizes, through_initial_values
from kompart.inference.reproduction import FreeR0

_MOST_MISSING = 0.01
"""If a larger share of the draws have no R0, the others do not tell where the ends of its interval are."""


@dataclass(frozen=True, eq=False)
class Reproduction:
    values: Array | None
    """By chain and draw; NaN where there is none."""
    reason: Diagnostic | None = None
    """Why there is none at all, or at some draws."""
    is_recurring: bool = False
    """Whether the model repeats in time, so that its R0 at time 0 is no threshold."""
    disease_free: dict[str, float] = field(default_factory=dict)
    """At the draw with the highest density."""
    through_initial_values: list[str] = field(default_factory=list)


def reproduction(priors: Priors, draws: Draws) -> Reproduction:
    rows = draws.rows
    is_new = np.append(True, np.any(rows[1:] != rows[:-1], axis=1))
    distinct = rows[is_new]
    try:
        r0 = FreeR0(priors.model_at(rows[np.argmax(draws.log_likelihood + draws.log_prior)]), priors.names)
        analysis = r0.analysis
        analysis.require_r0()
        if analysis.r0 is None:
            valuation = analysis.model.valuation
            span = valuation.structure.span_of(
                *(p for p in analysis.model.parameters if p not in valuation.definitions)
            )
            raise error("E304", "it depends on a parameter that has no value", "", span)
        r0.confirm(distinct[np.linspace(0, len(distinct) - 1, 3).astype(int)])
        found = r0(distinct)
        values, reason = found[np.cumsum(is_new) - 1].reshape(draws.values.shape[:2]), None
        if not (is_known := np.isfinite(values)).all():
            reason = _reason(priors, distinct[np.argmin(np.isfinite(found))])
        if is_known.mean() < 1 - _MOST_MISSING:
            return Reproduction(None, reason)
        state, moving = disease_free_sizes(analysis), through_initial_values(r0, priors.names)
        return Reproduction(np.where(is_known, values, np.nan), reason, analysis.is_recurring, state, moving)
    except ModelError as failure:
        return Reproduction(None, failure.diagnostics[-1])


def _reason(priors: Priors, x: Array) -> Diagnostic:
    try:
        FreeR0(priors.model_at(x), priors.names).analysis.require_r0()
    except ModelError as failure:
        return failure.diagnostics[-1]
    return Diagnostic("E403", "it is no finite number at some draws", "", priors.given.structure.span_of(*priors.free))
